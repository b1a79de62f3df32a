"""Gaps: bridge the brief ones, and split the recording at the long ones."""

from itertools import pairwise

import numpy as np

from .common import Bools, Floats, Ints, runs
from .inputs import MIN_DURATION


def find_segments(present: Bools, rate: float, max_gap: float, boundaries: Ints) -> list[slice]:
    """Return the stretches to fit. Each starts and ends on a sample that is present."""
    segments = []
    for first, last in pairwise(np.unique([0, *boundaries, present.size])):
        starts, stops = runs(present[first:last])
        if starts.size:
            long = starts[1:] - stops[:-1] > max_gap * rate
            for start, stop in zip(starts[np.r_[True, long]], stops[np.r_[long, True]], strict=True):
                if stop - start >= MIN_DURATION * rate:
                    segments.append(slice(int(first + start), int(first + stop)))
    return segments


def bridge(signal: Floats, present: Bools) -> Floats:
    """Return the signal with a straight line across every sample that is not present."""
    if present.all() or not present.any():
        return signal
    starts, stops = runs(present)
    shores = np.unique(np.r_[starts, stops - 1])
    bridged = signal.copy()
    bridged[~present] = np.interp(np.flatnonzero(~present), shores, signal[shores])
    return bridged
