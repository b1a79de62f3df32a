"""A plain table with a column of EDA, and what the vendors' tables share with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import option, warn
from ..clock import sample_evenly
from ..columns import choose_column, other_columns, words
from ..recording import Hints, Recording, make_recording
from ..scale import are_counts
from .decoding import to_numbers
from .header import read_header, stated_rate
from .markers import table_events
from .table import Table
from .time_columns import row_times
from .timing import date_in, fix_timestamps, is_time, time_of_day_in

# Column names that say nothing of the signal. A table's only column of values may have one, and is then the EDA.
_GENERIC_NAMES = {"column", "value", "values", "data", "signal", "raw", "sensor", "reading"}
# A first value without a time is a setting, and no sample, if it is this many times the values after it.
_SETTING_FACTOR = 3.0
# The usual step of a column of times is taken from this many rows at the top.
_FIRST_ROWS = 20
# A counter or a clock that jumps by more than this many usual steps shows lost rows. A smaller jump may be jitter.
_LOST_ROWS = 3.5
# If more than this share of a channel's cells is empty, the channel is slower than the rows, and has lost no samples.
# It lies just under the half that a channel at half the rate has.
_SLOWER_CHANNEL_SHARE = 0.45
# The header's rate and that of the time column agree if they differ by no more than this share.
_RATE_TOLERANCE = 0.02


def read_delimited(table: Table, hints: Hints, format: str = "text") -> Recording:
    """Read the EDA, its rate and any markers from a table."""
    if len(table.body) < 3:  # such as a line of prose with a number in it
        raise ValueError("The file holds no table of numbers.")
    names, units = read_header(table)
    if hints.column is None and len(names) > 1 and names[0] == "column 1":
        raise ValueError(
            f"The file has {len(names)} columns and no header. Give the EDA's number with {option('column')} "
            f"(counting from 1), and the rate with {option('sampling_rate')}."
        )
    return read_named(table, names, units, hints, stated_rate(table.notes), format)


def read_named(
    table: Table, names: list[str], units: list[str | None], hints: Hints, noted: float | None, format: str
) -> Recording:
    """Read a table whose columns' names and units are known. `noted` is the rate in Hz that the file states."""
    column = None if hints.column else only_signal(names)
    if column is None:
        column = choose_column(names, units, hints.column)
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


def only_signal(names: list[str]) -> int | None:
    """Return the index of a table's only column apart from its times, if its name says nothing about the signal."""
    not_times = [index for index, name in enumerate(names) if name and not is_time(name)]
    if len(not_times) == 1 and _GENERIC_NAMES.issuperset(words(names[not_times[0]])):
        return not_times[0]
    return None


def _from_first_sample(table: Table, names: list[str], column: int) -> Table:
    """Drop a first row that holds only a number far from the times, such as the length of a logger's block."""
    head = table.body.iloc[:_FIRST_ROWS]
    filled = np.flatnonzero(head.iloc[0].notna())
    if filled.size != 1:
        return table
    [index] = filled
    if index == column or index >= len(names) or not is_time(names[index]):
        return table
    first_step, *later_steps = np.diff(to_numbers(head[index], table.decimal).values)
    fits_the_times = 0 <= first_step <= _FIRST_ROWS * np.mean(later_steps)
    if fits_the_times or np.isnan(first_step):
        return table
    return replace(table, body=table.body.iloc[1:])


def _refuse_unnamed_time(table: Table, names: list[str], eda: int) -> None:
    """Raise an error that names a column which rises as time does, although its name does not say so."""
    for index, name in enumerate(names):
        steps = np.diff(table.any_numbers(index))
        if name and index != eda and np.all(steps >= 0) and np.mean(steps > 0) > 0.5:
            raise ValueError(
                f"The file states no sampling rate. If {name!r} is the time, rename it to 'time (s)' or 'time (ms)'. "
                f"Or give {option('sampling_rate')}."
            )


def warn_of_lost_rows(table: Table, names: list[str], eda: int) -> None:
    """Warn if a counter or a clock shows lost rows, in a table whose rows are taken as evenly spaced."""
    for index, name in enumerate(names):
        steps = np.diff(to_numbers(table.body[index].iloc[:_FIRST_ROWS], table.decimal).values)
        usual_step = np.median(steps)
        counts_evenly = np.all(np.abs(steps - usual_step) < usual_step / 2)
        if index == eda or not counts_evenly:
            continue
        jumps = np.diff(table.any_numbers(index)) / usual_step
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
    """Put one column of a table on an even grid of time, and add the table's events.

    Parameters
    ----------
    table : Table
    names : list of str
        The name of each column.
    column : int
        The index of the EDA's column.
    hints : Hints
        What the user said about the file.
    unit : str or None
        The unit that the file states for the column.
    format : str
        The name of the format, for `Recording.format`.
    times : ndarray, shape (n_rows,), optional
        The time of each row in s. Without it, the rows are taken as evenly spaced.
    rate : float, optional
        The rate in Hz that the file states. `times` overrule it.
    marks : int, optional
        The index of the column that holds the events in this format.
    joins : tuple of float
        The times in s, on the clock of `times`, at which the recording was resumed.
    shares_rows : bool
        Whether a row without a value belongs to another sensor, and so is no lost sample.
    others : sequence of str
        The names of other columns that may be the EDA.

    Returns
    -------
    Recording
    """
    stored = table.numbers(column)
    values = stored
    first_row = 0
    has_times = times is not None

    # Give each sample, and each row, its time from the first sample.
    if times is None:
        table.warn_of_skipped()
        times = np.arange(stored.size) / (rate or hints.sampling_rate or 1)
        start = 0.0
    else:
        has_value = np.isfinite(stored)
        if np.isnan(times[0]) and stored[0] > _SETTING_FACTOR * np.abs(stored[1:5]).max():
            has_value[0] = False  # such as the channel's native rate, which BioGraph writes under its name
        times, is_sample = fix_timestamps(times, has_value)
        times = np.where(is_sample, times, np.nan)
        if shares_rows or np.isnan(stored).mean() > _SLOWER_CHANNEL_SHARE:
            is_sample &= np.isfinite(stored)
        if not is_sample.any():
            raise ValueError(f"The column {names[column]!r} holds no numbers. Choose another with {option('column')}.")
        line_numbers = table.body.index.to_numpy()
        sampled = sample_evenly(times[is_sample], stored[is_sample], line_numbers[is_sample])
        values = sampled.values
        start = sampled.start
        first_row = int(is_sample.argmax())
        times -= start
        times[is_sample] = sampled.times  # a row's marker belongs to its sample
        if rate and not np.isclose(rate, sampled.rate, rtol=_RATE_TOLERANCE):
            warn(f"The header gives {rate:g} Hz, but the time column {sampled.rate:g} Hz, which was used.")
        rate = sampled.rate

    # Read the events. A marker in a row of its own gets the time of the row before it.
    times = pd.Series(times).ffill(limit_area="inside").to_numpy()
    events = table_events(table, names, times, hints, marks)
    if not has_times and len(events) and np.isin(events["onset"], times[np.isnan(stored)]).all():
        warn(
            "Each marker stands in a row without a sample, which counted as a lost one. If it is none, times run late."
        )

    first_cells = zip(names, table.body.iloc[first_row], strict=False)
    stamps = [str(cell).strip() for name, cell in first_cells if is_time(name)]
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
