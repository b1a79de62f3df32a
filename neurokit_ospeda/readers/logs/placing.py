"""Convert a log's times to seconds from the start of a recording.

A log's columns can often be read in several ways (see `cells`). A *placement* is the result of one of them: an onset
and a duration for each row, on the recording's time axis. `best_placement` chooses among the placements.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import collect_warnings, option, warn
from ..text.timing import DAY
from .cells import (
    ELAPSED,
    HOURS_AND_MINUTES,
    MINUTES_AND_SECONDS,
    SERIAL_DATE,
    TIME_OF_DAY,
    UTC,
    Reading,
)

# A block must last at least this long, in s. It was chosen because a shorter one cannot hold a single response, and
# more likely marks an instant.
SHORTEST_BLOCK = 5.0
# Times that were noted to the nearest second may overlap, or miss the recording, by this much, in s.
ROUNDING_TOLERANCE = 1.0
# In place of a placement's `key`, this says that a sheet's recordings do not agree on how its times are read.
NO_READING = "none"

# Two placements count as the same if their times agree to within this, in s. It was chosen to absorb rounding errors.
_SAME_TIME_TOLERANCE = 1e-3
# A time of day that ends a row up to this long before its onset, in s, is taken for a typing error. An earlier one is
# taken to lie on the next day. The value was chosen.
_MAX_NEGATIVE_DURATION = DAY / 4
# The differences between time zones that are tried, in hours: all half hours up to 14 h either way. The likeliest come
# first, that is, whole hours before half hours and small differences before large ones.
_ZONE_SHIFTS = sorted((half / 2 for half in range(-28, 29) if half), key=lambda hours: (hours % 1, abs(hours)))


class RecordingClock(NamedTuple):
    """When a recording was made, and how long it lasted."""

    duration: float  # s
    start: pd.Timestamp | None  # None if the file states no date
    time_of_day: float | None  # s from midnight to the start, for files that state a time but no date
    first_pause: float  # s, or inf; after it, the samples lag behind the wall clock by an unknown time


class LogTimes(NamedTuple):
    """The readings of each of a log's columns of times. A list is empty if the log lacks that column."""

    onsets: list[Reading]  # never empty
    ends: list[Reading]
    durations: list[Reading]
    zeros: list[Reading]  # of the column whose first time is the start of the recording
    dates: list[Reading]  # the midnight of each row's date, if the onsets may be times of day
    offset: float  # s to add to the onsets


class Placement(NamedTuple):
    """The times of a log's rows on the recording, by one combination of readings."""

    onsets: Floats  # s from the start of the recording, shape (n_rows,); NaN if unknown
    durations: Floats  # s, shape (n_rows,); NaN if unknown, and negative if a row ends before it begins
    reading: Reading  # of the onsets
    uses_start_time: bool  # whether it relies on the date or time of day that the recording states
    key: str  # names the combination of readings, in the same way for all recordings that share a sheet


class Vote(TypedDict):
    """What one recording shows about the way in which a sheet's times are to be read."""

    scores: dict[str, int]  # how well its rows fit, by the key of each placement
    choice: list[str]  # the keys of the placements that it would choose, which give it the same times; or none
    objects: bool  # whether it chose none because its times look like those of a clock that it cannot place


class _Origin(NamedTuple):
    """The start of the recording, on the clock of a reading."""

    seconds: float
    is_time_of_day: bool = False  # if so, the date is unknown and differences are taken modulo one day


class UnclearTimesError(ValueError):
    """A log's times are ambiguous, and the recording does not resolve the ambiguity."""


class _TiedReadingsError(UnclearTimesError):
    """Several readings fit the recording equally well, so that another recording of the sheet may decide."""


def literal_placement(times: LogTimes) -> Placement:
    """Return the most literal placement, without regard to any recording.

    Dates are counted from the log's first onset. This suffices where only the intervals between the rows matter, as
    when the log will be aligned with marker pulses.
    """
    reading = times.onsets[0]
    origin = 0.0 if reading.clock == ELAPSED else _first_finite(reading.seconds)
    no_recording = RecordingClock(duration=0, start=None, time_of_day=None, first_pause=np.inf)
    return next(_placements(times._replace(onsets=[reading]), no_recording, origin))


def best_placement(times: LogTimes, clock: RecordingClock, are_blocks: bool) -> Placement:
    """Choose the reading of a log's times under which its rows best fit a recording.

    Every combination of readings is tried and scored. A row scores a point if it begins within the recording. A block
    scores another if it is long enough to analyse, and ends before the next block and the recording do. The highest
    score wins. We never guess between different placements that fit equally well, since a wrong guess would silently
    score the wrong part of the signal.

    Parameters
    ----------
    times : LogTimes
        The readings of the log's columns. At least one onset must be known.
    clock : RecordingClock
        The recording's start and duration.
    are_blocks : bool
        Whether the rows are blocks, whose durations matter, or trials.

    Returns
    -------
    Placement
        The best one. If none fits, the most natural one is returned, and its rows lie outside the recording.

    Raises
    ------
    UnclearTimesError
        If several placements fit, or if the log has clock times but the recording does not state its start.
    """
    # Step 1: score all placements.
    times = _relevant_times(times, are_blocks)
    placements = list(_placements(times, clock))
    scores = [_score(placement, clock, are_blocks) for placement in placements]
    top_score = max(scores, default=0)
    best = [placement for placement, score in zip(placements, scores, strict=True) if score == top_score > 0]

    # Step 2: break ties. Hours that are mistaken for minutes fit almost any recording. In contrast, clock times seldom
    # fall within it by chance, and neither do times that are literally written with hours.
    fits_as_clock_time = any(placement.uses_start_time for placement in best)
    is_written_with_hours = times.onsets[0].notation == HOURS_AND_MINUTES
    fits_with_hours = any(placement.reading.notation == HOURS_AND_MINUTES for placement in best)
    if fits_as_clock_time or (is_written_with_hours and fits_with_hours):
        best = [placement for placement in best if placement.reading.notation != MINUTES_AND_SECONDS]
    for rival in best:
        if not _have_same_times(rival, best[0]):
            raise _TiedReadingsError(_ambiguity_message(best[0], rival))
    chosen = best[0] if best else None

    # Step 3: if nothing fits, or the fit is doubtful, the times may be clock times that we could not place correctly.
    # A column that gives the recording's start on the log's own clock rules this out. Otherwise, in this order:
    # - if a shift by whole hours would fit better, warn, and keep the times as they are;
    # - if they are clock times and the recording's start is unknown, ask for it;
    # - if minutes and seconds could also be hours and minutes, ask which.
    may_be_hours = chosen is not None and _would_fit_as_hours(chosen, times, clock)
    is_doubtful = chosen is None or may_be_hours
    uses_start_time = chosen is not None and chosen.uses_start_time
    if (is_doubtful or uses_start_time) and not times.zeros:
        suspect = _check_time_zone(times, clock, chosen if uses_start_time else None)
        if suspect is not None:
            return suspect
        # A serial date does not count as a clock time here, because it looks like any other number.
        has_clock_times = any(each.clock != ELAPSED and each.notation != SERIAL_DATE for each in times.onsets)
        knows_start_time = any(placement.uses_start_time for placement in placements)
        if is_doubtful and has_clock_times and not knows_start_time:
            raise UnclearTimesError(_unknown_start_message(times, clock))

    if chosen is not None:
        if may_be_hours:
            raise UnclearTimesError(_ambiguity_message(chosen, None))
        return chosen

    # Step 4: nothing fits. Return the most natural placement, so that its rows can be reported as outside.
    for placement in placements:
        if placement.uses_start_time and placement.reading.notation != SERIAL_DATE:
            return placement
    return placements[0]


def vote_on_times(times: LogTimes, clock: RecordingClock, are_blocks: bool) -> Vote | None:
    """Return a recording's vote on how a sheet's times are read, or None if they can be read in only one way."""
    times = _relevant_times(times, are_blocks)
    placements = list(_placements(times, clock))
    if len(placements) <= 1 and len(times.onsets) == 1:
        return None
    scores = {placement.key: _score(placement, clock, are_blocks) for placement in placements}
    try:
        with collect_warnings():
            chosen = best_placement(times, clock, are_blocks)
    except UnclearTimesError as error:
        return Vote(scores=scores, choice=[], objects=not isinstance(error, _TiedReadingsError))
    choice = [each.key for each in placements if scores[each.key] > 0 and _have_same_times(each, chosen)]
    return Vote(scores=scores, choice=choice, objects=False)


def required_placement(times: LogTimes, clock: RecordingClock, are_blocks: bool, key: str) -> Placement:
    """Return the placement with the `key` that was decided for the whole sheet, whether it fits or not."""
    times = _relevant_times(times, are_blocks)
    if key == NO_READING:
        with collect_warnings():
            best_placement(times, clock, are_blocks)  # if this recording is itself unclear, its own advice is best
        raise UnclearTimesError(
            "The sheet's times fit its recordings in different ways. Write them with their dates or in seconds, or "
            f"say what 10:01 means with {option('event_unit', 's')} or {option('event_unit', 'min')}."
        )
    placement = next((each for each in _placements(times, clock) if each.key == key), None)
    if placement is None:
        raise UnclearTimesError(_unknown_start_message(times, clock))
    if placement.uses_start_time:
        _check_time_zone(times, clock, placement)
    return placement


def _relevant_times(times: LogTimes, are_blocks: bool) -> LogTimes:
    """Return the readings among which to choose. For trials, ambiguous ends and durations do not matter."""
    return times if are_blocks else times._replace(ends=times.ends[:1], durations=times.durations[:1])


def _placements(times: LogTimes, clock: RecordingClock, fixed_origin: float | None = None) -> Iterator[Placement]:
    """Yield a placement for each combination of a reading of the onsets, an origin, and a reading of the durations.

    A `fixed_origin`, in s on the log's clock, replaces the start time that the recording states.
    """
    for reading in times.onsets:
        uses_start_time = reading.clock != ELAPSED and not times.zeros and fixed_origin is None
        for origin_number, onsets in enumerate(_candidate_onsets(reading, times, clock, fixed_origin)):
            for duration_number, durations in enumerate(_candidate_durations(reading, times)):
                key = f"{reading.notation}, {reading.clock}, {origin_number}, {duration_number}"
                # Rounding to microseconds removes the floating-point error of subtracting large times.
                yield Placement(onsets.round(6), durations.round(6), reading, uses_start_time, key)


def _candidate_onsets(
    reading: Reading, times: LogTimes, clock: RecordingClock, fixed_origin: float | None
) -> Iterator[Floats]:
    """Yield a reading's onsets in s from the start of the recording, once for each way to locate that start."""
    if times.zeros:
        zeros = _matching_readings(reading, times.zeros)
        origins = [_Origin(_first_finite(zero.seconds), zero.clock == TIME_OF_DAY) for zero in zeros]
    elif reading.clock == TIME_OF_DAY and times.dates and clock.start is not None:
        # A column of dates completes the times of day.
        local_start = clock.start.tz_localize(None).timestamp()
        for dates in times.dates:
            yield _add_dates(dates.seconds, reading.seconds) - local_start + times.offset
        return
    elif fixed_origin is not None:
        origins = [_Origin(fixed_origin)]
    else:
        start = _recording_start(reading, clock)
        origins = [] if start is None else [start]
        if reading.zone_offsets is not None and (clock.start is None or clock.start.tz is None):
            # A recording without a time zone is assumed to share the log's, so the clock times are compared.
            reading = reading._replace(seconds=reading.seconds + reading.zone_offsets)

    for origin in origins:
        onsets = reading.seconds - origin.seconds + times.offset
        if origin.is_time_of_day or reading.clock == TIME_OF_DAY:
            # The day is unknown, so wrap the onsets into the 24 hours that are centred on the recording.
            margin = (DAY - min(clock.duration, DAY)) / 2
            onsets = (onsets + margin) % DAY - margin
        yield onsets


def _add_dates(midnights: Floats, times_of_day: Floats) -> Floats:
    """Combine each row's date and time of day into seconds since 1970.

    The rows of a session that runs past midnight often keep the date on which it began. So a day is added wherever the
    time of day jumps back by more than 12 hours under the same date.
    """
    steps = pd.Series(times_of_day).ffill().groupby(midnights).diff()
    passes_midnight = steps < -DAY / 2
    extra_days = passes_midnight.groupby(midnights).cumsum().to_numpy(dtype=float)
    return midnights + times_of_day + DAY * extra_days


def _recording_start(reading: Reading, clock: RecordingClock) -> _Origin | None:
    """Return the start of the recording on the clock of a reading, or None if it cannot be determined."""
    if reading.clock == ELAPSED:
        return _Origin(0.0)
    lacks_date = reading.clock == TIME_OF_DAY or clock.start is None
    if lacks_date and clock.duration >= DAY:
        return None  # each time of day occurs more than once
    if clock.start is None:
        return None if clock.time_of_day is None else _Origin(clock.time_of_day, is_time_of_day=True)
    # A log without a time zone is assumed to share the recording's.
    start = clock.start if reading.clock == UTC else clock.start.tz_localize(None)
    return _Origin(start.timestamp())


def _candidate_durations(onsets: Reading, times: LogTimes) -> Iterator[Floats]:
    """Yield the rows' durations in s, once for each reading of the ends and of the stated durations.

    A stated duration takes precedence. Where it is empty or zero, the time from the onset to the end is used.
    """
    unknown = np.full(onsets.seconds.size, np.nan)
    stated_durations = [reading.seconds for reading in times.durations if reading.clock == ELAPSED] or [unknown]
    ends = _matching_readings(onsets, times.ends) or [onsets._replace(seconds=unknown)]
    for end in ends:
        until_end = end.seconds - onsets.seconds
        if TIME_OF_DAY in (end.clock, onsets.clock):
            # A row may run past midnight.
            until_end = (until_end + _MAX_NEGATIVE_DURATION) % DAY - _MAX_NEGATIVE_DURATION
        for stated in stated_durations:
            yield np.where(np.isnan(stated) | (stated == 0), until_end, stated)


def _matching_readings(onsets: Reading, others: list[Reading]) -> list[Reading]:
    """Return those readings of another column that are most consistent with a reading of the onsets.

    We prefer the same notation, and then the same kind of time (elapsed, or by a clock). A preference that no reading
    meets is dropped.
    """
    candidates = [other for other in others if other.notation == onsets.notation] or others
    is_elapsed = onsets.clock == ELAPSED
    same_kind = [other for other in candidates if (other.clock == ELAPSED) == is_elapsed]
    return same_kind or candidates


def _first_finite(seconds: Floats) -> float:
    """Return the first known time, or NaN if there is none."""
    known = seconds[np.isfinite(seconds)]
    return float(known[0]) if known.size else np.nan


def _count_within(onsets: Floats, clock: RecordingClock) -> int:
    """Return the number of onsets that lie within the recording."""
    return int(np.count_nonzero((onsets >= -ROUNDING_TOLERANCE) & (onsets < clock.duration)))


def _score(placement: Placement, clock: RecordingClock, are_blocks: bool) -> int:
    """Return the points by which `best_placement` ranks a placement."""
    n_known = np.isfinite(placement.onsets).sum()
    order = np.argsort(placement.onsets)[:n_known]  # NaN sorts last
    onsets = placement.onsets[order]
    if not are_blocks:
        return _count_within(onsets, clock)

    # A block that begins shortly before the recording counts from the recording's start.
    next_onsets = np.append(onsets[1:], np.inf)
    available = np.minimum(next_onsets, clock.duration) - onsets
    stated = placement.durations[order]
    durations = np.where(np.isnan(stated), available, stated)
    is_mostly_recorded = (onsets < 0) & (onsets + np.minimum(durations, available) / 2 > 0)
    starts = np.where(is_mostly_recorded, 0, onsets)
    is_plausible = (durations >= SHORTEST_BLOCK) & (durations <= available + ROUNDING_TOLERANCE)
    return _count_within(starts, clock) + _count_within(starts[is_plausible], clock)


def _have_same_times(one: Placement, other: Placement) -> bool:
    """Return whether two placements give the same onsets and durations."""
    return np.allclose(
        [one.onsets, one.durations], [other.onsets, other.durations], rtol=0, atol=_SAME_TIME_TOLERANCE, equal_nan=True
    )


def _would_fit_as_hours(placement: Placement, times: LogTimes, clock: RecordingClock) -> bool:
    """Return whether onsets that were read as minutes and seconds might just as well be hours and minutes.

    That is so if they would still span less than the recording. For example, 10:01 to 10:06 in a recording of 20
    minutes more likely spans five minutes than five seconds.
    """
    if placement.reading.notation != MINUTES_AND_SECONDS or len(times.onsets) == 1:
        return False
    since_first = placement.onsets - _first_finite(placement.onsets)
    # Read as hours and minutes, each time is 60 times as long, and may have passed midnight.
    span_as_hours = np.nanmax(60 * since_first % DAY)
    return bool(0 < span_as_hours <= clock.duration)


def _check_time_zone(times: LogTimes, clock: RecordingClock, chosen: Placement | None) -> Placement | None:
    """Warn if a log's clock times would fit the recording as well, or better, in another time zone.

    Only the `chosen` placement is checked, or without one, each reading of the onsets as clock times. Return the
    placement that was warned of, or None. It is never shifted: only the user can confirm the difference.
    """
    clock_readings = [reading for reading in times.onsets if reading.clock != ELAPSED]
    readings = clock_readings if chosen is None else [chosen.reading]
    recording_has_zone = clock.start is not None and clock.start.tz is not None

    for reading in readings:
        by_reading = times._replace(onsets=[reading])
        placement = chosen or next(_placements(by_reading, clock), None)
        if placement is None:
            continue

        # Find the shift that brings the most onsets into the recording. Of equal ones, the likeliest comes first.
        counts = []
        for hours in _ZONE_SHIFTS:
            shifted = _placements(by_reading._replace(offset=times.offset + 3600 * hours), clock)
            counts.append(max(_count_within(each.onsets, clock) for each in shifted))
        best_hours = _ZONE_SHIFTS[int(np.argmax(counts))]
        n_shifted = max(counts)
        n_unshifted = _count_within(placement.onsets, clock)
        suggestion = option("event_offset", float(times.offset + 3600 * best_hours))

        if n_shifted > n_unshifted:
            cause = "on a 12-hour clock" if abs(best_hours) == 12 else "in another time zone"
            remedy = f"If that is so for all participants, give {suggestion}; if not, correct these rows."
            warn(
                f"The log's times are {abs(best_hours):g} h too {'early' if best_hours > 0 else 'late'} for the "
                f"recording, as {cause}. {remedy}",
                "outside",
            )
            return placement

        # In a recording of several hours, a wrong time zone may go unnoticed because the times still fit.
        only_one_has_zone = recording_has_zone != (reading.clock == UTC)
        if n_shifted == n_unshifted > 0 and only_one_has_zone and not times.offset:
            warn(
                "Only one of the log and the recording states a time zone, and the other was taken to share it. The "
                f"times would also fit {best_hours:+g} h away. If the zones differ, give the difference, as in "
                f"{suggestion}; if not, write the zone in both, or the times in seconds.",
                "time zone unsure",
            )
            return placement
    return None


def _ambiguity_message(placement: Placement, rival: Placement | None) -> str:
    """Return a message that says how two placements differ, and how the user can choose between them."""
    either = "may be minutes and seconds, or hours and minutes"
    if rival is not None and np.allclose(placement.onsets, rival.onsets, equal_nan=True):
        return f"Its durations {either}. Name their column 'duration (mm:ss)' or 'duration (hh:mm)'."
    if placement.reading.notation == MINUTES_AND_SECONDS:
        return f"Its times {either}. Say which with {option('event_unit', 's')} or {option('event_unit', 'min')}."
    if placement.uses_start_time and rival is not None and rival.uses_start_time:
        return "Its dates fit with the day first, and with the month first. Write them as in 2024-03-01 10:01:00."
    return "Its times fit as times of day, and as times since the start. Write them with their dates, or in seconds."


def _unknown_start_message(times: LogTimes, clock: RecordingClock) -> str:
    """Return a message that says why clock times cannot be placed on the recording."""
    if clock.duration >= DAY and clock.start is not None:
        return "Its times are times of day, but the recording lasts more than a day. Write them with their dates."
    message = (
        "Its times look like those of a clock, but the recording does not state its start. Add that to the log in a "
        f"column, and name the column with {option('event_zero')}."
    )
    if times.onsets[0].notation == MINUTES_AND_SECONDS:
        message += f" If they are minutes and seconds, give {option('event_unit', 's')}."
    elif times.onsets[0].notation == HOURS_AND_MINUTES and not np.nansum(times.onsets[0].seconds % 60):
        message += " If a spreadsheet has turned 10:01, for minutes and seconds, into 10:01:00, write 0:10:01."
    return message
