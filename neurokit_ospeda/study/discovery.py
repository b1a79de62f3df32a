"""Which files of a folder are recordings, and where the outputs of each go."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..readers.devices import E4_OTHERS
from ..readers.electrophysiology import SUFFIXES as MNE_SUFFIXES
from ..readers.electrophysiology import mne_companions
from ..readers.read import is_readable
from .outputs import is_summary, read_record

# Hidden and lock files, notes, and the tables of BIDS that hold no signal.
_NOT_A_RECORDING = re.compile(
    r"\.|~\$|__macosx|(readme|licen[cs]e|changes)\b|participants\.tsv"
    r"|.*_(events|physioevents|channels|electrodes|scans|sessions|beh|stim)\.tsv",
    re.IGNORECASE,
)


def find_recordings(paths: Iterable[Path]) -> dict[Path, str]:
    """Return each recording once, in a stable order, with its name relative to what all of them share."""
    found: dict[Path, Path] = {}
    roots = []
    for path in (Path(os.path.abspath(path)) for path in paths):  # noqa: PTH100 (links keep their names)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        folder = path.is_dir() and not path.name.lower().endswith(MNE_SUFFIXES)
        roots.append(path if folder else path.parent)
        for file in _walk(path, set()) if folder else [path]:
            found.setdefault(file.resolve(), file)
    if not found:
        raise ValueError("No recording was found. Pass files by name if their endings are unusual.")
    if len({root.anchor for root in roots}) > 1:
        return {file: file.as_posix() for file in found.values()}
    return {file: file.relative_to(os.path.commonpath(roots)).as_posix() for file in found.values()}


def folder_name(path: Path) -> str:
    """Return a readable name for a recording's outputs, which no other file shares."""
    stem = Path(path.name.removesuffix(".gz")).stem
    stem = f"{path.parent.name}_{stem}" if stem.lower() == "eda" else stem
    readable = re.sub(r"[^\w-]+", "_", stem).strip("-")[:60]
    return f"{readable}-{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:10]}"


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen or read_record(folder):  # a loop of links, or our own outputs
        return
    seen.add(folder.resolve())
    entries = sorted(folder.iterdir())
    names = {entry.name.lower() for entry in entries}
    parts = {part for entry in entries if entry.is_file() for part in mne_companions(entry)}
    for entry in entries:
        name = entry.name.lower()
        if _NOT_A_RECORDING.match(name) or ("eda.csv" in names and name in E4_OTHERS) or is_summary(entry):
            continue
        if entry.is_dir() and not name.endswith(MNE_SUFFIXES):
            yield from _walk(entry, seen)
        elif is_readable(entry) and entry not in parts:
            yield entry
