"""A plain table with a column of EDA, and what the makers' tables share with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..clock import sample_evenly
from ..columns import choose_column, other_columns, words
from ..recording import Hints, Recording, make_recording
from ..scale import are_counts
from .decoding import to_numbers
from .header import read_header, stated_rate
from .markers import table_events
from .table import Table
from .time_columns import row_times
from .timing import date_in, is_time, mend_stamps, time_of_day_in

_NAMELESS = {"column", "value", "values", "data", "signal", "raw", "sensor", "reading"}
_NO_SAMPLE = 3.0  # times the next values; a number this large that lacks a time is a setting
_FIRST_ROWS = 20  # that show the usual step of the times; the first may be as many times longer
_LOST_ROWS = 3.5  # steps of a counter or a clock; fewer may be jitter
_SPARSE = 0.45  # share of empty cells; a channel with more is slower than the rows


def read_delimited(table: Table, hints: Hints, format: str = "text") -> Recording:
    """Read the EDA, its rate and any markers from a table."""
    if len(table.body) < 3:  # such as a line of prose with a number in it
        raise ValueError("The file holds no table of numbers.")
    names, units = read_header(table)
    if hints.column is None and len(names) > 1 and names[0] == "column 1":
        raise ValueError(
            f"The file has {len(names)} columns and no header. Give the EDA's number with --column (counting from "
            "1), and the rate with --sampling-rate."
        )
    return read_named(table, names, units, hints, stated_rate(table.notes), format)


def read_named(
    table: Table, names: list[str], units: list[str | None], hints: Hints, noted: float | None, format: str
) -> Recording:
    """Read a table whose columns' names and units are known. `noted` is a rate that the file states."""
    measured = [index for index, name in enumerate(names) if name and not is_time(name)]
    only_name = names[measured[0]] if len(measured) == 1 else None
    alone = only_name is not None and not hints.column and _NAMELESS.issuperset(words(only_name))
    column = measured[0] if alone else choose_column(names, units, hints.column)
    table = _from_first_sample(table, names, column)
    times = row_times(table, names, units, column, noted, hints.sampling_rate)
    if times is None and not (noted or hints.sampling_rate):
        _refuse_unnamed_time(table, names, column)
    elif times is None:
        warn_of_lost_rows(table, names, column)
    others = other_columns(names, units, column)
    return read_column(
        table, names, column, hints, unit=units[column], times=times, rate=noted, format=format, others=others
    )


def _from_first_sample(table: Table, names: list[str], column: int) -> Table:
    """Drop a first row that holds only a number far from the times, such as the length of a logger's block."""
    head = table.body.iloc[:_FIRST_ROWS]
    filled = np.flatnonzero(head.iloc[0].notna())
    if filled.size != 1 or filled[0] == column or filled[0] >= len(names) or not is_time(names[filled[0]]):
        return table
    first, *steps = np.diff(to_numbers(head[filled[0]], table.decimal)[0])
    is_a_time = 0 <= first <= _FIRST_ROWS * np.mean(steps)
    return table if is_a_time or np.isnan(first) else replace(table, body=table.body.iloc[1:])


def _refuse_unnamed_time(table: Table, names: list[str], eda: int) -> None:
    """Name a column that rises as time does, though its name does not say so."""
    for index, name in enumerate(names):
        steps = np.diff(table.any_numbers(index))
        if name and index != eda and np.all(steps >= 0) and np.mean(steps > 0) > 0.5:
            raise ValueError(
                f"The file states no sampling rate. If {name!r} is the time, rename it to 'time (s)' or 'time (ms)'. "
                "Or give --sampling-rate."
            )


def warn_of_lost_rows(table: Table, names: list[str], eda: int) -> None:
    """Warn if a column that counts up evenly shows a gap, which rows that are taken as evenly spaced close."""
    for index, name in enumerate(names):
        steps = np.diff(to_numbers(table.body[index].iloc[:_FIRST_ROWS], table.decimal)[0])
        if index == eda or not np.all(np.abs(steps - np.median(steps)) < np.median(steps) / 2):
            continue
        jumps = np.diff(table.any_numbers(index)) / np.median(steps)
        if (jumps > _LOST_ROWS).any():
            at = int(np.argmax(jumps > _LOST_ROWS))
            warn(
                f"{name!r} jumps by {jumps[at]:.0f} steps at line {table.body.index[at + 1]}. If rows were lost there, "
                "all later times are too early. Put NaN in their place, or give a plain table a column 'time (s)'."
            )
            return


def read_column(
    table: Table,
    names: list[str],
    column: int,
    hints: Hints,
    *,
    unit: str | None,
    format: str,
    times: Floats | None = None,
    rate: float | None = None,
    marks: int | None = None,
    joins: tuple[float, ...] = (),
    shares_rows: bool = False,
    others: Sequence[str] = (),
) -> Recording:
    """Put one column on an even grid, by the rows' `times` in s or else by the `rate`, and add the events.

    `marks` is the column that holds them in this format. `joins` count as `times` do. With `shares_rows`,
    a row without a value belongs to another sensor, and is no lost sample. `others` may be the EDA too.
    """
    stored = values = table.numbers(column)
    first_row, is_counted = 0, times is None
    if times is None:
        table.warn_of_skipped()
        times, start = np.arange(values.size) / (rate or hints.sampling_rate or 1), 0.0
    else:
        filled = np.isfinite(values)
        following = np.abs(values[1:5])
        if np.isnan(times[0]) and values[0] > _NO_SAMPLE * following.max():
            filled[0] = False  # such as the channel's native rate, which BioGraph writes under its name
        times, rows = mend_stamps(times, filled)
        times = np.where(rows, times, np.nan)
        if np.isnan(values).mean() > _SPARSE or shares_rows:  # cells only at its own samples
            rows &= np.isfinite(values)
        if not rows.any():
            raise ValueError(f"The column {names[column]!r} holds no numbers. Choose another with --column.")
        sampled = sample_evenly(times[rows], values[rows], table.body.index.to_numpy()[rows])
        values, start, first_row = sampled.values, sampled.start, int(rows.argmax())
        times -= start
        times[rows] = sampled.times  # a row's marker belongs to its sample
        if rate and not np.isclose(rate, sampled.rate, rtol=0.02):
            warn(f"The header gives {rate:g} Hz, but the time column {sampled.rate:g} Hz, which was used.")
        rate = sampled.rate
    stamps = [str(cell).strip() for name, cell in zip(names, table.body.iloc[first_row], strict=False) if is_time(name)]
    times = pd.Series(times).ffill(limit_area="inside").to_numpy()  # a marker may have a row of its own
    events = table_events(table, names, times, hints, marks)
    if is_counted and len(events) and np.isin(events["onset"], times[np.isnan(stored)]).all():
        warn(
            "Each marker stands in a row without a sample, which counted as a lost one. If it is none, times run late."
        )
    return make_recording(
        values,
        hints,
        rate=rate,
        unit=unit,
        format=format,
        column=names[column],
        events=events,
        boundaries=tuple(time - start for time in joins),
        counts=are_counts(stored),
        others=others,
        start_time=next(filter(None, map(date_in, stamps)), None),
        time_of_day=next(filter(None, map(time_of_day_in, stamps)), None),
    )
