"""Tables that people and their software keep beside a recording, such as its log of stimuli."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.messages import warn
from ..core.options import check_number
from .columns import find_column, plain_name
from .events import event_table
from .frames import WORKBOOKS, sheets_as_text
from .text.decoding import MISSING, NUMBER, as_texts, bare, decimal_mark, read_text, to_numbers
from .text.table import SEPARATORS, Table, parse_under, separator_of, split_cells
from .text.timing import clock_seconds, seconds_per

_SOONEST_END = 1.0  # s; no experiment's times all lie below this
_NOTES = 100  # lines that may stand above the names
_TOTALS = {"total", "sum", "mean", "average"}  # how a spreadsheet's last row begins
_MOST_LOST = 0.25  # share of a log's trials whose onset may be empty; more such rows are of another kind
_ERROR = r"#[\w/¡]+[!?]?|Err:\d+"  # what a spreadsheet shows for a failed formula
_NO_NUMBER = ("n/a", "NA", "NaN", "nan", "None")  # what programs write for a missing number
_CONDITIONS = ("condition", "trial_type")  # the second is BIDS's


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
            raise ValueError(f"--event-unit must be s or ms, got {self.unit!r}.")
        object.__setattr__(self, "offset", check_number("--event-offset (s)", self.offset, -np.inf))


class MissingColumnError(ValueError):
    """A table lacks a column that was asked for."""


def read_log(path: Path, log: LogFormat, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    """Return the rows that are trials, in their order of time.

    The columns are ``onset`` (s from the recording's start; NaN if it was lost) and ``condition``, and then the log's
    others, as text.
    """
    table, names = read_table(path, log.onset, decimal, encoding, "--event-onset")
    used = [_find(names, log.onset, "--event-onset")]
    onsets = seconds_in(table, names, used[0], log.unit, decimal)
    if log.zero is not None:
        zeros = seconds_in(table, names, _find(names, log.zero, "--event-zero"), log.unit, decimal)
        if np.isnan(zeros).all():
            raise ValueError(f"The column {log.zero!r} holds no time.")
        onsets = onsets - zeros[np.isfinite(zeros)][0]
    labels = np.full(onsets.size, "event")
    if wanted := log.condition or next((name for name in names if name.lower() in _CONDITIONS), None):
        used.append(_find(names, wanted, "--event-condition"))
        labels = texts_in(table, used[-1])
    rows = np.flatnonzero(np.isfinite(onsets) | _lost_onsets(onsets, labels, texts_in(table, used[0]), bool(wanted)))
    rows = rows[pd.Series(onsets).ffill().fillna(-np.inf).to_numpy()[rows].argsort(kind="stable")]
    if repeats := int(np.count_nonzero(np.diff(onsets[rows]) == 0)):
        warn(f"{repeats} of the {rows.size} rows of {path.name} repeat another's onset. It may be that of a block.")
    # A column under its own name stays too, since the design may be analysed by it.
    others = [i for i, name in enumerate(names) if name and (i not in used or name not in ("onset", "condition"))]
    carried = cells_of(table, names, others).iloc[rows].reset_index(drop=True)
    return pd.concat([event_table(onsets[rows] + log.offset, labels[rows]), carried], axis=1)


def _lost_onsets(onsets: Floats, labels: np.ndarray, cells: np.ndarray, is_labelled: bool) -> Bools:
    """Mark the rows without an onset that are trials all the same, unlike those of instructions or ratings."""
    timed = np.isfinite(onsets)
    between_others = np.maximum.accumulate(timed) & np.maximum.accumulate(timed[::-1])[::-1]
    like_trials = ~timed & (np.isin(labels, labels[timed]) & (labels != "") if is_labelled else between_others)
    are_few = like_trials.sum() <= max(_MOST_LOST * timed.sum(), 1)
    return (like_trials & are_few) | pd.Series(cells, dtype=object).str.fullmatch(_ERROR).to_numpy(dtype=bool)


def cells_of(table: Table, names: list[str], indices: list[int]) -> pd.DataFrame:
    """Return columns as text. A column of numbers gets decimal points, and an empty cell for a missing one."""
    columns = []
    for index in indices:
        cells = pd.Series(texts_in(table, index), dtype=object)
        numbers = cells.mask(cells.isin(_NO_NUMBER), "")
        if (numbers != "").any() and numbers.str.fullmatch(rf"(-?\d+([{table.decimal}]\d+)?([eE][-+]?\d+)?)?").all():
            cells = numbers.str.replace(",", ".")
        columns.append(cells.rename(names[index]))
    return pd.concat(columns, axis=1) if columns else pd.DataFrame(index=pd.RangeIndex(len(table.body)))


def _find(names: list[str], wanted: str, flag: str) -> int:
    try:
        return find_column(names, wanted, flag)
    except ValueError as error:
        raise MissingColumnError(str(error)) from None


def read_table(
    path: Path, known: str | None, decimal: str | None = None, encoding: str | None = None, flag: str = ""
) -> tuple[Table, list[str]]:
    """Return a table as text, and its names: those in the first line that has the `known` one.

    If none is known, they are in the first line that is as wide as the table.
    """
    is_workbook = path.suffix.lower() in WORKBOOKS
    texts = [text for _, text in sheets_as_text(path)] if is_workbook else [read_text(path, encoding)]
    for text in texts:
        if not re.search(r"[\t;,|]", text):
            text = re.sub(r"(?<=\S) +(?=[^\s(\[])", "\t", text)
        at, lines = 0, text.split("\n", _NOTES)[:_NOTES]
        separators = (_separator_for(known, line) for line in lines) if known else _separators_if_wide(lines)
        for line, separator in zip(lines, separators, strict=True):
            if separator:
                names = split_cells(line, separator)
                if not text[at + len(line) :].strip(' \t\n;,"'):
                    return Table([], pd.DataFrame(columns=range(len(names))), ".", 0), names
                table, names = parse_under(text, at, decimal, as_text=True, separator=separator)
                return _without_footer(table), names
            at += len(line) + 1
    if known is None:
        raise ValueError("It holds no table.")
    first = next((line for text in texts for line in text.split("\n") if line.strip()), "")
    listing = ", ".join(filter(None, split_cells(first, separator_of(first))))[:200]
    advice = f" Name it with {flag}." if flag else ""
    raise MissingColumnError(f"No column is called {known!r}; its first line has: {listing}.{advice}")


def _separator_for(known: str, line: str) -> str | None:
    """Return the separator under which a line has the `known` name; of several, the one that gives the most cells."""
    splits = {mark: split_cells(line, mark) for mark in SEPARATORS[:-1]}
    # A name such as "onset (s)" hides whatever follows its bracket, so its cell must end there.
    whole = re.compile(r"[^(\[]*([(\[][^)\]]*[)\]])?")

    def is_known(name: str) -> bool:
        return name == known or (plain_name(name) == plain_name(known) and bool(whole.fullmatch(name)))

    fitting = [mark for mark, names in splits.items() if any(map(is_known, names))]
    return max(fitting, key=lambda mark: len(splits[mark]), default=None)


def _separators_if_wide(lines: list[str]) -> Iterator[str | None]:
    """Yield the table's separator for each line that fills its width, and None for the others, such as a title."""
    rows = [line for line in lines if line.strip() and not re.match(r'"?sep=', line)]
    separator = max(SEPARATORS[:-1], key=lambda mark: sum(mark in row for row in rows))
    sizes = {row: (len(cells := split_cells(row, separator)), sum(map(bool, cells))) for row in rows}
    width, filled = np.median([sizes[row] for row in rows] or [(1, 1)], axis=0)
    least_named = max(filled - 1, min(width, 2))  # a column of the rows' numbers may have no name
    for cell_count, named in (sizes.get(line, (0, 0)) for line in lines):
        yield separator if cell_count >= width and named >= least_named else None


def _without_footer(table: Table) -> Table:
    """Drop a spreadsheet's totals, and lone remarks, from a table's end."""
    end = len(table.body)
    numbered = str(table.body.iloc[0, 0])[:1].isdecimal()  # else "average" may be a condition
    while end > 1:
        cells = [cell for cell in table.body.iloc[end - 1] if isinstance(cell, str) and cell.strip()]
        is_total = bool(cells) and cells[0].lower().strip(": ") in _TOTALS and numbered
        lone_cell = cells[0].strip() if len(cells) == 1 else ""
        is_remark = " " in lone_cell and lone_cell[0].isalpha()
        if not (is_total or is_remark):
            break
        end -= 1
    return replace(table, body=table.body.iloc[:end])


def texts_in(table: Table, index: int) -> np.ndarray:
    """Return a column's cells, without the marks by which a spreadsheet keeps them as text."""
    return as_texts(table.body[index]).map(bare).to_numpy()


def _named_tick(name: str) -> float | None:
    """Return the seconds in the unit that ends a column's name. Without brackets, "US" or "H" names a condition."""
    ending = re.search(r"([(\[_ ])(\w+)\W*$", name)
    if not ending:
        return None
    before, word = ending.groups()
    if before in "_ " and word.lower() in ("us", "ns", "h") and not word.islower():
        return None
    return seconds_per(ending[2])


def seconds_in(table: Table, names: list[str], index: int, unit: str | None, decimal: str | None = None) -> Floats:
    """Return a column of times. Its unit may be given, or stand in its name or in a row of units."""
    cells = pd.Series(texts_in(table, index), index=table.body.index, dtype=object)
    tick = seconds_per(unit) if unit else _named_tick(names[index])
    first_cell = cells.iloc[0] if len(cells) else ""
    if first_cell.strip("()[]").isalpha() and (listed := seconds_per(first_cell)):
        tick, cells.iloc[0] = tick or listed, ""
    cells[cells.str.lower().isin(MISSING) | cells.str.fullmatch(_ERROR)] = ""
    if (cells != "").any() and cells[cells != ""].str.fullmatch(r"\d+:\d\d[\d:.,]*").all():
        return clock_seconds(cells)
    # Milliseconds may have their thousands grouped, which only the other columns show. Seconds go by their own mark.
    own_mark = decimal_mark(filter(NUMBER.fullmatch, cells))
    values, bad = to_numbers(cells, decimal or (own_mark if (tick or 1) >= 1 else table.decimal))
    if bad.any():
        raise ValueError(f"Line {cells.index[bad.argmax()]}: {cells.iloc[bad.argmax()][:40]!r} is not a time.")
    if not unit and tick and tick < 1e-3 and np.nanmax(values * tick, initial=0) < _SOONEST_END:
        tick = 1  # "onset_us" is that of the unconditioned stimulus
    return np.where(np.isfinite(values), values * (tick or 1), np.nan)
