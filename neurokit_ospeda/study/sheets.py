"""Inspect the logs before any recording is read: check them against the options, and assign their rows to recordings.

A log may belong to one recording, or be a single sheet for the whole study. Such a sheet either gives everyone the
same schedule, or has a column that names the participant or the file of each row.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.messages import collect_warnings, counted, named, option, warn
from ..readers.columns import words
from ..readers.logs.log import Log, open_log, rows_of
from ..readers.logs.sheet import MissingColumnError, fill_down, require_column
from .design import LogLine, log_name_in_design_csv
from .discovery import USED_LOG, StudyFiles, for_recording, logs_of
from .participants import is_participant_column, match_labels, spelling
from .settings import Settings
from .stimuli import column_named, select_rows

# A message lists at most this many labels.
_MAX_LISTED_LABELS = 5


class _OwnerColumn(NamedTuple):
    """A column of a log that may name the participant or the file of each row."""

    name: str
    labels: pd.Series  # its cells, indexed by line number
    recordings: dict[str, list[str]]  # the names of the recordings that each label matches, if it matches any


def locate_logs(settings: Settings, given: Iterable[Path], recordings: dict[Path, str]) -> Settings:
    """Return settings whose `events` have an absolute path, if no recording has such a log in its own folder.

    A single sheet, or a folder of logs, is looked for in the working directory, and then in each of the folders that
    the user has `given`.
    """
    if settings.events is None:
        return settings
    patterns = [settings.events.pattern]
    patterns += [str(folder.absolute() / settings.events.pattern) for folder in (Path(), *given)]
    for pattern in patterns:
        located = replace(settings, events=replace(settings.events, pattern=pattern))
        if any(logs_of(path, for_recording(located, path, name)) for path, name in recordings.items()):
            return located
    raise ValueError(f"No recording has a log {settings.events.pattern!r}. Check {named('events')}.")


def check_owners_of_logs(logs: dict[str, Path], subjects: dict[str, str], settings: Settings) -> None:
    """Raise a ValueError if a pattern with ``{subject}`` gives one log to several participants."""
    if settings.events is None or "{subject}" not in settings.events.pattern:
        return
    owners: dict[Path, str] = {}
    for name, path in logs.items():
        owner = owners.setdefault(path, subjects[name])
        if owner != subjects[name]:
            raise ValueError(
                f"{path.name} fits both {owner!r} and {subjects[name]!r}. Make {named('events')} more specific, or "
                f"check {named('subject')}."
            )


def skip_original_logs(files: StudyFiles, settings: Settings) -> StudyFiles:
    """If the log is a ``design.csv``, skip the logs from which it was made, so that they do not count as recordings."""
    own_settings = ((path, for_recording(settings, path, name)) for path, name in files.recordings.items())
    paths = (log for path, own in own_settings for log in logs_of(path, own))
    first_path = next(paths, None)
    log = None if first_path is None else _try_open_log(first_path, settings)
    if log is None or not log.is_design:
        return files

    sources = log.column(log.names.index("source"))
    original_logs = {log_name_in_design_csv(source) for source in sources}
    names = [*files.recordings.values(), *files.passed_over]
    skipped = {name: USED_LOG for name in names if name.rpartition("/")[2] in original_logs}
    recordings = {path: name for path, name in files.recordings.items() if name not in skipped}
    return files._replace(recordings=recordings, passed_over=files.passed_over | skipped)


def shared_log_lines(logs: dict[str, Path], settings: Settings) -> dict[str, LogLine]:
    """Return each line of the logs that several recordings share, by the ``source`` that it has in the design.

    A recording's stored design holds only the text that the user sees. This table gives the log and the line number
    that go with that text. `logs` has the path of each recording's log.
    """
    lines = []
    for path, n_recordings in Counter(logs.values()).items():
        log = _try_open_log(path, settings) if n_recordings > 1 else None
        if log is not None:
            lines += [LogLine(log.name, line) for line in log.lines]
    return {line.as_source(): line for line in lines}


def _try_open_log(path: Path, settings: Settings) -> Log | None:
    """Return a log, or None if it cannot be read. Its faults are reported later, with each recording that uses it."""
    assert settings.events is not None
    try:
        with collect_warnings():
            return open_log(path, settings.events, settings.hints)
    except Exception:
        return None


def check_logs(logs: Iterable[Path], settings: Settings, factors: list[str]) -> None:
    """Raise a ValueError if the options fit none of the logs, so that a mistyped name fails before the slow fitting.

    `factors` are the columns that a log must have for the `by` option.
    """
    faults = []
    for path in logs:
        try:
            with collect_warnings():
                _check_log(path, settings, factors)
        except MissingColumnError as error:
            faults.append(f"No log has the columns that were asked for. In {path.name}: {error}")
        except Exception:
            return  # the fault lies with this log and not with the options; it is reported with its recording
        else:
            return  # the options fit at least one log
    if faults:
        raise ValueError(faults[0])


def _check_log(path: Path, settings: Settings, factors: list[str]) -> None:
    """Raise a `MissingColumnError` if a log lacks a column that the options name, or if they select no row."""
    assert settings.events is not None
    log = open_log(path, settings.events, settings.hints)
    events, other_columns = rows_of(log)
    rows = pd.concat([events.drop(columns=other_columns.columns, errors="ignore"), other_columns], axis=1)

    if settings.events.pulse is not None:
        require_column(log.names, settings.events.pulse, option("event_pulse"))
    where_columns = [name for name, _ in settings.where]
    for name in [*where_columns, *factors]:
        if column_named(rows, name) is None:
            remedy = f"Give {option('where')} and {option('by')} one of: {', '.join(rows)}."
            if name in where_columns and name in settings.by:
                remedy += f" To select recordings by their path, use {option('ignore')} instead."
            raise MissingColumnError(f"No column is called {name!r}. {remedy}")
    # If the blocks have names, those will replace the log's conditions, so the selection cannot be tested yet.
    if len(rows) and not settings.blocks and select_rows(rows, settings).empty:
        raise MissingColumnError(f"No row has the values of {named('where')}.")


def assign_lines(
    logs: dict[str, Path], subjects: dict[str, str], labels: pd.DataFrame, settings: Settings
) -> dict[str, tuple[int, ...]]:
    """Assign the rows of each log to the recordings that use it, by a column that names the participant or the file.

    Parameters
    ----------
    logs : dict
        The path of each recording's log, by the recording's name.
    subjects : dict
        Each recording's participant.
    labels : DataFrame
        The factors that the recordings' paths give, such as the session, with a row per recording. If the log has a
        column of the same name, it divides a participant's rows among their recordings.
    settings : Settings
        They tell how to read the logs.

    Returns
    -------
    dict
        The line numbers of each recording's rows, which may be none. A recording is absent if all rows of its log
        apply to it.
    """
    if settings.events is None or "{stem}" in settings.events.pattern:
        return {}  # no log is shared
    subjects_by_log: dict[Path, dict[str, str]] = defaultdict(dict)
    for name, path in logs.items():
        subjects_by_log[path][name] = subjects[name]

    lines: dict[str, tuple[int, ...]] = {}
    for path, log_subjects in subjects_by_log.items():
        log = _try_open_log(path, settings)
        owners = None if log is None else _find_owners(log, log_subjects)
        if log is None or owners is None:
            continue
        if log.is_design:
            _warn_of_changed_participant(log, owners, subjects)
        else:
            for factor in labels.columns.intersection(log.names):
                owners = _keep_matching_level(owners, log, labels[factor])

        lines_by_owner = owners.groupby(owners.to_numpy())
        assigned = {name: tuple(group.index.tolist()) for name, group in lines_by_owner}
        for name in log_subjects:
            lines[name] = assigned.get(name, ())
    return lines


def _find_owners(log: Log, subjects: dict[str, str]) -> pd.Series | None:
    """Return the name of the recording that each line belongs to, or None if all lines apply to all recordings.

    The result is indexed by line number. A line appears once for each of its recordings, and so perhaps not at all.
    `subjects` has the participant of each recording that uses this log.
    """
    # Prefer columns that match some recording, and among those, columns of files to columns of participants.
    columns = list(_find_owner_columns(log, subjects))
    columns.sort(key=lambda column: (not column.recordings, not _is_file_column(column.name)))
    if not columns:
        _warn_of_restarting_times(log, subjects)
        return None
    best, *others = columns
    labels = best.labels
    recordings = best.recordings

    if not recordings:
        example = min(subjects.values())
        fault = f"The column {best.name!r} of {log.name} names none of the participants, such as {example!r}."
        # Rows that name one participant must not go to all the others.
        has_several_participants = labels[labels != ""].nunique() > 1 or len(set(subjects.values())) > 1
        if has_several_participants or log.is_design:
            remedy = f"Give {option('subject')} a pattern that finds labels like {labels.max()!r} in a path."
            if labels.nunique() == 1:
                remedy += " If the rows apply to everyone, remove that column."
            raise ValueError(f"{fault} {remedy}")
        warn(f"{fault} This run has only one participant, so all rows of the log were scored for that participant.")
        return None

    # Where the best column is empty, use the next. Thus a row that names no file belongs to its participant.
    for other in others:
        labels = labels.where(labels != "", other.labels)
        recordings = other.recordings | recordings
    # If no label is repeated, each probably heads a group of rows, as when a participant's cells were merged.
    if labels[labels != ""].is_unique:
        labels = fill_down(labels)

    unmatched = labels[~labels.isin(recordings)]
    if not unmatched.empty:
        listing = ", ".join(repr(label) for label in unmatched.unique()[:_MAX_LISTED_LABELS])
        warn(
            f"{log.name} has {counted(len(unmatched), 'row')} for participants without a recording in this run: "
            f"{listing}. Check the spelling of those labels, and {option('subject')}."
        )
    return labels[labels.isin(recordings)].map(recordings).explode()


def _find_owner_columns(log: Log, subjects: dict[str, str]) -> Iterator[_OwnerColumn]:
    """Yield the columns that seem to name each row's participant or file, judging by their names and their content."""
    is_shared = len(set(subjects.values())) > 1 or log.is_design
    for index, name in enumerate(log.names):
        labels = log.column(index)
        distinct = labels[labels != ""].unique()
        if len(distinct) == 0 or name in (log.format.onset, log.format.condition, "condition"):
            continue
        recordings = match_labels(distinct, subjects, by_number=is_participant_column(name))
        # The log of a single participant may call them by any label.
        if len(distinct) == 1 and not is_shared and not recordings:
            continue

        # A column called "id" may instead number the trials. Then it matches no recording, or it has a new value in
        # every row and only some of those match.
        is_running_number = len(distinct) == len(labels) and len(recordings) < len(labels)
        numbers_trials = words(name) == ["id"] and (not recordings or is_running_number)
        names_participants = is_participant_column(name) and not numbers_trials
        names_files = _is_file_column(name) and bool(recordings)

        # Under any other name, half of the labels must match. Numbers and single letters may do that by chance.
        may_be_chance = any(len(label) == 1 or label.isdecimal() for label in recordings)
        matches_by_content = len(recordings) >= max(len(distinct) / 2, 2) and not may_be_chance

        if names_participants or names_files or matches_by_content:
            yield _OwnerColumn(name, labels, recordings)


def _is_file_column(name: str) -> bool:
    """Return whether a column's name says that it holds the names of files."""
    return "".join(words(name)) in ("file", "filename", "recording")


def _keep_matching_level(owners: pd.Series, log: Log, path_levels: pd.Series) -> pd.Series:
    """Keep each line only for those recordings whose path has the same level of a factor, such as the same session.

    `owners` is as returned by `_find_owners`. `path_levels` has each recording's level, and is named after the factor.
    """
    factor = str(path_levels.name)
    cells = fill_down(log.column(log.names.index(factor)))
    in_log = cells[owners.index].map(plain_level).to_numpy()
    in_path = path_levels[owners].map(plain_level).to_numpy()
    kept = owners[in_log == in_path]

    unmatched_lines = owners.index.difference(kept.index)
    if not unmatched_lines.empty:
        line = unmatched_lines[0]
        warn(
            f"{log.name} has {counted(len(unmatched_lines), 'row')} whose {factor} matches no recording of that "
            f"participant, such as {cells[line]!r} in line {line}. Such rows were not scored."
        )
    return kept


def plain_level(label: str) -> str:
    """Return a factor's level in a normal form: ``s01``, ``ses-1`` and ``1`` all become ``1``."""
    return re.sub(r"^(s|ses|session|run|day|t)[-_ ]?(?=\d+$)", "", spelling(label))


def _warn_of_changed_participant(log: Log, owners: pd.Series, subjects: dict[str, str]) -> None:
    """Warn if a ``design.csv`` assigns a recording to another participant than this run does."""
    if "subject" not in log.names:
        return
    stated = log.column(log.names.index("subject"))[owners.index]
    for label, name in zip(stated, owners, strict=True):
        if label and spelling(label) != spelling(subjects[name]):
            warn(
                f"{log.name} says that {name} belongs to {label!r}, but its path gives the participant "
                f"{subjects[name]!r}, which was used. Give the same {named('subject')} as in the run that wrote the "
                "table, or rename the file."
            )
            return


def _warn_of_restarting_times(log: Log, subjects: dict[str, str]) -> None:
    """Warn if a shared log seems to list its participants one after another, in a column that we did not recognise.

    The sign of that is that the onsets jump back only where the value in that column changes.
    """
    if len(set(subjects.values())) < 2:
        return
    try:
        onset_column = require_column(log.names, log.format.onset, option("event_onset"))
        onsets = log.times(onset_column, None).readings[0].seconds
    except ValueError:
        return  # this is reported with each recording
    restarts = np.diff(onsets) < 0
    if not restarts.any():
        return

    for index, name in enumerate(log.names):
        if name in (log.format.condition, "condition"):
            continue
        labels = log.column(index).to_numpy()
        changes = labels[1:] != labels[:-1]
        has_one_run_per_label = changes.sum() == len(set(labels)) - 1
        changes_rarely = changes.sum() < changes.size / 2
        if has_one_run_per_label and changes_rarely and changes[restarts].all():
            warn(
                f"All rows of {log.name} were scored in every recording. If the column {name!r} names the "
                "participants, rename it to 'subject'."
            )
