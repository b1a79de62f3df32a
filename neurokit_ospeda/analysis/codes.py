"""What the codes of pulses say of a log: which pulses are its stimuli, and whether its conditions are right."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from .matching import Pairing

_SLIPS = 0.2  # share of the trials that may have another code than their condition usually has
_TELLING = 5.0  # log odds from which the codes are taken to name the conditions
_REPEATS = 3  # trials for each code or level, on average, from which it is a class and no trial's own name


class Contradiction(NamedTuple):
    """How the codes disagree with a log."""

    trials: Bools  # those whose code is not their condition's
    is_general: bool  # whether they are too many to tell which are right
    is_certain: bool  # whether the codes seem meant for the conditions, being as many


def code_odds(pairings: list[Pairing], conditions: np.ndarray, codes: np.ndarray) -> Floats:
    """Return the log odds that the codes give each pair of an onset and a pulse, given the pairings that fit in time.

    If they name the conditions in only one way, pairs that agree with it gain. A code that no pairing has between its
    ends marks no stimulus, but something such as the end of the task.
    """
    namings = [_naming(conditions[pairing.onsets], codes[pairing.pulses]) for pairing in pairings]
    telling = [(pairing, naming) for pairing, naming in zip(pairings, namings, strict=True) if naming]
    odds = np.zeros((conditions.size, codes.size))
    if telling and all(naming == telling[0][1] for _, naming in telling):
        naming = telling[0][1]
        expected = np.array([naming.get(condition) for condition in conditions], dtype=object)
        odds += np.where(expected[:, None] == codes, *_agreement_odds(len(set(naming.values()))))
    inner = [codes[pairing.pulses[1:-1]] for pairing in [pairing for pairing, _ in telling] or pairings]
    if all(_are_classes(used) for used in inner):
        odds[:, ~np.isin(codes, np.concatenate(inner))] = -np.inf
    return odds


def of_every_trial(conditions: np.ndarray, codes: np.ndarray) -> Bools:
    """Mark the pulses whose code is too frequent to name a condition, such as that of a fixation cross."""
    counts = pd.Series(codes).map(pd.Series(codes).value_counts()).to_numpy()
    return counts > (pd.Series(conditions).value_counts().max() + conditions.size) / 2


def contradiction(log: pd.DataFrame, codes: np.ndarray) -> Contradiction:
    """Compare the rows of a log with their pulses' codes.

    Codes may be finer or coarser than the ``condition``, or stand for another column. The best such reading counts.
    """
    conditions = log["condition"].to_numpy()
    factors = [conditions, *(column.to_numpy() for _, column in log.items() if _are_classes(column.to_numpy()))]
    misfits = min([_misfits(codes, conditions), *(_misfits(factor, codes) for factor in factors)], key=np.sum)
    return Contradiction(misfits, bool(misfits.mean() > _SLIPS), len(set(codes)) == len(set(conditions)))


def _naming(conditions: np.ndarray, codes: np.ndarray) -> dict[str, str]:
    """Return each condition's code; nothing unless the codes tell the conditions apart."""
    naming = _usual(conditions, codes)
    count, slips = len(set(naming.values())), int(_misfits(conditions, codes).sum())
    agreeing, slipping = _agreement_odds(count)
    evidence = agreeing * (codes.size - slips - len(naming)) + slipping * slips  # each one's first trial is free
    return naming if evidence > _TELLING else {}


def _agreement_odds(count: int) -> tuple[float, float]:
    """Return the log odds of a pair whose code is its condition's, and of another pair, among so many codes."""
    return float(np.log(count)), float(np.log(_SLIPS))


def _usual(classes: np.ndarray, values: np.ndarray) -> dict[str, str]:
    """Return the most frequent value in each class."""
    counts = pd.DataFrame({"class": classes, "value": values}).value_counts(ascending=True, dropna=False)
    return dict(counts.index.tolist())


def _misfits(classes: np.ndarray, values: np.ndarray) -> Bools:
    """Mark the values that are not their class's usual one."""
    usual = _usual(classes, values)
    return np.array([usual.get(each) != value for each, value in zip(classes, values, strict=True)], dtype=bool)


def _are_classes(labels: np.ndarray) -> bool:
    return 0 < _REPEATS * len(set(labels)) <= labels.size
