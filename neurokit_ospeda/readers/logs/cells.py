"""Parse a column of times in every plausible way.

Nothing is decided here: `placing` later chooses the reading that fits the recording.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ..text.decoding import NUMBER, decimal_mark, to_numbers
from ..text.timing import DAY, date_readings, seconds_per, unix_tick

# The values of `Reading.clock`, which says what the times are counted from.
ELAPSED = "elapsed"  # the start of the recording
TIME_OF_DAY = "time of day"  # midnight of an unknown day
LOCAL = "local"  # 1 January 1970 in an unknown time zone
UTC = "UTC"  # 1 January 1970 in UTC

# The values of `Reading.notation`. Dates have the notations "date 0" and "date 1", one per order of day and month.
PLAIN_NUMBER = "number"
UNIX_TIME = "Unix"
SERIAL_DATE = "serial"  # a spreadsheet's count of days
HOURS_AND_MINUTES = "h:m"  # with or without seconds
MINUTES_AND_SECONDS = "m:s"

# We assume that the last event of any experiment comes at least this long after the start, in s.
_MIN_LAST_TIME = 1.0
# Numbers in this range may be a spreadsheet's serial dates, in days. It was chosen to cover the years 1982 to 2091.
_MIN_SERIAL_DATE = 3e4
_MAX_SERIAL_DATE = 7e4
# This is the serial date of 1 January 1970 in Excel and LibreOffice, in days.
_SERIAL_DATE_OF_1970 = 25569
# If minutes and seconds jump back by more than this, in s, they have wrapped around at the full hour. It was chosen to
# be far larger than the jump between rows that are merely out of order.
_MIN_HOUR_WRAP = 0.9 * 3600

# A time with colons, such as "10:01", "10:01:30.5" or "1:05 PM".
_COLON_TIME = re.compile(
    # A spreadsheet writes a time of 24 hours or more with its days, or as a date early in 1900.
    r"^(?:(?P<days>\d+) days?,? |1900-01-(?P<day>\d\d) |1899-12-3[01] )?"
    r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<am_pm>[AaPp])?\.?[Mm]?\.?$"
)
# A date of three parts in any order, followed by a time.
_DATE_AND_TIME = r"\w+[-./, ]+\w+[-./, ]+\d+.*\d:\d\d.*"
# A time that ends in a time zone.
_WITH_TIME_ZONE = r".*:\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d:?(\d\d)?)"
# The offset from UTC at the end of a time.
_ZONE_OFFSET = r":\d\d(?:\.\d+)? ?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?$"
# A number followed by a word, which may be its unit, as in "20.000 sec".
_NUMBER_AND_WORD = r"^(?P<number>.*\d) ?(?P<word>[^\W\d]+)\.?$"
# A time zone such as "GMT+2". The groups are the sign, the hours and the minutes.
_GMT_OFFSET = r" ?(?:GMT|UTC)([-+])(\d\d?):?(\d\d)?$"


class Reading(NamedTuple):
    """One interpretation of a column of times."""

    seconds: Floats  # shape (n_rows,); NaN where a cell is empty or is not a time
    clock: str  # what the seconds are counted from
    notation: str  # how the cells were interpreted; the columns of one log are assumed to share a notation
    zone_offsets: Floats | None = None  # s by which each cell's stated time zone is ahead of UTC, if it has one

    def of_rows(self, rows: Ints) -> "Reading":
        """Return the reading of some rows, which belong to one recording."""
        seconds = self.seconds[rows]
        if self.notation == MINUTES_AND_SECONDS:
            seconds = _unwrap_hours(seconds)
        zone_offsets = None if self.zone_offsets is None else self.zone_offsets[rows]
        return self._replace(seconds=seconds, zone_offsets=zone_offsets)


def parse_times(
    cells: pd.Series, name: str, unit: str | None = None, user_decimal: str | None = None, table_decimal: str = "."
) -> list[Reading]:
    """Return every plausible reading of a column of times.

    The column is first classified as times with colons, dates with times, or numbers. A few cells of another kind,
    such as comments, do not change its class and become NaN.

    Parameters
    ----------
    cells : Series of str, shape (n_rows,)
        The column, indexed by line number. Missing cells are empty strings.
    name : str
        The column's name. It may state a unit or a notation, as in ``onset (ms)`` or ``onset (hh:mm)``.
    unit : str, optional
        Overrides the unit in the name. For a time such as ``10:01``, it is the unit of the last part.
    user_decimal : str, optional
        The decimal mark that the user has specified.
    table_decimal : str
        The decimal mark that was detected in the table as a whole.

    Returns
    -------
    list of Reading
        At least one. The most literal reading comes first.
    """
    filled = cells[cells != ""]
    if filled.str.match(_COLON_TIME).sum() > filled.size / 3:
        return _parse_colon_times(cells, _stated_notation(name, unit))
    if filled.str.fullmatch(_DATE_AND_TIME).sum() > filled.size / 2:
        return _parse_dates(cells)
    return _parse_numbers(cells, name, unit, user_decimal, table_decimal)


def unit_in_name(name: str) -> str | None:
    """Return the unit of time at the end of a column's name, as in ``onset (ms)`` or ``onset_ms``, or None."""
    ending = re.search(r"([(\[_ ])(\w+)\W*$", name)
    if not ending:
        return None
    separator, word = ending.groups()
    # In capitals and without brackets, these name a condition: "onset_US" is the onset of the unconditioned stimulus.
    is_condition = separator in "_ " and word.lower() in ("us", "ns", "h") and not word.islower()
    return word if seconds_per(word) and not is_condition else None


def _parse_dates(cells: pd.Series) -> list[Reading]:
    """Parse dates with times. There are two readings if either the day or the month may come first."""

    def as_iso_offset(zone: re.Match[str]) -> str:
        sign, hours, minutes = zone.groups()
        return f"{sign}{int(hours):02}:{minutes or '00'}"

    # The date parser would follow POSIX and take "GMT+2" for two hours behind UTC, so write it as "+02:00".
    cells = cells.str.replace(_GMT_OFFSET, as_iso_offset, regex=True)
    clock = UTC if cells.str.fullmatch(_WITH_TIME_ZONE).any() else LOCAL
    only_dates = cells.where(cells.str.fullmatch(_DATE_AND_TIME), "")

    zones = only_dates.str.extract(_ZONE_OFFSET)
    minutes = 60 * zones["hours"].astype(float) + zones["minutes"].astype(float).fillna(0)
    zone_offsets = (60 * minutes.where(zones["sign"] != "-", -minutes)).fillna(0).to_numpy()

    readings = []
    for index, dates in enumerate(date_readings(only_dates)):
        since_1970 = dates - pd.Timestamp(0, tz="UTC")
        readings.append(Reading(since_1970.dt.total_seconds().to_numpy(), clock, f"date {index}", zone_offsets))
    return readings


def _parse_numbers(
    cells: pd.Series, name: str, unit: str | None, user_decimal: str | None, table_decimal: str
) -> list[Reading]:
    """Parse numbers as elapsed time, and also as Unix times or serial dates if their size allows it."""
    seconds_per_unit = seconds_per(unit or unit_in_name(name) or "s") or 1

    # A cell may state its own unit, and AcqKnowledge changes that from row to row.
    parts = cells.str.extract(_NUMBER_AND_WORD)
    own_units = parts["word"].map(seconds_per, na_action="ignore").astype(float)
    cells = cells.where(own_units.isna(), parts["number"])

    if user_decimal:
        decimal = user_decimal
    elif seconds_per_unit >= 1:
        decimal = decimal_mark(filter(NUMBER.fullmatch, cells))
    else:
        # In milliseconds, "1,500" may have a thousands separator. Only the table's other columns can show that.
        decimal = table_decimal
    values, _ = to_numbers(cells, decimal)
    values = np.where(np.isfinite(values), values, np.nan)
    largest = float(np.nanmax(values, initial=0))

    # If the whole experiment would end within a second, "onset_us" refers to the unconditioned stimulus, not to µs.
    if not unit and seconds_per_unit < 1e-3 and largest * seconds_per_unit < _MIN_LAST_TIME:
        seconds_per_unit = 1
    readings = [Reading(values * own_units.fillna(seconds_per_unit).to_numpy(), ELAPSED, PLAIN_NUMBER)]

    if seconds_per_tick := unix_tick(largest):
        readings.append(Reading(values * seconds_per_tick, UTC, UNIX_TIME))
    elif _MIN_SERIAL_DATE < largest < _MAX_SERIAL_DATE and seconds_per_unit == 1:
        has_time_of_day = np.nansum(values % 1) > 0
        if has_time_of_day:
            since_1970 = (values - _SERIAL_DATE_OF_1970) * DAY
            readings.append(Reading(since_1970.round(3), LOCAL, SERIAL_DATE))
    return readings


def _stated_notation(name: str, unit: str | None) -> str | None:
    """Return what ``10:01`` means according to a name such as ``onset (hh:mm)`` or to the unit, or None."""
    if re.search(r"\b(h+|hours?):m", name.lower()):
        return HOURS_AND_MINUTES
    if re.search(r"\b(m+|min):s", name.lower()):
        return MINUTES_AND_SECONDS
    # The unit is that of the last part.
    seconds_per_unit = seconds_per(unit or "")
    if seconds_per_unit == 1:
        return MINUTES_AND_SECONDS
    if seconds_per_unit == 60:
        return HOURS_AND_MINUTES
    return None


def _parse_colon_times(cells: pd.Series, stated_notation: str | None) -> list[Reading]:
    """Parse times such as ``10:01`` and ``10:01:30``, whose first part may be hours or minutes."""
    parts = cells.replace("0", "0:00").str.extract(_COLON_TIME)
    first = parts["first"].astype(float).to_numpy()
    second = parts["second"].astype(float).to_numpy()
    third = parts["third"].astype(float).to_numpy()
    fraction_digits = parts["fraction"].fillna("0")
    fraction = ("0." + fraction_digits).astype(float).to_numpy()
    days = parts["days"].fillna(parts["day"]).fillna("0").astype(float).to_numpy()
    am_pm = parts["am_pm"].fillna("").str.lower().to_numpy()

    # Convert a 12-hour clock to 24 hours, and add whole days.
    has_am_pm = am_pm != ""
    afternoon_hours = np.where(am_pm == "p", 12, 0)
    first = np.where(has_am_pm, first % 12 + afternoon_hours, first)
    first = 24 * days + first

    # Both are in s.
    if_first_is_hours = 3600 * first + 60 * second + np.nan_to_num(third) + fraction
    if_first_is_minutes = 60 * first + second + fraction

    hour_readings = [Reading(if_first_is_hours, ELAPSED, HOURS_AND_MINUTES)]
    if np.nanmax(first) < 24:
        hour_readings.append(Reading(if_first_is_hours, TIME_OF_DAY, HOURS_AND_MINUTES))

    has_two_parts = np.isnan(third) & np.isfinite(first)
    if not has_two_parts.any():
        return hour_readings  # three parts are always hours, minutes and seconds

    # A stopwatch goes from "59:59" either to "1:00:00", or back to "00:00", which `Reading.of_rows` undoes.
    stopwatch = np.where(has_two_parts, if_first_is_minutes, if_first_is_hours)
    minute_reading = Reading(stopwatch, ELAPSED, MINUTES_AND_SECONDS)
    # Only seconds have a decimal fraction, and only hours have AM or PM.
    if stated_notation == MINUTES_AND_SECONDS or fraction[has_two_parts].any():
        return [minute_reading]
    if stated_notation == HOURS_AND_MINUTES or has_am_pm.any():
        return hour_readings
    return [minute_reading, *hour_readings]


def _unwrap_hours(seconds: Floats) -> Floats:
    """Return the times with an hour added each time that they wrap around from 59:59 to 00:00."""
    known = np.isfinite(seconds)
    wraps = np.diff(seconds[known], prepend=0) < -_MIN_HOUR_WRAP
    unwrapped = seconds.copy()
    unwrapped[known] += 3600 * np.cumsum(wraps)
    return unwrapped
