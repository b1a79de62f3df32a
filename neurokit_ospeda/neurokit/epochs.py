"""NeuroKit's event-related analysis, counting only the responses that an event can have caused.

NeuroKit scores the first peak of an epoch, even if that response began before the event. For epochs that were cut from
our frames, we recover the SCRs from the marker columns and apply the rule of `score_trials` instead.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.missing import unscorable_samples
from ..analysis.responses import Responses
from ..analysis.source import marks_of, scorable_from_frame
from ..analysis.trials import score_window, with_doubtful_rises
from ..core.arrays import Floats
from ..core.messages import warn
from .frames import PARTS
from .originals import original

# A response that begins less than this many seconds after the event has another cause, because the nerve and the
# sweat gland take this long. It is the conventional start of a response window.
MIN_LATENCY = 1.0

# A response that begins more than this many seconds after the event probably has another cause, such as the next
# stimulus. It is the end of the widest response window in common use.
_MAX_USUAL_LATENCY = 5.0
# We warn if at least this share of the epochs is scored by such a late response. It was chosen to catch a shock that
# follows half of the cues, and to pass over a few spontaneous responses.
_MIN_LATE_SHARE = 1 / 3
# We warn only of this many epochs or more.
_MIN_LATE_EPOCHS = 3

# A rise is taken to begin at the last sample below this share of its height. The value was chosen.
_ONSET_SHARE = 0.1

# A response is expected to have raised the signal within this many seconds of its onset. The value was chosen.
_TIME_TO_VISIBLE_RISE = 1.0

# The signal counts as raised if it has increased by more than this many µS. The value was chosen.
_MIN_VISIBLE_RISE = 0.01

_MEASURE_COLUMNS = ["SCR_Amplitude", "SCR_RiseTime", "SCR_RecoveryTime"]
_REQUIRED_COLUMNS = {"EDA_Driver", "EDA_Phasic", "SCR_Onsets", "SCR_Peaks", *_MEASURE_COLUMNS}
# The columns of NeuroKit's table that we replace, in the order of the fields of `_Features`.
_FEATURE_COLUMNS = ["EDA_SCR", "SCR_Peak_Amplitude", "SCR_Peak_Amplitude_Time", "SCR_RiseTime", "SCR_RecoveryTime"]


class _Features(NamedTuple):
    """NeuroKit's SCR features of one epoch."""

    has_scr: float  # 1 or 0; NaN if the trial is missing
    amplitude: float = np.nan  # µS
    peak_time: float = np.nan  # s from the event
    rise_time: float = np.nan  # s
    recovery_time: float = np.nan  # s
    latency: float = np.nan  # s from the event; not a column of the table


class _MarkedScr(NamedTuple):
    """One SCR as an epoch's columns give it, with the rise time and the recovery time that NeuroKit reports."""

    onset: float  # s from the epoch's first sample
    peak: float  # s from the epoch's first sample
    amplitude: float = np.nan  # µS; NaN if the epoch ends before the peak
    rise_time: float = np.nan  # s
    recovery_time: float = np.nan  # s


def eda_eventrelated(epochs: Any, silent: bool = False) -> pd.DataFrame:
    """Analyse epochs as NeuroKit does; in those cut from our frames, score the first SCR after `MIN_LATENCY`."""
    # Split the long table of `epochs_to_df` into its epochs.
    if _is_from_our_frame(epochs) and {"Time", "Label"} <= set(epochs.columns):
        epochs = {label: rows.set_index("Time") for label, rows in epochs.groupby("Label", sort=False)}
    if not isinstance(epochs, dict):
        return original("eda_eventrelated")(epochs, silent)

    # NeuroKit computes all other features. With the peaks hidden, it does not try to score our SCRs.
    ours = {label: epoch for label, epoch in epochs.items() if _is_from_our_frame(epoch)}
    without_peaks = {label: epoch.assign(SCR_Peaks=0) for label, epoch in ours.items()}
    table = original("eda_eventrelated")(epochs | without_peaks, silent)
    if ours:
        table = table.astype(dict.fromkeys(_FEATURE_COLUMNS, float))
        features = [_score_epoch(epoch) for epoch in ours.values()]
        table.loc[list(ours), _FEATURE_COLUMNS] = [list(each[: len(_FEATURE_COLUMNS)]) for each in features]
        _warn_of_late_responses(features)
        if table["EDA_SCR"].notna().all():
            table = table.astype({"EDA_SCR": int})  # as in NeuroKit
    return table


def _warn_of_late_responses(features: list[_Features]) -> None:
    """Warn if many epochs are scored by a response that began too late to be caused by their event."""
    n_late = sum(each.latency > _MAX_USUAL_LATENCY for each in features)
    if n_late >= max(_MIN_LATE_EPOCHS, _MIN_LATE_SHARE * len(features)):
        warn(
            f"In {n_late} of {len(features)} epochs, the scored response begins more than {_MAX_USUAL_LATENCY:g} s "
            "after the event, so it may belong to a later stimulus or be spontaneous. End the epochs before the next "
            "stimulus, or use neurokit_ospeda.score_trials, which has a response window."
        )


def _is_from_our_frame(epoch: Any) -> bool:
    """Return whether this is a frame with our driver and the SCR columns."""
    return isinstance(epoch, pd.DataFrame) and _REQUIRED_COLUMNS.issubset(epoch.columns)


def _score_epoch(epoch: pd.DataFrame) -> _Features:
    """Score one epoch by the rule of `score_trials`, with a response window from `MIN_LATENCY` to its end."""
    times = epoch.index.to_numpy(dtype=float)
    if times.size < 2 or times[-1] <= MIN_LATENCY:
        return _Features(has_scr=0.0)
    # NeuroKit's index includes both ends of the epoch, so its n samples span n sampling intervals and not n - 1.
    rate = times.size / np.ptp(times).item()

    marked = _read_scrs(epoch, rate)
    scrs = Responses.create(
        onset=[scr.onset for scr in marked],
        amplitude=[scr.amplitude for scr in marked],
        peak=[scr.peak for scr in marked],
    )
    recording = replace(scorable_from_frame(epoch, rate, scrs), is_epoch=True)
    recording = with_doubtful_rises(recording)

    # With the stimulus placed at 0, the latency is the response's onset in s from the epoch's first sample.
    start = max(MIN_LATENCY - times[0], 0)
    scores = score_window(recording, unscorable_samples(recording), 0, start, recording.duration, "first")
    if scores.reason:
        return _Features(has_scr=np.nan)
    if scores.n_scrs == 0:
        return _Features(has_scr=0.0)
    latency = times[0] + scores.latency
    for scr in marked:
        if scr.onset == scores.latency and np.isfinite(scr.amplitude):
            peak_time = times[round(scr.peak * rate)]
            return _Features(1.0, scr.amplitude, peak_time, scr.rise_time, scr.recovery_time, latency)
    # The response is a doubtful rise, or the epoch ends before its peak.
    return _Features(has_scr=1.0, amplitude=scores.amplitude, latency=latency)


def _read_scrs(epoch: pd.DataFrame, rate: float) -> list[_MarkedScr]:
    """Recover the SCRs that begin within an epoch from its marker columns, in order of onset.

    The columns mark onsets, peaks and recoveries separately, and the epoch may cut off any of them. The rise time
    links a peak to its onset, and the recovery time links a recovery to its peak.
    """
    # Subtracting each column's minimum undoes a baseline correction.
    measures = epoch[_MEASURE_COLUMNS] - epoch[_MEASURE_COLUMNS].min()
    amplitudes, rise_times, recovery_times = measures.to_numpy(dtype=float).T
    signal = epoch[epoch.columns.intersection(PARTS)].to_numpy(dtype=float).sum(axis=1)
    phasic = epoch["EDA_Phasic"].to_numpy(dtype=float)
    peak_of_recovery = np.arange(signal.size) - recovery_times * rate

    # First the responses whose peak lies in the epoch.
    scrs = []
    onsets_without_peak = set(marks_of(epoch, "SCR_Onsets").tolist())
    for peak in marks_of(epoch, "SCR_Peaks").tolist():
        onset = round(peak - rise_times[peak] * rate) if np.isfinite(rise_times[peak]) else -1
        onsets_without_peak -= {onset - 1, onset, onset + 1}  # allow one sample for rounding

        # NeuroKit's peak finders mark the last trough of the phasic component, which may lie long before the response.
        # Their amplitude is the phasic rise from that trough, by which we recognise them.
        if onset < 0 or math.isclose(amplitudes[peak], phasic[peak] - phasic[onset], rel_tol=1e-9):
            onset = _start_of_rise(signal, onset, peak, rate)
        if onset < 0:
            continue
        own_recoveries = recovery_times[(recovery_times > 0) & (np.abs(peak_of_recovery - peak) <= 1)]
        recovery_time = own_recoveries[0] if own_recoveries.size else np.nan
        scrs.append(_MarkedScr(onset / rate, peak / rate, amplitudes[peak], rise_times[peak], recovery_time))

    # Then those that peak after the epoch's end. Such an onset is skipped only if it looks like a trough marked by
    # NeuroKit, and the signal does not rise afterwards although there was time for it.
    for onset in onsets_without_peak:
        ends_too_soon = signal.size - onset < _TIME_TO_VISIBLE_RISE * rate
        is_not_a_trough = phasic[onset] > phasic[max(onset - 1, 0) : onset + 2].min()
        stays_flat = np.fmax.reduce(signal[onset:]) <= signal[onset] + _MIN_VISIBLE_RISE
        if ends_too_soon or is_not_a_trough or not stays_flat:
            scrs.append(_MarkedScr(onset=onset / rate, peak=signal.size / rate))
    return sorted(scrs, key=lambda scr: scr.onset)


def _start_of_rise(signal: Floats, trough: int, peak: int, rate: float) -> int:
    """Return the last sample between a trough and a peak at which the signal is still near its minimum.

    A negative `trough` lies before the epoch. The result is -1 if the signal does not rise, or if the rise seems to
    have begun before the epoch.
    """
    first = max(trough, 0)
    before_peak = signal[first : peak + 1]
    minimum = np.fmin.reduce(before_peak)
    near_minimum = np.flatnonzero(before_peak < minimum + _ONSET_SHARE * (signal[peak] - minimum))
    if not near_minimum.size:
        return -1
    if trough < 0 and near_minimum[-1] < _TIME_TO_VISIBLE_RISE * rate:
        return -1
    return first + int(near_minimum[-1])
