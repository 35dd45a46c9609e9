"""The paper's figure, with two more methods beside its four panels.

The original is not drawn, because BrainWeb is not ours to hand on.
"""

import numpy as np
from matplotlib.figure import Figure

from .protocol import TUNED_PRIOR
from .store import Step

METHODS = ("zero filling", "RecPF", "MAOL", "DLMRI", TUNED_PRIOR)


def draw(mask: np.ndarray, fourier: list[Step]) -> Figure:
    """Draw the mask and the middle slice of each reconstruction, with its volume's PSNR."""
    rows = {row["method"]: row for row in fourier}
    panels = [(f"sampling mask\n{mask.mean():.1%} of k-space", 255 * mask)]
    panels += [(f"{name}\n{rows[name]['psnr']:.2f} dB", rows[name]["slice"]) for name in METHODS]

    figure = Figure(figsize=(6.4, 5.0), layout="constrained")
    for letter, (caption, image) in enumerate(panels):
        axes = figure.add_subplot(2, 3, letter + 1)
        axes.imshow(image.T, "gray", vmin=0, vmax=255, origin="lower", interpolation="nearest")
        axes.set(xticks=[], yticks=[])
        axes.set_xlabel(f"({chr(ord('a') + letter)}) {caption}", fontsize=9)
    return figure
