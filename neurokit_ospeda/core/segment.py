"""What the stages work on: one unbroken stretch of a recording."""

import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import Bools, Floats


def _nothing() -> Floats:
    return np.zeros(1)


@dataclass(frozen=True)
class Segment:
    """One unbroken stretch of a recording, at the working rate. A single value stands for all samples."""

    values: Floats  # µS, with brief gaps bridged
    rate: float  # Hz
    observed: Bools  # False where a value was bridged
    after_gap: float = math.inf  # s of missing samples since the last stretch; infinite after a join
    step: Floats = field(default_factory=_nothing)  # µS; of a converter so coarse that the input mostly stands still
    starts_at_rest: bool = False  # whether the input shows a level before its first rise, too briefly for this rate
    settling: Floats = field(default_factory=_nothing)  # µS; the rise that a contact may make as it settles
    by_movement: Floats = field(default_factory=_nothing)  # µS; the part of that which no response changes
    offset: Floats = field(default_factory=_nothing)  # µS; the level's shifts so far, taken out of the values
    repaired: Bools = field(default_factory=lambda: np.zeros(1, dtype=bool))  # where a brief gap was interpolated

    def __post_init__(self) -> None:
        for name in ("step", "settling", "by_movement", "offset", "repaired"):
            if np.size(given := getattr(self, name)) != self.values.size or not np.ndim(given):
                object.__setattr__(self, name, np.broadcast_to(given, self.values.size))
