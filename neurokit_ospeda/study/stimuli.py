"""A recording's rows of the design: from its own events, its log, or its name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..analysis.trials import without_clashes
from ..core.messages import collect_warnings, counted, warn
from ..readers.lines import OTHER_LINES
from ..readers.logs.log import open_log, rows_of
from ..readers.logs.placing import SHORTEST_BLOCK, Clock, UnclearTimesError
from ..readers.read import read
from ..readers.recording import Recording
from . import design
from .design import COLUMNS, LostDesignError, checked, named_rows, with_ends
from .discovery import log_name, logs_of
from .pulses import aligned, check_against_pulses
from .settings import SKIPPED, Settings

_MOST_LISTED = 12  # codes in a message
_STIMULUS = r"(?:Stimulus/)?S +|Stimulus/S|S(?=[1-9]\d\d$)"  # BrainVision pads its codes to three places
_OURS = [*COLUMNS, "has_pulse"]
_NEED_TIMES = (design.NO_ONSET, design.NO_END, design.AFTER_PAUSE, design.NO_PULSE, *design.LOST)


def read_with_design(path: Path, settings: Settings) -> tuple[Recording, pd.DataFrame, dict[str, float]]:
    """Return a recording, its checked rows of the design, and the figures of their alignment if they were aligned."""
    with collect_warnings() as notes:
        recording = read(path, settings.hints)
    pulses = {"": recording.events["onset"].to_numpy()}
    uses_markers = settings.events is None and settings.condition is None
    for note in notes:
        if uses_markers or "onsets" not in note.facts:
            warn(note, note.topic)
        elif note.topic != OTHER_LINES:
            pulses |= note.facts["onsets"]
    length, figures = recording.eda.size / recording.sampling_rate, dict[str, float]()
    try:
        if settings.condition is not None:
            rows = _whole_recording(length, settings)
        elif settings.events is None:
            rows = _named(_markers(recording, settings), settings)
        elif settings.aligns:
            rows, figures = aligned(logged(path, settings), _markers(recording, settings), length)
        else:
            first_pause = min(recording.boundaries, default=np.inf)
            rows = logged(path, settings, Clock(length, recording.start_time, recording._time_of_day, first_pause))
            check_against_pulses(rows["onset"][np.isfinite(rows["onset"])].to_numpy(), pulses)
        rows = chosen_rows(with_ends(rows, length) if settings.has_blocks else rows, settings)
    except LostDesignError as loss:
        warn(str(loss), loss.reason)
        return recording, unplaced_design(path, settings, loss.reason), loss.figures
    return recording, checked(rows, length, settings).reset_index(drop=True), figures


def unplaced_design(path: Path, settings: Settings, reason: str) -> pd.DataFrame:
    """Return the rows that a recording should have had, as far as they are known without it."""
    if settings.condition is not None:
        rows = named_rows([settings.own_condition or ""], "the file's name")
    else:
        rows = named_rows([name for name in settings.blocks or () if name != SKIPPED], "--blocks")
    try:
        with collect_warnings():
            rows = chosen_rows(logged(path, settings), settings) if settings.events else rows
    except LostDesignError:
        pass
    return rows.assign(onset=np.nan, duration=np.nan, reason=reason).reset_index(drop=True)


def _whole_recording(length: float, settings: Settings) -> pd.DataFrame:
    if not settings.own_condition:
        raise LostDesignError("No blocks were scored, since --condition does not fit the path.", design.NO_CONDITION)
    return named_rows([settings.own_condition], "the file's name").assign(onset=0.0, duration=length)


def _markers(recording: Recording, settings: Settings) -> pd.DataFrame:
    """Return the recording's own events that have one of the codes; all, if none is given."""
    events, stated = recording.events, recording._design
    held = pd.Series(recording.durations, dtype=float).reindex(events.index)
    rows = events.assign(duration=held.where(held >= SHORTEST_BLOCK if stated is None else held > 0))
    rows = rows.assign(source=[f"marker {number + 1}" for number in events.index], reason="")
    rows = rows if stated is None else pd.concat([rows, without_clashes(stated, _OURS)], axis=1)
    if settings.event_codes:
        rows = rows[events["condition"].map(plain_code).isin([plain_code(code) for code in settings.event_codes])]
    if rows.empty and settings.event_codes:
        present = ", ".join(events["condition"].unique()[:_MOST_LISTED]) or "none"
        note = f"No event has a code of --event-code. The recording's codes are: {present}."
        raise LostDesignError(note, design.NO_CODE)
    if rows.empty and settings.blocks == () and not settings.aligns:
        note = "No blocks were scored, since the recording has no markers. Give --events, or --condition."
        raise LostDesignError(note, design.NO_MARKERS)
    return rows


def _named(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Give the rows the names of ``--blocks``, if there are any."""
    if not (names := settings.blocks):
        return rows
    if len(rows) != len(names):
        counts = f"{counted(len(rows), 'marker')} for {counted(len(names), 'name')}"
        closing = f" If the last one only ends the last block, add {SKIPPED} to the names."
        raise LostDesignError(
            f"No blocks were scored, since there are {counts}.{closing * (len(rows) == len(names) + 1)} "
            "If this recording alone differs, give its times in a copy of design.csv.",
            design.MISCOUNTED,
        )
    return rows.assign(condition=list(names))


def logged(path: Path, settings: Settings, clock: Clock | None = None) -> pd.DataFrame:
    """Return a recording's own rows of its log. Without its `clock`, their times are as written."""
    assert settings.events is not None
    files, name = logs_of(path, settings), log_name(path, settings.events.pattern)
    if len(files) != 1:
        fault = f"may be any of {len(files)} files" if files else "is missing"
        raise LostDesignError(f"The event log {name} {fault}, so no trials were scored.", design.NO_LOG)
    if settings.own_lines == ():
        raise LostDesignError(f"No row of {files[0].name} names this recording or its person.", design.NO_ROWS)
    try:
        log = open_log(files[0], settings.events, settings.hints)
        rows, others = rows_of(log.only(settings.own_lines) if settings.own_lines else log, clock, settings.has_blocks)
        if rows.empty:
            raise ValueError("It lists no event.")
    except Exception as error:  # the recording's other results hold
        reason = design.UNCLEAR if isinstance(error, UnclearTimesError) else design.NO_LOG
        raise LostDesignError(f"Nothing was scored from the event log {files[0].name}. {error}", reason) from error
    rows = rows.assign(source=[f"{log.name}, line {line}" for line in rows.index], reason="")
    if log.is_design:
        return _fed_back(rows, others, settings).reset_index(drop=True)
    return _named(pd.concat([rows, without_clashes(others, _OURS)], axis=1).reset_index(drop=True), settings)


def _fed_back(rows: pd.DataFrame, others: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the rows of a ``design.csv``. A reason holds until the time that was missing has been filled in."""
    reasons = others["reason"]
    can_end = rows["duration"].notna() | (reasons.shift(-1) == design.NO_ONSET)  # then it is checked anew
    has_times = rows["onset"].notna() & (can_end | (reasons != design.NO_END))
    is_mended = (reasons == design.OUTSIDE) | (reasons.isin(_NEED_TIMES) & has_times)
    sources = others["source"].where(others["source"] != "", rows["source"])
    rows = rows.assign(source=sources, reason=reasons.mask(is_mended, ""))
    of_pulses = others.filter(["has_pulse"]).map(lambda cell: {"true": True, "false": False}.get(cell.lower()))
    return pd.concat([rows, others.drop(columns=_OURS, errors="ignore"), of_pulses], axis=1)


def chosen_rows(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the rows that are not skipped, and have one of the values of ``--where`` in each of its columns."""
    rows = rows[rows["condition"] != SKIPPED] if settings.has_blocks else rows
    for wanted in dict(settings.where) if len(rows) else ():
        if (column := column_named(rows, wanted)) is None:
            raise LostDesignError(f"The events have no column {wanted!r} for --where.", design.NO_ROWS)
        values = [plain_code(value) for name, value in settings.where if name == wanted]
        cells = rows[column].astype(str).map(plain_code)
        if len(alike := cells[~cells.isin(values) & cells.str.lower().isin([value.lower() for value in values])]):
            warn(f"--where left out {counted(len(alike), 'row')} whose {wanted} is spelt {alike.iloc[0]!r}.")
        rows = rows[cells.isin(values)]
    return rows


def column_named(table: pd.DataFrame, wanted: str) -> str | None:
    """Return the column that a user means: the log's before one of ours, and in any letter case."""
    spelt = {name.lower(): name for name in table.columns}
    exact = (name for name in (f"log_{wanted}", wanted) if name in table)
    return next(exact, None) or spelt.get(wanted.lower())


def plain_code(label: str) -> str:
    """Return a code in one spelling: BrainVision's ``Stimulus/S  1`` and a spreadsheet's ``1.0`` are both ``1``."""
    number = re.fullmatch(rf"(?:{_STIMULUS})?(-?)0*(\d+)(?:\.0*|,0{{0,2}})?", label.strip())
    return number[1] + number[2] if number else label.strip()
