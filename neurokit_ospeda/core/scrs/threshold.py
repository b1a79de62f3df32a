"""The least amplitude: the one test that a rise must pass, and the source of the detection limit.

At each sample, and at each time scale, it is the largest of four amplitudes:

- the **threshold** that was asked for;
- that of a typical response which just stands out from the **noise**, and from a converter's steps;
- that of a **touch**, which makes the electrode ring faster than skin can;
- that of a **movement**: the contact settles around one, and gives back what it has lost in a dip.

Noise and touches make slopes too, and can split a rise in two. So a rise must also be as steep as a typical response
of their amplitude.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, samples
from ..multiscale import Multiscale
from ..response import APPROACH, typical_response
from ..slow_noise import LONG, SCALES, coarse_step
from ..smoothing import gaussian, rolling_max

_Z_COLOURED = 5.0  # SDs; noise alone reaches this about once in half an hour, given the error of its estimate
_Z_WHITE = 3.3  # SDs; it decides only among other responses, which hide the colour, and make a faint one likelier
_TESTED = 0.8  # share of the white noise's variance that a fit's own test has dealt with
_STEPS = 1.25  # of a coarse converter, that a rise must exceed: one step may be rounding
_LEFT_BY_NOISE = 2 / 3  # share of its amplitude that a response keeps at least, when it is measured in noise
_PER_RINGING = 7.0  # amplitude of a touch per size of its ringing; a response rings far less
_LARGEST_TOUCH = 0.06  # µS; from about this size, a touch is a departure, and a quick response must count
_EARLY = 1.0  # s by which an onset may precede the bottom of a dip
_PER_DIP = 1.7  # whole depth of a slow dip per depth within one window


class DetectionThreshold(NamedTuple):
    """The parts of the least amplitude in µS, at each sample of the `Multiscale`."""

    threshold: float
    noise: Floats  # a row per scale, at the coarse rate
    touch: Floats
    movement: Floats
    every: int  # samples per sample of the coarse rate

    def to_stand_out(self, scale: int, points: Ints) -> Floats:
        """Return the amplitude of the typical response that a rise must be as steep as, under one Gaussian."""
        return np.maximum(self.noise[scale, points // self.every], self.touch[points])

    def is_reached(self, points: Ints, amplitudes: Floats, fallen: Floats) -> Bools:
        """Tell which rises are responses, given how far the level would have `fallen` meanwhile, in µS."""
        noise = _LEFT_BY_NOISE * self.noise[:LONG, points // self.every].min(axis=0)
        return (amplitudes >= np.maximum(noise, self.threshold)) & (amplitudes + fallen >= self.touch[points])


def detection_threshold(multiscale: Multiscale, threshold: float) -> DetectionThreshold:
    """Return the least amplitude within a trace, given the smallest in µS that is wanted."""
    rate, every = multiscale.segment.rate, coarse_step(multiscale.segment.rate)
    touch = np.minimum(_PER_RINGING * multiscale.ringing(), _LARGEST_TOUCH)
    dip = _PER_DIP * rolling_max(multiscale.dips, samples(APPROACH, rate), samples(_EARLY, rate))
    movement = np.maximum(multiscale.segment.settling, dip)
    return DetectionThreshold(threshold, above_noise(multiscale, multiscale.coloured), touch, movement, every)


def above_noise(multiscale: Multiscale, coloured: Floats) -> Floats:
    """Return the amplitude in µS of the typical response that just stands out from a noise, a row for each scale."""
    white = multiscale.white[:: coarse_step(multiscale.segment.rate)]
    return _as_amplitudes(multiscale, np.maximum(_Z_COLOURED * coloured, _Z_WHITE * white))


def steepness(scale: int, rate: float) -> float:
    """Return the bump in µS/s that a typical response of 1 µS makes: of the rough driver, or of the slope if `LONG`."""
    return typical_response(SCALES[scale], rate)[scale == LONG]


def exceed_resolution(multiscale: Multiscale, bursts: Ints) -> Bools:
    """Tell which bursts are more than a step of a coarse converter. They count in samples of the given trace."""
    rate, every = multiscale.segment.rate, coarse_step(multiscale.segment.rate)
    points = np.minimum(bursts * multiscale.factor + 1, multiscale.white.size - 1)
    least = _as_amplitudes(multiscale, np.zeros_like(multiscale.coloured))[:, points // every]
    exceeds = [multiscale.bumps(scale, points) > least[scale] * steepness(scale, rate) for scale in range(LONG)]
    return np.any(exceeds, axis=0) | (multiscale.segment.step[points] == 0)


def stand_out(multiscale: Multiscale, bursts: Ints) -> Bools:
    """Tell which bursts stand out from the noise, given that they have passed a fit's test against white noise.

    They count in samples of the trace that was given.
    """
    rate, every = multiscale.segment.rate, coarse_step(multiscale.segment.rate)
    white = multiscale.white[::every]
    whiteness = white / np.maximum(np.maximum(multiscale.coloured[:LONG].max(axis=0), white), 1e-100)
    untested = np.sqrt(np.maximum(multiscale.coloured**2 - _TESTED * (whiteness * white) ** 2, 0))
    points = np.minimum(
        bursts * multiscale.factor + 1, multiscale.white.size - 1
    )  # the signal rises from the next sample
    least = _as_amplitudes(multiscale, _Z_COLOURED * untested)[:, points // every]
    return np.any([multiscale.bumps(scale, points) > least[scale] * steepness(scale, rate) for scale in range(LONG)], 0)


def _as_amplitudes(multiscale: Multiscale, noise: Floats) -> Floats:
    """Return the typical responses that are as steep as a `noise` in µS, or as a converter's step, at each scale."""
    segment, scales = multiscale.segment, range(len(noise))
    steps = _STEPS * segment.step[:: coarse_step(segment.rate)]
    amplitudes = noise * multiscale.gains[scales, None]
    for scale, row in enumerate(amplitudes):
        slope_per_step = gaussian(SCALES[scale] * segment.rate).max() * segment.rate
        row[:] = np.maximum(row, slope_per_step * steps) / steepness(scale, segment.rate)
    return amplitudes
