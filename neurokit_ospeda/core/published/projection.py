"""Re-estimation of the tonic by orthogonal subspace projection (Section III-B)."""

import sys

import numpy as np
from scipy.linalg.lapack import dgelss, dgetrf, dgetri

from ..arrays import Floats, percentile
from ..options import OspedaOptions


def project(signal: Floats, initial: Floats, options: OspedaOptions) -> tuple[Floats, int]:
    """Project the signal on delayed copies of the initial tonic; return the tonic and the MDL order.

    `initial` starts as many samples before `signal` as the longest lag, so that the first
    samples, which the paper's lag matrix leaves out, are filled from the same fit.
    """
    length = signal.size
    lead = initial.size - length
    delayed = np.array([initial[lead - lag : initial.size - lag] for lag in range(lead + 1)])
    all_products, all_moments = delayed @ delayed.T, delayed @ signal
    best = (np.inf, signal, 0)
    for order in range(min(lead, length // 2 - 1) + 1):
        omitted = delayed[: order + 1, :order]  # Eq. 1 starts at sample `order`
        gram = all_products[: order + 1, : order + 1] - omitted @ omitted.T  # Eq. 2
        moments = all_moments[: order + 1] - omitted @ signal[:order]
        inverse, singular = dgetri(*dgetrf(gram)[:2])
        if singular or np.abs(gram).sum(0).max() * np.abs(inverse).sum(0).max() > 1 / options.rcond_limit:  # Eq. 5
            gram += options.projection_ridge * np.eye(order + 1)  # Eq. 4
        weights = dgelss(gram, moments, cond=sys.float_info.epsilon * (order + 1))[1]  # as `numpy.linalg.lstsq`
        tonic = weights @ delayed[: order + 1]  # Eqs. 3 and 9
        error = signal[order:] - tonic[order:]  # Eq. 6
        variance = max(float(error @ error) / length, sys.float_info.min)  # Eq. 7
        mdl = length * np.log(variance) + (order + 1) * np.log(length - order)  # Eq. 8
        if mdl < best[0]:
            best = (mdl, tonic, order)
    return best[1], best[2]


def shift_baseline(signal: Floats, tonic: Floats, percent: float) -> Floats:
    """Move the tonic from the middle of the responses to their foot."""
    return tonic + percentile(signal - tonic, percent)
