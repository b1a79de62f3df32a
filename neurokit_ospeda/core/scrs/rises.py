"""Find the rises of a signal that are too abrupt for a drift and too large for its noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..common import Bools, Floats, Ints, Trace, distance_to_nearest, maxima, read, samples
from ..noise import DECAY, SLOW_RATE, coloured_noise, derivative, driver_gain, smooth, white_noise, wobble
from .measures import APPROACH, REACH, SCALES, Rises, half_recovery, measure

MIN_GAIN = 0.01  # µS/s; least increase of the slope at an onset, which drifts do not reach
_SEARCH_RATE = 4.0  # Hz; a slow signal is interpolated to this, since its central differences would blur a rise
_DIP = 0.45  # between two responses in one rise, the slope falls by at least this share
_Z = 4.5  # noise SDs that a plain rise reaches; white noise does so about once in 10 hours
_WOBBLE = 0.7  # share of the momentary noise that counts; a sharp onset adds the rest
_PROMINENCE_SHARE = 0.5  # of the slope's prominence, which counts as evidence however high the background is
_SAME = 1.0  # s, plus the scale; steepest points this close are one rise

# Faint rises count only among plain ones: where there are none, they are more likely noise.
_COMPANY, _COMPANY_COUNT = 150.0, 3  # s, and plain rises within that time
_Z_SMOOTH = 2.0  # SDs of the slow noise, which unceasing responses inflate, for a rise that is
_SMOOTH_Z_WHITE, _SMOOTH_GAIN = 9.0, 0.03  # this many SDs above the white noise, and this prominent in µS/s
_Z_VOUCHED = (3.4, 2.4, 1.4)  # SDs at each scale, for a rise that follows a firm burst of the fit
_BURST_LEAD, _BURST_NEAR = 0.5, 1.0  # s; a burst precedes the steepest point by about the one, give or take the other

# A touched electrode makes small rises that are quicker than sweat.
_BRIEF = 0.9  # s; sweat seldom rises faster, or keeps less than
_KEPT_SHARE = 0.25  # this share of its rise for a second
_BRIEF_AMPLITUDE = 0.05  # µS; such a rise must reach this


class Criteria(NamedTuple):
    """What a rise must have."""

    amplitude: float  # µS
    gain: float = MIN_GAIN  # µS/s
    dip: float = _DIP


def find_rises(trace: Trace, criteria: Criteria, vouched: Ints | None = None) -> Rises:
    """Return the rises that meet the criteria, each measured at the finest scale that shows it.

    A rise just after one of the `vouched` samples, where a fit has found a burst, needs less evidence.
    """
    noise = white_noise(trace)
    if trace.rate >= SLOW_RATE:
        return _find(trace, np.maximum(noise, _WOBBLE * wobble(trace)), criteria, vouched)
    factor = math.ceil(_SEARCH_RATE / trace.rate)
    at = np.arange((noise.size - 1) * factor + 1) / factor
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        values = PchipInterpolator(np.arange(noise.size), trace.values)(at)
    fine = Trace(values, trace.rate * factor, trace.observed[np.rint(at).astype(int)])
    same_density = read(noise, at) * math.sqrt(factor)
    *marks, amplitude = _find(fine, same_density, criteria, None if vouched is None else vouched * factor)
    return Rises._make([*(mark / factor for mark in marks), amplitude])


def _find(trace: Trace, noise: Floats, criteria: Criteria, vouched: Ints | None) -> Rises:
    rate = trace.rate
    levels, slopes = np.empty((2, len(SCALES), trace.values.size))
    plain, faint = [], []
    for scale, sd in enumerate(SCALES):
        levels[scale] = smooth(trace.values, sd * rate)
        slopes[scale] = derivative(levels[scale], rate)
        points, prominences = _abrupt_maxima(slopes[scale], rate, criteria)
        z_white, z = _evidence(trace, slopes[scale] + levels[scale] / DECAY, sd, points, prominences, noise)
        likely = (z >= _Z_SMOOTH) & (z_white >= _SMOOTH_Z_WHITE) & (prominences >= _SMOOTH_GAIN)
        if vouched is not None:
            at_burst = distance_to_nearest(points - _BURST_LEAD * rate, vouched) <= _BURST_NEAR * rate
            likely |= at_burst & (z >= _Z_VOUCHED[scale])
        plain.append(points[z >= _Z])
        faint.append(points[likely])

    steepest, scales = _merge_scales(plain, faint, rate)
    onset, peak, foot, top = measure(trace, slopes, steepest, scales)
    brief = (peak - onset < _BRIEF * rate) | (read(levels[0], peak + rate) < foot + _KEPT_SHARE * (top - foot))
    kept = (top > foot) & (top - foot >= np.maximum(criteria.amplitude, _BRIEF_AMPLITUDE * brief))
    recovery = half_recovery(levels, scales[kept], steepest[kept], peak[kept], (foot + top)[kept] / 2, rate)
    return Rises(onset[kept], peak[kept], recovery, (top - foot)[kept])


def _abrupt_maxima(slope: Floats, rate: float, criteria: Criteria) -> tuple[Ints, Floats]:
    """Return the maxima of the slope that build up faster than a drift's, and their prominences."""
    gain = min(criteria.gain, criteria.amplitude * criteria.gain / MIN_GAIN)  # a low threshold lowers it too
    points, prominences = maxima(slope, samples(REACH, rate), gain / 2, height=0)
    before = slope.take(points - np.arange(samples(APPROACH, rate) + 1)[:, None], mode="clip")
    abrupt = (slope[points] - before.min(axis=0) >= gain) & (prominences >= criteria.dip * slope[points])
    return points[abrupt], prominences[abrupt]


def _evidence(
    trace: Trace, drive: Floats, sd: float, points: Ints, prominences: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return a rough driver's height at some points, in SDs of the white noise, and of the larger of both noises."""
    background, coloured = coloured_noise(trace, drive, sd, points)
    above = np.maximum(drive[points], drive[points + 1]) - background
    height = np.maximum(above, _PROMINENCE_SHARE * prominences) / driver_gain(sd, trace.rate)
    white = np.maximum(noise[points], 1e-12)
    return height / white, height / np.maximum(white, coloured)


def _merge_scales(plain: list[Ints], faint: list[Ints], rate: float) -> tuple[Ints, Ints]:
    """Return each rise's steepest point once, in time order, with the finest scale that shows it."""
    steepest, scales = np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    for found in (plain, faint):
        company = np.sort(steepest)
        for scale, points in enumerate(found):
            new = distance_to_nearest(points, steepest) > (_SAME + SCALES[scale]) * rate
            if found is faint:
                new &= _in_company(points, company, rate)
            steepest, scales = np.append(steepest, points[new]), np.append(scales, np.full(new.sum(), scale))
    order = np.argsort(steepest)
    return steepest[order], scales[order]


def _in_company(points: Ints, plain: Ints, rate: float) -> Bools:
    return plain.searchsorted(points + _COMPANY * rate) - plain.searchsorted(points - _COMPANY * rate) >= _COMPANY_COUNT
