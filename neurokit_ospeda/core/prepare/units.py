"""Units of conductance and resistance, and their conversion to µS.

The limits and percentiles in this module were chosen, and do not come from the literature.
"""

import re
import unicodedata

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d

from ..arrays import Floats, percentile, samples
from ..messages import option, refuse_raw, warn

# A conductance in µS is the value times this factor.
_CONDUCTANCE = {"S": 1e6, "mS": 1e3, "uS": 1.0, "nS": 1e-3}
# For a resistance, the conductance in µS is this factor divided by the value.
_RESISTANCE = {"ohm": 1e6, "kohm": 1e3, "Mohm": 1.0}
# The spellings of each prefix of a conductance, in lower case, with its standard spelling.
PREFIXES = {"": "", "m": "m", "milli": "m", "u": "u", "μ": "u", "mu": "u", "micro": "u", "n": "n", "nano": "n"}
# The same for a resistance.
_RESISTANCE_PREFIXES = {"": "", "k": "k", "kil": "k", "kilo": "k", "meg": "M", "mega": "M"}

# The unit of a signal whose scale is unknown.
ARBITRARY = "a.u."
# Such a signal is scaled so that its large responses are 1 µS high, and shifted so that its median is this many µS.
NOMINAL_LEVEL = 5.0
# A response completes its rise within this many seconds.
_RISE_DURATION = 5.0
# The large responses are this percentile, over time, of the recent rise.
_LARGE_PERCENTILE = 98
# Faster input is first averaged down to about this rate, in Hz, so that noise is not mistaken for responses.
_AVERAGED_RATE = 4.0

# The topic of the warnings that the signal's values do not fit its unit.
WRONG_UNIT = "not in microsiemens"

# The typical level of skin lies within these limits, in µS. Outside them, the user is warned.
PLAUSIBLE = (0.01, 100.0)
# Outside these limits, in µS, a stated unit is not believed.
_POSSIBLE = (0.001, 200.0)
# For each unit, the range of values in that unit which leaves little doubt about it.
_UNAMBIGUOUS_LEVELS = {"S": (1e-8, 1e-4), "uS": (0.05, 60.0), "nS": (1e3, 6e4)}
# A level above this many µS is refused. It is most likely a recorder's code for a missing value.
_ABSURD_LEVEL = 1e30
# For speed, the typical level is estimated from about this many evenly spaced samples.
_LEVEL_SAMPLES = 20_000
# The typical level is this percentile of the magnitudes. It is high, so that time off the skin does not lower it.
_LEVEL_PERCENTILE = 90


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
    if re.fullmatch(r"M(Ω|(?i:ohms?))", text):  # only the capital M tells mega from milli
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
    """Return the unit in which results are shown, given the units of the inputs: µS, unless any is arbitrary."""
    return ARBITRARY if ARBITRARY in units else "µS"


def compact(unit: str) -> str:
    """Return a unit's name without spaces, underscores or hyphens, and with one Unicode form of µ and of Ω."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", unit))


def known_unit(text: str | None) -> str | None:
    """Return the standard spelling of a unit of conductance or resistance; None for any other text."""
    try:
        unit = parse_unit(text or "")
    except ValueError:
        return None
    return None if unit == ARBITRARY else unit


def to_microsiemens(signal: Floats, unit: str, whole: bool = True) -> Floats:
    """Convert a conductance or a resistance to µS.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        The values, in `unit`.
    unit : str
        Any spelling that `parse_unit` accepts.
    whole : bool
        Whether this is a whole recording. If so, a resistance that is mostly zero or negative raises a `ValueError`.

    Returns
    -------
    ndarray, shape (n_samples,)
        In µS, with NaN where a resistance is zero or less. A signal in µS or in an arbitrary unit is not copied.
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
    thinned = signal[:: max(1, signal.size // _LEVEL_SAMPLES)]
    magnitudes = np.abs(thinned[np.isfinite(thinned) & (thinned != 0)])
    return percentile(magnitudes, _LEVEL_PERCENTILE) if magnitudes.size else 0.0


def response_scale(signal: Floats, rate: float) -> float:
    """Return the size of a signal's large rises, in its own unit. If that unit is unknown, this is treated as 1 µS."""
    level, rate = _averaged(signal, rate)
    # Measure the rise at each sample from the minimum of the seconds before it.
    odd_width = samples(_RISE_DURATION, rate) | 1
    rises = level - minimum_filter1d(level, odd_width, mode="nearest", origin=odd_width // 2)
    large_rise = np.percentile(rises, _LARGE_PERCENTILE)
    # With few responses or none, that percentile is only noise. A tenth of the signal's range is used instead.
    signal_range = np.ptp(np.percentile(level, [0.5, 99.5]))
    return float(max(large_rise, signal_range / 10))


def _averaged(signal: Floats, rate: float) -> tuple[Floats, float]:
    """Return the finite values averaged down to about `_AVERAGED_RATE`, and their new rate in Hz."""
    values = signal[np.isfinite(signal)]
    block_size = max(1, int(rate // _AVERAGED_RATE))
    if values.size > block_size:
        whole_blocks = values[: values.size - values.size % block_size]
        values = whole_blocks.reshape(-1, block_size).mean(axis=1)
    return values, rate / block_size


def _rises_faster(signal: Floats, rate: float) -> bool:
    """Return whether a signal's steepest rises exceed its steepest falls, as those of a conductance do."""
    level, rate = _averaged(signal, rate)
    one_second = samples(1, rate)
    if level.size <= one_second:
        return False
    changes = level[one_second:] - level[:-one_second]
    steep_fall, median, steep_rise = np.percentile(changes, [100 - _LARGE_PERCENTILE, 50, _LARGE_PERCENTILE])
    return bool(steep_rise - median > median - steep_fall)


def is_plausible(signal: Floats, unit: str) -> bool:
    """Return whether skin, however dry or wet, can give these values in this unit."""
    level = typical_level(signal)
    if unit == ARBITRARY or not level:
        return True
    lowest, highest = _POSSIBLE
    return bool(lowest <= to_microsiemens(np.array([level]), unit)[0] <= highest)


def infer_unit(signal: ArrayLike) -> str:
    """Infer the unit of a skin conductance from its magnitude, where that is clear.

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
    refuse_raw(signal)
    level = typical_level(np.asarray(signal, dtype=float))
    if not level:
        return "uS"  # zero is zero in any unit
    for unit, (low, high) in _UNAMBIGUOUS_LEVELS.items():
        if low <= level <= high:
            return unit
    readings = [f"{value:.3g} µS if {option('unit', unit)}" for unit, value in plausible_readings(level).items()]
    raise ValueError(
        f"The unit is ambiguous: values near {level:.3g} are {' or '.join(readings) or 'no conductance of skin'}. "
        f"Say which it is with {option('unit')}."
    )


def plausible_readings(level: float) -> dict[str, float]:
    """Return the units in which `level` would be plausible for skin, each with the resulting level in µS."""
    readings = {unit: level * factor for unit, factor in _CONDUCTANCE.items()}
    readings |= {unit: _RESISTANCE[unit] / level for unit in ("kohm", "ohm")}
    lowest, highest = PLAUSIBLE
    return {unit: value for unit, value in readings.items() if lowest <= value <= highest}


def check_magnitude(given: Floats, converted: Floats, unit: str, rate: float) -> bool:
    """Return whether the converted signal has a plausible level. If not, warn and suggest other units.

    Parameters
    ----------
    given, converted : ndarray, shape (n_samples,)
        The signal in `unit`, and in µS.
    unit : str
        The unit that the user stated.
    rate : float
        The sampling rate, in Hz.

    Returns
    -------
    bool
        True if the typical level is within `PLAUSIBLE`, or the signal is all zero.
    """
    level = typical_level(converted)
    if level > _ABSURD_LEVEL:
        raise ValueError(
            f"The signal reaches {level:.3g} µS. Check {option('unit')}, and mark missing values with NaN."
        )
    lowest, highest = PLAUSIBLE
    if not level or lowest <= level <= highest:
        return True

    candidates = list(plausible_readings(typical_level(given)))
    if _rises_faster(given, rate):  # a resistance would fall quickly in a response
        candidates = [name for name in candidates if name not in _RESISTANCE]
    suggestions = " or ".join(option("unit", name) for name in candidates)
    hint = f" The values would fit {suggestions}." if suggestions else ""
    warn(
        f"Read with {option('unit', unit)}, the signal is about {level:.3g} µS, but skin lies between "
        f"{lowest:g} and {highest:g} µS. Thresholds are in µS, so check {option('unit')}.{hint} "
        f"Pass {option('unit', 'a.u.')} for a signal of unknown scale.",
        WRONG_UNIT,
    )
    return False
