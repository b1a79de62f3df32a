"""White noise, measured at frequencies that no response reaches, and a converter's rounding."""

import numpy as np
from scipy.special import ndtri

from .common import Bools, Floats, Trace
from .smoothing import centred, local_quantile

MEDIAN_ABS = 0.6745  # of a standard normal variable
SLOW_RATE = 3.0  # Hz; below this, responses reach the highest frequencies that the samples hold

# A fourth difference ignores the signal; the two sums make it blind to what the anti-alias filter took.
_PROBE = np.convolve([1.0, -4, 6, -4, 1], [1.0, 2, 1])
_SLOW_PROBE = np.array([1.0, -3, 3, -1])  # at a slow rate only the calm between responses shows the noise
_SLOW_QUANTILE = 0.2  # share of the time that is calm at the least
_BLOCK = 240  # samples that give one estimate; a minute at 4 Hz
_WOBBLE_BLOCK = 9  # samples; about the two seconds for which a touched electrode rings


def white_noise(*traces: Trace) -> Floats:
    """Return the SD in µS of the white noise that would explain the fastest changes, per sample of all the traces."""
    fast = traces[0].rate >= SLOW_RATE
    probed = np.concatenate([_probe(trace.values, _PROBE if fast else _SLOW_PROBE) for trace in traces])
    observed = np.concatenate([trace.observed for trace in traces])
    quantile = 0.5 if fast else _SLOW_QUANTILE
    measured = robust_sd(np.abs(probed), quantile, observed, _BLOCK)
    step = resolution(np.concatenate([trace.values for trace in traces]), still=quantile)
    return np.maximum(measured, step / 2)  # the largest rounding error, which a signal that stands still hides


def wobble(trace: Trace) -> Floats:
    """Return the same SD over a few samples only: it jumps when an electrode is touched."""
    squares = _probe(trace.values, _PROBE) ** 2
    return np.sqrt(centred(squares, np.full(_WOBBLE_BLOCK, 1 / _WOBBLE_BLOCK)))


def robust_sd(magnitudes: Floats, quantile: float, observed: Bools, block: int) -> Floats:
    """Return, around each sample, the SD of the normal noise whose magnitudes have the same `local_quantile`."""
    return local_quantile(magnitudes, quantile, observed, block) / ndtri(0.5 + quantile / 2)


def resolution(signal: Floats, still: float = 0.5) -> float:
    """Return the step of a signal so coarsely quantised that it stands `still` for that share of the time; else 0."""
    moving = signal[1:] != signal[:-1]
    if not 0 < np.count_nonzero(moving) < moving.size * (1 - still):
        return 0.0
    steps = signal[1:][moving] - signal[:-1][moving]
    return float(np.abs(steps).min())


def _probe(values: Floats, taps: Floats) -> Floats:
    """Filter with a gain of 1 for white noise, repeating the first and the last result up to the ends."""
    if values.size <= taps.size:
        return np.zeros(values.size)
    inner = np.convolve(values, taps / np.linalg.norm(taps), mode="valid")
    return inner.take(np.arange(values.size) - taps.size // 2, mode="clip")
