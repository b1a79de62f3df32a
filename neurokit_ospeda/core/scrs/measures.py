"""Measure the onset, the peak, the amplitude and the half recovery of a rise, given its steepest point."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, read, samples
from ..multiscale import Multiscale
from ..response import ONSET_SLOPE
from ..slow_noise import FINEST, SCALES
from ..smoothing import smooth
from .steepest import REACH

# The signal is at its trough, or at its peak, where no more than this share of the rise's extra slope is left. Tuned.
_FLAT_SLOPE_SHARE = 0.02

# The background slope is the lowest slope within this many seconds before the steepest point. Tuned.
_BACKGROUND_WINDOW = 3.5
# At a coarse scale, that window is extended to this many SDs of the Gaussian. Chosen.
_BACKGROUND_WINDOW_SDS = 3.0
# A tonic level drifts by no more than this slope, in µS/s. Tuned.
_MAX_DRIFT = 0.04
# A slope of more than this share of the maximum is still part of the same rise. Tuned.
_SAME_RISE_SHARE = 0.3
# Noise puts the lowest slope before a rise about this many of its SDs below the true background. Tuned.
_Z_LOWEST_SLOPE = 1.5

# Smoothing makes a sharp onset early by this many SDs of the Gaussian. Tuned.
_ONSET_BIAS_SDS = 1.2
# The correction for that bias is at most this share of the time from the onset to the steepest point. Tuned.
_MAX_ONSET_CORRECTION = 0.8

# The half recovery is sought for this many seconds after the peak. Chosen.
_LONGEST_RECOVERY = 60.0


class Rises(NamedTuple):
    """Rises in time order. Each array has the shape (n_rises,).

    Unless a function says otherwise, positions are in samples at the working rate, and may have fractions.
    """

    onset: Floats
    peak: Floats
    recovery: Floats  # where the signal has lost half of the amplitude; NaN if it does not
    amplitude: Floats  # µS

    def where(self, chosen: Bools | Ints) -> "Rises":
        """Return the rises that a mask or an array of indices selects."""
        return Rises._make(column[chosen] for column in self)


def concatenate_rises(*parts: Rises) -> Rises:
    """Return the rises of all parts, one part after another. They are not sorted."""
    return Rises._make(np.hstack(parts))


class Measurements(NamedTuple):
    """The result of `measure`. Each array has the shape (n_rises,), and positions are in samples at the search rate."""

    onset: Floats
    peak: Floats
    trough_level: Floats  # µS
    peak_level: Floats  # µS
    is_cut: Bools  # whether the end of the segment may hide the true peak


def measure(multiscale: Multiscale, steepest: Ints, scales: Ints) -> Measurements:
    """Measure rises from trough to peak, by following the slope outward from each steepest point.

    On a rising tonic level, a response has neither a local minimum before it nor a local maximum after it. So the onset
    and the peak are defined by the slope, relative to the slope of the background.

    Parameters
    ----------
    multiscale : Multiscale
        The segment.
    steepest : ndarray of int, shape (n_rises,)
        The steepest point of each rise, in time order.
    scales : ndarray of int, shape (n_rises,)
        The index into `SCALES` at which to measure each.

    Returns
    -------
    Measurements
        A rise that began before the segment, or is still steep at its end, cannot be measured. Its `peak_level` is set
        to its `trough_level`.
    """
    segment = multiscale.segment
    rate = segment.rate
    length = segment.values.size
    scale_sds = np.array(SCALES)[scales]

    # 1. Collect the slope on both sides of each steepest point, in rows that run outward from it. Beyond a neighbouring
    # steepest point or an end of the segment, the rows are infinite, so that no search goes there.
    reach = samples(REACH, rate)
    offsets = np.arange(reach + 1)
    distances = np.diff(np.concatenate([[0], steepest, [length - 1]]))
    room_before = distances[:-1]
    room_after = distances[1:]
    flat_index = (scales * length + steepest)[:, None]  # into the flattened array of slopes
    before = np.where(
        offsets <= room_before[:, None], multiscale.slopes.take(flat_index - offsets, mode="clip"), np.inf
    )
    after = np.where(offsets <= room_after[:, None], multiscale.slopes.take(flat_index + offsets, mode="clip"), np.inf)
    max_slope = before[:, 0]

    # 2. Find the background slope, which is the lowest slope shortly before the rise. If even that is too steep for a
    # drift, the rise is a long one, and the search goes further back. A falling background counts as level.
    window = np.maximum(_BACKGROUND_WINDOW, _BACKGROUND_WINDOW_SDS * scale_sds) * rate
    lowest_nearby = np.where(offsets <= window[:, None], before, np.inf).min(axis=1)
    is_long = (lowest_nearby > _MAX_DRIFT) & (lowest_nearby > _SAME_RISE_SHARE * max_slope)
    background_slope = np.maximum(np.where(is_long, before.min(axis=1), lowest_nearby), 0)

    # 3. Go back to the onset, and on to the trough. A rising level may have no trough, so that distance is limited.
    extra_slope = max_slope - background_slope
    to_onset = _distance_to_crossing(before, background_slope + ONSET_SLOPE * extra_slope)
    to_trough = _distance_to_crossing(before, background_slope + _FLAT_SLOPE_SHARE * extra_slope)
    smoothed_onset = steepest - to_onset
    trough = steepest - np.minimum(to_trough, 2 * to_onset)

    # 4. Correct the onset for the smoothing. That makes an onset early on a flat background, but not at the bottom of
    # a fall that is as steep as the rise. The asymmetry goes from 1 in the first case to 0 in the second. The central
    # difference smooths too, like a box of two samples, whose SD is 1 / sqrt(3).
    smoothing_sd = np.hypot(scale_sds * rate, 3**-0.5)
    slope_noise = multiscale.white[steepest] * multiscale.gains[scales]
    preceding_slope = lowest_nearby + _Z_LOWEST_SLOPE * slope_noise
    asymmetry = np.clip(1 + preceding_slope / np.maximum(max_slope, 1e-100), 0, 1)
    correction = np.minimum(_ONSET_BIAS_SDS * smoothing_sd * asymmetry, _MAX_ONSET_CORRECTION * to_onset)
    onset = smoothed_onset + correction

    # 5. Go forward to the peak, where the slope reaches zero. If it never does, the response ends where the slope is
    # back at that of the drift. The background shows the drift only if no other rise or start of the segment is near.
    lowest_after = after.min(axis=1)
    keeps_rising = lowest_after > 0
    drift_before = np.where(room_before > reach, background_slope, 0)
    drift_after = lowest_after + _FLAT_SLOPE_SHARE * (max_slope - lowest_after)
    slope_at_peak = np.where(keeps_rising, np.maximum(drift_before, drift_after), 0)
    peak = steepest + _distance_to_crossing(after, slope_at_peak)

    # 6. Read the levels. Smoothing flattens a peak, so each is read at the next finer scale, which has about half the
    # SD. `finer_levels` holds these rows end to end, beginning with an extra one for the finest scale.
    below_finest = smooth(segment.values, SCALES[FINEST] * rate / 2)
    finer_levels = np.append(below_finest, multiscale.levels[: scales.max(initial=0)])
    positions = np.clip([trough, smoothed_onset, peak], 0, length - 1) + scales * length
    at_trough, at_onset, at_peak = read(finer_levels, positions)
    trough_level = np.minimum(at_trough, at_onset)

    # 7. Flag the rises that an end of the segment cuts.
    began_before_start = (smoothed_onset < 1) & (background_slope > 0)
    is_last = steepest + room_after == length - 1
    rises_until_end = is_last & (room_after < reach) & keeps_rising
    is_cut = rises_until_end | (peak > length - 2)
    is_steep_at_end = is_cut & (lowest_after > _SAME_RISE_SHARE * max_slope)
    peak_level = np.where(began_before_start | is_steep_at_end, trough_level, at_peak)
    return Measurements(onset, peak, trough_level, peak_level, is_cut)


def _distance_to_crossing(rows: Floats, targets: Floats) -> Floats:
    """Return the column at which each row first falls to its target, interpolated linearly between columns."""
    row_index = np.arange(targets.size)
    crossing = np.maximum((rows <= targets[:, None]).argmax(axis=1), 1)
    above = rows[row_index, crossing - 1]
    below = rows[row_index, crossing]
    overshoot = (targets - below) / np.maximum(above - below, 1e-100)
    return crossing - np.clip(overshoot, 0, 1)


def half_recovery(
    levels: Floats, scales: Ints, steepest: Ints, peak: Floats, half_level: Floats, rate: float
) -> Floats:
    """Find where the signal has first lost half of each rise.

    Parameters
    ----------
    levels : ndarray, shape (4, n_samples)
        The smoothed signal at each scale, in µS.
    scales, steepest, peak : ndarray, shape (n_rises,)
        The scale of each rise, and the positions of its steepest point and its peak in samples.
    half_level : ndarray, shape (n_rises,)
        The level midway between its trough and its peak, in µS.
    rate : float
        The search rate in Hz.

    Returns
    -------
    ndarray, shape (n_rises,)
        Positions in samples. NaN if the level is not reached within a minute and before the next steepest point.
    """
    starts = np.ceil(peak).astype(int)
    next_steepest = np.append(steepest, levels.shape[1])[1:]
    stops = np.minimum(next_steepest, starts + samples(_LONGEST_RECOVERY, rate))
    recovery = np.full(peak.size, np.nan)
    for index, (scale, start, stop) in enumerate(zip(scales.tolist(), starts.tolist(), stops.tolist(), strict=True)):
        recovered = (levels[scale, start:stop] <= half_level[index]).nonzero()[0]
        if recovered.size:
            # Interpolate between the last sample above the level and the first one below it.
            crossing = start + recovered[0]
            above = levels[scale, crossing - 1]
            below = levels[scale, crossing]
            overshoot = (half_level[index] - below) / max(above - below, 1e-100)
            recovery[index] = crossing - min(overshoot, 1)
    return recovery
