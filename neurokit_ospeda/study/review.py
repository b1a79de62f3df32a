"""What a reviewer saves from the report: spans to exclude, and corrections of trials."""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.artefacts.removal import EXCLUDED
from ..core.messages import counted, warn
from ..readers.columns import plain_name
from ..readers.logs.sheet import read_table, seconds_in, texts_in
from ..readers.text.decoding import to_numbers
from ..readers.text.table import Table
from .outputs import REPORT_FILES, SUMMARY, read_json, write_text
from .settings import Settings

REVIEWED = "marked missing on review"
_HISTORY = "review.json"  # among the report's data: the corrections of the last run, and its scoring
_SAME_SAVE = 2.0  # s; a copy to another drive may round the time of a file by so much
_TIMES_RANGE = 2.0  # times the range of a trial's signal; a response on a steep recovery is larger than its rise
_SAME_TIME = 0.051  # s; a spreadsheet may round a time to one decimal
# The other measures of a response. A reviewer who overrules one measure has not confirmed these.
_OVERRULED = ["latency", "amplitude_low", "amplitude_high", "driver_integral", "impulse", "rise", "peak_minus_baseline"]


class Exclusion(NamedTuple):
    """A span to leave out, in s."""

    file: str
    start: float
    stop: float
    reason: str


class Correction(NamedTuple):
    """A reviewer's score of one trial."""

    file: str
    onset: float  # s
    window_start: float  # s; NaN if it is not given
    magnitude: float  # µS; NaN for a missing trial
    reason: str


def read_exclusions(paths: Iterable[Path], recordings: dict[Path, str]) -> list[Exclusion]:
    """Return the spans of some tables, each once."""
    return list(dict.fromkeys(span for path in paths for span in _exclusions_in(path, recordings)))


def read_corrections(paths: Iterable[Path], recordings: dict[Path, str]) -> list[Correction]:
    """Return the corrections of some tables, each once. The tables must not contradict each other."""
    by_file: dict[str, list[tuple[Path, Correction]]] = defaultdict(list)
    for path in paths:
        for correction in _corrections_in(path, recordings):
            others = by_file[correction.file]
            twin = next((pair for pair in others if pair[0] != path and _of_one_trial(pair[1], correction)), None)
            if twin is None:
                others.append((path, correction))
            elif not np.isclose(twin[1].magnitude, correction.magnitude, equal_nan=True):
                raise ValueError(
                    f"{twin[0]} and {path} give different magnitudes to the trial of {correction.file} at "
                    f"{correction.onset:g} s. Keep one of them."
                )
    return [correction for pairs in by_file.values() for _, correction in pairs]


def _of_one_trial(one: Correction, other: Correction) -> bool:
    return abs(one.onset - other.onset) <= _SAME_TIME and not abs(one.window_start - other.window_start) > _SAME_TIME


def _exclusions_in(path: Path, recordings: dict[Path, str]) -> list[Exclusion]:
    """Return the rows of a table of ``file``, ``start``, ``stop`` and perhaps ``reason``."""
    try:
        table, names, files, reasons = _read(path, ("start", "stop"), recordings)
        starts, stops = (seconds_in(table, names, _index(names, name)) for name in ("start", "stop"))
        if (wrong := ~(starts < stops)).any():
            raise ValueError(f"Line {table.body.index[wrong.argmax()]} needs a start, and a later stop, in seconds.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    if unknown := sorted(set(files) - set(recordings.values())):
        warn(f"The exclusions name {counted(len(unknown), 'file')} that this run lacks, such as {unknown[0]!r}.")
    return [Exclusion(*row) for row in zip(files, starts.tolist(), stops.tolist(), reasons, strict=True)]


def _corrections_in(path: Path, recordings: dict[Path, str]) -> list[Correction]:
    """Return the rows of a table of ``file``, ``onset``, ``magnitude``, and perhaps ``window_start`` and ``reason``."""
    try:
        table, names, files, reasons = _read(path, ("onset", "magnitude"), recordings)
        onsets, starts, magnitudes = (_numbers(table, names, name) for name in ("onset", "window_start", "magnitude"))
        wrong = ~np.isfinite(onsets) | (magnitudes < 0) | np.isinf(magnitudes)
        if wrong.any():
            line = table.body.index[wrong.argmax()]
            raise ValueError(f"Line {line} needs an onset in s, and a magnitude that is 0 or more, or empty.")
        rows = pd.DataFrame({"file": files, "onset": onsets, "start": starts, "magnitude": magnitudes})
        distinct = rows.drop_duplicates()
        if (repeated := distinct.duplicated(["file", "onset", "start"])).any():
            line = table.body.index[repeated.idxmax()]
            raise ValueError(f"Line {line} gives a trial another magnitude than an earlier line. Keep one of them.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return [Correction._make([*row, reasons[index]]) for index, *row in distinct.itertuples()]


def apply_corrections(trials: pd.DataFrame, corrections: list[Correction]) -> tuple[pd.DataFrame, list[Correction]]:
    """Return the trials as corrected, and the corrections under the exact onset and window of the trial they fit."""
    trials = trials.assign(corrected=False, magnitude_automatic=trials["magnitude"], correction_reason="")
    rows_of = trials.groupby("file").indices
    onsets, starts = (trials[name].to_numpy(dtype=float) for name in ("onset", "window_start"))
    placed, unfit = [], []
    chosen: dict[int, Correction] = {}
    for correction in corrections:
        rows = _rows_for(correction, rows_of.get(correction.file, np.empty(0, dtype=int)), onsets, starts)
        if rows.size:
            chosen |= dict.fromkeys(rows.tolist(), correction)
            correction = correction._replace(onset=onsets[rows[0]].item(), window_start=starts[rows[0]].item())
        else:
            unfit.append(correction)
        placed.append(correction)
    if unfit:
        advice = " With several windows, it needs window_start." if np.unique(starts).size > 1 else ""
        warn(
            f"No trial fits {counted(len(unfit), 'correction')}, such as that of {unfit[0].file} at "
            f"{unfit[0].onset:g} s. It was not applied, and stays in the report's list.{advice}"
        )
    is_excluded = (trials["reason"] == EXCLUDED).to_numpy()
    if excluded := [each for row, each in chosen.items() if each.magnitude >= 0 and is_excluded[row]]:
        warn(
            f"An excluded span meets the trial of {counted(len(excluded), 'correction')}, such as that of "
            f"{excluded[0].file} at {excluded[0].onset:g} s. The correction counts. Remove one or the other."
        )
    if chosen:
        _correct(trials, pd.DataFrame(chosen.values(), trials.index[list(chosen)]))
    return trials, placed


def warn_of_dropped(out: Path, corrections: list[Correction], settings: Settings) -> None:
    """Warn if the last run into a folder had corrections that this one lacks, or newer files of a reviewer."""
    history = read_json(out / REPORT_FILES / _HISTORY)
    for flag, saved in _saved_at(settings).items():
        if saved and saved < history.get("saved_at", {}).get(flag, 0) - _SAME_SAVE:
            warn(f"The file of {flag} is older than the last run's. Marks that were saved since are not applied.")
    count, given = history.get("corrections", 0), defaultdict(list)
    for correction in corrections:
        given[correction.file].append(correction)
    earlier = (Correction(file, onset, start, np.nan, "") for file, onset, start in history.get("trials", ()))
    lacking = [old for old in earlier if not any(_of_one_trial(old, new) for new in given[old.file])]
    if count and not corrections:
        warn(
            f"The last run had {counted(count, 'correction')}, and this one has none. To keep them, give --corrections."
        )
    elif lacking or len(corrections) < count:
        example = f", such as that of {lacking[0].file} at {lacking[0].onset:g} s" if lacking else ""
        warn(
            f"This run lacks {len(lacking) or count - len(corrections)} of the last run's "
            f"{counted(count, 'correction')}{example}. Unless you took them back, check the file of --corrections."
        )


def _saved_at(settings: Settings) -> dict[str, float]:
    """Return for each flag when its newest file was saved, in Unix time; 0 without one."""
    tables = {"--exclude": settings.exclude, "--corrections": settings.corrections}
    return {flag: max((path.stat().st_mtime for path in paths), default=0) for flag, paths in tables.items()}


def too_large(trials: pd.DataFrame, ranges: dict[str, list[float | None]]) -> dict[str, str]:
    """Question, for each file, a correction that its signal cannot hold, given the `ranges` of each trial's signal."""
    questions = {}
    for row in trials.loc[trials["corrected"], ["file", "trial", "onset", "magnitude"]].itertuples():
        span = ranges[row.file][row.trial - 1]
        if span is not None and row.magnitude > _TIMES_RANGE * span:
            questions[row.file] = (
                f"The correction at {row.onset:g} s is {row.magnitude:g}, but the signal there spans only {span:.2g}. "
                "It was applied. Check its decimal mark, and its trial."
            )
    return questions


def remember_corrections(out: Path, corrections: list[Correction], settings: Settings) -> None:
    """Note the scoring for which each correction was made, and warn of those for which it is now another.

    A new correction was made in the last run's report.
    """
    history = read_json(out / REPORT_FILES / _HISTORY)
    scoring: dict[str, Any] = {
        "stops": {f"{start:g}": stop for start, stop in settings.windows},
        "rule": [settings.options.scoring, settings.response],
    }
    made_for, outdated = {}, []
    for correction in corrections:
        key, window = repr(correction[:4]), f"{correction.window_start:g}"
        last, now = ([each["stops"].get(window), *each["rule"]] for each in (history.get("scoring", scoring), scoring))
        made_for[key] = history.get("made_for", {}).get(key, now if last[0] is None else last)
        if made_for[key] != now and now[0] is not None and correction.magnitude >= 0:
            outdated.append(correction)
    if outdated:
        warn(
            f"The window or the scoring has changed since {counted(len(outdated), 'correction')}, such as that of "
            f"{outdated[0].file} at {outdated[0].onset:g} s. It was applied all the same. Check it in the report."
        )
    history = {"corrections": len(corrections), "scoring": scoring, "made_for": made_for}
    history["saved_at"] = _saved_at(settings)
    history["trials"] = [correction[:3] for correction in corrections]
    write_text(out / REPORT_FILES / _HISTORY, json.dumps(history))


def _rows_for(correction: Correction, rows: np.ndarray, onsets: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return those of a file's rows that a correction is for: one, unless the stimulus was listed twice."""
    if np.isfinite(correction.window_start):
        rows = rows[np.abs(starts[rows] - correction.window_start) <= _SAME_TIME]
    distance = np.nan_to_num(np.abs(onsets[rows] - correction.onset), nan=np.inf)
    rows = rows[distance <= min(distance.min(initial=np.inf), _SAME_TIME)]
    return rows if np.unique(starts[rows]).size == 1 else rows[:0]


def _correct(trials: pd.DataFrame, corrections: pd.DataFrame) -> None:
    """Put corrections, indexed by their trials, in place. No score that one contradicts stays beside it."""
    rows, magnitude = corrections.index, corrections["magnitude"]
    missing, responded = magnitude.isna(), magnitude > 0
    counts = trials.loc[rows, "n_scrs"].fillna(1).clip(lower=1).where(responded, 0)
    trials.loc[rows, trials.columns.intersection(_OVERRULED)] = np.nan
    trials.loc[rows, "magnitude"] = magnitude
    trials.loc[rows, "amplitude"] = magnitude.where(responded)
    trials.loc[rows, "n_scrs"] = counts.mask(missing)
    trials.loc[rows, "valid"] = ~missing
    trials.loc[rows, "reason"] = np.where(missing, REVIEWED, "")
    trials.loc[rows, "corrected"] = True
    trials.loc[rows, "correction_reason"] = corrections["reason"]


def _read(
    path: Path, needed: tuple[str, ...], recordings: dict[Path, str]
) -> tuple[Table, list[str], list[str], list[str]]:
    """Return a reviewer's table, its names, and each row's recording and reason."""
    table, names = read_table(path, needed[0])
    present = {plain_name(name) for name in names}
    if not {"file", *needed} <= present:
        raise ValueError(f"It needs the columns file, {' and '.join(needed)}.")
    written = table.body[_index(names, "file")].fillna("").astype(str).tolist()
    matched = {file: _recording_named(file, recordings) for file in set(written)}
    reasons = texts_in(table, _index(names, "reason")).tolist() if "reason" in present else [""] * len(written)
    return table, names, [matched[file] for file in written], reasons


def _index(names: Iterable[str], name: str) -> int:
    return [plain_name(each) for each in names].index(name)


def _numbers(table: Table, names: list[str], name: str) -> np.ndarray:
    """Return a column of numbers, with NaN for an empty cell, and for all if there is no such column."""
    if name not in map(plain_name, names):
        return np.full(len(table.body), np.nan)
    cells = pd.Series(texts_in(table, _index(names, name)), dtype=object)
    # Each number is small, so its mark is a decimal one, whichever the other cells use.
    values, bad = to_numbers(cells.str.replace(",", "."), ".")
    if bad.any():
        raise ValueError(f"Line {table.body.index[bad.argmax()]}: {cells[bad.argmax()][:40]!r} is not a number.")
    return values


def _recording_named(written: str, recordings: dict[Path, str]) -> str:
    """Return the name of the recording that a cell means, which may give more of its path, or less.

    A cell that names none keeps its text, so that the report saves it again.
    """
    names = set(recordings.values())
    # An apostrophe may belong to the name, or keep it text in a spreadsheet, which may also have dropped one.
    spellings = [written.removeprefix("'"), written, f"'{written}", written.strip()]
    for spelling in spellings:
        if spelling in names:
            return spelling
    for spelling in spellings:
        ending = "/" + spelling.replace("\\", "/").removeprefix("./").lstrip("/")
        fitting = [name for path, name in recordings.items() if path.as_posix().endswith(ending)]
        if len(fitting) > 1:
            raise ValueError(f"{spelling!r} may be {fitting[0]} or {fitting[1]}. Write it as in {SUMMARY}.")
        if fitting:
            return fitting[0]
    return spellings[0]
