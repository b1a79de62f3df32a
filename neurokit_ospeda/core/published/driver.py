"""Driver estimation by ridge-regularised non-negative deconvolution (Section III-C).

The paper finds the driver p of a phasic signal y by non-negative least squares (Eq. 13)::

    minimise  ‖H p − y‖² + λ ‖p‖²   subject to  p ≥ 0,

where H is the dense convolution matrix of the kernel. We find the same minimum in linear time. The kernel is a
second-order recursive filter, so the inverse of H is a matrix A with only three diagonals, the ``taps``. In terms of A,
the dual of Eq. 13 has no constraint::

    minimise  ½ ‖Aᵀu‖² − uᵀA y + ‖max(u, 0)‖² / 2λ,   and then  p = max(u, 0) / λ.

`_solve_dual` minimises it by a semismooth Newton (active-set) method.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.signal import find_peaks, lfilter

from ..arrays import Floats, Ints, samples
from ..smoothing import smooth

# These constants were chosen for speed or as safeguards. None changes the solution beyond rounding error.

# A long signal is solved in blocks of this many samples, which fit in the processor's cache.
_BLOCK_SIZE = 16_384
# Each block is extended on either side by this many time constants of the kernel. By then the influence of a sample
# has decayed to below rounding error.
_MARGIN_TIME_CONSTANTS = 50
# The SD, in samples, of the Gaussian that smooths the first guess. It is about the blur that the paper's ridge causes.
_GUESS_SD = 1.7
# The number of full Newton steps after which a line search is used. A handful of steps is usually enough.
_UNDAMPED_STEPS = 25
# The number of steps after which the solver gives up.
_MAX_STEPS = 2_000
# A dual variable of the wrong sign is taken for rounding error if it is below this share of the largest.
_SIGN_TOLERANCE = 1e-13
# The number of bisections in a line search, which is about the number of bits in a float's mantissa.
_BISECTIONS = 50


def deconvolve(phasic: Floats, taps: Floats, ridge: float) -> Floats:
    """Return the non-negative driver that minimises Eq. 13.

    Parameters
    ----------
    phasic : ndarray, shape (n_samples,)
        The signal minus the tonic (Eq. 10), in µS.
    taps : ndarray, shape (3,)
        The filter that inverts the kernel of Eq. 11.
    ridge : float
        The paper's λ.

    Returns
    -------
    ndarray, shape (n_samples,)
        The driver, in µS.
    """
    # The kernel is 0 at its first sample, so each sample of the driver first shows in the next one of the signal.
    target = phasic[1:]
    driver = np.zeros(phasic.size)

    time_constant = taps[0] - taps[2]  # in samples; about the sum of the kernel's two time constants
    margin = math.ceil(_MARGIN_TIME_CONSTANTS * time_constant)
    block_size = max(_BLOCK_SIZE, 8 * margin)  # so that the margins add little work
    for start in range(0, target.size, block_size):
        stop = min(start + block_size, target.size)
        padded_start = max(0, start - margin)
        solution = _solve_dual(target[padded_start : stop + margin], taps, ridge)
        driver[start:stop] = solution[start - padded_start : stop - padded_start]
    return driver


def convolve(driver: Floats, taps: Floats) -> Floats:
    """Return the phasic component that a driver causes (Eq. 15), with any rounding error below zero removed."""
    return np.maximum(lfilter([0.0, 1.0], taps, driver), 0)


def pick_impulses(driver: Floats, rate: float, threshold: float, distance: float) -> Ints:
    """Return the samples of the paper's sparse driver: the largest peaks from `threshold` µS, `distance` s apart."""
    peaks, _ = find_peaks(driver, height=threshold, distance=samples(distance, rate))
    return peaks


def _solve_dual(target: Floats, taps: Floats, ridge: float) -> Floats:
    """Minimise the dual problem for one block, and return the driver.

    The dual is quadratic once the active set, where u > 0, is known. Each Newton step assumes an active set, and solves
    the pentadiagonal system ``(A Aᵀ + diag(active) / λ) u = A y``. If the signs of u confirm the assumption, u is the
    exact solution. Otherwise they give the next active set.
    """
    rhs = np.convolve(target, taps)[: target.size]  # A y, which is the unconstrained deconvolution

    # A Aᵀ in LAPACK's lower band storage: gram[lag, j] is the element in row j + lag and column j.
    gram = np.zeros((3, target.size), order="F")
    for lag in range(3):
        for tap in range(3 - lag):
            gram[lag, tap:] += taps[tap] * taps[tap + lag]

    # A good first guess saves steps: the samples at which the smoothed A y outweighs its negative values nearby.
    smoothed = smooth(rhs, _GUESS_SD)
    active = smoothed > 2 * smooth(np.maximum(-smoothed, 0), 2 * _GUESS_SD)

    dual = np.zeros(target.size)
    dual_scale = ridge * np.abs(target).max()
    bands = np.empty_like(gram)
    for step in range(_MAX_STEPS):
        np.copyto(bands, gram)
        bands[0] += np.where(active, 1 / ridge, 0)
        _, proposal, _ = dpbsv(bands, rhs, lower=True, overwrite_ab=True)

        wrong_sign = proposal[(proposal > 0) != active]
        if np.abs(wrong_sign).max(initial=0) <= _SIGN_TOLERANCE * max(proposal.max(), dual_scale):
            return np.maximum(proposal, 0) / ridge

        # Full steps are the quickest, but can cycle between active sets. With an exact line search they cannot.
        if step >= _UNDAMPED_STEPS:
            direction = proposal - dual
            proposal = dual + _line_search(dual, direction, taps, rhs, ridge) * direction
            if np.array_equal(proposal, dual):  # optimal to within rounding error
                return np.maximum(dual, 0) / ridge
        dual = proposal
        active = dual > 0
    raise RuntimeError(f"The deconvolution did not converge with driver_ridge={ridge:g}. Use a larger value.")


def _line_search(dual: Floats, direction: Floats, taps: Floats, rhs: Floats, ridge: float) -> float:
    """Return the step length, from 0 to 1, that minimises the dual along a direction, by bisection on its slope."""
    # The slope of the first two terms is linear in the step length. Convolving with the reversed taps applies Aᵀ.
    filtered_dual = np.convolve(dual, taps[::-1])[2:]
    filtered_direction = np.convolve(direction, taps[::-1])[2:]
    initial_slope = filtered_dual @ filtered_direction - rhs @ direction
    curvature = filtered_direction @ filtered_direction

    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        ridge_slope = np.maximum(dual + middle * direction, 0) @ direction / ridge
        if initial_slope + middle * curvature + ridge_slope < 0:
            low = middle
        else:
            high = middle
    # If the slope was nowhere negative, no step improves on the current point.
    return high if low > 0 else 0.0
