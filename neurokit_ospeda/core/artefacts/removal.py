"""Take the artefacts out of a signal, repair the brief ones, and warn if little of the recording is left.

A signal passes through `as_recorded`, `remove_artefacts` and `repair`, in that order. Each returns a `Cleaned`.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, covered
from ..messages import in_scripts, option, warn
from ..options import Options
from ..prepare.gaps import InputSegment, parts_between_joins
from ..prepare.holds import undo_holds
from ..prepare.inputs import MIN_DURATION, Signal, excluded_samples
from ..prepare.repair import find_repairable, interpolate_smoothly
from ..prepare.units import ARBITRARY, PLAUSIBLE, typical_level
from .search import Span, find_artefacts
from .settling import Settling

# The `Span.reason` of a span that the user has excluded.
EXCLUDED = "excluded"
# We warn if less than this share of a recording is left to fit. The value was chosen.
_MIN_FITTED_SHARE = 0.2


class Cleaned(NamedTuple):
    """A signal as it goes into a fit, at the input's rate."""

    values: Floats  # µS, with the level shifts subtracted
    present: Bools  # False in gaps and artefacts
    spans: list[Span]  # the artefacts and the excluded spans
    absolute: bool = True  # False if the search did not treat the level as a skin conductance in µS
    # The next three are as in `ArtefactSearch`.
    small_pulses: tuple[Span, ...] = ()
    settling: Floats = np.empty((0, 4))
    unsettled: Ints = np.empty((0, 2), dtype=np.intp)
    repaired: Bools | None = None  # the samples whose values were interpolated, if there are any
    has_removals: bool = False  # whether `remove_artefacts` took out any artefact, or replaced held values

    def settling_at(self, places: Floats) -> Settling:
        """Return the rise in µS that a settling contact may cause at each of the `places`, given in input samples."""
        # A last row at infinity gives the places after all other rows a row to look up.
        starts, stops, rise, by_movement = np.vstack([self.settling, [np.inf, np.inf, 0, 0]]).T
        rows = stops.searchsorted(places, side="right")
        is_inside = starts[rows] <= places
        return Settling(np.where(is_inside, rise[rows], 0), np.where(is_inside, by_movement[rows], 0))


def as_recorded(signal: Signal, options: Options) -> Cleaned:
    """Return the signal with nothing taken out but the spans that the user excludes, which become NaN."""
    values = signal.standardised()
    duration = signal.values.size / signal.rate
    late = [span for span in options.exclude if span[0] >= duration]
    if late:
        warn(f"The excluded span {late[0]} begins after the end at {duration:g} s. Spans are in seconds, not samples.")

    edges = excluded_samples(options.exclude, signal.rate, values.size)
    spans = [Span(start, stop, EXCLUDED) for start, stop in edges.tolist() if stop > start]
    if spans:
        values = np.where(covered(spans, values.size), np.nan, values)
    return Cleaned(values, np.isfinite(values), spans)


def is_too_faint(signal: Signal, options: Options) -> bool:
    """Return whether the level is below both the range of skin and the SCR threshold, as a signal in siemens is."""
    if signal.absolute or signal.unit == ARBITRARY:
        return False
    lowest_plausible, _ = PLAUSIBLE
    return typical_level(signal.values) < min(lowest_plausible, options.scr_threshold)


def remove_artefacts(recorded: Cleaned, signal: Signal, options: Options) -> Cleaned:
    """Find the artefacts, turn them into gaps, and subtract the level shifts that they leave.

    Parameters
    ----------
    recorded : Cleaned
        The result of `as_recorded`. It is not modified.
    signal : Signal
        The checked input, which gives the rate, the unit and the joins between recordings.
    options : Options
        The options of the method.

    Returns
    -------
    Cleaned
        To save memory, it shares with `recorded` any array that needs no change.
    """
    if is_too_faint(signal, options):
        everything = Span(0, signal.values.size, "off skin")
        return Cleaned(recorded.values, np.zeros_like(recorded.present), [everything], has_removals=True)

    # The steps of a sample-and-hold signal would look like artefacts.
    without_holds = undo_holds(recorded.values, signal.rate)
    values = recorded.values if without_holds is None else without_holds

    # Search each of the joined recordings separately, because a step at a join is not an artefact.
    spans = []
    small_pulses = []
    settling = []
    unsettled = []
    absolute = True
    for start, stop in parts_between_joins(signal.joins, values.size):
        found = find_artefacts(values[start:stop], recorded.present[start:stop], signal.rate, options, signal.absolute)
        spans += _offset_spans(found.spans, start)
        small_pulses += _offset_spans(found.small_pulses, start)
        settling.append(np.add(found.settling, [start, start, 0, 0]))  # only the first two columns are positions
        unsettled.append(found.unsettled + start)
        absolute &= found.absolute

    present = recorded.present
    if spans:
        present = present & ~covered(spans, values.size)
    if any(span.shift for span in spans):
        values = values.copy()
        add_shifts(values, spans, sign=-1)
    return Cleaned(
        values=values,
        present=present,
        spans=sorted(recorded.spans + spans),
        absolute=absolute,
        small_pulses=tuple(small_pulses),
        settling=np.vstack(settling),
        unsettled=np.vstack(unsettled),
        has_removals=bool(spans) or without_holds is not None,
    )


def _offset_spans(spans: Iterable[Span], offset: int) -> list[Span]:
    """Return the spans, moved later by `offset` samples."""
    return [span._replace(start=span.start + offset, stop=span.stop + offset) for span in spans]


def repair(cleaned: Cleaned, signal: Signal, options: Options) -> Cleaned:
    """Interpolate across the brief gaps and the brief artefacts, so that responses can be measured across them.

    Parameters
    ----------
    cleaned : Cleaned
        The result of `remove_artefacts` or `as_recorded`. It is not modified.
    signal : Signal
        The checked input, which gives the rate and the joins between recordings.
    options : Options
        No gap longer than `max_gap` is repaired.

    Returns
    -------
    Cleaned
        With new `values` and the mask `repaired`; `present` does not change. If there is nothing to repair, the result
        equals `cleaned`, and `repaired` stays None.
    """
    if cleaned.present.all() and not cleaned.small_pulses:
        return cleaned
    length = cleaned.present.size
    brief_spans = [span for span in cleaned.spans if span.is_brief]
    lasting_spans = [span for span in cleaned.spans if not span.is_brief and span.reason != EXCLUDED]
    in_small_pulse = covered(cleaned.small_pulses, length)
    in_pulse = in_small_pulse | covered(brief_spans, length)
    in_movement = covered(lasting_spans, length)

    repaired = np.zeros(length, dtype=bool)
    values = cleaned.values.copy()
    for start, stop in parts_between_joins(signal.joins, length):  # the level may differ across a join
        part = slice(start, stop)
        present = cleaned.present[part]
        # A small pulse is repaired along with a gap that it touches, unless that would make the gap too long. So we
        # look for repairable gaps twice: without the small pulses, and with them.
        for known in (present, present & ~in_small_pulse[part]):
            repaired[part] |= find_repairable(known, signal.rate, in_pulse[part], in_movement[part], options.max_gap)
        interpolated = interpolate_smoothly(values[part], present & ~repaired[part], repaired[part], signal.rate)
        np.copyto(values[part], interpolated, where=repaired[part])

    if not repaired.any():
        return cleaned
    return cleaned._replace(values=values, repaired=repaired)


def add_shifts(values: Floats, spans: list[Span], sign: int = 1) -> None:
    """Add each span's level shift to all `values` from its start on, in place. With ``sign=-1``, subtract it.

    The spans must be in time order.
    """
    shifting = [span for span in spans if span.shift]
    edges = [span.start for span in shifting] + [values.size]
    total_shift = 0.0
    for span, (start, stop) in zip(shifting, pairwise(edges), strict=True):
        total_shift += span.shift
        values[start:stop] += sign * total_shift


def check_coverage(signal: Signal, spans: list[Span], input_segments: list[InputSegment]) -> None:
    """Warn if little of the recording is left to fit. Raise a `ValueError` if gaps alone leave nothing."""
    if not input_segments and not spans:
        raise ValueError(
            f"The EDA signal is too short between its gaps: no segment lasts {MIN_DURATION:g} s. Check the "
            f"channel and the rate{in_scripts(', or raise max_gap')}."
        )
    n_fitted = sum(np.count_nonzero(input_segment.present) for input_segment in input_segments)
    if n_fitted >= _MIN_FITTED_SHARE * signal.values.size:  # the usual case, which needs no pass over the signal
        return
    if n_fitted < _MIN_FITTED_SHARE * np.isfinite(signal.values).sum():
        reasons = ", ".join(sorted({span.reason for span in spans})) or "segments too short to fit"
        advice = f" Check {option('unit')}, and see result.artefacts and result.valid."
        warn(f"Most of the recording was left out ({reasons}).{in_scripts(advice) or ' Look at its figure.'}")
