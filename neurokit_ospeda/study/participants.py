"""Derive each recording's participant and condition from its path, and read the tables of participants."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.messages import counted, named, option, warn
from ..readers.columns import words
from ..readers.logs.sheet import read_table, text_columns
from ..readers.read import is_readable
from .settings import check_pattern

# The label after "sub-" in a path. BIDS allows no hyphen in it, but labs write "HC-01" and "02-117". A hyphen before a
# word ends the label, as in "sub-01-rest".
_BIDS_LABEL = r"(?:^|[/_])sub-((?:[A-Za-z]+-(?=[A-Za-z-]*\d))*[A-Za-z0-9]+(?:-\d+)*)"
# The key by which a BIDS path gives each of these factors.
_BIDS_KEYS = {"session": "ses", "ses": "ses", "task": "task", "run": "run"}
# A part of a path that commonly names a session, such as "_s1", "/day2" or "-post".
_SESSION_PART = re.compile(
    r"[/_ -](?:(?:s|ses|sess|session|day|visit|run|t)[_ -]?\d+|pre|post)(?![a-z\d])", flags=re.IGNORECASE
)
# The name of a column of participants has one of these words, from English, Dutch or German.
_PARTICIPANT_WORDS = {
    "subject", "subj", "sub", "participant", "person", "patient", "proband", "pid", "pp", "ppt", "vp", "vpn",
}  # fmt: skip
# It may also have these words, as in "subject_id".
_LABEL_WORDS = {"id", "nr", "no", "number", "num", "code", "name", "label"}


class PathLabels(NamedTuple):
    """What the recordings' paths say about them."""

    subjects: dict[str, str]  # each recording's participant, by the recording's name
    factors: pd.DataFrame  # a row per recording, and a column for each factor that some path gives


def name_subjects(recordings: dict[Path, str], pattern: str | None, factors: Iterable[str] = ()) -> PathLabels:
    """Find each recording's participant in its path, along with factors such as the session.

    Parameters
    ----------
    recordings : dict
        Each recording's name within the study, by its absolute path.
    pattern : str or None
        A regular expression. The participant is its group named ``subject``, or else its first group that is not named
        after a factor. By default it is the BIDS label.
    factors : iterable of str
        The factors to look for, among the pattern's named groups and among the BIDS entities.

    Returns
    -------
    PathLabels
        A recording that the pattern does not match counts as a participant of its own, under the recording's name.
    """
    subjects = {}
    levels = {}
    unmatched = []
    for path, name in recordings.items():
        participant, levels[name] = labels_in_path(path, name, pattern, factors)
        if not participant:
            unmatched.append(name)
        subjects[name] = participant or name

    if pattern and len(unmatched) == len(subjects):
        raise ValueError(f"{named('subject')} {pattern!r} fits no recording's path, such as {unmatched[0]!r}.")
    if pattern and unmatched:
        warn(
            f"{named('subject')} does not fit {counted(len(unmatched), 'file')}, such as {unmatched[0]!r}. "
            "Each counts as a participant."
        )
    if not pattern:
        _warn_of_sessions(unmatched)
    table = pd.DataFrame(list(levels.values()), index=list(levels), dtype=object)
    return PathLabels(subjects, table.fillna(""))


def _warn_of_sessions(names: list[str]) -> None:
    """Warn if recordings that each count as a participant look like the sessions of fewer participants."""
    groups = defaultdict(list)
    for name in names:
        groups[_SESSION_PART.sub("", name)].append(name)
    repeated = [group for group in groups.values() if len(group) > 1]
    # A study has at least as many participants as sessions. In names like "exp1_s01", the "s" stands for a subject.
    if repeated and len(groups) >= max(map(len, repeated)):
        first, second, *_ = repeated[0]
        warn(
            f"Each file counts as a participant, but {first!r} and {second!r} look like two sessions of the same one. "
            f"If they are, say where the participant's label is in the path, with {option('subject')}."
        )


def labels_in_path(path: Path, name: str, pattern: str | None, factors: Iterable[str]) -> tuple[str, dict[str, str]]:
    """Return one recording's participant, which is empty if its path gives none, and its levels of the `factors`."""
    compiled = re.compile(pattern or _BIDS_LABEL)
    factor_groups = {factor: compiled.groupindex[factor] for factor in factors if factor in compiled.groupindex}
    other_groups = [group for group in range(1, compiled.groups + 1) if group not in factor_groups.values()]
    if not other_groups:
        raise ValueError(f"{named('subject')} {pattern!r} needs parentheses around the participant's label too.")

    match = compiled.search(name)
    if match is None and pattern:
        # Only then try the folders above the study, since their names may match by chance.
        match = compiled.search(path.as_posix())
    levels = _bids_levels(name, factors)
    if match is None:
        return "", levels
    participant = match[compiled.groupindex.get("subject", other_groups[0])]
    return participant or "", levels | {factor: match[factor] for factor in factor_groups}


def _bids_levels(name: str, factors: Iterable[str]) -> dict[str, str]:
    """Return the level of each factor that a path gives as a BIDS entity, such as ``_ses-1``."""
    entities = dict(re.findall(r"[/_]([a-z]+)-([A-Za-z0-9]+)", name))
    return {factor: entities[_BIDS_KEYS[factor]] for factor in factors if _BIDS_KEYS.get(factor) in entities}


def name_conditions(recordings: dict[Path, str], pattern: str | None) -> dict[str, str]:
    """Return each recording's condition, which is the first group of a regular expression in its path.

    The condition is empty where the pattern does not match. Without a pattern, the result is empty.
    """
    if pattern is None:
        return {}
    check_pattern(named("condition"), pattern, "the condition")
    names = list(recordings.values())
    matches = [re.search(pattern, name) for name in names]
    if not any(matches):
        # Only then try the folders above the study, since their names may match by chance.
        matches = [re.search(pattern, path.as_posix()) for path in recordings]
    if not any(matches):
        raise ValueError(f"{named('condition')} {pattern!r} fits no recording's path, such as {names[0]!r}.")
    return {name: (match[1] or "") if match else "" for name, match in zip(names, matches, strict=True)}


def read_participants(paths: list[Path], subjects: dict[str, str]) -> pd.DataFrame:
    """Read and merge tables of participants, such as ``participants.tsv``.

    Parameters
    ----------
    paths : list of Path
        The tables. One that cannot be read, or that names none of the participants, is skipped with a warning.
    subjects : dict
        Each recording's participant, by the recording's name.

    Returns
    -------
    DataFrame
        The tables' other columns as text, with a row for each of the study's participants that they list. If several
        rows list one participant, the values on which they disagree are left empty.
    """
    tables = []
    for path in paths:
        try:
            table = _read_participant_table(path)
        except (ValueError, OSError) as error:
            warn(f"{path.name} was not joined to the participants' scores. {error}")
            continue

        # The column of labels is the one that names the most participants.
        candidates = [_match_participants(column, subjects) for _, column in table.items()]
        label_column = int(np.argmax([candidate.nunique() for candidate in candidates]))
        participants = candidates[label_column]
        if participants.isna().all():
            example = next(iter(subjects.values()))
            warn(
                f"No column of {path.name} names any of the participants, such as {example!r}. "
                f"Check {named('subject')}."
            )
            continue

        is_other_column = np.arange(table.shape[1]) != label_column
        table = table.iloc[:, is_other_column].set_axis(participants)
        tables.append(table.loc[participants.notna().to_numpy(), ~table.columns.duplicated()])

    merged = pd.concat(tables) if tables else pd.DataFrame()
    is_repeated = merged.index.duplicated(keep=False)
    if is_repeated.any():
        differs = merged[is_repeated].groupby(level=0).transform("nunique") > 1
        if differs.any(axis=None):
            warn(
                f"The participants' table lists {differs.any(axis=1).idxmax()!r} twice. Values that differ were "
                "left empty."
            )

    def agreed_value(cells: pd.Series) -> str:
        return cells.dropna().iloc[0] if cells.nunique() == 1 else ""

    return merged.groupby(level=0).agg(agreed_value)


def _read_participant_table(path: Path) -> pd.DataFrame:
    """Read a table of participants as text. Its header may take two rows."""
    table, names = read_table(path, None)
    padded_names = names + [""] * table.width
    rows = text_columns(table, padded_names, list(range(table.width)))

    # A heading that spans several columns leaves all but the first without a name. The real names are then in the next
    # row, unless that has numbers and so is data.
    has_unnamed_columns = (rows.columns[1:] == "").any()
    if has_unnamed_columns and len(rows) > 1:
        next_row = rows.iloc[0]
        if not next_row.str.fullmatch(r"[\d.]+").any():
            real_names = [name or heading for heading, name in next_row.items()]
            rows = rows.iloc[1:].set_axis(real_names, axis=1)
    return rows


def _match_participants(labels: pd.Series, subjects: dict[str, str]) -> pd.Series:
    """Return the participant that each cell of a column names, or NaN."""
    recordings = match_labels(labels.unique(), subjects, by_number=is_participant_column(str(labels.name)))
    return labels.map({label: subjects[names[0]] for label, names in recordings.items()})


def is_participant_column(name: str) -> bool:
    """Return whether a column's name says that it holds the participants' labels."""
    name_words = set(words(name))
    if name_words == {"id"}:
        return True
    return bool(name_words & _PARTICIPANT_WORDS) and name_words <= _PARTICIPANT_WORDS | _LABEL_WORDS


def match_labels(labels: Iterable[str], subjects: dict[str, str], by_number: bool) -> dict[str, list[str]]:
    """Find the recordings that the labels in a table refer to.

    A table seldom spells a participant as the paths do: "P1" may stand for ``a/p01.csv``. So each label is compared in
    several ways, from the strictest to the loosest, and the first way that matches any recording decides:

    1. the recording's name, and then the participant's label, exactly;
    2. the participant's label, and then the recording's name, both normalised by `spelling`;
    3. the end of the recording's name, or a longer path that ends in that name;
    4. one of the recording's folders;
    5. the number in the participant's label.

    Parameters
    ----------
    labels : iterable of str
        The labels to look up.
    subjects : dict
        Each recording's participant, by the recording's name.
    by_number : bool
        Whether to try the last way. Only a column that is known to hold participants should, since others have small
        numbers too.

    Returns
    -------
    dict
        The names of the recordings for each label. A label is left out if it matches no recording, or those of several
        participants.
    """
    # Index the recordings by the way of comparing and by the text to compare with.
    index: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, participant in subjects.items():
        *folders, _ = spelling(name).split("/")
        index["exact name", name].append(name)
        index["exact participant", participant].append(name)
        index["participant", spelling(participant)].append(name)
        index["name", spelling(name)].append(name)
        for ending in _endings(spelling(name)):
            index["ending", ending].append(name)
        for folder in set(folders):
            index["folder", folder].append(name)
        numbers = re.findall(r"\d+", spelling(participant))
        if by_number and len(numbers) == 1:
            index["number", numbers[0]].append(name)

    matches = {}
    for label in labels:
        plain = spelling(label)
        keys = [
            ("exact name", label),
            ("exact participant", label),
            ("participant", plain),
            ("name", plain),
            ("ending", plain),
            *[("name", ending) for ending in _endings(plain)],
            ("folder", plain),
            ("number", plain),
        ]
        names = next((index[key] for key in keys if key in index), [])
        if len({subjects[name] for name in names}) == 1:
            matches[label] = names
    return matches


def _endings(path: str) -> list[str]:
    """Return what remains of a path as its folders are dropped one by one: ``a/b/c`` gives ``b/c`` and ``c``."""
    parts = path.split("/")
    return ["/".join(parts[first:]) for first in range(1, len(parts))]


def spelling(label: str) -> str:
    """Return a label or a path in a normal form for comparison: ``Sub-P01.csv`` becomes ``p1``."""
    # macOS stores an umlaut in a file's name as two characters, and a spreadsheet stores it as one.
    plain = unicodedata.normalize("NFC", label).strip().lower().replace("\\", "/")
    # Remove the ending of a recording's file, or the ".0" that a spreadsheet appends to a whole number.
    if is_readable(Path(plain)):
        plain = plain.removesuffix(".gz").rpartition(".")[0]
    plain = plain.removesuffix(".0")
    # Remove the BIDS prefix from each part of a path, and leading zeros from each number.
    return re.sub(r"(?<![^/])sub-|(?<!\d)0+(?=\d)", "", plain)
