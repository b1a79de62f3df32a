"""The second stage of the adaptive method: estimating a participant's response shape.

Within this module a shape is the vector ``(log tau_decay, tail, log tau_rise)``, with the time constants in s.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Floats, samples
from ..multiscale import Multiscale
from ..slow_noise import FINEST
from ..smoothing import rolling_max, smooth
from .initial_estimate import WeightedSegment
from .joint import Model

# All constants in this module were tuned or chosen.

# --- The stiffness of the tonic, which depends on the ratio of the noise to the size of the responses ---
# This quantile of the activity over time is taken as the size of a recording's responses.
_ACTIVITY_QUANTILE = 0.9
# That size counts as at least this much, in µS, so that a recording without responses does not seem very noisy.
_MIN_RESPONSE_SIZE = 0.1
# The cutoff period of the tonic without noise, in s.
_BASE_PERIOD = 22.0
# The period grows by this many seconds times the square root of the noise ratio.
_PERIOD_GROWTH = 20.0
# The period stops growing at this noise ratio.
_MAX_NOISE_RATIO = 0.3
# The noise ratios at which noise begins to hide responses, and at which it hides most of them.
_NOISINESS_RANGE = (0.03, 0.1)

# --- The excerpts from which the shape is estimated ---
# The recording is cut into excerpts of about this duration, in s.
_EXCERPT_DURATION = 330.0
# The most informative excerpts are used, until together they last this long, in s.
_TOTAL_DURATION = 600.0
# No more than this many are used, since each costs a fit, however short it is.
_MAX_EXCERPTS = 6
# A response of this many noise SDs shows its shape clearly. A larger one counts as no more informative.
_MAX_INFORMATIVE_SNR = 30.0
# The weight of the samples grows from 0 over this time at the start, in s, because earlier responses are unknown.
_FADE_IN = 60.0

# --- The cost of a shape ---
# The prior SD of each element of the shape. That of the rise is small, because a wide burst looks like a slow rise.
_PRIOR_SD = np.array([0.4, 0.15, 0.1])
# The lower bounds of the shape: a decay of 1.2 s, no tail, and a rise of 0.4 s.
_LOWER_BOUNDS = np.array([np.log(1.2), 0, np.log(0.4)])
# The upper bounds of the shape: a decay of 20 s, a tail of 1.5 times the fast component, and a rise of 2.5 s.
_UPPER_BOUNDS = np.array([np.log(20.0), 1.5, np.log(2.5)])
# Within bursts, one part of the driver's prior SD is this multiple of the noise SD.
_DRIVER_SD_PER_NOISE = 130.0
# The other part is this multiple of the ongoing response, which a burst of a second or two must be able to cause.
_DRIVER_SD_PER_ACTIVITY = 25.0
# Outside bursts, the driver's prior SD is this multiple of the noise SD, which in effect holds it at zero.
_DRIVER_SD_OUTSIDE_BURSTS = 0.01
# This share of the size of the responses is added to the noise SD. Otherwise long quiet periods would outweigh them.
_EXTRA_NOISE_SHARE = 0.08
# The errors of neighbouring samples are correlated, so each counts as this share of an independent observation.
_EFFECTIVE_SAMPLE_SHARE = 0.12
# The weight of the log-determinant. A weight of 1 would treat every burst of the initial estimate as real.
_LOG_DETERMINANT_WEIGHT = 0.3
# The squared errors are averaged under a Gaussian of this SD, in s, before their logarithm is taken.
_POOLING_SD = 4.0
# This is added to that average, in noise variances, so that a perfect fit in one place has a bounded influence.
_VARIANCE_FLOOR = 0.015

# --- The Gauss-Newton search. Distances are in the units of the shape vector. ---
# The default number of iterations.
_MAX_ITERATIONS = 4
# No element of the shape changes by more than this in one iteration.
_MAX_STEP = 0.6
# The search ends when every element changes by less than this.
_CONVERGED_STEP = 0.03
# The increment of the finite differences.
_FINITE_DIFFERENCE = 0.01
# The derivatives cost three more fits, so they are reused until the shape has moved by more than this.
_DERIVATIVE_REUSE_DISTANCE = 0.2


class _Excerpts(NamedTuple):
    """The parts of a recording from which the shape is estimated."""

    segments: list[WeightedSegment]
    weights: Floats  # of each of their samples, end to end


class _CostTerms(NamedTuple):
    """What the fit with one shape contributes to the cost, at each sample of the excerpts."""

    errors: Floats  # shape (2, n_samples): the weighted misfit, and the weighted roughness of the tonic
    log_determinant: Floats  # shape (n_samples,): each sample's part of the log-determinant of the normal equations


def initial_model(weighted_segments: list[WeightedSegment], multiscales: list[Multiscale], rate: float) -> Model:
    """Return a model with the typical response shape, and a tonic that is stiffer the noisier the recording is."""
    activity = np.concatenate([weighted.activity for weighted in weighted_segments])
    response_size = max(np.quantile(activity, _ACTIVITY_QUANTILE), _MIN_RESPONSE_SIZE)

    # The stiffness follows the noise that the fit assumes, which has a floor.
    assumed_noise = np.median(np.concatenate([weighted.noise for weighted in weighted_segments]))
    noise_ratio = min(assumed_noise / response_size, _MAX_NOISE_RATIO)
    tonic_period = _BASE_PERIOD + _PERIOD_GROWTH * noise_ratio**0.5

    # Whether responses are hidden depends on the noise that was actually measured.
    measured_noise = np.median(np.concatenate([multiscale.noise_per_sample(FINEST) for multiscale in multiscales]))
    noisiness = float(np.interp(measured_noise / response_size, _NOISINESS_RANGE, [0, 1]))
    return Model(rate, tonic_period=tonic_period, noisiness=noisiness)


def estimate_shape(
    weighted_segments: list[WeightedSegment],
    start: Model,
    prior: Model | None = None,
    max_iterations: int = _MAX_ITERATIONS,
) -> Model:
    """Estimate the rise, the decay and the tail, by a bounded Gauss-Newton search on a robust cost.

    For a given shape, the signal is fitted with a driver that is nearly free within the bursts of the initial estimate
    and zero elsewhere. That is a linear problem. Between the bursts, only the right shape can follow the signal. The
    cost of a shape is ::

        ½ Σ weight (log(local mean of the squared errors + floor) + c log-determinant) + ½ |(shape − prior) / SD|²

    Because of the logarithm, one unusual response or one missed burst cannot decide the result. The log-determinant
    comes from integrating out the tonic and the driver, as in a marginal likelihood. It penalises shapes that would
    fit any signal.

    Parameters
    ----------
    weighted_segments : list of WeightedSegment
        The initial estimate of a recording. Only its most active parts are used.
    start : Model
        The model from which the search starts.
    prior : Model, optional
        Its shape is the mean of the prior. By default this is the typical shape of a plain `Model`.
    max_iterations : int
        The largest number of Gauss-Newton steps.

    Returns
    -------
    Model
        `start` with the estimated shape, or unchanged if there are no responses.
    """
    excerpts, weights = _select_excerpts(weighted_segments, start.rate)
    if not excerpts[0].activity.any():  # even the most active excerpt is only noise
        return start

    response_size = np.quantile(np.concatenate([excerpt.activity for excerpt in excerpts]), _ACTIVITY_QUANTILE)
    extra_noise = _EXTRA_NOISE_SHARE * response_size
    excerpts = [replace(excerpt, noise=np.hypot(excerpt.noise, extra_noise)) for excerpt in excerpts]

    shape = _shape_of(start)
    prior_shape = _shape_of(prior or Model(start.rate))
    differentiated_at = np.full(3, np.inf)
    for _ in range(max_iterations):
        errors, log_determinant = _cost_terms(excerpts, _with_shape(start, shape))

        # Forward differences, with a row for each element of the shape.
        if np.abs(shape - differentiated_at).max() > _DERIVATIVE_REUSE_DISTANCE:
            increments = _FINITE_DIFFERENCE * np.eye(3)
            nearby = [_cost_terms(excerpts, _with_shape(start, shape + increment)) for increment in increments]
            jacobian = np.array([(terms.errors - errors).ravel() for terms in nearby]) / _FINITE_DIFFERENCE
            determinant_slopes = np.array([terms.log_determinant - log_determinant for terms in nearby])
            determinant_slopes /= _FINITE_DIFFERENCE
            differentiated_at = shape

        # The logarithm is handled by iteratively reweighted least squares: each error is divided by the local variance.
        local_variance = smooth((errors**2).sum(axis=0), _POOLING_SD * start.rate) + _VARIANCE_FLOOR
        weighted_jacobian = jacobian * np.tile(weights / local_variance, len(errors))
        error_gradient = weighted_jacobian @ errors.ravel()
        determinant_gradient = _LOG_DETERMINANT_WEIGHT * determinant_slopes @ weights / 2
        prior_gradient = (shape - prior_shape) / _PRIOR_SD**2
        gradient = error_gradient + determinant_gradient + prior_gradient
        hessian = weighted_jacobian @ jacobian.T + np.diag(_PRIOR_SD**-2)

        step = _bounded_step(hessian, gradient, shape)
        shape = np.clip(shape + step, _LOWER_BOUNDS, _UPPER_BOUNDS)
        if np.abs(step).max() < _CONVERGED_STEP:
            break
    return _with_shape(start, shape)


def interpolate_shape(first: Model, second: Model, share: float) -> Model:
    """Return `second` with a shape between that of `first` (at a `share` of 0) and its own (at 1)."""
    first_shape = _shape_of(first)
    return _with_shape(second, first_shape + share * (_shape_of(second) - first_shape))


def _select_excerpts(weighted_segments: list[WeightedSegment], rate: float) -> _Excerpts:
    """Return the excerpts that say most about the shape, the most informative first."""
    excerpts = []
    for weighted in weighted_segments:
        n_excerpts = max(1, round(weighted.signal.size / (_EXCERPT_DURATION * rate)))
        edges = np.linspace(0, weighted.signal.size, n_excerpts + 1).astype(int)
        excerpts += [weighted[start:stop] for start, stop in pairwise(edges)]
    sizes = np.array([excerpt.signal.size for excerpt in excerpts])
    starts = sizes.cumsum() - sizes

    # Rank them by their signal-to-noise ratio, summed over time.
    information = [np.minimum(excerpt.activity / excerpt.noise, _MAX_INFORMATIVE_SNR).sum() for excerpt in excerpts]
    ranking = np.argsort(-np.array(information), kind="stable")
    n_needed = sizes[ranking].cumsum().searchsorted(_TOTAL_DURATION * rate) + 1
    selected = ranking[: min(n_needed, _MAX_EXCERPTS)]

    # The start of the recording counts for less, but for no more than a quarter of a short one.
    positions = np.concatenate([starts[index] + np.arange(sizes[index]) for index in selected])
    fade_in = min(_FADE_IN * rate, sizes.sum() / 4)
    weights = _EFFECTIVE_SAMPLE_SHARE * np.minimum(1, positions / fade_in)

    # Samples near a gap do not count, since any shape fits perfectly where nothing was observed.
    unobserved = np.concatenate([~excerpts[index].observed for index in selected])
    reach = samples(_POOLING_SD, rate)
    weights[rolling_max(unobserved, reach, reach)] = 0
    return _Excerpts([excerpts[index] for index in selected], weights)


def _cost_terms(excerpts: list[WeightedSegment], model: Model) -> _CostTerms:
    """Fit each excerpt with a driver that is nearly free in the bursts and zero elsewhere, and return the errors."""
    all_errors = []
    log_determinants = []
    for excerpt in excerpts:
        # A Gaussian prior on the driver replaces the L1 penalty and the constraint, so one solve is enough.
        sd_in_bursts = np.hypot(_DRIVER_SD_PER_NOISE * excerpt.noise, _DRIVER_SD_PER_ACTIVITY * excerpt.activity)
        driver_sd = np.where(excerpt.bursts, sd_in_bursts, _DRIVER_SD_OUTSIDE_BURSTS * excerpt.noise)
        problem = excerpt.problem(model)
        factor = problem.factor(driver_sd**-2)
        unknowns = problem.solve(factor, np.zeros(excerpt.signal.size))

        misfit = (problem.signal - unknowns.slow - unknowns.fast) * np.sqrt(problem.weights)
        roughness = np.zeros(excerpt.signal.size)
        roughness[2:-1] = problem.roughness(unknowns)  # each term is placed at the third of its four samples
        all_errors.append(np.array([misfit, roughness]))

        # The determinant is the squared product of the Cholesky factor's diagonal. Dividing by the first tap changes
        # the variable from the fast component to the driver, on which the prior is defined.
        diagonal = factor[0]
        log_determinants.append(2 * np.log(diagonal[0::2] * diagonal[1::2] / model.taps[0]))
    return _CostTerms(np.hstack(all_errors), np.concatenate(log_determinants))


def _bounded_step(hessian: Floats, gradient: Floats, shape: Floats) -> Floats:
    """Return the step that minimises the quadratic approximation, within the bounds of the shape and of a step."""
    lowest = np.clip(_LOWER_BOUNDS - shape, -_MAX_STEP, _MAX_STEP)
    highest = np.clip(_UPPER_BOUNDS - shape, -_MAX_STEP, _MAX_STEP)
    # With hessian = L Lᵀ, this is the bounded least-squares problem of minimising |Lᵀ step + L⁻¹ gradient|².
    cholesky = np.linalg.cholesky(hessian)
    return lsq_linear(cholesky.T, -np.linalg.solve(cholesky, gradient), bounds=(lowest, highest), method="bvls").x


def _shape_of(model: Model) -> Floats:
    """Return the shape vector of a model."""
    return np.array([np.log(model.tau_decay), model.tail, np.log(model.tau_rise)])


def _with_shape(model: Model, shape: Floats) -> Model:
    """Return a copy of a model with the given shape vector."""
    log_decay, tail, log_rise = shape
    return replace(model, tau_decay=float(np.exp(log_decay)), tail=float(tail), tau_rise=float(np.exp(log_rise)))
