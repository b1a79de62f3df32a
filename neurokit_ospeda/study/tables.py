"""The study's tables in long form.

They are joined from copies of each recording's results that lie with the report's data. The tables in a
recording's folder are never read, since a user may have edited them.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.intervals import INTERVAL_COLUMNS
from ..analysis.trials import TRIAL_SCORES
from ..core.assembly import SCR_COLUMNS
from .outputs import as_csv, data_path, write_text

# What a study has without any trial.
_SCORES = ["onset", "condition", "valid", *TRIAL_SCORES, "reason", "peak_minus_baseline"]
_OF_TRIAL = ["trial", "window_start", "window_stop"]
_OF_CORRECTION = ["corrected", "magnitude_automatic", "correction_reason"]
_LAST = ["has_pulse", "detection_limit"]  # after the log's columns, which keep the places that they had without these
OWN_COLUMNS = ["file", *_SCORES, "amplitude_low", "amplitude_high", "subject", *_OF_TRIAL, *_OF_CORRECTION, *_LAST]
_NOT_NUMBERS = {"condition": object, "reason": object, "valid": bool, "has_pulse": bool, "trial": int}


def store_tables(folder: Path, tables: dict[str, pd.DataFrame | None]) -> None:
    """Keep the results of the recording whose outputs are in a folder."""
    for kind, table in tables.items():
        write_text(data_path(folder, f"{kind}.json"), json.dumps({} if table is None else columns_of(table)))


def columns_of(table: pd.DataFrame) -> dict[Any, list[Any]]:
    """Return a table's columns as JSON holds them, with None for NaN."""
    cells = table.to_numpy(dtype=object)
    return dict(zip(table.columns, np.where(pd.isna(cells), np.array(None), cells).T.tolist(), strict=True))


def joined_scrs(folders: dict[str, Path]) -> Iterator[str]:
    """Yield the text of ``scrs.csv``, one recording at a time, so that a large study needs little memory."""
    if not folders:
        yield as_csv(pd.DataFrame(columns=["file", *SCR_COLUMNS]))
    for index, (name, folder) in enumerate(folders.items()):
        scrs = _load(folder, "scrs").astype(float)
        scrs.insert(0, "file", pd.Series(name, scrs.index, dtype=object))
        yield as_csv(scrs, header=not index)


def joined_trials(folders: dict[str, Path], subjects: dict[str, str]) -> pd.DataFrame:
    """Return the trials of all recordings, with each one's ``file`` and ``subject``."""
    trials = _joined(folders, subjects, "trials")
    if trials.empty:
        trials = pd.DataFrame(columns=["file", *_SCORES, "subject", *_OF_TRIAL, "detection_limit"])
    numbers = trials.columns.intersection(OWN_COLUMNS).difference(["file", "subject"])
    return trials.astype({name: _NOT_NUMBERS.get(name, float) for name in numbers})


def joined_intervals(folders: dict[str, Path], subjects: dict[str, str], kind: str) -> pd.DataFrame:
    """Return the blocks or the windows of all recordings, after each one's ``file`` and ``subject``."""
    table, own = _joined(folders, subjects, kind), ["file", "subject", "condition", *INTERVAL_COLUMNS]
    table = table.reindex(columns=[*own, *table.columns.drop(own, errors="ignore")])
    return table.astype(dict.fromkeys(INTERVAL_COLUMNS, float))


def design_of(folder: Path) -> pd.DataFrame:
    """Return the rows of the design of the recording whose outputs are in a folder."""
    return _load(folder, "design")


def _joined(folders: dict[str, Path], subjects: dict[str, str], kind: str) -> pd.DataFrame:
    tables = {name: _load(folder, kind) for name, folder in folders.items()}
    parts = [table.assign(file=name, subject=subjects[name]) for name, table in tables.items() if len(table)]
    return pd.concat(parts or [pd.DataFrame()], ignore_index=True)


def with_labels(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Add the factors that each row's file has by its path. A log's column of that name comes first, where filled."""
    table = table.copy()
    for factor, of_paths in labels.items():
        last: dict[str, str] = {}  # by file; an empty cell repeats the one above
        levels = []
        for file, cell in zip(table["file"], table.get(factor, [""] * len(table)), strict=True):
            last[file] = cell if isinstance(cell, str) and cell else last.get(file, of_paths[file])
            levels.append(last[file])
        table[factor] = pd.Series(levels, table.index, dtype=object)
    return table


def in_order(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials with our columns first, each in its released place, and then the log's."""
    closing = ["subject", *_OF_TRIAL, *_OF_CORRECTION]
    scores = [name for name in trials if name in OWN_COLUMNS and name not in ("file", *closing, *_LAST)]
    logged = [name for name in trials if name not in OWN_COLUMNS]
    return trials[[name for name in ("file", *scores, *closing, *logged, *_LAST) if name in trials]]


def _load(folder: Path, kind: str) -> pd.DataFrame:
    return pd.DataFrame(json.loads(data_path(folder, f"{kind}.json").read_bytes()), dtype=object)
