"""Scores of a decomposition: against ground truth, and on real recordings without labels."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from ..core.common import Floats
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
    return {
        **score_components(result.tonic, result.phasic, truth),
        **score_events(result.impulses["time"], result.impulses["amplitude"], truth.impulses["time"]),
        "onset_f1": score_events(result.scrs["onset"], result.scrs["amplitude"], truth.impulses["onset"])["f1"],
    }


def score_components(tonic: Floats, phasic: Floats, truth: Simulation) -> dict[str, float]:
    """Return the RMSEs in µS, the phasic correlation, and R² against the noise-free signal."""
    kept = np.isfinite(tonic + phasic)
    tonic, phasic, true_tonic, true_phasic = (x[kept] for x in (tonic, phasic, truth.tonic, truth.phasic))
    clean = true_tonic + true_phasic
    return {
        "tonic_rmse": float(np.sqrt(np.mean((tonic - true_tonic) ** 2))),
        "phasic_rmse": float(np.sqrt(np.mean((phasic - true_phasic) ** 2))),
        "phasic_corr": float(np.corrcoef(phasic, true_phasic)[0, 1]) if phasic.std() * true_phasic.std() else 0.0,
        "r2": float(1 - np.mean((tonic + phasic - clean) ** 2) / clean.var()),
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
    return {
        "f1": 2 * hits / (found.size + true.size) if found.size + true.size else 1.0,
        "precision": hits / max(found.size, 1),
        "recall": hits / max(true.size, 1),
    }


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
    clear = (peaks - troughs <= 5 * rate) & (smooth[peaks] - smooth[troughs] >= 0.05)
    found = sum(
        bool(np.any((times >= trough / rate - 1.5) & (times <= peak / rate)))
        for trough, peak in zip(troughs[clear], peaks[clear], strict=True)
    )
    slope = np.gradient(smooth) * rate

    def around(time: float, before: float, after: float) -> Floats:
        return slope[max(0, round((time - before) * rate)) : round((time + after) * rate) + 1]

    phantoms = sum(bool(around(time, 0.5, 2).max() - around(time, 1.5, 0.5).min() < 0.01) for time in times)
    return {"rises": int(clear.sum()), "found": found, "scrs": times.size, "phantoms": phantoms}
