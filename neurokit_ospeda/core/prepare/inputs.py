"""Check the signal and the sampling rate that the user passes, and convert the signal to a float array in µS."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, cover
from ..messages import in_scripts, refuse_raw
from ..options import Spans, check_number
from .units import ARBITRARY, NOMINAL_LEVEL, check_magnitude, parse_unit, response_scale, to_microsiemens

# The shortest signal, or segment between gaps, that is decomposed, in s.
MIN_DURATION = 5.0
# The longest signal that is accepted, in s (60 days). A longer one most likely has the wrong sampling rate.
MAX_DURATION = 60 * 86400.0
# A signal whose responses are smaller than this share of its magnitude is constant, apart from rounding error.
_FLAT_SHARE = 1e-12


class Signal(NamedTuple):
    """A checked input."""

    values: Floats  # µS, or the arbitrary unit, with NaN in gaps
    rate: float  # Hz
    unit: str  # the unit in which the input was given, in its standard spelling
    joins: Ints  # the samples at which separate recordings were joined
    absolute: bool  # whether its level is plausible as a skin conductance in µS
    scale: float = 1.0  # in an arbitrary unit, the change that is treated as 1 µS
    offset: float = 0.0  # in an arbitrary unit, the value that is treated as 0 µS

    def standardised(self) -> Floats:
        """Return the values in µS. A signal in an arbitrary unit is mapped to nominal µS by `offset` and `scale`."""
        if self.unit != ARBITRARY:
            return self.values
        # Rounding gives a rescaled copy of the signal the same values, so that no decision depends on its scale.
        return np.round((self.values - self.offset) / self.scale, 9)


def check_input(eda: ArrayLike, sampling_rate: float, unit: str, boundaries: ArrayLike, exclude: Spans = ()) -> Signal:
    """Check the arguments of `decompose` that describe the signal, and convert the signal to µS.

    Parameters
    ----------
    eda : array-like, shape (n_samples,)
        One channel, in `unit`. It is not modified.
    sampling_rate : float
        In Hz.
    unit : str
        Any spelling that `parse_unit` accepts.
    boundaries : array-like
        The times in s at which separate recordings were joined.
    exclude : sequence of (start, stop)
        Spans in s. They are ignored when the scale of a signal in an arbitrary unit is estimated.

    Returns
    -------
    Signal
        In an arbitrary unit, the values stay as given, and `Signal.standardised` converts them.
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

    # In an arbitrary unit, scale the large responses to 1 µS, and put the median at the nominal level.
    starts, stops = excluded_samples(exclude, rate, values.size).T
    included = np.where(cover(starts, stops, values.size), np.nan, values)
    if not np.isfinite(included).any():
        included = values
    scale = response_scale(included, rate)
    has_responses = scale > _FLAT_SHARE * np.nanmax(np.abs(included))
    if not has_responses:
        scale = 1.0
    offset = float(np.nanmedian(included)) - NOMINAL_LEVEL * scale
    return Signal(values, rate, ARBITRARY, joins.astype(np.intp), absolute=False, scale=scale, offset=offset)


def excluded_samples(exclude: Spans, rate: float, length: int) -> Ints:
    """Convert spans in s to samples. The result has the shape (n_spans, 2), and holds starts and exclusive stops."""
    # The small margin makes a span that starts exactly on a sample include it, despite rounding error.
    edges = np.reshape(exclude, (-1, 2)) * rate - 1e-6
    return np.ceil(edges.clip(0, length)).astype(np.intp)


def check_rate(sampling_rate: Any) -> float:
    """Return the sampling rate in Hz as a float. Raise if it is missing, not a number, or below 1 Hz."""
    if sampling_rate is None:
        raise TypeError("sampling_rate is required: pass the recording's rate in Hz, such as sampling_rate=100.")
    return check_number("sampling_rate (Hz)", sampling_rate, low=1)


def as_signal(eda: Any, rate: float, allow_incomplete: bool = False) -> Floats:
    """Convert one channel of numbers to a new float array, or raise an error that says what is wrong with it.

    Parameters
    ----------
    eda : array-like
        A list, Series, masked array or other array, with at most one axis longer than 1.
    rate : float
        The sampling rate in Hz, which is needed to check the duration.
    allow_incomplete : bool
        If True, accept a signal of any duration, and one in which all values are missing.

    Returns
    -------
    ndarray, shape (n_samples,)
        A copy, with NaN for each missing, masked or infinite value.
    """
    refuse_raw(eda)
    try:
        array = np.asanyarray(eda)
    except ValueError as error:
        raise ValueError("The EDA signal must be one channel of numbers, but its rows differ in length.") from error
    _check_shape(array, eda)
    if not allow_incomplete:
        _check_duration(array.size, rate)

    # Accept floats, integers, and objects, among which None and pandas.NA may stand for missing values.
    if array.dtype.kind not in "fiuO":
        raise TypeError(f"The EDA signal must hold real numbers, got {array.dtype}. Convert it to float first.")
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
    try:
        signal = np.asarray(np.ma.filled(array.astype(np.float64), np.nan)).reshape(-1)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The EDA signal must hold numbers only ({error}). Use NaN for missing values.") from error

    present = np.isfinite(signal)
    if not (allow_incomplete or present.any()):
        raise ValueError("The EDA signal is all missing (NaN or infinite). Check that this is the right channel.")
    if not present.all():
        signal[~present] = np.nan
    return signal


def _check_shape(array: np.ndarray, given: Any) -> None:
    """Raise unless the array holds exactly one channel. `given` is the object from which it was made."""
    if array.size == 0:
        raise ValueError("The EDA signal is empty. Pass an array of samples.")
    if array.ndim == 0:
        raise TypeError(f"The EDA signal must be an array of samples, got a {type(given).__name__}.")
    if array.size != max(array.shape):
        raise ValueError(
            f"The EDA signal must be one channel, got shape {array.shape}. Select one column, such as data['EDA']."
        )


def _check_duration(size: int, rate: float) -> None:
    """Raise unless `size` samples last from `MIN_DURATION` to `MAX_DURATION`."""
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
