"""NeuroKit's two peak finders, with our SCR table as the default."""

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
    is_marked,
    is_ours,
    may_be_ours,
    own_keywords,
    phasic_values,
    remembered_rate,
)
from .frames import PARTS, nothing_left_out, scr_columns, scr_info, validity_columns
from .patch import original

_SAME_ONSET = 1.0  # s
_picking: ContextVar[bool] = ContextVar("picking", default=False)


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
        return _stock("eda_peaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    rate = checked_rate(remembered_rate(eda_phasic) if sampling_rate is None else sampling_rate)
    kwargs, signal, validity = own_keywords(kwargs), None, {}
    kwargs["unit"] = _unit_still_to_apply(eda_phasic, kwargs.get("unit", "uS"))
    frame, is_frame = eda_phasic, isinstance(eda_phasic, pd.DataFrame) and "EDA_Phasic" in eda_phasic
    if is_frame:
        eda_phasic, signal = frame["EDA_Phasic"], _signal_of(frame, rate)
        if set(PARTS) <= set(frame.columns):
            validity = nothing_left_out(len(frame)) | {QUALITY: eda_phasic.notna().to_numpy(dtype=float)}
    if signal is None:
        scrs = scrs_of_phasic(eda_phasic, rate, **kwargs)
    else:
        with collect_warnings():  # eda_phasic has said it all
            result = decompose(signal, rate, method, **kwargs)
        validity = validity_columns(result)
        doubted = distance_to_nearest(result.scrs["onset"].to_numpy(), marks_of(frame, DOUBTFUL) / rate) < _SAME_ONSET
        scrs = result.scrs[~doubted]
        scrs = scrs.assign(height=np.asarray(eda_phasic)[np.rint(scrs["peak"].to_numpy() * rate).astype(int)])
    info = scr_info(above_fraction(scrs, amplitude_min), rate)
    added = {name: column for name, column in validity.items() if name not in frame}
    marks = pd.DataFrame(scr_columns(info, np.size(eda_phasic)) | added, copy=False)
    heights = _heights(info, eda_phasic if is_frame else np.asarray(eda_phasic))
    return marks, {**info, "SCR_Height": heights, "sampling_rate": rate}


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
        return _stock("eda_findpeaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    _, info = eda_peaks(eda_phasic, sampling_rate, method, amplitude_min, **kwargs)
    heights = _heights(info, eda_phasic) if isinstance(eda_phasic, pd.Series) else info["SCR_Height"]
    return {"SCR_Onsets": info["SCR_Onsets"], "SCR_Peaks": info["SCR_Peaks"], "SCR_Height": heights}


def _heights(info: dict[str, Any], phasic: Any) -> Any:
    """Return the heights as NeuroKit picks them from its input: in that precision, and with a Series' labels."""
    heights = info["SCR_Height"].astype(np.float32 if phasic.dtype == np.float32 else np.float64)
    if isinstance(phasic, pd.Series):
        return pd.Series(heights, phasic.index[info["SCR_Peaks"]], name=phasic.name)
    return heights


def _signal_of(frame: pd.DataFrame, rate: float) -> Floats | None:
    """Return the signal to which our components sum, if the frame holds enough of them to decompose."""
    if not set(PARTS) <= set(frame.columns):
        return None
    signal = np.where(np.asarray(frame.get("EDA_Quality", 1)) > 0, frame[PARTS].to_numpy().sum(axis=1), np.nan)
    starts, stops = runs(close_brief_gaps(np.isfinite(signal), rate))
    return signal if np.any(stops - starts >= (MIN_DURATION + 2 * BRIEF_GAP) * rate) else None


def warn_of_failure(picker: str, error: Exception, matters: bool = True) -> None:
    """Warn that our SCRs stand in for those of a picker of NeuroKit's; but raise the error of an unknown one."""
    if "'method' should be" in str(error):
        raise error
    if matters:
        failure = f"NeuroKit's picker {picker!r} failed on ospEDA's phasic component ({error})"
        warn(f"{failure}, so ospEDA's own SCRs are used.")


def host_picker(name: str, *args: Any, **kwargs: Any) -> Any:
    """Call one of NeuroKit's two pickers. Nothing stands in for the other, which it may call in turn."""
    token = _picking.set(True)
    try:
        return original(name)(*args, **kwargs)
    finally:
        _picking.reset(token)


def with_host_picker(name: str, phasic: Any, *args: Any, **kwargs: Any) -> Any:
    """Call NeuroKit's picker. It fails on a component that rests at exactly zero, as ours do; then ours stands in."""
    try:
        return host_picker(name, phasic, *args, **kwargs)
    except (ValueError, IndexError) as error:
        if _picking.get() or not may_be_ours(phasic):
            raise
        given = dict(zip(("sampling_rate", "method", "amplitude_min"), args, strict=False)) | kwargs
        warn_of_failure(given.get("method", "neurokit"), error)
    rate, fraction = given.get("sampling_rate"), given.get("amplitude_min")
    if name == "eda_findpeaks":
        return eda_findpeaks(phasic, rate, amplitude_min=fraction)
    marks, info = eda_peaks(phasic, rate, amplitude_min=fraction)
    return marks[list(scr_columns(info, len(marks)))], info  # the columns that NeuroKit's picker would have given


def _stock(name: str, phasic: Any, rate: float | None, method: str, fraction: float | None, kwargs: Any) -> Any:
    given = {"sampling_rate": rate, "amplitude_min": fraction}
    given = {key: value for key, value in given.items() if value is not None}
    return with_host_picker(name, phasic, method=method, **given, **kwargs)


def _unit_still_to_apply(phasic: Any, unit: str) -> str:
    """Return the unit of a phasic component, given that of its signal. Our components are in µS already."""
    unit = parse_unit(unit)
    if unit in ("uS", ARBITRARY):
        return unit
    is_frame = isinstance(phasic, pd.DataFrame) and "EDA_Driver" in phasic
    if is_frame or is_marked(phasic) or unit.endswith("ohm"):  # no phasic component is a resistance
        return "uS"
    height = np.array([typical_level(phasic_values(phasic))])
    fits_the_unit = PLAUSIBLE[0] < to_microsiemens(height, unit) < PLAUSIBLE[1]
    return "uS" if is_plausible(height, "uS") and not fits_the_unit and may_be_ours(phasic) else unit
