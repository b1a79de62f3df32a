"""Estimate the slow (coloured) noise of a signal: the variation at the time scale of SCRs that is not caused by sweat.

White noise is easy to measure, at frequencies that no response reaches (see `noise`). Slow noise, such as that from
breathing or from an unstable electrode contact, shares its frequencies with the responses. Sweat can produce nearly any
slow curve, so we count variation as noise only as far as two separate upper bounds both allow. `estimate_noise`
describes them.

Three signals are derived from the smoothed skin conductance ``level``:

approximate driver, in µS/s
    ``d(level)/dt + level / DECAY``. This deconvolves the exponential decay of a typical response, but not its rise.
    Each response becomes a brief positive peak on a slowly changing baseline.
deconvolved driver, in µS/s
    ``approximate + RISE * d(approximate)/dt``. This deconvolves the rise too. It has narrower peaks and more noise.
driver derivative, in µS/s²
    The first time derivative of the deconvolved driver. Its leading term is the third derivative of the level, so it
    mostly holds high-frequency noise. The recovery of a typical response adds nothing to it.

These signals are smooth, so their statistics are computed at a *coarse rate* of about 2 Hz (see `coarse_step`). The
noise is reported in µS, as the SD per sample of the white noise that would give the approximate driver the same SD.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .arrays import Bools, Floats, samples
from .noise import WHITE_WINDOW, noise_sd, unevenness
from .prepare.gaps import close_brief_gaps
from .response import DECAY, RISE, approximate_driver
from .segment import Segment
from .smoothing import derivative, gaussian, mean_around, rolling_max, running_mean, running_median, smooth

# The time scales at which the signal is analysed: the SDs of four Gaussian filters, in s. The finest separates closely
# spaced responses, the coarser ones suppress more noise, and the last is for rises of 4 to 12 s. Tuned.
SCALES = (0.25, 0.5, 0.9, 1.6)
# Indices into `SCALES`. The scales before `LONG` are called the *short scales*, and ``[:LONG]`` selects their rows.
FINEST, MIDDLE, COARSE, LONG = range(len(SCALES))

# The length in s of the sliding window for the slow noise. It was chosen to give the SD to within about a tenth. The
# window reaches across gaps.
NOISE_WINDOW = 240.0
# The lowest rate in Hz at which the driver's statistics are computed. Chosen; the driver is smooth and needs no more.
_COARSE_RATE = 2.0
# The length in s of the running median that gives the driver's baseline. It was chosen to be long enough to ignore a
# brief response, and short enough to follow a drift.
_BASELINE_WINDOW = 14.0
# If less than this share of a window is clear of gaps, the samples beside the gaps are used too. Chosen.
_MIN_USABLE_SHARE = 0.15

# --- The bound from symmetry ---
# The length in s of the window for the local skewness. It was chosen to hold several peaks of noise, and yet to fit
# between responses.
_SKEWNESS_WINDOW = 10.0
# The driver counts as symmetric up to this skewness. It is tuned a little above 0, as breathing is not quite a sine.
_MAX_DRIVER_SKEWNESS = 0.2
# The same limit for the signal's first differences. Tuned so that noise seldom reaches it.
_MAX_DIFFERENCE_SKEWNESS = 0.9
# Closely spaced responses look symmetric for up to this share of the time by chance. Tuned.
_SYMMETRIC_SHARE_OF_RESPONSES = 0.08
# Pure noise looks symmetric for at least this share of the time. Tuned.
_SYMMETRIC_SHARE_OF_NOISE = 0.48
# In a recording of only a few seconds, steady noise may fall short of that share by this much by chance. Tuned.
_SHORT_RECORDING_ALLOWANCE = 0.06

# --- The bound from high-frequency noise ---
# The driver derivative is measured at this quantile of its magnitude. Even among responses, it holds only noise for
# this share of the time. Tuned.
_QUIET_SHARE = 0.3
# Contact noise is modelled as a first-order autoregressive process with this time constant in s. It was chosen as the
# longest for which an unstable contact keeps its level. A longer one would allow more slow noise.
_CONTACT_TIME_CONSTANT = 3.0
# Factors on the bound, for its extrapolation from each of the two finest scales. The first raises it, because
# breathing has little power at the finest scale. The second lowers it, because responses add to the next. Tuned.
_SAFETY_FACTORS = {FINEST: 1.5, MIDDLE: 0.8}
# The usual kinds of noise reach about this share of the bound, before its safety factor. Tuned.
_TYPICAL_SHARE_OF_BOUND = 0.47

# --- Faint, steady variation, which counts as noise even if it has no high frequencies ---
# Such variation counts in full up to the first SD, and not at all from the second. Both are SDs of the approximate
# driver at the `MIDDLE` scale, in µS/s. They are tuned to lie between noise of 0.05 µS and a train of SCRs of 0.1 µS.
_FAINT_DRIVER_SDS = (0.032, 0.043)
# Responses take up at least this share of the time, so steadiness is tested on this upper tail. Tuned.
_RESPONSE_SHARE = 0.07
# Variation is steady if that tail exceeds the tail of Gaussian noise by fewer standard errors than this. Chosen.
_Z_STEADY = 2.0
# The slope at the `LONG` scale is always assumed to have at least this SD in µS/s, from faint noise and from the tonic
# level. Tuned.
_MIN_LONG_SLOPE_SD = 0.008


class Variation(NamedTuple):
    """The local statistics of one segment from which its slow noise is estimated, at the coarse rate."""

    baselines: Floats  # (3, n_coarse), µS/s; the running median of the approximate driver at each short scale
    deviations: Floats  # (3, n_coarse), µS/s; the absolute deviation of that driver from its smoothed baseline
    driver_is_symmetric: Bools  # (3, n_coarse); where the deconvolved driver is not skewed upward
    driver_derivatives: Floats  # (2, n_coarse), µS/s²; at the scales `FINEST` and `MIDDLE`
    differences_are_symmetric: Bools  # (n_coarse,); where the signal's first differences are not skewed upward
    usable: Bools  # (n_coarse,); observed, and clear of long gaps and of the segment's ends
    observed: Bools  # (n_coarse,)


class _Drivers(NamedTuple):
    """The three signals that the module's docstring defines, at one scale."""

    approximate: Floats  # µS/s
    deconvolved: Floats  # µS/s
    derivative: Floats  # of the deconvolved driver, µS/s²


def coarse_step(rate: float) -> int:
    """Return the number of samples at `rate` Hz that make one sample at the coarse rate."""
    return max(1, int(rate / _COARSE_RATE))


@lru_cache(maxsize=64)
def white_gain(sd: float, rate: float) -> float:
    """Return the SD in µS/s of the approximate driver of white noise of 1 µS, smoothed by a Gaussian of `sd` s."""
    # The approximate driver is a linear filter: a central difference plus the level over `DECAY`. The gain of a filter
    # for white noise is the norm of its impulse response.
    driver_taps = [rate / 2, 1 / DECAY, -rate / 2]
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), driver_taps)))


def describe_variation(segment: Segment, levels: Floats, slopes: Floats) -> Variation:
    """Compute the local statistics of one segment that `estimate_noise` needs.

    Parameters
    ----------
    segment : Segment
        The signal.
    levels, slopes : ndarray, shape (4, n_samples)
        The signal smoothed at each of the `SCALES`, in µS, and its first derivative, in µS/s.

    Returns
    -------
    Variation
        The statistics, at the coarse rate.
    """
    rate = segment.rate
    step = coarse_step(rate)
    coarse_rate = rate / step

    baselines = []
    deviations = []
    driver_is_symmetric = []
    driver_derivatives = []
    for scale in range(LONG):
        # The copies let the arrays at the full rate be freed.
        drivers = _Drivers._make(row[::step].copy() for row in _drivers(levels[scale], slopes[scale], rate))

        baseline = running_median(drivers.approximate, _BASELINE_WINDOW * coarse_rate)
        baselines.append(baseline)
        # On a slope, a running median follows the noise, and so would hide it. Smoothing the median prevents that.
        smooth_baseline = mean_around(baseline, samples(_BASELINE_WINDOW / 3, coarse_rate))
        deviations.append(np.abs(drivers.approximate - smooth_baseline))

        # The skewness is that of the deconvolved driver, whose narrow peaks stay skewed even when close together.
        detrended = drivers.deconvolved - running_median(drivers.deconvolved, _BASELINE_WINDOW / 2 * coarse_rate)
        driver_is_symmetric.append(_is_symmetric(detrended, coarse_rate, _MAX_DRIVER_SKEWNESS))

        if scale in (FINEST, MIDDLE):
            driver_derivatives.append(drivers.derivative)

    # Responses that are too quick for the Gaussians still skew the differences from sample to sample.
    differences = np.diff(segment.values, prepend=segment.values[0])
    differences = differences - mean_around(differences, samples(_SKEWNESS_WINDOW / 2, rate))
    differences_are_symmetric = _is_symmetric(differences, rate, _MAX_DIFFERENCE_SKEWNESS)[::step]

    # Near a long gap or an end, the smoothing and the baseline are unreliable, and the contact may be so too.
    observed = segment.observed[::step]
    is_edge = ~close_brief_gaps(observed | segment.repaired[::step], coarse_rate)
    is_edge[[0, -1]] = True
    margin = min(samples(_SKEWNESS_WINDOW / 2, coarse_rate), observed.size // 4)
    usable = observed & ~rolling_max(is_edge, margin, margin)

    return Variation(
        baselines=np.array(baselines),
        deviations=np.array(deviations),
        driver_is_symmetric=np.array(driver_is_symmetric),
        driver_derivatives=np.array(driver_derivatives),
        differences_are_symmetric=differences_are_symmetric,
        usable=usable,
        observed=observed,
    )


def estimate_noise(variations: Sequence[Variation], rate: float, interpolated: bool) -> Floats:
    """Estimate the slow noise at each scale, as the smaller of two upper bounds.

    1. **The bound from symmetry.** Sweat only pushes the driver up, whereas noise is symmetric. So the noise is at most
       the SD of the driver where it is not skewed upward. This SD is weighted by the share of the time for which the
       driver is symmetric, because closely spaced responses look symmetric now and then by chance.
    2. **The bound from high-frequency noise.** An unstable contact also causes changes that are too quick for sweat.
       We measure them in the driver derivative, and extrapolate how much slow noise such a contact could add.

    The second bound is waived for variation that is faint, and as steady as Gaussian noise. Long responses do not skew
    the driver, so only the second bound applies at the `LONG` scale.

    Parameters
    ----------
    variations : sequence of Variation
        One for each segment, in time order. They are concatenated, so the segments should follow each other closely.
    rate : float
        The sampling rate of the segments in Hz; not the coarse rate.
    interpolated : bool
        Whether the segments were upsampled from a lower rate.

    Returns
    -------
    ndarray, shape (4, n_coarse)
        The noise at each of the `SCALES`, for all segments end to end, as the SD in µS of an equivalent white noise.
    """
    if len(variations) == 1:
        variation = variations[0]
    else:
        variation = Variation._make(np.hstack(parts) for parts in zip(*variations, strict=True))
    width = samples(NOISE_WINDOW, rate / coarse_step(rate))

    # Where gaps are so frequent that hardly a sample is clear of them, the noise would be estimated as zero.
    if not variation.observed.all():
        has_too_few = running_mean(variation.usable.astype(float), width) < _MIN_USABLE_SHARE
        variation = variation._replace(usable=variation.usable | (variation.observed & has_too_few))

    # Responses come in bursts, which give the driver derivative a heavier tail than Gaussian noise has. An upsampled
    # signal has no high frequencies of its own to test, so it counts as steady.
    tail_excess = unevenness(variation.driver_derivatives[FINEST], width, variation.usable, _RESPONSE_SHARE)
    is_steady = (tail_excess < _Z_STEADY) | interpolated

    # Both bounds are in µS/s.
    symmetry_bound = _bound_from_symmetry(variation, is_steady, width)
    high_frequency_bound = _bound_from_high_frequencies(variation, rate)

    # Where the variation is faint and steady, the second bound is raised, so that the first one decides.
    faintness = np.interp(symmetry_bound[MIDDLE], _FAINT_DRIVER_SDS, [1, 0])
    allowance = np.where(is_steady, faintness, 0) * symmetry_bound
    # The second bound is an SD of the slope. At these scales the driver is mostly the slope, so it serves for both.
    at_short_scales = np.minimum(symmetry_bound, high_frequency_bound[:LONG] + allowance)
    at_long_scale = np.maximum(high_frequency_bound[LONG], _MIN_LONG_SLOPE_SD)

    gains = np.array([white_gain(sd, rate) for sd in SCALES])
    return np.vstack([at_short_scales, at_long_scale]) / gains[:, None]


def noise_at_rest(driver_derivatives: Floats, at_rest: Bools, rate: float) -> Floats:
    """Estimate the slow noise from the high-frequency noise between responses alone.

    This is less exact than `estimate_noise`. But it hardly depends on whether the participant responds, because the
    rises are left out and a recovery adds next to nothing to the driver derivative.

    Parameters
    ----------
    driver_derivatives : ndarray, shape (2, n_coarse)
        The driver derivative at the scales `FINEST` and `MIDDLE`, in µS/s².
    at_rest : ndarray of bool, shape (n_coarse,)
        The samples to use: those outside any rise.
    rate : float
        The sampling rate of the segment in Hz; not the coarse rate.

    Returns
    -------
    ndarray, shape (2, n_coarse)
        The noise at those two scales, as the SD in µS of an equivalent white noise.
    """
    width = samples(WHITE_WINDOW, rate / coarse_step(rate))
    noise = []
    for scale in (FINEST, MIDDLE):
        derivative_sd = noise_sd(driver_derivatives[scale], _QUIET_SHARE, width, at_rest)
        to_white_noise = _contact_noise_ratios(SCALES[scale], rate)[scale] / white_gain(SCALES[scale], rate)
        noise.append(derivative_sd * to_white_noise * _TYPICAL_SHARE_OF_BOUND)
    return np.array(noise)


def _bound_from_symmetry(variation: Variation, is_steady: Bools, width: int) -> Floats:
    """Return the SD of the approximate driver where it is symmetric, weighted by how often it is.

    The window is `width` coarse samples long. The result is in µS/s, with the shape (3, n_coarse).
    """
    is_symmetric = variation.driver_is_symmetric & variation.usable

    # The shortfall is 0 if the signal fills a window, and approaches 1 for a very short signal. The estimate is then
    # uncertain, so it is raised for safety, by a factor of up to 2.
    shortfall = max(0, 1 - variation.usable.size / width) ** 2

    # Find the share of the usable time in each window for which the signal is symmetric.
    usable_share = running_mean(variation.usable.astype(float), width)
    symmetric_share = running_mean(is_symmetric.astype(float), width) / np.maximum(usable_share, 1 / width)
    symmetric_share += np.where(is_steady, _SHORT_RECORDING_ALLOWANCE * shortfall, 0)
    share_by_differences = running_mean(variation.differences_are_symmetric.astype(float), width)
    symmetric_share = np.minimum(symmetric_share, share_by_differences)

    # The weight goes from 0 at the share that responses reach by chance, to 1 at the share of pure noise.
    weight = np.interp(symmetric_share, [_SYMMETRIC_SHARE_OF_RESPONSES, _SYMMETRIC_SHARE_OF_NOISE], [0, 1])
    weight *= 1 + shortfall

    # The SD comes from the median absolute deviation. Its window counts symmetric samples only, so it is shortened to
    # the number that a window of pure noise holds.
    n_symmetric = round(width * _SYMMETRIC_SHARE_OF_NOISE)
    sds = [noise_sd(variation.deviations[scale], 0.5, n_symmetric, is_symmetric[scale]) for scale in range(LONG)]
    return np.array(sds) * weight


def _bound_from_high_frequencies(variation: Variation, rate: float) -> Floats:
    """Return the SD that the slope would have at each scale, if contact noise caused the measured driver derivative.

    The result is in µS/s, with the shape (4, n_coarse).
    """
    width = samples(WHITE_WINDOW, rate / coarse_step(rate))
    bounds = {}
    for scale, safety_factor in _SAFETY_FACTORS.items():
        derivative_sd = noise_sd(variation.driver_derivatives[scale], _QUIET_SHARE, width, variation.usable)
        bounds[scale] = np.outer(safety_factor * _contact_noise_ratios(SCALES[scale], rate), derivative_sd)
    # White noise inflates the bound from the finest scale, and closely spaced responses inflate the other.
    return np.minimum(bounds[FINEST], bounds[MIDDLE])


@lru_cache(maxsize=64)
def _contact_noise_ratios(sd: float, rate: float) -> Floats:
    """Return the factors that extrapolate contact noise from high frequencies to each of the `SCALES`.

    Each factor, in s, is the SD of the noise's slope at that scale, divided by the SD of its driver derivative after
    smoothing by a Gaussian of `sd` seconds. Both are linear filters of the same white noise, so the ratio of their SDs
    is the ratio of the norms of their impulse responses.
    """
    # The impulse response of the autoregressive process, with room on both sides for the Gaussians.
    length = samples(20 * _CONTACT_TIME_CONSTANT, rate)
    impulse = np.zeros(length)
    impulse[length // 4] = 1
    pole = np.exp(-1 / (_CONTACT_TIME_CONSTANT * rate))
    contact = lfilter([1], [1, -pole], impulse)

    level = smooth(contact, sd * rate)
    driver_derivative = _drivers(level, derivative(level, rate), rate).derivative
    levels = np.array([smooth(contact, scale_sd * rate) for scale_sd in SCALES])
    return np.linalg.norm(derivative(levels, rate), axis=1) / np.linalg.norm(driver_derivative)


def _drivers(level: Floats, slope: Floats, rate: float) -> _Drivers:
    """Deconvolve a smoothed signal in µS, given its slope in µS/s."""
    approximate = approximate_driver(level, slope)
    deconvolved = approximate + RISE * derivative(approximate, rate)
    backward_difference = np.diff(deconvolved, prepend=deconvolved[0])
    return _Drivers(approximate, deconvolved, backward_difference * rate)


def _is_symmetric(values: Floats, rate: float, max_skewness: float) -> Bools:
    """Return where the local skewness of detrended values is at most `max_skewness`. Any negative skewness passes."""
    half_width = samples(_SKEWNESS_WINDOW / 2, rate)
    squares = values * values
    second_moment = mean_around(squares, half_width)
    third_moment = mean_around(squares * values, half_width)
    # The skewness is ``third_moment / second_moment**1.5``. Multiplying avoids a division by zero on a flat signal.
    return third_moment <= max_skewness * second_moment * np.sqrt(second_moment)
