"""The colour models of TIFF, and turning them into the grey or RGB that other pictures hold."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maol.io.image import Image

# TIFF's PhotometricInterpretation
WHITE_IS_ZERO, GREY, RGB, PALETTE, INKS, YCBCR, CIELAB, ICCLAB, ITULAB = 0, 1, 2, 3, 5, 6, 8, 9, 10
MASK, MOSAIC, LOG_L, LOG_LUV = 4, 32803, 32844, 32845
_PREMULTIPLIED, ALPHA = 1, 2  # of ExtraSamples
_LABS = (CIELAB, ICCLAB, ITULAB)
_ITU_RANGES = ((0, 100), (-85, 85), (-75, 125))  # the defaults of ITU-T T.42


class Model(NamedTuple):
    """How the samples of a pixel make a colour; `full` is the sample at full scale."""

    photometric: int = GREY
    extra_samples: tuple[int, ...] = ()
    full: float = 1.0

    def colours(self, samples: int) -> str:
        """The `Image.colours` of so many samples, or "" if they are mere channels."""
        names = {WHITE_IS_ZERO: "L", GREY: "L", RGB: "RGB", INKS: "CMYK"}
        name = "Lab" if self.photometric in _LABS else names.get(self.photometric, "")
        if (
            name
            and samples == len(name) + 1
            and self.extra_samples in [(_PREMULTIPLIED,), (ALPHA,)]
        ):
            return name + "A"
        return name if samples == len(name) > 1 else ""

    def oddity(self) -> str:
        """What sets the model apart from plain grey and RGB, if anything."""
        names = {WHITE_IS_ZERO: "zero is white", INKS: "inks", MOSAIC: "colour filter array"}
        if self.photometric in (GREY, RGB):
            return "premultiplied alpha" * (_PREMULTIPLIED in self.extra_samples)
        return "Lab" if self.photometric in _LABS else names.get(self.photometric, "camera raw")


def apply_palette(
    data: np.ndarray, axes: str, colormap: np.ndarray
) -> tuple[np.ndarray, str, Model]:
    """Replace indices by their greys or colours, in 8 bits if the table has no more."""
    table, alpha = colormap.T, None
    if table.max() <= 255:
        table = table.astype(np.uint8)
    elif not (table % 256).any() or not (table % 257).any():
        table = (table >> 8).astype(np.uint8)
    full = np.iinfo(table.dtype).max
    if "S" in axes:
        data, alpha = np.moveaxis(data, axes.index("S"), 0)[:2]
        axes, alpha = axes.replace("S", ""), np.rint(alpha * (full / np.iinfo(alpha.dtype).max))
    is_grey = (table == table[:, :1]).all()
    result = table[:, : 1 if is_grey else 3].take(data, axis=0)
    if alpha is not None:
        result = np.concatenate([result, alpha[..., None].astype(table.dtype)], axis=-1)
    model = Model(GREY if is_grey else RGB, () if alpha is None else (ALPHA,), full)
    return (result[..., 0], axes, model) if result.shape[-1] == 1 else (result, axes + "S", model)


def shift_chroma(data: np.ndarray) -> np.ndarray:
    """Turn CIELAB's signed a and b into unsigned ones with grey in the middle, or back."""
    shifted = data.view(f"u{data.itemsize}").copy()
    shifted[..., 1:3] ^= 1 << (8 * data.itemsize - 1)
    return shifted


def as_displayed(image: Image) -> Image:
    """Convert to grey or RGB with plain alpha, on the same scale, if the image is anything else."""
    model = getattr(image.header, "model", None) or Model(full=255)
    name, has_alpha = image.colours.removesuffix("A"), image.colours.endswith("A")
    premultiplied = has_alpha and _PREMULTIPLIED in model.extra_samples
    if not (name in ("CMYK", "Lab") or model.photometric == WHITE_IS_ZERO or premultiplied):
        return image
    values = image.data / np.float32(model.full)
    colour, alpha = (values[..., :-1], values[..., -1:]) if has_alpha else (values, None)
    if premultiplied:
        colour = np.divide(colour, values[..., -1:], out=0 * colour, where=values[..., -1:] > 0)
    if name == "CMYK":
        colour = (1 - colour[..., :3]) * (1 - colour[..., 3:])
    elif name == "Lab":
        colour = _lab_to_rgb(colour, model)
    elif model.photometric == WHITE_IS_ZERO:
        colour = 1 - colour
    data = model.full * (colour if alpha is None else np.concatenate([colour, alpha], axis=-1))
    colours = "RGB" + "A" * has_alpha if name in ("CMYK", "Lab") else image.colours
    return replace(image, data=data, colours=colours, header=None)


def _lab_to_rgb(fractions: np.ndarray, model: Model) -> np.ndarray:
    from skimage.color import lab2rgb

    chroma = (-128, 128 - 256 / (model.full + 1))
    low, high = np.transpose(
        _ITU_RANGES if model.photometric == ITULAB else ((0, 100), chroma, chroma)
    )
    with warnings.catch_warnings(action="ignore"):  # about colours that RGB lacks
        return lab2rgb(low + fractions * (high - low))
