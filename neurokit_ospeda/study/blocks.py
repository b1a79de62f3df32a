"""Blocks, such as rest and stress: from a recording's stimuli, or from its name; and the windows within them."""

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.trials import without_clashes
from ..core.messages import counted, warn
from ..core.result import Decomposition
from ..readers.columns import plain_name, words
from ..readers.recording import Recording
from ..readers.text.decoding import MISSING
from ..readers.text.timing import seconds_per
from .settings import SKIPPED, Settings

_SHORTEST_HELD = 5.0  # s; a code or an annotation that lasts less marks an instant
_LIKE_A_BLOCK = 30.0  # s; stimuli that last this long are seldom scored by their first response alone
_FAR_APART = 120.0  # s; nor are those that come this seldom


def duration_of(recording: Recording) -> float:
    """Return a recording's length in s."""
    return recording.eda.size / recording.sampling_rate


def with_stops(stimuli: pd.DataFrame, recording: Recording, settings: Settings) -> pd.DataFrame:
    """Return stimuli as blocks: each with its name, and its ``stop`` in s. None is left if the names do not fit."""
    if settings.blocks and len(settings.blocks) != len(stimuli):
        warn(
            f"No blocks were scored, since there are {counted(len(stimuli), 'marker')} for "
            f"{counted(len(settings.blocks), 'name')}. Give this recording's blocks in a log, or run it separately.",
            "markers do not fit",
        )
        stimuli = stimuli[:0]
    elif settings.blocks:
        stimuli = stimuli.assign(condition=list(settings.blocks))
    elif stimuli.empty and settings.events is None:
        warn("No blocks were scored, since the recording has no markers. Give --events, or --condition.", "no markers")
    next_onsets = stimuli["onset"].shift(-1, fill_value=duration_of(recording))
    stops = (stimuli["onset"] + _durations(stimuli, recording, settings)).fillna(next_onsets)
    blocks = pd.concat([without_clashes(stimuli, ["stop"]), stops.rename("stop")], axis=1)
    return blocks[blocks["condition"] != SKIPPED]


def whole_recording(recording: Recording, settings: Settings) -> pd.DataFrame:
    """Return the one block that a file is, named by ``--condition``; none, with a note, if that does not fit."""
    if not (condition := settings.own_condition):
        warn("No blocks were scored, since --condition does not fit the file's path.", "no condition")
    block = {"onset": [0.0], "condition": [condition], "stop": [duration_of(recording)]}
    return pd.DataFrame(block).head(1 if condition else 0)


def mention_blocks(stimuli: pd.DataFrame, recording: Recording, settings: Settings) -> None:
    """Note if what is about to be scored as trials looks like blocks."""
    start, stop = settings.windows[0][0], max(stop for _, stop in settings.windows)
    durations, intervals = _durations(stimuli, recording, settings).dropna(), stimuli["onset"].diff().dropna()
    remedy = f"but only responses that begin {start:g} to {stop:g} s after each were scored. For blocks, give --blocks."
    if len(durations) and durations.median() >= max(_LIKE_A_BLOCK, 2 * stop):
        warn(f"The events last about {durations.median():.0f} s, {remedy}", "like blocks")
    elif len(intervals) and intervals.median() >= max(_FAR_APART, 2 * stop):
        warn(f"The events lie about {intervals.median():.0f} s apart, {remedy}", "far apart")


def score_blocks(result: Decomposition, blocks: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a row per block. One whose time is not known, or whose label is in doubt, has no valid time."""
    design = _as_intervals(blocks)
    edges = design.loc[_known(blocks), ["start", "stop"]]
    scores = score_intervals(result, edges, max_limit=settings.max_limit).reindex(blocks.index)
    scores = scores.assign(start=design["start"], stop=design["stop"]).fillna({"valid_duration": 0})
    others = without_clashes(design.drop(columns=["start", "stop", "condition"]), scores.columns)
    return pd.concat([design["condition"], scores, others], axis=1)


def score_windows(
    result: Decomposition, blocks: pd.DataFrame | None, recording: Recording, settings: Settings
) -> pd.DataFrame:
    """Return a row per window of each block; without blocks, of the whole recording."""
    duration = duration_of(recording)
    whole = pd.DataFrame({"start": [0.0], "stop": duration, "condition": ""})
    intervals = whole if blocks is None else _as_intervals(blocks[_known(blocks)])
    windows = score_intervals(result, intervals, window=settings.every, max_limit=settings.max_limit)
    windows = windows[(windows["stop"] > 0) & (windows["start"] < duration)]
    windows = windows[["condition", *windows.columns.drop("condition")]]
    if recording.start_time is None:
        return windows
    times = recording.start_time + pd.to_timedelta(windows["start"], unit="s").dt.round("ms")
    before_any_pause = windows["start"] < min(recording.boundaries, default=np.inf)
    times_of_day = times.map(pd.Timestamp.isoformat).where(before_any_pause, "").rename("time_of_day")
    return pd.concat([without_clashes(windows, ["time_of_day"]), times_of_day], axis=1)


def _known(blocks: pd.DataFrame) -> pd.Series:
    return (blocks["onset"] < blocks["stop"]) & (blocks.get("reason", "") == "")


def _as_intervals(blocks: pd.DataFrame) -> pd.DataFrame:
    """Return ``start``, ``stop``, ``condition``, the ``block``'s number, and then the log's other columns."""
    own = pd.DataFrame({"start": blocks["onset"], "stop": blocks["stop"], "condition": blocks["condition"]})
    own["block"] = blocks.index + 1
    others = blocks.drop(columns=["onset", "stop", "condition", "reason", "has_pulse"], errors="ignore")
    return pd.concat([own, without_clashes(others, [*own, "file", "subject"])], axis=1)


def _durations(stimuli: pd.DataFrame, recording: Recording, settings: Settings) -> pd.Series:
    """Return how long each stimulus lasts in s, by the log or else by the recording; NaN if it is an instant."""
    name = next((name for name in stimuli if words(name)[:1] == ["duration"]), None)
    if name is not None:
        log, tick = settings.events, seconds_per(name)
        if log is not None:  # by default, durations count as the onsets do
            onset_names = " ".join(other for other in stimuli if plain_name(other) == plain_name(log.onset))
            tick = tick or seconds_per(log.unit or onset_names)
        durations = pd.to_numeric(stimuli[name], errors="coerce") * (tick or 1)
        if settings.blocks is not None and (durations.isna() & ~stimuli[name].str.lower().isin(MISSING)).any():
            warn(f"Some cells of {name!r} are no numbers. Those blocks last until the next.")
        return durations.where(durations > 0)
    held = pd.Series(recording.durations if settings.events is None else (), dtype=float).reindex(stimuli.index)
    return held.where(held >= _SHORTEST_HELD)
