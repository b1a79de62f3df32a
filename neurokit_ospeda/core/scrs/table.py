"""The SCR table: the rises of the signal, on the input's samples and clear of its gaps."""

import numpy as np

from ..common import Bools, Floats, Ints, Trace, runs
from ..noise import resolution
from ..prepare.gaps import BRIEF_GAP, Piece, close_brief_gaps
from .cut import rising_for
from .rises import Rises, find_rises

_NEAR = 0.75  # s; a peak this close before a gap may be no more than where the bridge begins


def find_responses(piece: Piece, rate: float, trace: Trace, threshold: float, vouched: Ints | None = None) -> Rises:
    """Return the SCRs of one segment, with their positions in whole samples of the input."""
    _, signal, present = piece
    threshold = max(threshold, 1.25 * resolution(signal))
    *marks, amplitude = find_rises(trace, threshold, vouched)
    onset, peak, recovery = np.rint(np.array(marks) * (rate / trace.rate))
    peak = np.minimum(np.maximum(peak, onset + 1), signal.size - 1)
    if not present.all():
        where = np.flatnonzero(present)
        onset, peak, recovery = (_leave_gaps(marks, where, rate) for marks in (onset, peak, recovery))
        seen = where.searchsorted(peak) - where.searchsorted(onset)
        peak[peak - onset - seen > np.maximum(seen, BRIEF_GAP * rate)] = np.nan
        peak[_largest_jump(signal, present, onset, peak) > 0.8 * amplitude] = np.nan
        peak[_cut_by_gap(signal, present, peak, rate)] = np.nan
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
    return np.where((nearest == marks) | (after - before <= BRIEF_GAP * rate) & np.isfinite(marks), nearest, np.nan)


def _largest_jump(signal: Floats, present: Bools, onset: Floats, peak: Floats) -> Floats:
    """Return the largest part of each rise that happens across a single gap, unseen."""
    starts, stops = runs(~present)
    jumps = signal[stops] - signal[starts - 1]
    spans = zip(np.searchsorted(stops, onset), np.searchsorted(starts, peak + 1, side="right"), strict=True)
    return np.array([jumps[first:last].max(initial=0) for first, last in spans])


def _cut_by_gap(signal: Floats, present: Bools, peak: Floats, rate: float) -> Bools:
    """Tell which peaks lie at the edge of a gap into which the signal was still rising."""
    starts = np.append(runs(~close_brief_gaps(present, rate))[0], np.inf)
    edges = starts[starts.searchsorted(np.nan_to_num(peak))]
    cut = edges - peak <= _NEAR * rate
    cut[cut] = [rising_for(signal[: int(edge)], rate) > 0 for edge in edges[cut]]
    return cut
