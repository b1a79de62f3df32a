"""When each row of a plain table was measured: its columns of time, checked against each other and the stated rates."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.messages import warn
from ..columns import plain_name, words
from .decoding import bare, to_numbers
from .table import CLOCK, Table
from .timing import clock_seconds, is_time, seconds_per, shared_clock

_AGREE = 0.05  # share by which two sources of the rate may differ
_TICKS = (1.0, 1e-3, 1e-6, 1e-7, 1e-9, 60.0, 86400.0)  # s; what a column without a unit may count
_LOSSES = 1.5  # lost samples lengthen the mean step by less than this factor
_RATES = (0.9, 20_000.0)  # Hz at which EDA is recorded
# Where today's dates lie on each clock, and its tick in s.
_EPOCHS = (
    (6.2e17, 6.7e17, 1e-7),  # .NET
    (1.2e17, 1.6e17, 1e-7),  # Windows
    *((6e8 / tick, 4e9 / tick, tick) for tick in (1.0, 1e-3, 1e-6, 1e-9)),  # Unix
    (3e4, 7e4, 86400.0),  # spreadsheets
    (7.2e5, 7.7e5, 86400.0),  # MATLAB
)
_RESTART = 4  # steps back at once, as where the time within a trial starts again
_STRETCHES = 15  # in which a column's pace is measured, so that a jump spoils only one


class TimeColumn(NamedTuple):
    """A column of time."""

    name: str
    values: Floats  # from its first; NaN where a cell is empty
    first: float
    tick: float | None  # s per unit, if the column says so
    pace: float  # units per row
    distinct: int
    of_day: bool  # whether it tells the time of day, as a computer's clock does


def row_times(
    table: Table, names: list[str], units: list[str | None], skip: int, noted: float | None, given: float | None
) -> Floats | None:
    """Return the seconds of each row; None if no column tells. `noted` is the header's rate, `given` the user's."""
    columns = _time_columns(table, names, units, skip, tolerant=bool(noted or given))
    if not columns:
        return None
    most = max(column.distinct for column in columns)
    fine = [column for column in columns if column.distinct > 0.9 * most]
    main = min(fine, key=lambda column: (column.tick is None, _guess_tick(column) is None))
    others = [(repr(w.name), 1 / (w.pace * w.tick)) for w in columns if w.tick and w is not main]
    if main.tick and given and not _RATES[0] < 1 / (main.pace * main.tick) < _RATES[1]:
        main = main._replace(tick=_fitting_tick(main, given) or main.tick)  # the column's unit is mislabelled
    if main.tick:
        used = 1 / (main.pace * main.tick)
        times = main.values * main.tick
    else:
        times = main.values * _tick_of(main, others + ([("the header", noted)] if noted else []), given)
    computer = next((column for column in columns if column.of_day), main)
    if not main.of_day and computer is not main and (tick := computer.tick or _guess_tick(computer)):
        shared = shared_clock(main.name, times, computer.name, computer.values * tick)
        if shared is not times:
            return shared
    for name, rate in others if main.tick else ():
        if not np.isclose(rate, used, rtol=_AGREE):
            warn(f"{main.name!r} gives {used:.4g} Hz, which was used, but {name} {rate:.4g} Hz.")
    return times


def _tick_of(column: TimeColumn, others: list[tuple[str, float]], given: float | None) -> float:
    """Work out the unit of a column that states none, from the rates that `others` in the file give, or the user."""
    for _, rate in others:
        if tick := _fitting_tick(column, rate):
            return tick
    if given and (tick := _fitting_tick(column, given)):
        return tick
    guess = _guess_tick(column)
    reading = f"{column.name!r} has no unit, and suggests {1 / (column.pace * guess):.4g} Hz" if guess else ""
    if given:
        if guess:
            warn(f"{reading}; --sampling-rate {given:g} was used instead.")
        return 1 / (_usual_step(column) * given)
    if others and guess:
        raise ValueError(f"{reading}, but {others[0][0]} gives {others[0][1]:.4g} Hz. Say which with --sampling-rate.")
    if others:
        return 1 / (_usual_step(column) * others[0][1])
    if guess is None:
        raise ValueError(
            f"The column {column.name!r} may count seconds, milliseconds or samples. Give --sampling-rate."
        )
    if guess == 1e-3 and column.first < _EPOCHS[3][0]:
        warn(f"The column {column.name!r} has no unit and was read as milliseconds. Confirm it with --sampling-rate.")
    return guess


def _fitting_tick(column: TimeColumn, rate: float) -> float | None:
    steps = (column.pace, _usual_step(column))
    return next((t for t in _TICKS if any(np.isclose(step * t * rate, 1, rtol=_AGREE) for step in steps)), None)


def _usual_step(column: TimeColumn) -> float:
    """Return the step between rows where none is lost."""
    median = float(np.nanmedian(np.diff(column.values)))
    return median if median <= column.pace < _LOSSES * median else column.pace


def _date_tick(first: float, pace: float) -> float | None:
    """Return the tick in s of the calendar on which a column's first value is a date of our times."""
    fitting = (tick for low, high, tick in _EPOCHS if low < first < high)
    return next((tick for tick in fitting if _RATES[0] < 1 / (pace * tick) < _RATES[1]), None)


def _guess_tick(column: TimeColumn) -> float | None:
    if tick := _date_tick(column.first, column.pace):
        return tick
    if 1e-4 <= column.pace < 0.9:
        return 1.0
    return 1e-3 if 1.5 < column.pace <= 1000 else None  # as seconds, this would be too slow for EDA


def _time_columns(
    table: Table, names: list[str], units: list[str | None], skip: int, tolerant: bool
) -> list[TimeColumn]:
    """Return the columns of time that move forward. One that is faulty matters only if nothing else tells the time."""
    found, faults = [], []
    for index, name in enumerate(names):
        cells = table.body[index].dropna()
        if index == skip or cells.size < max(3, len(table.body) / 2):
            continue
        clock = bool(CLOCK.fullmatch(bare(str(cells.iloc[1]))))
        named_as_time = is_time(name) and words(name) != ["date"]
        if not (clock or named_as_time) or cells.nunique() <= 2:
            continue
        try:
            values = clock_seconds(table.body[index]) if clock else _numbers(table, index)
        except ValueError as error:
            faults.append(error)
            continue
        rows = np.flatnonzero(np.isfinite(values))
        steps = np.diff(values[rows])
        if np.all(steps <= 0) and plain_name(name) in ("time", "timestamp", "datetime"):
            raise ValueError(f"The times in {name!r} run backwards. Sort the rows, with the oldest first.")
        if clock and np.all(steps % 60 == 0) and np.mean(steps == 0) > 0.9:
            faults.append(ValueError(f"The times in {name!r} are whole minutes. Give --sampling-rate."))
            continue
        if np.sum(steps < 0) >= 0.1 * np.count_nonzero(steps):
            faults.append(
                ValueError(f"The times in {name!r} are out of order. Sort the rows, or give --sampling-rate.")
            )
            continue
        changes = rows[1:][steps > 0]
        marks = np.unique(changes[np.linspace(0, changes.size - 1, _STRETCHES + 1).astype(int)])
        paces = np.diff(values[marks]) / np.diff(marks)
        pace = float(np.median(paces)) if paces.size else 0
        tick = 1.0 if clock else seconds_per(f"{name} {units[index] or ''}")
        restarts = np.sum(steps < -_RESTART * pace)
        if restarts > 1 and np.ptp(values[rows]) < pace * rows.size / 2:
            faults.append(ValueError(f"The times in {name!r} start again and again. Give --sampling-rate."))
        elif pace > 0:
            first = values[rows[0]]
            of_day = clock or _date_tick(first, pace) is not None
            found.append(TimeColumn(name, values - first, first, tick, pace, changes.size, of_day))
    if faults and not found and not tolerant:
        raise faults[0]
    if faults and not found:
        warn(f"{str(faults[0]).partition('. ')[0]}, so the rows were taken as evenly spaced.")
    return found


def _numbers(table: Table, index: int) -> Floats:
    """Return a column of time. A few cells that are no numbers count as empty."""
    values, bad = to_numbers(table.body[index], table.decimal)
    return values if bad.mean() < 0.01 else table.numbers(index)
