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

_WITHOUT_LIMIT = ("0.1.", "0.2.", "0.3.")  # versions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition:
    """One recording, decomposed. Times count from its first sample.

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
        ``start`` and ``stop`` (s) of each stretch that was fitted, and what the method estimated there.
    sampling_rate : float
        In Hz.
    method, unit, options, version
        How the result was made: the method, the input's unit, every option, and the package's version.
    responses : DataFrame or None
        With ``scoring="model"``, each SCR's course in µS: a row for each, and a column per time from its onset (s).
    doubtful : tuple of float
        Onsets in s of the rises that are not in `scrs`, because a movement or noise may have caused them, or because
        a gap or the end cuts them short.
    doubtful_peaks, doubtful_amplitudes : tuple of float
        The peak (s) and the amplitude (µS) of each. A rise that is cut short has NaN and the height that it reached.
    repaired : tuple of (float, float)
        Start and stop in s of the brief gaps and pulses across which the signal was interpolated to measure the SCRs.
    unsettled : tuple of (float, float)
        Start and stop in s of the times after a sudden fall in which the level may come back. Scores leave them out.
    detection_limit : ndarray, shape (n_samples,)
        In µS: a typical response this large would be found there. NaN where nothing is `scored`, and throughout in a
        result that was stored before version 0.4.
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
    limit: Limit = UNKNOWN  # `detection_limit` in a compact form
    noise_limit: Limit = UNKNOWN  # what noise and movement alone would make it; unknown before version 0.5
    # The next six have their defaults in a result that was stored before version 0.6.
    trial_limit: Limit = UNKNOWN  # the limit of a trial, which counts doubtful rises too
    doubtful_peaks: tuple[float, ...] = ()
    doubtful_amplitudes: tuple[float, ...] = ()
    smallest_doubtful: float = 0.0  # µS; trials count no smaller doubtful rise
    repaired: Spans = ()
    unsettled: Spans = ()

    @cached_property
    def scored(self) -> Bools:
        """The samples that scores may use: those that are `valid`, less any artefacts left in the components."""
        if self.artefacts.empty:
            return self.valid
        if not self.limit.times.size and not self.version.startswith(_WITHOUT_LIMIT):
            return np.zeros_like(self.valid)  # they left no stretch long enough to be searched
        starts, stops = np.rint(self.artefacts[["start", "stop"]].to_numpy().T * self.sampling_rate).astype(np.intp)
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
        return {name: column[longest].item() for name, column in self.segments.iloc[:, 2:].items()}

    @property
    def order(self) -> int | None:
        """The order of the projection that MDL chose in the longest segment; None if there is none."""
        return int(self.estimates["order"]) if "order" in self.estimates else None

    def plot(self) -> "Figure":
        """Plot the signal with its tonic level and SCRs, the phasic component and the driver.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # The core's one reference outward, resolved only when a figure is asked for.
        from ..analysis.plots import plot_decomposition

        return plot_decomposition(self)

    def __repr__(self) -> str:
        return (
            f"<Decomposition by {self.method}: {self.eda.size / self.sampling_rate:g} s at "
            f"{self.sampling_rate:g} Hz, {self.valid.mean():.0%} valid, {len(self.scrs)} SCRs>"
        )
