"""The rises of a signal that are responses.

A rise is a maximum of the slope, under one of several Gaussians. It must be too abrupt for a drift, stand out from the
noise (see `evidence`), and last as sweat does.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, read, samples
from ..evidence import Evidence, examine
from ..noise import COARSE, FINEST, MIDDLE, SCALES
from ..trace import Trace
from .measures import Rises, half_recovery, measure
from .steepest import NEARLY, Candidates, Criteria, find_candidates, merge_scales

# A large rise that noise may have made is no SCR, but nor is it nothing.
_LARGE = 0.2  # µS,
_Z_PLAIN = 8.0  # and so many SDs of the white noise, that the eye would see it
_RISE_SDS = 2.5  # SDs of a Gaussian on either side of the steepest point, within which a rise shows under it;
_SMOOTHED = 1.2  # it may be this many times as large as it shows

# A touched electrode makes small rises that are quicker than sweat.
_BRIEF = 0.9  # s; sweat seldom rises faster,
_KEPT_SHARE = 0.25  # or keeps less than this share of its rise
_LATER = 1.0  # s after its peak
_BRIEF_AMPLITUDE = 0.05  # µS; such a rise must reach this,
LASTING = 0.03  # µS; unless it leaves the signal this far above the course that it had as long before the onset


class Search(NamedTuple):
    """What a search for rises found, on the samples of the trace that was examined."""

    rises: Rises
    unsure: Rises  # large ones that only nearly stand out from the noise, and overlap none of the others


def find_rises(evidence: Evidence, criteria: Criteria) -> Search:
    """Return the rises that meet the criteria, and those that nearly do."""
    candidates = [find_candidates(evidence, scale, criteria) for scale in range(len(SCALES))]
    steepest, scales = merge_scales(evidence, [points[clearance > 1] for points, clearance in candidates])
    onset, peak, foot, top = measure(evidence, steepest, scales)
    amplitude = top - foot
    is_brief = _is_brief(evidence, steepest, onset, peak, foot, amplitude)
    kept = (amplitude > 0) & (amplitude >= np.maximum(criteria.amplitude, _BRIEF_AMPLITUDE * is_brief))
    half, rate = (foot + top)[kept] / 2, evidence.trace.rate
    recovery = half_recovery(evidence.levels, scales[kept], steepest[kept], peak[kept], half, rate)
    marks = np.array([onset[kept], peak[kept], recovery]) / evidence.factor
    rises = Rises._make([*marks, amplitude[kept]])
    return Search(rises, _unsure(evidence, candidates, max(_LARGE, criteria.amplitude), rises))


def rises_of(trace: Trace, criteria: Criteria) -> Rises:
    """Return the rises of a trace that stands alone."""
    return find_rises(examine([trace])[0], criteria).rises


def clear_of(rises: Rises, others: Rises) -> Rises:
    """Return the rises that overlap none of the others."""
    apart = np.sort(others.onset).searchsorted(rises.peak) == np.sort(others.peak).searchsorted(rises.onset)
    return Rises._make(column[apart] for column in rises)


def _unsure(evidence: Evidence, candidates: list[Candidates], large: float, counted: Rises) -> Rises:
    least, nearly = np.maximum(large, _Z_PLAIN * evidence.white), []
    for scale, (points, clearance) in enumerate(candidates):
        points = points[(clearance > NEARLY) & (clearance <= 1) & (scale >= COARSE)]
        reach, level = samples(_RISE_SDS * SCALES[scale], evidence.trace.rate), evidence.levels[scale]
        shown = level.take(points + reach, mode="clip") - level.take(points - reach, mode="clip")
        nearly.append(points[shown > least[points] / _SMOOTHED])
    if not any(points.size for points in nearly):
        return Rises._make(np.empty((4, 0)))
    steepest, scales = merge_scales(evidence, nearly)
    onset, peak, foot, top = measure(evidence, steepest, scales)
    rows = np.array([onset / evidence.factor, peak / evidence.factor, np.full(peak.size, np.nan), top - foot])
    return clear_of(Rises._make(rows[:, top - foot >= least[steepest]]), counted)


def _is_brief(
    evidence: Evidence, steepest: Ints, onset: Floats, peak: Floats, foot: Floats, amplitude: Floats
) -> Bools:
    """Tell which rises are too quick for sweat, or gone too soon."""
    rate = evidence.trace.rate
    later = peak + _LATER * rate
    kept = read(evidence.levels[FINEST], later) - foot
    # On a recovery, sweat too makes only a brief rise. But it leaves the signal above where that was heading.
    fall = -read(evidence.slopes[MIDDLE], np.maximum(steepest - _LATER * rate, 0))
    lasting = kept + fall * (later - steepest) / rate >= LASTING
    too_quick = peak - onset < _BRIEF * rate
    gone_too_soon = kept < _KEPT_SHARE * amplitude
    return (too_quick | gone_too_soon) & ~lasting
