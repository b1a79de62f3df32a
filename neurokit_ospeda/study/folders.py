"""Which folder of outputs is each recording's, also after the study was moved."""

import hashlib
import os
import re
from collections import defaultdict
from pathlib import Path, PureWindowsPath
from typing import Any

from .discovery import stem_of
from .outputs import digest, read_record


def output_folders(recordings: dict[Path, str], out: Path) -> dict[Path, Path]:
    """Return each recording's folder: the one that it has, the one that it had elsewhere, or a new one."""
    records = {folder: record for folder in sorted(out.glob("*")) if (record := read_record(folder))}
    by_source = {record["source"]: folder for folder, record in records.items()}
    folders = {path: by_source[str(path)] for path in recordings if str(path) in by_source}
    left, taken = defaultdict(list), set(folders.values())
    for folder, record in records.items():
        left[PureWindowsPath(record["source"]).name].append(folder)  # which knows both kinds of slash
    for path, name in recordings.items():
        if path not in folders:
            earlier = (each for each in left[path.name] if each not in taken and _has_moved(records[each], path, name))
            folders[path] = next(earlier, None) or _new_folder(path, out, taken)
            taken.add(folders[path])
    return folders


def _has_moved(record: dict[str, Any], path: Path, name: str) -> bool:
    """Tell whether a record is of this recording, which has a `name` within the study, at another place."""
    source = record["source"]
    if not PureWindowsPath(source).as_posix().endswith(f"/{name}"):
        return False
    return not Path(source).exists() or (path.is_file() and record.get("inputs", {}).get(source) == digest(path))


def _new_folder(path: Path, out: Path, taken: set[Path]) -> Path:
    """Return a folder with a readable name, which no other recording has."""
    stem = f"{path.parent.name}_{stem_of(path)}" if stem_of(path).lower() == "eda" else stem_of(path)
    readable, code = re.sub(r"[^\w-]+", "_", stem).strip("-")[:60], hashlib.sha256(os.fsencode(path.resolve()))
    while (folder := out / f"{readable}-{code.hexdigest()[:10]}") in taken:
        code.update(b"+")
    return folder
