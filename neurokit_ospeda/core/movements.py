"""Departures from the skin's course: the one model of dips, knocks, presses and steps.

Skin rises, and then recovers by degrees. So a signal has left the skin's course if

1. it falls further than a recovery explains, or
2. it rises at once, and no recovery follows: two seconds later, all of the rise is left, or none.

A departure lasts until the signal is back on its course, which makes it a *pulse*. If it does not come back, it is a
*step*. Changes are judged within a window, whose length in samples is the time scale of a search.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Bools, Floats, runs, samples
from .noise import CALM, difference, noise_sd, unevenness
from .response import DECAY, ONSET_SLOPE
from .segment import Segment
from .smoothing import rolling_max, rolling_min, shifted

# The smallest departure.
_SMALLEST = 0.075  # µS at a level of 1 µS. It grows with the level's root, between an absolute and a relative limit
_LOWEST_LEVEL = 0.1  # µS; below it, the smallest departure shrinks no further
_Z = 5.5  # SDs of the noise, which it reaches about once in a day
_CALM_WITHIN = 600.0  # s that hold some calm even when movements crowd, which would otherwise pass for noise
_STEADY_FOR = 120.0  # s that show noise to be steady
_WHITE = 1.2  # times the SD of its fastest part, that it may have within the window
_BURSTS = 0.03  # share of that time that movements take at the least
_Z_STEADY = 3.0  # standard errors by which it may be less even than normal noise
_STEPS = 2.5  # steps of a coarse converter that are no departure
# A dip or a pulse under this many µS, the highest criterion for a response in common use, spoils no trial. Nor does a
# trial count a doubtful rise that is smaller, since such a disturbance may have made it.
SMALLEST_DISTURBANCE = 0.05

# A recovery.
_MEMORY = 10.0  # s; it can only give back what was gained within this time,
_QUICKEST = 0.42  # s; with a time constant of at least this,
_GRADUAL = 3.0  # and within one window no more than so many times what it gives back in the last or the next
_TAIL = 2.0  # s after its peak, by which a response
_STAYS = 0.22  # has changed by at least this share of its rise,
_GONE = 0.05  # and still keeps at least this share

# A pulse.
_LONGEST = 16  # windows
_LATEST = 60  # windows within which a step down may still be undone by a step up
_PRESS = 5  # windows within which a fall undoes any rise; after more, only a sudden one
_KNOCK = 2.5  # windows within which a knock reaches its top
_OFF_COURSE = 0.4  # share of a fall by which the signal may be off its course, and count as on it
_DIP_COURSE = 12.0  # s that show the course before a slow dip
_PRESSED_IN = 0.1  # share of a press that may stay, since it improves the contact
# A knock is over within `_TAIL`. If the signal falls on steadily, by this share of the height, it is a quick response
# in an AC-coupled recording, whose high-pass filter takes away the tail.
_UNDERSHOOT = 0.12
_DEEPEST_UNDERSHOOT = 0.5  # share of the height; the usual filter of 0.05 Hz takes a response no further below its foot
_CONTACT = 1.5  # times its level; a sensor that starts, is put back or is pressed climbs more than this


class Movement(NamedTuple):
    """From the first sample off the course, up to and with the first that is back on it, or on its new level."""

    start: int
    stop: int
    is_pulse: bool


def smallest_at(level: Any) -> Any:
    """Return the smallest departure in µS at a level in µS, or at each of an array, before noise raises it."""
    return _SMALLEST * np.sqrt(np.maximum(level, _LOWEST_LEVEL))


def change_by_noise(segment: Segment, window: int) -> Floats:
    """Return the largest change within a window that the noise of calm times, or rounding, makes; in µS."""
    calm = noise_sd(difference(segment.values, 2, window), CALM, samples(_CALM_WITHIN, segment.rate), segment.observed)
    return np.maximum(_Z * np.sqrt(2) * calm, _STEPS * segment.step)


def sudden_falls(
    segment: Segment, window: int, floor: Floats, noise: Floats, memory: float = _MEMORY
) -> tuple[Floats, Floats]:
    """Return the unexplained fall within the window after each sample, and the `noise` with any that sets in later.

    All are in µS. Falls below the `floor` are of no interest. A recovery gives back only what was gained within
    `memory` seconds.
    """
    falls = _unexplained_fall(segment, window, noise, memory)
    if np.any(falls > np.maximum(floor, noise)):
        noise = np.maximum(noise, _Z * np.sqrt(2) * _later_noise(segment, window))
    return falls, noise


def _later_noise(segment: Segment, window: int) -> Floats:
    """Return the SD of noise that sets in later. Unlike a crowd of movements, it is white and steady."""
    width, observed = samples(_STEADY_FOR, segment.rate), segment.observed
    bends = difference(segment.values, 2, window)
    slow, fast = (noise_sd(each, 0.5, width, observed) for each in (bends, difference(segment.values, 4)))
    is_noise = (slow < _WHITE * fast) & (unevenness(bends, width, observed, _BURSTS) < _Z_STEADY)
    return rolling_max(slow * is_noise, width // 2, width // 2)


def _unexplained_fall(segment: Segment, window: int, noise: Floats, memory: float) -> Floats:
    """Return by how much more than a recovery the signal falls within the window after each sample."""
    level, rate = segment.values, segment.rate
    fall, lost = level - rolling_min(level, 0, window), level - shifted(level, window)
    lost_before, lost_after = shifted(lost, -window), shifted(lost, window)
    gained = level - rolling_min(level, samples(memory, rate), 0)
    fading = gained * -np.expm1(-window / rate / _QUICKEST)
    just_peaked = level - rolling_min(level, 2 * window, 0) > fall  # it slows most there, and noise may hide the rest
    recovery = np.minimum(fading, _GRADUAL * np.maximum(lost_before, lost_after) + just_peaked * noise)
    steepening = rolling_max(
        lost - lost_before, window, window
    )  # a fall that only goes on is a recovery, however steep
    return np.minimum(fall - np.maximum(recovery, 0), steepening)


def around_falls(level: Floats, falling: Bools, window: int) -> list[Movement]:
    """Return the departure around each run of windows in which the signal is `falling`."""
    starts, stops = runs(falling[:-1])
    found = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        found.append(movement := _around_fall(level, start, stop, window))
        if not movement.is_pulse and (back := _late_return(level, movement, window)):
            found.append(back)
    return found


def _around_fall(level: Floats, start: int, stop: int, window: int) -> Movement:
    """Join a fall with the rise that it undoes, and with the time until it is undone itself."""
    low = level[stop : stop + window].min()
    if start >= window and level[start - window] - level[start] > (level[start] - low) / 2:
        start -= window  # its first part passed for a recovery
    ahead = level[start : start + window]  # a sharp fall is seen before it begins
    high = ahead.max()
    margin = _OFF_COURSE * abs(high - low)
    bottom = stop + int(np.argmax(level[stop : stop + window] <= low + margin / 4))
    is_high = ahead >= high - margin
    top = start + int(runs(is_high)[1][0]) - 1

    foot = _foot_of_undone_rise(level, top, high, low, window)
    last_on_course, course = (top, high) if foot is None else (foot, max(level[foot], low - margin))
    stays_above = rolling_min(level[bottom : bottom + (_LONGEST + 1) * window], 0, window)[: _LONGEST * window]
    is_back = stays_above >= course - margin
    return Movement(last_on_course + 1, bottom + int(is_back.argmax()) + 1, bool(is_back.any()))


def _late_return(level: Floats, step: Movement, window: int) -> Movement | None:
    """Return the step by which the signal undoes a step down at last, if it is back at once and stays."""
    high, low, reach = level[step.start - 1], level[step.stop - 1], _PRESS * window
    margin, later = _OFF_COURSE * (high - low), level[step.stop : step.stop + _LATEST * window + 2 * reach]
    if margin <= 0 or later.size <= 2 * reach:
        return None
    is_back = (
        rolling_max(np.abs(later - high), 0, 2 * reach)[: -2 * reach] <= margin
    )  # a response overshoots, or recovers
    if not is_back.any():
        return None
    back = int(is_back.argmax())
    still_low = np.flatnonzero(later[:back] <= low + margin / 4)
    if not still_low.size or back - still_low[-1] > reach:
        return None
    returned = later[back : back + reach]
    complete = back + int(np.argmax(returned >= returned.max() - margin / 4))
    return Movement(step.stop + int(still_low[-1]), step.stop + complete + 1, False)


def _foot_of_undone_rise(level: Floats, top: int, high: float, low: float, window: int) -> int | None:
    """Return the last sample before a rise that the fall from `high` to `low` undoes; None if there is none."""
    margin = _OFF_COURSE * abs(high - low)
    earlier = level[max(top - _LONGEST * window + 1, 0) : top + 1][::-1]
    ago = int(np.argmax(earlier <= (high + low) / 2))  # when the signal last passed halfway
    if ago == 0 or earlier[:ago].max() >= high + margin:
        return None
    halfway = top - ago
    jump = level[min(halfway + window, level.size - 1)] - level[max(halfway - window + 1, 0)]
    if ago >= _PRESS * window and jump <= high - low - margin:
        return None
    rise = earlier[ago - 1 : ago + _PRESS * window]  # backward from the halfway mark
    gains = -np.diff(rise, append=np.inf)
    is_foot = (gains <= ONSET_SLOPE * gains[:window].max()) | (rise <= low - margin)
    return halfway + 1 - int(is_foot.argmax())


def without_recovery(segment: Segment, window: int, least: Floats, not_skin: Bools) -> list[Movement]:
    """Return the departures among the rises of more than `least` µS within a window."""
    level, tail = segment.values, samples(_TAIL, segment.rate)
    starts, stops = runs(shifted(level, window) - level > least)
    found = []
    for foot, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        top = foot + int(level[foot : stop + window].argmax())
        if top + tail >= level.size or not segment.observed[foot : top + tail].all():
            continue
        after_nothing = foot == 0 or not_skin[foot - 1 : foot + 1].any()
        if falls_for := _knock_ends(segment, foot, top, window) or _press_ends(level, foot, top, tail):
            found.append(Movement(foot + 1, top + falls_for + 1, True))
        elif jump := _jump_that_stays(level, foot, stop, window, tail, least):
            found.append(jump)
        elif after_nothing and _is_contact(level[foot], level[top : top + tail + 1]):
            found.append(Movement(foot, stop + window, False))
    return found


def _press_ends(level: Floats, foot: int, top: int, tail: int) -> int | None:
    """Return the samples from its top to the end of a press: a tall rise that falls as quickly as it came."""
    if top - foot > tail or level[top] <= _CONTACT * abs(level[foot]):
        return None
    falls_for = _gone_at(level[top : top + tail + 1], level[foot], _PRESSED_IN * (level[top] - level[foot]))
    return falls_for if falls_for and falls_for <= top - foot else None


def _knock_ends(segment: Segment, foot: int, top: int, window: int) -> int | None:
    """Return the samples from its top to the end of a knock: a rise at once that leaves no tail above the course."""
    level, tail = segment.values, samples(_TAIL, segment.rate)
    if top - foot > _KNOCK * window:
        return None
    falling = (level[max(foot - tail, 0)] - level[foot]) / _TAIL
    recovering = (level[foot] - level[max(foot - samples(_MEMORY, segment.rate), 0) : foot + 1].min()) / DECAY
    course = level[foot] - max(falling, recovering) * (top + tail - foot) / segment.rate
    height = level[top] - level[foot]
    sinks_on = level[top + tail] - level[top + tail : top + 2 * tail + 1].min() > _UNDERSHOOT * height
    falls_smoothly = np.all(np.diff(level[top : top + tail + window + 1 : window]) < 0)
    undershoot = level[foot] - level[top : top + 2 * tail + 1].min()
    if sinks_on and falls_smoothly and undershoot < _DEEPEST_UNDERSHOOT * height:
        return None
    return _gone_at(level[top : top + tail + 1], course, _GONE * height)


def _gone_at(after: Floats, course: float, little: float) -> int | None:
    """Return after how many samples a fall is over, if it leaves only so `little` above the `course`."""
    bottom = after.min()
    return int(np.argmax(after <= bottom + little)) if bottom < course + little else None


def _jump_that_stays(level: Floats, foot: int, stop: int, window: int, tail: int, least: Floats) -> Movement | None:
    """Return a rise that is complete within one window, if the level then goes on as it did before."""
    first = foot + int(np.argmax(level[foot + window : stop + window] - level[foot:stop]))
    before = level[first] - level[max(first - window, 0)]
    jump, *after = np.diff(level[first : first + window + tail + 1 : window]) - before
    stays = jump + min(before, 0) > least[first] and np.abs(after).sum() < _STAYS * jump
    return Movement(first + 1, first + window + 1, False) if stays else None


def _is_contact(low: float, after: Floats) -> bool:
    """Tell whether the climb from `low` is that of a sensor which finds the skin: far, and to a level that stays."""
    top = after[0]
    is_far = top > _CONTACT * abs(low)
    stays = np.ptp(after) < _STAYS * (top - low)
    return bool(is_far and stays)


def slow_dip(level: Floats, rate: float) -> Floats:
    """Return how far a smoothed level has sunk below its course within the last seconds, in µS.

    Its course is the lowest level of the last `_DIP_COURSE` seconds, less the steepest fall that was under way in them.
    """
    window, memory = samples(_TAIL, rate), samples(_DIP_COURSE, rate)
    lost = shifted(level, -window) - level
    under_way = np.maximum(shifted(rolling_max(lost, memory - 2 * window, 0), -window), 0)
    gained = np.maximum(rolling_max(-lost, memory // 2, 0), 0)
    depth = np.minimum(lost - under_way - gained, shifted(rolling_min(level, memory, 0), -window) - level)
    depth[: samples(_MEMORY, rate)] = 0  # it may be the recovery from a response before the start
    return depth
