"""NeuroKit's two peak finders, with our SCR table as the default."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.common import Floats, collect_warnings, runs
from ..core.phasic import scrs_of_phasic
from ..core.pipeline import decompose
from ..core.prepare.gaps import BRIEF_GAP, close_brief_gaps
from ..core.prepare.inputs import MIN_DURATION
from .arguments import above_fraction, checked_rate, host_rate, is_ours
from .frames import scr_columns, scr_info
from .patch import original

_PARTS = ["EDA_Tonic", "EDA_Phasic", "EDA_Residual"]


def eda_peaks(
    eda_phasic: ArrayLike,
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
        In Hz. If omitted, NeuroKit's 1000 Hz is assumed, with a warning.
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
    """
    if not is_ours(method):
        return _stock("eda_peaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    rate, signal = checked_rate(sampling_rate), None
    if isinstance(eda_phasic, pd.DataFrame) and "EDA_Phasic" in eda_phasic:
        eda_phasic, signal = eda_phasic["EDA_Phasic"], _signal_of(eda_phasic, rate)
    if signal is None:
        scrs = scrs_of_phasic(eda_phasic, rate, **kwargs)
    else:
        with collect_warnings():  # eda_phasic has said it all
            scrs = decompose(signal, rate, method, **kwargs).scrs
        scrs["height"] = np.asarray(eda_phasic)[np.rint(scrs["peak"].to_numpy() * rate).astype(int)]
    info = scr_info(above_fraction(scrs, amplitude_min), rate)
    return pd.DataFrame(scr_columns(info, np.size(eda_phasic)), copy=False), {**info, "sampling_rate": rate}


def eda_findpeaks(
    eda_phasic: ArrayLike,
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
    """
    if not is_ours(method):
        return _stock("eda_findpeaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    _, info = eda_peaks(eda_phasic, sampling_rate, method, amplitude_min, **kwargs)
    return {name: info[name] for name in ("SCR_Onsets", "SCR_Peaks", "SCR_Height")}


def _signal_of(frame: pd.DataFrame, rate: float) -> Floats | None:
    """Return the signal to which our components sum, if the frame holds enough of them to decompose."""
    if not set(_PARTS) <= set(frame.columns):
        return None
    signal = np.where(np.asarray(frame.get("EDA_Quality", 1)) > 0, frame[_PARTS].to_numpy().sum(axis=1), np.nan)
    starts, stops = runs(close_brief_gaps(np.isfinite(signal), rate))
    return signal if np.any(stops - starts >= (MIN_DURATION + 2 * BRIEF_GAP) * rate) else None


def _stock(
    name: str, phasic: ArrayLike, rate: float | None, method: str, fraction: float | None, kwargs: dict[str, Any]
) -> Any:
    given = {} if fraction is None else {"amplitude_min": fraction}
    return original(name)(phasic, host_rate(rate), method, **given, **kwargs)
