"""To the working rate and back, with no shift in time and no change of level."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal as dsp
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import map_coordinates

from ..arrays import Bools, Floats, Ints, samples
from ..noise import resolution
from ..options import Options
from ..response import ONSET_SLOPE
from ..segment import Segment
from .gaps import InputSegment, close_brief_gaps

_STAGE_RATE = 64.0  # Hz; faster input is first brought near this rate
_GLIMPSE = 0.1  # s; two means of this length show whether a signal is level
_PADDING = 10.0  # s; the filter's ringing dies within it
_CACHED = 2**16  # samples that are resampled at a time, so that they stay in the processor's cache


def to_working_rate(input_segment: InputSegment, rate: float, options: Options) -> Segment:
    """Low-pass and decimate one segment. Input at or below the working rate passes unchanged."""
    (_, values, present, after_gap, usable), target = input_segment, options.working_rate
    if rate <= target * (1 + 1e-6):
        return Segment(
            values,
            rate,
            present,
            after_gap,
            _resolution(input_segment, np.arange(values.size)),
            repaired=usable & ~present,
        )
    duration = (values.size - 1) / rate
    times = np.arange(math.ceil(duration * target - 1e-9) + 1) / target
    factor = max(1, int(rate // _STAGE_RATE))
    stage_rate = rate / factor
    margin = samples(_PADDING, stage_rate)
    before, after = _mirrored_ends(values, margin * factor, samples(0.25, rate))
    if factor > 1:
        whole = values.size - values.size % factor
        rest = np.concatenate([values[whole:], after, np.full(-values.size % factor, values[0])])
        filtered = _decimate([before, values[:whole], rest], factor, values[0])
    else:
        filtered = np.concatenate([before, values, after])
    filtered -= values[0]
    sections, at_rest = _chebyshev(options.filter_order, options.filter_ripple, options.filter_cutoff, stage_rate)
    for _ in range(2):  # forward and back; as ``sosfiltfilt``, which would work out the state at rest each time
        filtered = dsp.sosfilt(sections, filtered, zi=at_rest * filtered[0])[0][::-1]
    positions = margin + times * stage_rate
    if (stage_rate / target).is_integer():
        decimated = filtered[np.rint(positions).astype(int)]
    else:
        decimated = map_coordinates(filtered, [positions], order=3, mode="mirror")  # a cubic spline
    nearest = np.minimum(np.rint(times * rate).astype(int), values.size - 1)
    observed = close_brief_gaps(present, rate, 0.5 / target)[nearest]
    step = _resolution(input_segment, nearest)
    starts_at_rest = _starts_at_rest(values, rate)
    repaired = usable[nearest] & ~observed
    return Segment(decimated + values[0], target, observed, after_gap, step, starts_at_rest, repaired=repaired)


def _resolution(input_segment: InputSegment, at: Ints) -> Floats:
    """Return the converter's step in µS at some samples. Interpolated values would hide it, so they are skipped."""
    if input_segment.present.all():
        return resolution(input_segment.values, at)
    return resolution(input_segment.values[input_segment.present], input_segment.present.cumsum()[at] - 1)


def _starts_at_rest(values: Floats, rate: float) -> bool:
    """Tell whether a signal is level at first, compared with the steepest rise of its first second."""
    width = samples(_GLIMPSE, rate)
    count = min(values.size, samples(1, rate)) // width
    changes = np.diff(values[: count * width].reshape(count, width).mean(axis=1))
    return changes.size > 1 and bool(abs(changes[0]) < ONSET_SLOPE * changes.max())


def in_blocks(filled: Floats, present: Bools, rate: float, factor: int) -> Segment:
    """Return the means of blocks of `factor` samples of a signal whose gaps are bridged."""
    if factor == 1:
        return Segment(filled, rate, present)
    whole = filled.size - filled.size % factor
    means = np.einsum("ij->i", filled[:whole].reshape(-1, factor)) / factor  # twice as fast as `mean`
    means = np.append(means, filled[-factor:].mean()) if whole < filled.size else means
    if present.all():
        return Segment(means, rate / factor, np.ones(means.size, bool))
    return Segment(means, rate / factor, np.logical_or.reduceat(present, np.arange(0, filled.size, factor)))


def to_input_rate(values: Floats, working_rate: float, rate: float, out: Floats) -> None:
    """Interpolate into `out` without overshoot, so that a non-negative component stays so.

    Each cubic is expanded about the first sample of its interval. Then all intervals share one matrix
    of powers, and the evaluation is a matrix product.
    """
    if working_rate == rate:
        out[:] = values
        return
    knots = np.arange(values.size) * (rate / working_rate)
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        c3, c2, c1, c0 = PchipInterpolator(knots, values).c
    edges = np.ceil(knots).astype(np.intp).clip(max=out.size)
    out[edges[-1] :] = values[-1]  # a sample on the last knot
    lag, counts = edges[:-1] - knots[:-1], np.diff(edges)
    value_there = ((c3 * lag + c2) * lag + c1) * lag + c0
    slope_there = (3 * c3 * lag + 2 * c2) * lag + c1
    about_first_sample = np.column_stack([value_there, slope_there, 3 * c3 * lag + c2, c3])
    steps = np.arange(counts.max())
    powers = steps.astype(float) ** np.arange(4)[:, None]
    lowest, rows = values.min(), max(1, _CACHED // steps.size)
    for first in range(0, counts.size, rows):
        count, cubics = counts[first : first + rows], about_first_sample[first : first + rows]
        block = out[edges[first] : edges[first] + count.sum()]
        if count.min() == steps.size:
            np.matmul(cubics, powers, out=block.reshape(-1, steps.size))
        else:
            block[:] = (cubics @ powers)[steps < count[:, None]]
        if block.min(initial=lowest) < lowest:  # by rounding error
            np.maximum(block, lowest, out=block)


def _mirrored_ends(values: Floats, margin: int, anchor: int) -> tuple[Floats, Floats]:
    """Return `margin` samples to put before a signal and after it, which mirror its ends.

    Each end is mirrored about a level fitted to `anchor` samples; about the last one, its noise would become a step.
    """
    outward = []
    for inward in (values, values[::-1]):
        end = inward[: margin + 1]
        if end.size > margin:
            mirrored = 2 * end[0] - end[1:]
        else:
            mirrored = np.pad(end, margin, mode="reflect", reflect_type="odd")[:margin][::-1]
        outward.append(mirrored + 2 * _intercept(end[:anchor] - end[0]) if anchor > 2 else mirrored)
    return outward[0][::-1], outward[1]


def _intercept(values: Floats) -> float:
    """Return where the least-squares line through the values starts."""
    count = values.size
    weights = 4 * count - 2 - 6 * np.arange(count)
    return float(values @ weights / (count * (count + 1)))


def _decimate(parts: list[Floats], factor: int, earlier: float) -> Floats:
    """Keep every `factor`-th sample of the joined parts, before which the signal had the value `earlier`.

    They are averaged under a triangle, which has a double zero on each frequency that would fold.
    """
    rising = np.arange(factor) / factor**2
    weights = np.column_stack([1 / factor - rising, rising])
    own, for_next = np.vstack([part.reshape(-1, factor) @ weights for part in parts]).T
    return own + np.append(earlier * rising.sum(), for_next[:-1])


@lru_cache(maxsize=16)
def _chebyshev(order: int, ripple: float, cutoff: float, rate: float) -> tuple[Floats, Floats]:
    sections = dsp.cheby1(order, ripple, cutoff, fs=rate, output="sos")
    # An even order has a gain below 1 at 0 Hz, which would lower the tonic level.
    sections[0, :3] /= np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1))
    return sections, dsp.sosfilt_zi(sections)
