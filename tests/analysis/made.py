"""Recordings for the scores whose every response is given, so that no fit stands between a rule and its test."""

import numpy as np

from neurokit_ospeda.analysis.responses import Responses
from neurokit_ospeda.analysis.source import Scorable
from neurokit_ospeda.core.prepare.gaps import interpolate_linearly

RATE = 20
TIMES = np.arange(60 * RATE) / RATE


def recording(trend=((0, 0),), gaps=(), scrs=(), noise=0.0, **fields):
    """A minute at 5 µS plus a `trend` of (s, µS), with `gaps`, and `scrs` of (onset, amplitude, peak)."""
    eda = 5 + np.interp(TIMES, *zip(*trend, strict=True)) + np.random.default_rng(0).normal(0, noise, TIMES.size)
    usable = np.ones(TIMES.size, dtype=bool)
    for start, stop in gaps:
        usable[round(start * RATE) : round(stop * RATE)] = False
    signals = {
        "eda": interpolate_linearly(eda, usable),
        "tonic": TIMES,
        "phasic": eda - 5,
        "driver": np.ones(TIMES.size),
    }
    onsets, amplitudes, peaks = np.reshape(scrs, (-1, 3)).T
    responses = Responses.create(onsets, amplitudes, peaks, amplitude_low=amplitudes, amplitude_high=amplitudes)
    arrays = {
        name: np.array(value, dtype=float) if isinstance(value, list) else value for name, value in fields.items()
    }
    return Scorable(RATE, signals, usable, responses, **arrays)
