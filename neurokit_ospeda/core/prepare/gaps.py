"""Handle missing samples: interpolate across the short gaps, and split the recording at the long ones."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, joined_runs, runs
from .inputs import MIN_DURATION

# A gap of at most this many seconds hides nothing of a response, whose rise takes a second. The value was chosen.
BRIEF_GAP = 0.6


class InputSegment(NamedTuple):
    """One segment between long gaps, at the input's rate. It starts and ends on a sample that is present."""

    part: slice  # its samples in the input
    values: Floats  # µS, with the short gaps interpolated
    present: Bools  # False in gaps and artefacts
    after_gap: float  # s since the previous segment; infinite at the start of the input and after a join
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
    """Split a signal at its long gaps and its joins, and interpolate linearly across the other gaps.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        In µS.
    present : ndarray of bool, shape (n_samples,)
        False in gaps and artefacts.
    rate : float
        The sampling rate, in Hz.
    max_gap : float
        A gap of more than this many seconds ends a segment.
    boundaries : ndarray of int
        The samples at which separate recordings were joined.
    shortest : float
        Segments shorter than this many seconds are dropped.
    repaired : ndarray of bool, shape (n_samples,), optional
        Samples that are not present, but already hold interpolated values, which they keep.

    Returns
    -------
    list of InputSegment
        In time order.
    """
    usable = present if repaired is None else present | repaired
    input_segments = []
    for offset, end in parts_between_joins(boundaries, present.size):
        previous_stop = -math.inf
        starts, stops = joined_runs(present[offset:end], max_gap * rate)
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            if stop - start < shortest * rate:
                continue
            part = slice(offset + start, offset + stop)
            values = interpolate_linearly(signal[part], usable[part])
            after_gap = (start - previous_stop) / rate
            input_segments.append(InputSegment(part, values, present[part], after_gap, usable[part]))
            previous_stop = stop
    return input_segments


def parts_between_joins(boundaries: Ints, length: int) -> list[tuple[int, int]]:
    """Return the start and the exclusive stop of each recording, given the samples at which they were joined."""
    return list(pairwise(sorted({0, *boundaries.tolist(), length})))


def interpolate_linearly(signal: Floats, present: Bools) -> Floats:
    """Return the signal with a straight line across each gap. A gap at either end gets the nearest value.

    If all samples are `present`, or none, the signal is returned without a copy.
    """
    if present.all() or not present.any():
        return signal

    # Only the samples next to a gap are needed as knots, which is much faster than using all that are present.
    missing = np.flatnonzero(~present)
    is_gap_end = np.append(np.diff(missing) > 1, True)
    is_gap_start = np.roll(is_gap_end, 1)
    knots = np.union1d(missing[is_gap_start] - 1, missing[is_gap_end] + 1)
    knots = knots[(knots >= 0) & (knots < signal.size)]

    filled = signal.copy()
    filled[missing] = np.interp(missing, knots, signal[knots])
    return filled


def close_brief_gaps(present: Bools, rate: float, longest: float = BRIEF_GAP) -> Bools:
    """Return a mask of the samples that are present, or lie in a gap of at most `longest` seconds."""
    if present.all() or not present.any():
        return present
    starts, stops = runs(~present)
    is_long = stops - starts > longest * rate
    return ~cover(starts[is_long], stops[is_long], present.size)
