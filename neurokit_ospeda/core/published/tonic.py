"""The initial tonic estimate: a cubic spline through the valleys of the signal (Section III-A)."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline

from ..arrays import Floats, Ints, maxima, samples
from ..options import OspedaOptions

# The prominence of a valley is measured within this time on either side, in s. The paper has no such limit. It was
# chosen because an unlimited search takes quadratic time on a drifting signal.
_PROMINENCE_REACH = 900.0


def detrend(signal: Floats, order: int) -> Floats:
    """Subtract the least-squares polynomial of degree `order`, which is 2 in the paper."""
    # Without its first value, a constant signal is exactly zero, so rounding errors cannot give it minima.
    centred = signal - signal[0]
    position = np.linspace(-1, 1, signal.size)
    trend = Polynomial.fit(position, centred, deg=min(order, signal.size - 1), domain=[-1, 1])
    return centred - trend(position)


def control_points(detrended: Floats, rate: float, options: OspedaOptions) -> Ints:
    """Choose the samples through which the spline passes.

    Parameters
    ----------
    detrended : ndarray, shape (n_samples,)
        The detrended signal, in µS.
    rate : float
        Its sampling rate, in Hz.
    options : OspedaOptions
        Gives ``valley_prominence``, ``valley_distance``, ``control_interval`` and ``control_spacing``.

    Returns
    -------
    ndarray of int, shape (n_points,)
        At least one sample index, in increasing order.
    """
    n_samples = detrended.size

    # The valleys that are prominent enough and far enough apart.
    reach = samples(_PROMINENCE_REACH, rate)
    distance = samples(options.valley_distance, rate)
    valleys, _ = maxima(-detrended, reach, options.valley_prominence, distance=distance)
    candidates = valleys

    # The minimum of each window that has no valley.
    if options.control_interval:
        width = min(n_samples, samples(options.control_interval, rate))
        padding = np.full(-n_samples % width, np.inf)  # completes the last window
        windows = np.append(detrended, padding).reshape(-1, width)
        minima = windows.argmin(axis=1) + width * np.arange(len(windows))
        valleys_per_window = np.bincount(valleys // width, minlength=len(windows))
        candidates = np.sort(np.append(valleys, minima[valleys_per_window == 0]))

    # A spline overshoots if two of its points are very close, so drop any that closely follows the last one kept.
    # This rule is not in the paper's text, but the authors' code has one like it.
    spacing = samples(options.control_spacing, rate)
    points: list[int] = []
    for candidate in candidates.tolist():
        if not points or candidate - points[-1] >= spacing:
            points.append(candidate)

    # The two ends of the segment, unless a point is already near them.
    if not points or points[0] >= spacing:
        points.insert(0, 0)
    if n_samples - 1 - points[-1] >= spacing:
        points.append(n_samples - 1)
    return np.array(points)


def spline_through(signal: Floats, points: Ints, lead: int) -> Floats:
    """Interpolate the signal's values at the control points with a natural cubic spline.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        The signal itself, not the detrended one, in µS.
    points : ndarray of int, shape (n_points,)
        The control points.
    lead : int
        The number of samples before the signal at which to evaluate the spline too, for the delayed copies.

    Returns
    -------
    ndarray, shape (lead + n_samples,)
        The initial tonic, in µS.
    """
    if points.size == 1:
        return np.full(lead + signal.size, signal[points[0]])
    spline = CubicSpline(points, signal[points], bc_type="natural")

    # Beyond its outer points a natural spline is a straight line, whereas SciPy would extend the outer cubics.
    first, last = points[[0, -1]]
    first_slope, last_slope = spline([first, last], nu=1)
    before = signal[first] + first_slope * np.arange(-lead - first, 0)
    between = spline(np.arange(first, last, dtype=float))
    after = signal[last] + last_slope * np.arange(signal.size - last)
    return np.concatenate([before, between, after])
