"""Gaps: bridge the brief ones, and split the recording at the long ones."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints, joined_runs, runs
from .inputs import MIN_DURATION


class Piece(NamedTuple):
    """One stretch between long gaps, at the input's rate. It starts and ends on a sample that is present."""

    part: slice  # its samples in the input
    values: Floats  # µS, with brief gaps bridged
    present: Bools


def split_at_gaps(signal: Floats, present: Bools, rate: float, max_gap: float, boundaries: Ints) -> list[Piece]:
    """Return the stretches to fit."""
    parts = [
        slice(int(first + start), int(first + stop))
        for first, last in takes(boundaries, present.size)
        for start, stop in zip(*joined_runs(present[first:last], max_gap * rate), strict=True)
        if stop - start >= MIN_DURATION * rate
    ]
    return [Piece(part, bridge(signal[part], present[part]), present[part]) for part in parts]


def takes(boundaries: Ints, length: int) -> list[tuple[int, int]]:
    """Return the first sample and the exclusive last of each part between the boundaries."""
    return list(pairwise(np.unique([0, *boundaries, length]).tolist()))


def bridge(signal: Floats, present: Bools) -> Floats:
    """Return the signal with a straight line across every sample that is not present."""
    if present.all() or not present.any():
        return signal
    starts, stops = runs(present)
    shores = np.unique(np.r_[starts, stops - 1])
    bridged = signal.copy()
    bridged[~present] = np.interp(np.flatnonzero(~present), shores, signal[shores])
    return bridged
