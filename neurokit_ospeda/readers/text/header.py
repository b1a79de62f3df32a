"""What the lines above a table say: the columns' names and units, and the rate."""

import re
from typing import NamedTuple

import numpy as np

from ...core.messages import option, warn
from ...core.prepare.units import known_unit
from ..columns import is_eda, unit_in
from .decoding import MISSING, to_numbers
from .table import Table
from .timing import seconds_per

_VALUE = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|srate|sfreq|rate)\b|sampled at|abtastrate)"
    rf"[\s:=\"(\[_]*(?:in )?(k?hz)?[\s:=\")\]]*{_VALUE}\s*(k?hz|ms)?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(rf"{_VALUE} (m?sec)/sample|interval\s*[=:]\s*{_VALUE}\s*(m?s)\b", re.IGNORECASE)
# The row of names is sought among this many lines just above the table.
_HEADER_LINES = 8


class Header(NamedTuple):
    """What the header says of each column."""

    names: list[str]
    units: list[str | None]


def read_header(table: Table) -> Header:
    """Find each column's name and unit in the lines above a table.

    The row of names is the last one that names an EDA channel, or else the last that is no row of units. A table
    without such a row gets the names ``column 1``, ``column 2`` and so on.
    """
    filled_columns = np.flatnonzero(table.body.notna().any().to_numpy())
    width = int(filled_columns[-1]) + 1
    notes = [_names_between_bars(row) for row in table.notes]
    lacks_one_name = notes and len(notes[-1]) == width - 1
    if lacks_one_name and (table.body[0] == np.arange(len(table.body)) + 1).all():
        notes[-1] = ["row", *notes[-1]]  # R gives its row numbers no name

    # A line belongs to the header if it is as wide as the table, and has text above about half of its columns.
    fewest_cells = max((len(filled_columns) - 1) / 2, 0)
    wide_enough = [row for row in notes[-_HEADER_LINES:] if len(row) >= width]
    rows = [row for row in wide_enough if sum(bool(row[index]) for index in filled_columns) > fewest_cells]
    if not rows:
        last_note = notes[-1] if notes else []
        if len(last_note) > 1 and any(map(is_eda, last_note)):
            raise ValueError(
                f"The header has {len(last_note)} names, but the rows have {width} cells. If the numbers have "
                "decimal commas, save the file with semicolons between the cells."
            )
        return Header(_unnamed(table, width), [None] * width)

    at = _row_of_names(rows)
    last_named = max(index for index, name in enumerate(rows[at]) if name)
    count = min(max(width, last_named + 1), table.body.shape[1])
    names = [name.lstrip("#% ") for name in rows[at][:count]]
    return Header(names, _units(names, rows[at + 1 :], notes))


def _row_of_names(rows: list[list[str]]) -> int:
    """Return the index of the header's row that names the columns."""
    naming_eda = [index for index, row in enumerate(rows) if any(map(is_eda, row))]
    if naming_eda:
        return naming_eda[-1]
    ends_with_units = len(rows) > 1 and any(known_unit(cell.strip("()[]")) for cell in rows[-1])
    return len(rows) - 2 if ends_with_units else len(rows) - 1


def _units(names: list[str], rows_below: list[list[str]], notes: list[list[str]]) -> list[str | None]:
    """Return each column's unit: from its name, from a row below the names, or from a note such as "Unit: nS"."""
    units = [unit_in(name) for name in names]
    for row in rows_below:
        cells = [cell.strip("()[] ") for cell in row]
        is_row_of_units = len(rows_below) == 1 or any(map(known_unit, cells))
        if not is_row_of_units:
            continue
        for index, cell in enumerate(cells[: len(names)]):
            in_name = known_unit(units[index])
            if cell.lower() not in MISSING and not in_name:
                units[index] = unit_in(f"_ {cell}") or cell
            elif known_unit(cell) not in (None, in_name) and is_eda(names[index]):
                warn(
                    f"The name {names[index]!r} gives the unit as {in_name}, which was used, but the row below it as "
                    f"{cell}. Confirm it with {option('unit')}."
                )
    if any(units):
        return units
    text = "\n".join(" ".join(row) for row in notes)
    stated = re.search(r"(?im)^\W*units?\s*[:=\s]\s*(\S+)\s*$", text)
    noted_unit = stated[1] if stated else None
    return [noted_unit if is_eda(name) or len(names) == 1 else None for name in names]


def _names_between_bars(row: list[str]) -> list[str]:
    """Split a line such as ``X | Y | EDA``, which may stand above rows with another separator."""
    is_one_cell = not any(row[1:])
    return [name.strip() for name in row[0].split("|")] if is_one_cell and "|" in row[0] else row


def _unnamed(table: Table, width: int) -> list[str]:
    """Name the columns of a file without a header; Ledalab's have time, conductance and perhaps markers."""
    if width in (2, 3):
        first_column = to_numbers(table.body[0], table.decimal)
        steps = np.diff(first_column.values)
        increases = steps.size and (steps >= 0).all()
        # Rounded times may step by twice the mean. A column of text is taken for clock times.
        is_a_time = first_column.is_word.all() or (increases and np.quantile(steps, 0.9) < 2.1 * steps.mean())
        third_is_codes = width == 2 or not np.nansum(table.any_numbers(2) % 1)
        if is_a_time and third_is_codes:
            return ["time", "conductance", "marker"][:width]
    return [f"column {index + 1}" for index in range(width)]


def stated_rate(notes: list[list[str]]) -> float | None:
    """Return the rate in Hz that the notes state, if they state one clearly."""
    text = "\n".join(" ".join(row) for row in notes)
    text = re.sub(r"(?<=\d) (?=\d+ ?(?:Hz|m?sec))", ".", text)  # a decimal comma that was split as a separator
    if match := _INTERVAL.search(text):
        number = match[1] or match[3]
        time_unit = match[2] or match[4]
        interval = float(number.replace(",", ".")) * (seconds_per(time_unit) or 1)
        return round(1 / interval, 6) if interval else None
    rates = set()
    for before, value, after in _RATE.findall(text):
        if re.fullmatch(r"[1-9],\d{3}", value) or after.lower() == "ms":
            return None  # "1,000" may mean one or a thousand, and a "rate" in ms may be an interval
        hertz = 1000 if (before or after).lower() == "khz" else 1
        rates.add(float(value.replace(",", ".")) * hertz)
    return rates.pop() if len(rates) == 1 else None
