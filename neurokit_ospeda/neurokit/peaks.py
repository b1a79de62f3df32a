"""Our versions of ``eda_peaks`` and ``eda_findpeaks``, and a fallback for NeuroKit's own peak detectors."""

from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.source import DOUBTFUL, QUALITY, marks_of
from ..core.arrays import Floats, distance_to_nearest, runs
from ..core.messages import collect_warnings, one_warning, warn
from ..core.phasic import scrs_of_phasic
from ..core.pipeline import decompose
from ..core.prepare.gaps import BRIEF_GAP, close_brief_gaps
from ..core.prepare.inputs import MIN_DURATION
from ..core.prepare.units import ARBITRARY, PLAUSIBLE, is_plausible, parse_unit, to_microsiemens, typical_level
from .arguments import (
    above_fraction,
    checked_rate,
    comes_from_our_frame,
    is_ours,
    may_be_ours,
    own_keywords,
    phasic_values,
    stored_rate,
)
from .frames import PARTS, nothing_left_out, scr_columns, scr_info, validity_columns
from .originals import original

# An SCR whose onset is within this many seconds of a rise that the frame marks as doubtful is taken to be that rise.
# The value was chosen.
_SAME_ONSET = 1.0

# True while one of NeuroKit's peak detectors runs. Its `eda_peaks` calls its `eda_findpeaks`, which is patched too, and
# only the outer call may fall back to our detector.
_in_neurokit_detector: ContextVar[bool] = ContextVar("in_neurokit_detector", default=False)


@one_warning()
def eda_peaks(
    eda_phasic: Any,
    sampling_rate: float | None = None,
    method: str = "ospeda",
    amplitude_min: float | None = None,
    **kwargs: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Find the SCRs of a phasic component, as ``neurokit2.eda_peaks`` does.

    Parameters
    ----------
    eda_phasic : array-like, shape (n_samples,), or DataFrame
        In µS, with NaN in gaps; of a DataFrame, the column ``EDA_Phasic``. A whole frame of `eda_phasic` is
        best: its components sum to the signal, on which the SCRs are then measured, as by `eda_process`.
    sampling_rate : float
        In Hz. If omitted, it is that of the frame of ours which the component comes from; or else NeuroKit's
        1000 Hz, with a warning.
    method : str
        ``"ospeda"`` or ``"ospeda_adaptive"``, which differ only for a whole frame; or one of NeuroKit's.
    amplitude_min : float, optional
        Drop SCRs below this fraction of the largest. Our methods have no default for it.
    **kwargs
        ``scr_threshold`` (µS) and ``unit``, as in `decompose`; for a whole frame, its other options too.

    Returns
    -------
    signals : DataFrame
        NeuroKit's ``SCR_*`` columns, in µS and s.
    info : dict
        The same as arrays with an entry per SCR, empty if there is none; and ``sampling_rate``.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> marks, info = osp.eda_peaks(osp.eda_phasic(eda, sampling_rate=4), sampling_rate=4)
    >>> len(marks) == len(eda)
    True
    """
    if not is_ours(method):
        return _use_neurokit_method("eda_peaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    if sampling_rate is None:
        sampling_rate = stored_rate(eda_phasic)
    rate = checked_rate(sampling_rate)
    options = own_keywords(kwargs)
    options["unit"] = _unit_of_phasic(eda_phasic, options.get("unit", "uS"))

    # If the input is a frame with all our components, their sum gives back the signal.
    is_frame = isinstance(eda_phasic, pd.DataFrame) and "EDA_Phasic" in eda_phasic
    phasic = eda_phasic["EDA_Phasic"] if is_frame else eda_phasic
    signal = None
    validity = {}
    if is_frame and set(PARTS) <= set(eda_phasic.columns):
        signal = _reconstruct_signal(eda_phasic, rate)
        validity = nothing_left_out(len(eda_phasic))
        validity[QUALITY] = phasic.notna().to_numpy(dtype=float)

    if signal is None:
        scrs = scrs_of_phasic(phasic, rate, **options)
    else:
        # Decomposing again gives the SCRs of `eda_process`. `eda_phasic` has already raised the warnings.
        with collect_warnings():
            result = decompose(signal, rate, method, **options)
        validity = validity_columns(result)
        doubtful_onsets = marks_of(eda_phasic, DOUBTFUL) / rate
        is_doubtful = distance_to_nearest(result.scrs["onset"].to_numpy(), doubtful_onsets) < _SAME_ONSET
        scrs = result.scrs[~is_doubtful]
        # As in NeuroKit, the height is the value of the given component at the peak.
        peak_samples = np.rint(scrs["peak"].to_numpy() * rate).astype(int)
        scrs = scrs.assign(height=np.asarray(phasic)[peak_samples])

    # Scripts join the output to the input, so it must not repeat any of the input's columns.
    info = scr_info(above_fraction(scrs, amplitude_min), rate)
    new_validity = {name: column for name, column in validity.items() if name not in eda_phasic}
    signals = pd.DataFrame(scr_columns(info, np.size(phasic)) | new_validity, copy=False)
    heights = _heights_like_input(info, phasic if is_frame else np.asarray(phasic))
    return signals, {**info, "SCR_Height": heights, "sampling_rate": rate}


def eda_findpeaks(
    eda_phasic: Any,
    sampling_rate: float | None = None,
    method: str = "ospeda",
    amplitude_min: float | None = None,
    **kwargs: Any,
) -> dict[str, Any]:
    """Find the onsets and peaks of a phasic component, as ``neurokit2.eda_findpeaks`` does.

    Parameters
    ----------
    eda_phasic, sampling_rate, method, amplitude_min, **kwargs
        As in `eda_peaks`.

    Returns
    -------
    dict
        ``SCR_Onsets`` and ``SCR_Peaks`` (samples), and ``SCR_Height`` (µS).

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> info = osp.eda_findpeaks(osp.eda_phasic(eda, sampling_rate=4), sampling_rate=4)
    >>> bool((info["SCR_Onsets"] < info["SCR_Peaks"]).all())
    True
    """
    if not is_ours(method):
        return _use_neurokit_method("eda_findpeaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    _, info = eda_peaks(eda_phasic, sampling_rate, method, amplitude_min, **kwargs)
    heights = info["SCR_Height"]
    if isinstance(eda_phasic, pd.Series):
        heights = _heights_like_input(info, eda_phasic)
    return {"SCR_Onsets": info["SCR_Onsets"], "SCR_Peaks": info["SCR_Peaks"], "SCR_Height": heights}


def detect_with_fallback(name: str, phasic: Any, *args: Any, **kwargs: Any) -> Any:
    """Call one of NeuroKit's peak detectors, and use ours, with a warning, if it fails on our phasic component.

    NeuroKit's detectors can fail on a component that rests at exactly zero between responses, as ours do.

    Parameters
    ----------
    name : {"eda_peaks", "eda_findpeaks"}
        The function to call.
    phasic, *args, **kwargs
        Its arguments.

    Returns
    -------
    tuple or dict
        What that function returns.
    """
    try:
        return call_neurokit_detector(name, phasic, *args, **kwargs)
    except (ValueError, IndexError) as error:
        if _in_neurokit_detector.get() or not may_be_ours(phasic):
            raise
        arguments = dict(zip(("sampling_rate", "method", "amplitude_min"), args, strict=False)) | kwargs
        raise_if_unknown_method(error)
        warn_of_fallback(arguments.get("method", "neurokit"), error)

    rate = arguments.get("sampling_rate")
    amplitude_min = arguments.get("amplitude_min")
    if name == "eda_findpeaks":
        return eda_findpeaks(phasic, rate, amplitude_min=amplitude_min)
    signals, info = eda_peaks(phasic, rate, amplitude_min=amplitude_min)
    # Return only the columns that NeuroKit's detector would have returned.
    neurokit_columns = list(scr_columns(info, len(signals)))
    return signals[neurokit_columns], info


def call_neurokit_detector(name: str, *args: Any, **kwargs: Any) -> Any:
    """Call NeuroKit's ``eda_peaks`` or ``eda_findpeaks`` without any fallback, even in the calls that it makes."""
    token = _in_neurokit_detector.set(True)
    try:
        return original(name)(*args, **kwargs)
    finally:
        _in_neurokit_detector.reset(token)


def raise_if_unknown_method(error: Exception) -> None:
    """Raise an error of NeuroKit's again if it is about an unknown method, which no fallback should hide."""
    if "'method' should be" in str(error):
        raise error


def warn_of_fallback(detector: str, error: Exception) -> None:
    """Warn that our SCRs are used because one of NeuroKit's peak detectors failed."""
    warn(
        f"NeuroKit's picker {detector!r} failed on ospEDA's phasic component ({error}), so ospEDA's own SCRs are used."
    )


def _use_neurokit_method(
    name: str, phasic: Any, rate: float | None, method: str, amplitude_min: float | None, kwargs: dict[str, Any]
) -> Any:
    """Pass a call on to NeuroKit. Arguments that are None are left out, so that its own defaults apply."""
    optional = {"sampling_rate": rate, "amplitude_min": amplitude_min}
    given = {key: value for key, value in optional.items() if value is not None}
    return detect_with_fallback(name, phasic, method=method, **given, **kwargs)


def _heights_like_input(info: dict[str, Any], phasic: Any) -> Any:
    """Return the SCR heights as NeuroKit would: in the input's precision, and with its labels if it is a Series."""
    dtype = np.float32 if phasic.dtype == np.float32 else np.float64
    heights = info["SCR_Height"].astype(dtype)
    if isinstance(phasic, pd.Series):
        return pd.Series(heights, index=phasic.index[info["SCR_Peaks"]], name=phasic.name)
    return heights


def _reconstruct_signal(frame: pd.DataFrame, rate: float) -> Floats | None:
    """Return the sum of a frame's components in µS, or None if no segment of it is long enough to decompose."""
    is_valid = np.asarray(frame.get("EDA_Quality", 1)) > 0
    signal = np.where(is_valid, frame[PARTS].to_numpy().sum(axis=1), np.nan)
    starts, stops = runs(close_brief_gaps(np.isfinite(signal), rate))
    min_samples = (MIN_DURATION + 2 * BRIEF_GAP) * rate
    return signal if np.any(stops - starts >= min_samples) else None


def _unit_of_phasic(phasic: Any, unit: str) -> str:
    """Return the unit of a phasic component, given the `unit` that the caller passed.

    A script may pass the unit of the raw signal to every step, although our components are already in µS. Such a
    component must not be converted a second time.
    """
    unit = parse_unit(unit)
    if unit in ("uS", ARBITRARY):
        return unit
    if isinstance(phasic, pd.DataFrame) and "EDA_Driver" in phasic:
        return "uS"
    # A phasic component is never a resistance, so such a unit must be that of the raw signal.
    if comes_from_our_frame(phasic) or unit.endswith("ohm"):
        return "uS"

    # The origin of a bare array is unknown, so go by its magnitude.
    level = np.array([typical_level(phasic_values(phasic))])
    is_plausible_in_unit = PLAUSIBLE[0] < to_microsiemens(level, unit) < PLAUSIBLE[1]
    if is_plausible(level, "uS") and not is_plausible_in_unit and may_be_ours(phasic):
        return "uS"
    return unit
