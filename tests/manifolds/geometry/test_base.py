"""Any manifold is usable through its own methods, whichever of them it has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Product, Sphere
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from manifolds import LBFGS, FusedProblem, Status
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


def test_a_manifold_without_transport_is_solved_by_projection():
    weights = np.arange(1.0, 6)
    problem = FusedProblem(WithoutExp(5), lambda x: (x @ (weights * x), 2 * weights * x))
    result = LBFGS(seed=0).run(problem)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(1))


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
