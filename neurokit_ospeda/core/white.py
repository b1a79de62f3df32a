"""White noise, measured at frequencies that no response reaches, and a converter's rounding."""

import numpy as np
from scipy.special import ndtri

from .arrays import Floats, Ints, percentile
from .smoothing import local_quantile, lowest, mean_around
from .trace import Trace

MEDIAN_ABS = 0.6745  # of a standard normal variable
SLOW_RATE = 3.0  # Hz; below this, responses reach the highest frequencies that the samples hold

# A fourth difference ignores the signal; the two sums make it blind to what the anti-alias filter took.
_PROBE = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])
_SLOW_PROBE = np.array([1.0, -3, 3, -1])  # at a slow rate only the calm between responses shows the noise
_SLOW_QUANTILE = 0.2  # share of the time that is calm at the least
BLOCK = 240  # samples that give one estimate; a minute at 4 Hz
_STANDING = 0.05  # share of the samples that equal the last; with fewer, no part of a signal is coarsely quantised
_CHANGES = 10  # on either side, the smallest of which is a converter's step
_WOBBLE_REACH = 4  # samples on either side; about the two seconds for which a touched electrode rings


def white_noise(*traces: Trace) -> Floats:
    """Return the SD in µS of the white noise that would explain the fastest changes, per sample of all the traces."""
    fast = traces[0].rate >= SLOW_RATE
    probed = np.concatenate([_probe(trace.values, _PROBE if fast else _SLOW_PROBE) for trace in traces])
    observed = np.concatenate([trace.observed for trace in traces])
    quantile = 0.5 if fast else _SLOW_QUANTILE
    measured = local_quantile(np.abs(probed), quantile, observed, BLOCK) / ndtri(0.5 + quantile / 2)
    step = resolution(np.concatenate([trace.values for trace in traces]), still=quantile)
    of_input = np.concatenate([np.broadcast_to(trace.step, trace.values.size) for trace in traces])
    # A signal that stands still hides its rounding error. That is at most half a step; filtered, it has its usual SD.
    return np.maximum(measured, np.maximum(step / 2, of_input / np.sqrt(12)))


def usual_white_noise(values: Floats) -> float:
    """Return the SD in µS of the white noise in a short stretch, as one number."""
    rounding = resolution(values).min() / 2
    return float(max(percentile(np.abs(_probe(values, _PROBE)), 50) / MEDIAN_ABS, rounding))


def wobble(trace: Trace) -> Floats:
    """Return the same SD over a few samples only: it jumps when an electrode is touched."""
    squares = _probe(trace.values, _PROBE) ** 2
    return np.sqrt(mean_around(squares, _WOBBLE_REACH))


def resolution(signal: Floats, at: Ints | None = None, still: float = 0.5) -> Floats:
    """Return the converter's step in µS at some samples, or at all; 0 unless the signal stands `still` for that share.

    It is the smallest of the nearest changes, since a step of resistance is more µS at a high level than at a low one.
    """
    at = np.arange(signal.size) if at is None else at
    moving = signal[1:] != signal[:-1]
    if not 1 < np.count_nonzero(moving) < moving.size * (1 - _STANDING):
        return np.zeros(at.size)
    changes = np.flatnonzero(moving)
    steps = lowest(np.abs(signal[changes + 1] - signal[changes]), _CHANGES, _CHANGES)
    index = np.arange(changes.size)
    first, last = np.maximum(index - _CHANGES, 0), np.minimum(index + _CHANGES, changes.size - 1)
    stands = (last - first) < (changes[last] - changes[first]) * (1 - still)
    return (steps * stands).take(changes.searchsorted(at), mode="clip")


def _probe(values: Floats, taps: Floats) -> Floats:
    """Filter with a gain of 1 for white noise, repeating the first and the last result up to the ends."""
    if values.size <= taps.size:
        return np.zeros(values.size)
    inner = np.convolve(values, taps / np.linalg.norm(taps), mode="valid")
    return inner.take(np.arange(values.size) - taps.size // 2, mode="clip")
