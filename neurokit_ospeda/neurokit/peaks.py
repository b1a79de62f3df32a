"""NeuroKit's two peak finders, with our SCR table as the default."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.phasic import scrs_of_phasic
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
        ``"ospeda"`` or ``"ospeda_adaptive"``, which are the same here; or one of NeuroKit's.
    amplitude_min : float, optional
        Drop SCRs below this fraction of the largest. Our methods have no default for it.
    **kwargs
        ``scr_threshold`` (µS) and ``unit``, as in `decompose`.

    Returns
    -------
    signals : DataFrame
        NeuroKit's ``SCR_*`` columns, in µS and s.
    info : dict
        The same as arrays with an entry per SCR, empty if there is none; and ``sampling_rate``.
    """
    if not is_ours(method):
        return _stock("eda_peaks", eda_phasic, sampling_rate, method, amplitude_min, kwargs)
    signal = None
    if isinstance(eda_phasic, pd.DataFrame) and "EDA_Phasic" in eda_phasic:
        if set(_PARTS) <= set(eda_phasic.columns):
            signal = (
                eda_phasic[_PARTS]
                .sum(axis=1, skipna=False)
                .where(eda_phasic.get("EDA_Quality", eda_phasic["EDA_Phasic"].notna()) > 0)
                .to_numpy()
            )
        eda_phasic = eda_phasic["EDA_Phasic"]
    rate = checked_rate(sampling_rate)
    info = scr_info(above_fraction(scrs_of_phasic(eda_phasic, rate, signal, **kwargs), amplitude_min), rate)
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


def _stock(
    name: str, phasic: ArrayLike, rate: float | None, method: str, fraction: float | None, kwargs: dict[str, Any]
) -> Any:
    given = {} if fraction is None else {"amplitude_min": fraction}
    return original(name)(phasic, host_rate(rate), method, **given, **kwargs)
