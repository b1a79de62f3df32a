"""Type aliases for arrays, and small operations on one-dimensional arrays."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


class Runs(NamedTuple):
    """Spans of consecutive samples, in order."""

    starts: Ints
    stops: Ints  # exclusive


class Maxima(NamedTuple):
    """Local maxima, in order."""

    points: Ints
    prominences: Floats


def runs(mask: Bools) -> Runs:
    """Return the start and the exclusive stop of each run of True."""
    if mask.size == 0:
        return Runs(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp))
    # A mask that is True throughout is the usual case, and needs no search.
    edges = np.empty(0, dtype=np.intp) if mask.all() else np.flatnonzero(mask[1:] != mask[:-1]) + 1
    if mask[0]:
        edges = np.append(0, edges)
    if mask[-1]:
        edges = np.append(edges, mask.size)
    # Starts and stops now alternate.
    return Runs(edges[::2], edges[1::2])


def joined_runs(mask: Bools, distance: float) -> Runs:
    """Return the `runs` of a mask, joining those that are at most `distance` samples apart."""
    starts, stops = runs(mask)
    is_apart = starts[1:] - stops[:-1] > distance
    joined_starts = np.concatenate([starts[:1], starts[1:][is_apart]])
    joined_stops = np.concatenate([stops[:-1][is_apart], stops[-1:]])
    return Runs(joined_starts, joined_stops)


def cover(starts: Ints, stops: Ints, length: int) -> Bools:
    """Return a mask that is True within any of the spans; the inverse of `runs`.

    The spans may overlap, and may reach beyond either end.
    """
    mask = np.zeros(length, dtype=bool)
    for start, stop in zip(np.maximum(starts, 0).tolist(), np.maximum(stops, 0).tolist(), strict=True):
        mask[start:stop] = True
    return mask


class _HasRange(Protocol):
    """Anything that has a first sample, and a sample after its last."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...


def covered(spans: Sequence[_HasRange], length: int) -> Bools:
    """Return a mask of `length` samples that is True within any of the spans."""
    starts = np.array([span.start for span in spans], dtype=np.intp)
    stops = np.array([span.stop for span in spans], dtype=np.intp)
    return cover(starts, stops, length)


def maxima(values: Floats, reach: int, prominence: float = 0, **limits: float) -> Maxima:
    """Return the local maxima of at least a given `prominence`, which is judged within `reach` samples on either side.

    Further `limits`, such as ``distance``, are passed to `scipy.signal.find_peaks`.
    """
    # SciPy warns about a plateau that fills the window, so such a plateau is not accepted as a maximum.
    points, properties = find_peaks(
        values, prominence=prominence, wlen=2 * reach + 1, plateau_size=(1, reach), **limits
    )
    return Maxima(points, properties["prominences"])


def distance_to_nearest(points: np.ndarray, others: np.ndarray) -> Floats:
    """Return the distance from each point to the nearest of the `others`; infinite if there are none."""
    # The infinite ends give every point a neighbour on both sides.
    padded = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    following = padded.searchsorted(points)
    return np.minimum(padded[following] - points, points - padded[following - 1])


def percentile(values: Floats, percent: float) -> float:
    """Return `numpy.percentile` as a Python float."""
    return float(np.percentile(values, percent))


def read(values: Floats, positions: Floats) -> Floats:
    """Interpolate linearly at fractional, non-negative sample positions. Beyond the end, the last value is returned."""
    left = positions.astype(int)
    at_left = values.take(left, mode="clip")
    at_right = values.take(left + 1, mode="clip")
    return at_left + (positions - left) * (at_right - at_left)


def samples(seconds: float, rate: float) -> int:
    """Return a duration as a whole number of samples, at least one."""
    return max(1, round(seconds * rate))


def scatter(places: np.ndarray, values: Floats, length: int) -> Floats:
    """Return an array of `length` zeros, to which each value is added at its index in `places`."""
    return np.bincount(places.astype(np.intp), values, length).astype(float)
