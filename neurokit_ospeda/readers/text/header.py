"""What the lines above a table say: the columns' names and units, and the rate."""

import re

import numpy as np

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


def read_header(table: Table) -> tuple[Table, list[str], list[str | None]]:
    """Return the table's data, and each column's name and stated unit."""
    notes = table.notes
    filled = np.flatnonzero(table.body.notna().any().to_numpy())
    width = int(filled[-1]) + 1
    notes = [
        [name.strip() for name in row[0].split("|")] if "|" in row[0] and not any(row[1:]) else row for row in notes
    ]
    if notes and len(notes[-1]) == width - 1 and (table.body[0] == np.arange(len(table.body)) + 1).all():
        notes[-1] = ["row", *notes[-1]]  # R gives its row numbers no name
    rows = [row for row in notes[-8:] if len(row) >= width and any(row[index] for index in filled)]
    rows = [row for row in rows if sum(bool(row[index]) for index in filled) > (len(filled) - 1) / 2]
    named = [index for index, row in enumerate(rows) if any(map(is_eda, row))]
    if named:
        at = named[-1]
    else:  # the last row, unless that is a row of units
        at = len(rows) - 1 - (len(rows) > 1 and any(known_unit(cell.strip("()[]")) for cell in rows[-1]))
    if at < 0:
        if notes and len(notes[-1]) > 1 and any(map(is_eda, notes[-1])):
            raise ValueError(
                f"The header has {len(notes[-1])} names, but the rows have {width} cells. If the numbers have "
                "decimal commas, save the file with semicolons between the cells."
            )
        return table, _unnamed(table, width), [None] * width
    names = [name.lstrip("#% ") for name in rows[at]]
    names = names[: max(width, max(index + 1 for index, name in enumerate(rows[at]) if name))][: table.body.shape[1]]
    units = [unit_in(name) for name in names]
    for row in rows[at + 1 :]:
        cells = [cell.strip("()[] ") for cell in row]
        if len(rows) == at + 2 or any(map(known_unit, cells)):
            for index, cell in enumerate(cells[: len(names)]):
                if cell.lower() not in MISSING and not known_unit(units[index]):
                    units[index] = unit_in(f"_ {cell}") or cell
    if not any(units):  # a note such as "Unit: nS"
        stated = re.search(r"(?im)^\W*units?\s*[:=\s]\s*(\S+)\s*$", "\n".join(" ".join(row) for row in notes))
        units = [stated[1] if stated and (is_eda(name) or len(names) == 1) else None for name in names]
    return table, names, units


def _unnamed(table: Table, width: int) -> list[str]:
    """Name the columns of a file without a header; Ledalab's have time, conductance and perhaps markers."""
    if width in (2, 3):
        first, bad = to_numbers(table.body[0], table.decimal)
        steps = np.diff(first)
        ticking = bad.all() or (steps.size and (steps >= 0).all() and np.quantile(steps, 0.9) < 2.1 * steps.mean())
        if ticking and (width == 2 or not np.nansum(to_numbers(table.body[2], table.decimal)[0] % 1)):
            return ["time", "conductance", "marker"][:width]
    return [f"column {index + 1}" for index in range(width)]


def stated_rate(notes: list[list[str]]) -> float | None:
    """Return the rate in Hz that the notes state, if they state one clearly."""
    text = "\n".join(" ".join(row) for row in notes)
    text = re.sub(r"(?<=\d) (?=\d+ ?(?:Hz|m?sec))", ".", text)  # a decimal comma that was split as a separator
    if match := _INTERVAL.search(text):
        interval = float((match[1] or match[3]).replace(",", ".")) * (seconds_per(match[2] or match[4]) or 1)
        return round(1 / interval, 6) if interval else None
    rates = set()
    for before, value, after in _RATE.findall(text):
        if re.fullmatch(r"[1-9],\d{3}", value) or after.lower() == "ms":
            return None  # a thousand or one; an interval or a rate
        rates.add(float(value.replace(",", ".")) * (1000 if (before or after).lower() == "khz" else 1))
    return rates.pop() if len(rates) == 1 else None
