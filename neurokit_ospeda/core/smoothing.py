"""Smoothing, slopes and running statistics."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from .arrays import Floats


@lru_cache(maxsize=64)
def gaussian(sd: float) -> Floats:
    """Return the weights of a Gaussian whose SD is in samples."""
    radius = int(4 * sd + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sd) ** 2)
    return weights / weights.sum()


def smooth(values: Floats, sd: float) -> Floats:
    """Smooth with a Gaussian whose SD is in samples."""
    return centred(values, gaussian(sd))


def centred(values: Floats, weights: Floats) -> Floats:
    """Convolve the last axis with an odd number of weights, holding the end values beyond the ends."""
    return convolve1d(values, weights, mode="nearest")


def derivative(values: Floats, rate: float) -> Floats:
    """Return the central difference along the last axis, per second."""
    slope = np.empty(values.shape)  # as ``numpy.gradient``, which takes twice as long
    slope[..., 1:-1] = (values[..., 2:] - values[..., :-2]) * (rate / 2)
    slope[..., 0] = (values[..., 1] - values[..., 0]) * rate
    slope[..., -1] = (values[..., -1] - values[..., -2]) * rate
    return slope


def running_mean(values: Floats, width: int) -> Floats:
    """Return the mean of `width` values around each, along the last axis. Near an end, the window stops moving."""
    length, half = values.shape[-1], width // 2
    if width >= length:
        return np.repeat(values.mean(axis=-1, keepdims=True), length, axis=-1)
    means, last = uniform_filter1d(values, width), length - width + half
    means[..., :half] = means[..., half, None]
    means[..., last:] = means[..., last, None]
    return means


def mean_around(rows: Floats, half: int) -> Floats:
    """Return the mean within `half` samples of each, along the last axis. No rounding error travels further."""
    return centred(rows, np.full(2 * half + 1, 1 / (2 * half + 1)))


def running_median(values: Floats, width: float) -> Floats:
    """Return the median of about `width` values around each. They are mirrored at the ends."""
    return median_filter(values, min(round(width), values.size) // 2 * 2 + 1)


def shifted(values: Floats, by: int) -> Floats:
    """Return the value `by` samples after each one, holding the ends."""
    count = min(abs(by), values.size)
    if by >= 0:
        return np.concatenate([values[count:], values[-1:].repeat(count)])
    return np.concatenate([values[:1].repeat(count), values[:-count]])


def rolling_max(values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Return the largest value from `back` samples before each one to `ahead` samples after it."""
    return maximum_filter1d(values, back + ahead + 1, mode="nearest", origin=(back - ahead) // 2)


def rolling_min(values: Floats, back: int, ahead: int) -> Floats:
    """Return the smallest value from `back` samples before each one to `ahead` samples after it."""
    return minimum_filter1d(values, back + ahead + 1, mode="nearest", origin=(back - ahead) // 2)
