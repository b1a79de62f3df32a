"""A slow sensor whose values were repeated to fill a faster rate."""

import numpy as np

from ..arrays import Floats

_PERIODS = (1 / 16, 1.1)  # s; a briefer hold does no harm, and a longer one is a signal standing still
_ENOUGH = 10  # changes that show a rhythm
_BRIEFEST = 10  # percentile of the times between changes that is the period, whatever the jitter
_VARIED = 2.5  # largest step over smallest; a coarse converter's are all the same
_GLANCE = 64  # samples in a row at a few places, which nearly always show that nothing is held
_GLANCES = 50  # such places
_STILL = 0.4  # share of the samples that equal the last; a value that is held for two gives 0.5


def undo_holds(signal: Floats, rate: float) -> Floats:
    """Return the signal with straight lines between the sensor's own samples; the same array if nothing is held."""
    width = min(_GLANCE, signal.size)
    glances = signal[np.arange(0, signal.size - width + 1, max(1, signal.size // _GLANCES))[:, None] + np.arange(width)]
    if signal.size < 2 or np.mean(glances[:, 1:] == glances[:, :-1]) < _STILL:
        return signal
    steps = np.diff(signal)
    changes = np.flatnonzero(np.abs(steps) > 0) + 1
    if changes.size < _ENOUGH:
        return signal
    period, sizes = np.percentile(np.diff(changes), _BRIEFEST, method="lower"), np.abs(steps[changes - 1])
    is_sensors_period = period >= 2 and _PERIODS[0] < period / rate < _PERIODS[1]
    if not is_sensors_period or sizes.max() < _VARIED * sizes.min():
        return signal
    # A value that lasts several periods was measured several times.
    repeated = changes[np.diff(changes, prepend=0) > 1.5 * period] - period
    knots = np.unique(np.r_[0, changes, repeated, signal.size - 1])
    knots = knots[np.isfinite(signal[knots])]
    return np.where(np.isnan(signal), np.nan, np.interp(np.arange(signal.size), knots, signal[knots]))
