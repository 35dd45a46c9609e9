"""The place under which released versions pickled the terms of a prior."""

from .prior.term import Term

__all__ = ["Term"]
