"""A person's response shape: the one that best explains the signal with the bursts of the survey.

The driver is free within those bursts and zero elsewhere, so the signal between them tells the shape. Each few seconds
of misfit count by their logarithm: one odd response, or a burst that the survey missed, then cannot decide it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Floats, samples
from ..multiscale import Multiscale
from ..slow_noise import FINEST
from ..smoothing import rolling_max, smooth
from .initial_estimate import WeightedSegment
from .joint import FASTEST_DECAY, Model

# The tonic's fastest period.
_PERIOD = 22.0  # s, without noise
_PERIOD_GROWTH = 20.0  # s more, times the root of noise over activity,
_NOISIEST = 0.3  # a ratio that counts up to this
_HIDING = (0.03, 0.1)  # that ratio where noise begins to hide responses, and where it hides most
_LEAST_ACTIVITY = 0.1  # µS; a usual response, against which noise is judged if the recording shows none as large
_ACTIVE_QUANTILE = 0.9  # of the activity over time, which stands for a recording's responses

# The part of the recording that is used.
_EXCERPT = 330.0  # s; a recording is cut into excerpts of about this length,
_USED = 600.0  # s; and the most active are used, until they last this long
_MOST_EXCERPTS = 6  # each costs a fit, however short it is
_CLEAR = 30.0  # noise SDs; a larger response tells no more about the shape than this one
_SETTLING = 60.0  # s over which the start gains its weight, since responses before it are unknown

# The cost. The shape is (log of the decay in s, tail, log of the rise in s).
_SPREAD = np.array([0.4, 0.15, 0.1])  # prior SDs about the typical `Model`; the rise is half hidden by a burst's width
_BOUNDS = np.array([[np.log(FASTEST_DECAY), 0, np.log(0.4)], [np.log(20.0), 1.5, np.log(2.5)]])
_DRIVER_PER_NOISE = 130.0  # prior SD of the driver within bursts, in noise SDs;
_DRIVER_PER_ACTIVITY = 25.0  # and in sizes of the response under way, which a burst of a second or two must cause
_DRIVER_ELSEWHERE = 0.01  # the same outside them, in noise SDs: as good as zero
_CALM_DOUBT = 0.08  # of the large responses, added to the noise; else long calm stretches outweigh the responses
_INDEPENDENT = 0.12  # share of the samples that count as independent evidence on the shape
_VOLUME = 0.3  # weight of the log-determinant; in full it would count the freed bursts as real
_POOLED = 4.0  # s; SD of the Gaussian over which the misfit is pooled before its logarithm is taken
_LEAST_COST = 0.015  # noise variances; keeps a perfect fit from outweighing the rest without bound

# The search, in the shape's units.
_STEPS = 4
_LARGEST_STEP = 0.6
_SMALLEST_STEP = 0.03  # one below this ends the search
_NUDGE = 0.01  # for the numerical derivatives,
_LINEAR = 0.2  # which serve within this distance


def first_model(stretches: list[WeightedSegment], multiscale: list[Multiscale], rate: float) -> Model:
    """Return a typical response shape, with a tonic that is stiffer the noisier the recording is."""
    noise = np.median(np.concatenate([stretch.noise for stretch in stretches]))
    activity = np.quantile(np.concatenate([stretch.activity for stretch in stretches]), _ACTIVE_QUANTILE)
    activity = max(activity, _LEAST_ACTIVITY)
    ratio = min(noise / activity, _NOISIEST)
    measured = np.median(np.concatenate([each.noise_per_sample(FINEST) for each in multiscale])) / activity
    period = _PERIOD + _PERIOD_GROWTH * ratio**0.5
    return Model(rate, tonic_period=period, noisiness=float(np.interp(measured, _HIDING, [0, 1])))


def estimate_shape(
    stretches: list[WeightedSegment], first: Model, typical: Model | None = None, steps: int = _STEPS
) -> Model:
    """Return the rise, the decay and the tail that best explain the signal between the bursts, starting at `first`.

    Weak evidence leaves them near those of `typical`, by default a plain `Model`.
    """
    excerpts, trust = _most_active(stretches, first.rate)
    if not excerpts[0].activity.any():  # noise has no shape
        return first

    size = np.quantile(np.concatenate([excerpt.activity for excerpt in excerpts]), _ACTIVE_QUANTILE)
    excerpts = [replace(excerpt, noise=np.hypot(excerpt.noise, _CALM_DOUBT * size)) for excerpt in excerpts]

    def terms(shape: Floats) -> tuple[Floats, Floats]:
        errors, volumes = zip(*(_fit_bursts(excerpt, _with_shape(first, shape)) for excerpt in excerpts), strict=True)
        return np.hstack(errors), np.concatenate(volumes)

    # Gauss-Newton steps on half the deviance, log(cost) + volume at each sample, plus the prior.
    shape, prior = _shape_of(first), _shape_of(typical or Model(first.rate))
    derived_at = np.full(3, np.inf)
    for _ in range(steps):
        errors, volume = terms(shape)
        if np.abs(shape - derived_at).max() > _LINEAR:
            moved, derived_at = [terms(shape + nudge) for nudge in _NUDGE * np.eye(3)], shape
            jacobian = np.array([(other - errors).ravel() for other, _ in moved]) / _NUDGE
            growth = np.array([other - volume for _, other in moved]) / _NUDGE
        cost = smooth((errors**2).sum(axis=0), _POOLED * first.rate) + _LEAST_COST
        weighted = jacobian * np.tile(trust / cost, len(errors))
        of_misfit = weighted @ errors.ravel() + _VOLUME * growth @ trust / 2
        of_prior = (shape - prior) / _SPREAD**2
        gradient = of_misfit + of_prior
        step = _bounded_step(weighted @ jacobian.T + np.diag(_SPREAD**-2), gradient, shape)
        shape = np.clip(shape + step, *_BOUNDS)
        if np.abs(step).max() < _SMALLEST_STEP:
            break
    return _with_shape(first, shape)


def between(first: Model, second: Model, share: float) -> Model:
    """Return the second model with a shape that lies a `share` of the way to it from the first's."""
    return _with_shape(second, _shape_of(first) + share * (_shape_of(second) - _shape_of(first)))


def _most_active(stretches: list[WeightedSegment], rate: float) -> tuple[list[WeightedSegment], Floats]:
    """Return the excerpts that tell most about the shape, and how much each of their samples counts."""
    excerpts = []
    for stretch in stretches:
        count = max(1, round(stretch.signal.size / (_EXCERPT * rate)))
        edges = np.linspace(0, stretch.signal.size, count + 1).astype(int)
        excerpts += [stretch[start:stop] for start, stop in pairwise(edges)]
    sizes = np.array([excerpt.signal.size for excerpt in excerpts])
    settling = min(_SETTLING * rate, sizes.sum() / 4)
    starts = sizes.cumsum() - sizes

    information = np.array([np.minimum(excerpt.activity / excerpt.noise, _CLEAR).sum() for excerpt in excerpts])
    order = np.argsort(-information, kind="stable")
    used = order[: min(sizes[order].cumsum().searchsorted(_USED * rate) + 1, _MOST_EXCERPTS)]
    elapsed = np.concatenate([starts[index] + np.arange(sizes[index]) for index in used])
    unseen = np.concatenate([~excerpts[index].observed for index in used])
    near = rolling_max(unseen, samples(_POOLED, rate), samples(_POOLED, rate))  # a perfect fit there would mean nothing
    return [excerpts[index] for index in used], _INDEPENDENT * np.minimum(1, elapsed / settling) * ~near


def _fit_bursts(stretch: WeightedSegment, model: Model) -> tuple[Floats, Floats]:
    """Fit with a driver that is free in the bursts and zero elsewhere.

    Returns two rows whose squares make the cost, misfit and roughness; and each sample's part of the log-determinant
    that turns the cost into a likelihood.
    """
    problem = stretch.problem(model)
    in_bursts = np.hypot(_DRIVER_PER_NOISE * stretch.noise, _DRIVER_PER_ACTIVITY * stretch.activity)
    factor = problem.factor(np.where(stretch.bursts, in_bursts, _DRIVER_ELSEWHERE * stretch.noise) ** -2)
    unknowns, _ = problem.solve(factor, np.zeros(stretch.signal.size))
    volume = 2 * np.log(factor[0, 0::2] * factor[0, 1::2] / model.taps[0])
    errors = np.zeros((2, stretch.signal.size))
    errors[0] = (problem.signal - unknowns[0::2] - unknowns[1::2]) * np.sqrt(problem.weights)
    errors[1, 2:-1] = problem.rough(unknowns)
    return errors, volume


def _bounded_step(curvature: Floats, gradient: Floats, shape: Floats) -> Floats:
    """Return the Newton step that stays within the bounds."""
    root = np.linalg.cholesky(curvature)
    limits = tuple(np.clip(_BOUNDS - shape, -_LARGEST_STEP, _LARGEST_STEP))
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), limits, "bvls").x


def _shape_of(model: Model) -> Floats:
    return np.array([np.log(model.tau_decay), model.tail, np.log(model.tau_rise)])


def _with_shape(model: Model, shape: Floats) -> Model:
    log_decay, tail, log_rise = shape
    return replace(model, tau_decay=float(np.exp(log_decay)), tail=float(tail), tau_rise=float(np.exp(log_rise)))
