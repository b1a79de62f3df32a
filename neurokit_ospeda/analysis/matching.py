"""Sequence alignment of a log's onsets with a recording's pulses, by dynamic programming.

The model
---------
A pulse comes at its onset plus a *shift* between the two clocks. The shift drifts slowly, and now and then it *steps*,
as when the recording pauses or loses samples. Pulses may be lost or extra anywhere.

A *pairing* matches some onsets to pulses, one to one and in order of time. Two successive pairs form a *link* if their
onsets and their pulses are equally far apart, and a step otherwise. So only intervals are compared, and the shift
itself need not be known. The score of a pairing is its log odds against unrelated times. It is the sum of:

- for each link, the log-likelihood ratio of its timing error, against an extra pulse falling there by chance;
- a penalty for each step;
- a penalty for each run of onsets without a pulse, whatever its length (a constant gap penalty);
- each pair's own log odds, which `codes` derives from the pulses' codes.

Extra pulses have no penalty.

The method
----------
`best_pairing` maximises the score with the Viterbi algorithm, whose states are the pairs. This is the same kind of
recursion and traceback as in Needleman-Wunsch sequence alignment. `max_marginals` runs the recursion in both directions
(the max-sum form of the forward-backward algorithm), to show how good the alternatives to each pair are. `fit_clocks`
alternates between pairing and estimating the clocks from the pairs (Viterbi training).

Throughout, ``onsets`` and ``pulses`` are strictly increasing times in s, each on its own clock. Matrices have a row for
each onset and a column for each pulse.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints

# The largest timing error of a link, in s. It is just above the 0.25 s by which a recording at 4 Hz may round a pulse.
TOLERANCE = 0.3

# The largest drift between the clocks, in s per s. The value was chosen.
_MAX_DRIFT = 0.02

# The estimated jitter is at least this many seconds, which is about one frame of a screen.
_MIN_JITTER = 0.02

# The estimated jitter is at most this many seconds, which is about the typical rounding error at 4 Hz.
_MAX_JITTER = 0.1

# The penalty in log odds for a run of lost pulses, of any length. The value was tuned.
_GAP_PENALTY = 2.0

# The penalty in log odds for a step. It was tuned so that a single pair after a step never outweighs it, and two pairs
# do only if they fit closely.
_STEP_PENALTY = 6.0

# A link may span at most this many onsets; a longer one is penalised as a step. The value was chosen, and bounds the
# cost of the recursion.
_MAX_LINK_SPAN = 8

# A recording is expected to have this many extra pulses, in addition to any surplus of pulses over onsets. The value
# was chosen.
_EXPECTED_EXTRA_PULSES = 2

# The number of rounds of pairing and estimating the clocks. The value was chosen.
_TRAINING_ROUNDS = 2

# The first search allows a pairing to lack this many pairs. The value was chosen, and affects only the speed.
_FIRST_SLACK = 100

# Two sums of log odds may differ by this much through rounding.
_ROUNDING = 1e-6

# A drift is applied only if it differs from 0 by this many standard errors. The value was chosen.
_DRIFT_SIGNIFICANCE = 3.0


class Clocks(NamedTuple):
    """How the two clocks agree between steps. The defaults are for clocks that have not been estimated yet."""

    drift: float = 0.0  # s that the recording's clock gains per s
    jitter: float = _MAX_JITTER  # the median absolute error of a link, in s
    drift_uncertainty: float = _MAX_DRIFT  # s per s by which the drift may be wrong


class Pairing(NamedTuple):
    """Onsets with their pulses, in order of time. The arrays have shape (n_pairs,)."""

    onset_indices: Ints
    pulse_indices: Ints
    score: float  # log odds against unrelated times
    times: Floats  # of the paired onsets, in s on the log's clock
    shifts: Floats  # s from each onset to its pulse
    clocks: Clocks

    @property
    def errors(self) -> Floats:
        """The change of the shift from each pair to the next, less the drift; in s, shape (n_pairs - 1,)."""
        return np.diff(self.shifts) - self.clocks.drift * np.diff(self.times)

    @property
    def linked(self) -> Bools:
        """Whether each pair forms a link with the next; shape (n_pairs - 1,)."""
        return np.abs(self.errors) <= TOLERANCE + self.clocks.drift_uncertainty * np.diff(self.times)

    @property
    def segment_numbers(self) -> Ints:
        """The segment of each pair, counted from 0. Each step begins a new segment."""
        return np.append(0, np.cumsum(~self.linked))

    def centred(self, values: Floats) -> Floats:
        """Subtract from a value per pair the mean of its segment, which removes the steps."""
        segments = self.segment_numbers
        means = np.bincount(segments, values) / np.bincount(segments)
        return values - means[segments]


class _Trellis(NamedTuple):
    """The tables of the Viterbi algorithm, each of shape (n_onsets, n_pulses)."""

    scores: Floats  # of the best pairing that ends with each pair
    backpointers: Ints  # the flat index of the previous pair in that pairing; -1 if there is none


def fit_clocks(onsets: Floats, pulses: Floats, odds: Floats) -> Clocks:
    """Estimate the drift and the jitter by Viterbi training. The parameters are those of `best_pairing`."""
    clocks = Clocks()
    for _ in range(_TRAINING_ROUNDS):
        pairing = best_pairing(onsets, pulses, odds, clocks)
        if not pairing.linked.any():
            break
        drift = _estimate_drift(pairing)
        errors = pairing._replace(clocks=Clocks(drift)).errors[pairing.linked]
        jitter = float(np.clip(np.median(np.abs(errors)), _MIN_JITTER, _MAX_JITTER))
        clocks = Clocks(drift, jitter, drift_uncertainty=0)
    return clocks


def best_pairing(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> Pairing:
    """Find the pairing with the highest score, by the Viterbi algorithm.

    Parameters
    ----------
    onsets : ndarray, shape (n_onsets,)
        Strictly increasing times in s, on the log's clock.
    pulses : ndarray, shape (n_pulses,)
        Strictly increasing times in s, on the recording's clock.
    odds : ndarray, shape (n_onsets, n_pulses)
        Each pair's own log odds: 0 if nothing is known, and minus infinity to forbid the pair.
    clocks : Clocks
        The assumed drift and jitter.

    Returns
    -------
    Pairing
        It has at least one pair, however poor the fit.
    """
    # Search near the diagonal first. The score that is found there shows how far from it a better pairing could lie.
    slack = _FIRST_SLACK
    while True:
        scores, backpointers = _forward_pass(onsets, pulses, odds, clocks, slack)
        scores[:-1] -= _GAP_PENALTY  # a pairing that ends before the last onset has lost the remaining pulses
        needed_slack = _slack_for(scores.max(), onsets, pulses, odds, clocks)
        if needed_slack <= slack:
            break
        slack = needed_slack

    # Trace back from the best last pair.
    path = [scores.argmax()]
    while backpointers.flat[path[-1]] >= 0:
        path.append(backpointers.flat[path[-1]])
    rows, columns = np.unravel_index(path[::-1], scores.shape)
    return Pairing(rows, columns, float(scores.max()), onsets[rows], pulses[columns] - onsets[rows], clocks)


def max_marginals(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks, lowest: float = -np.inf) -> Floats:
    """Return for each pair the score of the best pairing that contains it; shape (n_onsets, n_pulses).

    Scores below `lowest` may be underestimated, which saves time. The other parameters are those of `best_pairing`.
    """
    slack = _slack_for(lowest, onsets, pulses, odds, clocks)
    forward = _forward_pass(onsets, pulses, odds, clocks, slack).scores
    # The score is symmetric in time, so the backward pass is a forward pass over the mirrored times.
    mirrored = _forward_pass(-onsets[::-1], -pulses[::-1], odds[::-1, ::-1], clocks, slack).scores
    backward = mirrored[::-1, ::-1]
    # Both passes include the pair's own odds, which must count once.
    return forward + backward - np.where(np.isfinite(odds), odds, 0)


def nearest(times: Floats, sorted_times: Floats) -> Ints:
    """Return for each of `times` the index of the nearest of `sorted_times`."""
    midpoints = (sorted_times[1:] + sorted_times[:-1]) / 2
    return midpoints.searchsorted(times)


def _slack_for(score: float, onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> int:
    """Return the most pairs that a pairing can lack, of those that are possible, if it is to reach a `score`.

    Each pair adds at most its own odds and those of a perfect link from the previous onset. Such a pairing therefore
    stays within this many columns of the diagonal (Ukkonen's bound), and the rest of the trellis can be skipped.
    """
    n_possible = min(onsets.size, pulses.size)
    if n_possible <= _FIRST_SLACK:
        return _FIRST_SLACK
    intervals = np.diff(onsets)
    links = _link_log_odds(np.zeros(intervals.size), intervals, clocks, _extra_spacing(onsets, pulses))
    gains = np.append(0, np.maximum(links, 0)) + np.maximum(odds.max(axis=1), 0)
    best_totals = np.cumsum(np.sort(gains)[::-1])
    fewest_pairs = int(best_totals.searchsorted(score - _ROUNDING)) + 1
    return max(n_possible - fewest_pairs, 0)


def _extra_spacing(onsets: Floats, pulses: Floats) -> float:
    """Return the mean spacing in s of the extra pulses, which are taken to fall uniformly over the session."""
    n_extra = max(pulses.size - onsets.size, 0) + _EXPECTED_EXTRA_PULSES
    return max(np.ptp(pulses), np.ptp(onsets), 1) / n_extra


def _forward_pass(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks, slack: int) -> _Trellis:
    """Run the Viterbi recursion, one onset at a time and for all its possible pulses at once.

    A pair can be the first of a pairing, follow an earlier pair by a step, or follow one by a link. Its score is the
    best of these candidates, plus its own odds. Only the pairings that lack at most `slack` of the possible pairs are
    sure to be considered. The cost is proportional to n_onsets × (slack + the difference of the two counts).
    """
    n_pulses = pulses.size
    scores = np.full(odds.shape, -np.inf)
    backpointers = np.empty(odds.shape, dtype=np.intp)
    extra_spacing = _extra_spacing(onsets, pulses)
    midpoints = (pulses[1:] + pulses[:-1]) / 2  # between which each pulse is the nearest
    columns_before = slack + max(onsets.size - n_pulses, 0)
    columns_after = slack + max(n_pulses - onsets.size, 0)

    # The best score in each column so far, and its row. With them, a step needs no search of all earlier pairs.
    column_best = np.full(n_pulses, -np.inf)
    column_best_row = np.zeros(n_pulses, dtype=np.intp)

    for row, onset in enumerate(onsets):
        band = slice(max(row - columns_before, 0), min(row + columns_after + 1, n_pulses))
        columns = np.arange(band.start, band.stop)

        # Candidate 1: the pairing starts here. Any earlier onsets have lost their pulses.
        start_scores = np.full(columns.size, -_GAP_PENALTY if row > 0 else 0.0)
        start_pointers = np.full(columns.size, -1)

        # Candidate 2: a step from the best pair with an earlier onset and an earlier pulse. Only a pair in the
        # previous row avoids the gap penalty.
        before_step = column_best - _GAP_PENALTY
        before_step_row = column_best_row
        if row > 0:
            before_step_row = np.where(scores[row - 1] >= before_step, row - 1, column_best_row)
            before_step = np.maximum(scores[row - 1], before_step)
        best_before_step, step_columns = _exclusive_running_max(before_step)
        step_scores = best_before_step[band] - _STEP_PENALTY
        step_pointers = before_step_row[step_columns[band]] * n_pulses + step_columns[band]

        # Further candidates: a link from each of the last few onsets. The interval since that onset predicts the time
        # of its pulse, so only the nearest pulse is tried. These arrays have shape (n_link_rows, n_columns).
        link_rows = np.arange(max(row - _MAX_LINK_SPAN, 0), row)[:, None]
        intervals = onset - onsets[link_rows]
        predicted = pulses[band] - intervals * (1 + clocks.drift)
        link_columns = midpoints.searchsorted(predicted)
        link_odds = _link_log_odds(np.abs(pulses[link_columns] - predicted), intervals, clocks, extra_spacing)
        gap_penalties = np.where(link_rows < row - 1, _GAP_PENALTY, 0.0)
        link_scores = scores[link_rows, link_columns] + link_odds - gap_penalties
        link_scores[link_columns >= columns] = -np.inf  # the previous pair must have an earlier pulse
        link_pointers = link_rows * n_pulses + link_columns

        # Keep the best candidate for each pulse.
        candidates = np.vstack([start_scores, step_scores, link_scores])
        pointers = np.vstack([start_pointers, step_pointers, link_pointers])
        chosen = candidates.argmax(axis=0)
        scores[row, band] = candidates[chosen, columns - band.start] + odds[row, band]
        backpointers[row, band] = pointers[chosen, columns - band.start]

        column_best_row = np.where(scores[row] > column_best, row, column_best_row)
        column_best = np.maximum(scores[row], column_best)
    return _Trellis(scores, backpointers)


def _link_log_odds(errors: Floats, intervals: Floats, clocks: Clocks, extra_spacing: float) -> Floats:
    """Return the log-likelihood ratio of links with these absolute errors, against extra pulses. All times are in s.

    The error of a link has a Cauchy distribution, whose heavy tails allow for an occasional late pulse. It widens with
    the interval while the drift is uncertain. An extra pulse has the uniform density 1 / `extra_spacing`.
    """
    scale = clocks.jitter + clocks.drift_uncertainty / 2 * intervals
    density = scale / np.pi / (scale**2 + errors**2)
    is_link = errors <= TOLERANCE + clocks.drift_uncertainty * intervals
    return np.where(is_link, np.log(density * extra_spacing), -np.inf)


def _exclusive_running_max(values: Floats) -> tuple[Floats, Ints]:
    """Return for each position the largest of the values before it, and that value's index."""
    previous = np.append(-np.inf, values[:-1])
    maxima = np.maximum.accumulate(previous)
    indices_of_records = np.where(previous == maxima, np.arange(values.size) - 1, 0)
    return maxima, np.maximum.accumulate(indices_of_records)


def _estimate_drift(pairing: Pairing) -> float:
    """Return the least-squares slope of shift over time, with an intercept per segment; 0 if it is not significant."""
    times = pairing.centred(pairing.times)
    shifts = pairing.centred(pairing.shifts)
    drift = times @ shifts / (times @ times)
    residuals = shifts - drift * times
    standard_error = np.sqrt(residuals @ residuals / max(times.size - 2, 1) / (times @ times))
    if times.size > 2 and abs(drift) > _DRIFT_SIGNIFICANCE * standard_error:
        return float(np.clip(drift, -_MAX_DRIFT, _MAX_DRIFT))
    return 0.0
