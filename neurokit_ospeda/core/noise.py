"""Smoothing, and noise estimates that follow the recording minute by minute."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.special import ndtri

from .common import Bools, Floats, Ints, Trace, read, samples

MEDIAN_ABS = 0.6745  # of a standard normal variable
DECAY = 3.0  # s; of a typical response
SLOW_RATE = 3.0  # Hz; below this, responses reach the highest frequencies that the samples hold

# A fourth difference ignores the signal; the two sums make it blind to what the anti-alias filter took.
_PROBE = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])
# At a slow rate only the calm between responses shows the noise: a short probe fits there, and a low quantile finds it.
_SLOW_PROBE, _SLOW_QUANTILE = np.array([1.0, -3, 3, -1]), 0.2
_BLOCK = 240  # samples that give one estimate of the white noise; a minute at 4 Hz
_WOBBLE_BLOCK = 9  # samples; about the two seconds for which a touched electrode rings

_COLOUR_SCALE = 0.5  # s; SD of the Gaussian under which noise disturbs a response most
_COLOUR_BLOCK = 150.0  # s that give one estimate of the slow noise
_BACKGROUND = 14.0  # s; a running median this long passes under a response, and follows a drift
_DIP_QUANTILE = 0.85  # of the dips below that background; about one SD of a normal variable
_CALM_WINDOW, _CALM_QUANTILE = 3.0, 0.15  # s, and share: the calmest moments of a block
_CALM_TO_SD = (0.5, 2.75)  # s, and per s of smoothing: the most that noise's SD exceeds its slope in such moments
_SURROUNDINGS = 10.0  # s on either side, within which a response has a trough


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
    margin = weights.size // 2
    padded = np.empty(values.size + 2 * margin)
    padded[:margin], padded[margin : margin + values.size], padded[margin + values.size :] = (
        values[0],
        values,
        values[-1],
    )
    return np.convolve(padded, weights, mode="valid")


def derivative(values: Floats, rate: float) -> Floats:
    """Return the central difference, per second; as ``numpy.gradient``, at a fraction of its overhead."""
    slope = np.empty(values.size)
    np.subtract(values[2:], values[:-2], out=slope[1:-1])
    slope[0], slope[-1] = 2 * (values[1] - values[0]), 2 * (values[-1] - values[-2])
    return slope * (rate / 2)


def height_above_surroundings(level: Floats, rate: float) -> Floats:
    """Return how far each value lies above the lowest nearby, which bounds how fast skin can recover."""
    return level - minimum_filter1d(level, 2 * samples(_SURROUNDINGS, rate) + 1, mode="nearest")


def white_noise(trace: Trace) -> Floats:
    """Return, per sample, the SD in µS of the white noise that would explain the fastest changes."""
    if trace.rate >= SLOW_RATE:
        return robust_sd(np.abs(_probe(trace.values, _PROBE)), 0.5, trace.observed, _BLOCK)
    calm = robust_sd(np.abs(_probe(trace.values, _SLOW_PROBE)), _SLOW_QUANTILE, trace.observed, _BLOCK)
    rounding = resolution(trace.values, still=_SLOW_QUANTILE) / np.sqrt(12)  # which that quantile would miss
    return np.maximum(calm, rounding)


def wobble(trace: Trace) -> Floats:
    """Return the same SD over a few samples only: it jumps when an electrode moves."""
    return np.sqrt(centred(_probe(trace.values, _PROBE) ** 2, np.full(_WOBBLE_BLOCK, 1 / _WOBBLE_BLOCK)))


def slow_noise(trace: Trace, points: Ints) -> Floats:
    """Return, at some points, the SD of the white noise that would disturb a response as much as the actual noise."""
    level = smooth(trace.values, _COLOUR_SCALE * trace.rate)
    return coloured_noise(trace, derivative(level, trace.rate) + level / DECAY, _COLOUR_SCALE, points)[1]


def coloured_noise(trace: Trace, drive: Floats, sd: float, points: Ints) -> tuple[Floats, Floats]:
    """Return a rough driver's background at some points, and the SD of the white noise that would explain its dips.

    `drive` is slope + level / DECAY, of the trace under a Gaussian of `sd` seconds.
    """
    step = max(1, int(max(sd, _COLOUR_SCALE) * trace.rate + 0.5))  # the driver is smooth, so fewer samples do
    rate, coarse, observed, at = trace.rate / step, drive[::step], trace.observed[::step], points / step
    block = samples(_COLOUR_BLOCK, rate)
    background = median_filter(coarse, min(samples(_BACKGROUND, rate), coarse.size) | 1, mode="nearest")
    # Responses only push the driver up, so its dips show the noise at this scale, of whatever colour.
    dips = local_quantile(background - coarse, _DIP_QUANTILE, observed, block, at) / ndtri(_DIP_QUANTILE)
    # Crowded responses make dips too. But noise never rests, so the calmest moments set a ceiling.
    window = samples(_CALM_WINDOW, rate) | 1
    unrest = centred(derivative(drive, trace.rate)[::step] ** 2, np.full(window, 1 / window))
    calm = np.sqrt(local_quantile(unrest, _CALM_QUANTILE, observed, block, at))
    ceiling = calm * (_CALM_TO_SD[0] + _CALM_TO_SD[1] * sd)
    return read(background, at), np.minimum(dips, ceiling) / driver_gain(sd, trace.rate)


@lru_cache(maxsize=64)
def driver_gain(sd: float, rate: float) -> float:
    """Return the SD of the rough driver of white noise of SD 1."""
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), [rate / 2, 1 / DECAY, -rate / 2])))


def robust_sd(magnitudes: Floats, quantile: float, observed: Bools, block: int) -> Floats:
    """Return, around each sample, the SD of the normal noise whose magnitudes have the same `local_quantile`."""
    return local_quantile(magnitudes, quantile, observed, block) / ndtri(0.5 + quantile / 2)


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


def resolution(signal: Floats, still: float = 0.5) -> float:
    """Return the step of a signal so coarsely quantised that it stands `still` for that share of the time; else 0."""
    moving = signal[1:] != signal[:-1]
    if not 0 < np.count_nonzero(moving) < moving.size * (1 - still):
        return 0.0
    return float(np.abs(signal[1:][moving] - signal[:-1][moving]).min())


def _probe(values: Floats, taps: Floats) -> Floats:
    """Filter with a gain of 1 for white noise, repeating the first and the last result up to the ends."""
    if values.size <= taps.size:
        return np.zeros(values.size)
    inner = np.convolve(values, taps / np.linalg.norm(taps), mode="valid")
    return inner.take(np.arange(values.size) - taps.size // 2, mode="clip")
