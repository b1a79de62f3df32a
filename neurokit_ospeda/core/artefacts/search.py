"""The search for artefacts, which rests on three things that skin does not do.

1. It does not jolt away and back within a third of a second (`jolts`).
2. It does not fall faster than it recovers from a response, nor step up and stay (`movements`).
3. It does not leave its range, nor stop flat at a ceiling (`limits`).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, cover, joined_runs, runs, samples
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, bridge, takes
from ..prepare.inputs import Signal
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

SETTLED = np.empty((0, 3))  # no stretch in which the contact is settling


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int
    reason: str
    shift: float = 0.0  # µS; the lasting change of level across it
    size: float = 0.0  # how far the signal strays, in multiples of the smallest movement


def covered(spans: list[Span], length: int) -> Bools:
    """Return the mask that is True within any of the spans."""
    edges = np.array([span[:2] for span in spans])
    return cover(edges[:, 0], edges[:, 1], length)


def find_artefacts(values: Floats, present: Bools, signal: Signal, options: Options) -> tuple[list[Span], Floats]:
    """Return the artefacts among a signal's `values`, and where the contact is settling. A step at a join is none.

    The latter are rows of a first sample, the exclusive last, and the amplitude in µS that an SCR must reach there.
    """
    spans, unsettled = [], []
    for first, last in takes(signal.joins, values.size):
        found, rows = _find(values[first:last], present[first:last], signal.rate, options, signal.absolute)
        spans += [span._replace(start=span.start + first, stop=span.stop + first) for span in found]
        unsettled.append(np.add(rows, [first, first, 0]))
    return spans, np.vstack(unsettled)


def _find(signal: Floats, present: Bools, rate: float, options: Options, absolute: bool) -> tuple[list[Span], Floats]:
    """Search one take. Unless it is known not to be `absolute`, it is taken to be in µS if it behaves so."""
    if np.count_nonzero(present) <= 2 * max(rate, 2):
        return [], SETTLED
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
    rows = np.column_stack([unsettled * factor, (unsettled + 1) * factor, found.least_scr[unsettled]])
    return _combine(spans + jolts + lost), rows


def _lost_samples(signal: Floats, rate: float, options: Options) -> list[Span]:
    """Return the brief runs of exact zeros amid skin, which is how many recorders write a lost sample."""
    if np.fmin.reduce(signal) > 0:
        return []
    starts, stops = runs(signal == 0)
    neighbours = np.minimum(signal.take(starts - 1, mode="clip"), signal.take(stops, mode="clip"))
    amid_skin = (neighbours > _SURELY_SKIN * options.min_level) & (options.min_level > 0)
    lost = (stops - starts <= BRIEF_GAP * rate) & amid_skin
    edges = np.column_stack([starts, stops])[lost].tolist()
    return [Span(start, stop, "dropout", size=np.inf) for start, stop in edges]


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
    trend = sorted([0, before - earlier, later - after])[1] / reach  # the gentler slope, if both agree
    shift = float(after - before - trend * min(inside.size + 1, 2 * reach)) * has_both_sides
    if abs(shift) > extent / 2:
        return "level shift", shift, extent / least
    up = inside.max() - max(before, after) > min(before, after) - inside.min()
    # A rise left behind may be a response that the artefact hid; a fall cannot be.
    return "spike" if up else "dropout", shift if shift < -least else 0.0, extent / least


def _combine(spans: list[Span]) -> list[Span]:
    """Return the spans in time order. Those that touch become one, with the reason of the longer."""
    combined: list[Span] = []
    for span in sorted(spans):
        if combined and span.start <= combined[-1].stop:
            earlier = combined.pop()
            longer = max(earlier, span, key=lambda one: one.stop - one.start)
            stop, size = max(earlier.stop, span.stop), max(earlier.size, span.size)
            span = Span(earlier.start, stop, longer.reason, earlier.shift + span.shift, size)
        combined.append(span)
    return combined
