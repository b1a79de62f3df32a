"""What the stages work on: one unbroken stretch of a recording."""

import math
from dataclasses import dataclass

from .arrays import Bools, Floats


@dataclass(frozen=True)
class Trace:
    """One unbroken stretch of a recording, at the working rate."""

    values: Floats  # µS, with brief gaps bridged
    rate: float  # Hz
    observed: Bools  # False where a value was bridged
    after_gap: float = math.inf  # s of missing samples since the last stretch; infinite after a join
    step: Floats | float = 0.0  # µS; of a converter so coarse that the input mostly stands still
    starts_at_rest: bool = False  # whether the input shows a level before its first rise, too briefly for this rate
    settling: Floats | float = 0.0  # µS; the rise that the contact may make as it settles around a movement
    offset: Floats | float = 0.0  # µS; the sum of the level's shifts so far, which was taken out of the values
