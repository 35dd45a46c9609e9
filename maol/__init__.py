"""Separable cosparse analysis operator learning, and restoration with what it learns."""

import lazy_loader

from maol.released import register_moved_modules

__version__ = "0.2.0"

register_moved_modules()

# Names load on first use, from the list in __init__.pyi, so that `maol --help` starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("atlas", "io")]  # `import *` must not hide io
