"""Scores per stimulus and per interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.common import Bools, Floats, warn
from ..core.result import Decomposition

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Decomposition | tuple[pd.DataFrame, Mapping[str, Any]]
Events = ArrayLike | Mapping[str, Any]

_TOLERANCE = 1e-6  # s; a mark on the edge of a window is inside it
_TONIC_WINDOW = 1.0  # s before the stimulus
_TRIAL_SCORES = [
    "latency", "amplitude", "magnitude", "n_scrs", "driver_integral", "impulse", "impulse_before", "tonic"
]  # fmt: skip


@dataclass(frozen=True)
class _Recording:
    """What the scores need, from either a result or NeuroKit's frames."""

    rate: float
    components: dict[str, Floats]
    valid: Bools
    joins: Floats  # s; where one fit ends and the next begins
    scrs: Floats  # rows of onset (s) and amplitude (µS)
    impulses: Floats | None  # rows of time (s) and amplitude (µS)

    def span(self, start: float, stop: float) -> slice | None:
        """Return the samples of a window; None if it meets a gap, a join or an end."""
        if not (start >= -_TOLERANCE and stop <= self.valid.size / self.rate + _TOLERANCE):
            return None
        first = min(round(start * self.rate), self.valid.size - 1)
        part = slice(first, max(first + 1, round(stop * self.rate)))
        broken = np.any((self.joins > start + _TOLERANCE) & (self.joins < stop - _TOLERANCE))
        return part if self.valid[part].all() and not broken else None

    def largest_impulse(self, start: float, stop: float) -> float:
        if self.impulses is None or self.span(start, stop) is None:
            return np.nan
        return float(_within(self.impulses, start, stop - 2 * _TOLERANCE)[:, 1].max(initial=0))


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
        in an equally long one that ends at the stimulus), and ``tonic`` (µS; the mean of the second
        before). A score whose window meets a gap or an end is NaN.
    """
    if response not in ("first", "largest"):
        raise ValueError(f"response must be 'first' or 'largest', got {response!r}.")
    recording = _recording(result)
    start, stop = check_window(window)
    table = _stimuli(onsets, conditions, recording)
    rows = []
    for onset in table["onset"]:
        row = {"impulse_before": recording.largest_impulse(onset - (stop - start), onset)}
        if (before := recording.span(onset - _TONIC_WINDOW, onset)) is not None:
            row["tonic"] = recording.components["tonic"][before].mean()
        if (part := recording.span(onset + start, onset + stop)) is not None:
            scrs = _within(recording.scrs, onset + start, onset + stop)
            row |= {
                "n_scrs": len(scrs),
                "magnitude": 0.0,
                "driver_integral": recording.components["driver"][part].sum() / recording.rate,
                "impulse": recording.largest_impulse(onset + start, onset + stop),
            }
            if len(scrs):
                time, amplitude = scrs[0 if response == "first" else scrs[:, 1].argmax()]
                row |= {"latency": time - onset, "amplitude": amplitude, "magnitude": amplitude}
        rows.append(row)
    scores = pd.DataFrame(rows, columns=_TRIAL_SCORES, dtype=float)
    return pd.concat([table.assign(valid=scores["n_scrs"].notna()), scores], axis=1)


def score_intervals(result: Source, intervals: ArrayLike | None = None) -> pd.DataFrame:
    """Summarise stretches of a recording, leaving out their gaps.

    Parameters
    ----------
    result : Decomposition or (signals, info)
        As in `score_trials`.
    intervals : array-like, shape (n_intervals, 2), optional
        Start and stop of each, in s. By default, the whole recording.

    Returns
    -------
    DataFrame
        A row per interval: ``start``, ``stop``, ``valid_duration`` (s), ``n_scrs``, ``scrs_per_minute``
        (of valid time), ``amplitude_mean``, ``tonic_mean`` (µS) and ``tonic_slope`` (µS/min).
    """
    recording = _recording(result)
    rate = recording.rate
    rows = []
    for interval in np.atleast_2d([0, recording.valid.size / rate] if intervals is None else intervals):
        start, stop = check_window(interval, "An interval")
        first = max(0, round(start * rate))
        at = first + np.flatnonzero(recording.valid[first : max(0, round(stop * rate))])
        row = {"start": start, "stop": stop, "valid_duration": at.size / rate}
        if at.size > 1:
            amplitudes = _within(recording.scrs, start, stop - 2 * _TOLERANCE)[:, 1]
            tonic, minutes = recording.components["tonic"][at], (at - at.mean()) / rate / 60
            row |= {
                "n_scrs": amplitudes.size,
                "scrs_per_minute": amplitudes.size / (at.size / rate / 60),
                "amplitude_mean": amplitudes.mean() if amplitudes.size else np.nan,
                "tonic_mean": tonic.mean(),
                "tonic_slope": minutes @ tonic / (minutes @ minutes),
            }
        rows.append(row)
    columns = ["n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope"]
    return pd.DataFrame(rows, columns=["start", "stop", "valid_duration", *columns], dtype=float)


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

    recording = _recording(result)
    if component not in recording.components:
        raise ValueError(f"component must be one of {', '.join(recording.components)}, got {component!r}.")
    start, stop = check_window(window)
    table = _stimuli(onsets, conditions, recording)
    table = table.loc[[recording.span(onset + start, onset + stop) is not None for onset in table["onset"]]]
    if table.empty:
        raise ValueError("No trial lies wholly within valid signal. Check that the onsets are in seconds.")
    times = np.arange(start, stop, 1 / min(recording.rate, 50))
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    lines, labels = [], []
    for label, group in table["onset"].groupby(table.get("condition", np.full(len(table), "All")), sort=False):
        at = np.rint((group.to_numpy()[:, None] + times) * recording.rate).astype(int)
        epochs = pd.DataFrame(recording.components[component].take(at, mode="clip"))
        mean, error = epochs.mean(), epochs.sem()
        lines += axes.plot(times, mean)
        axes.fill_between(times, mean - error, mean + error, color=lines[-1].get_color(), alpha=0.2, lw=0)
        labels.append(f"{label} (n = {len(group)})".replace("$", r"\$"))
    axes.axvline(0, color="0.5", lw=0.8)
    axes.set(xlabel="Time from stimulus (s)", ylabel=f"{component.capitalize()} (µS)", xlim=(start, stop))
    axes.legend(lines, labels, frameon=False)
    return figure


def _within(rows: Floats, start: float, stop: float) -> Floats:
    return rows[np.searchsorted(rows[:, 0], start - _TOLERANCE) : np.searchsorted(rows[:, 0], stop + _TOLERANCE)]


def check_window(window: Any, name: str = "window") -> tuple[float, float]:
    """Return a checked (start, stop) in seconds."""
    edges = np.asarray(window, dtype=float)
    if edges.shape != (2,) or not np.isfinite(edges).all() or edges[0] >= edges[1]:
        raise ValueError(f"{name} must be (start, stop) in seconds with start < stop, got {window}.")
    return float(edges[0]), float(edges[1])


def _stimuli(onsets: Events, conditions: ArrayLike | None, recording: _Recording) -> pd.DataFrame:
    if isinstance(onsets, Mapping):
        if "onset" not in onsets:
            raise ValueError("An events dict needs the key 'onset', as neurokit2.events_find returns it.")
        times = np.asarray(onsets["onset"], dtype=float) / recording.rate
        conditions = onsets.get("condition") if conditions is None else conditions
    else:
        times = np.atleast_1d(np.asarray(onsets, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"onsets must be one time per stimulus, in seconds, got shape {times.shape}.")
    duration = recording.valid.size / recording.rate
    if (late := int(np.sum(times > duration))) > max(1, times.size / 2):
        warn(f"{late} of {times.size} onsets lie after the end at {duration:g} s. Onsets are in seconds, not samples.")
    table = pd.DataFrame({"onset": times})
    if conditions is not None:
        labels = np.atleast_1d(np.asarray(conditions))
        if labels.shape != times.shape:
            raise ValueError(f"There are {labels.size} conditions for {times.size} onsets. Pass one for each.")
        table["condition"] = labels
    return table


def _recording(source: Source) -> _Recording:
    names = ("phasic", "driver", "tonic")
    result: Decomposition | None
    if isinstance(source, Decomposition):
        result, rate = source, source.sampling_rate
        components = {name: getattr(source, name) for name in names}
        scrs = source.scrs[["onset", "amplitude"]].to_numpy()
    elif isinstance(source, tuple | list) and len(source) == 2 and "EDA_Phasic" in source[0]:
        signals, info = source
        result, rate = getattr(info, "result", None), info["sampling_rate"]
        if len(signals) and (signals.index[0] != 0 or (result and len(signals) < result.eda.size)):
            raise ValueError("signals was cut after processing and no longer matches info. Pass it whole.")
        missing = np.full(len(signals), np.nan)  # NeuroKit's own methods have no driver
        components = {name: np.asarray(signals.get(f"EDA_{name.title()}", missing), dtype=float) for name in names}
        scrs = np.column_stack([np.asarray(info["SCR_Onsets"]) / rate, info["SCR_Amplitude"]])
        scrs = scrs[np.isfinite(scrs).all(axis=1)]
    else:
        raise TypeError("result must be the output of decompose, or NeuroKit's pair (signals, info).")
    joins = result.segments["start"].to_numpy()[1:] if result else np.empty(0)
    impulses = result.impulses.to_numpy() if result else None
    return _Recording(rate, components, np.isfinite(components["phasic"]), joins, scrs, impulses)
