"""Units of conductance and resistance, and their conversion to µS."""

import re
import unicodedata

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d

from ..arrays import Floats, percentile, samples
from ..messages import option, warn

# µS per unit for a conductance; µS times the unit for a resistance.
_CONDUCTANCE = {"S": 1e6, "mS": 1e3, "uS": 1.0, "nS": 1e-3}
_RESISTANCE = {"ohm": 1e6, "kohm": 1e3, "Mohm": 1.0}
PREFIXES = {"": "", "m": "m", "milli": "m", "u": "u", "μ": "u", "mu": "u", "micro": "u", "n": "n", "nano": "n"}
_RESISTANCE_PREFIXES = {"": "", "k": "k", "kil": "k", "kilo": "k", "meg": "M", "mega": "M"}

ARBITRARY = "a.u."
NOMINAL_LEVEL = 5.0  # µS; where a signal of unknown scale is put, with its large responses 1 µS high
_RESPONSE_REACH = 5.0  # s; a response rises within this time
_LARGE = 98  # percentile of the rises over time that stands for the large responses
_SCALE_RATE = 4.0  # Hz; faster input is averaged down to about this, lest noise pass for responses

PLAUSIBLE = (0.01, 100.0)  # µS; the typical level of skin lies within
_POSSIBLE = (0.001, 200.0)  # µS; beyond these, a stated unit is not believed
_CLEAR = {"S": (1e-8, 1e-4), "uS": (0.05, 60.0), "nS": (1e3, 6e4)}  # levels that leave little doubt


def parse_unit(unit: str) -> str:
    """Return the standard spelling of a unit.

    Parameters
    ----------
    unit : str
        A unit of conductance or resistance, such as ``"µS"``, ``"micromho"`` or ``"kΩ"``.

    Returns
    -------
    str
        One of ``"S"``, ``"mS"``, ``"uS"``, ``"nS"``, ``"ohm"``, ``"kohm"``, ``"Mohm"`` and ``"a.u."``.
    """
    if isinstance(unit, str) and unit in _CONDUCTANCE:
        return unit
    text = compact(str(unit))
    if re.fullmatch(r"a\.?u\.?|arbitrary(units?)?", text.lower()):
        return ARBITRARY
    if re.fullmatch(r"M(Ω|(?i:ohms?))", text):
        return "Mohm"
    if match := re.fullmatch(r"(.*?)(siemens?|mhos?|s|ohms?|ω)", text.lower()):
        prefix, base = match.groups()
        if base.startswith(("ohm", "ω")):
            if prefix in _RESISTANCE_PREFIXES:
                return _RESISTANCE_PREFIXES[prefix] + "ohm"
        elif prefix in PREFIXES:
            return PREFIXES[prefix] + "S"
    known = ", ".join([*_CONDUCTANCE, *_RESISTANCE, ARBITRARY])
    raise ValueError(f"Unknown unit {unit!r}. Pass {option('unit')} as one of: {known}.")


def shown_unit(*units: str) -> str:
    """Return the unit of the results from inputs in some units: µS, unless one is arbitrary."""
    return ARBITRARY if ARBITRARY in units else "µS"


def compact(unit: str) -> str:
    """Return a unit's name without spaces or hyphens, and with one form of each letter."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", unit))


def known_unit(text: str | None) -> str | None:
    """Return the standard spelling of a unit of conductance or resistance; None for any other text."""
    try:
        unit = parse_unit(text or "")
    except ValueError:
        return None
    return None if unit == ARBITRARY else unit


def to_microsiemens(signal: Floats, unit: str, whole: bool = True) -> Floats:
    """Convert a signal to µS. A resistance of zero or less becomes a gap; an arbitrary unit stays.

    Only a `whole` recording is refused for being mostly such a gap.
    """
    unit = parse_unit(unit)
    if unit == ARBITRARY:
        return signal
    if unit in _CONDUCTANCE:
        return signal if unit == "uS" else signal * _CONDUCTANCE[unit]
    positive = signal > 0
    if whole and positive.sum() <= (signal <= 0).sum():
        raise ValueError(
            f"{option('unit', unit)} is a resistance, but most values are zero or negative. Check {option('unit')}."
        )
    return _RESISTANCE[unit] / np.where(positive, signal, np.nan)


def typical_level(signal: Floats) -> float:
    """Return the magnitude of a signal where it is in contact with the skin; 0 if it is all zero."""
    thinned = signal[:: max(1, signal.size // 20_000)]
    magnitudes = np.abs(thinned[np.isfinite(thinned) & (thinned != 0)])
    return percentile(magnitudes, 90) if magnitudes.size else 0.0


def response_scale(signal: Floats, rate: float) -> float:
    """Return the size of a signal's large rises, which is as near as a signal of unknown scale comes to 1 µS."""
    level, rate = _averaged(signal, rate)
    reach = samples(_RESPONSE_REACH, rate) | 1
    rises = level - minimum_filter1d(level, reach, mode="nearest", origin=reach // 2)
    # A recording that hardly rises, but for a few responses or not at all, goes by its range.
    return float(max(np.percentile(rises, _LARGE), np.ptp(np.percentile(level, [0.5, 99.5])) / 10))


def _averaged(signal: Floats, rate: float) -> tuple[Floats, float]:
    """Return the finite values averaged down to about `_SCALE_RATE`, and their rate."""
    finite, factor = signal[np.isfinite(signal)], max(1, int(rate // _SCALE_RATE))
    whole_blocks = finite[: finite.size - finite.size % factor]
    return whole_blocks.reshape(-1, factor).mean(axis=1) if finite.size > factor else finite, rate / factor


def _rises_faster(signal: Floats, rate: float) -> bool:
    """Tell whether a signal's steepest rises outdo its steepest falls, as those of a conductance do."""
    level, rate = _averaged(signal, rate)
    second = samples(1, rate)
    if level.size <= second:
        return False
    fall, usual, rise = np.percentile(level[second:] - level[:-second], [100 - _LARGE, 50, _LARGE])
    return bool(rise - usual > usual - fall)


def is_plausible(signal: Floats, unit: str) -> bool:
    """Tell whether skin, however dry or wet, can give these values in this unit."""
    level = typical_level(signal)
    if unit == ARBITRARY or not level:
        return True
    lowest, highest = _POSSIBLE
    return bool(lowest <= to_microsiemens(np.array([level]), unit)[0] <= highest)


def infer_unit(signal: ArrayLike) -> str:
    """Tell the unit of a skin conductance from its magnitude, where that is clear.

    Parameters
    ----------
    signal : array-like, shape (n_samples,)
        Values in an unknown unit.

    Returns
    -------
    {"S", "uS", "nS"}
        For a typical level of 1e-8 to 1e-4, 0.05 to 60, and 1,000 to 60,000.

    Raises
    ------
    ValueError
        If the level fits several units, or none.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> osp.infer_unit([4.2e-6, 4.3e-6, 4.1e-6])
    'S'
    """
    level = typical_level(np.asarray(signal, dtype=float))
    if not level:
        return "uS"  # zero is zero in any unit
    for unit, (low, high) in _CLEAR.items():
        if low <= level <= high:
            return unit
    readings = [f"{value:.3g} µS if {option('unit', unit)}" for unit, value in plausible_readings(level).items()]
    raise ValueError(
        f"The unit is ambiguous: values near {level:.3g} are {' or '.join(readings) or 'no conductance of skin'}. "
        f"Say which it is with {option('unit')}."
    )


def plausible_readings(level: float) -> dict[str, float]:
    """Return the level in µS under each unit that makes it plausible for skin."""
    readings = {unit: level * factor for unit, factor in _CONDUCTANCE.items()}
    readings |= {unit: _RESISTANCE[unit] / level for unit in ("kohm", "ohm")}
    return {unit: value for unit, value in readings.items() if PLAUSIBLE[0] <= value <= PLAUSIBLE[1]}


def check_magnitude(given: Floats, converted: Floats, unit: str, rate: float) -> bool:
    """Return whether the converted signal looks like skin conductance, and warn if it does not."""
    level = typical_level(converted)
    if level > 1e30:
        raise ValueError(
            f"The signal reaches {level:.3g} µS. Check {option('unit')}, and mark missing values with NaN."
        )
    if level and not PLAUSIBLE[0] <= level <= PLAUSIBLE[1]:
        ruled_out = _RESISTANCE if _rises_faster(given, rate) else ()  # a resistance falls in a response
        names = [name for name in plausible_readings(typical_level(given)) if name not in ruled_out]
        fitting = " or ".join(option("unit", name) for name in names)
        hint = f" The values would fit {fitting}." if fitting else ""
        warn(
            f"Read with {option('unit', unit)}, the signal is about {level:.3g} µS, but skin lies between "
            f"{PLAUSIBLE[0]:g} and {PLAUSIBLE[1]:g} µS. Thresholds are in µS, so check {option('unit')}.{hint} "
            f"Pass {option('unit', 'a.u.')} for a signal of unknown scale."
        )
        return False
    return True
