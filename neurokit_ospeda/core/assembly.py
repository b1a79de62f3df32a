"""From the fits of the segments to the result and its tables."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, runs
from .artefacts.removal import Cleaned
from .artefacts.search import Span
from .components import Components, FittedSegment
from .movements import SMALLEST_DISTURBANCE
from .multiscale import analyse_scales
from .options import Options, Spans
from .prepare.gaps import InputSegment, close_brief_gaps, interpolate_linearly, split_at_gaps
from .prepare.inputs import MIN_DURATION, Signal
from .prepare.resampling import to_working_rate
from .result import Decomposition
from .scrs.limit import UNKNOWN, Limit, warn_of_limit
from .scrs.measures import Rises
from .scrs.modelled import Modelled
from .scrs.table import Scored, score_responses
from .segment import Segment

_NO_ARTEFACTS = pd.DataFrame({"start": [0.0], "stop": [0.0], "reason": [""]})[:0]
_IMPULSES = pd.Index(["time", "amplitude"])
SCR_COLUMNS = pd.Index(["onset", "peak", "recovery", "amplitude", "height", "rise_time", "recovery_time"])


class Fitted(NamedTuple):
    """A recording after the fit."""

    signal: Signal
    method: str
    options: Options
    components: Components
    segments: list[FittedSegment]
    cleaned: Cleaned
    clean_segments: list[FittedSegment]  # those of the cleaned signal, in which SCRs are sought


def to_segments(
    source: Cleaned, signal: Signal, options: Options, shortest: float = MIN_DURATION
) -> tuple[list[InputSegment], list[Segment]]:
    """Split a signal at its long gaps and joins, and bring each piece of `shortest` seconds to the working rate."""
    input_segments = split_at_gaps(
        source.values, source.present, signal.rate, options.max_gap, signal.joins, shortest, source.repaired
    )
    working_segments = [to_working_rate(input_segment, signal.rate, options) for input_segment in input_segments]
    shifting = [span for span in source.spans if span.shift]
    if shifting or source.settling.size:
        starts, totals = np.array([span.start for span in shifting]), np.cumsum([0, *(span.shift for span in shifting)])
        for index, (input_segment, segment) in enumerate(zip(input_segments, working_segments, strict=True)):
            places = input_segment.part.start + np.arange(segment.values.size) * (signal.rate / segment.rate)
            offset = totals[starts.searchsorted(places, "right")]
            settling = source.settling_at(places)
            working_segments[index] = replace(
                segment, offset=offset, settling=settling.rise, by_movement=settling.by_movement
            )
    return input_segments, working_segments


def assemble(fitted: Fitted) -> Decomposition:
    """Find the SCRs, and gather everything in a result."""
    rate, scale, spans = fitted.signal.rate, fitted.signal.scale, fitted.cleaned.spans
    input_segments, scored = _responses(fitted)
    found = [_scaled(each.responses, scale) for each in scored]
    columns = [
        _scrs(input_segment, each.rises, fitted) for input_segment, each in zip(input_segments, found, strict=True)
    ]
    table, responses = stack(columns, SCR_COLUMNS), None
    if fitted.options.scoring == "model":
        table = _with_interval(table, found)
        responses = _curves(found, min(rate, fitted.options.working_rate))
    limit = _joined_limit([each.limits.limit for each in scored], scale)
    warn_of_limit(limit, fitted.signal.unit)
    doubtful = Rises._make(np.hstack([np.empty((4, 0)), *(each.doubtful for each in scored)]))
    doubtful = doubtful.where(doubtful.onset.argsort())
    return Decomposition(
        eda=fitted.signal.values,
        **fitted.components._asdict(),
        impulses=stack([_impulses(fitted_segment, rate, scale) for fitted_segment in fitted.segments], _IMPULSES),
        scrs=table,
        responses=responses,
        doubtful=tuple(doubtful.onset.tolist()),
        doubtful_peaks=tuple(doubtful.peak.tolist()),
        doubtful_amplitudes=tuple((doubtful.amplitude * scale).tolist()),
        smallest_doubtful=SMALLEST_DISTURBANCE * scale,
        repaired=_in_seconds(_repaired_spans(fitted.cleaned), rate),
        unsettled=_in_seconds(np.vstack([fitted.cleaned.unsettled, *(each.unsettled for each in scored)]), rate),
        limit=limit,
        noise_limit=_joined_limit([each.limits.noise_limit for each in scored], scale),
        trial_limit=_joined_limit([each.limits.trial_limit for each in scored], scale),
        artefacts=_artefact_table(spans, rate) if spans else _NO_ARTEFACTS.copy(),
        segments=_segment_table(fitted.segments, rate, scale),
        sampling_rate=rate,
        method=fitted.method,
        unit=fitted.signal.unit,
        options=fitted.options,
    )


def _responses(fitted: Fitted) -> tuple[list[InputSegment], list[Scored]]:
    """Return the pieces in which SCRs are sought, and those of each."""
    segments = fitted.clean_segments
    from_fits = [each.fit.multiscale for each in segments if each.fit.multiscale]
    multiscale = from_fits or analyse_scales([each.segment for each in segments])
    parts = zip(segments, multiscale, strict=True)
    scored = [
        score_responses(*fitted_segment, found, fitted.signal.rate, fitted.options) for fitted_segment, found in parts
    ]
    return [fitted_segment.input_segment for fitted_segment in segments], scored


def _repaired_spans(cleaned: Cleaned) -> Ints:
    if cleaned.repaired is None:
        return np.empty((0, 2), dtype=np.intp)
    return np.column_stack(runs(cleaned.repaired))


def _in_seconds(spans: Ints, rate: float) -> Spans:
    return tuple((start, stop) for start, stop in sorted((spans / rate).tolist()))


def _joined_limit(limits: list[Limit], scale: float) -> Limit:
    times, values, noisy = map(np.concatenate, zip(UNKNOWN, *limits, strict=True))
    return Limit(times, values * scale, noisy)


def _segment_table(segments: list[FittedSegment], rate: float, scale: float) -> pd.DataFrame:
    columns = {edge: [getattr(each.input_segment.part, edge) / rate for each in segments] for edge in ("start", "stop")}
    for name in segments[0].fit.details if segments else ():
        columns[name] = [each.fit.details[name] * (scale if name == "noise" else 1) for each in segments]
    return frame({name: np.array(column) for name, column in columns.items()})


def _artefact_table(spans: list[Span], rate: float) -> pd.DataFrame:
    return pd.DataFrame([(s.start / rate, s.stop / rate, s.reason) for s in spans], columns=_NO_ARTEFACTS.columns)


def frame(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a table that shares its columns' memory. Their labels are cached, as pandas takes long to make them."""
    table = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
    table.columns = _labels(*columns).copy()
    return table


@cache
def _labels(*names: str) -> pd.Index:
    return pd.Index(names)


def stack(parts: list[list[Floats]], columns: pd.Index) -> pd.DataFrame:
    """Join the columns that each segment gave."""
    rows = np.hstack([np.empty((columns.size, 0)), *parts])
    return pd.DataFrame(rows.T, columns=columns.copy(), copy=False)


def _impulses(fitted_segment: FittedSegment, rate: float, scale: float) -> list[Floats]:
    (part, _, _, _, present), segment, fit = fitted_segment
    at = np.minimum(np.rint(fit.impulses * (rate / segment.rate)).astype(int) + part.start, part.stop - 1)
    seen = close_brief_gaps(present, rate)[at - part.start]
    return [at[seen] / rate, fit.amplitudes[seen] * scale]


def _scaled(found: Modelled, scale: float) -> Modelled:
    return Modelled(
        found.rises._replace(amplitude=found.rises.amplitude * scale), found.margin * scale, found.curves * scale
    )


def _scrs(input_segment: InputSegment, found: Rises, fitted: Fitted) -> list[Floats]:
    phasic = fitted.components.phasic[input_segment.part]
    height = phasic[found.peak.astype(int)]
    if np.isnan(height).any():  # a peak in a repaired gap
        height = interpolate_linearly(phasic, np.isfinite(phasic))[found.peak.astype(int)]
    return scr_columns(found, height, input_segment.part.start, fitted.signal.rate)


def _with_interval(scrs: pd.DataFrame, found: list[Modelled]) -> pd.DataFrame:
    margin = np.concatenate([np.empty(0), *(part.margin for part in found)])
    low, high = np.maximum(scrs["amplitude"] - margin, 0), scrs["amplitude"] + margin
    return scrs.assign(amplitude_low=low, amplitude_high=high)


def _curves(found: list[Modelled], rate: float) -> pd.DataFrame:
    curves = np.vstack([part.curves for part in found]) if found else np.empty((0, 0))
    return pd.DataFrame(curves, columns=np.arange(curves.shape[1]) / rate)


def scr_columns(found: Rises, height: Floats, first: int, rate: float) -> list[Floats]:
    """Return the `SCR_COLUMNS` of responses whose marks count in samples from the `first`."""
    onset, peak, recovery, amplitude = found
    times = [(marks + first) / rate for marks in (onset, peak, recovery)]
    return [*times, amplitude, height, (peak - onset) / rate, (recovery - peak) / rate]
