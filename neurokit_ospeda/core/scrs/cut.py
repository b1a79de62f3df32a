"""Rises that a gap or an end cuts short: their onset is known, and their size is not."""

import numpy as np

from ..arrays import Floats, samples
from ..noise import difference, noise_sd
from ..response import ONSET_SLOPE

_BLOCK = 0.25  # s; the slope is taken between means of this length
_CONTEXT = 20.0  # s; this much signal tells its drift and its noise
_MIN_SLOPE = 0.02  # µS/s above the drift; the rise of an SCR of about 0.02 µS
_Z = 3.0  # noise SDs that the slope must reach too


def rising_for(values: Floats, rate: float) -> float:
    """Return for how many seconds a signal without gaps has been in a response's rise at its end; 0 if it is not."""
    width = samples(_BLOCK, rate)
    count = min(values.size, samples(_CONTEXT, rate)) // width
    if count < 4:
        return 0.0
    levels = values[values.size - count * width :].reshape(count, width).mean(axis=1)
    slopes = np.diff(levels)[::-1] * rate / width  # the latest first
    excess = slopes - max(float(np.median(slopes)), 0)
    noise = noise_sd(difference(levels, 2))[-1] * np.sqrt(2) * rate / width
    least = max(_MIN_SLOPE, _Z * noise)
    rise = excess[: np.argmax(excess <= least)]
    if not rise.size:
        return 0.0
    return (np.argmax(excess <= ONSET_SLOPE * rise.max()) + 0.5) * width / rate
