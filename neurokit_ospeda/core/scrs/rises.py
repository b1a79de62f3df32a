"""The rises of a signal that are responses.

A rise is a maximum of the slope, under one of several Gaussians. It must be too abrupt for a drift (see `steepest`),
and reach the least amplitude (see `least`).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, samples
from ..evidence import Evidence, examine
from ..response import APPROACH
from ..slow_noise import COARSE, FINEST, SCALES
from ..trace import Trace
from .least import Least, least_amplitude
from .measures import Rises, half_recovery, measure
from .steepest import DIP, find_candidates, merge_scales

# A rise that noise may have made is no SCR. But it is not nothing either,
_NEARLY = 0.65  # if it has this share of the least steepness under a coarser Gaussian,
_LARGE = 0.2  # and this many µS,
_Z_PLAIN = 8.0  # and so many SDs of the white noise, that the eye would see it


class Search(NamedTuple):
    """What a search for rises found, on the samples of the trace that was examined."""

    rises: Rises
    sure: Bools  # False for those that a movement may have made
    unsure: Rises  # large ones that only nearly stand out from the noise, and one whose peak the end may hide
    least: Least


def find_rises(evidence: Evidence, threshold: float, dip: float = DIP) -> Search:
    """Return the rises of at least `threshold` µS that stand out from the noise, and those that nearly do."""
    least = least_amplitude(evidence, threshold)
    candidates = [
        find_candidates(evidence, scale, least, _NEARLY if scale >= COARSE else 1, dip) for scale in range(len(SCALES))
    ]
    clear = [points[clearance > 1] for points, clearance in candidates]
    measured, is_cut = _measured(evidence, clear, least)
    rises = measured.where(~is_cut)
    large = max(_LARGE, threshold)
    nearly = [points[(clearance <= 1) & is_apart(points, measured, evidence)] for points, clearance in candidates]
    nearly = [points[_shown(evidence, scale, points) > large] for scale, points in enumerate(nearly)]
    unsure, _ = _measured(evidence, nearly, least._replace(threshold=large))
    is_plain = unsure.amplitude >= _Z_PLAIN * _at_onsets(evidence.white, unsure, evidence)
    unsure = Rises._make(np.hstack([clear_of(unsure.where(is_plain), measured), measured.where(is_cut)]))
    return Search(rises, outdo_movement(rises, evidence, least), unsure, least)


def rises_of(trace: Trace, threshold: float, dip: float = DIP) -> Rises:
    """Return the rises of a trace that stands alone."""
    return find_rises(examine([trace])[0], threshold, dip).rises


def outdo_movement(rises: Rises, evidence: Evidence, least: Least) -> Bools:
    """Tell which rises are larger than those that a movement may make at their onsets."""
    return rises.amplitude >= _at_onsets(least.movement, rises, evidence)


def clear_of(rises: Rises, others: Rises) -> Rises:
    """Return the rises that overlap none of the others."""
    return rises.where(np.sort(others.onset).searchsorted(rises.peak) == np.sort(others.peak).searchsorted(rises.onset))


def _measured(evidence: Evidence, found: list[Ints], least: Least) -> tuple[Rises, Bools]:
    """Measure the rises of the least amplitude among those `found` at each scale, and tell which the end cuts."""
    if not any(points.size for points in found):
        return Rises._make(np.empty((4, 0))), np.empty(0, dtype=bool)
    steepest, scales = merge_scales(evidence, found)
    onset, peak, foot, top, is_cut = measure(evidence, steepest, scales)
    rate, half = evidence.trace.rate, (foot + top) / 2
    fall = np.maximum(-evidence.course(steepest)[0], 0)
    kept = (top > foot) & least.is_reached(steepest, top - foot, fall * (peak - onset) / rate)
    recovery = half_recovery(evidence.levels, scales[kept], steepest[kept], peak[kept], half[kept], rate)
    marks = np.array([onset[kept], peak[kept], recovery]) / evidence.factor
    return Rises._make([*marks, (top - foot)[kept]]), is_cut[kept]


def is_apart(points: Ints, rises: Rises, evidence: Evidence) -> Bools:
    """Tell which points lie in none of the rises."""
    places = points / evidence.factor
    return rises.onset.searchsorted(places, "right") == rises.peak.searchsorted(places)


def _shown(evidence: Evidence, scale: int, points: Ints) -> Floats:
    """Return the most that a rise around each steepest point can be, in µS."""
    reach, level = samples(APPROACH + SCALES[scale], evidence.trace.rate), evidence.levels[FINEST]
    return np.ptp(level.take(points + np.arange(-reach, reach + 1)[:, None], mode="clip"), axis=0)


def _at_onsets(values: Floats, rises: Rises, evidence: Evidence) -> Floats:
    return values.take(np.rint(rises.onset * evidence.factor).astype(int), mode="clip")
