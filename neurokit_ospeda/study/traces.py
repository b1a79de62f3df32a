"""A recording's trace for the report: a script of its own, since a page opened from disk may not fetch data."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.common import Floats
from ..core.result import Decomposition
from .outputs import atomic, trace_path

_RATE = 10.0  # Hz that show a single response well
_MOST_POINTS = 1_000_000  # a day at that rate; longer recordings are thinned further, down to
_LEAST_RATE = 2.0  # Hz


def write_trace(result: Decomposition, trials: pd.DataFrame | None, folder: Path) -> None:
    """Write what the page draws of a recording."""
    rate = result.sampling_rate
    step = max(1, int(rate // _RATE), min(math.ceil(result.eda.size / _MOST_POINTS), int(rate // _LEAST_RATE)))
    scrs = result.scrs
    levels = {f"{mark}_level": result.eda[np.rint(scrs[mark] * rate).astype(int)] for mark in ("onset", "peak")}
    trace = {
        "rate": rate / step,
        "start": (step - 1) / 2 / rate,
        "signal": _packed(_thinned(result.eda, step)),
        "tonic": _packed(result.tonic[step // 2 :: step]),
        "scrs": _columns(scrs[["onset", "peak", "amplitude"]].assign(**levels)),
        "artefacts": _columns(result.artefacts[result.artefacts["reason"] != "excluded"]),
        "trials": _columns(pd.DataFrame(trials, columns=["onset", "condition", "magnitude"]).sort_values("onset")),
    }
    trace_path(folder).parent.mkdir(exist_ok=True)
    with atomic(trace_path(folder)) as partial:
        partial.write_text(f"ospedaTrace({json.dumps(folder.name)}, {json.dumps(trace)});\n", encoding="ascii")


def _thinned(values: Floats, step: int) -> Floats:
    """Return each block's mean; or its extreme where that stands out, so that a brief spike stays in sight."""
    if step == 1:
        return values
    starts = np.arange(0, values.size, step)
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean = np.add.reduceat(np.where(known, values, 0), starts) / np.add.reduceat(known, starts, dtype=int)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    stands_out = high - low > 10 * np.nanmedian(high - low) + 2 * np.abs(np.gradient(mean))
    return np.where(stands_out, np.where(high - mean > mean - low, high, low), mean)


def _packed(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def _columns(table: pd.DataFrame) -> dict[Any, list[Any]]:
    return {name: column.astype(object).where(column.notna(), None).tolist() for name, column in table.round(5).items()}
