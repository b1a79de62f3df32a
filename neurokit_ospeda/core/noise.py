"""The estimate of noise: a quantile of the size of a finite difference, in a sliding window.

A difference is blind to a level and its drift, and a quantile to the responses and movements that fill the rest of the
time. Every stage measures noise in this way, and chooses three things: the difference, the share of the time that it
takes to be calm, and the window. A converter's rounding is noise that a still signal hides, so it is measured apart.
"""

import math

import numpy as np
from scipy.ndimage import rank_filter
from scipy.special import ndtri

from .arrays import Bools, Floats, Ints, percentile, samples
from .segment import Segment
from .smoothing import rolling_max, rolling_min, shifted

SLOW_RATE = 3.0  # Hz; below this, responses reach the highest frequencies that the samples hold
CALM = 0.15  # share of the time that is calm even amid movements, or in a crowd of responses
WHITE_WINDOW = 60.0  # s that give the white noise to within about a tenth

_PROBE = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])  # a fourth difference, blind to what the anti-alias filter took
_PROBE_REACH = 2  # samples on either side that carry nearly all of its weight
_ENOUGH_CLEAR = 0.25  # share of the observed samples; if fewer are clear of gaps, all of them are used
_QUANTILE_ERROR = 1.4  # relative SD of a ratio of two quantiles, times the root of the number of samples
_STANDING = 0.05  # share of the samples that equal the last; with fewer, no part of a signal is coarsely quantised
_CHANGES = 10  # on either side, the smallest of which is a converter's step


def noise_sd(differences: Floats, calm: float = 0.5, width: int | None = None, observed: Bools | None = None) -> Floats:
    """Return the SD of normal noise around each sample, from the `calm` quantile of the sizes in `width` samples.

    The window skips what was not `observed`, and stops at the ends. By default it holds all samples.
    """
    if observed is not None and observed.any() and not observed.all():
        return noise_sd(differences[observed], calm, width).take(observed.cumsum() - 1, mode="clip")
    sizes = np.abs(differences)
    half = (min(width or sizes.size, sizes.size) - 1) // 2
    if sizes.size <= 2 * half + 2:
        quantiles = np.full(sizes.size, percentile(sizes, 100 * calm))
    else:
        quantiles = rank_filter(sizes, round(calm * 2 * half), 2 * half + 1)
        quantiles[:half], quantiles[sizes.size - half :] = quantiles[half], quantiles[-half - 1]
    return quantiles / ndtri(0.5 + calm / 2)


def unevenness(differences: Floats, width: int, observed: Bools, bursts: float) -> Floats:
    """Return by how many standard errors the largest differences exceed those of normal noise, given their median.

    Responses and movements come in bursts, and so are uneven. The largest are the share `bursts` of all.
    """
    usual, large = (noise_sd(differences, share, width, observed) for share in (0.5, 1 - bursts))
    error = _QUANTILE_ERROR / np.sqrt(min(width, differences.size))
    return (large / np.maximum(usual, 1e-100) - 1) / error


def difference(values: Floats, order: int, lag: int = 1) -> Floats:
    """Return a finite difference around each sample, scaled so that white noise keeps its SD."""
    taps = np.zeros(order * lag + 1)
    taps[::lag] = [(-1) ** index * math.comb(order, index) for index in range(order + 1)]
    return _filtered(values, taps)


def too_fast_for_skin(segment: Segment) -> Floats:
    """Return the part of a trace that no response reaches, scaled so that white noise keeps its SD."""
    return _filtered(segment.values, _PROBE) if segment.rate >= SLOW_RATE else difference(segment.values, 3)


def white_noise(*segments: Segment) -> Floats:
    """Return the SD in µS of the white noise that would explain the fastest changes, per sample of all the traces."""
    rate, observed = segments[0].rate, np.concatenate([segment.observed for segment in segments])
    repaired = np.concatenate([segment.repaired for segment in segments])
    if repaired.any():  # a difference that reaches into an interpolated gap is too small
        clear = observed & ~rolling_max(repaired, _PROBE_REACH, _PROBE_REACH)
        observed = clear if clear.sum() > _ENOUGH_CLEAR * observed.sum() else observed
    calm = 0.5 if rate >= SLOW_RATE else CALM  # at a slow rate, only the rests between responses show the noise
    width = samples(WHITE_WINDOW, max(rate, SLOW_RATE))
    fastest = np.concatenate([too_fast_for_skin(segment) for segment in segments])
    measured = louder_side(noise_sd(fastest, calm, width, observed), width)
    step = resolution(np.concatenate([segment.values for segment in segments]), still=calm)
    of_input = np.concatenate([segment.step for segment in segments])
    # A signal that stands still hides its rounding error. That is at most half a step; filtered, it has its usual SD.
    return np.maximum(measured, np.maximum(step / 2, of_input / np.sqrt(12)))


def louder_side(noise: Floats, width: int) -> Floats:
    """Return the larger estimate of the windows before and after each sample: it is high as soon as noise begins."""
    return np.maximum(shifted(noise, -(width // 2)), shifted(noise, width // 2))


def resolution(signal: Floats, at: Ints | None = None, still: float = 0.5) -> Floats:
    """Return the converter's step in µS at some samples, or at all; 0 unless the signal stands `still` for that share.

    It is the smallest of the nearest changes, since a step of resistance is more µS at a high level than at a low one.
    """
    at = np.arange(signal.size) if at is None else at
    moving = signal[1:] != signal[:-1]
    if not 1 < np.count_nonzero(moving) < moving.size * (1 - _STANDING):
        return np.zeros(at.size)
    changes = np.flatnonzero(moving)
    steps = rolling_min(np.abs(signal[changes + 1] - signal[changes]), _CHANGES, _CHANGES)
    index = np.arange(changes.size)
    first, last = np.maximum(index - _CHANGES, 0), np.minimum(index + _CHANGES, changes.size - 1)
    stands = (last - first) < (changes[last] - changes[first]) * (1 - still)
    return (steps * stands).take(changes.searchsorted(at), mode="clip")


def _filtered(values: Floats, taps: Floats) -> Floats:
    """Filter with a gain of 1 for white noise, repeating the first and the last result up to the ends."""
    if values.size <= taps.size:
        return np.zeros(values.size)
    inner = np.convolve(values, taps / np.linalg.norm(taps), mode="valid")
    before = taps.size // 2
    return np.concatenate([inner[:1].repeat(before), inner, inner[-1:].repeat(taps.size - 1 - before)])
