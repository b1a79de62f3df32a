"""Onset, peak and recovery of a rise, given its steepest point."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, read, samples
from ..multiscale import Multiscale
from ..response import ONSET_SLOPE
from ..slow_noise import FINEST, SCALES
from ..smoothing import smooth
from .steepest import REACH

_LEVEL_SLOPE = 0.02  # with no more than this share, the signal is at its trough, or at its peak
_TROUGH_REACH = 3.5  # s before the steepest point,
_TROUGH_SDS = 3.0  # or SDs of the Gaussian, within which the slope is that of the background,
_DRIFT = 0.04  # µS/s; unless it is steeper than a tonic level's,
_SHOULDER = 0.3  # and more than this share of the steepest: then it is the same rise
_Z_FALL = 1.5  # SDs of the white noise; the lowest slope before a rise lies about this far under the background's
_LONGEST_RECOVERY = 60.0  # s
_EARLY_SDS = 1.2  # SDs of the Gaussian by which smoothing makes a sharp onset early
_EARLY_SHARE = 0.8  # of the time to the steepest point, by which an onset is moved at most


class Rises(NamedTuple):
    """Responses in time order. Positions are in working samples, with fractions."""

    onset: Floats
    peak: Floats
    recovery: Floats  # NaN if it was not reached
    amplitude: Floats  # µS

    def where(self, chosen: Bools | Ints) -> "Rises":
        """Return some of the responses."""
        return Rises._make(column[chosen] for column in self)


def measure(multiscale: Multiscale, steepest: Ints, scales: Ints) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    """Return the onset and peak around each steepest point, the level at both, and whether the end may hide the peak.

    A rise that began before the trace, or is still steep at its end, has the same level at both.
    """
    segment, slopes = multiscale.segment, multiscale.slopes
    rate, length = segment.rate, segment.values.size
    steps = np.arange(samples(REACH, rate) + 1)
    room = np.diff(np.concatenate([[0], steepest, [length - 1]]))  # to the neighbours, or to the ends
    origin = (scales * length + steepest)[:, None]
    before = np.where(steps <= room[:-1, None], slopes.take(origin - steps, mode="clip"), np.inf)
    after = np.where(steps <= room[1:, None], slopes.take(origin + steps, mode="clip"), np.inf)

    top_slope = before[:, 0]
    near = steps <= np.maximum(_TROUGH_REACH, _TROUGH_SDS * np.array(SCALES)[scales, None]) * rate
    lowest_near = np.where(near, before, np.inf).min(axis=1)
    still_rising = (lowest_near > _DRIFT) & (lowest_near > _SHOULDER * top_slope)
    start_slope = np.maximum(np.where(still_rising, before.min(axis=1), lowest_near), 0)
    lead = _steps_until(before, start_slope + ONSET_SLOPE * (top_slope - start_slope))
    to_trough = _steps_until(before, start_slope + _LEVEL_SLOPE * (top_slope - start_slope))
    trough = steepest - np.minimum(to_trough, 2 * lead)  # a climbing level has none of its own
    sd = np.hypot(np.array(SCALES)[scales] * rate, 3**-0.5)  # the central difference smooths too
    # Smoothing makes an onset early on a level, but not at the bottom of a fall that is as steep as the rise.
    noise = multiscale.white[steepest] * multiscale.gains[scales]
    sharpness = np.clip(1 + (lowest_near + _Z_FALL * noise) / np.maximum(top_slope, 1e-100), 0, 1)
    onset = steepest - lead + np.minimum(_EARLY_SDS * sd * sharpness, _EARLY_SHARE * lead)

    # On a rising tonic the signal has no maximum: the response ends where the slope is back to the drift's.
    end_slope = after.min(axis=1)
    slope_before = start_slope * (room[:-1] > steps[-1])
    slope_after = end_slope + _LEVEL_SLOPE * (top_slope - end_slope)
    drift = np.maximum(slope_before, slope_after)
    peak = steepest + _steps_until(after, np.where(end_slope > 0, drift, 0))

    # Levels are read under about half the smoothing, which would flatten the peak.
    levels = np.append(smooth(segment.values, SCALES[FINEST] * rate / 2), multiscale.levels[: scales.max(initial=0)])
    at = np.clip([trough, steepest - lead, peak], 0, length - 1) + scales * length
    at_trough, at_onset, top = read(levels, at)
    foot = np.minimum(at_trough, at_onset)
    began_before = (steepest - lead < 1) & (start_slope > 0)
    is_last = steepest + room[1:] == length - 1
    rises_to_the_end = is_last & (room[1:] < steps[-1]) & (end_slope > 0)
    is_cut = rises_to_the_end | (peak > length - 2)
    is_unseen = began_before | (is_cut & (end_slope > _SHOULDER * top_slope))
    return onset, peak, foot, np.where(is_unseen, foot, top), is_cut


def _steps_until(slopes: Floats, level: Floats) -> Floats:
    """Return the steps along each row, with a fraction, until it has fallen to its level."""
    rows, at = np.arange(level.size), np.maximum((slopes <= level[:, None]).argmax(axis=1), 1)
    above, below = slopes[rows, at - 1], slopes[rows, at]
    return at - np.clip((level - below) / np.maximum(above - below, 1e-100), 0, 1)


def half_recovery(levels: Floats, scales: Ints, steepest: Ints, peak: Floats, half: Floats, rate: float) -> Floats:
    """Return where the signal first falls to `half`, within a minute of the peak and before the next rise."""
    recovery, longest = np.full(peak.size, np.nan), samples(_LONGEST_RECOVERY, rate)
    starts = np.ceil(peak).astype(int)
    stops = np.minimum(np.append(steepest, levels.shape[1])[1:], starts + longest)
    for index, (scale, start, stop) in enumerate(zip(scales.tolist(), starts.tolist(), stops.tolist(), strict=True)):
        below = (levels[scale, start:stop] <= half[index]).nonzero()[0]
        if below.size:
            at = start + below[0]
            over, under = levels[scale, at - 1], levels[scale, at]
            recovery[index] = at - min((half[index] - under) / max(over - under, 1e-100), 1)
    return recovery
