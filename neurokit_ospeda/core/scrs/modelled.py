"""The responses of a fit, each measured as it would be alone.

A response is what is left of the signal without the tonic and the other responses. That is its share
of the driver through the response's shape, plus whatever misfit is too large to be noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening

from ..arrays import Floats, Ints, cover, samples
from ..multiscale import Multiscale
from ..response import BURST, ONSET_SLOPE
from ..segment import Segment
from ..slow_noise import FINEST, MIDDLE, SCALES
from ..smoothing import centred, gaussian, smooth
from .bursts import LONG_RISE, find_bursts, responses_to, share_with_sustained, sustained_spans
from .fit import Fit
from .measures import Rises
from .threshold import exceed_resolution, stand_out

# A driver that stays up longer than this is making up for the shape or the tonic:
_LONGEST_BURSTS = (6.0, 20.0)  # s; under a brief rise, and under a long one
_CURVE = 33.75  # s for which a response is reported
_PLAIN_SCALE = 0.15  # s; SD of the Gaussian over the plain deconvolution, which stands in for a smeared driver
_Z_UNTESTED = 6.0  # noise SDs by which the signal must show a burst of that deconvolution
_SAME_ONSET = 1.0  # s; a response this long before a visible rise is that rise
_EXPLAINED = 0.75  # share of a long rise; if the fit gives its responses less, the tonic took the rest
_UNDER_WAY = 0.15  # share of its height from which a response has begun, even if its driver pauses later
_Z_95 = 1.96

# What makes an amplitude uncertain. Each is an SD, set so that the interval holds in simulations.
_WHITE_DOUBT = 0.4  # SDs of the white noise, which a response's many samples average
_COLOUR_DOUBT = 0.6  # SDs of the slow noise beyond that, which passes for tonic or for response
_DECAY_DOUBT = 0.1  # of the other responses' change under the rise: so much do shapes vary within a person
_VALLEY_DOUBT = 0.6  # s of the driver at a valley, which might belong to either neighbour
_SHAPE_DOUBT = 0.005  # of the amplitude
_MISFIT_DOUBT = 2.4  # of the misfit under the rise, since the fit absorbs most of an error of shape


class Modelled(NamedTuple):
    """Responses in time order."""

    rises: Rises
    margin: Floats  # µS; half of the amplitude's 95% interval, or NaN
    curves: Floats  # µS; a row for each, from its onset, at the working rate


def as_measured(rises: Rises) -> Modelled:
    """Return rises from trough to peak, which have no interval and no curve."""
    return Modelled(rises, np.full(rises.onset.size, np.nan), np.empty((rises.onset.size, 0)))


def model_responses(segment: Segment, fit: Fit, multiscale: Multiscale, visible: Rises, threshold: float) -> Modelled:
    """Return the responses of at least `threshold` µS: those of the fit's bursts, and any other `visible` rise."""
    rate = segment.rate
    if fit.noise is None:
        driver = centred(segment.values - fit.tonic, np.convolve(fit.taps, gaussian(_PLAIN_SCALE * rate)))
        pooled = smooth(driver, BURST * rate)
        brief, whole = (driver - _background(pooled, longest, rate) for longest in _LONGEST_BURSTS)
        peaks = _plain_bursts(segment, brief, fit.taps, multiscale, visible)
    else:
        pooled = smooth(fit.driver, _PLAIN_SCALE * rate)
        brief, whole = (np.maximum(fit.driver - _background(pooled, longest, rate), 0) for longest in _LONGEST_BURSTS)
        peaks = fit.impulses[stand_out(multiscale, fit.impulses)]
    spans = sustained_spans(segment, fit.taps, visible, peaks)
    shared = share_with_sustained(brief, whole, peaks, spans, rate)
    fitted = _measure(segment, fit, multiscale.white_per_sample(), *shared, threshold)
    first = fitted.rises.onset.searchsorted(visible.onset - _SAME_ONSET * rate)
    last = fitted.rises.onset.searchsorted(visible.peak)
    running_sum = np.append(0, fitted.rises.amplitude.cumsum())
    long = visible.peak - visible.onset > LONG_RISE * rate
    unexplained = running_sum[last] - running_sum[first] <= long * _EXPLAINED * visible.amplitude
    stays = ~cover(first[unexplained], last[unexplained], fitted.margin.size)
    others = _as_seen(visible.where(unexplained), fit, fitted.curves.shape[1])
    order = np.argsort(np.append(fitted.rises.onset[stays], others.rises.onset), kind="stable")

    def joined(of_fit: Floats, as_seen: Floats) -> Floats:
        return np.concatenate([of_fit[stays], as_seen])[order]

    rises = Rises._make(map(joined, fitted.rises, others.rises))
    return Modelled(rises, joined(fitted.margin, others.margin), joined(fitted.curves, others.curves))


def _plain_bursts(segment: Segment, driver: Floats, taps: Floats, multiscale: Multiscale, visible: Rises) -> Ints:
    """Return the bursts of the plain deconvolution, which stands in for a driver whose ridge merges neighbours."""
    found = find_bursts(driver, segment, taps)
    noise = multiscale.noise_per_sample(MIDDLE)[found.peak]
    in_a_rise = visible.onset.searchsorted(found.peak + 1) > visible.peak.searchsorted(found.peak)
    is_clear = (found.contrast > _Z_UNTESTED * noise) & exceed_resolution(multiscale, found.peak)
    return found.peak[in_a_rise | is_clear]


def _background(driver: Floats, longest: float, rate: float) -> Floats:
    return grey_opening(driver, samples(longest, rate) | 1)


def _measure(
    segment: Segment, fit: Fit, white: Floats, peaks: Ints, starts: Ints, shares: Floats, threshold: float
) -> Modelled:
    rate, last = segment.rate, segment.values.size - 1
    curves = responses_to(shares, fit.kernel)
    rows, steps = np.arange(peaks.size), np.arange(curves.shape[1])
    (onset, exact_onset), top = _onsets(curves), curves.argmax(axis=1)
    height, marks = curves[rows, top], np.minimum([starts + onset, starts + top], last)

    amplitude, margin = height, np.full(peaks.size, np.nan)
    if fit.noise is not None:
        misfit = _misfit(segment, fit, marks, white)
        amplitude = height + misfit
        others = np.diff(fit.phasic[marks], axis=0)[0] - (height - curves[rows, onset])
        at_start = smooth(fit.driver, BURST * rate)[starts] * rate * fit.kernel.max()
        adjoins_next = starts[1:] <= marks[1, :-1]
        at_valleys = at_start + np.append(at_start[1:] * adjoins_next, 0)[: peaks.size]
        white, slow = white[peaks], fit.noise[peaks]
        doubts = [
            _WHITE_DOUBT * white,
            _COLOUR_DOUBT * np.sqrt(np.maximum(slow**2 - white**2, 0)),
            _DECAY_DOUBT * others,
            _VALLEY_DOUBT * at_valleys,
            _SHAPE_DOUBT * amplitude,
            _MISFIT_DOUBT * misfit,
        ]
        margin = _Z_95 * np.linalg.norm(doubts, axis=0)

    recovered = (curves <= height[:, None] / 2) & (steps > top[:, None])
    recovery = np.where(recovered.any(axis=1), starts + recovered.argmax(axis=1), np.nan)
    whole = (marks[0] > 0) & (marks[1] < last)  # neither end of the trace cuts the rise
    kept = np.flatnonzero((height > 0) & (amplitude >= threshold) & whole)
    from_onset = curves[kept[:, None], np.minimum(onset[kept, None] + steps[: samples(_CURVE, rate)], steps[-1])]
    rises = Rises((starts + exact_onset)[kept], marks[1, kept].astype(float), recovery[kept], amplitude[kept])
    return Modelled(rises, margin[kept], from_onset * (amplitude[kept] / height[kept])[:, None])


def _onsets(curves: Floats) -> tuple[Ints, Floats]:
    """Return the last sample of each row before its slope reaches `ONSET_SLOPE` of its largest, and the exact place."""
    slopes, rows = np.diff(curves, axis=1, prepend=0), np.arange(len(curves))
    bar = ONSET_SLOPE * slopes.max(axis=1)
    under_way = (curves > _UNDER_WAY * curves.max(axis=1, keepdims=True)).argmax(axis=1)
    latest = np.minimum(slopes.argmax(axis=1), under_way + 1)
    flat = (slopes <= bar[:, None]) & (np.arange(slopes.shape[1]) < latest[:, None])
    last = np.where(flat.any(axis=1), slopes.shape[1] - 1 - flat[:, ::-1].argmax(axis=1), 0)
    # A burst between two samples is shared by both, so the first slope falls short of the second by that share.
    first, second = slopes[rows, last + 1], slopes[rows, np.minimum(last + 2, slopes.shape[1] - 1)]
    return last, last + np.clip(1 - first / np.maximum(second, 1e-100), 0, 1)


def _misfit(segment: Segment, fit: Fit, marks: Ints, white: Floats) -> Floats:
    """Return what the residual adds from each onset to its peak, shrunk by as much as noise would add."""
    weights = gaussian(SCALES[FINEST] * segment.rate)
    change = np.diff(centred(segment.values - fit.tonic - fit.phasic, weights)[marks], axis=0)[0]
    by_chance = 2 * (weights @ weights) * white[marks[0]] ** 2
    share_by_chance = _Z_95**2 * by_chance / np.maximum(change**2, 1e-100)
    return change * np.maximum(1 - share_by_chance, 0)


def _as_seen(rises: Rises, fit: Fit, length: int) -> Modelled:
    """Keep rises that the fit took for noise as they were measured, with an interval that reaches down to nothing."""
    margin = rises.amplitude if fit.noise is not None else np.full(rises.amplitude.size, np.nan)
    return Modelled(rises, margin, np.outer(rises.amplitude, fit.kernel[:length] / fit.kernel.max()))
