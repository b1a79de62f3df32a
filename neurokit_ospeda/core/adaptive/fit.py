"""The adaptive fit: tonic and driver together, with the person's own response shape and noise."""

from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from ..common import Fit, Floats, Ints, Trace, maxima, samples
from ..noise import slow_noise, smooth
from ..options import AdaptiveOptions
from .joint import TAU_RISE, TAU_TAIL, Model, correlate, solve_sparse
from .shape import LEAD, Stretch, add_hidden_bursts, estimate_shape, first_model, measure_noise, survey

_BLOCK, _OVERLAP = 1800.0, 120.0  # s; long traces are solved in blocks that fade into each other
# The price of the driver, in SDs of its evidence: in the first round, within bursts then, and in the second.
_PRICE, _BURST_SHARE, _FINAL_PRICE = 2.6, 0.2, 2.9
_HALF_PRICE = 1.8  # standard errors; the second round halves the price of a burst of this area
_POOLING = 0.35  # s; neighbouring samples share one price, so that a burst may have a width
_RIDGE = 3e-5  # relative to a sample's weight
_IMPULSE_Z = 3.5  # standard errors that an impulse must reach
_VOUCH_Z = 5.5  # the same, for it to vouch for a faint SCR
_IMPULSE_SHARE = 0.08  # of the response under way; less may be an error of shape
_KINK = 0.17  # 1/s; least prominence of the slope's maximum, relative to an impulse's amplitude


def fit_adaptive(traces: list[Trace], options: AdaptiveOptions) -> list[Fit]:
    """Fit the segments of a recording, with one response shape for all of them."""
    if not traces:
        return []
    stretches = [survey(trace) for trace in traces]
    model = first_model(stretches, traces[0].rate)
    blocks = [[add_hidden_bursts(s[part], model) for part in _blocks(s.signal.size, model.rate)] for s in stretches]
    model = estimate_shape([block for group in blocks for block in group], model)
    return [_fit(trace, group, model, options) for trace, group in zip(traces, blocks, strict=True)]


def _blocks(length: int, rate: float) -> list[slice]:
    edges = np.linspace(0, length, -(-length // samples(_BLOCK, rate)) + 1).astype(int)
    return [slice(max(0, start - samples(_OVERLAP, rate)), stop) for start, stop in pairwise(edges)]


def _fit(trace: Trace, blocks: list[Stretch], model: Model, options: AdaptiveOptions) -> Fit:
    rate, lead = model.rate, samples(LEAD, model.rate)
    joined = np.zeros((4, trace.values.size + lead))
    for part, block in zip(_blocks(joined.shape[1], rate), blocks, strict=True):
        # The fade takes the middle third of the overlap, where neither block feels its end.
        fade = np.clip(3 * np.arange(block.signal.size) / samples(_OVERLAP, rate) - 1, 0, 1) if part.start else 1
        joined[:, part] += fade * (_solve(block, model) - joined[:, part])
    fast = lfilter([1.0], model.taps, joined[1])
    phasic = np.maximum(fast + model.tail_of(fast), 0)[lead:]
    tonic, error, noise = joined[[0, 2, 3], lead:]
    driver = np.append(joined[1, lead + 1 :], 0)  # the kernel starts at 0, so the driver leads by one sample

    peaks, starts, areas = _bursts(driver, rate)
    amplitudes = areas * model.kernel().max()
    # The fit absorbs slow noise and so underrates it; the signal's own dips give a second opinion.
    z = areas / error[peaks] / np.maximum(1, slow_noise(trace, peaks) / noise[peaks])
    kept = (z > _IMPULSE_Z) & _shows(trace, peaks, amplitudes)
    kept &= amplitudes >= np.maximum(options.impulse_threshold, _IMPULSE_SHARE * phasic[starts])
    firm = peaks[kept & (z > _VOUCH_Z)]
    details = {
        "noise": float(np.median(noise)),
        "tau_rise": TAU_RISE,
        "tau_decay": model.tau_decay,
        "tau_tail": TAU_TAIL,
        "tail_share": model.tail / (1 + model.tail),
    }
    return Fit(tonic, phasic, driver * (1 + model.tail), peaks[kept], amplitudes[kept], details, firm)


def _solve(stretch: Stretch, model: Model) -> Floats:
    """Return the rows: tonic, driver (one sample late), standard error of a burst's area, and noise."""
    stretch, _ = measure_noise(stretch, model)
    problem, weights = stretch.problem(model), stretch.weights
    evidence = np.sqrt(correlate(weights, model.kernel() ** 2))  # SD of the misfit's slope in the driver
    ridge = _RIDGE * np.maximum(weights, 1e-2 / stretch.noise**2)
    unseen = np.where(stretch.observed, 0, evidence[min(samples(LEAD, model.rate), evidence.size - 1)])
    unseen[samples(LEAD, model.rate) :] = 0

    _, driver = solve_sparse(
        problem, _PRICE * evidence * np.where(stretch.bursts, _BURST_SHARE, 1) + unseen, ridge, 1e-2
    )
    # Reweighting takes the price off the bursts that the first round found, and with it their shrinkage.
    area = smooth(driver, _POOLING * model.rate) * (_POOLING * model.rate * np.sqrt(2 * np.pi))
    price = _FINAL_PRICE * evidence / (1 + (area * evidence / _HALF_PRICE) ** 2) + 0.3 * unseen
    slow, driver = solve_sparse(problem, price, ridge, 1e-3)
    driver[driver * evidence < 0.01] = 0  # the solver only approaches zero
    tonic = slow - model.tail_of(lfilter([1.0], model.taps, driver)) + stretch.signal[0]
    return np.array([tonic, driver, 1 / evidence, stretch.noise])


def _bursts(driver: Floats, rate: float) -> tuple[Ints, Ints, Floats]:
    """Return the peak, the start and the area of each burst of the driver."""
    pooled = smooth(driver, 0.45 * rate)
    peaks, prominences = maxima(pooled, samples(5, rate), distance=samples(1.5, rate))
    peaks = peaks[prominences > 0.25 * pooled[peaks]]
    cuts = np.array([left + pooled[left:right].argmin() for left, right in pairwise(peaks)], dtype=np.intp)
    starts = np.maximum(np.append(0, cuts), peaks - samples(2, rate))[: peaks.size]
    stops = np.minimum(np.append(cuts, driver.size), peaks + samples(2, rate) + 1)[: peaks.size]
    total = np.append(0, np.cumsum(driver))
    return peaks, starts, total[stops] - total[starts]


def _shows(trace: Trace, peaks: Ints, amplitudes: Floats) -> np.ndarray:
    """Tell which bursts leave a maximum in the signal's slope; those that only prop up a decay do not."""
    slope = np.gradient(smooth(trace.values, 0.3 * trace.rate)) * trace.rate
    prominence = np.bincount(*maxima(slope, samples(4, trace.rate)), minlength=slope.size)
    near = peaks[:, None] + np.arange(-samples(0.5, trace.rate), samples(1.5, trace.rate) + 1)
    return prominence.take(near, mode="clip").max(axis=1) >= _KINK * amplitudes
