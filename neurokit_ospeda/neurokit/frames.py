"""Conversion of our results to NeuroKit's output: a frame with a row per sample, and an info with arrays per SCR.

`analysis.source` defines the columns that we add, and reads them back.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..analysis.missing import unscorable_samples
from ..analysis.source import (
    DOUBTFUL,
    DOUBTFUL_AMPLITUDE,
    JOIN,
    LEFT_OUT,
    QUALITY,
    UNSCORABLE,
    joins_of,
    scorable_without_signals,
)
from ..core.arrays import Floats
from ..core.components import Components
from ..core.options import Options
from ..core.prepare.gaps import interpolate_linearly
from ..core.result import Decomposition

# These columns sum to the signal.
PARTS = ["EDA_Tonic", "EDA_Phasic", "EDA_Residual"]
# The signal in µS. `eda_phasic` adds it beside the quality column, because `eda_peaks` must see the artefacts too.
INPUT = "EDA_Input"
# Two options leave no trace in the components. If they differ from their defaults, `eda_phasic` repeats them in these
# constant columns, which survive a text file and `pandas.concat` as the frame's attrs do not.
THRESHOLD = "SCR_Threshold"  # `scr_threshold`, in µS
MODELLED = "SCR_Modelled"  # 1 with scoring="model"

# These columns are 1 at an event and 0 elsewhere. In the info, the same keys hold sample numbers.
_MARKER_COLUMNS = ("SCR_Onsets", "SCR_Peaks", "SCR_Recovery")

# Every SCR column in NeuroKit's order, with the marker at whose sample its value is stored.
_MARKER_OF_COLUMN = {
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

# The interval of the amplitude, which only scoring="model" gives, with its columns in our SCR table.
_INTERVAL_COLUMNS = {"SCR_AmplitudeLow": "amplitude_low", "SCR_AmplitudeHigh": "amplitude_high"}


class Info(dict[str, Any]):
    """NeuroKit's info, with the whole `Decomposition` as the attribute ``result``.

    It is an attribute and not a key, because scripts turn the info into a table with a row per SCR.
    """

    result: Decomposition

    def copy(self) -> "Info":
        """Return a shallow copy that keeps the result."""
        return copy.copy(self)


def component_columns(result: Decomposition | Components, options: Options) -> dict[str, np.ndarray]:
    """Return the components under NeuroKit's column names, and the quality if the options can invalidate samples."""
    columns = {
        "EDA_Tonic": result.tonic,
        "EDA_Phasic": result.phasic,
        "EDA_Driver": result.driver,
        "EDA_Residual": result.residual,
    }
    if options.artefacts or options.fill_gaps or options.exclude:
        columns[QUALITY] = result.valid.astype(np.float64)
    return columns


def input_columns(signal: Floats, rate: float, options: Options, boundaries: ArrayLike) -> dict[str, np.ndarray]:
    """Return the columns that `eda_phasic` adds so that its frame can be decomposed again, even after a crop.

    They depend on the options and not on the data, so that the frames of several participants can be stacked.
    """
    columns = {}
    if options.fill_gaps:
        columns[INPUT] = interpolate_linearly(signal, np.isfinite(signal)).copy()
    elif options.artefacts or options.exclude:
        columns[INPUT] = signal.copy()
    if options.scr_threshold != Options.scr_threshold:
        columns[THRESHOLD] = np.full(signal.size, options.scr_threshold)
    if options.scoring == "model":
        columns[MODELLED] = np.ones(signal.size)
    if np.size(boundaries):
        columns[JOIN] = np.zeros(signal.size, dtype=np.int64)
        rows = np.rint(np.asarray(boundaries, dtype=float).reshape(-1) * rate).astype(np.intp)
        columns[JOIN][rows[(rows > 0) & (rows < signal.size)]] = 1
    return columns


def validity_columns(result: Decomposition, smallest: float = 0) -> dict[str, np.ndarray]:
    """Return the columns that record what the scores leave out.

    With them, a copy, an epoch or a saved frame is scored in the same way as the result itself.

    Parameters
    ----------
    result : Decomposition
        The result that the frame describes.
    smallest : float
        Doubtful rises below this amplitude, in µS, are marked but do not count in trials.

    Returns
    -------
    dict of ndarray, each of shape (n_samples,)
        The same columns as `nothing_left_out`.
    """
    rate = result.sampling_rate
    columns = nothing_left_out(result.eda.size)
    if not result.scored.all():
        columns[QUALITY] = result.scored.astype(np.float64)

    # Store two masks as cumulative seconds. The zeros before the first marked sample need not be written.
    recording = scorable_without_signals(result)
    left_out = ~recording.usable
    if recording.unsettled is not None:
        left_out |= recording.unsettled
    for name, mask in ((LEFT_OUT, left_out), (UNSCORABLE, unscorable_samples(recording))):
        if mask.any():
            first = int(mask.argmax())
            columns[name][first:] = np.cumsum(mask[first:]) / rate

    # Mark every doubtful rise, but store the amplitude only of those that count.
    doubtful_rows = np.rint(np.array(result.doubtful) * rate).astype(np.intp)
    amplitudes = np.array(result.doubtful_amplitudes)
    is_counted = amplitudes >= max(smallest, result.smallest_doubtful)
    columns[DOUBTFUL].put(doubtful_rows, 1, mode="clip")
    columns[DOUBTFUL_AMPLITUDE].put(doubtful_rows, np.where(is_counted, amplitudes, 0), mode="clip")

    join_rows = np.rint(joins_of(result) * rate).astype(np.intp)
    columns[JOIN].put(join_rows, 1, mode="clip")
    return columns


def nothing_left_out(length: int) -> dict[str, np.ndarray]:
    """Return the `validity_columns` of a clean signal. Every frame has them all, so that frames can be stacked."""
    return {
        QUALITY: np.ones(length),
        LEFT_OUT: np.zeros(length),
        DOUBTFUL: np.zeros(length, dtype=np.int64),
        DOUBTFUL_AMPLITUDE: np.zeros(length),
        JOIN: np.zeros(length, dtype=np.int64),
        UNSCORABLE: np.zeros(length),
    }


def scr_info(scrs: pd.DataFrame, rate: float) -> dict[str, np.ndarray]:
    """Return an SCR table as NeuroKit's info arrays. Onsets, peaks and recoveries become sample numbers."""

    def copied(column: str) -> np.ndarray:
        return scrs[column].to_numpy(copy=True)

    def in_samples(column: str) -> np.ndarray:
        return np.rint(scrs[column].to_numpy() * rate)

    interval = {name: copied(column) for name, column in _INTERVAL_COLUMNS.items() if column in scrs}
    return {
        "SCR_Onsets": in_samples("onset").astype(np.int64),
        "SCR_Peaks": in_samples("peak").astype(np.int64),
        "SCR_Height": copied("height"),
        "SCR_Amplitude": copied("amplitude"),
        "SCR_RiseTime": copied("rise_time"),
        "SCR_Recovery": in_samples("recovery"),  # float, because it is NaN if the response does not recover
        "SCR_RecoveryTime": copied("recovery_time"),
        **interval,
    }


def scr_columns(info: dict[str, np.ndarray], length: int) -> dict[str, np.ndarray]:
    """Convert the info arrays to columns of `length` samples, which are 0 except at each SCR's markers.

    NeuroKit's own function for this is not used, because it misplaces the values that follow a NaN.
    """
    columns: dict[str, np.ndarray] = {}
    for name, marker in _MARKER_OF_COLUMN.items():
        if name not in info:
            continue
        known = np.isfinite(info[marker])
        rows = info[marker][known].astype(int)
        if name in _MARKER_COLUMNS:
            columns[name] = np.zeros(length, dtype=np.int64)
            columns[name][rows] = 1
        else:
            columns[name] = np.zeros(length, dtype=np.float64)
            columns[name][rows] = info[name][known]
    return columns
