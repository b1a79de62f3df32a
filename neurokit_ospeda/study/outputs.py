"""Writing: atomically, and so that text stays text in a spreadsheet."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ..core.common import warn

FORMAT_VERSION = 1
SUMMARY = "summary.csv"
RECORD = "record.json"
REPORT_FILES = "ospeda_report"  # the folder of the report's scripts
_DIGESTS = "digests.json"  # within it: what we last wrote under each name beside the summary
PRODUCTS = ("scrs.csv", "trials.csv", "artefacts.csv", "signals.csv", "figure.png")
SUMMARY_COLUMNS = [
    "file", "status", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope", "duration",
    "valid_duration", "n_trials", "sampling_rate", "format", "column", "unit", "method", "folder", "message",
    "artefact_share", "noise", "response_share",
]  # fmt: skip
_ROWS = 100_000  # that are turned into text at a time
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


def as_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Return a table as CSV in which no text can be taken for a formula, a date or another number."""
    texts = {name: column.map(as_text) for name, column in table.items() if not pd.api.types.is_numeric_dtype(column)}
    return table.assign(**texts).to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table `as_csv`."""
    with atomic(path) as partial, _open(partial) as stream:
        for start in range(0, max(len(table), 1), _ROWS):
            stream.write(as_csv(table[start : start + _ROWS], header=not start))


def publish(out: Path, name: str, texts: Iterable[str]) -> Path:
    """Write one of the study's files. If the user has made or changed one of that name, ours takes another."""
    digests, path = _read_json(out / REPORT_FILES / _DIGESTS), out / name
    while path.exists() and digest(path) not in digests.get(path.name, ()):
        path = path.with_name(f"ospeda_{path.name}")
    if path.name != name:
        warn(f"{out / name} is not as ospeda wrote it, and was left alone. The current one is {path.name}.")
    with atomic(path) as partial:
        with _open(partial) as stream:
            stream.writelines(texts)
        # Both versions are ours, whichever an interruption leaves.
        digests[path.name] = [digest(file) for file in (partial, path) if file.exists()]
        (out / REPORT_FILES).mkdir(exist_ok=True)
        with atomic(out / REPORT_FILES / _DIGESTS) as listing:
            listing.write_text(json.dumps(digests))
    return path


def own_files(folder: Path) -> set[str]:
    """Return the names in a folder that `publish` has written."""
    return {REPORT_FILES, *_read_json(folder / REPORT_FILES / _DIGESTS)}


def trace_path(folder: Path) -> Path:
    """Return where the report finds the trace of the recording whose outputs are in a folder."""
    return folder.parent / REPORT_FILES / f"{folder.name}.js"


def _open(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_record(record: dict[str, Any], folder: Path) -> None:
    """Write a recording's record, in strict JSON."""
    with atomic(folder / RECORD) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False) + "\n")


def read_record(folder: Path) -> dict[str, Any]:
    """Return the record in a folder; empty if there is none of ours."""
    record = _read_json(folder / RECORD)
    return record if {"format_version", "source"} <= record.keys() else {}


def is_summary(path: Path) -> bool:
    """Tell whether a file is a summary that this package wrote."""
    if path.name != SUMMARY or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as stream:
        return stream.read(200).startswith(",".join(SUMMARY_COLUMNS[:4]).encode())


def as_text(cell: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would interpret."""
    if isinstance(cell, str) and _INTERPRETED.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
