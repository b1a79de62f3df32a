"""The detection limit: the smallest typical response that the SCR table would hold, from moment to moment.

The detection *threshold* (see `threshold`) is the test that a measured rise must pass. The detection *limit* is the
true amplitude with which a response nearly always passes that test. It tells the user how large a response a score of 0
may hide.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter

from ..arrays import Bools, Floats, Ints, cover, maxima, samples, scatter
from ..messages import option, warn
from ..movements import SMALLEST_DISTURBANCE
from ..multiscale import Multiscale
from ..noise import WHITE_WINDOW
from ..prepare.units import shown_unit
from ..response import TIME_TO_MAX_SLOPE, typical_response
from ..slow_noise import FINEST, LONG, MIDDLE, SCALES, noise_at_rest
from .measures import Rises
from .rises import is_outside_rises
from .steepest import MIN_SLOPE_CHANGE
from .threshold import DetectionThreshold, noise_threshold, typical_steepness

# A limit above this, in µS, is called high. It was chosen as ten times the usual criterion for an SCR, and is as large
# as the mean response of many participants.
HIGH_LIMIT = 0.1
# A limit that is high for this share of the valid time changes counts and means enough to warn about. Chosen.
MATERIAL_SHARE = 0.25

# The limit is this multiple of the threshold's noise part, since a response at the threshold itself is missed half of
# the time. Tuned.
_NOISE_MARGIN = 1.8
# The margin on the other parts, which allows for responses of other shapes. Tuned.
_SHAPE_MARGIN = 1.4
# Any noise, and breathing too, causes at least this many rises in a minute. Chosen.
_NOISE_RISES_PER_MINUTE = 6
# For the reported noise, the threshold's noise part is capped at this multiple of the size of those rises. Tuned.
_MAX_THRESHOLD_PER_NOISE_RISE = 3.0
# A fit expects a recovery, so only this share of a falling trend hinders a fitted response. Tuned.
_FALL_SHARE_IF_FITTED = 0.7


class Limit(NamedTuple):
    """The detection limit at some moments, between which it is interpolated linearly."""

    times: Floats  # s
    values: Floats  # µS
    # Where noise or an unstable contact alone makes the limit high. Any large response raises `values` for a while too.
    noisy: Bools

    @property
    def noisy_share(self) -> float:
        """The share of the time that is `noisy`."""
        return float(self.noisy.mean()) if self.noisy.size else 0.0

    def per_sample(self, scored: Bools, rate: float) -> Floats:
        """Return the limit in µS at each sample of a recording at `rate` Hz, with NaN where `scored` is False."""
        if not self.times.size:
            return np.full(scored.size, np.nan)
        limit = np.interp(np.arange(scored.size, dtype=float), self.times * rate, self.values)
        limit[~scored] = np.nan
        return limit

    def median(self, start: float, stop: float) -> float:
        """Return the median limit in µS between two times in s; NaN if the limit is not known."""
        if not self.times.size:
            return np.nan
        first, last = self.times.searchsorted([start, stop])
        surrounding = slice(max(first - 1, 0), last + 1)
        # The stored moments are not evenly spaced across gaps, so take the median on an even grid, twice as dense.
        grid = np.linspace(start, stop, 2 * (last - first) + 1)
        return float(np.median(np.interp(grid, self.times[surrounding], self.values[surrounding])))


UNKNOWN = Limit(np.empty(0), np.empty(0), np.empty(0, dtype=bool))


class Limits(NamedTuple):
    """The three detection limits of one segment. Each becomes the field of the same name of `Decomposition`."""

    limit: Limit  # of the SCR table
    noise_limit: Limit  # from noise and movement alone, and so nearly independent of the participant's responses
    trial_limit: Limit  # of a trial's score, which also counts the rises that a movement makes doubtful


def detection_limits(multiscale: Multiscale, threshold: DetectionThreshold, rises: Rises, must_rise: bool) -> Limits:
    """Compute the detection limits of one segment.

    Parameters
    ----------
    multiscale : Multiscale
        The segment and its noise.
    threshold : DetectionThreshold
        Its detection threshold.
    rises : Rises
        The rises that were found with that threshold.
    must_rise : bool
        Whether a response is found only if it makes the signal rise. A fit also finds one that merely slows a fall.

    Returns
    -------
    Limits
        In µS, at the coarse rate, with times in s from the start of the segment.
    """
    segment = multiscale.segment
    points = np.arange(0, multiscale.white.size, threshold.coarse_step)

    # The limits of the table and of trials differ only near movements.
    fall_share = 1 if must_rise else _FALL_SHARE_IF_FITTED
    without_movement = _smallest_detectable(multiscale, threshold, points, fall_share)
    movement = threshold.movement[points]
    table_limit = np.maximum(without_movement, movement)
    trial_limit = np.maximum(without_movement, np.minimum(movement, SMALLEST_DISTURBANCE))

    # Real noise causes recurring rises of its own. If there are none to match the estimate of the noise, then responses
    # were mistaken for noise, and the recording must not be called noisy.
    noise_cap = _MAX_THRESHOLD_PER_NOISE_RISE * _size_of_noise_rises(multiscale, rises, points)

    # `max_limit` leaves out time by the noise limit. That must not depend on whether the participant responds, so it
    # uses the noise between the responses.
    at_rest = np.minimum(_noise_threshold_at_rest(multiscale, rises, points), noise_cap)
    other_parts = np.maximum(segment.by_movement[points], threshold.requested)
    noise_limit = np.maximum(_NOISE_MARGIN * at_rest, other_parts)

    # The flag for the warning uses the noise that the detector really applied.
    applied = np.minimum(threshold.noise[:LONG].min(axis=0), noise_cap)
    by_noise_or_contact = np.maximum(_NOISE_MARGIN * applied, segment.settling[points])
    # A limit is not high merely because the user asked for a high threshold.
    noisy = by_noise_or_contact > max(HIGH_LIMIT, 2 * threshold.requested)

    times = points / segment.rate
    return Limits(
        limit=Limit(times, table_limit, noisy),
        noise_limit=Limit(times, noise_limit, noisy),
        trial_limit=Limit(times, trial_limit, noisy),
    )


def _smallest_detectable(
    multiscale: Multiscale, threshold: DetectionThreshold, points: Ints, fall_share: float
) -> Floats:
    """Return the amplitude in µS of the smallest typical response that would be found at each point, movements aside.

    It is the threshold with a margin, at the scale where that is lowest. On a falling level, a response must also make
    up for `fall_share` of the fall. On a rising level, it must be distinct from the rise that is under way.
    """
    rate = multiscale.segment.rate

    # The trend is taken shortly before each point, so that a response cannot raise the limit of its own trial. Only the
    # part of it that exceeds one SD of the noise counts.
    slopes_before = multiscale.slopes_before(points)
    slope_noise = multiscale.coloured[MIDDLE] * multiscale.gains[MIDDLE]
    falling = np.maximum(-slopes_before.min(axis=0) - slope_noise, 0)
    rising = np.maximum(slopes_before.max(axis=0) - slope_noise, 0)
    # For the same reason, ringing counts only if it was already there.
    earlier_transient = threshold.transient.take(points - samples(TIME_TO_MAX_SLOPE, rate), mode="clip")
    transient = np.minimum(threshold.transient[points], earlier_transient)

    limit = np.full(points.size, np.inf)
    for scale in range(LONG):
        slope_per_amplitude = typical_response(SCALES[scale], rate).max_slope
        to_overcome_fall = np.maximum(transient, threshold.requested) + fall_share * falling / slope_per_amplitude
        # The response's own slope must be `MIN_SLOPE_CHANGE` of the sum of its slope and the trend's.
        to_be_distinct = rising * MIN_SLOPE_CHANGE / (1 - MIN_SLOPE_CHANGE) / slope_per_amplitude
        for_trend = _SHAPE_MARGIN * np.maximum(to_overcome_fall, to_be_distinct)
        for_noise = _NOISE_MARGIN * threshold.noise[scale]
        limit = np.minimum(limit, np.maximum(for_noise, for_trend))
    return limit


def _noise_threshold_at_rest(multiscale: Multiscale, rises: Rises, points: Ints) -> Floats:
    """Return the threshold's noise part in µS at the coarse rate, with the noise measured only between the rises."""
    rate = multiscale.segment.rate
    margin = samples(TIME_TO_MAX_SLOPE / 2, rate)
    onsets = np.rint(rises.onset * multiscale.factor).astype(np.intp)
    peaks = np.rint(rises.peak * multiscale.factor).astype(np.intp)
    at_rest = multiscale.segment.observed & ~cover(onsets - margin, peaks + margin, multiscale.white.size)
    noise = noise_at_rest(multiscale.driver_derivatives, at_rest[points], rate)
    return noise_threshold(multiscale, noise).min(axis=0)


def _size_of_noise_rises(multiscale: Multiscale, rises: Rises, points: Ints) -> Floats:
    """Return the size in µS of the recurring rises around each point that were not accepted as responses.

    It is the size of the n-th largest in the surrounding minute, where n is `_NOISE_RISES_PER_MINUTE`.
    """
    slope = multiscale.slopes[FINEST]
    rate = multiscale.segment.rate
    steepest, prominences = maxima(slope, samples(TIME_TO_MAX_SLOPE, rate))
    is_rejected = is_outside_rises(steepest, rises, multiscale)
    # Each gets the amplitude of a typical response that is as steep.
    sizes = scatter(steepest[is_rejected], prominences[is_rejected], slope.size) / typical_steepness(FINEST, rate)
    # The window has an odd length, and is no longer than the segment.
    half_width = min(samples(WHITE_WINDOW, rate) // 2, (sizes.size - 1) // 2)
    return rank_filter(sizes, -_NOISE_RISES_PER_MINUTE, 2 * half_width + 1)[points]


def how_high(limit: Limit, unit: str) -> str:
    """Return a sentence on how high noise makes the limit and for how long; empty if for less than `MATERIAL_SHARE`."""
    if limit.noisy_share < MATERIAL_SHARE:
        return ""
    height = f"{np.median(limit.values[limit.noisy]):.2g} {shown_unit(unit)}"
    return f"Noise raised the detection limit to about {height} for {limit.noisy_share:.0%} of the time"


def warn_of_limit(limit: Limit, unit: str) -> None:
    """Warn if noise hides responses of an ordinary size for at least `MATERIAL_SHARE` of the time."""
    if text := how_high(limit, unit):
        warn(
            f"{text}, so smaller responses may be missed. To leave such time out, score with {option('max_limit')}.",
            "high limit",
        )
