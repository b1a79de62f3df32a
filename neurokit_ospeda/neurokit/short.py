"""Windows too short for `decompose`, which NeuroKit accepts and so its scripts may pass."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.messages import warn
from ..core.pipeline import decompose
from ..core.prepare.inputs import MIN_DURATION, as_signal
from ..core.result import Decomposition

_PER_SAMPLE = ("eda", "tonic", "phasic", "residual", "driver", "valid")
_CUT = 0.25  # s; a peak this close to the end may be no more than where the window ends


def is_short(eda: Any, rate: float) -> bool:
    """Tell whether a signal has samples, but too few to decompose."""
    try:
        return 0 < len(eda) == np.size(eda) < MIN_DURATION * rate
    except (TypeError, ValueError):  # no signal at all, which `decompose` puts into words
        return False


def decompose_any(eda: ArrayLike, rate: float, method: str, **options: Any) -> Decomposition:
    """Decompose a signal. A short one is lengthened by its last value for the fit, with a warning."""
    if not is_short(eda, rate):
        return decompose(eda, rate, method, **options)
    values = as_signal(eda, rate, any_window=True)
    duration = values.size / rate
    warn(
        f"The signal is too short for a tonic level: {values.size} samples at sampling_rate={rate:g} Hz last "
        f"{duration:.3g} s, and {MIN_DURATION:g} s are needed. Its components mean little. Check the rate, and "
        "decompose before cutting windows."
    )
    held = np.pad(values, (0, math.ceil(MIN_DURATION * rate) - values.size), mode="edge")
    result = decompose(held, rate, method, **options)
    whole = (result.scrs["peak"] < duration - _CUT).to_numpy()
    scrs = result.scrs[whole].copy()
    scrs.loc[scrs["recovery"] >= duration - 0.5 / rate, ["recovery", "recovery_time"]] = np.nan
    return replace(
        result,
        **{name: getattr(result, name)[: values.size] for name in _PER_SAMPLE},
        scrs=scrs,
        responses=None if result.responses is None else result.responses[whole],
        impulses=result.impulses[result.impulses["time"] < duration],
        segments=result.segments.assign(stop=np.minimum(result.segments["stop"], duration)),
    )
