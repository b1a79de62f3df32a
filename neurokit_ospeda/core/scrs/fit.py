"""What a method hands on, to be scored and assembled."""

from dataclasses import dataclass, field

from ..arrays import Floats, Ints
from ..multiscale import Multiscale
from .rises import Search


@dataclass(frozen=True)
class Fit:
    """What a method makes of one `Segment`, on the same samples."""

    tonic: Floats
    phasic: Floats
    driver: Floats
    impulses: Ints
    amplitudes: Floats
    taps: Floats  # undo the response's shape, without any long tail
    kernel: Floats  # the response to a unit of driver, for `RESPONSE_SPAN`
    details: dict[str, float] = field(default_factory=dict)
    # Only from a method that tests its impulses against the noise:
    multiscale: Multiscale | None = None
    noise: Floats | None = None  # SD per sample of all that it leaves unexplained, as white noise; µS
    rises: dict[float, Search] = field(default_factory=dict)  # those that it sought, by their threshold in µS
