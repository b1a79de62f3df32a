"""The study's tables in long form, joined from those of its recordings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .outputs import as_text, publish

# What each begins with, also if no recording has such a table.
_LEADING = {
    "trials.csv": ["onset", "condition", "valid", "latency", "amplitude", "magnitude", "n_scrs"],
    "scrs.csv": ["onset", "peak", "recovery", "amplitude", "height", "rise_time", "recovery_time"],
}


def write_study_tables(out: Path, names: list[str], records: list[dict[str, Any]]) -> None:
    """Write ``trials.csv`` and ``scrs.csv``, with each recording's name as ``file``."""
    for table, leading in _LEADING.items():
        done = ((name, record) for name, record in zip(names, records, strict=True) if table in record.get("files", ()))
        publish(
            out, table, _joined({name: out / record["summary"]["folder"] / table for name, record in done}, leading)
        )


def _joined(parts: dict[str, Path], leading: list[str]) -> Iterator[str]:
    """Yield the text of one recording at a time. Its cells are already safe for a spreadsheet, and stay as they are."""
    if not parts:
        yield ",".join(["file", *leading]) + "\n"
    for index, (name, path) in enumerate(parts.items()):
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)
        cells.insert(0, "file", as_text(name))
        yield cells.to_csv(index=False, header=not index, lineterminator="\n")
