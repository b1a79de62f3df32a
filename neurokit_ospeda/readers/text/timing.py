"""Columns of time: their names, their units, and their faulty cells."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ...core.arrays import Bools, Floats
from ...core.messages import warn
from ..columns import words
from .decoding import as_texts

DAY = 86400.0  # s
_TIME_WORDS = {"time", "timestamp", "timestamps", "datetime", "date", "zeit", "temps", "tiempo", "elapsed", "unix"}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "msecs", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hrs", "hours"], 3600.0),
}
_CLOCKS_DIFFER = (0.002, 0.2)  # share of the duration: by less, two clocks agree; by more, one is no clock
_OUR_TIMES = (1e9, 4e9)  # s of Unix time: from 2001 on
_WILD = 1.0  # s; a stamp this far from its neighbours' is corrupt


def is_time(name: str) -> bool:
    """Tell whether a column's name says time."""
    parts = words(name)
    is_bare_unit = bool(parts) and {"t", *_SECONDS}.issuperset(parts) and parts != ["us"]
    return is_bare_unit or not _TIME_WORDS.isdisjoint(parts)


def seconds_per(label: str) -> float | None:
    """Return the seconds in the unit of time that a label names, if any."""
    return next((_SECONDS[word] for word in reversed(words(label)) if word in _SECONDS), None)


def clock_seconds(cells: pd.Series) -> Floats:
    """Return dates and clock times as seconds; NaN where a cell is empty."""
    text = as_texts(cells).str.strip(" '").str.removeprefix("0 days ")
    text = text.str.replace(r"(:\d\d),(\d)|(:\d\d:\d\d):(\d{3})$", r"\1\3.\2\4", regex=True)  # marks before a fraction
    if re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", text[text != ""].iloc[0]):
        parts = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        seconds = parts @ 60.0 ** np.arange(parts.shape[1])[::-1]
        known = np.isfinite(seconds)
        turn = DAY if parts.shape[1] == 3 else 3600  # midnight, or the full hour
        back = -np.diff(seconds[known], prepend=0) / turn
        at_noon = (turn == DAY) & (np.abs(back - 0.5) < 0.01)  # a 12-hour clock goes from 12:59 to 1:00
        seconds[known] += turn * np.cumsum((back > 0.9) + at_noon / 2)
        return seconds
    readings = [(stamps - stamps.min()).dt.total_seconds().to_numpy() for stamps in date_readings(text)]
    return min(readings, key=np.nanmax)  # the wrong order turns a midnight into a month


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
    if half := found[4]:
        hours = hours % 12 + 12 * (half == "P")
    return 3600 * hours + 60 * minutes + seconds if 0 < hours < 24 else None


def check_interval(stated: float, times: Floats) -> float:
    """Return a header's exact interval in s, unless the rounded `times` beside the samples contradict it."""
    known = np.flatnonzero(np.isfinite(times))
    if known.size <= 10:
        return stated
    first, last = known[0], known[-1]
    measured = (times[last] - times[first]) / (last - first)
    if measured <= 0 or np.isclose(measured, stated, rtol=0.03):
        return stated
    warn(f"The header gives {1 / stated:g} Hz, but the time column {1 / measured:.5g} Hz, which was used.")
    return float(f"{measured:.4g}")


def shared_clock(device_name: str, device: Floats, computer_name: str, computer: Floats) -> Floats:
    """Return the device's times, unless they disagree with the computer's, which the stimuli share. All are in s."""
    both = np.flatnonzero(np.isfinite(device) & np.isfinite(computer))
    if both.size < max(3, device.size / 2):
        return device
    own, shared = (times[both[-1]] - times[both[0]] for times in (device, computer))
    longest_step = np.quantile(np.abs(np.diff(computer[both])), 0.999)  # by which coarse or late stamps may err
    least, most = _CLOCKS_DIFFER
    negligible = max(least * own, 2 * longest_step)
    if not negligible < abs(shared - own) < most * own:
        return device
    warn(
        f"The recording lasts {own:.1f} s by {device_name!r}, but {shared:.1f} s by {computer_name!r}. The latter "
        "was used, since stimuli are timed by the computer.",
        "two clocks",
    )
    return computer


def mend_stamps(times: Floats, filled: Bools) -> tuple[Floats, Bools]:
    """Give a row with no stamp, or a wild one, its place among the others. Return the times, and the rows to keep."""
    at = np.flatnonzero(np.isfinite(times))
    if at.size < 3:
        raise ValueError("The time column holds under three times. Fill it, or remove it and give --sampling-rate.")
    known = times[at]
    tolerance = max(_WILD, 20 * float(np.quantile(np.abs(np.diff(known)), 0.75)))
    if (wild := np.abs(known - median_filter(known, 7, mode="nearest")) > tolerance).any():
        warn(f"{wild.sum()} time stamps lie far from their neighbours', and were replaced.")
        at = at[~wild]
    if at.size == times.size:
        return times, np.ones(times.size, dtype=bool)
    rows = np.arange(times.size)
    usual_step = np.median(np.diff(times[at]) / np.diff(at))
    lead = np.minimum(rows - at[0], 0) * usual_step
    kept = np.isfinite(times) | (filled & (rows < at[-1]))
    return np.interp(rows, at, times[at]) + lead, kept
