"""The adaptive fit: tonic and driver together, with the person's own response shape and noise."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common import Fit, Floats, Trace, samples
from ..noise import slow_noise, smooth
from ..options import AdaptiveOptions
from ..scrs.bursts import POOLING, driver_shares, find_bursts, responses_to
from .joint import TAU_TAIL, Model, correlate, solve_sparse
from .shape import estimate_shape, first_model
from .survey import LEAD, Stretch, add_hidden_bursts, measure_noise, survey

_BLOCK, _OVERLAP = 1800.0, 120.0  # s; long traces are solved in blocks that fade into each other
_MEMORY = 10 * TAU_TAIL  # s; by then nothing is left of a response
_PRICE = 2.8  # of the driver, in SDs of its evidence: noise seldom pays it
_BURST_SHARE = 0.2  # of that price, within the survey's bursts, in the first round
_HALF_PRICE = 1.8  # standard errors; the second round halves the price of a burst of this area
_UNSEEN_PRICE = 0.5  # SDs of the first sample's evidence, added before it: the tonic is the likelier cause
_RIDGE = 3e-5  # relative to a sample's weight
_TOLERANCES = (0.1, 3e-3)  # of the solver in each round; the first only has to find the bursts
_NEGLIGIBLE = 0.02  # standard errors; the solver only approaches zero
_IMPULSE_Z = 3.4  # standard errors that an impulse must reach
_VOUCH_Z = 4.8  # the same, for it to vouch for a faint SCR
_IMPULSE_SHARE = 0.08  # of the response under way; less may be an error of shape


class Solution(NamedTuple):
    """The fit of a `Stretch`, on its samples."""

    tonic: Floats  # µS
    driver: Floats  # one sample late, and without the tail's share
    error: Floats  # standard error of a burst's area
    noise: Floats  # µS


def fit_adaptive(traces: list[Trace], options: AdaptiveOptions) -> list[Fit]:
    """Fit the segments of a recording, with one response shape for all of them."""
    if not traces:
        return []
    stretches = [survey(trace) for trace in traces]
    model = first_model(stretches, traces[0].rate)
    blocks = [[add_hidden_bursts(s[part], model) for part in _blocks(s.signal.size, model.rate)] for s in stretches]
    model = estimate_shape([block for group in blocks for block in group], model)
    solved = solve_segments(traces, blocks, model)
    return [_describe(trace, *parts, model, options) for trace, parts in zip(traces, solved, strict=True)]


def solve_segments(traces: list[Trace], blocks: list[list[Stretch]], model: Model) -> Iterator[tuple[Solution, Floats]]:
    """Yield each segment's solution and phasic component, on its own samples."""
    history = np.zeros(0)  # the solver's driver, up to the end of the last segment
    for trace, group in zip(traces, blocks, strict=True):
        solution, history = _solve_segment(trace, group, model, history)
        own = slice(-trace.values.size, None)
        yield Solution._make(column[own] for column in solution), model.phasic_of(history)[own]


def _blocks(length: int, rate: float) -> list[slice]:
    edges = np.linspace(0, length, -(-length // samples(_BLOCK, rate)) + 1).astype(int)
    return [slice(max(0, start - samples(_OVERLAP, rate)), stop) for start, stop in pairwise(edges)]


def _solve_segment(trace: Trace, blocks: list[Stretch], model: Model, history: Floats) -> tuple[Solution, Floats]:
    """Solve a segment, less what is left of the responses before its gap. Return the driver so far too."""
    rate, lead = model.rate, samples(LEAD, model.rate)
    joined = np.zeros((len(Solution._fields), trace.values.size + lead))
    if trace.after_gap < _MEMORY:
        history = np.append(history[-samples(_MEMORY, rate) :], np.zeros(samples(trace.after_gap, rate)))
    else:
        history = np.zeros(0)
    history = np.concatenate([np.zeros(lead), history, np.zeros(trace.values.size)])
    carried = model.phasic_of(history)[-trace.values.size :] if history.any() else np.zeros(trace.values.size)
    carried = np.append(np.full(lead, carried[0]), carried)
    for part, block in zip(_blocks(joined.shape[1], rate), blocks, strict=True):
        # The fade takes the middle third of the overlap, where neither block feels its end.
        fade = np.clip(3 * np.arange(block.signal.size) / samples(_OVERLAP, rate) - 1, 0, 1) if part.start else 1
        solved = solve(replace(block, signal=block.signal - carried[part]), model)
        joined[:, part] += fade * (np.array(solved) - joined[:, part])
    history[-joined.shape[1] :] += joined[1]
    return Solution._make(joined), history


def solve(stretch: Stretch, model: Model) -> Solution:
    """Fit tonic and driver in two rounds. The second takes the price off the bursts, and with it their shrinkage."""
    stretch, _ = measure_noise(stretch, model)
    problem, lead = stretch.problem(model), samples(LEAD, model.rate)
    evidence = np.sqrt(correlate(problem.weights, model.kernel**2))  # SD of the misfit's slope in the driver
    ridge, unseen = _RIDGE * problem.weights, np.zeros(evidence.size)
    unseen[:lead] = ~stretch.observed[:lead] * _UNSEEN_PRICE * evidence[min(lead, evidence.size - 1)]

    price = _PRICE * evidence * np.where(stretch.bursts, _BURST_SHARE, 1)
    _, driver = solve_sparse(problem, price + unseen, ridge, _TOLERANCES[0])
    area = smooth(driver, POOLING * model.rate) * (POOLING * model.rate * np.sqrt(2 * np.pi))
    price = _PRICE * evidence / (1 + (area * evidence / _HALF_PRICE) ** 2)
    slow, driver = solve_sparse(problem, price + unseen, ridge, _TOLERANCES[1], guess=driver)
    driver[driver * evidence < _NEGLIGIBLE] = 0
    tonic = slow - model.tail_of(model.fast_of(driver)) + stretch.signal[0]
    return Solution(tonic, driver, 1 / evidence, stretch.noise)


def _describe(trace: Trace, solution: Solution, phasic: Floats, model: Model, options: AdaptiveOptions) -> Fit:
    """Pick the impulses, and gather the fit."""
    tonic, late, error, noise = solution
    driver = np.append(late[1:], 0)  # the kernel starts at 0, so the driver leads by one sample
    bursts = find_bursts(driver, trace, model.taps)
    # The fit absorbs slow noise and so underrates it; the signal's own dips give a second opinion.
    underrated = np.maximum(1, slow_noise(trace, bursts.peak) / noise[bursts.peak])
    z = bursts.area / error[bursts.peak] / underrated
    least = np.maximum(options.impulse_threshold, _IMPULSE_SHARE * phasic[bursts.start])
    kept = (z > _IMPULSE_Z) & (bursts.area * model.kernel.max() >= least)
    peaks, kernel = bursts.peak[kept], model.whole_kernel
    amplitudes = responses_to(driver_shares(driver, peaks, trace.rate)[1], kernel).max(axis=1)
    large = amplitudes >= options.impulse_threshold
    details = {"noise": float(np.median(noise)), **model.described}
    return Fit(
        tonic=tonic,
        phasic=phasic,
        driver=driver * (1 + model.tail),
        impulses=peaks[large],
        amplitudes=amplitudes[large],
        taps=model.taps,
        kernel=kernel / (1 + model.tail),
        details=details,
        firm=peaks[large & (z[kept] > _VOUCH_Z)],
        noise=noise,
    )
