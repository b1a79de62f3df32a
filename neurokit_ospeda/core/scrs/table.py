"""Score the responses of one segment, and place them on the input's samples, clear of its gaps."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, Runs, runs, samples
from ..movements import SMALLEST_DISTURBANCE
from ..multiscale import Multiscale
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, InputSegment
from ..response import TIME_TO_MAX_SLOPE
from ..segment import Segment
from ..smoothing import rolling_max
from .cut import cut_short, rising_for
from .fit import Fit
from .limit import Limits, detection_limits
from .measures import Rises, concatenate_rises
from .modelled import Modelled, as_measured, model_responses
from .rises import exceed_movement, find_rises, without_overlap

# If more than this share of a rise happens across one gap, the rise may be a step of the contact. Tuned.
_MAX_SHARE_IN_GAP = 0.8
# An onset in a gap is moved to the gap's end if the signal has changed by less than this share of the rise by then.
# Tuned.
_NEGLIGIBLE_SHARE_IN_GAP = 0.2
# A peak within this many seconds before a gap may be only the point where the interpolation begins. Tuned.
_PEAK_NEAR_GAP = 0.75

# A response loses at least this share of its amplitude soon after its peak, whereas a step does not. Tuned.
_MIN_RECOVERED_SHARE = 0.1
# That loss is measured over this many seconds after the peak. Tuned.
_RECOVERY_WINDOW = 4.0
# The level at each end of that window is averaged over this many seconds. Chosen.
_LEVEL_WINDOW = 0.5

# This rise time in s is assumed if no other response of the segment shows the participant's own. Chosen.
_DEFAULT_RISE_TIME = 2.0
# For an onset in a repaired gap, this is the weight of the estimate from the peak and the rise time. Tuned on real
# recordings with gaps at both edges of a response window.
_RISE_TIME_WEIGHT = 0.5
# Smoothing may put an onset this many seconds before the gap in which it really lies. Chosen.
_ONSET_BEFORE_GAP = 0.25


class Scored(NamedTuple):
    """What was found in one segment."""

    # The SCRs, in samples at the input's rate from the start of the segment.
    responses: Modelled
    # Rises that noise or a movement may have caused, or that a gap cuts short, in s from the start of the recording.
    doubtful: Rises
    # Shape (n_spans, 2): the start and the exclusive stop of each span in which the level may be returning from a slow
    # dip, in input samples from the start of the recording.
    unsettled: Ints
    # The detection limits, with times in s from the start of the recording.
    limits: Limits


class Placed(NamedTuple):
    """The result of `place`."""

    rises: Rises  # in whole samples at the input's rate, from the start of the segment
    kept: Ints  # the index of each among the rises that were given


def score_responses(
    input_segment: InputSegment, segment: Segment, fit: Fit, multiscale: Multiscale, rate: float, options: Options
) -> Scored:
    """Score the SCRs of one segment, and report what may have been missed.

    Parameters
    ----------
    input_segment : InputSegment
        The segment at the input's rate, with its gaps.
    segment : Segment
        The same segment at the working rate.
    fit : Fit
        Its decomposition.
    multiscale : Multiscale
        Its multiscale view.
    rate : float
        The input's rate in Hz.
    options : Options
        Its ``scr_threshold`` and ``scoring`` apply here.

    Returns
    -------
    Scored
        The SCRs, the doubtful rises, the spans after slow dips, and the detection limits.
    """
    threshold = options.scr_threshold
    is_modelled = options.scoring == "model"
    first_sample = input_segment.part.start

    # 1. Find the rises, unless the fit has done so already. With model-based scoring, measure the fit's responses.
    search = fit.rises.get(threshold) or find_rises(multiscale, threshold)
    if is_modelled:
        found = model_responses(segment, fit, multiscale, search.rises, threshold)
    else:
        found = as_measured(search.rises)

    # 2. Move them to the input's samples. Only modelled responses may overlap.
    rises, kept = place(found.rises, input_segment, rate, segment.rate)
    rises = _correct_onsets_in_repaired_gaps(rises, input_segment, rate)
    if not is_modelled:
        rises = in_sequence(rises)

    # 3. The SCRs are those that neither a movement nor a step within a gap can explain.
    is_sure = exceed_movement(found.rises, multiscale, search.threshold)[kept]
    is_sure &= ~_may_be_steps(rises, input_segment, rate)
    responses = Modelled(rises.where(is_sure), found.margin[kept[is_sure]], found.curves[kept[is_sure]])

    # 4. Collect the doubtful rises with their measurements. A trial that is scored must count any rise that it holds.
    unsure = place(without_overlap(search.unsure, found.rises), input_segment, rate, segment.rate).rises
    cut = cut_short(input_segment, rate, concatenate_rises(rises, unsure), threshold)
    doubtful = concatenate_rises(rises.where(~is_sure), unsure, cut)
    doubtful_in_seconds = doubtful._replace(
        onset=(doubtful.onset + first_sample) / rate,
        peak=(doubtful.peak + first_sample) / rate,
        recovery=(doubtful.recovery + first_sample) / rate,
    )

    # 5. Mark the spans in which the level may be rising out of a slow dip.
    search_rate = multiscale.segment.rate
    after_dip = rolling_max(multiscale.dips > SMALLEST_DISTURBANCE, samples(TIME_TO_MAX_SLOPE, search_rate), 0)
    unsettled = np.rint(np.column_stack(runs(after_dip)) * (rate / search_rate)).astype(np.intp)
    unsettled = np.minimum(unsettled + first_sample, input_segment.part.stop)

    # 6. Compute the detection limits, and shift their times to those of the recording.
    must_rise = fit.noise is None or not is_modelled
    limits = detection_limits(multiscale, search.threshold, search.rises, must_rise)
    limits = Limits._make(limit._replace(times=limit.times + first_sample / rate) for limit in limits)
    return Scored(responses, doubtful_in_seconds, unsettled, limits)


def place(rises: Rises, input_segment: InputSegment, rate: float, working_rate: float) -> Placed:
    """Move rises to the input's samples, and drop those that a gap hides.

    A repaired gap counts as signal here. Of the other gaps, those longer than `BRIEF_GAP` are called long.

    Parameters
    ----------
    rises : Rises
        In samples at the working rate.
    input_segment : InputSegment
        The segment at the input's rate.
    rate, working_rate : float
        The input's rate and the working rate, in Hz.

    Returns
    -------
    Placed
        The remaining rises, whose onsets and peaks each increase strictly, and their indices in `rises`.
    """
    signal = input_segment.values
    last_sample = signal.size - 1
    rate_ratio = rate / working_rate
    onset = np.rint(rises.onset * rate_ratio)
    peak = np.rint(rises.peak * rate_ratio)
    peak = np.minimum(np.maximum(peak, onset + 1), last_sample)
    recovery = np.rint(rises.recovery * rate_ratio)
    recovery[recovery > last_sample] = np.nan

    # A rise is marked to be dropped by setting its onset or its peak to NaN.
    if not input_segment.usable.all():
        gaps = runs(~input_segment.usable)
        lengths = gaps.stops - gaps.starts
        is_long = lengths > BRIEF_GAP * rate
        long_gaps = Runs(gaps.starts[is_long], gaps.stops[is_long])

        onset = _move_onsets_to_gap_ends(signal, long_gaps, onset, rises.amplitude)
        onset = _move_out_of_gaps(onset, gaps, is_long)
        peak = _move_out_of_gaps(peak, gaps, is_long)
        recovery = _move_out_of_gaps(recovery, gaps, is_long)

        # Drop a rise if long gaps take up more than half of its duration.
        missing_so_far = np.append(0, np.cumsum(np.where(is_long, lengths, 0)))
        missing_by_peak = missing_so_far[gaps.stops.searchsorted(peak, "right")]
        missing_by_onset = missing_so_far[gaps.stops.searchsorted(onset, "right")]
        peak[2 * (missing_by_peak - missing_by_onset) > peak - onset] = np.nan
        # Drop it if most of its amplitude is gained across one gap.
        peak[_largest_jump(signal, gaps, onset, peak) > _MAX_SHARE_IN_GAP * rises.amplitude] = np.nan
        # Drop it if its true peak lies within a long gap.
        peak[_is_cut_by_gap(signal, long_gaps.starts, peak, rate)] = np.nan

    # NeuroKit's data frames need the onsets to be distinct and in order, and the peaks too.
    kept = np.flatnonzero(peak > onset)
    for positions in (onset, peak):
        latest_so_far = np.maximum.accumulate(np.append(-1, positions[kept]))[:-1]
        kept = kept[positions[kept] > latest_so_far]
    recovery[recovery <= peak] = np.nan
    return Placed(Rises(onset, peak, recovery, rises.amplitude).where(kept), kept)


def in_sequence(rises: Rises) -> Rises:
    """Remove any overlap: delay an onset to the previous peak, and drop a recovery that comes after the next onset."""
    previous_peak = np.append(0, rises.peak)[:-1]
    onset = np.maximum(rises.onset, previous_peak)
    next_onset = np.append(onset, np.inf)[1:]
    recovery = np.where(rises.recovery > next_onset, np.nan, rises.recovery)
    return rises._replace(onset=onset, recovery=recovery)


def _correct_onsets_in_repaired_gaps(rises: Rises, input_segment: InputSegment, rate: float) -> Rises:
    """Estimate again each onset that lies in a repaired gap.

    The interpolation spreads a rise over the whole gap, so its onset comes too early. The participant's usual rise time
    gives a second estimate, and we take a weighted mean of the two.
    """
    if input_segment.present.all() or not rises.onset.size:
        return rises
    repaired = runs(input_segment.usable & ~input_segment.present)
    is_long = repaired.stops - repaired.starts > BRIEF_GAP * rate
    if not is_long.any():
        return rises
    gaps = Runs(repaired.starts[is_long], repaired.stops[is_long])
    gap = _gap_index(rises.onset, gaps)
    is_hidden = (rises.onset >= gaps.starts[gap] - _ONSET_BEFORE_GAP * rate) & (rises.onset < gaps.stops[gap])

    observed_rise_times = (rises.peak - rises.onset)[~is_hidden]
    rise_time = np.median(observed_rise_times) if observed_rise_times.size else _DEFAULT_RISE_TIME * rate
    from_peak = np.clip(rises.peak - rise_time, rises.onset, gaps.stops[gap])
    weighted_mean = np.floor(rises.onset + _RISE_TIME_WEIGHT * (from_peak - rises.onset))
    onset = np.where(is_hidden, weighted_mean, rises.onset)

    # Modelled responses may overlap, but their onsets must stay in order.
    next_onset = np.append(rises.onset[1:], np.inf)
    return rises._replace(onset=np.minimum(onset, next_onset - 1))


def _may_be_steps(rises: Rises, input_segment: InputSegment, rate: float) -> Bools:
    """Return which rises happen almost wholly within one gap and do not recover, like a step of the contact."""
    if input_segment.present.all():
        return np.zeros(rises.onset.size, dtype=bool)
    jumps = _largest_jump(input_segment.values, runs(~input_segment.present), rises.onset, rises.peak)
    may_be_step = jumps > _MAX_SHARE_IN_GAP * rises.amplitude
    width = samples(_LEVEL_WINDOW, rate)
    for index in np.flatnonzero(may_be_step).tolist():
        peak = int(rises.peak[index])
        after_peak = input_segment.values[peak : peak + samples(_RECOVERY_WINDOW, rate)]
        recovered = after_peak[:width].mean() - after_peak[-width:].mean()
        may_be_step[index] = recovered < _MIN_RECOVERED_SHARE * rises.amplitude[index]
    return may_be_step


def _gap_index(positions: Floats, gaps: Runs) -> Ints:
    """Return the index of the gap that holds each position, or else of the next gap, or else of the last."""
    return np.minimum(gaps.stops.searchsorted(positions, "right"), gaps.stops.size - 1)


def _move_onsets_to_gap_ends(signal: Floats, gaps: Runs, onset: Floats, amplitude: Floats) -> Floats:
    """Move each onset that lies in a gap to the gap's end, if the signal has hardly changed across the gap."""
    if not gaps.starts.size:
        return onset
    gap = _gap_index(onset, gaps)
    start = gaps.starts[gap]
    stop = gaps.stops[gap]
    is_inside = (onset >= start) & (onset < stop)
    is_unchanged = np.abs(signal[stop] - signal[start - 1]) < _NEGLIGIBLE_SHARE_IN_GAP * amplitude
    return np.where(is_inside & is_unchanged, stop, onset)


def _move_out_of_gaps(positions: Floats, gaps: Runs, is_long: Bools) -> Floats:
    """Move each position in a brief gap to the nearest sample outside it. A position in a long gap becomes NaN."""
    gap = _gap_index(positions, gaps)
    before = gaps.starts[gap] - 1
    after = gaps.stops[gap]
    is_inside = (positions > before) & (positions < after)
    nearest = np.where(positions - before < after - positions, before, after)
    moved = np.where(is_long[gap], np.nan, nearest)
    return np.where(is_inside, moved, positions)


def _largest_jump(signal: Floats, gaps: Runs, onset: Floats, peak: Floats) -> Floats:
    """Return the largest increase in µS across any one gap within or next to each rise; 0 if there is none."""
    jumps = signal[gaps.stops] - signal[gaps.starts - 1]
    first_gaps = gaps.stops.searchsorted(onset)
    stop_gaps = gaps.starts.searchsorted(peak + 1, side="right")
    return np.array([jumps[first:stop].max(initial=0) for first, stop in zip(first_gaps, stop_gaps, strict=True)])


def _is_cut_by_gap(signal: Floats, gap_starts: Ints, peak: Floats, rate: float) -> Bools:
    """Return which peaks lie just before a gap into which the signal was still rising. Peaks may be NaN."""
    next_gap_start = np.append(gap_starts, np.inf)[gap_starts.searchsorted(np.nan_to_num(peak))]
    is_near_gap = next_gap_start - peak <= _PEAK_NEAR_GAP * rate
    is_cut = np.zeros(peak.size, dtype=bool)
    for index in np.flatnonzero(is_near_gap).tolist():
        is_cut[index] = rising_for(signal[: int(next_gap_start[index])], rate) > 0
    return is_cut
