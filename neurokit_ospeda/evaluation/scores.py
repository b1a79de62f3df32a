"""Scores of a decomposition: against ground truth, and on real recordings without labels."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from ..core.arrays import Floats
from ..core.result import Decomposition
from .simulation import Simulation


def score_simulation(result: Decomposition, truth: Simulation) -> dict[str, float]:
    """Score a decomposition as in the paper's Tables III and IV.

    Parameters
    ----------
    result : Decomposition
        The decomposition of ``truth.eda``.
    truth : Simulation
        The ground truth.

    Returns
    -------
    dict
        ``tonic_rmse`` and ``phasic_rmse`` (µS), ``phasic_corr``, ``r2``; the impulses' ``f1``,
        ``precision`` and ``recall``; and ``onset_f1`` of the SCR table.
    """
    of_impulses = score_events(result.impulses["time"], result.impulses["amplitude"], truth.impulses["time"])
    of_onsets = score_events(result.scrs["onset"], result.scrs["amplitude"], truth.impulses["onset"])
    return {**score_components(result.tonic, result.phasic, truth), **of_impulses, "onset_f1": of_onsets["f1"]}


def score_components(tonic: Floats, phasic: Floats, truth: Simulation) -> dict[str, float]:
    """Return the RMSEs in µS, the phasic correlation, and R² against the noise-free signal."""
    kept = np.isfinite(tonic + phasic)
    tonic, phasic, true_tonic, true_phasic = (x[kept] for x in (tonic, phasic, truth.tonic, truth.phasic))
    clean = true_tonic + true_phasic

    def mean_square(errors: Floats) -> float:
        return float(np.mean(errors**2))

    both_vary = phasic.std() * true_phasic.std() > 0
    correlation = float(np.corrcoef(phasic, true_phasic)[0, 1]) if both_vary else 0.0
    return {
        "tonic_rmse": mean_square(tonic - true_tonic) ** 0.5,
        "phasic_rmse": mean_square(phasic - true_phasic) ** 0.5,
        "phasic_corr": correlation,
        "r2": float(1 - mean_square(tonic + phasic - clean) / clean.var()),
    }


def score_events(times: ArrayLike, amplitudes: ArrayLike, true_times: ArrayLike) -> dict[str, float]:
    """Return F1, precision and recall; each true event takes the largest unclaimed one within 1 s."""
    found, true = np.asarray(times, dtype=float), np.asarray(true_times, dtype=float)
    sizes = np.asarray(amplitudes, dtype=float)
    free = np.ones(found.size, dtype=bool)
    for time in true:
        near = np.flatnonzero(free & (np.abs(found - time) <= 1 + 1e-9))
        if near.size:
            free[near[sizes[near].argmax()]] = False
    hits = int((~free).sum())
    total = found.size + true.size
    f1 = 2 * hits / total if total else 1.0
    return {"f1": f1, "precision": hits / max(found.size, 1), "recall": hits / max(true.size, 1)}


def score_rises(eda: Floats, sampling_rate: float, onsets: ArrayLike) -> dict[str, int]:
    """Count the clear rises of a real recording, those found, the SCRs, and the phantoms among them.

    On the signal (µS) smoothed by a Gaussian of SD 0.25 s, a clear rise is a trough followed within 5 s by
    a peak at least 0.05 µS higher. It is found if an onset (s) lies between 1.5 s before the trough and
    the peak. An SCR is a phantom if the slope gains less than 0.01 µS/s around its onset.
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

    def around(time: float, before: float, after: float) -> Floats:
        first, last = round((time - before) * rate), round((time + after) * rate)
        return slope[max(0, first) : last + 1]

    gains = (around(time, 0.5, 2).max() - around(time, 1.5, 0.5).min() for time in times)
    phantoms = sum(bool(gain < 0.01) for gain in gains)
    return {"rises": int(clear.sum()), "found": found, "scrs": times.size, "phantoms": phantoms}
