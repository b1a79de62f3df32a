"""Take the artefacts out of a signal, and say so if they, or their removal, weigh on the result."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, cover
from ..messages import option, warn
from ..options import Options
from ..prepare.gaps import Piece
from ..prepare.holds import undo_holds
from ..prepare.inputs import MIN_DURATION, Signal
from .search import SETTLED, Span, covered, find_artefacts

EXCLUDED = "excluded"
_LITTLE_LEFT = 0.2  # share of a recording
_SIZES = (3.0, 25.0)  # smallest movements: as large as a large response, and as the loss of much of the level
_BENDS = (10.0, 30.0)  # s on either side, for which an artefact of each size bends the tonic
_MATERIAL = 0.07  # share of a recording; artefacts that spoil less are only listed


class Cleaned(NamedTuple):
    """A signal as it goes into a fit."""

    values: Floats  # µS, less the level shifts
    present: Bools  # False in gaps and artefacts
    spans: list[Span]
    unsettled: Floats = SETTLED  # as `find_artefacts` gives it

    def least_amplitudes(self, onsets: Floats) -> Floats:
        """Return the amplitude in µS below which an SCR cannot be told from the settling of the contact; mostly 0.

        Onsets are in input samples.
        """
        starts, stops, least = np.vstack([self.unsettled, [np.inf, np.inf, 0]]).T
        row = stops.searchsorted(onsets, side="right")
        return np.where(starts[row] <= onsets, least[row], 0)


def as_recorded(signal: Signal, options: Options) -> Cleaned:
    """Return the signal with nothing taken out but the spans that the user excludes."""
    values, duration = signal.standardised(), signal.values.size / signal.rate
    if late := [span for span in options.exclude if span[0] >= duration]:
        warn(f"The excluded span {late[0]} begins after the end at {duration:g} s. Spans are in seconds, not samples.")
    edges = np.reshape(options.exclude, (-1, 2)) * signal.rate - 1e-6
    edges = np.ceil(edges.clip(0, values.size)).astype(np.intp)
    spans = [Span(start, stop, EXCLUDED) for start, stop in edges.tolist() if stop > start]
    if spans:
        values = np.where(covered(spans, values.size), np.nan, values)
    return Cleaned(values, np.isfinite(values), spans)


def remove_artefacts(recorded: Cleaned, signal: Signal, options: Options) -> Cleaned:
    """Turn the artefacts into gaps, and level the steps that they leave. Arrays that need no change are shared."""
    values = undo_holds(recorded.values, signal.rate)
    spans, unsettled = find_artefacts(values, recorded.present, signal, options)
    present = recorded.present & ~covered(spans, values.size) if spans else recorded.present
    if any(span.shift for span in spans):
        values = values.copy()
        add_shifts(values, spans, sign=-1)
    return Cleaned(values, present, sorted(recorded.spans + spans), unsettled)


def add_shifts(values: Floats, spans: list[Span], sign: int = 1) -> None:
    """Add, in place, the lasting change of level that each artefact leaves behind."""
    shifting = [span for span in spans if span.shift]
    edges = [*(span.start for span in shifting), values.size]
    for (start, stop), total in zip(pairwise(edges), accumulate(span.shift for span in shifting), strict=True):
        values[start:stop] += sign * total


def mention_artefacts(spans: list[Span], signal: Signal) -> None:
    """Warn of artefacts that stay in the fit, if they spoil a material share of it."""
    found = [span for span in spans if span.reason != EXCLUDED]
    share = sum(span.stop - span.start for span in found) / signal.values.size
    sizes = [min(span.size, _SIZES[0]) if span.reason == "spike" else span.size for span in found]  # it makes no valley
    reach = np.rint(np.interp(sizes, _SIZES, _BENDS, left=0) * signal.rate).astype(np.intp)
    starts, stops = np.array([span[:2] for span in found], dtype=np.intp).reshape(-1, 2).T
    if found and cover(starts - reach, stops + reach, signal.values.size).mean() > _MATERIAL:
        worst = max(found, key=lambda span: (span.size, span.stop - span.start))
        own = sum(span.stop - span.start for span in found if span.reason == worst.reason) / signal.values.size
        amount = f"{own:.0%}" if own >= 0.01 else "Under 1%"
        rest = f", and {share - own:.0%} of other kinds" if share - own >= 0.01 else ""
        warn(
            f"{amount} of the recording is artefact ({worst.reason}, as at {worst.start / signal.rate:.0f} s){rest}. "
            "It is kept out of the SCRs and scores, but distorts the published method's components. "
            f"Pass {option('artefacts', True)} to leave it out of those too.",
            "artefacts left in",
        )


def check_coverage(signal: Signal, spans: list[Span], pieces: list[Piece]) -> None:
    """Say so if little or nothing of the recording is left to fit."""
    if not pieces and not spans:
        raise ValueError(
            f"The EDA signal is too short between its gaps: no stretch lasts {MIN_DURATION:g} s. Check the "
            "channel and the rate, or raise max_gap."
        )
    fitted = sum(np.count_nonzero(piece.present) for piece in pieces)
    if fitted < _LITTLE_LEFT * signal.values.size and fitted < _LITTLE_LEFT * np.isfinite(signal.values).sum():
        reasons = ", ".join(sorted({span.reason for span in spans})) or "stretches too short to fit"
        warn(
            f"Most of the recording was left out ({reasons}). Check {option('unit')}, "
            "and see result.artefacts and result.valid."
        )
