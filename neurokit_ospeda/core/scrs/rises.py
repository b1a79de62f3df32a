"""The rises of a signal that are responses.

A rise is a maximum of the slope, under one of several Gaussians. It must be too abrupt for a drift (see `steepest`),
and reach the least amplitude (see `threshold`).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, samples
from ..multiscale import Multiscale, analyse_scales
from ..response import APPROACH
from ..segment import Segment
from ..slow_noise import COARSE, FINEST, SCALES
from .measures import Rises, half_recovery, measure
from .steepest import DIP, find_candidates, merge_scales
from .threshold import DetectionThreshold, detection_threshold

# A rise that noise may have made is no SCR. But it is not nothing either,
_NEARLY = 0.65  # if it has this share of the least steepness under a coarser Gaussian,
_LARGE = 0.2  # and this many µS,
_Z_PLAIN = 8.0  # and so many SDs of the white noise, that the eye would see it


class Search(NamedTuple):
    """What a search for rises found, on the samples of the trace that was examined."""

    rises: Rises
    sure: Bools  # False for those that a movement may have made
    unsure: Rises  # large ones that only nearly stand out from the noise, and one whose peak the end may hide
    least: DetectionThreshold


def find_rises(multiscale: Multiscale, threshold: float, dip: float = DIP) -> Search:
    """Return the rises of at least `threshold` µS that stand out from the noise, and those that nearly do."""
    least = detection_threshold(multiscale, threshold)
    candidates = [
        find_candidates(multiscale, scale, least, _NEARLY if scale >= COARSE else 1, dip)
        for scale in range(len(SCALES))
    ]
    clear = [points[clearance > 1] for points, clearance in candidates]
    measured, is_cut = _measured(multiscale, clear, least)
    rises = measured.where(~is_cut)
    large = max(_LARGE, threshold)
    nearly = [points[(clearance <= 1) & is_apart(points, measured, multiscale)] for points, clearance in candidates]
    nearly = [points[_shown(multiscale, scale, points) > large] for scale, points in enumerate(nearly)]
    unsure, _ = _measured(multiscale, nearly, least._replace(threshold=large))
    is_plain = unsure.amplitude >= _Z_PLAIN * _at_onsets(multiscale.white, unsure, multiscale)
    unsure = Rises._make(np.hstack([clear_of(unsure.where(is_plain), measured), measured.where(is_cut)]))
    return Search(rises, exceed_movement(rises, multiscale, least), unsure, least)


def rises_of(segment: Segment, threshold: float, dip: float = DIP) -> Rises:
    """Return the rises of a trace that stands alone."""
    return find_rises(analyse_scales([segment])[0], threshold, dip).rises


def exceed_movement(rises: Rises, multiscale: Multiscale, least: DetectionThreshold) -> Bools:
    """Tell which rises are larger than those that a movement may make at their onsets."""
    return rises.amplitude >= _at_onsets(least.movement, rises, multiscale)


def clear_of(rises: Rises, others: Rises) -> Rises:
    """Return the rises that overlap none of the others."""
    return rises.where(np.sort(others.onset).searchsorted(rises.peak) == np.sort(others.peak).searchsorted(rises.onset))


def _measured(multiscale: Multiscale, found: list[Ints], least: DetectionThreshold) -> tuple[Rises, Bools]:
    """Measure the rises of the least amplitude among those `found` at each scale, and tell which the end cuts."""
    if not any(points.size for points in found):
        return Rises._make(np.empty((4, 0))), np.empty(0, dtype=bool)
    steepest, scales = merge_scales(multiscale, found)
    onset, peak, foot, top, is_cut = measure(multiscale, steepest, scales)
    rate, half = multiscale.segment.rate, (foot + top) / 2
    fall = np.maximum(-multiscale.course(steepest)[0], 0)
    kept = (top > foot) & least.is_reached(steepest, top - foot, fall * (peak - onset) / rate)
    recovery = half_recovery(multiscale.levels, scales[kept], steepest[kept], peak[kept], half[kept], rate)
    marks = np.array([onset[kept], peak[kept], recovery]) / multiscale.factor
    return Rises._make([*marks, (top - foot)[kept]]), is_cut[kept]


def is_apart(points: Ints, rises: Rises, multiscale: Multiscale) -> Bools:
    """Tell which points lie in none of the rises."""
    places = points / multiscale.factor
    return rises.onset.searchsorted(places, "right") == rises.peak.searchsorted(places)


def _shown(multiscale: Multiscale, scale: int, points: Ints) -> Floats:
    """Return the most that a rise around each steepest point can be, in µS."""
    reach, level = samples(APPROACH + SCALES[scale], multiscale.segment.rate), multiscale.levels[FINEST]
    return np.ptp(level.take(points + np.arange(-reach, reach + 1)[:, None], mode="clip"), axis=0)


def _at_onsets(values: Floats, rises: Rises, multiscale: Multiscale) -> Floats:
    return values.take(np.rint(rises.onset * multiscale.factor).astype(int), mode="clip")
