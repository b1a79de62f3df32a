"""The SCR table: the rises of the signal, on the input's samples and clear of its gaps."""

import numpy as np

from ..common import Bools, Fit, Floats, Ints, Trace, runs
from ..noise import resolution
from .rises import Rises, find_rises

_TINY_GAP = 0.6  # s; a gap this brief hides nothing of a response


def find_responses(signal: Floats, present: Bools, rate: float, trace: Trace, fit: Fit, threshold: float) -> Rises:
    """Return the SCRs of one segment, with their positions in whole samples of the input."""
    threshold = max(threshold, 1.25 * resolution(signal))
    *marks, amplitude = find_rises(trace, threshold, fit.firm)
    onset, peak, recovery = np.rint(np.array(marks) * (rate / trace.rate))
    peak = np.minimum(np.maximum(peak, onset + 1), signal.size - 1)
    if not present.all():
        where = np.flatnonzero(present)
        onset, peak, recovery = (_leave_gaps(marks, where, rate) for marks in (onset, peak, recovery))
        seen = where.searchsorted(peak) - where.searchsorted(onset)
        peak[peak - onset - seen > np.maximum(seen, _TINY_GAP * rate)] = np.nan
        peak[_largest_jump(signal, present, onset, peak) > 0.8 * amplitude] = np.nan
    # NeuroKit's plot and analyses need the marks distinct and in order.
    kept = np.flatnonzero(peak > onset)
    kept = kept[np.diff(peak[kept], prepend=-1) > 0]
    onset, peak, recovery = onset[kept], peak[kept], recovery[kept]
    onset[1:] = np.maximum(onset[1:], peak[:-1])
    recovery[(recovery <= peak) | (recovery > np.append(onset[1:], signal.size - 1)[: onset.size])] = np.nan
    return Rises(onset, peak, recovery, amplitude[kept])


def _leave_gaps(marks: Floats, where: Ints, rate: float) -> Floats:
    """Move a mark in a tiny gap to the nearest sample that is present; in a longer gap, it becomes NaN."""
    index = np.clip(where.searchsorted(marks), 1, where.size - 1)
    before, after = where[index - 1], where[index]
    nearest = np.where(marks - before < after - marks, before, after)
    return np.where((nearest == marks) | (after - before <= _TINY_GAP * rate) & np.isfinite(marks), nearest, np.nan)


def _largest_jump(signal: Floats, present: Bools, onset: Floats, peak: Floats) -> Floats:
    """Return the largest part of each rise that happens across a single gap, unseen."""
    starts, stops = runs(~present)
    jumps = signal[stops] - signal[starts - 1]
    spans = zip(np.searchsorted(stops, onset), np.searchsorted(starts, peak + 1, side="right"), strict=True)
    return np.array([jumps[first:last].max(initial=0) for first, last in spans])
