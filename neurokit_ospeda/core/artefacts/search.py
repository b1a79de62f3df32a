"""The search for artefacts.

`departures` is applied once at each of two time scales. The finer finds *jolts*: pulses so brief that the signal can be
bridged across them, such as a stimulator's burst. The coarser finds *movements* in the bridged signal. `limits` adds
what lies outside the range of skin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, cover, joined_runs, runs, samples
from ..departures import Departure, around_falls, change_by_noise, smallest_at, sudden_falls, without_recovery
from ..noise import CALM, resolution
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, bridge
from ..prepare.resampling import in_blocks
from ..prepare.units import response_scale
from ..smoothing import highest, shifted
from ..trace import Trace
from .limits import at_the_bottom, clipped, contradicts_unit, frozen, out_of_range

_JOLT_WINDOW = 0.1  # s
_WINDOW = 0.5  # s; experts judge a movement by about this much signal
_PER_WINDOW = 4  # samples; faster input is averaged down to about as many
_LONGEST_JOLT = 0.45  # s; a stimulator's burst of 0.3 s, widened by the amplifier's filter
_FINE_SHARE = 0.5  # of the smallest departure, at the finer scale; skin falls far less in so short a time
_UNKNOWN_SCALE = 0.3  # without a level, the smallest departure is this share of the large responses, or of two SDs
_SURELY_SKIN = 4.0  # times `min_level`; noise does not reach zero from there
_MERGE = 1.0  # s; artefacts this close are one
_MAKING_CONTACT = 2.0  # s on either side of a long stretch out of range

# Around a movement the contact settles, with small rises and falls of its own.
_SETTLES = 6.0  # s on either side
_LESSER_FALL = 0.6  # share of the smallest departure from which a fall unsettles the contact too
_TIMES_FALLS = 4.0  # times the falls there, that a response must reach;
_TIMES_BESIDE = 20.0  # the same beside a movement, on top of the way back to the recent level,
_FAR_LARGER = 6.0  # but no more than so many smallest departures: a far larger rise is a response


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int
    reason: str
    shift: float = 0.0  # µS; the lasting change of level across it


class Found(NamedTuple):
    """What a search found."""

    spans: list[Span]
    settling: Floats  # rows of a first sample, the exclusive last, and the rise in µS that the contact may make there
    absolute: bool  # whether the level was taken to be that of skin


def covered(spans: list[Span] | list[Departure], length: int) -> Bools:
    """Return the mask that is True within any of the spans."""
    starts, stops = np.array([span[:2] for span in spans], dtype=np.intp).reshape(-1, 2).T
    return cover(starts, stops, length)


def _in_steps(departures: list[Departure], length: int) -> Bools:
    """Return the mask that is True within the departures from which the signal does not come back."""
    return covered([each for each in departures if not each.is_pulse], length)


def find_artefacts(signal: Floats, present: Bools, rate: float, options: Options, absolute: bool) -> Found:
    """Search one take. If its level was thought to be `absolute` but does not behave so, the search starts over."""
    if np.count_nonzero(present) <= 2 * max(rate, 2):
        return Found([], np.empty((0, 3)), absolute)
    brief = _lost_samples(signal, rate, options) if absolute else []
    filled = bridge(signal, present & ~covered(brief, signal.size) if brief else present)
    trace, factor = _at_scale(filled, present, rate, _WINDOW)
    floor = smallest_at(trace.values) if absolute else _smallest_without_level(trace)
    noise = change_by_noise(trace, samples(_WINDOW, trace.rate))
    if jolts := _find_jolts(filled, present, rate, floor, noise, factor):
        brief += jolts
        trace, _ = _at_scale(bridge(signal, present & ~covered(brief, signal.size)), present, rate, _WINDOW)

    outside = out_of_range(trace, options) & absolute
    too_high = outside & (trace.values > options.max_level)
    saturated = too_high | clipped(trace) | (frozen(trace) & ~outside)
    departures, settling = _find_movements(trace, floor, noise, outside | saturated)
    moved = covered(departures, floor.size)
    if absolute and contradicts_unit(trace, moved, options):
        return find_artefacts(signal, present, rate, options, absolute=False)
    off = (outside if absolute else at_the_bottom(trace, moved)) & ~saturated

    starts, stops = runs(off | saturated)
    margin = np.where(stops - starts > options.max_gap * trace.rate, samples(_MAKING_CONTACT, trace.rate), 0)
    spoilt = (moved | cover(starts - margin, stops + margin, floor.size)) & trace.observed
    stepped = _in_steps(departures, floor.size)
    spans = []
    for start, stop in np.column_stack(joined_runs(spoilt, samples(_MERGE, trace.rate))).tolist():
        part = slice(start - (start > 0 and factor > 1), stop)  # the block before it may hold its first samples
        if off[part].any() or saturated[part].any():
            reason, shift = _describe_range(trace, part, off, saturated, floor, options.max_gap)
        else:
            reason, shift = _describe_movement(trace, part, bool(stepped[part].any()), floor)
        spans.append(Span(part.start * factor, min(stop * factor, signal.size), reason, shift))
    unsettled = np.flatnonzero(settling > 0)
    rows = np.column_stack([unsettled * factor, (unsettled + 1) * factor, settling[unsettled]])
    return Found(_combine(spans + brief), rows, absolute)


def _at_scale(filled: Floats, present: Bools, rate: float, window: float) -> tuple[Trace, int]:
    """Return a signal averaged in blocks that suit a window in s, and the number of samples in a block."""
    factor = max(1, round(rate * window / _PER_WINDOW))
    step = resolution(filled, np.arange(0, filled.size, factor), still=CALM)  # averaging would hide it
    return replace(in_blocks(filled, present, rate, factor), step=step), factor


def _smallest_without_level(trace: Trace) -> Floats:
    scale = max(response_scale(trace.values, trace.rate), 2 * trace.values.std())
    return np.full(trace.values.size, _UNKNOWN_SCALE * scale)


def _lost_samples(signal: Floats, rate: float, options: Options) -> list[Span]:
    """Return the brief runs of exact zeros amid skin, which is how many recorders write a lost sample."""
    if np.fmin.reduce(signal) > 0:
        return []
    starts, stops = runs(signal == 0)
    neighbours = np.minimum(signal.take(starts - 1, mode="clip"), signal.take(stops, mode="clip"))
    amid_skin = (neighbours > _SURELY_SKIN * options.min_level) & (options.min_level > 0)
    lost = (stops - starts <= BRIEF_GAP * rate) & amid_skin
    return [Span(start, stop, "dropout") for start, stop in np.column_stack([starts, stops])[lost].tolist()]


def _find_jolts(filled: Floats, present: Bools, rate: float, floor: Floats, noise: Floats, every: int) -> list[Span]:
    """Return the brief pulses, given the movements' smallest departure and noise in µS, once in `every` samples."""
    trace, factor = _at_scale(filled, present, rate, _JOLT_WINDOW)
    level, window = trace.values, samples(_JOLT_WINDOW, trace.rate)
    blur = int(window > 1)  # samples by which a filter widens a jolt, if the rate is high enough to show that
    places = np.arange(0, filled.size, factor) // every
    floor, noise = (floor[places] * _FINE_SHARE, np.zeros(level.size)) if blur else (floor[places], noise[places])
    if trace.rate * _LONGEST_JOLT < 1.5 or not np.any(level - shifted(level, window) > np.maximum(floor, noise)):
        return []
    if blur:
        falls, noise = sudden_falls(trace, window, floor, change_by_noise(trace, window), _WINDOW)
    else:
        falls, noise = sudden_falls(trace, window, floor, noise)
    departures = around_falls(level, falls > np.maximum(floor, noise), window)
    jolts = []
    for start, stop in np.column_stack(joined_runs(covered(departures, level.size), window * blur)).tolist():
        size = _excursion(level, start, stop, 2 * window * blur)
        is_brief = stop - 1 - start <= _LONGEST_JOLT * trace.rate
        if is_brief and abs(size) > max(floor[start] / 2, 2 * noise[start] * blur):
            first, last = (start - blur) * factor, (stop - 1 + blur) * factor
            jolts.append(Span(first, min(last, filled.size), "spike" if size > 0 else "dropout"))
    return jolts


def _excursion(level: Floats, start: int, stop: int, margin: int) -> float:
    """Return how far a departure strays, with its sign; 0 if the level changes more across it and a `margin`."""
    before, inside, after = level[start - 1], level[start:stop], level[stop - 1]
    up, down = inside.max() - max(before, after), min(before, after) - inside.min()
    earlier, later = level.take([start - 1 - margin, stop - 1 + margin], mode="clip")
    if max(up, down) <= max(abs(after - before), abs(later - earlier) / 2):
        return 0.0
    return float(up if up > down else -down)


def _find_movements(trace: Trace, floor: Floats, noise: Floats, not_skin: Bools) -> tuple[list[Departure], Floats]:
    """Return the departures, and at each sample the rise in µS that a settling contact may make; mostly 0."""
    level, window, reach = trace.values, samples(_WINDOW, trace.rate), samples(_SETTLES, trace.rate)
    falls, noise = sudden_falls(trace, window, _LESSER_FALL * floor, noise)
    departures = around_falls(level, falls > np.maximum(floor, noise), window)
    if trace.rate >= 1 / _WINDOW:  # in a smaller rise than twice the noise, that could hide a recovery
        known = not_skin | _in_steps(departures, level.size)
        departures += without_recovery(trace, window, np.maximum(floor, 2 * noise), known)

    moved, is_lesser_fall = not_skin | covered(departures, level.size), falls > np.maximum(_LESSER_FALL * floor, noise)
    if not (moved.any() or is_lesser_fall.any()):
        return departures, np.zeros(level.size)
    elsewhere = ~highest(moved, window, window)
    falls_nearby = highest(falls * elsewhere, reach, reach)
    beside_one = highest(moved, reach, reach)
    unsettled = beside_one | highest(is_lesser_fall & elsewhere, reach, reach)
    way_back = highest(level, 2 * reach, 0) - level
    beside = beside_one * (way_back + np.clip(_TIMES_BESIDE * falls_nearby, floor, _FAR_LARGER * floor))
    return departures, unsettled * np.maximum(_TIMES_FALLS * falls_nearby, beside)


def _describe_range(
    trace: Trace, part: slice, off: Bools, saturated: Bools, floor: Floats, max_gap: float
) -> tuple[str, float]:
    """Return the `Span.reason` and `Span.shift` of an artefact in which the signal leaves its range."""
    level, is_long = trace.values, part.stop - part.start > max_gap * trace.rate
    is_saturated = saturated[part].sum() > off[part].sum()
    if not (is_saturated or is_long):
        return _describe_movement(trace, part, True, floor)
    has_both_sides = part.start > 0 and part.stop < level.size
    shift = float(level[part.stop] - level[part.start - 1]) if has_both_sides and is_long else 0.0
    return "saturation" if is_saturated else "off skin", shift


def _describe_movement(trace: Trace, part: slice, has_step: bool, floor: Floats) -> tuple[str, float]:
    """Return the `Span.reason` and `Span.shift` of a movement."""
    level, reach, last = trace.values, samples(_WINDOW, trace.rate), trace.values.size - 1
    first, final = max(part.start - 1, 0), min(part.stop, last)
    before, inside, after = level[first], level[part], level[final]
    earlier, later = level[max(first - reach, 0)], level[min(final + reach, last)]
    trend = sorted([0, before - earlier, later - after])[1] / reach  # the gentler slope, if both agree
    has_both_sides = part.start > 0 and part.stop <= last
    shift = float(after - before - trend * min(inside.size + 1, 2 * reach)) * has_both_sides
    if shift > 0 and not has_step:  # a rise that a pulse leaves behind may be a response; a fall cannot be
        shift = 0.0
    if abs(shift) > np.ptp(level[first : final + 1]) / 2:
        return "level shift", shift
    up = inside.max() - max(before, after) > min(before, after) - inside.min()
    return "spike" if up else "dropout", shift if shift < -floor[first : final + 1].min() else 0.0


def _combine(spans: list[Span]) -> list[Span]:
    """Return the spans in time order. Those that touch become one, with the reason of the longer."""
    combined: list[Span] = []
    for span in sorted(spans):
        if combined and span.start <= combined[-1].stop:
            earlier = combined.pop()
            longer = max(earlier, span, key=lambda one: one.stop - one.start)
            span = Span(earlier.start, max(earlier.stop, span.stop), longer.reason, earlier.shift + span.shift)
        combined.append(span)
    return combined
