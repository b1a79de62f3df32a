"""The model of noise, and the test that tells a response from it.

A signal is a tonic level, plus responses, plus noise. Undoing a typical recovery gives a *rough driver*, in which each
response is a brief bump on a slowly moving floor. One fact separates the bumps from the noise:

    Noise is symmetric, whatever its colour. Sweat only pushes the driver up.

So the noise is the driver's spread in the stretches where it is not skewed upward. Noise alone is symmetric for over
half of the time. Responses that come without pause leave hardly any such stretch, and so do not count as noise, however
many there are. In between, the noise's variance is scaled by the share of the time that is symmetric.

That estimate can fall to zero, so the white noise sets a lower limit. A bump is a response if it stands `Z_SYMMETRIC`
SDs above the one and `Z_WHITE` SDs above the other, under any of three Gaussians.

Bumps and noise are all given in µS per sample, as the white noise that would move the rough driver as much.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter

from .common import Bools, Floats, Ints, Trace, read, samples
from .smoothing import centred, derivative, gaussian, running_mean, smooth
from .white import SLOW_RATE, white_noise, wobble

SCALES = (0.25, 0.5, 0.9)  # s; SDs of the Gaussians: the finest parts neighbours, the coarsest beats white noise
FINEST, MIDDLE, COARSEST = range(len(SCALES))
Z_SYMMETRIC = 4.7  # SDs; noise alone reaches this about once in one to two hours, given the error of its estimate
Z_WHITE = 3.2  # SDs; this decides only among other responses, where a faint bump is more likely one too
_TESTED_SHARE = 0.4  # of the white noise's variance, which a fit's own test has dealt with

# The rough driver.
_DECAY = 4.0  # s; the recovery of a typical response
_FLOOR = 14.0  # s; a running median this long passes under a response, and follows a drift
_LAG = 0.5  # s by which a bump's top may follow the point at which it is sought
_VALLEY = 2.5  # s on either side of its top, within which a bump has its valleys
_SEARCH_RATE = 4.0  # Hz; a slow signal is interpolated to this, since its central differences would blur a rise
_COARSE_RATE = 2.0  # Hz; the driver is smooth, so its statistics need no more

# Symmetric stretches.
_RISE = 0.6  # s; undoing a typical rise too narrows the bumps, so that crowded ones stay skewed
_CLOSE_FLOOR = 7.0  # s; and so does a floor that follows them more closely
_SKEW_WINDOW = 10.0  # s; several bumps of noise, yet short enough to fit between responses
_SKEW_LIMIT = 0.2  # skewness; a little above 0, for breathing that is not quite a sine
_SHARE_OF_NOISE = 0.6  # of the time, for which noise alone is symmetric
_SHARE_OF_SWEAT = 0.12  # of the time, for which crowded responses look so by chance
_NOISE_WINDOW = 240.0  # s that give one estimate, to within about a tenth; it reaches across gaps
_MEAN_ROOT = 0.822  # mean root of a standard normal variable's magnitude; roots keep outliers from dominating


class Evidence(NamedTuple):
    """A trace under each of the `SCALES`, a row each, and its noise."""

    trace: Trace  # at the search rate
    factor: int  # its samples per sample of the trace that was given
    levels: Floats  # µS
    slopes: Floats  # µS/s
    floors: Floats  # of the rough driver, at the coarse rate; µS/s
    symmetric: Floats  # SD of the symmetric noise, at the coarse rate
    white: Floats  # SD of the white noise; one row
    wobble: Floats  # the same from moment to moment, unless the trace is too slow to show it

    def bumps(self, scale: int, points: Ints) -> Floats:
        """Return the size of the rough driver's bump just after each point."""
        rate = self.trace.rate
        reach = samples(_VALLEY, rate)
        around = points + np.arange(-reach, reach + 1)[:, None]
        driver = _rough(self.levels[scale].take(around, mode="clip"), self.slopes[scale].take(around, mode="clip"))
        top = driver[reach : reach + samples(_LAG, rate) + 1].max(axis=0)
        above_floor = top - read(self.floors[scale], points / _step(rate))
        # In a crowd the floor rides on the larger bumps. Noise has valleys as deep as its bumps are high, hence half.
        above_valleys = top - np.maximum(driver[:reach].min(axis=0), driver[reach:].min(axis=0))
        return np.maximum(above_floor, above_valleys / 2) / _white_gain(SCALES[scale], rate)

    def noise(self, scale: int, points: Ints) -> Floats:
        """Return the symmetric noise at some points."""
        return read(self.symmetric[scale], points / _step(self.trace.rate))

    def is_response(self, scale: int, points: Ints) -> Bools:
        """Tell after which points the rough driver has a bump that stands out from the noise."""
        white = np.maximum(self.white[points], self.wobble[points])
        least = np.maximum(Z_SYMMETRIC * self.noise(scale, points), Z_WHITE * white)
        return self.bumps(scale, points) > least

    def beats_slow_noise(self, bursts: Ints) -> Bools:
        """Tell the same under any Gaussian, for bursts that have passed a fit's sharper test against white noise.

        They count in samples of the trace that was given.
        """
        points = bursts * self.factor + 1  # the signal rises from the next sample on
        beats = np.zeros(points.size, dtype=bool)
        for scale in range(len(SCALES)):
            variance = self.noise(scale, points) ** 2 - _TESTED_SHARE * self.white[points] ** 2
            beats |= self.bumps(scale, points) > Z_SYMMETRIC * np.sqrt(np.maximum(variance, 0))
        return beats

    def white_per_sample(self) -> Floats:
        """Return the white noise per sample of the trace that was given."""
        return self.white[:: self.factor] / math.sqrt(self.factor)

    def noise_per_sample(self, scale: int) -> Floats:
        """Return the larger of both noises per sample of the trace that was given."""
        symmetric = self.noise(scale, np.arange(0, self.white.size, self.factor))
        return np.maximum(symmetric / math.sqrt(self.factor), self.white_per_sample())


def examine(traces: list[Trace]) -> list[Evidence]:
    """Return the evidence in each stretch of a recording. Stretches that follow closely share their noise."""
    return [evidence for group in _close_together(traces) for evidence in _examine(group)]


def _close_together(traces: list[Trace]) -> Iterator[list[Trace]]:
    starts = [index for index, trace in enumerate(traces) if index == 0 or trace.after_gap > _NOISE_WINDOW]
    for start, stop in zip(starts, [*starts[1:], len(traces)], strict=False):
        yield traces[start:stop]


def _examine(traces: list[Trace]) -> Iterator[Evidence]:
    factor = 1 if traces[0].rate >= SLOW_RATE else math.ceil(_SEARCH_RATE / traces[0].rate)
    whites = _cut_like(white_noise(*traces), [trace.values for trace in traces])
    traces = [_interpolate(trace, factor) for trace in traces]
    rate = traces[0].rate
    step = _step(rate)

    levels = [np.array([smooth(trace.values, sd * rate) for sd in SCALES]) for trace in traces]
    slopes = [derivative(level, rate) for level in levels]
    deviations = [_deviations(level, slope, rate) for level, slope in zip(levels, slopes, strict=True)]
    floors, distances, symmetric = zip(*deviations, strict=True)
    observed = np.concatenate([_interior(trace.observed[::step], rate / step) for trace in traces])
    spread = _symmetric_spread(np.hstack(distances), np.hstack(symmetric) & observed, observed, rate / step)
    gains = np.array([[_white_gain(sd, rate)] for sd in SCALES])
    noises = _cut_like(spread / gains, floors)

    for trace, level, slope, floor, noise, white in zip(traces, levels, slopes, floors, noises, whites, strict=True):
        if factor > 1:
            white = read(white, np.arange(trace.values.size) / factor) * math.sqrt(factor)  # the same density
        yield Evidence(trace, factor, level, slope, floor, noise, white, wobble(trace) if factor == 1 else white)


def _deviations(levels: Floats, slopes: Floats, rate: float) -> tuple[Floats, Floats, Bools]:
    """Return, at the coarse rate, the rough driver's floor, its distance from that, and where it is symmetric."""
    step = _step(rate)
    driver = _rough(levels, slopes)
    sharpened = (driver + _RISE * derivative(driver, rate))[:, ::step]
    driver, rate = driver[:, ::step], rate / step
    floor = _running_median(driver, _FLOOR * rate)

    bumps = sharpened - _running_median(sharpened, _CLOSE_FLOOR * rate)
    width = samples(_SKEW_WINDOW, rate) | 1
    window, squares = np.full(width, 1 / width), bumps * bumps
    second, third = centred(squares, window), centred(squares * bumps, window)
    return floor, np.abs(driver - floor), third <= _SKEW_LIMIT * second * np.sqrt(second)


def _symmetric_spread(distances: Floats, symmetric: Bools, observed: Bools, rate: float) -> Floats:
    """Return, around each sample, the SD of the rough driver that is due to noise."""
    width = samples(_NOISE_WINDOW, rate)
    count = np.maximum(running_mean(symmetric.astype(float), width), 1 / width)
    mean_root = running_mean(np.sqrt(distances) * symmetric, width) / count
    share = count / np.maximum(running_mean(observed.astype(float), width), count)
    noise_share = np.clip((share - _SHARE_OF_SWEAT) / (_SHARE_OF_NOISE - _SHARE_OF_SWEAT), 0, 1)
    # Less signal than a window gives an unsure estimate, which is raised for safety: at most, it is doubled.
    lacking = max(0, 1 - np.count_nonzero(observed) / width)
    return (mean_root / _MEAN_ROOT) ** 2 * np.sqrt(noise_share) * (1 + lacking**2)


def _interior(observed: Bools, rate: float) -> Bools:
    """Return the observed samples but for those at the ends, where smoothing and floor are unsure."""
    margin = min(samples(_SKEW_WINDOW / 2, rate), observed.size // 4)
    interior = observed.copy()
    interior[:margin] = interior[observed.size - margin :] = False
    return interior


def _rough(level: Floats, slope: Floats) -> Floats:
    return slope + level / _DECAY


def _step(rate: float) -> int:
    """Return the number of samples per sample of the coarse rate."""
    return max(1, int(rate / _COARSE_RATE))


def _interpolate(trace: Trace, factor: int) -> Trace:
    if factor == 1:
        return trace
    at = np.arange((trace.values.size - 1) * factor + 1) / factor
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        values = PchipInterpolator(np.arange(trace.values.size), trace.values)(at)
    return Trace(values, trace.rate * factor, trace.observed[np.rint(at).astype(int)])


def _cut_like(joined: Floats, parts: Sequence[Floats]) -> list[Floats]:
    if len(parts) == 1:
        return [joined]
    lengths = [part.shape[-1] for part in parts[:-1]]
    return np.split(joined, np.cumsum(lengths, dtype=int), axis=-1)


def _running_median(rows: Floats, width: float) -> Floats:
    half = min(round(width), rows.shape[1]) // 2
    # One call serves all rows, each mirrored at its ends: SciPy's fast median is that of a single row.
    mirrored = np.hstack([rows[:, :half][:, ::-1], rows, rows[:, ::-1][:, :half]])
    medians = median_filter(mirrored.ravel(), 2 * half + 1).reshape(mirrored.shape)
    return medians[:, half : half + rows.shape[1]]


@lru_cache(maxsize=64)
def _white_gain(sd: float, rate: float) -> float:
    """Return the SD of the rough driver of white noise of SD 1."""
    slope_plus_level = [rate / 2, 1 / _DECAY, -rate / 2]
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), slope_plus_level)))
