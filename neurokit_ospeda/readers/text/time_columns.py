"""When each row of a plain table was measured: its columns of time, checked against each other and the stated rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.messages import option, warn
from ..columns import plain_name, words
from .decoding import bare, to_numbers
from .table import CLOCK, Table
from .timing import clock_seconds, is_time, seconds_per, warn_if_clocks_differ

# Two sources of the sampling rate agree if they differ by no more than this share.
_RATE_TOLERANCE = 0.05
# The units, in s, that a column of time may count if it states none. This module calls such a unit its tick.
_TICKS = (1.0, 1e-3, 1e-6, 1e-7, 1e-9, 60.0, 86400.0)
# Lost samples lengthen the mean step between rows by less than this factor. Beyond it, rows share their timestamps.
_LOSS_FACTOR = 1.5
# EDA is recorded at rates within this range, in Hz.
_LOWEST_RATE = 0.9
_HIGHEST_RATE = 20_000.0
# For each common calendar: the lowest and the highest number that is a date of our times, and the tick in s.
_CALENDARS = (
    (6.2e17, 6.7e17, 1e-7),  # .NET
    (1.2e17, 1.6e17, 1e-7),  # Windows
    *((6e8 / tick, 4e9 / tick, tick) for tick in (1.0, 1e-3, 1e-6, 1e-9)),  # Unix
    (3e4, 7e4, 86400.0),  # spreadsheets
    (7.2e5, 7.7e5, 86400.0),  # MATLAB
)
# No Unix time of our days in milliseconds is smaller than this.
_EARLIEST_UNIX_MILLISECONDS = 6e8 / 1e-3
# A column starts again, as the time within a trial does, where it goes back by more than this many usual steps.
_RESTART_STEPS = 4
# A column's mean step is measured in this many parts, and the median is taken, so that a jump spoils only one part.
_PARTS = 15
# This many cells at the top usually show that a column has more than two values, which saves counting them all.
_FIRST_CELLS = 100


class StatedRate(NamedTuple):
    """A sampling rate that another part of the file gives."""

    source: str  # as a message names it
    rate: float  # Hz


class TimeColumn(NamedTuple):
    """A column of time."""

    name: str
    values: Floats  # in the column's own unit, less the first value; NaN where a cell is empty
    first: float  # that first value
    tick: float | None  # s per unit, if the column says so
    mean_step: float  # units per sample of the EDA
    sample_rows: Bools | None  # the rows of the EDA's samples, if other sensors have rows of their own
    distinct: int  # how often its value rises; a coarse clock repeats its values
    of_day: bool  # whether it tells the time of day, as a computer's clock does

    def rate_with(self, tick: float) -> float:
        """Return the sampling rate in Hz that the column gives if its unit lasts `tick` seconds."""
        return 1 / (self.mean_step * tick)


def row_times(
    table: Table, names: list[str], units: list[str | None], skip: int, noted: float | None, given: float | None
) -> Floats | None:
    """Return the time of each row in s from the first, from the best of a table's columns of time.

    Parameters
    ----------
    table : Table
    names, units : list
        The name and the stated unit of each column.
    skip : int
        The index of the EDA's column.
    noted, given : float or None
        The rates in Hz that the file's header states, and that the user gave.

    Returns
    -------
    ndarray, shape (n_rows,), or None
        NaN for a row without a time. None if no column tells the time.
    """
    columns = _time_columns(table, names, units, skip, tolerant=bool(noted or given))
    if not columns:
        return None

    # Of the columns with about the finest resolution, prefer one that states its unit, and then one that suggests it.
    most = max(column.distinct for column in columns)
    finest = [column for column in columns if column.distinct > 0.9 * most]
    main = min(finest, key=lambda column: (column.tick is None, _guess_tick(column) is None))
    others = [
        StatedRate(repr(column.name), column.rate_with(column.tick))
        for column in columns
        if column.tick and column is not main
    ]

    # Convert it to seconds.
    if main.tick and given and not _LOWEST_RATE < main.rate_with(main.tick) < _HIGHEST_RATE:
        main = main._replace(tick=_fitting_tick(main, given) or main.tick)  # the column's unit is mislabelled
    of_header = [StatedRate("the header", noted)] if noted else []
    times = main.values * (main.tick or _tick_of(main, others + of_header, given))

    # Stimuli are timed by the computer, so its clock wins if the device's has drifted away from it.
    computer = next((column for column in columns if column.of_day), None)
    if computer is not None and not main.of_day and (tick := computer.tick or _guess_tick(computer)):
        computer_times = computer.values * tick
        if warn_if_clocks_differ(main.name, times, computer.name, computer_times):
            return computer_times

    if main.tick:
        used = main.rate_with(main.tick)
        for source, rate in others:
            if not np.isclose(rate, used, rtol=_RATE_TOLERANCE):
                warn(f"{main.name!r} gives {used:.4g} Hz, which was used, but {source} {rate:.4g} Hz.")
    return times


def rows_of_sensor(table: Table, column: int) -> Bools | None:
    """Return the rows with a value in a column, if the other rows belong to another sensor; otherwise None.

    That is so if another column is filled only in those other rows, and in most of them.
    """
    is_filled = table.body[column].notna().to_numpy()
    if is_filled.all() or not is_filled.any():
        return None
    for _, cells in table.body.items():
        is_other_filled = cells.notna().to_numpy()
        is_measurement = pd.api.types.is_numeric_dtype(cells) and not is_other_filled[is_filled].any()
        if is_measurement and is_other_filled[~is_filled].mean() > 0.5:
            return is_filled
    return None


def _tick_of(column: TimeColumn, others: list[StatedRate], given: float | None) -> float:
    """Return the unit in s of a column that states none, from the rates that the file states or the user has given."""
    # Best is a usual unit under which the column gives one of those rates.
    for other in others:
        if tick := _fitting_tick(column, other.rate):
            return tick
    if given and (tick := _fitting_tick(column, given)):
        return tick

    # Otherwise the column may count samples, and a known rate gives their length.
    guess = _guess_tick(column)
    reading = f"{column.name!r} has no unit, and suggests {column.rate_with(guess):.4g} Hz" if guess else ""
    if given:
        if guess:
            warn(f"{reading}; {option('sampling_rate', given)} was used instead.")
        return 1 / (_usual_step(column) * given)
    if others:
        source, rate = others[0]
        if guess:
            raise ValueError(f"{reading}, but {source} gives {rate:.4g} Hz. Say which with {option('sampling_rate')}.")
        return 1 / (_usual_step(column) * rate)

    # No rate is known, so only the size of the column's numbers can tell.
    if guess is None:
        raise ValueError(
            f"The column {column.name!r} may count seconds, milliseconds or samples. Give {option('sampling_rate')}."
        )
    if guess == 1e-3 and column.first < _EARLIEST_UNIX_MILLISECONDS:
        warn(
            f"The column {column.name!r} has no unit and was read as milliseconds. Confirm it with "
            f"{option('sampling_rate')}."
        )
    return guess


def _fitting_tick(column: TimeColumn, rate: float) -> float | None:
    """Return the first of the `_TICKS` under which a column gives a rate in Hz; None if none does."""
    steps = (column.mean_step, _usual_step(column))
    for tick in _TICKS:
        if any(np.isclose(step * tick * rate, 1, rtol=_RATE_TOLERANCE) for step in steps):
            return tick
    return None


def _usual_step(column: TimeColumn) -> float:
    """Return the step between rows where no sample is lost, in the column's unit."""
    values = column.values if column.sample_rows is None else column.values[column.sample_rows]
    median = float(np.nanmedian(np.diff(values)))
    return median if median <= column.mean_step < _LOSS_FACTOR * median else column.mean_step


def _date_tick(first: float, mean_step: float) -> float | None:
    """Return the tick in s of a calendar on which `first` is a date of our times, and the rate is one for EDA."""
    for earliest, latest, tick in _CALENDARS:
        if earliest < first < latest and _LOWEST_RATE < 1 / (mean_step * tick) < _HIGHEST_RATE:
            return tick
    return None


def _guess_tick(column: TimeColumn) -> float | None:
    """Return the unit in s that the size of a column's numbers suggests. A step of about 1 may count samples."""
    if tick := _date_tick(column.first, column.mean_step):
        return tick
    if 1e-4 <= column.mean_step < 0.9:
        return 1.0
    return 1e-3 if 1.5 < column.mean_step <= 1000 else None  # as seconds, this would be too slow for EDA


def _time_columns(
    table: Table, names: list[str], units: list[str | None], skip: int, tolerant: bool
) -> list[TimeColumn]:
    """Return the columns of time that move forward.

    A faulty column matters only if no other tells the time. It is then an error, or a warning if the caller is
    `tolerant` because it knows the rate.
    """
    found = []
    faults: list[ValueError] = []
    give_rate = option("sampling_rate")
    sample_rows = rows_of_sensor(table, skip)
    for index, name in table.named_columns(names):
        cells = table.body[index].dropna()
        if index == skip or cells.size < max(3, len(table.body) / 2):
            continue
        is_clock = bool(CLOCK.fullmatch(bare(str(cells.iloc[1]))))
        is_named_as_time = is_time(name) and words(name) != ["date"]
        if not (is_clock or is_named_as_time) or (cells.iloc[:_FIRST_CELLS].nunique() <= 2 and cells.nunique() <= 2):
            continue
        try:
            values = clock_seconds(table.body[index]) if is_clock else _numbers(table, index)
        except ValueError as error:
            faults.append(error)
            continue

        # Check that the times move forward, and finely enough.
        rows = np.flatnonzero(np.isfinite(values))
        steps = np.diff(values[rows])
        if np.all(steps <= 0) and plain_name(name) in ("time", "timestamp", "datetime"):
            raise ValueError(f"The times in {name!r} run backwards. Sort the rows, with the oldest first.")
        if is_clock and np.all(steps % 60 == 0) and np.mean(steps == 0) > 0.9:
            faults.append(ValueError(f"The times in {name!r} are whole minutes. Give {give_rate}."))
            continue
        if np.sum(steps < 0) >= 0.1 * np.count_nonzero(steps):
            faults.append(ValueError(f"The times in {name!r} are out of order. Sort the rows, or give {give_rate}."))
            continue
        rising_rows = rows[1:][steps > 0]
        mean_step = _mean_step(values, rising_rows)
        restarts = np.sum(steps < -_RESTART_STEPS * mean_step)
        if restarts > 1 and np.ptp(values[rows]) < mean_step * rows.size / 2:
            faults.append(
                ValueError(f"The times in {name!r} restart repeatedly, so they give no rate. Give {give_rate}.")
            )
        elif mean_step > 0:
            first = values[rows[0]]
            tick = 1.0 if is_clock else seconds_per(f"{name} {units[index] or ''}")
            of_day = is_clock or _date_tick(first, mean_step) is not None
            sample_step = mean_step if sample_rows is None else mean_step / sample_rows.mean()
            found.append(
                TimeColumn(name, values - first, first, tick, sample_step, sample_rows, rising_rows.size, of_day)
            )

    if faults and not found:
        if not tolerant:
            raise faults[0]
        cause = str(faults[0]).partition(". ")[0]
        warn(f"{cause}, so the rows were taken as evenly spaced.")
    return found


def _mean_step(values: Floats, rising_rows: Ints) -> float:
    """Return a column's step per row, measured between rows at which its value has just risen; 0 if there are none."""
    chosen = np.linspace(0, rising_rows.size - 1, _PARTS + 1).astype(int)
    edges = np.unique(rising_rows[chosen])
    steps = np.diff(values[edges]) / np.diff(edges)
    return float(np.median(steps)) if steps.size else 0


def _numbers(table: Table, index: int) -> Floats:
    """Return a column of time as numbers. If under 1% of its cells are words, they count as empty."""
    values, is_word = to_numbers(table.body[index], table.decimal)
    return values if is_word.mean() < 0.01 else table.numbers(index)
