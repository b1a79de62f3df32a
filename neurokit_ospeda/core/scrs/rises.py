"""Find the rises of a signal that are responses, by multiscale peak detection on its slope."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, samples
from ..multiscale import Multiscale, analyse_scales
from ..response import TIME_TO_MAX_SLOPE
from ..segment import Segment
from ..slow_noise import COARSE, FINEST, SCALES
from .measures import Rises, concatenate_rises, half_recovery, measure
from .steepest import MIN_SLOPE_CHANGE, find_candidates, merge_scales
from .threshold import DetectionThreshold, detection_threshold

# A rise that noise may have caused is no SCR. It is still reported as unsure if it meets three tuned conditions.
# First, it has this share of the required steepness, at one of the two coarsest scales.
_UNSURE_MIN_CLEARANCE = 0.65
# Second, its amplitude is at least this many µS.
_UNSURE_MIN_AMPLITUDE = 0.2
# Third, its amplitude is at least this many SDs of the white noise, so that it is plain to see in a plot.
_UNSURE_MIN_Z = 8.0


class Search(NamedTuple):
    """The result of `find_rises`. Positions are in samples at the working rate."""

    rises: Rises
    sure: Bools  # for each of `rises`; False if a movement may have caused it
    unsure: Rises  # further rises: large ones that nearly stand out from the noise, and any whose peak the end may hide
    threshold: DetectionThreshold


def find_rises(multiscale: Multiscale, threshold: float, dip: float = MIN_SLOPE_CHANGE) -> Search:
    """Find and measure the rises of one segment that reach the detection threshold, and those that nearly do.

    A rise is a maximum of the slope at one of several time scales. It must be too abrupt for a drift of the tonic level
    (see `steepest`), and both steep and large enough for the detection threshold (see `threshold`).

    Parameters
    ----------
    multiscale : Multiscale
        The segment and its noise.
    threshold : float
        The smallest amplitude that is wanted, in µS.
    dip : float
        The share of its maximum by which the slope must fall between two rises (see `MIN_SLOPE_CHANGE`).

    Returns
    -------
    Search
        The rises, measured from trough to peak, and the detection threshold that was applied.
    """
    detection = detection_threshold(multiscale, threshold)

    # 1. Find candidates at each scale. At the coarser scales, include those that fall a little short.
    candidates = []
    for scale in range(len(SCALES)):
        min_clearance = _UNSURE_MIN_CLEARANCE if scale >= COARSE else 1
        candidates.append(find_candidates(multiscale, scale, detection, min_clearance, dip))

    # 2. Measure those that are steep enough.
    steep_enough = [points[clearance > 1] for points, clearance in candidates]
    measured, is_cut = _measure_candidates(multiscale, steep_enough, detection)
    rises = measured.where(~is_cut)

    # 3. Measure the others, if they lie outside those rises. The signal's range around a candidate bounds its amplitude
    # from above, so most need not be measured.
    min_amplitude = max(_UNSURE_MIN_AMPLITUDE, threshold)
    borderline = []
    for scale, (points, clearance) in enumerate(candidates):
        points = points[(clearance <= 1) & is_outside_rises(points, measured, multiscale)]
        borderline.append(points[_local_range(multiscale, scale, points) > min_amplitude])
    large, _ = _measure_candidates(multiscale, borderline, detection._replace(requested=min_amplitude))
    is_visible = large.amplitude >= _UNSURE_MIN_Z * _at_onsets(multiscale.white, large, multiscale)
    unsure = concatenate_rises(without_overlap(large.where(is_visible), measured), measured.where(is_cut))

    return Search(rises, exceed_movement(rises, multiscale, detection), unsure, detection)


def rises_of(segment: Segment, threshold: float, dip: float = MIN_SLOPE_CHANGE) -> Rises:
    """Return the rises that `find_rises` finds in a segment, with the noise estimated from that segment alone."""
    [multiscale] = analyse_scales([segment])
    return find_rises(multiscale, threshold, dip).rises


def exceed_movement(rises: Rises, multiscale: Multiscale, threshold: DetectionThreshold) -> Bools:
    """Return which rises are at least as large as any that a movement may cause at their onsets."""
    return rises.amplitude >= _at_onsets(threshold.movement, rises, multiscale)


def without_overlap(rises: Rises, others: Rises) -> Rises:
    """Return the rises that overlap none of the `others`."""
    # There is no overlap if each of the others that begins before a rise's peak has ended before its onset.
    n_begun = np.sort(others.onset).searchsorted(rises.peak)
    n_ended = np.sort(others.peak).searchsorted(rises.onset)
    return rises.where(n_begun == n_ended)


def is_outside_rises(points: Ints, rises: Rises, multiscale: Multiscale) -> Bools:
    """Return which points, in samples at the search rate, do not lie between the onset and the peak of any rise."""
    positions = points / multiscale.factor
    n_begun = rises.onset.searchsorted(positions, "right")
    n_ended = rises.peak.searchsorted(positions)
    return n_begun == n_ended


def _measure_candidates(
    multiscale: Multiscale, points_by_scale: list[Ints], threshold: DetectionThreshold
) -> tuple[Rises, Bools]:
    """Return the candidates that are large enough, as rises, and whether the segment's end may hide each peak."""
    if not any(points.size for points in points_by_scale):
        return Rises._make(np.empty((4, 0))), np.empty(0, dtype=bool)
    rate = multiscale.segment.rate
    steepest, scales = merge_scales(multiscale, points_by_scale)
    measured = measure(multiscale, steepest, scales)
    amplitude = measured.peak_level - measured.trough_level

    latest_slope = multiscale.slopes_before(steepest)[0]
    expected_fall = np.maximum(-latest_slope, 0) * (measured.peak - measured.onset) / rate
    kept = (amplitude > 0) & threshold.is_reached(steepest, amplitude, expected_fall)

    half_level = (measured.trough_level + measured.peak_level) / 2
    recovery = half_recovery(
        multiscale.levels, scales[kept], steepest[kept], measured.peak[kept], half_level[kept], rate
    )
    # Convert the positions from the search rate to the working rate.
    rises = Rises(
        onset=measured.onset[kept] / multiscale.factor,
        peak=measured.peak[kept] / multiscale.factor,
        recovery=recovery / multiscale.factor,
        amplitude=amplitude[kept],
    )
    return rises, measured.is_cut[kept]


def _local_range(multiscale: Multiscale, scale: int, points: Ints) -> Floats:
    """Return the range of the signal in µS around each steepest point."""
    reach = samples(TIME_TO_MAX_SLOPE + SCALES[scale], multiscale.segment.rate)
    windows = points + np.arange(-reach, reach + 1)[:, None]
    return np.ptp(multiscale.levels[FINEST].take(windows, mode="clip"), axis=0)


def _at_onsets(values: Floats, rises: Rises, multiscale: Multiscale) -> Floats:
    """Return the value at the onset of each rise, from an array at the search rate."""
    onsets = np.rint(rises.onset * multiscale.factor).astype(int)
    return values.take(onsets, mode="clip")
