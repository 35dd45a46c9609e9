"""The few operations that optimizers need of a manifold, made right, fast and uniform."""

from .adapters import ProductGeometry, geometry_of, is_flat
from .base import Geometry

__all__ = ["Geometry", "ProductGeometry", "geometry_of", "is_flat"]
