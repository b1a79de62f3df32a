"""The driver: ridge-regularised non-negative deconvolution in linear time (Section III-C).

The paper's cost is quadratic because its matrices are dense. But the kernel is a second-order recursion, so the driver
of a phasic signal y is A y, with A tridiagonal. The dual of Eq. 13 is

    minimise  ½‖Aᵀu‖² − uᵀA y + ‖max(u, 0)‖² / 2λ,      and then  p = max(u, 0) / λ.

Each Newton step is one pentadiagonal solve, and a handful reach the exact solution. Undamped steps can cycle in theory,
so an exact line search takes over. Long signals are solved in blocks, whose margins make the join exact to rounding.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.signal import find_peaks, lfilter

from ..arrays import Bools, Floats, Ints, samples
from ..smoothing import smooth

_BLOCK = 16_384  # samples; longer signals are solved in blocks that stay in the processor's cache
_FREE_STEPS = 25  # undamped Newton steps before the line search takes over
_GUESS_SD = 1.7  # samples; about the blur of the paper's ridge. It decides no result, only the number of steps
_MAX_STEPS = 2_000


def convolve(driver: Floats, taps: Floats) -> Floats:
    """Return the phasic component of a driver (Eq. 15)."""
    return np.maximum(lfilter([0.0, 1.0], taps, driver), 0)


def deconvolve(phasic: Floats, taps: Floats, ridge: float) -> Floats:
    """Return the non-negative driver that minimises Eq. 13."""
    target = phasic[1:]  # the kernel starts at 0, so the driver leads by one sample
    driver = np.zeros(phasic.size)
    # A sample's influence dies with the kernel: after 50 time constants, it is below rounding error.
    margin = math.ceil(50 * (taps[0] - taps[2]))
    block = max(_BLOCK, 8 * margin)
    for start in range(0, target.size, block):
        stop, first = min(start + block, target.size), max(0, start - margin)
        solved = _solve_dual(target[first : stop + margin], taps, ridge)
        driver[start:stop] = solved[start - first : stop - first]
    return driver


def pick_impulses(driver: Floats, rate: float, threshold: float, distance: float) -> Ints:
    """Return the paper's sparse driver: the largest peaks, a least distance apart."""
    return find_peaks(driver, height=threshold, distance=samples(distance, rate))[0]


def _solve_dual(target: Floats, taps: Floats, ridge: float) -> Floats:
    """Minimise ½‖Aᵀu‖² − uᵀAy + ‖max(u, 0)‖² / 2λ by Newton steps, and return max(u, 0) / λ."""
    rhs = np.convolve(target, taps)[: target.size]
    gram = np.zeros((3, target.size), order="F")  # the lower bands of A Aᵀ
    for lag in range(3):
        for tap in range(3 - lag):
            gram[lag, tap:] += taps[tap] * taps[tap + lag]

    dual, bands = np.zeros(target.size), np.empty_like(gram)
    active = _first_guess(rhs)
    floor = ridge * np.abs(target).max()
    for step in range(_MAX_STEPS):
        np.copyto(bands, gram)
        bands[0] += active / ridge
        newton = dpbsv(bands, rhs, lower=True, overwrite_ab=True)[1]
        wrong = newton[(newton > 0) != active]
        if np.abs(wrong).max(initial=0) <= 1e-13 * max(newton.max(), floor):
            return np.maximum(newton, 0) / ridge
        # Undamped steps are the quickest, but can cycle; with an exact line search they cannot.
        if step >= _FREE_STEPS:
            newton = dual + _step_length(dual, newton - dual, taps, rhs, ridge) * (newton - dual)
            if np.array_equal(newton, dual):  # optimal to rounding error
                return np.maximum(dual, 0) / ridge
        dual, active = newton, newton > 0
    raise RuntimeError(f"The deconvolution did not converge with driver_ridge={ridge:g}. Use a larger value.")


def _first_guess(plain: Floats) -> Bools:
    """Guess where the driver is positive, which saves steps: where the plain deconvolution outweighs its own dips."""
    bumps = smooth(plain, _GUESS_SD)
    return bumps > 2 * smooth(np.maximum(-bumps, 0), 2 * _GUESS_SD)


def _step_length(dual: Floats, direction: Floats, taps: Floats, rhs: Floats, ridge: float) -> float:
    """Return the step that minimises the dual along a direction, by bisection on its slope."""
    moved = np.convolve(direction, taps[::-1])[2:]
    constant = np.convolve(dual, taps[::-1])[2:] @ moved - rhs @ direction
    curvature = moved @ moved
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        of_ridge = np.maximum(dual + middle * direction, 0) @ direction / ridge
        slope = constant + middle * curvature + of_ridge
        low, high = (middle, high) if slope < 0 else (low, middle)
    return high if low else 0.0
