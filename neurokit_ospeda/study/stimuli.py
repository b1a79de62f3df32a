"""A recording's stimuli: its own events, its log, or its log's labels at the times of its own pulses."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..analysis.alignment import Alignment, AlignmentError, find_alignment
from ..analysis.codes import contradiction
from ..analysis.matching import TOLERANCE
from ..analysis.trials import without_clashes
from ..core.arrays import Floats
from ..core.messages import collect_warnings, counted, warn
from ..readers.logs import MissingColumnError, read_log
from ..readers.read import read
from ..readers.recording import Recording
from .blocks import duration_of, mention_blocks, whole_recording, with_stops
from .discovery import log_name, logs_of
from .settings import Settings

NO_PULSE, WRONG_CODE = "no pulse", "code contradicts the log"  # reasons for a missing trial
_OURS = ["onset", "condition", "reason", "has_pulse"]  # columns of the stimuli; the last two only if they were aligned
_MOST_LISTED = 12  # codes in a message
_AGREEING = 0.5  # share of a log's onsets that must have a pulse as they stand, if no alignment is found
_SIMILAR_COUNT = 0.25  # share by which the numbers of pulses and onsets may differ and still be of the same stimuli


def read_with_stimuli(path: Path, settings: Settings) -> tuple[Recording, pd.DataFrame, dict[str, float]]:
    """Return a recording, its stimuli or blocks, and the figures of their alignment if they were aligned."""
    with collect_warnings() as notes:
        recording = read(path, settings.hints)
    pulses = {"": recording.events["onset"].to_numpy()}
    for note in notes:
        if note.topic == "unread events" and (settings.events is not None or settings.condition is not None):
            pulses |= note.facts.get("onsets", {})
        else:
            warn(note, note.topic)
    if settings.condition is not None:
        return recording, whole_recording(recording, settings), {}
    stimuli, figures = recording.events, dict[str, float]()
    duration = duration_of(recording)
    if settings.events is None:
        if recording._design is not None:
            stimuli = pd.concat([stimuli, without_clashes(recording._design, _OURS)], axis=1)
        stimuli = _with_codes(stimuli, settings.event_codes)
    elif (log := logged(path, settings)) is None:
        stimuli = stimuli[:0]
    elif settings.aligns:
        stimuli, figures = _aligned(log, _with_codes(stimuli, settings.event_codes), duration)
    else:
        stimuli = log
        _check_against_pulses(log["onset"].dropna().to_numpy(), pulses)
    if settings.blocks is not None:
        stimuli = with_stops(stimuli, recording, settings)
    stimuli = chosen_rows(stimuli, settings.where)
    if settings.blocks is None:
        mention_blocks(stimuli, recording, settings)
    onsets = stimuli["onset"].dropna()
    if outside := int((~onsets.between(-1 / recording.sampling_rate, duration)).sum()):
        advice = " Check --event-unit and --event-offset." if settings.events and not figures else ""
        warn(f"{outside} of {onsets.size} onsets lie outside the recording of {duration:.0f} s.{advice}", "outside")
    return recording, stimuli.reset_index(drop=True), figures


def chosen_rows(stimuli: pd.DataFrame, where: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    """Return the rows that have one of the values in each of the columns."""
    for wanted in dict(where) if len(stimuli) else ():
        if (column := column_named(stimuli, wanted)) is None:
            warn(f"Nothing was scored, since the events have no column {wanted!r} for --where.", "no column")
            return stimuli[:0]
        values = [plain_code(value) for name, value in where if name == wanted]
        stimuli = stimuli[stimuli[column].astype(str).map(plain_code).isin(values)]
    return stimuli


def column_named(table: pd.DataFrame, wanted: str) -> str | None:
    """Return the column that a user means: the log's before one of ours, and in any letter case."""
    spelt = {name.lower(): name for name in table.columns}
    exact = (name for name in (f"log_{wanted}", wanted) if name in table)
    return next(exact, None) or spelt.get(wanted.lower())


def check_logs(recordings: Iterable[Path], settings: Settings, factors: list[str]) -> None:
    """Refuse a call that fits no log, before anything is fitted. `factors` are columns that a log should have."""
    if settings.events is None:
        return
    logs = [log for path in recordings for log in logs_of(path, settings)]
    if not logs:
        raise ValueError(f"No recording has a log {settings.events.pattern!r}. Check --events.")
    faults = []
    for log in logs:
        try:
            with collect_warnings():
                rows = read_log(log, settings.events, settings.hints.decimal, settings.hints.encoding)
                _check_design(rows, settings, factors)
        except MissingColumnError as error:
            faults.append(f"No log has the columns that were asked for. In {log.name}: {error}")
        except Exception:  # that log's own fault, which its recording's note will name
            return
        else:
            return
    raise ValueError(faults[0])


def _check_design(log: pd.DataFrame, settings: Settings, factors: list[str]) -> None:
    for wanted in [*dict(settings.where), *factors]:
        if column_named(log, wanted) is None:
            raise MissingColumnError(f"No column is called {wanted!r}. Give --where and --by one of: {', '.join(log)}.")
    if len(log) and not settings.blocks and chosen_rows(log, settings.where).empty:
        raise MissingColumnError("No row has the values of --where.")


def logged(path: Path, settings: Settings) -> pd.DataFrame | None:
    """Return a recording's log; None, with a note, if it has no usable one."""
    assert settings.events is not None
    files, name = logs_of(path, settings), log_name(path, settings.events.pattern)
    if len(files) != 1:
        fault = f"may be any of {len(files)} files" if files else "is missing"
        warn(f"The event log {name} {fault}, so no trials were scored.", "no log")
        return None
    try:
        log = read_log(files[0], settings.events, settings.hints.decimal, settings.hints.encoding)
        if log.empty:
            raise ValueError("It lists no event.")
    except Exception as error:  # the recording's other results hold
        warn(f"No trials were scored from the event log {files[0].name}. {error}", "no log")
        return None
    return pd.concat([log.iloc[:, :2], without_clashes(log.iloc[:, 2:], _OURS)], axis=1)


def _with_codes(events: pd.DataFrame, codes: tuple[str, ...]) -> pd.DataFrame:
    """Return the events that have one of the codes; all, if none is given."""
    if not codes:
        return events
    labels = events["condition"]
    chosen = labels.map(plain_code).isin([plain_code(code) for code in codes])
    if not chosen.any():
        present = ", ".join(labels.unique()[:_MOST_LISTED]) or "none"
        warn(f"No event has a code of --event-code. The recording's codes are: {present}.", "no code")
    return events[chosen]


def plain_code(label: str) -> str:
    """Return a code in one spelling: BrainVision's ``Stimulus/S  1`` and a spreadsheet's ``1.0`` are both ``1``."""
    number = re.fullmatch(r"(?:(?:Stimulus/)?S +|Stimulus/S)?(-?)0*(\d+)(?:\.0*|,0{0,2})?", label.strip())
    return number[1] + number[2] if number else label.strip()


def _aligned(log: pd.DataFrame, pulses: pd.DataFrame, duration: float) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a log at the times of the pulses, with a reason for each trial that cannot be scored; and its figures."""
    try:
        found = find_alignment(log["onset"], pulses["onset"], log["condition"], pulses["condition"])
    except AlignmentError as error:
        warn(f"No trials were scored, since the log could not be aligned with the pulses. {error}", "not aligned")
        return log[:0], {"events_matched": 0}
    has_pulse = found.pulses >= 0
    figures = {"event_offset": found.offset, "event_drift": found.drift}
    figures["events_matched"] = np.unique(found.pulses[has_pulse]).size
    codes = pulses["condition"].to_numpy()[found.pulses[has_pulse]]
    contradicted = _contradicted(log[has_pulse], codes).reindex(log.index, fill_value=False)
    if contradicted[has_pulse].all():
        return log[:0], figures

    is_outside = (found.guesses < 0) | (found.guesses > duration)
    onsets = np.where(is_outside & ~has_pulse, found.guesses, found.onsets)
    is_unplaced = np.isnan(onsets) & np.isfinite(found.guesses)
    _mention_placing(found, int(is_unplaced.sum()))
    reasons = np.select([contradicted, is_unplaced], [WRONG_CODE, NO_PULSE], "")
    return log.assign(onset=onsets, reason=reasons, has_pulse=has_pulse), figures


def _contradicted(log: pd.DataFrame, codes: np.ndarray) -> pd.Series:
    """Mark the trials whose condition cannot be trusted, given their pulses' codes; and say so."""
    trials, is_general, is_certain = contradiction(log, codes)
    if trials.any():
        advice = "Check that the log is this person's. If the codes mean something else, add them to it as a column."
        outcome = "No trials were scored. " * is_certain + advice if is_general else "Those trials are missing."
        warn(f"The codes of {trials.sum()} of {codes.size} pulses contradict the log's conditions. {outcome}", "codes")
    return pd.Series(is_certain if is_general else trials, log.index)


def _mention_placing(found: Alignment, unplaced: int) -> None:
    if found.steps:
        time, size = found.steps[0]
        warn(
            f"The clocks step {counted(len(found.steps), 'time')}, as by {size:+.2f} s before {time:.0f} s. The "
            "recording may have paused or lost samples. Each stretch was aligned on its own.",
            "clocks step",
        )
    if between := int(np.sum(np.isfinite(found.onsets) & (found.pulses < 0))):
        warn(f"No pulse marks {counted(between, 'onset')}, which the neighbours' pulses have timed.", "placed")
    if unplaced:
        warn(f"Nothing vouches for the time of {counted(unplaced, 'trial')} without a pulse; see trials.csv.", "placed")


def _check_against_pulses(onsets: Floats, sources: dict[str, Floats]) -> None:
    """Note if the recording's own pulses put a log's stimuli elsewhere. `sources` holds those of each column."""
    contradictions = []
    for column, pulses in sources.items():
        pulses = pulses[np.isfinite(pulses)]
        if pulses.size < 2:
            continue
        remedy = f"To take the times from the pulses, add --event-column {column or 'with their column'}"
        agrees = np.mean(np.abs(onsets[:, None] - pulses).min(axis=1) <= TOLERANCE) >= _AGREEING
        try:
            found = find_alignment(onsets, pulses)
        except AlignmentError as error:
            if agrees:
                return
            if error.offsets:
                contradictions.append(f"by {error.offsets[0]:+.2f} s or more. Give the true --event-offset.")
            elif abs(pulses.size - onsets.size) <= _SIMILAR_COUNT * onsets.size:
                contradictions.append("by no single offset. Check that the log belongs to this recording.")
            continue
        shifts = found.guesses - onsets
        if np.abs(shifts).max() <= TOLERANCE:
            return
        if np.ptp(shifts) <= 2 * TOLERANCE:
            contradictions.append(f"by {found.offset:+.2f} s. {remedy}; or add that to --event-offset.")
        else:
            contradictions.append(f"by {shifts[0]:+.2f} s at first, and {shifts[-1]:+.2f} s at last. {remedy}.")
    if contradictions:
        warn(f"The recording's own pulses differ from the log's onsets {contradictions[0]}", "log contradicted")
