"""Build one recording's rows of the design, from its markers, its log or its file name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.trials import without_clashes
from ..core.messages import collect_warnings, counted, named, option, warn
from ..readers.lines import OTHER_LINES
from ..readers.logs.log import Log, open_log, rows_of, skipped_rows, vote_of
from ..readers.logs.placing import SHORTEST_BLOCK, RecordingClock, UnclearTimesError
from ..readers.read import read
from ..readers.recording import Recording
from . import design
from .design import COLUMNS, LogLine, LostDesignError, check_rows, fill_durations, untimed_rows
from .discovery import log_name, logs_of
from .pulses import align_with_pulses, check_against_pulses
from .record import Record
from .settings import SKIPPED, Settings

# A message lists at most this many event codes.
_MAX_LISTED_CODES = 12
# The prefix of a stimulus code in BrainVision files, which pad the number to three places: "S  1", "S 12", "S123".
_BRAINVISION_PREFIX = r"(?:Stimulus/)?S +|Stimulus/S|S(?=[1-9]\d\d$)"
# A log's column with one of these names is renamed, so that it does not replace ours.
_RESERVED_COLUMNS = [*COLUMNS, "has_pulse"]
# The user can fix a row with one of these reasons by entering its times in design.csv.
_FIXED_BY_TIMES = (design.NO_ONSET, design.NO_END, design.AFTER_PAUSE, design.NO_PULSE, *design.LOST)
# The ``source`` of rows whose condition comes from the path, and of those known only by the names of the blocks. Both
# are stored in design.csv, so they do not depend on how the study was run.
_SOURCE_FILE_NAME = "the file's name"
_SOURCE_BLOCK_NAMES = "--blocks"


class RecordingWithDesign(NamedTuple):
    """A recording, and its trials or blocks."""

    recording: Recording
    design: pd.DataFrame  # a row per trial or block, numbered from 0
    alignment: dict[str, float]  # the summary's columns on the alignment with pulses; empty without one
    facts: Record  # the entries about the log for the recording's record


def read_with_design(path: Path, settings: Settings) -> RecordingWithDesign:
    """Read a recording, and build and check its rows of the design.

    Depending on the settings, the rows are:

    - a single block that spans the recording, with its condition from the path;
    - the recording's own markers, if there is no log;
    - the rows of the log, at the times of the marker pulses with which it was aligned; or
    - the rows of the log, at its own times.

    Parameters
    ----------
    path : Path
        The recording's file.
    settings : Settings
        This recording's settings, including its own condition and its own lines of the log.

    Returns
    -------
    RecordingWithDesign
        If no row can be placed, a warning says why, and the rows have that ``reason`` and no times. The recording can
        then still be decomposed.
    """
    with collect_warnings() as notes:
        recording = read(path, settings.hints)
    length = recording.eda.size / recording.sampling_rate  # s

    # The reader warns of columns that seem to hold markers but were not read. If we do not need markers, we withhold
    # those warnings, and use the columns to verify the log. The recording's own events are listed under "".
    pulses_by_column = {"": recording.events["onset"].to_numpy()}
    uses_markers = settings.events is None and settings.condition is None
    for note in notes:
        if uses_markers or "onsets" not in note.facts:
            warn(note, note.topic)
        elif note.topic != OTHER_LINES:
            pulses_by_column |= note.facts["onsets"]

    alignment: dict[str, float] = {}
    facts: Record = {}
    try:
        if settings.condition is not None:
            rows = _whole_recording_row(length, settings)
        elif settings.events is None:
            rows = _apply_block_names(_marker_rows(recording, settings), settings)
        elif settings.aligns:
            log = _open_own_log(path, settings)
            rows = _log_rows(log, settings, facts)
            # The rows that the pulses mark need not be those that are scored, nor have the names of the blocks.
            marked = rows
            if log.format.pulse is not None:
                with collect_warnings():
                    marked_log = replace(log, format=replace(log.format, onset=log.format.pulse))
                    marked = _log_rows(marked_log, replace(settings, blocks=None), {})
            rows, alignment = align_with_pulses(log, rows, marked, _marker_rows(recording, settings), length)
        else:
            first_pause = min(recording.boundaries, default=np.inf)
            clock = RecordingClock(length, recording.start_time, recording._time_of_day, first_pause)
            rows = _log_rows(_open_own_log(path, settings), settings, facts, clock)
            onsets = rows["onset"].to_numpy()
            check_against_pulses(onsets[np.isfinite(onsets)], pulses_by_column, bool(settings.own_lines))

        # Fill in the durations first, because a block that is not selected still ends the one before it.
        if settings.has_blocks:
            rows = fill_durations(rows, length)
        rows = select_rows(rows, settings)
    except LostDesignError as error:
        warn(str(error), error.reason)
        return RecordingWithDesign(recording, unplaced_design(path, settings, error.reason), error.metrics, facts)

    rows = check_rows(rows, length, settings).reset_index(drop=True)
    return RecordingWithDesign(recording, rows, alignment, facts)


def unplaced_design(path: Path, settings: Settings, reason: str) -> pd.DataFrame:
    """Return the rows that a recording should have had, without times and with the `reason` why they are not placed.

    They allow the lost trials to be counted, and the user to enter their times in ``design.csv``.
    """
    if settings.condition is not None:
        rows = untimed_rows([settings.own_condition or ""], _SOURCE_FILE_NAME)
    else:
        block_names = [name for name in settings.blocks or () if name != SKIPPED]
        rows = untimed_rows(block_names, _SOURCE_BLOCK_NAMES)
    if settings.events is not None:
        # Prefer the log's rows if it can be read. Its faults are reported when the recording is processed.
        with suppress(LostDesignError), collect_warnings():
            rows = select_rows(_log_rows(_open_own_log(path, settings), settings, {}), settings)
    return rows.assign(onset=np.nan, duration=np.nan, reason=reason).reset_index(drop=True)


def _whole_recording_row(length: float, settings: Settings) -> pd.DataFrame:
    """Return one block that spans a recording of `length` seconds, with the condition that its path gives."""
    if not settings.own_condition:
        message = f"No blocks were scored, since {named('condition')} does not fit the path."
        raise LostDesignError(message, design.NO_CONDITION)
    return untimed_rows([settings.own_condition], _SOURCE_FILE_NAME).assign(onset=0.0, duration=length)


def _marker_rows(recording: Recording, settings: Settings) -> pd.DataFrame:
    """Return a row for each of the recording's own events that has one of the chosen codes, or for all by default."""
    events = recording.events
    event_columns = recording._design  # the other columns of a table of events that came with the file, or None
    durations = pd.Series(recording.durations, dtype=float).reindex(events.index)
    # A table states real durations. On a marker line, a brief duration is only the width of the pulse.
    is_duration = durations >= SHORTEST_BLOCK if event_columns is None else durations > 0
    sources = [f"marker {index + 1}" for index in events.index]
    rows = events.assign(duration=durations.where(is_duration), source=sources, reason="")
    if event_columns is not None:
        rows = pd.concat([rows, without_clashes(event_columns, _RESERVED_COLUMNS)], axis=1)

    if settings.event_codes:
        codes = [plain_code(code) for code in settings.event_codes]
        rows = rows[events["condition"].map(plain_code).isin(codes)]
        if rows.empty:
            present = ", ".join(events["condition"].unique()[:_MAX_LISTED_CODES]) or "none"
            message = f"No event has a code of {named('event_code')}. The recording's codes are: {present}."
            raise LostDesignError(message, design.NO_CODE)

    # If the blocks have names, `_apply_block_names` reports the missing markers; with a log, the alignment does.
    if rows.empty and settings.blocks == () and not settings.aligns:
        remedy = f"Give {option('events')}, or {option('condition')}."
        raise LostDesignError(f"No blocks were scored, since the recording has no markers. {remedy}", design.NO_MARKERS)
    return rows


def _apply_block_names(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Replace the rows' conditions by the names that the user has given to the blocks, if there are any."""
    names = settings.blocks
    if not names:
        return rows
    if len(rows) == len(names):
        return rows.assign(condition=list(names))

    message = (
        f"No blocks were scored, since there are {counted(len(rows), 'marker')} for {counted(len(names), 'name')}."
    )
    if len(rows) == len(names) + 1:
        message += f" If the last one only ends the last block, add {SKIPPED} to the names."
    message += " If this recording alone differs, give its times in a copy of design.csv."
    raise LostDesignError(message, design.MISCOUNTED)


def _open_own_log(path: Path, settings: Settings) -> Log:
    """Return the lines of a recording's log that belong to it."""
    assert settings.events is not None
    files = logs_of(path, settings)
    if len(files) != 1:
        name = log_name(path, settings.events.pattern, settings)
        message = f"The event log {name} is missing, so no trials were scored."
        if files:
            message = (
                f"The event log {name} may be any of {len(files)} files, such as {files[0].name} and {files[1].name}, "
                f"so no trials were scored. Make {named('events')} more specific, for example with {{stem}}."
            )
        raise LostDesignError(message, design.NO_LOG)
    [file] = files
    if settings.own_lines == ():
        raise LostDesignError(f"No row of {file.name} names this recording or its participant.", design.NO_ROWS)
    with _as_lost_design(file.name):
        log = open_log(file.resolve(), settings.events, settings.hints)
    return log if settings.own_lines is None else log.select_lines(settings.own_lines)


@contextmanager
def _as_lost_design(log_name: str) -> Iterator[None]:
    """Turn any fault of a log into a `LostDesignError`, since the recording itself can still be decomposed."""
    try:
        yield
    except Exception as error:
        reason = design.UNCLEAR if isinstance(error, UnclearTimesError) else design.NO_LOG
        raise LostDesignError(f"Nothing was scored from the event log {log_name}. {error}", reason) from error


def _report_skipped_rows(log_name: str, skipped: pd.DataFrame, settings: Settings) -> list[int]:
    """Warn of the rows without an onset that have a condition. Return the line numbers of all that are not filtered."""
    with suppress(LostDesignError), collect_warnings():
        skipped = select_rows(skipped, settings)
    conditions = skipped["condition"][skipped["condition"] != ""]
    if len(conditions):
        warn(
            f"{log_name} has {counted(len(conditions), 'row')} with a condition but no onset, such as "
            f"{conditions.iloc[0]!r} in line {conditions.index[0]}. They were not scored. If their onsets are in "
            f"another column, merge the two; if they are not wanted, select the others with {option('where')}.",
            design.ROWS_SKIPPED,
        )
    return skipped.index.tolist()


def _log_rows(log: Log, settings: Settings, facts: Record, clock: RecordingClock | None = None) -> pd.DataFrame:
    """Return a log's rows of the design. Without the recording's `clock`, their times are read literally.

    The lines that were skipped, and the vote on how the times are read, are entered in `facts`.
    """
    with _as_lost_design(log.name):
        if clock is not None:
            facts["time_vote"] = vote_of(log, clock, settings.has_blocks)
        log_rows = rows_of(log, clock, settings.has_blocks, settings.own_reading)
        rows, other_columns = log_rows
        if rows.empty:
            raise ValueError("It lists no event.")
    if len(rows) < len(log.lines):
        facts["skipped_lines"] = _report_skipped_rows(log.name, skipped_rows(log, log_rows), settings)

    sources = [LogLine(log.name, line).as_source() for line in rows.index]
    rows = rows.assign(source=sources, reason="")
    if log.is_design:
        return _restore_design_columns(rows, other_columns).reset_index(drop=True)
    rows = pd.concat([rows, without_clashes(other_columns, _RESERVED_COLUMNS)], axis=1)
    return _apply_block_names(rows.reset_index(drop=True), settings)


def _restore_design_columns(rows: pd.DataFrame, other_columns: pd.DataFrame) -> pd.DataFrame:
    """Restore ``source``, ``reason`` and ``has_pulse`` for the rows of a ``design.csv`` that is given as the log.

    A reason is cleared once the user has entered the missing time, and `check_rows` then checks the row again. Any
    other reason is kept, so that the user can exclude a row by typing one.
    """
    reasons = other_columns["reason"]
    # A block that lacked an end because the next one lacked an onset is always checked again.
    may_have_end = rows["duration"].notna() | (reasons.shift(-1) == design.NO_ONSET)
    has_times = rows["onset"].notna() & (may_have_end | (reasons != design.NO_END))
    is_cleared = (reasons == design.OUTSIDE) | (reasons.isin(_FIXED_BY_TIMES) & has_times)

    # A row that the user has added has no source yet, and originates in its line of design.csv.
    earlier_sources = other_columns["source"]
    sources = earlier_sources.where(earlier_sources != "", rows["source"])
    rows = rows.assign(source=sources, reason=reasons.mask(is_cleared, ""))

    as_bool = {"true": True, "false": False}
    has_pulse = other_columns.filter(["has_pulse"]).map(lambda cell: as_bool.get(cell.lower()))
    return pd.concat([rows, other_columns.drop(columns=_RESERVED_COLUMNS, errors="ignore"), has_pulse], axis=1)


def select_rows(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the rows to score, without skipped blocks and without rows that fail the `where` option.

    A row passes if, in each column that the option names, it has one of the values given for that column.
    """
    if settings.has_blocks:
        rows = rows[rows["condition"] != SKIPPED]
    if rows.empty:
        return rows

    values_by_column: dict[str, list[str]] = {}
    for wanted, value in settings.where:
        values_by_column.setdefault(wanted, []).append(plain_code(value))

    for wanted, values in values_by_column.items():
        column = column_named(rows, wanted)
        if column is None:
            raise LostDesignError(f"The events have no column {wanted!r} for {named('where')}.", design.NO_ROWS)
        cells = rows[column].astype(str).map(plain_code)
        matches = cells.isin(values)

        matches_in_any_case = cells.str.lower().isin([value.lower() for value in values])
        near_misses = cells[matches_in_any_case & ~matches]
        if not near_misses.empty:
            n_rows = counted(len(near_misses), "row")
            warn(f"{named('where')} left out {n_rows} whose {wanted} is spelt {near_misses.iloc[0]!r}.")
        rows = rows[matches]
    return rows


def column_named(table: pd.DataFrame, wanted: str) -> str | None:
    """Return the name of the column that the user means, or None.

    A log's column that got the prefix ``log_`` takes precedence over our column of the same name. If neither exists,
    letter case is ignored.
    """
    for name in (f"log_{wanted}", wanted):
        if name in table:
            return name
    by_lower_case = {name.lower(): name for name in table.columns}
    return by_lower_case.get(wanted.lower())


def plain_code(label: str) -> str:
    """Return a code in a normal form: BrainVision's ``Stimulus/S  1`` and a spreadsheet's ``1.0`` both become ``1``."""
    label = label.strip()
    # After a comma, three zeros may be thousands rather than decimals.
    number = re.fullmatch(rf"(?:{_BRAINVISION_PREFIX})?(?P<sign>-?)0*(?P<digits>\d+)(?:\.0*|,0{{0,2}})?", label)
    return number["sign"] + number["digits"] if number else label
