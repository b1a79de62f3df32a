"""NeuroKit's conventions for the arguments that its functions share."""

import threading
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import warn
from ..core.options import check_number
from ..core.pipeline import METHODS
from ..core.prepare.inputs import check_rate

# The sampling rate that NeuroKit assumes when none is given, in Hz.
_NEUROKIT_RATE = 1000
# The key in `DataFrame.attrs` under which our frames store their sampling rate and their length.
_RATE_KEY = "ospeda_rate_and_length"
# An unknown keyword counts as a misspelling of ours from this `difflib` similarity on. It was chosen to allow one or
# two wrong letters in ten.
_MISSPELLING_SIMILARITY = 0.85

# This is set once this process has returned a frame. From then on, a bare array may be a column of such a frame.
_frame_was_returned = threading.Event()


def is_ours(method: Any) -> bool:
    """Return whether a method is one of this package's, in any case of letters."""
    return str(method).lower() in METHODS


def rate_or_default(sampling_rate: float | None) -> float:
    """Return the sampling rate in Hz, or NeuroKit's default if it is None."""
    return _NEUROKIT_RATE if sampling_rate is None else sampling_rate


def checked_rate(sampling_rate: float | None) -> float:
    """Validate a sampling rate in Hz. A whole number is returned as an int, which NeuroKit's analyses need."""
    if sampling_rate is None:
        warn(
            f"No sampling_rate was given, so NeuroKit's default of {_NEUROKIT_RATE} Hz is assumed. Pass the true rate."
        )
    rate = check_rate(rate_or_default(sampling_rate))
    return int(rate) if rate.is_integer() else rate


def with_rate(frame: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Store the sampling rate in a frame's ``attrs``, which its columns inherit, and return the frame.

    NeuroKit's default peak detector does not use the rate, so scripts often pass none. Ours needs it.
    """
    _frame_was_returned.set()
    frame.attrs[_RATE_KEY] = [rate, len(frame)]
    return frame


def stored_rate(phasic: Any) -> float | None:
    """Return the rate that `with_rate` stored, or None if there is none.

    If the length has changed since, the data may have been resampled, and the rate is not trusted.
    """
    attributes = getattr(phasic, "attrs", {})
    rate, length = attributes.get(_RATE_KEY, (None, 0))
    if rate and length == len(phasic):
        return rate
    return None


def comes_from_our_frame(phasic: Any) -> bool:
    """Return whether a frame or a column carries the attribute that `with_rate` sets."""
    return _RATE_KEY in getattr(phasic, "attrs", {})


def phasic_values(phasic: Any) -> np.ndarray:
    """Return the phasic component as an array of floats, given either a frame or the component alone."""
    if isinstance(phasic, pd.DataFrame):
        phasic = phasic["EDA_Phasic"]
    return np.asarray(phasic, dtype=float)


def may_be_ours(phasic: Any) -> bool:
    """Return whether a phasic component could have come from one of our methods.

    Ours is never negative. A bare array has lost its ``attrs``, so it qualifies if this process has returned any frame.
    """
    values = phasic_values(phasic)
    if values.size == 0 or np.any(values < 0):
        return False
    return comes_from_our_frame(phasic) or _frame_was_returned.is_set()


def own_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that are our options, and warn about the others.

    NeuroKit lets a script pass any keyword, so an unknown one must not raise. A likely misspelling of one of ours is
    kept, so that it raises later: ignoring it would change the result.
    """
    known = {"unit", "boundaries"}
    for method in METHODS.values():
        known.update(field.name for field in fields(method.options))

    kept = {}
    ignored = []
    for name, value in keywords.items():
        if get_close_matches(name, known, n=1, cutoff=_MISSPELLING_SIMILARITY):
            kept[name] = value
        else:
            ignored.append(name)
    if ignored:
        message = f"These keywords were ignored, since ospEDA has no such option: {', '.join(ignored)}."
        if any("amplitude" in name or "threshold" in name for name in ignored):
            message += " To set the smallest amplitude of an SCR, use scr_threshold, in µS."
        warn(message)
    return kept


def above_fraction(scrs: pd.DataFrame, amplitude_min: float | None) -> pd.DataFrame:
    """Return the SCRs whose amplitude is at least `amplitude_min` times the largest. None keeps them all."""
    if amplitude_min is None:
        return scrs
    fraction = check_number("amplitude_min (a fraction of the largest SCR)", amplitude_min, high=1)
    amplitudes = scrs["amplitude"]
    return scrs[amplitudes >= fraction * amplitudes.max()]


def smallest_counted(amplitudes: np.ndarray, amplitude_min: float | None) -> float:
    """Return the amplitude in µS below which `amplitude_min` drops a doubtful rise, just as it drops a small SCR."""
    return (amplitude_min or 0) * float(np.max(amplitudes, initial=0))
