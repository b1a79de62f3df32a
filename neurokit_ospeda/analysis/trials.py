"""Scores per stimulus."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..core.arrays import Bools, Floats, distance_to_nearest, read, samples
from ..core.messages import counted, warn
from .missing import PEAK_HIDDEN, UNSETTLED, unscorable_samples, warn_if_unequal, why_missing
from .source import (
    TOLERANCE,
    Scorable,
    Source,
    check_max_limit,
    check_window,
    limit_without_responses,
    scorable,
    within,
)

Events: TypeAlias = ArrayLike | Mapping[str, Any] | pd.DataFrame

RESPONSES = ("first", "largest")
LIMIT_TOO_HIGH = "high detection limit"
_BASELINE = 1.0  # s before the stimulus
_RISE_SMOOTHING = 0.25  # s; SD of the Gaussian for `rise`, which takes about 5% off the fastest response
TRIAL_SCORES = [
    "latency", "amplitude", "magnitude", "n_scrs", "driver_integral", "impulse", "impulse_before", "tonic", "rise",
]  # fmt: skip
_INTERVAL = ["amplitude_low", "amplitude_high"]


def score_trials(
    result: Source,
    onsets: Events,
    window: ArrayLike = (1, 5),
    *,
    response: str = "first",
    conditions: ArrayLike | None = None,
    max_limit: float | None = None,
) -> pd.DataFrame:
    """Score the response to each stimulus.

    Parameters
    ----------
    result : Decomposition or (signals, info)
        The output of `decompose`, or of NeuroKit's ``eda_process`` or ``bio_process``.
    onsets : array-like, DataFrame or dict
        Stimulus times in s from the first sample. Or a table with those in ``onset``, whose index and other
        columns are carried along; one that has the name of a score gets the prefix ``log_``. Or the dict of
        ``neurokit2.events_find``, which counts in samples and brings its conditions.
    window : (float, float) or array-like, shape (n_trials, 2)
        Where an SCR's onset must lie, in s after the stimulus: for all trials, or for each.
    response : {"first", "largest"}
        Which SCR gives the latency and the amplitude if the window holds several.
    conditions : array-like, optional
        A label per stimulus.
    max_limit : float, optional
        In µS. A trial is missing, whatever it scored, if noise or movement alone makes the detection limit of its
        window higher. The recovery from an earlier response does not count.

    Returns
    -------
    DataFrame
        A row per stimulus, in µS and s. A trial that is not ``valid`` has NaN for its scores, and a ``reason``. That
        depends only on the lasting disturbances near its window, and never on its response. In a valid trial, the
        doubtful rises of at least 0.05 µS count as responses too.

        - ``onset``, and ``condition`` if given.
        - ``latency`` and ``amplitude`` of the response; NaN without one.
        - ``magnitude``: the amplitude, or 0 without a response. ``n_scrs`` counts those in the window.
        - ``driver_integral`` over the window (µS·s).
        - ``impulse`` and ``impulse_before``: the largest in the window, and in an equally long one that ends at
          the stimulus.
        - ``tonic``: its mean in the second before the stimulus.
        - ``rise``: the largest rise of the smoothed signal within the window, with no threshold.
        - ``amplitude_low`` and ``amplitude_high``, with ``scoring="model"``: the amplitude's interval.
        - ``peak_minus_baseline``: the largest level in the window, less the mean of the second before the stimulus.
        - ``detection_limit``: a typical response this large would have been found. It is the median from the window's
          start to its first response, or else to its end.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> result = osp.decompose(osp.simulate(duration=120, snr=40, seed=1).eda, 4)
    >>> trials = osp.score_trials(result, [20, 60, 200], conditions=["shock", "tone", "shock"])
    >>> trials["reason"].tolist()
    ['', '', 'outside the recording']
    """
    check_response(response)
    recording = scorable(result)
    highest = check_max_limit(max_limit, recording)
    table = _stimuli(onsets, conditions, recording)
    windows = _windows(window, len(table))
    unscorable = unscorable_samples(recording)
    recording = with_doubtful_rises(recording)
    trials = list(zip(table["onset"], windows, strict=True))
    too_noisy = _too_noisy(recording, trials, highest)
    rows = [
        _score_trial(recording, unscorable, *trial, response, noisy)
        for trial, noisy in zip(trials, too_noisy, strict=True)
    ]
    names = TRIAL_SCORES + (_INTERVAL if recording.has_interval else [])
    scores = pd.DataFrame(rows, table.index, names, dtype=float)
    scores.insert(0, "valid", scores["n_scrs"].notna())
    scores["reason"] = pd.Series([row["reason"] for row in rows], table.index, dtype=object)
    for name in ("peak_minus_baseline", "detection_limit"):
        scores[name] = np.array([row.get(name, np.nan) for row in rows])
    _warn_of_shared(table["onset"] + scores["latency"])
    _warn_of_unmeasured(recording, table["onset"] + scores["latency"], rows)
    if "condition" in table:
        warn_if_unequal(scores["valid"], table["condition"])
    leading = [name for name in ("onset", "condition") if name in table]
    carried = without_clashes(table.drop(columns=leading), [*leading, *scores])
    limits = scores.pop("detection_limit")  # last, so that the log's columns keep their places
    return pd.concat([table[leading], scores, carried, limits], axis=1)


def check_response(response: str) -> None:
    """Refuse an unknown choice among a window's SCRs."""
    if response not in RESPONSES:
        raise ValueError(f"response must be 'first' or 'largest', got {response!r}.")


def without_clashes(table: pd.DataFrame, taken: Iterable[str]) -> pd.DataFrame:
    """Return a user's table with ``log_`` before each column whose name is `taken`, or repeats."""
    used, names = set(taken), []
    for name in table.columns:
        own = name
        while name in used or (name != own and name in table.columns):
            name = f"log_{name}"
        used.add(name)
        names.append(name)
    return table.set_axis(names, axis=1)


def _windows(window: ArrayLike, count: int) -> list[tuple[float, float]]:
    """Return the window of each trial."""
    edges = np.asarray(window, dtype=float)
    if edges.ndim != 2:
        return [check_window(window)] * count
    if edges.shape != (count, 2):
        raise ValueError(f"window must be (start, stop), or one such for each of {count} trials; got {edges.shape}.")
    return [check_window(row, f"The window of trial {number}") for number, row in enumerate(edges.tolist(), 1)]


def _warn_of_shared(response_onsets: pd.Series) -> None:
    counts = response_onsets.dropna().round(4).value_counts()
    if len(shared := counts[counts > 1]):
        warn(
            f"{len(shared)} of the SCRs lie in the windows of several stimuli, and count as {shared.sum()} responses. "
            "Check for repeated markers, or shorten the window.",
            "shared responses",
        )


def _warn_of_unmeasured(recording: Scorable, response_onsets: pd.Series, rows: list[dict[str, Any]]) -> None:
    """Warn of scored responses whose peak was not seen, and of rises that an earlier version did not measure."""
    onsets = response_onsets.dropna().to_numpy()
    cut = onsets[distance_to_nearest(onsets, recording.cut_short) < 1 / recording.rate]
    if cut.size:
        warn(
            f"The amplitude is too small in {counted(cut.size, 'trial')} whose response was still rising at a gap or "
            f"at the end, as at {cut[0]:.0f} s. Look at such trials before you use them.",
            "responses cut short",
        )
    if unmeasured := sum(row.get("is_unmeasured", False) for row in rows):
        warn(
            f"This result is from before version 0.6, and leaves {counted(unmeasured, 'trial')} missing because of a "
            "doubtful rise, which biases the mean. Decompose the signal again."
        )


def with_doubtful_rises(recording: Scorable) -> Scorable:
    """Return the recording with its measured doubtful rises among the SCRs, as trials count them.

    Leaving them out would turn the responses near a disturbance into zeros.
    """
    is_measured = np.isfinite(recording.doubtful[:, 1])
    unknown = np.full(np.count_nonzero(is_measured), np.nan)
    scrs = np.vstack([recording.scrs, np.column_stack([recording.doubtful[is_measured], unknown, unknown])])
    order = scrs[:, 0].argsort(kind="stable")
    peaks = np.append(recording.peaks, unknown)
    return replace(recording, scrs=scrs[order], peaks=peaks[order], doubtful=recording.doubtful[~is_measured])


def _too_noisy(recording: Scorable, trials: list[tuple[float, tuple[float, float]]], max_limit: float) -> list[bool]:
    """Tell in which windows noise takes the limit above `max_limit`. No response has a say in that."""
    if np.isinf(max_limit):
        return [False] * len(trials)
    limit = limit_without_responses(recording)
    return [limit.median(onset + start, onset + stop) > max_limit for onset, (start, stop) in trials]


def _score_trial(
    recording: Scorable, unscorable: Bools, onset: float, window: tuple[float, float], response: str, noisy: bool
) -> dict[str, Any]:
    """Return one trial's scores. Those of a baseline are NaN if it meets a gap that was not repaired."""
    start, stop = window
    scores = score_window(recording, unscorable, onset, onset + start, onset + stop, response)
    if noisy and not scores["reason"]:
        scores = {"reason": LIMIT_TOO_HIGH, "detection_limit": scores["detection_limit"]}
    scores["impulse_before"] = _largest_impulse(recording, onset - (stop - start), onset)
    if (baseline := recording.span(onset - _BASELINE, onset)) is not None:
        scores["tonic"] = recording.signals["tonic"][baseline].mean()
        scores["peak_minus_baseline"] = scores.get("peak_level", np.nan) - recording.signals["eda"][baseline].mean()
    return scores


def score_window(
    recording: Scorable, unscorable: Bools, onset: float, start: float, stop: float, response: str
) -> dict[str, Any]:
    """Return the scores of one response window in s, or the reason why it has none.

    The `recording` comes from `with_doubtful_rises`, and `unscorable` from `unscorable_samples`.
    """
    if reason := why_missing(recording, unscorable, start, stop):
        if reason in (UNSETTLED, PEAK_HIDDEN):  # the window itself was recorded
            return {"reason": reason, "detection_limit": recording.limit.median(start, stop)}
        return {"reason": reason}
    if len(within(recording.doubtful, start, stop)):
        return {"reason": UNSETTLED, "is_unmeasured": True}
    part = recording.samples_of(start, stop)
    scrs = within(recording.scrs, start, stop)
    limit = recording.trial_limit.median(start, scrs[0, 0] if len(scrs) else stop)
    scores = {
        "reason": "",
        "detection_limit": limit,
        "n_scrs": len(scrs),
        "magnitude": 0.0,
        "driver_integral": recording.signals["driver"][part].sum() / recording.rate,
        "impulse": _largest_impulse(recording, start, stop),
        "rise": _largest_rise(recording, part),
        "peak_level": recording.signals["eda"][part.start : part.stop + 1].max(),
    }
    if len(scrs):
        time, amplitude, low, high = scrs[0 if response == "first" else scrs[:, 1].argmax()]
        scores |= {"latency": time - onset, "amplitude": amplitude, "magnitude": amplitude}
        scores |= {"amplitude_low": low, "amplitude_high": high}
    return scores


def _largest_impulse(recording: Scorable, start: float, stop: float) -> float:
    if recording.impulses is None or recording.span(start, stop) is None:
        return np.nan
    return float(within(recording.impulses, start, stop - 2 * TOLERANCE)[:, 1].max(initial=0))


def _largest_rise(recording: Scorable, part: slice) -> float:
    stretch, margin = recording.stretch_of(part.start), samples(4 * _RISE_SMOOTHING, recording.rate)
    first, last = max(stretch.start, part.start - margin), min(stretch.stop, part.stop + 1 + margin)
    smooth = gaussian_filter1d(recording.signals["eda"][first:last], _RISE_SMOOTHING * recording.rate, mode="nearest")
    inside = smooth[part.start - first : part.stop + 1 - first]
    return float(np.max(inside - np.minimum.accumulate(inside)))


def cut_trials(
    result: Source, onsets: Events, times: Floats, conditions: ArrayLike | None = None, component: str = "phasic"
) -> dict[Any, pd.DataFrame]:
    """Return each condition's trials, a row each, at `times` in s from the stimulus. Broken trials are left out."""
    recording = scorable(result)
    table = _stimuli(onsets, conditions, recording)
    spans = (recording.span(onset + times[0], onset + times[-1]) for onset in table["onset"])
    table = table.loc[[span is not None for span in spans]]
    groups = table["onset"].groupby(table.get("condition", np.full(len(table), "All")), sort=False)
    places = {label: (group.to_numpy()[:, None] + times).clip(0) * recording.rate for label, group in groups}
    return {label: pd.DataFrame(read(recording.signals[component], at)) for label, at in places.items()}


def _stimuli(onsets: Events, conditions: ArrayLike | None, recording: Scorable) -> pd.DataFrame:
    log = onsets if isinstance(onsets, pd.DataFrame) else None
    if log is not None:
        if list(log.columns).count("onset") != 1:
            raise ValueError(f"A table of trials needs one column 'onset', in s. It has: {list(log.columns)}.")
        times = log["onset"].to_numpy(dtype=float, na_value=np.nan)
    elif isinstance(onsets, Mapping):
        if "onset" not in onsets:
            raise ValueError("An events dict needs the key 'onset', as neurokit2.events_find returns it.")
        times = np.asarray(onsets["onset"], dtype=float) / recording.rate
        conditions = onsets.get("condition") if conditions is None else conditions
    else:
        times = np.atleast_1d(np.asarray(onsets, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"onsets must be one time per stimulus, in seconds, got shape {times.shape}.")
    duration = recording.duration
    if times.size > duration and np.unique(times).size < times.size / 2:  # more than one a second, and mostly alike
        raise ValueError(
            f"The {times.size} onsets look like a marker channel. Give the times of its pulses in seconds, or the "
            "dict from neurokit2.events_find."
        )
    if (late := int(np.sum(times > duration))) > max(1, times.size / 2):
        warn(
            f"{late} of {times.size} onsets lie after the end at {duration:g} s. Onsets are in seconds, not samples.",
            "late onsets",
        )
    table = pd.DataFrame({"onset": times}) if log is None else log.assign(onset=times)
    if conditions is not None:
        labels = np.atleast_1d(np.asarray(conditions))
        if labels.shape != times.shape:
            raise ValueError(f"There are {labels.size} conditions for {times.size} onsets. Pass one for each.")
        table = without_clashes(table, ["condition"]).assign(condition=labels)
    return table
