"""The colour of the noise: how much of a signal's slower variation was not made by sweat.

Undoing a typical recovery gives a *rough driver*, in which each response is a bump on a slowly moving floor. Sweat can
make nearly any slow curve. So variation counts as noise only as far as two kinds of evidence both allow.

1. **Noise is symmetric.** Sweat only pushes the driver up. So the noise is at most the driver's spread in the stretches
   where it is not skewed upward, weighted by their share of the time.
2. **Noise is rough.** A restless contact makes jerks, which are too quick for sweat. They *vouch* for as much slow
   noise as such a contact would make with them.

Faint variation that is symmetric and as steady as normal noise needs no jerks.
Long responses are not skewed, so under the longest Gaussian only the jerks count. Noise is given in µS per sample, as
the white noise that would move the rough driver as much.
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

SCALES = (0.25, 0.5, 0.9, 1.6)  # s; SDs of the Gaussians: the finest parts neighbours, and the coarser beat the noise
FINEST, MIDDLE, COARSE, LONG = range(len(SCALES))  # the last is for rises of 4 to 12 s
NOISE_WINDOW = 240.0  # s that give the spread to within about a tenth; it reaches across gaps
_FLOOR = 14.0  # s; a running median this long passes under a brief response, and follows a drift
_COARSE_RATE = 2.0  # Hz; the driver is smooth, so its statistics need no more
_SCARCE = 0.15  # share of a window; with fewer samples clear of gaps, those beside the gaps are used too

# Symmetry.
_STRETCH = 10.0  # s; several bumps of noise, yet short enough to fit between responses
_SKEW_LIMIT = 0.2  # skewness; a little above 0, for breathing that is not quite a sine
_PLAIN_SKEW = 0.9  # the same of the changes between samples, which noise seldom reaches
_SYMMETRIC_SHARES = (0.08, 0.48)  # of the time: crowded responses look so by chance, and noise alone is at the least
_SHARE_BY_CHANCE = 0.06  # by which a few seconds of steady noise may fall short of that

# Roughness.
_RESTS = 0.3  # share of the time in which the jerks are the noise's, even among responses
_CONTACT_MEMORY = 3.0  # s for which a restless contact keeps its level, at the most
_TRUST = (1.5, 0.8)  # times what the jerks under `FINEST` and `MIDDLE` vouch for; breathing has few of the first
_USUAL_SHARE = 0.47  # of what they vouch for, that the usual colours of noise cost a response

# Smooth variation that is noise all the same, if it is steady.
_FAINT = (0.032, 0.043)  # µS/s under `MIDDLE`, in full and not at all: noise of 0.05 µS, or a train of 0.1 µS SCRs
_BURSTS = 0.07  # share of the time that responses take at the least
_Z_STEADY = 2.0  # standard errors by which steady noise may be less even than normal noise
_FAINT_SLOPE = 0.008  # µS/s; SD of the slope under `LONG` that is granted to such noise and to the tonic level


class Variation(NamedTuple):
    """How one trace varies, at the coarse rate. The first three have a row for each scale below `LONG`."""

    floors: Floats  # of the rough driver, µS/s
    distances: Floats  # of the rough driver from its floor, µS/s
    symmetric: Bools
    jerks: Floats  # a row each for `FINEST` and `MIDDLE`, µS/s²
    is_even: Bools  # whether the changes from sample to sample are symmetric
    usable: Bools  # observed, and clear of the ends
    observed: Bools


def describe_variation(segment: Segment, levels: Floats, slopes: Floats) -> Variation:
    """Return how a trace varies, given its level and its slope under each of the `SCALES`."""
    rate, step = segment.rate, coarse_step(segment.rate)
    rows = [_describe_scale(level, slope, rate) for level, slope in zip(levels[:LONG], slopes, strict=False)]
    floors, distances, symmetric, jerks = zip(*rows, strict=True)
    # Responses that are too quick for the Gaussians still show their skew from sample to sample.
    changes = np.diff(segment.values, prepend=segment.values[0])
    is_even = _is_symmetric(changes - mean_around(changes, samples(_STRETCH / 2, rate)), rate, _PLAIN_SKEW)[::step]
    observed = segment.observed[::step]
    usable = _interior(observed, segment.repaired[::step], rate / step)
    rows_of_jerks = np.array(jerks[:COARSE])
    return Variation(
        np.array(floors), np.array(distances), np.array(symmetric), rows_of_jerks, is_even, usable, observed
    )


def _describe_scale(level: Floats, slope: Floats, rate: float) -> tuple[Floats, Floats, Bools, Floats]:
    step = coarse_step(rate)
    driver, sharpened, jerks = (row[::step].copy() for row in _drivers(level, slope, rate))
    rate /= step
    floor = running_median(driver, _FLOOR * rate)
    smooth_floor = mean_around(floor, samples(_FLOOR / 3, rate))  # on a slope, a median follows the noise
    bumps = sharpened - running_median(sharpened, _FLOOR / 2 * rate)  # narrow, so that crowded ones stay skewed
    return floor, np.abs(driver - smooth_floor), _is_symmetric(bumps, rate, _SKEW_LIMIT), jerks


def _is_symmetric(values: Floats, rate: float, limit: float) -> Bools:
    """Tell around which samples the values have an upward skewness of no more than `limit`."""
    squares = values * values
    second, third = (mean_around(power, samples(_STRETCH / 2, rate)) for power in (squares, squares * values))
    return third <= limit * second * np.sqrt(second)


def estimate_noise(variations: Sequence[Variation], rate: float, interpolated: bool) -> Floats:
    """Return the noise under each of the `SCALES`, at the coarse rate, for traces that follow each other closely."""
    joined = Variation._make(map(np.hstack, zip(*variations, strict=True))) if variations[1:] else variations[0]
    coarse_rate = rate / coarse_step(rate)
    width, gains = samples(NOISE_WINDOW, coarse_rate), [[white_gain(sd, rate)] for sd in SCALES]
    if not joined.observed.all():
        # Where gaps are so frequent that hardly a sample is clear of them, the noise would be taken for zero.
        is_scarce = running_mean(joined.usable.astype(float), width) < _SCARCE
        joined = joined._replace(usable=joined.usable | (joined.observed & is_scarce))
    uneven = unevenness(joined.jerks[FINEST], width, joined.usable, _BURSTS)
    steady = (uneven < _Z_STEADY) | interpolated  # interpolated samples have no jerks of their own
    spread, vouched = _symmetric_spread(joined, steady, width), _vouched(joined, rate)
    believed = steady * np.interp(spread[MIDDLE], _FAINT, [1, 0])
    brief = np.minimum(spread, vouched[:LONG] + believed * spread)
    return np.vstack([brief, np.maximum(vouched[LONG], _FAINT_SLOPE)]) / gains


def _vouched(variation: Variation, rate: float) -> Floats:
    """Return the SD of the slope under each Gaussian that a restless contact with such jerks would have."""
    width, by_scale = samples(WHITE_WINDOW, rate / coarse_step(rate)), []
    for scale in (FINEST, MIDDLE):
        jerks = noise_sd(variation.jerks[scale], _RESTS, width, variation.usable)
        by_scale.append(np.outer(_TRUST[scale] * _per_jerk(SCALES[scale], rate), jerks))
    return np.minimum(*by_scale)  # white noise has many of the finest jerks, and a crowd of responses of the others


def noise_at_rest(jerks: Floats, at_rest: Bools, rate: float) -> Floats:
    """Return the noise under `FINEST` and `MIDDLE` from the jerks between responses alone, at the coarse rate.

    It is less exact than `estimate_noise`, but no response changes it: a recovery makes hardly a jerk.
    """
    width, rows = samples(WHITE_WINDOW, rate / coarse_step(rate)), []
    for scale in (FINEST, MIDDLE):
        per_jerk = _per_jerk(SCALES[scale], rate)[scale] / white_gain(SCALES[scale], rate)
        rows.append(noise_sd(jerks[scale], _RESTS, width, at_rest) * per_jerk * _USUAL_SHARE)
    return np.array(rows)


def coarse_step(rate: float) -> int:
    """Return the number of samples per sample of the coarse rate."""
    return max(1, int(rate / _COARSE_RATE))


@lru_cache(maxsize=64)
def white_gain(sd: float, rate: float) -> float:
    """Return the SD of the rough driver of white noise of SD 1, under a Gaussian of `sd` seconds."""
    slope_plus_level = [rate / 2, 1 / DECAY, -rate / 2]
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), slope_plus_level)))


def _drivers(level: Floats, slope: Floats, rate: float) -> tuple[Floats, Floats, Floats]:
    """Return the rough driver, the same with a typical rise undone too, and the jerks of that."""
    driver = approximate_driver(level, slope)
    sharpened = driver + RISE * derivative(driver, rate)
    return driver, sharpened, np.diff(sharpened, prepend=sharpened[0]) * rate


def _symmetric_spread(variation: Variation, steady: Bools, width: int) -> Floats:
    """Return the rough driver's SD in the symmetric stretches around each sample, weighted by their share."""
    symmetric = variation.symmetric & variation.usable
    count, possible = (running_mean(mask.astype(float), width) for mask in (symmetric, variation.usable))
    # Less signal than a window gives an unsure estimate, which is raised for safety: at most, it is doubled.
    lacking = max(0, 1 - variation.usable.size / width) ** 2
    share = count / np.maximum(possible, 1 / width) + _SHARE_BY_CHANCE * lacking * steady
    share = np.minimum(share, running_mean(variation.is_even.astype(float), width))
    weight = np.interp(share, _SYMMETRIC_SHARES, [0, 1]) * (1 + lacking)
    held = round(width * _SYMMETRIC_SHARES[1])  # the symmetric samples in a window of noise
    spread = [noise_sd(row, 0.5, held, mask) for row, mask in zip(variation.distances, symmetric, strict=True)]
    return np.array(spread) * weight


@lru_cache(maxsize=64)
def _per_jerk(jerk_sd: float, rate: float) -> Floats:
    """Return the SD of a restless contact's slope under each Gaussian, per SD of its jerks under one of them."""
    memory = np.exp(-1 / (_CONTACT_MEMORY * rate))
    length = samples(20 * _CONTACT_MEMORY, rate)
    contact = lfilter([1], [1, -memory], np.eye(1, length, length // 4)[0])
    level = smooth(contact, jerk_sd * rate)
    *_, jerks = _drivers(level, derivative(level, rate), rate)
    slopes = derivative(np.array([smooth(contact, sd * rate) for sd in SCALES]), rate)
    return np.linalg.norm(slopes, axis=1) / np.linalg.norm(jerks)


def _interior(observed: Bools, repaired: Bools, rate: float) -> Bools:
    """Return the samples clear of lasting gaps and ends, near which smoothing, floor and contact are unsure."""
    margin = min(samples(_STRETCH / 2, rate), observed.size // 4)
    long_gaps = ~close_brief_gaps(observed | repaired, rate)
    long_gaps[[0, -1]] = True
    return observed & ~rolling_max(long_gaps, margin, margin)
