"""Model-based scoring: measure each response of a fit as it would be without its neighbours.

A response is what is left of the signal without the tonic component and the other responses. That is its portion of the
driver (see `bursts`) convolved with the kernel, plus any residual of the fit that is too large to be noise.

All positions are in samples at the working rate.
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
from .bursts import LONG_RISE, Portions, divide_with_sustained, find_bursts, responses_to, sustained_spans
from .fit import Fit
from .measures import Rises
from .threshold import bursts_exceed_noise, bursts_exceed_resolution

# A driver that stays up for longer than this many seconds under a brief rise is making up for an error in the shape or
# in the tonic component. That part of it is removed as background. Tuned.
_LONGEST_BRIEF_BURST = 6.0
# The same limit under a long rise, in s. Tuned.
_LONGEST_SUSTAINED_BURST = 20.0
# The SD in s of the Gaussian that smooths a driver lightly, without merging neighbouring bursts. Tuned.
_LIGHT_SMOOTHING = 0.15
# Outside the visible rises, a burst of the plain deconvolution must exceed this many SDs of the noise. Tuned.
_Z_PLAIN_BURST = 6.0
# A fitted response that begins up to this many seconds before a visible rise belongs to that rise. Tuned.
_ONSET_TOLERANCE = 1.0
# If the fitted responses make up no more than this share of a long rise, the tonic component has absorbed the rest, and
# the visible rise is reported instead. Tuned.
_MIN_EXPLAINED_SHARE = 0.75
# A response has begun once it has reached this share of its height, even if its driver pauses later. Tuned.
_UNDER_WAY_SHARE = 0.15
# The curve of a response is reported for this many seconds from its onset. Chosen to fit within `RESPONSE_SPAN`.
_CURVE_DURATION = 33.75
# A 95% interval of a normal distribution reaches this many SDs to either side.
_Z_95 = 1.96

# The standard error of an amplitude has six terms, which add as squares. Their factors were tuned so that the 95%
# interval holds in simulations.
# The factor on the SD of the white noise. It is below 1, since the many samples of a response average that noise.
_WHITE_NOISE_ERROR = 0.4
# The factor on the SD of the slow noise beyond the white noise, which passes for tonic level or for response.
_SLOW_NOISE_ERROR = 0.6
# The factor on the change of the other responses during the rise. Shapes vary that much within a participant.
_OVERLAP_ERROR = 0.1
# At a valley between two bursts, this many seconds of the driver might belong to either one.
_VALLEY_ERROR = 0.6
# The factor on the amplitude itself, for errors in the response's own shape.
_SHAPE_ERROR = 0.005
# The factor on the residual during the rise. It is above 1, since the fit absorbs most of an error in the shape.
_RESIDUAL_ERROR = 2.4


class Modelled(NamedTuple):
    """Responses in time order, with their uncertainties and their curves."""

    rises: Rises
    margin: Floats  # shape (n_responses,), µS; half the width of the amplitude's 95% interval, or NaN
    curves: Floats  # shape (n_responses, n_curve_samples), µS; each response from its onset, at the working rate


class _Onsets(NamedTuple):
    """The onset of each curve, in samples from the curve's start."""

    sample: Ints  # the last sample before the rise
    exact: Floats  # up to one sample later


def as_measured(rises: Rises) -> Modelled:
    """Wrap rises that were measured from trough to peak, and so have no interval and no curve."""
    n_rises = rises.onset.size
    return Modelled(rises, margin=np.full(n_rises, np.nan), curves=np.empty((n_rises, 0)))


def model_responses(segment: Segment, fit: Fit, multiscale: Multiscale, visible: Rises, threshold: float) -> Modelled:
    """Measure the response to each burst of a fit, and add the visible rises that the fit does not explain.

    Parameters
    ----------
    segment : Segment
        The signal.
    fit : Fit
        Its decomposition.
    multiscale : Multiscale
        Its multiscale view, for the noise.
    visible : Rises
        The rises of the signal itself, measured from trough to peak.
    threshold : float
        The smallest amplitude of a fitted response that is wanted, in µS.

    Returns
    -------
    Modelled
        The responses. They have intervals only if the fit has an estimate of its noise.
    """
    rate = segment.rate

    # 1. Choose a driver, remove its slow background, and find its brief bursts.
    if fit.noise is None:
        # The ridge penalty of such a fit merges neighbouring bursts, so the plain deconvolution replaces its driver.
        weights = np.convolve(fit.taps, gaussian(_LIGHT_SMOOTHING * rate))
        driver = centred(segment.values - fit.tonic, weights)
        smoothed = smooth(driver, BURST * rate)
        for_brief = driver - _background(smoothed, _LONGEST_BRIEF_BURST, rate)
        for_sustained = driver - _background(smoothed, _LONGEST_SUSTAINED_BURST, rate)
        peaks = _significant_bursts(segment, for_brief, fit.taps, multiscale, visible)
    else:
        smoothed = smooth(fit.driver, _LIGHT_SMOOTHING * rate)
        for_brief = np.maximum(fit.driver - _background(smoothed, _LONGEST_BRIEF_BURST, rate), 0)
        for_sustained = np.maximum(fit.driver - _background(smoothed, _LONGEST_SUSTAINED_BURST, rate), 0)
        peaks = fit.impulses[bursts_exceed_noise(multiscale, fit.impulses)]

    # 2. Divide the driver among the brief and the sustained bursts, and measure the response to each portion.
    spans = sustained_spans(segment, fit.taps, visible, peaks)
    portions = divide_with_sustained(for_brief, for_sustained, peaks, spans, rate)
    fitted = _measure_portions(segment, fit, multiscale.white_per_sample(), portions, threshold)

    # 3. Sum the fitted responses that begin within each visible rise. Any such response explains a brief rise. A long
    # rise is explained only if they make up most of its amplitude.
    first = fitted.rises.onset.searchsorted(visible.onset - _ONSET_TOLERANCE * rate)
    stop = fitted.rises.onset.searchsorted(visible.peak)
    cumulative = np.append(0, fitted.rises.amplitude.cumsum())
    explained = cumulative[stop] - cumulative[first]
    is_long = visible.peak - visible.onset > LONG_RISE * rate
    is_unexplained = explained <= np.where(is_long, _MIN_EXPLAINED_SHARE * visible.amplitude, 0)

    # 4. Report each unexplained rise as it was measured, in place of any fitted responses within it.
    kept = ~cover(first[is_unexplained], stop[is_unexplained], fitted.margin.size)
    added = _from_visible_rises(visible.where(is_unexplained), fit, fitted.curves.shape[1])
    order = np.argsort(np.append(fitted.rises.onset[kept], added.rises.onset), kind="stable")

    def merged(of_fitted: Floats, of_added: Floats) -> Floats:
        return np.concatenate([of_fitted[kept], of_added])[order]

    rises = Rises._make(map(merged, fitted.rises, added.rises))
    return Modelled(rises, merged(fitted.margin, added.margin), merged(fitted.curves, added.curves))


def _background(driver: Floats, longest: float, rate: float) -> Floats:
    """Return a driver without its peaks of up to `longest` seconds, by morphological opening."""
    half_width = samples(longest, rate) // 2
    return grey_opening(driver, 2 * half_width + 1)


def _significant_bursts(segment: Segment, driver: Floats, taps: Floats, multiscale: Multiscale, visible: Rises) -> Ints:
    """Return the bursts of a plain deconvolution that lie within a visible rise, or clearly exceed the noise."""
    bursts = find_bursts(driver, segment, taps)
    n_begun = visible.onset.searchsorted(bursts.peak + 1)
    n_ended = visible.peak.searchsorted(bursts.peak)
    is_within_rise = n_begun > n_ended
    noise = multiscale.noise_per_sample(MIDDLE)[bursts.peak]
    is_clear = (bursts.contrast > _Z_PLAIN_BURST * noise) & bursts_exceed_resolution(multiscale, bursts.peak)
    return bursts.peak[is_within_rise | is_clear]


def _measure_portions(segment: Segment, fit: Fit, white: Floats, portions: Portions, threshold: float) -> Modelled:
    """Measure the response to each portion of the driver, and return those of at least `threshold` µS.

    `white` is the SD of the white noise at each sample, in µS.
    """
    rate = segment.rate
    last_sample = segment.values.size - 1
    starts = portions.starts
    curves = responses_to(portions.drivers, fit.kernel)
    rows = np.arange(starts.size)
    columns = np.arange(curves.shape[1])

    # Find the onset and the peak within each curve, and then within the segment.
    curve_onset = _find_onsets(curves)
    curve_peak = curves.argmax(axis=1)
    height = curves[rows, curve_peak]
    onset = np.minimum(starts + curve_onset.sample, last_sample)
    peak = np.minimum(starts + curve_peak, last_sample)

    if fit.noise is None:
        amplitude = height
        margin = np.full(starts.size, np.nan)
    else:
        residual = _significant_residual(segment, fit, onset, peak, white)
        amplitude = height + residual

        own_change = height - curves[rows, curve_onset.sample]
        change_of_others = fit.phasic[peak] - fit.phasic[onset] - own_change
        # The driver at the start of each portion, as the amplitude in µS that one second of it would cause. The start
        # of the next portion counts too if it comes before this response's peak.
        at_start = smooth(fit.driver, BURST * rate)[starts] * rate * fit.kernel.max()
        at_valleys = at_start.copy()
        at_valleys[:-1] += np.where(starts[1:] <= peak[:-1], at_start[1:], 0)
        white_sd = white[portions.peaks]
        slow_sd = np.sqrt(np.maximum(fit.noise[portions.peaks] ** 2 - white_sd**2, 0))
        errors = [
            _WHITE_NOISE_ERROR * white_sd,
            _SLOW_NOISE_ERROR * slow_sd,
            _OVERLAP_ERROR * change_of_others,
            _VALLEY_ERROR * at_valleys,
            _SHAPE_ERROR * amplitude,
            _RESIDUAL_ERROR * residual,
        ]
        margin = _Z_95 * np.linalg.norm(errors, axis=0)

    has_recovered = (curves <= height[:, None] / 2) & (columns > curve_peak[:, None])
    recovery = np.where(has_recovered.any(axis=1), starts + has_recovered.argmax(axis=1), np.nan)

    # Keep the responses that are large enough, and whose rise neither end of the segment cuts.
    is_complete = (onset > 0) & (peak < last_sample)
    kept = np.flatnonzero((height > 0) & (amplitude >= threshold) & is_complete)
    rises = Rises(starts + curve_onset.exact, peak.astype(float), recovery, amplitude).where(kept)

    # Report each curve from its onset, scaled to its amplitude.
    reported_columns = curve_onset.sample[kept, None] + columns[: samples(_CURVE_DURATION, rate)]
    from_onset = curves[kept[:, None], np.minimum(reported_columns, columns[-1])]
    scaling = amplitude[kept] / height[kept]
    return Modelled(rises, margin[kept], from_onset * scaling[:, None])


def _find_onsets(curves: Floats) -> _Onsets:
    """Find where the slope of each row last stays within `ONSET_SLOPE` of its maximum, before the rise."""
    slopes = np.diff(curves, axis=1, prepend=0)
    rows = np.arange(len(curves))
    last_column = curves.shape[1] - 1

    # The onset precedes the steepest point. If the driver pauses, it also precedes the first substantial part.
    under_way = (curves > _UNDER_WAY_SHARE * curves.max(axis=1, keepdims=True)).argmax(axis=1)
    search_stop = np.minimum(slopes.argmax(axis=1), under_way + 1)
    is_flat = slopes <= ONSET_SLOPE * slopes.max(axis=1, keepdims=True)
    is_flat &= np.arange(curves.shape[1]) < search_stop[:, None]
    last_flat = last_column - is_flat[:, ::-1].argmax(axis=1)
    onset = np.where(is_flat.any(axis=1), last_flat, 0)

    # A burst that falls between two samples is split between them. The later it comes, the more the first slope of its
    # response falls short of the second. That gives the fraction of a sample.
    first_slope = slopes[rows, onset + 1]
    second_slope = slopes[rows, np.minimum(onset + 2, last_column)]
    fraction = np.clip(1 - first_slope / np.maximum(second_slope, 1e-100), 0, 1)
    return _Onsets(onset, onset + fraction)


def _significant_residual(segment: Segment, fit: Fit, onset: Ints, peak: Ints, white: Floats) -> Floats:
    """Return the change of the fit's residual in µS from each onset to its peak, shrunk toward zero.

    The shrinkage is the non-negative garrote. A change within the 95% range of white noise becomes 0, and a much larger
    one is kept nearly in full.
    """
    weights = gaussian(SCALES[FINEST] * segment.rate)
    residual = centred(segment.values - fit.tonic - fit.phasic, weights)
    change = residual[peak] - residual[onset]
    # The variance of the difference between two independent samples of smoothed white noise.
    noise_variance = 2 * (weights @ weights) * white[onset] ** 2
    shrinkage = _Z_95**2 * noise_variance / np.maximum(change**2, 1e-100)
    return change * np.maximum(1 - shrinkage, 0)


def _from_visible_rises(rises: Rises, fit: Fit, curve_length: int) -> Modelled:
    """Return rises that the fit did not explain as responses, with the kernel as their curve.

    The fit took them for noise, so their interval reaches down to 0.
    """
    margin = rises.amplitude if fit.noise is not None else np.full(rises.amplitude.size, np.nan)
    unit_curve = fit.kernel[:curve_length] / fit.kernel.max()
    return Modelled(rises, margin, np.outer(rises.amplitude, unit_curve))
