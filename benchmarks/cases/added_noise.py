"""Clean images under made-up noise: white noise of a known level, and the noise of scanners."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from ..arrays import central_bump, stretch
from .scores import Case
from .volumes import REGIONS, add_noise, load_case, read_arrays

# Maps frequencies in cycles per voxel to their weights.
Window = Callable[[np.ndarray], np.ndarray]

SCANNER_SIGMA = 15  # chosen by hand: the middle level of `white`
ZERO_FILLING_CUTOFF = 0.3  # cycles per voxel; chosen by hand


def white_volume(name: str, sigma: int) -> Case:
    """Return a test volume under white noise, whose level is given."""
    truth = load_case(name)
    return Case(f"{name} {sigma}", add_noise(truth, sigma), truth, {"sigma": sigma})


def white() -> Iterator[Case]:
    """Yield the four test volumes, each at three levels of white noise."""
    for name in REGIONS:
        for sigma in (5, 15, 25):
            yield white_volume(name, sigma)


def white_pictures(name: str, sigma: int) -> Iterator[Case]:
    """Yield each picture of a set under white noise, whose level is given."""
    rng = np.random.default_rng(0)
    for truth in read_arrays(f"pictures/{name}.npz").values():
        noisy = rng.normal(truth, sigma)
        yield Case(f"{name} {sigma}", noisy, truth.astype(float), {"sigma": sigma})


def pictures() -> Iterator[Case]:
    """Yield Set12 and BSD68, at the levels for which scores are commonly published."""
    for sigma in (15, 25, 50):
        yield from white_pictures("set12", sigma)
    yield from white_pictures("bsd68", 25)


def layered_texture() -> np.ndarray:
    """Return a made-up seismic section: one trace of echoes, tilted, folded and faulted."""
    rng = np.random.default_rng(0)
    trace_length = 900
    strengths = rng.normal(size=trace_length)
    is_reflector = rng.random(trace_length) < 0.2
    lag = np.arange(-12, 13) / 3
    ricker_wavelet = (1 - 2 * lag**2) * np.exp(-(lag**2))
    trace = np.convolve(strengths * is_reflector, ricker_wavelet, "same")

    depth, offset = np.mgrid[:256, :256]
    tilt = 0.3 * offset
    fold = 12 * np.sin(offset / 30)
    fault = np.where(offset > 150, 15, 0)
    position = depth + 200 + tilt + fold + fault
    return stretch(np.interp(position, np.arange(trace_length), trace))


def adapted() -> Iterator[Case]:
    """Yield a texture, Set12 and two volumes, with the prior to be tuned on each noisy image."""
    layers = layered_texture()
    cases = [
        Case("layers 20", add_noise(layers, 20), layers, {"sigma": 20}),
        *white_pictures("set12", 25),
        white_volume("edge", 25),
        white_volume("forrest", 15),
    ]
    for case in cases:
        yield replace(case, hints=case.hints | {"adapt": True})


def zero_filling(frequencies: np.ndarray) -> np.ndarray:
    """Weigh frequencies as a scan does that is padded to a finer grid than it measured."""
    return np.where(frequencies < ZERO_FILLING_CUTOFF, 1.0, 0.0)


def hamming(frequencies: np.ndarray) -> np.ndarray:
    """Weigh frequencies by Hamming's window, as scanners do against ringing."""
    return 0.54 + 0.46 * np.cos(2 * np.pi * frequencies)


def filtered(volume: np.ndarray, window: Window) -> np.ndarray:
    """Weigh the frequencies of the first two axes. The cosine transform mirrors the borders."""
    rows, columns = volume.shape[:2]
    row_weights = window(np.arange(rows) / (2 * rows))
    column_weights = window(np.arange(columns) / (2 * columns))
    weights = np.outer(row_weights, column_weights)[..., None]
    return fft.idctn(fft.dctn(volume, axes=(0, 1)) * weights, axes=(0, 1))


def scanner_noise(name: str, truth: np.ndarray, seed: int = 0) -> Iterator[Case]:
    """Yield one volume under five kinds of noise, each of a standard deviation of about 15.

    Where a window shapes the noise, it blurs the reference too, as it would in a scanner.
    """
    rng = np.random.default_rng(seed)

    def noise(window: Window = np.ones_like) -> np.ndarray:
        values = filtered(rng.standard_normal(truth.shape), window)
        return SCANNER_SIGMA * values / values.std()

    for kind, window in (("zero-filled", zero_filling), ("windowed", hamming)):
        blurred = filtered(truth, window)
        yield Case(f"{name} {kind}", blurred + noise(window), blurred)

    level = 1 + 3 * central_bump(truth.shape)
    level /= np.sqrt(np.mean(level**2))
    yield Case(f"{name} uneven", truth + level * noise(), truth)

    photons_per_unit = truth.mean() / SCANNER_SIGMA**2
    counted = rng.poisson(truth * photons_per_unit) / photons_per_unit
    read_noise = noise() / 5
    yield Case(f"{name} photons", counted + read_noise, truth)

    blurred = abs(filtered(truth, zero_filling))
    real_noise = level * noise(zero_filling)
    imaginary_noise = level * noise(zero_filling)
    magnitude = np.hypot(blurred + real_noise, imaginary_noise)
    yield Case(f"{name} all, Rician", magnitude, blurred, {"noise": "rician"})


def scanner() -> Iterator[Case]:
    """Yield `edge` and `forrest` under the noise of scanners, whose level is not given."""
    for name in ("edge", "forrest"):
        yield from scanner_noise(name, load_case(name))
