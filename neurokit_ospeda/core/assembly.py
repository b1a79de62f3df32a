"""The steps on either side of a method's fit: splitting a signal into segments, and building the result from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, runs
from .artefacts.removal import Cleaned
from .artefacts.search import Span
from .components import Components, FittedSegment, compose
from .memory import explaining_memory
from .movements import SMALLEST_DISTURBANCE
from .multiscale import analyse_scales
from .options import Options, Spans
from .prepare.gaps import InputSegment, close_brief_gaps, interpolate_linearly, split_at_gaps
from .prepare.inputs import MIN_DURATION, Signal
from .prepare.resampling import to_working_rate
from .result import Decomposition
from .scrs.limit import UNKNOWN, Limit, warn_of_limit
from .scrs.measures import Rises
from .scrs.table import Scored, score_responses
from .segment import Segment


class ScrColumns(NamedTuple):
    """The columns of the SCR table, for the responses of one segment."""

    onset: Floats  # s
    peak: Floats  # s
    recovery: Floats  # s; NaN if it was not reached
    amplitude: Floats  # µS
    height: Floats  # µS; the phasic component at the peak
    rise_time: Floats  # s
    recovery_time: Floats  # s


SCR_COLUMNS = pd.Index(ScrColumns._fields)


class Fitted(NamedTuple):
    """A recording after the fit, before its SCRs are measured."""

    signal: Signal
    method: str
    options: Options
    segments: list[FittedSegment]  # the fits from which the components are made
    removed: list[Span]  # the artefacts that were removed before those fits
    nonnegative_tonic: bool  # whether the tonic of a non-negative signal is kept from going negative
    cleaned: Cleaned  # the signal with artefacts removed and brief gaps repaired
    clean_segments: list[FittedSegment]  # the fits of that signal, on which the SCRs are measured

    def components(self) -> Components:
        """Join the segments into components at the input's rate. Each call returns new arrays."""
        return compose(self.signal, self.segments, self.removed, self.nonnegative_tonic, self.options.fill_gaps)


class Segments(NamedTuple):
    """The same segments of a signal, at two sampling rates."""

    at_input_rate: list[InputSegment]
    at_working_rate: list[Segment]


def to_segments(source: Cleaned, signal: Signal, options: Options, shortest: float = MIN_DURATION) -> Segments:
    """Split a signal at its long gaps and its boundaries, and resample each segment to the working rate.

    Parameters
    ----------
    source : Cleaned
        The samples to split, with or without their artefacts.
    signal : Signal
        The input, which gives the sampling rate and the boundaries between joined recordings.
    options : Options
        Gives ``max_gap``, the working rate and the anti-alias filter.
    shortest : float
        Segments shorter than this, in s, are dropped.

    Returns
    -------
    Segments
    """
    input_segments = split_at_gaps(
        source.values, source.present, signal.rate, options.max_gap, signal.joins, shortest, source.repaired
    )
    segments = [to_working_rate(input_segment, signal.rate, options) for input_segment in input_segments]

    # Record, at each working sample, the level shifts removed so far and how much the contact may still be settling.
    shifts = [span for span in source.spans if span.shift]
    if shifts or source.settling.size:
        shift_starts = np.array([span.start for span in shifts])
        total_shifts = np.cumsum([0, *(span.shift for span in shifts)])
        for index, (input_segment, segment) in enumerate(zip(input_segments, segments, strict=True)):
            positions = input_segment.part.start + np.arange(segment.values.size) * (signal.rate / segment.rate)
            offset = total_shifts[shift_starts.searchsorted(positions, "right")]
            settling = source.settling_at(positions)
            segments[index] = replace(segment, offset=offset, settling=settling.rise, by_movement=settling.by_movement)
    return Segments(input_segments, segments)


def assemble(fitted: Fitted) -> Decomposition:
    """Measure the SCRs of each segment, and combine the segments into a result.

    The segments count in samples, and are in µS even if the input had an arbitrary unit. Here times are converted to
    seconds from the start of the recording, and amplitudes are scaled back to the input's unit.

    Parameters
    ----------
    fitted : Fitted
        The output of `fit_recording`.

    Returns
    -------
    Decomposition
    """
    rate = fitted.signal.rate
    scale = fitted.signal.scale

    with explaining_memory(fitted.signal.values.size, rate):
        components = fitted.components()
        scored = _score_segments(fitted)
    scrs = _scr_table(scored, fitted, components.phasic)
    responses = _response_curves(scored, fitted) if fitted.options.scoring == "model" else None

    limit = _join_limits([each.limits.limit for each in scored], scale)
    warn_of_limit(limit, fitted.signal.unit)

    no_rises = np.empty((len(Rises._fields), 0))
    doubtful = Rises(*np.hstack([no_rises, *(each.doubtful for each in scored)]))
    doubtful = doubtful.where(doubtful.onset.argsort())

    repaired = np.empty((0, 2), dtype=np.intp)
    if fitted.cleaned.repaired is not None:
        repaired = np.column_stack(runs(fitted.cleaned.repaired))
    unsettled = np.vstack([fitted.cleaned.unsettled, *(each.unsettled for each in scored)])

    return Decomposition(
        eda=fitted.signal.values,
        **components._asdict(),
        impulses=_impulse_table(fitted.segments, rate, scale),
        scrs=scrs,
        responses=responses,
        doubtful=tuple(doubtful.onset.tolist()),
        doubtful_peaks=tuple(doubtful.peak.tolist()),
        doubtful_amplitudes=tuple((doubtful.amplitude * scale).tolist()),
        smallest_doubtful=SMALLEST_DISTURBANCE * scale,
        repaired=_in_seconds(repaired, rate),
        unsettled=_in_seconds(unsettled, rate),
        limit=limit,
        noise_limit=_join_limits([each.limits.noise_limit for each in scored], scale),
        trial_limit=_join_limits([each.limits.trial_limit for each in scored], scale),
        artefacts=_artefact_table(fitted.cleaned.spans, rate),
        segments=_segment_table(fitted.segments, rate, scale),
        sampling_rate=rate,
        method=fitted.method,
        unit=fitted.signal.unit,
        options=fitted.options,
    )


def _score_segments(fitted: Fitted) -> list[Scored]:
    """Find the SCRs and the detection limits of each segment of the cleaned signal."""
    segments = fitted.clean_segments
    # The adaptive fit has already analysed the noise at each scale. The published one has not.
    multiscales = [each.fit.multiscale for each in segments if each.fit.multiscale]
    if not multiscales:
        multiscales = analyse_scales([each.segment for each in segments])
    return [
        score_responses(each.input_segment, each.segment, each.fit, multiscale, fitted.signal.rate, fitted.options)
        for each, multiscale in zip(segments, multiscales, strict=True)
    ]


def _scr_table(scored: list[Scored], fitted: Fitted, whole_phasic: Floats) -> pd.DataFrame:
    """Return ``Decomposition.scrs``. The heights are read from the phasic component of the whole recording."""
    scale = fitted.signal.scale
    columns = []
    for fitted_segment, each in zip(fitted.clean_segments, scored, strict=True):
        part = fitted_segment.input_segment.part
        rises = each.responses.rises._replace(amplitude=each.responses.rises.amplitude * scale)
        phasic = whole_phasic[part]
        peaks = rises.peak.astype(int)
        if np.isnan(phasic[peaks]).any():  # a peak lies in a repaired gap
            phasic = interpolate_linearly(phasic, np.isfinite(phasic))
        columns.append(scr_columns(rises, phasic[peaks], part.start, fitted.signal.rate))
    table = join_scr_columns(columns)

    if fitted.options.scoring == "model":
        margin = np.concatenate([np.empty(0), *(each.responses.margin for each in scored)]) * scale
        table["amplitude_low"] = np.maximum(table["amplitude"] - margin, 0)
        table["amplitude_high"] = table["amplitude"] + margin
    return table


def scr_columns(rises: Rises, height: Floats, first: int, rate: float) -> ScrColumns:
    """Convert the responses of one segment to the columns of the SCR table.

    Parameters
    ----------
    rises : Rises
        The responses, with positions in input samples from the start of the segment.
    height : ndarray, shape (n_rises,)
        The phasic component at each peak, in µS.
    first : int
        The input sample at which the segment starts.
    rate : float
        The input's sampling rate, in Hz.

    Returns
    -------
    ScrColumns
    """
    return ScrColumns(
        onset=(rises.onset + first) / rate,
        peak=(rises.peak + first) / rate,
        recovery=(rises.recovery + first) / rate,
        amplitude=rises.amplitude,
        height=height,
        rise_time=(rises.peak - rises.onset) / rate,
        recovery_time=(rises.recovery - rises.peak) / rate,
    )


def join_scr_columns(segments: list[ScrColumns]) -> pd.DataFrame:
    """Return one table with the responses of all segments. It has its columns even if there are none."""
    columns = np.hstack([np.empty((len(SCR_COLUMNS), 0)), *segments])
    return pd.DataFrame(columns.T, columns=SCR_COLUMNS.copy(), copy=False)


def _response_curves(scored: list[Scored], fitted: Fitted) -> pd.DataFrame:
    """Return ``Decomposition.responses``: a row for each SCR, and a column for each time after its onset."""
    curves = np.vstack([each.responses.curves for each in scored]) if scored else np.empty((0, 0))
    working_rate = min(fitted.signal.rate, fitted.options.working_rate)
    return pd.DataFrame(curves * fitted.signal.scale, columns=np.arange(curves.shape[1]) / working_rate)


def _impulse_table(segments: list[FittedSegment], rate: float, scale: float) -> pd.DataFrame:
    """Return ``Decomposition.impulses``, without the impulses in gaps that are neither brief nor repaired."""
    times = [np.empty(0)]
    amplitudes = [np.empty(0)]
    for input_segment, segment, fit in segments:
        part = input_segment.part
        positions = np.rint(fit.impulses * (rate / segment.rate)).astype(int) + part.start
        positions = np.minimum(positions, part.stop - 1)
        is_usable = close_brief_gaps(input_segment.usable, rate)[positions - part.start]
        times.append(positions[is_usable] / rate)
        amplitudes.append(fit.amplitudes[is_usable] * scale)
    return frame({"time": np.concatenate(times), "amplitude": np.concatenate(amplitudes)})


def _segment_table(segments: list[FittedSegment], rate: float, scale: float) -> pd.DataFrame:
    """Return ``Decomposition.segments``: the span of each segment, and what the method estimated in it."""
    columns = {
        "start": np.array([each.input_segment.part.start / rate for each in segments]),
        "stop": np.array([each.input_segment.part.stop / rate for each in segments]),
    }
    if segments:
        for name in segments[0].fit.details:
            columns[name] = np.array([each.fit.details[name] for each in segments])
    if "noise" in columns:  # the only estimate that has the signal's unit
        columns["noise"] *= scale
    return frame(columns)


def _artefact_table(spans: list[Span], rate: float) -> pd.DataFrame:
    """Return ``Decomposition.artefacts``, with the same column types whether or not it is empty."""
    return pd.DataFrame(
        {
            "start": np.array([span.start / rate for span in spans]),
            "stop": np.array([span.stop / rate for span in spans]),
            "reason": pd.Series([span.reason for span in spans], dtype=str),
        }
    )


def _join_limits(limits: list[Limit], scale: float) -> Limit:
    """Concatenate the detection limits of the segments, and scale them to the input's unit."""
    limits = [UNKNOWN, *limits]  # an empty limit, which gives the types if there is no segment
    return Limit(
        times=np.concatenate([limit.times for limit in limits]),
        values=np.concatenate([limit.values for limit in limits]) * scale,
        noisy=np.concatenate([limit.noisy for limit in limits]),
    )


def _in_seconds(spans: Ints, rate: float) -> Spans:
    """Convert rows of start and stop samples to sorted pairs of times."""
    return tuple((start, stop) for start, stop in sorted((spans / rate).tolist()))


def frame(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a table that shares the memory of its columns, since a long recording's columns are large."""
    return pd.DataFrame(columns, copy=False)
