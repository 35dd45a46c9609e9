import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Product, Sphere
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from manifolds import LBFGS, FusedProblem, Status, TransposedOblique
from manifolds.geometry import geometry_of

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
