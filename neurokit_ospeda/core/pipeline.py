"""The entry point `decompose`, and `fit_recording`, which runs the stages of either method in order."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .adaptive.fit import fit_adaptive
from .artefacts.polarity import check_polarity
from .artefacts.removal import Cleaned, as_recorded, check_coverage, is_too_faint, remove_artefacts, repair
from .assembly import Fitted, assemble, to_segments
from .components import FittedSegment
from .distortion import warn_of_artefacts, warn_of_baseline
from .memory import explaining_memory
from .messages import one_warning
from .options import AdaptiveOptions, Options, OspedaOptions
from .prepare.inputs import Signal, check_input
from .published.fit import fit_ospeda
from .result import Decomposition
from .scrs.fit import Fit
from .segment import Segment


class Method(NamedTuple):
    """What distinguishes one decomposition method from another. All other stages are shared."""

    options: type[Options]
    fit: Callable[[list[Segment], Any], list[Fit]]  # fits all segments, given the options
    nonnegative_tonic: bool = False  # whether the tonic of a non-negative signal is kept from going negative
    fits_repaired: bool = False  # whether the components are those of the repaired signal


METHODS = {
    "ospeda": Method(OspedaOptions, fit_ospeda),
    "ospeda_adaptive": Method(AdaptiveOptions, fit_adaptive, nonnegative_tonic=True, fits_repaired=True),
}


def resolve_method(method: str, options: dict[str, Any]) -> tuple[str, Options]:
    """Return a method's standard name and its validated options. An unknown method or option raises an error."""
    name = str(method).lower()
    if name not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose one of: {', '.join(METHODS)}.")
    return name, METHODS[name].options.from_keywords(options)


@one_warning()
def decompose(
    eda: ArrayLike,
    sampling_rate: float,
    method: str = "ospeda",
    unit: str = "uS",
    scr_threshold: float = 0.01,
    *,
    boundaries: ArrayLike = (),
    **options: Any,
) -> Decomposition:
    """Split electrodermal activity into tonic level, phasic responses and their driver.

    Parameters
    ----------
    eda : array-like, shape (n_samples,)
        One channel, lasting from 5 s to 60 days. NaN and infinities are gaps. It is not modified.
    sampling_rate : float
        In Hz; 1 or more.
    method : {"ospeda", "ospeda_adaptive"}
        The published algorithm, or this package's extension of it.
    unit : str
        The unit of `eda`: S, mS, uS, nS, ohm, kohm or Mohm, in any usual spelling. With
        ``"a.u."``, outputs are in the input's unit, and thresholds are shares of its large responses.
    scr_threshold : float
        Smallest SCR amplitude, in µS. Noise raises it; the size of other responses does not.
    boundaries : array-like
        Times in s at which separate recordings were joined. Each part is fitted on its own.
    **options
        The fields of `OspedaOptions` or `AdaptiveOptions`, such as ``scoring="model"``. An unknown one raises.

    Returns
    -------
    Decomposition
        Components in µS at the input's rate and length, with tables of SCRs and impulses.

    Notes
    -----
    ``"ospeda"`` differs from the text of the paper [1]_ where following the text does not reproduce its tables:

    - the tonic is shifted by the 5th percentile of (signal − tonic) after the projection;
    - control points lie at least 5 s apart, and the spline has natural ends;
    - the sign of Eq. 11 is reversed;
    - the first samples, which the lag matrix omits, are filled from the fit;
    - the anti-alias filter has a gain of 1 at 0 Hz, and input at 4 Hz or less is not filtered.

    The SCR table is an addition: the paper's impulses are in ``impulses``.

    References
    ----------
    .. [1] Lee, Y., Kong, Y., & Chon, K. H. (2026). ospEDA: Orthogonal Subspace Projection for Electrodermal Activity
       Decomposition. arXiv:2604.07521.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> result = osp.decompose(eda, sampling_rate=4)
    >>> result.tonic.shape, result.scrs.columns[:4].tolist()
    ((480,), ['onset', 'peak', 'recovery', 'amplitude'])
    """
    fitted = fit_recording(eda, sampling_rate, method, unit, boundaries, scr_threshold=scr_threshold, **options)
    return assemble(fitted)


def fit_recording(
    eda: ArrayLike, sampling_rate: float, method: str, unit: str = "uS", boundaries: ArrayLike = (), **options: Any
) -> Fitted:
    """Run the stages up to the fit. `assemble` then makes the components and the tables.

    The signal exists in three versions: as *recorded*, *cleaned* of its artefacts, and *repaired* across the brief
    ones. The method and its options decide which version gives the components. The SCRs are always measured on the
    repaired version, which needs a second fit if the components come from another.

    Parameters
    ----------
    eda, sampling_rate, method, unit, boundaries, **options
        As in `decompose`. Here, `scr_threshold` is one of the options.

    Returns
    -------
    Fitted
        The fitted segments, from which the components and the tables are made.
    """
    # 1. Check the input.
    method, settings = resolve_method(method, options)
    signal = check_input(eda, sampling_rate, unit, boundaries, settings.exclude)
    with explaining_memory(signal.values.size, signal.rate):
        return _fit_signal(signal, method, settings)


def _fit_signal(signal: Signal, method: str, settings: Options) -> Fitted:
    """Run the stages of `fit_recording` that follow the check of the input."""
    chosen = METHODS[method]

    # 2. Find the artefacts, and repair the brief ones.
    recorded = as_recorded(signal, settings)
    if settings.checks_artefacts or is_too_faint(signal, settings):
        cleaned = remove_artefacts(recorded, signal, settings)
    else:
        cleaned = recorded
    repaired = repair(cleaned, signal, settings)

    # 3. Choose the version that gives the components.
    has_artefacts_left_in = cleaned.has_removals and not settings.artefacts
    if has_artefacts_left_in:
        source = recorded
        needs_second_fit = True
    elif chosen.fits_repaired:
        source = repaired
        needs_second_fit = False
    else:
        source = cleaned
        needs_second_fit = repaired.repaired is not None

    # 4. Fit it, and fit the repaired version for the SCRs if that is a different signal.
    segments = _fit_segments(source, signal, chosen, settings)
    check_coverage(signal, source.spans, [fitted_segment.input_segment for fitted_segment in segments])
    check_polarity(recorded, signal)
    clean_segments = _fit_segments(repaired, signal, chosen, settings) if needs_second_fit else segments

    # 5. Warn if the components are distorted.
    if has_artefacts_left_in:
        warn_of_artefacts(signal, cleaned.spans, segments, clean_segments)
    if not chosen.nonnegative_tonic:
        warn_of_baseline(signal, segments, cleaned)
    return Fitted(signal, method, settings, segments, source.spans, chosen.nonnegative_tonic, repaired, clean_segments)


def _fit_segments(source: Cleaned, signal: Signal, method: Method, options: Options) -> list[FittedSegment]:
    """Split one version of the signal at its long gaps, resample the segments, and fit them."""
    input_segments, working_segments = to_segments(source, signal, options)
    fits = method.fit(working_segments, options)
    return list(map(FittedSegment, input_segments, working_segments, fits))
