"""The responses of a fit, each measured as it would be alone.

A response is what is left of the signal without the tonic and the other responses. That is its share
of the driver through the response's shape, plus whatever misfit is too large to be noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening

from ..common import Bools, Fit, Floats, Ints, Trace, samples
from ..noise import FINEST, MIDDLE, SCALES, Evidence
from ..smoothing import centred, derivative, gaussian, smooth
from .bursts import POOLING, driver_shares, find_bursts, responses_to
from .measures import ONSET_SLOPE, Rises
from .rises import MIN_GAIN

_LONGEST_BURST = 6.0  # s; a driver that stays up longer is making up for the shape or the tonic
_PLAIN_SCALE = 0.15  # s; SD of the Gaussian over the plain deconvolution, which stands in for a smeared driver
_Z_UNTESTED = 6.0  # noise SDs by which the signal must show a burst of that deconvolution
_GAIN_WITHIN = 1.5  # s before and after a burst, within which the signal's slope must gain,
_UNMISTAKABLE = 0.1  # µS; unless the response is this large, as on the steep rise of another
_SAME_ONSET = 1.0  # s; a response this long before a visible rise is that rise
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


def model_responses(trace: Trace, fit: Fit, evidence: Evidence, visible: Rises, threshold: float) -> Modelled:
    """Return the responses of at least `threshold` µS: those of the fit's bursts, and any other `visible` rise."""
    if fit.noise is None:
        driver, peaks = _plain_bursts(trace, fit, evidence, visible)
    else:
        driver, peaks = fit.driver, fit.impulses[evidence.beats_slow_noise(fit.impulses)]
    fitted = _measure(trace, fit, evidence.white_per_sample(), driver, peaks, threshold)
    onsets = fitted.rises.onset
    unexplained = onsets.searchsorted(visible.peak) == onsets.searchsorted(visible.onset - _SAME_ONSET * trace.rate)
    others = _as_seen(Rises._make(column[unexplained] for column in visible), fit, fitted.curves.shape[1])
    order = np.argsort(np.append(onsets, others.rises.onset), kind="stable")
    rises = Rises._make(np.append(*pair)[order] for pair in zip(fitted.rises, others.rises, strict=True))
    return Modelled(
        rises, np.append(fitted.margin, others.margin)[order], np.vstack([fitted.curves, others.curves])[order]
    )


def _plain_bursts(trace: Trace, fit: Fit, evidence: Evidence, visible: Rises) -> tuple[Floats, Ints]:
    """Return a driver and its bursts for the published fit, whose ridge merges neighbours."""
    plain = centred(trace.values - fit.tonic, np.convolve(fit.taps, gaussian(_PLAIN_SCALE * trace.rate)))
    driver = plain - _background(smooth(plain, POOLING * trace.rate), trace.rate)
    found = find_bursts(driver, trace, fit.taps)
    noise = evidence.noise_per_sample(MIDDLE)[found.peak]
    in_a_rise = visible.onset.searchsorted(found.peak + 1) > visible.peak.searchsorted(found.peak)
    return driver, found.peak[in_a_rise | (found.contrast > _Z_UNTESTED * noise)]


def _background(driver: Floats, rate: float) -> Floats:
    return grey_opening(driver, samples(_LONGEST_BURST, rate) | 1)


def _measure(trace: Trace, fit: Fit, white: Floats, driver: Floats, peaks: Ints, threshold: float) -> Modelled:
    rate, last = trace.rate, trace.values.size - 1
    own = (
        np.maximum(driver - _background(smooth(driver, _PLAIN_SCALE * rate), rate), 0)
        if fit.noise is not None
        else driver
    )
    starts, shares = driver_shares(own, peaks, rate)
    curves = responses_to(shares, fit.kernel)
    rows, steps = np.arange(peaks.size), np.arange(curves.shape[1])
    onset, top = _onsets(curves), curves.argmax(axis=1)
    height, marks = curves[rows, top], np.minimum([starts + onset, starts + top], last)

    amplitude, margin = height, np.full(peaks.size, np.nan)
    if fit.noise is not None:
        misfit = _misfit(trace, fit, marks, white)
        amplitude = height + misfit
        others = np.diff(fit.phasic[marks], axis=0)[0] - (height - curves[rows, onset])
        at_start = smooth(driver, POOLING * rate)[starts] * rate * fit.kernel.max()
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
    shows = _slope_gains(trace, peaks, min(MIN_GAIN, threshold)) | (amplitude >= _UNMISTAKABLE)
    kept = np.flatnonzero((height > 0) & (amplitude >= threshold) & whole & shows)
    from_onset = curves[kept[:, None], onset[kept, None] + steps[: -shares.shape[1]]]
    rises = Rises(marks[0, kept].astype(float), marks[1, kept].astype(float), recovery[kept], amplitude[kept])
    return Modelled(rises, margin[kept], from_onset * (amplitude[kept] / height[kept])[:, None])


def _onsets(curves: Floats) -> Ints:
    """Return the last sample of each row before its slope reaches `ONSET_SLOPE` of its largest."""
    slopes = np.diff(curves, axis=1)
    flat = slopes <= ONSET_SLOPE * slopes.max(axis=1, keepdims=True)
    flat &= np.arange(slopes.shape[1]) < slopes.argmax(axis=1)[:, None]
    return np.where(flat.any(axis=1), slopes.shape[1] - flat[:, ::-1].argmax(axis=1), 0)


def _misfit(trace: Trace, fit: Fit, marks: Ints, white: Floats) -> Floats:
    """Return what the residual adds from each onset to its peak, shrunk by as much as noise would add."""
    weights = gaussian(SCALES[FINEST] * trace.rate)
    change = np.diff(centred(trace.values - fit.tonic - fit.phasic, weights)[marks], axis=0)[0]
    by_chance = 2 * (weights @ weights) * white[marks[0]] ** 2
    share_by_chance = _Z_95**2 * by_chance / np.maximum(change**2, 1e-100)
    return change * np.maximum(1 - share_by_chance, 0)


def _slope_gains(trace: Trace, peaks: Ints, least: float) -> Bools:
    slope = derivative(smooth(trace.values, SCALES[FINEST] * trace.rate), trace.rate)
    steps = np.arange(samples(_GAIN_WITHIN, trace.rate) + 1)
    before, after = (slope.take(peaks[:, None] + way * steps, mode="clip") for way in (-1, 1))
    return after.max(axis=1) - before.min(axis=1) >= least


def _as_seen(rises: Rises, fit: Fit, length: int) -> Modelled:
    """Keep rises that the fit took for noise as they were measured, with an interval that reaches down to nothing."""
    margin = rises.amplitude if fit.noise is not None else np.full(rises.amplitude.size, np.nan)
    return Modelled(rises, margin, np.outer(rises.amplitude, fit.kernel[:length] / fit.kernel.max()))
