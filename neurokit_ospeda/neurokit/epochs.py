"""NeuroKit's event-related analysis, counting only the responses that an event can have caused."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..core.common import Floats
from ..core.prepare.gaps import close_brief_gaps
from .frames import PARTS
from .patch import original

MIN_LATENCY = 1.0  # s; nerve and gland take this long, so an earlier response has another cause
_MARKS = ["SCR_Onsets", "SCR_Peaks", "SCR_Amplitude", "SCR_RiseTime", "SCR_RecoveryTime"]
_FEATURES = ["EDA_SCR", "SCR_Peak_Amplitude", "SCR_Peak_Amplitude_Time", "SCR_RiseTime", "SCR_RecoveryTime"]
_FOOT = 0.1  # share of a rise, below which it has hardly begun
_SHOWS_WITHIN = 1.0  # s after its onset, by which a response has raised the signal
_SHOWS_BY = 0.01  # µS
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
    step = np.ptp(times) / max(times.size - 1, 1)
    rate = (
        times.size / max(np.ptp(times), _TOLERANCE)
    ).item()  # NeuroKit spreads the samples over an interval too many
    signal = epoch[epoch.columns.intersection(PARTS)].to_numpy(dtype=float).sum(axis=1)
    phasic = epoch["EDA_Phasic"].to_numpy(dtype=float) if "EDA_Phasic" in epoch else signal
    late = times >= MIN_LATENCY - _TOLERANCE

    unfinished = (onsets > 0.5) & late
    for peak in np.flatnonzero(peaks > 0.5).tolist():
        rise_time = rises[peak]
        onset = round(peak - rise_time * rate) if np.isfinite(rise_time) else -1
        unfinished[max(onset, 0) : max(onset + 1, 0)] = False
        # NeuroKit's pickers mark the phasic component's last trough, which may lie long before the response.
        if onset < 0 or math.isclose(amplitudes[peak], phasic[peak] - phasic[onset], rel_tol=1e-9):
            onset = _start_of_rise(signal, max(onset, 0), peak)
        if onset >= 0 and late[onset]:
            their_peaks = np.arange(times.size) - recoveries * rate
            recovered = (recoveries > 0) & (np.abs(their_peaks - peak) <= 1)
            recovery = recoveries[recovered][0] if recovered.any() else np.nan
            return [1.0, amplitudes[peak], times[peak], rises[peak], recovery]
    for onset in np.flatnonzero(unfinished):  # the epoch ends before the response does
        ends_too_soon = times[-1] - times[onset] < _SHOWS_WITHIN
        if ends_too_soon or not np.nanmax(signal[onset:]) <= signal[onset] + _SHOWS_BY:
            return [1.0, *[np.nan] * 4]
    return [0.0 if _was_seen(epoch, times, step) else np.nan, *[np.nan] * 4]


def _start_of_rise(signal: Floats, earliest: int, peak: int) -> int:
    """Return the last sample before a peak at which the signal is still near its foot; -1 if it does not rise."""
    part = signal[earliest : peak + 1]
    foot = np.fmin.reduce(part)
    near_foot = np.flatnonzero(part < foot + _FOOT * (signal[peak] - foot))
    return earliest + int(near_foot[-1]) if near_foot.size else -1


def _was_seen(epoch: pd.DataFrame, times: Floats, step: float) -> bool:
    """Tell whether the part of an epoch in which a response may start is free of gaps."""
    present = epoch["EDA_Driver"].notna().to_numpy()
    if "EDA_Quality" in epoch:  # with filled gaps; after a baseline correction, only its changes mean anything
        quality = epoch["EDA_Quality"]
        negative_tonic = "EDA_Tonic" in epoch and epoch["EDA_Tonic"].min() < 0
        corrected = epoch["EDA_Driver"].min() < 0 or negative_tonic
        present = present & (quality > (quality.max() if corrected else 1) - 0.5).to_numpy()
    return bool(close_brief_gaps(present, 1 / max(step, _TOLERANCE))[times >= MIN_LATENCY].all())
