"""The adaptive fit: tonic and driver together, with the person's own response shape and noise."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common import Fit, Floats, Trace, samples
from ..evidence import Evidence, examine
from ..noise import MIDDLE, SCALES
from ..options import AdaptiveOptions
from ..scrs.bursts import POOLING, find_bursts, responses_to, share_with_sustained, sustained_spans
from ..scrs.measures import Rises
from ..scrs.rises import find_rises
from ..scrs.steepest import Criteria
from ..smoothing import gaussian, running_mean, smooth
from .joint import TAU_TAIL, Iterate, Model, correlate, solve_sparse
from .shape import estimate_shape, first_model
from .survey import LEAD, SMALLEST, Stretch, join, survey

_BLOCK = 1800.0  # s; long traces are solved in blocks,
_OVERLAP = 120.0  # s; which fade into each other
_MEMORY = 10 * TAU_TAIL  # s; by then nothing is left of a response
_SHAPE_GAP = 2 * TAU_TAIL  # s; a recovery outlasts such a gap, so the shape is estimated across it
# Each pair is for little noise, and for much. Noise hides responses, which at the full price would lift the tonic.
_PRICES = (2.8, 1.1)  # of the driver, in SDs of its evidence: noise seldom pays the first
_POOLINGS = (POOLING, 0.6)  # s; SD of the Gaussian that gathers a burst, which noise scatters
_BURST_SHARE = 0.003  # of the driver's price, within the survey's bursts, in the first round
_HALF_PRICE = 2.5  # standard errors; the second round halves the price of a burst of this area
_STEEPNESS = 4  # power with which it then falls in the survey's bursts; any rest would lift the tonic under a crowd
_UNSEEN_PRICE = 0.5  # SDs of the first sample's evidence, added before it: the tonic is the likelier cause
_RIDGE = 2e-6  # relative to a sample's weight
_TOLERANCES = (3e-3, 1e-3)  # of the solver in each round; the second round's prices hang on the first's result
_RESTART = 0.3  # standard errors by which the second round starts back inside the bounds
_NEGLIGIBLE = 0.02  # standard errors; the solver only approaches zero
_IMPULSE_Z = 3.4  # standard errors that an impulse must reach
_IMPULSE_SHARE = 0.1  # of the response under way; less may be an error of shape
_RESIDUAL_WINDOW = 60.0  # s that give one estimate of the noise in the residual
_RESIDUAL_TO_SD = 1.5  # noise SDs per mean magnitude: 1.25 for a normal variable, and the fit absorbs a sixth
_SLOW_NOISE_GAIN = 2.0  # times as much as under the middle Gaussian does slow noise disturb a whole response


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
    evidence = examine(traces)
    rises = [find_rises(each, Criteria(SMALLEST)) for each in evidence]
    stretches = survey(traces, evidence, rises)
    model = first_model(stretches, traces[0].rate)
    blocks = [[stretch[part] for part in _blocks(stretch.signal.size, model.rate)] for stretch in stretches]
    model = estimate_shape(join(traces, stretches, _SHAPE_GAP), model)
    solved = solve_segments(traces, blocks, model)
    return [
        _describe(trace, each, found, *parts, model, options)
        for trace, each, found, parts in zip(traces, evidence, rises, solved, strict=True)
    ]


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
    problem, lead = stretch.problem(model), samples(LEAD, model.rate)
    evidence = np.sqrt(correlate(problem.weights, model.kernel**2))  # SD of the misfit's slope in the driver
    ridge, unseen = _RIDGE * problem.weights, np.zeros(evidence.size)
    first_evidence = evidence[min(lead, evidence.size - 1)]
    unseen[:lead] = ~stretch.observed[:lead] * _UNSEEN_PRICE * first_evidence

    full_price = np.interp(model.noisiness, [0, 1], _PRICES) * evidence
    first_price = full_price * np.where(stretch.bursts, _BURST_SHARE, 1)
    _, first = solve_sparse(problem, first_price + unseen, ridge, _TOLERANCES[0])
    area = smooth(first.driver, POOLING * model.rate) * (POOLING * model.rate * np.sqrt(2 * np.pi))
    power = np.where(stretch.bursts, _STEEPNESS, 1)  # elsewhere the driver may only be propping up a slow recovery
    price = full_price / (1 + (area * evidence / _HALF_PRICE) ** power)
    slack = np.maximum(first.slack + price - first_price, 0)
    start = Iterate(first.driver + _RESTART / evidence, slack + _RESTART * evidence)
    slow, (driver, _) = solve_sparse(problem, price + unseen, ridge, _TOLERANCES[1], start)
    driver[driver * evidence < _NEGLIGIBLE] = 0
    tonic = slow - model.tail_of(model.fast_of(driver)) + stretch.signal[0]
    return Solution(tonic, driver, 1 / evidence, stretch.noise)


def _describe(
    trace: Trace,
    evidence: Evidence,
    rises: Rises,
    solution: Solution,
    phasic: Floats,
    model: Model,
    options: AdaptiveOptions,
) -> Fit:
    """Pick the impulses, and gather the fit."""
    tonic, late, error, assumed = solution
    driver = np.append(late[1:], 0)  # the kernel starts at 0, so the driver leads by one sample
    bursts = find_bursts(driver, trace, model.taps, float(np.interp(model.noisiness, [0, 1], _POOLINGS)))
    noise = np.maximum(evidence.noise_per_sample(MIDDLE), _residual_noise(trace, tonic + phasic))
    excess_variance = np.maximum(noise**2 - assumed**2, 0)
    unassumed = excess_variance * _SLOW_NOISE_GAIN**2 / (model.kernel @ model.kernel)
    z = bursts.area / np.sqrt(error**2 + unassumed)[bursts.peak]
    # The errors in the shapes of several responses are independent, so they add as squares.
    squared_areas = np.bincount(bursts.peak, bursts.area**2, driver.size)
    under_way = np.sqrt(np.convolve(squared_areas, model.whole_kernel**2)[bursts.start])
    least = np.maximum(options.impulse_threshold, _IMPULSE_SHARE * under_way)
    kept = (z > _IMPULSE_Z) & (bursts.area * model.kernel.max() >= least)
    peaks, kernel = bursts.peak[kept], model.whole_kernel
    sustained = sustained_spans(trace, model.taps, rises, peaks)
    peaks, _, shares = share_with_sustained(driver, driver, peaks, sustained, trace.rate)
    amplitudes = responses_to(shares, kernel).max(axis=1)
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
        evidence=evidence,
        noise=noise,
        rises={SMALLEST: rises},
    )


def _residual_noise(trace: Trace, fitted: Floats) -> Floats:
    """Return the white noise that would leave such a residual. It shows noise that lies under unceasing responses."""
    sd = SCALES[MIDDLE] * trace.rate
    size = running_mean(np.abs(smooth(trace.values - fitted, sd)), samples(_RESIDUAL_WINDOW, trace.rate))
    return size * _RESIDUAL_TO_SD / np.linalg.norm(gaussian(sd))
