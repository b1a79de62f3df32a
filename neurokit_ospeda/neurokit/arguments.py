"""NeuroKit's conventions for the arguments that its functions share."""

from typing import Any

import pandas as pd

from ..core.common import warn
from ..core.options import check_number
from ..core.pipeline import METHODS
from ..core.prepare.inputs import check_rate

_HOST_RATE = 1000  # Hz; what NeuroKit assumes when no rate is given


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


def above_fraction(scrs: pd.DataFrame, amplitude_min: float | None) -> pd.DataFrame:
    """Return the SCRs that reach a fraction of the largest, if one is given."""
    if amplitude_min is None:
        return scrs
    fraction = check_number("amplitude_min (a fraction of the largest SCR)", amplitude_min, high=1)
    return scrs[scrs["amplitude"] >= fraction * scrs["amplitude"].max()]
