import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, PoincareBall, Product, Sphere, Stiefel
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from manifolds import LBFGS, FusedProblem, Status, TransposedOblique, check_manifold
from manifolds.geometry import geometry_of
from manifolds.points import seeded

X, V = np.array([1.0, 0]), np.array([0, 1.0])
GEODESIC, RETRACTED = np.array([np.cos(1), np.sin(1)]), np.sqrt([0.5, 0.5])


class WithoutExp(Sphere):
    exp = Manifold.exp
    transport = Manifold.transport


class WarningExp(RetrAsExpMixin, Sphere):
    pass


class RaisingExp(Sphere):
    def exp(self, point, tangent_vector):
        raise NotImplementedError


class WithoutRetraction(Sphere):
    retraction = Manifold.retraction


def test_each_component_steps_along_its_geodesic_if_it_has_one():
    parts = [Sphere(2), WithoutRetraction(2), WithoutExp(2), WarningExp(2), RaisingExp(2)]
    ends = geometry_of(Product(parts)).move([X] * 5, [V] * 5)
    assert_allclose(ends, [GEODESIC] * 2 + [RETRACTED] * 3)


@pytest.mark.parametrize(("geodesic", "end"), [(True, GEODESIC), (False, RETRACTED)])
@pytest.mark.parametrize("manifold", [TransposedOblique(1, 2), Sphere(1, 2)], ids=str)
def test_the_geodesic_setting_chooses_the_curve(manifold, geodesic, end):
    problem = FusedProblem(manifold, lambda x: (-x[0, 1], -V[None]))
    optimizer = LBFGS(geodesic=geodesic, max_iterations=1)
    assert_allclose(optimizer.run(problem, X[None]).point[0], end)


def test_a_manifold_without_transport_is_solved_by_projection():
    weights = np.arange(1.0, 6)
    problem = FusedProblem(WithoutExp(5), lambda x: (x @ (weights * x), 2 * weights * x))
    result = LBFGS(seed=0).run(problem)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(1))


def test_a_subclass_keeps_its_own_metric():
    class Stretched(Euclidean):
        def inner_product(self, point, a, b):
            return 4 * a @ b

    assert geometry_of(Stretched(2)).norm(X, V) == 2


def probe(case):
    geometry, x = geometry_of(case.problem.manifold), case.start
    with seeded(2):
        u, v = (geometry.copy(x, geometry.manifold.random_tangent_vector(x)) for _ in range(2))
    return geometry, x, u, v


def test_adapters_keep_the_manifolds_metric(case):
    geometry, x, u, v = probe(case)
    expected = pytest.approx(geometry.manifold.inner_product(x, u, v).real)
    assert geometry.inner_product(x, u, v) == expected
    if geometry.has_coordinates:
        row = geometry.coordinates(x, u)
        assert row @ geometry.coordinates(x, v) == expected
        assert geometry.norm(x, geometry.vector(x, row) - u) < 1e-12


@pytest.mark.parametrize("angle", [0.8, 3.0])
@pytest.mark.parametrize(
    "name",
    ["Sphere", "Oblique", "ComplexRows", "Positive", "PositiveDefinite", "Hermitian", "Ball"],
)
def test_transport_is_parallel(named_case, name, angle):
    """The oracle is the pole ladder: the reflection in the midpoint, exact on symmetric spaces."""
    geometry, x, u, v = probe(named_case(name))
    manifold, y, middle = (
        geometry.manifold,
        geometry.move(x, angle * u),
        geometry.move(x, angle / 2 * u),
    )
    assert_allclose(y, manifold.exp(x, angle * u), atol=1e-10)
    mirrored = manifold.exp(middle, -manifold.log(middle, manifold.exp(x, v / 100)))
    assert_allclose(geometry.transport(x, y, v), -100 * manifold.log(y, mirrored), atol=1e-6)


def test_orthonormal_matrices_take_the_polar_retraction_unless_told_otherwise():
    stiefel, x, v = Stiefel(2, 1), X[:, None], V[:, None]
    assert_allclose(geometry_of(stiefel, None).move(x, v)[:, 0], RETRACTED)
    assert_allclose(geometry_of(stiefel, True).move(x, v)[:, 0], GEODESIC)


def test_a_step_that_raises_inside_the_manifold_is_shortened(searching):
    class Fragile(Sphere):
        def exp(self, point, tangent_vector):
            if np.linalg.norm(tangent_vector) > 0.4:
                raise np.linalg.LinAlgError
            return super().exp(point, tangent_vector)

    result = searching().run(FusedProblem(Fragile(2), lambda x: (-x[1], -V)), X)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(-1))


def test_a_manifold_that_always_raises_is_not_silenced():
    class Broken(Sphere):
        def exp(self, point, tangent_vector):
            raise ValueError("a defect")

    with pytest.raises(ValueError, match="a defect"):
        LBFGS().run(FusedProblem(Broken(2), lambda x: (-x[1], -V)), X)


def test_no_run_ends_on_the_rim_of_the_ball(searching):
    problem = FusedProblem(PoincareBall(4), lambda x: (np.sum((x - 0.2) ** 2), 2 * (x - 0.2)))
    assert max(searching(seed=seed).run(problem).cost for seed in range(15)) < 1e-12
    assert np.isnan(geometry_of(PoincareBall(2)).move(0 * X, 100 * V)).all()


def test_complex_rows_obey_the_axioms():
    manifold = TransposedOblique(3, 2, dtype=complex)
    assert check_manifold(manifold).failures == []
    x = manifold.random_point()
    assert_allclose(manifold.exp(x, manifold.log(x, -x)), -x, atol=1e-12)
