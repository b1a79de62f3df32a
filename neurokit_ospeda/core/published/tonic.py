"""The initial tonic estimate: a spline through the valleys (Section III-A)."""

import numpy as np
from scipy.interpolate import CubicSpline

from ..common import Floats, Ints, maxima, samples
from ..options import OspedaOptions

# A valley's prominence is judged within this distance, in s. Unbounded, the search is quadratic on a drift.
_PROMINENCE_REACH = 900.0


def detrend(signal: Floats, order: int) -> Floats:
    """Remove the least-squares polynomial of the given degree."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, signal.size), min(order, signal.size - 1))
    centred = signal - signal[0]
    return centred - basis @ np.linalg.solve(basis.T @ basis, basis.T @ centred)


def control_points(detrended: Floats, rate: float, options: OspedaOptions) -> Ints:
    """Return the valleys, the minima of windows without one, and the two ends."""
    length = detrended.size
    reach, distance = samples(_PROMINENCE_REACH, rate), samples(options.valley_distance, rate)
    valleys, _ = maxima(-detrended, reach, options.valley_prominence, distance=distance)
    candidates = valleys
    if options.control_interval:
        width = min(length, samples(options.control_interval, rate))
        windows = np.pad(detrended, (0, -length % width), constant_values=np.inf).reshape(-1, width)
        minima = windows.argmin(axis=1) + width * np.arange(len(windows))
        candidates = np.union1d(valleys, np.delete(minima, valleys // width))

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
    spline = CubicSpline(points, signal[points], bc_type="natural")
    values = spline(positions)
    # Beyond its end points, a natural spline goes on straight.
    for end, outside in ((points[0], slice(lead + points[0])), (points[-1], slice(lead + points[-1], None))):
        values[outside] = signal[end] + spline(end, 1) * (positions[outside] - end)
    return values
