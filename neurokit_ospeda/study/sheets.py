"""The logs, before any recording is read: whether they fit the call, and whose rows are whose."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.messages import collect_warnings, counted, warn
from ..readers.columns import words
from ..readers.logs.log import Log, open_log, rows_of
from ..readers.logs.sheet import MissingColumnError, filled_down, needed_column, times_in
from .discovery import USED_LOG, Found, logs_of
from .participants import is_about_people, recordings_named, spelling
from .settings import Settings
from .stimuli import chosen_rows, column_named

_MOST_LISTED = 5  # labels in a message


def with_sheet_found(settings: Settings, given: Iterable[Path], recordings: Iterable[Path]) -> Settings:
    """Let ``--events`` name one sheet in the working folder or atop the study, if no recording has it beside it."""
    if settings.events is None or any(logs_of(path, settings) for path in recordings):
        return settings
    places = (folder.absolute() / settings.events.pattern for folder in (Path(), *given))
    if (sheet := next((place for place in places if place.is_file()), None)) is None:
        raise ValueError(f"No recording has a log {settings.events.pattern!r}. Check --events.")
    return replace(settings, events=replace(settings.events, pattern=str(sheet)))


def without_sources(found: Found, settings: Settings) -> Found:
    """Pass over the logs from which a ``design.csv`` was made, if that is the sheet."""
    sheets = (log for path in found.recordings for log in logs_of(path, settings))
    log = _opened(sheet, settings) if (sheet := next(sheets, None)) else None
    if log is None or not log.is_design:
        return found
    sources = {source.rpartition(", line ")[0] for source in log.column(log.names.index("source"))}
    logs = {name: USED_LOG for path, name in found.recordings.items() if path.name in sources}
    recordings = {path: name for path, name in found.recordings.items() if name not in logs}
    return found._replace(recordings=recordings, passed_over=found.passed_over | logs)


def _opened(path: Path, settings: Settings) -> Log | None:
    """Return a log; None for a fault, which its recordings' notes will name."""
    assert settings.events is not None
    with suppress(Exception), collect_warnings():
        return open_log(path, settings.events, settings.hints)
    return None


def check_logs(logs: Iterable[Path], settings: Settings, factors: list[str]) -> None:
    """Refuse a call that fits no log. `factors` are columns that a log should have."""
    faults = []
    for path in logs:
        assert settings.events is not None
        try:
            with collect_warnings():
                own, others = rows_of(open_log(path, settings.events, settings.hints))
                rows = pd.concat([own.drop(columns=others.columns, errors="ignore"), others], axis=1)
                if unknown := [name for name in [*dict(settings.where), *factors] if column_named(rows, name) is None]:
                    raise MissingColumnError(
                        f"No column is called {unknown[0]!r}. Give --where and --by one of: {', '.join(rows)}."
                    )
                if len(rows) and not settings.blocks and chosen_rows(rows, settings).empty:
                    raise MissingColumnError("No row has the values of --where.")
        except MissingColumnError as error:
            faults.append(f"No log has the columns that were asked for. In {path.name}: {error}")
        except Exception:  # that log's own fault, which its recording's note will name
            return
        else:
            return
    if faults:
        raise ValueError(faults[0])


def own_lines(
    logs: dict[str, Path], subjects: dict[str, str], labels: pd.DataFrame, settings: Settings
) -> dict[str, tuple[int, ...]]:
    """Return each recording's lines of its log, if that has a column which names the person or the file.

    `labels` are the factors that the paths give. A column of the same name tells a person's recordings apart.
    """
    if settings.events is None or "{stem}" in settings.events.pattern:
        return {}
    users: dict[Path, dict[str, str]] = defaultdict(dict)
    lines: dict[str, tuple[int, ...]] = {}
    for name, path in logs.items():
        users[path][name] = subjects[name]
    for path, people in users.items():
        if (log := _opened(path, settings)) is None or (owners := _owners(log, people)) is None:
            continue
        owners = owners.explode().dropna()  # a recording's name, by each of its lines
        if log.is_design:
            _warn_of_other_people(log, owners, subjects)
        else:
            for factor in labels.columns.intersection(log.names):
                owners = _of_their_level(owners, log, labels[factor])
        own = {name: tuple(rows.index.tolist()) for name, rows in owners.groupby(owners.to_numpy())}
        lines |= {name: own.get(name, ()) for name in people}
    return lines


def _warn_of_other_people(log: Log, owners: pd.Series, subjects: dict[str, str]) -> None:
    """Warn if a design gives a file to another person than this run does."""
    stated = log.column(log.names.index("subject"))[owners.index] if "subject" in log.names else owners[:0]
    for label, name in zip(stated, owners, strict=False):
        if label and spelling(label) != spelling(subjects[name]):
            warn(
                f"{log.name} gives {name} to {label!r}, but by its path it counts as {subjects[name]!r}. "
                "Give the same --subject as before, or rename the file."
            )
            return


def _of_their_level(owners: pd.Series, log: Log, of_paths: pd.Series) -> pd.Series:
    """Keep each line for the recordings whose path has its level of a factor. An empty cell repeats the one above."""
    cells = filled_down(log.column(log.names.index(str(of_paths.name))))
    kept = owners[cells[owners.index].map(_level).to_numpy() == of_paths[owners].map(_level).to_numpy()]
    if len(stray := owners.index.difference(kept.index)):
        warn(
            f"In {log.name}, no recording of the person has the {of_paths.name} of {counted(len(stray), 'row')}, "
            f"such as {cells[stray[0]]!r} in line {stray[0]}."
        )
    return kept


def _level(label: str) -> str:
    """Return a factor's level in one spelling: ``s01``, ``ses-1`` and ``1`` are the same."""
    return re.sub(r"^(s|ses|session|run|day|t)[-_ ]?(?=\d+$)", "", spelling(label))


class _Naming(NamedTuple):
    """A column that may tell whose each row is."""

    name: str
    labels: pd.Series
    recordings: dict[str, list[str]]  # of each label that names any


def _owners(log: Log, subjects: dict[str, str]) -> pd.Series | None:
    """Return the recordings that each line names; None if the log is the same for all who use it."""
    namings = sorted(_namings(log, subjects), key=lambda each: (not each.recordings, not _is_of_files(each.name)))
    if not namings:
        _warn_of_restarts(log, subjects)
        return None
    name, labels, named = namings[0]
    if not named:
        fault = f"The column {name!r} of {log.name} names none of the people, such as {min(subjects.values())!r}."
        if labels[labels != ""].nunique() > 1 or log.is_design:
            raise ValueError(f"{fault} Give --subject a pattern that finds labels like {labels.max()!r} in a path.")
        warn(f"{fault} Every recording got all its rows.")
        return None
    for other in namings[1:]:  # a row without a file is its person's
        labels, named = labels.where(labels != "", other.labels), other.recordings | named
    if not labels[labels != ""].duplicated().any():  # as when a person's cells are merged
        labels = filled_down(labels)
    if len(stray := labels[~labels.isin(named)]):
        listing = ", ".join(map(repr, stray.unique()[:_MOST_LISTED]))
        warn(f"In {log.name}, nobody of this run is named by {counted(len(stray), 'row')}: {listing}.")
    return labels.map(lambda label: named.get(label, []))


def _namings(log: Log, subjects: dict[str, str]) -> Iterator[_Naming]:
    """Yield the columns that tell whose each row is, by their names or by their content."""
    is_shared = len(set(subjects.values())) > 1 or log.is_design
    for index, name in enumerate(log.names):
        labels = log.column(index)
        distinct = labels[labels != ""].unique()
        if not len(distinct) or name in (log.format.onset, log.format.condition, "condition"):
            continue
        named = recordings_named(distinct, subjects, by_number=is_about_people(name))
        if len(distinct) == 1 and not (is_shared or named):  # one person's own log may name anybody
            continue
        by_chance = any(len(label) == 1 or label.isdecimal() for label in named)
        by_content = len(named) >= max(len(distinct) / 2, 2) and not by_chance
        are_trials = words(name) == ["id"] and (not named or len(distinct) == len(labels) > len(named))
        if (is_about_people(name) and not are_trials) or by_content or (_is_of_files(name) and named):
            yield _Naming(name, labels, named)


def _warn_of_restarts(log: Log, subjects: dict[str, str]) -> None:
    """Warn if a shared log's times start again only where a column changes, as they would with each person."""
    with suppress(ValueError):
        onsets = times_in(log.table, log.names, needed_column(log.names, log.format.onset, ""))[0][0].seconds
        restarts = np.diff(onsets) < 0
        for index, name in enumerate(log.names if len(set(subjects.values())) > 1 and restarts.any() else ()):
            labels = log.column(index).to_numpy()
            changes = labels[1:] != labels[:-1]
            is_grouped = changes.sum() == len(set(labels)) - 1 < changes.size / 2
            if is_grouped and changes[restarts].all() and name not in (log.format.condition, "condition"):
                warn(f"Every recording got all rows of {log.name}. If {name!r} names the people, call it 'subject'.")


def _is_of_files(column: str) -> bool:
    return "".join(words(column)) in ("file", "filename", "recording")
