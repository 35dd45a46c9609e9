"""The few operations that optimizers need of a manifold, made right, fast and uniform.

`Geometry` (base.py) reaches any manifold through the manifold's own methods. An adapter is a
subclass that knows the formulas of one family of pymanopt's manifolds, and `geometry_of`
(adapters.py) picks it from a table. Most adapters derive from `ArrayGeometry` (arrays.py).

    flat.py               Euclidean spaces and their linear subspaces
    spheres.py            spheres and products of spheres
    orthonormal.py        Stiefel and Grassmann manifolds, rotations and unitary matrices
    low_rank.py           matrices of fixed rank
    open_sets.py          positive arrays and the Poincaré ball
    positive_definite.py  positive definite matrices
    own.py                the manifolds of spaces/
"""

from .adapters import ProductGeometry, geometry_of, is_flat
from .base import Geometry

__all__ = ["Geometry", "ProductGeometry", "geometry_of", "is_flat"]
