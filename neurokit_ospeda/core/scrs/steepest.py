"""Where the signal rises most steeply in each response, and under which Gaussian that is best seen."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from ..arrays import Floats, Ints, samples
from ..evidence import Z_WHITE, Evidence
from ..noise import COARSE, FINEST, LONG, SCALES, coarse_step

APPROACH = 2.5  # s; the slope of a response builds up within this time,
_APPROACH_SDS = 2.75  # or within so many SDs of the Gaussian
REACH = 12.0  # s; how far an onset or a peak may lie from the steepest point
MIN_GAIN = 0.01  # µS/s; least increase of the slope at an onset, which drifts do not reach
DIP = 0.45  # between two responses in one rise, the slope falls by at least this share
NEARLY = 0.65  # share of the noise's bar from which a large rise is doubtful, under the coarser Gaussians
_SWING = 1.5  # times its height by which a maximum of noise stands above its valleys, if it is an outlying one
_LEAST_SWING = 0.8  # the same for a response, which its neighbours may hem in
_SAME = 1.0  # s, plus the scale; steepest points this close are one rise
_Z_SHARPER = 2.0  # SDs of the white noise by which a finer Gaussian must show a rise steeper, to be preferred


class Criteria(NamedTuple):
    """What a rise must have."""

    amplitude: float  # µS
    gain: float = MIN_GAIN  # µS/s
    dip: float = DIP


class Candidates(NamedTuple):
    """The maxima of one Gaussian's slope that build up faster than a drift's, and nearly stand out from the noise."""

    points: Ints
    clearance: Floats  # each one's bump over the least that a response must have


def find_candidates(evidence: Evidence, scale: int, criteria: Criteria) -> Candidates:
    """Return the candidates under one Gaussian."""
    slope, rate, unit = evidence.slopes[scale], evidence.trace.rate, evidence.gains[scale]
    gain = min(criteria.gain, criteria.amplitude * criteria.gain / MIN_GAIN)  # a low threshold lowers it too
    points = find_peaks(slope)[0]
    points = points[slope[points] > 0]
    bar = np.maximum(evidence.bars[scale, points // coarse_step(rate)], Z_WHITE * evidence.wobble[points])
    heights = slope[points] / unit
    bumps = evidence.bumps(scale, points) if scale < LONG else heights
    high = np.maximum(bumps, heights) > bar * (NEARLY if scale >= COARSE else 1)
    # SciPy warns about a plateau that fills the window; such a plateau is no maximum here.
    high &= slope.take(points + samples(REACH, rate), mode="clip") != slope[points]
    high &= slope.take(points - samples(REACH, rate), mode="clip") != slope[points]
    points, bar, heights, bumps = points[high], bar[high], heights[high], bumps[high]

    prominences = peak_prominences(slope, points, 2 * samples(REACH, rate) + 1)[0]
    approach = samples(max(APPROACH, _APPROACH_SDS * SCALES[scale]), rate)
    gained = slope[points] - slope.take(points - np.arange(approach + 1)[:, None], mode="clip").min(axis=0)
    abrupt = (gained >= gain) & (prominences >= np.maximum(criteria.dip * slope[points], gain / 2))
    # A long response lifts the driver's floor, and so does a climb. There, the slope itself is the bump.
    swings = prominences / unit
    bumps = np.minimum(np.maximum(bumps, np.minimum(heights, swings / _SWING)), swings / _LEAST_SWING)
    return Candidates(points[abrupt], bumps[abrupt] / np.maximum(bar[abrupt], 1e-100))


def merge_scales(evidence: Evidence, found: list[Ints]) -> tuple[Ints, Ints]:
    """Return each rise's steepest point once, in time order, with the scale under which to measure it.

    That is the coarsest one that loses nothing but noise (Lepski's rule), so that no ripple ends a long rise early.
    """
    rate, slopes = evidence.trace.rate, evidence.slopes
    steepest, scales = found[FINEST].copy(), np.full(found[FINEST].size, FINEST)
    for scale, points in list(enumerate(found))[FINEST + 1 :]:
        if not points.size:
            continue
        first, last = _steep_part(slopes[scale], points, samples(_SAME + SCALES[scale], rate), rate)
        before, through = steepest.searchsorted(first), steepest.searchsorted(last, "right")
        finer, coarser = before[through - before == 1], points[through - before == 1]
        noise = evidence.white[steepest[finer]] * evidence.gains[scales[finer]]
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
