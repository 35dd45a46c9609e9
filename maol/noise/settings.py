"""The constants of blind estimation."""

from typing import NamedTuple


class Settings(NamedTuple):
    """All were chosen on the images of `scripts/noise_cases.py`, for the most gain without harm.

    `python -m scripts.calibrate_noise` scores other values. Distances from the origin of a
    spectrum are in units of half a cycle per voxel.
    """

    # The separable spectrum.
    near: float = 0.45  # bands nearer the origin tell how much detail a patch holds
    flattest: float = 0.12  # the share of the patches from which the spectrum is read
    farther: float = 3.0  # a band's weight grows with this power of its distance from the origin
    excess: float = 0.08  # a band that lies above the fit by this share has half its weight
    least_correlation: float = 0.07  # between neighbours; less is taken for white
    least_ripple: float = 40.0  # the square of a term in the log spectrum, times the patch count

    # The measured spectrum.
    flatter: float = 0.3  # the share of the patches from which it is read
    least_unexplained: float = 4.0  # the middle bands over the separable fit, for it to be used
    most_rise: float = 5.0  # the lowest bands over the middle ones; more is taken for anatomy
    least_evenness: float = 0.1  # the weakest of those bands over the strongest
    least_over_floor: float = 60.0  # the middle bands over a white floor, if there is one
    bump: float = 1.8  # what of that rise is taken for noise

    # The level.
    falloff: float = 3.0  # anatomy's power is taken to fall with this power of the frequency
    caution: float = 4.0  # how much a patch's weight falls with the detail that it holds
    least_range: float = 1.25  # of the level over brightness; less is taken for even
    least_spatial_range: float = 1.5  # the same over space
    window: float = 2500.0  # the voxels that a map of the level averages over

    # The test for anatomy: how far the logarithms of the flatter patches' power may spread.
    most_spread: float = 0.3
    most_filtered_spread: float = 0.25  # the same, to believe that the noise is correlated
    in_doubt: float = 0.7  # the share of the white estimate that is removed if the test fails
    closer: float = 3.0  # how many times closer the patches that look like noise must cluster


SETTINGS = Settings()
