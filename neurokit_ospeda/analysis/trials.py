"""Scores per stimulus."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..core.common import Floats, read, samples, warn
from ..core.scrs.cut import rising_for
from .source import COMPONENTS, TOLERANCE, Scorable, Source, check_window, scorable, within

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Events = ArrayLike | Mapping[str, Any]

_TONIC_WINDOW = 1.0  # s before the stimulus
_LONGEST_RISE = 10.0  # s; a gap later than this after a window hides none of its responses
_SAME_ONSET = 1.0  # s; two estimates of one onset differ by less
_RISE_SMOOTHING = 0.25  # s; SD of the Gaussian for `rise`, which takes about 5% off the fastest response
_PLOT_RATE = 20.0  # Hz
_TRIAL_SCORES = [
    "latency", "amplitude", "magnitude", "n_scrs", "driver_integral", "impulse", "impulse_before", "tonic",
    "rise",
]  # fmt: skip
_INTERVAL = ["amplitude_low", "amplitude_high"]


def score_trials(
    result: Source,
    onsets: Events,
    window: tuple[float, float] = (1, 5),
    *,
    response: str = "first",
    conditions: ArrayLike | None = None,
) -> pd.DataFrame:
    """Score the response to each stimulus.

    Parameters
    ----------
    result : Decomposition or (signals, info)
        The output of `decompose`, or of NeuroKit's ``eda_process`` or ``bio_process``.
    onsets : array-like or dict
        Stimulus times in s from the first sample; or the dict of ``neurokit2.events_find``, which
        counts in samples and brings its conditions.
    window : (float, float)
        Where an SCR's onset must lie, in s after the stimulus.
    response : {"first", "largest"}
        Which SCR gives the latency and the amplitude if the window holds several.
    conditions : array-like, optional
        A label per stimulus.

    Returns
    -------
    DataFrame
        A row per stimulus: ``onset`` (s), ``condition`` if given, ``valid``, ``latency`` (s) and
        ``amplitude`` (µS; NaN without an SCR), ``magnitude`` (µS; 0 without an SCR), ``n_scrs``,
        ``driver_integral`` (µS·s), ``impulse`` and ``impulse_before`` (µS; the largest in the window, and
        in an equally long one that ends at the stimulus), ``tonic`` (µS; the mean of the second before),
        ``rise`` (µS; the largest rise of the smoothed signal within the window, with no threshold), and
        the amplitude's interval, ``amplitude_low`` and ``amplitude_high`` (µS; with ``scoring="model"``).
        A score is NaN if its window meets a gap or an end, or if one of these hides the response's peak.
    """
    if response not in ("first", "largest"):
        raise ValueError(f"response must be 'first' or 'largest', got {response!r}.")
    recording = scorable(result)
    start, stop = check_window(window)
    table = _stimuli(onsets, conditions, recording)
    rows = []
    for onset in table["onset"]:
        row = {"impulse_before": _largest_impulse(recording, onset - (stop - start), onset)}
        if (before := recording.span(onset - _TONIC_WINDOW, onset)) is not None:
            row["tonic"] = recording.signals["tonic"][before].mean()
        rows.append(row | _score_window(recording, onset, onset + start, onset + stop, response))
    scores = pd.DataFrame(rows, columns=_TRIAL_SCORES + (_INTERVAL if recording.has_interval else []), dtype=float)
    return pd.concat([table.assign(valid=scores["n_scrs"].notna()), scores], axis=1)


def _score_window(recording: Scorable, onset: float, start: float, stop: float, response: str) -> dict[str, float]:
    """Return the scores of one window; none if it, or the response to be scored, cannot be measured."""
    if (part := recording.span(start, stop)) is None:
        return {}
    scrs = within(recording.scrs, start, stop)
    unmeasured = np.append(recording.doubtful, _cut_onset(recording, part))
    unmeasured = unmeasured[(unmeasured >= start) & (unmeasured <= stop)]
    if unmeasured.size and (response == "largest" or not len(scrs) or unmeasured.min() < scrs[0, 0]):
        return {}
    scores = {
        "n_scrs": len(scrs),
        "magnitude": 0.0,
        "driver_integral": recording.signals["driver"][part].sum() / recording.rate,
        "impulse": _largest_impulse(recording, start, stop),
        "rise": _largest_rise(recording, part),
    }
    if len(scrs):
        time, amplitude, low, high = scrs[0 if response == "first" else scrs[:, 1].argmax()]
        scores |= {"latency": time - onset, "amplitude": amplitude, "magnitude": amplitude}
        scores |= {"amplitude_low": low, "amplitude_high": high}
    return scores


def _cut_onset(recording: Scorable, part: slice) -> float:
    """Return the onset of a response that the next gap, join or end kept out of the table; NaN if there is none."""
    stretch = recording.stretch_of(part.start)
    if stretch.stop - part.stop > _LONGEST_RISE * recording.rate:
        return np.nan
    rising = rising_for(recording.signals["eda"][stretch], recording.rate)
    onset = stretch.stop / recording.rate - rising
    measured = len(within(recording.scrs, onset - _SAME_ONSET, stretch.stop / recording.rate))
    return onset if rising and not measured else np.nan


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
    table = table.loc[[recording.span(onset + times[0], onset + times[-1]) is not None for onset in table["onset"]]]
    groups = table["onset"].groupby(table.get("condition", np.full(len(table), "All")), sort=False)
    places = {label: (group.to_numpy()[:, None] + times).clip(0) * recording.rate for label, group in groups}
    return {label: pd.DataFrame(read(recording.signals[component], at)) for label, at in places.items()}


def plot_trials(
    result: Source,
    onsets: Events,
    window: tuple[float, float] = (-2, 10),
    *,
    conditions: ArrayLike | None = None,
    component: str = "phasic",
) -> "Figure":
    """Plot the mean and its standard error around the stimuli, by condition.

    Parameters
    ----------
    result, onsets, conditions
        As in `score_trials`. Trials that meet a gap or an end are left out.
    window : (float, float)
        The time to show, in s from the stimulus.
    component : {"phasic", "driver", "tonic"}
        What to average, in µS. No baseline is subtracted.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import matplotlib.pyplot as plt

    start, stop = check_window(window)
    if component not in COMPONENTS:
        raise ValueError(f"component must be one of {', '.join(COMPONENTS)}, got {component!r}.")
    times = np.arange(start, stop, 1 / _PLOT_RATE)
    groups = cut_trials(result, onsets, times, conditions, component)
    if not groups:
        raise ValueError("No trial lies wholly within valid signal. Check that the onsets are in seconds.")
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    lines, labels = [], []
    for label, epochs in groups.items():
        mean, error = epochs.mean(), epochs.sem()
        lines += axes.plot(times, mean)
        axes.fill_between(times, mean - error, mean + error, color=lines[-1].get_color(), alpha=0.2, lw=0)
        labels.append(f"{label} (n = {len(epochs)})".replace("$", r"\$"))
    axes.axvline(0, color="0.5", lw=0.8)
    axes.set(xlabel="Time from stimulus (s)", ylabel=f"{component.capitalize()} (µS)", xlim=(start, stop))
    axes.legend(lines, labels, frameon=False)
    return figure


def _stimuli(onsets: Events, conditions: ArrayLike | None, recording: Scorable) -> pd.DataFrame:
    if isinstance(onsets, Mapping):
        if "onset" not in onsets:
            raise ValueError("An events dict needs the key 'onset', as neurokit2.events_find returns it.")
        times = np.asarray(onsets["onset"], dtype=float) / recording.rate
        conditions = onsets.get("condition") if conditions is None else conditions
    else:
        times = np.atleast_1d(np.asarray(onsets, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"onsets must be one time per stimulus, in seconds, got shape {times.shape}.")
    duration = recording.duration
    if (late := int(np.sum(times > duration))) > max(1, times.size / 2):
        warn(f"{late} of {times.size} onsets lie after the end at {duration:g} s. Onsets are in seconds, not samples.")
    table = pd.DataFrame({"onset": times})
    if conditions is not None:
        labels = np.atleast_1d(np.asarray(conditions))
        if labels.shape != times.shape:
            raise ValueError(f"There are {labels.size} conditions for {times.size} onsets. Pass one for each.")
        table["condition"] = labels
    return table
