"""Store each recording's tables, and join them into the study's tables in long form.

The stored copies are JSON files among the report's data. The CSV files in a recording's folder are never read back,
since a user may have edited them.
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

# The columns of scores that trials.csv has even if the study has no trial.
_SCORE_COLUMNS = ["onset", "condition", "valid", *TRIAL_SCORES, "reason", "peak_minus_baseline"]
# The columns that identify a row within its recording.
_ID_COLUMNS = ["trial", "window_start", "window_stop"]
_CORRECTION_COLUMNS = ["corrected", "magnitude_automatic", "correction_reason"]
# These follow the log's columns, so that those keep the positions that they have in earlier releases.
_LAST_COLUMNS = ["has_pulse", "detection_limit"]
# All columns of trials.csv that do not come from a log.
TRIAL_COLUMNS = [
    "file", *_SCORE_COLUMNS, "amplitude_low", "amplitude_high", "subject", *_ID_COLUMNS, *_CORRECTION_COLUMNS,
    *_LAST_COLUMNS,
]  # fmt: skip
# The types of those stored columns that are not floats.
_TRIAL_DTYPES = {"condition": object, "reason": object, "valid": bool, "has_pulse": bool, "trial": int}


def store_tables(folder: Path, tables: dict[str, pd.DataFrame | None]) -> None:
    """Store a recording's tables by their kinds, given its output folder. None is stored as an empty table."""
    for kind, table in tables.items():
        columns = {} if table is None else json_columns(table)
        write_text(data_path(folder, f"{kind}.json"), json.dumps(columns))


def load_table(folder: Path, kind: str) -> pd.DataFrame:
    """Return a table that `store_tables` stored. Its columns have the type object, so that text stays text."""
    columns = json.loads(data_path(folder, f"{kind}.json").read_bytes())
    return pd.DataFrame(columns, dtype=object)


def json_columns(table: pd.DataFrame) -> dict[Any, list[Any]]:
    """Return a table as a list of values for each column, with None for NaN, which JSON does not have."""
    cells = table.to_numpy(dtype=object)
    cells = np.where(pd.isna(cells), np.array(None), cells)
    return dict(zip(table.columns, cells.T.tolist(), strict=True))


def joined_scrs(folders: dict[str, Path]) -> Iterator[str]:
    """Yield the text of ``scrs.csv``, one recording at a time, so that a large study needs little memory.

    Here and below, `folders` maps the name of each decomposed recording to its output folder.
    """
    if not folders:
        yield as_csv(pd.DataFrame(columns=["file", *SCR_COLUMNS]))
    for index, (name, folder) in enumerate(folders.items()):
        scrs = load_table(folder, "scrs").astype(float)
        scrs.insert(0, "file", pd.Series(name, scrs.index, dtype=object))
        yield as_csv(scrs, header=index == 0)


def joined_trials(folders: dict[str, Path], subjects: dict[str, str]) -> pd.DataFrame:
    """Return the trials of all recordings, with each one's ``file`` and ``subject``."""
    trials = _concatenate(folders, subjects, "trials")
    if trials.empty:
        trials = pd.DataFrame(columns=["file", *_SCORE_COLUMNS, "subject", *_ID_COLUMNS, "detection_limit"])
    # Restore the types of our own columns. Those of the log stay as they were read.
    stored_columns = trials.columns.intersection(TRIAL_COLUMNS).difference(["file", "subject"])
    return trials.astype({name: _TRIAL_DTYPES.get(name, float) for name in stored_columns})


def joined_intervals(folders: dict[str, Path], subjects: dict[str, str], kind: str) -> pd.DataFrame:
    """Return the "blocks" or the "windows" of all recordings, with ``file`` and ``subject`` as the first columns."""
    table = _concatenate(folders, subjects, kind)
    first_columns = ["file", "subject", "condition", *INTERVAL_COLUMNS]
    other_columns = table.columns.drop(first_columns, errors="ignore")
    table = table.reindex(columns=[*first_columns, *other_columns])
    return table.astype(dict.fromkeys(INTERVAL_COLUMNS, float))


def _concatenate(folders: dict[str, Path], subjects: dict[str, str], kind: str) -> pd.DataFrame:
    """Concatenate the stored tables of one kind, and add the columns ``file`` and ``subject``."""
    parts = []
    for name, folder in folders.items():
        table = load_table(folder, kind)
        if len(table):
            parts.append(table.assign(file=name, subject=subjects[name]))
    return pd.concat(parts or [pd.DataFrame()], ignore_index=True)


def with_path_factors(table: pd.DataFrame, path_factors: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a table with a column for each factor that the recordings' paths give, such as a session.

    `path_factors` has a row per recording and a column per factor. If the log has a column of the same name, its
    values take precedence, and an empty cell repeats the one above. The path then fills only the rows before the first.
    """
    table = table.copy()
    for factor, level_in_path in path_factors.items():
        logged = table.get(factor, [""] * len(table))
        current_level: dict[str, str] = {}  # by recording
        levels = []
        for file, cell in zip(table["file"], logged, strict=True):
            if isinstance(cell, str) and cell:
                current_level[file] = cell
            elif file not in current_level:
                current_level[file] = level_in_path[file]
            levels.append(current_level[file])
        table[factor] = pd.Series(levels, table.index, dtype=object)
    return table


def order_trial_columns(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials with their columns in the order of ``trials.csv``, which stays the same between releases."""
    after_scores = ["subject", *_ID_COLUMNS, *_CORRECTION_COLUMNS]
    not_scores = {"file", *after_scores, *_LAST_COLUMNS}
    scores = [name for name in trials if name in TRIAL_COLUMNS and name not in not_scores]
    from_log = [name for name in trials if name not in TRIAL_COLUMNS]
    order = ["file", *scores, *after_scores, *from_log, *_LAST_COLUMNS]
    return trials[[name for name in order if name in trials]]
