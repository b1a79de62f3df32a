"""Smoothing, and noise estimates that follow the recording minute by minute."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from .common import Bools, Floats, Ints, Trace, read, samples

DECAY = 3.0  # s; of a typical response
_BACKGROUND = 14.0  # s; window of the running median that stands for the drift
MEDIAN_ABS = 0.6745  # of a standard normal variable
# A fourth difference ignores the signal; the two sums make it blind to what the anti-alias filter took.
_PROBE = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])
_PROBE /= np.linalg.norm(_PROBE)


@lru_cache(maxsize=64)
def gaussian(sd: float) -> Floats:
    """Return the weights of a Gaussian whose SD is in samples."""
    weights = np.exp(-0.5 * (np.arange(-int(4 * sd + 0.5), int(4 * sd + 0.5) + 1) / sd) ** 2)
    return weights / weights.sum()


def smooth(values: Floats, sd: float) -> Floats:
    """Smooth with a Gaussian whose SD is in samples."""
    return centred(values, gaussian(sd))


def centred(values: Floats, weights: Floats) -> Floats:
    """Convolve with an odd number of weights, holding the end values beyond the ends."""
    margin = np.ones(weights.size // 2)
    return np.convolve(np.concatenate([values[0] * margin, values, values[-1] * margin]), weights, mode="valid")


def height_above_surroundings(level: Floats, rate: float) -> Floats:
    """Return how far each value lies above the lowest within 10 s, which bounds how fast skin can recover."""
    return level - minimum_filter1d(level, 2 * samples(10, rate) + 1, mode="nearest")


def white_noise(trace: Trace) -> Floats:
    """Return, per sample, the SD in µS of the white noise that would explain the fastest changes."""
    return local_quantile(np.abs(_probe(trace.values)), 0.5, trace.observed, samples(60, trace.rate)) / MEDIAN_ABS


def wobble(trace: Trace) -> Floats:
    """Return the same SD over nine samples only: it jumps when an electrode moves."""
    return np.sqrt(centred(_probe(trace.values) ** 2, np.full(9, 1 / 9)))


def slow_noise(trace: Trace, points: Ints) -> Floats:
    """Return, at some points, the SD of the white noise that would disturb a response as much as the actual noise."""
    level = smooth(trace.values, 0.5 * trace.rate)
    return coloured_noise(trace, np.gradient(level) * trace.rate + level / DECAY, 0.5, points)[1]


def coloured_noise(trace: Trace, drive: Floats, sd: float, points: Ints) -> tuple[Floats, Floats]:
    """Return a rough driver's background at some points, and the SD of the white noise that would explain its dips.

    `drive` is slope + level / DECAY, of the trace under a Gaussian of `sd` seconds.
    """
    rate = trace.rate
    step = max(1, int(max(sd, 0.5) * rate + 0.5))  # the driver is smooth, so fewer samples do
    coarse, observed, block, at = (drive[::step], trace.observed[::step], samples(150, rate / step), points / step)
    background = median_filter(coarse, min(samples(_BACKGROUND, rate / step), coarse.size) | 1, mode="nearest")
    # Responses only push the driver up, so its dips show the noise at this scale, of whatever colour.
    dips = local_quantile(background - coarse, 0.85, observed, block, at) / 1.036  # that quantile of a normal
    # Crowded responses make dips too. But noise never rests, so the calmest moments set a ceiling.
    window = samples(3, rate / step) | 1
    unrest = centred(centred(drive, np.array([rate, 0, -rate]) / 2)[::step] ** 2, np.full(window, 1 / window))
    ceiling = np.sqrt(local_quantile(unrest, 0.15, observed, block, at)) * (0.25 + 2.75 * sd)
    return read(background, at), np.minimum(dips, ceiling) / driver_gain(sd, rate)


@lru_cache(maxsize=64)
def driver_gain(sd: float, rate: float) -> float:
    """Return the SD of the rough driver of white noise of SD 1."""
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), [rate / 2, 1 / DECAY, -rate / 2])))


def local_quantile(
    values: Floats, quantile: float, observed: Bools, block: int, at: np.ndarray | None = None
) -> Floats:
    """Return a quantile of the observed values around each sample, or around those `at` some positions.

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
    return np.interp(np.arange(values.size, dtype=float) if at is None else at, centres, levels)


def resolution(signal: Floats) -> float:
    """Return the step of a signal so coarsely quantised that it mostly stands still; otherwise 0."""
    moving = signal[1:] != signal[:-1]
    if not 0 < np.count_nonzero(moving) < moving.size / 2:
        return 0.0
    return float(np.abs(signal[1:][moving] - signal[:-1][moving]).min())


def _probe(values: Floats) -> Floats:
    if values.size <= _PROBE.size:
        return np.zeros(values.size)
    inner = np.convolve(values, _PROBE, mode="valid")
    return np.concatenate([inner[[0, 0, 0]], inner, inner[[-1, -1, -1]]])
