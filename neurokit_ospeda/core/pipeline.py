"""`decompose`: every stage in order, for either method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .adaptive import fit_adaptive
from .artefacts import Span, find_artefacts, level_shifts, off_skin_share
from .assembly import Components, Fitted, Segment, assemble
from .common import Bools, Fit, Floats, Ints, Trace, warn
from .inputs import MIN_DURATION, as_signal, check_rate
from .options import AdaptiveOptions, Options, OspedaOptions
from .ospeda import fit_ospeda
from .resampling import to_input_rate, to_working_rate
from .result import Decomposition
from .segments import bridge, find_segments
from .units import check_magnitude, parse_unit, to_microsiemens

_MUCH = 0.2  # share of a recording


class Method(NamedTuple):
    """A method's options and its fit; all other stages are shared."""

    options: type[Options]
    fit: Callable[[list[Trace], Any], list[Fit]]
    floored: bool = False  # whether the tonic of a non-negative signal is kept from going negative


METHODS = {
    "ospeda": Method(OspedaOptions, fit_ospeda),
    "ospeda_adaptive": Method(AdaptiveOptions, fit_adaptive, floored=True),
}


def resolve_method(method: str, options: dict[str, Any]) -> tuple[str, Options]:
    """Return a method's standard name and its validated options."""
    name = str(method).lower()
    if name not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose one of: {', '.join(METHODS)}.")
    return name, METHODS[name].options.from_keywords(options)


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
        The unit of `eda`: S, mS, uS, nS, ohm, kohm or Mohm, in any usual spelling.
    scr_threshold : float
        Smallest SCR amplitude, in µS. Noise raises it; the size of other responses does not.
    boundaries : array-like
        Times in s at which separate recordings were joined. Each part is fitted on its own.
    **options
        The fields of `OspedaOptions` or `AdaptiveOptions`. An unknown one raises.

    Returns
    -------
    Decomposition
        Components in µS at the input's rate and length, with tables of SCRs and impulses.

    Notes
    -----
    ``"ospeda"`` departs from the text of Lee, Kong and Chon where the text does not give their tables:

    - the tonic is shifted by the 5th percentile of (signal − tonic) after the projection;
    - control points lie at least 5 s apart, and the spline has natural ends;
    - the sign of Eq. 11 is reversed;
    - the first samples, which the lag matrix omits, are filled from the fit;
    - the anti-alias filter has a gain of 1 at 0 Hz, and input at 4 Hz or less is not filtered.

    The SCR table is an addition: the paper's impulses are in ``impulses``.
    """
    return assemble(fit_recording(eda, sampling_rate, method, unit, boundaries, scr_threshold=scr_threshold, **options))


def fit_recording(
    eda: ArrayLike, sampling_rate: float, method: str, unit: str = "uS", boundaries: ArrayLike = (), **options: Any
) -> Fitted:
    """Run the stages up to the components; `assemble` adds the tables."""
    method, settings = resolve_method(method, options)
    rate = check_rate(sampling_rate)
    given = as_signal(eda, rate)
    signal = to_microsiemens(given, unit)
    plausible = check_magnitude(given, signal, unit)
    joins = _boundary_samples(boundaries, rate, signal.size)

    spans = find_artefacts(signal, rate, joins, settings) if settings.artefacts else []
    present = np.isfinite(signal)
    for span in spans:
        present[span.start : span.stop] = False
    levelled = signal - level_shifts(spans, signal.size) if spans else signal
    parts = find_segments(present, rate, settings.max_gap, joins)
    _check_coverage(signal, present, parts, spans, settings, plausible)

    pieces = [bridge(levelled[part], present[part]) for part in parts]
    traces = [to_working_rate(x, present[part], rate, settings) for x, part in zip(pieces, parts, strict=True)]
    segments = list(map(Segment, parts, pieces, traces, METHODS[method].fit(traces, settings)))

    tonic, phasic, driver = (np.full(signal.size, np.nan) for _ in range(3))
    for part, piece, trace, fit in segments:
        for whole, component in ((tonic, fit.tonic), (phasic, fit.phasic), (driver, fit.driver)):
            whole[part] = to_input_rate(component, trace.rate, rate, piece.size)
    if spans:
        tonic += signal - levelled  # a level shift belongs to the tonic
    if METHODS[method].floored and signal[present].min(initial=0) >= 0:
        np.maximum(tonic, 0, out=tonic)
    for whole in (tonic, phasic, driver) if not present.all() else ():
        whole[~present] = np.nan
    components = Components(tonic, phasic, driver, signal - tonic - phasic, np.isfinite(tonic))
    return Fitted(signal, rate, method, parse_unit(unit), settings, components, segments, spans)


def _boundary_samples(boundaries: ArrayLike, rate: float, length: int) -> Ints:
    at = np.rint(np.asarray(boundaries, dtype=float).reshape(-1) * rate)
    if not np.all((at >= 0) & (at <= length)):
        raise ValueError(f"boundaries must be times in seconds between 0 and {length / rate:g}, got {boundaries!r}.")
    return at.astype(np.intp)


def _check_coverage(
    signal: Floats, present: Bools, segments: list[slice], spans: list[Span], options: Options, plausible: bool
) -> None:
    """Say so if much of the recording is, or should be, left out."""
    if not segments and not spans:
        raise ValueError(
            f"The EDA signal is too short between its gaps: no stretch lasts {MIN_DURATION:g} s. Check the "
            "channel and the rate, or raise max_gap."
        )
    if not options.artefacts and plausible and (share := off_skin_share(signal, options)) > _MUCH:
        warn(
            f"{share:.0%} of the recording is below {options.min_level:g} µS, as if the sensor were off the skin, "
            "which distorts the tonic. Pass artefacts=True or method='ospeda_adaptive' to leave it out."
        )
    if sum(present[part].sum() for part in segments) < _MUCH * np.isfinite(signal).sum():
        reasons = ", ".join(sorted({span.reason for span in spans})) or "stretches too short to fit"
        warn(f"Most of the recording was left out ({reasons}). Check unit=, and see result.artefacts and result.valid.")
