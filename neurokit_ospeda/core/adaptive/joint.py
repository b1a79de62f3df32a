"""Tonic and driver as one banded problem, for the adaptive method.

The signal is ``slow + fast + noise``. ``fast`` is the driver through two exponentials, so that three
taps give the driver back. ``slow`` is the tonic plus the responses' long tail, which is ``fast`` through
a third exponential. The tonic's roughness is measured after undoing that exponential, which keeps every
term local: with the unknowns interleaved, the normal equations have six bands beside the diagonal.
Gaps have next to no weight, and the tonic may step in them by about a given size.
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

TAU_TAIL = 12.0  # s; a slower recovery cannot be told from the tonic
FASTEST_DECAY = 1.2  # s
_KERNEL = 20.0  # s of a response that hold nearly all the evidence for it
_SLOPE_CHANGE = (1, -1, -1, 1)  # taps for the slope after a shift, less that before it
_MAX_STEPS = 40
_MAX_CURVATURE = 1e6  # of the barrier, relative to a sample's weight; more would only cost precision
_INSIDE = 0.99  # share of the way to the boundary that a step may go


@dataclass(frozen=True)
class Model:
    """A person's response shape, and how slowly their tonic level moves. The defaults are typical."""

    rate: float  # Hz
    tau_decay: float = 3.0  # s
    tail: float = 0.05  # area of the long tail, relative to the rest of the response
    tonic_period: float = 22.0  # s; faster changes are kept out of the tonic
    tau_rise: float = RISE  # s
    noisiness: float = 0.0  # 0 where the responses stand clear of the noise, and 1 where it hides most of them

    @cached_property
    def taps(self) -> Floats:
        """The taps that turn ``fast`` into its driver, one sample late."""
        return inverse_kernel(self.tau_rise, self.tau_decay, self.rate)

    @property
    def memory(self) -> float:
        """The share of the tail that is left after one sample."""
        return math.exp(-1 / (self.rate * TAU_TAIL))

    @property
    def stiffness(self) -> float:
        """The weight of the tonic's roughness, relative to a sample's."""
        return (self.tonic_period * self.rate / (2 * math.pi)) ** 6

    @property
    def described(self) -> dict[str, float]:
        """The shape, as results report it."""
        rise, decay = sorted([self.tau_rise, self.tau_decay])  # it is the same with the two exchanged
        return {"tau_rise": rise, "tau_decay": decay, "tau_tail": TAU_TAIL, "tail_share": self.tail / (1 + self.tail)}

    def tail_of(self, fast: Floats) -> Floats:
        """Return the long tail that follows a fast component."""
        return lfilter([0, self.tail * (1 - self.memory)], [1, -self.memory], fast)

    def fast_of(self, driver: Floats) -> Floats:
        """Return the fast component of a driver that is one sample late."""
        return lfilter([1.0], self.taps, driver)

    def phasic_of(self, driver: Floats) -> Floats:
        """Return the whole response to such a driver."""
        fast = self.fast_of(driver)
        return np.maximum(fast + self.tail_of(fast), 0)

    @cached_property
    def whole_kernel(self) -> Floats:
        """The response to a unit of driver, which starts at 0."""
        return self.phasic_of(np.eye(1, samples(RESPONSE_SPAN, self.rate), 1)[0])

    @property
    def kernel(self) -> Floats:
        """Its first part, for a driver that is one sample late."""
        return self.whole_kernel[1 : 1 + samples(_KERNEL, self.rate)]


class Problem:
    """The misfit, the tonic's roughness and the responses' size for one stretch: a quadratic in (slow, fast)."""

    def __init__(
        self, signal: Floats, weights: Floats, tonic_weights: Floats, fast_weights: Floats, steps: Floats, model: Model
    ) -> None:
        self.signal, self.weights, self.taps = signal, weights, model.taps
        self.stiffness = model.stiffness * tonic_weights[3:]
        places = np.flatnonzero(steps[3:-2]) + 3
        shifts = places[np.diff(places, prepend=-4) > 3]  # closer ones would leave the tonic between them free
        slope_stiffness = self.stiffness[shifts - 2]
        self.stiffness[np.subtract.outer(shifts, [1, 3])] = 0
        self.stiffness[shifts - 2] = (2 * steps[shifts]) ** -2  # this term sees a step at twice its size
        self.roughness = np.zeros(7)  # taps on the interleaved unknowns, oldest first
        self.roughness[0::2] = np.convolve([1, -2, 1], [-model.memory, 1])
        self.roughness[1::2] = -model.tail * (1 - model.memory) * np.array([1, -2, 1])
        self.rhs = np.repeat(weights * signal, 2)

        # Each roughness term adds the products of its seven taps to the bands of four consecutive samples.
        products = hankel(self.roughness) * self.roughness[:, None]  # a row per unknown, a column per band
        products = np.vstack([products, np.zeros(7)]).reshape(4, 14)
        terms = sliding_window_view(np.pad(self.stiffness, 3), 4)
        self.bands = (terms @ products[::-1]).reshape(-1, 7).T
        # Across a shift of level, the tonic keeps its slope.
        for first, second in combinations_with_replacement(range(4), 2) if shifts.size else ():
            product = _SLOPE_CHANGE[first] * _SLOPE_CHANGE[second]
            self.bands[2 * (second - first), 2 * (shifts - 2 + first)] += product * slope_stiffness
        self.bands[0, 0::2] += weights
        self.bands[0, 1::2] += weights + fast_weights
        self.bands[1, 0::2] += weights

    def factor(self, precision: Floats) -> Floats:
        """Return the Cholesky factor, given a quadratic penalty on each sample of the driver."""
        for nudge in (0, 1e-14, 1e-12, 1e-10, 1e-8):  # definite in theory, but uneven noise can defeat the rounding
            bands = self.bands.copy(order="F")
            for lag in range(3):
                products = self.taps[: 3 - lag] * self.taps[lag:]
                bands[2 * lag, 1 : bands.shape[1] - 2 * lag : 2] += correlate(precision, products)[lag:]
            if nudge:
                bands[0] *= 1 + nudge
            factor, failed = dpbtrf(bands, lower=True, overwrite_ab=True)
            if not failed:
                return factor
        raise ValueError("The adaptive fit failed, as the signal spans too many orders of magnitude. Mark gaps by NaN.")

    def solve(self, factor: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Return the interleaved unknowns and the driver, given a linear reward on the driver."""
        rhs = self.rhs.copy()
        rhs[1::2] += correlate(pull, self.taps)
        unknowns = dpbtrs(factor, rhs, lower=True, overwrite_b=True)[0]
        return unknowns, np.convolve(unknowns[1::2], self.taps)[: self.signal.size]

    def rough(self, unknowns: Floats) -> Floats:
        """Return the terms whose squares make the tonic's roughness."""
        return np.sqrt(self.stiffness) * np.correlate(unknowns, self.roughness)[::2]


class Iterate(NamedTuple):
    """A point of the interior-point search."""

    driver: Floats
    slack: Floats  # by how much the price exceeds what more driver would gain; positive where the driver is zero


def solve_sparse(
    problem: Problem, price: Floats, ridge: Floats, tolerance: float, start: Iterate | None = None
) -> tuple[Floats, Iterate]:
    """Minimise ½ (misfit + roughness) + price·p + ½ ridge·p² over drivers p ≥ 0; return ``slow`` and the last point.

    Mehrotra's interior-point steps: their number hardly depends on the data or on its length.
    """
    scale = problem.weights.max()
    if start is None:
        height = max(float(np.std(np.diff(problem.signal))) * 4, scale**-0.5)
        start = Iterate(np.full(price.size, height), price + scale**0.5)
    driver, slack = start
    slow, remaining = np.zeros(price.size), 1.0
    for _ in range(_MAX_STEPS):
        gap = driver @ slack / driver.size
        if gap < tolerance and remaining < tolerance:
            break
        barrier = np.minimum(slack / driver, _MAX_CURVATURE * scale)
        factor = problem.factor(ridge + barrier)
        goal = -slack
        for correcting in (False, True):
            unknowns, target = problem.solve(factor, barrier * driver + slack + goal - price)
            move = target - driver
            slack_move = goal - barrier * move
            driver_overshoot = -(move / driver).min() / _INSIDE
            slack_overshoot = -(slack_move / slack).min() / _INSIDE
            step = 1 / max(1.0, driver_overshoot, slack_overshoot)
            if not correcting:
                reached = (driver + step * move) @ (slack + step * slack_move) / driver.size
                next_gap = max(gap * (reached / gap) ** 2, tolerance / 3)
                goal = (next_gap - step * move * slack_move) / driver - slack
        driver, slack = driver + step * move, slack + step * slack_move
        slow, remaining = slow + step * (unknowns[0::2] - slow), remaining * (1 - step)
    return slow, Iterate(driver, slack)


def correlate(values: Floats, taps: Floats) -> Floats:
    """Apply the transpose of a causal filter."""
    return np.correlate(values, taps, "full")[taps.size - 1 :]
