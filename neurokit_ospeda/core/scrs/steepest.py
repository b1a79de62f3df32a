"""Where the signal rises most steeply in each response, and under which Gaussian that is best seen."""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, maxima, samples
from ..evidence import Evidence
from ..noise import FINEST, LONG, SCALES

APPROACH = 2.5  # s; the slope of a response builds up within this time,
_APPROACH_SDS = 2.75  # or within so many SDs of the Gaussian
REACH = 12.0  # s; how far an onset or a peak may lie from the steepest point
MIN_GAIN = 0.01  # µS/s; least increase of the slope at an onset, which drifts do not reach
DIP = 0.45  # between two responses in one rise, the slope falls by at least this share
_SWING = 1.5  # times its height by which a maximum of noise stands above its valleys, if it is an outlying one
_LEAST_SWING = 0.8  # the same for a response, which its neighbours may hem in
_SAME = 1.0  # s, plus the scale; steepest points this close are one rise
_Z_SHARPER = 2.0  # SDs of the white noise by which a finer Gaussian must show a rise steeper, to be preferred


class Criteria(NamedTuple):
    """What a rise must have."""

    amplitude: float  # µS
    gain: float = MIN_GAIN  # µS/s
    dip: float = DIP


def steepest_points(evidence: Evidence, scale: int, criteria: Criteria, strictness: float = 1.0) -> Ints:
    """Return the maxima of one Gaussian's slope that build up faster than a drift's, and stand out from the noise.

    A `strictness` below 1 lowers the bar of the noise.
    """
    slope, rate = evidence.slopes[scale], evidence.trace.rate
    gain = min(criteria.gain, criteria.amplitude * criteria.gain / MIN_GAIN)  # a low threshold lowers it too
    points, prominences = maxima(slope, samples(REACH, rate), gain / 2, height=0)
    approach = samples(max(APPROACH, _APPROACH_SDS * SCALES[scale]), rate)
    before = slope.take(points - np.arange(approach + 1)[:, None], mode="clip")
    abrupt = (slope[points] - before.min(axis=0) >= gain) & (prominences >= criteria.dip * slope[points])
    points = points[abrupt]
    heights, swings = slope[points] / evidence.gains[scale], prominences[abrupt] / evidence.gains[scale]
    if scale < LONG:
        # A long response lifts the driver's floor, and so does a climb. There, the slope itself is the bump.
        heights = np.maximum(evidence.bumps(scale, points), np.minimum(heights, swings / _SWING))
    bumps = np.minimum(heights, swings / _LEAST_SWING)
    return points[bumps > strictness * evidence.least_bump(scale, points, evidence.wobble[points])]


def merge_scales(evidence: Evidence, found: list[Ints]) -> tuple[Ints, Ints]:
    """Return each rise's steepest point once, in time order, with the scale under which to measure it.

    That is the coarsest one that loses nothing but noise (Lepski's rule), so that no ripple ends a long rise early.
    """
    rate, slopes = evidence.trace.rate, evidence.slopes
    steepest, scales = found[FINEST].copy(), np.full(found[FINEST].size, FINEST)
    for scale, points in list(enumerate(found))[FINEST + 1 :]:
        first, last = _steep_part(slopes[scale], points, samples(_SAME + SCALES[scale], rate), rate)
        before, through = steepest.searchsorted(first), steepest.searchsorted(last, "right")
        finer, coarser = before[through - before == 1], points[through - before == 1]
        noise = evidence.white[steepest[finer]] * evidence.gains[scales[finer]]
        as_steep = slopes[scale, coarser] >= slopes[scales[finer], steepest[finer]] - _Z_SHARPER * noise
        steepest[finer[as_steep]], scales[finer[as_steep]] = coarser[as_steep], scale
        new = points[through == before]
        steepest, order = np.unique(np.append(steepest, new), return_index=True)
        scales = np.append(scales, np.full(new.size, scale))[order]
    return steepest, scales


def _steep_part(slope: Floats, points: Ints, least: int, rate: float) -> tuple[Ints, Ints]:
    """Return the first and the last sample around each maximum that keep half of its slope; `least` away or more."""
    steps = np.arange(samples(REACH, rate) + 1)
    gentle = slope.take(points[:, None] + np.array([-steps, steps])[:, None], mode="clip") < slope[points, None] / 2
    gentle[..., -1] = True
    back, ahead = np.maximum(gentle.argmax(axis=-1) - 1, least)
    return points - back, points + ahead
