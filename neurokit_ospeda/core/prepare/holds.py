"""Undo sample-and-hold upsampling, in which a recorder repeats the values of a slow sensor to fill a faster rate.

The constants in this module were chosen or tuned.
"""

import numpy as np

from ..arrays import Floats

# A first, quick check looks at about this many excerpts of the signal. It nearly always shows that nothing is held.
_EXCERPT_COUNT = 50
# The length of each excerpt, in samples.
_EXCERPT_LENGTH = 64
# In a held signal, at least this share of the samples repeat the previous one. Holding for two samples gives 0.5.
_MIN_REPEATED_SHARE = 0.4
# The sensor's sampling period is estimated only if the value changes at least this many times.
_MIN_CHANGES = 10
# That period is this percentile of the times between changes. Unlike the minimum, a low percentile tolerates jitter.
_PERIOD_PERCENTILE = 10
# A hold of this many seconds or less does no harm.
_SHORTEST_PERIOD = 1 / 16
# A hold of this many seconds or more is a constant signal, not a slow sensor.
_LONGEST_PERIOD = 1.1
# The largest change must be at least this many times the smallest. With a coarse ADC, all changes have the same size.
_MIN_CHANGE_RATIO = 2.5


def undo_holds(signal: Floats, rate: float) -> Floats | None:
    """Replace the steps of a sample-and-hold signal by straight lines between the sensor's own samples.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        In µS, with NaN in gaps.
    rate : float
        The sampling rate of `signal`, in Hz.

    Returns
    -------
    ndarray of shape (n_samples,), or None
        The interpolated signal, with the same gaps. None if the signal is not held.
    """
    if signal.size < 2:
        return None

    # 1. Check on a few excerpts whether many samples are repeated.
    length = min(_EXCERPT_LENGTH, signal.size)
    starts = np.arange(0, signal.size - length + 1, max(1, signal.size // _EXCERPT_COUNT))
    excerpts = signal[starts[:, None] + np.arange(length)]
    if np.mean(excerpts[:, 1:] == excerpts[:, :-1]) < _MIN_REPEATED_SHARE:
        return None

    # 2. Estimate the sensor's period, in samples, from the times at which the value changes.
    differences = np.diff(signal)
    changes = np.flatnonzero(np.abs(differences) > 0) + 1
    if changes.size < _MIN_CHANGES:
        return None
    period = np.percentile(np.diff(changes), _PERIOD_PERCENTILE, method="lower")
    if period < 2 or not _SHORTEST_PERIOD < period / rate < _LONGEST_PERIOD:
        return None

    # 3. Rule out a coarse ADC, which also repeats values.
    change_sizes = np.abs(differences[changes - 1])
    if change_sizes.max() < _MIN_CHANGE_RATIO * change_sizes.min():
        return None

    # 4. Interpolate between the changes. A value that lasts for several periods was measured several times, so its
    # last measurement is a knot too.
    follows_long_hold = np.diff(changes, prepend=0) > 1.5 * period
    last_measurements = changes[follows_long_hold] - period
    knots = np.unique(np.r_[0, changes, last_measurements, signal.size - 1])
    knots = knots[np.isfinite(signal[knots])]
    interpolated = np.interp(np.arange(signal.size), knots, signal[knots])
    return np.where(np.isnan(signal), np.nan, interpolated)
