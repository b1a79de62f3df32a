"""The detection threshold: the amplitude that a rise must reach to count as a response.

It varies with time, and has four parts:

requested
    The threshold that the user asked for, ``scr_threshold``.
noise
    The amplitude of a typical response that just stands out from the noise and from the ADC resolution. It depends on
    the time scale.
transient
    The rise that a *contact transient* could cause. That is a small knock on an electrode, which we recognise because
    it makes the signal ring at frequencies that no response reaches.
movement
    The rise that the contact could cause as it settles around a movement, or as it returns from a dip.

Noise and transients add slopes of their own, which can split one rise in two. So a rise must not only be large enough,
but also as steep as a typical response of those amplitudes. The detection limit (see `limit`) builds on these parts.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, samples
from ..multiscale import Multiscale
from ..response import TIME_TO_MAX_SLOPE, typical_response
from ..slow_noise import LONG, SCALES, coarse_step
from ..smoothing import gaussian, rolling_max

# A response must exceed this many SDs of the coloured noise. Tuned: given the error of the noise estimate, noise alone
# reaches it about once in half an hour.
_Z_COLOURED = 5.0
# A response must also exceed this many SDs of the white noise. This decides only among other responses, which hide the
# coloured noise. They also make a further faint response more likely, so it is tuned lower.
_Z_WHITE = 3.3
# A fit's own test of its bursts has already dealt with this share of the white noise's variance. Tuned.
_TESTED_VARIANCE_SHARE = 0.8
# A rise must exceed this many steps of a coarse ADC. It was chosen above 1, since a single step may be rounding.
_MIN_ADC_STEPS = 1.25
# A response that is measured in noise keeps at least this share of its true amplitude. Tuned.
_MEASURED_SHARE = 2 / 3

# The amplitude of a contact transient is at most this multiple of the RMS of its ringing. A response rings far less.
# Tuned.
_TRANSIENT_PER_RINGING = 7.0
# The transient part is capped at this amplitude in µS. Larger transients are found as motion artefacts, and a quick
# response of this size must count. Tuned.
_MAX_TRANSIENT = 0.06

# The onset of the rise out of a dip may precede the bottom of the dip by this many seconds. Tuned.
_ONSET_BEFORE_DIP = 1.0
# `Multiscale.dips` measures the fall within one short window. A slow dip is this many times as deep in all. Tuned.
_DIP_DEPTH_FACTOR = 1.7


class DetectionThreshold(NamedTuple):
    """The parts of the detection threshold of one `Multiscale`, in µS. The module's docstring describes them."""

    requested: float
    noise: Floats  # shape (4, n_coarse), a row for each scale
    transient: Floats  # shape (n_samples,)
    movement: Floats  # shape (n_samples,)
    coarse_step: int  # the number of samples in one sample at the coarse rate

    def min_steepness(self, scale: int, points: Ints, rate: float) -> Floats:
        """Return the steepness in µS/s that a rise at each point must exceed at one scale (see `typical_steepness`)."""
        amplitude = np.maximum(self.noise[scale, points // self.coarse_step], self.transient[points])
        return amplitude * typical_steepness(scale, rate)

    def is_reached(self, points: Ints, amplitudes: Floats, expected_fall: Floats) -> Bools:
        """Return which rises are large enough for all parts but `movement`, which only makes a rise doubtful.

        `expected_fall` is how far in µS the level would have fallen during each rise, had it kept to its trend. It is
        added to the amplitude for the comparison with a transient, since a response on a recovery reads low.
        """
        noise = _MEASURED_SHARE * self.noise[:LONG, points // self.coarse_step].min(axis=0)
        is_large_enough = amplitudes >= np.maximum(noise, self.requested)
        exceeds_transient = amplitudes + expected_fall >= self.transient[points]
        return is_large_enough & exceeds_transient


def detection_threshold(multiscale: Multiscale, requested: float) -> DetectionThreshold:
    """Compute the detection threshold of one segment.

    Parameters
    ----------
    multiscale : Multiscale
        The segment and its noise.
    requested : float
        The smallest amplitude that is wanted, in µS.

    Returns
    -------
    DetectionThreshold
        Its four parts, in µS.
    """
    rate = multiscale.segment.rate
    transient = np.minimum(_TRANSIENT_PER_RINGING * multiscale.ringing(), _MAX_TRANSIENT)
    # A rise that begins around the bottom of a dip may be only the contact's return to its earlier level.
    dip_nearby = rolling_max(multiscale.dips, samples(TIME_TO_MAX_SLOPE, rate), samples(_ONSET_BEFORE_DIP, rate))
    movement = np.maximum(multiscale.segment.settling, _DIP_DEPTH_FACTOR * dip_nearby)
    noise = noise_threshold(multiscale, multiscale.coloured)
    return DetectionThreshold(requested, noise, transient, movement, coarse_step(rate))


def noise_threshold(multiscale: Multiscale, coloured: Floats) -> Floats:
    """Return the amplitude in µS of the typical response that just stands out from the noise.

    `coloured` is an estimate of the coloured noise in µS, with the shape (n_scales, n_coarse), beginning at the finest
    scale. The result has the same shape.
    """
    white = multiscale.white[:: coarse_step(multiscale.segment.rate)]
    return _equivalent_amplitudes(multiscale, np.maximum(_Z_COLOURED * coloured, _Z_WHITE * white))


def typical_steepness(scale: int, rate: float) -> float:
    """Return the steepness in µS/s of a typical response of 1 µS at one scale.

    *Steepness* is the statistic by which rises are detected. At the short scales, it is the height of the peak of the
    approximate driver. At the `LONG` scale, it is the maximum slope.
    """
    driver_peak, max_slope = typical_response(SCALES[scale], rate)
    return max_slope if scale == LONG else driver_peak


def bursts_exceed_resolution(multiscale: Multiscale, bursts: Ints) -> Bools:
    """Return which bursts are more than a step of a coarse ADC. `bursts` are samples at the working rate."""
    points = _start_of_rise(multiscale, bursts)
    no_noise = np.zeros_like(multiscale.coloured)
    is_finely_quantised = multiscale.segment.step[points] == 0
    return _is_steeper(multiscale, points, no_noise) | is_finely_quantised


def bursts_exceed_noise(multiscale: Multiscale, bursts: Ints) -> Bools:
    """Return which bursts of a fit stand out from the coloured noise. `bursts` are samples at the working rate.

    The bursts have passed the fit's own test against white noise. So most of the white noise's variance is subtracted
    from the coloured noise, or else they would be tested against it twice. The less of the noise is white, the less is
    subtracted.
    """
    white = multiscale.white[:: coarse_step(multiscale.segment.rate)]
    largest_noise = np.maximum(multiscale.coloured[:LONG].max(axis=0), white)
    whiteness = white / np.maximum(largest_noise, 1e-100)
    tested_variance = _TESTED_VARIANCE_SHARE * (whiteness * white) ** 2
    untested_sd = np.sqrt(np.maximum(multiscale.coloured**2 - tested_variance, 0))
    return _is_steeper(multiscale, _start_of_rise(multiscale, bursts), _Z_COLOURED * untested_sd)


def _start_of_rise(multiscale: Multiscale, bursts: Ints) -> Ints:
    """Return the sample after each burst, from which the signal rises, at the search rate."""
    return np.minimum(bursts * multiscale.factor + 1, multiscale.white.size - 1)


def _is_steeper(multiscale: Multiscale, points: Ints, noise: Floats) -> Bools:
    """Return at which points the driver's peak exceeds both `noise` and the ADC resolution, at any short scale."""
    rate = multiscale.segment.rate
    amplitudes = _equivalent_amplitudes(multiscale, noise)[:, points // coarse_step(rate)]
    is_steeper = np.zeros(points.size, dtype=bool)
    for scale in range(LONG):
        needed = amplitudes[scale] * typical_steepness(scale, rate)
        is_steeper |= multiscale.driver_peak_heights(scale, points) > needed
    return is_steeper


def _equivalent_amplitudes(multiscale: Multiscale, noise: Floats) -> Floats:
    """Return the amplitude of the typical response that is as steep as a noise, or as the ADC's steps if that is more.

    `noise` is a multiple of an SD. It and the result are in µS, with the shape (n_scales, n_coarse).
    """
    rate = multiscale.segment.rate
    adc_steps = _MIN_ADC_STEPS * multiscale.segment.step[:: coarse_step(rate)]
    amplitudes = np.empty(noise.shape)
    for scale in range(len(noise)):
        # The slope of a smoothed step has the shape of the Gaussian itself.
        slope_of_unit_step = gaussian(SCALES[scale] * rate).max() * rate
        steepness = np.maximum(noise[scale] * multiscale.gains[scale], slope_of_unit_step * adc_steps)
        amplitudes[scale] = steepness / typical_steepness(scale, rate)
    return amplitudes
