"""Which files of a folder are recordings, which are passed over, and where the outputs of each go."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..readers.electrophysiology import SUFFIXES as MNE_SUFFIXES
from ..readers.others import LOG, other_content
from ..readers.read import companions, export_advice, is_readable
from ..readers.vendors.e4 import E4_OTHERS
from .outputs import is_summary, own_files, read_record
from .settings import Settings

_HIDDEN = re.compile(r"\.|~\$|__macosx", re.IGNORECASE)
_OF_EMOTIBIT = re.compile(r"(_(?!ea)[a-z][a-z\d%]|_timesyncs|_timesyncmap)?\.csv")  # endings of its other files
USED_LOG, PARTICIPANTS = "a log of events", "the table of participants"
_NOT_RAW = ("derivatives", "sourcedata")
_BY_NAME = {
    r"(readme|licen[cs]e|changes)\b.*": "notes",
    r"(.*_)?events\.(csv|tsv|txt|xlsx)": LOG,
    r"exclusions( ?\(\d+\))?\.csv": "spans to exclude, for --exclude",
    r"corrections( ?\(\d+\))?\.csv": "corrections of trials, for --corrections",
    r"(ospeda_)*design\.csv": "a table of the design, for --events",
    r"participants\.[ct]sv": PARTICIPANTS,
    r".*_(physioevents|channels|electrodes|scans|sessions|beh|stim)\.tsv(\.gz)?": "a BIDS table",
}


class Found(NamedTuple):
    """The files under the paths given, each with its name relative to what all of them share."""

    recordings: dict[Path, str]
    passed_over: dict[str, str]  # the reason for each
    participants: list[Path]  # tables of them


def find_recordings(paths: Iterable[Path], settings: Settings) -> Found:
    """Return each recording once, in a stable order."""
    files: dict[Path, tuple[Path, str | None]] = {}
    roots, walked = [], set()
    for path in (Path(os.path.abspath(path)) for path in paths):  # noqa: PTH100 (links keep their names)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        folder = path.is_dir() and not path.name.lower().endswith(MNE_SUFFIXES)
        roots.append(path if folder else path.parent)
        for file, reason in _walk(path, set()) if folder else [(path, None)]:
            if folder:
                walked.add(file)
            if file.resolve() not in files or reason is None:
                files[file.resolve()] = (files.get(file.resolve(), (file,))[0], reason)
    reasons = dict(files.values())
    candidates = [file for file, reason in reasons.items() if reason is None]
    for file, reason in _belonging(candidates, list(reasons), settings):
        if file.resolve() in files:
            reasons[files[file.resolve()][0]] = reason
    for tables, reason in ((settings.exclude, "the spans to exclude"), (settings.corrections, "the corrections")):
        reasons |= {files[table.resolve()][0]: reason for table in tables if table.resolve() in files}

    shared = os.path.commonpath(roots) if len({root.anchor for root in roots}) == 1 else None
    names = {file: (file.relative_to(shared) if shared else file).as_posix() for file in reasons}
    for file in reasons:
        if _is_ignored(names[file], settings.ignore):
            reasons[file] = "left out by --ignore"
        elif file in walked and reasons[file] is None:
            reasons[file] = other_content(file, settings.hints)
    recordings = {file: names[file] for file, reason in reasons.items() if reason is None}
    if not recordings:
        seen = "; ".join(f"{names[file]} is {reason}" for file, reason in list(reasons.items())[:3])
        raise ValueError(
            f"No recording was found{f' ({seen})' * bool(seen)}. Pass files by name if their endings are unusual."
        )
    passed_over = {names[file]: reason for file, reason in reasons.items() if reason}
    return Found(recordings, passed_over, _participants(roots, reasons))


def _is_ignored(name: str, patterns: Iterable[str]) -> bool:
    """Tell whether a pattern fits a file's path, its name, or one of its folders."""
    parts = [name, *name.split("/")]
    return any(fnmatch.fnmatchcase(part, pattern.rstrip("/")) for pattern in patterns for part in parts)


def _participants(roots: list[Path], reasons: dict[Path, str | None]) -> list[Path]:
    """Return the tables of participants in the folders that were searched, or atop the BIDS dataset that holds them."""
    found = [file for file, reason in reasons.items() if reason == PARTICIPANTS]
    datasets = (top for root in roots for top in root.parents[:3] if (top / "dataset_description.json").is_file())
    found += [top / "participants.tsv" for top in datasets if (top / "participants.tsv").is_file()]
    return list(dict.fromkeys(found))


def stem_of(path: Path) -> str:
    """Return a file's name without its ending, or its two if it is gzipped."""
    return Path(path.name.removesuffix(".gz")).stem


def log_name(recording: Path, pattern: str) -> str:
    """Return the pattern of a recording's log, filled in."""
    return pattern.replace("{folder}", recording.parent.name).replace("{stem}", stem_of(recording))


def logs_of(recording: Path, settings: Settings) -> list[Path]:
    """Return the files that ``--events`` names for a recording; a star in it stands for any text."""
    if settings.events is None:
        return []
    if "*" not in (pattern := settings.events.pattern):
        matches = [recording.parent / log_name(recording, pattern)]
    else:
        parts = [log_name(recording, part) for part in pattern.split("*")]
        wild = "*".join(map(glob.escape, parts))
        names = sorted(glob.glob(wild, root_dir=recording.parent))  # noqa: PTH207
        matches = [recording.parent / name for name in names if not _is_of_another(name, recording, pattern)]
    return [file for file in matches if file.is_file() and file.resolve() != recording.resolve()]


def _is_of_another(log: str, recording: Path, pattern: str) -> bool:
    """Tell whether a star has carried on the number in a recording's name, as in the log of p10 for p1."""
    stem = re.escape(stem_of(recording))
    return "{stem}" in pattern and not re.search(rf"(?:(?<!\d)|(?!\d)){stem}(?:(?!\d)|(?<!\d))", log)


def _belonging(candidates: list[Path], everything: list[Path], settings: Settings) -> Iterator[tuple[Path, str]]:
    """Yield the files that are read with another."""
    taken = {log for file in candidates for log in logs_of(file, settings)}
    yield from ((file, USED_LOG) for file in taken)
    if settings.events is not None:
        anyones = re.sub(r"\{\w+\}", "*", Path(settings.events.pattern).name)
        if Path(anyones).stem.strip("*_-. "):  # more than an ending, so a log is known without its recording too
            others = {file for file in everything if fnmatch.fnmatchcase(file.name, anyones)} - taken
            is_one_sheet = anyones == Path(settings.events.pattern).name and not taken
            yield from ((file, USED_LOG if is_one_sheet else "a log without a recording") for file in others)
            taken |= others
    # A header claims its data, and the first file of a session the others.
    for file in sorted(candidates, key=lambda file: (file.suffix.lower() == ".dat", len(file.name), file.name)):
        with suppress(OSError, ValueError):  # which is reported when the file is read
            parts = companions(file) if file not in taken and file.is_file() else []
            taken.update(parts)
            yield from ((part, f"read with {file.name}") for part in parts)


def _walk(folder: Path, seen: set[Path]) -> Iterator[tuple[Path, str | None]]:
    if folder.resolve() in seen or read_record(folder):  # a loop of links, or our own outputs
        return
    seen.add(folder.resolve())
    entries, ours = sorted(folder.iterdir()), own_files(folder)
    names = {entry.name.lower() for entry in entries}
    emotibits = tuple(name.removesuffix("_ea.csv") for name in names if name.endswith("_ea.csv"))
    is_bids = any(name.startswith("sub-") for name in names)
    for entry in entries:
        if _HIDDEN.match(entry.name) or entry.name in ours or is_summary(entry):
            continue
        if is_bids and entry.name.lower() in _NOT_RAW:
            yield entry, "a BIDS folder of other versions of the data"
        elif entry.is_dir() and not entry.name.lower().endswith(MNE_SUFFIXES):
            yield from _walk(entry, seen)
        else:
            yield entry, _reason_to_pass(entry, "eda.csv" in names, emotibits)


def _reason_to_pass(file: Path, beside_e4: bool, emotibits: tuple[str, ...]) -> str | None:
    name = file.name.lower()
    if beside_e4 and name in E4_OTHERS:
        return "another of the E4's files"
    if any(name.startswith(stem) and _OF_EMOTIBIT.fullmatch(name, len(stem)) for stem in emotibits):
        return "another of the EmotiBit's files"
    by_name = next((reason for pattern, reason in _BY_NAME.items() if re.fullmatch(pattern, name)), None)
    return by_name or export_advice(file) or (None if is_readable(file) else "of an ending that is not read")
