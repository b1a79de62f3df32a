"""Where the signal rises most steeply in each response, and under which Gaussian that is best seen."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from ..arrays import Floats, Ints, samples
from ..multiscale import Multiscale
from ..response import APPROACH
from ..slow_noise import FINEST, LONG, SCALES
from .threshold import DetectionThreshold, steepness

REACH = 12.0  # s; how far an onset or a peak may lie from the steepest point
DIP = 0.45  # share of its steepest slope that a response has just gained, and loses before the next; a drift does not
_APPROACH_SDS = 3.5  # SDs of a coarse Gaussian, over which it spreads that gain
_SWING = 1.5  # times its height by which a maximum of noise stands above its valleys, if it is an outlying one
_LEAST_SWING = 0.8  # the same for a response, which its neighbours may hem in
_SAME = 1.0  # s, plus the scale; steepest points this close are one rise
_TINY = 1e-9  # µS/s; a gentler slope is rounding error
_Z_SHARPER = 2.0  # SDs of the white noise by which a finer Gaussian must show a rise steeper, to be preferred


class Candidates(NamedTuple):
    """The maxima of one Gaussian's slope that are too abrupt for a drift."""

    points: Ints
    clearance: Floats  # each one's steepness over the least that the noise allows


def find_candidates(
    multiscale: Multiscale, scale: int, least: DetectionThreshold, clearance: float, dip: float
) -> Candidates:
    """Return the candidates under one Gaussian that have more than a given `clearance`."""
    slope, rate = multiscale.slopes[scale], multiscale.segment.rate
    reach = samples(REACH, rate)
    points = find_peaks(slope, height=_TINY, plateau_size=(1, reach))[0]
    bars = np.maximum(least.to_stand_out(scale, points) * steepness(scale, rate), _TINY)
    swings = peak_prominences(slope, points, 2 * reach + 1)[0]
    distinct = (swings >= dip * slope[points]) & (swings / _LEAST_SWING > clearance * bars)
    points, bars, swings = points[distinct], bars[distinct], swings[distinct]

    heights, approach = slope[points], samples(max(APPROACH, _APPROACH_SDS * SCALES[scale]), rate)
    is_known = scale == FINEST or multiscale.segment.starts_at_rest
    first = 0 if is_known else samples(2 * SCALES[scale], rate)  # before it, smoothing flattens any slope
    before = np.maximum(points - np.arange(approach + 1)[:, None], np.minimum(points, first))
    gained = heights - slope[before].min(axis=0)
    # A long response lifts the driver's floor, and so does a climb. There, the slope itself is the bump.
    bumps = (
        np.maximum(multiscale.bumps(scale, points), np.minimum(heights, swings / _SWING)) if scale < LONG else heights
    )
    bumps = np.minimum(bumps, swings / _LEAST_SWING)
    kept = (gained >= dip * heights) & (bumps > clearance * bars)
    return Candidates(points[kept], bumps[kept] / bars[kept])


def merge_scales(multiscale: Multiscale, found: list[Ints]) -> tuple[Ints, Ints]:
    """Return each rise's steepest point once, in time order, with the scale under which to measure it.

    That is the coarsest one that loses nothing but noise (Lepski's rule), so that no ripple ends a long rise early.
    """
    rate, slopes = multiscale.segment.rate, multiscale.slopes
    steepest, scales = found[FINEST].copy(), np.full(found[FINEST].size, FINEST)
    for scale, points in list(enumerate(found))[FINEST + 1 :]:
        if not points.size:
            continue
        first, last = _steep_part(slopes[scale], points, samples(_SAME + SCALES[scale], rate), rate)
        before, through = steepest.searchsorted(first), steepest.searchsorted(last, "right")
        finer, coarser = before[through - before == 1], points[through - before == 1]
        noise = multiscale.white[steepest[finer]] * multiscale.gains[scales[finer]]
        as_steep = slopes[scale, coarser] >= slopes[scales[finer], steepest[finer]] - _Z_SHARPER * noise
        steepest[finer[as_steep]], scales[finer[as_steep]] = coarser[as_steep], scale
        new = points[through == before]
        steepest, scales = np.concatenate([steepest, new]), np.concatenate([scales, np.full(new.size, scale)])
        order = steepest.argsort()
        steepest, scales = steepest[order], scales[order]
    return steepest, scales


def _steep_part(slope: Floats, points: Ints, least: int, rate: float) -> tuple[Ints, Ints]:
    """Return the first and the last sample around each maximum that keep half of its slope; `least` away or more."""
    steps = np.arange(samples(REACH, rate) + 1)
    gentle = slope.take(points[:, None] + np.array([-steps, steps])[:, None], mode="clip") < slope[points, None] / 2
    gentle[..., -1] = True
    back, ahead = np.maximum(gentle.argmax(axis=-1) - 1, least)
    return points - back, points + ahead
