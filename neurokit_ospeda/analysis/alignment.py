"""A log's onsets on a recording's clock, by the pulses that the recording holds.

The model: a pulse comes at ``offset + (1 + drift) * onset``, give or take a little. Pulses may be missing or extra
anywhere. Each pairing of an onset with a pulse suggests an offset, and is followed outwards from there. The
alignment that matches the most onsets wins, unless chance could match as many, or another does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from ..core.common import Bools, Floats, Ints

TOLERANCE = 0.3  # s between a pulse and its onset; a recording at 4 Hz rounds a pulse by up to 0.25 s
_MOST_DRIFT = 0.02  # s per s
_ANCHORS = 8  # onsets that are paired with every pulse, in case the pulses of some are missing
_LEAST_SHARE = 0.6  # of the onsets or the pulses, whichever are fewer, that must match
_FEWEST = 3  # matches that show a pattern
_CHANCE = 0.01  # alignments this good that unrelated times may be expected to give
_CONTENDING = 0.8  # share of the most matches, with which a closer fit is preferred
_LOOSE = 2.0  # times the residual SD of the closest contender, beyond which a fit is a coincidence
_FINEST = 0.005  # s; residuals below this are equally good
_CLEAR_DRIFT = 3.0  # standard errors by which a drift must differ from 0 to be applied


class Alignment(NamedTuple):
    """A log's onsets, matched to pulses."""

    onsets: Floats  # s on the recording's clock
    offset: float  # s to add to the log's first onset
    drift: float  # s that the recording's clock gains per s
    matched: int  # distinct onsets that have a pulse
    total: int  # distinct onsets


class AlignmentError(ValueError):
    """No alignment is good, or several are. `offsets` holds those of the good ones, in s."""

    def __init__(self, message: str, offsets: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.offsets = offsets


def align_events(log_onsets: ArrayLike, pulses: ArrayLike) -> Floats:
    """Put the onsets of a stimulus log on the recording's clock.

    The offset and the drift between the two clocks are found from the pattern of the intervals. Pulses may be
    missing or extra at any place.

    Parameters
    ----------
    log_onsets : array-like, shape (n_onsets,)
        The stimuli's times in s, on the clock of the software that presented them.
    pulses : array-like, shape (n_pulses,)
        The times in s of the recording's own markers, such as TTL pulses.

    Returns
    -------
    ndarray, shape (n_onsets,)
        Each onset's pulse in s; for one without a pulse, the time at which the others put it.

    Raises
    ------
    ValueError
        If no alignment is good, or several are equally so: as when evenly spaced stimuli lack their first pulse.
    """
    return find_alignment(log_onsets, pulses).onsets


def find_alignment(log_onsets: ArrayLike, pulses: ArrayLike) -> Alignment:
    """Return the one good alignment, with its offset, drift and matches."""
    given = _times(log_onsets, "log_onsets")
    onsets = np.unique(given[np.isfinite(given)])
    marks = _times(pulses, "pulses")
    marks = np.unique(marks[np.isfinite(marks)])
    counts = f"{onsets.size} onsets and {marks.size} pulses"
    if not (onsets.size and marks.size):
        raise AlignmentError(f"There are {counts}, so they cannot be aligned.")

    predicted = _candidates(onsets, marks)
    nearest, matched = _match(predicted, marks)
    residuals = np.where(matched, marks[nearest] - predicted, 0)
    matches = matched.sum(axis=1)
    spread = np.sqrt((residuals**2).sum(axis=1) / np.maximum(matches - 2, 1))
    contending = matches >= _CONTENDING * matches.max()
    close = contending & (spread <= _LOOSE * spread[contending].min() + _FINEST)
    close |= matches == max(onsets.size, marks.size)  # nothing is left over on either side
    leaders = np.flatnonzero(close & (matches == matches[close].max()))
    best = leaders[spread[leaders].argmin()]

    offsets = _distinct_offsets(predicted[leaders] - onsets)
    enough = matches[best] >= _LEAST_SHARE * min(onsets.size, marks.size)
    if enough and len(offsets) > 1:
        raise AlignmentError(
            f"Of {counts}, {matches[best]} match equally well at {len(offsets)} offsets, such as {offsets[0]:.2f} s "
            f"and {offsets[1]:.2f} s. Leave out an onset that has no pulse, or give the offset yourself.",
            offsets,
        )
    if not (enough and _beyond_chance(onsets, marks, matches[best], np.abs(residuals[best]).max())):
        raise AlignmentError(
            f"Of {counts}, at most {matches.max()} match, which may be chance. Check that the log belongs to this "
            "recording and that both count in seconds, or give the offset yourself.",
            offsets if matches[best] >= _CONTENDING * min(onsets.size, marks.size) >= _FEWEST else (),
        )
    paired = matched[best]
    own_pulses, elapsed = marks[nearest[best]], onsets - onsets[0]
    offset, drift = _offset_and_drift(elapsed[paired], own_pulses[paired] - onsets[paired])
    aligned = np.where(paired, own_pulses, onsets + offset + drift * elapsed)
    result = np.where(np.isfinite(given), np.interp(given, onsets, aligned), np.nan)
    return Alignment(result, offset, drift, int(matches[best]), onsets.size)


def _times(values: ArrayLike, name: str) -> Floats:
    times = np.atleast_1d(np.asarray(values, dtype=float))
    if times.ndim != 1:
        raise ValueError(f"{name} must be one time each, in seconds, got shape {times.shape}.")
    return times


def _candidates(onsets: Floats, pulses: Floats) -> Floats:
    """Return where each pairing of an anchor with a pulse puts all onsets: a row for each pairing."""
    anchors = onsets[np.unique(np.linspace(0, onsets.size - 1, _ANCHORS).round().astype(int))]
    first_reach = 3 * _usual_interval(onsets)
    return np.vstack([_follow(onsets - anchor, pulses, first_reach) for anchor in anchors])


def _follow(since: Floats, pulses: Floats, reach: float) -> Floats:
    """Fit a line from an anchor to each pulse, over an ever wider `reach` in s. `since` counts from the anchor."""
    predicted: np.ndarray = pulses[:, None] + since
    slack: np.ndarray = _MOST_DRIFT * np.abs(since)  # at first the drift is unknown
    last_reach = 4 * max(np.abs(since).max(), reach)  # the last two rounds take all, to let outliers go
    while reach <= last_reach:
        nearest = _nearest(predicted, pulses)
        has_pulse = np.abs(pulses[nearest] - predicted) <= TOLERANCE + slack
        used = has_pulse & (np.abs(since) <= reach)
        count = np.maximum(used.sum(axis=1, keepdims=True), 1)
        shifts = np.where(used, pulses[nearest] - since, 0)
        centred = since - (used * since).sum(axis=1, keepdims=True) / count
        variation = np.maximum((used * centred**2).sum(axis=1, keepdims=True), TOLERANCE)
        drift = np.clip((centred * shifts).sum(axis=1, keepdims=True) / variation, -_MOST_DRIFT, _MOST_DRIFT)
        predicted = since + shifts.sum(axis=1, keepdims=True) / count + drift * centred
        slack = TOLERANCE * (np.abs(since) > reach)  # the line is less sure where it was not fitted
        reach *= 2
    return predicted


def _nearest(times: Floats, pulses: Floats) -> Ints:
    return ((pulses[1:] + pulses[:-1]) / 2).searchsorted(times)


def _match(predicted: Floats, pulses: Floats) -> tuple[Ints, Bools]:
    """Return each onset's nearest pulse, and whether it is that onset's own."""
    nearest = _nearest(predicted, pulses)
    distance = np.abs(pulses[nearest] - predicted)
    matched = distance <= TOLERANCE
    shared = nearest[:, 1:] == nearest[:, :-1]  # of two onsets, the closer one has the pulse
    later_is_closer = distance[:, 1:] < distance[:, :-1]
    matched[:, 1:] &= ~(shared & ~later_is_closer)
    matched[:, :-1] &= ~(shared & later_is_closer)
    return nearest, matched


def _usual_interval(times: Floats) -> float:
    return float(np.ptp(times) / (times.size - 1)) if times.size > 1 else 1.0


def _beyond_chance(onsets: Floats, pulses: Floats, matches: int, worst: float) -> bool:
    """Tell whether so many matches, none off by more than `worst` seconds, show that the times are related."""
    if matches == onsets.size == pulses.size <= _FEWEST + 1:  # too few for a pattern, but none is left over
        return True
    fewer = min(onsets.size, pulses.size)
    if matches < _FEWEST:
        return False
    room = _usual_interval(pulses)  # s within which an unrelated onset may fall
    if matches < onsets.size:  # then the pattern must decide, and similar intervals match by themselves
        room = min(room, 2 * np.ptp(np.quantile(np.diff(onsets), [0.1, 0.9])) + _FINEST)
    chance_of_one = min(1.0, 2 * max(worst, _FINEST) / room)
    free = 2  # the offset and the drift each account for one match
    pairings = onsets.size * pulses.size / matches * (fewer - 1) / 2
    expected = pairings * binom.sf(matches - free - 1, fewer - free, chance_of_one)
    return bool(expected < _CHANCE)


def _distinct_offsets(shifts: Floats) -> tuple[float, ...]:
    """Return the first offset of each alignment that differs from the others, the smallest first."""
    middles = np.median(shifts, axis=1)
    order = middles.argsort()
    distinct = order[np.diff(middles[order], prepend=-np.inf) > TOLERANCE]
    return tuple(sorted(shifts[distinct, 0].tolist(), key=abs))


def _offset_and_drift(times: Floats, shifts: Floats) -> tuple[float, float]:
    """Return the line through the shifts; a level one, unless they clearly drift."""
    if times.size > 2:
        centred = times - times.mean()
        drift = centred @ shifts / (centred @ centred)
        residuals = shifts - shifts.mean() - drift * centred
        error = np.sqrt(residuals @ residuals / (times.size - 2) / (centred @ centred))
        if abs(drift) > _CLEAR_DRIFT * error:
            return float(shifts.mean() - drift * times.mean()), float(drift)
    return float(shifts.mean()), 0.0
