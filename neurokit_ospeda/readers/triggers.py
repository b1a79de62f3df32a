"""Detect events on trigger lines: marker columns, stim channels and XDF streams.

A line rests at one level, and an event begins where it leaves that level. An analogue line, such as a photodiode's,
has one kind of event. A digital line names each event by the code that it then holds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints, Runs
from .events import Timebase, event_table, held_events, next_changes

# A line with more distinct values than this is analogue, if they are fractions or change constantly (chosen).
_MAX_CODES = 10
# A line that changes at more than this fraction of its samples is noisy, which codes are not (chosen).
_NOISY_FRACTION = 0.25
# The minimum height of a pulse, in median absolute deviations of the resting line (tuned). Noise alone reaches 8.
_MIN_HEIGHT_OVER_NOISE = 15.0
# The minimum height of a pulse on a noisy line, in multiples of the ADC resolution (chosen).
_MIN_HEIGHT_OVER_RESOLUTION = 4.0
# The highest value may be a spike, so pulses are also sought at these fractions of its height (chosen).
_LOWER_HEIGHTS = (0.5, 0.25)
# Such lower pulses must be this fraction of their median interval apart (chosen). Closer ones are ringing.
_MIN_SEPARATION = 0.05
# At sampling intervals below this, in s, a single sample beside a held code is part of an edge. It was chosen to
# include 50 Hz.
_MAX_EDGE_INTERVAL = 0.021
# A line rests at a code other than 0 if it holds it for this fraction of the time (chosen).
_RESTING_FRACTION = 0.8
# This fraction of the time is enough if the line also began at that code and returned to it (chosen).
_RESTING_FRACTION_FROM_START = 0.6
# The line must be at its resting code at least this many times for each other code (chosen).
_MIN_RETURNS_PER_CODE = 0.8
# A parallel port with inverted lines rests with all its bits set.
_ALL_ONES = (-1, 2**8 - 1, 2**16 - 1)
# A 0 that a stream sends within this time of each code, in s, only resets the port (chosen).
_MAX_RESET_DELAY = 1.0


class _Runs(NamedTuple):
    """The runs of equal values on a line."""

    starts: Ints  # the index of each run's first sample
    lengths: Ints  # in samples
    levels: Floats


def line_events(values: Floats, timebase: Timebase, port: bool = False) -> pd.DataFrame:
    """Detect the events on an evenly sampled trigger line.

    Analogue pulses are found by a threshold with hysteresis. On a digital line, each change to a code other than the
    resting one is an event.

    Parameters
    ----------
    values : ndarray, shape (n_samples,)
        The line's codes or voltages.
    timebase : float or ndarray, shape (n_samples,)
        The sampling rate in Hz, or the time of each sample in s. An event at a NaN time is dropped.
    port : bool
        Whether the line is a parallel port, whose bits can pulse independently.

    Returns
    -------
    DataFrame
        ``onset`` (s), ``condition``, which is "1" for an analogue pulse, and ``duration`` (s).
    """
    if is_analogue(values):
        starts, stops = _analogue_pulses(values)
        return held_events(np.ones(starts.size), starts, stops, timebase)

    codes = values if np.isfinite(values).all() else np.nan_to_num(values)
    if not isinstance(timebase, np.ndarray):
        interval = 1 / timebase
    elif timebase.size:
        interval = (np.nanmax(timebase) - np.nanmin(timebase)) / max(timebase.size - 1, 1)
    else:
        interval = np.inf
    starts = _code_starts(codes, interval, port)
    return held_events(codes[starts], starts, next_changes(codes, starts), timebase)


def stream_events(codes: Floats, times: Floats) -> pd.DataFrame:
    """Return the events of a stream that sends a code only when something happens.

    Every code is an event, except for zeros that merely reset the port after each pulse. `times` are in s.
    """
    is_event = np.isfinite(codes)
    nonzero = np.flatnonzero(codes != 0)
    zero_follows_each = np.all(np.append(codes, 0)[nonzero + 1] == 0)
    if nonzero.size and zero_follows_each and np.count_nonzero(codes == 0) > 1:
        # The zeros could still be a condition that alternates with others. Resets come sooner than that.
        intervals = np.diff(times)
        follows_code = codes[:-1] != 0
        time_at_code = np.median(intervals[follows_code])
        time_at_zero = np.median(intervals[~follows_code])
        if time_at_code < max(_MAX_RESET_DELAY, _RESTING_FRACTION * time_at_zero):
            is_event &= codes != 0
    return event_table(times[is_event], codes[is_event])


def is_analogue(values: Floats) -> bool:
    """Return whether a line holds a measured voltage rather than codes."""
    is_finite = np.isfinite(values)
    finite = values if is_finite.all() else values[is_finite]
    runs = _find_runs(finite)
    is_fractional = runs.levels % 1 > 0
    has_many_levels = np.unique(runs.levels).size > _MAX_CODES
    is_noisy = runs.starts.size > max(_NOISY_FRACTION * finite.size, _MAX_CODES)
    if is_noisy and (has_many_levels or is_fractional.any()):
        return True

    # A coarsely rounded voltage has no noise, but its edges pass through fractions that it never holds.
    if is_fractional.any():
        is_on_edge = _between_neighbours(runs.levels) & (runs.lengths <= 2)
        if is_on_edge[is_fractional].all():
            return True
    return np.unique(runs.levels[is_fractional]).size > _MAX_CODES


def _analogue_pulses(values: Floats) -> Runs:
    """Return the pulses of an analogue line. Each starts halfway from the resting level to the pulses' height."""
    # 1. Split the range in half. The line rests in the half in which it begins and ends, or else in the more common.
    finite = values[np.isfinite(values)]
    is_high = finite > (finite.min() + finite.max()) / 2
    fraction_like_first = np.mean(is_high == is_high[0])
    ends_agree = is_high[0] == is_high[-1] and fraction_like_first > 1 - _RESTING_FRACTION
    rests_high = is_high[0] if ends_agree else is_high.mean() > 0.5
    resting = finite[is_high == rests_high]
    baseline = np.median(resting)

    # 2. Pulses must stand clear of the noise, and of a flicker between neighbouring ADC values.
    is_noisy = _find_runs(finite).starts.size > _NOISY_FRACTION * finite.size
    resolution = np.diff(np.unique(finite)).min() if is_noisy else 0
    noise = np.median(np.abs(resting - baseline))
    min_height = max(_MIN_HEIGHT_OVER_NOISE * noise, _MIN_HEIGHT_OVER_RESOLUTION * resolution)
    deviation = np.abs(values - baseline)
    height = np.nanmax(deviation)
    if height < min_height:
        return Runs(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp))
    pulses = _schmitt_trigger(deviation, height)

    # 3. Prefer a lower height if it finds at least two more pulses. Keep the sign, since an undershoot is no pulse.
    polarity = np.sign(values[np.nanargmax(deviation)] - baseline)
    signed_deviation = (values - baseline) * polarity
    for fraction in _LOWER_HEIGHTS:
        if height * fraction < min_height:
            continue
        candidates = _schmitt_trigger(signed_deviation, height * fraction)
        if candidates.starts.size > pulses.starts.size + 1:
            intervals = np.diff(candidates.starts)
            if intervals.min() > _MIN_SEPARATION * np.median(intervals):
                pulses = candidates
    return pulses


def _schmitt_trigger(deviation: Floats, height: float) -> Runs:
    """Return where a Schmitt trigger switches on, at half the `height`, and where it switches off, below a quarter."""
    outside_hysteresis = np.flatnonzero((deviation >= height / 2) | (deviation < height / 4))
    is_on = deviation[outside_hysteresis] >= height / 2
    starts = outside_hysteresis[1:][is_on[1:] & ~is_on[:-1]]
    stops = np.append(outside_hysteresis[1:][~is_on[1:] & is_on[:-1]], deviation.size)
    return Runs(starts, stops[stops.searchsorted(starts)])


def _code_starts(codes: Floats, interval: float, port: bool) -> Ints:
    """Return the samples at which a line takes a new code other than its resting one. `interval` is in s."""
    runs = _find_runs(codes)
    if runs.starts.size < 2:  # an idle line
        return np.empty(0, dtype=np.intp)
    resting_code = _resting_code(runs)
    starts = runs.starts
    if interval < _MAX_EDGE_INTERVAL:
        starts = starts[~_edge_samples(runs, resting_code)]
        # Merge the runs of one code that such a sample had split.
        starts = starts[np.r_[True, np.diff(codes[starts]) != 0]]

    levels = codes[starts]
    is_rest = levels == resting_code
    # A 0 is no event either, unless the line is inverted and has no other pulses than its zeros.
    if np.any(~is_rest & (levels != 0)):
        is_rest |= levels == 0
    is_event = ~is_rest
    if port:
        is_event[0] = False  # the port held this code before the recording began
        if is_rest.sum() > 2:
            # A pulse may come and go on top of another, as in 1, 3, 1. The lower one does not then start again.
            bits = levels.astype(np.int64)
            bits_stayed_on = (bits[1:-1] & bits[2:]) == bits[2:]
            was_covered = bits_stayed_on & ~is_rest[1:-1]
            is_event[2:] &= ~(was_covered & (bits[2:] == bits[:-2]))
    return starts[is_event]


def _edge_samples(runs: _Runs, resting_code: float) -> Bools:
    """Mark the runs of one sample that are part of an edge, and no code.

    They arise because a port's bits do not switch together, and because a filter rounds a step.
    """
    is_active = runs.levels != resting_code
    is_nonzero = runs.levels != 0
    is_held = is_active & (runs.lengths > 2)
    if np.any(is_held & is_nonzero):
        is_held &= is_nonzero
    is_edge = np.r_[is_held[1:], False] | np.r_[False, is_held[:-1]]
    if is_held.any():  # otherwise all the line's codes are this brief
        is_edge |= _between_neighbours(runs.levels)
    return (runs.lengths == 1) & is_edge & is_active & is_nonzero


def _resting_code(runs: _Runs) -> float:
    """Return the code to which a line returns between the others; 0 if there is none."""
    # The only candidate is the code that is held for the longest total time.
    distinct, inverse = np.unique(runs.levels, return_inverse=True)
    fractions = np.bincount(inverse, runs.lengths) / runs.lengths.sum()
    code = distinct[fractions.argmax()]
    fraction = fractions.max()
    n_visits = np.count_nonzero(runs.levels == code)
    began_there = runs.levels[0] == code

    is_on_edge = _between_neighbours(runs.levels) & (runs.lengths == 1)
    n_others = np.count_nonzero((runs.levels != code) & (runs.levels != 0) & ~is_on_edge)
    if n_visits < _MIN_RETURNS_PER_CODE * n_others:
        return 0.0

    holds_mostly = fraction > _RESTING_FRACTION
    holds_from_start = began_there and fraction > _RESTING_FRACTION_FROM_START
    if code in _ALL_ONES:
        rests_there = began_there or holds_mostly
    elif n_others == 0:  # only this code and 0: either one long block, or an inverted line
        rests_there = holds_from_start and n_visits > 1
    else:
        rests_there = (holds_mostly and n_visits > 1) or (holds_from_start and n_visits > 3)
    return float(code) if rests_there else 0.0


def _find_runs(values: Floats) -> _Runs:
    """Run-length encode a line."""
    is_new = np.ones(values.size, dtype=bool)
    is_new[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(is_new)
    return _Runs(starts, np.diff(starts, append=values.size), values[starts])


def _between_neighbours(levels: Floats) -> Bools:
    """Mark the levels that lie strictly between the previous level and the next."""
    between = np.zeros(levels.size, dtype=bool)
    steps = np.diff(levels)
    between[1:-1] = steps[:-1] * steps[1:] > 0
    return between
