"""The scores of a recording's rows of the design: trials, blocks, and the windows within them."""

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.trials import score_trials, without_clashes
from ..core.result import Decomposition
from ..readers.recording import Recording
from .design import COLUMNS, LOST
from .settings import Settings
from .tables import OWN_COLUMNS, in_order


def score_design(
    result: Decomposition, design: pd.DataFrame, recording: Recording, settings: Settings
) -> dict[str, pd.DataFrame | None]:
    """Return the tables of trials, blocks and windows; None for each that does not apply."""
    design = design[~design["reason"].isin(LOST)]
    blocks = _as_intervals(design) if settings.has_blocks else None
    return {
        "trials": None if settings.has_blocks or design.empty else _score_trials(result, design, settings),
        "blocks": None if blocks is None else _score_blocks(result, blocks, settings),
        "windows": None if settings.every is None else _score_windows(result, blocks, recording, settings),
    }


def _carried(design: pd.DataFrame) -> pd.DataFrame:
    """Return the log's other columns, under their own names where only the design had taken those."""
    others = design.drop(columns=[*COLUMNS, "has_pulse"], errors="ignore")
    return others.rename(columns={"log_duration": "duration", "log_source": "source"})


def _score_trials(result: Decomposition, design: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a row per stimulus and window."""
    is_placed = design["reason"] == ""
    timed = design[["onset", "condition"]].assign(onset=design["onset"].where(is_placed))
    others = [without_clashes(_carried(design), OWN_COLUMNS), design.filter(["has_pulse"])]
    tables = []
    for start, stop in settings.windows:
        scores = score_trials(result, timed, (start, stop), response=settings.response, max_limit=settings.max_limit)
        scores = scores.assign(onset=design["onset"], reason=scores["reason"].where(is_placed, design["reason"]))
        scores = scores.assign(trial=design.index + 1, window_start=start, window_stop=stop)
        tables.append(in_order(pd.concat([scores, *others], axis=1)))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _as_intervals(design: pd.DataFrame) -> pd.DataFrame:
    """Return ``start``, ``stop``, ``condition``, the ``block``'s number, the log's other columns, and ``reason``."""
    own = pd.DataFrame({"start": design["onset"], "stop": (design["onset"] + design["duration"]).round(6)})
    own = own.assign(condition=design["condition"], block=design.index + 1)
    return pd.concat([own, without_clashes(_carried(design), own), design["reason"]], axis=1)


def _score_blocks(result: Decomposition, blocks: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a row per block. One that is not placed has no valid time."""
    edges = blocks.loc[blocks["reason"] == "", ["start", "stop"]]
    scores = score_intervals(result, edges, max_limit=settings.max_limit).reindex(blocks.index)
    scores = scores.assign(start=blocks["start"], stop=blocks["stop"]).fillna({"valid_duration": 0})
    others = without_clashes(blocks.drop(columns=["start", "stop", "condition"]), scores.columns)
    return pd.concat([blocks["condition"], scores, others], axis=1)


def _score_windows(
    result: Decomposition, blocks: pd.DataFrame | None, recording: Recording, settings: Settings
) -> pd.DataFrame:
    """Return a row per window of each block; without blocks, of the whole recording."""
    duration = recording.eda.size / recording.sampling_rate
    whole = pd.DataFrame({"start": [0.0], "stop": duration, "condition": ""})
    intervals = whole if blocks is None else blocks[blocks["reason"] == ""].drop(columns="reason")
    windows = score_intervals(result, intervals, window=settings.every, max_limit=settings.max_limit)
    windows = windows[(windows["stop"] > 0) & (windows["start"] < duration)]
    windows = windows[["condition", *windows.columns.drop("condition")]]
    if recording.start_time is None:
        return windows
    times = recording.start_time + pd.to_timedelta(windows["start"], unit="s").dt.round("ms")
    before_any_pause = windows["start"] < min(recording.boundaries, default=np.inf)
    times_of_day = times.map(pd.Timestamp.isoformat).where(before_any_pause, "").rename("time_of_day")
    return pd.concat([without_clashes(windows, ["time_of_day"]), times_of_day], axis=1)
