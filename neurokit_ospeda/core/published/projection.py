"""Re-estimation of the tonic by orthogonal subspace projection (Section III-B)."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from ..common import Floats
from ..options import OspedaOptions


def project(signal: Floats, initial: Floats, options: OspedaOptions) -> tuple[Floats, int]:
    """Project the signal on delayed copies of the initial tonic; return the tonic and the MDL order.

    `initial` starts as many samples before `signal` as the longest lag, so that the first
    samples, which the paper's lag matrix leaves out, are filled from the same fit.
    """
    length = signal.size
    lead = initial.size - length
    delayed = np.array([initial[lead - lag : initial.size - lag] for lag in range(lead + 1)])
    best = (np.inf, signal, 0)
    for order in range(min(lead, length // 2 - 1) + 1):
        columns = delayed[: order + 1, order:]  # Eq. 1, transposed
        gram, moments = columns @ columns.T, columns @ signal[order:]  # Eq. 2
        inverse, singular = dgetri(*dgetrf(gram)[:2])
        if singular or np.abs(gram).sum(0).max() * np.abs(inverse).sum(0).max() > 1 / options.rcond_limit:  # Eq. 5
            gram += options.projection_ridge * np.eye(order + 1)  # Eq. 4
        weights = np.linalg.lstsq(gram, moments, rcond=None)[0]
        tonic = weights @ delayed[: order + 1]  # Eqs. 3 and 9
        error = signal[order:] - tonic[order:]  # Eq. 6
        variance = max(float(error @ error) / length, float(np.finfo(float).tiny))  # Eq. 7
        mdl = length * np.log(variance) + (order + 1) * np.log(length - order)  # Eq. 8
        if mdl < best[0]:
            best = (mdl, tonic, order)
    return best[1], best[2]


def shift_baseline(signal: Floats, tonic: Floats, percentile: float) -> Floats:
    """Move the tonic from the middle of the responses to their foot."""
    return tonic + np.percentile(signal - tonic, percentile)
