"""Write the signals that the report plots for each recording.

A page that is opened from disk may not fetch data, but it may load scripts. So each file is a script that passes its
data to a function of the page.
"""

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
from .tables import json_columns

# All numbers below were chosen for the display. They change no automatic score.

# A whole recording is downsampled to about this rate in Hz, which shows a single response well.
_DISPLAY_RATE = 10.0
# A recording that would have more points than this, about a day's worth, is downsampled further.
_MAX_POINTS = 1_000_000
# However long a recording is, it is not downsampled below this rate in Hz.
_MIN_DISPLAY_RATE = 2.0
# The signal around a trial is downsampled to about this rate in Hz. The page averages over 0.1 s when the reviewer
# measures a response, so a higher rate would change nothing.
_MEASURING_RATE = 50.0
# The timeline resolves a recording into this many steps.
_TIMELINE_STEPS = 500
# In downsampling, a bin holds a spike if its range exceeds this many times the median range of all bins, after an
# allowance for the slope of the signal.
_SPIKE_RANGE_FACTOR = 10
# That allowance is this many times the change of the mean from one bin to the next.
_SPIKE_SLOPE_FACTOR = 2


def write_trace(result: Decomposition, trials: pd.DataFrame | None, blocks: pd.DataFrame | None, folder: Path) -> None:
    """Write what the page plots of a whole recording: its downsampled signals, its SCRs and artefacts, and its design.

    Parameters
    ----------
    result : Decomposition
        The decomposition of the recording.
    trials, blocks : DataFrame or None
        The recording's scores, if it has that kind.
    folder : Path
        The recording's output folder, after which the script is named.
    """
    # Each point of the plot stands for a bin of `step` samples.
    rate = result.sampling_rate
    step_for_size = min(math.ceil(result.eda.size / _MAX_POINTS), int(rate // _MIN_DISPLAY_RATE))
    step = max(1, int(rate // _DISPLAY_RATE), step_for_size)

    scrs = {name: result.scrs[name].to_numpy() for name in ("onset", "peak", "amplitude")}
    scrs["onset_level"] = signal_at(result, scrs["onset"])
    scrs["peak_level"] = signal_at(result, scrs["peak"])
    doubtful = pd.DataFrame({"onset": result.doubtful, "level": signal_at(result, result.doubtful)})
    # The page draws exclusions from the reviewer's marks, which can change while it is open.
    detected_artefacts = result.artefacts[result.artefacts["reason"] != EXCLUDED]
    if trials is not None:
        # A stimulus is drawn once, with the score of its first window.
        trials = trials.drop_duplicates("trial").dropna(subset="onset").sort_values("onset")
    if blocks is not None:
        blocks = blocks.dropna(subset=["start", "stop", "condition"])

    content = {
        "rate": rate / step,
        "start": (step - 1) / 2 / rate,  # the middle of the first bin, in s
        "signal": _base64_floats(_downsample_keeping_spikes(result.eda, step)),
        "tonic": _base64_floats(result.tonic[step // 2 :: step]),
        "limit": _base64_floats(thinned_limit(result, step)),
        "scrs": _page_columns(pd.DataFrame(scrs)),
        "doubtful": _page_columns(doubtful),
        "artefacts": _page_columns(detected_artefacts),
        "trials": _page_columns(trials, ["onset", "condition", "magnitude", "trial", "window_start"]),
        "blocks": _page_columns(blocks, ["start", "stop", "condition"]),
    }
    _write_script("ospedaTrace", content, folder, "js")


def write_trial_traces(
    result: Decomposition, trials: pd.DataFrame | None, windows: Sequence[Window], folder: Path
) -> None:
    """Write the automatic scores, and the signal around each stimulus in enough detail to measure a response.

    Parameters
    ----------
    result : Decomposition
        The decomposition of the recording.
    trials : DataFrame or None
        The recording's scores, with a row per trial and response window.
    windows : sequence of (float, float)
        The response windows, in s after the stimulus.
    folder : Path
        The recording's output folder, after which the script is named.
    """
    rate = result.sampling_rate
    step = max(1, int(rate // _MEASURING_RATE))
    first_time, last_time = response_times(windows)[[0, -1]]

    epochs = {}
    if trials is not None:
        peaks = _peak_times(result, trials["onset"] + trials["latency"])
        trials = trials.assign(peak=peaks - trials["onset"])
        stimuli = trials[["trial", "onset"]].drop_duplicates().dropna()
        for trial, onset in stimuli.to_numpy().tolist():
            start = round(np.clip((onset + first_time) * rate, 0, result.eda.size))
            stop = round(np.clip((onset + last_time) * rate, 0, result.eda.size))
            # Average whole bins of `step` samples. The time of a bin is that of its middle.
            stop -= (stop - start) % step
            signal = result.eda[start:stop].reshape(-1, step).mean(axis=1)
            first_bin_time = (start + (step - 1) / 2) / rate
            epochs[int(trial)] = {"start": first_bin_time - onset, "signal": _base64_floats(signal)}

    columns = [
        "trial", "onset", "condition", "window_start", "window_stop", "magnitude", "latency", "reason",
        "detection_limit", "has_pulse", "peak",
    ]  # fmt: skip
    content = {
        "rate": rate / step,
        "span": [first_time, last_time],
        "rows": _page_columns(trials, columns),
        "pieces": epochs,
        "doubtful": list(result.doubtful),
        "artefacts": _page_columns(result.artefacts),
    }
    _write_script("ospedaTrials", content, folder, "trials.js")


def invalid_spans(result: Decomposition) -> list[list[float]]:
    """Return the (start, stop) spans in s that were not scored, merging those that the timeline cannot resolve."""
    samples_per_step = result.eda.size / _TIMELINE_STEPS
    edges = np.column_stack(joined_runs(~result.scored, samples_per_step))
    return np.round(edges / result.sampling_rate, 2).tolist()


def _peak_times(result: Decomposition, onsets: pd.Series) -> Floats:
    """Return the peak time of the response that begins at each onset, in s; NaN without a response or a known peak."""
    # The onsets are sums of a stimulus time and a latency, so they are matched after rounding.
    peak_by_onset = dict(zip(result.scrs["onset"].round(4), result.scrs["peak"], strict=True))
    peak_by_onset |= dict(zip(np.round(result.doubtful, 4), result.doubtful_peaks, strict=True))
    return np.array([peak_by_onset.get(onset, np.nan) for onset in onsets.round(4)], dtype=float)


def _downsample_keeping_spikes(values: Floats, step: int) -> Floats:
    """Return the mean of each bin of `step` samples or, if it holds a spike, its extreme, which a mean would hide."""
    if step == 1:
        return values
    # All three statistics ignore NaN. They are NaN only for a bin without any sample.
    starts = np.arange(0, values.size, step)
    is_known = np.isfinite(values)
    sums = np.add.reduceat(np.where(is_known, values, 0), starts)
    counts = np.add.reduceat(is_known, starts, dtype=int)
    with np.errstate(invalid="ignore"):
        mean = sums / counts
    low = np.fmin.reduceat(values, starts)
    high = np.fmax.reduceat(values, starts)

    ranges = high - low
    has_spike = ranges > _SPIKE_RANGE_FACTOR * np.nanmedian(ranges) + _SPIKE_SLOPE_FACTOR * np.abs(np.gradient(mean))
    extreme = np.where(high - mean > mean - low, high, low)
    return np.where(has_spike, extreme, mean)


def _base64_floats(values: ArrayLike) -> str:
    """Encode values as little-endian 32-bit floats in Base64, which is more compact than decimal text."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def _page_columns(table: pd.DataFrame | None, names: list[str] | None = None) -> dict[Any, list[Any]]:
    """Return the named columns of a table, or all, as rounded lists. Without a table, the lists are empty."""
    if table is None:
        return {name: [] for name in names or ()}
    if names is not None:
        table = table.reindex(columns=names)
    return json_columns(table.round(5))


def _write_script(function: str, content: dict[str, Any], folder: Path, kind: str) -> None:
    """Write a script that calls a function of the page with the name of the recording's folder and the content."""
    write_text(data_path(folder, kind), f"{function}({json.dumps(folder.name)}, {json.dumps(content)});\n")
