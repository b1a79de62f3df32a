"""Jolts: a stimulator's burst or a lost contact, so brief that the signal can be bridged across it."""

import numpy as np

from ..arrays import Floats, joined_runs, samples
from ..noise import NOISE_WINDOW
from ..smoothing import centred, running_sd
from ..trace import Trace

RATE = 40.0  # Hz; faster input is searched in blocks at about this rate
_LONGEST = 0.45  # s; a burst of 0.3 s, widened by the amplifier's filter
_PAUSE = 0.32  # s without a sharp bend within one jolt, such as the top of a square pulse
_SHARP_RATE = 16.0  # Hz, from which a response's bends are far slighter than a movement's
_SHARP_SHARE = 0.25  # of the smallest movement, which no response's bend then reaches
_Z = 8.0  # noise SDs of a sharp bend
_MARGIN = 0.1  # s on either side that show the signal's course
_LEFT_BEHIND = 0.5  # share of its size by which a jolt may leave the signal off that course


def find_jolts(trace: Trace, floor: Floats, floor_rate: float) -> list[tuple[int, int, float]]:
    """Return the first sample, the exclusive last and the signed size of each jolt, in multiples of the floor.

    `floor` is the smallest movement, sampled at `floor_rate` Hz.
    """
    values, rate, is_fast = trace.values, trace.rate, trace.rate >= _SHARP_RATE
    share = _SHARP_SHARE if is_fast else 1
    bends = np.abs(centred(values, np.array([1.0, -2, 1])))
    if rate * _LONGEST < 1.5 or bends.max() <= share * floor.min():
        return []
    noise = running_sd(bends[trace.observed], samples(NOISE_WINDOW, rate))
    sharp = bends > _Z * noise.take(trace.observed.cumsum() - 1, mode="clip")
    if not sharp.any():
        return []
    floor = floor.take((np.arange(values.size) * (floor_rate / rate)).astype(int), mode="clip")
    sharp &= bends > share * floor
    margin, jolts = samples(_MARGIN, rate), []
    # The outermost bends are the last samples on the signal's course.
    for before, after in (np.column_stack(joined_runs(sharp, _PAUSE * rate)) - [0, 1]).tolist():
        is_brief = 1 <= after - before - 1 <= _LONGEST * rate
        if is_brief and before >= margin and after + margin < values.size:
            size = _excursion(values[before - margin : after + margin + 1], margin) / floor[before]
            if abs(size) > share:
                jolts.append((before + 1 - is_fast, after + is_fast, size))
    return jolts


def _excursion(values: Floats, margin: int) -> float:
    """Return how far the part between the margins strays from its chord; 0 if it is a bend or a step instead."""
    part = values[margin:-margin]
    width = part.size - 1
    slopes = np.array([part[0] - values[0], values[-1] - part[-1]]) / margin
    off_chord = part - np.linspace(part[0], part[-1], part.size)
    size = float(off_chord[np.abs(off_chord).argmax()])
    change = part[-1] - part[0]
    left_behind = abs(change - slopes.mean() * width)
    by_a_bend = abs(slopes[1] - slopes[0]) * width / 2
    return size if abs(size) > max(by_a_bend, left_behind / _LEFT_BEHIND) else 0.0
