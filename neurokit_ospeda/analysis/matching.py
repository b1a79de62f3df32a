"""The likeliest pairing of a log's onsets with a recording's pulses, by dynamic programming.

A pulse comes at its onset plus a *shift* between the two clocks. The shift drifts slowly, and now and then it steps, as
when the recording pauses or loses samples. Pulses may be lost or extra anywhere.

Two successive pairs form a *link* if their onsets and their pulses are equally far apart, and a step otherwise. A
pairing scores its log odds against chance: it gains by each link, and pays for each step and each run of lost pulses.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints

TOLERANCE = 0.3  # s between a pulse and its onset; a recording at 4 Hz rounds a pulse by up to 0.25 s
_MOST_DRIFT = 0.02  # s per s
_JITTERS = (0.02, 0.1)  # s; a link's usual error lies between about a screen's frame and the rounding at 4 Hz
_LOSS = 2.0  # log odds against a run of lost pulses, of any length
_STEP = 6.0  # log odds against a step. One pair alone never pays for it, and two do only if they fit closely
_REACH = 8  # onsets that a link may span; across more, the pairing pays for a step
_SPARE = 2  # extra pulses that a recording is expected to have, beyond its surplus
_ROUNDS = 2  # of pairing, and of learning the drift and the jitter from the pairs
_CLEAR_DRIFT = 3.0  # standard errors by which a drift must differ from 0 to be applied


class Clocks(NamedTuple):
    """How the two clocks agree between steps. The defaults are for clocks that are not known yet."""

    drift: float = 0.0  # s that the recording's clock gains per s
    jitter: float = _JITTERS[1]  # s; the median error of a link
    doubt: float = _MOST_DRIFT  # s per s by which the drift may be off


class Pairing(NamedTuple):
    """Onsets with their pulses, in order of time."""

    onsets: Ints  # their numbers
    pulses: Ints
    score: float  # log odds
    times: Floats  # s; of those onsets
    shifts: Floats  # s from each to its pulse
    clocks: Clocks

    @property
    def errors(self) -> Floats:
        """The change of the shift from each pair to the next, less the drift; in s."""
        return np.diff(self.shifts) - self.clocks.drift * np.diff(self.times)

    @property
    def linked(self) -> Bools:
        """Whether each pair forms a link with the next."""
        return np.abs(self.errors) <= TOLERANCE + self.clocks.doubt * np.diff(self.times)

    @property
    def stretches(self) -> Ints:
        """The number of steps before each pair."""
        return np.append(0, np.cumsum(~self.linked))

    def centred(self) -> tuple[Floats, Floats]:
        """Return the times and the shifts, less their means in each stretch between steps."""
        stretch = self.stretches
        times, shifts = (
            x - (np.bincount(stretch, x) / np.bincount(stretch))[stretch] for x in (self.times, self.shifts)
        )
        return times, shifts


def learn_clocks(onsets: Floats, pulses: Floats, odds: Floats) -> Clocks:
    """Return the drift and the jitter of the best pairing."""
    clocks = Clocks()
    for _ in range(_ROUNDS):
        pairing = best_pairing(onsets, pulses, odds, clocks)
        if not pairing.linked.any():
            break
        drift = _drift(*pairing.centred())
        errors = pairing._replace(clocks=Clocks(drift)).errors[pairing.linked]
        clocks = Clocks(drift, float(np.clip(np.median(np.abs(errors)), *_JITTERS)), doubt=0)
    return clocks


def best_pairing(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> Pairing:
    """Pair sorted onsets with sorted pulses. `odds` has each pair's own log odds, with a row for each onset."""
    scores, came_from = _scores_up_to(onsets, pulses, odds, clocks)
    scores[:-1] -= _LOSS
    path = [scores.argmax()]
    while came_from.flat[path[-1]] >= 0:
        path.append(came_from.flat[path[-1]])
    rows, columns = np.unravel_index(path[::-1], scores.shape)
    return Pairing(rows, columns, float(scores.max()), onsets[rows], pulses[columns] - onsets[rows], clocks)


def scores_through(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> Floats:
    """Return for each pair the score of the best pairing that has it."""
    before = _scores_up_to(onsets, pulses, odds, clocks)[0]
    after = _scores_up_to(-onsets[::-1], -pulses[::-1], odds[::-1, ::-1], clocks)[0][::-1, ::-1]
    return before + after - np.where(np.isfinite(odds), odds, 0)


def nearest(times: Floats, pulses: Floats) -> Ints:
    """Return the number of the sorted pulse that is nearest to each time."""
    return ((pulses[1:] + pulses[:-1]) / 2).searchsorted(times)


def _scores_up_to(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> tuple[Floats, Ints]:
    """Return for each pair the score of the best pairing that ends with it, and the flat index of the pair before."""
    scores, came_from = np.empty(odds.shape), np.empty(odds.shape, dtype=np.intp)
    columns = np.arange(pulses.size)
    room = max(np.ptp(pulses), np.ptp(onsets), 1) / (max(pulses.size - onsets.size, 0) + _SPARE)  # s per extra pulse
    earlier = np.full(pulses.size, -np.inf)  # each pulse's best score so far,
    earlier_row = np.zeros(pulses.size, dtype=np.intp)  # and the onset that has it
    for row, onset in enumerate(onsets):
        rows = np.arange(max(row - _REACH, 0), row)[:, None]
        intervals = onset - onsets[rows]
        expected = pulses - intervals * (1 + clocks.drift)
        found = nearest(expected, pulses)
        gains = _link_gains(np.abs(pulses[found] - expected), intervals, clocks, room)
        by_link = np.where(found < columns, scores[rows, found] + gains - _LOSS * (rows < row - 1), -np.inf)

        before_step = earlier - _LOSS
        step_row = earlier_row
        if row:
            step_row = np.where(scores[row - 1] >= before_step, row - 1, earlier_row)
            before_step = np.maximum(scores[row - 1], before_step)
        best, at = _best_on_the_left(before_step)

        ways = np.vstack([np.full(pulses.size, -_LOSS * (row > 0)), best - _STEP, by_link])
        origins = np.vstack([np.full(pulses.size, -1), step_row[at] * pulses.size + at, rows * pulses.size + found])
        chosen = ways.argmax(axis=0)
        scores[row], came_from[row] = ways[chosen, columns] + odds[row], origins[chosen, columns]
        earlier_row = np.where(scores[row] > earlier, row, earlier_row)
        earlier = np.maximum(scores[row], earlier)
    return scores, came_from


def _link_gains(errors: Floats, intervals: Floats, clocks: Clocks, room: float) -> Floats:
    """Return the log odds of links against extra pulses. Errors follow Cauchy's law, since a pulse may come late."""
    scale = clocks.jitter + clocks.doubt / 2 * intervals
    density = scale / np.pi / (scale**2 + errors**2)
    return np.where(errors <= TOLERANCE + clocks.doubt * intervals, np.log(density * room), -np.inf)


def _best_on_the_left(values: Floats) -> tuple[Floats, Ints]:
    """Return the largest of the values before each one, and its place."""
    shifted = np.append(-np.inf, values[:-1])
    best = np.maximum.accumulate(shifted)
    return best, np.maximum.accumulate(np.where(shifted == best, np.arange(values.size) - 1, 0))


def _drift(times: Floats, shifts: Floats) -> float:
    """Return the slope of centred shifts over centred times; 0 unless they clearly drift."""
    drift = times @ shifts / (times @ times)
    residuals = shifts - drift * times
    error = np.sqrt(residuals @ residuals / max(times.size - 2, 1) / (times @ times))
    is_clear = times.size > 2 and abs(drift) > _CLEAR_DRIFT * error
    return float(np.clip(drift, -_MOST_DRIFT, _MOST_DRIFT)) if is_clear else 0.0
