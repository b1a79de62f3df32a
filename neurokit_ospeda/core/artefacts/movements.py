"""Movements of an electrode: falls that no response accounts for, and steps."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..common import Bools, Floats, Trace, cover, runs, samples
from ..noise import local_quantile, resolution, robust_sd
from ..prepare.units import response_scale

_WINDOW = 0.5  # s; experts judge a fall by about this much signal
_SMALLEST = 0.075  # µS at a level of 1 µS. It grows with the level's root, between an absolute and a relative limit
_LOWEST_LEVEL = 0.1  # µS; below it, the smallest movement shrinks no further
_LEVEL_BLOCK = 20.0  # s over which the level is taken
_UNKNOWN_SCALE, _SDS = 0.3, 2.0  # without a level, it is this share of the large responses, or of so many SDs
_Z = 5.5  # SDs of the signal's usual change within the window
_NOISE_BLOCK, _NOISE_QUANTILE = 600.0, 0.15  # s, and the share of changes that is noise even amid movements
_STEPS, _COARSEST = 2.5, 0.08  # steps of a coarse converter that are no movement; µS, which none exceeds
# Within the window, the signal may lose this share of what it gained in the last so many seconds.
_RECOVERY = ((1.0, 0.7), (10.0, 0.25))
_GRADUAL = 2.5  # but no more than so many times what it loses in the window before or after
_STAYS, _STAYS_FOR = 0.2, 4  # share of its size by which the level moves in so many windows after a step
_RETURN = 8.0  # s that the signal may take to come back from a dip
_SOON = 3.0  # s; if it is back by then, a pause on the way is no end
_BACK, _STALLED = 0.25, 0.1  # shares of the dip's depth: what may be left, and the least progress in a second
_ROUNDS = 3  # a dip hides the next one until it is marked

# Around a movement the contact settles, with small rises of its own.
_UNEASY = 0.6  # share of the smallest movement from which a fall unsettles the contact,
_SETTLES = (5.0, 6.0)  # if it lies within so many seconds before or after an onset
_ABOVE_WIGGLES = (20.0, 2.0)  # times the small falls there that a response must reach, near a movement or such a fall
_ADJOINS, _ABOVE_MOVEMENT = (1.0, 1.5), 2.0  # the same two for a rise that adjoins a movement, and that movement


def smallest_at(level: Any) -> Any:
    """Return the smallest movement in µS at a level in µS, or at each of an array, before noise raises it."""
    return _SMALLEST * np.sqrt(np.maximum(level, _LOWEST_LEVEL))


def smallest_movement(trace: Trace, absolute: bool) -> Floats:
    """Return, per sample, the smallest sudden change that is an artefact."""
    values, rate = trace.values, trace.rate
    level = (
        local_quantile(values, 0.5, trace.observed, samples(_LEVEL_BLOCK, rate)) if absolute else np.zeros(values.size)
    )
    floor = smallest_at(level)
    if not absolute:
        floor = np.maximum(floor, _UNKNOWN_SCALE * max(response_scale(values, rate), _SDS * values.std()))
    change = np.abs(_change(values, 0, samples(_WINDOW, rate)))
    noise = robust_sd(change, _NOISE_QUANTILE, trace.observed, samples(_NOISE_BLOCK, rate))
    return np.maximum(np.maximum(floor, _Z * noise), _STEPS * min(resolution(values), _COARSEST))


def find_movements(trace: Trace, floor: Floats, known: Bools) -> tuple[Bools, Floats]:
    """Mark the movements, each until the signal is back from it. `known` are other artefacts.

    Also return by how much the signal falls after each sample, beyond what a recovery would explain.
    """
    level, window = trace.values, samples(_WINDOW, trace.rate)
    marked = _steps(trace, window, floor) if trace.rate >= 2 else np.zeros(level.size, dtype=bool)
    lowest = _lowest(level, window + 1, ahead=True)
    gradual = _GRADUAL * np.maximum(np.maximum(-_change(level, -window, 0), -_change(level, window, 2 * window)), 0)
    for _ in range(_ROUNDS):
        skin = np.where(marked | known, np.inf, level)
        gained = [share * (level - _lowest(skin, samples(seconds, trace.rate) + 1)) for seconds, share in _RECOVERY]
        excess = level - lowest - np.clip(np.max(gained, axis=0) * window / (_WINDOW * trace.rate), 0, gradual)
        falls = _dips(trace, excess > floor, window)
        if not (falls & ~marked).any():
            break
        marked |= falls
    return marked, excess


def least_amplitude(marked: Bools, excess: Floats, floor: Floats, rate: float) -> Floats:
    """Return, per onset, the amplitude below which a rise cannot be told from the contact's settling; mostly 0."""

    def around(values: Floats, before: float, after: float) -> Floats:
        back, ahead = samples(before, rate), samples(after, rate)
        return maximum_filter1d(values, back + ahead + 1, origin=back - (back + ahead + 1) // 2)

    if not (marked.any() or np.any(excess > _UNEASY * floor)):
        return np.zeros(marked.size)
    uneasy = around(excess / floor, *_SETTLES) > _UNEASY
    wiggles = around(np.where(around(marked.astype(float), _WINDOW, _WINDOW), 0, excess), *_SETTLES)
    movement = around(np.maximum(around(excess, _RETURN, 0.0), floor) * marked, *_ADJOINS)
    shaken = around(marked.astype(float), *_SETTLES)
    return np.maximum(
        wiggles * np.where(shaken, _ABOVE_WIGGLES[0], _ABOVE_WIGGLES[1] * uneasy), _ABOVE_MOVEMENT * movement
    )


def _change(values: Floats, first: int, last: int) -> Floats:
    """Return the change from `first` to `last` samples after each one, holding the ends."""
    margin = max(abs(first), abs(last))
    held = np.concatenate([np.full(margin, values[0]), values, np.full(margin, values[-1])])
    return held[margin + last : margin + last + values.size] - held[margin + first : margin + first + values.size]


def _lowest(values: Floats, count: int, ahead: bool = False) -> Floats:
    """Return the least of each sample and the `count` − 1 before it, or after it."""
    return minimum_filter1d(values, count, mode="nearest", origin=-(count // 2) if ahead else (count - 1) // 2)


def _steps(trace: Trace, window: int, floor: Floats) -> Bools:
    """Mark rises that are complete within the window, after which the level goes on as it did before."""
    level = trace.values
    before = _change(level, -window, 0)
    first = np.flatnonzero(_change(level, 0, window) - np.maximum(before, 0) > floor)
    at = first[:, None] + window * np.arange(_STAYS_FOR + 2)
    seen = (at[:, -1] < level.size) & trace.observed.take(at, mode="clip").all(axis=1)
    size, *after = (np.diff(level.take(at, mode="clip")) - before[first, None]).T
    first = first[seen & (np.abs(after).sum(axis=0) < _STAYS * size)]
    return cover(first + 1, first + window + 1, level.size)


def _dips(trace: Trace, falling: Bools, window: int) -> Bools:
    """Mark each fall from where it sets in until the signal is back, or has stopped coming back."""
    level, second = trace.values, samples(1, trace.rate)
    starts, stops = runs(falling)
    first = np.minimum(stops, starts + window) - 1  # a sharp fall is seen a window before it begins
    steps = np.arange(samples(_RETURN, trace.rate))
    course = level.take(stops[:, None] + steps, mode="clip")
    bottom = course[:, :window].argmin(axis=1)
    shore = level[starts][:, None]
    depth = shore - course[:, :window].min(axis=1, keepdims=True)
    back = course >= shore - _BACK * depth
    ahead = -_lowest(-level, second + 1, ahead=True).take(stops[:, None] + steps, mode="clip")
    back &= steps >= bottom[:, None]
    stalled = (ahead - course < _STALLED * depth) & (steps >= bottom[:, None])
    over = back | stalled & ~back[:, : samples(_SOON, trace.rate)].any(axis=1, keepdims=True)
    over[:, -1] = True
    first -= (first > 0) & (level[first - 1] - level[first] > _STALLED * depth[:, 0])  # it was already under way
    return cover(first + 1, stops + over.argmax(axis=1) + 1, level.size)
