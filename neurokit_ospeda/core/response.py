"""The shape of a typical response, and the deconvolutions that remove this shape from a signal.

A burst of the sudomotor nerve causes a response with the shape ``exp(-t / DECAY) - exp(-t / RISE)``, the Bateman
function. Every stage assumes the time constants below until a participant's own are known.

Two linear filters estimate the driver without a fit. The *plain deconvolution* inverts both exponentials, and smooths
the result. The *approximate driver* inverts only the decay, and so amplifies noise much less.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Floats, samples
from .smoothing import centred, derivative, gaussian, smooth

# The time constant of the rise in s, from the OSPEDA paper.
RISE = 0.7
# The time constant of the decay in s. It was chosen as about the median of participants in a laboratory.
DECAY = 4.0
# A nerve burst is modelled as a Gaussian with this SD in s. It was chosen so that a burst lasts about a second.
BURST = 0.35
# The slope of a response builds up to its maximum within this many seconds. Tuned.
TIME_TO_MAX_SLOPE = 2.5
# The onset of a rise is where its slope has made this share of the way from the background to its maximum. Tuned.
ONSET_SLOPE = 0.15
# A single response is followed for this many seconds. Chosen; it is ten times `DECAY`.
RESPONSE_SPAN = 40.0


class Deconvolution(NamedTuple):
    """The result of `plain_deconvolution`."""

    driver: Floats  # shape (n_samples,), µS
    noise_gain: float  # the SD that the driver has if the signal is white noise of SD 1


class TypicalResponse(NamedTuple):
    """How steep a typical response of 1 µS is after smoothing."""

    driver_peak: float  # the maximum of its approximate driver, µS/s
    max_slope: float  # µS/s


def inverse_kernel(tau_rise: float, tau_decay: float, rate: float) -> Floats:
    """Return the three taps of the filter that inverts a Bateman function (Eq. 11 of the OSPEDA paper).

    The time constants are in s, and the rate is in Hz. The taps are scaled to sum to 1, so a constant level is kept.
    """
    decay_pole = math.exp(-1 / (rate * tau_decay))
    rise_pole = math.exp(-1 / (rate * tau_rise))
    gain = (1 - decay_pole) * (1 - rise_pole)
    return np.array([1, -(decay_pole + rise_pole), decay_pole * rise_pole]) / gain


def plain_deconvolution(values: Floats, taps: Floats, rate: float) -> Deconvolution:
    """Filter a signal in µS with the `taps` of `inverse_kernel`, and smooth the result to the width of a burst."""
    weights = np.convolve(taps, gaussian(BURST * rate))
    return Deconvolution(centred(values, weights), float(np.linalg.norm(weights)))


def approximate_driver(level: Floats, slope: Floats) -> Floats:
    """Deconvolve the typical decay from a level in µS, given its slope in µS/s. The result is in µS/s.

    A typical recovery adds nothing to it. The rise is not deconvolved, since that would amplify noise too much.
    """
    return slope + level / DECAY


@lru_cache(maxsize=64)
def typical_response(sd: float, rate: float) -> TypicalResponse:
    """Return how steep a typical response of 1 µS is, after smoothing by a Gaussian of `sd` seconds."""
    times = np.arange(-samples(2 * DECAY, rate), samples(3 * DECAY, rate)) / rate
    since_onset = np.maximum(times, 0)
    bateman = np.exp(-since_onset / DECAY) - np.exp(-since_onset / RISE)
    response = smooth(bateman, BURST * rate)
    level = smooth(response / response.max(), sd * rate)
    slope = derivative(level, rate)
    return TypicalResponse(driver_peak=float(approximate_driver(level, slope).max()), max_slope=float(slope.max()))
