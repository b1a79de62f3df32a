"""What the adaptive method learns before it fits: where the driver is active, and what each sample weighs.

A sample may be off the fit for three reasons, whose variances add: the noise (see `noise`), an error in the shape of
the response under way, and a fall that is no recovery.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..common import Bools, Floats, Ints, Trace, cover, maxima, samples
from ..evidence import Evidence
from ..noise import FINEST, SCALES
from ..scrs.bursts import POOLING
from ..scrs.measures import Rises
from ..smoothing import gaussian, smooth
from .joint import FASTEST_DECAY, Model, Problem

LEAD = 3.0  # s of unobserved samples before a stretch, in which earlier responses may start
SMALLEST = 0.01  # µS; the smallest rise that the survey heeds

# Weights.
_UNOBSERVED = 1e-4  # weight of a bridged sample, relative to a measured one
_MIN_NOISE = 3e-3  # µS; no skin follows the model more closely,
_MIN_NOISE_SHARE = 0.03  # nor more closely than this share of its typical response
_TOLERANCE = 0.08  # of the response under way: no shape is exact, so this much misfit is noise
_ACTIVITY_DECAY = 5.0  # s; how a response is taken to fade, before its shape is known
_ACTIVITY_SPAN = 20.0  # s for which it is followed
_SURROUNDINGS = 10.0  # s on either side, within which a response has a trough
_FALL_Z = 5.0  # noise SDs per second by which a fall may beat the fastest decay
_FALL_SPREAD = 2.0  # s; a faster one adds its excess over so long to the noise,
_FALL_REACH = 5.0  # s; this far around it

# Bursts. They are sought generously, since the fit tests each one afterwards.
_BEFORE_ONSET = 0.25  # s before a rise's onset, when its burst starts
_BEFORE_PEAK = 0.65  # s before its peak, when the burst ends
_BURST_HALF = 0.5  # s on either side, of a burst of which only the maximum is known
_FLANK_CONTEXT = 1.5  # s; a burst on another's flank is a maximum of the plain deconvolution within this time,
_FLANK_Z = 4.0  # by so many noise SDs,
_FLANK_SHARE = 0.05  # plus this share of the response under way


@dataclass(frozen=True)
class Stretch:
    """A part of a trace, with what is known of it before the fit."""

    signal: Floats  # µS
    observed: Bools
    noise: Floats  # SD, µS
    falls: Floats  # extra SD around a fall that is faster than any recovery, µS
    activity: Floats  # rough size of the response under way, µS
    bursts: Bools  # where the driver seems to be active

    def __getitem__(self, part: slice | Ints) -> "Stretch":
        """Return a part."""
        return Stretch(**{name: column[part] for name, column in vars(self).items()})

    @property
    def weights(self) -> Floats:
        """Each sample's weight in the misfit."""
        variance = self.noise**2 + self.falls**2 + (_TOLERANCE * self.activity) ** 2
        return np.where(self.observed, 1, _UNOBSERVED) / variance

    def problem(self, model: Model) -> Problem:
        """Return the joint problem, for the signal less its first value."""
        return Problem(self.signal - self.signal[0], self.weights, self.noise**-2, model)


def join(traces: list[Trace], stretches: list[Stretch], longest_gap: float) -> list[Stretch]:
    """Join the stretches across gaps of up to `longest_gap` seconds, by lengthening their unobserved starts."""
    groups: list[list[Stretch]] = []
    for trace, stretch in zip(traces, stretches, strict=True):
        if groups and trace.after_gap <= longest_gap:
            longer_by = round((trace.after_gap - LEAD) * trace.rate)
            groups[-1].append(stretch[np.arange(-longer_by, stretch.signal.size).clip(0)])
        else:
            groups.append([stretch])
    names = [field.name for field in fields(Stretch)]
    return [Stretch(*(np.concatenate([getattr(part, name) for part in group]) for name in names)) for group in groups]


def survey(traces: list[Trace], evidence: list[Evidence], rises: list[Rises]) -> list[Stretch]:
    """Survey each trace of a recording, given its `rises` of at least `SMALLEST`."""
    amplitudes = np.concatenate([np.empty(0), *(found.amplitude for found in rises)])
    typical = float(np.exp(np.log(amplitudes).mean())) if amplitudes.size else 0.0
    return [_survey(*parts, typical) for parts in zip(traces, evidence, rises, strict=True)]


def _survey(trace: Trace, evidence: Evidence, rises: Rises, typical: float) -> Stretch:
    """Survey one trace, and put unobserved samples before it. `typical` is the size of a response, in µS."""
    rate, length = trace.rate, trace.values.size
    measured = evidence.noise_per_sample(FINEST)
    noise = np.hypot(measured, max(_MIN_NOISE, _MIN_NOISE_SHARE * typical))
    sizes = np.bincount(rises.onset.astype(int), rises.amplitude, length).astype(float)
    fading = np.exp(-np.arange(samples(_ACTIVITY_SPAN, rate)) / (_ACTIVITY_DECAY * rate))
    activity = np.convolve(sizes, fading)[:length]
    falls = _falls(trace, noise, activity + typical)

    first, last = rises.onset - _BEFORE_ONSET * rate, np.ceil(rises.peak - _BEFORE_PEAK * rate)
    bursts = cover(first.astype(int), last.astype(int) + 1, length)
    half, flanks = samples(_BURST_HALF, rate), _flank_bursts(trace, measured, activity)
    bursts |= cover(flanks - half, flanks + half + 2, length)  # the solver's driver is a sample late
    bursts[-samples(_FLANK_CONTEXT, rate) :] = True  # a rise that the end cuts has no maximum yet

    lead = samples(LEAD, rate)
    held = np.arange(-lead, length).clip(0)
    observed = np.append(np.zeros(lead, bool), trace.observed)
    bursts = np.append(np.ones(lead, bool), bursts)
    return Stretch(trace.values[held], observed, noise[held], falls[held], activity[held], bursts)


def _flank_bursts(trace: Trace, noise: Floats, activity: Floats) -> Ints:
    """Return the bursts on the flank of another, which make no rise of their own."""
    taps = np.convolve(Model(trace.rate).taps, gaussian(POOLING * trace.rate))
    plain = np.convolve(trace.values, taps, mode="valid") if trace.values.size > taps.size else np.zeros(0)
    peaks, prominences = maxima(plain, samples(_FLANK_CONTEXT, trace.rate))
    peaks += taps.size // 2
    least = _FLANK_Z * np.linalg.norm(taps) * noise[peaks] + _FLANK_SHARE * activity[peaks]
    return peaks[prominences > least]


def _falls(trace: Trace, noise: Floats, unseen: Floats) -> Floats:
    """Return an allowance around falls that are too fast: to follow one, the tonic would sink far below the signal.

    `unseen` is how far the tonic may lie below the troughs, in µS.
    """
    rate, level = trace.rate, smooth(trace.values, SCALES[FINEST] * trace.rate)
    trough = minimum_filter1d(level, 2 * samples(_SURROUNDINGS, rate) + 1, mode="nearest")
    share_lost_per_second = -np.expm1(-1 / (rate * FASTEST_DECAY)) * rate
    fastest = share_lost_per_second * (level - trough + unseen)
    fall = -np.diff(level, append=level[-1]) * rate
    excess = np.maximum(fall - fastest - _FALL_Z * noise, 0)
    return _FALL_SPREAD * maximum_filter1d(excess, 2 * samples(_FALL_REACH, rate) + 1)
