"""Scores on real recordings without labels."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks


def score_rises(eda, sampling_rate, onsets):
    """Count the clear rises of a real recording, those found, the SCRs, and the false positives among them.

    On the signal (µS) smoothed by a Gaussian of SD 0.25 s, a clear rise is a trough followed within 5 s by
    a peak at least 0.05 µS higher. It is found if an onset (s) lies between 1.5 s before the trough and
    the peak. An SCR is a false positive if the slope gains less than 0.01 µS/s around its onset.
    """
    rate, times = sampling_rate, np.asarray(onsets, dtype=float)
    smooth = gaussian_filter1d(np.asarray(eda, dtype=float), 0.25 * rate, mode="nearest")
    troughs, peaks = find_peaks(-smooth)[0], find_peaks(smooth)[0]
    troughs = troughs[troughs < peaks.max(initial=0)]
    peaks = peaks[np.searchsorted(peaks, troughs)]
    heights = smooth[peaks] - smooth[troughs]
    clear = (peaks - troughs <= 5 * rate) & (heights >= 0.05)
    windows = zip(troughs[clear] / rate - 1.5, peaks[clear] / rate, strict=True)
    found = sum(bool(np.any((times >= start) & (times <= stop))) for start, stop in windows)
    slope = np.gradient(smooth) * rate

    def around(time, before, after):
        first, last = round((time - before) * rate), round((time + after) * rate)
        return slope[max(0, first) : last + 1]

    gains = (around(time, 0.5, 2).max() - around(time, 1.5, 0.5).min() for time in times)
    false_positives = sum(bool(gain < 0.01) for gain in gains)
    return {"rises": int(clear.sum()), "found": found, "scrs": times.size, "false_positives": false_positives}
