"""The sweep's cases: random content, the noise of a random instrument, and a user's habit.

Every probability and range here was chosen by hand. Changing one, or the order of the random
draws, changes the cases of every seed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import central_bump
from .random_content import Content, clean_image, clean_series, pick, random_field
from .scores import Acquisition, Hints

# What users do to their data before they denoise it; a third do nothing.
HABITS = ("", "", "", "mask", "stripped", "integers", "padded", "NaN", "spikes")
# What they append to a series; two thirds append nothing.
APPENDED_VOLUMES = ("", "", "", "", "its mean", "a copy")
CORRELATED_CHANCE = 0.35
UNEVEN_CHANCE = 0.4
RICIAN_CHANCE = 0.35
PHOTON_CHANCE = 0.4
BAD_VOXEL_SHARE = 0.001
SPIKE_HEIGHT = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Draw(Acquisition):
    """A random case, scored by its gain over `noisy` where the user has left the data intact.

    Attributes:
        repeat: A second acquisition like `noisy`, from which the noise can be measured.
    """

    repeat: np.ndarray


@dataclass(frozen=True, eq=False)
class Instrument:
    """The noise of a made-up scanner or camera.

    Attributes:
        name: Describes the noise.
        truth: The object, as this instrument resolves it.
        deviation: The standard deviation of the noise at each voxel.
        blur: The width on each axis of the Gaussian that correlates the noise.
        is_rician: Whether the instrument returns the magnitude of complex data.
    """

    name: str
    truth: np.ndarray
    deviation: np.ndarray
    blur: list[float]
    is_rician: bool

    def acquire(self, rng: np.random.Generator) -> np.ndarray:
        """Return the object under fresh noise."""
        real_noise = self.deviation * random_field(rng, self.truth.shape, self.blur)
        imaginary_noise = self.deviation * random_field(rng, self.truth.shape, self.blur)
        if self.is_rician:
            return np.hypot(self.truth + real_noise, imaginary_noise)
        return self.truth + real_noise

    def hints(self) -> Hints:
        """Return what a user knows of this noise."""
        return {"noise": "rician"} if self.is_rician else {}


def random_instrument(rng: np.random.Generator, truth: np.ndarray, is_mri: bool) -> Instrument:
    """Draw noise of a level between 3 and 30, which may be correlated within slices.

    That of MRI may also be uneven and Rician, and that of a camera may grow with the signal.
    """
    sigma = float(np.exp(rng.uniform(np.log(3), np.log(30))))
    words = [f"sigma {sigma:.0f}"]
    blur = [0.0] * truth.ndim
    level = np.ones(truth.shape)
    is_rician = False
    if rng.random() < CORRELATED_CHANCE:
        blur[:2] = [rng.uniform(0.45, 0.9)] * 2
        truth = ndimage.gaussian_filter(truth, blur)
        words.append("correlated")
    if is_mri:
        if rng.random() < UNEVEN_CHANCE:
            in_plane = 0.5 + rng.uniform(0.5, 1.5) * central_bump(truth.shape[:2])
            level *= np.expand_dims(in_plane, tuple(range(2, truth.ndim)))
            words.append("uneven")
        if rng.random() < RICIAN_CHANCE:
            is_rician = True
            words.append("Rician")
    elif rng.random() < PHOTON_CHANCE:
        dark_signal = 5
        level = np.sqrt((truth.clip(0) + dark_signal) / (truth.mean() + dark_signal))
        words.append("photons")
    return Instrument(" ".join(words), truth, sigma * level, blur, is_rician)


def bright_region(rng: np.random.Generator, truth: np.ndarray, spatial_order: int) -> np.ndarray:
    """Mark the brightest 25% to 60% of the blurred image, as a user's mask of the object would."""
    mean_image = truth.reshape(*truth.shape[:spatial_order], -1).mean(axis=-1)
    brightness = ndimage.gaussian_filter(mean_image, 3)
    return brightness > np.quantile(brightness, rng.uniform(0.4, 0.75))


def with_habit(rng: np.random.Generator, draw: Draw, habit: str, spatial_order: int) -> Draw:
    """Do to both acquisitions one of the `HABITS`, and leave what it overwrites unscored."""
    inside = bright_region(rng, draw.truth, spatial_order)
    if not habit:
        return draw
    both = np.stack([draw.noisy, draw.repeat])
    scored = draw.mask.copy()
    hints = draw.hints
    if habit == "mask":
        scored[~inside] = False
        hints = hints | {"mask": inside}
    elif habit == "stripped":
        scored[~inside] = False
        both[:, ~scored] = 0
    elif habit == "padded":
        scored[: len(scored) // 5] = False
        both[:, ~scored] = 0
    elif habit == "integers":
        both = both.round().astype(np.int16)
    else:
        scored = rng.random(scored.shape) > BAD_VOXEL_SHARE
        both[:, ~scored] = {"NaN": np.nan, "spikes": SPIKE_HEIGHT}[habit]
    name = f"{draw.name}, {habit}"
    return replace(draw, name=name, noisy=both[0], repeat=both[1], mask=scored, hints=hints)


def with_appended(series: np.ndarray, appended: str) -> np.ndarray:
    """Append one of `APPENDED_VOLUMES`, whose noise is not independent of the others'."""
    if appended == "its mean":
        return np.concatenate([series, series.mean(axis=-1, keepdims=True)], axis=-1)
    if appended == "a copy":
        return np.concatenate([series, series[..., :1]], axis=-1)
    return series


def draw_image(rng: np.random.Generator, content: Content) -> Draw:
    """Draw a picture from a camera, or a volume from an MRI scanner."""
    name, clean = clean_image(rng, content)
    instrument = random_instrument(rng, clean, is_mri=clean.ndim == 3)
    habit = pick(rng, HABITS)
    draw = Draw(
        name=f"{name}, {instrument.name}",
        noisy=instrument.acquire(rng),
        repeat=instrument.acquire(rng),
        truth=instrument.truth,
        hints=instrument.hints(),
        mask=np.ones(clean.shape, bool),
    )
    return with_habit(rng, draw, habit, clean.ndim)


def draw_series(rng: np.random.Generator, content: Content) -> Draw:
    """Draw a movie from a camera, or a series of volumes from an MRI scanner."""
    name, clean = clean_series(rng, content)
    spatial_order = clean.ndim - 1
    instrument = random_instrument(rng, clean, is_mri=spatial_order == 3)
    appended = pick(rng, APPENDED_VOLUMES)
    if appended:
        name += f" and {appended}"
    habit = pick(rng, HABITS)
    truth = with_appended(instrument.truth, appended)
    draw = Draw(
        name=f"{name}, {instrument.name}",
        noisy=with_appended(instrument.acquire(rng), appended),
        repeat=with_appended(instrument.acquire(rng), appended),
        truth=truth,
        hints=instrument.hints() | {"joint": True, "axes": tuple(range(spatial_order))},
        mask=np.ones(truth.shape, bool),
    )
    return with_habit(rng, draw, habit, spatial_order)
