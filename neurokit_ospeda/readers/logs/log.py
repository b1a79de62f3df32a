"""A log of stimuli, or a sheet of blocks: which rows count, and when each begins and ends."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.messages import counted, warn
from ...core.options import check_number
from ..columns import plain_name, words
from ..events import event_table
from ..recording import Hints
from ..text.table import Table
from ..text.timing import DAY, seconds_per
from .cells import LOCAL, OF_DAY, Reading, named_unit, readings
from .placing import SLACK, Clock, Times, as_written, place
from .sheet import FAILED_FORMULA, cells_of, filled_down, needed_column, not_a_time, read_table, texts_in, times_in

_MOST_LOST = 0.25  # share of a log's trials whose onset may be empty; more such rows are of another kind
_FEW_BLOCKS = 8  # rows; a sheet of blocks may lack so many onsets in any case, since it was filled in by hand
_CONDITIONS = ("condition", "trial_type")  # the second is BIDS's
_ENDS = {"end", "stop", "offset", "stopped", "ended", "finish", "ende"}
_DURATIONS = ("duration", "dur", "dauer")
_DATES = ("date", "datum")
_OF_TIMES = {"time", "block", "phase", "trial", "in", "hh", "mm", "ss", "m"}  # other words in the name of an end
_OF_DESIGN = {"file", "onset", "duration", "source", "reason"}  # the columns by which our own design.csv is known
_LAYOUT = (
    "Name it with --event-onset. A log needs a row for each trial or block, not for each person: "
    "subject, condition, onset, and perhaps end."
)


@dataclass(frozen=True)
class LogFormat:
    """Where each recording's log lies, and how to read it."""

    pattern: str
    onset: str = "onset"
    condition: str | None = None
    unit: str | None = None  # of the onsets; by default the one in their column's name, or s
    zero: str | None = None  # a column whose first time is that of the recording's start
    offset: float = 0.0  # s

    def __post_init__(self) -> None:
        if unknown := set(re.findall(r"\{[^}]*\}", self.pattern)) - {"{stem}", "{folder}"}:
            raise ValueError(f"--events knows {{stem}} and {{folder}}, but not {unknown.pop()}.")
        if self.unit is not None and not seconds_per(self.unit):
            raise ValueError(f"--event-unit must be s, ms or min, got {self.unit!r}.")
        object.__setattr__(self, "offset", check_number("--event-offset (s)", self.offset, -np.inf))


@dataclass(frozen=True)
class Log:
    """A log's cells, before its times are read."""

    name: str
    table: Table
    names: list[str]
    format: LogFormat
    decimal: str | None

    @property
    def is_design(self) -> bool:
        """Whether it is a ``design.csv`` of ours, perhaps edited."""
        return _OF_DESIGN.issubset(self.names)

    def column(self, index: int) -> pd.Series:
        """Return a column's text, by the numbers of its lines."""
        return pd.Series(texts_in(self.table, index), self.table.body.index, dtype=object)

    def only(self, lines: Sequence[int]) -> "Log":
        """Return the log with only some of its lines."""
        return replace(self, table=replace(self.table, body=self.table.body.loc[list(lines)]))


def open_log(path: Path, format: LogFormat, hints: Hints) -> Log:
    """Read a log's cells."""
    table, names = read_table(path, format.onset, hints.decimal, hints.encoding, _LAYOUT)
    return Log(path.name, table, names, format, hints.decimal)


def rows_of(log: Log, clock: Clock | None = None, are_blocks: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows that are trials or blocks, in their order of time and by their lines; and their other cells.

    The columns are ``onset`` (s; NaN if it was lost), ``condition``, and ``duration`` (s; NaN if it is not told). With
    a recording's `clock` the onsets count from its start, and are infinite where a pause of it hides them.
    """
    used = [needed_column(log.names, log.format.onset, "--event-onset")]
    times = _times(log, used[0], are_blocks)
    labels = np.full(len(log.table.body), "event")
    if wanted := log.format.condition or next((name for name in log.names if name.lower() in _CONDITIONS), None):
        used.append(needed_column(log.names, wanted, "--event-condition"))
        labels = texts_in(log.table, used[-1])
    timed = np.isfinite(times.onsets[0].seconds)
    placed = place(times, clock, are_blocks) if clock and timed.any() else as_written(times)
    onsets = placed.onsets
    kept = timed | _lost_onsets(log, timed, labels if wanted else None, used[0], are_blocks) | log.is_design
    rows = np.flatnonzero(kept)
    rows = rows[pd.Series(onsets).ffill().fillna(-np.inf).to_numpy()[rows].argsort(kind="stable")]
    if repeats := int(np.count_nonzero(np.diff(onsets[rows]) == 0)):
        warn(f"{repeats} of the {rows.size} rows of {log.name} repeat another's onset. It may be that of a block.")
    if clock and placed.by_start:
        onsets = np.where(onsets >= clock.first_pause, np.inf, onsets)
    # A column under its own name stays too, since the design may be analysed by it.
    others = [i for i, name in enumerate(log.names) if name and (i not in used or name not in ("onset", "condition"))]
    own = event_table(onsets, labels, placed.durations).set_axis(log.table.body.index)
    return own.iloc[rows], cells_of(log.table, log.names, others).set_axis(own.index).iloc[rows]


def _times(log: Log, onset: int, are_blocks: bool) -> Times:
    """Read each column of times. Only for blocks is a fault in their lengths worth a note."""
    unit, onset_name = log.format.unit, log.names[onset]
    onsets, zeros = _readings(log, onset, unit), []
    if log.format.zero is not None:
        zeros = _readings(log, needed_column(log.names, log.format.zero, "--event-zero"), unit)
        if np.isnan(zeros[0].seconds).all():
            raise ValueError(f"The column {log.format.zero!r} holds no time.")

    def lengths(index: int | None) -> list[Reading]:
        if index is None:
            return []
        name = log.names[index]
        if not log.column(index).str.contains(":").any():  # by default, numbers count as the onsets do
            return _readings(log, index, named_unit(name) or unit or named_unit(onset_name), are_blocks)
        return _readings(log, index, unit if index == end else None, are_blocks)

    duration = next((index for index, name in enumerate(log.names) if "".join(words(name)[:1]) in _DURATIONS), None)
    end = None if log.is_design else _end_column(log.names, onset_name)
    if are_blocks and end is None and duration is None:
        _warn_of_likely_end(log, onset, onsets[0])
    ends, durations = lengths(end), lengths(duration)
    if are_blocks and ends and durations and not _agree(onsets, ends, durations):
        warn(f"In {log.name}, the ends and the durations disagree. The durations were used.", "implausible times")
    _warn_of_zero(log, onsets[0].seconds)
    return Times(onsets, ends, durations, zeros, _days(log, onsets), log.format.offset)


def _agree(onsets: list[Reading], ends: list[Reading], durations: list[Reading]) -> bool:
    """Tell whether the three columns can be read so that each block ends after its duration."""
    errors = (end.seconds - onset.seconds - lasts.seconds for onset, end, lasts in product(onsets, ends, durations))
    return any(not np.any(np.abs((error + DAY / 2) % DAY - DAY / 2) > SLACK) for error in errors)


def _days(log: Log, onsets: list[Reading]) -> list[Reading]:
    """Return the readings of a column of dates beside times of day; nothing without one."""
    index = next((index for index, name in enumerate(log.names) if plain_name(name) in _DATES), None)
    if index is None or all(each.clock != OF_DAY for each in onsets):
        return []
    cells = log.column(index).str.replace(r"[ T].*", "", regex=True)
    midnights = filled_down(cells) + " 00:00"
    with suppress(ValueError):
        return [each for each in readings(midnights, "", None, (None, ".")) if each.clock == LOCAL]
    return []


def _warn_of_likely_end(log: Log, onset: int, onsets: Reading) -> None:
    """Name a column whose times all lie between one onset and the next, or which is called a length."""
    for index, name in enumerate(log.names):
        with suppress(ValueError):
            times = times_in(log.table, log.names, index, log.format.unit, log.decimal)[0][0].seconds
            lies_between = np.all(onsets.seconds < times) and np.all(times[:-1] <= onsets.seconds[1:])
            if index != onset and times.size > 1 and (lies_between or plain_name(name) == "length"):
                warn(f"Each block lasted until the next. If {name!r} tells otherwise, call it 'end' or 'duration'.")


def _warn_of_zero(log: Log, onsets: Floats) -> None:
    """Question an onset of 0 amid rising ones, which is what a formula makes of an empty cell."""
    later = np.flatnonzero(onsets[1:] == 0) + 1
    if later.size and onsets[0] > 0 and np.all(np.diff(onsets[onsets > 0]) > 0):
        warn(
            f"Line {log.table.body.index[later[0]]} of {log.name} has the onset 0. If it is not known, leave it empty."
        )


def _end_column(names: list[str], onset: str) -> int | None:
    """Return the column of the rows' ends: ``end``, ``stop_time``, or ``image.stopped`` beside ``image.started``."""
    shared = {}
    for index, name in enumerate(names):
        rest = {word for word in words(name) if word not in {*words(onset), *_OF_TIMES} and not seconds_per(word)}
        if len(rest) == 1 and rest <= _ENDS:
            shared[index] = len(set(words(name)).intersection(words(onset)))
    return max(shared, key=shared.__getitem__, default=None)


def _readings(log: Log, index: int, unit: str | None, matters: bool = True) -> list[Reading]:
    """Return the ways to read a column. A few cells that are no times count as empty; more are an error."""
    found, others = times_in(log.table, log.names, index, unit, log.decimal)
    if len(others) and matters:
        if len(others) > np.isfinite(found[0].seconds).sum():
            raise ValueError(f"{not_a_time(others)} Write {log.names[index]!r} in seconds, or as in 10:01:30.")
        cells = f"{counted(len(others), 'cell')} of {log.names[index]!r}"
        warn(f"In {log.name}, {cells} counted as empty. {not_a_time(others)}")
    return found


def _lost_onsets(log: Log, timed: Bools, labels: np.ndarray | None, onset: int, are_blocks: bool) -> Bools:
    """Mark the rows without an onset that count all the same, unlike those of instructions or ratings."""
    if labels is None:
        alike = np.maximum.accumulate(timed) & np.maximum.accumulate(timed[::-1])[::-1]  # between others
    else:
        alike = (labels != "") & (are_blocks | np.isin(labels, labels[timed]))
    lost = alike & ~timed
    are_few = lost.sum() <= max(_MOST_LOST * timed.sum(), _FEW_BLOCKS if are_blocks else 1)
    if are_blocks and not are_few:
        warn(f"{lost.sum()} rows of {log.name} have no onset, and were not taken for blocks.", "rows skipped")
    return (lost & are_few) | log.column(onset).str.fullmatch(FAILED_FORMULA).to_numpy(dtype=bool)
