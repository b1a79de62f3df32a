"""What the detector knows of a trace: its course at each time scale, and its noise.

It is gathered once, and serves the SCR tables, the adaptive fit and `Live`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .arrays import Floats, Ints, read, samples
from .movements import slow_dip, smallest_at
from .noise import SLOW_RATE, too_fast_for_skin, white_noise
from .response import APPROACH, approximate_driver
from .segment import Segment
from .slow_noise import (
    FINEST,
    MIDDLE,
    NOISE_WINDOW,
    SCALES,
    coarse_step,
    describe_variation,
    estimate_noise,
    white_gain,
)
from .smoothing import derivative, mean_around, smooth

_SEARCH_RATE = 4.0  # Hz; a slow signal is interpolated to this, since its central differences would blur a rise
_COURSE = (1.5, 2.25, 3.0)  # s before a moment, at which the level's course is taken
_RINGS = 1.0  # s on either side, for which a touched electrode rings
_Z_RINGING = 1.2  # SDs of the white noise, which its own size over so short a time mostly stays below
_Z_DIP = 3.0  # SDs of the white noise that a dip must reach,
_LEAST_DIP = 0.25  # and this share of the smallest departure; a recovery may be that uneven


@dataclass(frozen=True)
class Multiscale:
    """A trace under each of the `SCALES`, a row each, and its noise."""

    segment: Segment  # at the search rate
    factor: int  # its samples per sample of the trace that was given
    levels: Floats  # µS
    slopes: Floats  # µS/s
    floors: Floats  # of the rough driver, at the coarse rate and below `LONG`; µS/s
    jerks: Floats  # of that driver, at the coarse rate and below `COARSE`; µS/s²
    coloured: Floats  # SD of the noise of any colour, at the coarse rate; µS
    white: Floats  # SD of the white noise, in one row; µS

    @cached_property
    def gains(self) -> Floats:
        """The SD of the rough driver in µS/s that a noise of 1 µS has, for each scale."""
        return np.array([white_gain(sd, self.segment.rate) for sd in SCALES])

    @cached_property
    def dips(self) -> Floats:
        """How far the level has just sunk below its course, in µS; mostly 0."""
        depth = slow_dip(self.levels[FINEST], self.segment.rate)
        smallest = smallest_at(self.levels[FINEST] + self.segment.offset)
        return depth * (depth > np.maximum(_LEAST_DIP * smallest, _Z_DIP * self.white))

    def ringing(self) -> Floats:
        """Return the size in µS of what is too fast for skin, beyond the white noise. A slow trace shows none."""
        if self.factor > 1:
            return np.zeros(self.white.size)
        power = mean_around(too_fast_for_skin(self.segment) ** 2, samples(_RINGS, self.segment.rate))
        return np.sqrt(np.maximum(power - (_Z_RINGING * self.white) ** 2, 0))

    def bumps(self, scale: int, points: Ints) -> Floats:
        """Return the height in µS/s of the rough driver's bump just after each point, under a scale below `LONG`."""
        rate = self.segment.rate
        reach = samples(APPROACH, rate)
        around = points + np.arange(-reach, reach + 1)[:, None]
        driver = approximate_driver(self.levels[scale], self.slopes[scale]).take(around, mode="clip")
        top = driver[reach : reach + 2].max(axis=0)  # it comes just after the steepest point
        above_floor = top - read(self.floors[scale], points / coarse_step(rate))
        # In a crowd the floor rides on the larger bumps. Noise has valleys as deep as its bumps are high, hence half.
        above_valleys = top - np.maximum(driver[:reach].min(axis=0), driver[reach:].min(axis=0))
        return np.maximum(above_floor, above_valleys / 2)

    def course(self, points: Ints) -> Floats:
        """Return a few rows of the slope in µS/s shortly before each point, where a rise from it does not yet show."""
        earlier = [samples(seconds, self.segment.rate) for seconds in _COURSE]
        return np.array([self.slopes[MIDDLE].take(points - back, mode="clip") for back in earlier])

    def white_per_sample(self) -> Floats:
        """Return the white noise per sample of the trace that was given."""
        return self.white[:: self.factor] / math.sqrt(self.factor)

    def noise_per_sample(self, scale: int) -> Floats:
        """Return the larger of both noises per sample of the trace that was given."""
        places = np.arange(0, self.white.size, self.factor) / coarse_step(self.segment.rate)
        return np.maximum(read(self.coloured[scale], places) / math.sqrt(self.factor), self.white_per_sample())


def analyse_scales(segments: list[Segment]) -> list[Multiscale]:
    """Return the evidence in each stretch of a recording. Stretches that follow closely share their noise."""
    return [multiscale for group in _close_together(segments) for multiscale in _examine(group)]


def _close_together(segments: list[Segment]) -> Iterator[list[Segment]]:
    starts = [index for index, segment in enumerate(segments) if index == 0 or segment.after_gap > NOISE_WINDOW]
    for start, stop in zip(starts, [*starts[1:], len(segments)], strict=False):
        yield segments[start:stop]


def _examine(segments: list[Segment]) -> Iterator[Multiscale]:
    factor = 1 if segments[0].rate >= SLOW_RATE else math.ceil(_SEARCH_RATE / segments[0].rate)
    whites = _cut_like(white_noise(*segments), [segment.values for segment in segments])
    segments = [_interpolate(segment, factor) for segment in segments]
    rate = segments[0].rate

    levels = [np.array([smooth(segment.values, sd * rate) for sd in SCALES]) for segment in segments]
    slopes = [derivative(level, rate) for level in levels]
    for segment, slope in zip(segments, slopes, strict=True):
        slope[:, 0] *= not segment.starts_at_rest  # smoothing would carry an early rise back to the start
    variations = list(map(describe_variation, segments, levels, slopes))
    floors = [variation.floors for variation in variations]
    noises = _cut_like(estimate_noise(variations, rate, factor > 1), floors)

    parts = zip(segments, levels, slopes, variations, noises, whites, strict=True)
    for segment, level, slope, variation, noise, white in parts:
        if factor > 1:
            white = read(white, np.arange(segment.values.size) / factor) * math.sqrt(factor)  # the same density
        # Chance may skew the finest scale. But if the next shows noise, then the white noise there is no response.
        noise[FINEST] = np.maximum(noise[FINEST], np.minimum(noise[MIDDLE], white[:: coarse_step(rate)]))
        yield Multiscale(segment, factor, level, slope, variation.floors, variation.jerks, noise, white)


def _interpolate(segment: Segment, factor: int) -> Segment:
    if factor == 1:
        return segment
    at = np.arange((segment.values.size - 1) * factor + 1) / factor
    with np.errstate(over="ignore"):  # the harmonic mean of vanishing slopes
        values = PchipInterpolator(np.arange(segment.values.size), segment.values)(at)
    nearest = np.rint(at).astype(int)
    held: dict[str, Any] = {name: column[nearest] for name, column in vars(segment).items() if np.ndim(column)}
    held |= {"values": values, "rate": segment.rate * factor}
    return replace(segment, **held)


def _cut_like(joined: Floats, parts: Sequence[Floats]) -> list[Floats]:
    if len(parts) == 1:
        return [joined]
    lengths = [part.shape[-1] for part in parts[:-1]]
    return np.split(joined, np.cumsum(lengths, dtype=int), axis=-1)
