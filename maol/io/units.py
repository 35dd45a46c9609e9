"""Units of length and time, however a file spells them."""

import math
import re
import unicodedata
from collections.abc import Sequence

# The SI prefixes that OME's schemas allow: symbol, name and power of ten.
_PREFIXES = (
    *(("Y", "yotta", 24), ("Z", "zetta", 21), ("E", "exa", 18), ("P", "peta", 15)),
    *(("T", "tera", 12), ("G", "giga", 9), ("M", "mega", 6), ("k", "kilo", 3)),
    *(("h", "hecto", 2), ("da", "deca", 1), ("", "", 0), ("d", "deci", -1), ("c", "centi", -2)),
    *(("m", "milli", -3), ("u", "micro", -6), ("n", "nano", -9), ("p", "pico", -12)),
    *(("f", "femto", -15), ("a", "atto", -18), ("z", "zepto", -21), ("y", "yocto", -24)),
)

MILLIMETRES = {f"{symbol}m": float(f"1e{power + 3}") for symbol, _, power in _PREFIXES}
MILLIMETRES |= {"angstrom": 1e-7, "thou": 0.0254, "point": 25.4 / 72, "line": 25.4 / 12}
MILLIMETRES |= {"inch": 25.4, "foot": 304.8, "yard": 914.4, "mile": 1609344.0}
MILLIMETRES |= {"ua": 1.495978707e14, "ly": 9.4607304725808e18, "parsec": 3.085677581491367e19}
SECONDS = {f"{symbol}s": float(f"1e{power}") for symbol, _, power in _PREFIXES}
SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0}

NAMES = {f"{symbol}m": f"{name}meter" for symbol, name, _ in _PREFIXES}
SYMBOLS = {"um": "µm", "angstrom": "Å", "inch": "in", "foot": "ft", "yard": "yd", "mile": "mi"}
SYMBOLS |= {"line": "li", "point": "pt", "parsec": "pc"}

_LENGTHS = {name: unit for unit, name in NAMES.items()}
_LENGTHS |= {name.replace("meter", "metre"): unit for unit, name in NAMES.items()}
_LENGTHS |= {symbol.casefold(): unit for unit, symbol in SYMBOLS.items()}
_LENGTHS |= dict.fromkeys(("a", "ang", "ångström", "ångstrom", "angström"), "angstrom")
_LENGTHS |= {"micron": "um", "u": "um", "mum": "um", "inches": "inch", "feet": "foot"}
_TIMES = {f"{name}{end}": f"{s}s" for s, name, _ in _PREFIXES for end in ("second", "sec")}
_TIMES |= {f"{symbol}sec": f"{symbol}s" for symbol in "munpf"}
_TIMES |= {"minute": "min", "m": "min", "hour": "h", "hr": "h", "day": "d"}


def length_unit(spelling: object) -> str | None:
    """The key of `MILLIMETRES` for ``µm``, ``Microns`` and the like; None if it is no length."""
    return _look_up(spelling, MILLIMETRES, _LENGTHS)


def in_seconds(value: float | None, spelling: object) -> float | None:
    """Convert a positive time; None if there is none, or if its unit is not one of time."""
    unit = _look_up(spelling, SECONDS, _TIMES)
    return value * SECONDS[unit] if unit and value and 0 < value < math.inf else None


def in_one_unit(
    sizes: Sequence[float], spellings: Sequence[object]
) -> tuple[tuple[float, ...], str | None]:
    """Convert voxel sizes to the last of their units; those that cannot be become NaN."""
    sizes = [size if 0 < size < math.inf else math.nan for size in sizes]
    units = [length_unit(s) if size > 0 else None for size, s in zip(sizes, spellings, strict=True)]
    common = next(filter(None, reversed(units)), None)
    if common is None:
        return tuple(sizes), None
    factors = [MILLIMETRES[unit] / MILLIMETRES[common] if unit else math.nan for unit in units]
    # Fifteen digits, so that 0.3 um is 300 nm and not 299.99999999999994.
    return tuple(float(f"{s * f:.15g}") for s, f in zip(sizes, factors, strict=True)), common


def _look_up(spelling: object, units: dict[str, float], aliases: dict[str, str]) -> str | None:
    # ImageJ writes what is not ASCII as a Java escape.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(spelling or ""))
    text = unicodedata.normalize("NFKC", text).strip(' ".').replace("Âμ", "μ").replace("μ", "u")
    folded = text.casefold()
    singular = folded.removesuffix("s") if len(folded) > 2 else folded
    for form in (text, folded, singular):  # Mm is not mm, but MM and Microns are
        if form in units:
            return form
        if form in aliases:
            return aliases[form]
    return None
