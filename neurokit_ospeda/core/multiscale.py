"""A multiscale view of the signal: its level, its slope and its noise, after smoothing at each of four time scales.

The view is computed once for each segment. The SCR tables, the adaptive fit and `Live` all work from it.

Three sampling rates occur here and in `scrs`:

working rate
    That of the segment which is passed to `analyse_scales`.
search rate
    That of the `Multiscale`. It is the working rate, unless the segment is so slow that it is upsampled. Arguments
    named ``points`` are sample indices at this rate.
coarse rate
    About 2 Hz, for statistics that change slowly (see `slow_noise.coarse_step`).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .arrays import Floats, Ints, read, samples
from .movements import slow_dip, smallest_at
from .noise import SLOW_RATE, high_pass, white_noise
from .response import TIME_TO_MAX_SLOPE, approximate_driver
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

# A signal below `SLOW_RATE` is upsampled to at least this rate in Hz, since its central differences would blur a rise.
# Chosen.
_MIN_UPSAMPLED_RATE = 4.0
# The trend before a point is read this many seconds earlier, where a rise at the point does not yet show. Tuned.
_TREND_LAGS = (1.5, 2.25, 3.0)

# A knock on an electrode makes the signal ring for about this many seconds on either side. Tuned.
_RINGING_HALF_WIDTH = 1.0
# Over so short a window, the RMS of white noise mostly stays below this many of its SDs. Tuned.
_Z_RINGING = 1.2

# A dip counts only if it is deeper than this many SDs of the white noise. Chosen.
_Z_DIP = 3.0
# A dip must also exceed this share of the smallest motion artefact, because a recovery may be that uneven. Tuned.
_MIN_DIP_SHARE = 0.25


@dataclass(frozen=True)
class Multiscale:
    """One segment smoothed at each of the `SCALES`, with its noise.

    `slow_noise` defines the approximate driver and the driver derivative.

    Attributes
    ----------
    segment : Segment
        The signal at the search rate.
    factor : int
        The upsampling factor: the search rate divided by the working rate.
    levels : ndarray, shape (4, n_samples)
        The smoothed signal at each scale, in µS.
    slopes : ndarray, shape (4, n_samples)
        The first derivative of `levels`, in µS/s.
    driver_baselines : ndarray, shape (3, n_coarse)
        The running median of the approximate driver at each scale before `LONG`, in µS/s.
    driver_derivatives : ndarray, shape (2, n_coarse)
        The driver derivative at the scales `FINEST` and `MIDDLE`, in µS/s².
    coloured : ndarray, shape (4, n_coarse)
        The noise of any spectrum at each scale, as the SD in µS of an equivalent white noise.
    white : ndarray, shape (n_samples,)
        The SD of the white noise, in µS.
    """

    segment: Segment
    factor: int
    levels: Floats
    slopes: Floats
    driver_baselines: Floats
    driver_derivatives: Floats
    coloured: Floats
    white: Floats

    @cached_property
    def gains(self) -> Floats:
        """The SD in µS/s that white noise of 1 µS gives the approximate driver, for each scale."""
        return np.array([white_gain(sd, self.segment.rate) for sd in SCALES])

    @cached_property
    def dips(self) -> Floats:
        """How far the level has just sunk below its trend at each sample, in µS; 0 unless that is significant."""
        depth = slow_dip(self.levels[FINEST], self.segment.rate)
        smallest_artefact = smallest_at(self.levels[FINEST] + self.segment.offset)
        min_depth = np.maximum(_MIN_DIP_SHARE * smallest_artefact, _Z_DIP * self.white)
        return np.where(depth > min_depth, depth, 0)

    def ringing(self) -> Floats:
        """Return the local RMS in µS of the high-pass filtered signal, in excess of what white noise explains."""
        if self.factor > 1:
            # An upsampled signal has no such high frequencies.
            return np.zeros(self.white.size)
        power = mean_around(high_pass(self.segment) ** 2, samples(_RINGING_HALF_WIDTH, self.segment.rate))
        noise_power = (_Z_RINGING * self.white) ** 2
        return np.sqrt(np.maximum(power - noise_power, 0))

    def driver_peak_heights(self, scale: int, points: Ints) -> Floats:
        """Measure the peak of the approximate driver that belongs to each of some rises.

        Parameters
        ----------
        scale : int
            An index into `SCALES`, before `LONG`.
        points : ndarray of int, shape (n_points,)
            The steepest point of each rise.

        Returns
        -------
        ndarray, shape (n_points,)
            In µS/s: the height above the driver's baseline, or half that above the adjacent valleys if that is more.
        """
        rate = self.segment.rate
        reach = samples(TIME_TO_MAX_SLOPE, rate)
        # Each column is a window around one point, which is in the row `reach`.
        windows = points + np.arange(-reach, reach + 1)[:, None]
        driver = approximate_driver(self.levels[scale], self.slopes[scale]).take(windows, mode="clip")
        # The driver peaks at the steepest point or just after it.
        top = driver[reach : reach + 2].max(axis=0)
        above_baseline = top - read(self.driver_baselines[scale], points / coarse_step(rate))
        # Among closely spaced responses, the larger ones lift the baseline, so the valleys are a better reference. The
        # height above them is halved, because the valleys of noise are as deep as its peaks are high.
        higher_valley = np.maximum(driver[:reach].min(axis=0), driver[reach:].min(axis=0))
        return np.maximum(above_baseline, (top - higher_valley) / 2)

    def slopes_before(self, points: Ints) -> Floats:
        """Return the slope in µS/s at three moments shortly before each point, latest first; shape (3, n_points)."""
        lags = [samples(seconds, self.segment.rate) for seconds in _TREND_LAGS]
        return np.array([self.slopes[MIDDLE].take(points - lag, mode="clip") for lag in lags])

    def white_per_sample(self) -> Floats:
        """Return the SD of the white noise in µS, for each sample at the working rate."""
        return self.white[:: self.factor] / math.sqrt(self.factor)

    def noise_per_sample(self, scale: int) -> Floats:
        """Return the larger of the coloured noise at a scale and the white noise, as SDs in µS at the working rate."""
        coarse_positions = np.arange(0, self.white.size, self.factor) / coarse_step(self.segment.rate)
        coloured = read(self.coloured[scale], coarse_positions) / math.sqrt(self.factor)
        return np.maximum(coloured, self.white_per_sample())


def analyse_scales(segments: list[Segment]) -> list[Multiscale]:
    """Smooth the segments of a recording at each of the `SCALES`, and estimate their noise.

    A short segment holds too little signal for a good estimate of the noise. So segments that are no more than
    `NOISE_WINDOW` apart form a group, and the sliding windows for the noise run across the gaps within a group.

    Parameters
    ----------
    segments : list of Segment
        The segments in time order, all at the same rate.

    Returns
    -------
    list of Multiscale
        One for each segment.
    """
    groups: list[list[Segment]] = []
    for segment in segments:
        if not groups or segment.after_gap > NOISE_WINDOW:
            groups.append([])
        groups[-1].append(segment)
    return [multiscale for group in groups for multiscale in _analyse_group(group)]


def _analyse_group(segments: list[Segment]) -> list[Multiscale]:
    """Return the multiscale view of each of some segments that share their noise estimates."""
    # 1. Measure the white noise. This comes before any upsampling, which would hide it.
    white_noises = _split(white_noise(*segments), [segment.values.size for segment in segments])

    # 2. Upsample a slow signal.
    factor = 1
    if segments[0].rate < SLOW_RATE:
        factor = math.ceil(_MIN_UPSAMPLED_RATE / segments[0].rate)
        segments = [_upsample(segment, factor) for segment in segments]
    rate = segments[0].rate

    # 3. Smooth and differentiate each segment at each scale.
    levels = []
    slopes = []
    variations = []
    for segment in segments:
        level = np.array([smooth(segment.values, sd * rate) for sd in SCALES])
        slope = derivative(level, rate)
        if segment.starts_at_rest:
            # Smoothing spreads an early rise back to the first sample, where the signal is known to be level.
            slope[:, 0] = 0
        levels.append(level)
        slopes.append(slope)
        variations.append(describe_variation(segment, level, slope))

    # 4. Estimate the coloured noise over the whole group.
    coloured_of_group = estimate_noise(variations, rate, interpolated=factor > 1)
    coloured_noises = _split(coloured_of_group, [variation.observed.size for variation in variations])

    views = []
    for index, segment in enumerate(segments):
        white = white_noises[index]
        if factor > 1:
            # With more samples per second, the same spectral density takes a larger SD per sample.
            white = read(white, np.arange(segment.values.size) / factor) * math.sqrt(factor)
        # The finest scale may be skewed by chance, which makes its noise read too low. If the next scale shows noise,
        # then at least that much of the white noise is real, and not caused by responses.
        coloured = coloured_noises[index]
        confirmed_white = np.minimum(coloured[MIDDLE], white[:: coarse_step(rate)])
        coloured[FINEST] = np.maximum(coloured[FINEST], confirmed_white)
        views.append(
            Multiscale(
                segment=segment,
                factor=factor,
                levels=levels[index],
                slopes=slopes[index],
                driver_baselines=variations[index].baselines,
                driver_derivatives=variations[index].driver_derivatives,
                coloured=coloured,
                white=white,
            )
        )
    return views


def _upsample(segment: Segment, factor: int) -> Segment:
    """Upsample a segment by monotone cubic interpolation (PCHIP), which adds no overshoot to pass for a rise."""
    positions = np.arange((segment.values.size - 1) * factor + 1) / factor
    # PCHIP takes the harmonic mean of neighbouring slopes, which overflows harmlessly if they are nearly zero.
    with np.errstate(over="ignore"):
        values = PchipInterpolator(np.arange(segment.values.size), segment.values)(positions)
    # Every other array of the segment takes the value of the nearest original sample.
    nearest = np.rint(positions).astype(int)
    fields: dict[str, Any] = {name: column[nearest] for name, column in vars(segment).items() if np.ndim(column)}
    fields["values"] = values
    fields["rate"] = segment.rate * factor
    return replace(segment, **fields)


def _split(joined: Floats, lengths: list[int]) -> list[Floats]:
    """Split an array along its last axis into parts of the given lengths."""
    return np.split(joined, np.cumsum(lengths[:-1], dtype=int), axis=-1)
