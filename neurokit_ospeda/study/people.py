"""Who each recording is, and ``subjects.csv``: a row per person, in the wide form that SPSS and JASP open."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..analysis.subjects import summarise_trials
from ..core.common import warn
from ..core.description import counted
from ..readers.logs import cells_of, read_table
from .settings import Settings, Window

_BIDS_LABEL = r"(?:^|[/_])sub-([A-Za-z0-9]+)"
_LONGEST_NAME = 60  # bytes; SPSS allows 64, and a number may be added
_RESERVED = {"all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"}  # in SPSS
_TELLING_LIMIT = 0.05  # µS; the highest criterion of a response in common use, so a higher limit clears no one
_MEASURES = ("mean", "n_valid", "n_responses")


def name_subjects(recordings: dict[Path, str], pattern: str | None) -> dict[str, str]:
    """Return each recording's person: the pattern's first group, by default BIDS's label, or else the file's name."""
    found = {}
    for path, name in recordings.items():
        # The folders above the study come last, since their names may fit by chance.
        match = re.search(pattern or _BIDS_LABEL, name) or (pattern and re.search(pattern, path.as_posix()))
        found[name] = match[1] if match else None
    unnamed = [name for name, subject in found.items() if not subject]
    if pattern and len(unnamed) == len(found):
        raise ValueError(f"--subject {pattern!r} fits no recording's path, such as {unnamed[0]!r}.")
    if pattern and unnamed:
        warn(
            f"--subject does not fit {counted(len(unnamed), 'file')}, such as {unnamed[0]!r}. Each counts as a person."
        )
    return {name: subject or name for name, subject in found.items()}


def subject_table(
    trials: pd.DataFrame, subjects: dict[str, str], participants: list[Path], settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of people, and a key that gives the condition and window of each of its columns."""
    people = pd.Index(dict.fromkeys(subjects.values()), name="subject")
    cells = summarise_trials(trials, ["condition", "window_start"], transform=settings.transform)
    windows = {window[0]: window for window in settings.windows}
    largest = trials[trials["valid"]].groupby("subject")["magnitude"].max().reindex(people)
    overall = {"largest_response": largest, "non_responder": non_responders(trials, settings).reindex(people)}
    overall["detection_limit"] = _usual_limits(trials).reindex(people)
    used, key, columns = {"subject", *overall}, [], {}
    for measure in _MEASURES:
        for (start, condition), cell in cells.groupby(["window_start", "condition"]):
            when = f"_{_window_name(windows[start])}" if len(windows) > 1 else ""
            name = _unique(f"{measure}_{_plain_name(condition, len(f'{measure}_{when}'))}{when}", used)
            values = cell.set_index("subject")[measure].reindex(people)
            columns[name] = values if measure == "mean" else values.fillna(0)
            key.append([name, measure, condition, *windows[start]])
    about = _participants(participants, subjects).reindex(people)
    about.columns = [_unique(_variable_name(name), used) for name in about.columns]
    table = pd.concat([about, pd.DataFrame(columns | overall, people)], axis=1).reset_index()
    return table, pd.DataFrame(key, columns=["column", "measure", "condition", "window_start", "window_stop"])


def non_responders(trials: pd.DataFrame, settings: Settings) -> pd.Series:
    """Return 1 for each person with valid trials but no response, else 0; NaN if responses may have been hidden."""
    silent = trials[trials["valid"]].groupby("subject")["magnitude"].max() == 0
    hidden = _usual_limits(trials) > max(_TELLING_LIMIT, 2 * settings.options.scr_threshold)
    return silent.astype(float).mask(silent & hidden)


def _usual_limits(trials: pd.DataFrame) -> pd.Series:
    return trials[trials["valid"]].groupby("subject")["detection_limit"].median()


def _participants(paths: list[Path], subjects: dict[str, str]) -> pd.DataFrame:
    """Return the rows of the tables of participants, indexed by the people whom a column names."""
    parts = []
    for path in paths:
        try:
            table, names = read_table(path, None)
            rows = cells_of(table, names, [index for index, name in enumerate(names) if name or not index])
        except (ValueError, OSError) as error:
            warn(f"{path.name} was not joined to the people's scores. {error}")
            continue
        named = [_people_named(column, subjects.values()) for _, column in rows.items()]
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


def _people_named(labels: pd.Series, people: Iterable[str]) -> pd.Series:
    """Return the person whom each label means: the same text, or else the only one that differs in spelling alone."""
    exact = set(people)
    spelt: dict[str, list[str]] = {}
    for person in exact:
        spelt.setdefault(_spelling(person), []).append(person)
    sole = {spelling: found[0] for spelling, found in spelt.items() if len(found) == 1}
    return labels.map(lambda label: label if label in exact else sole.get(_spelling(label), np.nan))


def _spelling(label: str) -> str:
    """Return a label without case, folders, a file's ending, BIDS's prefix or leading zeros."""
    name = re.sub(r"(\.[a-z][a-z0-9]*)+$", "", label.lower().rpartition("/")[2])
    return name.removeprefix("sub-").lstrip("0") or "0"


def _plain_name(text: str, beside: int = 0) -> str:
    """Return text as letters, digits and underscores, short enough to stand `beside` so many others."""
    text = re.sub(r"[-−–](?!\w)|^[-−–](?=\d)", "minus", text.replace("+", "plus"))
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[\W_]+", "_", unaccented)[: _LONGEST_NAME - beside].strip("_") or "x"


def _variable_name(text: str) -> str:
    name = _plain_name(text, 2)
    return name if name[0].isalpha() and name.lower() not in _RESERVED else f"v_{name}"


def _window_name(window: Window) -> str:
    return "to".join(f"{edge:g}".replace("-", "m").replace(".", "p") for edge in window)


def _unique(name: str, used: set[str]) -> str:
    """Return the name, with a number if it is `used` in any letter case; and add it to those."""
    candidates = (name if number == 1 else f"{name}_{number}" for number in range(1, len(used) + 2))
    chosen = next(candidate for candidate in candidates if candidate.lower() not in used)
    used.add(chosen.lower())
    return chosen
