"""The tuned constants of blind estimation, and the switches of its rules."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The values were chosen on random cases of made-up content; docs/noise.md has the formulas.

    `python -m scripts.noise_rules` scores each rule when it is switched off, and other values.
    """

    # The error bar.
    leak: float = 0.3  # detail in the far ring, per unit by which the middle ring exceeds it
    all_detail: float = 0.29  # a share of detail at which the far ring may hold no noise at all
    least_contrast: float = 0.2  # by which pure texture differs between flat and busier patches
    caution: float = 0.5  # standard errors by which the level is lowered
    least_certain: float = 0.6  # the share of the far ring that must be noise, or else we warn

    # The patches.
    flatness: float = 4.0  # a patch's weight falls with this power of its detail
    flattest: float = 0.25  # the share of the patches from which the spectrum is read
    headroom: float = 2.5  # deviations above the least value, below which a patch is clipped
    spike: float = 5.0  # times the typical peak of a patch

    # What a simpler model must miss before a richer one is used.
    significance: float = 1.5  # standard errors
    least_correlation: float = 0.06  # between neighbours
    doubt_of_correlation: float = 1.8  # times the doubt; a false one erases detail in every band
    least_range: float = 1.2  # of the level, over brightness or space
    least_round_excess: float = 8.0  # of the middle rings over a separable spectrum

    # Rules that can be switched off.
    brightness_curve: bool = True
    level_map: bool = True
    rician_variance: bool = True
    levels_must_explain: bool = True
    contrast_lifts_doubt: bool = True
    brighter_bins_bound: bool = True
    steep_detail: bool = True
    bands_by_detail: bool = True
    without_plateaus: bool = True
    white_floor_is_noise: bool = True


SETTINGS = Settings()
