"""The smooth phase of a complex image. Without it the image is nearly real, and far sparser."""

import numpy as np
from scipy.ndimage import gaussian_filter

# In voxels. The first blur follows a fast phase, and the second mends what that left at edges.
_BLURS = (1.5, 2.5)


def smooth_phase(pilot: np.ndarray) -> np.ndarray:
    """Return numbers of modulus 1, from a first denoised image; noise would follow itself."""
    pilot = pilot / abs(pilot).max()
    phase = np.ones_like(pilot)
    for width in _BLURS:
        phase *= np.exp(1j * np.angle(gaussian_filter(pilot * phase.conj(), width, truncate=3)))
    return phase
