"""Find the rises of a signal that are too abrupt for a drift and too large for its noise."""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, Trace, maxima, read, samples
from ..noise import DECAY, coloured_noise, driver_gain, smooth, white_noise, wobble

_SCALES = (0.25, 0.5, 0.9)  # s; SDs of the Gaussians under which the signal is searched, finest first
_Z = 4.5  # noise SDs that a rise must reach
_Z_VOUCHED = (3.4, 2.4, 1.4)  # the same at each scale, where a fit has found a burst
_Z_SMOOTH = 2.0  # the same against slow noise, for a rise far above the fast noise
_COMPANY = 150.0  # s; either kind needs three plain responses within this time
_WOBBLE = 0.7  # share of the momentary noise that counts; a sharp onset adds to it
_MIN_GAIN = 0.01  # µS/s; least increase of the slope at an onset
_APPROACH = 2.5  # s; the slope of a response builds up within this time
_REACH = 8.0  # s; how far an onset or a peak may lie from the steepest point
_ONSET_SLOPE = 0.15  # a rise starts where the slope has made this share of its gain
_DIP = 0.45  # between two responses in one rise, the slope falls by at least this share
_BRIEF = 0.9  # s; sweat seldom rises, or mostly recovers, faster
_BRIEF_AMPLITUDE = 0.05  # µS; a briefer rise must reach this


class Rises(NamedTuple):
    """Rises in time order. Positions are in working samples, with fractions."""

    onset: Floats
    peak: Floats
    recovery: Floats  # NaN if the next rise comes first
    amplitude: Floats  # µS


def find_rises(trace: Trace, threshold: float, vouched: Ints | None = None) -> Rises:
    """Return the rises of at least `threshold` µS, each measured at the finest scale that shows it.

    A rise just after one of the `vouched` samples, where a fit has found a burst, needs less evidence.
    """
    rate = trace.rate
    levels, slopes = np.empty((2, len(_SCALES), trace.values.size))
    for index, sd in enumerate(_SCALES):  # row by row, since large temporaries slow a long recording down
        levels[index] = smooth(trace.values, sd * rate)
        slopes[index] = np.gradient(levels[index], 1 / rate)
    steepest, scale = _select(trace, levels, slopes, min(_MIN_GAIN, threshold), vouched)
    onset, peak, foot, top = _measure(trace, slopes, steepest, scale)
    brief = (peak - onset < _BRIEF * rate) | (read(levels[0], peak + rate) < foot + 0.25 * (top - foot))
    kept = top - foot >= np.maximum(max(threshold, 1e-9), _BRIEF_AMPLITUDE * brief)
    recovery = _half_recovery(levels, scale[kept], steepest[kept], peak[kept], (foot + top)[kept] / 2, rate)
    return Rises(onset[kept], peak[kept], recovery, (top - foot)[kept])


def _select(trace: Trace, levels: Floats, slopes: Floats, min_gain: float, vouched: Ints | None) -> tuple[Ints, Ints]:
    """Return the steepest point of each rise that the evidence supports, and the index of its scale."""
    rate, noise = trace.rate, np.maximum(white_noise(trace), _WOBBLE * wobble(trace))
    plain, faint = [], []
    for index, sd in enumerate(_SCALES):
        points, prominences = _abrupt_maxima(slopes[index], rate, min_gain)
        drive = slopes[index] + levels[index] / DECAY
        background, coloured = coloured_noise(trace, drive, sd, points)
        # Amid crowded responses the background is too high, but the slope's own prominence still tells.
        height = np.clip(
            np.maximum(drive[points], drive[points + 1]) - background, 0.5 * prominences, 1.5 * prominences
        )
        z_white = height / driver_gain(sd, rate) / np.maximum(noise[points], 1e-12)
        z = np.minimum(z_white, height / driver_gain(sd, rate) / np.maximum(coloured, 1e-12))
        plain.append(points[z >= _Z])
        # Unceasing small responses pass for slow noise: a smooth rise of some size needs less evidence.
        likely = (z >= _Z_SMOOTH) & (z_white >= 2 * _Z) & (prominences >= 3 * _MIN_GAIN)
        if vouched is not None:
            likely |= (z >= _Z_VOUCHED[index]) & (_distance(points - 0.5 * rate, vouched) <= rate)
        faint.append(points[likely])

    steepest, scale = np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    for index, points in enumerate(plain):
        new = points[_distance(points, steepest) > (0.5 + 2 * _SCALES[index]) * rate]
        steepest, scale = np.append(steepest, new), np.append(scale, np.full(new.size, index))
    # Faint rises count only among plain ones: where there are none, they are more likely noise.
    company = np.sort(steepest)
    for index, points in enumerate(faint):
        count = company.searchsorted(points + _COMPANY * rate) - company.searchsorted(points - _COMPANY * rate)
        new = points[(count >= 3) & (_distance(points, steepest) > (1 + _SCALES[index]) * rate)]
        steepest, scale = np.append(steepest, new), np.append(scale, np.full(new.size, index))
    order = np.argsort(steepest)
    return steepest[order], scale[order]


def _distance(points: np.ndarray, others: Ints) -> Floats:
    """Return the distance from each point to the nearest of the others."""
    fenced = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = fenced.searchsorted(points)
    return np.minimum(fenced[after] - points, points - fenced[after - 1])


def _abrupt_maxima(slope: Floats, rate: float, min_gain: float) -> tuple[Ints, Floats]:
    """Return the maxima of the slope that build up faster than a drift's, and their prominences."""
    reach = samples(_REACH, rate)
    points, prominences = maxima(slope, reach, min_gain / 2, height=0)
    top, before = slope[points], slope.take(points - np.arange(reach)[:, None], mode="clip")
    gain = top - before[: samples(_APPROACH, rate) + 1].min(axis=0)
    abrupt = (gain >= min_gain) & (gain >= 0.35 * (top - np.maximum(before.min(axis=0), 0)))
    abrupt &= prominences >= _DIP * top
    return points[abrupt], prominences[abrupt]


def _measure(trace: Trace, slopes: Floats, steepest: Ints, scale: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the onset and the peak around each steepest point, and the signal's level at both."""
    rate, length = trace.rate, trace.values.size
    steps, rows = np.arange(samples(_REACH, rate) + 1), np.arange(steepest.size)

    def outward(direction: int, room: np.ndarray) -> Floats:
        """Return the slope at each step away from the steepest point; infinite beyond the neighbour."""
        taken = slopes.take((scale * length + steepest)[:, None] + direction * steps, mode="clip")
        return np.where(steps <= room[:, None], taken, np.inf)

    def crossing(slope: Floats, level: Floats) -> Floats:
        """Return the steps, with a fraction, until the slope has fallen to the level."""
        at = np.maximum((slope <= level[:, None]).argmax(axis=1), 1)
        above, below = slope[rows, at - 1], slope[rows, at]
        return at - np.clip((level - below) / np.maximum(above - below, 1e-100), 0, 1)

    room = np.diff(np.concatenate([[0], steepest, [length - 1]]))
    before, after = outward(-1, room[:-1]), outward(1, room[1:])
    top_slope = before[:, 0]
    start_slope = np.maximum(before[:, : samples(_APPROACH + 1, rate) + 1].min(axis=1), 0)
    lead = crossing(before, start_slope + _ONSET_SLOPE * (top_slope - start_slope))
    trough = steepest - crossing(before, start_slope + 0.02 * (top_slope - start_slope))
    # On a rising tonic the signal has no maximum: the response ends where the slope is back to the drift's.
    end_slope = after.min(axis=1)
    drift = np.maximum(start_slope * (room[:-1] > steps[-1]), end_slope + 0.02 * (top_slope - end_slope))
    peak = steepest + crossing(after, np.where(end_slope > 0, drift, 0))
    # Smoothing moves a sharp onset forward by about one SD, and a gradual one by less.
    sd = np.hypot(np.array(_SCALES)[scale] * rate, 3**-0.5)  # the central difference smooths too
    onset = steepest - lead + np.minimum(1.2 * sd * np.minimum(1, 2.5 * sd / np.maximum(lead, 1e-9)), 0.8 * lead)

    foot, top = np.zeros(steepest.size), np.zeros(steepest.size)
    for index in np.unique(scale):  # half the smoothing, which would flatten the peak
        level, mine = smooth(trace.values, _SCALES[index] * rate / 2), scale == index
        foot[mine] = np.minimum(read(level, trough[mine]), read(level, (steepest - lead)[mine]))
        top[mine] = read(level, peak[mine])
    # A rise that an end of the segment cuts has no amplitude.
    cut = ((steepest - lead < 1) & (start_slope > 0)) | (
        (steepest + room[1:] == length - 1) & (end_slope > 0) & (room[1:] < steps[-1])
    )
    cut |= peak > length - 2
    return onset, peak, foot, np.where(cut, foot, top)


def _half_recovery(levels: Floats, scale: Ints, steepest: Ints, peak: Floats, half: Floats, rate: float) -> Floats:
    """Return where the signal first falls to `half`, within a minute of the peak and before the next rise."""
    recovery = np.full(peak.size, np.nan)
    starts = np.ceil(peak).astype(int)
    counts = np.clip(np.append(steepest[1:], levels.shape[1]) - starts, 0, samples(60, rate))
    owner = np.repeat(np.arange(peak.size), counts)
    at = np.arange(owner.size) + (starts + counts - counts.cumsum())[owner]
    below = (levels[scale[owner], at] <= half[owner]).nonzero()[0]
    first = below[np.diff(owner[below], prepend=-1) > 0]
    rows, at = owner[first], at[first]
    under, over = levels[scale[rows], at], levels[scale[rows], at - 1]
    recovery[rows] = at - np.minimum((half[rows] - under) / np.maximum(over - under, 1e-100), 1)
    return recovery
