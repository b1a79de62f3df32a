"""The search for artefacts, which rests on three things that skin does not do.

1. It does not jolt away and back within a third of a second (`jolts`).
2. It does not fall faster than it recovers from a response, nor step up and stay (`movements`).
3. It does not leave its range, nor stop flat at a ceiling (`limits`).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, joined_runs, runs, samples
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, bridge, takes
from ..prepare.resampling import in_blocks
from ..trace import Trace
from .jolts import RATE as JOLT_RATE
from .jolts import find_jolts
from .limits import at_the_bottom, clipped, contradicts_unit, out_of_range
from .movements import WINDOW, find_movements

_SEARCH_RATE = 8.0  # Hz; faster input is averaged down to about this
_MERGE = 1.0  # s; artefacts this close are one
_SETTLING = 2.0  # s on either side of a long stretch out of range, while the contact is made or lost
_SURELY_SKIN = 4.0  # times `min_level`; noise does not reach zero from there


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int
    reason: str
    shift: float = 0.0  # µS; the lasting change of level across it
    size: float = 0.0  # how far the signal strays, in multiples of the smallest movement


class Findings(NamedTuple):
    """What the search found."""

    spans: list[Span]
    unsettled: Ints  # rows of the first sample and the exclusive last of a block in which the contact is settling
    least: Floats  # µS; the amplitude that an SCR must reach if it starts in that block


NOTHING = Findings([], np.empty((0, 2), dtype=np.intp), np.empty(0))


def covered(spans: list[Span], length: int) -> Bools:
    """Return the mask that is True within any of the spans."""
    edges = np.array([span[:2] for span in spans])
    return cover(edges[:, 0], edges[:, 1], length)


def find_artefacts(signal: Floats, rate: float, joins: Ints, options: Options, absolute: bool) -> Findings:
    """Return the artefacts of a signal, in which NaN marks the gaps. A step at a join is none.

    Unless the signal is known not to be `absolute`, it is taken for a conductance in µS if it behaves like one.
    """
    spans, blocks, least = [], [], []
    for first, last in takes(joins, signal.size):
        found = _find(signal[first:last], rate, options, absolute)
        spans += [span._replace(start=span.start + first, stop=span.stop + first) for span in found.spans]
        blocks.append(found.unsettled + first)
        least.append(found.least)
    return Findings(spans, np.vstack(blocks), np.concatenate(least))


def _find(signal: Floats, rate: float, options: Options, absolute: bool) -> Findings:
    present = np.isfinite(signal)
    if np.count_nonzero(present) <= 2 * max(rate, 2):
        return NOTHING
    lost = _lost_samples(signal, rate, options) if absolute else []
    filled = bridge(signal, present & ~covered(lost, signal.size) if lost else present)
    factor = max(1, round(rate / _SEARCH_RATE))
    trace = in_blocks(filled, present, rate, factor)
    nothing = np.zeros(trace.values.size, dtype=bool)
    found = find_movements(trace, absolute, nothing)
    if absolute and contradicts_unit(trace, found.moved, options):
        absolute, found = False, find_movements(trace, False, nothing)
    fine = max(1, int(rate // JOLT_RATE))
    jolts = []
    for start, stop, size in find_jolts(in_blocks(filled, present, rate, fine), found.smallest, trace.rate):
        kind = "spike" if size > 0 else "dropout"
        jolts.append(Span(start * fine, min(stop * fine, signal.size), kind, size=abs(size)))
    if jolts:
        steady = present & ~covered(jolts + lost, signal.size)
        trace = in_blocks(bridge(signal, steady), present, rate, factor)

    level, seen = trace.values, trace.observed
    outside = out_of_range(trace, options) if absolute else at_the_bottom(trace, found.moved)
    saturated = outside & (level > options.max_level) & absolute | clipped(trace)
    off = outside & ~saturated
    starts, stops = runs(off | saturated)
    margin = np.where(stops - starts > options.max_gap * trace.rate, samples(_SETTLING, trace.rate), 0)
    known = cover(starts - margin, stops + margin, level.size)
    if jolts or known.any():
        found = find_movements(trace, absolute, known)
    spans = []
    for start, stop in np.column_stack(joined_runs(found.moved & seen, samples(_MERGE, trace.rate))).tolist():
        start -= start > 0 and factor > 1  # the block before it may hold its first samples
        reason, shift, size = _describe(trace, slice(start, stop), off, saturated, found.smallest, options.max_gap)
        spans.append(Span(start * factor, min(stop * factor, signal.size), reason, shift, size))
    unsettled = np.flatnonzero(found.least_scr > 0)
    blocks = np.add.outer(unsettled, [0, 1]) * factor
    return Findings(_combine(spans, jolts + lost), blocks, found.least_scr[unsettled])


def _lost_samples(signal: Floats, rate: float, options: Options) -> list[Span]:
    """Return the brief runs of exact zeros amid skin, which is how many recorders write a lost sample."""
    zero = signal == 0
    if not zero.any():
        return []
    starts, stops = runs(zero)
    neighbours = np.minimum(signal.take(starts - 1, mode="clip"), signal.take(stops, mode="clip"))
    amid_skin = (neighbours > _SURELY_SKIN * options.min_level) & (options.min_level > 0)
    lost = (stops - starts <= BRIEF_GAP * rate) & amid_skin
    return [
        Span(start, stop, "dropout", size=np.inf) for start, stop in np.column_stack([starts, stops])[lost].tolist()
    ]


def _describe(
    trace: Trace, part: slice, off: Bools, saturated: Bools, floor: Floats, max_gap: float
) -> tuple[str, float, float]:
    """Return an artefact's `Span.reason`, `Span.shift` and `Span.size`."""
    level, reach, last = trace.values, samples(WINDOW, trace.rate), trace.values.size - 1
    first, final = max(part.start - 1, 0), min(part.stop, last)
    before, inside, after = level[first], level[part], level[final]
    extent, least = float(np.ptp(level[first : final + 1])), floor[first : final + 1].min()
    has_both_sides, is_long = part.start > 0 and part.stop <= last, inside.size > max_gap * trace.rate
    if saturated[part].sum() > off[part].sum() or (off[part].any() and is_long):
        reason = "saturation" if saturated[part].sum() > off[part].sum() else "off skin"
        return reason, float(after - before) * (has_both_sides and is_long), np.inf
    earlier, later = level[max(first - reach, 0)], level[min(final + reach, last)]
    trend = (
        sorted([0, before - earlier, later - after])[1] / reach
    )  # the gentler slope, if both agree; it holds briefly
    shift = float(after - before - trend * min(inside.size + 1, 2 * reach)) * has_both_sides
    if abs(shift) > extent / 2:
        return "level shift", shift, extent / least
    up = inside.max() - max(before, after) > min(before, after) - inside.min()
    # A rise left behind may be a response that the artefact hid; a fall cannot be.
    return "spike" if up else "dropout", shift if shift < -least else 0.0, extent / least


def _combine(spans: list[Span], jolts: list[Span]) -> list[Span]:
    """Return both in time order, with each jolt that touches a longer artefact as a part of it."""
    combined: list[Span] = []
    for span in sorted(spans + jolts):
        if combined and span.start <= combined[-1].stop:
            earlier = combined.pop()
            main = max(earlier, span, key=lambda one: one.stop - one.start)
            span = Span(
                earlier.start,
                max(earlier.stop, span.stop),
                main.reason,
                earlier.shift + span.shift,
                max(earlier.size, span.size),
            )
        combined.append(span)
    return combined
