"""A log's onsets on a recording's clock, by the pulses that the recording holds.

Every onset ends at its own pulse, or between neighbours that are at theirs with no step between them. Otherwise it has
no time. The best pairing (see `matching`) is refused if chance could fit as well, or if a rival nearly does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from ..core.arrays import Bools, Floats, Ints, distance_to_nearest
from ..core.messages import option, warn
from .codes import code_odds, of_every_trial
from .matching import TOLERANCE, Clocks, Pairing, best_pairing, learn_clocks, nearest, scores_through

_MARGIN = 4.6  # log odds, 100 to 1, by which a pair must beat every rival
_LEAST_SHARE = 0.6  # of the onsets or the pulses, whichever are fewer, that must be paired; and of those, for sure
_RIVAL_SHARE = 0.6  # of the best pairing's links. With as many, other pulses may be the stimuli, some of them lost
_KINDS = 4  # of pulse that a trial may have, such as fixation, stimulus, response and offset
_CHANCE = 0.01  # pairings this good that unrelated times may be expected to give
_FINEST = 0.005  # s; errors below this are equally good
_SMOOTH = 0.5  # s within which the log's intervals count as alike, to estimate how many are alike more closely
_FRAMES = 0.1  # s by which the intervals of an even log may differ
_EVEN = 0.7  # share of the pairs of a log's intervals that are alike, from which it has no pattern to go by
_PER_STEP = 5  # pairs that such a log must have for each step


class Alignment(NamedTuple):
    """A log's onsets, matched to pulses. The arrays follow the log's rows."""

    onsets: Floats  # s on the recording's clock; NaN if nothing vouches for the time
    guesses: Floats  # s; where the nearest pairs put each, whether or not they vouch for it
    pulses: Ints  # the number of each one's own pulse, as they were given; -1 without one
    offset: float  # s to add to the log's first onset
    drift: float  # s that the recording's clock gains per s
    steps: list[tuple[float, float]]  # the first pulse after each step between the clocks, and the step; in s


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
    found, marks = find_alignment(log_onsets, pulses), _times(pulses, "pulses")
    onsets, unplaced = found.onsets, np.isnan(found.onsets) & np.isfinite(found.guesses)
    if not unplaced.any():
        return onsets
    for end, beyond in ((np.nanmin(onsets), np.less), (np.nanmax(onsets), np.greater)):
        if not found.steps and not beyond(marks[np.abs(marks - end) > TOLERANCE], end).any():
            onsets = np.where(beyond(found.guesses, end), found.guesses, onsets)
    lost = int(np.isnan(onsets[unplaced]).sum())
    warn(
        f"No pulses on both sides vouch for {unplaced.sum()} of the onsets. {lost} of those are NaN. Any others were "
        "extrapolated, which is wrong if the recording paused there."
    )
    return onsets


def find_alignment(
    log_onsets: ArrayLike, pulses: ArrayLike, conditions: ArrayLike | None = None, codes: ArrayLike | None = None
) -> Alignment:
    """Return the one good alignment. The onsets' `conditions` and the pulses' `codes` may help to choose it."""
    given = _times(log_onsets, "log_onsets")
    (onsets, rows), (marks, numbers) = _distinct(given), _distinct(_times(pulses, "pulses"))
    if not (onsets.size and marks.size):
        raise AlignmentError(f"There are {onsets.size} onsets and {marks.size} pulses, so they cannot be aligned.")
    odds = np.zeros((onsets.size, marks.size))
    clocks = learn_clocks(onsets, marks, odds)
    labels = np.zeros(marks.size) if codes is None else np.asarray(codes)[numbers]
    if conditions is not None and len(set(labels)) > 1:
        odds = _by_codes(onsets, marks, np.asarray(conditions)[rows], labels, clocks)
        usable = np.isfinite(odds).any(axis=0)
        marks, numbers, labels, odds = marks[usable], numbers[usable], labels[usable], odds[:, usable]
        clocks = learn_clocks(onsets, marks, odds)

    pairing = _sure_pairing(onsets, marks, odds, clocks, labels)
    guesses, vouched = _between_pairs(onsets, pairing)
    own = np.full(onsets.size, -1)
    own[pairing.onsets] = numbers[pairing.pulses]
    steps = np.column_stack([marks[pairing.pulses[1:]], pairing.errors])[~pairing.linked]
    place, known = nearest(np.nan_to_num(given), onsets), np.isfinite(given)
    return Alignment(
        onsets=np.where(known & vouched[place], guesses[place], np.nan),
        guesses=np.where(known, guesses[place], np.nan),
        pulses=np.where(known, own[place], -1),
        offset=_first_offset(pairing, onsets[0]),
        drift=clocks.drift,
        steps=[(time, size) for time, size in steps.tolist()],
    )


def _times(values: ArrayLike, name: str) -> Floats:
    times = np.atleast_1d(np.asarray(values, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"{name} must be one time each, in seconds, got shape {times.shape}.")
    return times


def _distinct(times: Floats) -> tuple[Floats, Ints]:
    """Return the known times in order, each once, and where they first stood."""
    distinct, places = np.unique(times, return_index=True)
    return distinct[np.isfinite(distinct)], places[np.isfinite(distinct)]


def _by_codes(onsets: Floats, pulses: Floats, conditions: np.ndarray, codes: np.ndarray, clocks: Clocks) -> Floats:
    """Return the `code_odds` of each pair. Codes that may name the conditions are tried without the others first."""
    neutral, common = np.zeros((onsets.size, pulses.size)), of_every_trial(conditions, codes)
    if common.any() and not common.all():
        odds = code_odds(_good_pairings(onsets, pulses, np.where(common, -np.inf, neutral), clocks), conditions, codes)
        if odds.max() > 0:
            return odds
    return code_odds(_good_pairings(onsets, pulses, neutral, clocks), conditions, codes)


def _sure_pairing(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks, codes: np.ndarray) -> Pairing:
    """Return those pairs of the best pairing that no rival disputes, or raise an error with the remedy."""
    best = best_pairing(onsets, pulses, odds, clocks)
    counts, matches = f"Of {onsets.size} onsets and {pulses.size} pulses", best.onsets.size
    if matches == onsets.size == pulses.size and best.linked.all() and _is_straight(best):
        return best  # nothing is left over on either side
    if not _beyond_chance(best, onsets, pulses):
        raise AlignmentError(
            f"{counts}, at most {_longest_stretch(best)} match in a row, which may be chance. Check that the log "
            "belongs to this recording and that both count in seconds, or give the offset yourself."
        )
    other_kind = best_pairing(onsets, pulses, _without_pulses(odds, best, pulses), clocks)
    if _is_rival(other_kind, best):
        kinds = [", ".join(sorted(set(map(str, codes[each.pulses])))[:_KINDS]) for each in (best, other_kind)]
        remedy = "Keep only the pulses of the stimuli, or give the offset yourself."
        if kinds[0] != kinds[1]:
            remedy = (
                f"Choose the stimuli's with {option('event_code')}: some have code {kinds[0]}, and some {kinds[1]}."
            )
        offsets = _offsets([best, other_kind], onsets)
        raise AlignmentError(
            f"{counts}, trials seem to have several pulses, which match at the offsets {offsets[0]:.2f} s and "
            f"{offsets[1]:.2f} s. {remedy}",
            offsets,
        )
    sure = _undisputed(best, scores_through(onsets, pulses, odds, clocks), pulses)
    if sure.mean() < _LEAST_SHARE:
        offsets = _offsets([best, best_pairing(onsets, pulses, _without_pairs(odds, best, pulses), clocks)], onsets)
        raise AlignmentError(
            f"{counts}, {matches} match equally well at 2 offsets or more, such as {offsets[0]:.2f} s and "
            f"{offsets[1]:.2f} s. Leave out an onset that has no pulse, or give the offset yourself.",
            offsets,
        )
    return Pairing(best.onsets[sure], best.pulses[sure], best.score, best.times[sure], best.shifts[sure], clocks)


def _good_pairings(onsets: Floats, pulses: Floats, odds: Floats, clocks: Clocks) -> list[Pairing]:
    """Return the best pairing with each kind of pulse, and those that shift it by a trial or so and fit too."""
    pairings = [best_pairing(onsets, pulses, odds, clocks)]
    for _ in range(_KINDS):
        left, odds = odds, _without_pulses(odds, pairings[-1], pulses)
        for _ in range(_KINDS):
            left = _without_pairs(left, pairings[-1], pulses)
            if not _is_rival(shifted := best_pairing(onsets, pulses, left, clocks), pairings[0]):
                break
            pairings.append(shifted)
        if not _is_rival(other_kind := best_pairing(onsets, pulses, odds, clocks), pairings[0]):
            break
        pairings.append(other_kind)
    return pairings


def _is_rival(other: Pairing, best: Pairing) -> bool:
    return bool(other.linked.sum() >= max(_RIVAL_SHARE * best.linked.sum(), 1))


def _without_pulses(odds: Floats, pairing: Pairing, pulses: Floats) -> Floats:
    """Rule out a pairing's pulses, and the bounces beside them."""
    return np.where(distance_to_nearest(pulses, pulses[pairing.pulses]) <= TOLERANCE, -np.inf, odds)


def _without_pairs(odds: Floats, pairing: Pairing, pulses: Floats) -> Floats:
    odds = odds.copy()
    odds[pairing.onsets] = np.where(_are_its_own(pairing, pulses), -np.inf, odds[pairing.onsets])
    return odds


def _are_its_own(pairing: Pairing, pulses: Floats) -> Bools:
    """Mark for each pair the pulses that would place its onset at the same time."""
    return np.abs(pulses - pulses[pairing.pulses, None]) <= TOLERANCE


def _undisputed(pairing: Pairing, through: Floats, pulses: Floats) -> Bools:
    """Tell for each pair whether it is far worse to give its onset another time, or its pulse another onset."""
    other_time = np.where(_are_its_own(pairing, pulses), -np.inf, through[pairing.onsets]).max(axis=1)
    others = through.copy()
    others[pairing.onsets, pairing.pulses] = -np.inf
    return np.maximum(other_time, others.max(axis=0)[pairing.pulses]) < pairing.score - _MARGIN


def _beyond_chance(pairing: Pairing, onsets: Floats, pulses: Floats) -> bool:
    """Tell whether a pairing shows that the times are related."""
    errors, matches = np.abs(pairing.errors[pairing.linked]), pairing.onsets.size
    tries, steps = min(onsets.size, pulses.size), matches - 1 - errors.size
    if errors.size < 2 or matches < _LEAST_SHARE * tries or not _is_straight(pairing):
        return False
    intervals = np.diff(onsets)
    differences = np.abs(intervals[:, None] - intervals)[np.triu_indices(intervals.size, 1)]
    if np.mean(differences <= _FRAMES) > _EVEN:
        return steps * _PER_STEP <= matches

    # An unrelated pulse makes a link by luck, or because the schedule's intervals are alike.
    error = max(np.quantile(errors, 0.9, method="higher"), _FINEST)
    by_luck = 2 * error * pulses.size / np.ptp(pulses)
    chance = min(max(by_luck, np.mean(differences <= 2 * error), np.mean(differences <= _SMOOTH) * error / _SMOOTH), 1)
    placements = float(onsets.size + pulses.size) ** (1 + steps)
    free = pairing.clocks.drift != 0  # a drift accounts for one link
    as_many = binom.sf(np.count_nonzero(errors <= error) - free - 1, tries - 1 - free - steps, chance)
    return bool(placements * as_many < _CHANCE)


def _is_straight(pairing: Pairing) -> bool:
    """Tell whether the shifts follow a line between the steps. Those of a log with merely similar intervals wander."""
    times, shifts = pairing.centred()
    return bool(np.quantile(np.abs(shifts - pairing.clocks.drift * times), 0.9) <= TOLERANCE)


def _longest_stretch(pairing: Pairing) -> int:
    return int(np.bincount(pairing.stretches).max())


def _between_pairs(onsets: Floats, pairing: Pairing) -> tuple[Floats, Bools]:
    """Return each onset's time on the recording's clock, and whether it is a pair or lies within a link."""
    beyond = onsets - np.clip(onsets, pairing.times[0], pairing.times[-1])
    guesses = onsets + np.interp(onsets, pairing.times, pairing.shifts) + pairing.clocks.drift * beyond
    within_link = np.concatenate([[False], pairing.linked, [False]])[pairing.times.searchsorted(onsets)]
    return guesses, within_link | np.isin(onsets, pairing.times)


def _first_offset(pairing: Pairing, first_onset: float) -> float:
    """Return the shift at the log's first onset, by the pairs before the first step."""
    first = pairing.stretches == 0
    return float(np.mean(pairing.shifts[first] - pairing.clocks.drift * (pairing.times[first] - first_onset)))


def _offsets(pairings: list[Pairing], onsets: Floats) -> tuple[float, ...]:
    """Return the first offset of each pairing, the smallest first."""
    return tuple(sorted((_first_offset(pairing, onsets[0]) for pairing in pairings), key=abs))
