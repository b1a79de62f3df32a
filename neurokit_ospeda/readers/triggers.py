"""Where a line or a stream marks an event. Columns, stim channels and XDF streams all ask here.

A line rests at one level, and an event is a departure from it. An analogue line, such as a photodiode's,
has one kind of event. A line of codes names each event by the code that it then holds.
"""

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from .events import event_table, held_for

_MOST_CODES = 10  # distinct values, beyond which fractions or a restless line are a measurement
_RESTLESS = 0.25  # share of the samples at which a noisy line changes, and codes do not
_CLEAR_OF_NOISE = 15.0  # a pulse's height, in median deviations of the resting line; noise alone reaches 8
_CLEAR_OF_ROUNDING = 4.0  # a pulse's height, in steps of the converter
_LOWER_PULSES = (0.5, 0.25)  # shares of the highest pulse, or of a spike, at which lower ones are sought too
_APART = 0.05  # share of their usual interval that must then part any two; closer ones are the ringing of one
_PASSING = 0.021  # s; a lone sample this brief beside a held code is an edge under way, not a code
_MOSTLY = 0.8  # share of the time for which a line must hold a code, other than 0, to rest there
_OFTEN = 0.6  # the same, if it also began there and came back three times
_BETWEEN = 0.8  # share of the other codes that a resting one must follow
_ALL_ONES = (-1, 2**8 - 1, 2**16 - 1)  # where a parallel port rests if its lines are inverted
_RESET = 1.0  # s; a 0 this soon after each code of a stream clears the port


def line_events(values: Floats, times: Floats, port: bool = False) -> pd.DataFrame:
    """Return the events of an evenly sampled line. A `port` is a parallel one, whose bits are separate lines."""
    if analogue := is_analogue(values):
        starts = _pulse_starts(values)
        codes = np.ones(values.size)
    else:
        codes = np.nan_to_num(values)
        interval = (np.nanmax(times) - np.nanmin(times)) / max(times.size - 1, 1) if times.size else np.inf
        starts = _code_starts(codes, interval, port)
    starts = starts[np.isfinite(times[starts])]
    return event_table(times[starts], codes[starts], None if analogue else held_for(codes, starts, times))


def stream_events(codes: Floats, times: Floats) -> pd.DataFrame:
    """Return the events of a stream that sends a number only when something happens, so that each one counts."""
    kept = np.isfinite(codes)
    active = np.flatnonzero(codes != 0)
    zero_follows_each = np.all(np.append(codes, 0)[active + 1] == 0)
    if active.size and zero_follows_each and np.count_nonzero(codes == 0) > 1:
        waits = np.diff(times)
        after_code = codes[:-1] != 0
        held, rested = np.median(waits[after_code]), np.median(waits[~after_code])
        if held < max(_RESET, _MOSTLY * rested):  # the zeros end pulses, and are no condition
            kept &= codes != 0
    return event_table(times[kept], codes[kept])


def is_analogue(values: Floats) -> bool:
    """Tell a measured voltage from a line of codes."""
    known = values[np.isfinite(values)]
    starts, lengths = _runs(known)
    levels = known[starts]
    fractional = levels % 1 > 0
    many = np.unique(levels).size > _MOST_CODES
    if starts.size > max(_RESTLESS * known.size, _MOST_CODES) and (many or fractional.any()):
        return True
    # A line that was rounded to a few steps still shows its edges: fractions that are passed, and never held.
    only_in_edges = fractional.any() and (_between_neighbours(levels) & (lengths <= 2))[fractional].all()
    return bool(only_in_edges or np.unique(levels[fractional]).size > _MOST_CODES)


def _pulse_starts(values: Floats) -> Ints:
    """Return where an analogue line gets halfway from its resting level to its pulses' height."""
    known = values[np.isfinite(values)]
    high = known > (known.min() + known.max()) / 2
    share_as_first = np.mean(high == high[0])
    ends_agree = high[0] == high[-1] and share_as_first > 1 - _MOSTLY
    resting = known[high == (high[0] if ends_agree else high.mean() > 0.5)]
    level = np.median(resting)
    away = np.abs(values - level)
    flickers = _runs(known)[0].size > _RESTLESS * known.size
    rounding = np.diff(np.unique(known)).min() if flickers else 0
    least = max(_CLEAR_OF_NOISE * np.median(np.abs(resting - level)), _CLEAR_OF_ROUNDING * rounding)
    if (height := np.nanmax(away)) < least:
        return np.empty(0, dtype=np.intp)
    starts = _crossings(away, height)
    onward = (values - level) * np.sign(values[np.nanargmax(away)] - level)  # an undershoot is no pulse
    for lower in height * np.array(_LOWER_PULSES):
        more = _crossings(onward, lower) if lower >= least else starts
        are_apart = more.size > 1 and np.diff(more).min() > _APART * np.median(np.diff(more))
        if more.size > starts.size + 1 and are_apart:
            starts = more
    return starts


def _crossings(away: Floats, height: float) -> Ints:
    """Return where pulses reach half a height. One must be well over before the next, lest a noisy edge count twice."""
    decided = np.flatnonzero((away >= height / 2) | (away < height / 4))
    active = away[decided] >= height / 2
    return decided[1:][active[1:] & ~active[:-1]]


def _code_starts(codes: Floats, interval: float, port: bool) -> Ints:
    """Return where a line takes a new code other than its resting one."""
    starts, lengths = _runs(codes)
    if starts.size < 2:  # an idle line
        return starts[:0]
    resting = _resting_code(codes[starts], lengths)
    if interval < _PASSING:
        steady = ~_passing(codes[starts], lengths, resting)
        starts = starts[steady]
        starts = starts[np.r_[True, np.diff(codes[starts]) != 0]]
    levels = codes[starts]
    rests = levels == resting
    if np.any(~rests & (levels != 0)):  # else the line is inverted, and its pulses are the zeros
        rests |= levels == 0
    new = ~rests
    if port:
        new[0] = False  # what the port held before the recording
    if port and rests.sum() > 2:  # a pulse may come and go on top of another, which then does not start anew
        bits = levels.astype(np.int64)
        bits_stayed_on = bits[1:-1] & bits[2:] == bits[2:]
        covered = bits_stayed_on & ~rests[1:-1]
        new[2:] &= ~(covered & (bits[2:] == bits[:-2]))
    return starts[new]


def _passing(levels: Floats, lengths: Ints, resting: float) -> Bools:
    """Mark the lone samples of an edge: a port's lines do not switch together, and a filter rounds a step."""
    held = (levels != resting) & (lengths > 2)
    if np.any(held & (levels != 0)):
        held &= levels != 0
    beside_held = np.r_[held[1:], False] | np.r_[False, held[:-1]]
    on_a_slope = _between_neighbours(levels) & held.any()
    return (lengths == 1) & (beside_held | on_a_slope) & (levels != resting) & (levels != 0)


def _resting_code(levels: Floats, lengths: Ints) -> float:
    """Return the code to which a line returns between all others; 0 if there is none."""
    distinct, inverse = np.unique(levels, return_inverse=True)
    shares = np.bincount(inverse, lengths) / lengths.sum()
    code, share = distinct[shares.argmax()], shares.max()
    returns, began_there = np.count_nonzero(levels == code), levels[0] == code
    in_edges = _between_neighbours(levels) & (lengths == 1)
    others = (levels != code) & (levels != 0) & ~in_edges
    if returns < _BETWEEN * np.count_nonzero(others):
        return 0.0
    if code in _ALL_ONES:
        return float(code) if began_there or share > _MOSTLY else 0.0
    if not others.any():  # only this code and 0: one long block, or an inverted line
        return float(code) if began_there and returns > 1 and share > _OFTEN else 0.0
    often = began_there and returns > 3 and share > _OFTEN
    return float(code) if returns > 1 and (share > _MOSTLY or often) else 0.0


def _runs(values: Floats) -> tuple[Ints, Ints]:
    """Return the first sample and the length of each run of equal values."""
    starts = np.flatnonzero(np.diff(values, prepend=np.inf))
    return starts, np.diff(starts, append=values.size)


def _between_neighbours(levels: Floats) -> Bools:
    """Mark the levels that lie on the way from the one before to the one after."""
    between = np.zeros(levels.size, dtype=bool)
    steps = np.diff(levels)
    between[1:-1] = steps[:-1] * steps[1:] > 0
    return between
