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

_HOST_RATE = 1000  # Hz; what NeuroKit assumes when no rate is given
_REMEMBERED = "ospeda_rate_and_length"
_MADE_A_FRAME = threading.Event()
_MISSPELT = 0.85  # similarity from which a keyword is one of ours, mistyped: a letter or two in ten


def is_ours(method: Any) -> bool:
    """Tell whether a method is one of this package's."""
    return str(method).lower() in METHODS


def host_rate(sampling_rate: float | None) -> float:
    """Return the rate as NeuroKit would take it."""
    return _HOST_RATE if sampling_rate is None else sampling_rate


def checked_rate(sampling_rate: float | None) -> float:
    """Return the checked rate; as an int if it is whole, which NeuroKit's analyses need."""
    if sampling_rate is None:
        warn(f"No sampling_rate was given, so NeuroKit's default of {_HOST_RATE} Hz is assumed. Pass the true rate.")
    rate = check_rate(host_rate(sampling_rate))
    return int(rate) if rate.is_integer() else rate


def with_rate(frame: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Let a frame and its columns remember their rate: scripts pass none to NeuroKit's picker, which needs none."""
    _MADE_A_FRAME.set()
    frame.attrs[_REMEMBERED] = [rate, len(frame)]
    return frame


def remembered_rate(phasic: Any) -> float | None:
    """Return the rate that a frame or a column remembers, unless it has been cut or resampled since."""
    rate, length = getattr(phasic, "attrs", {}).get(_REMEMBERED, (None, 0))
    return rate if rate and length == len(phasic) else None


def is_marked(phasic: Any) -> bool:
    """Tell whether a frame or a column comes from one of ours."""
    return _REMEMBERED in getattr(phasic, "attrs", {})


def phasic_values(phasic: Any) -> np.ndarray:
    """Return the phasic component that a frame holds, or that was given alone."""
    return np.asarray(phasic["EDA_Phasic"] if isinstance(phasic, pd.DataFrame) else phasic, dtype=float)


def may_be_ours(phasic: Any) -> bool:
    """Tell whether any array may be ours: it is never negative, and this process has made such a frame."""
    values = phasic_values(phasic)
    return values.size > 0 and not np.any(values < 0) and (is_marked(phasic) or _MADE_A_FRAME.is_set())


def own_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that are ours. The others get a warning, since NeuroKit lets a script pass them.

    One that is nearly ours is kept too, so that it raises later: ignoring it would change a result.
    """
    known = {"unit", "boundaries", *(field.name for method in METHODS.values() for field in fields(method.options))}
    ours = {name: value for name, value in keywords.items() if get_close_matches(name, known, 1, _MISSPELT)}
    if ignored := [name for name in keywords if name not in ours]:
        warn(
            f"Ignored, since ospEDA has no such option: {', '.join(ignored)}. Its smallest SCR is scr_threshold, in µS."
        )
    return ours


def above_fraction(scrs: pd.DataFrame, amplitude_min: float | None) -> pd.DataFrame:
    """Return the SCRs that reach a fraction of the largest, if one is given."""
    if amplitude_min is None:
        return scrs
    fraction = check_number("amplitude_min (a fraction of the largest SCR)", amplitude_min, high=1)
    return scrs[scrs["amplitude"] >= fraction * scrs["amplitude"].max()]
