"""The SCR table: responses on the input's samples, and clear of its gaps."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, runs, samples
from ..movements import SMALLEST_DISTURBANCE
from ..multiscale import Multiscale
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, InputSegment
from ..response import APPROACH
from ..segment import Segment
from ..smoothing import rolling_max
from .cut import cut_short, rising_for
from .fit import Fit
from .limit import Limits, detection_limits
from .measures import Rises
from .modelled import Modelled, as_measured, model_responses
from .rises import clear_of, exceed_movement, find_rises

_UNSEEN = 0.8  # share of a rise; if this much happens across one gap, it may be a step
_HARDLY = 0.2  # share of a rise that may be unseen at its start
_NEAR = 0.75  # s; a peak this close before a gap may be no more than where the bridge begins
# A response loses at least this share of its amplitude within `_RECOVERS_WITHIN` seconds of its peak. A step does not.
_RECOVERED = 0.1
_RECOVERS_WITHIN = 4.0
_LEVEL_WINDOW = 0.5  # s over which the level is averaged for that comparison
_USUAL_RISE_TIME = 2.0  # s; assumed if no other response of the segment shows the participant's own
_FROM_PEAK = 0.5  # weight of that estimate; tuned on real recordings with gaps at both edges of a response window
_SMOOTHED_ONSET = 0.25  # s by which smoothing may put an onset before the gap in which it lies


class Scored(NamedTuple):
    """What was found in one segment. Times are in s from the start of the recording."""

    responses: Modelled  # on the segment's own samples, at the input's rate
    doubtful: Rises  # in s; rises that noise or a movement may have made, and those that a gap cuts short
    unsettled: Ints  # rows of the first and the exclusive last input sample in which a slow dip may return
    limits: Limits


def score_responses(
    input_segment: InputSegment, segment: Segment, fit: Fit, multiscale: Multiscale, rate: float, options: Options
) -> Scored:
    """Return the SCRs of one segment, and what may have been missed."""
    threshold, is_modelled = options.scr_threshold, options.scoring == "model"
    visible, _, unsure, least = fit.rises.get(threshold) or find_rises(multiscale, threshold)
    found = model_responses(segment, fit, multiscale, visible, threshold) if is_modelled else as_measured(visible)
    rises, seen = place(found.rises, input_segment, rate, segment.rate)
    rises = _with_hidden_onsets(rises, input_segment, rate)
    rises = rises if is_modelled else in_sequence(rises)
    is_sure = exceed_movement(found.rises, multiscale, least)[seen] & ~_may_be_steps(rises, input_segment, rate)
    responses = Modelled(rises.where(is_sure), found.margin[seen[is_sure]], found.curves[seen[is_sure]])

    # The doubtful rises are measured too. A trial that is scored at all must count whatever rise it holds.
    of_noise, _ = place(clear_of(unsure, found.rises), input_segment, rate, segment.rate)
    cut = cut_short(input_segment, rate, Rises._make(np.hstack([rises, of_noise])), threshold)
    doubtful = np.hstack([rises.where(~is_sure), of_noise, cut])
    doubtful[:3] = (doubtful[:3] + input_segment.part.start) / rate
    unsettled = _after_slow_dips(multiscale, rate) + input_segment.part.start
    limits = detection_limits(multiscale, least, visible, of_rises=fit.noise is None or not is_modelled)
    limits = Limits._make(each._replace(times=each.times + input_segment.part.start / rate) for each in limits)
    return Scored(responses, Rises._make(doubtful), np.minimum(unsettled, input_segment.part.stop), limits)


def _after_slow_dips(multiscale: Multiscale, rate: float) -> Ints:
    """Return rows of the first and the exclusive last sample at `rate` in which the level may rise out of a dip."""
    in_dip = multiscale.dips > SMALLEST_DISTURBANCE
    spans = np.column_stack(runs(rolling_max(in_dip, samples(APPROACH, multiscale.segment.rate), 0)))
    return np.rint(spans * (rate / multiscale.segment.rate)).astype(np.intp)


def _with_hidden_onsets(rises: Rises, input_segment: InputSegment, rate: float) -> Rises:
    """Estimate again each onset that lies in a repaired gap.

    The interpolation spreads a rise over the whole gap, so its onset comes too early. The participant's usual rise time
    gives a second estimate, and we take a weighted mean of the two.
    """
    if input_segment.present.all() or not rises.onset.size:
        return rises
    starts, stops = runs(input_segment.usable & ~input_segment.present)
    is_long = stops - starts > BRIEF_GAP * rate
    if not is_long.any():
        return rises
    starts, stops = starts[is_long], stops[is_long]
    gap = np.minimum(stops.searchsorted(rises.onset, "right"), stops.size - 1)
    is_hidden = (rises.onset >= starts[gap] - _SMOOTHED_ONSET * rate) & (rises.onset < stops[gap])
    seen_rise_times = (rises.peak - rises.onset)[~is_hidden]
    rise_time = np.median(seen_rise_times) if seen_rise_times.size else _USUAL_RISE_TIME * rate
    from_peak = np.clip(rises.peak - rise_time, rises.onset, stops[gap])
    onset = np.where(is_hidden, np.floor(rises.onset + _FROM_PEAK * (from_peak - rises.onset)), rises.onset)
    # Modelled responses may overlap, but their onsets must stay in order.
    next_onset = np.append(rises.onset[1:], np.inf)
    return rises._replace(onset=np.minimum(onset, next_onset - 1))


def _may_be_steps(rises: Rises, input_segment: InputSegment, rate: float) -> Bools:
    """Tell which rises happen almost wholly within one gap and do not recover, as a step of the contact would."""
    if input_segment.present.all():
        return np.zeros(rises.onset.size, dtype=bool)
    starts, stops = runs(~input_segment.present)
    may_be_step = (
        _largest_jump(input_segment.values, starts, stops, rises.onset, rises.peak) > _UNSEEN * rises.amplitude
    )
    width = samples(_LEVEL_WINDOW, rate)
    for index in np.flatnonzero(may_be_step).tolist():
        peak = int(rises.peak[index])
        after_peak = input_segment.values[peak : peak + samples(_RECOVERS_WITHIN, rate)]
        lost = after_peak[:width].mean() - after_peak[-width:].mean()
        may_be_step[index] = lost < _RECOVERED * rises.amplitude[index]
    return may_be_step


def place(rises: Rises, input_segment: InputSegment, rate: float, working_rate: float) -> tuple[Rises, Ints]:
    """Move responses to the input's samples, dropping those that a lasting gap hides. Return which were kept too."""
    signal, present, last = input_segment.values, input_segment.usable, input_segment.values.size - 1
    onset, peak, recovery = np.rint(np.array(rises[:3]) * (rate / working_rate))
    peak = np.minimum(np.maximum(peak, onset + 1), last)
    recovery[recovery > last] = np.nan
    if not present.all():
        starts, stops = runs(~present)
        long = stops - starts > BRIEF_GAP * rate
        onset = _at_gap_ends(signal, starts[long], stops[long], onset, rises.amplitude)
        onset, peak, recovery = (_leave_gaps(marks, starts, stops, long) for marks in (onset, peak, recovery))
        missing = np.append(0, np.cumsum((stops - starts) * long))  # before each gap, and after the last
        hidden = missing[stops.searchsorted(peak, "right")] - missing[stops.searchsorted(onset, "right")]
        peak[2 * hidden > peak - onset] = np.nan
        peak[_largest_jump(signal, starts, stops, onset, peak) > _UNSEEN * rises.amplitude] = np.nan
        peak[_cut_by_gap(signal, starts[long], peak, rate)] = np.nan
    # NeuroKit's frames need each kind of mark distinct and in order.
    kept = np.flatnonzero(peak > onset)
    for marks in (onset, peak):
        latest_before = np.maximum.accumulate(np.append(-1, marks[kept]))[:-1]
        kept = kept[marks[kept] > latest_before]
    recovery[recovery <= peak] = np.nan
    return Rises(onset[kept], peak[kept], recovery[kept], rises.amplitude[kept]), kept


def in_sequence(rises: Rises) -> Rises:
    """Let no rise start before the last one's peak, nor recover after the next one's onset."""
    onset = np.maximum(rises.onset, np.append(0, rises.peak)[:-1])
    late = rises.recovery > np.append(onset, np.inf)[1:]
    return rises._replace(onset=onset, recovery=np.where(late, np.nan, rises.recovery))


def _at_gap_ends(signal: Floats, starts: Ints, stops: Ints, onset: Floats, amplitude: Floats) -> Floats:
    """Move an onset in a gap to the gap's end, if the signal has hardly risen by then."""
    if not starts.size:
        return onset
    gap = np.minimum(stops.searchsorted(onset, "right"), stops.size - 1)
    inside = (onset >= starts[gap]) & (onset < stops[gap])
    risen = signal[stops[gap]] - signal[starts[gap] - 1]
    return np.where(inside & (np.abs(risen) < _HARDLY * amplitude), stops[gap], onset)


def _leave_gaps(marks: Floats, starts: Ints, stops: Ints, long: Bools) -> Floats:
    """Move a mark in a brief gap to the nearest sample that is present; in a long gap, it becomes NaN."""
    gap = np.minimum(stops.searchsorted(marks, "right"), stops.size - 1)
    before, after = starts[gap] - 1, stops[gap]
    nearest = np.where(long[gap], np.nan, np.where(marks - before < after - marks, before, after))
    return np.where((marks > before) & (marks < after), nearest, marks)


def _largest_jump(signal: Floats, starts: Ints, stops: Ints, onset: Floats, peak: Floats) -> Floats:
    """Return the largest part of each rise that happens across a single gap, unseen."""
    jumps = signal[stops] - signal[starts - 1]
    spans = zip(np.searchsorted(stops, onset), np.searchsorted(starts, peak + 1, side="right"), strict=True)
    return np.array([jumps[first:last].max(initial=0) for first, last in spans])


def _cut_by_gap(signal: Floats, starts: Ints, peak: Floats, rate: float) -> Bools:
    """Tell which peaks lie at the start of a long gap into which the signal was still rising."""
    edges = np.append(starts, np.inf)[starts.searchsorted(np.nan_to_num(peak))]
    cut = edges - peak <= _NEAR * rate
    cut[cut] = [rising_for(signal[: int(edge)], rate) > 0 for edge in edges[cut]]
    return cut
