"""Check whether the responses follow the stimuli at another lag than that of the response window.

A wrong offset between a log and its recording gives plausible but wrong scores, whatever caused it. It shows in the
result: the SCRs are locked to the stimuli, but at the wrong time. The check is a cross-correlogram with a permutation
test.

1. For each trial and each lag, take the largest SCR that begins within `_PROBE` seconds. Amplitudes are square-rooted,
   so that a few large responses do not decide. The sum over the trials is the *locking* at that lag.
2. For chance, rotate each trial's row of lags by a random amount. That keeps how much each trial responded, and so
   allows for habituation, but destroys the locking.
3. Report the best lag if it beats the best lag of the rotated trials, unless the response window shows locking too. A
   cue that is followed by a shock has locking at both times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Bools, Floats

# The responses are sought this many seconds before and after each stimulus, in steps of `_STEP` seconds.
_MAX_LAG = 30.0
_STEP = 0.5
# The length of the period in which responses are counted at each lag, in s. The usual latencies are 1 to 4 s.
_PROBE = 3.0
# A typical response begins this many seconds after the start of a well chosen response window.
_TYPICAL_DELAY = 1.0
# Responses lie at the end of a window if they typically begin within this many seconds of it. Their latencies vary by
# about as much.
_EDGE = 0.5
# Shares of time are measured on a grid with this step, in s.
_GRID_STEP = 0.1
# Where each of those periods begins, in s from the stimulus.
_STARTS = np.arange(-_MAX_LAG, _MAX_LAG + _PROBE + _STEP / 2, _STEP)

# A recording with fewer trials than this is not tested on its own, since even perfect locking could be chance.
_MIN_TRIALS = 5
# Trials that follow each other within this many seconds share their responses, and so are rotated together (chosen).
_SHARED_INTERVAL = 5.0
# The probability of a false alarm in a study: from all tests of single recordings together, and from the test of the
# pooled recordings. They were chosen to stay under 2% in total.
_RECORDINGS_FALSE_ALARMS = 0.012
_POOLED_FALSE_ALARMS = 0.004
# A test draws so many rotations that this many would beat a locking that is just significant. It draws them in batches,
# and stops as soon as they do. Both numbers were chosen.
_CRITICAL_EXCEEDANCES = 5
_BATCH_ROTATIONS = 250
# No test is made at a smaller probability than this, which would take too many rotations (chosen).
_MIN_SIGNIFICANCE = 1e-4
# Once the pooled recordings have shown a lag, a recording shares it if its locking there lies this many SDs above
# chance (chosen).
_SHARED_LAG_Z = 3.0
# A response window shows locking if it lies this many SDs above chance. It is the conventional limit.
_LOCKED_Z = 2.0
# With evenly spaced stimuli, several lags are about as good. The nearest is reported if it has this share of the best
# one's excess over chance (chosen).
_EQUALLY_GOOD_SHARE = 0.8

Window = tuple[float, float]


class Trials(NamedTuple):
    """The stimuli and the SCRs of one recording. Times are in s from its start, in increasing order."""

    stimuli: Floats
    scr_onsets: Floats
    scr_amplitudes: Floats  # µS


class Lag(NamedTuple):
    """Responses that are locked to the stimuli outside the response window."""

    latency: float  # s from the stimulus to the typical response; negative if that comes first
    lag: float  # s by which that is later than expected, and which would have to be added to the onsets


class TimingCheck(NamedTuple):
    """The outcome of `check_timing`."""

    study: Lag | None  # of all recordings together
    recordings: dict[str, Lag]  # of those that show one on their own


def check_timing(recordings: dict[str, Trials], windows: Sequence[Window]) -> TimingCheck:
    """Find the recordings whose responses are clearly locked to their stimuli, but not within a response window.

    Parameters
    ----------
    recordings : dict
        The stimuli and the SCRs of each recording, by its name.
    windows : sequence of (float, float)
        The response windows, in s after the stimulus.

    Returns
    -------
    TimingCheck
        The same input always gives the same outcome.
    """
    recordings = {name: each for name, each in recordings.items() if each.stimuli.size and each.scr_onsets.size}
    is_locked = {name: _is_locked_in_windows([each], windows) for name, each in recordings.items()}
    locked = [recordings[name] for name in recordings if is_locked[name]]
    suspects = {name: each for name, each in recordings.items() if not is_locked[name]}

    def is_another_event(found: Lag) -> bool:
        """Return whether most well-timed recordings respond then too, as they do to a shock that follows a cue."""
        n_alike = sum(_z_score([each], _around(found)) > _LOCKED_Z for each in locked)
        return len(locked) >= len(suspects) / 4 and n_alike >= len(locked) / 2

    # 1. Test each recording on its own.
    lags = {}
    significance = max(_RECORDINGS_FALSE_ALARMS / max(len(suspects), 1), _MIN_SIGNIFICANCE)
    for name, trials in suspects.items():
        found = _find_lag([trials], windows, significance) if trials.stimuli.size >= _MIN_TRIALS else None
        if found is not None and not is_another_event(found):
            lags[name] = found

    # 2. Pool them, which shows an offset that they share even if each has too few responses.
    pooled = _find_lag(list(suspects.values()), windows, _POOLED_FALSE_ALARMS) if len(suspects) > 1 else None
    if pooled is None or is_another_event(pooled):
        return TimingCheck(_lag_at_late_edge(list(recordings.values()), windows), lags)
    sharing = {name: pooled for name, each in suspects.items() if _z_score([each], _around(pooled)) > _SHARED_LAG_Z}
    if not _is_locked_in_windows(list(recordings.values()), windows):
        return TimingCheck(pooled, sharing | lags)

    # The study as a whole responds in the window. If those that share the lag do so too, it is that of another event.
    if sharing and _is_locked_in_windows([suspects[name] for name in sharing], windows):
        return TimingCheck(None, {name: lag for name, lag in lags.items() if name not in sharing})
    return TimingCheck(None, sharing | lags)


def _lag_at_late_edge(recordings: list[Trials], windows: Sequence[Window]) -> Lag | None:
    """Return the lag if the responses begin around the end of a window, which then holds only about half of them."""
    # The window must be locked only through those responses, so test it without its last part.
    shortened = [(start, max(stop - 2 * _EDGE, start + _PROBE)) for start, stop in windows]
    if not recordings or _is_locked_in_windows(recordings, shortened):
        return None
    found = _find_lag(recordings, shortened, _POOLED_FALSE_ALARMS)
    return found if found is not None and any(abs(found.latency - stop) <= _EDGE for _, stop in windows) else None


def _around(found: Lag) -> Window:
    """Return the period after the stimulus that holds the responses of a lag."""
    return found.latency - _PROBE / 2, found.latency + _PROBE / 2


def _largest_responses(trials: Trials, starts: Floats, width: float) -> Floats:
    """Return the root of the largest amplitude that begins within `width` s from each start; (n_trials, n_starts)."""
    edges = trials.stimuli[:, None, None] + np.column_stack([starts, starts + width])
    bounds = trials.scr_onsets.searchsorted(edges)
    # `reduceat` reduces between successive bounds, so every other result is one of the periods.
    roots = np.append(np.sqrt(trials.scr_amplitudes), 0)
    largest = np.maximum.reduceat(roots, bounds.ravel())[::2].reshape(bounds.shape[:2])
    return np.where(bounds[..., 1] > bounds[..., 0], largest, 0)


def _z_score(recordings: list[Trials], window: Window, as_counts: bool = False, hidden: Window | None = None) -> float:
    """Return by how many SDs the responses in a window exceed the window's share of the time around the stimuli.

    By chance, each response falls in the window with that share as its probability. It is weighted by the root of its
    amplitude, unless `as_counts` is set. The period `hidden` after each stimulus is left out altogether.
    """
    around = (min(-_MAX_LAG, window[0]), max(_MAX_LAG, window[1]))
    excess = 0.0
    variance = 0.0
    for stimuli, onsets, amplitudes in recordings:
        # Classify the onsets together with an even grid of times, which measures the shares.
        grid = np.arange(max(stimuli[0] + around[0], 0), stimuli[-1] + around[1], _GRID_STEP)
        times = np.concatenate([onsets, grid])
        is_seen = _follows(times, stimuli, around)
        if hidden is not None:
            is_seen &= ~_follows(times, stimuli, hidden)
        in_window = _follows(times, stimuli, window) & is_seen
        share = in_window[onsets.size :].sum() / max(is_seen[onsets.size :].sum(), 1)

        weights = is_seen[: onsets.size] * (1.0 if as_counts else np.sqrt(amplitudes))
        excess += np.sum(weights * (in_window[: onsets.size] - share))
        variance += share * (1 - share) * np.sum(weights**2)
    return excess / np.sqrt(variance) if variance else 0.0


def _follows(times: Floats, stimuli: Floats, period: Window) -> Bools:
    """Mark the times that lie within a period after any stimulus."""
    start, stop = period
    return stimuli.searchsorted(times - start, "right") > stimuli.searchsorted(times - stop)


def _is_locked_in_windows(recordings: list[Trials], windows: Sequence[Window]) -> bool:
    """Return whether responses are locked to the stimuli within any response window.

    Small responses to a cue would be lost beside large ones to a shock. So the time at the best lag is hidden unless it
    lies in the window, and the responses are also counted regardless of their size.
    """
    locking = np.sum([_largest_responses(each, _STARTS, _PROBE).sum(axis=0) for each in recordings], axis=0)
    best_start = float(_STARTS[locking.argmax()])
    for start, stop in windows:
        is_apart = best_start + _PROBE <= start or stop <= best_start
        hidden = (best_start, best_start + _PROBE) if is_apart else None
        if max(_z_score(recordings, (start, stop), as_counts, hidden) for as_counts in (False, True)) > _LOCKED_Z:
            return True
    return False


def _beats_rotations(rows: Floats, significance: float) -> bool:
    """Return whether the largest sum of a column is significant, against rows that are rotated at random."""
    generator = np.random.default_rng(0)
    n_lags = rows.shape[1]
    observed = rows.sum(axis=0).max()
    rotations = sliding_window_view(np.tile(rows, 2), n_lags, axis=1)  # shape (n_rows, n_lags + 1, n_lags)
    n_exceeding = 0
    for _ in range(math.ceil(_CRITICAL_EXCEEDANCES / significance / _BATCH_ROTATIONS)):
        by_chance = np.zeros((_BATCH_ROTATIONS, n_lags))
        for row in rotations:
            by_chance += row[generator.integers(n_lags, size=_BATCH_ROTATIONS)]
        best_by_chance = by_chance.max(axis=1)
        n_exceeding += int(np.sum((best_by_chance > observed) | np.isclose(best_by_chance, observed)))
        if n_exceeding >= _CRITICAL_EXCEEDANCES:
            return False
    return True


def _find_lag(recordings: list[Trials], windows: Sequence[Window], significance: float) -> Lag | None:
    """Return the lag of the strongest locking, if it is significant and lies outside the response windows."""
    parts = []
    for trials in recordings:
        group_starts = np.flatnonzero(np.diff(trials.stimuli, prepend=-np.inf) > _SHARED_INTERVAL)
        parts.append(np.add.reduceat(_largest_responses(trials, _STARTS, _PROBE), group_starts))
    rows = np.vstack(parts)
    locking = rows.sum(axis=0)
    if not _beats_rotations(rows[rows.any(axis=1)], significance):
        return None

    # Of the lags that are about as good as the best, take the nearest to a window, and the median latency there.
    excess = locking - locking.mean()
    good_centres = _STARTS[excess >= _EQUALLY_GOOD_SHARE * excess.max()] + _PROBE / 2
    expected = np.array([start + _TYPICAL_DELAY for start, _ in windows])
    centre = good_centres[np.abs(good_centres[:, None] - expected).min(axis=1).argmin()]
    latencies = []
    for trials in recordings:
        bounds = trials.scr_onsets.searchsorted(trials.stimuli[:, None] + [centre - _PROBE / 2, centre + _PROBE / 2])
        for stimulus, (first, last) in zip(trials.stimuli, bounds, strict=True):
            if last > first:
                latencies.append(trials.scr_onsets[first + trials.scr_amplitudes[first:last].argmax()] - stimulus)
    latency = float(np.median(latencies))
    if any(start <= latency <= stop for start, stop in windows):
        return None
    return Lag(latency, min((latency - expected).tolist(), key=abs))
