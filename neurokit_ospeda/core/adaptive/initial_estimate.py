"""What the adaptive method learns before it fits: where the driver is active, and what each sample weighs.

A sample may be off the fit for three reasons, whose variances add: the noise (see `noise`), an error in the shape of
the response under way, and a restless contact.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, maxima, runs, samples, scatter
from ..multiscale import Multiscale
from ..prepare.gaps import interpolate_linearly
from ..response import DECAY, plain_deconvolution
from ..scrs.bursts import LONG_RISE
from ..scrs.measures import Rises
from ..scrs.rises import Search, find_rises
from ..segment import Segment
from ..slow_noise import FINEST
from ..smoothing import rolling_max, rolling_min
from .joint import Model, Problem

LEAD = 3.0  # s of unobserved samples before a stretch, in which earlier responses may start
_LONGEST_GAP = 60.0  # s; after a longer one, nothing is left of a response or of the tonic's course
SMALLEST = 0.01  # µS; the smallest rise that the survey heeds

# Weights.
_UNOBSERVED = 1e-4  # weight of a bridged sample, relative to a measured one
_MIN_NOISE = 3e-3  # µS; no skin follows the model more closely,
_MIN_NOISE_SHARE = 0.045  # nor more closely than this share of its typical response
_TOLERANCE = 0.08  # of the response under way: no shape is exact, so this much misfit is noise
_ACTIVITY_SPAN = 20.0  # s for which it is followed
_SURROUNDINGS = 10.0  # s on either side, within which a response has a trough
_PER_SETTLING = 0.25  # of the largest rise that a settling contact makes, which is the SD that it adds to the noise;
_PER_DIP = 2.0  # the same of a dip's depth, lest the tonic sink far below the signal to follow it,
_DIP_REACH = 5.0  # s on either side;
_MOST_ALLOWED = 3.0  # but no more than so many times the leeway below

# The tonic lies near the skin's own level: the phasic component is expected to stay within the response under way, and
_LEEWAY = 0.17  # this share of the level, as an SD per second;
_LEEWAY_AT_GAPS = 0.03  # or this share, where the signal says less about the tonic, and the contact may be restless:
_NEAR_GAP = 15.0  # s from a gap or from the start
_LEAST_LEVEL = 1.5  # typical responses; a lower level may be that of a shifted signal, and counts as this

# Steps of the tonic in a gap.
_SHIFT_DOUBT = 0.5  # share of an artefact's shift by which its estimate may be off
_LOSS = 1 / 3  # share of the level; a contact that loses more loses the responses under way too
_LEAST_DROP = 0.05  # µS beyond the drift; a smaller drop across any gap may be a recovery,
_Z_DROP = 5.0  # and so may one of fewer noise SDs

# Bursts. They are sought generously, since the fit tests each one afterwards.
_BEFORE_ONSET = 0.25  # s before a rise's onset, when its burst starts
_BEFORE_PEAK = 0.65  # s before its peak, when the burst ends
_BURST_HALF = 0.5  # s on either side, of a burst of which only the maximum is known
_FLANK_CONTEXT = 1.5  # s; a burst on another's flank is a maximum of the plain deconvolution within this time,
_FLANK_Z = 4.0  # by so many noise SDs,
_FLANK_SHARE = 0.05  # plus this share of the response under way


@dataclass(frozen=True)
class WeightedSegment:
    """A part of a trace, with what is known of it before the fit."""

    signal: Floats  # µS
    observed: Bools
    noise: Floats  # SD, µS
    falls: Floats  # extra SD around a dip or a movement, µS
    activity: Floats  # rough size of the response under way, µS
    bursts: Bools  # where the driver seems to be active
    offset: Floats  # the shifts of level that were taken out, µS
    step: Floats  # SD of a step of the tonic before each sample; mostly 0, µS
    leeway: Floats  # SD of the phasic component that no rise accounts for, µS

    def __getitem__(self, part: slice | Ints) -> "WeightedSegment":
        """Return a part."""
        return WeightedSegment(**{name: column[part] for name, column in vars(self).items()})

    @property
    def weights(self) -> Floats:
        """Each sample's weight in the misfit."""
        variance = self.noise**2 + self.falls**2 + (_TOLERANCE * self.activity) ** 2
        return np.where(self.observed, 1, _UNOBSERVED) / variance

    def problem(self, model: Model) -> Problem:
        """Return the joint problem, for the signal less its first value."""
        fast_weights = 1 / (model.rate * (self.leeway**2 + self.activity**2))
        return Problem(self.signal - self.signal[0], self.weights, self.noise**-2, fast_weights, self.step, model)


class Joined(NamedTuple):
    """Traces that are fitted as one."""

    stretch: WeightedSegment
    parts: list[slice]  # of each trace
    restarts: list[int]  # the gaps across which so much of the level was lost that no response carries over


def join(segments: list[Segment], stretches: list[WeightedSegment]) -> list[Joined]:
    """Join the stretches across all but the longest gaps."""
    groups: list[list[WeightedSegment]] = []
    for segment, stretch in zip(segments, stretches, strict=True):
        if groups and segment.after_gap <= _LONGEST_GAP:
            longer_by = samples(segment.after_gap, segment.rate) - samples(LEAD, segment.rate)
            groups[-1].append(stretch[np.arange(-longer_by, stretch.signal.size).clip(0)])
        else:
            groups.append([stretch])
    joined, lengths, rate = [], iter(segment.values.size for segment in segments), segments[0].rate if segments else 1
    for group in groups:
        stretch = WeightedSegment(
            *(np.concatenate([getattr(part, field.name) for part in group]) for field in fields(WeightedSegment))
        )
        stops = np.cumsum([part.signal.size for part in group]).tolist()
        parts = [slice(stop - next(lengths), stop) for stop in stops]
        joined.append(Joined(_across_gaps(stretch, rate), parts, _losses(stretch, rate)))
    return joined


def _losses(stretch: WeightedSegment, rate: float) -> list[int]:
    """Return the first sample of each gap across which a level shift takes a large share of the level."""
    starts, stops = runs(~stretch.observed[: -samples(LEAD, rate)])
    before, level = np.maximum(starts - 1, 0), stretch.signal + stretch.offset
    lost = stretch.offset[before] - stretch.offset[stops] > _LOSS * np.abs(level[before])
    starts = starts[lost]
    return starts[np.diff(starts, prepend=0) > LEAD * rate].tolist()


def _across_gaps(stretch: WeightedSegment, rate: float) -> WeightedSegment:
    """Bridge the gaps, and say what may have happened in each: a response's rise, or a step of the tonic."""
    starts, stops = runs(~stretch.observed)
    inner = (starts > 0) & (stops < stretch.signal.size)
    if not inner.any():
        return stretch
    before, after, reach = starts[inner] - 1, stops[inner], samples(_SURROUNDINGS, rate)
    signal = interpolate_linearly(stretch.signal, stretch.observed)
    above_trough = signal[after] - rolling_min(signal, reach, 0)[before]
    drift = np.maximum(signal.take(before - reach, mode="clip") - signal[before], 0) * (after - before) / reach
    drop = -above_trough - drift
    drop[drop < np.maximum(_Z_DROP * stretch.noise[after], _LEAST_DROP)] = 0
    step = scatter(after, drop + _SHIFT_DOUBT * np.abs(stretch.offset[after] - stretch.offset[before]), signal.size)

    under_way = scatter(after, np.maximum(above_trough, 0), signal.size)
    under_way[before] += stretch.activity[before]
    return replace(stretch, signal=signal, step=step, activity=np.maximum(stretch.activity, _fading(under_way, rate)))


def _fading(sizes: Floats, rate: float) -> Floats:
    """Return the rough size of the response under way, given the sizes of those that begin at each sample."""
    decay = np.exp(-np.arange(samples(_ACTIVITY_SPAN, rate)) / (DECAY * rate))
    return np.convolve(sizes, decay)[: sizes.size]


def initial_estimate(
    segments: list[Segment], multiscale: list[Multiscale], smallest: float = SMALLEST
) -> tuple[list[WeightedSegment], list[Search]]:
    """Survey each trace of a recording. Return too the search for its rises of at least `smallest` µS."""
    searches = [find_rises(each, smallest) for each in multiscale]
    rises = [search.rises.where(search.sure) for search in searches]
    amplitudes = np.concatenate([np.empty(0), *(found.amplitude for found in rises)])
    # A geometric mean in which the faint ones, which come and go, count for less.
    typical = float(np.exp(np.average(np.log(amplitudes), weights=np.sqrt(amplitudes)))) if amplitudes.size else 0.0
    return [_initial_estimate(*parts, typical) for parts in zip(segments, multiscale, rises, strict=True)], searches


def _initial_estimate(segment: Segment, multiscale: Multiscale, rises: Rises, typical: float) -> WeightedSegment:
    """Survey one trace, and put unobserved samples before it. `typical` is the size of a response, in µS."""
    rate, length = segment.rate, segment.values.size
    measured = multiscale.noise_per_sample(FINEST)
    noise = np.hypot(measured, max(_MIN_NOISE, _MIN_NOISE_SHARE * typical))
    fades_from = np.maximum(rises.onset, rises.peak - LONG_RISE * rate).astype(int)
    rising = scatter(rises.onset, rises.amplitude, length) - scatter(fades_from, rises.amplitude, length)
    activity = np.maximum(rising.cumsum(), 0) + _fading(scatter(fades_from, rises.amplitude, length), rate)
    leeway = _leeway(segment, typical)
    dips = rolling_max(multiscale.dips[:: multiscale.factor], samples(_DIP_REACH, rate), samples(_DIP_REACH, rate))
    falls = np.minimum(np.maximum(_PER_DIP * dips, _PER_SETTLING * segment.settling), _MOST_ALLOWED * leeway)

    first, last = rises.onset - _BEFORE_ONSET * rate, np.ceil(rises.peak - _BEFORE_PEAK * rate)
    bursts = cover(first.astype(int), last.astype(int) + 1, length)
    half, flanks = samples(_BURST_HALF, rate), _flank_bursts(segment, measured, activity)
    bursts |= cover(flanks - half, flanks + half + 2, length)  # the solver's driver is a sample late
    bursts[-samples(_FLANK_CONTEXT, rate) :] = True  # a rise that the end cuts has no maximum yet

    lead = samples(LEAD, rate)
    held = np.arange(-lead, length).clip(0)
    observed = np.append(np.zeros(lead, bool), segment.observed | segment.repaired)
    bursts = np.append(np.ones(lead, bool), bursts)
    offset = segment.offset[held]
    return WeightedSegment(
        segment.values[held],
        observed,
        noise[held],
        falls[held],
        activity[held],
        bursts,
        offset,
        0 * offset,
        leeway[held],
    )


def _leeway(segment: Segment, typical: float) -> Floats:
    unseen, reach = ~(segment.observed | segment.repaired), samples(_NEAR_GAP, segment.rate)
    unseen[0] = True
    level = np.maximum(segment.values + segment.offset, _LEAST_LEVEL * max(typical, SMALLEST))
    return np.where(rolling_max(unseen, reach, reach), _LEEWAY_AT_GAPS, _LEEWAY) * level


def _flank_bursts(segment: Segment, noise: Floats, activity: Floats) -> Ints:
    """Return the bursts on the flank of another, which make no rise of their own."""
    plain, gain = plain_deconvolution(segment.values, Model(segment.rate).taps, segment.rate)
    peaks, prominences = maxima(plain, samples(_FLANK_CONTEXT, segment.rate))
    least = _FLANK_Z * gain * noise[peaks] + _FLANK_SHARE * activity[peaks]
    return peaks[prominences > least]
