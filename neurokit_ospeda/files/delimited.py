"""Delimited text with a column of EDA: spreadsheets, Shimmer, AcqKnowledge, LabChart and Ledalab."""

import re

import numpy as np
import pandas as pd

from ..core.common import Floats, warn
from .columns import choose_column, is_eda, is_marker, unit_in, words
from .recording import Hints, Recording, event_table, known_unit, make_recording
from .table import CLOCK, Table
from .text import MISSING, to_numbers
from .timing import clock_seconds, infer_seconds_per, is_time, regularise, seconds_per

_VALUE = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|srate|sfreq|rate)\b|sampled at|abtastrate)"
    rf"[\s:=\"(\[_]*(?:in )?(k?hz)?[\s:=\")\]]*{_VALUE}\s*(k?hz|ms)?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(rf"{_VALUE} (m?sec)/sample|interval\s*[=:]\s*{_VALUE}\s*(m?s)\b", re.IGNORECASE)


def read_delimited(table: Table, hints: Hints) -> Recording:
    """Read the EDA, its rate and any markers from a table."""
    table, names, units = _header(table)
    if hints.column is None and len(names) > 1 and names[0] == "column 1":
        raise ValueError(
            f"The file has {len(names)} columns and no header. Give the EDA's number with --column (counting from "
            "1), and the rate with --sampling-rate."
        )
    column = choose_column(names, units, hints.column) if len(names) > 1 or hints.column else 0
    values = table.numbers(column)
    rate = _stated_rate(table.notes)
    times = _times(table, names, units, column, rate or hints.sampling_rate)
    if times is None:
        if table.skipped:
            warn(f"{table.skipped} empty rows were skipped. If they are lost samples, write NaN in them.")
        events = _markers(table, names, np.arange(values.size) / (rate or hints.sampling_rate or 1))
    else:
        rows = np.isfinite(times)
        if not rows.all():  # a row without a stamp keeps its place among the others
            at = np.flatnonzero(rows)
            lead = np.minimum(np.arange(times.size) - at[0], 0) * np.median(np.diff(times[at]) / np.diff(at))
            times = np.interp(np.arange(times.size), at, times[at]) + lead
            rows |= np.isfinite(values) & (np.arange(times.size) < at[-1])
        if np.isnan(values).mean() > 0.45:  # a slower channel, with cells only at its own samples
            rows &= np.isfinite(values)
        if not rows.any():
            raise ValueError(f"The column {names[column]!r} holds no numbers. Choose another with --column.")
        events = _markers(table, names, times - times[rows][0])
        values, measured = regularise(times[rows], values[rows], table.body.index.to_numpy()[rows])
        if rate and not np.isclose(rate, measured, rtol=0.02):
            warn(f"The notes give {rate:g} Hz, but the time column {measured:g} Hz, which was used.")
        rate = measured
    return make_recording(
        values, hints, rate=rate, unit=units[column], format="text", column=names[column], events=events
    )


def _header(table: Table) -> tuple[Table, list[str], list[str | None]]:
    """Return the table without empty columns at its end, and each column's name and stated unit."""
    notes = table.notes
    filled = np.flatnonzero(table.body.notna().any().to_numpy())
    width = int(filled[-1]) + 1
    if any(re.fullmatch(r"\d+ channels?", row[0]) for row in notes[:4]):
        return _acqknowledge_header(table, width)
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


def _acqknowledge_header(table: Table, width: int) -> tuple[Table, list[str], list[str | None]]:
    """AcqKnowledge lists each channel's name and unit on lines of their own, and counts its samples."""
    lines = [" ".join(row).strip() for row in table.notes]
    at = next(index for index, line in enumerate(lines) if re.fullmatch(r"\d+ channels?", line))
    listed = lines[at + 1 : at + 1 + 2 * int(lines[at].split()[0])]
    timed = int(width > len(listed) // 2)
    labels = next((row for row in table.notes if any(re.fullmatch(r"CH\d+", cell) for cell in row)), ["time"])
    counts = table.body.iloc[0, timed:width].astype(str).str.fullmatch(r"\d{2,}(\.0)?").all()
    table = Table(table.notes, table.body.iloc[int(counts) :], table.decimal, table.skipped)
    # Its time column is rounded, and the header has the exact interval.
    return table, [labels[0] + " (unused)"] * timed + listed[::2], [None] * timed + [*listed[1::2]]


def _unnamed(table: Table, width: int) -> list[str]:
    """Name the columns of a file without a header; Ledalab's have time, conductance and perhaps markers."""
    if width in (2, 3):
        first, bad = to_numbers(table.body[0], table.decimal)
        steps = np.diff(first)
        ticking = bad.all() or (steps.size and (steps >= 0).all() and np.quantile(steps, 0.9) < 2.1 * steps.mean())
        if ticking and (width == 2 or not np.nansum(to_numbers(table.body[2], table.decimal)[0] % 1)):
            return ["time", "conductance", "marker"][:width]
    return [f"column {index + 1}" for index in range(width)]


def _stated_rate(notes: list[list[str]]) -> float | None:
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


def _times(table: Table, names: list[str], units: list[str | None], skip: int, rate: float | None) -> Floats | None:
    """Return the seconds of the first time column that moves; None if there is none."""
    unclear = None
    for index, name in enumerate(names):
        cells = table.body[index].dropna().iloc[1:]
        if index == skip or cells.size < 0.5 * len(table.body) or "(unused)" in name:
            continue
        if CLOCK.fullmatch(str(cells.iloc[0]).strip()):
            if cells.nunique() > 2:
                return clock_seconds(table.body[index])
        elif is_time(name) and words(name) != ["date"] and cells.nunique() > 2:
            times = table.numbers(index)
            if np.mean(np.diff(times[np.isfinite(times)]) >= 0) > 0.9 and np.nanmax(times) > np.nanmin(times):
                factor = seconds_per(f"{name} {units[index] or ''}") or infer_seconds_per(times, name, rate)
                if factor:
                    return (times - times[np.isfinite(times)][0]) * factor
                unclear = name, times
            elif np.nanmax(times) > np.nanmin(times) and rate is None:
                raise ValueError(f"The times in {name!r} are out of order. Sort the rows, or give --sampling-rate.")
    if unclear is None:
        return None
    name, times = unclear
    if rate is None:
        raise ValueError(f"The column {name!r} may count seconds, milliseconds or samples. Give --sampling-rate.")
    return (times - np.nanmin(times)) / (np.nanmedian(np.diff(times)) * rate or np.nan)


def _markers(table: Table, names: list[str], times: Floats) -> pd.DataFrame:
    """Return an event wherever a marker column changes to a value other than its idle one."""
    for index, name in enumerate(names):
        if not is_marker(name) or is_time(name):
            continue
        codes, bad = to_numbers(table.body[index], table.decimal)
        text = table.body[index].astype(object).fillna("").astype(str).str.strip()
        if bad.any() or pd.Series(text.unique()).str.match(r"0\d").any():
            labels = text.to_numpy()
            active = ~text.str.lower().isin(MISSING).to_numpy() & (codes != 0)
        elif np.unique(codes[codes % 1 > 0]).size > 10:
            continue  # an analogue channel
        else:
            labels, active = codes, codes > 0
        starts = active & np.r_[True, labels[1:] != labels[:-1]] & np.isfinite(times)
        if starts.any():
            return event_table(times[starts], labels[starts])
    return event_table()
