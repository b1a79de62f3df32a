"""The typical response, and the plain deconvolution that undoes a response's shape.

A burst of the sudomotor nerve causes a difference of two exponentials. Until a person's own time constants are known,
every stage assumes the ones below. Undoing both exponentials gives the driver back, with no fit.
"""

import math
from functools import lru_cache

import numpy as np

from .arrays import Floats, samples
from .smoothing import centred, derivative, gaussian, smooth

RISE = 0.7  # s; the paper's time constant
DECAY = 4.0  # s; about the median of people in a laboratory
BURST = 0.35  # s; SD of a burst, which lasts about a second
APPROACH = 2.5  # s; the slope of a response builds up within this time
ONSET_SLOPE = 0.15  # a rise starts where the slope has made this share of its gain
RESPONSE_SPAN = 40.0  # s for which a single response is followed


def inverse_kernel(tau_rise: float, tau_decay: float, rate: float) -> Floats:
    """Return the three taps that undo a response (the paper's Eq. 11), scaled to sum 1."""
    slow = math.exp(-1 / (rate * tau_decay))
    fast = math.exp(-1 / (rate * tau_rise))
    gain = (1 - slow) * (1 - fast)
    return np.array([1, -(slow + fast), slow * fast]) / gain


def plain_deconvolution(values: Floats, taps: Floats, rate: float) -> tuple[Floats, float]:
    """Return the driver that the `taps` give, smoothed to a burst's width; and its SD for white noise of SD 1."""
    weights = np.convolve(taps, gaussian(BURST * rate))
    return centred(values, weights), float(np.linalg.norm(weights))


def approximate_driver(level: Floats, slope: Floats) -> Floats:
    """Undo a typical recovery, but not the rise, which would cost too much noise; in µS/s."""
    return slope + level / DECAY


@lru_cache(maxsize=64)
def typical_response(sd: float, rate: float) -> tuple[float, float]:
    """Return the top of the rough driver and the steepest slope of a response of 1 µS, under a Gaussian of `sd` s."""
    since = np.maximum(np.arange(-samples(2 * DECAY, rate), samples(3 * DECAY, rate)) / rate, 0)
    shape = smooth(np.exp(-since / DECAY) - np.exp(-since / RISE), BURST * rate)
    level = smooth(shape / shape.max(), sd * rate)
    slope = derivative(level, rate)
    return float(approximate_driver(level, slope).max()), float(slope.max())
