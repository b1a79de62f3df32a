"""NeuroKit's event-related analysis, counting only the responses that an event can have caused."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.common import Floats
from ..core.prepare.gaps import close_brief_gaps
from .patch import original

MIN_LATENCY = 1.0  # s; nerve and gland take this long, so an earlier response has another cause
_MARKS = ["SCR_Onsets", "SCR_Peaks", "SCR_Amplitude", "SCR_RiseTime", "SCR_RecoveryTime"]
_FEATURES = ["EDA_SCR", "SCR_Peak_Amplitude", "SCR_Peak_Amplitude_Time", "SCR_RiseTime", "SCR_RecoveryTime"]
_TOLERANCE = 1e-6  # s


def eda_eventrelated(epochs: Any, silent: bool = False) -> pd.DataFrame:
    """Analyse epochs as NeuroKit does; in those cut from our frames, score the first SCR after `MIN_LATENCY`."""
    if isinstance(epochs, pd.DataFrame) and _is_ours(epochs) and {"Time", "Label"} <= set(epochs.columns):
        epochs = {label: rows.set_index("Time") for label, rows in epochs.groupby("Label", sort=False)}
    if not isinstance(epochs, dict):
        return original("eda_eventrelated")(epochs, silent)
    ours = {label: epoch for label, epoch in epochs.items() if _is_ours(epoch)}
    unmarked = {label: epoch.assign(SCR_Peaks=0) for label, epoch in ours.items()}
    table = original("eda_eventrelated")(epochs | unmarked, silent)
    if ours:
        table = table.astype(dict.fromkeys(_FEATURES, float))
        table.loc[list(ours), _FEATURES] = [_first_response(epoch) for epoch in ours.values()]
        if table["EDA_SCR"].notna().all():
            table = table.astype({"EDA_SCR": int})
    return table


def _is_ours(epoch: Any) -> bool:
    return isinstance(epoch, pd.DataFrame) and {"EDA_Driver", *_MARKS} <= set(epoch.columns)


def _first_response(epoch: pd.DataFrame) -> list[float]:
    """Return the `_FEATURES` of one epoch."""
    times = epoch.index.to_numpy(dtype=float)
    # A baseline correction shifts the marks too.
    onsets, peaks, amplitudes, rises, recoveries = (epoch[_MARKS] - epoch[_MARKS].min()).to_numpy(dtype=float).T
    stretch = times.size / max(times.size - 1, 1)  # NeuroKit spreads the samples over one interval too many
    step = np.ptp(times) / max(times.size - 1, 1)
    started = times[(onsets > 0.5) & (times >= MIN_LATENCY - _TOLERANCE)]
    if not started.size:
        return [0.0 if _was_seen(epoch, times, step) else np.nan, *[np.nan] * 4]
    peak = np.flatnonzero((peaks > 0.5) & (np.abs(times - stretch * rises - started[0]) <= step))
    if not peak.size:  # the epoch ends before the response does
        return [1.0, *[np.nan] * 4]
    at = peak[0]
    recovered = recoveries[(recoveries > 0) & (np.abs(times - stretch * recoveries - times[at]) <= step)]
    return [1.0, amplitudes[at], times[at], rises[at], recovered[0] if recovered.size else np.nan]


def _was_seen(epoch: pd.DataFrame, times: Floats, step: float) -> bool:
    """Tell whether the part of an epoch in which a response may start is free of gaps."""
    present = epoch["EDA_Driver"].notna().to_numpy()
    if "EDA_Quality" in epoch:  # with filled gaps; after a baseline correction, only its changes mean anything
        quality = epoch["EDA_Quality"]
        corrected = epoch["EDA_Driver"].min() < 0 or ("EDA_Tonic" in epoch and epoch["EDA_Tonic"].min() < 0)
        present = present & (quality > (quality.max() if corrected else 1) - 0.5).to_numpy()
    return bool(close_brief_gaps(present, 1 / max(step, _TOLERANCE))[times >= MIN_LATENCY].all())
