"""Read and apply what a reviewer saves from the report: spans to exclude, and corrections of trials.

The tables may have passed through a spreadsheet, which rounds times and changes decimal marks, so they are matched
with some tolerance. A history of the last run is kept, to warn when a reviewer's work would be lost unnoticed.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.artefacts.removal import EXCLUDED
from ..core.messages import counted, named, option, warn
from ..readers.columns import plain_name
from ..readers.logs.sheet import read_table, seconds_in, texts_in
from ..readers.text.decoding import to_numbers
from ..readers.text.table import Table
from .outputs import REPORT_FILES, SUMMARY, read_json, write_text
from .settings import Settings

# The reason for a trial that the reviewer marked as missing.
REVIEWED = "marked missing on review"
# The file among the report's data that describes the last run's review; see `remember_corrections`.
_HISTORY_FILE = "review.json"
# The key under which that file stores when the tables of each option were saved.
_SAVED_AT_KEYS = {"exclude": "--exclude", "corrections": "--corrections"}
# Two modification times of a file are the same if they differ by at most this many seconds. A copy to another
# drive may round the time by so much.
_FILE_TIME_TOLERANCE = 2.0
# Two times of a trial are the same if they differ by at most this many seconds. It is just over the error of
# rounding to one decimal, which a spreadsheet may do.
_TIME_TOLERANCE = 0.051
# A corrected magnitude is questioned if it exceeds the range of the signal around its trial by this factor. It was
# chosen above 1 because a response on a steep recovery is larger than the rise that it causes.
_MAX_MAGNITUDE_TO_RANGE = 2.0
# The other measures of a response, which a correction empties: a reviewer who overrules the magnitude has not
# confirmed these.
_OVERRULED = ["latency", "amplitude_low", "amplitude_high", "driver_integral", "impulse", "rise", "peak_minus_baseline"]


class Exclusion(NamedTuple):
    """A span of a recording to leave out."""

    file: str  # the recording's name within the study
    start: float  # s
    stop: float  # s
    reason: str


class Correction(NamedTuple):
    """A reviewer's score of one trial."""

    file: str  # the recording's name within the study
    onset: float  # s
    window_start: float  # s; NaN if it is not given
    magnitude: float  # µS; NaN for a missing trial
    reason: str


class _ReviewTable(NamedTuple):
    """A reviewer's table, with the columns that both kinds have."""

    table: Table
    names: list[str]  # of the columns, as they are written
    files: list[str]  # the recording of each row
    reasons: list[str]  # the reason of each row, which may be empty


# ---- Reading


def read_exclusions(paths: Iterable[Path], recordings: dict[Path, str]) -> list[Exclusion]:
    """Return the distinct spans in some tables. `recordings` maps the path of each recording to its name."""
    reasons: dict[tuple[str, float, float], str] = {}
    for path in paths:
        for file, start, stop, reason in _read_exclusion_table(path, recordings):
            reasons[file, start, stop] = _joined_reasons(reasons.get((file, start, stop), ""), reason)
    return [Exclusion(*span, reason) for span, reason in reasons.items()]


def read_corrections(paths: Iterable[Path], recordings: dict[Path, str]) -> list[Correction]:
    """Return the distinct corrections in some tables. `recordings` maps the path of each recording to its name.

    Two tables may correct the same trial only if they agree on its magnitude. Otherwise a ValueError is raised.
    """
    # For each recording, its corrections so far, each with the table that it came from.
    accepted: dict[str, list[tuple[Path, Correction]]] = defaultdict(list)
    for path in paths:
        for correction in _read_correction_table(path, recordings):
            for index, (earlier_path, earlier) in enumerate(accepted[correction.file]):
                if earlier_path == path or not _is_same_trial(earlier, correction):
                    continue
                if not np.isclose(earlier.magnitude, correction.magnitude, equal_nan=True):
                    raise ValueError(
                        f"{earlier_path} and {path} give different magnitudes to the trial of {correction.file} at "
                        f"{correction.onset:g} s. Keep one of them."
                    )
                reason = _joined_reasons(earlier.reason, correction.reason)
                accepted[correction.file][index] = (earlier_path, earlier._replace(reason=reason))
                break
            else:  # No other table has corrected this trial.
                accepted[correction.file].append((path, correction))
    return [correction for pairs in accepted.values() for _, correction in pairs]


def _joined_reasons(first: str, second: str) -> str:
    """Join the reasons that two reviewers gave for the same mark, without repeating any part."""
    parts = [*first.split("; "), *second.split("; ")]
    return "; ".join(dict.fromkeys(filter(None, parts)))


def _is_same_trial(one: Correction, other: Correction) -> bool:
    """Return whether two corrections of one recording are for the same trial and window."""
    same_onset = abs(one.onset - other.onset) <= _TIME_TOLERANCE
    # A comparison with NaN is false, so a correction without a window matches any window.
    different_window = abs(one.window_start - other.window_start) > _TIME_TOLERANCE
    return same_onset and not different_window


def _read_exclusion_table(path: Path, recordings: dict[Path, str]) -> list[Exclusion]:
    """Return the rows of a table of ``file``, ``start``, ``stop`` and perhaps ``reason``."""
    try:
        table, names, files, reasons = _read_review_table(path, ("start", "stop"), recordings)
        starts = seconds_in(table, names, _column_index(names, "start"))
        stops = seconds_in(table, names, _column_index(names, "stop"))
        is_invalid = ~(starts < stops)  # This includes empty cells, which are NaN.
        if is_invalid.any():
            line = table.body.index[is_invalid.argmax()]
            raise ValueError(f"Line {line} needs a start, and a later stop, in seconds.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error

    unknown = sorted(set(files) - set(recordings.values()))
    if unknown:
        warn(
            f"The exclusions name {counted(len(unknown), 'file')} that this run does not have, such as "
            f"{unknown[0]!r}. Check the column 'file' against {SUMMARY}."
        )
    return [Exclusion(*row) for row in zip(files, starts.tolist(), stops.tolist(), reasons, strict=True)]


def _read_correction_table(path: Path, recordings: dict[Path, str]) -> list[Correction]:
    """Return the rows of a table of ``file``, ``onset``, ``magnitude``, and perhaps ``window_start`` and ``reason``."""
    try:
        table, names, files, reasons = _read_review_table(path, ("onset", "magnitude"), recordings)
        onsets = _column_of_numbers(table, names, "onset")
        window_starts = _column_of_numbers(table, names, "window_start")
        magnitudes = _column_of_numbers(table, names, "magnitude")
        is_invalid = ~np.isfinite(onsets) | (magnitudes < 0) | np.isinf(magnitudes)
        if is_invalid.any():
            line = table.body.index[is_invalid.argmax()]
            raise ValueError(f"Line {line} needs an onset in s, and a magnitude that is 0 or more, or empty.")

        # A repeated row is harmless, but two magnitudes for one trial are not.
        rows = pd.DataFrame({"file": files, "onset": onsets, "window_start": window_starts, "magnitude": magnitudes})
        rows = rows.drop_duplicates()
        is_conflict = rows.duplicated(["file", "onset", "window_start"])
        if is_conflict.any():
            line = table.body.index[is_conflict.idxmax()]
            raise ValueError(f"Line {line} gives a trial another magnitude than an earlier line. Keep one of them.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return [
        Correction(file, onset, window_start, magnitude, reasons[index])
        for index, file, onset, window_start, magnitude in rows.itertuples()
    ]


def _read_review_table(path: Path, required: tuple[str, ...], recordings: dict[Path, str]) -> _ReviewTable:
    """Read a reviewer's table, which must have the column ``file`` and the `required` ones."""
    table, names = read_table(path, required[0])
    present = {plain_name(name) for name in names}
    if not {"file", *required} <= present:
        raise ValueError(f"It needs the columns file, {' and '.join(required)}.")

    _check_decimal_commas(table, names, required, path.name)

    file_cells = table.body[_column_index(names, "file")].fillna("").astype(str).tolist()
    recording_of = {cell: _match_recording(cell, recordings) for cell in set(file_cells)}
    files = [recording_of[cell] for cell in file_cells]
    reasons = texts_in(table, _column_index(names, "reason")).tolist() if "reason" in present else [""] * len(files)
    return _ReviewTable(table, names, files, reasons)


def _check_decimal_commas(table: Table, names: list[str], numeric: tuple[str, ...], file_name: str) -> None:
    """Catch a number such as 0,4 in a comma-separated table. It is read as 0, and pushes the later cells to the right.

    The digits then end up after the last of the `numeric` columns, either in the reason or beyond the header.
    """
    last = max(_column_index(names, name) for name in numeric)
    following = last + 1
    if table.separator != "," or following >= table.width:
        return
    if following < len(names) and plain_name(names[following]) != "reason":
        return
    cells = pd.DataFrame({index: texts_in(table, index) for index in range(table.width)}, table.body.index, dtype=str)
    # A cell beyond the header has been parsed as a number, and so may have gained a ".0".
    is_split = cells[last].str.isdecimal() & cells[following].str.removesuffix(".0").str.isdecimal()
    has_surplus = cells.iloc[:, len(names) :].ne("").any(axis=1)
    if (is_split & has_surplus).any():
        raise ValueError(
            f"Line {(is_split & has_surplus).idxmax()} has more cells than the header. Write its numbers with a "
            "decimal point, since the comma separates the cells."
        )
    if is_split.any():
        line = is_split.idxmax()
        warn(
            f"In {file_name}, line {line} was read as the number {cells[last][line]} with the reason "
            f"{cells[following][line]!r}. If that is one number, write it with a decimal point."
        )


def _column_index(names: Iterable[str], wanted: str) -> int:
    """Return the position of a column, comparing the names in their plain form."""
    return [plain_name(name) for name in names].index(wanted)


def _column_of_numbers(table: Table, names: list[str], wanted: str) -> np.ndarray:
    """Return a column as numbers. An empty cell is NaN, and so are all cells if there is no such column."""
    if wanted not in map(plain_name, names):
        return np.full(len(table.body), np.nan)
    cells = pd.Series(texts_in(table, _column_index(names, wanted)), dtype=object)
    # The numbers are too small for a thousands separator, so a comma is a decimal mark, whatever other cells use.
    values, is_unreadable = to_numbers(cells.str.replace(",", "."), ".")
    if is_unreadable.any():
        row = is_unreadable.argmax()
        raise ValueError(f"Line {table.body.index[row]}: {cells[row][:40]!r} is not a number.")
    return values


def _match_recording(cell: str, recordings: dict[Path, str]) -> str:
    """Return the name of the recording that a cell of the column ``file`` refers to.

    The cell may hold the name itself, or any ending of the recording's path. If it matches no recording, its text
    is returned, so that the report can save the row again.
    """
    # A leading apostrophe may be an escape for spreadsheets, or part of the name. A spreadsheet may also drop it.
    spellings = [cell.removeprefix("'"), cell, f"'{cell}", cell.strip()]
    names = set(recordings.values())
    for spelling in spellings:
        if spelling in names:
            return spelling
    for spelling in spellings:
        ending = "/" + spelling.replace("\\", "/").removeprefix("./").lstrip("/")
        matches = [name for path, name in recordings.items() if path.as_posix().endswith(ending)]
        if len(matches) > 1:
            raise ValueError(f"{spelling!r} may be {matches[0]} or {matches[1]}. Write it as in {SUMMARY}.")
        if matches:
            return matches[0]
    return spellings[0]


# ---- Applying corrections


def apply_corrections(trials: pd.DataFrame, corrections: list[Correction]) -> tuple[pd.DataFrame, list[Correction]]:
    """Replace the automatic scores of trials by the reviewer's.

    A correction is matched by its recording, onset and window, not by the trial's number, which changes when the
    log is edited. One that matches no trial is not applied, and causes a warning.

    Parameters
    ----------
    trials : DataFrame
        The study's trials, with a row per trial and response window.
    corrections : list of Correction
        The reviewer's scores.

    Returns
    -------
    trials : DataFrame
        A corrected copy, with the further columns ``corrected``, ``magnitude_automatic`` and ``correction_reason``.
    corrections : list of Correction
        All corrections. Each one that was applied now has the exact onset and window of its trial.
    """
    trials = trials.assign(corrected=False, magnitude_automatic=trials["magnitude"], correction_reason="")
    rows_by_file = trials.groupby("file").indices
    onsets = trials["onset"].to_numpy(dtype=float)
    window_starts = trials["window_start"].to_numpy(dtype=float)

    correction_by_row: dict[int, Correction] = {}
    updated = []
    unmatched = []
    for correction in corrections:
        candidates = rows_by_file.get(correction.file, np.empty(0, dtype=int))
        rows = _matching_rows(correction, candidates, onsets, window_starts)
        if rows.size:
            correction_by_row |= dict.fromkeys(rows.tolist(), correction)
            first = rows[0]
            updated.append(correction._replace(onset=onsets[first].item(), window_start=window_starts[first].item()))
        else:
            unmatched.append(correction)
            updated.append(correction)

    if unmatched:
        advice = " With several windows, it needs window_start." if np.unique(window_starts).size > 1 else ""
        warn(
            f"No trial was found for {counted(len(unmatched), 'correction')}, {_example(unmatched)}. Such a "
            f"correction is not applied, and stays in the report's list.{advice}"
        )
    # To give a magnitude to a trial and also to exclude its signal is contradictory. NaN fails the comparison.
    is_excluded = (trials["reason"] == EXCLUDED).to_numpy()
    in_excluded = [each for row, each in correction_by_row.items() if each.magnitude >= 0 and is_excluded[row]]
    if in_excluded:
        warn(
            f"An excluded span overlaps {counted(len(in_excluded), 'corrected trial')}, {_example(in_excluded)}. The "
            "correction was applied despite the exclusion. Remove either the span or the correction."
        )

    if correction_by_row:
        _overwrite_scores(trials, pd.DataFrame(correction_by_row.values(), trials.index[list(correction_by_row)]))
    return trials, updated


def _matching_rows(
    correction: Correction, rows: np.ndarray, onsets: np.ndarray, window_starts: np.ndarray
) -> np.ndarray:
    """Return those of a recording's `rows` that a correction is for: at most one, unless a stimulus is listed twice.

    `rows` are positions in `onsets` and `window_starts`, which hold the times of all the study's trials in s.
    """
    if np.isfinite(correction.window_start):
        rows = rows[np.abs(window_starts[rows] - correction.window_start) <= _TIME_TOLERANCE]
    # Keep the nearest onset, if it is near enough.
    distances = np.nan_to_num(np.abs(onsets[rows] - correction.onset), nan=np.inf)
    nearest = distances.min(initial=np.inf)
    rows = rows[distances <= min(nearest, _TIME_TOLERANCE)]
    # A correction that fits several windows is ambiguous.
    if np.unique(window_starts[rows]).size != 1:
        return rows[:0]
    return rows


def _overwrite_scores(trials: pd.DataFrame, corrections: pd.DataFrame) -> None:
    """Enter corrections, which are indexed like their trials, in place. Make the other scores agree with them."""
    rows = corrections.index
    magnitude = corrections["magnitude"]
    is_missing = magnitude.isna()
    has_response = magnitude > 0
    # A trial with a response keeps its automatic number of SCRs, but has at least one.
    n_scrs = trials.loc[rows, "n_scrs"].fillna(1).clip(lower=1).where(has_response, 0)

    trials.loc[rows, trials.columns.intersection(_OVERRULED)] = np.nan
    trials.loc[rows, "magnitude"] = magnitude
    trials.loc[rows, "amplitude"] = magnitude.where(has_response)
    trials.loc[rows, "n_scrs"] = n_scrs.mask(is_missing)
    trials.loc[rows, "valid"] = ~is_missing
    trials.loc[rows, "reason"] = np.where(is_missing, REVIEWED, "")
    trials.loc[rows, "corrected"] = True
    trials.loc[rows, "correction_reason"] = corrections["reason"]


def notes_on_large_corrections(trials: pd.DataFrame, signal_ranges: dict[str, list[float | None]]) -> dict[str, str]:
    """Return a note for each recording with a correction that is too large for its signal, and so probably a typo.

    `signal_ranges` holds, for each recording, the range of the signal around each of its trials in µS.
    """
    notes = {}
    for row in trials.loc[trials["corrected"], ["file", "trial", "onset", "magnitude"]].itertuples():
        signal_range = signal_ranges[row.file][row.trial - 1]
        if signal_range is not None and row.magnitude > _MAX_MAGNITUDE_TO_RANGE * signal_range:
            notes[row.file] = (
                f"The correction at {row.onset:g} s is {row.magnitude:g}, but the signal there spans only "
                f"{signal_range:.2g}. It was applied. Check its decimal mark, and its trial."
            )
    return notes


def _example(corrections: list[Correction]) -> str:
    """Name the first of some corrections in a message."""
    return f"such as that of {corrections[0].file} at {corrections[0].onset:g} s"


# ---- The history of the review


def remember_corrections(out: Path, corrections: list[Correction], settings: Settings) -> None:
    """Store the history of this run's review, and warn of corrections that were made under another scoring.

    A magnitude that was measured for one response window or scoring rule may be wrong for another. The history has
    these keys:

    - ``corrections``: the number of corrections;
    - ``scoring``: this run's ``stops`` (the end of each window, by its start) and ``rule`` (scoring and response);
    - ``made_for``: for each correction, the end of its window and the rule at the time when it was made;
    - ``saved_at``: when the newest table of exclusions, and that of corrections, was saved;
    - ``trials``: the file, onset and start of the window of each correction.
    """
    history = read_json(out / REPORT_FILES / _HISTORY_FILE)
    scoring: dict[str, Any] = {
        "stops": {f"{start:g}": stop for start, stop in settings.windows},
        "rule": [settings.options.scoring, settings.response],
    }
    last_scoring = history.get("scoring", scoring)

    made_for = {}
    outdated = []
    for correction in corrections:
        window = f"{correction.window_start:g}"
        current = [scoring["stops"].get(window), *scoring["rule"]]
        # A new correction was made in the last run's report, provided that that run had its window.
        origin = last_scoring if window in last_scoring["stops"] else scoring
        default = [origin["stops"].get(window), *origin["rule"]]
        key = repr((correction.file, correction.onset, correction.window_start, correction.magnitude))
        made_for[key] = history.get("made_for", {}).get(key, default)
        # A trial that was marked as missing (NaN) is missing under any scoring.
        if made_for[key] != current and window in scoring["stops"] and correction.magnitude >= 0:
            outdated.append(correction)
    if outdated:
        warn(
            f"The response window or the scoring has changed since you made {counted(len(outdated), 'correction')}, "
            f"{_example(outdated)}. Such a correction is still applied, so check it in the report."
        )

    new_history = {
        "corrections": len(corrections),
        "scoring": scoring,
        "made_for": made_for,
        "saved_at": {_SAVED_AT_KEYS[name]: time for name, time in _times_saved(settings).items()},
        "trials": [(correction.file, correction.onset, correction.window_start) for correction in corrections],
    }
    write_text(out / REPORT_FILES / _HISTORY_FILE, json.dumps(new_history))


def warn_of_dropped_corrections(out: Path, corrections: list[Correction], settings: Settings) -> None:
    """Warn if the last run into a folder had corrections that this one lacks, or newer tables of the reviewer."""
    history = read_json(out / REPORT_FILES / _HISTORY_FILE)
    for name, saved_at in _times_saved(settings).items():
        last_saved_at = history.get("saved_at", {}).get(_SAVED_AT_KEYS[name], 0)
        if saved_at and saved_at < last_saved_at - _FILE_TIME_TOLERANCE:
            warn(
                f"The file of {named(name)} is older than the last run's. Marks that were saved since are not applied."
            )

    corrections_by_file = defaultdict(list)
    for correction in corrections:
        corrections_by_file[correction.file].append(correction)
    dropped = []
    for file, onset, window_start in history.get("trials", ()):
        earlier = Correction(file, onset, window_start, magnitude=np.nan, reason="")
        if not any(_is_same_trial(earlier, correction) for correction in corrections_by_file[file]):
            dropped.append(earlier)

    last_count = history.get("corrections", 0)
    if last_count and not corrections:
        warn(
            f"The last run had {counted(last_count, 'correction')}, and this one has none. "
            f"To keep them, give {option('corrections')}."
        )
    elif dropped or len(corrections) < last_count:
        # A history without the list of trials shows only that the number has fallen.
        n_dropped = len(dropped) or last_count - len(corrections)
        example = f", {_example(dropped)}" if dropped else ""
        warn(
            f"This run lacks {n_dropped} of the last run's {counted(last_count, 'correction')}{example}. If you did "
            f"not remove them on purpose, check the file that you gave to {named('corrections')}."
        )


def _times_saved(settings: Settings) -> dict[str, float]:
    """Return when the newest table of each of the two options was saved, in Unix time; 0 if it has no table."""
    tables = {"exclude": settings.exclude, "corrections": settings.corrections}
    return {name: max((path.stat().st_mtime for path in paths), default=0) for name, paths in tables.items()}
