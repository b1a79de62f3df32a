"""Estimate when each sample was taken, given its timestamp. Tables, XDF files and live streams share this model.

A device samples evenly. A timestamp is the sample's time plus a transmission delay that varies:

    timestamp = start + (sample's number + samples lost before it) * period + delay

A sample's *offset* is its timestamp minus its number times the period. The rolling minimum of the offsets, their
*floor* (lower envelope), follows the samples with the least delay. Packets, jitter and stalls that are caught up do
not move the floor. Only lost samples make it step up and stay there.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ..core.arrays import Bools, Floats, Ints
from ..core.messages import warn
from .recording import MAX_SAMPLES

# A delay is assumed to be caught up within this time, in s. Real Bluetooth links were seen to lag for 11 s.
HORIZON = 20.0
# The smallest step of the floor that can be a lost sample, in periods. It was chosen to exceed rounding errors.
MIN_LOSS_PERIODS = 0.6
# The quantile that defines a rare delay (tuned). A step of the floor that is larger than such a delay is a loss, even
# if the recording ends before it is seen to last.
RARE_DELAY_QUANTILE = 0.998
# A safety factor on the rare delay (tuned), because one more delay may exceed those seen so far by chance.
MARGIN = 1.5
# The samples of a packet share its arrival time, so only the last one is on time. If a loss or the end of the recording
# removes that one, the others seem late by up to this many seconds (tuned).
_LONGEST_PACKET = 0.55
# The length of the short window, in s. It was chosen to hold several packets, yet to be too brief for an error in the
# period to matter.
_SHORT_HORIZON = 3.0
# Finding losses and fitting the period alternate at most this many times for each window length (chosen).
_MAX_ITERATIONS = 6
# The intervals between a device's own timestamps agree to within this many periods (chosen).
_INTERVAL_TOLERANCE = 0.1
# The fraction of the intervals that must so agree. It was chosen so that up to one sample in four may be lost.
_MIN_REGULAR_FRACTION = 0.7
# The floor may drift by this many periods before the samples are interpolated rather than kept (chosen). It is the
# largest error of timing that we accept, so it also sets the tolerance for reliable timestamps and the shortest gap.
_MAX_DRIFT = 3.0
# A timestamp that lags those before it by more than this, in s, belongs to a stall (tuned).
_STALL_DELAY = 0.3
# If stalls cover more than this fraction of the samples, the sampling is not even (tuned).
_MAX_STALLED_FRACTION = 0.1
# A sample must be placed within this time, in s, of a timestamp that the device gave it (chosen). At low rates, a
# period and a half is allowed instead.
_MAX_TIMING_ERROR = 0.05
# In uneven sampling, a longer interval than this, in s, is a gap. A longer step backwards is a fault (chosen).
_SHORTEST_GAP = 1.0
# Many files round their timestamps to milliseconds. This is that rounding error with a margin, in s.
_ROUNDING_ERROR = 0.0011
# No timestamp is assumed to be more precise than this, in s (chosen).
_FINEST_RESOLUTION = 1e-6
# Gaps may lengthen the signal by at most this factor (chosen), so that one wrong timestamp cannot exhaust the memory.
_MAX_EXPANSION = 1000
# Timestamps whose intervals all agree to within this many periods are even, and need no fit. It allows only for the
# rounding of floating-point numbers.
_EVEN_TOLERANCE = 1e-6
# Samples that are typically further apart than this, in s, are too slow even for a logger of 1 Hz (chosen).
_LONGEST_INTERVAL = 2.0
_TABLE_REMEDY = "Sort the rows by time, or split the file there."


class Sampled(NamedTuple):
    """A signal on an even grid."""

    values: Floats  # with NaN where samples were lost
    rate: float  # Hz
    start: float  # the time of the first value, in s on the timestamps' clock
    times: Floats  # the time of each input sample, in s from `start`


def sample_evenly(
    timestamps: Floats, values: Floats, lines: np.ndarray | None = None, remedy: str = _TABLE_REMEDY
) -> Sampled:
    """Put timestamped samples on an even grid, removing jitter and leaving gaps where samples were lost.

    We fit the model in the module's docstring: first the period and the lost samples, then the start and any slow
    drift of the clock. If the fit contradicts the reliable timestamps, the sampling was not even. Each sample is then
    placed at its own timestamp, with a warning.

    Parameters
    ----------
    timestamps : ndarray, shape (n_samples,)
        In s.
    values : ndarray, shape (n_samples,)
        The samples, in any unit.
    lines : ndarray of int, shape (n_samples,), optional
        Each sample's line number in a text file, for error messages.
    remedy : str
        The advice to give if the times jump or run backwards.

    Returns
    -------
    Sampled
        The evenly sampled signal. Its values are interpolated only if the clock drifts or the model does not hold.
    """
    if timestamps.size < 3 or timestamps[-1] <= timestamps[0]:
        raise ValueError(f"The time column does not increase. {remedy}")
    origin = float(timestamps[0])
    stamps = timestamps - origin
    mean_interval = stamps[-1] / (stamps.size - 1)
    if np.ptp(np.diff(stamps)) < _EVEN_TOLERANCE * mean_interval:
        rate = _round_rate(mean_interval, _FINEST_RESOLUTION / (stamps.size * mean_interval))
        times = np.arange(stamps.size) / rate
        if np.abs(times - stamps).max() < _FINEST_RESOLUTION / 2:
            return Sampled(values.astype(float), rate, origin, times)

    def fault(index: np.intp, what: str) -> ValueError:
        usual_interval = np.median(np.diff(stamps))
        if usual_interval > _LONGEST_INTERVAL:
            return ValueError(
                f"The file has one value every {usual_interval:.3g} s. That rate is too low, since responses need 1 Hz "
                "or more. Export the raw samples, or check the unit of the times."
            )
        return ValueError(f"{_location(index, lines)}: {what}. {remedy}")

    is_set_back = find_clock_resets(stamps, stamps[-1] / stamps.size)
    if is_set_back.any():
        raise fault(is_set_back.argmax(), "time runs backwards")

    # 1. Fit the period, and give each sample its position on the grid.
    regular = _regular_intervals(stamps)
    period, lost = _fit_period_and_losses(stamps, regular)
    positions = np.arange(stamps.size) + np.cumsum(lost)
    if positions[-1] > min(MAX_SAMPLES, _MAX_EXPANSION * stamps.size):
        raise fault(lost.argmax(), f"time jumps by {lost.max() * period:.4g} s")

    # 2. Round the rate as far as its uncertainty allows, because nominal rates are round numbers.
    horizon = _window_length(HORIZON, period)
    offsets = stamps - positions * period
    median_delay = float(np.median(offsets - floor_ahead(offsets, horizon)))
    n_segments = 1 + np.count_nonzero(lost)
    duration_error = max(2 * median_delay, _FINEST_RESOLUTION) * np.sqrt(n_segments)
    duration_error = min(duration_error, median_delay + period)
    rate = _round_rate(period, duration_error / (stamps.size * period))

    # 3. What remains in the smoothed floor is the drift between the device's clock and the timestamps' clock.
    offsets = stamps - positions / rate
    floor = uniform_filter1d(minimum_filter1d(offsets, horizon), horizon)
    is_drift_negligible = np.ptp(floor) <= max(_MAX_DRIFT * period, 2 * median_delay)
    if is_drift_negligible:
        start = round(float(np.median(floor)), 6)
        times = positions / rate
    else:
        start = floor[0]
        times = np.maximum.accumulate(positions / rate + floor - start)

    # 4. Check the fit, and fill the grid.
    if not _fits_timestamps(start + times, stamps, regular, offsets, period):
        return _resample_uneven(stamps, regular, values, period, origin)
    if is_drift_negligible:
        even = np.full(positions[-1] + 1, np.nan)
        even[positions] = values
    else:
        even = _interpolate(times, values, rate, is_gap=lost[1:] > 0)
    return Sampled(even, rate, origin + start, times)


def find_clock_resets(stamps: Floats, period: float) -> Bools:
    """Mark the timestamps just before which the clock was set back.

    A step backwards is tolerated if a step forwards nearby explains it, since it then only undoes a delay.
    """
    intervals = np.diff(stamps, prepend=stamps[:1])
    if intervals.min(initial=0) >= -_SHORTEST_GAP:
        return np.zeros(stamps.size, dtype=bool)
    longest_nearby = maximum_filter1d(intervals, _window_length(HORIZON, period))
    return -intervals > _SHORTEST_GAP + 2 * longest_nearby


def is_exact(rare_delay: float, period: float) -> bool:
    """Return whether the delays are so small that each sample has its own timestamp, perhaps a rounded one."""
    tolerance = max(_INTERVAL_TOLERANCE * period, _ROUNDING_ERROR)
    return rare_delay < min(tolerance, MIN_LOSS_PERIODS * period)


def floor_ahead(offsets: Floats, count: int) -> Floats:
    """Return the rolling minimum over a window of `count` samples that begins at each sample."""
    return minimum_filter1d(offsets, count, mode="nearest", origin=-(count // 2))


def _floor_behind(offsets: Floats, count: int) -> Floats:
    """Return the rolling minimum over a window of `count` samples that ends at each sample."""
    return floor_ahead(offsets[::-1], count)[::-1]


def period_error(numbers: np.ndarray, offsets: Floats, floor: Floats, stretch: Ints) -> float:
    """Estimate the error of the period as the least-squares slope of the offsets, with one intercept per segment.

    Parameters
    ----------
    numbers : ndarray, shape (n_samples,)
        Each sample's number.
    offsets, floor : ndarray, shape (n_samples,)
        The offsets and their lower envelope, in s.
    stretch : ndarray of int, shape (n_samples,)
        The index of the segment between two losses to which each sample belongs.

    Returns
    -------
    float
        The correction to add to the period, in s.
    """
    # Clip long delays, so that a stall does not tilt the line.
    delays = offsets - floor
    clipped = floor + np.minimum(delays, 2 * np.median(delays))
    segment_means = np.bincount(stretch, numbers) / np.bincount(stretch)
    centred = numbers - segment_means[stretch]
    return float(centred @ clipped / max(centred @ centred, 1))


def _regular_intervals(stamps: Floats) -> Bools:
    """Mark the intervals that equal the median one, if the device stamped each sample. Otherwise mark none."""
    intervals = np.diff(stamps)
    median = np.median(intervals)
    regular = np.abs(intervals - median) < _INTERVAL_TOLERANCE * median
    # The samples of a packet also arrive at equal intervals, but these cover little of the total time.
    are_within_packets = intervals[regular].sum() < stamps[-1] / 2
    if regular.mean() >= _MIN_REGULAR_FRACTION and not are_within_packets:
        return regular
    return np.zeros_like(regular)


def _fit_period_and_losses(stamps: Floats, regular: Bools) -> tuple[float, Ints]:
    """Return the period in s, and the number of samples lost before each sample.

    Each estimate needs the other, so we alternate between them until the period has converged.
    """
    numbers = np.arange(stamps.size)
    period = _initial_period(np.diff(stamps), regular)
    lost = np.zeros(stamps.size, dtype=np.intp)
    # A wrong period hides the losses from a long window, so a short one comes first.
    for horizon in (_SHORT_HORIZON, HORIZON):
        for _ in range(_MAX_ITERATIONS):
            offsets = stamps - numbers * period
            floor = floor_ahead(offsets, _window_length(horizon, period))
            lost = _count_losses(offsets, floor, period, horizon)
            error = period_error(numbers, offsets, floor, np.cumsum(lost > 0))
            period = max(period + error, period / 10)  # it must stay positive
            if abs(error) * stamps.size < _INTERVAL_TOLERANCE * period:
                break
    return period, lost


def _initial_period(intervals: Floats, regular: Bools) -> float:
    """Return the regular interval if the device stamped each sample; otherwise the mean, which losses only lengthen."""
    if not regular.any():
        return float(intervals.mean())
    period = float(intervals[regular].mean())
    # The irregular intervals are losses if no short ones make up for them, and if they are whole numbers of periods.
    never_caught_up = np.quantile(intervals, 1 - RARE_DELAY_QUANTILE) > (1 - MIN_LOSS_PERIODS) * period
    irregular = intervals[~regular] / period
    remainders = np.abs(irregular - np.rint(irregular))
    are_whole_periods = not irregular.size or np.median(remainders) < 2 * _INTERVAL_TOLERANCE
    if never_caught_up and are_whole_periods:
        return period
    return float(intervals.mean())


def _count_losses(offsets: Floats, floor: Floats, period: float, horizon: float) -> Ints:
    """Return the number of samples lost before each sample, from the steps of a floor that looks `horizon` s ahead."""
    steps = np.diff(floor, prepend=floor[0])
    steps[steps <= MIN_LOSS_PERIODS * period] = 0
    lost = np.zeros(offsets.size, dtype=np.intp)
    if not steps.any():
        return lost

    # A step that no delay can explain is a loss.
    median_delay, rare_delay = np.quantile(offsets - floor, [0.5, RARE_DELAY_QUANTILE])
    if is_exact(rare_delay, period):
        packet_wait = 0.0
        is_loss = steps > rare_delay
    else:
        # Without the device's own timestamps, a sample also waits up to a period for its packet.
        packet_wait = period
        is_loss = steps > max(MARGIN * rare_delay + packet_wait, _LONGEST_PACKET)

    # A smaller step counts if it stands out from the floor just before it, and enough signal follows to see it last.
    short_window = _window_length(_SHORT_HORIZON, period)
    window = _window_length(horizon, period)
    peaks = find_peaks(steps, distance=short_window)[0]
    peaks = peaks[(peaks >= short_window) & (peaks < offsets.size - window // 2)]
    rises = floor[peaks] - _floor_behind(offsets, short_window)[peaks - 1]
    is_loss[peaks[rises > median_delay + packet_wait]] = True

    # Measure each loss from the lowest offset in the window before it, which stops at the previous loss.
    losses = np.flatnonzero(is_loss)
    if not losses.size:
        return lost
    window_starts = np.maximum(np.r_[0, losses[:-1]], losses - window)
    edges = np.column_stack([window_starts, losses]).ravel()
    floor_before = np.minimum.reduceat(offsets, edges)[::2]  # every second span lies between two windows
    lost[losses] = np.maximum(np.rint((floor[losses] - floor_before) / period), 1)
    return lost


def _round_rate(period: float, relative_error: float) -> float:
    """Return the rate in Hz with the fewest decimals that lies within the error of the measured one."""
    measured = 1 / period
    for decimals in range(7):
        rate = round(measured, decimals)
        if abs(rate - measured) <= relative_error * measured:
            return rate
    return measured


def _fits_timestamps(times: Floats, stamps: Floats, regular: Bools, offsets: Floats, period: float) -> bool:
    """Return whether stalls are rare, and the fitted `times` lie near every reliable timestamp."""
    short_window = _window_length(_SHORT_HORIZON, period)
    long_window = _window_length(HORIZON, period)
    local_floor = minimum_filter1d(offsets, short_window)
    is_stalled = local_floor - minimum_filter1d(offsets, long_window) > _STALL_DELAY
    if is_stalled.mean() > _MAX_STALLED_FRACTION:
        return False

    errors = stamps - times
    if regular.any():
        # The device stamped each sample, so the timestamps amid regular intervals are right.
        reliable = np.append(False, minimum_filter1d(regular, short_window))
        tolerance = max(_MAX_TIMING_ERROR, _MAX_DRIFT / 2 * period)
    else:
        # The timestamps are arrival times, so only the least delayed ones outside stalls can be compared.
        reliable = local_floor - _floor_behind(offsets, long_window) < _STALL_DELAY
        reliable[:long_window] = False  # a backlog at the start cannot be recognized, as nothing precedes it
        errors = minimum_filter1d(errors, short_window)
        tolerance = 2 * _STALL_DELAY + _MAX_DRIFT * period
    return not np.any(np.abs(errors[reliable]) > tolerance)


def _resample_uneven(stamps: Floats, regular: Bools, values: Floats, period: float, origin: float) -> Sampled:
    """Place each sample at its own timestamp, and interpolate at the mean rate."""
    warn("The timestamps do not fit an even rate, so each sample was placed at its own.")
    times = _separate_ties(np.maximum.accumulate(stamps), period)
    intervals = np.diff(times)
    is_gap = intervals > max(_SHORTEST_GAP, _MAX_DRIFT * period)
    typical = intervals[regular] if regular.any() else intervals[~is_gap]
    rate = float(f"{1 / typical.mean():.4g}")
    return Sampled(_interpolate(times, values, rate, is_gap), rate, origin, times)


def _separate_ties(stamps: Floats, period: float) -> Floats:
    """Give distinct times to samples that share a timestamp."""
    distinct, first_indices, counts = np.unique(stamps, return_index=True, return_counts=True)
    rank_in_group = np.arange(stamps.size) - first_indices.repeat(counts)
    group_size = counts.repeat(counts)
    intervals = np.diff(distinct)
    if np.allclose(intervals, np.rint(intervals)):
        # The timestamps were truncated to whole seconds, so each sample was taken at or after its timestamp.
        return stamps + rank_in_group / group_size * intervals.min()

    # The timestamps are the arrivals of packets, so the samples precede them. They do not reach far into a gap.
    since_previous = np.append(np.inf, intervals)
    spans = np.where(since_previous > _SHORTEST_GAP, np.minimum(since_previous, counts * period), since_previous)
    spacing = (spans / counts).repeat(counts)
    return np.maximum(stamps - (group_size - 1 - rank_in_group) * spacing, 0)


def _interpolate(times: Floats, values: Floats, rate: float, is_gap: np.ndarray) -> Floats:
    """Interpolate linearly on an even grid from time 0, with NaN in the intervals that `is_gap` marks."""
    grid = np.arange(round(times[-1] * rate) + 1) / rate
    even = np.interp(grid, times, values)
    interval = np.clip(np.searchsorted(times, grid, side="right") - 1, 0, is_gap.size - 1)
    distance_to_sample = np.minimum(grid - times[interval], times[interval + 1] - grid)
    even[is_gap[interval] & (distance_to_sample > 0.5 / rate)] = np.nan
    return even


def _window_length(seconds: float, period: float) -> int:
    """Convert a duration to a number of samples that the rolling filters can handle."""
    return int(np.clip(round(seconds / period), 2, 10**7))


def _location(index: np.intp, lines: np.ndarray | None) -> str:
    """Name a sample in an error message."""
    return f"Sample {index + 1}" if lines is None else f"Line {lines[index]}"
