"""A recording's trace for the report: a script of its own, since a page opened from disk may not fetch data."""

import base64
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..analysis.plots import signal_at, thinned_limit
from ..core.arrays import Floats, joined_runs
from ..core.artefacts.removal import EXCLUDED
from ..core.result import Decomposition
from .outputs import data_path, write_text
from .quality import response_times
from .settings import Window
from .tables import columns_of

_RATE = 10.0  # Hz that show a single response well
_MOST_POINTS = 1_000_000  # a day at that rate; longer recordings are thinned further, down to
_LEAST_RATE = 2.0  # Hz
_MEASURING_RATE = 50.0  # Hz; the page averages over 0.1 s when it measures, so finer samples would change nothing
_TIMELINE_STEPS = 500  # of a recording


def write_trace(result: Decomposition, trials: pd.DataFrame | None, blocks: pd.DataFrame | None, folder: Path) -> None:
    """Write what the page draws of a whole recording."""
    rate = result.sampling_rate
    step_to_fit = min(math.ceil(result.eda.size / _MOST_POINTS), int(rate // _LEAST_RATE))
    step = max(1, int(rate // _RATE), step_to_fit)
    scrs = {name: result.scrs[name].to_numpy() for name in ("onset", "peak", "amplitude")}
    scrs |= {f"{mark}_level": signal_at(result, scrs[mark]) for mark in ("onset", "peak")}
    if trials is not None:
        trials = trials.drop_duplicates("trial").dropna(subset="onset").sort_values("onset")
    if blocks is not None:
        blocks = blocks.dropna(subset=["start", "stop", "condition"])
    detected = result.artefacts[result.artefacts["reason"] != EXCLUDED]  # the page draws exclusions by itself
    trace = {
        "rate": rate / step,
        "start": (step - 1) / 2 / rate,
        "signal": _packed(_thinned(result.eda, step)),
        "tonic": _packed(result.tonic[step // 2 :: step]),
        "limit": _packed(thinned_limit(result, step)),
        "scrs": _columns(pd.DataFrame(scrs)),
        "doubtful": _columns(pd.DataFrame({"onset": result.doubtful, "level": signal_at(result, result.doubtful)})),
        "artefacts": _columns(detected),
        "trials": _columns(trials, ["onset", "condition", "magnitude", "trial", "window_start"]),
        "blocks": _columns(blocks, ["start", "stop", "condition"]),
    }
    _write_script("ospedaTrace", trace, folder, "js")


def invalid_spans(result: Decomposition) -> list[list[float]]:
    """Return the spans in s that were not scored, joining those that the report's timeline could not tell apart."""
    edges = np.column_stack(joined_runs(~result.scored, result.eda.size / _TIMELINE_STEPS))
    return np.round(edges / result.sampling_rate, 2).tolist()


def write_trial_traces(
    result: Decomposition, trials: pd.DataFrame | None, windows: Sequence[Window], folder: Path
) -> None:
    """Write the automatic scores, and the signal around each stimulus in the detail that measuring needs."""
    rate, pieces = result.sampling_rate, {}
    step = max(1, int(rate // _MEASURING_RATE))
    first, last = response_times(windows)[[0, -1]]
    if trials is not None:
        peaks = _scored_peaks(result, trials["onset"] + trials["latency"])
        trials = trials.assign(peak=peaks - trials["onset"])
        for trial, onset in trials[["trial", "onset"]].drop_duplicates().dropna().to_numpy().tolist():
            start, stop = (round(np.clip((onset + edge) * rate, 0, result.eda.size)) for edge in (first, last))
            values = result.eda[start : stop - (stop - start) % step].reshape(-1, step).mean(axis=1)
            first_middle = (start + (step - 1) / 2) / rate
            pieces[int(trial)] = {"start": first_middle - onset, "signal": _packed(values)}
    shown = ["trial", "onset", "condition", "window_start", "window_stop", "magnitude", "latency", "reason"]
    content = {
        "rate": rate / step,
        "span": [first, last],
        "rows": _columns(trials, [*shown, "detection_limit", "has_pulse", "peak"]),
        "pieces": pieces,
        "doubtful": list(result.doubtful),
        "artefacts": _columns(result.artefacts),
    }
    _write_script("ospedaTrials", content, folder, "trials.js")


def _scored_peaks(result: Decomposition, onsets: pd.Series) -> Floats:
    """Return the time of each scored response's peak; NaN without one, or if it was not seen."""
    listed = dict(zip(result.scrs["onset"].round(4), result.scrs["peak"], strict=True))
    listed |= dict(zip(np.round(result.doubtful, 4), result.doubtful_peaks, strict=True))
    return np.array([listed.get(onset, np.nan) for onset in onsets.round(4)], dtype=float)


def _write_script(receiver: str, content: dict[str, Any], folder: Path, kind: str) -> None:
    write_text(data_path(folder, kind), f"{receiver}({json.dumps(folder.name)}, {json.dumps(content)});\n")


def _thinned(values: Floats, step: int) -> Floats:
    """Return each block's mean; or its extreme where that stands out, so that a brief spike stays in sight."""
    if step == 1:
        return values
    starts = np.arange(0, values.size, step)
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean = np.add.reduceat(np.where(known, values, 0), starts) / np.add.reduceat(known, starts, dtype=int)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    ranges = high - low
    stands_out = ranges > 10 * np.nanmedian(ranges) + 2 * np.abs(np.gradient(mean))
    return np.where(stands_out, np.where(high - mean > mean - low, high, low), mean)


def _packed(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def _columns(table: pd.DataFrame | None, names: list[str] | None = None) -> dict[Any, list[Any]]:
    """Return some columns, or all, as the page takes them. Without a table, they are empty."""
    if table is None:
        return {name: [] for name in names or ()}
    return columns_of((table if names is None else table.reindex(columns=names)).round(5))
