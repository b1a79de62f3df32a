"""From a time column to an even grid of samples."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ...core.common import Bools, Floats, warn
from ..columns import words
from ..recording import MAX_SAMPLES

_TIME_WORDS = {"time", "timestamp", "timestamps", "datetime", "date", "zeit", "temps", "tiempo", "elapsed", "unix"}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "msecs", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hrs", "hours"], 3600.0),
}
_WILD = 1.0  # s; a stamp this far from its neighbours' is corrupt
_MANY_JUMPS, _MUCH_LOST = 10, 0.05  # and share of the time; so many losses may be a link that stalls instead


def is_time(name: str) -> bool:
    """Tell whether a column's name says time."""
    parts = words(name)
    return bool(parts) and (
        not _TIME_WORDS.isdisjoint(parts) or ({"t", *_SECONDS}.issuperset(parts) and parts != ["us"])
    )


def seconds_per(label: str) -> float | None:
    """Return the seconds in the unit of time that a label names, if any."""
    return next((_SECONDS[word] for word in reversed(words(label)) if word in _SECONDS), None)


def clock_seconds(cells: pd.Series) -> Floats:
    """Return dates and clock times as seconds; NaN where a cell is empty."""
    text = (
        cells.astype(object)
        .fillna("")
        .astype(str)
        .str.strip(" '")
        .str.replace(r"(:\d\d),(\d)|(:\d\d:\d\d):(\d{3})$", r"\1\3.\2\4", regex=True)
    )
    if re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", text[text != ""].iloc[0]):
        parts = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        seconds = parts @ 60.0 ** np.arange(parts.shape[1])[::-1]
        known = np.isfinite(seconds)
        turn = 86400 if parts.shape[1] == 3 else 3600  # midnight, or the full hour
        seconds[known] += turn * np.cumsum(np.diff(seconds[known], prepend=0) < -turn * 0.9)
        return seconds
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the order of day and month; both are tried
        for style, dayfirst in (("ISO8601", False), (None, False), (None, True), ("mixed", False), ("mixed", True)):
            stamps = pd.to_datetime(text, format=style, dayfirst=dayfirst, utc=True, errors="coerce")
            if (stamps.notna() == (text != "")).all():
                readings.append((stamps - stamps.min()).dt.total_seconds().to_numpy())
            if readings and (style == "ISO8601" or dayfirst):
                return min(readings, key=np.nanmax)  # the wrong order turns a midnight into a month
    line = text.index[(stamps.isna() & (text != "")).argmax()]
    raise ValueError(f"Line {line}: {text[line][:40]!r} is not a time. Correct it, or write the times in seconds.")


def check_interval(stated: float, times: Floats) -> float:
    """Return a header's exact interval in s, unless the rounded `times` beside the samples contradict it."""
    known = np.flatnonzero(np.isfinite(times))
    measured = (times[known[-1]] - times[known[0]]) / (known[-1] - known[0]) if known.size > 10 else 0
    if measured <= 0 or np.isclose(measured, stated, rtol=0.03):
        return stated
    warn(f"The header gives {1 / stated:g} Hz, but the time column {1 / measured:.5g} Hz, which was used.")
    return float(f"{measured:.4g}")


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
    lead = np.minimum(rows - at[0], 0) * np.median(np.diff(times[at]) / np.diff(at))
    return np.interp(rows, at, times[at]) + lead, np.isfinite(times) | (filled & (rows < at[-1]))


def regularise(times: Floats, values: Floats, lines: np.ndarray) -> tuple[Floats, float]:
    """Return the values on an even grid from the first time, with NaN across jumps, and its rate in Hz."""
    if times.size < 3 or times[-1] <= times[0]:
        raise ValueError("The time column does not increase. Sort the rows by time, or remove the column.")
    times = times - times[0]
    back = np.maximum.accumulate(times) - times
    if back.max() > 3 * max(np.quantile(np.diff(times), 0.9), times[-1] / times.size):
        raise ValueError(f"Line {lines[(back > back.max() / 2).argmax()]}: time runs backwards. Split the file there.")
    times = _spread_ties(np.sort(times))
    steps = np.diff(times)
    # Up to one sample in five may be lost before the losses are taken for jitter.
    usual = np.median(steps)
    regular = np.quantile(np.abs(steps - usual), 0.75) < 0.1 * usual
    jumps = steps > (1.7 * usual if regular and steps.min() > 0.4 * usual else 1.8 * np.quantile(steps, 0.97))
    rate = 1 / steps[~jumps].mean()
    # The simplest rate that the times cannot tell from the measured one.
    doubt = max(np.ptp(steps[~jumps]), 1e-6) * np.sqrt(1 + jumps.sum()) / steps[~jumps].sum()
    rate = next((r for digits in range(7) if abs((r := round(float(rate), digits)) - rate) <= doubt * rate), rate)
    if times[-1] * rate > min(MAX_SAMPLES, 1000 * times.size):
        raise ValueError(f"Line {lines[steps.argmax() + 1]}: time jumps by {steps.max():.4g} s. Split the file there.")

    lost = 1 - times.size / (times[-1] * rate + 1)
    if (
        jumps.sum() >= _MANY_JUMPS
        and lost > _MUCH_LOST
        and not (regular and np.abs((steps[jumps] * rate + 0.5) % 1 - 0.5).mean() < 0.1)
    ):
        warn(
            f"The stamps come in bursts: {rate:.4g} Hz with {lost:.0%} of the samples lost, as was assumed, or "
            f"{times.size / times[-1]:.4g} Hz with none. "
            "For the latter, remove the time column and give --sampling-rate."
        )
    slots = np.r_[0, np.cumsum(np.where(jumps, np.rint(steps * rate), 1))].astype(int)
    if np.abs(times * rate - slots).max() <= 1.5:  # mere jitter: every value keeps its own sample
        even = np.full(slots[-1] + 1, np.nan)
        even[slots] = values
        return even, rate
    grid = np.arange(round(times[-1] * rate) + 1) / rate
    even = np.interp(grid, times, values)
    before = np.clip(np.searchsorted(times, grid, side="right") - 1, 0, steps.size - 1)
    even[jumps[before] & (np.minimum(grid - times[before], times[before + 1] - grid) > 0.5 / rate)] = np.nan
    return even, rate


def _spread_ties(times: Floats) -> Floats:
    """Give their own times to samples that share a coarse stamp, or arrived in one packet."""
    steps = np.diff(times)
    pace = steps[steps <= np.quantile(steps, 0.995)].mean()
    if np.median(steps) < 0.3 * pace and np.sum(steps > pace) >= 10:  # stamped on arrival, in bursts
        times = np.maximum.accumulate(np.where(np.r_[True, steps > pace], times, 0))
    stamps, first, counts = np.unique(times, return_index=True, return_counts=True)
    if stamps.size == times.size:
        return times
    gaps = np.diff(stamps)
    widths = np.minimum(np.r_[gaps, np.inf], np.median(gaps))
    places = np.maximum(counts, int(np.median(counts)))
    rank = np.arange(times.size) - np.repeat(first, counts)
    rank[: counts[0]] += places[0] - counts[0]  # the first stamp was already under way
    spread = times + rank * np.repeat(widths / places, counts)
    return spread - spread[0]
