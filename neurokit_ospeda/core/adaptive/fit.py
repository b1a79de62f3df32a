"""The stages of the adaptive method.

The signal is modelled as ``tonic + phasic + noise``. The phasic component is ``fast + tail``: the driver through the
response's kernel, and the slow end of its recovery. The solver works with ``fast`` and ``slow = tonic + tail``.
`joint` states the objective function.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, samples
from ..multiscale import Multiscale, analyse_scales
from ..options import AdaptiveOptions
from ..response import BURST
from ..scrs.bursts import divide_with_sustained, find_bursts, responses_to, sustained_spans
from ..scrs.fit import Fit
from ..scrs.rises import Search
from ..segment import Segment
from ..slow_noise import MIDDLE, SCALES
from ..smoothing import gaussian, rolling_max, running_mean, smooth
from .initial_estimate import LEAD_IN, SMALLEST_RISE, JoinedSegments, WeightedSegment, initial_estimate, join_segments
from .joint import Iterate, Model, correlate, solve_sparse
from .shape import estimate_shape, initial_model

# All constants in this module were tuned or chosen, unless a derivation is given.

# A long signal is solved in blocks of at most this duration, in s, not counting their overlap.
_BLOCK_DURATION = 1800.0
# Each block also covers this much of the one before it, in s, so that the two can be cross-faded.
_BLOCK_OVERLAP = 120.0

# The full L1 penalty in little noise and in much noise, in SDs of the misfit's gradient. Noise alone seldom exceeds
# the first. The second is lower because responses that are hidden in noise would otherwise go into the tonic.
_L1_PENALTY_RANGE = (2.8, 1.1)
# In the first pass, the bursts of the initial estimate get only this share of the full penalty.
_PENALTY_SHARE_IN_BURSTS = 0.003
# In the second pass, the penalty is halved where the first found a burst with this area, in standard errors.
_HALF_PENALTY_AREA = 2.5
# Within the bursts of the initial estimate, the penalty falls with this power of the area. It falls steeply because
# any remaining shrinkage would lift the tonic under closely spaced responses.
_REWEIGHTING_POWER = 4
# This penalty is added in gaps, in SDs of the gradient at the following samples. A change of level across a gap is
# more likely to be tonic than to be an unseen response.
_GAP_PENALTY = 0.5
# The ridge penalty on the driver, relative to each sample's weight.
_RIDGE = 1e-5

# The solver's tolerance in the first pass. It cannot be much looser, since the second pass's penalties depend on it.
_FIRST_TOLERANCE = 3e-3
# The solver's tolerance in the second pass.
_SECOND_TOLERANCE = 1e-3
# The second pass starts from the first one's solution, moved away from the bounds by this many standard errors.
_WARM_START_MARGIN = 0.3
# A driver below this many standard errors is set to zero, which an interior-point method only approaches.
_NEGLIGIBLE_DRIVER = 0.02

# The SD of the Gaussian that pools the driver into bursts, in s, in little noise and in much noise. Noise scatters a
# burst over more samples.
_BURST_SMOOTHING_RANGE = (BURST, 0.6)
# The area of a burst must exceed this many standard errors for it to count as an impulse.
_MIN_IMPULSE_Z = 3.4
# Its response must also reach this share of the ongoing responses. A smaller one may be an error in their shape.
_MIN_IMPULSE_SHARE = 0.1

# The noise in the residual is estimated in a moving window of this duration, in s.
_RESIDUAL_WINDOW = 60.0
# The SD of the noise per mean absolute residual. The ratio is 1.25 for a normal variable, and is raised because the
# fit absorbs about a sixth of the noise.
_SD_PER_MEAN_RESIDUAL = 1.5


class Solution(NamedTuple):
    """The fit of one segment, at the working rate."""

    tonic: Floats  # µS
    driver: Floats  # the solver's driver, in µS; see `reported_driver`
    standard_error: Floats  # of the area of a burst at each sample
    phasic: Floats  # µS

    def aligned_driver(self) -> Floats:
        """Return the driver one sample earlier, which undoes the shift of the kernel in the solver (see `joint`)."""
        return np.append(self.driver[1:], 0)

    def reported_driver(self, model: Model) -> Floats:
        """Return the aligned driver, scaled so that its integral is that of the phasic component with its tail."""
        return self.aligned_driver() * (1 + model.tail)


class _BlockSolution(NamedTuple):
    """The fields of a `Solution` that are cross-faded between blocks."""

    tonic: Floats
    driver: Floats
    standard_error: Floats


def fit_adaptive(segments: list[Segment], options: AdaptiveOptions) -> list[Fit]:
    """Decompose the segments of a recording by sparse non-negative deconvolution with a smooth baseline.

    1. Find the visible rises. They show where the driver is probably active, and how much each sample should weigh.
    2. Estimate one response shape for the whole recording, from its most active parts.
    3. Fit the tonic and the driver together, by two passes of reweighted L1 minimisation.
    4. Report as impulses those bursts of the driver that stand out from the noise.

    Parameters
    ----------
    segments : list of Segment
        The segments of one recording, in time order and at the same working rate.
    options : AdaptiveOptions
        Only ``impulse_threshold`` is used here.

    Returns
    -------
    list of Fit
        One for each segment, on the same samples.
    """
    if not segments:
        return []
    multiscales = analyse_scales(segments)
    initial = initial_estimate(segments, multiscales)
    joined = join_segments(segments, initial.weighted_segments)

    model = initial_model(initial.weighted_segments, multiscales, segments[0].rate)
    model = estimate_shape([group.weighted for group in joined], model)

    solutions = solve_joined(joined, model)
    return [
        _fit_with_impulses(segment, multiscale, search, solution, model, options)
        for segment, multiscale, search, solution in zip(
            segments, multiscales, initial.searches, solutions, strict=True
        )
    ]


def solve_joined(joined: list[JoinedSegments], model: Model) -> Iterator[Solution]:
    """Fit each group of joined segments, and yield the solution of each original segment in turn."""
    for group in joined:
        edges = [0, *group.restarts, group.weighted.signal.size]
        # A row for each field of a `Solution`.
        rows = np.hstack([_solve_in_blocks(group.weighted[start:stop], model) for start, stop in pairwise(edges)])
        for part in group.parts:
            yield Solution(*rows[:, part])


def _solve_in_blocks(weighted: WeightedSegment, model: Model) -> Solution:
    """Fit a signal of any length, in overlapping blocks that are cross-faded."""
    n_samples = weighted.signal.size
    overlap = samples(_BLOCK_OVERLAP, model.rate)
    n_blocks = math.ceil(n_samples / samples(_BLOCK_DURATION, model.rate))
    edges = np.linspace(0, n_samples, n_blocks + 1).astype(int)

    merged = _BlockSolution(np.zeros(n_samples), np.zeros(n_samples), np.zeros(n_samples))
    for start, stop in pairwise(edges):
        block = slice(max(0, start - overlap), stop)
        if block.start == 0:
            fade_in = np.ones(block.stop)
        else:
            # Fade over the middle third of the overlap, where neither block has edge effects.
            fade_in = np.clip(3 * np.arange(block.stop - block.start) / overlap - 1, 0, 1)
        for so_far, new in zip(merged, _solve_block(weighted[block], model), strict=True):
            so_far[block] += fade_in * (new - so_far[block])
    return Solution(*merged, phasic=model.phasic_of(merged.driver))


def _solve_block(weighted: WeightedSegment, model: Model) -> _BlockSolution:
    """Fit the tonic and the driver by reweighted L1 minimisation, in two passes.

    An L1 penalty makes the driver sparse, but also shrinks the true bursts. The second pass therefore lowers the
    penalty wherever the first has found a burst.
    """
    problem = weighted.problem(model)
    ridge = _RIDGE * problem.weights

    # The penalties are scaled by the SD that noise gives to the misfit's gradient with respect to the driver. Its
    # inverse is the standard error of an isolated impulse.
    gradient_sd = np.sqrt(correlate(problem.weights, model.kernel**2))
    full_penalty = np.interp(model.noisiness, [0, 1], _L1_PENALTY_RANGE) * gradient_sd
    upcoming_sd = rolling_max(gradient_sd, 0, samples(LEAD_IN, model.rate))
    gap_penalty = np.where(weighted.observed, 0, _GAP_PENALTY * upcoming_sd)

    # First pass: the driver is almost free in the bursts of the initial estimate.
    first_penalty = full_penalty * np.where(weighted.bursts, _PENALTY_SHARE_IN_BURSTS, 1)
    first = solve_sparse(problem, first_penalty + gap_penalty, ridge, _FIRST_TOLERANCE)

    # Reweight by the area of the driver around each sample, under a Gaussian window of height 1. Outside the initial
    # bursts the penalty falls only slowly, since the driver there may just be making up for a slow recovery.
    burst_sd = BURST * model.rate
    area = smooth(first.driver, burst_sd) * (burst_sd * np.sqrt(2 * np.pi))
    power = np.where(weighted.bursts, _REWEIGHTING_POWER, 1)
    second_penalty = full_penalty / (1 + (area * gradient_sd / _HALF_PENALTY_AREA) ** power)

    # Second pass, from a warm start. The slack changes by as much as the penalty does.
    slack = np.maximum(first.slack + second_penalty - first_penalty, 0)
    start = Iterate(first.driver + _WARM_START_MARGIN / gradient_sd, slack + _WARM_START_MARGIN * gradient_sd)
    second = solve_sparse(problem, second_penalty + gap_penalty, ridge, _SECOND_TOLERANCE, start)

    driver = second.driver
    driver[driver * gradient_sd < _NEGLIGIBLE_DRIVER] = 0
    # The slow component includes the tail, and was fitted to the signal minus its first value.
    tonic = second.slow - model.tail_of(model.fast_of(driver)) + weighted.signal[0]
    return _BlockSolution(tonic, driver, standard_error=1 / gradient_sd)


def _fit_with_impulses(
    segment: Segment,
    multiscale: Multiscale,
    search: Search,
    solution: Solution,
    model: Model,
    options: AdaptiveOptions,
) -> Fit:
    """Pick the impulses from a segment's driver, estimate its noise, and return both with the components."""
    driver = solution.aligned_driver()
    smoothing = float(np.interp(model.noisiness, [0, 1], _BURST_SMOOTHING_RANGE))
    bursts = find_bursts(driver, segment, model.taps, smoothing)

    # Test each burst against the noise, and against errors in the shape of the ongoing responses. Those errors are
    # independent, so the responses are added in quadrature.
    is_significant = bursts.area / solution.standard_error[bursts.peak] > _MIN_IMPULSE_Z
    squared_areas = np.bincount(bursts.peak, bursts.area**2, driver.size)
    ongoing = np.sqrt(np.convolve(squared_areas, model.whole_kernel**2)[bursts.start])
    threshold = np.maximum(options.impulse_threshold, _MIN_IMPULSE_SHARE * ongoing)
    is_large = bursts.area * model.kernel.max() >= threshold
    peaks = bursts.peak[is_significant & is_large]

    # Divide the driver among the remaining bursts. Those under one sustained rise become a single impulse. The
    # amplitude of an impulse is the height of the response to its share of the driver. No background is taken off
    # here, so brief and sustained bursts are given their shares of the same driver.
    sustained = sustained_spans(segment, model.taps, search.rises, peaks)
    peaks, _, shares = divide_with_sustained(driver, driver, peaks, sustained, segment.rate)
    amplitudes = responses_to(shares, model.whole_kernel).max(axis=1)
    is_reported = amplitudes >= options.impulse_threshold

    residual_noise = _residual_noise(segment, solution.tonic + solution.phasic)
    noise = np.maximum(multiscale.noise_per_sample(MIDDLE), residual_noise)
    return Fit(
        tonic=solution.tonic,
        phasic=solution.phasic,
        driver=solution.reported_driver(model),
        impulses=peaks[is_reported],
        amplitudes=amplitudes[is_reported],
        taps=model.taps,
        kernel=model.whole_kernel / (1 + model.tail),
        details={"noise": float(np.median(noise)), **model.described},
        multiscale=multiscale,
        noise=noise,
        rises={SMALLEST_RISE: search},
    )


def _residual_noise(segment: Segment, fitted: Floats) -> Floats:
    """Return the SD, in µS at each sample, of the white noise that would leave a residual as large as the fit's.

    Unlike an estimate from the signal alone, this also shows the noise under continuous responses.
    """
    sd = SCALES[MIDDLE] * segment.rate
    smoothed_residual = smooth(segment.values - fitted, sd)
    mean_magnitude = running_mean(np.abs(smoothed_residual), samples(_RESIDUAL_WINDOW, segment.rate))
    # Smoothing multiplies the SD of white noise by the norm of the filter.
    return mean_magnitude * _SD_PER_MEAN_RESIDUAL / np.linalg.norm(gaussian(sd))
