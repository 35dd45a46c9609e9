import numpy as np
import pytest
from pymanopt import manifolds as stock

from manifolds import TransposedOblique
from manifolds.points import as_point, seeded
from manifolds.vectors import leaves, map_leaves

PAIR = stock.Product([stock.Sphere(2), stock.Euclidean(2)])


def test_points_of_every_manifold_pass_also_in_single_precision(case):
    single = map_leaves(lambda a: a.astype("F" if np.iscomplexobj(a) else "f"), case.start)
    for point in (case.start, single):
        checked = as_point(case.problem.manifold, point, "start")
        for a, b in zip(leaves(checked), leaves(point), strict=True):
            np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize(
    ("manifold", "point", "message"),
    [
        (stock.Euclidean(3), np.ones((3, 1)), r"start has shape \(3, 1\).*\(3,\)"),
        (stock.Euclidean(2), [1, np.nan], "NaN"),
        (stock.Euclidean(2), [1, 1j], "complex"),
        (TransposedOblique(2, 3), np.eye(3, 2), "shape"),
        (TransposedOblique(2, 3), np.ones((2, 3)), "not on the manifold"),
        (TransposedOblique(2, 3), np.zeros((2, 3)), "not on the manifold"),
        (TransposedOblique(2, 2), np.diag([1, 0]), "not on the manifold"),
        (stock.Sphere(2), [0, 0], "not on the manifold"),
        (stock.Stiefel(3, 2), np.ones((3, 2)), "not on the manifold"),
        (stock.Symmetric(2), [[1, 2], [3, 4]], "not on the manifold"),
        (stock.SymmetricPositiveDefinite(2), -np.eye(2), "not on the manifold"),
        (stock.Positive(1, 2), [[1, -1]], "not on the manifold"),
        (stock.SymmetricPositiveDefinite(2), [[2, 1], [0, 2]], "not on the manifold"),
        (stock.SpecialHermitianPositiveDefinite(2), 2 * np.eye(2), "not on the manifold"),
        (stock.SpecialOrthogonalGroup(2, k=2), [np.eye(2), np.eye(2)[::-1]], "not on the manifold"),
        (stock.UnitaryGroup(2), [[1, 1j], [0, 1]], "not on the manifold"),
        (stock.Grassmann(3, 2), np.ones((3, 2)), "not on the manifold"),
        (stock.SphereSubspaceIntersection(np.eye(3, 2)), [0, 0.6, 0.8], "not on the manifold"),
        (stock.SphereSubspaceComplementIntersection(np.eye(3, 1)), [1, 0, 0], "not on the"),
        (stock.PoincareBall(2), [0, 1], "not on the manifold"),
        (stock.ComplexCircle(2), [1j, 2], "not on the manifold"),
        (stock.Elliptope(2, 2), np.ones((2, 2)), "not on the manifold"),
        (stock.PSDFixedRank(3, 2), np.ones((3, 2)), "not on the manifold"),
        (stock.FixedRankEmbedded(2, 2, 1), ([[1], [1]], [1], [[1, 0]]), "not on the manifold"),
        (stock.FixedRankEmbedded(2, 2, 1), ([[1], [0]], [0], [[1, 0]]), "not on the manifold"),
        (PAIR, [[1, 0]], "list of 2 arrays"),
        (PAIR, [[1, 1], [1, 1]], r"start\[0\] is not on the manifold"),
    ],
)
def test_bad_points_are_refused(manifold, point, message):
    with pytest.raises(ValueError, match=message):
        as_point(manifold, point, "start")


def test_ordinary_values_are_converted():
    assert as_point(stock.Euclidean(2), [1, 2], "start").dtype == np.float64
    assert as_point(stock.ComplexEuclidean(2), np.ones(2, "f"), "start").dtype == np.complex64
    assert [a.tolist() for a in as_point(PAIR, ((0, 1), (2, 3)), "start")] == [[0, 1], [2, 3]]


def test_seeded_draws_repeat_and_leave_the_global_generator_as_it_was():
    def draw(seed):
        with seeded(seed):
            return stock.Sphere(3).random_point().tolist()

    with seeded(0):
        expected = np.random.random()
    with seeded(0):
        assert draw(2**70) == draw(2**70) != draw(1)
        assert np.random.random() == expected
        assert draw(None) != draw(None)
