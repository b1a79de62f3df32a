"""Re-estimation of the tonic by orthogonal subspace projection (Section III-B)."""

import sys
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..options import OspedaOptions


class Projection(NamedTuple):
    """The re-estimated tonic, and the model order that gave it."""

    tonic: Floats  # µS
    order: int  # the paper's m*: the longest lag, in samples


def project(signal: Floats, initial_tonic: Floats, options: OspedaOptions) -> Projection:
    """Project the signal onto the subspace spanned by delayed copies of the initial tonic.

    Each model order m is tried, and the one with the minimum description length (MDL) is kept. The paper's N × N
    projection matrix is never formed: solving the m + 1 normal equations gives the same projection.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        The paper's Y, in µS.
    initial_tonic : ndarray, shape (max_lag + n_samples,)
        The paper's X, in µS, starting as many samples before the signal as the longest lag to be tried.
    options : OspedaOptions
        Gives ``rcond_limit`` and ``projection_ridge`` for Eq. 4.

    Returns
    -------
    Projection
        The tonic has shape (n_samples,). The paper omits its first m samples. Here they are filled in by applying the
        same coefficients to the earlier values of the initial tonic.
    """
    n_samples = signal.size
    max_lag = initial_tonic.size - n_samples
    # Column j holds the initial tonic delayed by j samples.
    delayed = np.array([initial_tonic[max_lag - lag : initial_tonic.size - lag] for lag in range(max_lag + 1)]).T
    max_order = min(max_lag, n_samples // 2 - 1)  # a very short signal must still leave more rows than columns

    best = Projection(signal, 0)
    best_mdl = np.inf
    for order in range(max_order + 1):
        lag_matrix = delayed[order:, : order + 1]  # Eq. 1, with the columns in reverse order
        truncated = signal[order:]  # Eq. 2

        gram = lag_matrix.T @ lag_matrix
        if 1 / np.linalg.cond(gram, 1) < options.rcond_limit:  # Eq. 5
            gram += options.projection_ridge * np.eye(order + 1)  # Eq. 4
        coefficients = np.linalg.lstsq(gram, lag_matrix.T @ truncated, rcond=None)[0]
        tonic = delayed[:, : order + 1] @ coefficients  # Eqs. 3 and 9

        residual = truncated - tonic[order:]  # Eq. 6
        variance = float(residual @ residual) / n_samples  # Eq. 7
        variance = max(variance, sys.float_info.min)  # a perfect fit must still have a logarithm
        mdl = n_samples * np.log(variance) + (order + 1) * np.log(n_samples - order)  # Eq. 8
        if mdl < best_mdl:
            best = Projection(tonic, order)
            best_mdl = mdl
    return best
