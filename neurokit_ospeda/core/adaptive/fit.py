"""The adaptive fit: tonic and driver together, with the person's own response shape and noise."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, samples
from ..multiscale import Multiscale, analyse_scales
from ..options import AdaptiveOptions
from ..response import BURST
from ..scrs.bursts import find_bursts, responses_to, share_with_sustained, sustained_spans
from ..scrs.fit import Fit
from ..scrs.rises import Search
from ..segment import Segment
from ..slow_noise import MIDDLE, SCALES
from ..smoothing import gaussian, rolling_max, running_mean, smooth
from .initial_estimate import LEAD, SMALLEST, Joined, WeightedSegment, initial_estimate, join
from .joint import Iterate, Model, correlate, solve_sparse
from .shape import estimate_shape, first_model

_BLOCK = 1800.0  # s; long traces are solved in blocks,
_OVERLAP = 120.0  # s; which fade into each other
# Each pair is for little noise, and for much. Noise hides responses, which at the full price would lift the tonic.
_PRICES = (2.8, 1.1)  # of the driver, in SDs of its evidence: noise seldom pays the first
_POOLINGS = (BURST, 0.6)  # s; SD of the Gaussian that gathers a burst, which noise scatters
_BURST_SHARE = 0.003  # of the driver's price, within the survey's bursts, in the first round
_HALF_PRICE = 2.5  # standard errors; the second round halves the price of a burst of this area
_STEEPNESS = 4  # power with which it then falls in the survey's bursts; any rest would lift the tonic under a crowd
_UNSEEN_PRICE = 0.5  # SDs of the next samples' evidence, added in a gap: the tonic is the likelier cause
_RIDGE = 1e-5  # relative to a sample's weight
_TOLERANCES = (3e-3, 1e-3)  # of the solver in each round; the second round's prices hang on the first's result
_RESTART = 0.3  # standard errors by which the second round starts back inside the bounds
_NEGLIGIBLE = 0.02  # standard errors; the solver only approaches zero
_IMPULSE_Z = 3.4  # standard errors that an impulse must reach
_IMPULSE_SHARE = 0.1  # of the response under way; less may be an error of shape
_RESIDUAL_WINDOW = 60.0  # s that give one estimate of the noise in the residual
_RESIDUAL_TO_SD = 1.5  # noise SDs per mean magnitude: 1.25 for a normal variable, and the fit absorbs a sixth


class Solution(NamedTuple):
    """The fit of a trace, on its samples."""

    tonic: Floats  # µS
    driver: Floats  # one sample late, and without the tail's share
    error: Floats  # standard error of a burst's area
    phasic: Floats  # µS


def fit_adaptive(segments: list[Segment], options: AdaptiveOptions) -> list[Fit]:
    """Fit the segments of a recording, with one response shape for all of them."""
    if not segments:
        return []
    multiscale = analyse_scales(segments)
    stretches, searches = initial_estimate(segments, multiscale)
    model = first_model(stretches, multiscale, segments[0].rate)
    joined = join(segments, stretches)
    model = estimate_shape([group.stretch for group in joined], model)
    return [
        _describe(segment, each, found, solution, model, options)
        for segment, each, found, solution in zip(
            segments, multiscale, searches, solve_joined(joined, model), strict=True
        )
    ]


def solve_joined(joined: list[Joined], model: Model) -> Iterator[Solution]:
    """Yield each trace's solution, on its own samples."""
    for stretch, parts, restarts in joined:
        edges = pairwise([0, *restarts, stretch.signal.size])
        whole = np.hstack([_solve_in_blocks(stretch[start:stop], model) for start, stop in edges])
        yield from (Solution._make(whole[:, part]) for part in parts)


def _solve_in_blocks(stretch: WeightedSegment, model: Model) -> Floats:
    """Return a row for each field of a `Solution`."""
    whole = np.zeros((len(Solution._fields), stretch.signal.size))
    for block in _blocks(stretch.signal.size, model.rate):
        # The fade takes the middle third of the overlap, where neither block feels its end.
        since = np.arange(block.stop - block.start)
        fade = np.clip(3 * since / samples(_OVERLAP, model.rate) - 1, 0, 1) if block.start else 1
        whole[:-1, block] += fade * (_solve(stretch[block], model) - whole[:-1, block])
    whole[-1] = model.phasic_of(whole[1])
    return whole


def _blocks(length: int, rate: float) -> list[slice]:
    edges = np.linspace(0, length, -(-length // samples(_BLOCK, rate)) + 1).astype(int)
    return [slice(max(0, start - samples(_OVERLAP, rate)), stop) for start, stop in pairwise(edges)]


def _solve(stretch: WeightedSegment, model: Model) -> Floats:
    """Fit tonic and driver in two rounds. The second takes the price off the bursts, and with it their shrinkage.

    Return a row each of the tonic, the driver and its standard error.
    """
    problem, lead = stretch.problem(model), samples(LEAD, model.rate)
    gradient_sd = np.sqrt(correlate(problem.weights, model.kernel**2))  # SD of the misfit's slope in the driver
    ridge, unseen = _RIDGE * problem.weights, ~stretch.observed * _UNSEEN_PRICE * rolling_max(gradient_sd, 0, lead)

    full_price = np.interp(model.noisiness, [0, 1], _PRICES) * gradient_sd
    first_price = full_price * np.where(stretch.bursts, _BURST_SHARE, 1)
    _, first = solve_sparse(problem, first_price + unseen, ridge, _TOLERANCES[0])
    area = smooth(first.driver, BURST * model.rate) * (BURST * model.rate * np.sqrt(2 * np.pi))
    power = np.where(stretch.bursts, _STEEPNESS, 1)  # elsewhere the driver may only be propping up a slow recovery
    price = full_price / (1 + (area * gradient_sd / _HALF_PRICE) ** power)
    slack = np.maximum(first.slack + price - first_price, 0)
    start = Iterate(first.driver + _RESTART / gradient_sd, slack + _RESTART * gradient_sd)
    slow, (driver, _) = solve_sparse(problem, price + unseen, ridge, _TOLERANCES[1], start)
    driver[driver * gradient_sd < _NEGLIGIBLE] = 0
    tonic = slow - model.tail_of(model.fast_of(driver)) + stretch.signal[0]
    return np.array([tonic, driver, 1 / gradient_sd])


def _describe(
    segment: Segment,
    multiscale: Multiscale,
    search: Search,
    solution: Solution,
    model: Model,
    options: AdaptiveOptions,
) -> Fit:
    """Pick the impulses, and gather the fit."""
    tonic, late, error, phasic = solution
    driver = np.append(late[1:], 0)  # the kernel starts at 0, so the driver leads by one sample
    bursts = find_bursts(driver, segment, model.taps, float(np.interp(model.noisiness, [0, 1], _POOLINGS)))
    noise = np.maximum(multiscale.noise_per_sample(MIDDLE), _residual_noise(segment, tonic + phasic))
    z = bursts.area / error[bursts.peak]
    # The errors in the shapes of several responses are independent, so they add as squares.
    squared_areas = np.bincount(bursts.peak, bursts.area**2, driver.size)
    under_way = np.sqrt(np.convolve(squared_areas, model.whole_kernel**2)[bursts.start])
    least = np.maximum(options.impulse_threshold, _IMPULSE_SHARE * under_way)
    kept = (z > _IMPULSE_Z) & (bursts.area * model.kernel.max() >= least)
    peaks, kernel = bursts.peak[kept], model.whole_kernel
    sustained = sustained_spans(segment, model.taps, search.rises, peaks)
    peaks, _, shares = share_with_sustained(driver, driver, peaks, sustained, segment.rate)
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
        multiscale=multiscale,
        noise=noise,
        rises={SMALLEST: search},
    )


def _residual_noise(segment: Segment, fitted: Floats) -> Floats:
    """Return the white noise that would leave such a residual. It shows noise that lies under unceasing responses."""
    sd = SCALES[MIDDLE] * segment.rate
    size = running_mean(np.abs(smooth(segment.values - fitted, sd)), samples(_RESIDUAL_WINDOW, segment.rate))
    return size * _RESIDUAL_TO_SD / np.linalg.norm(gaussian(sd))
