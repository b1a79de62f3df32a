"""What the adaptive method learns before it fits: the noise, and the person's response shape."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from ..common import Bools, Floats, Trace, cover, maxima, samples
from ..noise import MEDIAN_ABS, gaussian, height_above_surroundings, local_quantile, slow_noise, smooth, white_noise
from ..scrs.rises import find_rises
from .joint import Model, Problem, correlate

LEAD = 3.0  # s of unobserved samples before a stretch, in which earlier responses may start
_TOLERANCE = 0.04  # of the response under way: no shape is exact, so this much misfit is noise
_FLOOR = 0.01  # of the median response, and
_MIN_NOISE = 1e-3  # µS: the least noise that is assumed
_COLOUR_SCALE = 0.5  # s; noise is measured again under a Gaussian of this SD, where its colour shows
_COLOUR_GAIN = 1.1  # makes up for the noise that a fit absorbs
_CALM = 150.0  # s; this far from any rise, a recording is taken to hold only noise
_DIP_GAIN = 6.0  # a dip below the model counts as noise of this many times its depth
_FLANK_BURST = 0.05  # of the response under way; a smaller peak in the deconvolution is an error of shape
_HIDDEN_Z = 0.7  # evidence that frees the driver where the signal shows nothing
_PERIOD = (22.0, 20.0)  # s; of the tonic's fastest changes: without noise, and its growth with noise
_END_STIFFNESS = 2.0  # the tonic is this much stiffer at an end, where nothing holds it from beyond
_EXCERPT = 330.0  # s; the shape is estimated on the two most active excerpts of this length
_TYPICAL = np.array([np.log(3.0), 0.05])  # log of the decay in s, and the tail
_SPREAD = np.array([0.4, 0.15])  # of both, between people
_BOUNDS = np.array([[np.log(1.2), 0], [np.log(8.0), 1.5]])
_INDEPENDENT = 0.28  # share of the samples that count as independent evidence on the shape
_VOLUME = 0.3  # weight of the log-determinant; in full it would count the freed bursts as real


@dataclass(frozen=True)
class Stretch:
    """A part of a trace, with what is known of it so far."""

    signal: Floats  # µS
    observed: Bools
    least: Floats  # SD of the noise as the signal shows it before any fit, µS
    noise: Floats  # SD of the white noise that would disturb a response as much as the actual noise, µS
    falls: Floats  # extra SD around a fall that is faster than any recovery, µS
    dips: Floats  # extra SD where the signal dips below the model, µS
    activity: Floats  # rough size of the response under way, µS
    bursts: Bools  # where the driver seems to be active

    def __getitem__(self, part: slice) -> "Stretch":
        """Return a part."""
        return Stretch(**{name: column[part] for name, column in vars(self).items()})

    @property
    def weights(self) -> Floats:
        """Each sample's weight in the misfit."""
        return np.where(self.observed, 1, 1e-4) / (
            self.noise**2 + self.falls**2 + self.dips**2 + (_TOLERANCE * self.activity) ** 2
        )

    def problem(self, model: Model) -> Problem:
        """Return the joint problem, for the signal less its first value."""
        from_end = np.minimum(np.arange(self.signal.size), np.arange(self.signal.size)[::-1]) / model.rate
        stiffness = _END_STIFFNESS ** np.clip(2 - from_end / 12, 0, 1) / self.noise**2
        return Problem(self.signal - self.signal[0], self.weights, stiffness, model)


def survey(trace: Trace) -> Stretch:
    """Find the noise and the visible bursts of a trace, and put unobserved samples before it."""
    rate, length = trace.rate, trace.values.size
    rises = find_rises(trace, 0.01)
    floor = max(_FLOOR * np.median(rises.amplitude) if rises.amplitude.size else 0, _MIN_NOISE)
    noise, onsets = white_noise(trace), rises.onset.astype(int)
    # Far from any rise, all that moves is noise, however slow; near one, that estimate would be too high.
    if (calm := np.flatnonzero(~cover(onsets - samples(_CALM, rate), onsets + samples(_CALM, rate), length))).size:
        noise[calm] = np.maximum(noise[calm], slow_noise(trace, calm))
    noise = np.hypot(noise, floor)
    sizes = np.bincount(onsets, rises.amplitude, length).astype(float)
    activity = np.convolve(sizes, np.exp(-np.arange(samples(20, rate)) / (5 * rate)))[:length]
    bursts = cover((rises.onset - 0.25 * rate).astype(int), np.ceil(rises.peak - 0.65 * rate).astype(int) + 1, length)

    # A burst on the flank of another makes no rise of its own, but a peak in the plain deconvolution.
    taps = np.convolve(_typical(rate, 0).taps, gaussian(0.35 * rate))
    plain = np.convolve(trace.values, taps, mode="valid") if length > taps.size else np.zeros(0)
    peaks, prominences = maxima(plain, samples(1.5, rate))
    peaks += taps.size // 2
    peaks = peaks[prominences > 5 * np.linalg.norm(taps) * noise[peaks] + _FLANK_BURST * activity[peaks]]
    bursts |= cover(peaks - samples(0.5, rate), peaks + samples(0.5, rate) + 2, length)
    bursts[-samples(1.5, rate) :] = True  # a rise that the end cuts

    # To follow a fall that is too fast, the fit would sink the tonic far below the signal.
    level = smooth(trace.values, 0.25 * rate)
    height = height_above_surroundings(level, rate)
    fall = -np.diff(level, append=level[-1]) * rate
    excess = fall + height * rate * np.expm1(-1 / (rate * np.exp(_BOUNDS[0, 0]))) - 5 * noise
    falls = 2 * maximum_filter1d(np.maximum(excess, 0), 2 * samples(5, rate) + 1)

    lead = (samples(LEAD, rate), 0)
    signal, noise, falls, activity = (np.pad(x, lead, mode="edge") for x in (trace.values, noise, falls, activity))
    observed, bursts = np.pad(trace.observed, lead), np.pad(bursts, lead, constant_values=True)
    return Stretch(signal, observed, noise, noise, falls, np.zeros(signal.size), activity, bursts)


def first_model(stretches: list[Stretch], rate: float) -> Model:
    """Return a typical response shape, with a tonic that is stiffer the noisier the recording is."""
    noise = np.median(np.concatenate([stretch.least for stretch in stretches]))
    activity = np.quantile(np.concatenate([stretch.activity for stretch in stretches]), 0.9)
    return _typical(rate, _PERIOD[0] + _PERIOD[1] * min(noise / max(activity, 1e-9), 0.3) ** 0.5)


def measure_noise(stretch: Stretch, model: Model) -> tuple[Stretch, Floats]:
    """Measure the noise on what the bursts leave unexplained; return that residual too."""
    residual = _fit_bursts(stretch, model)[0]
    sd, quiet = _COLOUR_SCALE * model.rate, stretch.observed & ~stretch.bursts
    spread = local_quantile(np.abs(smooth(residual, sd)), 0.5, quiet, samples(120, model.rate)) / MEDIAN_ABS
    noise = np.maximum(stretch.least, _COLOUR_GAIN * spread / np.linalg.norm(gaussian(sd)))
    # A dip too small to be an artefact must not drag the tonic down with it. The allowance has a ceiling:
    # without one, an error of shape would feed on itself until a large response could move at will.
    below = np.sqrt(smooth(np.minimum(residual * stretch.observed, 0) ** 2, 1.5 * model.rate))
    excess = np.clip(below - 1.2 * np.hypot(noise, _TOLERANCE * stretch.activity), 0, noise)
    return replace(stretch, noise=noise, dips=_DIP_GAIN * excess), residual


def add_hidden_bursts(stretch: Stretch, model: Model) -> Stretch:
    """Free the driver wherever the residual looks like a weak response, lest that pass for noise."""
    kernel, half = model.kernel(), samples(0.5, model.rate)
    for _ in range(2):
        stretch, residual = measure_noise(stretch, model)
        information = correlate(stretch.weights, kernel**2)
        area = correlate(stretch.weights * residual, kernel) / information
        peaks = find_peaks(area * np.sqrt(information), height=_HIDDEN_Z, distance=samples(2, model.rate))[0]
        peaks = peaks[area[peaks] * kernel.max() > 0.1 * stretch.activity[peaks]]
        stretch = replace(stretch, bursts=stretch.bursts | cover(peaks - half, peaks + half + 1, area.size))
    return stretch


def estimate_shape(stretches: list[Stretch], first: Model) -> Model:
    """Return the decay and the tail that best explain the falls between the bursts."""
    width = samples(_EXCERPT, first.rate)
    excerpts = [s[at : at + width] for s in stretches for at in range(0, max(1, s.signal.size - width // 2), width)]
    excerpts = sorted(excerpts, key=lambda s: -np.minimum(s.activity / s.noise, 30).sum())[:2]
    count = sum(excerpt.observed.sum() for excerpt in excerpts)

    def model(shape: Floats) -> Model:
        return replace(first, tau_decay=float(np.exp(shape[0])), tail=float(shape[1]))

    def terms(shape: Floats) -> tuple[Floats, float]:
        fits = [_fit_bursts(excerpt, model(shape)) for excerpt in excerpts]
        return np.concatenate([fit[1] for fit in fits]), sum(fit[2] for fit in fits)

    # Gauss-Newton steps on the deviance, count · log(cost) + volume, plus the prior.
    shape = _TYPICAL
    for _ in range(4):
        (errors, volume), *moved = (terms(shape + nudge) for nudge in 1e-2 * np.eye(3, 2, -1))
        jacobian = np.array([(other - errors) / 1e-2 for other, _ in moved])
        weight = _INDEPENDENT * count / (errors @ errors + 0.01 * count)
        gradient = weight * jacobian @ errors + (shape - _TYPICAL) / _SPREAD**2
        gradient += _INDEPENDENT * _VOLUME * np.array([other - volume for _, other in moved]) / 2e-2
        hessian = weight * jacobian @ jacobian.T + np.diag(_SPREAD**-2)
        goal = shape - np.linalg.solve(hessian, gradient)
        tail = np.clip(goal[1], *_BOUNDS[:, 1])
        decay = shape[0] - (gradient[0] + hessian[0, 1] * (tail - shape[1])) / hessian[0, 0]
        shape, last = np.clip([shape[0] + np.clip(decay - shape[0], -0.6, 0.6), tail], *_BOUNDS), shape
        if np.abs(shape - last).max() < 0.02:
            break
    return model(shape)


def _typical(rate: float, period: float) -> Model:
    return Model(rate, float(np.exp(_TYPICAL[0])), float(_TYPICAL[1]), period)


def _fit_bursts(stretch: Stretch, model: Model) -> tuple[Floats, Floats, float]:
    """Fit with a driver that is free in the bursts and zero elsewhere.

    Returns the residual, the terms whose squares make the cost, and the log-determinant that turns the
    cost into a likelihood.
    """
    problem = stretch.problem(model)
    factor = problem.factor(np.where(stretch.bursts, 3.5e-5, 1e4) / stretch.noise**2)
    unknowns, _ = problem.solve(factor, np.zeros(stretch.signal.size))
    volume = 2 * np.log(factor[0]).sum() - 2 * stretch.signal.size * np.log(model.taps[0])
    residual = problem.signal - unknowns[0::2] - unknowns[1::2]
    return residual, np.append(residual * np.sqrt(problem.weights), problem.rough(unknowns)), volume
