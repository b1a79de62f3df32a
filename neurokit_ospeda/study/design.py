"""The design table, and the checks that its rows must pass.

The design has one row for each trial or block, whether that came from a log, from the recording's markers or from the
file's name. Its columns are `COLUMNS`, followed by the log's own:

- ``file`` and ``subject`` name the recording and the participant. They are added when the study's table is assembled.
- ``condition`` is a label. ``onset`` and ``duration`` are in s on the recording's time axis.
- ``source`` tells the user where the row came from, such as "times.csv, line 4" or "marker 2".
- ``reason`` is empty if the row is *placed*, meaning that it has a usable time within its recording. Otherwise it says
  why the row cannot be scored.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.messages import counted, option, warn
from ..readers.logs.placing import ROUNDING_TOLERANCE, SHORTEST_BLOCK
from .settings import Settings

COLUMNS = ["file", "subject", "condition", "onset", "duration", "source", "reason"]
# A temporary column of the study's design, which is True for the later part of a block that lies in two recordings.
# The leading space keeps the name apart from the columns of a log, which never begin with one.
CONTINUES = " continues"

# The reasons why a single row is not placed.
NO_ONSET = "no onset"
NO_END = "no end"
OUTSIDE = "outside the recording"
AFTER_PAUSE = "after a pause"
NO_PULSE = "no pulse"
WRONG_CODE = "code contradicts the log"
# The topic of the warning about rows of a log that have a condition, but are not in the design.
ROWS_SKIPPED = "rows of the log skipped"

# The reasons why none of a recording's rows is placed. Each also serves as the recording's flag in the summary.
FAILED = "failed"
NO_LOG = "no log of events"
UNCLEAR = "times are unclear"
NO_MARKERS = "no markers"
NO_CODE = "no event has the code"
NOT_ALIGNED = "log not aligned"
WRONG_CODES = "codes contradict the log"
MISCOUNTED = "markers do not fit the blocks"
NO_CONDITION = "no condition"
NO_ROWS = "no rows in the log"
# For each of these reasons, the clause that follows "because" in the methods text.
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
# A row with one of these reasons may belong to another recording of the same session.
_MAY_BE_ELSEWHERE = (OUTSIDE, NO_PULSE, NO_ONSET)

# Events that typically last this long, in s, are probably blocks: their first response alone says little about them.
# The value was chosen, and only decides whether to warn.
_BLOCK_LIKE_DURATION = 30.0
# Events that are typically this far apart, in s, are probably blocks too. This value was also chosen.
_BLOCK_LIKE_INTERVAL = 120.0
_MINUTES_ADVICE = "If the times are in minutes, say so in their column's name, as in 'onset (min)' or 'duration (min)'."


class LogLine(NamedTuple):
    """The origin of a row of the design that was read from a log."""

    log: str  # the file's name
    line: int  # counted from 1

    def as_source(self) -> str:
        """Return the text that the ``source`` column shows for this line."""
        return f"{self.log}, line {self.line}"


def log_name_in_design_csv(source: str) -> str:
    """Return the log that a ``source`` cell of a ``design.csv`` names, or "" if the row did not come from a log.

    This undoes `LogLine.as_source`. It is only for a ``design.csv`` that the user gives as the log, where that text is
    all that remains of the original log.
    """
    return source.rpartition(", line ")[0]


class LostDesignError(Exception):
    """None of a recording's rows can be placed.

    Attributes
    ----------
    reason : str
        One of the keys of `LOST`.
    metrics : dict
        The summary's columns that describe the alignment, if one was attempted.
    """

    def __init__(self, message: str, reason: str, metrics: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.metrics = metrics or {}


def untimed_rows(conditions: Sequence[str], source: str) -> pd.DataFrame:
    """Return a row for each condition, with an unknown onset and duration."""
    rows = pd.DataFrame({"onset": np.nan, "condition": pd.Series(conditions, dtype=object), "duration": np.nan})
    return rows.assign(source=source, reason="")


def fill_durations(blocks: pd.DataFrame, length: float) -> pd.DataFrame:
    """Let each block without a duration last until the next, or until the recording ends after `length` seconds.

    If the next block has no onset, the duration remains unknown.
    """
    has_duration = blocks["duration"].notna()
    is_placed = np.isfinite(blocks["onset"]) & (blocks["reason"] == "")
    without_duration = blocks[is_placed & ~has_duration]
    # It is normal for no block to have a duration, but a gap among stated durations may be an oversight.
    if has_duration.any() and not without_duration.empty:
        warn(f"{_describe_rows(without_duration)} has no duration, and lasts until the next.", "placed")

    next_onsets = blocks["onset"].shift(-1, fill_value=length).clip(upper=length)
    return blocks.assign(duration=blocks["duration"].fillna(next_onsets - blocks["onset"]))


def check_rows(rows: pd.DataFrame, length: float, settings: Settings) -> pd.DataFrame:
    """Give a reason to each of a recording's rows that cannot be placed, and warn of implausible times.

    Parameters
    ----------
    rows : DataFrame
        The recording's rows, in order of time. An infinite onset marks a row after a pause.
    length : float
        The duration of the recording, in s.
    settings : Settings
        They tell whether the rows are blocks or trials, and give the trials' response windows.

    Returns
    -------
    DataFrame
        The same rows. Existing reasons are kept. Unusable onsets and durations are NaN, as are all durations of trials.
    """
    onsets = rows["onset"]
    durations = rows["duration"]

    # A row may begin before the recording, as long as the part to be scored reaches into it.
    if settings.has_blocks:
        allowed_lead = durations.fillna(0)
        lacks_end = ~(durations > 0)
    else:
        allowed_lead = max(ROUNDING_TOLERANCE, *(start for start, _ in settings.windows))
        lacks_end = np.zeros(len(rows), dtype=bool)
    faults = {  # the first that applies is reported
        AFTER_PAUSE: np.isinf(onsets),
        NO_ONSET: onsets.isna(),
        OUTSIDE: (onsets >= length) | (onsets + allowed_lead < 0),
        NO_END: lacks_end,
    }
    new_reasons = np.select(list(faults.values()), list(faults), "")
    reasons = rows["reason"].where(rows["reason"] != "", new_reasons)
    rows = rows.assign(onset=onsets.where(np.isfinite(onsets)), reason=reasons)

    # Rows outside the recording are reported by `outside_notes`, and those without a valid pulse by the alignment.
    to_report = rows[reasons.isin([AFTER_PAUSE, NO_ONSET, NO_END, *LOST])]
    for reason, unplaced in to_report.groupby("reason"):
        warn(f"{_describe_rows(unplaced)} could not be placed: {reason}.", "rows not placed")

    placed = rows[reasons == ""]
    would_fit_as_minutes = len(placed) > 1 and 60 * onsets.max() <= length
    if _uses_log_times(settings) and would_fit_as_minutes:
        warn(f"The last onset comes after {onsets.max():g} s of {length:.0f} s. {_MINUTES_ADVICE}", "implausible times")

    if settings.has_blocks:
        _warn_of_implausible_blocks(placed, length)
        return rows.assign(duration=durations.where(durations > 0))
    _warn_if_trials_resemble_blocks(placed, settings)
    return rows.assign(duration=np.nan)


def _uses_log_times(settings: Settings) -> bool:
    """Return whether the onsets come from a log, rather than from the recording's markers or pulses."""
    return settings.events is not None and not settings.aligns


def _warn_of_implausible_blocks(blocks: pd.DataFrame, length: float) -> None:
    """Warn of blocks that are very short, that extend beyond the recording of `length` seconds, or that overlap."""
    onsets = blocks["onset"]
    durations = blocks["duration"]
    ends = onsets + durations

    too_short = blocks[durations < SHORTEST_BLOCK]
    until_next = onsets.shift(-1, fill_value=length) - onsets
    # Minutes are often rounded up, and a single block may have been cut short.
    would_fit_as_minutes = (60 * (durations - 1) <= until_next).sum() > len(blocks) / 2
    if not too_short.empty:
        warn(f"{_describe_rows(too_short)} lasts under {SHORTEST_BLOCK:g} s. {_MINUTES_ADVICE}", "implausible times")
    elif len(blocks) > 1 and would_fit_as_minutes:
        warn(f"The blocks fill {durations.sum():g} s of {length:.0f} s. {_MINUTES_ADVICE}", "implausible times")

    cut = blocks[(onsets < -ROUNDING_TOLERANCE) | (ends > length + ROUNDING_TOLERANCE)]
    if not cut.empty:
        warn(f"{_describe_rows(cut)} reaches beyond the recording. Only the part within was scored.", "blocks cut")

    latest_earlier_end = ends.cummax().shift()
    overlapping = blocks[onsets + ROUNDING_TOLERANCE < latest_earlier_end]
    if not overlapping.empty:
        warn(f"{_describe_rows(overlapping)} overlaps an earlier block. Both count that time.", "blocks overlap")


def _warn_if_trials_resemble_blocks(trials: pd.DataFrame, settings: Settings) -> None:
    """Warn if the events are so long, or so far apart, that the user probably meant them to be scored as blocks."""
    window_start = settings.windows[0][0]
    window_stop = max(stop for _, stop in settings.windows)
    durations = trials["duration"].dropna()
    intervals = trials["onset"].diff().dropna()
    remedy = (
        f"but only responses that begin {window_start:g} to {window_stop:g} s after each were scored. "
        f"For blocks, give {option('blocks', True)}."
    )
    # A long response window shows that the user expects long trials.
    if len(durations) and durations.median() >= max(_BLOCK_LIKE_DURATION, 2 * window_stop):
        warn(f"The events last about {durations.median():.0f} s, {remedy}", "blocks scored as trials")
    elif len(intervals) and intervals.median() >= max(_BLOCK_LIKE_INTERVAL, 2 * window_stop):
        warn(f"The events lie about {intervals.median():.0f} s apart, {remedy}", "far apart")


def _describe_rows(rows: pd.DataFrame) -> str:
    """Return the subject of a sentence, which names the first of some rows and counts the others."""
    first = rows.iloc[0]
    description = f"The row {first['condition']!r} ({first['source']})"
    if len(rows) > 1:
        description += f", like {counted(len(rows) - 1, 'other')},"
    return description


def outside_notes(design: pd.DataFrame, lengths: dict[str, float], settings: Settings) -> dict[str, str]:
    """Return a message for each recording that has rows outside it. `lengths` are the recordings' durations in s.

    Call this after `drop_duplicate_rows`, so that rows which lie in another recording of the same session are not
    counted.
    """
    advice = f" Check {option('event_unit')} and {option('event_offset')}." if _uses_log_times(settings) else ""
    n_onsets = design.groupby("file")["onset"].count()
    outside = design[design["reason"] == OUTSIDE]
    notes = {}
    for file, n_outside in outside["file"].value_counts().items():
        name = str(file)
        notes[name] = (
            f"{n_outside} of {n_onsets[name]} onsets lie outside the recording of {lengths[name]:.0f} s.{advice}"
        )
    return notes


def drop_duplicate_rows(
    design: pd.DataFrame, logs: dict[str, Path], across_participants: bool, log_lines: dict[str, LogLine]
) -> pd.DataFrame:
    """Remove the duplicate rows that arise when one session was recorded in several files.

    If the recording was restarted, each file is given all rows of the session's log, although each row lies in at most
    one of them. We recognise such files by this property: they share a log, and no line of it lies in two of them.
    Each line is then kept only for the file in which it lies, or else for the first file. A block during which the
    recording was restarted keeps its part in each file, and the later part is marked in the column `CONTINUES`.

    Parameters
    ----------
    design : DataFrame
        The rows of all recordings.
    logs : dict
        The path of each recording's log, by the recording's name.
    across_participants : bool
        Whether files may be parts of one session even if they count as different participants. That is safe only if
        the log was aligned with their pulses, which confirms that they belong to it.
    log_lines : dict
        The log and the line that each ``source`` stands for, for the logs that several recordings share.

    Returns
    -------
    DataFrame
        The design without the duplicates.
    """
    duplicates: list[int] = []
    later_parts: list[int] = []
    for path, rows in design.groupby(design["file"].map(logs)):
        # Consider only rows that originate in this log. A design.csv that is given as the log keeps the sources of its
        # rows, and their duplicates were removed before it was written.
        origins = [log_lines.get(source) for source in rows["source"]]
        lines = [origin.line if origin and origin.log == path.name else None for origin in origins]
        rows = rows[["subject", "reason", "onset"]].assign(line=lines).dropna(subset="line")

        if across_participants and _is_split_session(rows) and not rows["reason"].isin(LOST).any():
            sessions = [rows]
        else:
            sessions = [own_rows for _, own_rows in rows.groupby("subject")]
        for session in sessions:
            if _is_split_session(session):
                is_later_part = _is_later_part(session)
                later_parts += session.index[is_later_part].tolist()
                duplicates += _duplicate_rows(session[~is_later_part])
    return design.assign(**{CONTINUES: design.index.isin(later_parts)}).drop(index=duplicates)


def _is_later_part(rows: pd.DataFrame) -> pd.Series:
    """Mark the placed rows that began before their recording did, and earlier in another recording of the session."""
    onsets = rows["onset"].where(rows["reason"] == "")
    return (onsets < -ROUNDING_TOLERANCE) & (onsets < onsets.groupby(rows["line"]).transform("max") - SHORTEST_BLOCK)


def _is_split_session(rows: pd.DataFrame) -> bool:
    """Return whether each ``line`` of a log lies in at most one of the recordings whose rows these are."""
    lies_in_recording = ~rows["reason"].isin([*_MAY_BE_ELSEWHERE, *LOST])
    return not rows[lies_in_recording & ~_is_later_part(rows)].duplicated("line").any()


def _duplicate_rows(session: pd.DataFrame) -> list[int]:
    """Return the rows to drop from a split session, so that each ``line`` keeps only its most informative row."""
    # The best row lies in its recording. Next comes one that may lie elsewhere, and last one of a lost recording.
    reasons = session["reason"]
    rank = np.select([reasons.isin(LOST), reasons.isin(_MAY_BE_ELSEWHERE)], [2, 1], 0)
    best_first = session.iloc[np.argsort(rank, kind="stable")]
    return best_first.index[best_first.duplicated("line")].tolist()


def lost_recordings(
    design: pd.DataFrame, subjects: dict[str, str], topics: dict[str, list[str]], has_logs: bool
) -> dict[str, str]:
    """Find the recordings that should have contributed trials or blocks, but did not.

    Parameters
    ----------
    design : DataFrame
        The rows of all recordings, after `drop_duplicate_rows`.
    subjects : dict
        Each recording's participant, by the recording's name.
    topics : dict
        The topics of each recording's warnings.
    has_logs : bool
        Whether the design comes from logs.

    Returns
    -------
    dict
        The reason for each lost recording, by its name.
    """
    placed_files = set(design.loc[design["reason"] == "", "file"])
    first_reasons = design.groupby("file")["reason"].first()
    participants_with_rows = set(design["subject"])
    participants_with_placed_rows = {subjects[name] for name in placed_files}

    lost = {}
    for name, participant in subjects.items():
        reported = next((topic for topic in topics[name] if topic in LOST), None)
        if name in placed_files and reported != FAILED:
            continue
        if reported:
            lost[name] = reported
        elif name in first_reasons:
            lost[name] = first_reasons[name]
        elif not has_logs:
            # Markers are missed only if another recording has some. Otherwise the study simply has no design.
            if participants_with_rows:
                lost[name] = NO_MARKERS
        elif participant not in participants_with_rows:
            lost[name] = NO_ROWS
        elif participant not in participants_with_placed_rows:
            # Its rows lay outside it, and were kept with another of the participant's recordings.
            lost[name] = OUTSIDE
        # Otherwise it is no loss: the `where` option may have selected only the participant's other recordings.
    return lost
