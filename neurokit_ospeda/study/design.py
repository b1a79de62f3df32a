"""The design: a row for each trial or block, from whichever source, and the checks that each row must pass.

Its columns are `COLUMNS`, and then the log's own. A row with a ``reason`` could not be placed on its recording.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.messages import counted, warn
from ..readers.logs.placing import SHORTEST_BLOCK, SLACK
from .settings import Settings

COLUMNS = ["file", "subject", "condition", "onset", "duration", "source", "reason"]

# Why a row is not placed.
NO_ONSET, NO_END, OUTSIDE, AFTER_PAUSE = "no onset", "no end", "outside the recording", "after a pause"
NO_PULSE, WRONG_CODE = "no pulse", "code contradicts the log"
# Why no row of a recording is. Each is its flag too, and ends the phrase "because ...".
FAILED, NO_LOG, UNCLEAR, NO_MARKERS = "failed", "no log of events", "times are unclear", "no markers"
NO_CODE, NOT_ALIGNED, WRONG_CODES = "no event has the code", "log not aligned", "codes contradict the log"
MISCOUNTED, NO_CONDITION, NO_ROWS = "markers do not fit the blocks", "no condition", "no rows in the log"
LOST = {
    FAILED: "the recording could not be read or decomposed",
    NO_LOG: "the log was missing or unreadable",
    UNCLEAR: "the log's times could not be placed on the recording",
    NO_MARKERS: "the recording had no markers",
    NO_CODE: "no marker had the chosen code",
    NOT_ALIGNED: "the log could not be aligned with the marker pulses",
    WRONG_CODES: "the marker codes contradicted the log",
    MISCOUNTED: "the number of markers did not fit the design",
    NO_CONDITION: "the file's name gave no condition",
    NO_ROWS: "the log had no row for it",
}
_ELSEWHERE = (OUTSIDE, NO_PULSE, NO_ONSET)  # reasons for which a row may lie in another file
_LIKE_A_BLOCK = 30.0  # s; stimuli that last this long are seldom scored by their first response alone
_FAR_APART = 120.0  # s; nor are those that come this seldom
_NAME_THE_UNIT = "If the times are in minutes, say so in their column's name, as in 'duration (min)'."


class LostDesignError(Exception):
    """None of a recording's rows can be placed, for a `reason` among `LOST`. `figures` are those of an alignment."""

    def __init__(self, note: str, reason: str, figures: dict[str, float] | None = None) -> None:
        super().__init__(note)
        self.reason, self.figures = reason, figures or {}


def named_rows(conditions: Sequence[str], source: str) -> pd.DataFrame:
    """Return rows of which only the conditions are known."""
    rows = pd.DataFrame({"onset": np.nan, "condition": pd.Series(conditions, dtype=object), "duration": np.nan})
    return rows.assign(source=source, reason="")


def with_ends(blocks: pd.DataFrame, length: float) -> pd.DataFrame:
    """Let each block without a duration last until the next. If that one has no onset, its end stays unknown."""
    told = blocks["duration"].notna()
    if told.any() and (untold := blocks[~told & np.isfinite(blocks["onset"]) & (blocks["reason"] == "")]).size:
        warn(f"{_some(untold)} has no duration, and lasts until the next.", "placed")
    until_next = blocks["onset"].shift(-1, fill_value=length).clip(upper=length) - blocks["onset"]
    return blocks.assign(duration=blocks["duration"].fillna(until_next))


def checked(rows: pd.DataFrame, length: float, settings: Settings) -> pd.DataFrame:
    """Return a recording's rows with a reason for each that cannot be placed, and note what is implausible."""
    onsets, durations, are_blocks = rows["onset"], rows["duration"], settings.has_blocks
    reach = durations.fillna(0) if are_blocks else max(SLACK, *(start for start, _ in settings.windows))
    faults = {
        AFTER_PAUSE: np.isinf(onsets),
        NO_ONSET: onsets.isna(),
        OUTSIDE: (onsets >= length) | (onsets + reach < 0),
        NO_END: ~(durations > 0) & are_blocks,
    }
    reasons = rows["reason"].where(rows["reason"] != "", np.select(list(faults.values()), list(faults), ""))
    rows = rows.assign(onset=onsets.where(np.isfinite(onsets)), reason=reasons)
    for reason, unplaced in rows[rows["reason"].isin([AFTER_PAUSE, NO_ONSET, NO_END, *LOST])].groupby("reason"):
        warn(f"{_some(unplaced)} could not be placed: {reason}.", "rows not placed")
    placed = rows[rows["reason"] == ""]
    if settings.events is not None and not settings.aligns and len(placed) > 1 and 60 * onsets.max() <= length:
        warn(f"The last onset comes after {onsets.max():g} s of {length:.0f} s. {_NAME_THE_UNIT}", "implausible times")
    if not are_blocks:
        _check_trials(placed, settings)
        return rows.assign(duration=np.nan)
    _check_blocks(placed, length)
    return rows.assign(duration=durations.where(durations > 0))


def _check_blocks(blocks: pd.DataFrame, length: float) -> None:
    onsets, durations = blocks["onset"], blocks["duration"]
    stops, room = onsets + durations, onsets.shift(-1, fill_value=length) - onsets
    if len(short := blocks[durations < SHORTEST_BLOCK]):
        warn(f"{_some(short)} lasts under {SHORTEST_BLOCK:g} s. {_NAME_THE_UNIT}", "implausible times")
    elif len(blocks) > 1 and (60 * durations <= room + SLACK).all():
        warn(f"The blocks fill {durations.sum():g} s of {length:.0f} s. {_NAME_THE_UNIT}", "implausible times")
    if len(cut := blocks[(onsets < -SLACK) | (stops > length + SLACK)]):
        warn(f"{_some(cut)} reaches beyond the recording. Only the part within was scored.", "blocks cut")
    if len(overlapping := blocks[onsets + SLACK < stops.cummax().shift()]):
        warn(f"{_some(overlapping)} overlaps an earlier block. Both count that time.", "blocks overlap")


def _check_trials(trials: pd.DataFrame, settings: Settings) -> None:
    """Note if what is about to be scored as trials looks like blocks."""
    start, stop = settings.windows[0][0], max(stop for _, stop in settings.windows)
    durations, intervals = trials["duration"].dropna(), trials["onset"].diff().dropna()
    remedy = f"but only responses that begin {start:g} to {stop:g} s after each were scored. For blocks, give --blocks."
    if len(durations) and durations.median() >= max(_LIKE_A_BLOCK, 2 * stop):
        warn(f"The events last about {durations.median():.0f} s, {remedy}", "blocks scored as trials")
    elif len(intervals) and intervals.median() >= max(_FAR_APART, 2 * stop):
        warn(f"The events lie about {intervals.median():.0f} s apart, {remedy}", "far apart")


def _some(rows: pd.DataFrame) -> str:
    """Name the first of some rows, and count the others."""
    others = f", like {counted(len(rows) - 1, 'other')}," * (len(rows) > 1)
    return f"The row {rows['condition'].iloc[0]!r} ({rows['source'].iloc[0]}){others}"


def outside_notes(design: pd.DataFrame, lengths: dict[str, float], settings: Settings) -> dict[str, str]:
    """Say for each recording how many rows lie outside it. This waits until a person's sessions have shared theirs."""
    advice = " Check --event-unit and --event-offset." * (settings.events is not None and not settings.aligns)
    timed, outside = design.groupby("file")["onset"].count(), design["file"][design["reason"] == OUTSIDE].value_counts()
    return {
        str(name): f"{count} of {timed[name]} onsets lie outside the recording of {lengths[str(name)]:.0f} s.{advice}"
        for name, count in outside.items()
    }


def once_each(design: pd.DataFrame, logs: dict[str, Path], across_people: bool) -> pd.DataFrame:
    """Return the study's design without the copies of a row in the other parts of a restarted session.

    `logs` names each recording's log. Those that share one are such parts, if no row lies in two of them: among one
    person's, or `across_people` among them all.
    """
    copies: list[int] = []
    for log, rows in design.groupby(design["file"].map(logs)):
        shared = rows[rows["source"].str.startswith(f"{log.name}, ")]  # a design that is fed back has no copies left
        as_one = across_people and _are_parts(shared) and not shared["reason"].isin(LOST).any()
        for parts in [shared] if as_one else (own for _, own in shared.groupby("subject")):
            if _are_parts(parts):
                rank = parts["reason"].isin(_ELSEWHERE) + 2 * parts["reason"].isin(LOST)
                own_first = parts.loc[rank.sort_values(kind="stable").index]
                copies += own_first.index[own_first.duplicated("source") & (rank[own_first.index] > 0)].tolist()
    return design.drop(index=copies)


def _are_parts(rows: pd.DataFrame) -> bool:
    return not rows[~rows["reason"].isin([*_ELSEWHERE, *LOST])].duplicated("source").any()


def lost_recordings(
    design: pd.DataFrame, subjects: dict[str, str], topics: dict[str, list[str]], has_logs: bool
) -> dict[str, str]:
    """Return the reason for each recording that has no placed row, and should. `topics` are those of its notes."""
    placed, reasons = set(design["file"][design["reason"] == ""]), design.groupby("file")["reason"].first()
    lost, with_rows, with_placed = {}, set(design["subject"]), {subjects[name] for name in placed}
    for name, person in subjects.items():
        noted = next((topic for topic in topics[name] if topic in LOST), None)
        if name in placed and noted != FAILED:
            continue
        if noted or name in reasons:
            lost[name] = noted or reasons[name]
        elif has_logs and person in with_rows and person not in with_placed:  # its rows stand with another recording
            lost[name] = OUTSIDE
        elif has_logs and person not in with_rows:  # else --where may have chosen the person's other recordings
            lost[name] = NO_ROWS
        elif not has_logs and with_rows:  # else the study has no design
            lost[name] = NO_MARKERS
    return lost
