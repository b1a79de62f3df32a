"""Warnings that the published method's components, and so the scores made from them, are distorted.

There are two causes: a baseline that lies too low, and artefacts that were left in the fit.
"""

from typing import NamedTuple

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

# All constants in this module were tuned or chosen.

# --- A baseline that lies too low ---
# A negative tonic is reported if it lasts for more than this share of the time. Less hardly changes a mean.
_MAX_NEGATIVE_SHARE = 0.005
# A phasic component at rest counts as high above this value, in µS. Many participants' mean response is no larger.
_HIGH_AT_REST = 0.1
# The signal is at rest once it has made no rise for this long, in s. By then a response has almost fully recovered.
_REST_AFTER = 25.0
# A rise is measured from the lowest level within this time before it, in s.
_RISE_WINDOW = 8.0
# The signal is first averaged over this time on either side, in s, so that noise makes no rises.
_SMOOTHING = 1.0
# A high phasic component is reported if it lasts for more than this time in total, in s.
_MIN_HIGH_DURATION = 20.0
# It must also last for more than this share of the time at rest.
_MIN_HIGH_SHARE = 0.5

# --- Artefacts that were left in the fit ---
# The tonic counts as distorted where its error exceeds this, in µS. This is the highest response criterion in common
# use, so such an error shows in a phasic mean.
_MAX_TONIC_ERROR = 0.05
# A distortion is reported if it lasts for more than this time in total, in s, which is a short scoring interval.
_MIN_DISTORTED_DURATION = 10.0
# Artefacts that cover more than this share of a recording are reported, whatever their effect on the fit.
_MAX_ARTEFACT_SHARE = 0.07


class _TimeSeries(NamedTuple):
    """Values at times that need not be evenly spaced."""

    times: Floats  # s
    values: Floats  # µS


def warn_of_baseline(signal: Signal, segments: list[FittedSegment], cleaned: Cleaned) -> None:
    """Warn if the published method has put the tonic level too low, and so the phasic component too high.

    The method shifts its baseline by one amount for a whole segment. Large responses in one part therefore lower the
    tonic in all other parts. This shows as a negative tonic, or as a phasic component that stays high at rest.

    Parameters
    ----------
    signal : Signal
        The input.
    segments : list of FittedSegment
        The fits from which the components are made.
    cleaned : Cleaned
        The signal without its artefacts, which are not counted as rest.
    """
    remedy = f"For the tonic and phasic components, use {option('method', 'ospeda_adaptive')}."

    # A negative tonic is an error only if the signal's level is a true conductance.
    if signal.absolute and cleaned.absolute:
        negative_share = _share_of_negative_tonic(segments)
        if negative_share > _MAX_NEGATIVE_SHARE:
            warn(f"The tonic level is negative for {negative_share:.1%} of the time. {remedy}", "negative tonic")
            return

    resting_level = _high_phasic_at_rest(segments, cleaned, signal.rate)
    if resting_level is not None:
        size = f"{resting_level * signal.scale:.2g} {shown_unit(signal.unit)}"
        warn(f"The phasic component stays at about {size} in periods without any response. {remedy}", "high phasic")


def _share_of_negative_tonic(segments: list[FittedSegment]) -> float:
    """Return the share of the time in which the tonic is clearly negative, while the signal is clearly positive."""
    n_negative = 0
    n_samples = 0
    for _, segment, fit in segments:
        is_on_skin = segment.values + segment.offset > Options.min_level
        is_negative = fit.tonic + segment.offset < -Options.min_level
        n_negative += int(np.count_nonzero(is_on_skin & is_negative))
        n_samples += segment.values.size
    return n_negative / max(n_samples, 1)


def _high_phasic_at_rest(segments: list[FittedSegment], cleaned: Cleaned, rate: float) -> float | None:
    """Return the median phasic component, in µS, over the times when it is high at rest; or None if those are few."""
    high_values = []
    seconds_high = 0.0
    seconds_at_rest = 0.0
    for input_segment, segment, fit in segments:
        # The largest recent rise. It includes the next moments, since the fitted response starts a little early.
        level = mean_around(segment.values, samples(_SMOOTHING, segment.rate))
        rise = level - rolling_min(level, samples(_RISE_WINDOW, segment.rate), 0)
        rest_after = samples(_REST_AFTER, segment.rate)
        recent_rise = rolling_max(rise, rest_after, samples(2 * _SMOOTHING, segment.rate))

        # The signal is at rest where that rise is too small to explain the phasic component, or is small in any case.
        at_rest = recent_rise < np.maximum(fit.phasic / 3, _HIGH_AT_REST / 2)
        at_rest[:rest_after] = False  # a response may have come just before the start
        input_samples = (np.arange(level.size) * (rate / segment.rate)).astype(np.intp)
        at_rest &= cleaned.present[input_segment.part].take(input_samples, mode="clip")

        high = fit.phasic[at_rest & (fit.phasic > _HIGH_AT_REST)]
        high_values.append(high)
        seconds_high += high.size / segment.rate
        seconds_at_rest += np.count_nonzero(at_rest) / segment.rate

    if seconds_high > max(_MIN_HIGH_DURATION, _MIN_HIGH_SHARE * seconds_at_rest):
        return float(np.median(np.concatenate(high_values)))
    return None


def warn_of_artefacts(
    signal: Signal, spans: list[Span], fitted: list[FittedSegment], without: list[FittedSegment]
) -> None:
    """Warn of artefacts that were left in the fit, if they distort the tonic or cover much of the recording.

    Parameters
    ----------
    signal : Signal
        The input.
    spans : list of Span
        The artefacts. Spans that the user excluded are ignored.
    fitted : list of FittedSegment
        The fit of the signal with its artefacts.
    without : list of FittedSegment
        The fit of the signal without them, which serves as the reference.
    """
    artefacts = [span for span in spans if span.reason != EXCLUDED]
    if not artefacts:
        return

    # Every message starts with how much is artefact, and with the kind of the longest one.
    share = sum(span.stop - span.start for span in artefacts) / signal.values.size
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    kinds = max(artefacts, key=lambda span: span.stop - span.start).reason
    if len({span.reason for span in artefacts}) > 1:
        kinds += ", and more"
    summary = f"{amount} of the recording is artefact ({kinds})"

    if not without:
        warn(f"{summary}, so nothing can be scored. Check the channel and the sensor's contact.")
        return

    errors = _tonic_errors(fitted, without, signal.rate)
    distorted_times = errors.times[errors.values > _MAX_TONIC_ERROR]
    remedy = f"Pass {option('artefacts', True)} to fit without it."
    if distorted_times.size > _MIN_DISTORTED_DURATION * without[0].segment.rate:
        size = f"{errors.values.max() * signal.scale:.2g} {shown_unit(signal.unit)}"
        warn(
            f"{summary}, which distorts the published method's components, and so tonic_mean, by up to {size} "
            f"between {distorted_times[0]:.0f} and {distorted_times[-1]:.0f} s. {remedy}",
            "distorted components",
        )
    elif share > _MAX_ARTEFACT_SHARE:
        warn(f"{summary}, which stays in the tonic and phasic components. {remedy}", "artefacts left in")


def _tonic_errors(fitted: list[FittedSegment], without: list[FittedSegment], rate: float) -> _TimeSeries:
    """Return the absolute difference between the tonic levels of the two fits, at the times free of artefacts."""
    reference = _observed_tonic(without, rate)
    if not reference.times.size:
        return reference
    distorted = _observed_tonic(fitted, rate)
    difference = np.interp(reference.times, distorted.times, distorted.values) - reference.values
    return _TimeSeries(reference.times, np.abs(difference))


def _observed_tonic(segments: list[FittedSegment], rate: float) -> _TimeSeries:
    """Return the tonic level, with its level shifts, at the observed samples of all segments."""
    times = [np.empty(0)]
    levels = [np.empty(0)]
    for input_segment, segment, fit in segments:
        segment_times = input_segment.part.start / rate + np.arange(segment.values.size) / segment.rate
        times.append(segment_times[segment.observed])
        levels.append((fit.tonic + segment.offset)[segment.observed])
    return _TimeSeries(np.concatenate(times), np.concatenate(levels))
