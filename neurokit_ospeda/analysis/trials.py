"""Event-related scores: the response to each stimulus."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..core.arrays import Bools, Floats, distance_to_nearest, read, samples
from ..core.messages import counted, warn
from .missing import PEAK_HIDDEN, UNSETTLED, unscorable_samples, warn_if_unequal, why_missing
from .overlap import warn_of_overlap
from .responses import EDGE_TOLERANCE
from .source import Scorable, Source, check_max_limit, check_window, limit_without_responses, scorable

Events: TypeAlias = ArrayLike | Mapping[str, Any] | pd.DataFrame

RESPONSES = ("first", "largest")
LIMIT_TOO_HIGH = "high detection limit"
TRIAL_SCORES = [
    "latency", "amplitude", "magnitude", "n_scrs", "driver_integral", "impulse", "impulse_before", "tonic", "rise",
]  # fmt: skip

# The baseline of a trial is this many seconds before its stimulus. The value was chosen.
_BASELINE_DURATION = 1.0

# The score `rise` is read after smoothing with a Gaussian of this SD, in s. The value was chosen to suppress noise; it
# takes about 5% off the fastest response.
_RISE_SMOOTHING = 0.25


@dataclass
class TrialScores:
    """The scores of one trial, in µS and s. `score_trials` defines them. A score that was not measured is NaN."""

    reason: str = ""  # why the trial is missing; empty if it is valid
    latency: float = np.nan
    amplitude: float = np.nan
    amplitude_low: float = np.nan
    amplitude_high: float = np.nan
    magnitude: float = np.nan
    n_scrs: float = np.nan
    driver_integral: float = np.nan
    impulse: float = np.nan
    impulse_before: float = np.nan
    tonic: float = np.nan
    rise: float = np.nan
    peak_minus_baseline: float = np.nan
    detection_limit: float = np.nan

    # The remaining fields are not columns of the table.
    peak_level: float = np.nan  # the largest value of the signal in the window
    has_unmeasured_rise: bool = False  # the window holds a doubtful rise that was stored without its amplitude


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
    max_limit = check_max_limit(max_limit, recording)
    table = _stimulus_table(onsets, conditions, recording)
    windows = _windows_per_trial(window, len(table))

    # Score each trial.
    unscorable = unscorable_samples(recording)
    scrs = recording.scrs
    recording = with_doubtful_rises(recording)
    noise_limit = None if np.isinf(max_limit) else limit_without_responses(recording)
    trials = []
    for onset, (start, stop) in zip(table["onset"], windows, strict=True):
        too_noisy = noise_limit is not None and noise_limit.median(onset + start, onset + stop) > max_limit
        trials.append(_score_trial(recording, unscorable, onset, (start, stop), response, too_noisy))

    # Collect the scores in columns.
    names = list(TRIAL_SCORES)
    if recording.has_amplitude_interval:
        names += ["amplitude_low", "amplitude_high"]
    names += ["peak_minus_baseline", "detection_limit"]
    columns = {name: [getattr(trial, name) for trial in trials] for name in names}
    scores = pd.DataFrame(columns, table.index, dtype=float)
    scores.insert(0, "valid", scores["n_scrs"].notna())
    reasons = pd.Series([trial.reason for trial in trials], table.index, dtype=object)
    scores.insert(list(scores).index("peak_minus_baseline"), "reason", reasons)

    response_onsets = (table["onset"] + scores["latency"]).dropna()
    _warn_of_shared_responses(response_onsets)
    _warn_of_unmeasured_responses(recording, response_onsets, trials)
    if "condition" in table:
        warn_if_unequal(scores["valid"], table["condition"])
    if recording.is_trough_to_peak:
        window_starts = np.array([start for start, _ in windows])
        delays = np.where(scores["latency"].isna(), window_starts, scores["latency"])
        scored = table.filter(["condition"]).assign(
            start=table["onset"].to_numpy() + delays, magnitude=scores["magnitude"].to_numpy()
        )
        warn_of_overlap(scrs, scored[scores["valid"].to_numpy()], recording.smallest_disturbance)

    # Add the user's own columns. The detection limit comes last, so that theirs keep their positions.
    leading = [name for name in ("onset", "condition") if name in table]
    user_columns = without_clashes(table.drop(columns=leading), [*leading, *scores])
    limits = scores.pop("detection_limit")
    return pd.concat([table[leading], scores, user_columns, limits], axis=1)


def with_doubtful_rises(recording: Scorable) -> Scorable:
    """Return the recording with its doubtful rises moved to the SCRs, as trials count them.

    Leaving them out would turn the responses near a disturbance into zeros. Only the rises without an amplitude, from
    results before version 0.6, remain in ``doubtful``.
    """
    doubtful = recording.doubtful
    is_measured = np.isfinite(doubtful.amplitude)
    scrs = recording.scrs.merged_with(doubtful.select(is_measured))
    return replace(recording, scrs=scrs, doubtful=doubtful.select(~is_measured))


def _score_trial(
    recording: Scorable, unscorable: Bools, onset: float, window: tuple[float, float], response: str, too_noisy: bool
) -> TrialScores:
    """Score one trial: its response `window`, in s after `onset`, and the time before the stimulus."""
    start, stop = window
    scores = score_window(recording, unscorable, onset, onset + start, onset + stop, response)
    if too_noisy and not scores.reason:
        scores = TrialScores(reason=LIMIT_TOO_HIGH, detection_limit=scores.detection_limit)

    # The scores before the stimulus need only their own samples, so a missing trial may have them too.
    scores.impulse_before = _largest_impulse(recording, onset - (stop - start), onset)
    baseline = recording.samples_if_continuous(onset - _BASELINE_DURATION, onset)
    if baseline is not None:
        scores.tonic = recording.signals["tonic"][baseline].mean()
        scores.peak_minus_baseline = scores.peak_level - recording.signals["eda"][baseline].mean()
    return scores


def score_window(
    recording: Scorable, unscorable: Bools, onset: float, start: float, stop: float, response: str
) -> TrialScores:
    """Score one response window, or give the reason why it cannot be scored.

    Parameters
    ----------
    recording : Scorable
        The output of `with_doubtful_rises`.
    unscorable : ndarray of bool, shape (n_samples,)
        The output of `unscorable_samples`.
    onset : float
        The time of the stimulus, from which the latency is counted, in s from the first sample.
    start, stop : float
        The response window, in s from the first sample.
    response : {"first", "largest"}
        Which SCR gives the latency and the amplitude if the window holds several.

    Returns
    -------
    TrialScores
        Without the scores that need the time before the stimulus.
    """
    reason = why_missing(recording, unscorable, start, stop)
    if reason in (UNSETTLED, PEAK_HIDDEN):  # the window itself was recorded, so it has a detection limit
        return TrialScores(reason=reason, detection_limit=recording.limit.median(start, stop))
    if reason:
        return TrialScores(reason=reason)
    if len(recording.doubtful.within(start, stop)):
        return TrialScores(reason=UNSETTLED, has_unmeasured_rise=True)

    window = recording.samples_of(start, stop)
    scrs = recording.scrs.within(start, stop)
    # A response raises the limit after it, so the limit is read only up to the first one.
    limit_stop = scrs.onset[0] if len(scrs) else stop
    scores = TrialScores(
        detection_limit=recording.trial_limit.median(start, limit_stop),
        n_scrs=len(scrs),
        magnitude=0.0,
        driver_integral=recording.signals["driver"][window].sum() / recording.rate,
        impulse=_largest_impulse(recording, start, stop),
        rise=_largest_rise(recording, window),
        peak_level=recording.signals["eda"][window.start : window.stop + 1].max(),
    )
    if len(scrs):
        chosen = 0 if response == "first" else scrs.amplitude.argmax()
        scores.latency = scrs.onset[chosen] - onset
        scores.amplitude = scrs.amplitude[chosen]
        scores.magnitude = scrs.amplitude[chosen]
        scores.amplitude_low = scrs.amplitude_low[chosen]
        scores.amplitude_high = scrs.amplitude_high[chosen]
    return scores


def _largest_impulse(recording: Scorable, start: float, stop: float) -> float:
    """Return the largest impulse in µS from `start` up to `stop`: 0 without one, and NaN if it is not known."""
    if recording.impulses is None or recording.samples_if_continuous(start, stop) is None:
        return np.nan
    # The end is excluded, so that an impulse on the edge of two adjacent windows counts only once.
    impulses = recording.impulses.within(start, stop - 2 * EDGE_TOLERANCE)
    return float(impulses.amplitude.max(initial=0))


def _largest_rise(recording: Scorable, window: slice) -> float:
    """Return the largest increase in µS of the smoothed signal from any sample of a window to a later one."""
    # Smooth with a margin of the Gaussian's reach, four SDs, but never across a gap or a join.
    span = recording.continuous_span_at(window.start)
    margin = samples(4 * _RISE_SMOOTHING, recording.rate)
    first = max(span.start, window.start - margin)
    last = min(span.stop, window.stop + 1 + margin)
    smooth = gaussian_filter1d(recording.signals["eda"][first:last], _RISE_SMOOTHING * recording.rate, mode="nearest")
    inside = smooth[window.start - first : window.stop + 1 - first]
    return float(np.max(inside - np.minimum.accumulate(inside)))


def _warn_of_shared_responses(response_onsets: pd.Series) -> None:
    """Warn if one SCR is scored as the response to several stimuli."""
    counts = response_onsets.round(4).value_counts()  # rounded, because onset + latency is not exact
    shared = counts[counts > 1]
    if len(shared):
        warn(
            f"{len(shared)} of the SCRs lie in the windows of several stimuli, and count as {shared.sum()} responses. "
            "Check for repeated markers, or shorten the window.",
            "shared responses",
        )


def _warn_of_unmeasured_responses(recording: Scorable, response_onsets: pd.Series, trials: list[TrialScores]) -> None:
    """Warn of scored responses whose peak was not recorded, and of rises that an earlier version did not measure."""
    onsets = response_onsets.to_numpy()
    cut_short = onsets[distance_to_nearest(onsets, recording.cut_short) < 1 / recording.rate]
    if cut_short.size:
        warn(
            f"The amplitude is too small in {counted(cut_short.size, 'trial')} whose response was still rising at a "
            f"gap or at the end, as at {cut_short[0]:.0f} s. Look at such trials before you use them.",
            "responses cut short",
        )
    n_unmeasured = sum(trial.has_unmeasured_rise for trial in trials)
    if n_unmeasured:
        warn(
            f"This result is from before version 0.6, and leaves {counted(n_unmeasured, 'trial')} missing because of a "
            "doubtful rise, which biases the mean. Decompose the signal again."
        )


def cut_trials(
    result: Source, onsets: Events, times: Floats, conditions: ArrayLike | None = None, component: str = "phasic"
) -> dict[Any, pd.DataFrame]:
    """Cut a component into epochs around the stimuli. Trials that cross a gap, a join or an end are left out.

    Parameters
    ----------
    result, onsets, conditions
        As in `score_trials`.
    times : ndarray, shape (n_times,)
        The increasing times at which to read each trial, in s from its stimulus.
    component : {"phasic", "driver", "tonic", "eda"}
        The signal to read.

    Returns
    -------
    dict of DataFrame, each of shape (n_trials, n_times)
        The epochs of each condition, in µS. Without conditions, the only key is ``"All"``.
    """
    recording = scorable(result)
    table = _stimulus_table(onsets, conditions, recording)
    is_continuous = [
        recording.samples_if_continuous(onset + times[0], onset + times[-1]) is not None for onset in table["onset"]
    ]
    table = table.loc[is_continuous]
    labels = table.get("condition", np.full(len(table), "All"))
    epochs = {}
    for label, condition_onsets in table["onset"].groupby(labels, sort=False):
        positions = (condition_onsets.to_numpy()[:, None] + times).clip(0) * recording.rate
        epochs[label] = pd.DataFrame(read(recording.signals[component], positions))
    return epochs


def _stimulus_table(onsets: Events, conditions: ArrayLike | None, recording: Scorable) -> pd.DataFrame:
    """Convert any form of `onsets` to a table with ``onset`` in s, any ``condition``, and the user's other columns."""
    if isinstance(onsets, pd.DataFrame):
        if list(onsets.columns).count("onset") != 1:
            raise ValueError(f"A table of trials needs one column 'onset', in s. It has: {list(onsets.columns)}.")
        times = onsets["onset"].to_numpy(dtype=float, na_value=np.nan)
    elif isinstance(onsets, Mapping):
        if "onset" not in onsets:
            raise ValueError("An events dict needs the key 'onset', as neurokit2.events_find returns it.")
        times = np.asarray(onsets["onset"], dtype=float) / recording.rate
        if conditions is None:
            conditions = onsets.get("condition")
    else:
        times = np.atleast_1d(np.asarray(onsets, dtype=float))
    _check_onsets(times, recording.duration)

    table = onsets.assign(onset=times) if isinstance(onsets, pd.DataFrame) else pd.DataFrame({"onset": times})
    if conditions is not None:
        labels = np.atleast_1d(np.asarray(conditions))
        if labels.shape != times.shape:
            raise ValueError(f"There are {labels.size} conditions for {times.size} onsets. Pass one for each.")
        table = without_clashes(table, ["condition"]).assign(condition=labels)
    return table


def _check_onsets(times: Floats, duration: float) -> None:
    """Catch two common mistakes: passing a marker channel, and passing sample numbers for seconds."""
    if times.ndim != 1:
        raise ValueError(f"onsets must be one time per stimulus, in seconds, got shape {times.shape}.")
    # A marker channel has more than one value per second, and most of them are repeats.
    if times.size > duration and np.unique(times).size < times.size / 2:
        raise ValueError(
            f"The {times.size} onsets look like a marker channel. Give the times of its pulses in seconds, or the "
            "dict from neurokit2.events_find."
        )
    n_late = int(np.sum(times > duration))
    if n_late > max(1, times.size / 2):
        warn(
            f"{n_late} of {times.size} onsets lie after the end at {duration:g} s. Onsets are in seconds, not samples.",
            "late onsets",
        )


def _windows_per_trial(window: ArrayLike, count: int) -> list[tuple[float, float]]:
    """Return a checked window for each of `count` trials, given either one for all or one for each."""
    edges = np.asarray(window, dtype=float)
    if edges.ndim != 2:
        return [check_window(window)] * count
    if edges.shape != (count, 2):
        raise ValueError(f"window must be (start, stop), or one such for each of {count} trials; got {edges.shape}.")
    return [check_window(row, f"The window of trial {number}") for number, row in enumerate(edges.tolist(), 1)]


def check_response(response: str) -> None:
    """Raise a ValueError unless `response` is one of the `RESPONSES`."""
    if response not in RESPONSES:
        raise ValueError(f"response must be 'first' or 'largest', got {response!r}.")


def without_clashes(table: pd.DataFrame, taken: Iterable[str]) -> pd.DataFrame:
    """Return a user's table with the prefix ``log_`` on each column whose name is `taken`, or is a repeat."""
    used = set(taken)
    names = []
    for original in table.columns:
        name = original
        # A prefixed name must not collide with another of the user's columns either.
        while name in used or (name != original and name in table.columns):
            name = f"log_{name}"
        used.add(name)
        names.append(name)
    return table.set_axis(names, axis=1)
