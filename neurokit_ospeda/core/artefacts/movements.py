"""Movements of an electrode, each as one episode: from where the signal leaves its course to where it is back.

An episode is found by what skin does not do: it falls faster than it recovers, or it steps up and stays. Each decision
rests on sliding windows, so that it does not depend on where the recording begins.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import percentile_filter
from scipy.special import ndtri

from ..arrays import Bools, Floats, cover, runs, samples
from ..noise import NOISE_WINDOW
from ..prepare.units import response_scale
from ..smoothing import highest, lowest, shifted
from ..trace import Trace
from ..white import resolution

WINDOW = 0.5  # s; experts judge a fall by about this much signal

# The smallest movement.
_SMALLEST = 0.075  # µS at a level of 1 µS. It grows with the level's root, between an absolute and a relative limit
_LOWEST_LEVEL = 0.1  # µS; below it, the smallest movement shrinks no further
_UNKNOWN_SCALE = 0.3  # without a level, it is this share of the large responses, or of two SDs of the signal
_Z = 5.5  # SDs of the noise within the window; twice as many for a step, since noise can hide a response's recovery
_NOISE_QUANTILE = 0.15  # share of the time that is calm even amid movements
_STEPS = 2.5  # steps of a coarse converter that are no movement

# What skin can do.
_RECOVERY = ((1.0, 0.7), (10.0, 0.45))  # within the window, it may lose this share of its gain in the last so many s
_GRADUAL = 2.5  # but no more than so many times what it loses in the window before or after
_STAYS = 0.2  # share of a rise that it loses or adds within two seconds, at the least
_FROM_PEAK = 1 / 3  # share of the whole level that it may lose in the second after a peak

# An episode.
_EPISODE = 8.0  # s; a fall and a sudden rise that undo each other within this time are one episode
_PRESS = 2.5  # s; so are a fall and any rise that is as recent as this
_CONTACT = 1.5  # times its level; a sensor that starts, or is put back, climbs more than this
_OFF_COURSE = 0.4  # share of a movement by which the signal may be off its course, and count as on it

# Around a movement the contact settles, with small rises and falls of its own.
_SETTLES = 5.0  # s on either side
_LESSER_FALL = 0.6  # share of the smallest movement from which a fall unsettles the contact too
_TIMES_FALLS = 4.0  # times the falls there, that a response must reach
_TIMES_BESIDE = 20.0  # the same within that time of a movement, unless it climbs to
_NEW_HIGH = 6.0  # smallest movements above the recent top, beyond which no contact comes back


class Movements(NamedTuple):
    """What was found at each sample."""

    moved: Bools
    smallest: Floats  # µS; the smallest movement that could be found there
    least_scr: Floats  # µS; a smaller rise from there cannot be told from the contact's settling. Mostly 0


def smallest_at(level: Any) -> Any:
    """Return the smallest movement in µS at a level in µS, or at each of an array, before noise raises it."""
    return _SMALLEST * np.sqrt(np.maximum(level, _LOWEST_LEVEL))


def find_movements(trace: Trace, absolute: bool, known: Bools) -> Movements:
    """Mark the movements of a trace, whose level may be `absolute`. `known` are other artefacts."""
    level, rate, window = trace.values, trace.rate, samples(WINDOW, trace.rate)
    if absolute:
        floor = smallest_at(level)
    else:
        floor = np.full(level.size, _UNKNOWN_SCALE * max(response_scale(level, rate), 2 * level.std()))
    change = shifted(level, window) - level
    bend = change - shifted(change, -window)
    is_calm = not np.any(np.abs(bend) > _LESSER_FALL * floor)  # as most clean signals are
    if is_calm and not known.any() and change[0] <= floor[0]:
        return Movements(known, floor, np.zeros(level.size))

    fall = level - lowest(level, 0, window)
    noise = _Z * _noise(bend, trace)
    floor = np.maximum(floor, _STEPS * resolution(level))
    smallest, lesser = np.maximum(floor, noise), np.maximum(_LESSER_FALL * floor, noise)
    least_step = np.maximum(floor, 2 * noise)
    is_only_noisy = not np.any((fall > lesser) | (change > least_step))
    if is_only_noisy and not known.any() and change[0] <= smallest[0]:
        return Movements(known, smallest, np.zeros(level.size))
    moved = _steps(trace, change, least_step)
    abruptness = highest(-bend, window, window)  # a recovery sets in by degrees, however steep it becomes
    excess = np.minimum(fall - _recovery(trace, change, known | moved), abruptness)
    if absolute:
        second = samples(1, rate)
        lost = level - shifted(level, second)
        at_peak = (level >= highest(level, second, second)) & (level > 0)
        excess = np.where(at_peak & (lost > _FROM_PEAK * level), lost, excess)
    moved |= _episodes(level, excess > smallest, rate)
    moved |= known
    if absolute:
        moved |= _contact_made(level, change > smallest, moved, window)

    reach = samples(_SETTLES, rate)
    falls = highest(np.where(highest(moved, window, window), 0, excess), reach, reach)
    near = highest(moved, reach, reach)
    unsettled = near | (falls > lesser)
    new_high = highest(level, samples(_EPISODE, rate), 0) - level + _NEW_HIGH * floor
    beside_one = near * np.clip(_TIMES_BESIDE * falls, floor, new_high)
    return Movements(moved, smallest, unsettled * np.maximum(_TIMES_FALLS * falls, beside_one))


def _noise(bend: Floats, trace: Trace) -> Floats:
    """Return the SD of the change within a window, from the change of that, which a drift does not have.

    It is the larger of the estimates before and after a sample, so that it is already high where noise begins.
    """
    observed = trace.observed if trace.observed.any() else ~trace.observed
    sizes = np.abs(bend[observed])
    half = min(samples(NOISE_WINDOW / 2, trace.rate), (sizes.size - 1) // 2)
    calm = percentile_filter(sizes, 100 * _NOISE_QUANTILE, 2 * half + 1)[half : sizes.size - half]
    place = observed.cumsum() - 1
    louder = np.maximum(calm.take(place, mode="clip"), calm.take(place - 2 * half, mode="clip"))
    return louder / ndtri(0.5 + _NOISE_QUANTILE / 2) / np.sqrt(3)


def _recovery(trace: Trace, change: Floats, not_skin: Bools) -> Floats:
    """Return how far skin could fall within the window after each sample."""
    level, rate, window = trace.values, trace.rate, samples(WINDOW, trace.rate)
    skin = np.where(not_skin, np.inf, level)
    gains = [share * (level - lowest(skin, samples(seconds, rate), 0)) for seconds, share in _RECOVERY]
    lost_beside = -np.minimum(shifted(change, -window), shifted(change, window))
    return np.clip(np.max(gains, axis=0) * window / (WINDOW * rate), 0, _GRADUAL * np.maximum(lost_beside, 0))


def _steps(trace: Trace, change: Floats, least: Floats) -> Bools:
    """Mark rises that are complete within the window, after which the level goes on as before."""
    window = samples(WINDOW, trace.rate)
    before = shifted(change, -window)
    first = np.flatnonzero((change - np.maximum(before, 0) > least) & (trace.rate >= 1 / WINDOW))
    at = first[:, None] + window * np.arange(1 + round(2 / WINDOW))
    seen = (at[:, -1] + window < change.size) & trace.observed.take(at, mode="clip").all(axis=1)
    size, *after = (change.take(at, mode="clip") - before[first, None]).T
    first = first[seen & (np.abs(after).sum(axis=0) < _STAYS * size)]
    return cover(first + 1, first + window + 1, change.size)


def _episodes(level: Floats, falling: Bools, rate: float) -> Bools:
    """Mark each fall, with the rise that it undoes and the time until it is undone."""
    window, (starts, stops) = samples(WINDOW, rate), runs(falling)
    bottom = stops + level.take(stops[:, None] + np.arange(window), mode="clip").argmin(axis=1)
    ahead = level.take(starts[:, None] + np.arange(window), mode="clip")  # a sharp fall is seen before it begins
    high, low = ahead.max(axis=1), level.take(bottom, mode="clip")
    margin = _OFF_COURSE * (high - low)
    top = starts + window - 1 - (ahead[:, ::-1] >= (high - margin)[:, None]).argmax(axis=1)

    steps = np.arange(samples(_EPISODE, rate))
    earlier = level.take(top[:, None] - steps, mode="clip")
    ago = (earlier <= (low + high)[:, None] / 2).argmax(axis=1)  # when the signal last passed halfway
    halfway = top - ago
    jump = level.take(halfway + window, mode="clip") - level.take(halfway - window + 1, mode="clip")
    level_between = earlier.max(axis=1, where=steps <= ago[:, None], initial=-np.inf) < high + margin
    pressed = (ago > 0) & level_between & ((ago < _PRESS * rate) | (jump > high - low - margin))
    foot = earlier.min(axis=1, where=steps < ago[:, None] + _PRESS * rate, initial=np.inf)
    course = np.where(pressed, np.maximum(foot, low - margin), high)
    first = top + 1 - pressed * (earlier <= (course + margin / 4)[:, None]).argmax(axis=1)
    later = lowest(level, 0, window).take(bottom[:, None] + steps, mode="clip")
    is_back = later >= (course - margin)[:, None]
    return cover(first, bottom + is_back.argmax(axis=1) + 1, level.size)


def _contact_made(level: Floats, steep: Bools, moved: Bools, window: int) -> Bools:
    """Mark `steep` climbs that begin the recording, or that follow a movement at once."""
    starts, stops = runs(steep)
    stops += window - 1
    after_nothing = (starts == 0) | moved[starts] | moved[starts - 1]
    made = after_nothing & (level.take(stops, mode="clip") > _CONTACT * level[starts])
    return cover(starts[made], stops[made], level.size)
