"""Delimited text with a column of EDA: spreadsheets, Shimmer, AcqKnowledge, LabChart and Ledalab."""

import numpy as np
import pandas as pd

from ...core.common import Floats, warn
from ..columns import choose_column, is_marker, words
from ..events import event_table
from ..recording import Hints, Recording, make_recording
from .decoding import MISSING, bare, to_numbers
from .header import read_header, stated_rate
from .table import CLOCK, Table
from .timing import clock_seconds, infer_seconds_per, is_time, regularise, seconds_per


def read_delimited(table: Table, hints: Hints) -> Recording:
    """Read the EDA, its rate and any markers from a table."""
    table, names, units = read_header(table)
    if hints.column is None and len(names) > 1 and names[0] == "column 1":
        raise ValueError(
            f"The file has {len(names)} columns and no header. Give the EDA's number with --column (counting from "
            "1), and the rate with --sampling-rate."
        )
    alone = (
        len(names) == 1
        and not hints.column
        and {"column", "value", "values", "data", "signal"}.issuperset(words(names[0]))
    )
    column = 0 if alone else choose_column(names, units, hints.column)
    values = table.numbers(column)
    rate = stated_rate(table.notes)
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


def _times(table: Table, names: list[str], units: list[str | None], skip: int, rate: float | None) -> Floats | None:
    """Return the seconds of the first time column that moves; None if there is none."""
    unclear = None
    for index, name in enumerate(names):
        cells = table.body[index].dropna().iloc[1:]
        if index == skip or cells.size < 0.5 * len(table.body) or "(unused)" in name:
            continue
        if CLOCK.fullmatch(bare(str(cells.iloc[0]))):
            if cells.nunique() > 2:
                return clock_seconds(table.body[index])
        elif is_time(name) and words(name) != ["date"] and cells.nunique() > 2:
            times = table.numbers(index)
            steps = np.diff(times[np.isfinite(times)])
            if np.sum(steps < 0) < 0.1 * np.count_nonzero(steps):
                factor = seconds_per(f"{name} {units[index] or ''}") or infer_seconds_per(times, name, rate)
                if factor:
                    return (times - times[np.isfinite(times)][0]) * factor
                unclear = name, times
            elif rate is None:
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
