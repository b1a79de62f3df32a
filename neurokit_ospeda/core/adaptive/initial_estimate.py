"""The first stage of the adaptive method: the weights of the objective function, and where the driver is active.

Both come from the rises that are visible in the signal, without any fit. `initial_estimate` treats each segment on its
own. `join_segments` then joins neighbouring segments, so that a response can continue across a gap.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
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

# All constants in this module were tuned or chosen.

# Unobserved samples of this duration, in s, are put before each segment, so that a response can start before it.
LEAD_IN = 3.0
# The smallest rise that the initial estimate takes into account, in µS.
SMALLEST_RISE = 0.01
# The decay of a response is followed for this long, in s, when the activity is estimated.
_ACTIVITY_SPAN = 20.0

# --- The weight of each sample in the misfit ---
# The weight of an interpolated sample, relative to that of an observed one.
_UNOBSERVED_WEIGHT = 1e-4
# A floor on the noise SD, in µS. No real signal follows the model more closely than this.
_MIN_NOISE = 3e-3
# A second floor on the noise SD, as a share of the recording's typical response amplitude.
_MIN_NOISE_SHARE = 0.045
# The SD of the error in the response shape, as a share of the ongoing response.
_SHAPE_ERROR = 0.08
# The SD that is added while the contact settles, as a share of the largest rise that the settling may cause.
_SD_PER_SETTLING = 0.25
# The SD that is added around a dip, as a multiple of its depth. Without it, the tonic would sink far below the signal
# in order to pass under the dip.
_SD_PER_DIP_DEPTH = 2.0
# The SD of a dip is added for this long on either side of it, in s.
_DIP_REACH = 5.0
# The SD that dips and settling add is at most this multiple of the phasic prior SD.
_MAX_CONTACT_SD = 3.0

# --- The prior on the responses, which keeps the tonic near the signal ---
# The prior SD of any phasic activity that no visible rise explains, as a share of the level. It applies to the mean
# over one second.
_PHASIC_PRIOR_SHARE = 0.17
# The same share near a gap or the start, where an unstable contact could pull the tonic far from the signal. The
# tighter prior holds it there.
_PHASIC_PRIOR_SHARE_NEAR_GAPS = 0.03
# A sample is near a gap or the start if it lies within this time of it, in s.
_NEAR_GAP = 15.0
# The level counts as at least this many typical response amplitudes. A signal whose baseline was subtracted has a
# level near zero, which would make the prior far too tight.
_MIN_LEVEL = 1.5

# --- Gaps ---
# Segments are joined across gaps of up to this duration, in s. After a longer gap, neither an earlier response nor the
# trend of the tonic says anything about the signal.
_LONGEST_JOINED_GAP = 60.0
# The trough and the trend of the signal before a gap are measured over this time, in s.
_BEFORE_GAP = 10.0
# The standard error of an artefact's estimated level shift, as a share of that shift.
_SHIFT_STANDARD_ERROR = 0.5
# If a level shift removes more than this share of the level, the contact has lost the ongoing responses too.
_CONTACT_LOSS_SHARE = 1 / 3
# The tonic may step down in a gap if the signal drops by this much more than its trend, in µS. A smaller drop may be
# the recovery of a response.
_MIN_DROP = 0.05
# That drop must also reach this many noise SDs.
_MIN_DROP_Z = 5.0

# --- Bursts of the driver. These limits are generous, because the fit tests each burst afterwards. ---
# A burst starts this long before the onset of its rise, in s.
_BURST_BEFORE_ONSET = 0.25
# A burst ends this long before the peak of its rise, in s.
_BURST_BEFORE_PEAK = 0.65
# A burst on the flank of another response extends this far on either side of its maximum, in s.
_FLANK_HALF_WIDTH = 0.5
# The prominence of such a maximum is measured within this time on either side, in s.
_FLANK_REACH = 1.5
# The threshold on that prominence is this many noise SDs, plus a share of the ongoing response.
_FLANK_Z = 4.0
# The share of the ongoing response that is added to the threshold.
_FLANK_ACTIVITY_SHARE = 0.05


@dataclass(frozen=True)
class WeightedSegment:
    """A signal at the working rate, with all that is known about it before the fit. Each field has a value per sample.

    Attributes
    ----------
    signal : ndarray
        In µS, with gaps interpolated and level shifts removed.
    observed : ndarray of bool
        False in the lead-in, and in gaps other than the brief ones that were repaired.
    noise : ndarray
        The SD of the noise, in µS.
    contact_sd : ndarray
        An additional SD around dips and while the contact settles, in µS.
    activity : ndarray
        The approximate size of the ongoing response, in µS.
    bursts : ndarray of bool
        Where the driver is probably active.
    offset : ndarray
        The sum of the level shifts that were removed so far, in µS.
    step_sd : ndarray
        The prior SD of a step in the tonic just before the sample, in µS. It is 0 except at the end of some gaps.
    phasic_prior_sd : ndarray
        The prior SD of any phasic activity that no visible rise explains, in µS.
    """

    signal: Floats
    observed: Bools
    noise: Floats
    contact_sd: Floats
    activity: Floats
    bursts: Bools
    offset: Floats
    step_sd: Floats
    phasic_prior_sd: Floats

    def __getitem__(self, part: slice | Ints) -> "WeightedSegment":
        """Return the selected samples of every field."""
        return WeightedSegment(**{name: values[part] for name, values in vars(self).items()})

    def problem(self, model: Model) -> Problem:
        """Set up the normal equations. The first value is subtracted from the signal, to preserve precision."""
        # A sample may differ from the fit because of noise, an unstable contact, or an error in the response shape.
        # The three are independent, so their variances add.
        variance = self.noise**2 + self.contact_sd**2 + (_SHAPE_ERROR * self.activity) ** 2
        # The prior holds per second, so its weight is divided among the samples of a second.
        fast_variance = model.rate * (self.phasic_prior_sd**2 + self.activity**2)
        return Problem(
            signal=self.signal - self.signal[0],
            weights=np.where(self.observed, 1, _UNOBSERVED_WEIGHT) / variance,
            tonic_weights=self.noise**-2,  # they scale the penalty on the roughness of the tonic
            fast_weights=1 / fast_variance,
            step_sd=self.step_sd,
            model=model,
        )


class InitialEstimate(NamedTuple):
    """The result of `initial_estimate`, with an item for each segment in both lists."""

    weighted_segments: list[WeightedSegment]  # each is longer than its segment by the lead-in
    searches: list[Search]  # the rises that were found, so that the SCR table need not search again


class JoinedSegments(NamedTuple):
    """Consecutive segments that are fitted as one signal."""

    weighted: WeightedSegment  # the segments and the gaps between them
    parts: list[slice]  # the samples of each original segment
    restarts: list[int]  # the samples at which the fit starts afresh, because the contact was lost


def initial_estimate(
    segments: list[Segment], multiscales: list[Multiscale], smallest_rise: float = SMALLEST_RISE
) -> InitialEstimate:
    """Find the visible rises of a recording, and derive the weights and the probable bursts from them.

    Parameters
    ----------
    segments : list of Segment
        The segments of one recording.
    multiscales : list of Multiscale
        The smoothed versions and the noise of each segment.
    smallest_rise : float
        The smallest amplitude to search for, in µS.

    Returns
    -------
    InitialEstimate
    """
    searches = [find_rises(multiscale, smallest_rise) for multiscale in multiscales]
    sure_rises = [search.rises.where(search.sure) for search in searches]

    # The typical amplitude is a weighted geometric mean. Faint rises weigh less, as noise decides if they are found.
    amplitudes = np.concatenate([np.empty(0), *(rises.amplitude for rises in sure_rises)])
    typical_amplitude = 0.0
    if amplitudes.size:
        typical_amplitude = float(np.exp(np.average(np.log(amplitudes), weights=np.sqrt(amplitudes))))

    weighted_segments = [
        _weigh_segment(segment, multiscale, rises, typical_amplitude)
        for segment, multiscale, rises in zip(segments, multiscales, sure_rises, strict=True)
    ]
    return InitialEstimate(weighted_segments, searches)


def _weigh_segment(segment: Segment, multiscale: Multiscale, rises: Rises, typical_amplitude: float) -> WeightedSegment:
    """Return the initial estimate of one segment, with the lead-in before it."""
    rate = segment.rate
    n_samples = segment.values.size
    observed = segment.observed | segment.repaired

    measured_noise = multiscale.noise_per_sample(FINEST)
    noise = np.hypot(measured_noise, max(_MIN_NOISE, _MIN_NOISE_SHARE * typical_amplitude))

    # Each rise adds its amplitude to the activity at its onset, and then decays. A sustained rise holds its amplitude
    # until `LONG_RISE` before its peak.
    decay_starts = np.maximum(rises.onset, rises.peak - LONG_RISE * rate).astype(int)
    starting = scatter(rises.onset, rises.amplitude, n_samples)
    decaying = scatter(decay_starts, rises.amplitude, n_samples)
    activity = np.maximum((starting - decaying).cumsum(), 0) + _with_decay(decaying, rate)

    # The prior on the responses is proportional to the level, and tighter near gaps and near the start.
    is_gap = ~observed
    is_gap[0] = True
    near_gap = rolling_max(is_gap, samples(_NEAR_GAP, rate), samples(_NEAR_GAP, rate))
    level = np.maximum(segment.values + segment.offset, _MIN_LEVEL * max(typical_amplitude, SMALLEST_RISE))
    phasic_prior_sd = np.where(near_gap, _PHASIC_PRIOR_SHARE_NEAR_GAPS, _PHASIC_PRIOR_SHARE) * level

    # Samples count for less where the contact is unstable.
    dip_reach = samples(_DIP_REACH, rate)
    dip_depth = rolling_max(multiscale.dips[:: multiscale.factor], dip_reach, dip_reach)
    contact_sd = np.maximum(_SD_PER_DIP_DEPTH * dip_depth, _SD_PER_SETTLING * segment.settling)
    contact_sd = np.minimum(contact_sd, _MAX_CONTACT_SD * phasic_prior_sd)

    bursts = _probable_bursts(segment, rises, measured_noise, activity)

    # The lead-in repeats the first sample. It is unobserved, and the driver may be active throughout it.
    lead_in = samples(LEAD_IN, rate)
    padded = np.arange(-lead_in, n_samples).clip(0)
    return WeightedSegment(
        signal=segment.values[padded],
        observed=np.append(np.zeros(lead_in, bool), observed),
        noise=noise[padded],
        contact_sd=contact_sd[padded],
        activity=activity[padded],
        bursts=np.append(np.ones(lead_in, bool), bursts),
        offset=segment.offset[padded],
        step_sd=np.zeros(padded.size),
        phasic_prior_sd=phasic_prior_sd[padded],
    )


def _probable_bursts(segment: Segment, rises: Rises, noise: Floats, activity: Floats) -> Bools:
    """Return a mask of the samples at which the driver is probably active."""
    rate = segment.rate
    n_samples = segment.values.size

    # Every visible rise has a burst.
    first = (rises.onset - _BURST_BEFORE_ONSET * rate).astype(int)
    last = np.ceil(rises.peak - _BURST_BEFORE_PEAK * rate).astype(int)
    bursts = cover(first, last + 1, n_samples)

    # A burst on the flank of another response makes no rise of its own. It shows as a maximum when the signal is
    # deconvolved with the typical response shape.
    deconvolved, noise_gain = plain_deconvolution(segment.values, Model(rate).taps, rate)
    reach = samples(_FLANK_REACH, rate)
    peaks, prominences = maxima(deconvolved, reach)
    threshold = _FLANK_Z * noise_gain * noise[peaks] + _FLANK_ACTIVITY_SHARE * activity[peaks]
    peaks = peaks[prominences > threshold]
    half_width = samples(_FLANK_HALF_WIDTH, rate)
    # One more sample is covered at the end, because the solver's driver is one sample late.
    bursts |= cover(peaks - half_width, peaks + half_width + 2, n_samples)

    # A burst that is cut off by the end of the segment has no maximum yet.
    bursts[-reach:] = True
    return bursts


def _with_decay(amplitudes: Floats, rate: float) -> Floats:
    """Let the amplitude at each sample decay with the typical time constant, and return the sum."""
    decay = np.exp(-np.arange(samples(_ACTIVITY_SPAN, rate)) / (DECAY * rate))
    return np.convolve(amplitudes, decay)[: amplitudes.size]


def join_segments(segments: list[Segment], weighted_segments: list[WeightedSegment]) -> list[JoinedSegments]:
    """Join consecutive segments across all but the longest gaps.

    Parameters
    ----------
    segments : list of Segment
        The segments of one recording, in time order.
    weighted_segments : list of WeightedSegment
        The initial estimate of each.

    Returns
    -------
    list of JoinedSegments
        The groups, whose ``parts`` list every segment once and in order.
    """
    if not segments:
        return []
    rate = segments[0].rate

    starts_of_groups = [0]
    for index in range(1, len(segments)):
        if segments[index].after_gap > _LONGEST_JOINED_GAP:
            starts_of_groups.append(index)

    joined = []
    for first, stop in pairwise([*starts_of_groups, len(segments)]):
        members: list[WeightedSegment] = []
        parts = []
        n_samples = 0
        for segment, member in zip(segments[first:stop], weighted_segments[first:stop], strict=True):
            if members:
                # Lengthen or shorten the lead-in, so that it fills the gap exactly. With 2 extra samples, the indices
                # are 0, 0, 0, 1, 2, ...; with -2, they are 2, 3, 4, ...
                extra = samples(segment.after_gap, rate) - samples(LEAD_IN, rate)
                member = member[np.arange(-extra, member.signal.size).clip(0)]
            members.append(member)
            n_samples += member.signal.size
            parts.append(slice(n_samples - segment.values.size, n_samples))

        names = [field.name for field in fields(WeightedSegment)]
        weighted = WeightedSegment(*(np.concatenate([getattr(member, name) for member in members]) for name in names))
        joined.append(JoinedSegments(_model_gaps(weighted, rate), parts, _contact_losses(weighted, rate)))
    return joined


def _model_gaps(weighted: WeightedSegment, rate: float) -> WeightedSegment:
    """Interpolate across the gaps, and allow for what may have happened in each: a tonic step, or a response."""
    n_samples = weighted.signal.size
    starts, stops = runs(~weighted.observed)
    is_inner = (starts > 0) & (stops < n_samples)
    if not is_inner.any():
        return weighted
    before = starts[is_inner] - 1  # the last observed sample before each gap
    after = stops[is_inner]  # the first one after it
    signal = interpolate_linearly(weighted.signal, weighted.observed)
    reach = samples(_BEFORE_GAP, rate)
    above_trough = signal[after] - rolling_min(signal, reach, 0)[before]

    # The tonic may step if the signal resumes further below its last trough than its downward trend explains.
    recent_fall = np.maximum(signal.take(before - reach, mode="clip") - signal[before], 0)
    expected_fall = recent_fall * (after - before) / reach
    drop = -above_trough - expected_fall
    drop[drop < np.maximum(_MIN_DROP_Z * weighted.noise[after], _MIN_DROP)] = 0
    # It may also step where a level shift was removed, since the size of the shift is only an estimate.
    shift = np.abs(weighted.offset[after] - weighted.offset[before])
    step_sd = scatter(after, drop + _SHIFT_STANDARD_ERROR * shift, n_samples)

    # If the signal resumes above its last trough, a response may have begun in the gap. A response that was ongoing
    # before the gap continues into it.
    amplitudes = scatter(after, np.maximum(above_trough, 0), n_samples)
    amplitudes[before] += weighted.activity[before]
    activity = np.maximum(weighted.activity, _with_decay(amplitudes, rate))
    return replace(weighted, signal=signal, step_sd=step_sd, activity=activity)


def _contact_losses(weighted: WeightedSegment, rate: float) -> list[int]:
    """Return the first sample of each gap across which a level shift removes a large share of the level."""
    # Losses within `LEAD_IN` of either end, or of the previous loss, are skipped. They would leave too little to fit.
    starts, stops = runs(~weighted.observed[: -samples(LEAD_IN, rate)])
    before = np.maximum(starts - 1, 0)
    level_before = weighted.signal[before] + weighted.offset[before]
    loss = weighted.offset[before] - weighted.offset[stops]
    starts = starts[loss > _CONTACT_LOSS_SHARE * np.abs(level_before)]
    return starts[np.diff(starts, prepend=0) > LEAD_IN * rate].tolist()
