"""The detection limit: the smallest typical response that the SCR table would hold, from moment to moment.

Under one Gaussian at least, such a response must stand out from the noise, outrun a falling level, and part from a
rising one. The limit at a moment depends on the level's course just before it, so that a response cannot raise the
limit of its own trial.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..arrays import Bools, Floats, percentile, samples
from ..evidence import Z_WHITE, Evidence
from ..messages import option, warn
from ..noise import LONG, MIDDLE, SCALES, coarse_step, rough_driver
from ..prepare.units import ARBITRARY
from ..smoothing import derivative, smooth
from .rises import LASTING
from .steepest import DIP

HIGH_LIMIT = 0.1  # µS; ten times the usual criterion, and as large as many a person's mean response
MATERIAL_SHARE = 0.25  # of the valid time; a limit that is high for longer than this changes counts and means

_RECOVERED = 120  # moments, or a minute, within which the limit of an earlier version is back from a recovery
_TYPICAL = (1.0, 4.0, 0.35)  # s; a response's rise and decay, and the SD of its burst
_NOISE_MARGIN = 1.8  # times the bar of the noise; a response that just reaches the bar is missed half of the time
_MARGIN = 1.25  # times the other bars, since shapes vary
_BRIEF_LOSS = 5.0  # s of a fall that a small rise must make up for, if it is not to look brief
_FITTED = 0.7  # share of a fall that hinders a fitted response, since the fit expects a recovery
_COURSE = (1.5, 2.25, 3.0)  # s before a moment, at which the slope is taken; smoothing would show its onset later


class Limit(NamedTuple):
    """The detection limit at some moments, between which it is linear."""

    times: Floats  # s
    values: Floats  # µS
    noisy: Bools  # where `of_noise` is high
    of_noise: Floats = np.empty(0)  # µS; what noise and a restless contact alone would make it. Empty before 0.5

    @property
    def noisy_share(self) -> float:
        """The share of the time for which it is `noisy`."""
        return float(self.noisy.mean()) if self.noisy.size else 0.0

    def without_responses(self) -> "Limit":
        """Return the limit without what the person's own responses add to it."""
        if self.of_noise.size == self.values.size:
            return self._replace(values=self.of_noise)
        warn("This result is of version 0.4, whose limit rises with each response. Decompose the signal again.")
        return self._replace(values=minimum_filter1d(self.values, _RECOVERED))

    def per_sample(self, scored: Bools, rate: float) -> Floats:
        """Return the limit on a recording's samples, with NaN on those that were not `scored`."""
        if not self.times.size:
            return np.full(scored.size, np.nan)
        limit = np.interp(np.arange(scored.size, dtype=float), self.times * rate, self.values)
        limit[~scored] = np.nan
        return limit

    def median(self, start: float, stop: float) -> float:
        """Return the median between two times in s; NaN if the limit is not known."""
        if not self.times.size:
            return np.nan
        first, last = self.times.searchsorted([start, stop])
        near = slice(max(first - 1, 0), last + 1)
        moments = np.linspace(start, stop, 2 * (last - first) + 1)
        return float(np.median(np.interp(moments, self.times[near], self.values[near])))


UNKNOWN = Limit(np.empty(0), np.empty(0), np.empty(0, dtype=bool))


def detection_limit(evidence: Evidence, threshold: float, of_rises: bool) -> Limit:
    """Return the limit within a trace, given the smallest amplitude in µS that is kept.

    `of_rises` says that a response must make the signal rise, which a fitted one need not.
    """
    rate = evidence.trace.rate
    points = np.arange(0, evidence.white.size, coarse_step(rate))
    before = points - np.array([[samples(seconds, rate)] for seconds in _COURSE])
    course = evidence.slopes[MIDDLE].take(before, mode="clip")
    chance = evidence.coloured[MIDDLE] * evidence.gains[MIDDLE]
    fall, climb = (np.maximum((way * course).max(axis=0) - chance, 0) for way in (-1, 1))

    heights, slopes = _typical_response(rate)
    per_bump = _NOISE_MARGIN * evidence.gains[:LONG, None] / heights
    above_noise = per_bump * evidence.bars[:LONG]
    # A sharp onset wobbles too, so only a wobble that began earlier counts.
    wobble = np.minimum(evidence.wobble[points], evidence.wobble.take(before[-1], mode="clip"))
    above_wobble = per_bump * Z_WHITE * wobble
    above_climb = climb * DIP / (1 - DIP) / slopes
    # On a fall, a small rise is gone so soon that it passes for a touch of the electrode.
    fall *= 1 if of_rises else _FITTED
    above_fall = np.maximum(threshold + fall / slopes, np.minimum(LASTING, _BRIEF_LOSS * fall))
    of_noise = np.maximum(above_noise.min(axis=0), threshold)
    limit = np.maximum(np.maximum(above_noise, above_wobble), _MARGIN * np.maximum(above_climb, above_fall)).min(axis=0)
    return Limit(points / rate, limit, is_high(of_noise, threshold), of_noise)


def is_high(limit: Floats, threshold: float) -> Bools:
    """Tell which limits are above `HIGH_LIMIT`, and twice the threshold that was asked for."""
    return limit > max(HIGH_LIMIT, 2 * threshold)


def how_high(limit: Limit, unit: str) -> str:
    """Say how high noise makes the limit, and for how long; nothing if that is not for a `MATERIAL_SHARE`."""
    if limit.noisy_share < MATERIAL_SHARE:
        return ""
    of_noise = limit.of_noise if limit.of_noise.size else limit.values
    height = f"{percentile(of_noise[limit.noisy], 50):.2g} {ARBITRARY if unit == ARBITRARY else 'µS'}"
    return f"Noise raised the detection limit to about {height} for {limit.noisy_share:.0%} of the time"


def mention_limit(limit: Limit, unit: str) -> None:
    """Warn if noise hides responses of an ordinary size for a material share of the time."""
    if text := how_high(limit, unit):
        warn(
            f"{text}, so smaller responses count as none there. Compare detection_limit between your conditions, "
            f"or leave such time out of the scores with {option('max_limit')}.",
            "high limit",
        )


@lru_cache(maxsize=16)
def _typical_response(rate: float) -> tuple[Floats, Floats]:
    """Return a column each of the rough driver's top and the steepest slope under each Gaussian, per µS."""
    rise, decay, burst = _TYPICAL
    since = np.maximum(np.arange(-samples(2 * decay, rate), samples(3 * decay, rate)) / rate, 0)
    shape = smooth(np.exp(-since / decay) - np.exp(-since / rise), burst * rate)
    levels = np.array([smooth(shape / shape.max(), sd * rate) for sd in SCALES[:LONG]])
    slopes = derivative(levels, rate)
    return rough_driver(levels, slopes).max(axis=1, keepdims=True), slopes.max(axis=1, keepdims=True)
