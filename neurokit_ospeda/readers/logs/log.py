"""Read a log of stimuli or a sheet of blocks: which rows are trials or blocks, and when each begins and ends."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.messages import Note, collect_warnings, counted, encodable, named, option, uses_flags, warn
from ...core.options import check_number
from ..columns import plain_name, words
from ..events import event_table
from ..recording import Hints
from ..text.table import Table
from ..text.timing import DAY, seconds_per
from .cells import LOCAL, TIME_OF_DAY, Reading, parse_times, unit_in_name
from .placing import (
    ROUNDING_TOLERANCE,
    LogTimes,
    RecordingClock,
    Vote,
    best_placement,
    literal_placement,
    required_placement,
    vote_on_times,
)
from .sheet import (
    FAILED_FORMULA,
    Sheet,
    TimeColumn,
    fill_down,
    parse_time_column,
    read_table,
    require_column,
    text_columns,
    texts_in,
)

# Rows without an onset count as trials with a missing onset if they are at most this share of the rows that have one.
# More of them are probably rows of another kind, such as ratings. The share was chosen.
_MAX_MISSING_SHARE = 0.25
# A sheet of blocks is short and filled in by hand, so this many of its rows may always lack an onset. The number was
# chosen.
_MAX_MISSING_BLOCKS = 8

# The names by which columns are recognised, in English and German. BIDS calls the condition "trial_type".
_CONDITION_NAMES = ("condition", "trial_type")
_DURATION_NAMES = ("duration", "dur", "dauer")
_DATE_NAMES = ("date", "datum")
_END_WORDS = {"end", "stop", "offset", "stopped", "ended", "finish", "ende"}
# These words may accompany one of `_END_WORDS`, as in "block end time (hh:mm)".
_NEUTRAL_WORDS = {"time", "block", "phase", "trial", "in", "hh", "mm", "ss", "m"}
# A log with all of these columns is a design.csv that an earlier run has written.
_DESIGN_COLUMNS = {"file", "onset", "duration", "source", "reason"}


@dataclass(frozen=True)
class LogFormat:
    """Where to find each recording's log, and how to read it.

    Attributes
    ----------
    pattern : str
        The log's path relative to the recording's folder. It may contain ``{stem}``, ``{folder}``, ``{subject}``,
        the factors that the recording's path gives, and ``*``.
    onset : str
        The column of onsets.
    condition : str or None
        The column of conditions; by default ``condition`` or ``trial_type``, if there is one.
    unit : str or None
        The unit of the onsets; by default the one in their column's name, or else seconds.
    zero : str or None
        A column whose first time is the start of the recording.
    offset : float
        Added to every onset, in s; after any alignment with pulses.
    pulse : str or None
        The column of the times that the recording's pulses mark; by default the column of onsets.
    """

    pattern: str
    onset: str = "onset"
    condition: str | None = None
    unit: str | None = None
    zero: str | None = None
    offset: float = 0.0
    pulse: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and not seconds_per(self.unit):
            raise ValueError(f"{named('event_unit')} must be s, ms or min, got {self.unit!r}.")
        object.__setattr__(self, "offset", check_number("event_offset (s)", self.offset, -np.inf))


@dataclass(frozen=True)
class Log:
    """A log's cells as text, before its times are parsed."""

    name: str  # of the file
    table: Table  # its body is indexed by line number
    names: list[str]  # of the columns
    format: LogFormat
    decimal: str | None  # the decimal mark, if the user has specified one
    whole: Table | None = None  # all rows of the file, if `table` has only those of one recording
    # The parsed columns of the whole file, by their index and unit. All the parts of a shared sheet use the same ones.
    parsed: dict[tuple[int, str | None], TimeColumn | None] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_design(self) -> bool:
        """Whether the log is a ``design.csv`` from an earlier run, which the user may have edited."""
        return _DESIGN_COLUMNS.issubset(self.names)

    @property
    def lines(self) -> pd.Index:
        """The line number of each row in the file, counted from 1."""
        return self.table.body.index

    def column(self, index: int) -> pd.Series:
        """Return a column's text, indexed by line number."""
        return pd.Series(texts_in(self.table, index), self.lines, dtype=object)

    def select_lines(self, lines: Sequence[int]) -> "Log":
        """Return a log that has only the rows with these line numbers."""
        body = self.table.body.loc[list(lines)]
        return replace(self, table=replace(self.table, body=body), whole=self.whole or self.table)

    def times(self, index: int, unit: str | None) -> TimeColumn:
        """Parse a column of times. Its notation, unit and decimal mark are decided from all rows of the file."""
        whole = self.whole or self.table
        if (index, unit) not in self.parsed:
            try:
                self.parsed[index, unit] = parse_time_column(whole, self.names, index, unit, self.decimal)
            except ValueError:
                self.parsed[index, unit] = None
        column = self.parsed[index, unit]
        if column is None:
            # A faulty date is an error only for the recording whose row it is.
            column = parse_time_column(self.table, self.names, index, unit, self.decimal)
            whole = self.table
        return column.of_rows(whole.body.index.get_indexer(self.lines), self.lines)


class LogRows(NamedTuple):
    """A log's trials or blocks. Both tables have the same rows, in order of time and indexed by line number."""

    events: pd.DataFrame  # the columns ``onset`` (s), ``condition`` and ``duration`` (s)
    other_columns: pd.DataFrame  # the rest of the log, as text


def open_log(path: Path, format: LogFormat, hints: Hints) -> Log:
    """Read a log's cells as text. Raise a `MissingColumnError` if it lacks the column of onsets."""
    with path.open("rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    sheet, parsed, notes = _read_log(path, checksum, format.onset, hints.decimal, hints.encoding, uses_flags())
    for note in notes:
        warn(note, note.topic)
    return Log(encodable(path.name), sheet.table, sheet.names, format, hints.decimal, parsed=parsed)


@lru_cache(maxsize=2)
def _read_log(
    path: Path, checksum: str, onset: str, decimal: str | None, encoding: str | None, flags: bool
) -> tuple[Sheet, dict[tuple[int, str | None], TimeColumn | None], list[Note]]:
    """Read a log once for all recordings that share it. Return it with a store for `Log.parsed`, and its warnings.

    The `checksum` of the file, and whether messages name `flags`, are given only to tell the cached results apart.
    """
    advice = (
        f"Name it with {option('event_onset')}. A log needs a row for each trial or block, not for each participant. "
        "Typical columns are subject, condition, onset and, for blocks, end."
    )
    with collect_warnings() as notes:
        sheet = read_table(path, onset, decimal, encoding, advice)
    return sheet, {}, notes


def vote_of(log: Log, clock: RecordingClock, are_blocks: bool) -> Vote | None:
    """Return a recording's vote on how the times of its log are read; None if there is nothing to decide."""
    with collect_warnings():  # `rows_of` gives them
        times = _parse_log_times(log, require_column(log.names, log.format.onset, option("event_onset")), are_blocks)
    return vote_on_times(times, clock, are_blocks) if np.isfinite(times.onsets[0].seconds).any() else None


def literal_times(log: Log, index: int) -> pd.Series:
    """Return a column's times in s on the log's own clock, by line number. Cells that are no time are NaN."""
    unit = unit_in_name(log.names[index]) or log.format.unit or unit_in_name(log.format.onset)
    if log.names[index] == log.format.onset:
        unit = log.format.unit
    return pd.Series(log.times(index, unit).literal_seconds, log.lines)


def skipped_rows(log: Log, rows: LogRows) -> pd.DataFrame:
    """Return the lines of a log that are not among its `rows`, with ``condition`` and all its columns as text."""
    skipped = log.select_lines(log.lines.difference(rows.events.index).tolist())
    columns = text_columns(skipped.table, log.names, [index for index, name in enumerate(log.names) if name])
    condition_column = _find_condition_column(log)
    conditions = "" if condition_column is None else texts_in(skipped.table, condition_column)
    return columns.loc[:, ~columns.columns.duplicated()].assign(condition=conditions).set_axis(skipped.lines)


def rows_of(
    log: Log, clock: RecordingClock | None = None, are_blocks: bool = False, reading: str | None = None
) -> LogRows:
    """Extract the trials or blocks from a log, and put their times on the recording's time axis.

    Parameters
    ----------
    log : Log
        The log, or those of its lines that belong to one recording.
    clock : RecordingClock, optional
        The recording's start and duration, which decide between the readings of ambiguous times. Without it, the times
        are read literally, and dates are counted from the first onset.
    are_blocks : bool
        Whether the rows are blocks, whose durations matter, or trials.
    reading : str, optional
        The key of the placement that was decided for the whole sheet. By default, the best one is chosen.

    Returns
    -------
    LogRows
        Onsets and durations are in s, and NaN where the log does not give them. An onset is infinite if it is a clock
        time after a pause in the recording, since the length of the pause is unknown.

    Raises
    ------
    MissingColumnError
        If the log lacks a column that its format names.
    UnclearTimesError
        If the times are ambiguous.
    """
    # Step 1: parse the times and the conditions.
    onset_column = require_column(log.names, log.format.onset, option("event_onset"))
    times = _parse_log_times(log, onset_column, are_blocks)
    condition_column = _find_condition_column(log)
    conditions = None if condition_column is None else texts_in(log.table, condition_column)

    # Step 2: convert the times to seconds from the start of the recording.
    has_onset = np.isfinite(times.onsets[0].seconds)
    if clock is None or not has_onset.any():
        placement = literal_placement(times)
    elif reading is None:
        placement = best_placement(times, clock, are_blocks)
    else:
        placement = required_placement(times, clock, are_blocks, reading)
    onsets = placement.onsets

    # Step 3: select the rows that are trials or blocks. In a design.csv, all are.
    is_event = has_onset | _find_missing_onsets(log, has_onset, conditions, onset_column, are_blocks)
    rows = np.arange(onsets.size) if log.is_design else np.flatnonzero(is_event)

    # Step 4: sort them by time. A row without an onset stays after the row above it.
    sort_keys = pd.Series(onsets).ffill().fillna(-np.inf).to_numpy()
    rows = rows[sort_keys[rows].argsort(kind="stable")]
    n_repeats = np.count_nonzero(np.diff(onsets[rows]) == 0)
    if n_repeats:
        warn(
            f"{n_repeats} of the {rows.size} rows of {log.name} repeat the onset of another row. Check that the "
            "column holds the onset of each trial, and not the onset of its block."
        )

    # Step 5: build the tables.
    if clock is not None and placement.uses_start_time:
        onsets = np.where(onsets >= clock.first_pause, np.inf, onsets)
    if conditions is None:
        conditions = np.full(onsets.size, "event")
    events = event_table(onsets, conditions, placement.durations).set_axis(log.lines)

    # If the log calls its onsets or conditions something else, keep those columns too: the user may group by that name.
    other_indices = []
    for index, name in enumerate(log.names):
        is_in_events = index in (onset_column, condition_column) and name in ("onset", "condition")
        if name and not is_in_events:
            other_indices.append(index)
    other_columns = text_columns(log.table, log.names, other_indices).set_axis(log.lines)
    return LogRows(events.iloc[rows], other_columns.iloc[rows])


def _find_condition_column(log: Log) -> int | None:
    """Return the index of the column of conditions, or None if there is none."""
    default = next((name for name in log.names if name.lower() in _CONDITION_NAMES), None)
    wanted = log.format.condition or default
    return require_column(log.names, wanted, option("event_condition")) if wanted else None


def _find_duration_column(names: list[str]) -> int | None:
    """Return the index of the first column whose name begins with a word for duration, or None."""
    for index, name in enumerate(names):
        name_words = words(name)
        if name_words and name_words[0] in _DURATION_NAMES:
            return index
    return None


def _find_end_column(names: list[str], onset_name: str) -> int | None:
    """Return the index of the column of end times, or None.

    Its name consists of one word for "end", and otherwise only of units, neutral words and words from the name of the
    onsets. So ``stop_time`` qualifies, and ``image.stopped`` does beside ``image.started``, but ``sound.stopped`` does
    not. A component's number is part of its name, so ``movie.stopped`` does not end ``movie_2.started`` either. Of
    several candidates, we take the one that shares the most words with the name of the onsets.
    """
    onset_words = set(words(onset_name))
    n_shared_words = {}
    for index, name in enumerate(names):
        name_words = set(words(name))
        remaining = {word for word in name_words - onset_words - _NEUTRAL_WORDS if not seconds_per(word)}
        numbers = re.findall(r"\d+", name)
        component_words = {word for word in name_words & onset_words - _NEUTRAL_WORDS if not seconds_per(word)}
        names_a_component = bool(numbers or component_words)
        is_other_component = names_a_component and numbers != re.findall(r"\d+", onset_name)
        if len(remaining) == 1 and remaining <= _END_WORDS and not is_other_component:
            n_shared_words[index] = len(name_words & onset_words)
    return max(n_shared_words, key=lambda index: n_shared_words[index], default=None)


def _parse_log_times(log: Log, onset_column: int, are_blocks: bool) -> LogTimes:
    """Find and parse all of a log's columns of times. Faulty ends and durations are reported only for blocks."""
    unit = log.format.unit
    onset_name = log.names[onset_column]
    onsets = _parse_column(log, onset_column, unit)

    zeros = []
    if log.format.zero is not None:
        zero_column = require_column(log.names, log.format.zero, option("event_zero"))
        zeros = _parse_column(log, zero_column, unit)
        if np.isnan(zeros[0].seconds).all():
            raise ValueError(f"The column {log.format.zero!r} holds no time.")

    duration_column = _find_duration_column(log.names)
    # A design.csv carries along the original log's ends, which may be on another clock than its own onsets.
    end_column = None if log.is_design else _find_end_column(log.names, onset_name)
    if are_blocks and end_column is None and duration_column is None:
        _warn_of_likely_end(log, onset_column, onsets[0].seconds)

    def parse_end_or_duration(index: int | None) -> list[Reading]:
        if index is None:
            return []
        has_colons = log.column(index).str.contains(":").any()
        if has_colons:
            # Ends are written like the onsets. But onsets in hh:mm may well go with durations in mm:ss.
            column_unit = unit if index == end_column else None
        else:
            # Numbers have the unit of the onsets, unless their column states its own.
            column_unit = unit_in_name(log.names[index]) or unit or unit_in_name(onset_name)
        return _parse_column(log, index, column_unit, report_invalid=are_blocks)

    ends = parse_end_or_duration(end_column)
    durations = parse_end_or_duration(duration_column)
    if are_blocks and ends and durations and not _ends_match_durations(onsets, ends, durations):
        warn(f"In {log.name}, the ends and the durations disagree. The durations were used.", "implausible times")
    _warn_of_zero_onset(log, onsets[0].seconds)

    may_be_times_of_day = any(reading.clock == TIME_OF_DAY for reading in onsets)
    dates = _parse_date_column(log) if may_be_times_of_day else []
    return LogTimes(onsets, ends, durations, zeros, dates, log.format.offset)


def _parse_column(log: Log, index: int, unit: str | None, report_invalid: bool = True) -> list[Reading]:
    """Return the readings of a column of times, in which invalid cells count as empty.

    With `report_invalid`, such cells cause a warning, or a ValueError if they outnumber the valid ones.
    """
    column = log.times(index, unit)
    n_invalid = len(column.invalid_cells)
    if report_invalid and n_invalid:
        name = log.names[index]
        if n_invalid > np.isfinite(column.literal_seconds).sum():
            raise ValueError(f"{column.describe_invalid()} Write {name!r} in seconds, or as in 10:01:30.")
        warn(f"In {log.name}, {counted(n_invalid, 'cell')} of {name!r} counted as empty. {column.describe_invalid()}")
    return column.readings


def _parse_date_column(log: Log) -> list[Reading]:
    """Return the readings of the log's column of dates, as midnights. The list is empty without a usable column."""
    index = next((index for index, name in enumerate(log.names) if plain_name(name) in _DATE_NAMES), None)
    if index is None:
        return []
    # Discard any time that follows the date.
    dates = log.column(index).str.replace(r"[ T].*", "", regex=True)
    try:
        readings = parse_times(fill_down(dates) + " 00:00", name="")
    except ValueError:
        return []
    return [reading for reading in readings if reading.clock == LOCAL]


def _ends_match_durations(onsets: list[Reading], ends: list[Reading], durations: list[Reading]) -> bool:
    """Return whether, by some reading of the three columns, every row's end is its onset plus its duration."""
    for onset, end, duration in product(onsets, ends, durations):
        error = end.seconds - onset.seconds - duration.seconds
        error = (error + DAY / 2) % DAY - DAY / 2  # a block may run past midnight
        if not np.any(np.abs(error) > ROUNDING_TOLERANCE):
            return True
    return False


def _warn_of_likely_end(log: Log, onset_column: int, onsets: Floats) -> None:
    """Warn of a column that seems to hold the blocks' ends or durations under a name that we do not recognise."""
    for index, name in enumerate(log.names):
        if index == onset_column:
            continue
        try:
            times = log.times(index, log.format.unit).literal_seconds
        except ValueError:
            continue
        lies_between_onsets = np.all(onsets < times) and np.all(times[:-1] <= onsets[1:])
        if times.size > 1 and (lies_between_onsets or plain_name(name) == "length"):
            warn(
                f"Each block was assumed to last until the next. If the column {name!r} holds the ends or the "
                "durations of the blocks, rename it to 'end' or 'duration'."
            )


def _warn_of_zero_onset(log: Log, onsets: Floats) -> None:
    """Warn of an onset of 0 among increasing ones. A spreadsheet's formula gives 0 if it refers to an empty cell."""
    zero_rows = np.flatnonzero(onsets == 0)
    if zero_rows.size == 0 or not onsets[0] > 0:
        return
    others_increase = np.all(np.diff(onsets[onsets > 0]) > 0)
    if others_increase:
        warn(f"Line {log.lines[zero_rows[0]]} of {log.name} has the onset 0. If it is not known, leave it empty.")


def _find_missing_onsets(
    log: Log, has_onset: Bools, conditions: np.ndarray | None, onset_column: int, are_blocks: bool
) -> Bools:
    """Mark the rows that are trials or blocks although they have no onset.

    Logs also contain rows for instructions or ratings, which have no onset and are left to `skipped_rows`. A trial
    whose onset is missing must be kept, so that the later trials keep their numbers. We keep such rows if they
    resemble the others and are few. The result has shape (n_rows,).
    """
    if conditions is None:
        # Only the position can tell: a trial lies between the first and the last row with an onset.
        from_first = np.maximum.accumulate(has_onset)
        until_last = np.maximum.accumulate(has_onset[::-1])[::-1]
        resembles_event = from_first & until_last
    elif are_blocks:
        resembles_event = conditions != ""
    else:
        # The conditions of trials recur, whereas each block may have its own.
        resembles_event = (conditions != "") & pd.Series(conditions).isin(conditions[has_onset]).to_numpy()
    is_missing = resembles_event & ~has_onset

    always_allowed = _MAX_MISSING_BLOCKS if are_blocks else 1
    n_missing = is_missing.sum()
    if n_missing > max(_MAX_MISSING_SHARE * has_onset.sum(), always_allowed):
        is_missing = np.zeros_like(is_missing)

    # A failed formula shows that the row was meant to have an onset.
    has_failed_formula = log.column(onset_column).str.fullmatch(FAILED_FORMULA).to_numpy(dtype=bool)
    return is_missing | has_failed_formula
