"""The search for artefacts.

Brief artefacts are sought first, because the signal can be repaired across them: lost samples, spikes of under half a
second such as a stimulator's burst, and `pulses` of up to 2 s. Then `movements` finds the movements in the repaired
signal, and `limits` adds what lies outside the range of skin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, joined_runs, runs, samples
from ..movements import (
    SMALLEST_DISTURBANCE,
    Movement,
    around_falls,
    change_by_noise,
    smallest_at,
    sudden_falls,
    without_recovery,
)
from ..noise import CALM, resolution
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, interpolate_linearly
from ..prepare.resampling import in_blocks
from ..prepare.units import response_scale
from ..segment import Segment
from ..smoothing import shifted
from .limits import at_the_bottom, clipped, contradicts_unit, frozen, out_of_range
from .pulses import end_of_ringing, find_pulses
from .settling import Disturbances, settling_rises, unsettled_time

_JOLT_WINDOW = 0.1  # s
_WINDOW = 0.5  # s; experts judge a movement by about this much signal
_PER_WINDOW = 4  # samples; faster input is averaged down to about as many
_LONGEST_JOLT = 0.45  # s; a stimulator's burst of 0.3 s, widened by the amplifier's filter
_FINE_SHARE = 0.5  # of the smallest departure, at the finer scale; skin falls far less in so short a time
_UNKNOWN_SCALE = 0.3  # without a level, the smallest departure is this share of the large responses, or of two SDs
_SURELY_SKIN = 4.0  # times `min_level`; noise does not reach zero from there
_MERGE = 1.0  # s; artefacts this close are one
_MAKING_CONTACT = 2.0  # s on either side of a long stretch out of range

_LONGEST_RINGING = 1.0  # s from the start of a spike; a filter that lets a spike stay so brief has settled by then

# A pulse or a sudden fall that is smaller than a movement can still pass for a response, or hide one. It matters from
# this share of the smallest movement on, but not below `SMALLEST_DISTURBANCE`.
_SMALL_SHARE = 0.35
_ROUNDING = 1e-9  # µS; a smaller difference between two means of the same samples is rounding error


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int
    reason: str
    shift: float = 0.0  # µS; the lasting change of level across it
    is_brief: bool = False  # whether it is a pulse, a spike or a few lost samples, across which the signal is repaired


class ArtefactSearch(NamedTuple):
    """What a search found."""

    spans: list[Span]
    absolute: bool  # whether the level was taken to be that of skin
    small_pulses: tuple[Span, ...] = ()  # smaller than a movement; they are repaired, but not listed as artefacts
    settling: Floats = np.empty((0, 4))  # rows of a first sample, the exclusive last, and the fields of `Settling`
    unsettled: Ints = np.empty((0, 2), dtype=np.intp)  # rows of the first and exclusive last sample; `unsettled_time`


def covered(spans: list[Span] | list[Movement], length: int) -> Bools:
    """Return the mask that is True within any of the spans."""
    starts, stops = np.array([span[:2] for span in spans], dtype=np.intp).reshape(-1, 2).T
    return cover(starts, stops, length)


def _in_steps(movements: list[Movement], length: int) -> Bools:
    """Return the mask that is True within the departures from which the signal does not come back."""
    return covered([each for each in movements if not each.is_pulse], length)


def find_artefacts(signal: Floats, present: Bools, rate: float, options: Options, absolute: bool) -> ArtefactSearch:
    """Search one take. If its level was thought to be `absolute` but does not behave so, the search starts over."""
    if np.count_nonzero(present) <= 2 * max(rate, 2):
        return ArtefactSearch([], absolute)
    brief = _lost_samples(signal, rate, options) if absolute else []
    filled = interpolate_linearly(signal, present & ~covered(brief, signal.size) if brief else present)
    segment, factor = _at_scale(filled, present, rate, _WINDOW)
    with_brief_artefacts = segment.values
    floor = smallest_at(segment.values) if absolute else _smallest_without_level(segment)
    small = np.maximum(_SMALL_SHARE * floor, np.minimum(floor, SMALLEST_DISTURBANCE))
    window = samples(_WINDOW, segment.rate)
    noise = change_by_noise(segment, window)
    if jolts := _find_spikes(filled, present, rate, floor, noise, factor):
        brief += jolts
        segment = _without(brief, signal, present, rate)
    small_pulses = []
    pulse_heights = np.zeros(floor.size)
    # A spike of one or two samples in a slow signal is often only the top of a pulse, which should be judged whole.
    searched = replace(segment, values=with_brief_artefacts) if rate * _LONGEST_JOLT < 3 else segment
    for start, stop, height in find_pulses(searched, window, small, floor, noise):
        pulse_heights[start:stop] = abs(height)
        spare = factor // 2  # the mean of a block beside the pulse may hide a few of its samples
        reason = "spike" if height > 0 else "dropout"
        span = Span(start * factor - spare, min(stop * factor + spare, signal.size), reason, is_brief=True)
        if abs(height) > floor[start]:
            brief.append(span)
        else:
            small_pulses.append(span)
    if pulse_heights.any():
        segment = _without(brief + small_pulses, signal, present, rate)

    outside = out_of_range(segment, options) & absolute
    too_high = outside & (segment.values > options.max_level)
    saturated = too_high | clipped(segment) | (frozen(segment) & ~outside)
    falls, noise = sudden_falls(segment, window, small, noise)
    movements = _find_movements(segment, falls, floor, noise, outside | saturated)
    moved = covered(movements, floor.size)
    if absolute and contradicts_unit(segment, moved, options):
        return find_artefacts(signal, present, rate, options, absolute=False)
    off = (outside if absolute else at_the_bottom(segment, moved)) & ~saturated

    starts, stops = runs(off | saturated)
    margin = np.where(stops - starts > options.max_gap * segment.rate, samples(_MAKING_CONTACT, segment.rate), 0)
    spoilt = (moved | cover(starts - margin, stops + margin, floor.size)) & segment.observed
    stepped = _in_steps(movements, floor.size)
    spans = []
    for start, stop in np.column_stack(joined_runs(spoilt, samples(_MERGE, segment.rate))).tolist():
        part = slice(start - (start > 0 and factor > 1), stop)  # the block before it may hold its first samples
        if off[part].any() or saturated[part].any():
            reason, shift = _describe_range(segment, part, off, saturated, floor, options.max_gap)
        else:
            reason, shift = _describe_movement(segment, part, bool(stepped[part].any()), floor)
        spans.append(Span(part.start * factor, min(stop * factor, signal.size), reason, shift))

    heights = np.abs(with_brief_artefacts - segment.values)
    found = Disturbances(moved | outside | saturated, falls, pulse_heights, heights * (heights > _ROUNDING))
    settling = settling_rises(segment, window, found, floor, noise)
    at = np.flatnonzero(settling.rise > 0)
    unsettled = unsettled_time(segment, window, found, np.maximum(small, noise), np.maximum(floor, noise))
    return ArtefactSearch(
        spans=_combine(spans + brief),
        absolute=absolute,
        small_pulses=tuple(small_pulses),
        settling=np.column_stack([at * factor, (at + 1) * factor, settling.rise[at], settling.by_movement[at]]),
        unsettled=np.minimum(np.column_stack(runs(unsettled)) * factor, signal.size),
    )


def _without(brief: list[Span], signal: Floats, present: Bools, rate: float) -> Segment:
    """Return the trace in which movements are sought, with a straight line across each brief artefact."""
    return _at_scale(interpolate_linearly(signal, present & ~covered(brief, signal.size)), present, rate, _WINDOW)[0]


def _at_scale(filled: Floats, present: Bools, rate: float, window: float) -> tuple[Segment, int]:
    """Return a signal averaged in blocks that suit a window in s, and the number of samples in a block."""
    factor = max(1, round(rate * window / _PER_WINDOW))
    step = resolution(filled, np.arange(0, filled.size, factor), still=CALM)  # averaging would hide it
    return replace(in_blocks(filled, present, rate, factor), step=step), factor


def _smallest_without_level(segment: Segment) -> Floats:
    scale = max(response_scale(segment.values, segment.rate), 2 * segment.values.std())
    return np.full(segment.values.size, _UNKNOWN_SCALE * scale)


def _lost_samples(signal: Floats, rate: float, options: Options) -> list[Span]:
    """Return the brief runs of exact zeros amid skin, which is how many recorders write a lost sample."""
    if np.fmin.reduce(signal) > 0:
        return []
    starts, stops = runs(signal == 0)
    neighbours = np.minimum(signal.take(starts - 1, mode="clip"), signal.take(stops, mode="clip"))
    amid_skin = (neighbours > _SURELY_SKIN * options.min_level) & (options.min_level > 0)
    lost = (stops - starts <= BRIEF_GAP * rate) & amid_skin
    return [
        Span(start, stop, "dropout", is_brief=True) for start, stop in np.column_stack([starts, stops])[lost].tolist()
    ]


def _find_spikes(filled: Floats, present: Bools, rate: float, floor: Floats, noise: Floats, every: int) -> list[Span]:
    """Return the brief pulses, given the movements' smallest departure and noise in µS, once in `every` samples."""
    segment, factor = _at_scale(filled, present, rate, _JOLT_WINDOW)
    level, window = segment.values, samples(_JOLT_WINDOW, segment.rate)
    blur = int(window > 1)  # samples by which a filter widens a jolt, if the rate is high enough to show that
    places = np.arange(0, filled.size, factor) // every
    floor, noise = (floor[places] * _FINE_SHARE, np.zeros(level.size)) if blur else (floor[places], noise[places])
    if segment.rate * _LONGEST_JOLT < 1.5 or not np.any(level - shifted(level, window) > np.maximum(floor, noise)):
        return []
    if blur:
        falls, noise = sudden_falls(segment, window, floor, change_by_noise(segment, window), _WINDOW)
    else:
        falls, noise = sudden_falls(segment, window, floor, noise)
    movements = around_falls(level, falls > np.maximum(floor, noise), window)
    jolts = []
    for start, stop in np.column_stack(joined_runs(covered(movements, level.size), window * blur)).tolist():
        size = _excursion(level, start, stop, 2 * window * blur)
        is_brief = stop - 1 - start <= _LONGEST_JOLT * segment.rate
        if is_brief and abs(size) > max(floor[start] / 2, 2 * noise[start] * blur):
            end = end_of_ringing(level, start - blur, stop - 1 + blur, start + samples(_LONGEST_RINGING, segment.rate))
            reason = "spike" if size > 0 else "dropout"
            jolts.append(Span((start - blur) * factor, min(end * factor, filled.size), reason, is_brief=True))
    return jolts


def _excursion(level: Floats, start: int, stop: int, margin: int) -> float:
    """Return how far a departure strays, with its sign; 0 if the level changes more across it and a `margin`."""
    before, inside, after = level[start - 1], level[start:stop], level[stop - 1]
    up, down = inside.max() - max(before, after), min(before, after) - inside.min()
    earlier, later = level.take([start - 1 - margin, stop - 1 + margin], mode="clip")
    if max(up, down) <= max(abs(after - before), abs(later - earlier) / 2):
        return 0.0
    return float(up if up > down else -down)


def _find_movements(segment: Segment, falls: Floats, floor: Floats, noise: Floats, not_skin: Bools) -> list[Movement]:
    """Return the departures around the sudden `falls`, and those among the sudden rises."""
    level, window = segment.values, samples(_WINDOW, segment.rate)
    movements = around_falls(level, falls > np.maximum(floor, noise), window)
    if segment.rate >= 1 / _WINDOW:  # in a smaller rise than twice the noise, that could hide a recovery
        known = not_skin | _in_steps(movements, level.size)
        movements += without_recovery(segment, window, np.maximum(floor, 2 * noise), known)
    return movements


def _describe_range(
    segment: Segment, part: slice, off: Bools, saturated: Bools, floor: Floats, max_gap: float
) -> tuple[str, float]:
    """Return the `Span.reason` and `Span.shift` of an artefact in which the signal leaves its range."""
    level, is_long = segment.values, part.stop - part.start > max_gap * segment.rate
    is_saturated = saturated[part].sum() > off[part].sum()
    if not (is_saturated or is_long):
        return _describe_movement(segment, part, True, floor)
    has_both_sides = part.start > 0 and part.stop < level.size
    shift = float(level[part.stop] - level[part.start - 1]) if has_both_sides and is_long else 0.0
    return "saturation" if is_saturated else "off skin", shift


def _describe_movement(segment: Segment, part: slice, has_step: bool, floor: Floats) -> tuple[str, float]:
    """Return the `Span.reason` and `Span.shift` of a movement."""
    level, reach, last = segment.values, samples(_WINDOW, segment.rate), segment.values.size - 1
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
            stop = max(earlier.stop, span.stop)
            shift = earlier.shift + span.shift
            span = Span(earlier.start, stop, longer.reason, shift, earlier.is_brief and span.is_brief)
        combined.append(span)
    return combined
