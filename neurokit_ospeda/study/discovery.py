"""Find a study's recordings and their logs, and say why each of the other files is skipped."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.messages import encodable
from ..readers.electrophysiology import SUFFIXES as MNE_SUFFIXES
from ..readers.others import LOG, NO_EDA, NO_TABLE, OTHER_SIGNALS, is_long_eda_table, other_content
from ..readers.read import companions, export_advice, is_readable
from ..readers.vendors.e4 import E4_OTHERS
from .outputs import is_summary, own_files, read_record
from .participants import labels_in_path
from .settings import Settings

# The reasons for skipping a file are stored in passed_over.csv. They therefore always spell options as flags.
USED_LOG = "a log of events"
PARTICIPANTS = "the table of participants"
_NOTES = "notes"
_LOG_WITHOUT_RECORDING = "a log without a recording"
_IGNORED = "left out by --ignore"
# The reason for each file that is recognised by its name alone. The keys are regular expressions in lower case.
_REASONS_BY_NAME = {
    r"(readme|licen[cs]e|changes)\b.*": _NOTES,
    r"(.*_)?events\.(csv|tsv|txt|xlsx)": LOG,
    r"exclusions( ?\(\d+\))?\.csv": "spans to exclude, for --exclude",
    r"corrections( ?\(\d+\))?\.csv": "corrections of trials, for --corrections",
    r"(ospeda_)*design\.csv": "a table of the design, for --events",
    r"participants\.([ct]sv|xls[xm]?|ods)": PARTICIPANTS,
    r".*_(physioevents|channels|electrodes|scans|sessions|beh|stim)\.tsv(\.gz)?": "a BIDS table",
}
# The start of the name of a hidden file, of an Office lock file, or of the metadata that macOS adds to an archive.
_HIDDEN = re.compile(r"\.|~\$|__macosx", re.IGNORECASE)
# An EmotiBit writes a file per sensor, and EDA to the one that ends in "_ea.csv". These are the endings of the others.
_OTHER_EMOTIBIT_ENDING = re.compile(r"(_(?!ea)[a-z][a-z\d%]|_timesyncs|_timesyncmap)?\.csv")
# The folders of a BIDS dataset that hold other versions of the same recordings.
_BIDS_COPY_FOLDERS = ("derivatives", "sourcedata")
# BIDS keeps recordings at most this many folders below the dataset's root, as in sub-01/ses-1/beh.
_BIDS_DEPTH = 3


class StudyFiles(NamedTuple):
    """The files of a study. A file's name is its path relative to the folder that contains all the given paths."""

    recordings: dict[Path, str]  # each recording's name, by its absolute path
    passed_over: dict[str, str]  # the reason why each other file is skipped, by its name
    participants: list[Path]  # the tables of participants


class _File(NamedTuple):
    """A file, and the reason to skip it."""

    path: Path
    reason: str | None  # None if it may be a recording


def find_recordings(paths: Iterable[Path], settings: Settings) -> StudyFiles:
    """Sort the files under some paths into recordings and files to skip.

    Parameters
    ----------
    paths : iterable of Path
        Files, and folders to search at any depth. A file that is given by name is not skipped for its name, its
        extension or its content, but only if it is ignored or serves another purpose in this run.
    settings : Settings
        They name the logs, the tables of exclusions and corrections, and the patterns to ignore.

    Returns
    -------
    StudyFiles
        Each recording appears once, even if several links lead to it. The order is the same in every run.
    """
    # Step 1: list the files, and judge those in folders by their names.
    roots = []
    found_in_folders: set[Path] = set()
    first_paths: dict[Path, Path] = {}  # by each file's resolved path, the path under which it was first seen
    reasons: dict[Path, str | None] = {}  # by that first path; None for a recording
    for given in paths:
        path = Path(os.path.abspath(given))  # noqa: PTH100 (unlike `resolve`, this keeps the names of links)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        if _is_searchable_folder(path):
            roots.append(path)
            files = list(_walk(path, visited=set()))
            found_in_folders.update(file.path for file in files)
        else:
            roots.append(path.parent)
            files = [_File(path, None)]
        for file in files:
            first_path = first_paths.setdefault(file.path.resolve(), file.path)
            # A file that is seen several times is a recording if any of its names says so.
            if first_path not in reasons or file.reason is None:
                reasons[first_path] = file.reason

    # Step 2: name the files. Paths on different drives have no common folder, and keep their full names.
    is_one_drive = len({root.anchor for root in roots}) == 1
    common = os.path.commonpath(roots) if is_one_drive else None
    names = {path: encodable((path.relative_to(common) if common else path).as_posix()) for path in reasons}

    # Step 3: skip the files that serve another purpose in this run, and those that the user ignores.
    for path, reason in reasons.items():
        if reason in (LOG, _NOTES) and is_long_eda_table(path, settings.hints):
            reasons[path] = None  # its content overrules its name
    candidates = {path: names[path] for path, reason in reasons.items() if reason is None}
    auxiliary = list(_auxiliary_files(candidates, list(reasons), settings))
    auxiliary += [_File(table, "the spans to exclude") for table in settings.exclude]
    auxiliary += [_File(table, "the corrections") for table in settings.corrections]
    for file in auxiliary:
        resolved = file.path.resolve()
        if resolved in first_paths:
            reasons[first_paths[resolved]] = file.reason
    reasons |= {path: _IGNORED for path, name in names.items() if _is_ignored(name, settings.ignore)}

    # Step 4: look into the remaining files of the folders, which takes the longest.
    for path in found_in_folders.intersection(reasons):
        if reasons[path] is None:
            reasons[path] = other_content(path, settings.hints)
    reasons |= dict.fromkeys(_faulty_recordings(reasons, names))

    recordings = {path: names[path] for path, reason in reasons.items() if reason is None}
    skipped = {names[path]: reason for path, reason in reasons.items() if reason}
    if not recordings:
        examples = "; ".join(f"{name} is {reason}" for name, reason in list(skipped.items())[:3])
        details = f" ({examples})" if examples else ""
        raise ValueError(f"No recording was found{details}. Pass files by name if their endings are unusual.")
    return StudyFiles(recordings, skipped, _participant_tables(roots, reasons))


def _faulty_recordings(reasons: dict[Path, str | None], names: dict[Path, str]) -> list[Path]:
    """Return the files without an EDA channel that were nevertheless meant as recordings, so that they fail.

    Such a file's path differs from a recording's only in its numbers. If it holds no table at all, the same likeness
    of its own name is enough, in any folder. If there is no recording, all files of unknown content count, since the
    advice that each then gets is what the user needs.
    """

    def without_numbers(name: str) -> str:
        return re.sub(r"\d+", "0", name.lower())

    recordings = [path for path, reason in reasons.items() if reason is None]
    if not recordings:
        return [path for path, reason in reasons.items() if reason in (NO_EDA, NO_TABLE)]
    usual_paths = {without_numbers(names[path]) for path in recordings}
    usual_names = {without_numbers(path.name) for path in recordings}
    faulty = []
    for path, reason in reasons.items():
        has_usual_path = reason in (NO_EDA, OTHER_SIGNALS) and without_numbers(names[path]) in usual_paths
        if has_usual_path or (reason == NO_TABLE and without_numbers(path.name) in usual_names):
            faulty.append(path)
    return faulty


def _is_searchable_folder(path: Path) -> bool:
    """Return whether a path is an ordinary folder. Some formats that MNE reads store one recording as a folder."""
    return path.is_dir() and not path.name.lower().endswith(MNE_SUFFIXES)


def _walk(folder: Path, visited: set[Path]) -> Iterator[_File]:
    """Yield the files below a folder in sorted order, apart from hidden files and our own outputs.

    `visited` collects the resolved folders, so that a loop of links ends.
    """
    if folder.resolve() in visited or read_record(folder):
        return
    visited.add(folder.resolve())
    entries = sorted(folder.iterdir())
    outputs = own_files(folder)

    # Some files are recognised by their neighbours.
    names = {entry.name.lower() for entry in entries}
    has_e4_recording = "eda.csv" in names
    emotibit_stems = [name.removesuffix("_ea.csv") for name in names if name.endswith("_ea.csv")]
    is_bids_root = any(name.startswith("sub-") for name in names)

    for entry in entries:
        if _HIDDEN.match(entry.name) or entry.name in outputs or is_summary(entry):
            continue
        if is_bids_root and entry.name.lower() in _BIDS_COPY_FOLDERS:
            yield _File(entry, "a BIDS folder of other versions of the data")
        elif _is_searchable_folder(entry):
            yield from _walk(entry, visited)
        else:
            yield _File(entry, _reason_to_skip(entry, has_e4_recording, emotibit_stems))


def _reason_to_skip(file: Path, has_e4_recording: bool, emotibit_stems: list[str]) -> str | None:
    """Return why a file's name shows that it is not a recording, or None. The other arguments describe its folder."""
    name = file.name.lower()
    if has_e4_recording and name in E4_OTHERS:
        return "another of the E4's files"
    for stem in emotibit_stems:
        if name.startswith(stem) and _OTHER_EMOTIBIT_ENDING.fullmatch(name.removeprefix(stem)):
            return "another of the EmotiBit's files"
    for pattern, reason in _REASONS_BY_NAME.items():
        if re.fullmatch(pattern, name):
            return reason
    if advice := export_advice(file):
        return advice
    return None if is_readable(file) else "a type of file that is not read"


def _auxiliary_files(candidates: dict[Path, str], all_files: list[Path], settings: Settings) -> Iterator[_File]:
    """Yield the logs, and the files that are read as part of one of the `candidates` for recordings."""
    claimed = {log for path, name in candidates.items() for log in logs_of(path, for_recording(settings, path, name))}
    # A star may also match another recording.
    if settings.events is not None and "*" in settings.events.pattern:
        claimed = {log for log in claimed if not is_long_eda_table(log, settings.hints)}
    for log in claimed:
        yield _File(log, USED_LOG)

    if settings.events is not None:
        # Recognise logs whose recording is missing. A pattern such as "{stem}.txt" is too general for that.
        pattern = Path(settings.events.pattern).name
        any_log = re.sub(r"\{\w+\}", "*", pattern)
        is_specific = bool(Path(any_log).stem.strip("*_-. "))
        if is_specific:
            matching = {file for file in all_files if fnmatch.fnmatchcase(file.name, any_log)} - claimed
            unclaimed_logs = {file for file in matching if not is_long_eda_table(file, settings.hints)}
            # A single sheet for the whole study need not lie beside any recording.
            is_shared_sheet = any_log == pattern and not claimed
            for log in unclaimed_logs:
                yield _File(log, USED_LOG if is_shared_sheet else _LOG_WITHOUT_RECORDING)
            claimed |= unclaimed_logs

    # In this order, a header claims its ".dat" file, and the first file of a session claims its continuations.
    for file in sorted(candidates, key=lambda file: (file.suffix.lower() == ".dat", len(file.name), file.name)):
        try:
            parts = companions(file) if file not in claimed and file.is_file() else []
        except (OSError, ValueError):
            continue  # this is reported when the file is read
        claimed.update(parts)
        for part in parts:
            yield _File(part, f"read with {encodable(file.name)}")


def _is_ignored(name: str, patterns: Iterable[str]) -> bool:
    """Return whether a shell pattern matches a file's path within the study, its own name, or one of its folders."""
    parts = [name, *name.split("/")]
    with_slashes = [pattern.replace("\\", "/").rstrip("/") for pattern in patterns]  # as typed on Windows too
    return any(fnmatch.fnmatchcase(part, pattern) for pattern in with_slashes for part in parts)


def _participant_tables(roots: list[Path], reasons: dict[Path, str | None]) -> list[Path]:
    """Return the tables of participants among the files, and at the root of any BIDS dataset that contains them."""
    tables = [path for path, reason in reasons.items() if reason == PARTICIPANTS]
    for root in roots:
        for folder in root.parents[:_BIDS_DEPTH]:
            table = folder / "participants.tsv"
            if (folder / "dataset_description.json").is_file() and table.is_file():
                tables.append(table)
    return list(dict.fromkeys(tables))


def stem_of(path: Path) -> str:
    """Return a file's name without its extension, and without any ``.gz`` after that."""
    return Path(path.name.removesuffix(".gz")).stem


def for_recording(settings: Settings, path: Path, name: str) -> Settings:
    """Return the settings with the labels that a recording's path gives. Without a participant, its stem serves."""
    participant, levels = labels_in_path(path, name, settings.subject, settings.by)
    labels = {factor: level for factor, level in levels.items() if level} | {"subject": participant or stem_of(path)}
    return replace(settings, own_labels=tuple(labels.items()))


def _placeholders(recording: Path, settings: Settings) -> dict[str, str]:
    """Return the text for each placeholder in the pattern of a log."""
    labels = dict(settings.own_labels) | {"folder": recording.parent.name, "stem": stem_of(recording)}
    return {f"{{{name}}}": text for name, text in labels.items()}


def log_name(recording: Path, pattern: str, settings: Settings) -> str:
    """Return the pattern of a log with its placeholders filled in, given a recording and its own settings."""
    texts = _placeholders(recording, settings)
    return re.sub(r"\{\w+\}", lambda placeholder: texts.get(placeholder[0], placeholder[0]), pattern)


def logs_of(recording: Path, settings: Settings) -> list[Path]:
    """Return the existing files that match the `events` pattern, given a recording and its own settings.

    A ``*`` in the pattern matches any text.
    """
    if settings.events is None:
        return []
    pattern = settings.events.pattern
    if "*" in pattern:
        # Only the user's stars are wildcards. Brackets and question marks, as in the recording's name, are literal.
        literal_parts = [glob.escape(log_name(recording, part, settings)) for part in pattern.split("*")]
        names = sorted(glob.glob("*".join(literal_parts), root_dir=recording.parent))  # noqa: PTH207
        for placeholder, text in _placeholders(recording, settings).items():
            if placeholder in pattern:
                names = [name for name in names if _contains_whole_stem(name, text)]
    else:
        names = [log_name(recording, pattern, settings)]
    files = [recording.parent / name for name in names]
    files = [file for file in files if file.is_file() and file.resolve() != recording.resolve()]
    if len(files) > 1:  # a star may also match the participant's other recordings
        files = [file for file in files if not is_long_eda_table(file, settings.hints)]
    return files


def _contains_whole_stem(name: str, stem: str) -> bool:
    """Return whether a name contains a stem whose numbers are not continued: ``p10_log`` does not contain ``p1``."""
    not_within_number = r"(?:(?<!\d)|(?!\d))"
    return re.search(not_within_number + re.escape(stem) + not_within_number, name) is not None
