"""Locate each rise by its steepest point, and choose the time scale at which to measure it."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from ..arrays import Floats, Ints, samples
from ..multiscale import Multiscale
from ..response import TIME_TO_MAX_SLOPE
from ..slow_noise import FINEST, LONG, SCALES
from .threshold import DetectionThreshold

# An onset or a peak lies at most this many seconds from the steepest point. Chosen for the longest rises.
REACH = 12.0
# Within `TIME_TO_MAX_SLOPE` seconds before its steepest point, a response gains at least this share of its maximum
# slope. It loses that share again before the next response. A drift of the tonic level changes its slope more slowly.
# Tuned.
MIN_SLOPE_CHANGE = 0.45

# A coarse Gaussian spreads that gain over this many of its SDs, which may be longer than `TIME_TO_MAX_SLOPE`. Tuned.
_APPROACH_SDS = 3.5
# Noise swings to both sides, so a high maximum of it stands about this multiple of its height above the minima beside
# it. Dividing a prominence by it gives a height that can be compared with the threshold for noise. Tuned.
_NOISE_PROMINENCE_RATIO = 1.5
# A response has a prominence of at least this multiple of its height, even between close neighbours. Tuned.
_MIN_PROMINENCE_RATIO = 0.8
# A slope below this, in µS/s, is taken for rounding error. Chosen.
_NEGLIGIBLE_SLOPE = 1e-9
# Steepest points at two scales belong to the same rise if they are within this many seconds plus the SD of the coarser
# Gaussian. Tuned.
_SAME_RISE_WITHIN = 1.0
# A finer scale is preferred if it shows a rise steeper by more than this many SDs of the white noise. Chosen.
_Z_STEEPER = 2.0


class Candidates(NamedTuple):
    """The maxima of the slope at one scale that may be responses, in time order."""

    points: Ints
    clearance: Floats  # the steepness of each, divided by the steepness that the detection threshold requires


class SteepestPoints(NamedTuple):
    """One point for each rise, in time order."""

    points: Ints
    scales: Ints  # the index into `SCALES` at which each is to be measured


def find_candidates(
    multiscale: Multiscale, scale: int, threshold: DetectionThreshold, min_clearance: float, min_slope_change: float
) -> Candidates:
    """Find the maxima of the slope at one scale that are too abrupt for a drift, and too steep for noise.

    Parameters
    ----------
    multiscale : Multiscale
        The segment.
    scale : int
        An index into `SCALES`.
    threshold : DetectionThreshold
        The segment's detection threshold.
    min_clearance : float
        A candidate's steepness must exceed this multiple of what the threshold requires.
    min_slope_change : float
        The share of its maximum by which the slope must change on both sides (see `MIN_SLOPE_CHANGE`).

    Returns
    -------
    Candidates
        Their samples at the search rate, and their clearances.
    """
    slope = multiscale.slopes[scale]
    rate = multiscale.segment.rate
    reach = samples(REACH, rate)

    # 1. Keep the maxima that are prominent enough. The second condition follows from step 3, and saves time here.
    points, _ = find_peaks(slope, height=_NEGLIGIBLE_SLOPE, plateau_size=(1, reach))
    required = np.maximum(threshold.min_steepness(scale, points, rate), _NEGLIGIBLE_SLOPE)
    prominences = peak_prominences(slope, points, 2 * reach + 1)[0]
    is_prominent = prominences >= min_slope_change * slope[points]
    is_prominent &= prominences / _MIN_PROMINENCE_RATIO > min_clearance * required
    points = points[is_prominent]
    required = required[is_prominent]
    prominences = prominences[is_prominent]
    max_slopes = slope[points]

    # 2. Test whether the slope was gained abruptly. Near the start of the segment, the padding of a coarse Gaussian
    # flattens any slope, which would make a drift look abrupt. Those samples are skipped.
    start_is_reliable = scale == FINEST or multiscale.segment.starts_at_rest
    first_reliable = 0 if start_is_reliable else samples(2 * SCALES[scale], rate)
    approach = samples(max(TIME_TO_MAX_SLOPE, _APPROACH_SDS * SCALES[scale]), rate)
    preceding = points - np.arange(approach + 1)[:, None]
    preceding = np.maximum(preceding, np.minimum(points, first_reliable))
    slope_gained = max_slopes - slope[preceding].min(axis=0)
    is_abrupt = slope_gained >= min_slope_change * max_slopes

    # 3. Measure the steepness, which is usually the height of the driver's peak. But a long response or a rising level
    # lifts the driver's baseline. So the steepness is the larger of that height and the slope, where the slope is
    # capped by its prominence. Either way, a maximum that hardly stands out from its neighbours counts for little.
    if scale == LONG:
        steepness = max_slopes
    else:
        from_slope = np.minimum(max_slopes, prominences / _NOISE_PROMINENCE_RATIO)
        steepness = np.maximum(multiscale.driver_peak_heights(scale, points), from_slope)
    steepness = np.minimum(steepness, prominences / _MIN_PROMINENCE_RATIO)

    kept = is_abrupt & (steepness > min_clearance * required)
    return Candidates(points[kept], steepness[kept] / required[kept])


def merge_scales(multiscale: Multiscale, points_by_scale: list[Ints]) -> SteepestPoints:
    """Merge the candidates of all scales, so that each rise appears once.

    Each rise gets the coarsest scale that loses nothing but noise (Lepski's rule). A coarse scale is better for a long
    rise, which a ripple would end too early at a fine one. But it blunts a quick rise.

    Parameters
    ----------
    multiscale : Multiscale
        The segment.
    points_by_scale : list of ndarray of int
        For each of the `SCALES`, the samples of its candidates in time order.

    Returns
    -------
    SteepestPoints
        The steepest point of each rise, and the scale at which to measure it.
    """
    rate = multiscale.segment.rate
    slopes = multiscale.slopes
    points = points_by_scale[FINEST].copy()
    scales = np.full(points.size, FINEST)
    for scale in range(FINEST + 1, len(points_by_scale)):
        candidates = points_by_scale[scale]
        if not candidates.size:
            continue
        # Count the known rises within the steep part of each candidate. If there are several, the coarser scale has
        # blurred them together, and the candidate is dropped.
        first, last = _steep_part(slopes[scale], candidates, samples(_SAME_RISE_WITHIN + SCALES[scale], rate), rate)
        first_known = points.searchsorted(first)
        n_known = points.searchsorted(last, "right") - first_known

        # If there is one, the candidate replaces it, unless the finer scale is steeper by more than noise explains.
        known = first_known[n_known == 1]
        replacements = candidates[n_known == 1]
        noise = multiscale.white[points[known]] * multiscale.gains[scales[known]]
        finer_slope = slopes[scales[known], points[known]]
        is_as_steep = slopes[scale, replacements] >= finer_slope - _Z_STEEPER * noise
        points[known[is_as_steep]] = replacements[is_as_steep]
        scales[known[is_as_steep]] = scale

        # If there is none, the candidate is a new rise.
        new = candidates[n_known == 0]
        points = np.concatenate([points, new])
        scales = np.concatenate([scales, np.full(new.size, scale)])
        order = points.argsort()
        points = points[order]
        scales = scales[order]
    return SteepestPoints(points, scales)


def _steep_part(slope: Floats, points: Ints, min_distance: int, rate: float) -> tuple[Ints, Ints]:
    """Return the first and the last sample around each maximum between which the slope keeps half of its height.

    Both lie at least `min_distance` samples from the maximum.
    """
    offsets = np.arange(samples(REACH, rate) + 1)
    half_maximum = slope[points, None] / 2

    def extent(direction: int) -> Ints:
        is_below_half = slope.take(points[:, None] + direction * offsets, mode="clip") < half_maximum
        is_below_half[:, -1] = True  # the search ends at `REACH`
        return np.maximum(is_below_half.argmax(axis=1) - 1, min_distance)

    return points - extent(-1), points + extent(1)
