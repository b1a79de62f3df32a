"""The detection limit: the smallest typical response that the SCR table would hold, from moment to moment.

It is the least amplitude (see `threshold`) at the time scale where that is lowest, with a margin. To be measured as that
large, a response must also outrun a falling level, and part from a rising one. The limit at a moment goes by the
course just before it, so that a response cannot raise the limit of its own trial.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter

from ..arrays import Bools, Floats, Ints, cover, maxima, percentile, samples, scatter
from ..messages import option, warn
from ..movements import SMALLEST_DISTURBANCE
from ..multiscale import Multiscale
from ..noise import WHITE_WINDOW
from ..prepare.units import shown_unit
from ..response import APPROACH, typical_response
from ..slow_noise import FINEST, LONG, MIDDLE, SCALES, noise_at_rest
from .measures import Rises
from .rises import is_apart
from .steepest import DIP
from .threshold import DetectionThreshold, above_noise, steepness

HIGH_LIMIT = 0.1  # µS; ten times the usual criterion, and as large as many a person's mean response
MATERIAL_SHARE = 0.25  # of the valid time; a limit that is high for longer than this changes counts and means

_NOISE_MARGIN = 1.8  # a response that is just as steep as the noise asks is missed half of the time
_MARGIN = 1.4  # for the other parts, since shapes vary
_RECURRING = 6  # rises a minute that any noise makes, breathing too;
_SHOWN = 3.0  # times their size, noise may ask of a response at the most
_FITTED = 0.7  # share of a fall that hinders a fitted response, since the fit expects a recovery


class Limit(NamedTuple):
    """The detection limit at some moments, between which it is linear."""

    times: Floats  # s
    values: Floats  # µS
    noisy: Bools  # where noise or a restless contact alone makes it high; any large response does so for a while

    @property
    def noisy_share(self) -> float:
        """The share of the time for which it is `noisy`."""
        return float(self.noisy.mean()) if self.noisy.size else 0.0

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


class Limits(NamedTuple):
    """The limits within a trace. Each is a field of `Decomposition`."""

    limit: Limit  # of the SCR table
    noise_limit: Limit  # what noise and movement alone would make it
    trial_limit: Limit  # of a trial, which counts the rises that a movement makes doubtful too


def detection_limits(multiscale: Multiscale, least: DetectionThreshold, rises: Rises, of_rises: bool) -> Limits:
    """Return the limits within a trace.

    `of_rises` says that a response must make the signal rise, which a fitted one need not.
    """
    points = np.arange(0, multiscale.white.size, least.every)
    calm = _with_margins(multiscale, least, points, 1 if of_rises else _FITTED)
    limit = np.maximum(calm, least.movement[points])
    of_trials = np.maximum(calm, np.minimum(least.movement[points], SMALLEST_DISTURBANCE))
    shown = _SHOWN * _uncounted(multiscale, rises, points)
    of_noise = _NOISE_MARGIN * np.minimum(_at_rest(multiscale, rises, points), shown)
    settling = multiscale.segment.settling[points]
    of_noise = np.maximum(of_noise, np.maximum(multiscale.segment.by_movement[points], least.threshold))
    by_noise = np.maximum(_NOISE_MARGIN * np.minimum(least.noise[:LONG].min(axis=0), shown), settling)
    times, noisy = points / multiscale.segment.rate, is_high(by_noise, least.threshold)
    return Limits(Limit(times, limit, noisy), Limit(times, of_noise, noisy), Limit(times, of_trials, noisy))


def _with_margins(multiscale: Multiscale, least: DetectionThreshold, points: Ints, share_of_fall: float) -> Floats:
    """Return the typical response that reaches the least amplitude from each point on, under one Gaussian at least."""
    rate, course = multiscale.segment.rate, multiscale.course(points)
    chance = multiscale.coloured[MIDDLE] * multiscale.gains[MIDDLE]
    fall, climb = np.maximum(-course.min(axis=0) - chance, 0), np.maximum(course.max(axis=0) - chance, 0)
    touch = np.minimum(least.touch[points], least.touch.take(points - samples(APPROACH, rate), mode="clip"))
    limit = np.full(points.size, np.inf)
    for scale in range(LONG):
        _, slope = typical_response(SCALES[scale], rate)
        to_outrun = np.maximum(touch, least.threshold) + share_of_fall * fall / slope
        to_part = climb * DIP / (1 - DIP) / slope
        needed = np.maximum(_NOISE_MARGIN * least.noise[scale], _MARGIN * np.maximum(to_outrun, to_part))
        limit = np.minimum(limit, needed)
    return limit


def _at_rest(multiscale: Multiscale, rises: Rises, points: Ints) -> Floats:
    """Return the least amplitude in µS that the noise between the responses asks for, at the coarse rate."""
    rate, margin = multiscale.segment.rate, samples(APPROACH / 2, multiscale.segment.rate)
    onsets, peaks = (np.rint(marks * multiscale.factor).astype(np.intp) for marks in (rises.onset, rises.peak))
    between = multiscale.segment.observed & ~cover(onsets - margin, peaks + margin, multiscale.white.size)
    return above_noise(multiscale, noise_at_rest(multiscale.jerks, between[points], rate)).min(axis=0)


def _uncounted(multiscale: Multiscale, rises: Rises, points: Ints) -> Floats:
    """Return the size in µS of the rises around some points that are no responses, and yet keep coming.

    Noise makes such rises. Without them, it is the responses themselves that were taken for noise.
    """
    slope, rate = multiscale.slopes[FINEST], multiscale.segment.rate
    tops, swings = maxima(slope, samples(APPROACH, rate))
    sizes = scatter(tops, swings * is_apart(tops, rises, multiscale), slope.size) / steepness(FINEST, rate)
    width = samples(WHITE_WINDOW, rate) | 1
    return rank_filter(sizes, -_RECURRING, min(width, sizes.size - 1 | 1))[points]


def is_high(limit: Floats, threshold: float) -> Bools:
    """Tell which limits are above `HIGH_LIMIT`, and twice the threshold that was asked for."""
    return limit > max(HIGH_LIMIT, 2 * threshold)


def how_high(limit: Limit, unit: str) -> str:
    """Say how high noise makes the limit, and for how long; nothing if that is not for a `MATERIAL_SHARE`."""
    if limit.noisy_share < MATERIAL_SHARE:
        return ""
    height = f"{percentile(limit.values[limit.noisy], 50):.2g} {shown_unit(unit)}"
    return f"Noise raised the detection limit to about {height} for {limit.noisy_share:.0%} of the time"


def warn_of_limit(limit: Limit, unit: str) -> None:
    """Warn if noise hides responses of an ordinary size for a material share of the time."""
    if text := how_high(limit, unit):
        warn(
            f"{text}, so smaller responses may be missed. To leave such time out, score with {option('max_limit')}.",
            "high limit",
        )
