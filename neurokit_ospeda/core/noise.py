"""Robust estimates of noise: a quantile of the magnitude of a finite difference, in a sliding window.

The difference removes the level and its drift. The quantile ignores the responses and movements that fill the rest of
the time. With the median, this is the usual estimate from the median absolute deviation. Every stage measures noise in
this way, and chooses three things: the difference, the quantile and the window.

A signal that stays on one step of the analogue-to-digital converter (ADC) seems to have no noise at all, although it
has a rounding error. So the ADC resolution is measured separately.
"""

import math

import numpy as np
from scipy.ndimage import rank_filter
from scipy.special import ndtri

from .arrays import Bools, Floats, Ints, samples
from .segment import Segment
from .smoothing import rolling_max, rolling_min, shifted

# Below this sampling rate in Hz, responses reach the highest frequencies that the samples hold. Chosen.
SLOW_RATE = 3.0
# Even amid movements or closely spaced responses, the signal holds only noise for this share of the time. Tuned.
QUIET_SHARE = 0.15
# The length in s of the sliding window for the white noise. It was chosen to give the SD to within about a tenth.
WHITE_WINDOW = 60.0

# The filter for the white noise is a fourth difference, followed by [1, 2, 1]. The second part ignores the frequencies
# near the Nyquist frequency, where the anti-aliasing filter has removed the noise.
_HIGH_PASS_TAPS = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])
# This many samples on either side carry nearly all of that filter's weight, as its taps show.
_HIGH_PASS_REACH = 2
# If no more than this share of the observed samples is clear of repaired gaps, all of them are used. Chosen.
_MIN_CLEAR_SHARE = 0.25
# The ratio of two quantiles of n samples has a relative standard error of about this number over sqrt(n). Tuned.
_QUANTILE_RATIO_ERROR = 1.4
# If no more than this share of the samples repeat the previous one, no part of a signal is coarsely quantised. Chosen.
_MIN_REPEATED_SHARE = 0.05
# The ADC resolution is the smallest of this many changes of the signal on either side. Chosen.
_N_NEAREST_CHANGES = 10


def noise_sd(differences: Floats, calm: float = 0.5, width: int | None = None, observed: Bools | None = None) -> Floats:
    """Estimate the local SD of zero-mean Gaussian noise from a running quantile of its magnitude.

    Parameters
    ----------
    differences : ndarray, shape (n_samples,)
        A signal without a trend, usually a finite difference.
    calm : float
        The quantile, between 0 and 1. It should not exceed the share of the time that holds only noise.
    width : int, optional
        The length of the sliding window in samples. Near an end, the window stops moving. By default, it holds all.
    observed : ndarray of bool, shape (n_samples,), optional
        The samples to use. The window skips the others, which get the estimate of the last sample that was used. If
        none is True, all samples are used.

    Returns
    -------
    ndarray, shape (n_samples,)
        The SD, in the unit of `differences`.
    """
    if observed is not None and observed.any() and not observed.all():
        last_observed = observed.cumsum() - 1
        return noise_sd(differences[observed], calm, width).take(last_observed, mode="clip")

    magnitudes = np.abs(differences)
    n_samples = magnitudes.size
    half = (min(width or n_samples, n_samples) - 1) // 2
    if n_samples <= 2 * half + 2:
        # One window holds the whole signal.
        quantiles = np.full(n_samples, np.quantile(magnitudes, calm))
    else:
        quantiles = rank_filter(magnitudes, round(calm * 2 * half), 2 * half + 1)
        quantiles[:half] = quantiles[half]
        quantiles[n_samples - half :] = quantiles[-half - 1]
    # Divide by the same quantile of the magnitude of a standard normal variable.
    return quantiles / ndtri(0.5 + calm / 2)


def unevenness(differences: Floats, width: int, observed: Bools, bursts: float) -> Floats:
    """Test whether a signal has a heavier tail than Gaussian noise, as responses and movements give it.

    The SD is estimated twice by `noise_sd`: from the median, and from a high quantile. For Gaussian noise, both agree.

    Parameters
    ----------
    differences, width, observed
        As for `noise_sd`.
    bursts : float
        The share of the samples that lies above the high quantile.

    Returns
    -------
    ndarray, shape (n_samples,)
        The number of standard errors by which the ratio of the two estimates exceeds 1.
    """
    from_median = noise_sd(differences, 0.5, width, observed)
    from_tail = noise_sd(differences, 1 - bursts, width, observed)
    standard_error = _QUANTILE_RATIO_ERROR / np.sqrt(min(width, differences.size))
    return (from_tail / np.maximum(from_median, 1e-100) - 1) / standard_error


def difference(values: Floats, order: int, lag: int = 1) -> Floats:
    """Return a centred finite difference with taps `lag` samples apart, scaled so that white noise keeps its SD."""
    taps = np.zeros(order * lag + 1)
    taps[::lag] = [(-1) ** index * math.comb(order, index) for index in range(order + 1)]
    return _filter_with_unit_gain(values, taps)


def high_pass(segment: Segment) -> Floats:
    """Return the part of a signal that is too fast for responses, in µS, scaled so that white noise keeps its SD."""
    if segment.rate < SLOW_RATE:
        return difference(segment.values, 3)
    return _filter_with_unit_gain(segment.values, _HIGH_PASS_TAPS)


def white_noise(*segments: Segment) -> Floats:
    """Estimate the white noise that would explain the fastest changes of a signal.

    Parameters
    ----------
    *segments : Segment
        Consecutive segments at the same rate. The sliding window runs across the gaps between them.

    Returns
    -------
    ndarray, shape (n_samples,)
        The SD in µS, for all segments end to end. It is never less than the rounding error of the ADC.
    """
    rate = segments[0].rate
    observed = np.concatenate([segment.observed for segment in segments])
    repaired = np.concatenate([segment.repaired for segment in segments])
    if repaired.any():
        # A difference that reaches into an interpolated gap is too small, so avoid those if enough others remain.
        clear = observed & ~rolling_max(repaired, _HIGH_PASS_REACH, _HIGH_PASS_REACH)
        if clear.sum() > _MIN_CLEAR_SHARE * observed.sum():
            observed = clear

    # At a slow rate, responses pass the filter too, so only the pauses between them show the noise.
    quantile = 0.5 if rate >= SLOW_RATE else QUIET_SHARE
    width = samples(WHITE_WINDOW, max(rate, SLOW_RATE))
    filtered = np.concatenate([high_pass(segment) for segment in segments])
    centred = noise_sd(filtered, quantile, width, observed)
    # Take the larger of the windows before and after each sample, so that the estimate is high as soon as noise begins.
    measured = np.maximum(shifted(centred, -(width // 2)), shifted(centred, width // 2))

    # A signal that stays on one ADC step hides its rounding error, which is at most half a step. If the steps were in
    # the input and resampling has smoothed them, the error has the SD of a uniform distribution, step / sqrt(12).
    own_step = resolution(np.concatenate([segment.values for segment in segments]), still=quantile)
    input_step = np.concatenate([segment.step for segment in segments])
    rounding_error = np.maximum(own_step / 2, input_step / np.sqrt(12))
    return np.maximum(measured, rounding_error)


def resolution(signal: Floats, at: Ints | None = None, still: float = 0.5) -> Floats:
    """Estimate the ADC resolution of a coarsely quantised signal, as the smallest of the nearest changes.

    The estimate is local, because many devices quantise resistance, of which one step is more µS at a high level.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        In µS.
    at : ndarray of int, optional
        The samples for which the resolution is wanted. By default, all.
    still : float
        The quantisation counts as coarse where more than this share of the samples repeat the previous one.

    Returns
    -------
    ndarray
        The resolution in µS for each of those samples, or 0 where the quantisation is not coarse.
    """
    if at is None:
        at = np.arange(signal.size)
    has_changed = signal[1:] != signal[:-1]
    if not 1 < np.count_nonzero(has_changed) < has_changed.size * (1 - _MIN_REPEATED_SHARE):
        return np.zeros(at.size)

    changes = np.flatnonzero(has_changed)
    sizes = np.abs(signal[changes + 1] - signal[changes])
    smallest = rolling_min(sizes, _N_NEAREST_CHANGES, _N_NEAREST_CHANGES)

    # Compare the number of changes in each window with the number of samples that the window spans.
    index = np.arange(changes.size)
    first = np.maximum(index - _N_NEAREST_CHANGES, 0)
    last = np.minimum(index + _N_NEAREST_CHANGES, changes.size - 1)
    is_coarse = (last - first) < (changes[last] - changes[first]) * (1 - still)
    return np.where(is_coarse, smallest, 0).take(changes.searchsorted(at), mode="clip")


def _filter_with_unit_gain(values: Floats, taps: Floats) -> Floats:
    """Filter with a gain of 1 for white noise, repeating the first and the last valid result up to the ends."""
    if values.size <= taps.size:
        return np.zeros(values.size)
    valid = np.convolve(values, taps / np.linalg.norm(taps), mode="valid")
    n_before = taps.size // 2
    n_after = taps.size - 1 - n_before
    return np.concatenate([valid[:1].repeat(n_before), valid, valid[-1:].repeat(n_after)])
