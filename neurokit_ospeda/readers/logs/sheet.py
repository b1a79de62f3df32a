"""A table that a person or a spreadsheet has laid out: its names, and its cells as text."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..columns import find_column, plain_name
from ..frames import WORKBOOKS, sheets_as_text
from ..text.decoding import MISSING, as_texts, bare, read_text
from ..text.table import Table, parse_under, separator_of, split_cells
from ..text.timing import seconds_per
from .cells import Reading, named_unit, readings

FAILED_FORMULA = r"#[\w/¡]+[!?]?|Err:\d+"  # what a spreadsheet shows for one
_NOTES = 100  # lines that may stand above the names
_ONE_NAME = re.compile(r"[^(\[]*([(\[][^)\]]*[)\]])?")  # "onset (s)" hides what follows, so its cell must end there
_NO_NUMBER = ("n/a", "NA", "NaN", "nan", "None")  # what programs write for a missing number


class MissingColumnError(ValueError):
    """A table lacks a column that was asked for."""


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


def needed_column(names: list[str], wanted: str, flag: str) -> int:
    """Return the place of a column that a flag names."""
    try:
        return find_column(names, wanted, flag)
    except ValueError as error:
        raise MissingColumnError(str(error)) from None


def read_table(
    path: Path, known: str | None, decimal: str | None = None, encoding: str | None = None, advice: str = ""
) -> tuple[Table, list[str]]:
    """Return a table as text, and its names: those in the first line that has the `known` one.

    If none is known, they are in the first line that is as wide as the table.
    """
    tabs = dict(sheets_as_text(path)) if path.suffix.lower() in WORKBOOKS else {"": read_text(path, encoding)}
    found = {name: table for name, text in tabs.items() if (table := _table_in(text, known, decimal))}
    if found:
        first, *others = found
        if others and known is not None:
            warn(
                f"Only the tab {first!r} of {path.name} was read, and not {others[0]!r}. Put all rows into one tab, "
                "with a column that names the person.",
                "tabs not read",
            )
        return found[first]
    if known is None:
        raise ValueError("It holds no table.")
    line = next((line for text in tabs.values() for line in text.split("\n") if line.strip()), "")
    listing = ", ".join(filter(None, split_cells(line, separator_of(line))))[:200]
    raise MissingColumnError(f"No column is called {known!r}; its first line has: {listing}. {advice}".strip())


def _table_in(text: str, known: str | None, decimal: str | None) -> tuple[Table, list[str]] | None:
    if not re.search(r"[\t;,|]", text):
        text = re.sub(r"(?<=\S) +(?=[^\s(\[])", "\t", text)
    at, lines = 0, text.split("\n", _NOTES)[:_NOTES]
    separator, is_header = _layout(lines, known)
    for line in lines:
        if is_header(names := split_cells(line, separator)):
            if not text[at + len(line) :].strip(' \t\n;,"'):
                return Table([], pd.DataFrame(columns=range(len(names))), ".", 0), names
            return parse_under(text, at, decimal, as_text=True, separator=separator)
        at += len(line) + 1
    return None


def _layout(lines: list[str], known: str | None) -> tuple[str, Callable[[list[str]], bool]]:
    """Return a table's separator, and a test for its line of names: it has the `known` one, or fills the width."""
    if known is not None:

        def has_known(names: list[str]) -> bool:
            whole = (name for name in names if _ONE_NAME.fullmatch(name))
            return known in names or plain_name(known) in map(plain_name, whole)

        return separator_of(*lines, fits=has_known), has_known
    rows = [line for line in lines if line.strip() and not re.match(r'"?sep=', line)]
    separator = separator_of(*rows)
    sizes = [(len(cells), sum(map(bool, cells))) for cells in (split_cells(row, separator) for row in rows)]
    width, filled = np.median(sizes or [(1, 1)], axis=0)
    least_named = max(filled - 1, min(width, 2))  # a column of the rows' numbers may have no name
    return separator, lambda names: len(names) >= width and sum(map(bool, names)) >= least_named and names[0] != "sep="


def texts_in(table: Table, index: int) -> np.ndarray:
    """Return a column's cells, without the marks by which a spreadsheet keeps them as text."""
    return as_texts(table.body[index]).map(bare).to_numpy()


def filled_down(cells: pd.Series) -> pd.Series:
    """Let each empty cell repeat the one above, as where a sheet's cells were merged."""
    return cells.mask(cells == "").ffill().fillna("")


def times_in(
    table: Table, names: list[str], index: int, unit: str | None = None, decimal: str | None = None
) -> tuple[list[Reading], pd.Series]:
    """Return the ways to read a column of times, and its cells that are no times.

    Its unit may be given, or stand in its name or in a row of units.
    """
    cells = pd.Series(texts_in(table, index), index=table.body.index, dtype=object)
    first_cell = cells.iloc[0].strip("()[]") if len(cells) else ""
    if first_cell.isalpha() and seconds_per(first_cell):
        unit, cells.iloc[0] = unit or named_unit(names[index]) or first_cell, ""
    cells[cells.str.lower().isin(MISSING) | cells.str.fullmatch(FAILED_FORMULA)] = ""
    found = readings(cells, names[index], unit, (decimal, table.decimal))
    return found, cells[(cells != "") & np.isnan(found[0].seconds)]


def not_a_time(cells: pd.Series) -> str:
    """Name the first of some cells that are no times."""
    return f"Line {cells.index[0]}: {cells.iloc[0][:40]!r} is not a time."


def seconds_in(table: Table, names: list[str], index: int) -> Floats:
    """Return a column of times in s, read literally. A cell that is none raises an error."""
    found, others = times_in(table, names, index)
    if len(others):
        raise ValueError(not_a_time(others))
    return found[0].seconds
