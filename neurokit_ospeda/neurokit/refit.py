"""Recover the `Decomposition` behind the frame or the phasic column that is passed to ``eda_peaks``.

If the frame is as we returned it, its fit is used. If it was cropped, edited or loaded from a file, or if the caller
overrules an option, the signal that the frame holds now is decomposed again with the recorded method and options.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.source import JOIN, QUALITY, marks_of
from ..core.arrays import Bools, Floats, runs
from ..core.fit_settings import DefaultMethod, FitSettings
from ..core.messages import collect_warnings, warn
from ..core.prepare.gaps import BRIEF_GAP, close_brief_gaps
from ..core.prepare.inputs import MIN_DURATION
from ..core.prepare.units import ARBITRARY, typical_level
from ..core.result import Decomposition
from .fits import FrameRecord, KeptFit, find_fit, record_of
from .frames import INPUT, MODELLED, PARTS, THRESHOLD
from .short import decompose_any

# The columns that may hold the signal that was decomposed. ``eda_process`` fits EDA_Clean if a cleaner was named.
_SIGNAL_COLUMNS = (INPUT, "EDA_Raw", "EDA_Clean")
# Two values agree if they differ by less than this share of the signal's typical level. It allows for single
# precision and for the digits that a text file keeps, and is far below what any filter changes.
_ROUNDING_SHARE = 1e-6
# The phasic components of two fits agree if they differ by less than this share of their area. The value was chosen to
# exceed the effect of rounding.
_MAX_PHASIC_DIFFERENCE = 0.02


def result_of_column(phasic: Any, rate: float, options: dict[str, Any]) -> Decomposition | None:
    """Return the result behind a phasic column, or None if the column does not lead to a fit.

    A column does not hold the signal, so this succeeds only if it is whole and unchanged and its fit is in memory.
    `options` are the keywords that the caller gave.
    """
    kept = find_fit(phasic, record_of(phasic))
    if kept is None:
        return None
    wanted = _overruled(kept.record._replace(rate=rate), DefaultMethod(), options)
    return _fit(kept.signal, wanted, kept)


def result_of_frame(frame: pd.DataFrame, rate: float, method: str, options: dict[str, Any]) -> Decomposition | None:
    """Return the result for the signal that a frame of components holds.

    Parameters
    ----------
    frame : DataFrame
        With the columns `PARTS`, in µS.
    rate : float
        The sampling rate, in Hz.
    method, options
        As the caller gave them. They overrule those that the frame records.

    Returns
    -------
    Decomposition or None
        None if no segment of the signal is long enough to decompose.
    """
    record = record_of(frame)
    kept = find_fit(frame["EDA_Phasic"], record)
    if record is None and kept is not None:  # `pandas.concat` drops the attrs
        record = kept.record
    tonic, phasic, residual = (frame[name].to_numpy(dtype=float) for name in PARTS)
    total = (residual + phasic) + tonic  # this order undoes the subtractions with the least rounding
    is_valid = np.isfinite(total) & (np.asarray(frame.get(QUALITY, 1)) > 0)

    # 1. Decide on the signal and the settings.
    signal = _signal_of(frame, total, is_valid)
    is_unchanged = kept is not None and _agree(signal, kept.signal).all()
    if not is_unchanged and not _is_long_enough(signal, rate):
        return None
    wanted = _overruled(_record_for_now(frame, record, is_valid, rate), method, options)
    if record is not None and wanted.settings.method != record.settings.method:
        warn(
            f"The frame was made with method={record.settings.method!r}, so its signal was decomposed again with "
            f"method={wanted.settings.method!r}. Name the same method in both steps."
        )

    # 2. Fit it. If that uses samples which the frame leaves out, the user has masked them, so exclude them too.
    result = _fit(signal, wanted, kept if is_unchanged else None)
    masked = ~is_valid & result.scored
    if masked.any() and "exclude" not in options:
        spans = np.column_stack(runs(masked)) / rate
        settings = wanted.settings.overruled(exclude=[*wanted.settings.options.exclude, *spans.tolist()])
        result = _fit(signal, wanted._replace(settings=settings), None)

    if record is None:
        _warn_if_fit_differs(frame, result, is_valid)
    return result


def _record_for_now(frame: pd.DataFrame, record: FrameRecord | None, is_valid: Bools, rate: float) -> FrameRecord:
    """Return a frame's record, adapted to the rows that it has now; without one, what its columns show."""
    if record is not None and (record.rate, record.length) == (rate, len(frame)):
        return record
    # The recorded times no longer apply, but the columns show both the excluded samples and the joins. A join that
    # begins an artefact is a level shift, which the fit finds by itself.
    joins = marks_of(frame, JOIN)
    boundaries = tuple((joins[is_valid[joins]] / rate).tolist())
    if record is None:
        return FrameRecord(FitSettings.create(options=_options_in_columns(frame)), "uS", boundaries, rate, len(frame))
    return FrameRecord(record.settings.overruled(exclude=()), record.unit, boundaries, rate, len(frame))


def _options_in_columns(frame: pd.DataFrame) -> dict[str, Any]:
    """Return the options that the columns of a frame show."""
    options: dict[str, Any] = {}
    if THRESHOLD in frame and frame[THRESHOLD].nunique() == 1:
        options["scr_threshold"] = float(frame[THRESHOLD].max())
    if MODELLED in frame or "SCR_AmplitudeLow" in frame:
        options["scoring"] = "model"
    return options


def _overruled(record: FrameRecord, method: str, keywords: dict[str, Any]) -> FrameRecord:
    """Return a record with the method and the keywords that the caller gave explicitly."""
    options = dict(keywords)
    # The components are in µS whatever the signal's unit was, so only an arbitrary unit makes a difference.
    unit = options.pop("unit", record.unit)
    if (unit == ARBITRARY) == (record.unit == ARBITRARY):
        unit = record.unit
    boundaries = np.asarray(options.pop("boundaries", record.boundaries), dtype=float).reshape(-1)
    settings = record.settings.overruled(method, **options)
    return record._replace(settings=settings, unit=unit, boundaries=tuple(boundaries.tolist()))


def _fit(signal: Floats, wanted: FrameRecord, kept: KeptFit | None) -> Decomposition:
    """Return the result for a signal in µS: the `kept` fit if it was made as wanted, and otherwise a new one."""
    # The step that made the frame has already warned about this signal.
    with collect_warnings():
        if kept is not None and kept.record == wanted:
            return kept.result()
        result = decompose_any(
            signal,
            wanted.rate,
            wanted.settings.method,
            unit=ARBITRARY if wanted.unit == ARBITRARY else "uS",
            boundaries=wanted.boundaries,
            **wanted.settings.changed_options(),
        )
    return replace(result, unit=wanted.unit)


def _signal_of(frame: pd.DataFrame, total: Floats, is_valid: Bools) -> Floats:
    """Return the signal in µS that a frame holds, given the `total` of its components.

    The artefacts are part of the signal, since they show which of the rises around them are movements. If the
    components are NaN there, a column with the input provides them.
    """
    given_signals = [frame[name].to_numpy(dtype=float) for name in _SIGNAL_COLUMNS if name in frame]
    for given in given_signals:
        is_edited = is_valid & ~_agree(total, given)
        if is_edited.sum() <= is_valid.sum() / 2:
            signal = np.where(is_edited, total, given)
            break
    else:
        signal = total.copy()
        was_recorded = np.isfinite(given_signals[0]) if given_signals else True
        if QUALITY in frame and np.any(np.isnan(total) & was_recorded):
            warn(
                "The frame no longer holds the signal within its artefacts, because its components were changed or "
                f"its column {INPUT} was dropped. Movements beside them may count as SCRs. Make any change to the "
                "signal before eda_phasic, and pass its whole frame."
            )
    # Nothing was recorded in a gap that `fill_gaps` has filled, which a residual of exactly zero shows.
    signal[~is_valid & (frame["EDA_Residual"].to_numpy() == 0)] = np.nan
    return signal


def _agree(first: Floats, second: Floats) -> Bools:
    """Return where two signals are equal, apart from rounding. NaN equals NaN."""
    return np.isclose(first, second, rtol=0, atol=_ROUNDING_SHARE * typical_level(second), equal_nan=True)


def _is_long_enough(signal: Floats, rate: float) -> bool:
    """Return whether any segment of a signal is long enough to decompose."""
    starts, stops = runs(close_brief_gaps(np.isfinite(signal), rate))
    return bool(np.any(stops - starts >= (MIN_DURATION + 2 * BRIEF_GAP) * rate))


def _warn_if_fit_differs(frame: pd.DataFrame, result: Decomposition, is_valid: Bools) -> None:
    """Warn if a frame without a record holds another phasic component, or other SCRs, than the new fit."""
    stored = frame["EDA_Phasic"].to_numpy(dtype=float)[is_valid]
    difference = np.nansum(np.abs(stored - result.phasic[is_valid]))
    has_other_scrs = "SCR_Peaks" in frame and marks_of(frame, "SCR_Peaks").size != len(result.scrs)
    if has_other_scrs or difference > _MAX_PHASIC_DIFFERENCE * np.abs(stored).sum():
        warn(
            "The frame no longer records how it was made, and a new fit with "
            f"method={result.method!r} differs from its columns. Give eda_peaks the same method and options "
            "as the step that made the frame."
        )
