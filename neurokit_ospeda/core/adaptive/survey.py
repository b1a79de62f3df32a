"""What the adaptive method learns before it fits: where the driver is active, and how large the noise is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from ..common import Bools, Floats, Ints, Trace, cover, maxima, samples
from ..noise import (
    MEDIAN_ABS,
    gaussian,
    height_above_surroundings,
    local_quantile,
    slow_noise,
    smooth,
    white_noise,
)
from ..scrs.bursts import POOLING
from ..scrs.measures import SCALES, Rises
from ..scrs.rises import Criteria, find_rises
from .joint import FASTEST_DECAY, Model, Problem, correlate

LEAD = 3.0  # s of unobserved samples before a stretch, in which earlier responses may start
_UNOBSERVED = 1e-4  # weight of a bridged sample, relative to a measured one
SMALLEST = 0.01  # µS; the smallest rise that the survey heeds

# Noise.
_MIN_NOISE = 1e-3  # µS; the least that is assumed, and also
_FLOOR = 0.01  # this share of the median response, lest the fit of a clean signal follow every error of shape
_TOLERANCE = 0.04  # of the response under way: no shape is exact, so this much misfit is noise
_ACTIVITY_DECAY, _ACTIVITY_SPAN = 5.0, 20.0  # s; how a response is taken to fade, before its shape is known
_CALM = 150.0  # s; this far from any rise, all that moves is noise, however slow
_COLOUR_SCALE = 0.5  # s; noise is measured again under a Gaussian of this SD, where its colour shows
_COLOUR_BLOCK = 120.0  # s that give one such estimate
_COLOUR_GAIN = 1.1  # makes up for the noise that a fit absorbs
_FALL_Z = 5.0  # noise SDs per second by which a fall may beat the fastest decay
_FALL_SPREAD, _FALL_REACH = 2.0, 5.0  # s; a faster one adds its excess over so long to the noise, so far around it

# Bursts.
_BURST_SPAN = (0.25, 0.65)  # s; a burst lasts from so long before a rise's onset to so long before its peak
_BURST_HALF = 0.5  # s on either side, of a burst of which only the maximum is known
_FLANK_CONTEXT = 1.5  # s; a burst on another's flank is a maximum of the plain deconvolution within this time,
_FLANK_Z, _FLANK_SHARE = 5.0, 0.05  # by so many noise SDs plus this share of the response under way
_HIDDEN_Z, _HIDDEN_SHARE = 0.7, 0.1  # the same two for a weak response in the residual, which frees the driver too
_HIDDEN_APART = 2.0  # s
_HIDDEN_ROUNDS = 2  # with one, the error in strong noise is a quarter larger
_FREE, _FORBIDDEN = 3.5e-5, 1e4  # the ridge on the driver within and outside bursts, relative to a sample's weight


@dataclass(frozen=True)
class Stretch:
    """A part of a trace, with what is known of it so far."""

    signal: Floats  # µS
    observed: Bools
    least: Floats  # SD of the noise as the signal shows it before any fit, µS
    noise: Floats  # SD of the white noise that would disturb a response as much as the actual noise, µS
    falls: Floats  # extra SD around a fall that is faster than any recovery, µS
    activity: Floats  # rough size of the response under way, µS
    bursts: Bools  # where the driver seems to be active

    def __getitem__(self, part: slice) -> "Stretch":
        """Return a part."""
        return Stretch(**{name: column[part] for name, column in vars(self).items()})

    @property
    def weights(self) -> Floats:
        """Each sample's weight in the misfit."""
        variance = self.noise**2 + self.falls**2 + (_TOLERANCE * self.activity) ** 2
        return np.where(self.observed, 1, _UNOBSERVED) / variance

    def problem(self, model: Model) -> Problem:
        """Return the joint problem, for the signal less its first value."""
        return Problem(self.signal - self.signal[0], self.weights, self.noise**-2, model)


def survey(trace: Trace, rises: Rises | None = None) -> Stretch:
    """Find the noise and the visible bursts of a trace, and put unobserved samples before it.

    Its `rises` of at least `SMALLEST` may be given, if they are known.
    """
    rate, length = trace.rate, trace.values.size
    rises = find_rises(trace, Criteria(SMALLEST)) if rises is None else rises
    noise = _first_noise(trace, rises)
    sizes = np.bincount(rises.onset.astype(int), rises.amplitude, length).astype(float)
    activity = np.convolve(sizes, np.exp(-np.arange(samples(_ACTIVITY_SPAN, rate)) / (_ACTIVITY_DECAY * rate)))[:length]
    first, last = rises.onset - _BURST_SPAN[0] * rate, np.ceil(rises.peak - _BURST_SPAN[1] * rate)
    bursts = cover(first.astype(int), last.astype(int) + 1, length)
    flanks, half = _flank_bursts(trace, noise, activity), samples(_BURST_HALF, rate)
    bursts |= cover(flanks - half, flanks + half + 2, length)  # the solver's driver is a sample late
    bursts[-samples(_FLANK_CONTEXT, rate) :] = True  # a rise that the end cuts has no maximum yet

    lead = samples(LEAD, rate)
    held = np.arange(-lead, length).clip(0)
    observed, bursts = np.append(np.zeros(lead, bool), trace.observed), np.append(np.ones(lead, bool), bursts)
    falls = _falls(trace, noise)
    return Stretch(trace.values[held], observed, noise[held], noise[held], falls[held], activity[held], bursts)


def _first_noise(trace: Trace, rises: Rises) -> Floats:
    noise, onsets, reach = white_noise(trace), rises.onset.astype(int), samples(_CALM, trace.rate)
    if (calm := np.flatnonzero(~cover(onsets - reach, onsets + reach, noise.size))).size:
        noise[calm] = np.maximum(noise[calm], slow_noise(trace, calm))
    return np.hypot(noise, max(_FLOOR * np.median(rises.amplitude) if onsets.size else 0, _MIN_NOISE))


def _flank_bursts(trace: Trace, noise: Floats, activity: Floats) -> Ints:
    """Return the bursts on the flank of another, which make no rise of their own."""
    taps = np.convolve(Model(trace.rate).taps, gaussian(POOLING * trace.rate))
    plain = np.convolve(trace.values, taps, mode="valid") if trace.values.size > taps.size else np.zeros(0)
    peaks, prominences = maxima(plain, samples(_FLANK_CONTEXT, trace.rate))
    peaks += taps.size // 2
    return peaks[prominences > _FLANK_Z * np.linalg.norm(taps) * noise[peaks] + _FLANK_SHARE * activity[peaks]]


def _falls(trace: Trace, noise: Floats) -> Floats:
    """Return an allowance around falls that are too fast: to follow one, the tonic would sink far below the signal."""
    rate, level = trace.rate, smooth(trace.values, SCALES[0] * trace.rate)
    fastest = -np.expm1(-1 / (rate * FASTEST_DECAY)) * rate * height_above_surroundings(level, rate)
    excess = -np.diff(level, append=level[-1]) * rate - fastest - _FALL_Z * noise
    return _FALL_SPREAD * maximum_filter1d(np.maximum(excess, 0), 2 * samples(_FALL_REACH, rate) + 1)


def measure_noise(stretch: Stretch, model: Model) -> tuple[Stretch, Floats]:
    """Measure the noise on what the bursts leave unexplained; return that residual too."""
    residual = fit_bursts(stretch, model)[0]
    sd, quiet = _COLOUR_SCALE * model.rate, stretch.observed & ~stretch.bursts
    spread = local_quantile(np.abs(smooth(residual, sd)), 0.5, quiet, samples(_COLOUR_BLOCK, model.rate)) / MEDIAN_ABS
    noise = np.maximum(stretch.least, _COLOUR_GAIN * spread / np.linalg.norm(gaussian(sd)))
    return replace(stretch, noise=noise), residual


def add_hidden_bursts(stretch: Stretch, model: Model) -> Stretch:
    """Free the driver wherever the residual looks like a weak response, lest that pass for noise."""
    half, apart = samples(_BURST_HALF, model.rate), samples(_HIDDEN_APART, model.rate)
    for _ in range(_HIDDEN_ROUNDS):
        stretch, residual = measure_noise(stretch, model)
        weights = stretch.weights
        information = correlate(weights, model.kernel**2)
        area = correlate(weights * residual, model.kernel) / information
        peaks = find_peaks(area * np.sqrt(information), height=_HIDDEN_Z, distance=apart)[0]
        peaks = peaks[area[peaks] * model.kernel.max() > _HIDDEN_SHARE * stretch.activity[peaks]]
        stretch = replace(stretch, bursts=stretch.bursts | cover(peaks - half, peaks + half + 1, area.size))
    return stretch


def fit_bursts(stretch: Stretch, model: Model) -> tuple[Floats, Floats, float]:
    """Fit with a driver that is free in the bursts and zero elsewhere.

    Returns the residual, the terms whose squares make the cost, and the log-determinant that turns the
    cost into a likelihood.
    """
    problem = stretch.problem(model)
    factor = problem.factor(np.where(stretch.bursts, _FREE, _FORBIDDEN) / stretch.noise**2)
    unknowns, _ = problem.solve(factor, np.zeros(stretch.signal.size))
    volume = 2 * np.log(factor[0]).sum() - 2 * stretch.signal.size * np.log(model.taps[0])
    residual = problem.signal - unknowns[0::2] - unknowns[1::2]
    return residual, np.append(residual * np.sqrt(problem.weights), problem.rough(unknowns)), volume
