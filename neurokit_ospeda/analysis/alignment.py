"""Synchronisation of a stimulus log with a recording, by the pulses that the recording holds.

`matching` finds the best pairing of onsets with pulses, and defines the terms shift, link and step. This module decides
whether that pairing can be trusted, and converts it to times. An onset gets a time only if it has its own pulse, or
lies between two paired onsets with no step between them. `find_alignment` lists the stages.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from ..core.arrays import Bools, Floats, Ints, distance_to_nearest
from ..core.messages import option, warn
from .codes import code_odds, is_common_to_all_trials
from .matching import TOLERANCE, Clocks, Pairing, best_pairing, fit_clocks, max_marginals, nearest

# A pair is unambiguous if every alternative to it scores worse by these log odds. They were chosen as 100 to 1.
_MIN_LOG_ODDS_MARGIN = 4.6

# At least this share of the onsets or the pulses, whichever are fewer, must be paired. The same share of the pairs must
# be unambiguous. The value was tuned.
_MIN_PAIRED_SHARE = 0.6

# Another pairing competes with the best one if it has this share of its links. Its pulses may then be the true
# stimuli, some of which were lost. The value was tuned.
_COMPETING_LINK_SHARE = 0.6

# A trial is assumed to have at most this many kinds of pulse, such as fixation, stimulus, response and offset.
_MAX_PULSE_KINDS = 4

# For each kind of pulse, at most this many pairings are tried that are displaced by whole trials. The value was chosen.
_MAX_DISPLACED_PAIRINGS = 4

# A message lists at most this many codes of a pairing.
_MAX_CODES_SHOWN = 4

# A pairing is significant if unrelated times are expected to give fewer than this many equally good ones (its E-value).
# The value was chosen.
_MAX_E_VALUE = 0.01

# The timing error of a pairing is measured by this quantile, so that a few late pulses do not count. It was chosen.
_ERROR_QUANTILE = 0.9

# Timing errors below this many seconds count as equally good. The value was chosen.
_MIN_ERROR = 0.005

# The density of the differences between a log's intervals near 0 is estimated from those below this many seconds. The
# value was chosen.
_DENSITY_BANDWIDTH = 0.5

# Two intervals of a log count as equal if they differ by at most this many seconds. The value was chosen as a few
# frames of a screen.
_EQUAL_INTERVAL_TOLERANCE = 0.1

# A log counts as evenly spaced if more than this share of all pairs of its intervals are equal. The value was tuned.
_EVEN_SPACING_SHARE = 0.7

# An evenly spaced log must have at least this many pairs for each step. The value was tuned.
_MIN_PAIRS_PER_STEP = 5


class Step(NamedTuple):
    """A sudden change of the shift between the two clocks."""

    time: float  # of the first pulse after it, in s
    size: float  # s


class Alignment(NamedTuple):
    """A log's onsets, matched to pulses. The arrays follow the log's rows."""

    onsets: Floats  # s on the recording's clock; NaN if the pulses do not confirm the time
    guesses: Floats  # s; the time that the nearest pairs suggest, whether it is confirmed or not
    pulses: Ints  # the index of each onset's own pulse, in the order in which they were given; -1 without one
    offset: float  # s to add to the log's first onset
    drift: float  # s that the recording's clock gains per s
    steps: list[Step]


class AlignmentError(ValueError):
    """No alignment is good, or several are. `offsets` holds those of the good ones, in s."""

    def __init__(self, message: str, offsets: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.offsets = offsets


def align_events(log_onsets: ArrayLike, pulses: ArrayLike) -> Floats:
    """Put the onsets of a stimulus log on the recording's clock.

    They are matched by the pattern of their intervals. The clocks may differ by any offset, drift by up to 2%, and
    step, as when the recording was paused. Pulses may be missing or extra at any place.

    Parameters
    ----------
    log_onsets : array-like, shape (n_onsets,)
        The stimuli's times in s, on the clock of the software that presented them.
    pulses : array-like, shape (n_pulses,)
        The times in s of the recording's own markers of the stimuli, such as TTL pulses.

    Returns
    -------
    ndarray, shape (n_onsets,)
        Each onset's pulse in s. One without a pulse is placed between its neighbours, but is NaN beside a step.
        At either end it is extrapolated, unless the clocks step or a pulse is left over there. Both warn.

    Raises
    ------
    ValueError
        If no alignment is good, or several are nearly equally so: as when evenly spaced stimuli lack their first
        pulse, or each trial has several pulses.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> osp.align_events([0, 13, 31, 42, 60], [5, 100, 113, 131, 142, 160]).tolist()
    [100.0, 113.0, 131.0, 142.0, 160.0]
    """
    alignment = find_alignment(log_onsets, pulses)
    onsets = alignment.onsets
    guesses = alignment.guesses
    unconfirmed = np.isnan(onsets) & np.isfinite(guesses)
    if not unconfirmed.any():
        return onsets

    # Extrapolate at either end, unless there is a sign of a pause: a step anywhere, or a pulse left over at that end.
    if not alignment.steps:
        pulse_times = _as_times(pulses, "pulses")
        first = np.nanmin(onsets)
        last = np.nanmax(onsets)
        if not np.any(first - pulse_times > TOLERANCE):
            onsets = np.where(guesses < first, guesses, onsets)
        if not np.any(pulse_times - last > TOLERANCE):
            onsets = np.where(guesses > last, guesses, onsets)
    n_lost = int(np.isnan(onsets[unconfirmed]).sum())
    warn(
        f"There is no pulse on one or both sides to confirm {unconfirmed.sum()} of the onsets. {n_lost} of "
        "those are NaN. Any others were extrapolated, which is wrong if the recording paused there."
    )
    return onsets


def find_alignment(
    log_onsets: ArrayLike, pulses: ArrayLike, conditions: ArrayLike | None = None, codes: ArrayLike | None = None
) -> Alignment:
    """Align a log with a recording's pulses, provided that exactly one alignment fits.

    1. Estimate the drift and the jitter of the clocks (`matching.fit_clocks`).
    2. If the pulses have different codes, derive log odds for each pair from them (`codes.code_odds`).
    3. Find the best pairing by the Viterbi algorithm, and test that it is significant and unambiguous.
    4. Place the onsets without a pulse by linear interpolation of the shift.

    Parameters
    ----------
    log_onsets : array-like, shape (n_onsets,)
        Times in s on the log's clock. They may be unordered, repeated or NaN.
    pulses : array-like, shape (n_pulses,)
        Times in s on the recording's clock, likewise.
    conditions : array-like, shape (n_onsets,), optional
        The condition of each onset.
    codes : array-like, shape (n_pulses,), optional
        The code of each pulse. With `conditions`, they may decide between alignments that fit equally well in time.

    Returns
    -------
    Alignment

    Raises
    ------
    AlignmentError
        If no alignment is significant, or several are nearly equally good.
    """
    log_times = _as_times(log_onsets, "log_onsets")
    onsets, log_rows = _unique_finite(log_times)
    pulse_times, pulse_numbers = _unique_finite(_as_times(pulses, "pulses"))
    if onsets.size == 0 or pulse_times.size == 0:
        raise AlignmentError(
            f"There are {onsets.size} onsets and {pulse_times.size} pulses, so they cannot be aligned."
        )

    # 1. Estimate the clocks from the times alone.
    odds = np.zeros((onsets.size, pulse_times.size))
    clocks = fit_clocks(onsets, pulse_times, odds)

    # 2. Use the codes, drop the pulses that they rule out, and estimate the clocks again.
    pulse_codes = np.zeros(pulse_times.size) if codes is None else np.asarray(codes)[pulse_numbers]
    if conditions is not None and len(set(pulse_codes)) > 1:
        odds = _odds_from_codes(onsets, pulse_times, np.asarray(conditions)[log_rows], pulse_codes, clocks)
        may_be_stimulus = np.isfinite(odds).any(axis=0)
        pulse_times = pulse_times[may_be_stimulus]
        pulse_numbers = pulse_numbers[may_be_stimulus]
        pulse_codes = pulse_codes[may_be_stimulus]
        odds = odds[:, may_be_stimulus]
        clocks = fit_clocks(onsets, pulse_times, odds)

    # 3. Pair the onsets with the pulses.
    pairing = _validated_pairing(onsets, pulse_times, odds, clocks, pulse_codes)
    own_pulses = np.full(onsets.size, -1)
    own_pulses[pairing.onset_indices] = pulse_numbers[pairing.pulse_indices]
    is_step = ~pairing.linked
    step_times = pulse_times[pairing.pulse_indices[1:]][is_step]
    steps = [Step(float(time), float(size)) for time, size in zip(step_times, pairing.errors[is_step], strict=True)]

    # 4. Interpolate the shift between the pairs, and continue it with the drift beyond the first and the last. An
    # onset is confirmed if it is paired itself, or if the pairs on its two sides form a link.
    time_outside = onsets - np.clip(onsets, pairing.times[0], pairing.times[-1])
    guesses = onsets + np.interp(onsets, pairing.times, pairing.shifts) + pairing.clocks.drift * time_outside
    is_link_before_pair = np.concatenate([[False], pairing.linked, [False]])
    is_confirmed = is_link_before_pair[pairing.times.searchsorted(onsets)] | np.isin(onsets, pairing.times)

    # Return to the rows of the log.
    has_time = np.isfinite(log_times)
    index = nearest(np.nan_to_num(log_times), onsets)
    return Alignment(
        onsets=np.where(has_time & is_confirmed[index], guesses[index], np.nan),
        guesses=np.where(has_time, guesses[index], np.nan),
        pulses=np.where(has_time, own_pulses[index], -1),
        offset=_first_offset(pairing, onsets[0]),
        drift=clocks.drift,
        steps=steps,
    )


def _as_times(values: ArrayLike, name: str) -> Floats:
    """Return the values as a one-dimensional array, or raise a ValueError that calls them `name`."""
    times = np.atleast_1d(np.asarray(values, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"{name} must be a one-dimensional list of times in seconds, got shape {times.shape}.")
    return times


def _unique_finite(times: Floats) -> tuple[Floats, Ints]:
    """Return the finite times in order and without repeats, and the index at which each first occurs."""
    unique, indices = np.unique(times, return_index=True)
    is_finite = np.isfinite(unique)
    return unique[is_finite], indices[is_finite]


def _odds_from_codes(
    onsets: Floats, pulses: Floats, conditions: np.ndarray, codes: np.ndarray, clocks: Clocks
) -> Floats:
    """Return the log odds that the codes give to each pair; shape (n_onsets, n_pulses)."""
    neutral = np.zeros((onsets.size, pulses.size))

    # Pulses with a code common to all trials may fit in time as well as the stimuli do. So first try without them, and
    # accept the result if the remaining codes identify the conditions.
    is_common = is_common_to_all_trials(conditions, codes)
    if is_common.any() and not is_common.all():
        without_common = np.where(is_common, -np.inf, neutral)
        odds = code_odds(_candidate_pairings(onsets, pulses, without_common, clocks), conditions, codes)
        if odds.max() > 0:
            return odds
    return code_odds(_candidate_pairings(onsets, pulses, neutral, clocks), conditions, codes)


def _candidate_pairings(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> list[Pairing]:
    """Return the best pairing, followed by those that compete with it.

    Suboptimal pairings are found by forbidding what the previous one used and pairing again, as in the Waterman-Eggert
    method. Forbidding its pairs finds a pairing that is displaced by whole trials. Forbidding its pulses finds one with
    another kind of pulse.
    """
    best = best_pairing(onsets, pulses, odds, clocks)
    pairings = [best]
    for _ in range(_MAX_PULSE_KINDS):
        other_kind_odds = _forbid_pulses(odds, pairings[-1], pulses)

        displaced_odds = odds
        for _ in range(_MAX_DISPLACED_PAIRINGS):
            displaced_odds = _forbid_pairs(displaced_odds, pairings[-1], pulses)
            displaced = best_pairing(onsets, pulses, displaced_odds, clocks)
            if not _competes_with(displaced, best):
                break
            pairings.append(displaced)

        other_kind = best_pairing(onsets, pulses, other_kind_odds, clocks)
        if not _competes_with(other_kind, best):
            break
        pairings.append(other_kind)
        odds = other_kind_odds
    return pairings


def _validated_pairing(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks, codes: np.ndarray) -> Pairing:
    """Return the unambiguous pairs of the best pairing, or raise an `AlignmentError` that names the remedy."""
    best = best_pairing(onsets, pulses, odds, clocks)
    n_pairs = best.times.size
    counts = f"Of {onsets.size} onsets and {pulses.size} pulses"

    # If nothing is left over on either side and there is no step, no alternative needs to be considered.
    if n_pairs == onsets.size == pulses.size and best.linked.all() and _has_linear_shifts(best):
        return best

    # Test 1: unrelated times must not be able to fit as well.
    if not _is_significant(best, onsets, pulses):
        longest_segment = int(np.bincount(best.segment_numbers).max())
        raise AlignmentError(
            f"{counts}, at most {longest_segment} match in a row, which may be chance. Check that the log "
            "belongs to this recording and that both count in seconds, or give the offset yourself."
        )

    # Test 2: the remaining pulses must not fit too, as they do if each trial has several.
    has_enough_left = pulses.size - n_pairs > _COMPETING_LINK_SHARE * best.linked.sum()
    other_kind = best_pairing(onsets, pulses, _forbid_pulses(odds, best, pulses), clocks) if has_enough_left else None
    if other_kind is not None and _competes_with(other_kind, best):
        best_codes = _list_codes(codes[best.pulse_indices])
        other_codes = _list_codes(codes[other_kind.pulse_indices])
        if best_codes == other_codes:
            remedy = "Keep only the pulses of the stimuli, or give the offset yourself."
        else:
            remedy = (
                f"Choose the pulses that mark the stimuli with {option('event_code')}: some have code {best_codes}, "
                f"and some {other_codes}."
            )
        offsets = _sorted_offsets([best, other_kind], onsets[0])
        raise AlignmentError(
            f"{counts}, trials seem to have several pulses, which match at the offsets {offsets[0]:.2f} s and "
            f"{offsets[1]:.2f} s. {remedy}",
            offsets,
        )

    # Test 3: most pairs must have no alternative that is nearly as good, as they have if the spacing is even.
    marginals = max_marginals(onsets, pulses, odds, clocks, lowest=best.score - _MIN_LOG_ODDS_MARGIN)
    keep = _unambiguous_pairs(best, marginals, pulses)
    if keep.mean() < _MIN_PAIRED_SHARE:
        second_best = best_pairing(onsets, pulses, _forbid_pairs(odds, best, pulses), clocks)
        offsets = _sorted_offsets([best, second_best], onsets[0])
        raise AlignmentError(
            f"{counts}, {n_pairs} match equally well at 2 offsets or more, such as {offsets[0]:.2f} s and "
            f"{offsets[1]:.2f} s. Leave out an onset that has no pulse, or give the offset yourself.",
            offsets,
        )
    return best._replace(
        onset_indices=best.onset_indices[keep],
        pulse_indices=best.pulse_indices[keep],
        times=best.times[keep],
        shifts=best.shifts[keep],
    )


def _is_significant(pairing: Pairing, onsets: Floats, pulses: Floats) -> bool:
    """Return whether a pairing is too good to arise between unrelated times.

    This is a one-sided binomial test of the number of accurate links, with a Bonferroni correction for the number of
    ways to place the log on the pulses. The product is the expected number of chance pairings that are as good, known
    in sequence alignment as the E-value.
    """
    errors = np.abs(pairing.errors[pairing.linked])
    n_pairs = pairing.times.size
    n_possible = min(onsets.size, pulses.size)
    n_steps = n_pairs - 1 - errors.size
    if errors.size < 2 or n_pairs < _MIN_PAIRED_SHARE * n_possible or not _has_linear_shifts(pairing):
        return False

    # An evenly spaced log has no pattern that could be tested. We only require that it needs few steps.
    intervals = np.diff(onsets)
    differences = np.abs(intervals[:, None] - intervals)[np.triu_indices(intervals.size, 1)]
    if np.mean(differences <= _EQUAL_INTERVAL_TOLERANCE) > _EVEN_SPACING_SHARE:
        return n_steps * _MIN_PAIRS_PER_STEP <= n_pairs

    # The probability of one chance link of this accuracy is the largest of three estimates: that a uniformly random
    # pulse falls there; that two of the log's intervals agree so closely; and the same from a smoothed density, which
    # matters if the log is too short to hold such intervals.
    error = max(np.quantile(errors, _ERROR_QUANTILE, method="higher"), _MIN_ERROR)
    p_random_pulse = 2 * error * pulses.size / np.ptp(pulses)
    p_equal_intervals = np.mean(differences <= 2 * error)
    p_smoothed = np.mean(differences <= _DENSITY_BANDWIDTH) * error / _DENSITY_BANDWIDTH
    p_link = min(max(p_random_pulse, p_equal_intervals, p_smoothed), 1)

    # A fitted drift can make any one link fit, so that link does not count.
    n_fitted = 1 if pairing.clocks.drift != 0 else 0
    n_successes = np.count_nonzero(errors <= error) - n_fitted
    n_attempts = n_possible - 1 - n_fitted - n_steps
    p_value = binom.sf(n_successes - 1, n_attempts, p_link)

    # Each segment between steps could have been placed anywhere.
    n_placements = float(onsets.size + pulses.size) ** (1 + n_steps)
    return bool(n_placements * p_value < _MAX_E_VALUE)


def _has_linear_shifts(pairing: Pairing) -> bool:
    """Return whether the shifts follow a straight line within each segment.

    With another session's log whose intervals are merely similar, each link may fit, but the errors add up to a random
    walk.
    """
    residuals = pairing.centred(pairing.shifts) - pairing.clocks.drift * pairing.centred(pairing.times)
    return bool(np.quantile(np.abs(residuals), _ERROR_QUANTILE) <= TOLERANCE)


def _unambiguous_pairs(pairing: Pairing, marginals: Floats, pulses: Floats) -> Bools:
    """Return the mask of the pairs that are far better than any other use of their onset or their pulse.

    `marginals` is the output of `matching.max_marginals`.
    """
    # The best score if the onset gets a pulse at another time.
    with_other_pulse = np.where(_equivalent_pulses(pairing, pulses), -np.inf, marginals[pairing.onset_indices])
    best_other_pulse = with_other_pulse.max(axis=1)

    # The best score if the pulse gets another onset.
    with_other_onset = marginals.copy()
    with_other_onset[pairing.onset_indices, pairing.pulse_indices] = -np.inf
    best_other_onset = with_other_onset.max(axis=0)[pairing.pulse_indices]
    return np.maximum(best_other_pulse, best_other_onset) < pairing.score - _MIN_LOG_ODDS_MARGIN


def _competes_with(other: Pairing, best: Pairing) -> bool:
    """Return whether another pairing has enough links to be the true one instead of the best."""
    return bool(other.linked.sum() >= max(_COMPETING_LINK_SHARE * best.linked.sum(), 1))


def _equivalent_pulses(pairing: Pairing, pulses: Floats) -> Bools:
    """Mark for each pair its own pulse, and any beside it, as from contact bounce; shape (n_pairs, n_pulses)."""
    return np.abs(pulses - pulses[pairing.pulse_indices, None]) <= TOLERANCE


def _forbid_pulses(odds: Floats, pairing: Pairing, pulses: Floats) -> Floats:
    """Return odds under which no onset may use the pulses of a pairing, or those equivalent to them."""
    is_used = distance_to_nearest(pulses, pulses[pairing.pulse_indices]) <= TOLERANCE
    return np.where(is_used, -np.inf, odds)


def _forbid_pairs(odds: Floats, pairing: Pairing, pulses: Floats) -> Floats:
    """Return odds under which no onset may keep the pulse that a pairing gives it, or take an equivalent one."""
    rows = pairing.onset_indices
    odds = odds.copy()
    odds[rows] = np.where(_equivalent_pulses(pairing, pulses), -np.inf, odds[rows])
    return odds


def _first_offset(pairing: Pairing, first_onset: float) -> float:
    """Return the shift in s at the log's first onset, estimated from the pairs before the first step."""
    in_first_segment = pairing.segment_numbers == 0
    elapsed = pairing.times[in_first_segment] - first_onset
    return float(np.mean(pairing.shifts[in_first_segment] - pairing.clocks.drift * elapsed))


def _sorted_offsets(pairings: list[Pairing], first_onset: float) -> tuple[float, ...]:
    """Return the `_first_offset` of each pairing, in order of absolute size."""
    return tuple(sorted((_first_offset(pairing, first_onset) for pairing in pairings), key=abs))


def _list_codes(codes: np.ndarray) -> str:
    """List the first few distinct codes for a message."""
    distinct = sorted({str(code) for code in codes})
    return ", ".join(distinct[:_MAX_CODES_SHOWN])
