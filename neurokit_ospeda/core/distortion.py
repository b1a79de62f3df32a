"""Say where the published method's components, and the scores made from them, are not to be trusted."""

import numpy as np

from .arrays import Floats
from .artefacts.removal import EXCLUDED
from .artefacts.search import Span
from .components import Segment
from .messages import option, warn
from .options import Options
from .prepare.inputs import Signal
from .prepare.units import shown_unit

_NEGATIVE_SHARE = 0.005  # of the time; a tonic that is negative for less changes no mean
_MUCH_ARTEFACT = 0.07  # share of a recording that is worth a warning, whatever it does to the fit
_BENT = 0.05  # µS; the highest criterion of a response in common use, so an error this large shows in a phasic mean
_BENT_FOR = 10.0  # s; as long as the shortest intervals that are scored


def mention_negative_tonic(signal: Signal, segments: list[Segment]) -> None:
    """Warn if the tonic is negative, where the signal is not, for more than a moment."""
    if not signal.absolute:
        return
    negative = total = 0
    for _, trace, fit in segments:
        on_skin = trace.values + trace.offset > Options.min_level
        negative += int(np.count_nonzero(on_skin & (fit.tonic + trace.offset < -Options.min_level)))
        total += trace.values.size
    if negative > _NEGATIVE_SHARE * total:
        warn(
            f"The tonic level is negative for {negative / total:.1%} of the time, and the phasic component is too "
            "large there: the published method shifts its baseline once for the whole recording. SCRs from trough "
            f"to peak are not affected. For the components, use {option('method', 'ospeda_adaptive')}.",
            "negative tonic",
        )


def mention_artefacts(signal: Signal, spans: list[Span], fitted: list[Segment], without: list[Segment]) -> None:
    """Warn of artefacts that stay in the fit, if they are many, or if a fit `without` them has another tonic."""
    found = [span for span in spans if span.reason != EXCLUDED]
    if not found:
        return
    times, errors = _tonic_errors(fitted, without, signal.rate)
    bent = times[errors > _BENT]
    if without and bent.size > _BENT_FOR * without[0].trace.rate:
        size = f"{errors.max() * signal.scale:.2g} {shown_unit(signal.unit)}"
        warn(
            f"{_how_much(found, signal)} It is kept out of the SCRs, but distorts the published method's components, "
            f"by up to {size} between {bent[0]:.0f} and {bent[-1]:.0f} s. That affects tonic_mean and every other "
            f"score of the tonic, the phasic component or the driver. Pass {option('artefacts', True)} to fit "
            "without it.",
            "distorted components",
        )
    elif not without:
        warn(f"{_how_much(found, signal)} No stretch of skin is left, so nothing can be scored.")
    elif _share(found, signal) > _MUCH_ARTEFACT:
        warn(
            f"{_how_much(found, signal)} It is kept out of the SCRs and scores. "
            f"Pass {option('artefacts', True)} to leave it out of the components too.",
            "artefacts left in",
        )


def _tonic_errors(fitted: list[Segment], without: list[Segment], rate: float) -> tuple[Floats, Floats]:
    """Return the times in s that both fits have seen, and the distance in µS between their tonic levels."""
    times, tonic = _tonic(without, rate)
    return times, np.abs(np.interp(times, *_tonic(fitted, rate)) - tonic) if times.size else times


def _tonic(segments: list[Segment], rate: float) -> Floats:
    """Return a row of the observed times in s, and a row of the tonic level there."""
    parts = [np.empty((2, 0))]
    for piece, trace, fit in segments:
        times = piece.part.start / rate + np.arange(trace.values.size) / trace.rate
        parts.append(np.array([times, fit.tonic + trace.offset])[:, trace.observed])
    return np.hstack(parts)


def _how_much(spans: list[Span], signal: Signal) -> str:
    """Name the kind of the longest artefact with its share of the recording, and the share of the others."""
    longest = max(spans, key=lambda span: span.stop - span.start)
    own = _share([span for span in spans if span.reason == longest.reason], signal)
    others = _share(spans, signal) - own
    amount = f"{own:.0%}" if own >= 0.01 else "Under 1%"
    rest = f", and {others:.0%} of other kinds" if others >= 0.01 else ""
    return f"{amount} of the recording is artefact ({longest.reason}, as at {longest.start / signal.rate:.0f} s){rest}."


def _share(spans: list[Span], signal: Signal) -> float:
    return sum(span.stop - span.start for span in spans) / signal.values.size
