"""NeuroKit's three decomposing functions, with ospEDA as the default."""

import os
import sys
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats
from ..core.assembly import SCR_COLUMNS, frame
from ..core.description import CITATION, describe_without_reference
from ..core.messages import one_warning, warn
from ..core.options import Options
from ..core.pipeline import fit_recording
from ..core.prepare.gaps import interpolate_linearly
from ..core.prepare.inputs import as_signal
from ..core.prepare.units import ARBITRARY, parse_unit, to_microsiemens
from ..core.result import Decomposition
from .arguments import above_fraction, checked_rate, host_rate, is_ours, own_keywords, with_rate
from .frames import Info, component_columns, scr_columns, scr_info, validity_columns
from .patch import original
from .peaks import host_picker, warn_of_failure
from .short import decompose_any, is_short

_HOST_DEFAULTS = ("default", "neurokit", "neurokit2", "nk", "nk2")
_UNFILTERED = 6  # Hz; up to this rate, NeuroKit's cleaner returns the signal as it is
_STAGES = ("method_cleaning", "method_phasic", "method_peaks")


@one_warning()
def eda_phasic(
    eda_signal: ArrayLike, sampling_rate: float | None = None, method: str = "ospeda", **kwargs: Any
) -> pd.DataFrame:
    """Split a signal into tonic and phasic components, as ``neurokit2.eda_phasic`` does.

    Parameters
    ----------
    eda_signal : array-like, shape (n_samples,)
        Skin conductance, in µS unless ``unit=`` says otherwise.
    sampling_rate : float
        In Hz. If omitted, NeuroKit's 1000 Hz is assumed, with a warning.
    method : str
        ``"ospeda"``, ``"ospeda_adaptive"``, or one of NeuroKit's.
    **kwargs
        Passed to `decompose`. One that is no option of ours, nor nearly one, is ignored with a warning.

    Returns
    -------
    DataFrame
        ``EDA_Tonic``, ``EDA_Phasic``, ``EDA_Driver`` and ``EDA_Residual``, in µS; and ``EDA_Quality``
        (1 or 0) if artefacts were sought, spans excluded or gaps filled.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> osp.eda_phasic(eda, sampling_rate=4).columns[:2].tolist()
    ['EDA_Tonic', 'EDA_Phasic']
    """
    if not is_ours(method):
        return original("eda_phasic")(eda_signal, host_rate(sampling_rate), method, **kwargs)
    rate, options = checked_rate(sampling_rate), own_keywords(kwargs)
    if is_short(eda_signal, rate):
        result = decompose_any(eda_signal, rate, method, **options)
        return with_rate(pd.DataFrame(component_columns(result, result.options)), rate)
    fitted = fit_recording(eda_signal, rate, method, **options)
    _warn_of_missing(fitted.signal.values, fitted.components.valid, fitted.options)
    return with_rate(frame(component_columns(fitted.components, fitted.options)), rate)


@one_warning()
def eda_process(
    eda_signal: ArrayLike,
    sampling_rate: float | None = None,
    method: str = "ospeda",
    report: str | os.PathLike[str] | None = None,
    **kwargs: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Decompose a signal and find its SCRs, as ``neurokit2.eda_process`` does.

    Parameters
    ----------
    eda_signal : array-like, shape (n_samples,)
        Skin conductance, in µS unless ``unit=`` says otherwise.
    sampling_rate : float
        In Hz. If omitted, NeuroKit's 1000 Hz is assumed, with a warning.
    method : str
        ``"ospeda"``, ``"ospeda_adaptive"``, or one of NeuroKit's.
    report : str or path, optional
        ``"text"`` prints a methods paragraph; a name ending in ``.html`` also saves it with a figure.
    **kwargs
        NeuroKit's ``method_cleaning``, ``method_phasic``, ``method_peaks`` and ``amplitude_min`` (a
        fraction of the largest SCR). The rest are as in `eda_phasic`.

    Returns
    -------
    signals : DataFrame
        NeuroKit's columns and those of `eda_phasic`, in µS and s. ``EDA_Quality``, ``EDA_LeftOut``,
        ``SCR_Doubtful``, ``SCR_Masked``, ``EDA_Join`` and ``EDA_Unscorable`` tell what the scores leave out.
    info : dict
        NeuroKit's keys. Its attribute ``result`` is the `Decomposition`.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> signals, info = osp.eda_process(eda, sampling_rate=4)
    >>> bool(signals["SCR_Peaks"].sum() == len(info["SCR_Amplitude"]))
    True
    """
    phasic = kwargs.get("method_phasic", "default")
    phasic = method if phasic == "default" else phasic
    if not is_ours(phasic):
        if is_ours(method) and not is_ours(kwargs.get("method_peaks")):
            warn(
                f"Nothing of ospEDA runs, since method_phasic={phasic!r} overrules method={method!r}. "
                "Remove method_phasic, or set it to ours."
            )
        method = "neurokit" if is_ours(method) else method
        return original("eda_process")(eda_signal, host_rate(sampling_rate), method, report, **kwargs)

    cleaner, _, picker = (_chosen(kwargs.pop(stage, "default"), method) for stage in _STAGES)
    amplitude_min = kwargs.pop("amplitude_min", None)
    rate, kwargs = checked_rate(sampling_rate), own_keywords(kwargs)
    if cleaner is None:  # ospEDA brings its own filter, so the fit sees the raw signal
        result = decompose_any(eda_signal, rate, phasic, **kwargs)
        raw, clean = result.eda, _clean(result.eda, rate, "neurokit")
    else:
        unit = parse_unit(kwargs.pop("unit", "uS"))
        raw = to_microsiemens(as_signal(eda_signal, rate, any_window=is_short(eda_signal, rate)), unit)
        clean = _clean(raw, rate, cleaner)
        cleaned = np.where(np.isnan(raw), np.nan, clean)
        result = decompose_any(cleaned, rate, phasic, unit=unit if unit == ARBITRARY else "uS", **kwargs)
        result = replace(result, unit=unit)
    _warn_of_missing(raw, result.valid, result.options)

    scrs = _find_scrs(result, picker, amplitude_min)
    columns = {"EDA_Raw": _as_given(raw, eda_signal), "EDA_Clean": clean}
    if rate <= _UNFILTERED and cleaner in (None, "neurokit"):
        columns["EDA_Clean"] = _as_given(clean, eda_signal)
    columns |= component_columns(result, result.options)
    columns = {name: values.copy() for name, values in columns.items()}  # an edit must reach neither input nor result
    # Another peak finder has no doubtful rises, and `amplitude_min` drops the small ones as it drops the small SCRs.
    smallest = np.inf if picker else (amplitude_min or 0) * np.max(scrs["SCR_Amplitude"], initial=0)
    signals = frame(columns | scr_columns(scrs, raw.size) | validity_columns(result, smallest))
    info = Info(scrs, sampling_rate=rate)
    info.result = result
    if report is not None:
        _report(os.fspath(report), signals, info, cleaner, picker, amplitude_min)
    return with_rate(signals, rate), info


def bio_process(
    ecg: Any = None,
    rsp: Any = None,
    eda: Any = None,
    emg: Any = None,
    ppg: Any = None,
    eog: Any = None,
    keep: Any = None,
    sampling_rate: float | None = None,
    *,
    method: str = "ospeda",
    **kwargs: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Process several biosignals, as ``neurokit2.bio_process`` does.

    Parameters
    ----------
    ecg, rsp, eda, emg, ppg, eog, keep
        As in NeuroKit; `ecg` may be a DataFrame of all of them. `eda` is in µS unless ``unit=`` is given.
    sampling_rate : float
        In Hz. If omitted, NeuroKit's 1000 Hz is assumed, with a warning.
    method : str
        The method for the EDA.
    **kwargs
        Passed to `eda_process`.

    Returns
    -------
    signals : DataFrame
    info : dict

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> signals, info = osp.bio_process(eda=eda, sampling_rate=4)
    >>> "EDA_Driver" in signals
    True
    """
    if isinstance(ecg, pd.DataFrame):
        eda, ecg = ecg.get("EDA"), ecg.drop(columns="EDA", errors="ignore")
    others, other_info = original("bio_process")(ecg, rsp, None, emg, ppg, eog, keep, host_rate(sampling_rate))
    if eda is None:
        return others, other_info
    signals, info = eda_process(eda, sampling_rate, method, **kwargs)
    info.update({key: value for key, value in other_info.items() if key not in info})
    first = int(np.cumprod([str(name).startswith(("ECG_", "RSP_")) for name in others.columns]).sum())
    parts = [others.iloc[:, :first], signals, others.iloc[:, first:]]  # NeuroKit's order
    return with_rate(pd.concat([part for part in parts if part.shape[1]], axis=1), info["sampling_rate"]), info


def _chosen(stage: Any, method: str) -> str | None:
    """Return the NeuroKit method that the user chose for a stage; None leaves the stage to us."""
    if stage == "default":
        stage = "ospeda" if str(method).lower() in _HOST_DEFAULTS else method
    return None if is_ours(stage) else str(stage).lower()


def _warn_of_missing(raw: Floats, valid: Bools, options: Options) -> None:
    """Warn if samples that were given come back as NaN, which scripts written for NeuroKit do not expect."""
    leaves_out = options.artefacts or options.exclude
    has_holes = leaves_out and not options.fill_gaps and not valid.all()
    if has_holes and (lost := np.isfinite(raw) & ~valid).any():
        warn(
            f"The components are NaN in {lost.sum():,} samples ({lost.mean():.1%}) that were left out as artefacts or "
            "excluded. If your script cannot handle NaN, pass fill_gaps=True."
        )


def _as_given(values: Floats, given: Any) -> np.ndarray:
    """Return values in the input's dtype, as NeuroKit does, unless a change of unit or a gap would be lost."""
    original_values = np.asarray(given).reshape(-1)
    if original_values.dtype.kind in "iuf" and original_values.dtype != values.dtype:
        unchanged = np.array_equal(original_values, values, equal_nan=True)
        return original_values if unchanged else values
    return values


def _clean(raw: Floats, rate: float, cleaner: str) -> Floats:
    """Run NeuroKit's cleaner with the gaps bridged: neither it nor the interval analysis takes NaN."""
    bridged = interpolate_linearly(raw, np.isfinite(raw))
    if cleaner == "neurokit" and rate <= _UNFILTERED:  # NeuroKit would only warn
        return bridged
    return np.asarray(import_module("neurokit2").eda_clean(bridged, sampling_rate=rate, method=cleaner))


def _find_scrs(result: Decomposition, picker: str | None, amplitude_min: float | None) -> dict[str, np.ndarray]:
    scrs, rate = above_fraction(result.scrs, amplitude_min), result.sampling_rate
    if picker is None:
        return scr_info(scrs, rate)
    options = {} if amplitude_min is None else {"amplitude_min": amplitude_min}
    phasic = interpolate_linearly(np.nan_to_num(result.phasic), result.valid)
    try:
        _, info = host_picker("eda_peaks", phasic, sampling_rate=rate, method=picker, **options)
    except (ValueError, IndexError) as error:
        warn_of_failure(picker, error, matters=len(scrs) > 0)  # its pickers also raise where there is nothing to find
        return scr_info(scrs[SCR_COLUMNS], rate)
    kept = result.valid[np.asarray(info["SCR_Peaks"], dtype=int)]
    return {name: np.asarray(info[name])[kept] for name in scr_info(scrs[SCR_COLUMNS], rate)}


def _report(
    file: str, signals: pd.DataFrame, info: Info, cleaner: str | None, picker: str | None, fraction: float | None
) -> None:
    text = describe_without_reference(info.result)
    if cleaner not in (None, "none"):
        text = f"The signal was first cleaned with NeuroKit2's {cleaner} method. {text}"
    if picker is not None:
        text += f" For the results, these were replaced by the peaks of NeuroKit2's {picker} method."
    if fraction:
        text += f" Responses below {fraction:g} of the largest were dropped."
    figure = import_module("neurokit2").eda_plot(signals, info, static=False) if ".html" in file else None
    # The HTML report leaves out "text_phasic", so the whole paragraph goes under cleaning.
    methods = {"sampling_rate": info["sampling_rate"], "text_cleaning": _printable(text), "references": [CITATION]}
    import_module("neurokit2.misc.report").create_report(file=file, signals=signals, info=methods, fig=figure)
    print(end="", flush=True)


def _printable(text: str) -> str:
    """Spell out what the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "backslashreplace").decode(encoding)
