"""Artefacts: what skin cannot do, by its limits on range and slope."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..common import Bools, Floats, Ints, Trace, cover, joined_runs, runs, samples
from ..noise import height_above_surroundings, resolution, white_noise
from ..options import Options
from ..prepare.gaps import bridge, takes

_MAX_SLOPE = 10.0  # µS/s, over a whole second (Kleckner et al., 2018)
_SEARCH_RATE = 8.0  # Hz; faster input is averaged down to about this
_MIN_JUMP = (0.02, 0.2)  # µS; between these, the smallest jump is a share of the level
_JUMP_SHARE = 0.05
_COARSEST = 0.08  # µS; no converter has larger steps
_JUMP_Z = 8.0  # noise SDs
_MERGE = 3.0  # s; jumps this close belong to one artefact
_SETTLING = 2.0  # s; margin around a stretch off the skin


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int
    reason: str
    shift: float  # µS; the lasting change of level across it


def off_skin_share(signal: Floats, options: Options) -> float:
    """Return the share of the recording that lies below the conductance of any skin."""
    thinned = _thin(signal)
    return float(np.mean(thinned < options.min_level)) if _is_absolute(thinned) else 0.0


def find_artefacts(signal: Floats, rate: float, joins: Ints, options: Options) -> list[Span]:
    """Return the artefacts of a signal in µS, in which NaN marks the gaps. A step at a join is none."""
    absolute = _is_absolute(_thin(signal))
    return [
        span._replace(start=span.start + first, stop=span.stop + first)
        for first, last in takes(joins, signal.size)
        if np.isfinite(signal[first:last]).sum() > rate
        for span in _find(signal[first:last], rate, absolute, options)
    ]


def _find(signal: Floats, rate: float, absolute: bool, options: Options) -> list[Span]:
    present = np.isfinite(signal)
    filled = bridge(signal, present)
    factor = max(1, round(rate / _SEARCH_RATE))
    blocks = np.pad(filled, (0, -signal.size % factor), mode="edge").reshape(-1, factor)
    seen = np.logical_or.reduceat(present, np.arange(0, signal.size, factor))
    trace = Trace(blocks.mean(axis=1), rate / factor, seen)
    level = trace.values

    off = seen & (level < options.min_level) & absolute
    saturated = seen & ((level > options.max_level) & absolute | _clipped(blocks, trace.rate))
    noise = white_noise(Trace(level, trace.rate, seen & ~off & ~saturated))
    floor = np.clip(_JUMP_SHARE * level, *_MIN_JUMP) if absolute else np.full(level.size, 0.8 * level.std())
    floor = np.maximum(np.maximum(floor, _JUMP_Z * noise), 2.5 * min(resolution(signal), _COARSEST))
    # A glitch of a few samples all but vanishes in a block's mean, but not in its range.
    spread = np.ptp(blocks, axis=1)
    glitch = spread > 6 * np.median(spread) + floor + 2 * np.abs(np.gradient(level))

    flagged = _grow(off | saturated | glitch | _jumps(level, trace.rate, floor, noise), trace, noise)
    starts, stops = runs(off | saturated)
    margin = np.where(stops - starts > options.max_gap * trace.rate, samples(_SETTLING, trace.rate), 0)
    flagged |= cover(starts - margin, stops + margin, level.size)
    spans = []
    for start, stop in zip(*joined_runs(flagged & seen, samples(_MERGE, trace.rate)), strict=True):
        stop = _settle(trace, start, stop, noise[start])
        reason, shift = _describe(trace, start, stop, off, saturated, floor[start], options.max_gap)
        spans.append(Span(int(start * factor), int(min(stop * factor, signal.size)), reason, shift))
    return spans


def level_shifts(spans: list[Span], length: int) -> Floats:
    """Return the sum of the level shifts so far, in µS per sample."""
    steps = np.zeros(length)
    steps[[span.start for span in spans]] = [span.shift for span in spans]
    return np.cumsum(steps)


def _thin(signal: Floats) -> Floats:
    thinned = signal[:: max(1, signal.size // 50_000)]
    finite = thinned[np.isfinite(thinned)]
    return finite if finite.size else signal[np.isfinite(signal)]


def _is_absolute(values: Floats) -> bool:
    """Tell a conductance from a z-scored or baseline-corrected signal, whose level means nothing."""
    negative = values[values < -0.05]
    if negative.size < 0.01 * values.size:
        return True
    # An unplugged amplifier can sit a little below zero, but then it sits still.
    return bool(values.mean() > 0.5 * values.std() and np.ptp(np.percentile(negative, [25, 75])) < 0.01)


def _clipped(blocks: Floats, rate: float) -> Bools:
    """Mark plateaus at the very top of the range that the signal enters at speed."""
    lowest = blocks.min(axis=1)
    at_top = lowest == blocks.max()
    if at_top.mean() > 0.8:  # the resting level of a flat recording
        return np.zeros(at_top.size, dtype=bool)
    starts, stops = runs(at_top)
    reach = samples(1, rate)
    shores = np.minimum(lowest[np.maximum(starts - reach, 0)], lowest[np.minimum(stops + reach, at_top.size) - 1])
    steep = blocks.max() - shores > max(0.02, 5 * resolution(blocks.reshape(-1)))
    if not np.any(steep & (stops - starts >= max(3, reach))):
        return np.zeros(at_top.size, dtype=bool)
    return at_top


def _jumps(level: Floats, rate: float, floor: Floats, noise: Floats) -> Bools:
    """Mark the changes that no sweat gland makes."""
    at = np.arange(level.size)

    def change(first: int, last: int) -> Floats:
        return level[np.clip(at + last, 0, at[-1])] - level[np.clip(at + first, 0, at[-1])]

    half, second = samples(0.5, rate), samples(1, rate)
    found = [(np.abs(change(0, second)) > _MAX_SLOPE * second / rate, second)]
    # Recovery is gradual: it takes only part of the height above the surrounding level.
    height = height_above_surroundings(level, rate)
    found.append((-change(0, half) > np.maximum(floor, -np.expm1(-half / rate / 0.8) * height + 4 * noise), half))
    if rate >= 3.5:
        # A response, however large, is still under way after its steepest quarter second; a step is over.
        quarter = samples(0.25, rate)
        jump = change(0, quarter)
        before, after = np.sign(jump) * [change(-quarter, 0), change(quarter, 2 * quarter)]
        size, rest = np.array([np.abs(jump), np.maximum(before, after)]) - np.minimum(before, 0)
        found.append(((size - np.maximum(rest, 0) > floor) & (rest + 2.5 * noise < 0.27 * size), quarter))
    if rate >= 2:
        # A filter smears a step over half a second; but then the level goes on as it did, and does not recover.
        before = change(-half, 0)
        size = np.abs(change(0, half) - before)
        rest = np.abs(change(half, 2 * half) - before) + np.abs(change(2 * half, 3 * half) - before)
        found.append(((size > floor) & (rest + 2 * noise < 0.12 * size), half))
        # Pressing an electrode lifts the level within half a second, and it gives way at once.
        rise = change(0, half)
        gives_way = change(half, 2 * half) + 3 * noise < -0.2 * rise + np.minimum(before, 0)
        found.append(((rise > floor) & (before < 0.25 * rise) & gives_way, 2 * half))
    marked = np.zeros(level.size, dtype=bool)
    for mask, width in found:
        first = np.flatnonzero(mask)
        marked |= cover(first + 1, first + width + 1, level.size)
    return marked


def _grow(seeds: Bools, trace: Trace, noise: Floats) -> Bools:
    """Extend each artefact over the steep flanks that lead into it and out of it."""
    speed = np.abs(np.diff(trace.values, prepend=trace.values[0]))
    reach = samples(2, trace.rate)
    nearby = maximum_filter1d(speed * (seeds | np.roll(seeds, 1)), 2 * reach + 1)
    steep = (nearby > 0) & (speed > np.maximum(0.2 * nearby, 4 * noise))
    starts, stops = joined_runs(seeds | steep, samples(0.5, trace.rate))
    count = np.r_[0, np.cumsum(seeds)]
    seeded = count[stops] > count[starts]
    return cover(starts[seeded] - 1, stops[seeded] + 1, seeds.size)


def _settle(trace: Trace, start: int, stop: int, noise: float) -> int:
    """Return the end of an artefact, after the quick fall with which a pressed electrode relaxes."""
    level, reach = trace.values, samples(0.5, trace.rate)
    before = level[max(start - 1, 0)]
    usual = max(level[max(start - 1 - reach, 0)] - before, 0)
    height = level[start:stop].max() - before
    after = level[stop : stop + samples(_MERGE, trace.rate) + reach]
    falling = (after[:-reach] - after[reach:] > usual + max(0.04 * height, 3 * noise)) & (after[:-reach] > before)
    return stop + int(np.cumprod(falling).sum())


def _describe(
    trace: Trace, start: int, stop: int, off: Bools, saturated: Bools, floor: float, max_gap: float
) -> tuple[str, float]:
    """Name an artefact, and measure the change of level that it leaves."""
    level, reach = trace.values, samples(0.5, trace.rate)
    inside = level[start:stop]
    brief = stop - start <= max_gap * trace.rate
    if saturated[start:stop].sum() > off[start:stop].sum():
        return "saturation", 0.0
    if off[start:stop].any() and not brief:
        return "off skin", 0.0
    before, after = level[max(start - 1, 0)], level[min(stop, level.size - 1)]
    slopes = (before - level[max(start - 1 - reach, 0)], level[min(stop + reach, level.size - 1)] - after)
    trend = np.median([0, *slopes]) / reach  # the gentler slope, if both agree
    shift = float(after - before - trend * (stop - start + 1))
    enclosed = start > 0 and stop < level.size
    if enclosed and abs(shift) > 0.5 * np.ptp(np.r_[before, inside, after]):
        return "level shift", shift
    up = inside.max() - max(before, after) > min(before, after) - inside.min()
    # A rise left behind may be a response that the artefact hid; a fall cannot be.
    return "spike" if up else "dropout", shift if enclosed and shift < -floor else 0.0
