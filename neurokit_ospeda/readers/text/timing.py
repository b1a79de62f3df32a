"""Columns of time: their names, their units, and their faulty cells."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ...core.arrays import Bools, Floats, Ints
from ...core.messages import option, warn
from ..columns import words
from ..recording import check_samples, warn_of_other_rate
from .decoding import as_texts

DAY = 86400.0  # s
_TIME_WORDS = {"time", "timestamp", "timestamps", "datetime", "date", "zeit", "temps", "tiempo", "elapsed", "unix"}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "msecs", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "µsec", "μsec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hrs", "hours"], 3600.0),
}
# Two clocks agree if the durations that they give differ by less than this share, which is more than a quartz drifts.
_CLOCKS_AGREE = 0.002
# If they differ by more than this share, one of the two columns is no clock at all.
_NOT_A_CLOCK = 0.2
# The range of Unix times, in s, that are dates of our times: from 2001 to 2096.
_OUR_TIMES = (1e9, 4e9)
# A timestamp is an outlier if it lies this many seconds, and `_OUTLIER_STEPS` usual steps, from its neighbours' median.
_OUTLIER_SECONDS = 1.0
_OUTLIER_STEPS = 20
# Exported times may have only six digits, so two of them may differ by this share of their size through rounding.
_TIME_ROUNDING = 2e-5
# A step in a column of exported times shows lost rows if it exceeds this many usual steps, besides that rounding.
_LOST_ROW_STEPS = 2.5
# A column with this many times or fewer is too short to check a header.
_FEWEST_TIMES = 10


class FixedTimes(NamedTuple):
    """The timestamps of a table, with the empty and the outlying ones replaced."""

    times: Floats  # s
    is_kept: Bools  # False for a row that has no timestamp and either no value or no timestamp after it


class RowTimes(NamedTuple):
    """When the rows of an export were sampled."""

    interval: float  # s
    positions: Ints | None  # the number of each row's sample; None if no row was lost


def is_time(name: str) -> bool:
    """Tell whether a column's name says time."""
    parts = words(name)
    is_bare_unit = bool(parts) and {"t", *_SECONDS}.issuperset(parts) and parts != ["us"]
    return is_bare_unit or not _TIME_WORDS.isdisjoint(parts)


def seconds_per(label: str) -> float | None:
    """Return the seconds in the unit of time that a label names, if any."""
    return next((_SECONDS[word] for word in reversed(words(label)) if word in _SECONDS), None)


def interval_in(number: str, unit: str) -> float:
    """Return the sampling interval in s that a header states as a number and a unit."""
    seconds = seconds_per(unit)
    if seconds is None:
        raise ValueError(f"The header gives its interval in {unit!r}, which is no known unit. Write it in msec.")
    return float(number.replace(",", ".")) * seconds


def clock_seconds(cells: pd.Series) -> Floats:
    """Return dates and clock times as seconds; NaN where a cell is empty."""
    text = as_texts(cells).str.strip(" '").str.removeprefix("0 days ")
    # A fraction of a second may follow a comma or a colon.
    text = text.str.replace(r"(:\d\d),(\d)|(:\d\d:\d\d):(\d{3})$", r"\1\3.\2\4", regex=True)
    if re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", text[text != ""].iloc[0]):
        parts = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        seconds = parts @ 60.0 ** np.arange(parts.shape[1])[::-1]
        known = np.isfinite(seconds)
        # Unwrap the clock, which starts again at midnight, or at the full hour if it shows no hours.
        period = DAY if parts.shape[1] == 3 else 3600
        periods_back = -np.diff(seconds[known], prepend=0) / period
        wraps = np.where(periods_back > 0.9, 1.0, 0.0)
        if period == DAY:
            wraps[np.abs(periods_back - 0.5) < 0.01] = 0.5  # a 12-hour clock goes from 12:59 to 1:00
        seconds[known] += period * np.cumsum(wraps)
        return seconds
    readings = [(stamps - stamps.min()).dt.total_seconds().to_numpy() for stamps in date_readings(text)]
    return min(readings, key=np.nanmax)  # with day and month swapped, passing midnight would take a month


def date_readings(text: pd.Series) -> list[pd.Series]:
    """Return a column's dates; twice, if the day may come first or second. Those without a zone are given UTC."""
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the order of day and month; both are tried
        for style, dayfirst in (("ISO8601", False), (None, False), (None, True), ("mixed", False), ("mixed", True)):
            stamps = pd.to_datetime(text, format=style, dayfirst=dayfirst, utc=True, errors="coerce")
            if (stamps.notna() == (text != "")).all():
                readings.append(stamps)
            if readings and (style == "ISO8601" or dayfirst):
                return readings
    line = text.index[(stamps.isna() & (text != "")).argmax()]
    raise ValueError(f"Line {line}: {text[line][:40]!r} is not a time. Correct it, or write the times in seconds.")


def unix_tick(number: float) -> float | None:
    """Return the seconds per unit by which a number is a Unix time of our times; None if it is none."""
    return next((tick for tick in (1, 1e-3, 1e-6, 1e-9) if _OUR_TIMES[0] < number * tick < _OUR_TIMES[1]), None)


def unix_time(seconds: float) -> pd.Timestamp | None:
    """Return a Unix time as a date in UTC; None if it is not one of our times, as in an anonymised file."""
    return pd.Timestamp(seconds, unit="s", tz="UTC").round("ms") if _OUR_TIMES[0] < seconds < _OUR_TIMES[1] else None


def date_in(cell: str) -> pd.Timestamp | None:
    """Return the date and time in a cell, if it is a Unix time or begins with the year."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:.*", cell):
        date = pd.to_datetime(cell, errors="coerce")
        return None if pd.isna(date) else date
    number = pd.to_numeric(cell, errors="coerce")
    return unix_time(number * (unix_tick(number) or 0))


def time_of_day_in(cell: str) -> float | None:
    """Return the seconds since midnight in a cell. Under an hour, it may be the time since the start, and is None."""
    found = re.search(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)(?: ?([AP])M)?", cell)
    if not found:
        return None
    hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups()[:3])
    if found[4] == "A":
        hours %= 12
    elif found[4] == "P":
        hours = hours % 12 + 12
    return 3600 * hours + 60 * minutes + seconds if 0 < hours < 24 else None


def times_of_rows(stated: float, times: Floats) -> RowTimes:
    """Reconcile a header's exact sampling interval with the rounded times that stand beside the samples.

    Parameters
    ----------
    stated : float
        The header's interval, in s.
    times : ndarray, shape (n_rows,)
        In s, with NaN where a row has none.

    Returns
    -------
    RowTimes
        The header's interval unless the times contradict it, and the place of each row if some were lost.
    """
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known])
    if known.size <= _FEWEST_TIMES or not (steps > 0).any():
        return RowTimes(stated, None)
    rows_apart = np.diff(known)
    tolerance = time_tolerance(stated, times[known], np.abs(times[known]).max())
    if (steps < -tolerance).any():
        row = known[1:][np.argmax(steps < -tolerance)] + 1
        raise ValueError(
            f"The times run backwards in row {row} of the samples. The file may be damaged: export it again."
        )
    is_jump = steps > tolerance * rows_apart
    n_steps = rows_apart[~is_jump].sum()
    duration = steps[~is_jump].sum()

    interval = stated
    if duration > 0 and abs(duration - n_steps * stated) > max(_CLOCKS_AGREE * duration, tolerance):
        rate = float(f"{n_steps / duration:.5g}")
        warn_of_other_rate(1 / stated, rate)
        interval = 1 / rate
    if not is_jump.any():
        return RowTimes(interval, None)
    lost = np.zeros(times.size)
    lost[known[1:][is_jump]] = np.rint(steps[is_jump] / interval) - rows_apart[is_jump]
    check_samples(times.size + lost.sum())
    return RowTimes(interval, np.arange(times.size) + lost.cumsum().astype(np.intp))


def time_tolerance(interval: float, times: Floats, latest: float) -> float:
    """Return the largest step in s that rounding explains, in a column that starts with `times` and ends `latest`."""
    steps = np.diff(times)
    usual_step = np.median(steps[steps > 0]) if (steps > 0).any() else interval  # coarse rounding repeats a time
    return float(_LOST_ROW_STEPS * usual_step + _TIME_ROUNDING * latest)


def warn_if_clocks_differ(device_name: str, device: Floats, computer_name: str, computer: Floats) -> bool:
    """Compare a device's clock with the computer's, and return whether the computer's should be used instead.

    The device's timestamps are the more even ones, but the stimuli are timed by the computer. Both arrays hold a time
    in s for each row, or NaN. The names are those of their columns.
    """
    both = np.flatnonzero(np.isfinite(device) & np.isfinite(computer))
    if both.size < max(3, device.size / 2):
        return False
    device_duration = device[both[-1]] - device[both[0]]
    computer_duration = computer[both[-1]] - computer[both[0]]
    # Coarse or late timestamps may be off by their longest step, at either end.
    longest_step = np.quantile(np.abs(np.diff(computer[both])), 0.999)
    negligible = max(_CLOCKS_AGREE * device_duration, 2 * longest_step)
    if not negligible < abs(computer_duration - device_duration) < _NOT_A_CLOCK * device_duration:
        return False
    warn(
        f"The recording lasts {device_duration:.1f} s by {device_name!r}, but {computer_duration:.1f} s by "
        f"{computer_name!r}. The latter was used, since stimuli are timed by the computer.",
        "two clocks",
    )
    return True


def fix_timestamps(times: Floats, has_value: Bools) -> FixedTimes:
    """Interpolate the time of each row whose timestamp is empty or an outlier.

    Parameters
    ----------
    times : ndarray, shape (n_rows,)
        In s; NaN where a row has no timestamp.
    has_value : ndarray of bool, shape (n_rows,)
        Whether the row holds a sample of the EDA.

    Returns
    -------
    FixedTimes
    """
    stamped = np.flatnonzero(np.isfinite(times))
    if stamped.size < 3:
        raise ValueError(
            "The time column has fewer than three valid times. Fill it in, or remove it and give "
            f"{option('sampling_rate')}."
        )
    # A running median follows a lasting jump of the clock, but not a few corrupt timestamps.
    known = times[stamped]
    if stamped.size == times.size and np.all(known[1:] >= known[:-1]):  # then each is its neighbours' median
        return FixedTimes(times, np.ones(times.size, dtype=bool))
    large_step = float(np.quantile(np.abs(np.diff(known)), 0.75))
    tolerance = max(_OUTLIER_SECONDS, _OUTLIER_STEPS * large_step)
    is_outlier = np.abs(known - median_filter(known, 7, mode="nearest")) > tolerance
    if is_outlier.any():
        warn(f"{is_outlier.sum()} time stamps lie far from their neighbours', and were replaced.")
        stamped = stamped[~is_outlier]
    if stamped.size == times.size:
        return FixedTimes(times, np.ones(times.size, dtype=bool))

    # Rows before the first timestamp are counted back from it at the usual step.
    rows = np.arange(times.size)
    usual_step = np.median(np.diff(times[stamped]) / np.diff(stamped))
    before_first = np.minimum(rows - stamped[0], 0) * usual_step
    is_kept = np.isfinite(times) | (has_value & (rows < stamped[-1]))
    return FixedTimes(np.interp(rows, stamped, times[stamped]) + before_first, is_kept)
