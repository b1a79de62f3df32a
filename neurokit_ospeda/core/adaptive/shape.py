"""A person's response shape: the one that best explains the signal with the bursts of the survey."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from ..common import Floats, samples
from .joint import FASTEST_DECAY, Model
from .survey import Stretch, fit_bursts

# The tonic's fastest period: without noise, and its growth with the root of noise over activity, up to a limit.
_PERIOD, _PERIOD_GROWTH, _NOISIEST = 22.0, 20.0, 0.3  # s, s, and a ratio
_ACTIVE_QUANTILE = 0.9  # of the activity over time, which stands for a recording's responses

_EXCERPT, _EXCERPTS = 330.0, 2  # s, and how many of the most active excerpts of this length are used
_CLEAR = 30.0  # noise SDs; a larger response tells no more about the shape than this one
# The shape is (log of the decay in s, tail, log of the rise in s).
_SPREAD = np.array([0.4, 0.15, 0.2])  # SDs between people, about the typical `Model`
_BOUNDS = np.array([[np.log(FASTEST_DECAY), 0, np.log(0.4)], [np.log(20.0), 1.5, np.log(2.5)]])
_INDEPENDENT = 0.28  # share of the samples that count as independent evidence on the shape
_VOLUME = 0.3  # weight of the log-determinant; in full it would count the freed bursts as real
_LEAST_COST = 0.01  # per sample; keeps a perfect fit from outweighing the prior without bound
_STEPS, _LARGEST_STEP, _SMALLEST_STEP, _NUDGE = 4, 0.6, 0.03, 0.01  # of the search, in the shape's units


def first_model(stretches: list[Stretch], rate: float) -> Model:
    """Return a typical response shape, with a tonic that is stiffer the noisier the recording is."""
    noise = np.median(np.concatenate([stretch.least for stretch in stretches]))
    activity = np.quantile(np.concatenate([stretch.activity for stretch in stretches]), _ACTIVE_QUANTILE)
    return Model(rate, tonic_period=_PERIOD + _PERIOD_GROWTH * min(noise / max(activity, 1e-9), _NOISIEST) ** 0.5)


def estimate_shape(stretches: list[Stretch], first: Model, typical: Model | None = None, steps: int = _STEPS) -> Model:
    """Return the rise, the decay and the tail that best explain the signal between the bursts, starting at `first`.

    Weak evidence leaves them near those of `typical`, by default a plain `Model`.
    """
    width = samples(_EXCERPT, first.rate)
    excerpts = [s[at : at + width] for s in stretches for at in range(0, max(1, s.signal.size - width // 2), width)]
    excerpts = sorted(excerpts, key=lambda s: -np.minimum(s.activity / s.noise, _CLEAR).sum())[:_EXCERPTS]
    if not excerpts[0].activity.any():  # noise has no shape
        return first
    count = sum(excerpt.observed.sum() for excerpt in excerpts)

    def terms(shape: Floats) -> tuple[Floats, float]:
        fits = [fit_bursts(excerpt, _with_shape(first, shape)) for excerpt in excerpts]
        return np.concatenate([fit[1] for fit in fits]), sum(fit[2] for fit in fits)

    # Gauss-Newton steps on half the deviance, count · log(cost) + volume, plus the prior.
    shape, prior = _shape_of(first), _shape_of(typical or Model(first.rate))
    for _ in range(steps):
        (errors, volume), *moved = (terms(shape + nudge) for nudge in _NUDGE * np.eye(4, 3, -1))
        jacobian = np.array([other - errors for other, _ in moved]) / _NUDGE
        weight = _INDEPENDENT * count / (errors @ errors + _LEAST_COST * count)
        gradient = weight * jacobian @ errors + (shape - prior) / _SPREAD**2
        gradient += _INDEPENDENT * _VOLUME * np.array([other - volume for _, other in moved]) / _NUDGE / 2
        root = np.linalg.cholesky(weight * jacobian @ jacobian.T + np.diag(_SPREAD**-2))
        limits = tuple(np.clip(_BOUNDS - shape, -_LARGEST_STEP, _LARGEST_STEP))
        step = lsq_linear(root.T, -np.linalg.solve(root, gradient), limits, "bvls").x
        shape = np.clip(shape + step, *_BOUNDS)
        if np.abs(step).max() < _SMALLEST_STEP:
            break
    return _with_shape(first, shape)


def between(first: Model, second: Model, share: float) -> Model:
    """Return the second model with a shape that lies a `share` of the way to it from the first's."""
    return _with_shape(second, _shape_of(first) + share * (_shape_of(second) - _shape_of(first)))


def _shape_of(model: Model) -> Floats:
    return np.array([np.log(model.tau_decay), model.tail, np.log(model.tau_rise)])


def _with_shape(model: Model, shape: Floats) -> Model:
    return replace(model, tau_decay=float(np.exp(shape[0])), tail=float(shape[1]), tau_rise=float(np.exp(shape[2])))
