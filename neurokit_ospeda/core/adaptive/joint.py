"""The objective function of the adaptive method, and its solver.

Signal model
------------
The signal is ``y = tonic + fast + tail + noise``, where

- ``fast`` is the driver ``p`` convolved with a difference of two exponentials. That kernel is a second-order recursive
  filter, so a filter with three taps inverts it: ``p = A fast``.
- ``tail`` is the slow end of the recovery: ``fast`` passed through a third exponential, which keeps a share ``m`` of
  its value from one sample to the next.

The unknowns are ``fast`` and ``slow = tonic + tail``.

Objective function
------------------
Subject to ``p ≥ 0``, we minimise the sum over all samples of ::

      ½ w (y − slow − fast)²    misfit, weighted by the inverse of each sample's variance
    + ½ k (D tonic)²            roughness of the tonic
    + ½ v fast²                 Gaussian prior on the responses, which keeps the tonic near the signal
    + λ p                       L1 penalty, which makes the driver sparse
    + ½ ρ p²                    small ridge penalty, for numerical stability

``D`` is the second difference of ``tonic[i] − m tonic[i − 1]``. As ``m`` is close to 1, this is nearly a third
difference. It also cancels the recursion of the tail, so that ``D tonic`` depends on only four consecutive samples of
``slow`` and ``fast``.

Solver
------
This is a convex quadratic programme, which `solve_sparse` solves with a primal-dual interior-point method. Every term
is local. With the unknowns interleaved as ``slow[0], fast[0], slow[1], fast[1], ...``, the normal equations therefore
have only six bands on each side of the diagonal, and a banded Cholesky factorisation solves them in linear time.

The kernel is 0 at its first sample. Here it is advanced by one sample, so that ``A`` is invertible. In this module the
driver is thus one sample later than the one that is reported.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import hankel
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.signal import lfilter

from ..arrays import Floats, samples
from ..response import RESPONSE_SPAN, RISE, inverse_kernel

# Time constant of the tail, in s. It was chosen, and is fixed because a slower recovery cannot be told from the tonic.
TAU_TAIL = 12.0
# Length of `Model.kernel`, in s. It was chosen to hold nearly all of a response's energy.
_KERNEL_DURATION = 20.0

# Applied to the two samples before a level shift and the two after it, these taps give the change in slope.
_SLOPE_CHANGE_TAPS = (1, -1, -1, 1)
# Relative amounts that are added to the diagonal, in turn, until the Cholesky factorisation succeeds. The matrix is
# positive definite in theory, but rounding can make it indefinite if the weights differ by many orders of magnitude.
_DIAGONAL_LOADINGS = (0, 1e-14, 1e-12, 1e-10, 1e-8)

# Largest number of interior-point iterations, chosen as a safeguard.
_MAX_ITERATIONS = 40
# Largest curvature of the logarithmic barrier, relative to the largest sample weight. It was chosen to be high enough
# to hold the driver at zero; a higher one would only lose precision.
_MAX_BARRIER_CURVATURE = 1e6
# A step goes at most this share of the way to the nearest bound. This is the usual fraction-to-the-boundary rule.
_FRACTION_TO_BOUNDARY = 0.99


@dataclass(frozen=True)
class Model:
    """A participant's response shape, and the smoothness of their tonic level. The defaults are typical values.

    Attributes
    ----------
    rate : float
        The working rate, in Hz.
    tau_decay, tau_rise : float
        The time constants of the fast component, in s.
    tail : float
        The area of the tail, relative to that of the fast component.
    tonic_period : float
        The cutoff period of the tonic, in s. Faster changes are kept out of it.
    noisiness : float
        From 0, if the responses stand clear of the noise, to 1, if it hides most of them.
    """

    rate: float
    tau_decay: float = 3.0
    tail: float = 0.05
    tonic_period: float = 22.0
    tau_rise: float = RISE
    noisiness: float = 0.0

    @cached_property
    def taps(self) -> Floats:
        """The three taps of ``A``, which turn the fast component into its driver."""
        return inverse_kernel(self.tau_rise, self.tau_decay, self.rate)

    @property
    def tail_retention(self) -> float:
        """The share ``m`` of the tail that is left after one sample."""
        return math.exp(-1 / (self.rate * TAU_TAIL))

    @property
    def stiffness(self) -> float:
        """The weight of the tonic's roughness, relative to that of the misfit.

        A penalty on third differences acts as a low-pass filter with a gain of about ``1 / (1 + stiffness ω⁶)``, for
        ``ω`` in radians per sample. This value puts the gain at one half for `tonic_period`.
        """
        return (self.tonic_period * self.rate / (2 * math.pi)) ** 6

    @property
    def described(self) -> dict[str, float]:
        """The response shape, as results report it."""
        # Exchanging the two time constants gives the same kernel, so the shorter one is reported as the rise.
        rise, decay = sorted([self.tau_rise, self.tau_decay])
        return {"tau_rise": rise, "tau_decay": decay, "tau_tail": TAU_TAIL, "tail_share": self.tail / (1 + self.tail)}

    def fast_of(self, driver: Floats) -> Floats:
        """Return the fast component that a driver causes."""
        return lfilter([1.0], self.taps, driver)

    def tail_of(self, fast: Floats) -> Floats:
        """Return the tail that follows a fast component."""
        retention = self.tail_retention
        return lfilter([0, self.tail * (1 - retention)], [1, -retention], fast)

    def phasic_of(self, driver: Floats) -> Floats:
        """Return the phasic component that a driver causes: the fast component plus its tail."""
        fast = self.fast_of(driver)
        return np.maximum(fast + self.tail_of(fast), 0)

    @cached_property
    def whole_kernel(self) -> Floats:
        """The response to a unit impulse of the reported driver, for `RESPONSE_SPAN`. Its first sample is 0."""
        impulse = np.zeros(samples(RESPONSE_SPAN, self.rate))
        impulse[1] = 1
        return self.phasic_of(impulse)

    @property
    def kernel(self) -> Floats:
        """The first part of the response to a unit impulse of the solver's driver, without the leading 0."""
        return self.whole_kernel[1 : 1 + samples(_KERNEL_DURATION, self.rate)]


class Unknowns(NamedTuple):
    """A solution of the normal equations."""

    interleaved: Floats  # slow[0], fast[0], slow[1], fast[1], ...; µS
    driver: Floats  # µS

    @property
    def slow(self) -> Floats:
        """The tonic plus the tail, in µS."""
        return self.interleaved[0::2]

    @property
    def fast(self) -> Floats:
        """The fast component, in µS."""
        return self.interleaved[1::2]


class Problem:
    """The normal equations of the objective's first three terms: misfit, roughness and the prior on the responses.

    The terms in the driver change from one iteration to the next, so `factor` and `solve` add them.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        The signal ``y``, in µS.
    weights : ndarray, shape (n_samples,)
        The weights ``w`` of the misfit, in 1/µS².
    tonic_weights : ndarray, shape (n_samples,)
        In 1/µS². Multiplied by the model's stiffness, they are the weights ``k`` of the roughness.
    fast_weights : ndarray, shape (n_samples,)
        The weights ``v`` of the prior on the fast component, in 1/µS².
    step_sd : ndarray, shape (n_samples,)
        The prior SD of a step in the tonic just before each sample, in µS. It is 0 wherever the tonic is smooth.
    model : Model
        The response shape and the stiffness of the tonic.
    """

    def __init__(
        self,
        signal: Floats,
        weights: Floats,
        tonic_weights: Floats,
        fast_weights: Floats,
        step_sd: Floats,
        model: Model,
    ) -> None:
        self.signal = signal
        self.weights = weights
        self.taps = model.taps
        self.rhs = np.repeat(weights * signal, 2)

        # The operator D, as taps on seven consecutive interleaved unknowns, oldest first.
        second_difference = np.array([1, -2, 1])
        self.roughness_taps = np.zeros(7)
        self.roughness_taps[0::2] = np.convolve(second_difference, [-model.tail_retention, 1])
        self.roughness_taps[1::2] = -model.tail * (1 - model.tail_retention) * second_difference
        # Roughness term i covers the samples i to i + 3.
        self.roughness_weights = model.stiffness * tonic_weights[3:]

        # Allow the steps. One that closely follows another is dropped, or the tonic between them would be free.
        candidates = np.flatnonzero(step_sd[3:-2]) + 3
        steps = candidates[np.diff(candidates, prepend=-4) > 3]
        slope_weights = self.roughness_weights[steps - 2]
        # Three terms span each step. The outer two are removed. The middle one, which sees the step at twice its
        # size, becomes the prior on that size.
        self.roughness_weights[steps - 3] = 0
        self.roughness_weights[steps - 1] = 0
        self.roughness_weights[steps - 2] = (2 * step_sd[steps]) ** -2

        # The matrix is kept in LAPACK's lower band storage: bands[d, j] is the element in row j + d and column j.
        # Each roughness term adds the products of its taps to the columns of four consecutive samples.
        products = hankel(self.roughness_taps) * self.roughness_taps[:, None]  # a row per unknown, a column per band
        products_per_sample = np.vstack([products, np.zeros(7)]).reshape(4, 14)
        weights_per_sample = sliding_window_view(np.pad(self.roughness_weights, 3), 4)
        self.bands = (weights_per_sample @ products_per_sample[::-1]).reshape(-1, 7).T

        # In place of the removed terms, penalise any change in the tonic's slope across a step.
        if steps.size:
            for first, second in combinations_with_replacement(range(4), 2):
                product = _SLOPE_CHANGE_TAPS[first] * _SLOPE_CHANGE_TAPS[second]
                self.bands[2 * (second - first), 2 * (steps - 2 + first)] += product * slope_weights

        # The misfit couples slow and fast at the same sample. The prior acts on fast alone.
        self.bands[0, 0::2] += weights
        self.bands[0, 1::2] += weights + fast_weights
        self.bands[1, 0::2] += weights

    def factor(self, precision: Floats) -> Floats:
        """Add a penalty ``½ precision p²`` on each sample of the driver, and factorise the matrix.

        Parameters
        ----------
        precision : ndarray, shape (n_samples,)
            In 1/µS².

        Returns
        -------
        ndarray, shape (7, 2 * n_samples)
            The Cholesky factor in lower band storage, so that row 0 is its diagonal.
        """
        for loading in _DIAGONAL_LOADINGS:
            bands = self.bands.copy(order="F")
            # Add Aᵀ diag(precision) A to the rows and columns of the fast component.
            for lag in range(3):
                tap_products = self.taps[: 3 - lag] * self.taps[lag:]
                fast_columns = slice(1, bands.shape[1] - 2 * lag, 2)
                bands[2 * lag, fast_columns] += correlate(precision, tap_products)[lag:]
            if loading:
                bands[0] *= 1 + loading
            factor, failed = dpbtrf(bands, lower=True, overwrite_ab=True)
            if not failed:
                return factor
        raise ValueError("The adaptive fit failed, as the signal spans too many orders of magnitude. Mark gaps by NaN.")

    def solve(self, factor: Floats, linear_term: Floats) -> Unknowns:
        """Minimise the quadratic whose Cholesky `factor` is given, minus ``linear_term · p``, without constraints."""
        rhs = self.rhs.copy()
        rhs[1::2] += correlate(linear_term, self.taps)
        interleaved, _ = dpbtrs(factor, rhs, lower=True, overwrite_b=True)
        driver = np.convolve(interleaved[1::2], self.taps)[: self.signal.size]
        return Unknowns(interleaved, driver)

    def roughness(self, unknowns: Unknowns) -> Floats:
        """Return ``√k D tonic``, which has three values fewer than the signal."""
        return np.sqrt(self.roughness_weights) * np.correlate(unknowns.interleaved, self.roughness_taps)[::2]


class Iterate(NamedTuple):
    """A point of the interior-point method. Both arrays are strictly positive."""

    driver: Floats  # the primal variable, in µS
    slack: Floats  # the dual variable: the Lagrange multiplier of ``driver ≥ 0``, in 1/µS


class SparseSolution(NamedTuple):
    """The minimum of the objective function."""

    slow: Floats  # the tonic plus the tail, in µS
    driver: Floats  # as in `Iterate`
    slack: Floats


def solve_sparse(
    problem: Problem, l1_penalty: Floats, ridge: Floats, tolerance: float, start: Iterate | None = None
) -> SparseSolution:
    """Minimise the objective function by Mehrotra's predictor-corrector interior-point method.

    At the minimum, the gradient with respect to the driver equals a non-negative slack, and ``driver * slack = 0`` at
    each sample. The method takes Newton steps on these conditions while it lowers the mean of that product, the
    duality gap, towards zero. Each iteration factorises the matrix once and solves with it twice. The number of
    iterations hardly depends on the signal or on its length.

    Parameters
    ----------
    problem : Problem
        The misfit, the roughness and the prior on the responses.
    l1_penalty : ndarray, shape (n_samples,)
        The weights ``λ``, in 1/µS.
    ridge : ndarray, shape (n_samples,)
        The weights ``ρ``, in 1/µS².
    tolerance : float
        The search ends when both the duality gap and the remaining share of the initial infeasibility are below it.
    start : Iterate, optional
        A warm start.

    Returns
    -------
    SparseSolution
        The last iterate. Where the exact driver is zero, this one is small but positive.
    """
    n_samples = l1_penalty.size
    largest_weight = problem.weights.max()
    if start is None:
        # Start well inside the bounds, on the scale of the signal's changes and of its noise.
        height = max(float(np.std(np.diff(problem.signal))) * 4, largest_weight**-0.5)
        start = Iterate(np.full(n_samples, height), l1_penalty + largest_weight**0.5)
    driver, slack = start
    slow = np.zeros(n_samples)
    infeasibility = 1.0

    for _ in range(_MAX_ITERATIONS):
        duality_gap = float(driver @ slack) / n_samples
        if duality_gap < tolerance and infeasibility < tolerance:
            break

        # Eliminating the slack from the Newton equations leaves a quadratic penalty on the driver.
        curvature = np.minimum(slack / driver, _MAX_BARRIER_CURVATURE * largest_weight)
        factor = problem.factor(ridge + curvature)
        point = Iterate(driver, slack)

        # Predictor: aim at a duality gap of zero, and see how far a step within the bounds would get.
        predictor = _newton_step(problem, factor, curvature, l1_penalty, point, complementarity=-slack)
        predicted_driver = driver + predictor.length * predictor.driver_change
        predicted_slack = slack + predictor.length * predictor.slack_change
        predicted_gap = float(predicted_driver @ predicted_slack) / n_samples

        # Corrector: aim lower the further the predictor got, and allow for the product that the linearisation omits.
        target_gap = max(duality_gap * (predicted_gap / duality_gap) ** 2, tolerance / 3)
        second_order = predictor.length * predictor.driver_change * predictor.slack_change
        complementarity = (target_gap - second_order) / driver - slack
        step = _newton_step(problem, factor, curvature, l1_penalty, point, complementarity)

        driver = driver + step.length * step.driver_change
        slack = slack + step.length * step.slack_change
        slow = slow + step.length * (step.slow - slow)
        infeasibility *= 1 - step.length  # the other conditions are linear, so a full step would satisfy them
    return SparseSolution(slow, driver, slack)


class _NewtonStep(NamedTuple):
    """A search direction, and how far to follow it."""

    driver_change: Floats
    slack_change: Floats
    slow: Floats  # the slow component after a full step
    length: float  # the share of the full step that keeps the driver and the slack positive


def _newton_step(
    problem: Problem, factor: Floats, curvature: Floats, l1_penalty: Floats, point: Iterate, complementarity: Floats
) -> _NewtonStep:
    """Solve the Newton equations, in which ``slack_change + curvature * driver_change = complementarity``."""
    driver, slack = point
    unknowns = problem.solve(factor, curvature * driver + slack + complementarity - l1_penalty)
    driver_change = unknowns.driver - driver
    slack_change = complementarity - curvature * driver_change

    driver_overshoot = -(driver_change / driver).min() / _FRACTION_TO_BOUNDARY
    slack_overshoot = -(slack_change / slack).min() / _FRACTION_TO_BOUNDARY
    length = 1 / max(1.0, driver_overshoot, slack_overshoot)
    return _NewtonStep(driver_change, slack_change, unknowns.slow, length)


def correlate(values: Floats, taps: Floats) -> Floats:
    """Apply the transpose of a causal filter: ``result[i] = Σ taps[lag] * values[i + lag]``."""
    return np.correlate(values, taps, "full")[taps.size - 1 :]
