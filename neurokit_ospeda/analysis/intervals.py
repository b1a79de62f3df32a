"""Scores per interval, and in sliding windows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..core.messages import warn
from ..core.options import check_number
from .source import TOLERANCE, Scorable, Source, check_max_limit, check_window, limit_without_responses, scorable
from .trials import without_clashes

_BATCH = 2**16  # samples that are summarised at a time, so that they stay in the processor's cache
_IN_SAMPLES = 3.0  # times the recording's length; intervals that reach further were hardly given in seconds
_OF_SAMPLES = ["valid_duration", "tonic_mean", "tonic_slope", "phasic_mean", "phasic_sd", "driver_mean"]
INTERVAL_COLUMNS = [
    "start", "stop", "valid_duration", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope",
    "phasic_mean", "phasic_sd", "phasic_area", "driver_mean", "amplitude_sum", "amplitude_max", "detection_limit",
]  # fmt: skip


def score_intervals(
    result: Source,
    intervals: ArrayLike | pd.DataFrame | None = None,
    *,
    window: float | None = None,
    step: float | None = None,
    max_limit: float | None = None,
) -> pd.DataFrame:
    """Summarise stretches of a recording, leaving out their lasting gaps and disturbances.

    Parameters
    ----------
    result : Decomposition or (signals, info)
        As in `score_trials`.
    intervals : array-like, shape (n_intervals, 2), or DataFrame, optional
        Start and stop of each, in s. By default, the whole recording. A table may have ``start`` and ``stop``, or
        ``onset`` and ``duration``. Its other columns are carried along; one that has the name of a score gets the
        prefix ``log_``.
    window : float, optional
        Cut each interval into whole windows of this length, in s.
    step : float, optional
        From the start of one window to the next, in s. By default they do not overlap.
    max_limit : float, optional
        In µS. Time in which noise or movement alone makes the detection limit higher is not valid, and no SCR that
        begins in it counts. What the person's own responses add to the limit leaves no time out.

    Returns
    -------
    DataFrame
        A row per interval or window: ``start``, ``stop``, ``valid_duration`` (s), ``n_scrs``,
        ``scrs_per_minute`` (of valid time), ``amplitude_mean``, ``tonic_mean`` (µS), ``tonic_slope``
        (µS/min), ``phasic_mean``, ``phasic_sd`` (µS), ``phasic_area`` (µS·s), ``driver_mean``,
        ``amplitude_sum``, ``amplitude_max`` and the median ``detection_limit`` (µS).
        An SCR counts where its onset lies.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> result = osp.decompose(osp.simulate(duration=120, snr=40, seed=1).eda, 4)
    >>> osp.score_intervals(result, window=60)["start"].tolist()
    [0.0, 60.0]
    """
    recording = scorable(result)
    if recording.unsettled is not None:
        recording = _only_in(recording, recording.seen & ~recording.unsettled)
    recording = _below(recording, check_max_limit(max_limit, recording))
    edges, labels = _edges_and_labels([0, recording.duration] if intervals is None else intervals)
    if edges.size and edges.max() > _IN_SAMPLES * recording.duration:
        warn(
            f"The intervals reach to {edges.max():g} s, and the recording to {recording.duration:g} s. Intervals are "
            "in seconds, not samples.",
            "late onsets",
        )
    if window is not None:
        edges, owners = _slide(edges, window, window if step is None else step, recording.rate)
        labels = labels.iloc[owners].reset_index(drop=True)
    elif step is not None:
        raise ValueError("step is the distance between sliding windows. Give their length too, with window=.")
    first, last = np.clip(np.rint(edges * recording.rate), 0, recording.seen.size).astype(np.intp).T
    scores = dict(zip(_OF_SAMPLES, _summarise_samples(recording, first, last), strict=True))
    scores |= _summarise_scrs(recording.scrs, edges, measured=np.isfinite(scores["phasic_mean"]))
    scores["phasic_area"] = scores["phasic_mean"] * scores["valid_duration"]
    scores["scrs_per_minute"] = 60 * scores["n_scrs"] / scores["valid_duration"]
    scores["detection_limit"] = _median_limits(recording, edges)
    table = pd.DataFrame({"start": edges[:, 0], "stop": edges[:, 1], **scores}, labels.index)[INTERVAL_COLUMNS]
    return pd.concat([table, without_clashes(labels, INTERVAL_COLUMNS)], axis=1) if labels.columns.size else table


def _edges_and_labels(intervals: ArrayLike | pd.DataFrame) -> tuple[Floats, pd.DataFrame]:
    """Return each interval's start and stop, and a table's other columns."""
    if not isinstance(intervals, pd.DataFrame):
        edges = _check_intervals(intervals)
        return edges, pd.DataFrame(index=pd.RangeIndex(len(edges)))
    spelt = {str(name).lower(): name for name in intervals.columns}
    for first, second in (("start", "stop"), ("onset", "duration"), ("start", "duration"), ("start", "end")):
        if first in spelt and second in spelt:
            times = intervals[[spelt[first], spelt[second]]]
            if any(kind.kind in "mM" for kind in times.dtypes):
                raise ValueError(f"{first} and {second} must be in seconds from the first sample, not dates or spans.")
            edges = times.to_numpy(dtype=float)
            edges = edges.cumsum(axis=1) if second == "duration" else edges
            return _check_intervals(edges), intervals.drop(columns=times.columns)
    if intervals.shape[1] != 2:
        raise ValueError(
            f"Intervals need start and stop, or onset and duration, in s. The table has: {list(intervals.columns)}."
        )
    return _edges_and_labels(intervals.to_numpy())


def _below(recording: Scorable, max_limit: float) -> Scorable:
    """Return the recording without the time in which noise makes the limit higher, and without its SCRs."""
    if np.isinf(max_limit):
        return recording
    seen = limit_without_responses(recording).per_sample(recording.seen, recording.rate) <= max_limit
    return _only_in(recording, seen)


def _only_in(recording: Scorable, seen: Bools) -> Scorable:
    """Return the recording with only some of its time, and only the SCRs that begin in that time."""
    kept = seen.take(np.rint(recording.scrs[:, 0] * recording.rate).astype(np.intp), mode="clip")
    return replace(recording, seen=seen, scrs=recording.scrs[kept], peaks=recording.peaks[kept])


def _median_limits(recording: Scorable, edges: Floats) -> Floats:
    """Return the median detection limit over each interval's valid time."""
    times, values = recording.limit.times, recording.limit.values
    valid = recording.seen.take(np.rint(times * recording.rate).astype(np.intp), mode="clip")
    (first, last), values = times[valid].searchsorted(edges).T, values[valid]
    medians = np.full(len(edges), np.nan)
    for width, same in _by_width(first, last):
        medians[same] = np.median(sliding_window_view(values, width)[first[same]], axis=1)
    return medians


def _by_width(first: Ints, last: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield batches of the windows that have the same number of samples, with that number. Empty ones are skipped."""
    for width, same in pd.Series(first).groupby(last - first).indices.items():
        batches = np.array_split(same, min(same.size, 1 + same.size * width // _BATCH)) if width else ()
        yield from ((width, batch) for batch in batches)


def _check_intervals(intervals: ArrayLike) -> Floats:
    edges = np.atleast_2d(np.asarray(intervals, dtype=float))
    if not edges.size:
        return np.empty((0, 2))
    check_window(edges[0], "An interval")
    in_order = np.isfinite(edges).all(axis=1) & (edges[:, 0] < edges[:, 1])
    for wrong in edges[~in_order][:1]:
        check_window(wrong, "An interval")
    return edges


def _slide(edges: Floats, window: float, step: float, rate: float) -> tuple[Floats, Ints]:
    """Return the windows, and the number of each one's interval."""
    window = check_number("window (s)", window, 2 / rate)
    step = check_number("step (s)", step, 1 / rate)
    counts = (edges[:, 1] - edges[:, 0] - window + TOLERANCE) // step + 1
    parts = [start + step * np.arange(count) for start, count in zip(edges[:, 0], counts, strict=True)]
    starts = np.concatenate([np.empty(0), *parts])
    return np.column_stack([starts, starts + window]), np.repeat(np.arange(len(parts)), [part.size for part in parts])


def _summarise_samples(recording: Scorable, first: Ints, last: Ints) -> Floats:
    """Return a row for each of `_OF_SAMPLES`. Windows of equal length are taken together."""
    scores = np.full((len(_OF_SAMPLES), first.size), np.nan)
    scores[0] = 0
    arrays = [recording.seen, *(recording.signals[name] for name in ("tonic", "phasic", "driver"))]
    for width, same in _by_width(first, last):
        windows = (sliding_window_view(values, width)[first[same]] for values in arrays)
        scores[:, same] = _summarise_windows(np.arange(width) / recording.rate / 60, *windows)
    scores[0] /= recording.rate
    return scores


def _summarise_windows(minutes: Floats, seen: Floats, tonic: Floats, phasic: Floats, driver: Floats) -> list[Floats]:
    """Summarise a window per row. One with under two samples has no scores."""
    count = seen.sum(axis=1)
    weights = seen / np.where(count > 1, count, np.nan)[:, None]

    def mean(values: Floats) -> Floats:
        return np.einsum("ij,ij->i", weights, values)

    phasic_mean, centred = mean(phasic), minutes - (weights @ minutes)[:, None]
    phasic_sd = np.sqrt(mean((phasic - phasic_mean[:, None]) ** 2))
    return [count, mean(tonic), mean(centred * tonic) / mean(centred**2), phasic_mean, phasic_sd, mean(driver)]


def _summarise_scrs(scrs: Floats, edges: Floats, measured: np.ndarray) -> dict[str, Floats]:
    bounds = scrs[:, 0].searchsorted(edges - TOLERANCE)
    count = np.where(measured, bounds[:, 1] - bounds[:, 0], np.nan)
    amplitudes = np.append(scrs[:, 1], 0)  # so that a bound may lie after the last
    total, largest = (
        np.where(count > 0, f.reduceat(amplitudes, bounds.ravel())[::2], np.nan) for f in (np.add, np.maximum)
    )
    return {
        "n_scrs": count,
        "amplitude_mean": total / count,
        "amplitude_sum": np.where(count == 0, 0, total),
        "amplitude_max": largest,
    }
