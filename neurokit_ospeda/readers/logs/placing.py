"""A log's times on a recording: of all the ways to read them, the one by which the design fits.

A row fits if it begins within the recording. A block fits better still if it ends there, before the next, and is long
enough to score. If two ways fit equally well, we ask.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..text.timing import DAY
from .cells import ELAPSED, HOURS_AND_MINUTES, LOCAL, MINUTES_AND_SECONDS, OF_DAY, UTC, Reading

SHORTEST_BLOCK = 5.0  # s; less does not hold one response, and marks an instant
SLACK = 1.0  # s by which times that were noted to the second may overlap

_IN_MINUTES = (MINUTES_AND_SECONDS, "padded")
_ZONES = sorted(np.arange(-28, 29) / 2, key=lambda hours: (hours % 1, abs(hours)))[1:]  # hours, the likeliest first


class Clock(NamedTuple):
    """When a recording was made."""

    duration: float  # s
    start: pd.Timestamp | None
    time_of_day: float | None  # s from midnight to its start, if it tells no date
    first_pause: float  # s; after it, the samples are behind the clock by an unknown time


class Times(NamedTuple):
    """The readings of a log's columns. Each list but the first may be empty."""

    onsets: list[Reading]
    ends: list[Reading]
    durations: list[Reading]
    zeros: list[Reading]  # the first of these times is the recording's start
    days: list[Reading]  # of a column that dates the onsets, if those are times of day
    offset: float  # s to add to the onsets


class Placed(NamedTuple):
    """The rows' times by one reading, in s from the recording's start."""

    onsets: Floats
    durations: Floats  # NaN where the log does not tell; not above 0 if a row ends before it begins
    reading: Reading  # of the onsets
    by_start: bool  # whether they were placed by the recording's own start


class UnclearTimesError(ValueError):
    """The recording does not decide what a log's times mean."""


def as_written(times: Times) -> Placed:
    """Return the literal reading, with dates counted from the first. It serves where pulses give the true times."""
    first = times.onsets[0]
    origin = 0.0 if first.clock == ELAPSED else _first_of(first.seconds)
    return next(_placements(times._replace(onsets=[first]), Clock(0, None, None, np.inf), origin))


def place(times: Times, clock: Clock, are_blocks: bool) -> Placed:
    """Return the reading that fits a recording best, or raise an `UnclearTimesError`."""
    if not are_blocks:
        times = times._replace(ends=times.ends[:1], durations=times.durations[:1])
    placements = list(_placements(times, clock))
    fits = [_fit(each, clock, are_blocks) for each in placements]
    best = [each for each, fit in zip(placements, fits, strict=True) if fit == max(fits) > 0]
    if any(each.by_start or each.reading.form == times.onsets[0].form == HOURS_AND_MINUTES for each in best):
        # Such a reading seldom fits by chance, whereas any hours fit if they are taken for minutes.
        best = [each for each in best if each.reading.form not in _IN_MINUTES]
    if rival := next((each for each in best if not _same(each, best[0])), None):
        raise UnclearTimesError(_which(best[0], rival))

    chosen = best[0] if best else None
    may_be_hours = chosen is not None and _would_fit_as_hours(chosen, times, clock)
    if (chosen is None or may_be_hours or chosen.by_start) and not times.zeros:
        shifted = _off_by_hours(times, clock, chosen if chosen and chosen.by_start else None)
        if shifted is not None:
            return shifted
        absolute = any(each.clock != ELAPSED and each.form != "serial" for each in times.onsets)
        if absolute and not any(each.by_start for each in placements) and (may_be_hours or chosen is None):
            raise UnclearTimesError(_no_start(times, clock))
    if chosen is not None and may_be_hours:
        raise UnclearTimesError(_which(chosen, None))
    by_start = (each for each in placements if each.by_start and each.reading.form != "serial")
    return chosen or next(by_start, placements[0])


def _placements(times: Times, clock: Clock, origin: float | None = None) -> Iterator[Placed]:
    """Yield each combination of a reading of the onsets, an origin, and a reading of the ends or the durations."""
    for reading in times.onsets:
        if reading.clock == OF_DAY and times.days and clock.start is not None and not times.zeros:
            for day in times.days:
                dated = _past_midnight(day.seconds, reading.seconds)
                onsets = dated - _starts(LOCAL, clock)[0][0] + times.offset
                yield from (Placed(onsets.round(6), each.round(6), reading, True) for each in _lengths(reading, times))
            continue
        if times.zeros:
            origins = [(_first_of(zero.seconds), zero.clock == OF_DAY) for zero in _alike(reading, times.zeros)]
        else:
            origins = _starts(reading.clock, clock) if origin is None else [(origin, False)]
        for start, is_of_day in origins:
            onsets = reading.seconds - start + times.offset
            if is_of_day or reading.clock == OF_DAY:
                before = (DAY - min(clock.duration, DAY)) / 2
                onsets = (onsets + before) % DAY - before
            by_start = reading.clock != ELAPSED and not times.zeros and origin is None
            yield from (Placed(onsets.round(6), each.round(6), reading, by_start) for each in _lengths(reading, times))


def _past_midnight(days: Floats, times_of_day: Floats) -> Floats:
    """Return dated times. The rows of a session that goes past midnight may keep the date of its start."""
    went_back = pd.Series(times_of_day).ffill().groupby(days).diff() < -DAY / 2
    return days + times_of_day + DAY * went_back.groupby(days).cumsum().to_numpy(dtype=float)


def _starts(kind: str, clock: Clock) -> list[tuple[float, bool]]:
    """Return the recording's start on a kind of clock, and whether only its time of day counts; nothing if unknown."""
    if kind == ELAPSED:
        return [(0.0, False)]
    if (kind == OF_DAY or clock.start is None) and clock.duration >= DAY:
        return []
    if clock.start is None:
        return [] if clock.time_of_day is None else [(clock.time_of_day, True)]
    return [((clock.start if kind == UTC else clock.start.tz_localize(None)).timestamp(), False)]


def _lengths(onsets: Reading, times: Times) -> Iterator[Floats]:
    """Yield each reading of how long the rows last: by their durations, and where those are empty by their ends."""
    unknown = np.full(onsets.seconds.size, np.nan)
    durations = [each.seconds for each in times.durations if each.clock == ELAPSED]
    for end in _alike(onsets, times.ends) or [onsets._replace(seconds=unknown)]:
        until_end = end.seconds - onsets.seconds
        if OF_DAY in (end.clock, onsets.clock):
            until_end = (until_end + DAY / 4) % DAY - DAY / 4  # across midnight; but an end just before is a slip
        yield from (np.where(np.isnan(each) | (each == 0), until_end, each) for each in durations or [unknown])


def _alike(reading: Reading, others: list[Reading]) -> list[Reading]:
    """Return the readings of another column that take it as the onsets were taken, as far as that can be."""
    same_form = [each for each in others if each.form == reading.form]
    same_kind = [each for each in same_form or others if (each.clock == ELAPSED) == (reading.clock == ELAPSED)]
    return same_kind or same_form or others


def _first_of(seconds: Floats) -> float:
    return float(np.append(seconds[np.isfinite(seconds)], np.nan)[0])


def _within(onsets: Floats, clock: Clock) -> int:
    return int(np.count_nonzero((onsets >= -SLACK) & (onsets < clock.duration)))


def _fit(placed: Placed, clock: Clock, are_blocks: bool) -> int:
    order = np.argsort(placed.onsets)[: np.isfinite(placed.onsets).sum()]
    onsets, durations = placed.onsets[order], placed.durations[order]
    room = np.minimum(np.append(onsets[1:], np.inf), clock.duration) - onsets
    lengths = np.where(np.isnan(durations), room, durations)
    plausible = (lengths >= SHORTEST_BLOCK) & (lengths <= room + SLACK)
    return _within(onsets, clock) + are_blocks * _within(onsets[plausible], clock)


def _same(one: Placed, other: Placed) -> bool:
    return np.allclose([one.onsets, one.durations], [other.onsets, other.durations], 0, 1e-3, equal_nan=True)


def _would_fit_as_hours(placed: Placed, times: Times, clock: Clock) -> bool:
    """Tell whether what was read as minutes and seconds is so brief, that it may as well be hours and minutes."""
    if placed.reading.form not in _IN_MINUTES or len(times.onsets) == 1:
        return False
    span = np.nanmax(60 * (placed.onsets - _first_of(placed.onsets)) % DAY)
    return bool(0 < span <= clock.duration)


def _off_by_hours(times: Times, clock: Clock, chosen: Placed | None) -> Placed | None:
    """Warn if the times would fit as well in another time zone, and return them as they stand; otherwise None."""
    readings = [chosen.reading] if chosen else [each for each in times.onsets if each.clock != ELAPSED]
    for reading in readings:
        own = times._replace(onsets=[reading])
        if (placed := chosen or next(_placements(own, clock), None)) is None:
            continue
        shifted = (_placements(own._replace(offset=times.offset + 3600 * hours), clock) for hours in _ZONES)
        counts = [max(_within(each.onsets, clock) for each in placements) for placements in shifted]
        now = _within(placed.onsets, clock)
        hours, is_zoned = _ZONES[int(np.argmax(counts))], clock.start is not None and clock.start.tz is not None
        flag = f"--event-offset {times.offset + 3600 * hours:g}"
        if max(counts) > now:
            cause = "on a 12-hour clock" if abs(hours) == 12 else "in another time zone"
            remedy = f"If everyone's do, give {flag}; if not, correct these rows."
            warn(f"The log's times miss the recording by {hours:+g} h, as {cause}. {remedy}", "outside")
            return placed
        if max(counts) == now > 0 and is_zoned != (reading.clock == UTC) and not times.offset:
            warn(
                "Only one of the log and the recording states a time zone, and the other was taken to share it. The "
                f"times would also fit {hours:+g} h away. If the zones differ, give the difference, as in {flag}; "
                "if not, write the zone in both, or the times in seconds.",
                "time zone unsure",
            )
            return placed
    return None


def _which(one: Placed, other: Placed | None) -> str:
    """Ask which of two readings is meant."""
    both = "may be minutes and seconds, or hours and minutes"
    if other is not None and np.allclose(one.onsets, other.onsets, equal_nan=True):
        return f"Its durations {both}. Name their column 'duration (mm:ss)' or 'duration (hh:mm)'."
    if one.reading.form in _IN_MINUTES:
        return f"Its times {both}. Say which with --event-unit s or --event-unit min."
    if one.by_start and other is not None and other.by_start:
        return "Its dates fit with the day first, and with the month first. Write them as in 2024-03-01 10:01:00."
    return "Its times fit as times of day, and as times since the start. Write them with their dates, or in seconds."


def _no_start(times: Times, clock: Clock) -> str:
    """Say why the times of a clock cannot be placed."""
    if clock.duration >= DAY and clock.start is not None:
        return "Its times are times of day, but the recording lasts more than a day. Write them with their dates."
    minutes = " If they are minutes and seconds, give --event-unit s." * (times.onsets[0].form == MINUTES_AND_SECONDS)
    return (
        "Its times look like those of a clock, but the recording does not state its start. Add that to the log in a "
        f"column, and name the column with --event-zero.{minutes}"
    )
