"""Model how the electrode's contact settles after a disturbance.

After a movement, the contact gradually regains the conductance that it lost. That causes rises which look like
responses. `settling_rises` says how large they may be, so that the SCR table can set smaller rises aside as doubtful.
`unsettled_time` says when they may come, so that scores can leave that time out, whether or not it holds a response.

Unless a comment gives another origin, the constants in this module were chosen or tuned.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, runs, samples
from ..segment import Segment
from ..smoothing import rolling_max, rolling_min, shifted

# --- Rises near a movement ---

# The contact is unstable for this many seconds on either side of a movement.
_SETTLING_DURATION = 6.0
# A fall of this share of the movement threshold makes the contact unstable too.
_LESSER_FALL_SHARE = 0.6
# Near such a fall, a response must be this many times as large as the falls there. Tuned on wrist recordings.
_RATIO_NEAR_FALL = 4.0
# Near a movement, a response must be this many times as large as the falls there. Tuned on wrist recordings.
_RATIO_NEAR_MOVEMENT = 20.0
# That requirement is capped at this many times the movement threshold. Tuned on wrist recordings.
_CAP_NEAR_MOVEMENT = 6.0

# --- Rises near a repaired pulse ---

# A repaired pulse counts as a movement if the contact around it is unstable. One sign of that is a sudden fall of this
# share of the movement threshold, or noise that could hide such a fall.
_UNSTABLE_FALL_SHARE = 0.2
# The other sign is a second brief artefact within this many seconds.
_UNSTABLE_PULSE_DISTANCE = 3.0
# On a stable contact, the repair of a pulse leaves only a residue, of this share of the pulse's height.
_RESIDUE_SHARE = 0.3
# The residue is at most this share of the movement threshold.
_MAX_RESIDUE_SHARE = 0.5
# A rise that begins up to this many seconds before a pulse is still under way during it, and may be that residue.
_RESIDUE_LEAD = 2.0
# A fall just after a brief artefact is the ringing of a filter if it is at most this share of the artefact's height.
_RINGING_SHARE = 0.1

# --- The time after a sudden fall ---

# After a movement, the level may come back within this many seconds. That is as long as `movements` looks for a return,
# so that it does not matter whether a response or the contact brought the level back.
_RETURN_AFTER_MOVEMENT = 8.5
# After a smaller sudden fall, the level may come back within this many seconds.
_RETURN_AFTER_SMALL_FALL = 4.0
# A small fall counts only as far as it takes the level below the minimum of this many seconds before. The fall between
# two closely spaced responses does not go that low, and must not make a trial missing.
_RECENT_DURATION = 3.0
# A fall is abrupt if both the curvature at its start and its excess over the neighbouring windows exceed this share of
# it. The fall between two responses has a curvature of about 0.4 of its size.
_ABRUPT_SHARE = 0.55


class Disturbances(NamedTuple):
    """What the search for artefacts found at each sample. All arrays have the shape (n_samples,)."""

    in_artefact: Bools  # within a movement, saturated, or outside the range of skin
    falls: Floats  # µS; the fall within the next window that no recovery explains, once the pulses are repaired
    pulse_heights: Floats  # µS; within a repaired pulse its absolute height, and elsewhere 0
    repair_sizes: Floats  # µS; how far the repair of a spike or a pulse has moved the signal


class Settling(NamedTuple):
    """The rise in µS that the contact may cause, starting at each sample. It is 0 away from disturbances."""

    rise: Floats
    by_movement: Floats  # the part that does not depend on the level, and so not on any response


def unsettled_time(
    segment: Segment, window: int, disturbances: Disturbances, small_threshold: Floats, movement_threshold: Floats
) -> Bools:
    """Mark the time in which the level may be returning from a sudden fall.

    This time depends only on when the level fell and how far, and not on what follows. Leaving it out therefore does
    not select trials by whether the participant responded.

    Parameters
    ----------
    segment : Segment
        The signal in µS, with its brief artefacts repaired.
    window : int
        The number of samples over which the falls were measured.
    disturbances : Disturbances
        What the search found.
    small_threshold, movement_threshold : ndarray, shape (n_samples,)
        In µS: the smallest fall that matters, and the smallest that is a movement.

    Returns
    -------
    ndarray of bool, shape (n_samples,)
        True from each such fall until the level has had time to return.
    """
    level = segment.values
    ringing = _ringing(disturbances.repair_sizes, window)
    falls = np.where(disturbances.falls > ringing, disturbances.falls, 0)

    # A small fall counts if it goes below the recent minimum, or if it is abrupt.
    recent_minimum = rolling_min(level, samples(_RECENT_DURATION, segment.rate), 0)
    below_recent_minimum = recent_minimum - rolling_min(level, 0, window)
    is_small_fall = np.minimum(falls, below_recent_minimum) > small_threshold
    is_small_fall |= _abrupt_falls(level, window, ringing) > small_threshold

    after_small_fall = rolling_max(is_small_fall, samples(_RETURN_AFTER_SMALL_FALL, segment.rate), 0)
    after_movement = rolling_max(falls > movement_threshold, samples(_RETURN_AFTER_MOVEMENT, segment.rate), 0)
    return after_small_fall | after_movement


def settling_rises(
    segment: Segment, window: int, disturbances: Disturbances, threshold: Floats, noise: Floats
) -> Settling:
    """Estimate how large a rise the contact may cause around each disturbance.

    An unstable contact causes both rises and falls, but skin causes no sudden falls. The sudden falls nearby therefore
    show how large the contact's rises may be.

    Parameters
    ----------
    segment : Segment
        The signal in µS, with its brief artefacts repaired.
    window : int
        The number of samples over which the falls were measured.
    disturbances : Disturbances
        What the search found.
    threshold, noise : ndarray, shape (n_samples,)
        In µS: the smallest movement, and the largest change that noise makes within a window.

    Returns
    -------
    Settling
        Two arrays of the shape (n_samples,), in µS.
    """
    level = segment.values
    reach = samples(_SETTLING_DURATION, segment.rate)
    in_artefact = disturbances.in_artefact
    falls = disturbances.falls

    # 1. Account for the repaired pulses.
    unstable_heights = np.zeros(level.size)
    residue = residue_and_return = np.zeros(level.size)
    heights = disturbances.pulse_heights
    if heights.any():
        # A pulse on an unstable contact is treated like any other movement.
        is_unstable = _has_unstable_contact(disturbances, segment.rate, window, threshold, noise)
        unstable_heights = np.where(is_unstable, heights, 0)
        in_artefact = in_artefact | (unstable_heights > threshold)
        falls = np.maximum(falls, unstable_heights)
        # Any pulse leaves a residue at its edges.
        lead = samples(_RESIDUE_LEAD, segment.rate)
        max_residue = _MAX_RESIDUE_SHARE * threshold
        residue = np.minimum(_RESIDUE_SHARE * rolling_max(heights, window, lead), max_residue)
        # If the level sinks after the pulse, as it does after a knock, it will come back too.
        later_residue = np.minimum(_RESIDUE_SHARE * rolling_max(heights, reach, 0), max_residue)
        sunk_by = rolling_max(level, reach, 0) - level
        residue_and_return = np.maximum(residue, np.minimum(later_residue, 2 * sunk_by))

    is_lesser_fall = falls > np.maximum(_LESSER_FALL_SHARE * threshold, noise)
    if not (in_artefact.any() or is_lesser_fall.any()):
        return Settling(residue_and_return, residue)

    # 2. Measure the largest sudden fall nearby, leaving out the movements themselves.
    outside_movements = ~rolling_max(in_artefact, window, window)
    falls_nearby = rolling_max(np.where(outside_movements, falls, 0), reach, reach)

    # 3. Scale that fall: moderately near a lesser fall, and strongly near a movement.
    near_movement = rolling_max(in_artefact, reach, reach)
    near_any_fall = near_movement | rolling_max(is_lesser_fall & outside_movements, reach, reach)
    rise_near_fall = np.where(near_any_fall, _RATIO_NEAR_FALL * falls_nearby, 0)
    capped_rise = np.clip(_RATIO_NEAR_MOVEMENT * falls_nearby, threshold, _CAP_NEAR_MOVEMENT * threshold)
    rise_near_movement = np.where(near_movement, capped_rise, 0)

    # 4. Near a movement, the level may also climb back to its recent maximum.
    recent_maximum = rolling_max(level + unstable_heights, 2 * reach, 0)
    return_to_maximum = np.where(near_movement, recent_maximum - level, 0)
    return Settling(
        rise=np.maximum.reduce([residue_and_return, rise_near_fall, rise_near_movement + return_to_maximum]),
        by_movement=np.maximum.reduce([residue, rise_near_fall, rise_near_movement]),
    )


def _abrupt_falls(level: Floats, window: int, ringing: Floats) -> Floats:
    """Return by how many µS each abrupt fall exceeds the changes in the windows on both sides, and 0 elsewhere.

    During the recovery from a response, `sudden_falls` mistakes a small fall for part of that recovery. But such a fall
    begins with a corner. Also, the level has not just risen and does not rise again at once, as it would between two
    closely spaced responses.
    """
    loss = level - shifted(level, window)
    loss_after = shifted(loss, window)
    excess = loss - np.maximum.reduce([np.abs(shifted(loss, -window)), loss_after, ringing])

    # The corner is the largest downward curvature in the window, scaled to a lag of exactly half a window.
    lag = max(window // 2, 1)
    curvature = (2 * level - shifted(level, lag) - shifted(level, -lag)) * (window / 2 / lag) ** 2
    corner = rolling_max(curvature, 0, window)
    is_abrupt = np.minimum(excess, corner) > _ABRUPT_SHARE * loss

    rise_nearby = -np.minimum(shifted(loss, -2 * window), 2 * loss_after)
    return np.where(is_abrupt & (rise_nearby < loss / 2), excess, 0)


def _ringing(repair_sizes: Floats, window: int) -> Floats:
    """Return the largest fall in µS that the ringing of a nearby brief artefact could explain."""
    return _RINGING_SHARE * rolling_max(repair_sizes, 2 * window, window)


def _has_unstable_contact(
    disturbances: Disturbances, rate: float, window: int, threshold: Floats, noise: Floats
) -> Bools:
    """Mark the samples that are noisy, near a sudden fall, or within a series of closely spaced brief artefacts."""
    smallest_fall = _UNSTABLE_FALL_SHARE * threshold
    is_fall = (disturbances.falls > smallest_fall) & (_ringing(disturbances.repair_sizes, window) == 0)
    reach = samples(_SETTLING_DURATION, rate)
    is_unstable = rolling_max(is_fall, reach, reach) | (noise / 2 > smallest_fall)

    starts, stops = runs(disturbances.repair_sizes > 0)
    has_close_successor = np.diff(starts) < _UNSTABLE_PULSE_DISTANCE * rate
    for index in np.flatnonzero(has_close_successor).tolist():
        is_unstable[starts[index] : stops[index + 1]] = True
    return is_unstable
