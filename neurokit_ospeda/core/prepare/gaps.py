"""Gaps: bridge the brief ones, and split the recording at the long ones."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, joined_runs, runs
from .inputs import MIN_DURATION

BRIEF_GAP = 0.6  # s; a gap this brief hides nothing of a response, whose rise takes a second


class InputSegment(NamedTuple):
    """One stretch between long gaps, at the input's rate. It starts and ends on a sample that is present."""

    part: slice  # its samples in the input
    values: Floats  # µS, with brief gaps bridged
    present: Bools
    after_gap: float  # s since the last stretch of the same take; infinite for its first
    usable: Bools  # present, or repaired


def split_at_gaps(
    signal: Floats,
    present: Bools,
    rate: float,
    max_gap: float,
    boundaries: Ints,
    shortest: float = MIN_DURATION,
    repaired: Bools | None = None,
) -> list[InputSegment]:
    """Return the stretches that last at least `shortest` seconds. Samples that were `repaired` keep their values."""
    usable = present if repaired is None else present | repaired
    input_segments = []
    for first, last in parts_between_joins(boundaries, present.size):
        previous = -math.inf
        for start, stop in np.column_stack(joined_runs(present[first:last], max_gap * rate)).tolist():
            if stop - start >= shortest * rate:
                part = slice(first + start, first + stop)
                bridged = interpolate_linearly(signal[part], usable[part])
                input_segments.append(
                    InputSegment(part, bridged, present[part], (start - previous) / rate, usable[part])
                )
                previous = stop
    return input_segments


def parts_between_joins(boundaries: Ints, length: int) -> list[tuple[int, int]]:
    """Return the first sample and the exclusive last of each part between the boundaries."""
    return list(pairwise(sorted({0, *boundaries.tolist(), length})))


def interpolate_linearly(signal: Floats, present: Bools) -> Floats:
    """Return the signal with a straight line across every sample that is not present."""
    if present.all() or not present.any():
        return signal
    missing = np.flatnonzero(~present)
    ends_a_gap = np.append(np.diff(missing) > 1, True)
    beside = np.union1d(missing[np.roll(ends_a_gap, 1)] - 1, missing[ends_a_gap] + 1)
    beside = beside[(beside >= 0) & (beside < signal.size)]
    bridged = signal.copy()
    bridged[missing] = np.interp(missing, beside, signal[beside])
    return bridged


def close_brief_gaps(present: Bools, rate: float, longest: float = BRIEF_GAP) -> Bools:
    """Return the samples that are present, or in a gap of at most `longest` seconds."""
    if present.all() or not present.any():
        return present
    starts, stops = runs(~present)
    long = stops - starts > longest * rate
    return ~cover(starts[long], stops[long], present.size)
