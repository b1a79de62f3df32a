"""The SCR table: responses on the input's samples, and clear of its gaps."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, distance_to_nearest, runs
from ..evidence import Evidence
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, Piece
from ..trace import Trace
from .cut import rising_for
from .fit import Fit
from .limit import Limit, detection_limit
from .measures import Rises
from .modelled import Modelled, as_measured, model_responses
from .rises import clear_of, find_rises, outdo_movement

_UNSEEN = 0.8  # share of a rise; if this much happens across one gap, it may be a step
_HARDLY = 0.2  # share of a rise that may be unseen at its start
_NEAR = 0.75  # s; a peak this close before a gap may be no more than where the bridge begins


class Scored(NamedTuple):
    """What was found in one segment. Times are in s from the start of the recording."""

    responses: Modelled  # on the segment's own samples, at the input's rate
    unsure: Floats  # the onsets of rises that noise or a movement may have made
    limit: Limit
    noise_limit: Limit


def score_responses(piece: Piece, trace: Trace, fit: Fit, evidence: Evidence, rate: float, options: Options) -> Scored:
    """Return the SCRs of one segment, and what may have been missed."""
    threshold, is_modelled = options.scr_threshold, options.scoring == "model"
    visible, _, unsure, least = fit.rises.get(threshold) or find_rises(evidence, threshold)
    found = model_responses(trace, fit, evidence, visible, threshold) if is_modelled else as_measured(visible)
    rises, seen = place(found.rises, piece, rate, trace.rate)
    rises = rises if is_modelled else in_sequence(rises)
    sure = outdo_movement(found.rises, evidence, least)[seen]
    responses = Modelled(rises.where(sure), found.margin[seen[sure]], found.curves[seen[sure]])

    of_noise = np.rint(clear_of(unsure, found.rises).onset * (rate / trace.rate))
    across_gaps = _across_brief_gaps(np.delete(found.rises.onset, seen) * (rate / trace.rate), piece, rate)
    doubtful = (np.concatenate([of_noise, across_gaps, rises.onset[~sure]]) + piece.part.start) / rate
    limits = detection_limit(evidence, least, visible, of_rises=fit.noise is None or not is_modelled)
    return Scored(responses, doubtful, *(each._replace(times=each.times + piece.part.start / rate) for each in limits))


def _across_brief_gaps(onsets: Floats, piece: Piece, rate: float) -> Floats:
    """Return the onsets that a brief gap follows, in which a rise may have been a step. No score heeds such a gap."""
    if piece.present.all():
        return np.empty(0)
    starts, stops = runs(~piece.present)
    return np.rint(onsets[distance_to_nearest(onsets, starts[stops - starts <= BRIEF_GAP * rate]) <= _NEAR * rate])


def place(rises: Rises, piece: Piece, rate: float, working_rate: float) -> tuple[Rises, Ints]:
    """Move responses to the input's samples, dropping those that a gap hides. Return which were kept too."""
    signal, present, last = piece.values, piece.present, piece.values.size - 1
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
