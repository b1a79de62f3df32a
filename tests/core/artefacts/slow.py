"""The search for movements, a sample at a time, with the manual's numbers written out."""

import math

import numpy as np
from scipy.stats import norm


class Signal:
    """Samples that go on unchanged beyond both ends."""

    def __init__(self, values):
        self.values = list(values)

    def __getitem__(self, index):
        return self.values[min(max(index, 0), len(self.values) - 1)]

    def span(self, first, last):
        return self.values[max(first, 0) : last + 1] or [self[first]]


def noise(bends, observed, rate):
    """At each sample, the larger of the noises of the four minutes before it and after it."""
    sizes = np.abs(bends)[observed]
    width = 2 * min(round(120 * rate), (sizes.size - 1) // 2) + 1
    calm = Signal(np.sort(sizes[first : first + width])[int(0.15 * width)] for first in range(sizes.size - width + 1))
    louder = [max(calm[place], calm[place - width + 1]) for place in observed.cumsum() - 1]
    return np.array(louder) / norm.ppf(0.575) / math.sqrt(3)


def is_step(change, observed, first, window, least):
    """Whether a rise is complete within half a second, and the level then goes on as before."""
    before, later = change[first - window], [first + window * count for count in range(1, 5)]
    is_seen = later[-1] + window < observed.size and observed[[first, *later]].all()
    afterwards = sum(abs(change[sample] - before) for sample in later)
    return is_seen and change[first] - max(before, 0) > least and afterwards < 0.2 * (change[first] - before)


def episode(level, start, stop, window, rate):
    """The first and the last sample of a fall, with the rise that it undoes and the time until it is undone."""
    bottom = min(range(stop, stop + window), key=level.__getitem__)
    high, low = max(level.span(start, start + window - 1)), level[bottom]
    margin, reach = 0.4 * (high - low), round(8 * rate)
    top = max(sample for sample in range(start, start + window) if level[sample] >= high - margin)

    def ago(height):
        return next((steps for steps in range(reach) if level[top - steps] <= height), 0)

    halfway = top - ago((low + high) / 2)
    was_sudden = level[halfway + window] - level[halfway - window + 1] > high - low - margin
    stayed_level = max(level.span(halfway, top)) < high + margin
    first, course = top + 1, high
    if halfway < top and stayed_level and (top - halfway < 2.5 * rate or was_sudden):
        earliest = max(halfway - math.ceil(2.5 * rate), top - reach) + 1
        course = max(min(level.span(earliest, top)), low - margin)
        first -= ago(course + margin / 4)
    back = (
        sample
        for sample in range(bottom, bottom + reach)
        if min(level.span(sample, sample + window)) >= course - margin
    )
    return first, next(back, bottom)


def runs(marks):
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


def movements(trace, known):
    """What moved, the smallest movement and the least SCR at each sample, of a signal in µS that is not quantised."""
    rate, level, samples = trace.rate, Signal(trace.values), range(trace.values.size)
    window, second, settles = round(rate / 2), round(rate), round(5 * rate)
    change = Signal(level[at + window] - level[at] for at in samples)
    bends = np.array([change[at] - change[at - window] for at in samples])
    floor, by_noise = 0.075 * np.sqrt(np.maximum(trace.values, 0.1)), 5.5 * noise(bends, trace.observed, rate)
    smallest, moved = np.maximum(floor, by_noise), known.copy()

    for at in samples:
        if is_step(change, trace.observed, at, window, max(floor[at], 2 * by_noise[at])):
            moved[at + 1 : at + window + 1] = True

    skin, turns, excess = Signal(np.where(moved, np.inf, trace.values)), Signal(-bends), np.empty(moved.size)
    for at in samples:
        gains = [level[at] - min(skin.span(at - seconds * second, at)) for seconds in (1, 10)]
        lost_beside = max(-change[at - window], -change[at + window], 0)
        recovery = np.clip(max(0.7 * gains[0], 0.45 * gains[1]) * 2 * window / rate, 0, 2.5 * lost_beside)
        fall = level[at] - min(level.span(at, at + window))
        excess[at] = min(fall - recovery, max(turns.span(at - window, at + window)))
        lost = level[at] - level[at + second]
        if lost > level[at] / 3 > 0 and level[at] == max(level.span(at - second, at + second)):
            excess[at] = lost
    for start, stop in runs(excess > smallest):
        first, last = episode(level, start, stop, window, rate)
        moved[max(first, 0) : last + 1] = True

    so_far = moved.copy()
    for start, stop in runs(np.array(change.values) > smallest):
        follows_nothing = start == 0 or so_far[start - 1 : start + 1].any()
        if follows_nothing and level[stop + window - 1] > 1.5 * level[start]:
            moved[start : stop + window - 1] = True

    marks, least = Signal(moved), np.zeros(moved.size)
    lesser_falls = Signal(0 if any(marks.span(at - window, at + window)) else excess[at] for at in samples)
    for at in samples:
        falls = max(lesser_falls.span(at - settles, at + settles))
        if any(marks.span(at - settles, at + settles)):
            to_a_new_high = max(level.span(at - round(8 * rate), at)) - level[at] + 6 * floor[at]
            least[at] = max(4 * falls, min(max(20 * falls, floor[at]), to_a_new_high))
        elif falls > max(0.6 * floor[at], by_noise[at]):
            least[at] = 4 * falls
    return moved, smallest, least
