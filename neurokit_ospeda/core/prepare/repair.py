"""Repair brief gaps by interpolation, so that a response can be measured across them as usual.

Unless a comment gives another origin, the constants in this module were chosen or tuned.
"""

import numpy as np

from ..arrays import Bools, Floats, cover, joined_runs, runs, samples
from .gaps import interpolate_linearly

# A response rises for a second or more and recovers for several, so the signal on both sides of a gap this long, in s,
# still tells its amplitude to within about a tenth.
LONGEST_GAP = 1.5
# A pulse may be a little longer, in s, because its span includes the ringing of the amplifier's filter.
LONGEST_PULSE = 2.0
# The search for artefacts may widen the span of a pulse by this many seconds.
_PULSE_MARGINS = 0.2
# The signal hardly curves within this time, in s. A gap so short gets a straight line, and two longer gaps that are
# no further apart count as one, since the samples between them do not show a slope.
_TINY_GAP = 0.2
# The level and the slope at each edge of a gap are fitted to this many seconds of signal.
_EDGE_DURATION = 0.3
# A slope at an edge that is within this many standard errors of the slope across the gap is taken for noise.
_Z_SLOPE = 2.0
# At an inflection, one slope may differ from the chord's by this many times as much as the other. It is the limit that
# keeps a cubic monotonic (Fritsch and Carlson, 1980).
_MAX_SLOPE_RATIO = 3.0


def find_repairable(present: Bools, rate: float, in_pulse: Bools, in_movement: Bools, max_gap: float) -> Bools:
    """Mark the missing samples that can be interpolated.

    Parameters
    ----------
    present : ndarray of bool, shape (n_samples,)
        False in gaps, excluded spans and artefacts, within one continuous recording.
    rate : float
        In Hz.
    in_pulse, in_movement : ndarray of bool, shape (n_samples,)
        The samples of brief pulses, and those of all other artefacts. A gap that touches the latter is not repaired.
    max_gap : float
        No longer gap than this is repaired, in s.

    Returns
    -------
    ndarray of bool, shape (n_samples,)
        True at the missing samples that can be repaired.
    """
    starts, stops = runs(~present)
    is_tiny = stops - starts <= _TINY_GAP * rate
    in_tiny_gap = cover(starts[is_tiny], stops[is_tiny], present.size)
    repairable = in_tiny_gap & ~in_movement

    # The longer gaps are judged in groups, if they are so close that the samples between them show no slope.
    starts, stops = joined_runs(~present & ~in_tiny_gap, int(_TINY_GAP * rate))
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        longest = LONGEST_PULSE + _PULSE_MARGINS if in_pulse[start:stop].any() else LONGEST_GAP
        is_brief = stop - start <= min(longest * rate + 1, max_gap * rate)
        has_both_sides = start > 0 and stop < present.size
        if is_brief and has_both_sides and not in_movement[start:stop].any():
            repairable[start:stop] = ~present[start:stop]
    return repairable


def interpolate_smoothly(signal: Floats, present: Bools, repairable: Bools, rate: float) -> Floats:
    """Return the signal with a smooth curve across each `repairable` gap, and a straight line across any other.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        In µS. It is not modified.
    present, repairable : ndarray of bool, shape (n_samples,)
        The samples whose values are known, and the result of `find_repairable`.
    rate : float
        In Hz.

    Returns
    -------
    ndarray, shape (n_samples,)
        In µS.
    """
    straight = interpolate_linearly(signal, present)
    if not (present.any() and repairable.any()):
        return straight
    filled = straight.copy()
    edge = samples(_EDGE_DURATION, rate) + 1
    starts, stops = runs(repairable)
    is_curved = (stops - starts > _TINY_GAP * rate) & (starts >= edge) & (stops + edge <= signal.size)
    for start, stop in zip(starts[is_curved].tolist(), stops[is_curved].tolist(), strict=True):
        filled[start:stop] = _curve_across_gap(
            straight[start - edge : start], straight[stop : stop + edge], stop - start
        )
    return filled


def _curve_across_gap(before: Floats, after: Floats, length: int) -> Floats:
    """Return `length` samples that continue the level and the slope of the samples on both sides.

    A cubic would undershoot before a response that begins in the gap, and so inflate its amplitude. Where the two
    tangents cross within the gap, as at an onset or a peak, we therefore use the quadratic Bézier curve through their
    crossing, which bends one way only. Otherwise the signal has an inflection, and we use the cubic Hermite curve.
    """
    span = length + 1
    slope_across_gap = (after.mean() - before.mean()) / (length + before.size)
    first, slope_backward = _fit_edge(before[::-1], -slope_across_gap)
    last, slope_after = _fit_edge(after, slope_across_gap)
    chord_slope = (last - first) / span
    # Work relative to the chord, with time as a fraction of the gap.
    leaving = -slope_backward - chord_slope
    arriving = slope_after - chord_slope
    time = np.arange(1, span) / span
    if leaving * arriving < 0:
        crossing = arriving / (arriving - leaving)
        parameter = time / (crossing + np.sqrt(crossing**2 + (1 - 2 * crossing) * time))
        above_chord = 2 * parameter * (1 - parameter) * crossing * leaving
    else:
        # If one side is far steeper than the other, the bend is at that edge, and must not reach into the gap.
        steepest = _MAX_SLOPE_RATIO * min(abs(leaving), abs(arriving))
        leaving, arriving = np.clip([leaving, arriving], -steepest, steepest)
        above_chord = time * (1 - time) * ((1 - time) * leaving - time * arriving)
    return first + span * (chord_slope * time + above_chord)


def _fit_edge(values: Floats, expected: float) -> tuple[float, float]:
    """Return the first value and the slope per sample of a line through the values.

    The least-squares slope is shrunk toward the `expected` one by its standard error (the non-negative garrote).
    Otherwise the noise at an edge would be drawn out into a bump, which could pass for a response.
    """
    centred = np.arange(values.size) - (values.size - 1) / 2
    spread = centred @ centred
    mean = values.mean()
    slope = centred @ values / spread
    if values.size > 2 and slope != expected:
        residuals = values - mean - slope * centred
        variance = residuals @ residuals / (values.size - 2) / spread
        slope = expected + (slope - expected) * max(0, 1 - _Z_SLOPE**2 * variance / (slope - expected) ** 2)
    # At a sharp onset, a line would start below every sample.
    return float(np.clip(mean + slope * centred[0], values.min(), values.max())), float(slope)
