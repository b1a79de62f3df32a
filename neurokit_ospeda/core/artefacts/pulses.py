"""Brief pulses, such as a shock artefact or a twitch: the signal leaves its trend, and is back on it within 2 s.

Such a pulse can be repaired, because a response takes longer than that to rise and recover. The search must find a
pulse whether or not it rides on a response. It therefore measures a pulse against the trend on both of its sides, and
never against a flat baseline.

Unless a comment gives another origin, the constants in this module were chosen or tuned.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from ..arrays import Bools, Floats, Ints, cover, covered, runs, samples
from ..movements import movements_from_falls, sudden_falls
from ..noise import SLOW_RATE
from ..prepare.gaps import interpolate_linearly
from ..prepare.repair import LONGEST_GAP, LONGEST_PULSE, interpolate_smoothly
from ..segment import Segment
from ..smoothing import rolling_max, shifted

# Slopes and curvatures are taken between samples this far apart, in s. It is one sample of a wristband at 4 Hz.
_LAG = 0.25
# A possible apex stands out from the samples this long before and after it, in s: half the width of a typical pulse.
_HALF_WIDTH = 0.75

# A ripple, such as walking causes, is measured from this many seconds away from the apex to that many, on both sides.
_SURROUNDINGS = (1.0, 5.0)

# A pulse is part of a longer movement if the signal also falls suddenly near it, by more than this share of the pulse's
# height. The ringing of a hardware filter stays below that.
_OTHER_FALL_SHARE = 0.2
# Such falls are sought within this many seconds of the pulse.
_ISOLATION_DURATION = 3.0
# The weight of a candidate that begins inside another candidate of the opposite sign. Tuned on pulses just
# before a response.
_FOLLOWER_WEIGHT = 0.5

# A span grows until the curvature beside it is down to this share of the largest change that noise makes (about 3 SDs).
_CALM_SHARE = 0.4
# It stops growing sooner if one more second would remove less curvature than this share of the pulse's height.
_COST_PER_SECOND = 0.02
# In any case, the span must hold at least this share of the pulse's height.
_MIN_HEIGHT_SHARE = 0.7

# A second-order Butterworth filter, as in most amplifiers, undershoots by about this share of a pulse's height.
_RINGING_SHARE = 0.04
# The undershoot lasts about this many times as long as the pulse took to fall.
_RINGING_PER_FALL_TIME = 2.0
# It belongs to the pulse if it reaches this many µS, the size of the smallest SCR.
_SMALLEST_RINGING = 0.01


class Pulse(NamedTuple):
    """One pulse, in samples of the signal that was searched."""

    start: int
    stop: int  # exclusive
    height: float  # µS; negative for a pulse downward


class _Shape(NamedTuple):
    """Limits within which an excursion is a pulse. All but `reach` are shares of its height."""

    reach: float  # s from the apex to either edge, at the most
    symmetry: float  # the minimum ratio of its heights as seen from its two sides
    corner_up: float  # the minimum curvature at the foot of an upward pulse's fall
    corner_down: float  # the minimum curvature at the start of a downward pulse's fall
    side_curvature: float  # the largest curvature of the signal beside it
    ripple: float  # the largest median curvature in its surroundings; with more, it is one wave of a ripple


# A response is far higher than the signal before it, and hardly higher than its own recovery traced backward, so it is
# not symmetric. The trough between two responses is symmetric, but its fall has no corner. The sharper or the more
# symmetric an excursion is, the looser its other limits are. Tuned on real recordings with added pulses.
_SHAPES = (
    # Sharp, on a steep response.
    _Shape(reach=1.0, symmetry=0.4, corner_up=0.7, corner_down=0.7, side_curvature=0.5, ripple=0.05),
    # Through a filter of 1 Hz.
    _Shape(reach=1.0, symmetry=0.7, corner_up=0.1, corner_down=0.35, side_curvature=0.3, ripple=0.05),
    # Through a slower filter.
    _Shape(reach=1.3, symmetry=0.85, corner_up=0.1, corner_down=0.35, side_curvature=0.3, ripple=0.05),
    # Wide, with a flat top, or just before a response.
    _Shape(reach=2.0, symmetry=0.5, corner_up=0.35, corner_down=0.5, side_curvature=0.5, ripple=0.03),
)
# The corner must also be this share of the smallest pulse, or else a small, quick response would pass.
_SMALLEST_CORNER = 0.5
# The signal itself must fall by this share of the height. The shoulder between two responses only seems to fall.
_SMALLEST_FALL = 0.3
# An upward pulse falls from 50% to 15% of its height within this many seconds. The quickest recovery takes 0.5 s for
# that (see `movements`), and a shock through a first-order filter of 0.5 Hz takes 0.38 s.
_LONGEST_TAIL = 0.39


class _Side(NamedTuple):
    """One side of each apex, for each possible edge. The arrays are in µS, with the shape (n_apexes, n_edges)."""

    level: Floats  # at the edge
    tangent: Floats  # the trend outside the edge, continued to the time of the apex
    curvature: Floats  # just outside the edge; infinite if the signal ends there
    far_curvature: Floats  # one lag further out
    corner: Floats  # the largest upward curvature between the apex and the edge


def find_pulses(segment: Segment, window: int, smallest: Floats, movement: Floats, noise: Floats) -> list[Pulse]:
    """Find the brief pulses that are no part of a longer movement.

    Parameters
    ----------
    segment : Segment
        The signal, at about 4 to 12 Hz. Below 3 Hz, a pulse cannot be told from a response, and none is returned.
    window : int
        The number of samples within which a fall counts as sudden.
    smallest, movement, noise : ndarray, shape (n_samples,)
        In µS: the smallest pulse, the smallest fall that is a movement, and the largest change that noise makes.

    Returns
    -------
    list of Pulse
        In time order. They do not overlap.
    """
    if segment.rate < SLOW_RATE:
        return []
    # Two searches propose pulses. The first goes by their shape. The second finds those that ride on a curve so
    # steep that they have no symmetry, such as a response's rise. Unrepaired, they would count as movements, and
    # scores leave out the time around a movement. So time would be lost only where the participant responded.
    candidates = _candidates_by_shape(segment, np.maximum(smallest, noise), noise)
    signs = np.zeros(segment.values.size)
    for start, stop, height in sorted(candidates, reverse=True):  # where they overlap, the earliest stays
        signs[start:stop] = np.sign(height)
    for pulse in _candidates_by_fall(segment, window, movement, noise):
        if np.sign(pulse.height) not in signs[pulse.start : pulse.stop]:
            candidates.append(pulse)
            signs[pulse.start : pulse.stop] = np.sign(pulse.height)
    candidates = [_end_before_response(segment, pulse, noise[pulse.start]) for pulse in set(candidates)]
    candidates = [pulse for pulse in candidates if not _hides_step(segment, pulse)]
    # Of overlapping candidates, choose the one whose repair removes the most curvature from the signal. The trough
    # between a pulse and a response looks like a pulse of the other sign, so what follows another counts for less.
    scores = {pulse: _curvature_removed(segment, pulse) for pulse in candidates}
    for pulse in candidates:
        if -np.sign(pulse.height) == signs[pulse.start - 1]:
            scores[pulse] *= _FOLLOWER_WEIGHT
    pulses = _best_non_overlapping(scores)
    if not pulses:
        return []

    # Keep those around which the signal is calm once all of them are taken out.
    in_pulse = covered(pulses, segment.values.size)
    without_pulses = replace(segment, values=interpolate_linearly(segment.values, ~in_pulse))
    falls, noise = sudden_falls(without_pulses, window, smallest, noise)
    reach = samples(_ISOLATION_DURATION, segment.rate)
    falls_nearby = rolling_max(np.where(falls > noise / 2, falls, 0), reach, reach)
    isolated = []
    for pulse in sorted(pulses):
        size = abs(pulse.height)
        if size > noise[pulse.start] and falls_nearby[pulse.start : pulse.stop].max() < _OTHER_FALL_SHARE * size:
            isolated.append(pulse)
    return isolated


def end_of_ringing(level: Floats, start: int, stop: int, latest: int) -> int:
    """Return the `stop` of a pulse, moved past the ringing that a filter leaves, but no further than `latest`.

    A rectangular pulse falls within one sample, so it has passed no filter and its `stop` stays.
    """
    if start < 1 or stop >= level.size:
        return stop
    excess = _above_chord(level, start, stop)
    apex = int(np.abs(excess).argmax())
    if _RINGING_SHARE * abs(excess[apex]) < _SMALLEST_RINGING:
        return stop
    # The fall time runs from 90% of the height to 5%.
    share_left = excess[apex:] / excess[apex]
    last_high = int(np.flatnonzero(share_left >= 0.9)[-1])
    first_low = last_high + int(np.argmax(share_left[last_high:] < 0.05))
    ringing = round(_RINGING_PER_FALL_TIME * (first_low - last_high - 1))
    end = start - 1 + apex + first_low + ringing
    return max(stop, min(end, latest, level.size - 1))


def _above_chord(level: Floats, start: int, stop: int) -> Floats:
    """Return how far the samples from ``start - 1`` to ``stop`` lie above the line between those two."""
    return level[start - 1 : stop + 1] - np.linspace(level[start - 1], level[stop], stop - start + 2)


def _best_non_overlapping(scores: dict[Pulse, float]) -> list[Pulse]:
    """Return the pulses that touch none with a higher score."""
    taken: set[int] = set()
    kept = []
    for pulse in sorted(scores, key=lambda pulse: (-scores[pulse], pulse)):
        if taken.isdisjoint(range(pulse.start - 1, pulse.stop + 1)):
            taken.update(range(pulse.start, pulse.stop))
            kept.append(pulse)
    return kept


def _end_before_response(segment: Segment, pulse: Pulse, noise: float) -> Pulse:
    """End a pulse where a response begins in its tail. Otherwise the repair would move that onset to its start."""
    level = segment.values
    start, stop, height = pulse
    lag = samples(_LAG, segment.rate)
    # The sample just before the pulse may already be part of it.
    # So the trend is the line through two earlier samples. Index 0 of the arrays below is the pulse's first sample.
    earlier, earliest = level.take([start - 2, start - 2 - 2 * lag], mode="clip")
    trend = earlier + (earlier - earliest) / (2 * lag) * np.arange(2, stop - start + 3)
    above_trend = level[start : stop + 1] - trend
    tolerance = _CALM_SHARE * noise + _RINGING_SHARE * abs(height)
    share_of_height = _above_chord(level, start, stop)[1:] / height
    past_pulse = int(np.flatnonzero(share_of_height >= share_of_height.max() / 2)[-1]) + 1

    # Move the end back for as long as the signal there is above the earlier trend, and rising.
    end = stop - start
    while end > past_pulse and above_trend[end] > tolerance and above_trend[end] > above_trend[end - 1]:
        if height < 0 and above_trend[end - 1] < -tolerance:
            break
        end -= 1
    return Pulse(start, start + end, height)


def _hides_step(segment: Segment, pulse: Pulse) -> bool:
    """Return whether the level falls across a pulse by more than the pulse's height and the fall that was under way."""
    width = pulse.stop - pulse.start + 1
    earlier, before, after = segment.values.take([pulse.start - 1 - width, pulse.start - 1, pulse.stop], mode="clip")
    return bool(before - after > abs(pulse.height) + max(earlier - before, 0))


def _curvature_removed(segment: Segment, pulse: Pulse) -> float:
    """Return by how much a repair lowers the sum of squared second differences, in µS²."""
    margin = samples(2 * _LAG, segment.rate)
    first = max(pulse.start - margin, 0)
    around = segment.values[first : pulse.stop + margin]
    inside = cover(np.array([pulse.start - first]), np.array([pulse.stop - first]), around.size)
    repaired = interpolate_smoothly(around, ~inside, inside, segment.rate)
    return float(np.sum(np.diff(around, 2) ** 2) - np.sum(np.diff(repaired, 2) ** 2))


def _candidates_by_fall(segment: Segment, window: int, movement: Floats, noise: Floats) -> list[Pulse]:
    """Return the movements with a sudden fall that last no longer than a gap which can be repaired."""
    level = segment.values
    falls, noise = sudden_falls(segment, window, movement, noise)
    movements = movements_from_falls(level, falls > np.maximum(movement, noise), window)
    pulses = []
    starts, stops = runs(covered(movements, level.size))
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        if start > 0 and stop < level.size and stop - start <= LONGEST_GAP * segment.rate + 1:
            excess = _above_chord(level, start, stop)
            end = end_of_ringing(level, start, stop, start + int(LONGEST_PULSE * segment.rate))
            pulses.append(Pulse(start, end, float(excess[np.abs(excess).argmax()])))
    return pulses


def _candidates_by_shape(segment: Segment, threshold: Floats, noise: Floats) -> list[Pulse]:
    """Return the excursions of either sign that have one of the `_SHAPES`. They may overlap."""
    level = segment.values
    half_width = samples(_HALF_WIDTH, segment.rate)
    above_neighbours = level - (shifted(level, -half_width) + shifted(level, half_width)) / 2
    pulses = []
    for sign in (1, -1):
        apexes, _ = find_peaks(np.where(segment.observed, sign * above_neighbours, 0), height=threshold / 2)
        if apexes.size:
            pulses += _pulses_at(level, segment.rate, sign, apexes, threshold[apexes], noise[apexes])
    return pulses


def _pulses_at(recorded: Floats, rate: float, sign: int, apexes: Ints, threshold: Floats, noise: Floats) -> list[Pulse]:
    """Try every pair of edges around each apex, and return a pulse for each apex at which one pair fits.

    A curve with at most one inflection between two edges, as skin makes in so short a time, stays below the
    highest of three lines: the trend before, the trend after and the chord. The height of a pulse is how far its apex
    lies above all three. Downward pulses have the `sign` -1.
    """
    level = sign * recorded
    lag = samples(_LAG, rate)
    # Curvature grows with the square of the lag, which is not exactly `_LAG` at every rate.
    curvature = (shifted(level, lag) - 2 * level + shifted(level, -lag)) * (_LAG * rate / lag) ** 2
    longest = int(LONGEST_PULSE * rate)
    distances = np.arange(1, longest + 1)

    # Measure the ripple around each apex. That rules out most of them before their many pairs of edges are tried,
    # since no pulse is higher than its apex stands above the lowest sample within reach.
    nearest, furthest = _SURROUNDINGS
    away = np.arange(samples(nearest, rate), samples(furthest, rate))
    surroundings = curvature.take(apexes[:, None] + np.concatenate([-away, away]), mode="clip")
    ripple = np.median(np.abs(surroundings), axis=1)
    within_reach = level.take(apexes[:, None] + np.arange(-longest, longest + 1), mode="clip")
    is_possible = ripple <= max(shape.ripple for shape in _SHAPES) * (level[apexes] - within_reach.min(axis=1))
    if not is_possible.any():
        return []
    apexes, threshold, noise, ripple = (each[is_possible] for each in (apexes, threshold, noise, ripple))

    # From here on, the axes are the apex, the distance to the edge before it, and that to the edge after it.
    before = _Side._make(each[:, :, None] for each in _side(level, curvature, apexes, -distances, lag))
    after = _Side._make(each[:, None, :] for each in _side(level, curvature, apexes, distances, lag))
    back = distances[:, None]
    ahead = distances[None, :]
    width = back + ahead - 1
    chord = (before.level * ahead + after.level * back) / (back + ahead)
    apex = level[apexes, None, None]
    height = apex - np.maximum(chord, np.maximum(before.tangent, after.tangent))
    largest_height = apex - np.minimum(chord, np.minimum(before.tangent, after.tangent))
    is_high = (width <= longest) & (height > threshold[:, None, None])

    # Test each pair of edges against the limits of each shape.
    corner = after.corner if sign > 0 else before.corner
    side_curvature = np.maximum(before.curvature, after.curvature)
    has_shape = np.zeros_like(is_high)
    for shape in _SHAPES:
        fits: Bools = height >= shape.symmetry * largest_height
        fits &= np.maximum(back, ahead) <= round(shape.reach * rate)
        fits &= corner >= (shape.corner_up if sign > 0 else shape.corner_down) * height
        fits &= side_curvature <= shape.side_curvature * height
        fits &= ripple[:, None, None] <= shape.ripple * height
        has_shape |= fits
    has_shape &= is_high & (corner >= _SMALLEST_CORNER * threshold[:, None, None])

    pulses = []
    for row in np.flatnonzero(has_shape.any(axis=(1, 2))).tolist():
        size = float(height[row][has_shape[row]].max())
        # Of the edges that hold most of the pulse, choose those that leave the least curvature outside for their width.
        cost = _COST_PER_SECOND * size * width / rate
        for side in (before, after):
            cost = cost + np.maximum(side.curvature[row], side.far_curvature[row]).clip(_CALM_SHARE * noise[row])
        cost[~is_high[row] | (height[row] < _MIN_HEIGHT_SHARE * size)] = np.inf
        steps_back, steps_ahead = np.unravel_index(cost.argmin(), cost.shape)
        start = int(apexes[row] - steps_back)
        stop = end_of_ringing(level, start, int(apexes[row] + steps_ahead + 1), start + longest)
        pulse = Pulse(start, stop, sign * size)
        # The undershoot of a far larger pulse of the other sign is no pulse of its own.
        is_undershoot = size < -_above_chord(level, start, stop).min() / 2
        if not is_undershoot and _falls_unlike_skin(recorded, rate, pulse):
            pulses.append(pulse)
    return pulses


def _falls_unlike_skin(level: Floats, rate: float, pulse: Pulse) -> bool:
    """Return whether a pulse has a real fall, and one that ends sooner than a recovery would."""
    inside = level[pulse.start - 1 : pulse.stop + 1]
    if np.max(np.maximum.accumulate(inside) - inside) < _SMALLEST_FALL * abs(pulse.height):
        return False
    if pulse.height < 0:
        return True
    excess = _above_chord(level, pulse.start, pulse.stop)
    share_left = np.minimum.accumulate(excess[excess.argmax() :]) / excess.max()
    at_half, nearly_gone = np.interp([-0.5, -0.15], -share_left, np.arange(share_left.size) / rate)
    return bool(nearly_gone - at_half <= _LONGEST_TAIL)


def _side(level: Floats, curvature: Floats, apexes: Ints, offsets: Ints, lag: int) -> _Side:
    """Describe the edges that lie `offsets` samples from each apex. The offsets have one sign, and grow in size."""
    direction = int(np.sign(offsets[0]))
    edges = apexes[:, None] + offsets
    outside = edges + direction * lag
    further_out = outside + direction * lag
    at_edge = level.take(edges, mode="clip")
    slope_inward = (at_edge - level.take(outside, mode="clip")) / lag
    is_recorded = (further_out >= 0) & (further_out < level.size)
    return _Side(
        level=at_edge,
        tangent=at_edge + slope_inward * np.abs(offsets),
        curvature=np.where(is_recorded, np.abs(curvature.take(outside, mode="clip")), np.inf),
        far_curvature=np.abs(curvature.take(further_out, mode="clip")),
        corner=np.maximum.accumulate(curvature.take(edges - direction, mode="clip"), axis=1),
    )
