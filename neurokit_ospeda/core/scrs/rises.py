"""The rises of a signal that are responses.

A rise is a maximum of the slope, under one of several Gaussians. It must be too abrupt for a drift, stand out from the
noise (see `noise`), and last as sweat does. Each is measured under the finest Gaussian that shows it.
"""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints, Trace, distance_to_nearest, maxima, read, samples
from ..noise import FINEST, MIDDLE, SCALES, Evidence, examine
from .measures import APPROACH, REACH, Rises, half_recovery, measure

MIN_GAIN = 0.01  # µS/s; least increase of the slope at an onset, which drifts do not reach
_DIP = 0.45  # between two responses in one rise, the slope falls by at least this share
_SAME = 1.0  # s, plus the scale; steepest points this close are one rise

# A touched electrode makes small rises that are quicker than sweat.
_BRIEF = 0.9  # s; sweat seldom rises faster,
_KEPT_SHARE = 0.25  # or keeps less than this share of its rise
_LATER = 1.0  # s after its peak
_BRIEF_AMPLITUDE = 0.05  # µS; such a rise must reach this,
_LASTING = 0.03  # µS; unless it leaves the signal this far above the course that it had as long before the onset


class Criteria(NamedTuple):
    """What a rise must have."""

    amplitude: float  # µS
    gain: float = MIN_GAIN  # µS/s
    dip: float = _DIP


def find_rises(evidence: Evidence, criteria: Criteria) -> Rises:
    """Return the rises that meet the criteria, on the samples of the trace that was examined."""
    trace, levels, slopes, rate = evidence.trace, evidence.levels, evidence.slopes, evidence.trace.rate
    candidates = [_abrupt_maxima(slope, rate, criteria) for slope in slopes]
    found = [points[evidence.is_response(scale, points)] for scale, points in enumerate(candidates)]
    steepest, scales = _merge_scales(found, rate)
    onset, peak, foot, top = measure(trace, slopes, steepest, scales)
    amplitude = top - foot
    least = np.maximum(criteria.amplitude, _BRIEF_AMPLITUDE * _is_brief(evidence, onset, peak, foot, amplitude))
    kept = (amplitude > 0) & (amplitude >= least)
    recovery = half_recovery(levels, scales[kept], steepest[kept], peak[kept], (foot + top)[kept] / 2, rate)
    marks = np.array([onset[kept], peak[kept], recovery]) / evidence.factor
    return Rises._make([*marks, amplitude[kept]])


def rises_of(trace: Trace, criteria: Criteria) -> Rises:
    """Return the rises of a trace that stands alone."""
    return find_rises(examine([trace])[0], criteria)


def _is_brief(evidence: Evidence, onset: Floats, peak: Floats, foot: Floats, amplitude: Floats) -> Bools:
    """Tell which rises are too quick for sweat, or gone too soon."""
    rate = evidence.trace.rate
    later = peak + _LATER * rate
    kept = read(evidence.levels[FINEST], later) - foot
    # On a recovery, sweat too makes only a brief rise. But it leaves the signal above where that was heading.
    fall = -read(evidence.slopes[MIDDLE], np.maximum(onset - _LATER * rate, 0))
    lasting = kept + fall * (later - onset) / rate >= _LASTING
    too_quick = peak - onset < _BRIEF * rate
    gone_too_soon = kept < _KEPT_SHARE * amplitude
    return (too_quick | gone_too_soon) & ~lasting


def _abrupt_maxima(slope: Floats, rate: float, criteria: Criteria) -> Ints:
    """Return the maxima of the slope that build up faster than a drift's."""
    gain = min(criteria.gain, criteria.amplitude * criteria.gain / MIN_GAIN)  # a low threshold lowers it too
    points, prominences = maxima(slope, samples(REACH, rate), gain / 2, height=0)
    before = slope.take(points - np.arange(samples(APPROACH, rate) + 1)[:, None], mode="clip")
    abrupt = slope[points] - before.min(axis=0) >= gain
    return points[abrupt & (prominences >= criteria.dip * slope[points])]


def _merge_scales(found: list[Ints], rate: float) -> tuple[Ints, Ints]:
    """Return each rise's steepest point once, in time order, with the finest scale that shows it."""
    steepest, scales = np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    for scale, points in enumerate(found):
        new = points[distance_to_nearest(points, steepest) > (_SAME + SCALES[scale]) * rate]
        steepest, scales = np.append(steepest, new), np.append(scales, np.full(new.size, scale))
    order = np.argsort(steepest)
    return steepest[order], scales[order]
