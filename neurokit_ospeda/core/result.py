"""The result of a decomposition."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, cover
from .options import Options, Spans
from .scrs.limit import UNKNOWN, Limit
from .version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Results stored by these versions have no detection limit.
_VERSIONS_WITHOUT_LIMIT = ("0.1.", "0.2.", "0.3.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition:
    """The decomposition of one recording. Times are counted from its first sample.

    Attributes
    ----------
    eda : ndarray, shape (n_samples,)
        The input, in µS.
    tonic, phasic, residual : ndarray, shape (n_samples,)
        In µS. They sum to `eda`, and `phasic` is never negative.
    driver : ndarray, shape (n_samples,)
        The continuous driver, in µS. Its integral is that of the phasic component it causes.
    valid : ndarray of bool, shape (n_samples,)
        False in gaps and artefacts, where the four components are NaN.
    impulses : DataFrame
        The sparse driver: ``time`` (s) and ``amplitude`` (µS).
    scrs : DataFrame
        The responses that the signal shows: ``onset``, ``peak``, ``recovery`` (s), ``amplitude``,
        ``height`` (µS), ``rise_time`` and ``recovery_time`` (s). With ``scoring="model"``, the responses
        of the fit, each as it would be alone, and ``amplitude_low`` and ``amplitude_high`` (µS; 95%).
    artefacts : DataFrame
        ``start``, ``stop`` (s) and ``reason`` of each artefact and each excluded span. Without the option
        ``artefacts``, the published method lists those that it left in its components.
    segments : DataFrame
        ``start`` and ``stop`` (s) of each segment that was fitted, and what the method estimated there.
    sampling_rate : float
        In Hz.
    method, unit, options, version
        How the result was made: the method, the input's unit, every option, and the package's version.
    responses : DataFrame or None
        With ``scoring="model"``, the waveform of each SCR in µS: a row for each, and a column per time after its
        onset (s).
    doubtful : tuple of float
        Onsets in s of the rises that are not in `scrs`, because a movement or noise may have caused them, or because
        a gap or the end cuts them short.
    doubtful_peaks, doubtful_amplitudes : tuple of float
        The peak (s) and the amplitude (µS) of each doubtful rise. If a rise is cut short, its peak is NaN and its
        amplitude is the height that it reached.
    repaired : tuple of (float, float)
        Start and stop in s of the brief gaps and pulses across which the signal was interpolated to measure the SCRs.
    unsettled : tuple of (float, float)
        Start and stop in s of the periods after a sudden fall in which the level may recover. Scores exclude them.
    detection_limit : ndarray, shape (n_samples,)
        The amplitude, in µS, from which a response of typical shape would be detected at each sample. It is NaN where
        nothing is `scored`, and throughout in a result that was stored before version 0.4.
    """

    eda: Floats
    tonic: Floats
    phasic: Floats
    residual: Floats
    driver: Floats
    valid: Bools
    impulses: pd.DataFrame
    scrs: pd.DataFrame
    artefacts: pd.DataFrame
    segments: pd.DataFrame
    sampling_rate: float
    method: str
    unit: str
    options: Options
    version: str = __version__
    responses: pd.DataFrame | None = None
    doubtful: tuple[float, ...] = ()
    # The compact form from which `detection_limit` is computed.
    limit: Limit = UNKNOWN
    # The detection limit due to noise and movement alone. It is unknown in a result stored before version 0.5.
    noise_limit: Limit = UNKNOWN
    # The remaining fields have their defaults in a result that was stored before version 0.6.
    # The detection limit for trial scores, which count doubtful rises too.
    trial_limit: Limit = UNKNOWN
    doubtful_peaks: tuple[float, ...] = ()
    doubtful_amplitudes: tuple[float, ...] = ()
    # The smallest doubtful rise that a trial score counts, in µS.
    smallest_doubtful: float = 0.0
    repaired: Spans = ()
    unsettled: Spans = ()

    @cached_property
    def scored(self) -> Bools:
        """The samples that scores may use: those that are `valid`, except any artefacts left in the components."""
        if self.artefacts.empty:
            return self.valid
        # Every segment that was searched for SCRs has a detection limit. Without one, the artefacts left no segment
        # that was long enough.
        if not self.limit.times.size and not self.version.startswith(_VERSIONS_WITHOUT_LIMIT):
            return np.zeros_like(self.valid)
        edges = self.artefacts[["start", "stop"]].to_numpy() * self.sampling_rate
        starts, stops = np.rint(edges).astype(np.intp).T
        return self.valid & ~cover(starts, stops, self.valid.size)

    @cached_property
    def detection_limit(self) -> Floats:
        """The smallest typical response that would be found at each sample, in µS."""
        return self.limit.per_sample(self.scored, self.sampling_rate)

    @property
    def estimates(self) -> dict[str, float]:
        """What the method estimated in the longest segment; `segments` has the others."""
        if self.segments.empty:
            return {}
        longest = (self.segments["stop"] - self.segments["start"]).idxmax()
        estimates = self.segments.iloc[:, 2:]  # the columns after start and stop
        return {name: column[longest].item() for name, column in estimates.items()}

    @property
    def order(self) -> int | None:
        """The projection's model order in the longest segment, or None if the published method fitted no segment."""
        return int(self.estimates["order"]) if "order" in self.estimates else None

    def plot(self) -> "Figure":
        """Plot the signal with its tonic level and SCRs, the phasic component and the driver.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # Imported here so that the core depends on the plotting code only when a figure is requested.
        from ..analysis.plots import plot_decomposition

        return plot_decomposition(self)

    def __repr__(self) -> str:
        return (
            f"<Decomposition by {self.method}: {self.eda.size / self.sampling_rate:g} s at "
            f"{self.sampling_rate:g} Hz, {self.valid.mean():.0%} valid, {len(self.scrs)} SCRs>"
        )
