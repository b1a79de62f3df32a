"""Turn what a lab passes into a checked array."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, cover
from ..messages import in_scripts
from ..options import Spans, check_number
from .units import ARBITRARY, NOMINAL_LEVEL, check_magnitude, parse_unit, response_scale, to_microsiemens

MIN_DURATION = 5.0  # s
MAX_DURATION = 60 * 86400.0  # s


class Signal(NamedTuple):
    """A checked input."""

    values: Floats  # µS, with NaN in gaps
    rate: float  # Hz
    unit: str  # of the input as it was given
    joins: Ints  # the first sample of each later take
    absolute: bool  # whether its level may be that of skin
    scale: float = 1.0  # of a signal in an arbitrary unit: what stands for 1 µS,
    offset: float = 0.0  # and for 0

    def standardised(self) -> Floats:
        """Return the values as the stages take them. Rounding keeps a change of unit from tipping a decision."""
        return np.round((self.values - self.offset) / self.scale, 9) if self.unit == ARBITRARY else self.values


def check_input(eda: ArrayLike, sampling_rate: float, unit: str, boundaries: ArrayLike, exclude: Spans = ()) -> Signal:
    """Check the arguments of `decompose` that describe the signal, and convert it to µS.

    The spans to `exclude`, in s, have no say in the scale of a signal in an arbitrary unit.
    """
    rate = check_rate(sampling_rate)
    given = as_signal(eda, rate)
    values = to_microsiemens(given, unit)
    joins = np.rint(np.asarray(boundaries, dtype=float).reshape(-1) * rate)
    if not np.all((joins >= 0) & (joins <= values.size)):
        raise ValueError(
            f"boundaries must be times in seconds between 0 and {values.size / rate:g}, got {boundaries!r}."
        )
    if parse_unit(unit) != ARBITRARY:
        absolute = check_magnitude(given, values, unit, rate)
        return Signal(values, rate, parse_unit(unit), joins.astype(np.intp), absolute)
    starts, stops = excluded_samples(exclude, rate, values.size).T
    kept = np.where(cover(starts, stops, values.size), np.nan, values)
    kept = kept if np.isfinite(kept).any() else values
    scale = response_scale(kept, rate)
    scale = scale if scale > 1e-12 * np.nanmax(np.abs(kept)) else 1.0  # a flat signal has none
    offset = float(np.nanmedian(kept)) - NOMINAL_LEVEL * scale
    return Signal(values, rate, ARBITRARY, joins.astype(np.intp), False, scale, offset)


def excluded_samples(exclude: Spans, rate: float, length: int) -> Ints:
    """Return a row of the first and the exclusive last sample of each span, which is given in s."""
    edges = np.reshape(exclude, (-1, 2)) * rate - 1e-6  # a span that starts on a sample includes it
    return np.ceil(edges.clip(0, length)).astype(np.intp)


def check_rate(sampling_rate: Any) -> float:
    """Return the sampling rate in Hz as a float."""
    if sampling_rate is None:
        raise TypeError("sampling_rate is required: pass the recording's rate in Hz, such as sampling_rate=100.")
    return check_number("sampling_rate (Hz)", sampling_rate, low=1)


def as_signal(eda: Any, rate: float, any_window: bool = False) -> Floats:
    """Return a new one-dimensional float array, with NaN for every missing value.

    With `any_window`, it may be too short to decompose, or all missing.
    """
    try:
        array = np.asanyarray(eda)
    except ValueError as error:
        raise ValueError("The EDA signal must be one channel of numbers, but its rows differ in length.") from error
    _check_shape(array, eda)
    if not any_window:
        _check_duration(array.size, rate)
    if array.dtype.kind not in "fiuO":
        raise TypeError(f"The EDA signal must hold real numbers, got {array.dtype}. Convert it to float first.")
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
    try:
        signal = np.asarray(np.ma.filled(array.astype(np.float64), np.nan)).reshape(-1)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The EDA signal must hold numbers only ({error}). Use NaN for missing values.") from error
    present = np.isfinite(signal)
    if not (any_window or present.any()):
        raise ValueError("The EDA signal is all missing (NaN or infinite). Check that this is the right channel.")
    if not present.all():
        signal[~present] = np.nan
    return signal


def _check_shape(array: np.ndarray, given: Any) -> None:
    if array.size == 0:
        raise ValueError("The EDA signal is empty. Pass an array of samples.")
    if array.ndim == 0:
        raise TypeError(f"The EDA signal must be an array of samples, got a {type(given).__name__}.")
    if array.size != max(array.shape):
        raise ValueError(
            f"The EDA signal must be one channel, got shape {array.shape}. Select one column, such as data['EDA']."
        )


def _check_duration(size: int, rate: float) -> None:
    duration = size / rate
    described = f"{size} samples at {rate:g} Hz last"
    if duration < MIN_DURATION:
        raise ValueError(
            f"The EDA signal is too short: {described} {duration:.3g} s, and at least {MIN_DURATION:g} s "
            f"are needed. Check the rate{in_scripts(', and decompose before cutting epochs')}."
        )
    if duration > MAX_DURATION:
        raise ValueError(
            f"The EDA signal is too long: {described} {duration / 86400:.0f} days, and the limit is "
            f"{MAX_DURATION / 86400:.0f} days. Check the rate, or split the recording."
        )
