"""Movements of an electrode: falls that no response accounts for, and steps."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..common import Bools, Floats, Trace, cover, runs, samples
from ..prepare.units import response_scale
from ..smoothing import local_quantile
from ..white import resolution, robust_sd

_WINDOW = 0.5  # s; experts judge a fall by about this much signal
_SMALLEST = 0.075  # µS at a level of 1 µS. It grows with the level's root, between an absolute and a relative limit
_LOWEST_LEVEL = 0.1  # µS; below it, the smallest movement shrinks no further
_LEVEL_BLOCK = 20.0  # s over which the level is taken
_UNKNOWN_SCALE = 0.3  # without a level, the smallest movement is this share of the large responses
_SDS = 2.0  # SDs of the signal that stand in for those responses, if they are smaller
_Z = 5.5  # SDs of the signal's usual change within the window
_STEP_Z = 12.0  # the same for a step up; in a smaller one, noise can hide the recovery that shows a response
_NOISE_BLOCK = 600.0  # s over which the noise is taken
_NOISE_QUANTILE = 0.15  # share of the changes that are noise even amid movements
_STEPS = 2.5  # steps of a coarse converter that are no movement
_COARSEST = 0.08  # µS; no converter's step is larger
# Within the window, the signal may lose this share of what it gained in the last so many seconds.
_RECOVERY = ((1.0, 0.7), (10.0, 0.25))
_GRADUAL = 2.5  # but no more than so many times what it loses in the window before or after
_STAYS = 0.2  # share of a step's size by which the level may move after it
_STAYS_FOR = 4  # windows for which that is watched
_RETURN = 8.0  # s that the signal may take to come back from a dip
_SOON = 3.0  # s; if it is back by then, a pause on the way is no end
_BACK = 0.25  # share of a dip's depth that may be left when the signal is back
_STALLED = 0.1  # share of that depth; less progress in a second ends the dip
_ROUNDS = 3  # a dip hides the next one until it is marked

# Around a movement the contact settles, with small rises of its own.
_LESSER_FALL = 0.6  # share of the smallest movement from which a fall unsettles the contact too
_SETTLES = (5.0, 6.0)  # s before and after an onset, within which either counts
_TIMES_NEAR_MOVEMENT = 20.0  # times the small falls there, that a response must reach near a movement
_TIMES_NEAR_FALL = 2.0  # the same near a lesser fall
_ADJOINS = (1.0, 1.5)  # s before and after an onset; a rise this close may be the way back from a movement,
_TIMES_MOVEMENT = 2.0  # unless it is this many times as large


def smallest_at(level: Any) -> Any:
    """Return the smallest movement in µS at a level in µS, or at each of an array, before noise raises it."""
    return _SMALLEST * np.sqrt(np.maximum(level, _LOWEST_LEVEL))


class Limits(NamedTuple):
    """Per sample, in µS, what a sudden change is compared with."""

    smallest: Floats  # the smallest movement; never less than `_Z` SDs of the noise
    lesser: Floats  # the smallest fall that unsettles the contact; never less than that either
    noise: Floats  # SD of the change within the window


def movement_limits(trace: Trace, absolute: bool) -> Limits:
    """Return the smallest sudden change that is an artefact, and the noise."""
    values, rate = trace.values, trace.rate
    level = (
        local_quantile(values, 0.5, trace.observed, samples(_LEVEL_BLOCK, rate)) if absolute else np.zeros(values.size)
    )
    floor = smallest_at(level)
    if not absolute:
        floor = np.maximum(floor, _UNKNOWN_SCALE * max(response_scale(values, rate), _SDS * values.std()))
    change = np.abs(_change(values, 0, samples(_WINDOW, rate)))
    noise = robust_sd(change, _NOISE_QUANTILE, trace.observed, samples(_NOISE_BLOCK, rate))
    rounding = _STEPS * min(resolution(values), _COARSEST)
    smallest = np.maximum(np.maximum(floor, _Z * noise), rounding)
    return Limits(smallest, np.maximum(_LESSER_FALL * smallest, _Z * noise), noise)


def find_movements(trace: Trace, limits: Limits, known: Bools) -> tuple[Bools, Floats]:
    """Mark the movements, each until the signal is back from it. `known` are other artefacts.

    Also return by how much the signal falls after each sample, beyond what a recovery would explain.
    """
    level, window, floor = trace.values, samples(_WINDOW, trace.rate), limits.smallest
    marked = _steps(trace, window, limits) if trace.rate >= 2 else np.zeros(level.size, dtype=bool)
    fall = level - reduce(np.minimum, (_shifted(level, ahead) for ahead in range(window + 1)))
    if not (marked.any() or np.any(fall > limits.lesser)):  # as in most clean signals
        return marked, np.zeros(level.size)
    lost_before = -_change(level, -window, 0)
    lost_after = -_change(level, window, 2 * window)
    gradual = _GRADUAL * np.maximum(np.maximum(lost_before, lost_after), 0)
    for _ in range(_ROUNDS):
        skin = np.where(marked | known, np.inf, level)
        gained = [share * (level - _lowest(skin, samples(seconds, trace.rate) + 1)) for seconds, share in _RECOVERY]
        excess = fall - np.clip(np.max(gained, axis=0) * window / (_WINDOW * trace.rate), 0, gradual)
        falls = _dips(trace, excess > floor, window)
        if not (falls & ~marked).any():
            break
        marked |= falls
    return marked, excess


def least_amplitude(marked: Bools, excess: Floats, limits: Limits, rate: float) -> Floats:
    """Return, per onset, the amplitude below which a rise cannot be told from the contact's settling; mostly 0.

    The model: a contact that settles makes small rises and small falls alike, and skin makes only the rises. So the
    falls nearby measure the rises that the contact makes. The larger of two bounds holds:

    - Near a movement, or a fall that is nearly one, a response must be several times as large as those falls.
    - Right beside a movement, a rise may be the way back from it, and must be larger than the movement itself.
    """

    def largest(values: np.ndarray, before: float, after: float) -> np.ndarray:
        back, ahead = samples(before, rate), samples(after, rate)
        return maximum_filter1d(values, back + ahead + 1, origin=back - (back + ahead + 1) // 2)

    lesser_falls = excess > limits.lesser
    if not (marked.any() or lesser_falls.any()):
        return np.zeros(marked.size)
    falls_nearby = largest(np.where(largest(marked, _WINDOW, _WINDOW), 0, excess), *_SETTLES)
    near_movement, near_fall = largest(marked, *_SETTLES), largest(lesser_falls, *_SETTLES)
    factor = np.select([near_movement, near_fall], [_TIMES_NEAR_MOVEMENT, _TIMES_NEAR_FALL])
    movement = np.maximum(largest(excess, _RETURN, 0.0), limits.smallest) * marked
    above_falls = factor * falls_nearby
    above_movement = _TIMES_MOVEMENT * largest(movement, *_ADJOINS)
    return np.maximum(above_falls, above_movement)


def _shifted(values: Floats, by: int) -> Floats:
    """Return the value `by` samples after each one, holding the ends."""
    shifted, inner = np.empty(values.size), max(values.size - abs(by), 0)
    if by >= 0:
        shifted[:inner], shifted[inner:] = values[by:], values[-1]
    else:
        shifted[values.size - inner :], shifted[: values.size - inner] = values[:inner], values[0]
    return shifted


def _change(values: Floats, first: int, last: int) -> Floats:
    """Return the change from `first` to `last` samples after each one, holding the ends."""
    return _shifted(values, last) - _shifted(values, first)


def _lowest(values: Floats, count: int, ahead: bool = False) -> Floats:
    """Return the least of each sample and the `count` − 1 before it, or after it."""
    return minimum_filter1d(values, count, mode="nearest", origin=-(count // 2) if ahead else (count - 1) // 2)


def _steps(trace: Trace, window: int, limits: Limits) -> Bools:
    """Mark rises that are complete within the window, after which the level goes on as it did before."""
    level = trace.values
    before = _change(level, -window, 0)
    rise = _change(level, 0, window) - np.maximum(before, 0)
    first = np.flatnonzero(rise > np.maximum(limits.smallest, _STEP_Z * limits.noise))
    at = first[:, None] + window * np.arange(_STAYS_FOR + 2)
    seen = (at[:, -1] < level.size) & trace.observed.take(at, mode="clip").all(axis=1)
    size, *after = (np.diff(level.take(at, mode="clip")) - before[first, None]).T
    first = first[seen & (np.abs(after).sum(axis=0) < _STAYS * size)]
    return cover(first + 1, first + window + 1, level.size)


def _dips(trace: Trace, falling: Bools, window: int) -> Bools:
    """Mark each fall from where it sets in until the signal is back, or has stopped coming back."""
    if not falling.any():
        return falling
    level, second = trace.values, samples(1, trace.rate)
    starts, stops = runs(falling)
    first = np.minimum(stops, starts + window) - 1  # a sharp fall is seen a window before it begins
    steps = np.arange(samples(_RETURN, trace.rate))
    course = level.take(stops[:, None] + steps, mode="clip")
    bottom = course[:, :window].argmin(axis=1)
    baseline = level[starts][:, None]
    depth = baseline - course[:, :window].min(axis=1, keepdims=True)
    back = course >= baseline - _BACK * depth
    ahead = -_lowest(-level, second + 1, ahead=True).take(stops[:, None] + steps, mode="clip")
    back &= steps >= bottom[:, None]
    stalled = (ahead - course < _STALLED * depth) & (steps >= bottom[:, None])
    over = back | stalled & ~back[:, : samples(_SOON, trace.rate)].any(axis=1, keepdims=True)
    over[:, -1] = True
    already_falling = level[first - 1] - level[first] > _STALLED * depth[:, 0]
    first -= (first > 0) & already_falling
    return cover(first + 1, stops + over.argmax(axis=1) + 1, level.size)
