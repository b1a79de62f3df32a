"""From the fits of the segments to the result and its tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .artefacts.removal import Cleaned, are_doubtful
from .artefacts.search import Span
from .common import Floats
from .components import Components, Segment
from .noise import Evidence, examine
from .options import Options
from .prepare.gaps import close_brief_gaps
from .prepare.inputs import Signal
from .result import Decomposition
from .scrs.measures import Rises
from .scrs.modelled import Modelled
from .scrs.table import score_responses

_NO_ARTEFACTS = pd.DataFrame({"start": [0.0], "stop": [0.0], "reason": [""]})[:0]
_IMPULSES = pd.Index(["time", "amplitude"])
SCR_COLUMNS = pd.Index(["onset", "peak", "recovery", "amplitude", "height", "rise_time", "recovery_time"])


class Fitted(NamedTuple):
    """A recording after the fit."""

    signal: Signal
    method: str
    options: Options
    components: Components
    segments: list[Segment]
    scored: list[Segment]  # the same, unless artefacts were found and left in
    cleaned: Cleaned


def assemble(fitted: Fitted) -> Decomposition:
    """Find the SCRs, and gather everything in a result."""
    rate, spans, segments = fitted.signal.rate, fitted.cleaned.spans, fitted.segments
    stretches = {edge: [getattr(s.piece.part, edge) / rate for s in segments] for edge in ("start", "stop")}
    for name in segments[0].fit.details if segments else ():
        stretches[name] = [
            segment.fit.details[name] * (fitted.signal.scale if name == "noise" else 1) for segment in segments
        ]
    found = [
        score_responses(piece, rate, trace, fit, evidence, fitted.options)
        for (piece, trace, fit), evidence in zip(fitted.scored, _evidence(fitted.scored), strict=True)
    ]
    found = [_scaled(responses, fitted.signal.scale) for responses in found]
    scrs = stack([_scrs(s, f.rises, fitted) for s, f in zip(fitted.scored, found, strict=True)], SCR_COLUMNS)
    responses = None
    if fitted.options.scoring == "model":
        scrs, responses = _with_interval(scrs, found), _curves(found, min(rate, fitted.options.working_rate))
    onsets, amplitudes = scrs["onset"].to_numpy(), scrs["amplitude"].to_numpy()
    doubtful = are_doubtful(np.rint(onsets * rate), amplitudes / fitted.signal.scale, fitted.cleaned.findings)
    if doubtful.any():
        scrs = scrs[~doubtful].reset_index(drop=True)
        responses = None if responses is None else responses[~doubtful].reset_index(drop=True)
    return Decomposition(
        eda=fitted.signal.values,
        **fitted.components._asdict(),
        impulses=stack([_impulses(segment, rate, fitted.signal.scale) for segment in segments], _IMPULSES),
        scrs=scrs,
        responses=responses,
        doubtful=tuple(onsets[doubtful].tolist()),
        artefacts=_artefact_table(spans, rate) if spans else _NO_ARTEFACTS.copy(),
        segments=pd.DataFrame({name: np.array(column) for name, column in stretches.items()}),
        sampling_rate=rate,
        method=fitted.method,
        unit=fitted.signal.unit,
        options=fitted.options,
    )


def _evidence(segments: list[Segment]) -> list[Evidence]:
    """Return the evidence in each segment, which the fit may have examined already."""
    known = [segment.fit.evidence for segment in segments if segment.fit.evidence is not None]
    return known or examine([segment.trace for segment in segments])


def _artefact_table(spans: list[Span], rate: float) -> pd.DataFrame:
    return pd.DataFrame([(s.start / rate, s.stop / rate, s.reason) for s in spans], columns=_NO_ARTEFACTS.columns)


def stack(parts: list[list[Floats]], columns: pd.Index) -> pd.DataFrame:
    """Join the columns that each segment gave."""
    return pd.DataFrame(np.hstack([np.empty((columns.size, 0)), *parts]).T, columns=columns.copy())


def _impulses(segment: Segment, rate: float, scale: float) -> list[Floats]:
    (part, _, present, _), trace, fit = segment
    at = np.minimum(np.rint(fit.impulses * (rate / trace.rate)).astype(int) + part.start, part.stop - 1)
    seen = close_brief_gaps(present, rate)[at - part.start]
    return [at[seen] / rate, fit.amplitudes[seen] * scale]


def _scaled(found: Modelled, scale: float) -> Modelled:
    return Modelled(
        found.rises._replace(amplitude=found.rises.amplitude * scale), found.margin * scale, found.curves * scale
    )


def _scrs(segment: Segment, found: Rises, fitted: Fitted) -> list[Floats]:
    height = fitted.components.phasic[segment.piece.part][found.peak.astype(int)]
    return scr_columns(found, height, segment.piece.part.start, fitted.signal.rate)


def _with_interval(scrs: pd.DataFrame, found: list[Modelled]) -> pd.DataFrame:
    margin = np.concatenate([np.empty(0), *(part.margin for part in found)])
    return scrs.assign(
        amplitude_low=np.maximum(scrs["amplitude"] - margin, 0), amplitude_high=scrs["amplitude"] + margin
    )


def _curves(found: list[Modelled], rate: float) -> pd.DataFrame:
    curves = np.vstack([part.curves for part in found]) if found else np.empty((0, 0))
    return pd.DataFrame(curves, columns=np.arange(curves.shape[1]) / rate)


def scr_columns(found: Rises, height: Floats, first: int, rate: float) -> list[Floats]:
    """Return the `SCR_COLUMNS` of responses whose marks count in samples from the `first`."""
    onset, peak, recovery, amplitude = found
    times = [(marks + first) / rate for marks in (onset, peak, recovery)]
    return [*times, amplitude, height, (peak - onset) / rate, (recovery - peak) / rate]
