"""Score one recording by its design: trials, or blocks, and consecutive windows of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.trials import score_trials, without_clashes
from ..core.result import Decomposition
from ..readers.recording import Recording
from .design import COLUMNS, LOST
from .settings import Settings
from .tables import TRIAL_COLUMNS, order_trial_columns


class Scores(NamedTuple):
    """The score tables of one recording. A table is None if it does not apply."""

    trials: pd.DataFrame | None  # a row per stimulus and response window
    blocks: pd.DataFrame | None  # a row per block
    windows: pd.DataFrame | None  # a row per consecutive window of time


def score_design(result: Decomposition, design: pd.DataFrame, recording: Recording, settings: Settings) -> Scores:
    """Score the rows of a recording's design.

    A row that could not be placed on the recording stays in its table, without scores and with its reason. Rows whose
    reason concerns the whole recording, such as a log that could not be aligned, are left out.

    Parameters
    ----------
    result : Decomposition
        The decomposition of the recording.
    design : DataFrame
        A row per trial or block, with times in s, indexed from 0.
    recording : Recording
        The recording as it was read, for its length and its time of day.
    settings : Settings
        The settings for this recording.

    Returns
    -------
    Scores
        The tables, in µS and s.
    """
    design = design[~design["reason"].isin(LOST)]
    trials = blocks = windows = intervals = None
    if settings.has_blocks:
        intervals = _block_intervals(design)
        blocks = _score_blocks(result, intervals, settings)
    elif not design.empty:
        trials = _score_trials(result, design, settings)
    if settings.every is not None:
        windows = _score_windows(result, intervals, recording, settings)
    return Scores(trials, blocks, windows)


def _log_columns(design: pd.DataFrame) -> pd.DataFrame:
    """Return the further columns of the log, which are carried into the score tables."""
    columns = design.drop(columns=[*COLUMNS, "has_pulse"], errors="ignore")
    # These two had a prefix because the design has columns of the same names. The score tables have not.
    return columns.rename(columns={"log_duration": "duration", "log_source": "source"})


def _score_trials(result: Decomposition, design: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a row per stimulus and response window, ordered by stimulus."""
    # Hide the onset of a row that is not placed, so that it gets no score. Its onset and reason are restored below.
    is_placed = design["reason"] == ""
    events = design[["onset", "condition"]].assign(onset=design["onset"].where(is_placed))
    log_columns = without_clashes(_log_columns(design), TRIAL_COLUMNS)
    has_pulse = design.filter(["has_pulse"])

    tables = []
    for start, stop in settings.windows:
        scores = score_trials(result, events, (start, stop), response=settings.response, max_limit=settings.max_limit)
        scores = scores.assign(
            onset=design["onset"],
            reason=scores["reason"].where(is_placed, design["reason"]),
            trial=design.index + 1,
            window_start=start,
            window_stop=stop,
        )
        tables.append(order_trial_columns(pd.concat([scores, log_columns, has_pulse], axis=1)))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _block_intervals(design: pd.DataFrame) -> pd.DataFrame:
    """Return each block's ``start`` and ``stop`` in s, ``condition``, number, further columns, and ``reason``."""
    stops = (design["onset"] + design["duration"]).round(6)
    intervals = pd.DataFrame({"start": design["onset"], "stop": stops})
    intervals = intervals.assign(condition=design["condition"], block=design.index + 1)
    log_columns = without_clashes(_log_columns(design), intervals)
    return pd.concat([intervals, log_columns, design["reason"]], axis=1)


def _score_blocks(result: Decomposition, blocks: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a row per block. One that is not placed has no valid time."""
    placed = blocks.loc[blocks["reason"] == "", ["start", "stop"]]
    scores = score_intervals(result, placed, max_limit=settings.max_limit).reindex(blocks.index)
    scores = scores.assign(start=blocks["start"], stop=blocks["stop"]).fillna({"valid_duration": 0})
    other_columns = without_clashes(blocks.drop(columns=["start", "stop", "condition"]), scores.columns)
    return pd.concat([blocks["condition"], scores, other_columns], axis=1)


def _score_windows(
    result: Decomposition, blocks: pd.DataFrame | None, recording: Recording, settings: Settings
) -> pd.DataFrame:
    """Return a row per consecutive window within each block or, without blocks, within the whole recording."""
    duration = recording.eda.size / recording.sampling_rate
    if blocks is None:
        intervals = pd.DataFrame({"start": [0.0], "stop": duration, "condition": ""})
    else:
        intervals = blocks[blocks["reason"] == ""].drop(columns="reason")
    windows = score_intervals(result, intervals, window=settings.every, max_limit=settings.max_limit)
    # A block may reach beyond the recording. Drop the windows that lie wholly outside.
    windows = windows[(windows["stop"] > 0) & (windows["start"] < duration)]
    windows = windows[["condition", *windows.columns.drop("condition")]]
    if recording.start_time is None:
        return windows

    # Add the time of day. It is unknown after a pause, whose length the file does not state.
    clock_times = recording.start_time + pd.to_timedelta(windows["start"], unit="s").dt.round("ms")
    is_before_any_pause = windows["start"] < min(recording.boundaries, default=np.inf)
    time_of_day = clock_times.map(pd.Timestamp.isoformat).where(is_before_any_pause, "")
    return pd.concat([without_clashes(windows, ["time_of_day"]), time_of_day.rename("time_of_day")], axis=1)
