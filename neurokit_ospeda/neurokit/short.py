"""Signals that are too short for `decompose`. NeuroKit accepts them, so scripts written for it may pass them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.messages import refuse_raw, warn
from ..core.pipeline import decompose
from ..core.prepare.inputs import MIN_DURATION, as_signal
from ..core.result import Decomposition

# The fields of a `Decomposition` that have one value per sample.
_PER_SAMPLE_FIELDS = ("eda", "tonic", "phasic", "residual", "driver", "valid")
# A peak within this many seconds of the end may only be where the signal was cut off, so its SCR is dropped. The value
# was chosen; it is one sample at 4 Hz.
_END_MARGIN = 0.25


def is_short(eda: Any, rate: float) -> bool:
    """Return whether a signal has samples, but too few to decompose."""
    refuse_raw(eda)
    try:
        is_one_channel = len(eda) == np.size(eda)
        return is_one_channel and 0 < len(eda) < MIN_DURATION * rate
    except (TypeError, ValueError):
        # This is no signal at all. `decompose` will raise an error that explains why.
        return False


def decompose_any(eda: ArrayLike, rate: float, method: str, **options: Any) -> Decomposition:
    """Decompose a signal of any length.

    A short signal is padded with its last value to `MIN_DURATION`, with a warning. The result is then cropped again.

    Parameters
    ----------
    eda : array-like, shape (n_samples,)
        The signal.
    rate : float
        The sampling rate, in Hz.
    method, **options
        As in `decompose`.

    Returns
    -------
    Decomposition
        With as many samples as `eda`.
    """
    if not is_short(eda, rate):
        return decompose(eda, rate, method, **options)
    values = as_signal(eda, rate, allow_incomplete=True)
    duration = values.size / rate
    warn(
        f"The signal is too short for a tonic level: {values.size} samples at sampling_rate={rate:g} Hz last "
        f"{duration:.3g} s, and {MIN_DURATION:g} s are needed. Its components are not reliable. Check the rate, and "
        "decompose before cutting windows."
    )
    n_padding = math.ceil(MIN_DURATION * rate) - values.size
    padded = np.pad(values, (0, n_padding), mode="edge")
    result = decompose(padded, rate, method, **options)

    # Discard whatever the fit found in the padding.
    has_recorded_peak = (result.scrs["peak"] < duration - _END_MARGIN).to_numpy()
    scrs = result.scrs[has_recorded_peak].copy()
    recovers_in_padding = scrs["recovery"] >= duration - 0.5 / rate
    scrs.loc[recovers_in_padding, ["recovery", "recovery_time"]] = np.nan
    cropped = {name: getattr(result, name)[: values.size] for name in _PER_SAMPLE_FIELDS}
    responses = None if result.responses is None else result.responses[has_recorded_peak]
    impulses = result.impulses[result.impulses["time"] < duration]
    segments = result.segments.assign(stop=np.minimum(result.segments["stop"], duration))
    return replace(result, **cropped, scrs=scrs, responses=responses, impulses=impulses, segments=segments)
