"""Turn what a lab passes into a checked array."""

from typing import Any

import numpy as np
import pandas as pd

from .common import Floats
from .options import check_number

MIN_DURATION = 5.0  # s
MAX_DURATION = 60 * 86400.0  # s


def check_rate(sampling_rate: Any) -> float:
    """Return the sampling rate in Hz as a float."""
    if sampling_rate is None:
        raise TypeError("sampling_rate is required: pass the recording's rate in Hz, such as sampling_rate=100.")
    return check_number("sampling_rate (Hz)", sampling_rate, low=1)


def as_signal(eda: Any, rate: float) -> Floats:
    """Return a new one-dimensional float array, with NaN for every missing value."""
    try:
        array = np.asanyarray(eda)
    except ValueError as error:
        raise ValueError("The EDA signal must be one channel of numbers, but its rows differ in length.") from error
    _check_shape(array, eda, rate)
    if array.dtype.kind not in "fiuO":
        raise TypeError(f"The EDA signal must hold real numbers, got {array.dtype}. Convert it to float first.")
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
    try:
        signal = np.asarray(np.ma.filled(array.astype(np.float64), np.nan)).reshape(-1)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The EDA signal must hold numbers only ({error}). Use NaN for missing values.") from error
    missing = ~np.isfinite(signal)
    if missing.all():
        raise ValueError("The EDA signal is all missing (NaN or infinite). Check that this is the right channel.")
    signal[missing] = np.nan
    return signal


def _check_shape(array: np.ndarray, given: Any, rate: float) -> None:
    if array.size == 0:
        raise ValueError("The EDA signal is empty. Pass an array of samples.")
    if array.ndim == 0:
        raise TypeError(f"The EDA signal must be an array of samples, got a {type(given).__name__}.")
    if array.size != max(array.shape):
        raise ValueError(
            f"The EDA signal must be one channel, got shape {array.shape}. Select one column, such as data['EDA']."
        )
    duration = array.size / rate
    described = f"{array.size} samples at sampling_rate={rate:g} Hz last"
    if duration < MIN_DURATION:
        raise ValueError(
            f"The EDA signal is too short: {described} {duration:.3g} s, and at least {MIN_DURATION:g} s "
            "are needed. Check the rate, and decompose before cutting epochs."
        )
    if duration > MAX_DURATION:
        raise ValueError(
            f"The EDA signal is too long: {described} {duration / 86400:.0f} days, and the limit is "
            f"{MAX_DURATION / 86400:.0f} days. Check the rate, or split the recording."
        )
