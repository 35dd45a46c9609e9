"""Whitened tiles of noisy arrays, read one at a time in a random order."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from maol.layout import Layout, as_voxels
from maol.noise import NoiseModel
from maol.series.factor import Survey, learn_factor, rotate
from maol.series.stack import Series, whitened
from maol.tuning.clean import CROPS

Tiles = Iterator[tuple[np.ndarray, np.ndarray]]
_COMPONENTS = 8  # of one tile of a series, so that other tiles have their turn


class Source(NamedTuple):
    """A squeezed NumPy or Dask array, where it is wanted, its volumes, and its noise."""

    image: Any
    region: Any
    layout: Layout
    noise: NoiseModel

    def volumes(self, rng: np.random.Generator) -> Tiles:
        """Yield tiles of the volumes, and where each is wanted."""
        for box, wanted in self._cells(rng, 2, series=False):
            spans = enumerate(box)
            index = tuple(span if axis in self.layout.axes else span.start for axis, span in spans)
            volume = as_voxels(np.asarray(self.image[index]))
            white = whitened(volume, self.noise.part(self.layout.shape, index))
            yield white, wanted.reshape(white.shape)

    def components(self, rng: np.random.Generator) -> Tiles:
        """Yield tiles like those that joint denoising solves."""
        for box, wanted in self._cells(rng, 1, series=True):
            arrays, origin = [np.asarray(self.image[box]), wanted], [span.start for span in box]
            series = Series(self.layout, arrays, origin, self.noise)
            stack, valid = series.stack()
            factor = learn_factor(Survey.of(stack, valid))
            stack = stack if factor is None else rotate(factor, stack)
            for row in rng.permutation(len(stack))[:_COMPONENTS]:
                if stack[row].any():
                    yield np.where(valid, stack[row], np.nan), series.wanted()

    def _cells(self, rng: np.random.Generator, crops: int, series: bool) -> Iterator[tuple]:
        """Yield the wanted cells of an even grid, at most so many crops wide, and their masks."""
        shape, axes = np.array(self.layout.shape), list(self.layout.axes)
        sides = shape.copy() if series else np.ones_like(shape)
        sides[axes] = np.multiply(crops, CROPS[len(axes)])
        counts = -(-shape // sides)
        for number in rng.permutation(math.prod(counts)):
            cell = np.array(np.unravel_index(number, counts))
            starts, stops = ((at * shape // counts).tolist() for at in (cell, cell + 1))
            box = tuple(map(slice, starts, stops))
            wanted = np.ones(np.subtract(stops, starts), bool)
            wanted = wanted if self.region is None else np.asarray(self.region[box])
            if wanted.any():
                yield box, wanted


def oriented(tiles: Tiles, layout: Layout, count: int) -> Tiles:
    """Put the axes of each tile in the order of a prior's factors, of which there are `count`."""
    for image, wanted in tiles:
        yield layout.to_prior(image, count), layout.to_prior(wanted, count)
