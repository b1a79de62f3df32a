"""Take the artefacts out of a signal, and say so if they, or their removal, weigh on the result."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..messages import in_scripts, option, warn
from ..options import Options
from ..prepare.gaps import InputSegment, parts_between_joins
from ..prepare.holds import undo_holds
from ..prepare.inputs import MIN_DURATION, Signal, excluded_samples
from ..prepare.repair import find_repairable, interpolate_smoothly
from ..prepare.units import ARBITRARY, PLAUSIBLE, typical_level
from .search import Span, covered, find_artefacts
from .settling import Settling

EXCLUDED = "excluded"
_LITTLE_LEFT = 0.2  # share of a recording


class Cleaned(NamedTuple):
    """A signal as it goes into a fit."""

    values: Floats  # µS, less the level shifts
    present: Bools  # False in gaps and artefacts
    spans: list[Span]
    absolute: bool = True  # unless the search found that the level cannot be that of skin
    # The next three are as in `ArtefactSearch`.
    small_pulses: tuple[Span, ...] = ()
    settling: Floats = np.empty((0, 4))
    unsettled: Ints = np.empty((0, 2), dtype=np.intp)
    repaired: Bools | None = None  # the samples whose values were interpolated, if there are any

    def settling_at(self, places: Floats) -> Settling:
        """Return the rise in µS that a settling contact may make from each of some input samples; mostly 0."""
        starts, stops, *rises = np.vstack([self.settling, [np.inf, np.inf, 0, 0]]).T
        row = stops.searchsorted(places, side="right")
        return Settling._make(np.where(starts[row] <= places, each[row], 0) for each in rises)


def as_recorded(signal: Signal, options: Options) -> Cleaned:
    """Return the signal with nothing taken out but the spans that the user excludes."""
    values, duration = signal.standardised(), signal.values.size / signal.rate
    if late := [span for span in options.exclude if span[0] >= duration]:
        warn(f"The excluded span {late[0]} begins after the end at {duration:g} s. Spans are in seconds, not samples.")
    edges = excluded_samples(options.exclude, signal.rate, values.size)
    spans = [Span(start, stop, EXCLUDED) for start, stop in edges.tolist() if stop > start]
    if spans:
        values = np.where(covered(spans, values.size), np.nan, values)
    return Cleaned(values, np.isfinite(values), spans)


def is_too_faint(signal: Signal, options: Options) -> bool:
    """Tell whether a signal is too low for skin, and for any response to reach the threshold, as one in siemens is."""
    if signal.absolute or signal.unit == ARBITRARY:
        return False
    return typical_level(signal.values) < min(PLAUSIBLE[0], options.scr_threshold)


def remove_artefacts(recorded: Cleaned, signal: Signal, options: Options) -> Cleaned:
    """Turn the artefacts into gaps, and level the steps that they leave. Arrays that need no change are shared."""
    if is_too_faint(signal, options):
        return Cleaned(recorded.values, np.zeros_like(recorded.present), [Span(0, signal.values.size, "off skin")])
    values = undo_holds(recorded.values, signal.rate)
    spans, small_pulses, settling, unsettled = [], [], [], []
    absolute = True
    for first, last in parts_between_joins(signal.joins, values.size):  # a step at a join is no artefact
        found = find_artefacts(values[first:last], recorded.present[first:last], signal.rate, options, signal.absolute)
        spans += _moved_by(first, found.spans)
        small_pulses += _moved_by(first, found.small_pulses)
        settling.append(np.add(found.settling, [first, first, 0, 0]))
        unsettled.append(found.unsettled + first)
        absolute &= found.absolute
    present = recorded.present & ~covered(spans, values.size) if spans else recorded.present
    if any(span.shift for span in spans):
        values = values.copy()
        add_shifts(values, spans, sign=-1)
    spans = sorted(recorded.spans + spans)
    return Cleaned(values, present, spans, absolute, tuple(small_pulses), np.vstack(settling), np.vstack(unsettled))


def _moved_by(offset: int, spans: Iterable[Span]) -> list[Span]:
    return [span._replace(start=span.start + offset, stop=span.stop + offset) for span in spans]


def repair(cleaned: Cleaned, signal: Signal, options: Options) -> Cleaned:
    """Interpolate across the brief gaps and pulses. In a signal without any, `Cleaned.repaired` stays None."""
    if cleaned.present.all() and not cleaned.small_pulses:
        return cleaned
    length = cleaned.present.size
    in_small_pulse = covered(list(cleaned.small_pulses), length)
    in_pulse = in_small_pulse | covered([span for span in cleaned.spans if span.is_brief], length)
    in_movement = covered([span for span in cleaned.spans if not span.is_brief and span.reason != EXCLUDED], length)
    repaired = np.zeros(length, dtype=bool)
    values = cleaned.values.copy()
    for first, last in parts_between_joins(signal.joins, length):  # the level may differ across a join
        part = slice(first, last)
        present = cleaned.present[part]
        # A small pulse is repaired along with a gap that it touches, unless that would make the gap too long.
        for known in (present, present & ~in_small_pulse[part]):
            repaired[part] |= find_repairable(known, signal.rate, in_pulse[part], in_movement[part], options.max_gap)
        interpolated = interpolate_smoothly(values[part], present & ~repaired[part], repaired[part], signal.rate)
        np.copyto(values[part], interpolated, where=repaired[part])
    return cleaned._replace(values=values, repaired=repaired) if repaired.any() else cleaned


def add_shifts(values: Floats, spans: list[Span], sign: int = 1) -> None:
    """Add, in place, the lasting change of level that each artefact leaves behind."""
    shifting = [span for span in spans if span.shift]
    edges = [*(span.start for span in shifting), values.size]
    for (start, stop), total in zip(pairwise(edges), accumulate(span.shift for span in shifting), strict=True):
        values[start:stop] += sign * total


def check_coverage(signal: Signal, spans: list[Span], input_segments: list[InputSegment]) -> None:
    """Say so if little or nothing of the recording is left to fit."""
    if not input_segments and not spans:
        raise ValueError(
            f"The EDA signal is too short between its gaps: no stretch lasts {MIN_DURATION:g} s. Check the "
            f"channel and the rate{in_scripts(', or raise max_gap')}."
        )
    fitted = sum(np.count_nonzero(input_segment.present) for input_segment in input_segments)
    if fitted < _LITTLE_LEFT * signal.values.size and fitted < _LITTLE_LEFT * np.isfinite(signal.values).sum():
        reasons = ", ".join(sorted({span.reason for span in spans})) or "stretches too short to fit"
        advice = f" Check {option('unit')}, and see result.artefacts and result.valid."
        warn(f"Most of the recording was left out ({reasons}).{in_scripts(advice) or ' Look at its figure.'}")
