"""NeuroKit's columns and info keys."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.missing import unscorable_samples
from ..analysis.source import DOUBTFUL, JOIN, LEFT_OUT, MASKED, QUALITY, UNSCORABLE, joins_of, timeline_of
from ..core.components import Components
from ..core.options import Options
from ..core.result import Decomposition

PARTS = ["EDA_Tonic", "EDA_Phasic", "EDA_Residual"]  # they sum to the signal
_MARKERS = ("SCR_Onsets", "SCR_Peaks", "SCR_Recovery")
# Each column, in NeuroKit's order, and the marker on whose sample its value stands.
_COLUMNS = {
    "SCR_Onsets": "SCR_Onsets",
    "SCR_Peaks": "SCR_Peaks",
    "SCR_Height": "SCR_Peaks",
    "SCR_Amplitude": "SCR_Peaks",
    "SCR_RiseTime": "SCR_Peaks",
    "SCR_Recovery": "SCR_Recovery",
    "SCR_RecoveryTime": "SCR_Recovery",
    "SCR_AmplitudeLow": "SCR_Peaks",
    "SCR_AmplitudeHigh": "SCR_Peaks",
}
_INTERVAL = {"SCR_AmplitudeLow": "amplitude_low", "SCR_AmplitudeHigh": "amplitude_high"}  # with scoring="model"


class Info(dict[str, Any]):
    """NeuroKit's info, with the whole `Decomposition` as the attribute ``result``.

    An attribute and not a key, because scripts turn the info into a table with a row per SCR.
    """

    result: Decomposition

    def copy(self) -> "Info":
        """Return a shallow copy that keeps the result."""
        return copy.copy(self)


def component_columns(result: Decomposition | Components, options: Options) -> dict[str, np.ndarray]:
    """Return the decomposition under NeuroKit's names."""
    columns = {
        "EDA_Tonic": result.tonic,
        "EDA_Phasic": result.phasic,
        "EDA_Driver": result.driver,
        "EDA_Residual": result.residual,
    }
    if options.artefacts or options.fill_gaps or options.exclude:
        columns[QUALITY] = result.valid.astype(np.float64)
    return columns


def validity_columns(result: Decomposition, smallest: float = 0) -> dict[str, np.ndarray]:
    """Return columns for whatever the scores leave out, so that a copy, an epoch or a saved frame keeps it.

    Trials count no doubtful rise under `smallest` µS.
    """
    rate = result.sampling_rate
    columns = nothing_left_out(result.eda.size)
    timeline = timeline_of(result)
    if not result.scored.all():
        columns[QUALITY] = result.scored.astype(np.float64)
    left_out = ~timeline.seen if timeline.unsettled is None else ~timeline.seen | timeline.unsettled
    for name, mask in ((LEFT_OUT, left_out), (UNSCORABLE, unscorable_samples(timeline))):
        if mask.any():
            first = int(mask.argmax())
            columns[name][first:] = np.cumsum(mask[first:]) / rate
    smallest = max(smallest, result.smallest_doubtful)
    amplitudes = np.array(result.doubtful_amplitudes)
    for name, times, values in (
        (DOUBTFUL, np.array(result.doubtful), 1),
        (MASKED, np.array(result.doubtful), np.where(amplitudes >= smallest, amplitudes, 0)),
        (JOIN, joins_of(result), 1),
    ):
        columns[name].put(np.rint(times * rate).astype(np.intp), values, mode="clip")
    return columns


def nothing_left_out(length: int) -> dict[str, np.ndarray]:
    """Return the `validity_columns` of a clean signal. Every frame has them all, so that frames can be stacked."""
    return {
        QUALITY: np.ones(length),
        LEFT_OUT: np.zeros(length),
        DOUBTFUL: np.zeros(length, dtype=np.int64),
        MASKED: np.zeros(length),
        JOIN: np.zeros(length, dtype=np.int64),
        UNSCORABLE: np.zeros(length),
    }


def scr_info(scrs: pd.DataFrame, rate: float) -> dict[str, np.ndarray]:
    """Return an SCR table as NeuroKit's info arrays."""

    def copied(column: str) -> np.ndarray:
        return scrs[column].to_numpy(copy=True)

    def in_samples(column: str) -> np.ndarray:
        return np.rint(scrs[column].to_numpy() * rate)

    interval = {name: copied(column) for name, column in _INTERVAL.items() if column in scrs}
    return {
        "SCR_Onsets": in_samples("onset").astype(np.int64),
        "SCR_Peaks": in_samples("peak").astype(np.int64),
        "SCR_Height": copied("height"),
        "SCR_Amplitude": copied("amplitude"),
        "SCR_RiseTime": copied("rise_time"),
        "SCR_Recovery": in_samples("recovery"),
        "SCR_RecoveryTime": copied("recovery_time"),
        **interval,
    }


def scr_columns(info: dict[str, np.ndarray], length: int) -> dict[str, np.ndarray]:
    """Spread the info arrays over the samples. NeuroKit's own helper misplaces values after a NaN."""
    columns = {}
    for name, marker in (pair for pair in _COLUMNS.items() if pair[0] in info):
        known = np.isfinite(info[marker])
        column = np.zeros(length, dtype=np.int64 if name in _MARKERS else np.float64)
        rows = info[marker][known].astype(int)
        column[rows] = 1 if name in _MARKERS else info[name][known]
        columns[name] = column
    return columns
