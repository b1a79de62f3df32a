"""Smoothing, slopes and running statistics."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import convolve1d, median_filter, uniform_filter1d

from .arrays import Bools, Floats

_GEOMETRIC_MEAN = 0.5298  # of a standard normal variable's magnitude
_TINY = 1e-5  # less than any sensor resolves; it keeps exact zeros from deciding
_FEW_WEIGHTS = 11  # up to which NumPy has the faster convolution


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
    """Convolve with an odd number of weights, holding the end values beyond the ends."""
    if weights.size > _FEW_WEIGHTS:
        return convolve1d(values, weights, mode="nearest")
    return np.convolve(_held(values, weights.size // 2, weights.size // 2), weights, mode="valid")


def derivative(values: Floats, rate: float) -> Floats:
    """Return the central difference along the last axis, per second; as ``numpy.gradient``, with less overhead."""
    slope = np.empty(values.shape)
    np.subtract(values[..., 2:], values[..., :-2], out=slope[..., 1:-1])
    slope[..., 0] = 2 * (values[..., 1] - values[..., 0])
    slope[..., -1] = 2 * (values[..., -1] - values[..., -2])
    slope *= rate / 2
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


def running_sd(sizes: Floats, width: int) -> Floats:
    """Return the SD of normal noise from the geometric `running_mean` of its sizes, which few outliers move."""
    return np.exp(running_mean(np.log(sizes + _TINY), width)) / _GEOMETRIC_MEAN


def running_median(rows: Floats, width: float) -> Floats:
    """Return the median of about `width` values around each, along the rows, which are mirrored at their ends."""
    half = min(round(width), rows.shape[1]) // 2
    # One call serves all rows: SciPy's fast median is that of a single row.
    mirrored = np.hstack([rows[:, :half][:, ::-1], rows, rows[:, ::-1][:, :half]])
    medians = median_filter(mirrored.ravel(), 2 * half + 1).reshape(mirrored.shape)
    return medians[:, half : half + rows.shape[1]]


def local_quantile(values: Floats, quantile: float, observed: Bools, block: int) -> Floats:
    """Return a quantile of the observed values around each sample.

    Each block takes the largest of its own and its neighbours' values, so that the estimate is
    already high where a noisy stretch begins.
    """
    where = observed.nonzero()[0] if observed.any() else np.arange(values.size)
    count = max(1, round(where.size / block))
    width = where.size // count
    kept = values if where.size == values.size else values[where]
    blocks = kept[: count * width].reshape(count, width).copy()
    blocks[-1] = kept[-width:]
    rank = round(quantile * (width - 1))
    blocks.partition(rank, axis=1)
    own = blocks[:, rank]
    levels = own.copy()
    levels[1:] = np.maximum(levels[1:], own[:-1])
    levels[:-1] = np.maximum(levels[:-1], own[1:])
    centres = where[width // 2 : count * width : width]
    return np.interp(np.arange(values.size, dtype=float), centres, levels)


def shifted(values: Floats, by: int) -> Floats:
    """Return the value `by` samples after each one, holding the ends."""
    return _held(values, 0, by)[by:] if by >= 0 else _held(values, -by, 0)[:by]


def highest(values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Return the largest value from `back` samples before each one to `ahead` samples after it."""
    return _running(np.maximum, values, back, ahead)


def lowest(values: Floats, back: int, ahead: int) -> Floats:
    """Return the smallest value from `back` samples before each one to `ahead` samples after it."""
    return _running(np.minimum, values, back, ahead)


def mean_around(rows: Floats, half: int) -> Floats:
    """Return the mean within `half` samples of each, along the last axis. No rounding error travels further."""
    return _running(np.add, rows, half, half) / (2 * half + 1)


def _running(combine: np.ufunc, values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Combine the values in a window that is built by doubling, which is much faster than SciPy's filters."""
    held = _held(values, back, ahead)
    result, width = held, 1
    for digit in f"{back + ahead + 1:b}"[1:]:
        result, width = combine(result[..., :-width], result[..., width:]), 2 * width
        if digit == "1":
            result, width = combine(result[..., :-1], held[..., width:]), width + 1
    return result


def _held(values: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.concatenate([values[..., :1].repeat(before, -1), values, values[..., -1:].repeat(after, -1)], axis=-1)
