"""Use of the pulses' codes: to find which pulses mark the stimuli, and to check the log's conditions.

A pulse may carry a code, such as the value of a trigger port. Nobody tells us what the codes mean. We infer a *code
map*, which gives each condition its most frequent code, and use it only if it predicts the codes far better than
chance.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from .matching import Pairing

# Up to this share of the trials may have another code than their condition usually has. The value was chosen.
_MISMATCH_SHARE = 0.2

# A code map is accepted if its log odds against unrelated codes exceed this value, which is about 150 to 1. The value
# was chosen.
_MIN_MAP_LOG_ODDS = 5.0

# Labels count as categories, and not as identifiers of single trials, if each occurs this often on average. The value
# was chosen.
_MIN_TRIALS_PER_CATEGORY = 3


class Contradiction(NamedTuple):
    """How the codes disagree with a log."""

    trials: Bools  # the trials whose code is not that of their condition
    is_general: bool  # whether these are so many that no trial can be trusted
    is_certain: bool  # whether there are as many codes as conditions, so that the codes seem meant for them


def code_odds(pairings: list[Pairing], conditions: np.ndarray, codes: np.ndarray) -> Floats:
    """Return the log odds that the codes give to each pair of an onset and a pulse.

    Parameters
    ----------
    pairings : list of Pairing
        The candidate pairings, which all fit in time.
    conditions : ndarray, shape (n_onsets,)
        The condition of each onset.
    codes : ndarray, shape (n_pulses,)
        The code of each pulse.

    Returns
    -------
    ndarray, shape (n_onsets, n_pulses)
        The `odds` for `matching.best_pairing`: 0 if the codes are uninformative, and minus infinity for the pulses
        that mark no stimulus.
    """
    # Find the pairings under which the codes identify the conditions.
    informative = []
    code_maps = []
    for pairing in pairings:
        code_map = _infer_code_map(conditions[pairing.onset_indices], codes[pairing.pulse_indices])
        if code_map:
            informative.append(pairing)
            code_maps.append(code_map)

    # If they all give the same map, favour the pairs that agree with it.
    odds = np.zeros((conditions.size, codes.size))
    if code_maps and all(code_map == code_maps[0] for code_map in code_maps):
        expected = np.array([code_maps[0].get(condition) for condition in conditions], dtype=object)
        match_odds, mismatch_odds = _match_log_odds(code_maps[0])
        odds += np.where(expected[:, None] == codes, match_odds, mismatch_odds)

    # A code that no pairing uses between its first and last pair marks something else, such as the end of the task.
    # This does not follow if every trial has a code of its own.
    inner_codes = [codes[pairing.pulse_indices[1:-1]] for pairing in informative or pairings]
    if all(_are_categories(used) for used in inner_codes):
        odds[:, ~np.isin(codes, np.concatenate(inner_codes))] = -np.inf
    return odds


def is_common_to_all_trials(conditions: np.ndarray, codes: np.ndarray) -> Bools:
    """Return the mask of the pulses whose code is too frequent for one condition, such as that of a fixation cross.

    Such a code's count is nearer to the number of all trials than to the size of the largest condition.
    """
    pulse_codes = pd.Series(codes)
    counts = pulse_codes.map(pulse_codes.value_counts()).to_numpy()
    largest_condition = pd.Series(conditions).value_counts().max()
    return counts > (largest_condition + conditions.size) / 2


def contradiction(log: pd.DataFrame, codes: np.ndarray) -> Contradiction:
    """Find the rows of a log that disagree with the codes of their pulses.

    The codes may be finer or coarser than the conditions, or stand for another column. We try each of these
    interpretations, and report the one with the fewest mismatches.

    Parameters
    ----------
    log : DataFrame
        A row per trial that has a pulse, with the column ``condition``.
    codes : ndarray, shape (n_trials,)
        The code of each row's pulse.

    Returns
    -------
    Contradiction
    """
    conditions = log["condition"].to_numpy()
    interpretations = [
        _mismatches(codes, conditions),  # a condition may have several codes
        _mismatches(conditions, codes),  # a code may cover several conditions
    ]
    for _, column in log.items():
        if _are_categories(column.to_numpy()):
            interpretations.append(_mismatches(column.to_numpy(), codes))
    mismatches = min(interpretations, key=np.sum)
    return Contradiction(
        trials=mismatches,
        is_general=bool(mismatches.mean() > _MISMATCH_SHARE),
        is_certain=len(set(codes)) == len(set(conditions)),
    )


def _infer_code_map(conditions: np.ndarray, codes: np.ndarray) -> dict[str, str]:
    """Return each condition's most frequent code, or an empty map unless a likelihood-ratio test supports it."""
    code_map = _most_frequent(conditions, codes)
    n_mismatches = int(_mismatches(conditions, codes).sum())
    # One trial of each condition only defines its code, and so does not count as a match.
    n_matches = codes.size - n_mismatches - len(code_map)
    match_odds, mismatch_odds = _match_log_odds(code_map)
    log_odds = match_odds * n_matches + mismatch_odds * n_mismatches
    return code_map if log_odds > _MIN_MAP_LOG_ODDS else {}


def _match_log_odds(code_map: dict[str, str]) -> tuple[float, float]:
    """Return the log odds of a pair that agrees with the map, and of one that does not.

    Among n codes, a pair agrees by chance with probability 1 / n.
    """
    n_codes = len(set(code_map.values()))
    return float(np.log(n_codes)), float(np.log(_MISMATCH_SHARE))


def _most_frequent(groups: np.ndarray, values: np.ndarray) -> dict[str, str]:
    """Return the most frequent value in each group."""
    counts = pd.DataFrame({"group": groups, "value": values}).value_counts(ascending=True, dropna=False)
    return dict(counts.index.tolist())  # each group's last entry wins, and that is its most frequent one


def _mismatches(groups: np.ndarray, values: np.ndarray) -> Bools:
    """Return the mask of the values that are not the most frequent one of their group."""
    expected = _most_frequent(groups, values)
    return np.array([expected.get(group) != value for group, value in zip(groups, values, strict=True)], dtype=bool)


def _are_categories(labels: np.ndarray) -> bool:
    """Return whether the labels repeat often enough to be categories."""
    return labels.size > 0 and labels.size >= _MIN_TRIALS_PER_CATEGORY * len(set(labels))
