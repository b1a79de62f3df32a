"""Writing: atomically, never over what a user has edited, and so that text stays text in a spreadsheet."""

import hashlib
import inspect
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ..core.messages import warn

FORMAT_VERSION = 1
SUMMARY = "summary.csv"
RECORD = "record.json"
REPORT_FILES = "ospeda_report"  # the folder of the report's scripts, and of the results behind the study's tables
_DIGESTS = "digests.json"  # within it: what we last wrote under each name beside the summary
PRODUCTS = ("scrs.csv", "trials.csv", "artefacts.csv", "signals.csv", "figure.png")
SUMMARY_COLUMNS = [
    "file", "status", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope", "duration",
    "valid_duration", "n_trials", "sampling_rate", "format", "column", "unit", "method", "folder", "message",
    "artefact_share", "noise", "response_share", "subject", "event_offset", "event_drift", "events_matched", "flags",
    "detection_limit", "high_limit_share",
]  # fmt: skip
# The endings of each recording's files in `REPORT_FILES`.
DATA_KINDS = ("js", "trials.js", "design.json", "scrs.json", "trials.json", "blocks.json", "windows.json")
_LOCK = ".lock"
_ROWS = 100_000  # that are turned into text at a time
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")
_MEASURE = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][-+]?\d+)?|[eE]-\d\d)?")
_INTERPRETED = re.compile(r"\s*[=+\-@]|[\t\r']|[\d.,:/ eE%-]*\d[%]?$")  # formulas; or "007", "1-2" and "1e5"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once it is written in full."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file of our own, whole or not at all."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def as_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Return a table as CSV in which no text can be taken for a formula, a date or another number."""
    table = table.copy()
    for name, column in table.items():
        if not (pd.api.types.is_numeric_dtype(column) or _are_measures(column)):
            table[name] = column.map(as_text)
    return table.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n")


def _are_measures(column: pd.Series) -> bool:
    """Tell whether texts are all decimal numbers, of which no two would become the same by losing their last zeros."""
    texts = {str(cell) for cell in column.dropna().unique()} - {""}
    return all(map(_MEASURE.fullmatch, texts)) and len(set(map(float, texts))) == len(texts)


def csv_pieces(table: pd.DataFrame) -> Iterator[str]:
    """Yield a table `as_csv`, in pieces that need little memory."""
    for start in range(0, max(len(table), 1), _ROWS):
        yield as_csv(table[start : start + _ROWS], header=not start)


def write_texts(texts: Iterable[str], path: Path) -> None:
    """Write the pieces of a text to a file."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        stream.writelines(texts)


def free_path(path: Path, digests: dict[str, list[str]]) -> Path:
    """Return the path, if it is free or as we wrote it. Else return another, and leave the user's file alone."""
    free = path
    while free.exists() and digest(free) not in digests.get(free.name, ()):
        free = free.with_name(f"ospeda_{free.name}")
    return free


def publish(out: Path, name: str, texts: Iterable[str]) -> Path:
    """Write one of the study's files, under a `free_path`."""
    digests = read_json(out / REPORT_FILES / _DIGESTS)
    if name == SUMMARY and name not in digests and is_summary(out / name):  # earlier releases noted no digest for it
        digests[name] = [digest(out / name)]
    path = free_path(out / name, digests)
    if path != out / name:
        warn(f"{out / name} is not as ospeda wrote it, and was left alone. The current one is {path.name}.", "edited")
    with atomic(path) as partial:
        write_texts(texts, partial)
        # Both versions are ours, whichever an interruption leaves.
        digests[path.name] = [digest(file) for file in (partial, path) if file.exists()]
        write_text(out / REPORT_FILES / _DIGESTS, json.dumps(digests))
    return path


def withdraw(out: Path, name: str) -> None:
    """Remove one of the study's files that this run does not make, unless the user has changed it."""
    digests = read_json(out / REPORT_FILES / _DIGESTS)
    for path in (out / own for own in digests if re.fullmatch(f"(ospeda_)*{re.escape(name)}", own)):
        if path.is_file() and digest(path) in digests[path.name]:
            path.unlink()


@contextmanager
def all_or_none(out: Path) -> Iterator[None]:
    """Put the study's files back if writing them fails or is interrupted, so that old and new never mix."""
    listing = out / REPORT_FILES / _DIGESTS
    before = [path for path in (*(out / name for name in read_json(listing)), listing) if path.is_file()]
    with TemporaryDirectory(dir=out / REPORT_FILES, prefix=".") as kept:
        copies = {path: Path(shutil.copyfile(path, Path(kept) / path.name)) for path in before}
        try:
            yield
        except BaseException as error:
            for name, digests in read_json(listing).items():
                if out / name not in copies and (out / name).is_file() and digest(out / name) in digests:
                    (out / name).unlink()
            for path, copy in copies.items():
                if not path.is_file() or digest(path) != digest(copy):
                    copy.replace(path)
            if not isinstance(error, OSError):
                raise
            raise OSError(
                f"The study's tables could not all be written, so all were left as they were ({error}). If one is open "
                "in a spreadsheet, close it. Then repeat the command, which fits nothing anew."
            ) from error


def own_files(folder: Path) -> set[str]:
    """Return the names in a folder that `publish` has written."""
    return {REPORT_FILES, *read_json(folder / REPORT_FILES / _DIGESTS)}


@contextmanager
def exclusive_use(out: Path) -> Iterator[None]:
    """Create the output folder, and hold it against other runs. The system frees it if this one is killed."""
    from filelock import FileLock, Timeout

    (out / REPORT_FILES).mkdir(parents=True, exist_ok=True)
    # A marker file in place of a lock would outlive a killed run. Older releases of filelock never fall back to one.
    may_fall_back = "fallback_to_soft" in inspect.signature(FileLock.__init__).parameters
    options: dict[str, Any] = {"fallback_to_soft": False} if may_fall_back else {}
    lock = FileLock(out / REPORT_FILES / _LOCK, timeout=0, **options)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"Another run is writing to {out}. Wait for it to end, or choose another --out.") from None
    except (OSError, NotImplementedError):  # as on some network drives
        warn(f"{out} cannot be locked. Make sure that no other run writes to it at the same time.")
    try:
        yield
    finally:
        lock.release()


def data_path(folder: Path, kind: str) -> Path:
    """Return where the report keeps one of the `DATA_KINDS` of the recording whose outputs are in a folder."""
    return folder.parent / REPORT_FILES / f"{folder.name}.{kind}"


def remove_stale_data(out: Path, folders: Iterable[Path]) -> None:
    """Remove the report's data of recordings that are no longer in the study."""
    current = {folder.name for folder in folders}
    for path in (out / REPORT_FILES).iterdir():
        name, _, kind = path.name.partition(".")
        if kind in DATA_KINDS and re.fullmatch(r".*-[0-9a-f]{10}", name) and name not in current:
            path.unlink()


def digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file; empty if there is none."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_record(record: dict[str, Any], folder: Path) -> None:
    """Write a recording's record, in strict JSON."""
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False)
    write_text(folder / RECORD, f"{text}\n")


def read_record(folder: Path) -> dict[str, Any]:
    """Return the record in a folder; empty if there is none of ours."""
    record = read_json(folder / RECORD)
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
