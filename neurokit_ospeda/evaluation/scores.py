"""Scores of a decomposition against ground truth."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.messages import refuse_raw
from ..core.result import Decomposition
from .simulation import Simulation

# A detected event matches a true one within this many seconds. The small addend keeps a distance of exactly 1 s from
# failing by rounding.
_MATCH_TOLERANCE = 1 + 1e-9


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
    refuse_raw(result)
    component_scores = score_components(result.tonic, result.phasic, truth)
    impulse_scores = score_events(result.impulses["time"], result.impulses["amplitude"], truth.impulses["time"])
    onset_scores = score_events(result.scrs["onset"], result.scrs["amplitude"], truth.impulses["onset"])
    return {**component_scores, **impulse_scores, "onset_f1": onset_scores["f1"]}


def score_components(tonic: Floats, phasic: Floats, truth: Simulation) -> dict[str, float]:
    """Compare estimated components with the true ones.

    Parameters
    ----------
    tonic, phasic : ndarray, shape (n_samples,)
        The estimates, in µS. Samples at which either is NaN are ignored.
    truth : Simulation
        The ground truth.

    Returns
    -------
    dict
        ``tonic_rmse`` and ``phasic_rmse`` in µS; ``phasic_corr``, which is Pearson's r, or 0 if either phasic
        component is constant; and ``r2`` of the components' sum against the noise-free signal.
    """
    is_valid = np.isfinite(tonic + phasic)
    tonic = tonic[is_valid]
    phasic = phasic[is_valid]
    true_tonic = truth.tonic[is_valid]
    true_phasic = truth.phasic[is_valid]
    noise_free = true_tonic + true_phasic

    both_vary = phasic.std() * true_phasic.std() > 0
    correlation = float(np.corrcoef(phasic, true_phasic)[0, 1]) if both_vary else 0.0
    unexplained_share = _mean_square(tonic + phasic - noise_free) / noise_free.var()
    return {
        "tonic_rmse": _mean_square(tonic - true_tonic) ** 0.5,
        "phasic_rmse": _mean_square(phasic - true_phasic) ** 0.5,
        "phasic_corr": correlation,
        "r2": float(1 - unexplained_share),
    }


def score_events(times: ArrayLike, amplitudes: ArrayLike, true_times: ArrayLike) -> dict[str, float]:
    """Score detected events against the true ones, by greedy one-to-one matching.

    Each true event in turn is matched to the largest detection within 1 s that is still unmatched.

    Parameters
    ----------
    times, amplitudes : array-like, shape (n_detected,)
        The times of the detected events in s, and their amplitudes in any unit.
    true_times : array-like, shape (n_true,)
        The times of the true events, in s.

    Returns
    -------
    dict
        ``f1``, ``precision`` and ``recall``. With neither true nor detected events, F1 is 1 and the others are 0.
    """
    detected = np.asarray(times, dtype=float)
    detected_amplitudes = np.asarray(amplitudes, dtype=float)
    true = np.asarray(true_times, dtype=float)

    is_matched = np.zeros(detected.size, dtype=bool)
    for true_time in true:
        is_near = np.abs(detected - true_time) <= _MATCH_TOLERANCE
        candidates = np.flatnonzero(is_near & ~is_matched)
        if candidates.size > 0:
            largest = candidates[detected_amplitudes[candidates].argmax()]
            is_matched[largest] = True

    n_matched = int(is_matched.sum())
    n_events = detected.size + true.size
    return {
        "f1": 2 * n_matched / n_events if n_events else 1.0,
        "precision": n_matched / max(detected.size, 1),
        "recall": n_matched / max(true.size, 1),
    }


def _mean_square(errors: Floats) -> float:
    return float(np.mean(errors**2))
