"""What a disturbance does to the signal around it.

After a movement the electrode's contact settles, and gives back what it has lost. That makes rises which look like
responses. `settling_rises` says how large they may be, so that the SCR table can set smaller rises aside as doubtful.
`unsettled_time` says when they may come, so that scores can leave that time out whatever it holds.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, runs, samples
from ..segment import Segment
from ..smoothing import rolling_max, rolling_min, shifted

# The contact settles within this many seconds on either side of a movement.
_SETTLES = 6.0
# A fall of this share of the smallest movement unsettles the contact too.
_LESSER_FALL = 0.6
# Near such a fall, a response must be `_TIMES_FALLS` times as large as the falls there. Beside a movement it must be
# `_TIMES_BESIDE` times as large, but a rise of `_FAR_LARGER` smallest movements always counts. Tuned on wrists.
_TIMES_FALLS = 4.0
_TIMES_BESIDE = 20.0
_FAR_LARGER = 6.0

# A repaired pulse counts as a movement too if the contact is restless around it: if there is another brief artefact
# within `_ALONE_FOR` seconds, or a sudden fall of this share of the smallest movement, or noise that could hide one.
_RESTLESS_FALL = 0.2
_ALONE_FOR = 3.0
# Otherwise it leaves only a residue: this share of its height, and at most `_LARGEST_RESIDUE` of the smallest movement.
_RESIDUE = 0.3
_LARGEST_RESIDUE = 0.5
# A rise that begins this many seconds before a pulse is still under way in it, and may be that residue.
_LEAD = 2.0
# A fall just after a pulse is its ringing if it is no more than this share of its height.
_RINGING = 0.1

# A level that has fallen suddenly may come back within this many seconds. After a movement, it is as long as the search
# follows a dip (see `movements`), so that it does not matter whether a response or the contact brought the level back.
_RETURN_AFTER_MOVEMENT = 8.5
_RETURN_AFTER_SMALL_FALL = 4.0
# A small fall counts only as far as it takes the level below that of the last seconds. The fall between two closely
# spaced responses does not, and must not make a trial missing.
_RECENT = 3.0
# A fall is abrupt if its corner, and its excess over the changes on both sides, are this share of it. The fall between
# two responses has a corner of about 0.4.
_ABRUPT = 0.55


class Disturbances(NamedTuple):
    """What the search for artefacts found at each sample of a trace."""

    moved: Bools  # within a movement, or outside the range of skin
    falls: Floats  # µS; the fall within the next window that no recovery explains, once the pulses are repaired
    pulses: Floats  # µS; within a repaired pulse its height, and elsewhere 0
    brief: Floats  # µS; how far the repair of any brief artefact, a pulse included, has moved the signal


class Settling(NamedTuple):
    """The rise in µS that the contact may make from each sample on; mostly 0."""

    rise: Floats
    by_movement: Floats  # the part that does not depend on the level, and so not on any response


def unsettled_time(segment: Segment, window: int, found: Disturbances, small: Floats, large: Floats) -> Bools:
    """Mark the time in which the level may be returning from a sudden fall.

    It depends on when the level fell and how far, and on nothing that follows. `small` and `large` are the smallest
    fall that matters and the smallest that is a movement, in µS at each sample. `window` is in samples.
    """
    level = segment.values
    falls = np.where(found.falls > _ringing(found.brief, window), found.falls, 0)
    below_recent = rolling_min(level, samples(_RECENT, segment.rate), 0) - rolling_min(level, 0, window)
    is_small_fall = np.minimum(falls, below_recent) > small
    is_small_fall |= _abrupt_falls(segment, window, _ringing(found.brief, window)) > small
    after_small_fall = rolling_max(is_small_fall, samples(_RETURN_AFTER_SMALL_FALL, segment.rate), 0)
    return after_small_fall | rolling_max(falls > large, samples(_RETURN_AFTER_MOVEMENT, segment.rate), 0)


def settling_rises(segment: Segment, window: int, found: Disturbances, floor: Floats, noise: Floats) -> Settling:
    """Return how large a rise the contact may make around each disturbance.

    `floor` is the smallest movement and `noise` the largest change that noise makes within a `window` of samples,
    both in µS at each sample.
    """
    level = segment.values
    reach = samples(_SETTLES, segment.rate)
    moved = found.moved
    falls = found.falls
    restless_heights = np.zeros(level.size)
    residue = residue_and_return = np.zeros(level.size)
    if found.pulses.any():
        # A pulse on a restless contact is treated like any other movement.
        restless_heights = np.where(_is_restless(found, segment.rate, window, floor, noise), found.pulses, 0)
        moved = moved | (restless_heights > floor)
        falls = np.maximum(falls, restless_heights)
        # Any pulse leaves a residue at its edges. If the level sinks after it, as after a knock, it comes back too.
        lead = samples(_LEAD, segment.rate)
        residue = np.minimum(_RESIDUE * rolling_max(found.pulses, window, lead), _LARGEST_RESIDUE * floor)
        later_residue = np.minimum(_RESIDUE * rolling_max(found.pulses, reach, 0), _LARGEST_RESIDUE * floor)
        sunk_by = rolling_max(level, reach, 0) - level
        residue_and_return = np.maximum(residue, np.minimum(later_residue, 2 * sunk_by))

    is_lesser_fall = falls > np.maximum(_LESSER_FALL * floor, noise)
    if not (moved.any() or is_lesser_fall.any()):
        return Settling(residue_and_return, residue)
    outside_movements = ~rolling_max(moved, window, window)
    falls_nearby = rolling_max(np.where(outside_movements, falls, 0), reach, reach)
    near_movement = rolling_max(moved, reach, reach)
    near_any_fall = near_movement | rolling_max(is_lesser_fall & outside_movements, reach, reach)
    by_falls = np.where(near_any_fall, _TIMES_FALLS * falls_nearby, 0)
    by_movement = np.where(near_movement, np.clip(_TIMES_BESIDE * falls_nearby, floor, _FAR_LARGER * floor), 0)
    # Beside a movement, the level may also climb back to where it recently was.
    way_back = np.where(near_movement, rolling_max(level + restless_heights, 2 * reach, 0) - level, 0)
    return Settling(
        rise=np.maximum.reduce([residue_and_return, by_falls, by_movement + way_back]),
        by_movement=np.maximum.reduce([residue, by_falls, by_movement]),
    )


def _abrupt_falls(segment: Segment, window: int, ringing: Floats) -> Floats:
    """Return the falls in µS that stand out from the windows on both sides; mostly 0.

    On a response's recovery, a small fall passes for part of that recovery. But it begins with a corner, and the level
    neither has just risen nor rises again at once, as it would between two closely spaced responses.
    """
    level = segment.values
    lost = level - shifted(level, window)
    lost_after = shifted(lost, window)
    excess = lost - np.maximum.reduce([np.abs(shifted(lost, -window)), lost_after, ringing])
    lag = max(window // 2, 1)
    bend = (2 * level - shifted(level, lag) - shifted(level, -lag)) * (window / 2 / lag) ** 2
    is_abrupt = np.minimum(excess, rolling_max(bend, 0, window)) > _ABRUPT * lost
    rise_beside = -np.minimum(shifted(lost, -2 * window), 2 * lost_after)
    return np.where(is_abrupt & (rise_beside < lost / 2), excess, 0)


def _ringing(heights: Floats, window: int) -> Floats:
    """Return the fall in µS that may be no more than the ringing of a nearby brief artefact."""
    return _RINGING * rolling_max(heights, 2 * window, window)


def _is_restless(found: Disturbances, rate: float, window: int, floor: Floats, noise: Floats) -> Bools:
    """Mark the samples in noise or near a sudden fall, and the brief artefacts that have a close neighbour."""
    smallest = _RESTLESS_FALL * floor
    is_fall = (found.falls > smallest) & (_ringing(found.brief, window) == 0)
    reach = samples(_SETTLES, rate)
    restless = rolling_max(is_fall, reach, reach) | (noise / 2 > smallest)
    starts, stops = runs(found.brief > 0)
    for index in np.flatnonzero(np.diff(starts) < _ALONE_FOR * rate).tolist():
        restless[starts[index] : stops[index + 1]] = True
    return restless
