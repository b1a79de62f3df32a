"""Say where the published method's components, and the scores made from them, are not to be trusted."""

import numpy as np

from .arrays import Floats, samples
from .artefacts.removal import EXCLUDED, Cleaned
from .artefacts.search import Span
from .components import FittedSegment
from .messages import option, warn
from .options import Options
from .prepare.inputs import Signal
from .prepare.units import shown_unit
from .smoothing import mean_around, rolling_max, rolling_min

_NEGATIVE_SHARE = 0.005  # of the time; a tonic that is negative for less changes no mean
_MUCH_ARTEFACT = 0.07  # share of a recording that is worth a warning, whatever it does to the fit
_BENT = 0.05  # µS; the highest criterion of a response in common use, so an error this large shows in a phasic mean
_BENT_FOR = 10.0  # s; as long as the shortest intervals that are scored

# A phasic component this high, in µS, where nothing happens is as large as many a participant's mean response.
_HIGH_AT_REST = 0.1
# The signal is at rest if, for `_RESTS_AFTER` seconds, it has made no rise within `_LONGEST_RISE` seconds that is more
# than a third of the phasic component, or half of `_HIGH_AT_REST`. By then, a response has all but recovered.
_RESTS_AFTER = 25.0
_LONGEST_RISE = 8.0
_SMOOTHING = 1.0  # s on either side, over which noise is averaged first
# The phasic component must be high for this many seconds in all, and for this share of the time at rest.
_HIGH_FOR = 20.0
_HIGH_SHARE = 0.5


def warn_of_baseline(signal: Signal, segments: list[FittedSegment], cleaned: Cleaned) -> None:
    """Warn if the published method has put the tonic level too low, and so the phasic component too high.

    It shifts its baseline once for the whole recording, so large responses in one part lower it in all others.
    """
    remedy = f"For the tonic and phasic components, use {option('method', 'ospeda_adaptive')}."
    negative = _share_of_negative_tonic(segments) if signal.absolute and cleaned.absolute else 0
    if negative > _NEGATIVE_SHARE:
        warn(f"The tonic level is negative for {negative:.1%} of the time. {remedy}", "negative tonic")
    elif level := _high_phasic_at_rest(segments, cleaned, signal.rate):
        size = f"{level * signal.scale:.2g} {shown_unit(signal.unit)}"
        warn(f"The phasic component stays at about {size} where nothing happens. {remedy}", "high phasic")


def _share_of_negative_tonic(segments: list[FittedSegment]) -> float:
    """Return the share of the time in which the tonic is negative, although the signal is not."""
    negative = total = 0
    for _, segment, fit in segments:
        on_skin = segment.values + segment.offset > Options.min_level
        negative += int(np.count_nonzero(on_skin & (fit.tonic + segment.offset < -Options.min_level)))
        total += segment.values.size
    return negative / max(total, 1)


def _high_phasic_at_rest(segments: list[FittedSegment], cleaned: Cleaned, rate: float) -> float:
    """Return the median of the phasic component in µS where it is high at rest; 0 if that is seldom."""
    high = [np.empty(0)]
    seconds_high = seconds_at_rest = 0.0
    for input_segment, segment, fit in segments:
        level = mean_around(segment.values, samples(_SMOOTHING, segment.rate))
        rise = level - rolling_min(level, samples(_LONGEST_RISE, segment.rate), 0)
        memory = samples(_RESTS_AFTER, segment.rate)
        recent_rise = rolling_max(rise, memory, samples(2 * _SMOOTHING, segment.rate))
        at_rest = recent_rise < np.maximum(fit.phasic / 3, _HIGH_AT_REST / 2)
        at_rest[:memory] = False  # a response may have come just before the start
        input_samples = (np.arange(level.size) * (rate / segment.rate)).astype(np.intp)
        at_rest &= cleaned.present[input_segment.part].take(input_samples, mode="clip")
        high.append(fit.phasic[at_rest & (fit.phasic > _HIGH_AT_REST)])
        seconds_high += high[-1].size / segment.rate
        seconds_at_rest += np.count_nonzero(at_rest) / segment.rate
    is_often = seconds_high > max(_HIGH_FOR, _HIGH_SHARE * seconds_at_rest)
    return float(np.median(np.concatenate(high))) if is_often else 0.0


def warn_of_artefacts(
    signal: Signal, spans: list[Span], fitted: list[FittedSegment], without: list[FittedSegment]
) -> None:
    """Warn of artefacts that stay in the fit, if they are many, or if a fit `without` them has another tonic."""
    found = [span for span in spans if span.reason != EXCLUDED]
    if not found:
        return
    times, errors = _tonic_errors(fitted, without, signal.rate)
    bent = times[errors > _BENT]
    share = _share(found, signal)
    longest = max(found, key=lambda span: span.stop - span.start)
    kinds = {span.reason for span in found}
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    how_much = f"{amount} of the recording is artefact ({longest.reason}{', and more' if len(kinds) > 1 else ''})"
    remedy = f"Pass {option('artefacts', True)} to fit without it."
    if not without:
        warn(f"{how_much}, so nothing can be scored. Check the channel and the sensor's contact.")
    elif bent.size > _BENT_FOR * without[0].segment.rate:
        size = f"{errors.max() * signal.scale:.2g} {shown_unit(signal.unit)}"
        warn(
            f"{how_much}, which distorts the published method's components, and so tonic_mean, by up to {size} "
            f"between {bent[0]:.0f} and {bent[-1]:.0f} s. {remedy}",
            "distorted components",
        )
    elif share > _MUCH_ARTEFACT:
        warn(f"{how_much}, which stays in the tonic and phasic components. {remedy}", "artefacts left in")


def _tonic_errors(fitted: list[FittedSegment], without: list[FittedSegment], rate: float) -> tuple[Floats, Floats]:
    """Return the times in s that both fits have seen, and the distance in µS between their tonic levels."""
    times, tonic = _tonic(without, rate)
    return times, np.abs(np.interp(times, *_tonic(fitted, rate)) - tonic) if times.size else times


def _tonic(segments: list[FittedSegment], rate: float) -> Floats:
    """Return a row of the observed times in s, and a row of the tonic level there."""
    parts = [np.empty((2, 0))]
    for input_segment, segment, fit in segments:
        times = input_segment.part.start / rate + np.arange(segment.values.size) / segment.rate
        parts.append(np.array([times, fit.tonic + segment.offset])[:, segment.observed])
    return np.hstack(parts)


def _share(spans: list[Span], signal: Signal) -> float:
    return sum(span.stop - span.start for span in spans) / signal.values.size
