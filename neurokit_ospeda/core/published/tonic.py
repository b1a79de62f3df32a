"""The initial tonic estimate: a spline through the valleys (Section III-A)."""

import numpy as np
from scipy.linalg.lapack import dptsv

from ..arrays import Floats, Ints, maxima, samples
from ..options import OspedaOptions

# A valley's prominence is judged within this distance, in s. Unbounded, the search is quadratic on a drift.
_PROMINENCE_REACH = 900.0


def detrend(signal: Floats, order: int) -> Floats:
    """Remove the least-squares polynomial of the given degree."""
    basis, position = np.ones((min(order, signal.size - 1) + 1, signal.size)), np.linspace(-1, 1, signal.size)
    for degree in range(1, len(basis)):
        np.multiply(basis[degree - 1], position, out=basis[degree])
    centred = signal - signal[0]
    return centred - np.linalg.solve(basis @ basis.T, basis @ centred) @ basis


def control_points(detrended: Floats, rate: float, options: OspedaOptions) -> Ints:
    """Return the valleys, the minima of windows without one, and the two ends."""
    length = detrended.size
    reach, distance = samples(_PROMINENCE_REACH, rate), samples(options.valley_distance, rate)
    valleys, _ = maxima(-detrended, reach, options.valley_prominence, distance=distance)
    candidates = valleys
    if options.control_interval:
        width = min(length, samples(options.control_interval, rate))
        windows = np.append(detrended, np.full(-length % width, np.inf)).reshape(-1, width)
        minima = windows.argmin(axis=1) + width * np.arange(len(windows))
        without_valley = np.bincount(valleys // width, minlength=minima.size) == 0
        candidates = np.sort(np.append(valleys, minima[without_valley]))

    spacing = samples(options.control_spacing, rate)
    kept: list[int] = []
    for point in candidates.tolist():
        if not kept or point - kept[-1] >= spacing:
            kept.append(point)
    if not kept or kept[0] >= spacing:
        kept.insert(0, 0)
    if length - 1 - kept[-1] >= spacing:
        kept.append(length - 1)
    return np.array(kept)


def spline_through(signal: Floats, points: Ints, lead: int) -> Floats:
    """Return the natural cubic spline through the points, starting `lead` samples before the signal."""
    positions = np.arange(-lead, signal.size, dtype=np.float64)
    if points.size == 1:
        return np.full(positions.size, signal[points[0]])
    widths, heights = np.diff(points).astype(float), signal[points]
    chords = np.diff(heights) / widths
    bends = _natural_bends(widths, chords)
    weighted_bends = 2 * bends[:-1] + bends[1:]
    slopes = chords - widths * weighted_bends / 6
    last_slope = chords[-1] + widths[-1] * bends[-2] / 6
    # A cubic from each point to the next. Beyond its end points, a natural spline goes on straight.
    input_segments = np.zeros((5, points.size + 1))
    quadratic, cubic = bends[:-1] / 2, np.diff(bends) / (6 * widths)
    input_segments[:, 1:-1] = points[:-1], heights[:-1], slopes, quadratic, cubic
    input_segments[:3, 0] = points[0], heights[0], slopes[0]
    input_segments[:3, -1] = points[-1], heights[-1], last_slope
    origin, height, slope, square, cube = input_segments.repeat(np.diff([-lead, *points, signal.size]), axis=1)
    offset = positions - origin
    return height + offset * (slope + offset * (square + offset * cube))


def _natural_bends(widths: Floats, chords: Floats) -> Floats:
    """Return the second derivative at each point of a natural spline, given each interval's width and mean slope."""
    beside = np.concatenate([[0], widths[1:-1], [0]])[: widths.size]  # the first and the last bend are zero
    diagonal = np.concatenate([[1], 2 * (widths[:-1] + widths[1:]), [1]])
    return dptsv(diagonal, beside, np.concatenate([[0], 6 * np.diff(chords), [0]]))[2]
