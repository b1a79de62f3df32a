"""Resample a signal to the working rate and back, with no shift in time and no change of level.

Unless a comment gives another origin, the constants in this module were chosen.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import map_coordinates
from scipy.signal import cheby1, sosfiltfilt

from ..arrays import Bools, Floats, Ints, samples
from ..noise import resolution
from ..options import Options
from ..response import ONSET_SLOPE
from ..segment import Segment
from .gaps import InputSegment, close_brief_gaps

# Fast input is first decimated to between this rate and twice this rate, in Hz, so that the anti-alias filter has fewer
# samples to process.
_INTERMEDIATE_RATE = 64.0
# Each end of the signal is extended by this many seconds before filtering. The filter's ringing dies out in that time.
_PADDING = 10.0
# The level at each end is fitted to this many seconds of signal.
_END_FIT_DURATION = 0.25
# Whether a signal starts flat is judged from means over this many seconds.
_START_BLOCK_DURATION = 0.1
# `to_input_rate` computes about this many samples at a time, so that they stay in the processor's cache.
_CHUNK_SIZE = 2**16


def to_working_rate(input_segment: InputSegment, rate: float, options: Options) -> Segment:
    """Low-pass filter one segment with zero phase, and sample it at the working rate.

    Parameters
    ----------
    input_segment : InputSegment
        The segment at the input's rate, in µS.
    rate : float
        The input's rate, in Hz.
    options : Options
        They give the working rate and the anti-alias filter, which is a Chebyshev filter of type I.

    Returns
    -------
    Segment
        Its first sample coincides with the input's, and its last is at or just after the input's last. Input at or
        below the working rate keeps its own rate and values.
    """
    values = input_segment.values
    present = input_segment.present
    working_rate = options.working_rate
    if rate <= working_rate * (1 + 1e-6):
        return Segment(
            values=values,
            rate=rate,
            observed=present,
            after_gap=input_segment.after_gap,
            step=_adc_resolution(input_segment, np.arange(values.size)),
            repaired=input_segment.usable & ~present,
        )

    # 1. Extend both ends.
    factor = max(1, int(rate // _INTERMEDIATE_RATE))
    intermediate_rate = rate / factor
    padding = samples(_PADDING, intermediate_rate)
    fit_length = samples(_END_FIT_DURATION, rate)
    before = _reflected_start(values, padding * factor, fit_length)
    after = _reflected_start(values[::-1], padding * factor, fit_length)[::-1]

    # 2. Decimate fast input to the intermediate rate. The parts are cut into whole blocks of `factor` samples, and are
    # not joined first, which would copy the whole signal.
    if factor > 1:
        n_in_whole_blocks = values.size - values.size % factor
        filler = np.full(-values.size % factor, values[0])
        remainder = np.concatenate([values[n_in_whole_blocks:], after, filler])
        padded = _decimate([before, values[:n_in_whole_blocks], remainder], factor, values[0])
    else:
        padded = np.concatenate([before, values, after])

    # 3. Apply the anti-alias filter forward and backward. Subtracting the first value keeps rounding error small.
    padded -= values[0]
    sections = _chebyshev(options.filter_order, options.filter_ripple, options.filter_cutoff, intermediate_rate)
    filtered = sosfiltfilt(sections, padded, padtype=None)

    # 4. Read the result at the new sample times, from a cubic spline if they fall between samples.
    duration = (values.size - 1) / rate
    times = np.arange(math.ceil(duration * working_rate - 1e-9) + 1) / working_rate
    positions = padding + times * intermediate_rate
    if (intermediate_rate / working_rate).is_integer():
        resampled = filtered[np.rint(positions).astype(int)]
    else:
        resampled = map_coordinates(filtered, [positions], order=3, mode="mirror")

    # 5. Take the masks from the nearest input sample. A gap of up to half a new sample is ignored.
    nearest = np.minimum(np.rint(times * rate).astype(int), values.size - 1)
    observed = close_brief_gaps(present, rate, 0.5 / working_rate)[nearest]
    return Segment(
        values=resampled + values[0],
        rate=working_rate,
        observed=observed,
        after_gap=input_segment.after_gap,
        step=_adc_resolution(input_segment, nearest),
        starts_at_rest=_starts_at_rest(values, rate),
        repaired=input_segment.usable[nearest] & ~observed,
    )


def _reflected_start(values: Floats, padding: int, fit_length: int) -> Floats:
    """Return `padding` samples to put before a signal, made by odd reflection of its start.

    Reflecting about the first sample itself would turn the noise of that sample into a step. So the signal is reflected
    about the start of a line that is fitted to `fit_length` samples.
    """
    start = values[: padding + 1]
    reflected = np.pad(start, padding, mode="reflect", reflect_type="odd")[:padding]
    if fit_length > 2:  # a line through two samples would pass through the first sample anyway
        deviations = start[:fit_length] - start[0]
        _, intercept = np.polyfit(np.arange(deviations.size), deviations, deg=1)
        reflected += 2 * intercept
    return reflected


def _decimate(parts: list[Floats], factor: int, earlier: float) -> Floats:
    """Return every `factor`-th sample of the joined parts, after averaging under a triangular window.

    The triangle's frequency response has a double zero at each frequency that would alias to 0 Hz. The length of each
    part must be a multiple of `factor`. Before the first part, the signal is assumed to have the value `earlier`.
    """
    # This equals SciPy's `resample_poly` with a triangular window, but needs no copy of the signal. With SciPy's
    # routine, `nk.eda_process` on 25 min at 1000 Hz was measured to need 3 to 10% more CPU time. It also rounds
    # differently, which changes the result of the adaptive fit in about the fifth digit.

    # Each triangle covers two blocks: its rising half lies on the previous block, and its falling half on its own.
    rising = np.arange(factor) / factor**2
    falling = 1 / factor - rising
    weights = np.column_stack([falling, rising])
    block_sums = np.vstack([part.reshape(-1, factor) @ weights for part in parts])
    from_own_block = block_sums[:, 0]
    from_previous_block = np.append(earlier * rising.sum(), block_sums[:-1, 1])
    return from_own_block + from_previous_block


@lru_cache(maxsize=16)
def _chebyshev(order: int, ripple: float, cutoff: float, rate: float) -> Floats:
    """Return the second-order sections of a Chebyshev type I low-pass filter with a gain of 1 at 0 Hz."""
    sections = cheby1(order, ripple, cutoff, fs=rate, output="sos")
    # An even order has a gain below 1 at 0 Hz, which would lower the tonic level.
    numerators = sections[:, :3]
    denominators = sections[:, 3:]
    sections[0, :3] /= np.prod(numerators.sum(axis=1) / denominators.sum(axis=1))
    return sections


def _adc_resolution(input_segment: InputSegment, at: Ints) -> Floats:
    """Return the ADC resolution in µS `at` some input samples. Interpolated values would hide it, and are skipped."""
    present = input_segment.present
    if present.all():
        return resolution(input_segment.values, at)
    index_among_present = present.cumsum()[at] - 1
    return resolution(input_segment.values[present], index_among_present)


def _starts_at_rest(values: Floats, rate: float) -> bool:
    """Return whether a signal is flat at its start, compared with the steepest rise in its first second."""
    block_size = samples(_START_BLOCK_DURATION, rate)
    n_blocks = min(values.size, samples(1, rate)) // block_size
    means = values[: n_blocks * block_size].reshape(n_blocks, block_size).mean(axis=1)
    changes = np.diff(means)
    return changes.size > 1 and bool(abs(changes[0]) < ONSET_SLOPE * changes.max())


def in_blocks(filled: Floats, present: Bools, rate: float, factor: int) -> Segment:
    """Average a signal without NaN in blocks of `factor` samples.

    A block counts as observed if any of its samples is `present`. An incomplete last block gets the mean of the last
    `factor` samples, so that it is no noisier than the others.
    """
    if factor == 1:
        return Segment(filled, rate, present)
    n_in_whole_blocks = filled.size - filled.size % factor
    # `einsum` sums each row, and was measured to be 2 to 5 times as fast as `mean`. The two also round differently,
    # which can decide a tie between equal blocks of a coarsely quantised signal, and so move an artefact.
    means = np.einsum("ij->i", filled[:n_in_whole_blocks].reshape(-1, factor)) / factor
    if n_in_whole_blocks < filled.size:
        means = np.append(means, filled[-factor:].mean())
    if present.all():
        observed = np.ones(means.size, dtype=bool)
    else:
        observed = np.logical_or.reduceat(present, np.arange(0, filled.size, factor))
    return Segment(means, rate / factor, observed)


def to_input_rate(values: Floats, working_rate: float, rate: float, out: Floats) -> None:
    """Upsample a component by piecewise cubic Hermite interpolation (PCHIP).

    PCHIP does not overshoot, so a non-negative component stays non-negative.

    Parameters
    ----------
    values : ndarray, shape (n_working_samples,)
        The component at the working rate.
    working_rate, rate : float
        The rates of `values` and of `out`, in Hz.
    out : ndarray, shape (n_samples,)
        Receives the result. Its first sample coincides with that of `values`.
    """
    if working_rate == rate:
        out[:] = values
        return
    knots = np.arange(values.size) * (rate / working_rate)
    with np.errstate(over="ignore"):  # SciPy takes the harmonic mean of slopes, which may be vanishingly small
        cubic, quadratic, linear, constant = PchipInterpolator(knots, values).c

    # The rest equals calling the interpolator at each sample, but is done as a matrix product. With SciPy's evaluation,
    # `nk.eda_process` on 25 min of signal was measured to take 50% more CPU time at 1000 Hz, and 14% more at 100 Hz.

    # Find the output samples of each interval between two knots.
    first_samples = np.ceil(knots).astype(np.intp).clip(max=out.size)
    counts = np.diff(first_samples)
    out[first_samples[-1] :] = values[-1]  # a sample that falls on the last knot

    # Expand each cubic about the first sample of its interval (a Taylor shift). All intervals are then evaluated at
    # 0, 1, 2, ..., and can share one matrix of powers.
    lag = first_samples[:-1] - knots[:-1]
    coefficients = np.column_stack(
        [
            ((cubic * lag + quadratic) * lag + linear) * lag + constant,
            (3 * cubic * lag + 2 * quadratic) * lag + linear,
            3 * cubic * lag + quadratic,
            cubic,
        ]
    )
    offsets = np.arange(counts.max())
    powers = offsets.astype(float) ** np.arange(4)[:, None]

    minimum = values.min()
    intervals_per_chunk = max(1, _CHUNK_SIZE // offsets.size)
    for first in range(0, counts.size, intervals_per_chunk):
        intervals = slice(first, first + intervals_per_chunk)
        chunk_counts = counts[intervals]
        chunk = out[first_samples[first] : first_samples[first] + chunk_counts.sum()]
        if chunk_counts.min() == offsets.size:  # all intervals are equally long, so the product fits `out` as it is
            np.matmul(coefficients[intervals], powers, out=chunk.reshape(-1, offsets.size))
        else:
            is_in_interval = offsets < chunk_counts[:, None]
            chunk[:] = (coefficients[intervals] @ powers)[is_in_interval]
        if chunk.min(initial=minimum) < minimum:  # rounding error must not make a zero negative
            np.maximum(chunk, minimum, out=chunk)
