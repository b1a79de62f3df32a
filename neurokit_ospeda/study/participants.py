"""What each recording's path says of its person and its condition, and what the tables of participants add."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.messages import counted, warn
from ..readers.columns import words
from ..readers.logs.sheet import cells_of, read_table
from ..readers.text.table import Table
from .settings import check_pattern

# BIDS allows no hyphen in a label, but labs write HC-01 and 02-117. A hyphen before a word ends it, as in 01-rest.
_BIDS_LABEL = r"(?:^|[/_])sub-((?:[A-Za-z]+-(?=[A-Za-z-]*\d))*[A-Za-z0-9]+(?:-\d+)*)"
_PERSON = {"subject", "subj", "sub", "participant", "person", "patient", "proband", "pid", "pp", "ppt", "vp", "vpn"}
_LABEL = {"id", "nr", "no", "number", "num", "code", "name", "label"}
_BIDS_ENTITIES = {"session": "ses", "ses": "ses", "task": "task", "run": "run"}


def name_subjects(
    recordings: dict[Path, str], pattern: str | None, factors: Iterable[str] = ()
) -> tuple[dict[str, str], pd.DataFrame]:
    """Return each recording's person, and a row of those `factors` that the paths give.

    The person is the pattern's first group that is no factor; by default BIDS's label, or else the file's name.
    """
    compiled = re.compile(pattern or _BIDS_LABEL)
    named = [factor for factor in factors if factor in compiled.groupindex]
    free = [group for group in range(1, compiled.groups + 1) if group not in map(compiled.groupindex.get, named)]
    if not free:
        raise ValueError(f"--subject {pattern!r} needs brackets around the person's label too.")
    person = compiled.groupindex.get("subject", free[0])
    found, labels = {}, {}
    for path, name in recordings.items():
        # The folders above the study come last, since their names may fit by chance.
        match = compiled.search(name) or (compiled.search(path.as_posix()) if pattern else None)
        found[name] = match[person] if match else None
        labels[name] = _bids_entities(name, factors) | {factor: match[factor] for factor in named if match}
    unnamed = [name for name, subject in found.items() if not subject]
    if pattern and len(unnamed) == len(found):
        raise ValueError(f"--subject {pattern!r} fits no recording's path, such as {unnamed[0]!r}.")
    if pattern and unnamed:
        warn(
            f"--subject does not fit {counted(len(unnamed), 'file')}, such as {unnamed[0]!r}. Each counts as a person."
        )
    subjects = {name: subject or name for name, subject in found.items()}
    return subjects, pd.DataFrame(list(labels.values()), list(labels), dtype=object).fillna("")


def name_conditions(recordings: dict[Path, str], pattern: str | None) -> dict[str, str]:
    """Return each recording's condition, which is empty if the pattern does not fit; nothing without a pattern."""
    if pattern is None:
        return {}
    check_pattern("--condition", pattern, "the condition")
    # The folders above the study count only if nothing within it fits, since their names may fit by chance.
    for texts in (recordings.values(), map(Path.as_posix, recordings)):
        matches = [re.search(pattern, text) for text in texts]
        if any(matches):
            return {name: (match and match[1]) or "" for name, match in zip(recordings.values(), matches, strict=True)}
    raise ValueError(f"--condition {pattern!r} fits no recording's path, such as {next(iter(recordings.values()))!r}.")


def _bids_entities(name: str, factors: Iterable[str]) -> dict[str, str]:
    entities = dict(re.findall(r"[/_]([a-z]+)-([A-Za-z0-9]+)", name))
    return {factor: entities[_BIDS_ENTITIES[factor]] for factor in factors if _BIDS_ENTITIES.get(factor) in entities}


def read_participants(paths: list[Path], subjects: dict[str, str]) -> pd.DataFrame:
    """Return the rows of the tables of participants, indexed by the people whom a column names."""
    parts = []
    for path in paths:
        try:
            rows = _under_headings(*read_table(path, None))
        except (ValueError, OSError) as error:
            warn(f"{path.name} was not joined to the people's scores. {error}")
            continue
        named = [_people_named(column, subjects) for _, column in rows.items()]
        place = int(np.argmax([people.nunique() for people in named]))
        if (people := named[place]).isna().all():
            first = next(iter(subjects.values()))
            warn(f"No column of {path.name} names any of the people, such as {first!r}. Check --subject.")
            continue
        rows = rows.iloc[:, np.arange(rows.shape[1]) != place].set_axis(people)[people.notna().to_numpy()]
        parts.append(rows.loc[:, ~rows.columns.duplicated()])
    joined = pd.concat(parts) if parts else pd.DataFrame()
    repeated = joined.index.duplicated(keep=False)
    differing = joined[repeated].groupby(level=0).transform("nunique") > 1 if repeated.any() else pd.DataFrame()
    if differing.any(axis=None):
        warn(f"The participants list {differing.index[0]!r} twice. Values that differ were left empty.")

    # Of a person's several rows, only what they agree on is kept.
    def agreed(cells: pd.Series) -> str:
        return cells.dropna().iloc[0] if cells.nunique() == 1 else ""

    return joined.groupby(level=0).agg(agreed)


def _under_headings(table: Table, names: list[str]) -> pd.DataFrame:
    """Return a table's columns. If headings leave several without a name, the names are in the row below."""
    rows = cells_of(table, [*names, *[""] * table.width], list(range(table.width)))
    if (rows.columns[1:] == "").any() and len(rows) > 1 and not rows.iloc[0].str.fullmatch(r"[\d.]+").any():
        rows = rows.iloc[1:].set_axis([below or above for above, below in rows.iloc[0].items()], axis=1)
    return rows


def _people_named(labels: pd.Series, subjects: dict[str, str]) -> pd.Series:
    named = recordings_named(labels.unique(), subjects, is_about_people(str(labels.name)))
    return labels.map({label: subjects[names[0]] for label, names in named.items()})


def is_about_people(column: str) -> bool:
    """Tell whether a column's name says that it holds the people's labels."""
    parts = set(words(column))
    return parts == {"id"} or (bool(parts & _PERSON) and parts <= _PERSON | _LABEL)


def recordings_named(labels: Iterable[str], subjects: dict[str, str], by_number: bool) -> dict[str, list[str]]:
    """Return the recordings that each label means, if they are one person's. `subjects` has each recording's.

    The closest likeness counts: a file's or a person's label as it stands; in another spelling; the file's name
    alone; one of its folders; and last, `by_number`, the person's number alone.
    """
    tiers: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(7)]
    for name, person in subjects.items():
        *folders, file = spelling(name).split("/")
        numbers = re.findall(r"\d+", spelling(person))
        aliases = [[name], [person], [spelling(person)], [spelling(name)], [file], folders, numbers[:by_number]]
        for tier, own in zip(tiers, aliases if len(numbers) == 1 else aliases[:-1], strict=False):
            for alias in set(own):
                tier[alias].append(name)
    named = {}
    for label in labels:
        plain = spelling(label)
        keys = [label, label, plain, plain, plain.rpartition("/")[2], plain, plain]
        names = next((tier[key] for tier, key in zip(tiers, keys, strict=True) if key in tier), [])
        if len({subjects[name] for name in names}) == 1:
            named[label] = names
    return named


def spelling(label: str) -> str:
    """Return a label without letter case, a file's ending, BIDS's prefix or leading zeros."""
    plain = re.sub(r"(\.[a-z][a-z0-9]*)+$|\.0$", "", label.strip().lower().replace("\\", "/"))
    return re.sub(r"(?<![^/])sub-|(?<!\d)0+(?=\d)", "", plain)
