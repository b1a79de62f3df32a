"""Writing: atomically, and so that text stays text in a spreadsheet."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

FORMAT_VERSION = 1
SUMMARY = "summary.csv"
RECORD = "record.json"
PRODUCTS = ("scrs.csv", "trials.csv", "artefacts.csv", "signals.csv", "figure.png")
SUMMARY_COLUMNS = [
    "file", "status", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope", "duration",
    "valid_duration", "n_trials", "sampling_rate", "format", "column", "unit", "method", "folder", "message",
]  # fmt: skip
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")
_INTERPRETED = re.compile(r"\s*[=+\-@]|[\t\r]|[\d.,:/ eE%-]*\d[%]?$")  # formulas; or "007", "1-2" and "1e5"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once it is written in full."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which no text can be taken for a formula, a date or another number."""
    texts = {name: column.map(_as_text) for name, column in table.items() if not pd.api.types.is_numeric_dtype(column)}
    with atomic(path) as partial:
        table.assign(**texts).to_csv(partial, index=False, float_format="%.10g", errors="backslashreplace")


def write_record(record: dict[str, Any], folder: Path) -> None:
    """Write a recording's record, in strict JSON."""
    with atomic(folder / RECORD) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False) + "\n")


def read_record(folder: Path) -> dict[str, Any]:
    """Return the record in a folder; empty if there is none of ours."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and {"format_version", "source"} <= record.keys() else {}


def is_summary(path: Path) -> bool:
    """Tell whether a file is a summary that this package wrote."""
    if path.name != SUMMARY or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as stream:
        return stream.read(200).startswith(",".join(SUMMARY_COLUMNS[:4]).encode())


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and _INTERPRETED.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
