"""Our versions of ``eda_phasic``, ``eda_process`` and ``bio_process``, with ospEDA as the default method."""

import os
import sys
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats
from ..core.assembly import SCR_COLUMNS, Fitted, frame
from ..core.description import CITATION, describe_without_reference
from ..core.messages import one_warning, warn
from ..core.options import Options
from ..core.pipeline import fit_recording
from ..core.prepare.gaps import interpolate_linearly
from ..core.prepare.inputs import as_signal, excluded_samples
from ..core.prepare.units import ARBITRARY, parse_unit, to_microsiemens
from ..core.result import Decomposition
from .arguments import above_fraction, checked_rate, is_ours, own_keywords, rate_or_default, smallest_counted, with_rate
from .fits import attach_fit
from .frames import Info, component_columns, input_columns, scr_columns, scr_info, validity_columns
from .originals import original
from .peaks import call_neurokit_detector, raise_if_unknown_method, warn_of_fallback
from .short import decompose_any, is_short

# The names under which NeuroKit accepts its default method.
_NEUROKIT_DEFAULT_NAMES = ("default", "neurokit", "neurokit2", "nk", "nk2")
# Up to this sampling rate, in Hz, NeuroKit's default cleaning skips its low-pass filter and changes nothing.
_MAX_UNFILTERED_RATE = 6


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
        (1 or 0) and ``EDA_Input`` (the signal in µS) if artefacts were sought, spans excluded or gaps filled.
        ``EDA_Join``, ``SCR_Threshold`` and ``SCR_Modelled`` record any ``boundaries``, ``scr_threshold`` and
        ``scoring`` for `eda_peaks`.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> osp.eda_phasic(eda, sampling_rate=4).columns[:2].tolist()
    ['EDA_Tonic', 'EDA_Phasic']
    """
    if not is_ours(method):
        return original("eda_phasic")(eda_signal, rate_or_default(sampling_rate), method, **kwargs)
    rate = checked_rate(sampling_rate)
    options = own_keywords(kwargs)
    boundaries = options.get("boundaries", ())
    fit: Fitted | Decomposition
    if is_short(eda_signal, rate):
        fit = decompose_any(eda_signal, rate, method, **options)
        signal = fit.eda
        columns = {name: values.copy() for name, values in component_columns(fit, fit.options).items()}
    else:
        fit = fit_recording(eda_signal, rate, method, **options)
        signal = fit.signal.values
        components = fit.components()
        _warn_of_missing(signal, components.valid, fit.options)
        columns = component_columns(components, fit.options)
    decomposed = frame(columns | input_columns(signal, rate, fit.options, boundaries))
    attach_fit(decomposed, fit, boundaries)
    return with_rate(decomposed, rate)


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
    # NeuroKit's pipeline has three stages: cleaning, decomposition and peak detection. Each may have its own method.
    phasic_method = kwargs.get("method_phasic", "default")
    if phasic_method == "default":
        phasic_method = method
    if not is_ours(phasic_method):
        if is_ours(method):
            if not is_ours(kwargs.get("method_peaks")):
                warn(
                    f"ospEDA is not used, because method_phasic={phasic_method!r} overrides method={method!r}. Remove "
                    "method_phasic, or set it to 'ospeda' or 'ospeda_adaptive'."
                )
            method = "neurokit"
        return original("eda_process")(eda_signal, rate_or_default(sampling_rate), method, report, **kwargs)

    kwargs.pop("method_phasic", None)
    cleaner = _neurokit_method_of_stage(kwargs.pop("method_cleaning", "default"), method)
    detector = _neurokit_method_of_stage(kwargs.pop("method_peaks", "default"), method)
    amplitude_min = kwargs.pop("amplitude_min", None)
    rate = checked_rate(sampling_rate)
    options = own_keywords(kwargs)

    # Clean and decompose.
    if cleaner is None:
        # ospEDA has its own filter, so it gets the raw signal. The cleaned one only fills the column EDA_Clean.
        result = decompose_any(eda_signal, rate, phasic_method, **options)
        raw = result.eda
        without_excluded = raw.copy()
        for start, stop in excluded_samples(result.options.exclude, rate, raw.size):
            without_excluded[start:stop] = np.nan
        clean = _clean(without_excluded, rate, "neurokit")
    else:
        unit = parse_unit(options.pop("unit", "uS"))
        raw = as_signal(eda_signal, rate, allow_incomplete=is_short(eda_signal, rate))
        raw = to_microsiemens(raw, unit)
        clean = _clean(raw, rate, cleaner)
        clean_with_gaps = np.where(np.isnan(raw), np.nan, clean)
        converted_unit = ARBITRARY if unit == ARBITRARY else "uS"
        result = decompose_any(clean_with_gaps, rate, phasic_method, unit=converted_unit, **options)
        result = replace(result, unit=unit)
    _warn_of_missing(raw, result.valid, result.options)

    # Detect the SCRs.
    scrs = _find_scrs(result, detector, amplitude_min)
    # With another detector, none of our doubtful rises count.
    smallest_doubtful = np.inf if detector else smallest_counted(scrs["SCR_Amplitude"], amplitude_min)

    # Assemble NeuroKit's outputs. The columns are copies, so that editing them changes neither the input nor `result`.
    columns = {"EDA_Raw": _in_input_dtype(raw, eda_signal), "EDA_Clean": clean}
    if rate <= _MAX_UNFILTERED_RATE and cleaner in (None, "neurokit"):
        columns["EDA_Clean"] = _in_input_dtype(clean, eda_signal)
    columns |= component_columns(result, result.options)
    columns = {name: values.copy() for name, values in columns.items()}
    signals = frame(columns | scr_columns(scrs, raw.size) | validity_columns(result, smallest_doubtful))
    info = Info(scrs, sampling_rate=rate)
    info.result = result
    attach_fit(signals, result, options.get("boundaries", ()))
    if report is not None:
        _write_report(os.fspath(report), signals, info, cleaner, detector, amplitude_min)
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
        The columns of all signals, in NeuroKit's order. Those of the EDA are as in `eda_process`.
    info : dict
        The keys of all signals.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> signals, info = osp.bio_process(eda=eda, sampling_rate=4)
    >>> "EDA_Driver" in signals
    True
    """
    if isinstance(ecg, pd.DataFrame):
        eda = ecg.get("EDA")
        ecg = ecg.drop(columns="EDA", errors="ignore")

    # NeuroKit processes every signal but the EDA.
    neurokit_rate = rate_or_default(sampling_rate)
    other_signals, other_info = original("bio_process")(ecg, rsp, None, emg, ppg, eog, keep, neurokit_rate)
    if eda is None:
        return other_signals, other_info
    eda_signals, info = eda_process(eda, sampling_rate, method, **kwargs)
    for key, value in other_info.items():
        info.setdefault(key, value)

    # NeuroKit puts the EDA's columns after those of ECG and respiration, and before all others.
    n_before = 0
    for name in other_signals.columns:
        if not str(name).startswith(("ECG_", "RSP_")):
            break
        n_before += 1
    parts = [other_signals.iloc[:, :n_before], eda_signals, other_signals.iloc[:, n_before:]]
    signals = pd.concat([part for part in parts if part.shape[1] > 0], axis=1)
    if isinstance(info, Info):
        attach_fit(signals, info.result, kwargs.get("boundaries", ()))
    return with_rate(signals, info["sampling_rate"]), info


def _neurokit_method_of_stage(stage_method: Any, method: str) -> str | None:
    """Return the NeuroKit method that the user chose for cleaning or peak detection, or None if the stage is ours.

    `stage_method` is the stage's own argument, such as ``method_peaks``. By default it follows the overall `method`.
    """
    if stage_method == "default":
        if str(method).lower() in _NEUROKIT_DEFAULT_NAMES:
            return None
        stage_method = method
    if is_ours(stage_method):
        return None
    return str(stage_method).lower()


def _warn_of_missing(raw: Floats, valid: Bools, options: Options) -> None:
    """Warn if samples that were given come back as NaN, which scripts written for NeuroKit do not expect."""
    may_drop_samples = options.artefacts or options.exclude
    if not may_drop_samples or options.fill_gaps or valid.all():
        return
    lost = np.isfinite(raw) & ~valid
    if lost.any():
        warn(
            f"The components are NaN in {lost.sum():,} samples ({lost.mean():.1%}) that were left out as artefacts or "
            "excluded. If your script cannot handle NaN, pass fill_gaps=True."
        )


def _in_input_dtype(values: Floats, eda_signal: Any) -> np.ndarray:
    """Return values in the input's dtype, as NeuroKit does, unless a change of unit or a gap would be lost."""
    given = np.asarray(eda_signal).reshape(-1)
    has_other_dtype = given.dtype.kind in "iuf" and given.dtype != values.dtype
    if has_other_dtype and np.array_equal(given, values, equal_nan=True):
        return given
    return values


def _clean(raw: Floats, rate: float, cleaner: str) -> Floats:
    """Run NeuroKit's ``eda_clean``. Gaps are interpolated, since neither it nor the interval analysis accepts NaN."""
    interpolated = interpolate_linearly(raw, np.isfinite(raw))
    if cleaner == "neurokit" and rate <= _MAX_UNFILTERED_RATE:
        # NeuroKit would return the same values, with a warning.
        return interpolated
    neurokit = import_module("neurokit2")
    return np.asarray(neurokit.eda_clean(interpolated, sampling_rate=rate, method=cleaner))


def _find_scrs(result: Decomposition, detector: str | None, amplitude_min: float | None) -> dict[str, np.ndarray]:
    """Return NeuroKit's info arrays: for our own SCRs, or for those that its `detector` finds in our component."""
    rate = result.sampling_rate
    our_scrs = above_fraction(result.scrs, amplitude_min)
    if detector is None:
        return scr_info(our_scrs, rate)

    # Without any extra columns, this has exactly the keys of NeuroKit's detectors.
    our_info = scr_info(our_scrs[SCR_COLUMNS], rate)
    options = {} if amplitude_min is None else {"amplitude_min": amplitude_min}
    phasic = interpolate_linearly(np.nan_to_num(result.phasic), result.valid)
    try:
        _, info = call_neurokit_detector("eda_peaks", phasic, sampling_rate=rate, method=detector, **options)
    except (ValueError, IndexError) as error:
        raise_if_unknown_method(error)
        # NeuroKit's detectors also raise when there is nothing to find, which needs no warning.
        if len(our_scrs) > 0:
            warn_of_fallback(detector, error)
        return our_info

    # Drop the peaks that lie in interpolated gaps.
    is_valid = result.valid[np.asarray(info["SCR_Peaks"], dtype=int)]
    return {name: np.asarray(info[name])[is_valid] for name in our_info}


def _write_report(
    file: str, signals: pd.DataFrame, info: Info, cleaner: str | None, detector: str | None, amplitude_min: float | None
) -> None:
    """Print a methods paragraph through NeuroKit's report, and save it with a figure if `file` is an HTML file."""
    text = describe_without_reference(info.result)
    if cleaner not in (None, "none"):
        text = f"The signal was first cleaned with NeuroKit2's {cleaner} method. {text}"
    if detector is not None:
        text += f" For the results, these were replaced by the peaks of NeuroKit2's {detector} method."
    if amplitude_min:
        text += f" Responses below {amplitude_min:g} of the largest were dropped."

    figure = None
    if ".html" in file:
        figure = import_module("neurokit2").eda_plot(signals, info, static=False)
    # The HTML report leaves out "text_phasic", so the whole paragraph goes under cleaning.
    methods = {"sampling_rate": info["sampling_rate"], "text_cleaning": _printable(text), "references": [CITATION]}
    import_module("neurokit2.misc.report").create_report(file=file, signals=signals, info=methods, fig=figure)
    print(end="", flush=True)


def _printable(text: str) -> str:
    """Replace the characters that the console cannot encode: "µ" by "u", and any other by its escape sequence."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "backslashreplace").decode(encoding)
