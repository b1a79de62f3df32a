"""Scores of a decomposition against ground truth."""

import numpy as np
from numpy.typing import ArrayLike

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

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> truth = osp.simulate(snr=30, seed=1)
    >>> bool(osp.score_simulation(osp.decompose(truth.eda, 4), truth)["r2"] > 0.95)
    True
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
