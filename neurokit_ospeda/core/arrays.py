"""The types of arrays, and small operations on them."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """Return the start and the exclusive stop of each run of True."""
    edges = np.empty(0, dtype=np.intp) if mask.all() else (mask[1:] != mask[:-1]).nonzero()[0] + 1
    at_start, at_end = mask[:1].nonzero()[0], mask[-1:].nonzero()[0]
    edges = np.concatenate([at_start, edges, at_end + mask.size])
    return edges[::2], edges[1::2]


def joined_runs(mask: Bools, distance: float) -> tuple[Ints, Ints]:
    """Return the `runs` of a mask, joining those at most `distance` samples apart."""
    starts, stops = runs(mask)
    apart = starts[1:] - stops[:-1] > distance
    joined_starts = np.concatenate([starts[:1], starts[1:][apart]])
    joined_stops = np.concatenate([stops[:-1][apart], stops[-1:]])
    return joined_starts, joined_stops


def cover(starts: Ints, stops: Ints, length: int) -> Bools:
    """Return the mask that is True within any of the spans; the inverse of `runs`."""
    mask = np.zeros(length, dtype=bool)
    for start, stop in zip(np.maximum(starts, 0).tolist(), np.maximum(stops, 0).tolist(), strict=True):
        mask[start:stop] = True
    return mask


def maxima(values: Floats, reach: int, prominence: float = 0, **limits: float) -> tuple[Ints, Floats]:
    """Return the local maxima and their prominences, judged within `reach` samples on either side."""
    # SciPy warns about a plateau that fills the window; such a plateau is no maximum here.
    points, shape = find_peaks(values, prominence=prominence, wlen=2 * reach + 1, plateau_size=(1, reach), **limits)
    return points, shape["prominences"]


def distance_to_nearest(points: np.ndarray, others: np.ndarray) -> Floats:
    """Return the distance from each point to the nearest of the others."""
    fenced = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = fenced.searchsorted(points)
    return np.minimum(fenced[after] - points, points - fenced[after - 1])


def percentile(values: Floats, percent: float) -> float:
    """Return ``numpy.percentile``, with less overhead."""
    position = percent / 100 * (values.size - 1)
    rank = int(position)
    ordered = np.partition(values, rank)
    following = ordered[rank + 1 :].min() if rank + 1 < values.size else ordered[rank]
    return float(ordered[rank] + (position - rank) * (following - ordered[rank]))


def read(values: Floats, positions: Floats) -> Floats:
    """Interpolate at positions in samples, holding the last value beyond the end."""
    left = positions.astype(int)
    low = values.take(left, mode="clip")
    return low + (positions - left) * (values.take(left + 1, mode="clip") - low)


def samples(seconds: float, rate: float) -> int:
    """Return a duration as a whole number of samples, at least one."""
    return max(1, round(seconds * rate))


def scatter(places: np.ndarray, values: Floats, length: int) -> Floats:
    """Return zeros with each value added at its place."""
    return np.bincount(places.astype(np.intp), values, length).astype(float)
