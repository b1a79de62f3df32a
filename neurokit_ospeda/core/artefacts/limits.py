"""The range of skin, whether it applies to a signal, and the two ends of a range that is not known."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..common import Bools, Floats, Trace, option, runs, samples, warn
from ..options import Options
from ..scrs.rises import rises_of
from ..scrs.steepest import Criteria
from ..white import white_noise
from .movements import find_movements, movement_limits

_NEGATIVE = -0.05  # µS; no conductance lies this far below zero
_NEGATIVE_SHARE = 0.01  # for this share of the time
_STILL = 0.01  # µS; an unplugged amplifier may do so, but with no more than this between its quartiles
_SMALLEST_RESPONSE = 0.01  # µS
_LIVELY = 3  # responses that show a signal to be alive
_EDGE = 1.0  # s; a contact is made or lost this close to where the signal crosses a limit
_JERK = 0.25  # µS within that time; less is a wobble, unless it is half the usual level
_BOTTOM_QUANTILE = 0.002  # of the samples; below this lie only spikes
_NEAR_BOTTOM = 0.1  # share of a drop, within which a sensor that is off the skin stays
_COMES_BACK = 10.0  # s in which one that is put back regains half of the drop
_STILL_RATE = 0.1  # responses a minute that noise and knocks may feign meanwhile
_FLAT_Z = 4.0  # noise SDs below its top within which a clipped signal stays
_NOISE_REACH = 120.0  # s around the top, in which that noise is measured
_FLAT = 1.0  # s; the least that it stays there
_STEEP = 12.0  # such margins below the top, half that time earlier; at a round peak it would be 4
_LEAST_STEEP = 0.02  # µS, and no less than this
_PRECISION = 1e-4  # of the signal's range; the margin of a signal without noise
_MOSTLY = 0.8  # share of the time; a top that is held longer is the resting level


def range_applies(trace: Trace, options: Options) -> bool:
    """Tell a conductance from a signal that was scaled, shifted or filtered, whose level means nothing."""
    level = trace.values[trace.observed]
    outside = trace.observed & ((trace.values < options.min_level) | (trace.values > options.max_level))
    if not outside.any():
        return True
    negative = level[level < _NEGATIVE]
    if negative.size > _NEGATIVE_SHARE * level.size and np.ptp(np.percentile(negative, [25, 75])) > _STILL:
        return False
    moved, _ = find_movements(trace, movement_limits(trace, absolute=True), np.zeros(outside.size, dtype=bool))
    rises = rises_of(trace, Criteria(_SMALLEST_RESPONSE))
    onsets, peaks, reach = rises.onset.astype(int), rises.peak.astype(int), samples(_EDGE, trace.rate)
    near_movement = maximum_filter1d(moved, 2 * reach + 1)
    undisturbed = ~near_movement[onsets] & ~near_movement[peaks]
    onsets = onsets[undisturbed & np.isfinite(rises.recovery)]
    # Off the skin, nothing responds; and a sensor comes off, or goes on, with a jerk.
    within = outside[onsets]
    enough = within.any() and within.sum() >= min(_LIVELY, onsets.size)
    if enough and within.mean() >= outside.mean() / 2:
        return False
    crossings = np.flatnonzero(outside[1:] != outside[:-1])
    swing = maximum_filter1d(trace.values, 2 * reach + 1) - minimum_filter1d(trace.values, 2 * reach + 1)
    abrupt = swing[crossings] > min(_JERK, np.median(level) / 2)
    if not crossings.size or np.any(near_movement[crossings] & abrupt):
        return True
    if onsets.size < _LIVELY:
        warn(
            f"{outside.mean():.0%} of the signal drifts out of the range of skin ({options.min_level:g} to "
            f"{options.max_level:g} µS), and counts as artefact. "
            f"Pass {option('unit', 'a.u.')} if it was scaled or shifted."
        )
    return onsets.size < _LIVELY


def at_the_bottom(trace: Trace, moved: Bools) -> Bools:
    """Mark where a signal whose level means nothing is off the skin.

    Skin reaches its lowest level only by degrees. A sensor drops there by a movement, and lies there without a response
    until it comes back, or to the end. A recording may also begin there, and leave by a movement.
    """
    level, off = trace.values, np.zeros(trace.values.size, dtype=bool)
    height = level - np.quantile(level[trace.observed], _BOTTOM_QUANTILE)
    reach, context = samples(_EDGE, trace.rate), samples(_COMES_BACK, trace.rate)
    highest_so_far = np.maximum.accumulate(height)
    for start, stop in zip(*runs(moved), strict=True):
        if off[start] or not 0 < start < stop < level.size:
            continue
        before, after = np.median(height[max(start - context, 0) : start]), np.median(height[stop : stop + context])
        if highest_so_far[start - 1] < _NEAR_BOTTOM * after:
            off[:start] = _is_still(trace, slice(0, start))
        elif height[start : stop + reach].min() < _NEAR_BOTTOM * before:
            low = np.append(height[start:] < _NEAR_BOTTOM * before, False)
            landed = start + low.argmax()
            left = landed + low[landed - start :].argmin()
            if left == level.size or height[left : left + context].max() > before / 2:
                off[landed:left] = _is_still(trace, slice(landed, left))
    return off & trace.observed


def _is_still(trace: Trace, part: slice) -> bool:
    """Tell whether a part of a trace has hardly a response."""
    values = trace.values[part]
    if values.size < _COMES_BACK * trace.rate:
        return True
    found = rises_of(Trace(values, trace.rate, trace.observed[part]), Criteria(_SMALLEST_RESPONSE)).onset.size
    return found <= _STILL_RATE * values.size / trace.rate / 60


def clipped(trace: Trace) -> Bools:
    """Mark plateaus at the top of the range, if the signal runs into one at speed."""
    level, nothing = trace.values, np.zeros(trace.values.size, dtype=bool)
    shortest = max(3, samples(_FLAT, trace.rate))
    if level.size <= shortest:
        return nothing
    top, near_top = np.partition(level, -shortest)[-shortest], level.argmax()
    nearby = slice(max(0, near_top - samples(_NOISE_REACH, trace.rate)), near_top + samples(_NOISE_REACH, trace.rate))
    noise = float(np.median(white_noise(Trace(level[nearby], trace.rate, trace.observed[nearby]))))
    margin = _FLAT_Z * noise + _PRECISION * np.ptp(level)
    at_top = (np.abs(level - top) <= margin) & trace.observed
    starts, stops = runs(at_top)
    lead = np.clip((stops - starts) // 2, 1, samples(_EDGE, trace.rate))
    steep = top - level[np.maximum(starts - lead, 0)] > max(_STEEP * margin, _LEAST_STEEP)
    left = stops < level.size  # a plateau that lasts to the end is a step
    plateaus = np.column_stack([starts, stops])[steep & left & (stops - starts >= shortest)]
    flat = any(_bulge(level[start:stop]) <= margin / _FLAT_Z for start, stop in plateaus)
    return at_top if flat and at_top.mean() < _MOSTLY else nothing


def _bulge(values: Floats) -> float:
    """Return by how much the middle half of a plateau lies above its sides, as it does at a round peak."""
    side = max(1, values.size // 4)
    beside = np.r_[values[:side], values[-side:]]
    return float(np.median(values[side:-side]) - np.median(beside))
