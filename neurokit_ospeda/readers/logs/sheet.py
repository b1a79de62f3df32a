"""Read a table that was laid out by hand or by a spreadsheet: find its header, and return its cells as text."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.messages import warn
from ..columns import find_column, plain_name
from ..text.decoding import MISSING, as_texts, bare, read_text
from ..text.table import Table, join_broken_cells, parse_under, separator_of, split_cells
from ..text.timing import seconds_per
from ..workbooks import WORKBOOKS, sheets_as_text
from .cells import Reading, parse_times, unit_in_name

# What a spreadsheet shows for a formula that has failed, such as "#VALUE!", "#N/A" or "Err:502".
FAILED_FORMULA = r"#[\w/¡]+[!?]?|Err:\d+"
# The header is searched for in this many lines, since titles and notes may precede it. The number was chosen.
_MAX_HEADER_LINE = 100
# A single column name, with nothing after its unit in brackets. Names are compared without their units, so a whole line
# such as "onset (s);end (s)", split at the wrong separator, would otherwise pass for "onset".
_SINGLE_NAME = re.compile(r"[^(\[]*([(\[][^)\]]*[)\]])?")
# What programs write for a missing number.
_MISSING_NUMBERS = ("n/a", "NA", "NaN", "nan", "None")


class MissingColumnError(ValueError):
    """A table lacks a column that was asked for."""


class Sheet(NamedTuple):
    """A table of text, with the names in its header."""

    table: Table  # its body is indexed by line number
    names: list[str]


class TimeColumn(NamedTuple):
    """A parsed column of times."""

    readings: list[Reading]  # the most literal one first
    invalid_cells: pd.Series  # the cells that are neither empty nor a time, indexed by line number

    @property
    def literal_seconds(self) -> Floats:
        """The times by the most literal reading, in s."""
        return self.readings[0].seconds

    def of_rows(self, rows: Ints, lines: pd.Index) -> "TimeColumn":
        """Return the part of the column that belongs to one recording, given its positions and its line numbers."""
        invalid_cells = self.invalid_cells[self.invalid_cells.index.isin(lines)]
        return TimeColumn([reading.of_rows(rows) for reading in self.readings], invalid_cells)

    def describe_invalid(self) -> str:
        """Return a sentence that names the first invalid cell."""
        return f"Line {self.invalid_cells.index[0]}: {self.invalid_cells.iloc[0][:40]!r} is not a time."


class _Layout(NamedTuple):
    """How to split a table's lines, and how to recognise its header."""

    separator: str
    is_header: Callable[[list[str]], bool]  # takes the cells of a line


def read_table(
    path: Path, known: str | None, decimal: str | None = None, encoding: str | None = None, advice: str = ""
) -> Sheet:
    """Read a text file or a workbook as a table of text, skipping any notes above its header.

    Parameters
    ----------
    path : Path
        The file. Of a workbook, the first tab that has a header is read.
    known : str or None
        The name of a column that the table must have. The header is the first line that contains it. If None, the
        header is the first line that is as wide as the table.
    decimal, encoding : str, optional
        The decimal mark and the text encoding. By default they are detected.
    advice : str
        Appended to the error message if the `known` column is missing.

    Returns
    -------
    Sheet
        The table and the names of its columns.

    Raises
    ------
    MissingColumnError
        If no line contains the `known` name.
    ValueError
        If no name is known and the file holds no table.
    """
    is_workbook = path.suffix.lower() in WORKBOOKS
    tabs = dict(sheets_as_text(path)) if is_workbook else {"": read_text(path, encoding)}
    sheets = {}
    for tab, text in tabs.items():
        sheet = _parse_sheet(text, known, decimal)
        if sheet is not None:
            sheets[tab] = sheet

    if sheets:
        first_tab, *other_tabs = sheets
        if other_tabs and known is not None:
            warn(
                f"Only the tab {first_tab!r} of {path.name} was read, and not {other_tabs[0]!r}. Put all rows into one "
                "tab, with a column that names the participant.",
                "tabs not read",
            )
        return sheets[first_tab]

    if known is None:
        raise ValueError("It holds no table.")
    if any(text.startswith("*** Header Start ***") for text in tabs.values()):
        advice = "This is E-Prime's raw log. Export its .edat file from E-DataAid as text, with a row for each trial."
    lines = (line for text in tabs.values() for line in text.split("\n"))
    first_line = next((line for line in lines if line.strip()), "")
    cells = split_cells(first_line, separator_of(first_line))
    listing = ", ".join(cell for cell in cells if cell)[:200]
    raise MissingColumnError(f"No column is called {known!r}; its first line has: {listing}. {advice}".strip())


def _parse_sheet(text: str, known: str | None, decimal: str | None) -> Sheet | None:
    """Return the table in a text, or None if it has no header."""
    text = join_broken_cells(text)
    first_lines = text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE]
    is_single_column = known is not None and any(_is_name_alone(line, known) for line in first_lines)
    if not is_single_column and not re.search(r"[\t;,|]", text):
        # The columns are separated by spaces. A space before a bracket is part of a name, as in "onset (s)".
        text = re.sub(r"(?<=\S) +(?=[^\s(\[])", "\t", text)
    lines = text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE]
    layout = _layout_by_width(lines) if known is None else _layout_by_name(lines, known)

    line_start = 0  # in characters
    for line in lines:
        names = split_cells(line, layout.separator)
        if layout.is_header(names):
            below_header = text[line_start + len(line) :]
            if not below_header.strip(' \t\n;,"'):
                no_rows = pd.DataFrame(columns=range(len(names)))
                return Sheet(Table([], no_rows, ".", 0), names)
            text = text[: line_start + len(line)] + _with_doubled_quotes(below_header, layout.separator, len(names))
            return Sheet(*parse_under(text, line_start, decimal, as_text=True, separator=layout.separator))
        line_start += len(line) + 1
    return None


def _is_name_alone(line: str, known: str) -> bool:
    """Return whether a line holds only the `known` name, perhaps with its unit."""
    return bool(_SINGLE_NAME.fullmatch(line.strip())) and plain_name(line) == plain_name(known)


def _with_doubled_quotes(body: str, separator: str, width: int) -> str:
    """Repair the rows in which a quoted cell holds quotes that were not doubled, as PsychoPy writes them.

    Such a row splits into more cells than the header's `width`. It is changed only if the repair gives it that width.
    """
    mark = re.escape(separator)
    # The cell ends at a quote before a separator, unless a space follows, as it would within a sentence.
    quoted_cell = re.compile(rf'(?<![^{mark}])"(.*?)"(?={mark}(?! )|$)')

    def repaired(match: re.Match[str]) -> str:
        line = match[0]
        if len(split_cells(line, separator)) <= width:
            return line
        doubled = quoted_cell.sub(lambda cell: '"{}"'.format(cell[1].replace('"', '""')), line)
        return doubled if len(split_cells(doubled, separator)) == width else line

    return re.sub(r'(?m)^[^"\n]*".*$', repaired, body)


def _layout_by_name(lines: list[str], known: str) -> _Layout:
    """Return the layout of a table whose header contains the `known` name."""

    def is_header(names: list[str]) -> bool:
        plain_names = (plain_name(name) for name in names if _SINGLE_NAME.fullmatch(name))
        return known in names or plain_name(known) in plain_names

    return _Layout(separator_of(*lines, fits=is_header), is_header)


def _layout_by_width(lines: list[str]) -> _Layout:
    """Return the layout of a table whose header is the first line with as many cells as a typical row."""
    # Excel may state the separator in a first line such as "sep=;".
    lines = [line for line in lines if line.strip() and not re.match(r'"?sep=', line)]
    separator = separator_of(*lines)
    rows = [split_cells(line, separator) for line in lines] or [["any"]]
    typical_width = float(np.median([len(row) for row in rows]))
    typical_filled = float(np.median([_count_filled(row) for row in rows]))
    # A column of row numbers may lack a name. A line with a single filled cell is a title, unless there is one column.
    min_names = max(typical_filled - 1, min(typical_width, 2))

    def is_header(names: list[str]) -> bool:
        return len(names) >= typical_width and _count_filled(names) >= min_names and names[0] != "sep="

    return _Layout(separator, is_header)


def _count_filled(cells: list[str]) -> int:
    """Return the number of cells that are not empty."""
    return len(cells) - cells.count("")


def require_column(names: list[str], wanted: str, option_name: str) -> int:
    """Return the index of the `wanted` column, or raise a `MissingColumnError` that mentions the option to correct."""
    try:
        return find_column(names, wanted, option_name)
    except ValueError as error:
        raise MissingColumnError(str(error)) from None


def texts_in(table: Table, index: int) -> np.ndarray:
    """Return a column's cells as strings, without the marks by which a spreadsheet protects text from conversion."""
    return as_texts(table.body[index]).map(bare).to_numpy()


def text_columns(table: Table, names: list[str], indices: list[int]) -> pd.DataFrame:
    """Return some columns as text, under their names and with the rows numbered from 0.

    Columns that hold only numbers are normalised: they get decimal points, and missing numbers become empty cells.
    """
    number_or_empty = rf"(-?\d+([{table.decimal}]\d+)?([eE][-+]?\d+)?)?"
    columns = []
    for index in indices:
        cells = pd.Series(texts_in(table, index), dtype=object)
        numbers = cells.mask(cells.isin(_MISSING_NUMBERS), "")
        if (numbers != "").any() and numbers.str.fullmatch(number_or_empty).all():
            cells = numbers.str.replace(",", ".")
        columns.append(cells.rename(names[index]))
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(len(table.body)))
    return pd.concat(columns, axis=1)


def fill_down(cells: pd.Series) -> pd.Series:
    """Return the cells with each empty one filled from above. Merged cells are saved with their value at the top."""
    return cells.mask(cells == "").ffill().fillna("")


def parse_time_column(
    table: Table, names: list[str], index: int, unit: str | None = None, decimal: str | None = None
) -> TimeColumn:
    """Parse a column of times.

    Parameters
    ----------
    table : Table
        The table of text.
    names : list of str
        The names of its columns.
    index : int
        The column to parse, counted from 0.
    unit : str, optional
        The unit of the times. By default it is taken from the column's name, or else from a row of units below the
        header, or else it is seconds.
    decimal : str, optional
        The decimal mark. By default it is detected.

    Returns
    -------
    TimeColumn
        The plausible readings, and the cells that are not times. Failed formulas and cells such as ``n/a`` count as
        empty.
    """
    name = names[index]
    cells = pd.Series(texts_in(table, index), index=table.body.index, dtype=object)

    first_cell = cells.iloc[0].strip("()[]") if len(cells) else ""
    has_row_of_units = first_cell.isalpha() and seconds_per(first_cell)
    if has_row_of_units:
        unit = unit or unit_in_name(name) or first_cell
        cells.iloc[0] = ""

    is_missing = cells.str.lower().isin(MISSING) | cells.str.fullmatch(FAILED_FORMULA)
    cells[is_missing] = ""
    readings = parse_times(cells, name, unit, decimal, table.decimal)
    is_invalid = (cells != "") & np.isnan(readings[0].seconds)
    return TimeColumn(readings, cells[is_invalid])


def seconds_in(table: Table, names: list[str], index: int) -> Floats:
    """Return a column of times in s, by its most literal reading. Raise a ValueError if a cell is not a time."""
    column = parse_time_column(table, names, index)
    if not column.invalid_cells.empty:
        raise ValueError(column.describe_invalid())
    return column.of_rows(np.arange(len(table.body)), table.body.index).literal_seconds
