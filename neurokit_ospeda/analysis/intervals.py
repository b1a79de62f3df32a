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
from .responses import EDGE_TOLERANCE, Responses
from .source import Scorable, Source, check_max_limit, check_window, limit_without_responses, scorable
from .trials import without_clashes

INTERVAL_COLUMNS = [
    "start", "stop", "valid_duration", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope",
    "phasic_mean", "phasic_sd", "phasic_area", "driver_mean", "amplitude_sum", "amplitude_max", "detection_limit",
]  # fmt: skip
_SIGNAL_COLUMNS = ["tonic_mean", "tonic_slope", "phasic_mean", "phasic_sd", "driver_mean"]

# The pairs of columns that may give the times in a table of intervals, in order of preference.
_TIME_COLUMNS = (("start", "stop"), ("onset", "duration"), ("start", "duration"), ("start", "end"))

# Windows are summarised in batches of about this many samples. The value was chosen so that a batch stays in the
# processor's cache, and it does not affect the results.
_BATCH_SAMPLES = 2**16

# Intervals that reach beyond this multiple of the recording's duration were probably given in samples, and cause a
# warning. The value was chosen.
_SUSPICIOUS_LENGTH_RATIO = 3.0


def score_intervals(
    result: Source,
    intervals: ArrayLike | pd.DataFrame | None = None,
    *,
    window: float | None = None,
    step: float | None = None,
    max_limit: float | None = None,
) -> pd.DataFrame:
    """Summarise intervals of a recording, leaving out their lasting gaps and disturbances.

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
        begins in it counts. What the participant's own responses add to the limit leaves no time out.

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
    # Leave out the time after sudden falls, and the time that is too noisy.
    recording = scorable(result)
    if recording.unsettled is not None:
        recording = _restrict_to(recording, recording.usable & ~recording.unsettled)
    recording = _restrict_to_limit(recording, check_max_limit(max_limit, recording))

    # Find the start and the stop of each row of the table.
    edges, labels = _edges_and_labels([0, recording.duration] if intervals is None else intervals)
    if edges.size and edges.max() > _SUSPICIOUS_LENGTH_RATIO * recording.duration:
        warn(
            f"The intervals reach to {edges.max():g} s, and the recording to {recording.duration:g} s. Intervals are "
            "in seconds, not samples.",
            "late onsets",
        )
    if window is not None:
        edges, interval_numbers = _sliding_windows(edges, window, window if step is None else step, recording.rate)
        labels = labels.iloc[interval_numbers].reset_index(drop=True)
    elif step is not None:
        raise ValueError("step is the distance between sliding windows. Give their length too, with window=.")

    scores = _summarise_signals(recording, edges)
    scores |= _summarise_scrs(recording.scrs, edges, has_signal=np.isfinite(scores["phasic_mean"]))
    scores["phasic_area"] = scores["phasic_mean"] * scores["valid_duration"]
    scores["scrs_per_minute"] = 60 * scores["n_scrs"] / scores["valid_duration"]
    scores["detection_limit"] = _median_limits(recording, edges)

    starts, stops = edges.T
    table = pd.DataFrame({"start": starts, "stop": stops, **scores}, labels.index)[INTERVAL_COLUMNS]
    if labels.columns.size:
        return pd.concat([table, without_clashes(labels, INTERVAL_COLUMNS)], axis=1)
    return table


def _restrict_to_limit(recording: Scorable, max_limit: float) -> Scorable:
    """Return the recording without the time in which noise takes the detection limit above `max_limit` µS."""
    if np.isinf(max_limit):
        return recording
    noise_limit = limit_without_responses(recording).per_sample(recording.usable, recording.rate)
    return _restrict_to(recording, noise_limit <= max_limit)


def _restrict_to(recording: Scorable, usable: Bools) -> Scorable:
    """Return the recording with only the `usable` samples, and only the SCRs that begin in them."""
    onset_samples = np.rint(recording.scrs.onset * recording.rate).astype(np.intp)
    is_kept = usable.take(onset_samples, mode="clip")
    return replace(recording, usable=usable, scrs=recording.scrs.select(is_kept))


def _edges_and_labels(intervals: ArrayLike | pd.DataFrame) -> tuple[Floats, pd.DataFrame]:
    """Return the start and stop of each interval in s, shape (n_intervals, 2), and a table's other columns."""
    if not isinstance(intervals, pd.DataFrame):
        edges = _check_intervals(intervals)
        return edges, pd.DataFrame(index=pd.RangeIndex(len(edges)))

    by_lower_case = {str(name).lower(): name for name in intervals.columns}
    for first, second in _TIME_COLUMNS:
        if first in by_lower_case and second in by_lower_case:
            times = intervals[[by_lower_case[first], by_lower_case[second]]]
            if any(dtype.kind in "mM" for dtype in times.dtypes):  # timedelta or datetime
                raise ValueError(f"{first} and {second} must be in seconds from the first sample, not dates or spans.")
            edges = times.to_numpy(dtype=float)
            if second == "duration":
                edges = edges.cumsum(axis=1)  # stop = start + duration
            return _check_intervals(edges), intervals.drop(columns=times.columns)

    # Two columns with other names are taken as start and stop.
    if intervals.shape[1] != 2:
        raise ValueError(
            f"Intervals need start and stop, or onset and duration, in s. The table has: {list(intervals.columns)}."
        )
    return _edges_and_labels(intervals.to_numpy())


def _check_intervals(intervals: ArrayLike) -> Floats:
    """Return the intervals with shape (n_intervals, 2), or raise a ValueError for the first invalid one."""
    edges = np.atleast_2d(np.asarray(intervals, dtype=float))
    if not edges.size:
        return np.empty((0, 2))
    check_window(edges[0], "An interval")  # this also checks the shape of all
    starts, stops = edges.T
    is_valid = np.isfinite(edges).all(axis=1) & (starts < stops)
    if not is_valid.all():
        check_window(edges[~is_valid][0], "An interval")
    return edges


def _sliding_windows(edges: Floats, window: float, step: float, rate: float) -> tuple[Floats, Ints]:
    """Cut intervals into whole windows. Return their start and stop in s, and the number of each one's interval."""
    window = check_number("window (s)", window, 2 / rate)
    step = check_number("step (s)", step, 1 / rate)
    starts_by_interval = []
    for start, stop in edges:
        count = (stop - start - window + EDGE_TOLERANCE) // step + 1
        starts_by_interval.append(start + step * np.arange(count))
    starts = np.concatenate([np.empty(0), *starts_by_interval])
    interval_numbers = np.repeat(np.arange(len(edges)), [each.size for each in starts_by_interval])
    return np.column_stack([starts, starts + window]), interval_numbers


def _batches_of_equal_width(first: Ints, last: Ints) -> Iterator[tuple[int, Ints]]:
    """Group the windows ``first:last`` by their width, so that each group can be processed as one matrix.

    Yields the width and the numbers of the windows in each batch. Empty windows are skipped.
    """
    for width, numbers in pd.Series(first).groupby(last - first).indices.items():
        if width == 0:
            continue
        n_batches = min(numbers.size, 1 + numbers.size * width // _BATCH_SAMPLES)
        for batch in np.array_split(numbers, n_batches):
            yield width, batch


def _summarise_signals(recording: Scorable, edges: Floats) -> dict[str, Floats]:
    """Return the ``valid_duration`` and the `_SIGNAL_COLUMNS` of each window, from its usable samples."""
    first, last = np.clip(np.rint(edges * recording.rate), 0, recording.usable.size).astype(np.intp).T
    scores = {name: np.full(len(edges), np.nan) for name in _SIGNAL_COLUMNS}
    scores["valid_duration"] = np.zeros(len(edges))
    for width, batch in _batches_of_equal_width(first, last):
        # These matrices have a row per window, and a column per sample.
        usable = sliding_window_view(recording.usable, width)[first[batch]]
        tonic = sliding_window_view(recording.signals["tonic"], width)[first[batch]]
        phasic = sliding_window_view(recording.signals["phasic"], width)[first[batch]]
        driver = sliding_window_view(recording.signals["driver"], width)[first[batch]]

        # The usable samples share the weight equally. A window with fewer than two gets NaN for every score.
        count = usable.sum(axis=1)
        weights = usable / np.where(count > 1, count, np.nan)[:, None]
        phasic_mean = _weighted_means(weights, phasic)
        scores["valid_duration"][batch] = count / recording.rate
        scores["tonic_mean"][batch] = _weighted_means(weights, tonic)
        scores["phasic_mean"][batch] = phasic_mean
        scores["phasic_sd"][batch] = np.sqrt(_weighted_means(weights, (phasic - phasic_mean[:, None]) ** 2))
        scores["driver_mean"][batch] = _weighted_means(weights, driver)

        # The least-squares slope is the covariance of time and level, divided by the variance of time.
        minutes = np.arange(width) / recording.rate / 60
        centred = minutes - (weights @ minutes)[:, None]
        scores["tonic_slope"][batch] = _weighted_means(weights, centred * tonic) / _weighted_means(weights, centred**2)
    return scores


def _weighted_means(weights: Floats, values: Floats) -> Floats:
    """Return the mean of each row, given weights that sum to 1 in each row."""
    return np.einsum("ij,ij->i", weights, values)


def _summarise_scrs(scrs: Responses, edges: Floats, has_signal: Bools) -> dict[str, Floats]:
    """Count and summarise the SCRs that begin in each window. A window includes its start, but not its stop."""
    bounds = scrs.onset.searchsorted(edges - EDGE_TOLERANCE)
    first, last = bounds.T
    count = np.where(has_signal, last - first, np.nan)

    # `reduceat` reduces between successive bounds. So the even results are the windows, and the odd ones, which lie
    # between windows, are dropped. The appended zero allows a bound after the last SCR.
    amplitudes = np.append(scrs.amplitude, 0)
    total = np.where(count > 0, np.add.reduceat(amplitudes, bounds.ravel())[::2], np.nan)
    largest = np.where(count > 0, np.maximum.reduceat(amplitudes, bounds.ravel())[::2], np.nan)
    return {
        "n_scrs": count,
        "amplitude_mean": total / count,
        "amplitude_sum": np.where(count == 0, 0, total),
        "amplitude_max": largest,
    }


def _median_limits(recording: Scorable, edges: Floats) -> Floats:
    """Return the median detection limit in µS over the usable time of each window."""
    limit = recording.limit
    is_usable = recording.usable.take(np.rint(limit.times * recording.rate).astype(np.intp), mode="clip")
    values = limit.values[is_usable]
    first, last = limit.times[is_usable].searchsorted(edges).T
    medians = np.full(len(edges), np.nan)
    for width, batch in _batches_of_equal_width(first, last):
        medians[batch] = np.median(sliding_window_view(values, width)[first[batch]], axis=1)
    return medians
