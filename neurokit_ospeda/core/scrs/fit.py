"""The result of a decomposition method for one segment, from which the responses are scored."""

from dataclasses import dataclass, field

from ..arrays import Floats, Ints
from ..multiscale import Multiscale
from .rises import Search


@dataclass(frozen=True)
class Fit:
    """The decomposition of one `Segment`, on the same samples.

    Only a method that tests its impulses against the noise sets `multiscale`, `noise` and `rises`.

    Attributes
    ----------
    tonic, phasic : ndarray, shape (n_samples,)
        The two components, in µS.
    driver : ndarray, shape (n_samples,)
        The estimated sudomotor activity that causes the phasic component.
    impulses : ndarray of int, shape (n_impulses,)
        The sample of each burst of the driver.
    amplitudes : ndarray, shape (n_impulses,)
        The amplitude of each impulse.
    taps : ndarray, shape (3,)
        The filter that inverts the response's shape, leaving aside any long tail.
    kernel : ndarray
        The response to one unit of driver, for `RESPONSE_SPAN` seconds.
    details : dict
        The method's parameters and diagnostics, by name.
    multiscale : Multiscale or None
        The multiscale view of the segment, kept so that it need not be computed again.
    noise : ndarray, shape (n_samples,), or None
        All that the fit leaves unexplained, as the SD in µS of an equivalent white noise.
    rises : dict
        The searches for rises that the method has already made, by their threshold in µS.
    """

    tonic: Floats
    phasic: Floats
    driver: Floats
    impulses: Ints
    amplitudes: Floats
    taps: Floats
    kernel: Floats
    details: dict[str, float] = field(default_factory=dict)
    multiscale: Multiscale | None = None
    noise: Floats | None = None
    rises: dict[float, Search] = field(default_factory=dict)
