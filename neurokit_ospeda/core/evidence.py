"""The test that tells a response from noise: the one answer for the SCR tables, the adaptive fit and `Live`.

A bump of the rough driver is a response if it stands `Z_COLOURED` SDs above the noise that `noise` estimates, and
`Z_WHITE` SDs above the white noise, under any of the Gaussians. The first estimate can fall to zero; the second cannot.
Bumps are given as noise is: in µS per sample, as the white noise that would move the rough driver as much.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from .arrays import Bools, Floats, Ints, read, samples
from .noise import LONG, NOISE_WINDOW, SCALES, coarse_step, describe_variation, estimate_noise, rough_driver, white_gain
from .smoothing import derivative, gaussian, smooth
from .trace import Trace
from .white import SLOW_RATE, white_noise, wobble

Z_COLOURED = 4.7  # SDs; noise alone reaches this about once in one to two hours, given the error of its estimate
Z_WHITE = 3.2  # SDs; this decides only among other responses, where a faint bump is more likely one too
_TESTED_SHARE = 0.2  # of the white noise's variance, which a fit's own test has dealt with
_STEPS = 1.25  # of a coarse converter, that a rise must exceed: one step may be rounding
_LAG = 0.5  # s by which a bump's top may follow the point at which it is sought
_VALLEY = 2.5  # s on either side of its top, within which a bump has its valleys
_SEARCH_RATE = 4.0  # Hz; a slow signal is interpolated to this, since its central differences would blur a rise


@dataclass(frozen=True)
class Evidence:
    """A trace under each of the `SCALES`, a row each, and its noise."""

    trace: Trace  # at the search rate
    factor: int  # its samples per sample of the trace that was given
    levels: Floats  # µS
    slopes: Floats  # µS/s
    floors: Floats  # of the rough driver, at the coarse rate and below `LONG`; µS/s
    coloured: Floats  # SD of the noise of any colour, at the coarse rate
    white: Floats  # SD of the white noise; one row
    wobble: Floats  # the same from moment to moment, unless the trace is too slow to show it
    step: Floats  # of a coarse converter, µS
    gains: Floats  # the slope in µS/s for which a bump or a noise of 1 µS stands; one per scale

    @cached_property
    def bars(self) -> Floats:
        """The bump that a response must exceed under each Gaussian, at the coarse rate, unless a wobble raises it."""
        every = coarse_step(self.trace.rate)
        above_noise = np.maximum(Z_COLOURED * self.coloured, Z_WHITE * self.white[::every])
        return np.maximum(above_noise, np.outer(self._rounding, self.step[::every]))

    @cached_property
    def _rounding(self) -> Floats:
        """A little more than the bump that a converter's step of 1 µS makes under each Gaussian."""
        steepest = np.array([gaussian(sd * self.trace.rate).max() for sd in SCALES]) * self.trace.rate
        return _STEPS * steepest / self.gains

    def bumps(self, scale: int, points: Ints) -> Floats:
        """Return the size of the rough driver's bump just after each point, under a Gaussian below `LONG`."""
        rate = self.trace.rate
        reach = samples(_VALLEY, rate)
        around = points + np.arange(-reach, reach + 1)[:, None]
        driver = rough_driver(self.levels[scale], self.slopes[scale]).take(around, mode="clip")
        top = driver[reach : reach + samples(_LAG, rate) + 1].max(axis=0)
        above_floor = top - read(self.floors[scale], points / coarse_step(rate))
        # In a crowd the floor rides on the larger bumps. Noise has valleys as deep as its bumps are high, hence half.
        above_valleys = top - np.maximum(driver[:reach].min(axis=0), driver[reach:].min(axis=0))
        return np.maximum(above_floor, above_valleys / 2) / self.gains[scale]

    def noise(self, scale: int, points: Ints) -> Floats:
        """Return the noise of any colour at some points."""
        return read(self.coloured[scale], points / coarse_step(self.trace.rate))

    def beats_slow_noise(self, bursts: Ints) -> Bools:
        """Tell which bursts stand out from the noise, given that they have passed a fit's test against white noise.

        They count in samples of the trace that was given.
        """
        points = bursts * self.factor + 1  # the signal rises from the next sample on
        beats = np.zeros(points.size, dtype=bool)
        for scale in range(LONG):
            variance = self.noise(scale, points) ** 2 - _TESTED_SHARE * self.white[points] ** 2
            least = np.maximum(Z_COLOURED * np.sqrt(np.maximum(variance, 0)), self._rounding[scale] * self.step[points])
            beats |= self.bumps(scale, points) > least
        return beats

    def white_per_sample(self) -> Floats:
        """Return the white noise per sample of the trace that was given."""
        return self.white[:: self.factor] / math.sqrt(self.factor)

    def noise_per_sample(self, scale: int) -> Floats:
        """Return the larger of both noises per sample of the trace that was given."""
        coloured = self.noise(scale, np.arange(0, self.white.size, self.factor))
        return np.maximum(coloured / math.sqrt(self.factor), self.white_per_sample())


def examine(traces: list[Trace]) -> list[Evidence]:
    """Return the evidence in each stretch of a recording. Stretches that follow closely share their noise."""
    return [evidence for group in _close_together(traces) for evidence in _examine(group)]


def _close_together(traces: list[Trace]) -> Iterator[list[Trace]]:
    starts = [index for index, trace in enumerate(traces) if index == 0 or trace.after_gap > NOISE_WINDOW]
    for start, stop in zip(starts, [*starts[1:], len(traces)], strict=False):
        yield traces[start:stop]


def _examine(traces: list[Trace]) -> Iterator[Evidence]:
    factor = 1 if traces[0].rate >= SLOW_RATE else math.ceil(_SEARCH_RATE / traces[0].rate)
    whites = _cut_like(white_noise(*traces), [trace.values for trace in traces])
    traces = [_interpolate(trace, factor) for trace in traces]
    rate = traces[0].rate

    levels = [np.array([smooth(trace.values, sd * rate) for sd in SCALES]) for trace in traces]
    slopes = [derivative(level, rate) for level in levels]
    variations = [
        describe_variation(level, slope, trace.observed, rate)
        for trace, level, slope in zip(traces, levels, slopes, strict=True)
    ]
    if factor > 1:  # interpolated samples have no jerks of their own by which to look unsteady
        variations = [each._replace(steadiness=np.ones(each.usable.size)) for each in variations]
    floors = [variation.floors for variation in variations]
    noises = _cut_like(estimate_noise(variations, rate), floors)
    gains = np.array([white_gain(sd, rate) for sd in SCALES])

    for trace, level, slope, floor, noise, white in zip(traces, levels, slopes, floors, noises, whites, strict=True):
        if factor > 1:
            white = read(white, np.arange(trace.values.size) / factor) * math.sqrt(factor)  # the same density
        step = np.broadcast_to(trace.step, trace.values.size)
        momentary = wobble(trace) if factor == 1 else white
        yield Evidence(trace, factor, level, slope, floor, noise, white, momentary, step, gains)


def _interpolate(trace: Trace, factor: int) -> Trace:
    if factor == 1:
        return trace
    at = np.arange((trace.values.size - 1) * factor + 1) / factor
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        values = PchipInterpolator(np.arange(trace.values.size), trace.values)(at)
    nearest = np.rint(at).astype(int)
    step = np.broadcast_to(trace.step, trace.values.size)[nearest]
    return Trace(values, trace.rate * factor, trace.observed[nearest], step=step)


def _cut_like(joined: Floats, parts: Sequence[Floats]) -> list[Floats]:
    if len(parts) == 1:
        return [joined]
    lengths = [part.shape[-1] for part in parts[:-1]]
    return np.split(joined, np.cumsum(lengths, dtype=int), axis=-1)
