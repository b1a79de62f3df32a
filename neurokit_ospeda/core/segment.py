"""The unit that every stage works on: one continuous segment of a recording."""

import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import Bools, Floats


@dataclass(frozen=True)
class Segment:
    """One continuous segment of a recording, at the working rate.

    Every array has the shape (n_samples,). An optional array may be given as a single value, which is broadcast.

    Attributes
    ----------
    values : ndarray
        The signal in µS, with brief gaps interpolated.
    rate : float
        The sampling rate in Hz.
    observed : ndarray of bool
        False where a value was interpolated.
    after_gap : float
        The length in s of the gap since the previous segment. It is infinite at the start and after a join.
    step : ndarray
        The ADC resolution in µS, where it is so coarse that most input samples repeat the previous one; otherwise 0.
    starts_at_rest : bool
        Whether the input is level before its first rise, but too briefly for that to show at this rate.
    settling : ndarray
        The rise in µS that the electrode contact may cause as it settles.
    by_movement : ndarray
        The part of `settling` that does not depend on whether the participant responds, in µS.
    offset : ndarray
        The sum of the level shifts that have been removed from `values` up to each sample, in µS.
    repaired : ndarray of bool
        True where a brief gap was repaired by interpolation.
    """

    values: Floats
    rate: float
    observed: Bools
    after_gap: float = math.inf
    step: Floats = field(default_factory=lambda: np.zeros(1))
    starts_at_rest: bool = False
    settling: Floats = field(default_factory=lambda: np.zeros(1))
    by_movement: Floats = field(default_factory=lambda: np.zeros(1))
    offset: Floats = field(default_factory=lambda: np.zeros(1))
    repaired: Bools = field(default_factory=lambda: np.zeros(1, dtype=bool))

    def __post_init__(self) -> None:
        for name in ("step", "settling", "by_movement", "offset", "repaired"):
            given = getattr(self, name)
            if np.ndim(given) == 0 or np.size(given) != self.values.size:
                # A broadcast view takes no memory. The class is frozen, so plain assignment is not possible.
                object.__setattr__(self, name, np.broadcast_to(given, self.values.size))
