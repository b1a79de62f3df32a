"""Smoothing filters, derivatives and running statistics. Widths and SDs are in samples."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import convolve1d, median_filter, uniform_filter1d

from .arrays import Floats


@lru_cache(maxsize=64)
def gaussian(sd: float) -> Floats:
    """Return the weights of a Gaussian filter, truncated at 4 SDs. They are cached, so do not modify them."""
    radius = int(4 * sd + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sd) ** 2)
    return weights / weights.sum()


def smooth(values: Floats, sd: float) -> Floats:
    """Smooth along the last axis with a Gaussian whose SD is in samples."""
    return centred(values, gaussian(sd))


def centred(values: Floats, weights: Floats) -> Floats:
    """Convolve the last axis with an odd number of weights, without delay. The end values are repeated as padding."""
    return convolve1d(values, weights, mode="nearest")


def derivative(values: Floats, rate: float) -> Floats:
    """Return the first derivative per second along the last axis, by central differences (one-sided at the ends)."""
    return np.gradient(values, 1 / rate, axis=-1)


def running_mean(values: Floats, width: int) -> Floats:
    """Return the mean of `width` values around each, along the last axis.

    Near an end, the window stops moving, so it always holds `width` real values. If there are fewer, it holds all.
    """
    length = values.shape[-1]
    if width >= length:
        return np.repeat(values.mean(axis=-1, keepdims=True), length, axis=-1)
    means = uniform_filter1d(values, width)
    # These are the centres of the first and the last window that lie wholly within the values.
    first = width // 2
    last = length - width + first
    means[..., :first] = means[..., first, None]
    means[..., last:] = means[..., last, None]
    return means


def mean_around(rows: Floats, half: int) -> Floats:
    """Return the mean from `half` samples before each one to `half` samples after it, along the last axis.

    Unlike `running_mean`, this sums each window afresh. That is slower, but the rounding error of a very large value
    cannot affect later windows.
    """
    width = 2 * half + 1
    return centred(rows, np.full(width, 1 / width))


def running_median(values: Floats, width: float) -> Floats:
    """Return the median of about `width` values around each. The values are mirrored at the ends."""
    half = min(round(width), values.size) // 2
    return median_filter(values, 2 * half + 1)


def shifted(values: Floats, by: int) -> Floats:
    """Return the value `by` samples after each one, or before it if `by` is negative. The end values are repeated."""
    count = min(abs(by), values.size)
    if by >= 0:
        return np.concatenate([values[count:], values[-1:].repeat(count)])
    return np.concatenate([values[:1].repeat(count), values[:-count]])


def rolling_max(values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Return the largest value from `back` samples before each one to `ahead` samples after it, both included."""
    return _rolling_extreme(np.maximum, values, back, ahead)


def rolling_min(values: Floats, back: int, ahead: int) -> Floats:
    """Return the smallest value from `back` samples before each one to `ahead` samples after it, both included."""
    return _rolling_extreme(np.minimum, values, back, ahead)


def _rolling_extreme(extreme_of_two: np.ufunc, values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Return the extreme of each window along the last axis. The end values are repeated as padding.

    Each pass merges two windows into one of up to twice the width. For our short windows, this is several times as fast
    as `scipy.ndimage.minimum_filter1d`.
    """
    padding_before = values[..., :1].repeat(back, axis=-1)
    padding_after = values[..., -1:].repeat(ahead, axis=-1)
    extremes = np.concatenate([padding_before, values, padding_after], axis=-1)
    missing_width = back + ahead
    width = 1
    while missing_width > 0:
        step = min(width, missing_width)
        extremes = extreme_of_two(extremes[..., :-step], extremes[..., step:])
        width += step
        missing_width -= step
    return extremes
