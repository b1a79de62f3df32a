"""From the fits of the segments to components on the input's samples."""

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
    """One unbroken stretch: at the input's rate, at the working rate, and fitted."""

    input_segment: InputSegment
    segment: Segment
    fit: Fit


class Components(NamedTuple):
    """The components at the input's rate, in µS."""

    tonic: Floats
    phasic: Floats
    driver: Floats
    residual: Floats
    valid: Bools


def compose(signal: Signal, segments: list[FittedSegment], spans: list[Span], floored: bool, fill: bool) -> Components:
    """Join the segments, with NaN wherever no sample was fitted, unless those are to be filled.

    The level shifts of the `spans` were taken out before the fit; they belong to the tonic. With
    `floored`, the tonic of a non-negative signal is not negative either.
    """
    tonic, phasic, driver = (np.zeros(signal.values.size) for _ in range(3))
    valid = np.zeros(signal.values.size, dtype=bool)
    for input_segment, segment, fit in segments:
        valid[input_segment.part] = input_segment.present
        for whole, component in ((tonic, fit.tonic), (phasic, fit.phasic), (driver, fit.driver)):
            to_input_rate(component, segment.rate, signal.rate, out=whole[input_segment.part])
    add_shifts(tonic, spans)
    if signal.unit == ARBITRARY:
        tonic, phasic, driver = tonic * signal.scale + signal.offset, phasic * signal.scale, driver * signal.scale
    whole_signal = valid.all()
    if not whole_signal and fill:  # in a brief gap, the fit itself is the bridge of the other two
        tonic = (
            interpolate_linearly(tonic, valid)
            if segments
            else interpolate_linearly(signal.values, np.isfinite(signal.values)).copy()
        )
    elif not whole_signal:
        tonic[~valid] = phasic[~valid] = driver[~valid] = np.nan
    if floored and signal.unit != ARBITRARY and signal.values.min(initial=0, where=valid) >= 0:
        np.maximum(tonic, 0, out=tonic)
    residual = signal.values - tonic
    residual -= phasic
    if not whole_signal and fill:
        np.nan_to_num(residual, copy=False)
    return Components(tonic, phasic, driver, residual, valid)
