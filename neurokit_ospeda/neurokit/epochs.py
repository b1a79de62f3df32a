"""NeuroKit's event-related analysis, counting only the responses that an event can have caused."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.missing import unscorable_samples
from ..analysis.source import marks_of, of_frame
from ..analysis.trials import score_window, with_doubtful_rises
from ..core.arrays import Floats
from .frames import PARTS
from .patch import original

MIN_LATENCY = 1.0  # s; nerve and gland take this long, so an earlier response has another cause
_MEASURES = ["SCR_Amplitude", "SCR_RiseTime", "SCR_RecoveryTime"]
_NEEDED = {"EDA_Driver", "EDA_Phasic", "SCR_Onsets", "SCR_Peaks", *_MEASURES}
_FEATURES = ["EDA_SCR", "SCR_Peak_Amplitude", "SCR_Peak_Amplitude_Time", "SCR_RiseTime", "SCR_RecoveryTime"]
_FOOT = 0.1  # share of a rise, below which it has hardly begun
_SHOWS_WITHIN = 1.0  # s after its onset, by which a response has raised the signal
_SHOWS_BY = 0.01  # µS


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
    return isinstance(epoch, pd.DataFrame) and _NEEDED.issubset(epoch.columns)


def _first_response(epoch: pd.DataFrame) -> list[float]:
    """Return the `_FEATURES` of one epoch, by the rule of `score_trials` for a window that lasts to its end."""
    times, unmeasured = epoch.index.to_numpy(dtype=float), [np.nan] * 4
    if times.size < 2 or times[-1] <= MIN_LATENCY:
        return [0.0, *unmeasured]
    rate = times.size / np.ptp(times).item()  # NeuroKit spreads the samples over an interval too many
    responses = _responses(epoch, rate)
    scrs = np.column_stack([responses[:, :2], np.full((len(responses), 2), np.nan), responses[:, 2]])
    recording = with_doubtful_rises(replace(of_frame(epoch, rate, scrs), goes_on=True))
    start = max(MIN_LATENCY - times[0], 0)
    scores = score_window(recording, unscorable_samples(recording), 0, start, recording.duration, "first")
    if scores["reason"]:
        return [np.nan, *unmeasured]
    if not scores["n_scrs"]:
        return [0.0, *unmeasured]
    for onset, amplitude, peak, rise_time, recovery_time in responses.tolist():
        if onset == scores["latency"] and np.isfinite(amplitude):
            return [1.0, amplitude, times[round(peak * rate)], rise_time, recovery_time]
    return [1.0, scores["amplitude"], *unmeasured[1:]]  # it is a doubtful rise, or the epoch ends in its rise


def _responses(epoch: pd.DataFrame, rate: float) -> Floats:
    """Return rows of onset, amplitude, peak, rise time and recovery time; in s from the epoch's start, and in order."""
    # A baseline correction shifts the marks too.
    amplitudes, rises, recoveries = (epoch[_MEASURES] - epoch[_MEASURES].min()).to_numpy(dtype=float).T
    signal = epoch[epoch.columns.intersection(PARTS)].to_numpy(dtype=float).sum(axis=1)
    phasic = epoch["EDA_Phasic"].to_numpy(dtype=float)
    their_peaks = np.arange(signal.size) - recoveries * rate
    rows, unfinished = [], set(marks_of(epoch, "SCR_Onsets").tolist())
    for peak in marks_of(epoch, "SCR_Peaks").tolist():
        onset = round(peak - rises[peak] * rate) if np.isfinite(rises[peak]) else -1
        unfinished -= {onset - 1, onset, onset + 1}
        # NeuroKit's pickers mark the phasic component's last trough, which may lie long before the response.
        if onset < 0 or math.isclose(amplitudes[peak], phasic[peak] - phasic[onset], rel_tol=1e-9):
            onset = _start_of_rise(signal, onset, peak, rate)
        recovered = recoveries[(recoveries > 0) & (np.abs(their_peaks - peak) <= 1)]
        if onset >= 0:
            rows.append([onset / rate, amplitudes[peak], peak / rate, rises[peak], np.append(recovered, np.nan)[0]])
    for onset in unfinished:  # the epoch ends before the response does
        ends_too_soon = signal.size - onset < _SHOWS_WITHIN * rate
        is_no_trough = phasic[onset] > phasic[max(onset - 1, 0) : onset + 2].min()  # so no picker of NeuroKit's set it
        if ends_too_soon or is_no_trough or not np.fmax.reduce(signal[onset:]) <= signal[onset] + _SHOWS_BY:
            rows.append([onset / rate, np.nan, signal.size / rate, np.nan, np.nan])
    return np.reshape(sorted(rows, key=lambda row: row[0]), (-1, 5))


def _start_of_rise(signal: Floats, trough: int, peak: int, rate: float) -> int:
    """Return the last sample before a peak at which the signal is still near its foot.

    It is -1 if the signal does not rise, or if the `trough` lies before the epoch, which begins in the rise.
    """
    part = signal[max(trough, 0) : peak + 1]
    foot = np.fmin.reduce(part)
    near_foot = np.flatnonzero(part < foot + _FOOT * (signal[peak] - foot))
    if not near_foot.size or (trough < 0 and near_foot[-1] < _SHOWS_WITHIN * rate):
        return -1
    return max(trough, 0) + int(near_foot[-1])
