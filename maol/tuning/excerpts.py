"""Whitened excerpts of noisy arrays, read one at a time in a random order.

Tuning needs a bounded sample of an array, which may be too large for memory. So the array is cut
into an even grid, and a cell is read and whitened only when its turn comes.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from maol.layout import Layout, as_voxels
from maol.noise import NoiseModel
from maol.restoration.chunks import Chunk
from maol.series.factor import learn_factor, rotate
from maol.series.stack import Series, whitened
from maol.series.survey import Survey
from maol.tuning.example import CROP_SHAPES
from maol.typing import AnyArray, BoolArray, Box, Index

# These are budgets.
_CROPS_ACROSS_VOLUME_CELL = 2  # the most along each filtered axis
_CROPS_ACROSS_SERIES_CELL = 1  # fewer, since such a cell is read from all volumes at once
_COMPONENTS_PER_CELL = 8  # the most of a series, so that other cells have their turn


class Excerpt(NamedTuple):
    """A part of one volume.

    Attributes:
        image: Its voxels, with white noise of level 1; NaN where they hold no noise.
        wanted: True where the user wants a result.
    """

    image: np.ndarray
    wanted: BoolArray


class NoisyArray(NamedTuple):
    """An image or a series to take excerpts from.

    Attributes:
        image: A NumPy or Dask array, squeezed by `layout`.
        region: True where the user wants a result; None for everywhere.
        layout: Which of its axes make a volume.
        noise: The model of its noise.
    """

    image: AnyArray
    region: "AnyArray | None"
    layout: Layout
    noise: NoiseModel

    def volume_excerpts(self, rng: np.random.Generator) -> Iterator[Excerpt]:
        """Yield excerpts of the volumes, for denoising them one by one."""
        one_volume = np.ones(len(self.layout.shape), int)
        sides = self._cell_sides(one_volume, _CROPS_ACROSS_VOLUME_CELL)
        for box, wanted in self._wanted_cells(sides, rng):
            index = self._volume_index(box)
            volume = as_voxels(np.asarray(self.image[index]))
            noise = self.noise.part(self.layout.shape, index)
            white = whitened(volume, noise)
            yield Excerpt(white, wanted.reshape(white.shape))

    def component_excerpts(self, rng: np.random.Generator) -> Iterator[Excerpt]:
        """Yield excerpts of a series' components, for denoising its volumes jointly.

        Joint denoising rotates the volumes by a factor that it learns along the series, and shows
        the prior the components that result. Here each cell learns such a factor of its own.
        """
        all_volumes = np.array(self.layout.shape)
        sides = self._cell_sides(all_volumes, _CROPS_ACROSS_SERIES_CELL)
        for box, wanted in self._wanted_cells(sides, rng):
            cell = np.asarray(self.image[box])
            origin = [span.start for span in box]
            series = Series(self.layout, Chunk(cell, wanted, origin), self.noise)

            stack, valid = series.stack(series.workspace())
            stack = rotate(learn_factor(Survey.of(stack, valid)), stack)

            for number in rng.permutation(len(stack))[:_COMPONENTS_PER_CELL]:
                if stack[number].any():
                    component = np.where(valid, stack[number], np.nan)
                    yield Excerpt(component, series.wanted())

    def _cell_sides(self, along_series: np.ndarray, crops: int) -> np.ndarray:
        """Return a cell's longest sides: `crops` crops on filtered axes, else `along_series`."""
        axes = list(self.layout.axes)
        sides = along_series.copy()
        sides[axes] = np.multiply(crops, CROP_SHAPES[len(axes)])
        return sides

    def _wanted_cells(
        self, longest_sides: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[Box, BoolArray]]:
        """Yield the cells of an even grid that meet the region, shuffled, and where they do."""
        shape = np.array(self.layout.shape)
        counts = np.ceil(shape / longest_sides).astype(int)
        for number in rng.permutation(math.prod(counts)):
            position = np.array(np.unravel_index(number, counts))
            starts = position * shape // counts
            stops = (position + 1) * shape // counts
            box = tuple(map(slice, starts.tolist(), stops.tolist()))

            if self.region is None:
                wanted = np.ones(stops - starts, bool)
            else:
                wanted = np.asarray(self.region[box])
            if wanted.any():
                yield box, wanted

    def _volume_index(self, box: Box) -> Index:
        """Index a cell of one volume so that the axes of the series drop out."""
        axes = self.layout.axes
        return tuple(span if axis in axes else span.start for axis, span in enumerate(box))


def oriented(excerpts: Iterable[Excerpt], layout: Layout, order: int) -> Iterator[Excerpt]:
    """Arrange the axes of each excerpt like the factors of a prior for `order` axes."""
    for excerpt in excerpts:
        image = layout.to_prior(excerpt.image, order)
        wanted = layout.to_prior(excerpt.wanted, order)
        yield Excerpt(image, wanted)
