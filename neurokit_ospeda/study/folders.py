"""Choose each recording's folder of outputs, and find it again after the study has been moved."""

import hashlib
import os
import re
from collections import defaultdict
from pathlib import Path, PureWindowsPath
from typing import Any

from .discovery import stem_of
from .outputs import digest, read_record

# A folder's name begins with at most this many characters of the recording's name. The number was chosen to keep paths
# short.
_MAX_STEM_LENGTH = 60
# It ends with this many hexadecimal digits of a hash. `remove_stale_data` recognises our files by this number.
_HASH_LENGTH = 10


def output_folders(recordings: dict[Path, str], out: Path) -> dict[Path, Path]:
    """Assign a folder of outputs to each recording, reusing those of earlier runs so that their results are kept.

    Parameters
    ----------
    recordings : dict
        Each recording's name within the study, by its absolute path.
    out : Path
        The study's output folder, which need not exist.

    Returns
    -------
    dict
        Each recording's folder, by its absolute path. No folder is created.
    """
    records = {}
    for folder in sorted(out.glob("*")):
        if record := read_record(folder):
            records[folder] = record

    # A recording that is still in the same place keeps its folder.
    folder_by_source = {record["source"]: folder for folder, record in records.items()}
    folders = {path: folder_by_source[str(path)] for path in recordings if str(path) in folder_by_source}
    taken = set(folders.values())

    # Any other gets the folder that it had before it was moved, or else a new one. The record may have been written on
    # another operating system, and a Windows path accepts both kinds of slash.
    folders_by_file_name = defaultdict(list)
    for folder, record in records.items():
        folders_by_file_name[PureWindowsPath(record["source"]).name].append(folder)
    for path, name in recordings.items():
        if path in folders:
            continue
        free = (folder for folder in folders_by_file_name[path.name] if folder not in taken)
        earlier = next((folder for folder in free if _was_moved(records[folder], path, name)), None)
        folders[path] = earlier or _new_folder(path, out, taken)
        taken.add(folders[path])
    return folders


def _was_moved(record: dict[str, Any], path: Path, name: str) -> bool:
    """Return whether a record belongs to a recording that has since been moved or copied to `path`.

    Its old path must end in the recording's `name` within the study. If a file still exists there, it may be another
    study's recording of the same name, so the content must match too.
    """
    old_path = record["source"]
    if not PureWindowsPath(old_path).as_posix().endswith(f"/{name}"):
        return False
    if not Path(old_path).exists():
        return True
    old_digest = record.get("inputs", {}).get(old_path)
    return path.is_file() and old_digest == digest(path)


def _new_folder(path: Path, out: Path, taken: set[Path]) -> Path:
    """Return a folder that is not `taken`, named after the recording and a hash of its path."""
    stem = stem_of(path)
    if stem.lower() == "eda":
        # Some devices call every recording EDA.csv, so only its folder tells which it is.
        stem = f"{path.parent.name}_{stem}"
    readable = re.sub(r"[^\w-]+", "_", stem).strip("-")[:_MAX_STEM_LENGTH]

    path_hash = hashlib.sha256(os.fsencode(path.resolve()))
    while True:
        folder = out / f"{readable}-{path_hash.hexdigest()[:_HASH_LENGTH]}"
        if folder not in taken:
            return folder
        path_hash.update(b"+")  # a recording that was moved away from this path has kept the folder
