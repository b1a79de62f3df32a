"""Find the bursts of a driver, and divide the driver among them.

A *brief burst* is a peak of the driver, about a second wide. A *sustained burst* lasts several seconds and has no
single maximum, so it is recognised by the long rise that it causes. A burst's *portion* is the part of the driver that
is assigned to it. Convolved with the kernel, the portion gives that burst's response.

All positions are in samples at the working rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ..arrays import Floats, Ints, cover, maxima, samples, scatter
from ..response import BURST, plain_deconvolution
from ..segment import Segment
from ..smoothing import smooth
from .measures import Rises

# Maxima that are closer than this, in s, are one burst, as a nerve burst lasts about a second. Tuned.
_MIN_SEPARATION = 1.25
# Between two bursts, the smoothed driver falls by more than this share of the lower one. Tuned.
_MIN_RELATIVE_PROMINENCE = 0.2
# A prominence is judged within this many seconds on either side. Chosen.
_PROMINENCE_REACH = 4.0
# A burst is confirmed by a maximum of the plain deconvolution that lies within this many seconds of it. Tuned.
_CONFIRMATION_REACH = 0.75
# The prominence of that maximum must be at least this share of the burst's height. Tuned.
_MIN_CONFIRMATION = 0.3

# A brief burst begins at most this many seconds before its maximum. Chosen.
_MAX_BEFORE_PEAK = 2.0
# A brief burst may last this many seconds after its maximum. Chosen.
_MAX_AFTER_PEAK = 4.0
# A burst is over when the smoothed driver has fallen below this share of its maximum. Tuned.
_END_OF_BURST = 0.1

# A rise is long if it lasts more than this many seconds. The rise that a brief burst causes is over sooner. Tuned.
LONG_RISE = 2.5
# A sustained burst may begin this many seconds before the onset of its rise. Tuned.
_SUSTAINED_LEAD = 0.5
# If the plain deconvolution falls by more than this share between two bursts in a long rise, they are separate. Tuned.
_PAUSE_DEPTH = 0.33


class Bursts(NamedTuple):
    """Brief bursts in time order. Each array has the shape (n_bursts,)."""

    peak: Ints
    start: Ints
    area: Floats  # the sum of the samples of its portion
    # The prominence of its peak in the plain deconvolution, divided by that filter's noise gain, in µS. Dividing this
    # by the SD of the signal's noise gives a z-score.
    contrast: Floats


class Portions(NamedTuple):
    """The driver divided among bursts, in time order."""

    peaks: Ints  # shape (n_bursts,)
    starts: Ints  # shape (n_bursts,); the first sample of each portion
    drivers: Floats  # shape (n_bursts, n_longest); each portion from its start, padded with zeros


def find_bursts(driver: Floats, segment: Segment, taps: Floats, pooling: float = BURST) -> Bursts:
    """Find the peaks of a driver that the signal itself confirms.

    Where a response decays more slowly than the assumed shape, a sparse driver makes up the difference with a train of
    spurious bursts. The plain deconvolution of the signal is smooth there, whereas it has a maximum at a true burst.

    Parameters
    ----------
    driver : ndarray, shape (n_samples,)
        The driver of the segment.
    segment : Segment
        The signal.
    taps : ndarray, shape (3,)
        The filter that inverts the response's shape.
    pooling : float
        The SD in s of the Gaussian that merges neighbouring spikes of the driver into one peak.

    Returns
    -------
    Bursts
        The confirmed bursts.
    """
    rate = segment.rate
    reach = samples(_PROMINENCE_REACH, rate)

    # Find the prominent peaks of the smoothed driver.
    smoothed = smooth(driver, pooling * rate)
    peaks, prominences = maxima(smoothed, reach, distance=samples(_MIN_SEPARATION, rate))
    peaks = peaks[prominences > _MIN_RELATIVE_PROMINENCE * smoothed[peaks]]
    portions = divide_driver(driver, peaks, rate)
    areas = portions.drivers.sum(axis=1)

    # For each, find the most prominent maximum of the plain deconvolution nearby.
    plain, noise_gain = plain_deconvolution(segment.values, taps, rate)
    plain_maxima = maxima(plain, reach)
    prominence_by_sample = scatter(plain_maxima.points, plain_maxima.prominences, driver.size)
    tolerance = samples(_CONFIRMATION_REACH, rate)
    nearby = peaks[:, None] + np.arange(-tolerance, tolerance + 1)
    confirmation = prominence_by_sample.take(nearby, mode="clip").max(axis=1)

    kept = confirmation >= _MIN_CONFIRMATION * smoothed[peaks]
    return Bursts(peaks[kept], portions.starts[kept], areas[kept], confirmation[kept] / noise_gain)


def sustained_spans(segment: Segment, taps: Floats, rises: Rises, peaks: Ints) -> Ints:
    """Find the sustained bursts: the long rises during which the driver does not pause.

    Parameters
    ----------
    segment : Segment
        The signal.
    taps : ndarray, shape (3,)
        The filter that inverts the response's shape.
    rises : Rises
        The rises of the signal.
    peaks : ndarray of int
        The known brief bursts, in time order. A long rise with a pause between two of them is left to them.

    Returns
    -------
    ndarray of int, shape (n_sustained, 2)
        The start and the exclusive stop of each sustained burst.
    """
    rate = segment.rate
    is_long = rises.peak - rises.onset > LONG_RISE * rate
    if not is_long.any():
        return np.empty((0, 2), dtype=np.intp)
    previous_peak = np.append(0, rises.peak[:-1])
    earliest = np.maximum(rises.onset - _SUSTAINED_LEAD * rate, previous_peak)
    spans = np.ceil([earliest[is_long], rises.peak[is_long]]).astype(np.intp).T

    plain = plain_deconvolution(segment.values, taps, rate).driver
    is_sustained = np.ones(len(spans), dtype=bool)
    for index, (first, stop) in enumerate(peaks.searchsorted(spans).tolist()):
        inside = peaks[first:stop]
        if inside.size < 2:
            continue
        # Between the first burst and the last, compare each sample with the highest value on either side of it.
        baseline = plain[max(spans[index, 0] - 1, 0)]
        activity = plain[inside[0] : inside[-1] + 1] - baseline
        highest_before = np.maximum.accumulate(activity)
        highest_after = np.maximum.accumulate(activity[::-1])[::-1]
        is_sustained[index] = np.all(activity >= (1 - _PAUSE_DEPTH) * np.minimum(highest_before, highest_after))
    return spans[is_sustained]


def divide_with_sustained(brief: Floats, whole: Floats, peaks: Ints, spans: Ints, rate: float) -> Portions:
    """Divide the driver among brief and sustained bursts.

    Parameters
    ----------
    brief, whole : ndarray, shape (n_samples,)
        The driver from which the brief bursts take their portions, and that from which the sustained ones do. The two
        may differ in how much slow background has been removed.
    peaks : ndarray of int
        The brief bursts, in time order. Those within a sustained burst become part of it.
    spans : ndarray of int, shape (n_sustained, 2)
        The sustained bursts, from `sustained_spans`.
    rate : float
        The working rate in Hz.

    Returns
    -------
    Portions
        Both kinds of burst. The peak of a sustained burst is the sample by which half of its area has accumulated.
    """
    span_starts, span_stops = spans.T
    is_sustained = cover(span_starts, span_stops, whole.size)
    of_brief = divide_driver(np.where(is_sustained, 0, brief), peaks[~is_sustained[peaks]], rate)
    if not spans.size:
        return of_brief

    # A sustained burst gets all of the driver within its span.
    brief_width = of_brief.drivers.shape[1]
    width = max((span_stops - span_starts).max(), brief_width)
    indices = span_starts[:, None] + np.arange(width)
    sustained_drivers = np.where(indices < span_stops[:, None], whole.take(indices, mode="clip"), 0)
    accumulated = sustained_drivers.cumsum(axis=1)
    midpoints = span_starts + (accumulated >= accumulated[:, -1:] / 2).argmax(axis=1)

    brief_drivers = np.pad(of_brief.drivers, [(0, 0), (0, width - brief_width)])
    all_peaks = np.append(of_brief.peaks, midpoints)
    all_starts = np.append(of_brief.starts, span_starts)
    all_drivers = np.vstack([brief_drivers, sustained_drivers])
    order = all_peaks.argsort()
    return Portions(all_peaks[order], all_starts[order], all_drivers[order])


def divide_driver(driver: Floats, peaks: Ints, rate: float) -> Portions:
    """Divide a driver among the brief bursts at `peaks`, cutting it at the valleys between them."""
    smoothed = smooth(driver, BURST * rate)
    max_before = samples(_MAX_BEFORE_PEAK, rate)
    offsets = np.arange(max_before + samples(_MAX_AFTER_PEAK, rate) + 1)

    # The valley after a burst is the lowest point of the smoothed driver before the next burst.
    is_before_next = offsets < np.diff(peaks)[:, None]
    following = smoothed.take(peaks[:-1, None] + offsets, mode="clip")
    valleys = peaks[:-1] + np.where(is_before_next, following, np.inf).argmin(axis=1)
    # The slices matter only if there are no peaks.
    valley_before = np.append(0, valleys)[: peaks.size]
    valley_after = np.append(valleys, driver.size)[: peaks.size]

    # A portion ends at the valley, or at the second sample after its peak at which the driver has died down.
    starts = np.maximum(valley_before, peaks - max_before)
    indices = starts[:, None] + offsets
    is_low = smoothed.take(indices, mode="clip") < _END_OF_BURST * smoothed[peaks, None]
    n_low_after_peak = (is_low & (indices > peaks[:, None])).cumsum(axis=1)
    belongs = (indices < valley_after[:, None]) & (n_low_after_peak <= 1)
    return Portions(peaks, starts, np.where(belongs, driver.take(indices, mode="clip"), 0))


def responses_to(shares: Floats, kernel: Floats) -> Floats:
    """Convolve each row of `Portions.drivers` with a kernel that starts at 0. The shape is (n_bursts, kernel.size)."""
    # Row i of this matrix is the kernel, delayed by i samples.
    delayed_kernels = toeplitz(np.zeros(shares.shape[1]), kernel)
    return shares @ delayed_kernels
