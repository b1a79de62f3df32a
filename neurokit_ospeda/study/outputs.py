"""Write a study's files safely.

Three rules hold for all outputs:

- A file is replaced atomically, so an interrupted run leaves no half-written one.
- A file that a user has edited is never replaced. It is recognised by its digest (SHA-256), which differs from the
  one that was stored when the file was written. The new output then gets the prefix ``ospeda_``.
- Text in a table is escaped, so that a spreadsheet does not take it for a formula, a date or a number.
"""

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

from ..core.messages import option, warn
from .record import Record

# For each file name, the digests of the versions that this package wrote.
Digests = dict[str, list[str]]

# The version of the format of a record. Outputs with a higher one are left alone.
FORMAT_VERSION = 1
SUMMARY = "summary.csv"
RECORD = "record.json"
# The folder that holds the report's scripts, and the results from which the study's tables are joined.
REPORT_FILES = "ospeda_report"
# The files that a recording's folder may hold besides its record.
RECORDING_OUTPUTS = ("scrs.csv", "trials.csv", "artefacts.csv", "signals.csv", "figure.png")
# The endings of each recording's files in `REPORT_FILES`.
DATA_KINDS = ("js", "trials.js", "design.json", "scrs.json", "trials.json", "blocks.json", "windows.json")
SUMMARY_COLUMNS = [
    "file", "status", "n_scrs", "scrs_per_minute", "amplitude_mean", "tonic_mean", "tonic_slope", "duration",
    "valid_duration", "n_trials", "sampling_rate", "format", "column", "unit", "method", "folder", "message",
    "artefact_share", "noise", "response_share", "subject", "event_offset", "event_drift", "events_matched", "flags",
    "detection_limit", "high_limit_share",
]  # fmt: skip

# The file in `REPORT_FILES` that holds the `Digests` of the study's files.
_DIGESTS_FILE = "digests.json"
_LOCK_FILE = ".lock"
# A table is converted to text this many rows at a time. The number was chosen to limit the memory that is needed.
_ROWS_PER_CHUNK = 100_000

# Text that a spreadsheet would interpret: a formula, or something like "007", "1-2" or "1e5".
_INTERPRETED = re.compile(r"\s*[=+\-@]|[\t\r']|[\d.,:/ eE%-]*\d[%]?$")
# A number that a spreadsheet shows as it is written: no leading or trailing zeros, and at most 15 whole digits.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")
# A number as a program logs a measurement, which may also have trailing zeros or an exponent.
_MEASUREMENT = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][-+]?\d+)?|[eE]-\d\d)?")


# ---- Single files


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. It replaces `path` at the end of the block, unless an error is raised."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        if error.strerror is None:  # it has been rephrased for another file already
            raise
        remedy = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        raise OSError(f"{path.name} could not be written: {error.strerror}.{remedy}") from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file atomically. This is for internal files, since it does not check for a user's edits."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_chunks(chunks: Iterable[str], path: Path) -> None:
    """Write consecutive chunks of text to a file."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        stream.writelines(chunks)


def digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file, or an empty one if the file is missing or holds something else."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def free_path(path: Path, digests: Digests) -> Path:
    """Return a path that can be written without replacing a user's file.

    That is `path` if it does not exist, or if it matches one of its `digests`. Otherwise the prefix ``ospeda_`` is
    added to the name, as often as needed.
    """
    while path.exists() and digest(path) not in digests.get(path.name, ()):
        path = path.with_name(f"ospeda_{path.name}")
    return path


# ---- Tables as CSV


def as_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Return a table as CSV in which no text can be taken for a formula, a date or another number."""
    table = table.copy()
    for name, column in table.items():
        if not (pd.api.types.is_numeric_dtype(column) or _holds_measurements(column)):
            table[name] = column.map(_escaped)
    # The names of the columns may come from a log too.
    names = [_escaped(name) for name in table.columns] if header else False
    return table.to_csv(index=False, header=names, float_format="%.10g", lineterminator="\n")


def csv_chunks(table: pd.DataFrame) -> Iterator[str]:
    """Yield the text of `as_csv` in chunks, so that a long table needs little memory."""
    # An empty table still needs one chunk, for its header.
    for start in range(0, max(len(table), 1), _ROWS_PER_CHUNK):
        yield as_csv(table[start : start + _ROWS_PER_CHUNK], header=start == 0)


def _holds_measurements(column: pd.Series) -> bool:
    """Return whether a column of text may be read as numbers without losing anything.

    All cells must be decimal numbers, and different texts must be different numbers. If both "1.1" and "1.10"
    occur, they are labels.
    """
    texts = {str(cell) for cell in column.dropna().unique()} - {""}
    if not all(_MEASUREMENT.fullmatch(text) for text in texts):
        return False
    return len({float(text) for text in texts}) == len(texts)


def _escaped(cell: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would interpret."""
    if isinstance(cell, str) and _INTERPRETED.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


# ---- The files of the whole study


def publish(out: Path, name: str, chunks: Iterable[str]) -> Path:
    """Write one of the study's files, and store its digest.

    Parameters
    ----------
    out : Path
        The study's output folder.
    name : str
        The name of the file.
    chunks : iterable of str
        Its text.

    Returns
    -------
    Path
        The file that was written. It has another name, with a warning, if a user's file is in the way.
    """
    digests_path = out / REPORT_FILES / _DIGESTS_FILE
    digests = read_json(digests_path)
    wanted = out / name
    # Earlier releases stored no digest for the summary, which is then recognised by its header.
    if name == SUMMARY and name not in digests and is_summary(wanted):
        digests[name] = [digest(wanted)]

    path = free_path(wanted, digests)
    if path != wanted:
        warn(
            f"{wanted} differs from what ospeda wrote, so it was not overwritten. The new output is in {path.name}.",
            "edited",
        )
    with atomic(path) as partial:
        write_chunks(chunks, partial)
        # Store the digests of both the new and the old version, since an interruption may leave either.
        digests[path.name] = [digest(file) for file in (partial, path) if file.exists()]
        write_text(digests_path, json.dumps(digests))
    return path


def withdraw(out: Path, name: str) -> None:
    """Remove one of the study's files that this run does not make, unless the user has changed it."""
    for written_name, digests in read_json(out / REPORT_FILES / _DIGESTS_FILE).items():
        path = out / written_name
        has_the_name = re.fullmatch(f"(ospeda_)*{re.escape(name)}", written_name)
        if has_the_name and path.is_file() and digest(path) in digests:
            path.unlink()


@contextmanager
def all_or_none(out: Path) -> Iterator[None]:
    """Restore the study's files if writing them fails or is interrupted, so that old and new ones never mix."""
    digests_path = out / REPORT_FILES / _DIGESTS_FILE
    published = [out / name for name in read_json(digests_path)]
    # A run that was killed has left its copies behind. No other run is using them, since the folder is locked.
    for leftover in (out / REPORT_FILES).glob(".*/"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
    with TemporaryDirectory(dir=out / REPORT_FILES, prefix=".") as backup_folder:
        backups = {}
        for path in [*published, digests_path]:
            if path.is_file():
                backups[path] = Path(backup_folder) / path.name
                try:
                    shutil.copyfile(path, backups[path])
                except OSError as error:
                    raise OSError(f"{path.name} could not be backed up: {error.strerror}. It is unchanged.") from error
        try:
            yield
        except BaseException as error:
            # Remove the files that this run added, and put back those that it changed or removed.
            for name, digests in read_json(digests_path).items():
                path = out / name
                if path not in backups and path.is_file() and digest(path) in digests:
                    path.unlink()
            for path, backup in backups.items():
                if not path.is_file() or digest(path) != digest(backup):
                    backup.replace(path)
            if not isinstance(error, OSError):
                raise
            raise OSError(
                f"{str(error).rstrip('.')}. The study's tables were all left as they were. Fix the problem and repeat "
                "the command, which does not decompose the recordings again."
            ) from error


def own_files(folder: Path) -> set[str]:
    """Return the names that `publish` has written in a folder, and the name of the folder of the report's data."""
    return {REPORT_FILES, *read_json(folder / REPORT_FILES / _DIGESTS_FILE)}


def is_summary(path: Path) -> bool:
    """Return whether a file is a summary that this package wrote, judging by its name and its first columns."""
    if path.name != SUMMARY or not os.access(path, os.R_OK):
        return False
    header_start = ",".join(SUMMARY_COLUMNS[:4]).encode()
    with path.open("rb") as stream:
        return stream.read(len(header_start)) == header_start


@contextmanager
def exclusive_use(out: Path) -> Iterator[None]:
    """Create the output folder, and lock it against other runs. The system releases the lock if this one is killed."""
    from filelock import FileLock, Timeout

    (out / REPORT_FILES).mkdir(parents=True, exist_ok=True)
    # Where the system has no locks, newer releases of filelock use a marker file, which would outlive a killed run.
    options: dict[str, Any] = {}
    if "fallback_to_soft" in inspect.signature(FileLock.__init__).parameters:
        options["fallback_to_soft"] = False
    lock = FileLock(out / REPORT_FILES / _LOCK_FILE, timeout=0, **options)
    try:
        lock.acquire()
    except Timeout:
        message = f"Another run is writing to {out}. Wait for it to end, or choose another {option('out')}."
        raise ValueError(message) from None
    except (OSError, NotImplementedError):  # Some network drives have no locks.
        warn(f"{out} cannot be locked. Make sure that no other run writes to it at the same time.")
    try:
        yield
    finally:
        lock.release()


# ---- The files of each recording


def data_path(folder: Path, kind: str) -> Path:
    """Return the path of a recording's file in `REPORT_FILES`, given its output folder and one of `DATA_KINDS`."""
    return folder.parent / REPORT_FILES / f"{folder.name}.{kind}"


def remove_stale_data(out: Path, folders: Iterable[Path]) -> None:
    """Remove the report's data of recordings that are no longer in the study. `folders` are those that still are."""
    current = {folder.name for folder in folders}
    for path in (out / REPORT_FILES).iterdir():
        folder_name, _, kind = path.name.partition(".")
        # The name of a recording's folder ends in ten hexadecimal digits.
        is_recording_data = kind in DATA_KINDS and re.fullmatch(r".*-[0-9a-f]{10}", folder_name)
        if is_recording_data and folder_name not in current:
            path.unlink()


def write_record(record: Record, folder: Path) -> None:
    """Write a recording's record as strict JSON, which has no NaN."""
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False)
    write_text(folder / RECORD, f"{text}\n")


def read_record(folder: Path) -> dict[str, Any]:
    """Return the stored `Record` of a folder; empty if there is none, or if another program wrote the file."""
    record = read_json(folder / RECORD)
    if "format_version" in record and "source" in record:
        return record
    return {}
