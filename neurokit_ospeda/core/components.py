"""Combining the fits of the segments into components that have the input's rate and length."""

from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats
from .artefacts.removal import add_shifts
from .artefacts.search import Span
from .prepare.gaps import InputSegment, interpolate_linearly
from .prepare.inputs import Signal
from .prepare.resampling import to_input_rate
from .prepare.units import ARBITRARY
from .scrs.fit import Fit
from .segment import Segment


class FittedSegment(NamedTuple):
    """One segment of a recording, and its fit."""

    input_segment: InputSegment  # at the input's rate
    segment: Segment  # at the working rate
    fit: Fit  # at the working rate


class Components(NamedTuple):
    """The components of a recording, in µS, with a value for each input sample."""

    tonic: Floats
    phasic: Floats
    driver: Floats
    residual: Floats  # the signal minus the tonic and the phasic component
    valid: Bools  # whether the sample was present and was fitted


def compose(signal: Signal, segments: list[FittedSegment], spans: list[Span], floored: bool, fill: bool) -> Components:
    """Resample the fits to the input's rate, and combine them into components of the whole recording.

    Parameters
    ----------
    signal : Signal
        The input.
    segments : list of FittedSegment
        Its fitted segments.
    spans : list of Span
        The artefacts that were removed before the fit. Their level shifts are added back to the tonic.
    floored : bool
        Whether to clip the tonic at zero, provided that the signal has a physical unit and is not negative itself.
    fill : bool
        Whether to fill in the samples that are not valid. Otherwise they are NaN.

    Returns
    -------
    Components
    """
    n_samples = signal.values.size
    tonic = np.zeros(n_samples)
    phasic = np.zeros(n_samples)
    driver = np.zeros(n_samples)
    valid = np.zeros(n_samples, dtype=bool)
    for input_segment, segment, fit in segments:
        part = input_segment.part
        valid[part] = input_segment.present
        to_input_rate(fit.tonic, segment.rate, signal.rate, out=tonic[part])
        to_input_rate(fit.phasic, segment.rate, signal.rate, out=phasic[part])
        to_input_rate(fit.driver, segment.rate, signal.rate, out=driver[part])

    # Undo what was done to the signal before the fit.
    add_shifts(tonic, spans)
    if signal.unit == ARBITRARY:
        tonic = tonic * signal.scale + signal.offset
        phasic *= signal.scale
        driver *= signal.scale

    # Only the tonic needs filling. The other two already hold the fit's values in short gaps, and 0 in long ones.
    has_gaps = not valid.all()
    if has_gaps and not fill:
        for component in (tonic, phasic, driver):
            component[~valid] = np.nan
    elif has_gaps and segments:
        tonic = interpolate_linearly(tonic, valid)
    elif has_gaps:  # nothing was fitted, so the whole signal counts as tonic
        tonic = interpolate_linearly(signal.values, np.isfinite(signal.values)).copy()

    if floored and signal.unit != ARBITRARY and signal.values.min(initial=0, where=valid) >= 0:
        np.maximum(tonic, 0, out=tonic)

    residual = signal.values - tonic
    residual -= phasic  # in place, to save memory
    if has_gaps and fill:
        np.nan_to_num(residual, copy=False)
    return Components(tonic, phasic, driver, residual, valid)
