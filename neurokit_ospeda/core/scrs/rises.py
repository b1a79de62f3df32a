"""The rises of a signal that are responses.

A rise is a maximum of the slope, under one of several Gaussians. It must be too abrupt for a drift, stand out from the
noise (see `evidence`), and last as sweat does.
"""

import numpy as np

from ..common import Bools, Floats, Trace, read
from ..evidence import Z_COLOURED, Evidence, examine
from ..noise import COARSE, FINEST, LONG, MIDDLE, SCALES
from .measures import Rises, half_recovery, measure
from .steepest import Criteria, merge_scales, steepest_points

# A large rise that noise may have made is no SCR, but nor is it nothing.
_LARGE = 0.2  # µS,
_Z_PLAIN = 8.0  # and so many SDs of the white noise, that the eye would see it
_LARGE_SLOPE = 0.03  # µS/s; noise that lets this slope pass hides no such rise
_NEARLY = 0.65  # share of the noise's bar that it must reach

# A touched electrode makes small rises that are quicker than sweat.
_BRIEF = 0.9  # s; sweat seldom rises faster,
_KEPT_SHARE = 0.25  # or keeps less than this share of its rise
_LATER = 1.0  # s after its peak
_BRIEF_AMPLITUDE = 0.05  # µS; such a rise must reach this,
LASTING = 0.035  # µS; unless it leaves the signal this far above the course that it had as long before the onset


def find_rises(evidence: Evidence, criteria: Criteria) -> Rises:
    """Return the rises that meet the criteria, on the samples of the trace that was examined."""
    levels, rate = evidence.levels, evidence.trace.rate
    found = [steepest_points(evidence, scale, criteria) for scale in range(len(SCALES))]
    steepest, scales = merge_scales(evidence, found)
    onset, peak, foot, top = measure(evidence, steepest, scales)
    amplitude = top - foot
    least = np.maximum(criteria.amplitude, _BRIEF_AMPLITUDE * _is_brief(evidence, onset, peak, foot, amplitude))
    kept = (amplitude > 0) & (amplitude >= least)
    recovery = half_recovery(levels, scales[kept], steepest[kept], peak[kept], (foot + top)[kept] / 2, rate)
    marks = np.array([onset[kept], peak[kept], recovery]) / evidence.factor
    return Rises._make([*marks, amplitude[kept]])


def unsure_onsets(evidence: Evidence, criteria: Criteria, counted: Rises) -> Floats:
    """Return the onsets of large rises that nearly stand out from the noise, and overlap none of those `counted`."""
    found = [np.empty(0, dtype=np.intp)] * len(SCALES)
    for scale in (COARSE, LONG):
        if Z_COLOURED * evidence.coloured[scale].max() * evidence.gains[scale] > _LARGE_SLOPE:
            found[scale] = steepest_points(evidence, scale, criteria, _NEARLY)
    if not any(points.size for points in found):
        return np.empty(0)
    steepest, scales = merge_scales(evidence, found)
    onset, peak, foot, top = measure(evidence, steepest, scales)
    least = np.maximum(max(_LARGE, criteria.amplitude), _Z_PLAIN * evidence.white[steepest])
    onset, peak = onset / evidence.factor, peak / evidence.factor
    apart = np.sort(counted.onset).searchsorted(peak) == np.sort(counted.peak).searchsorted(onset)
    return onset[apart & (top - foot >= least)]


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
    lasting = kept + fall * (later - onset) / rate >= LASTING
    too_quick = peak - onset < _BRIEF * rate
    gone_too_soon = kept < _KEPT_SHARE * amplitude
    return (too_quick | gone_too_soon) & ~lasting
