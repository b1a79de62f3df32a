"""A plain table with a column of EDA, and what the vendors' tables share with it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import collect_warnings, option, warn
from ..clock import sample_evenly
from ..columns import choose_column, other_columns, words
from ..events import Timebase
from ..recording import Hints, Recording, compare_rates, make_recording
from ..scale import are_counts
from .decoding import to_numbers
from .header import Header, read_header, stated_rate
from .large import EvenColumn, IrregularError, LargeFile, needed_columns
from .markers import table_events
from .table import CLOCK, Table
from .time_columns import row_times, rows_of_sensor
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
# The times of a large file count as even if their rounding moves them by less than this many steps (chosen).
_MAX_ROUNDING_STEPS = 0.3
# They are always allowed this many steps, for the rounding of floating-point numbers.
_MIN_ROUNDING_STEPS = 1e-3


def read_delimited(table: Table, hints: Hints, format: str = "text") -> Recording:
    """Read the EDA, its rate and any markers from a table."""
    names, units = _checked_header(table, hints)
    return read_named(table, names, units, hints, stated_rate(table.notes), format)


def read_large_delimited(file: LargeFile, head: Table, hints: Hints) -> Recording:
    """Read a large plain table, given the table of its head, with the same result as `read_delimited`.

    If the times are even throughout, the head gives the rate, and they need not be kept or fitted.
    """
    names, units = _checked_header(head, hints)
    column = _eda_column(names, units, hints)
    noted = stated_rate(head.notes)
    needed = needed_columns(head, names, [column, *hints.event_indices(names)])
    if head.body[column].isna().any():  # the rows may belong to several sensors, which only all columns can show
        needed = list(range(len(names)))

    clocks = [index for index in needed if index != column and is_time(names[index])]
    with suppress(IrregularError, ValueError):
        with collect_warnings() as notes:
            rate, even = _even_clock(head, names, units, column, clocks, hints)
        table = file.whole_table(head, [index for index in needed if index not in even], even)
        if table.body[column].notna().all():
            for note in notes:
                warn(note, note.topic)
            compare_rates(noted, rate)
            others = other_columns(names, units, column)
            recording = read_column(
                table, names, column, hints, unit=units[column], rate=rate, format="text", others=others
            )
            start_time, time_of_day = _start_of(head, names, 0)
            return replace(recording, start_time=start_time, _time_of_day=time_of_day)
    return read_named(file.whole_table(head, needed), names, units, hints, noted, "text")


def _even_clock(
    head: Table, names: list[str], units: list[str | None], column: int, clocks: list[int], hints: Hints
) -> tuple[float, dict[int, EvenColumn]]:
    """Return the rate in Hz of a head with a single column of time, and how that column must continue to be even.

    Raise an `IrregularError` if the head has no such column, or if its times are not even.
    """
    if len(clocks) != 1 or not all(map(pd.api.types.is_numeric_dtype, (head.body[clocks[0]], head.body[column]))):
        raise IrregularError
    stamps = head.any_numbers(clocks[0])
    has_clock_text = any(CLOCK.fullmatch(str(cell).strip()) for cell in head.body.iloc[1])
    times = row_times(head, names, units, column, stated_rate(head.notes), hints.sampling_rate)
    if times is None or has_clock_text or not np.all(np.diff(stamps) > 0) or head.body[column].isna().any():
        raise IrregularError
    rate = sample_evenly(times, times).rate
    step = (stamps[-1] - stamps[0]) / times[-1] / rate

    # Later times may be rounded as much as those of the head, and a little more by chance.
    rounding = EvenColumn(stamps[0], step, 0).errors(stamps, 0).max()
    if rounding > _MAX_ROUNDING_STEPS * step:
        raise IrregularError
    return rate, {clocks[0]: EvenColumn(stamps[0], step, max(1.5 * rounding, _MIN_ROUNDING_STEPS * step))}


def _checked_header(table: Table, hints: Hints) -> Header:
    """Return a table's header, or raise a ValueError if it is no table of samples or its columns cannot be told."""
    if len(table.body) < 3:  # such as a line of prose with a number in it
        raise ValueError("The file holds no table of numbers.")
    header = read_header(table)
    if hints.column is None and len(header.names) > 1 and header.names[0] == "column 1":
        raise ValueError(
            f"The file has {len(header.names)} columns and no header. Give the EDA's number with {option('column')} "
            f"(counting from 1), and the rate with {option('sampling_rate')}."
        )
    return header


def _eda_column(names: list[str], units: list[str | None], hints: Hints) -> int:
    """Return the index of the EDA's column."""
    column = None if hints.column else only_signal(names)
    return choose_column(names, units, hints.column) if column is None else column


def read_named(
    table: Table, names: list[str], units: list[str | None], hints: Hints, noted: float | None, format: str
) -> Recording:
    """Read a table whose columns' names and units are known. `noted` is the rate in Hz that the file states."""
    column = _eda_column(names, units, hints)
    table = _from_first_sample(table, names, column)
    times = row_times(table, names, units, column, noted, hints.sampling_rate)
    if times is None and not (noted or hints.sampling_rate):
        _refuse_unnamed_time(table, names, column)
    elif times is None:
        warn_of_lost_rows(table, names, column)
    return read_column(
        table,
        names,
        column,
        hints,
        unit=units[column],
        times=times,
        rate=noted,
        format=format,
        shares_rows=rows_of_sensor(table, column) is not None,
        others=other_columns(names, units, column),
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
    index = head.columns[filled[0]]
    if index == column or index >= len(names) or not is_time(names[index]):
        return table
    first_step, *later_steps = np.diff(to_numbers(head[index], table.decimal).values)
    fits_the_times = 0 <= first_step <= _FIRST_ROWS * np.mean(later_steps)
    if fits_the_times or np.isnan(first_step):
        return table
    return replace(table, body=table.body.iloc[1:])


def _refuse_unnamed_time(table: Table, names: list[str], eda: int) -> None:
    """Raise an error that names a column which rises as time does, although its name does not say so."""
    for index, name in table.named_columns(names):
        steps = np.diff(table.any_numbers(index))
        if name and index != eda and np.all(steps >= 0) and np.mean(steps > 0) > 0.5:
            raise ValueError(
                f"The file states no sampling rate. If {name!r} is the time, rename it to 'time (s)' or 'time (ms)'. "
                f"Or give {option('sampling_rate')}."
            )


def warn_of_lost_rows(table: Table, names: list[str], eda: int) -> None:
    """Warn if a counter or a clock shows lost rows, in a table whose rows are taken as evenly spaced."""
    for index, name in table.named_columns(names):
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

    # Give each sample, and each row, its time from the first sample.
    timebase: Timebase
    if times is None:
        table.warn_of_skipped()
        timebase = rate or hints.sampling_rate or 1.0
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
        compare_rates(rate, sampled.rate)
        rate = sampled.rate
        # A marker in a row of its own gets the time of the row before it.
        timebase = pd.Series(times).ffill(limit_area="inside").to_numpy()

    events = table_events(table, names, timebase, hints, marks)
    if times is None and len(events):
        rows = np.rint(events["onset"].to_numpy() * timebase).astype(np.intp)
        if np.isnan(stored[rows]).all():
            warn(
                "Each marker is in a row without a sample, and each such row was counted as a lost sample. If no "
                "sample was lost there, all later times are too late."
            )

    start_time, time_of_day = _start_of(table, names, first_row)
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
        start_time=start_time,
        time_of_day=time_of_day,
    )


def _start_of(table: Table, names: list[str], row: int) -> tuple[pd.Timestamp | None, float | None]:
    """Return the date and time in a row, and its time of day in s, as far as its columns of time state them."""
    stamps = [str(table.body[index].iloc[row]).strip() for index, name in table.named_columns(names) if is_time(name)]
    return next(filter(None, map(date_in, stamps)), None), next(filter(None, map(time_of_day_in, stamps)), None)
