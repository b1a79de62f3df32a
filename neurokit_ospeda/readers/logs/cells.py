"""A column of times as people type them, in each way in which it can be read."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ..text.decoding import NUMBER, decimal_mark, to_numbers
from ..text.timing import DAY, date_readings, seconds_per, unix_tick

# What a reading counts from: the recording's start, midnight, or 1970 on a wall clock or in UTC.
ELAPSED, OF_DAY, LOCAL, UTC = "elapsed", "time of day", "local", "UTC"
MINUTES_AND_SECONDS, HOURS_AND_MINUTES = "m:s", "h:m"

_SOONEST_END = 1.0  # s; no experiment's times all lie below this
_SERIAL_DAYS = (3e4, 7e4)  # the dates of our times, as a spreadsheet counts them,
_SERIAL_1970 = 25569  # and its number of 1 January 1970
# A spreadsheet writes a time of 24 hours or more with its days, or as a date early in 1900.
_CLOCK = re.compile(
    r"^(?:(?P<days>\d+) days?,? |1900-01-(?P<day>\d\d) |1899-12-3[01] )?"
    r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AaPp])?\.?[Mm]?\.?$"
)
_DATED = r"\w+[-./, ]+\w+[-./, ]+\d+.*\d:\d\d.*"
_ZONED = r".*:\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d:?(\d\d)?)"
_NAMED_ZONE = r" ?(?:GMT|UTC)([-+])(\d\d?):?(\d\d)?$"  # whose sign the libraries would reverse


class Reading(NamedTuple):
    """One way to read a column."""

    seconds: Floats  # NaN where a cell is empty, or no time
    clock: str
    form: str  # how the cells were taken; the columns of one log are taken alike


def readings(cells: pd.Series, name: str, unit: str | None, marks: tuple[str | None, str]) -> list[Reading]:
    """Return the ways to read a column of text, the literal one first.

    `unit` overrides the one in the column's `name`. `marks` are the decimal marks of the user and of the table.
    """
    filled = cells[cells != ""]
    if filled.str.match(_CLOCK).sum() > filled.size / 3:
        return _clock_readings(cells, _stated_form(name, unit))
    if filled.str.fullmatch(_DATED).sum() > filled.size / 2:
        cells = cells.str.replace(_NAMED_ZONE, lambda zone: f"{zone[1]}{int(zone[2]):02}:{zone[3] or '00'}", regex=True)
        clock = UTC if cells.str.fullmatch(_ZONED).any() else LOCAL
        dates = date_readings(cells.where(cells.str.fullmatch(_DATED), ""))
        since_1970 = [(each - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy() for each in dates]
        return [Reading(seconds, clock, f"date {index}") for index, seconds in enumerate(since_1970)]
    return _number_readings(cells, name, unit, marks)


def named_unit(name: str) -> str | None:
    """Return the unit of time that ends a column's name. Without brackets, "US" or "H" names a condition."""
    ending = re.search(r"([(\[_ ])(\w+)\W*$", name)
    if not ending:
        return None
    before, word = ending.groups()
    is_condition = before in "_ " and word.lower() in ("us", "ns", "h") and not word.islower()
    return word if seconds_per(word) and not is_condition else None


def _number_readings(cells: pd.Series, name: str, unit: str | None, marks: tuple[str | None, str]) -> list[Reading]:
    tick = seconds_per(unit or named_unit(name) or "s") or 1
    # Milliseconds may have their thousands grouped, which only the other columns show. Seconds go by their own mark.
    own_mark = decimal_mark(filter(NUMBER.fullmatch, cells))
    values, _ = to_numbers(cells, marks[0] or (own_mark if tick >= 1 else marks[1]))
    values = np.where(np.isfinite(values), values, np.nan)
    largest = float(np.nanmax(values, initial=0))
    if not unit and tick < 1e-3 and largest * tick < _SOONEST_END:
        tick = 1  # "onset_us" is that of the unconditioned stimulus
    found = [Reading(values * tick, ELAPSED, "number")]
    if unix := unix_tick(largest):
        found.append(Reading(values * unix, UTC, "Unix"))
    elif _SERIAL_DAYS[0] < largest < _SERIAL_DAYS[1] and np.nansum(values % 1) and tick == 1:
        found.append(Reading(((values - _SERIAL_1970) * DAY).round(3), LOCAL, "serial"))
    return found


def _stated_form(name: str, unit: str | None) -> str | None:
    """Return how ``10:01`` is meant, if a name such as ``onset (hh:mm)`` says so, or the unit of its last part."""
    if re.search(r"\b(h+|hours?):m", name.lower()):
        return HOURS_AND_MINUTES
    if re.search(r"\b(m+|min):s", name.lower()):
        return MINUTES_AND_SECONDS
    return {1.0: MINUTES_AND_SECONDS, 60.0: HOURS_AND_MINUTES}.get(seconds_per(unit or "") or 0)


def _clock_readings(cells: pd.Series, stated: str | None) -> list[Reading]:
    """Read cells such as ``10:01`` and ``10:01:30``. A spreadsheet saves the first as ``10:01:00``, however meant."""
    parts = cells.replace("0", "0:00").str.extract(_CLOCK)
    first, second, third = (parts[name].astype(float).to_numpy() for name in ("first", "second", "third"))
    fraction = ("0." + parts["fraction"].fillna("0")).astype(float).to_numpy()
    days = parts["days"].fillna(parts["day"].fillna("0")).astype(float).to_numpy()
    half = parts["half"].fillna("").str.lower().to_numpy()
    first = 24 * days + np.where(half == "", first, first % 12 + 12 * (half == "p"))
    is_short = np.isnan(third) & np.isfinite(first)
    in_hours = 3600 * first + 60 * second + np.nan_to_num(third) + fraction
    in_minutes = 60 * first + second + fraction

    with_hours = [Reading(in_hours, clock, HOURS_AND_MINUTES) for clock in (ELAPSED, OF_DAY)]
    if np.nanmax(first) >= 24:
        with_hours.pop()
    if not is_short.any():
        may_be_padded = not np.nansum(third + fraction) and stated != HOURS_AND_MINUTES
        return with_hours + [Reading(in_minutes, ELAPSED, "padded")] * may_be_padded
    seconds = _past_the_hour(np.where(is_short, in_minutes, in_hours))
    with_minutes = [Reading(seconds, ELAPSED, MINUTES_AND_SECONDS)]
    if stated == MINUTES_AND_SECONDS or fraction[is_short].any():
        return with_minutes
    return with_hours if stated == HOURS_AND_MINUTES or (half != "").any() else with_minutes + with_hours


def _past_the_hour(seconds: Floats) -> Floats:
    """Count on where minutes and seconds start again at the full hour."""
    known = np.isfinite(seconds)
    seconds[known] += 3600 * np.cumsum(np.diff(seconds[known], prepend=0) < -0.9 * 3600)
    return seconds
