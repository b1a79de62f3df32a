"""The record in which the scoring functions hold SCRs, doubtful rises and driver impulses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints

# A time within this many seconds of the edge of a window counts as lying on the edge. The value is chosen to absorb
# floating-point error, and is far below any sampling interval.
EDGE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Responses:
    """Responses in order of onset, as parallel arrays of shape (n_responses,).

    SCRs may have every field. Doubtful rises and driver impulses have only an onset and an amplitude; the onset of
    an impulse is its time. Unknown values are NaN.

    Attributes
    ----------
    onset, peak : ndarray
        Times in s from the first sample.
    amplitude : ndarray
        In µS.
    amplitude_low, amplitude_high : ndarray
        The interval of the amplitude in µS, which only ``scoring="model"`` gives.
    """

    onset: Floats
    amplitude: Floats
    peak: Floats
    amplitude_low: Floats
    amplitude_high: Floats

    @classmethod
    def create(
        cls,
        onset: ArrayLike = (),
        amplitude: ArrayLike | None = None,
        peak: ArrayLike | None = None,
        amplitude_low: ArrayLike | None = None,
        amplitude_high: ArrayLike | None = None,
    ) -> "Responses":
        """Build the record from the fields that are known, and fill the others with NaN. By default it is empty."""
        onsets = np.asarray(onset, dtype=float)

        def column(values: ArrayLike | None) -> Floats:
            return np.full(onsets.size, np.nan) if values is None else np.asarray(values, dtype=float)

        return cls(onsets, column(amplitude), column(peak), column(amplitude_low), column(amplitude_high))

    def __len__(self) -> int:
        return self.onset.size

    def select(self, index: slice | Bools | Ints) -> "Responses":
        """Return the responses that a slice, a mask or an array of indices selects."""
        return Responses(**{name: values[index] for name, values in vars(self).items()})

    def within(self, start: float, stop: float) -> "Responses":
        """Return the responses whose onset lies in a window, in s. Both edges belong to the window."""
        first = self.onset.searchsorted(start - EDGE_TOLERANCE)
        last = self.onset.searchsorted(stop + EDGE_TOLERANCE)
        return self.select(slice(first, last))

    def merged_with(self, other: "Responses") -> "Responses":
        """Return the responses of both records in order of onset. At equal onsets, those of `other` come last."""
        both = Responses(**{name: np.append(values, getattr(other, name)) for name, values in vars(self).items()})
        return both.select(both.onset.argsort(kind="stable"))
