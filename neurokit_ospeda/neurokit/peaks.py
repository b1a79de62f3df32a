"""Our versions of ``eda_peaks`` and ``eda_findpeaks``, and a fallback for NeuroKit's own peak detectors."""

from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.source import QUALITY
from ..core.fit_settings import DEFAULT_METHOD
from ..core.messages import one_warning, refuse_raw, warn
from ..core.phasic import scrs_of_phasic
from ..core.prepare.units import ARBITRARY, PLAUSIBLE, is_plausible, parse_unit, to_microsiemens, typical_level
from .arguments import (
    above_fraction,
    checked_rate,
    comes_from_our_frame,
    is_ours,
    may_be_ours,
    own_keywords,
    phasic_values,
    smallest_counted,
    stored_rate,
)
from .fits import find_fit, record_of
from .frames import PARTS, Info, nothing_left_out, scr_columns, scr_info, validity_columns
from .originals import original
from .refit import result_of_column, result_of_frame

# The options that also apply when the SCRs are measured on a phasic component alone.
_COLUMN_OPTIONS = ("scr_threshold", "max_gap", "working_rate", "filter_order", "filter_cutoff", "filter_ripple")

# True while one of NeuroKit's peak detectors runs. Its `eda_peaks` calls its `eda_findpeaks`, which is patched too, and
# only the outer call may fall back to our detector.
_in_neurokit_detector: ContextVar[bool] = ContextVar("in_neurokit_detector", default=False)

_WITHOUT_FIT = (
    "The SCRs were measured on the phasic component alone, because it came without its fit, as it does once it is cut, "
    "changed or copied. Small responses may be missed, and movements may count as responses. Pass the whole frame of "
    "eda_phasic to eda_peaks, and cut it into windows afterwards."
)


@one_warning()
def eda_peaks(
    eda_phasic: Any,
    sampling_rate: float | None = None,
    method: str = DEFAULT_METHOD,
    amplitude_min: float | None = None,
    **kwargs: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Find the SCRs of a phasic component, as ``neurokit2.eda_peaks`` does.

    Parameters
    ----------
    eda_phasic : array-like, shape (n_samples,), or DataFrame
        The frame of `eda_phasic`, or its column ``EDA_Phasic``. Both give the SCRs of `eda_process`, with the options
        that the frame was made with. A frame that has been cropped or edited since is decomposed again. Any other
        phasic component, in µS and with NaN in gaps, is searched on its own, which finds fewer of the responses.
    sampling_rate : float
        In Hz. If omitted, it is that of the frame of ours which the component comes from; or else NeuroKit's
        1000 Hz, with a warning.
    method : str
        ``"ospeda"`` or ``"ospeda_adaptive"``, which differ only for a whole frame; or one of NeuroKit's. If omitted,
        it is the method that made the frame.
    amplitude_min : float, optional
        Drop SCRs below this fraction of the largest. Our methods have no default for it.
    **kwargs
        As in `decompose`. They overrule the options that the frame was made with.

    Returns
    -------
    signals : DataFrame
        NeuroKit's ``SCR_*`` columns, in µS and s.
    info : dict
        The same as arrays with an entry per SCR, empty if there is none; and ``sampling_rate``. If the SCRs come
        from a fit, its attribute ``result`` is the `Decomposition`.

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
    refuse_raw(eda_phasic)
    if sampling_rate is None:
        sampling_rate = stored_rate(eda_phasic)
    if sampling_rate is None and isinstance(eda_phasic, np.ndarray) and (kept := find_fit(eda_phasic, None)):
        sampling_rate = kept.record.rate
    rate = checked_rate(sampling_rate)
    options = own_keywords(kwargs)
    if "unit" in options:
        options["unit"] = _unit_of_phasic(eda_phasic, options["unit"])

    # Use the fit behind the input if there is one, and otherwise search the phasic component on its own.
    is_frame = isinstance(eda_phasic, pd.DataFrame) and "EDA_Phasic" in eda_phasic
    has_all_components = is_frame and set(PARTS) <= set(eda_phasic.columns)
    phasic = eda_phasic["EDA_Phasic"] if is_frame else eda_phasic
    if has_all_components:
        result = result_of_frame(eda_phasic, rate, method, options)
    else:
        result = result_of_column(phasic, rate, options)
    scrs = _scrs_of_column(phasic, rate, options) if result is None else result.scrs
    arrays = scr_info(above_fraction(scrs, amplitude_min), rate)

    # As in NeuroKit, the height is the value of the given component at the peak. It has none in a repaired gap.
    if result is not None:
        given_heights = np.asarray(phasic, dtype=float)[arrays["SCR_Peaks"]]
        arrays["SCR_Height"] = np.where(np.isnan(given_heights), arrays["SCR_Height"], given_heights)

    # Scripts join the output to the input, so it must not repeat any of the input's columns.
    columns = scr_columns(arrays, np.size(phasic))
    if has_all_components:
        if result is None:
            validity = nothing_left_out(len(phasic)) | {QUALITY: phasic.notna().to_numpy(dtype=float)}
        else:
            validity = validity_columns(result, smallest_counted(arrays["SCR_Amplitude"], amplitude_min))
        columns |= {name: column for name, column in validity.items() if name not in eda_phasic}

    heights = _heights_like_input(arrays, phasic if is_frame else np.asarray(phasic))
    info = {**arrays, "SCR_Height": heights, "sampling_rate": rate}
    if result is not None:
        info = Info(info)
        info.result = result
    return pd.DataFrame(columns, copy=False), info


def eda_findpeaks(
    eda_phasic: Any,
    sampling_rate: float | None = None,
    method: str = DEFAULT_METHOD,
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


@one_warning()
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
    arguments = dict(zip(("sampling_rate", "method", "amplitude_min"), args, strict=False)) | kwargs
    try:
        output = call_neurokit_detector(name, phasic, *args, **kwargs)
    except (ValueError, IndexError) as error:
        if _in_neurokit_detector.get() or not may_be_ours(phasic):
            raise
        raise_if_unknown_method(error)
        warn_of_fallback(arguments.get("method", "neurokit"), error)
    else:
        if "method" not in arguments and record_of(phasic) is not None and not _in_neurokit_detector.get():
            warn(
                "No method was named, so NeuroKit's peak finder searched ospEDA's phasic component. It drops every "
                "response under a tenth of the largest. Pass the same method as to eda_phasic to get ospEDA's SCRs, or "
                "method='neurokit' if you want NeuroKit's."
            )
        return output

    rate = arguments.get("sampling_rate")
    amplitude_min = arguments.get("amplitude_min")
    if name == "eda_findpeaks":
        return eda_findpeaks(phasic, rate, amplitude_min=amplitude_min)
    signals, info = eda_peaks(phasic, rate, amplitude_min=amplitude_min)
    # Return only the columns that NeuroKit's detector would have returned.
    neurokit_columns = list(scr_columns(info, len(signals)))
    return signals[neurokit_columns], dict(info)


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
        f"NeuroKit's peak finder {detector!r} failed on ospEDA's phasic component ({error}), so ospEDA's own SCRs are "
        "used. Pass method='ospeda' or 'ospeda_adaptive' to ask for them directly."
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


def _scrs_of_column(phasic: Any, rate: float, options: dict[str, Any]) -> pd.DataFrame:
    """Find the SCRs of a phasic component without its fit. If it may be ours, keep what options we can, and warn."""
    record = record_of(phasic)
    if record is None:
        scrs = scrs_of_phasic(phasic, rate, **options)
        # A bare array does not say where it came from. Our phasic components are never negative, unlike most others.
        if len(scrs) > 0 and not np.any(np.asarray(phasic, dtype=float) < 0):
            warn(_WITHOUT_FIT)
        return scrs
    warn(_WITHOUT_FIT)
    recorded = {name: value for name, value in record.settings.changed_options().items() if name in _COLUMN_OPTIONS}
    if record.unit == ARBITRARY:
        recorded["unit"] = ARBITRARY
    scrs = scrs_of_phasic(phasic, rate, **recorded | options)
    if record.settings.options.scoring == "model":
        return scrs.assign(amplitude_low=np.nan, amplitude_high=np.nan)  # so that the tables of all windows stack
    return scrs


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
