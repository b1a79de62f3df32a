"""To the working rate and back, with no shift in time and no change of level."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal as dsp
from scipy.interpolate import CubicSpline, PchipInterpolator

from .common import Bools, Floats, Trace, samples
from .options import Options

_STAGE_RATE = 64.0  # Hz; faster input is first brought near this rate
_PADDING = 10.0  # s; the filter's ringing dies within it


def to_working_rate(values: Floats, present: Bools, rate: float, options: Options) -> Trace:
    """Low-pass and decimate one segment. Input at or below the working rate passes unchanged."""
    target = options.working_rate
    if rate <= target * (1 + 1e-6):
        return Trace(values, rate, present)
    times = np.arange(math.ceil((values.size - 1) / rate * target - 1e-9) + 1) / target
    factor = max(1, int(rate // _STAGE_RATE))
    stage_rate = rate / factor
    margin = samples(_PADDING, stage_rate)
    padded = _extend(values - values[0], margin * factor, samples(0.25, rate))
    if factor > 1:
        # A triangle has a double zero on each frequency that would fold onto the pass band.
        triangle = dsp.windows.triang(2 * factor - 1)
        padded = dsp.resample_poly(padded, 1, factor, window=triangle / triangle.sum())
    sections = _chebyshev(options.filter_order, options.filter_ripple, options.filter_cutoff, stage_rate)
    filtered = dsp.sosfiltfilt(sections.copy(), padded, padlen=0)
    positions = margin + times * stage_rate
    if (stage_rate / target).is_integer():
        decimated = filtered[np.rint(positions).astype(int)]
    else:
        decimated = CubicSpline(np.arange(filtered.size), filtered)(positions)
    nearest = np.minimum(np.rint(times * rate).astype(int), values.size - 1)
    return Trace(decimated + values[0], target, present[nearest])


def to_input_rate(values: Floats, working_rate: float, rate: float, length: int) -> Floats:
    """Interpolate without overshoot, so that a non-negative component stays so."""
    if working_rate == rate:
        return values
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        curve = PchipInterpolator(np.arange(values.size) * (rate / working_rate), values)
    return np.clip(curve(np.arange(length, dtype=np.float64)), values.min(), values.max())


def _extend(values: Floats, margin: int, anchor: int) -> Floats:
    """Mirror each end about a fitted level; about the last sample, its noise would become a step."""
    padded = np.pad(values, margin, mode="reflect", reflect_type="odd")
    if anchor > 2:
        for end, side in ((values[:anchor], padded[:margin]), (values[: -anchor - 1 : -1], padded[-margin:])):
            side += 2 * (np.polyfit(np.arange(anchor), end, 1)[1] - end[0])
    return padded


@lru_cache(maxsize=16)
def _chebyshev(order: int, ripple: float, cutoff: float, rate: float) -> Floats:
    sections = dsp.cheby1(order, ripple, cutoff, fs=rate, output="sos")
    # An even order has a gain below 1 at 0 Hz, which would lower the tonic level.
    sections[0, :3] /= np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1))
    return sections
