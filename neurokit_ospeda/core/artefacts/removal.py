"""Take the artefacts out of a signal, and say so if much of it is, or should be, left out."""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, warn
from ..options import Options
from ..prepare.gaps import Piece
from ..prepare.inputs import MIN_DURATION, Signal
from .rules import Span, find_artefacts, level_shifts, off_skin_share

_MUCH = 0.2  # share of a recording


class Cleaned(NamedTuple):
    """A signal without its artefacts."""

    values: Floats  # µS, less the level shifts
    present: Bools  # False in gaps and artefacts
    spans: list[Span]
    shifts: Floats | None  # µS per sample


def remove_artefacts(signal: Signal, options: Options) -> Cleaned:
    """Turn the artefacts into gaps and level the steps that they leave, if the options ask for it."""
    present = np.isfinite(signal.values)
    spans = find_artefacts(signal.values, signal.rate, signal.joins, options) if options.artefacts else []
    for span in spans:
        present[span.start : span.stop] = False
    if not any(span.shift for span in spans):
        return Cleaned(signal.values, present, spans, None)
    shifts = level_shifts(spans, present.size)
    return Cleaned(signal.values - shifts, present, spans, shifts)


def check_coverage(signal: Signal, spans: list[Span], pieces: list[Piece], options: Options) -> None:
    """Say so if much of the recording is, or should be, left out."""
    if not pieces and not spans:
        raise ValueError(
            f"The EDA signal is too short between its gaps: no stretch lasts {MIN_DURATION:g} s. Check the "
            "channel and the rate, or raise max_gap."
        )
    if not options.artefacts and signal.plausible and (share := off_skin_share(signal.values, options)) > _MUCH:
        warn(
            f"{share:.0%} of the recording is below {options.min_level:g} µS, as if the sensor were off the skin, "
            "which distorts the tonic. Pass artefacts=True or method='ospeda_adaptive' to leave it out."
        )
    fitted = sum(np.count_nonzero(piece.present) for piece in pieces)
    if fitted < _MUCH * signal.values.size and fitted < _MUCH * np.count_nonzero(np.isfinite(signal.values)):
        reasons = ", ".join(sorted({span.reason for span in spans})) or "stretches too short to fit"
        warn(f"Most of the recording was left out ({reasons}). Check unit=, and see result.artefacts and result.valid.")
