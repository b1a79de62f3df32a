"""Paired comparisons of two conditions over participants, repeated for each of several scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.messages import counted, refuse_raw, warn
from .missing import warn_if_unequal
from .subjects import check_transform, is_valid, pool_blocks, transformed

# The scores that are compared. The first of each is the main one, and the others show whether the result depends on it.
TRIAL_SCORES = ("magnitude", "rise", "peak_minus_baseline", "driver_integral")
BLOCK_SCORES = ("scrs_per_minute", "tonic_mean", "phasic_mean", "driver_mean")

_CONFIDENCE = 0.95
# The differences count as all equal if their SD is below this share of the largest. It allows for rounding error.
_NEGLIGIBLE_SD_SHARE = 1e-12
# These columns split a table without being asked for, since their rows must never be averaged together.
_IMPLICIT_FACTORS = ("channel", "window_start", "window_stop")
# An error message lists at most this many conditions.
_MAX_LISTED = 20


def compare_conditions(
    table: pd.DataFrame,
    first: Any,
    second: Any,
    *,
    by: str | Sequence[str] = (),
    subject: str = "subject",
    transform: str | None = None,
) -> pd.DataFrame:
    """Compare two conditions by a paired t-test over participants, for the main score and for its alternatives.

    Each participant's valid trials are first averaged within each condition. Blocks are pooled instead, weighted by
    their valid time. Only the participants who have a score in both conditions enter the test.

    Parameters
    ----------
    table : DataFrame
        A row per trial or block, with the columns of `score_trials` or `score_intervals`, a ``condition``, and the
        participant. A study's ``trials.csv`` and ``blocks.csv`` have this form.
    first, second : str or number
        The two conditions. A positive difference means that `first` has the larger score.
    by : str or sequence of str
        Columns whose levels are compared separately, such as a session or a group. Response windows always are.
    subject : str
        The column that names the participant.
    transform : {"sqrt", "log", "z", "range"}, optional
        Applied to each trial's magnitude, as in `summarise_trials`. The other scores are not transformed.

    Returns
    -------
    DataFrame
        A row for each response window, level of `by`, and score. Within each, the main score comes first: for trials
        ``magnitude``, and then ``rise``, ``peak_minus_baseline`` and ``driver_integral``; for blocks
        ``scrs_per_minute``, and then ``tonic_mean``, ``phasic_mean`` and ``driver_mean``.

        - ``first``, ``second``, the window and the levels, ``score`` and its ``transform`` say what was compared.
        - ``n`` is the number of participants with both conditions; ``mean_first`` and ``mean_second`` are their means.
        - ``difference`` is the mean of first minus second, in the score's unit, with its 95% interval from ``ci_low``
          to ``ci_high``.
        - ``dz`` is that mean divided by the SD of the differences. ``t``, ``df`` and ``p`` are the two-sided test. No
          correction for multiple comparisons is made.
        - ``missing_first`` and ``missing_second`` are the shares of each condition's rows that have no such score.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurokit_ospeda as osp
    >>> trials = pd.DataFrame({"subject": [1, 1, 2, 2, 3, 3], "condition": ["CS+", "CS-"] * 3})
    >>> trials["magnitude"] = [0.5, 0.1, 0.4, 0.2, 0.9, 0.3]
    >>> osp.compare_conditions(trials, "CS+", "CS-")[["n", "difference", "dz"]].round(2).to_numpy().tolist()
    [[3.0, 0.4, 2.0]]
    """
    refuse_raw(table)
    check_transform(transform)
    factors = [by] if isinstance(by, str) else list(by)
    are_trials = TRIAL_SCORES[0] in table
    needed = [] if are_trials else [BLOCK_SCORES[0], "valid_duration"]
    for name in [subject, "condition", *factors, *needed]:
        if name not in table:
            raise ValueError(
                f"The table has no column {name!r}. It needs the scores of trials or blocks, with their condition and "
                f"their participant. Its columns are: {', '.join(map(str, table.columns))}."
            )
    if transform is not None and not are_trials:
        raise ValueError("transform applies to the magnitudes of trials, but this is a table of blocks.")

    # Replace the conditions by which of the two they are. A transform sees all of a participant's trials, as it does
    # for the table of participants.
    table = table.reset_index(drop=True)
    is_first = _has_condition(table, first)
    is_second = _has_condition(table, second)
    if (is_first & is_second).any():
        raise ValueError(f"{first!r} and {second!r} are the same condition. Name two different ones.")
    scores = [name for name in (TRIAL_SCORES if are_trials else BLOCK_SCORES) if name in table]
    transforms = {name: transform if name == TRIAL_SCORES[0] else None for name in scores}
    values = table.assign(**{name: transformed(table, subject, name, transforms[name]) for name in scores})
    is_measured = table[scores].notna().mul(is_valid(table), axis=0)

    keys = [name for name in _IMPLICIT_FACTORS if name in table and name not in factors] + factors
    compared = values[is_first | is_second]
    groups = compared.groupby(keys, sort=False, dropna=False, observed=True) if keys else [((), compared)]
    rows = []
    for levels, group in groups:
        in_first = is_first[group.index]
        labels = dict(zip(keys, levels, strict=True))
        named_levels = [f"{key}={level}" for key, level in labels.items() if key != "window_stop"]
        scope = f" for {', '.join(named_levels)}" if named_levels else ""
        if are_trials:
            means = group.groupby([subject, in_first], observed=True)[scores].mean()
            warn_if_unequal(is_measured.loc[group.index, scores[0]], group["condition"], scope)
        else:
            means = pool_blocks(group, [group[subject], in_first], scores)
        for score in scores:
            pairs = means[score].unstack().reindex(columns=[True, False]).dropna()
            if score == scores[0] and len(pairs) < 2:
                warn(
                    f"{first} and {second} cannot be compared{scope}: a paired test needs two participants who have "
                    f"both, and there {'is' if len(pairs) == 1 else 'are'} {counted(len(pairs), 'such participant')}."
                )
            is_missing = ~is_measured.loc[group.index, score]
            tested = {"first": first, "second": second, **labels, "score": score, "transform": transforms[score] or ""}
            test = _paired_test(*pairs.to_numpy(dtype=float).T)
            missing = {"missing_first": is_missing[in_first].mean(), "missing_second": is_missing[~in_first].mean()}
            rows.append(tested | test | missing)
    return pd.DataFrame(rows)


def _has_condition(table: pd.DataFrame, condition: Any) -> pd.Series:
    """Mark the rows of one condition, or raise a ValueError that lists the conditions if there is none.

    A code may be a number in the table and a text in the call, or the reverse. A study's CSV files put an apostrophe
    before a label that a spreadsheet would misread.
    """
    labels = table["condition"].astype(str).str.removeprefix("'")
    matches = (table["condition"] == condition) | (labels == str(condition))
    if not matches.any():
        present = ", ".join(repr(label) for label in labels.unique()[:_MAX_LISTED])
        raise ValueError(f"No row has the condition {condition!r}. The conditions are: {present}.")
    return matches.fillna(False).astype(bool)


def _paired_test(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Return the paired t-test of two arrays with a value per participant. What cannot be estimated is NaN."""
    differences = first - second
    n = differences.size
    test = dict.fromkeys(["mean_first", "mean_second", "difference", "ci_low", "ci_high", "dz", "t", "df", "p"], np.nan)
    if n:
        test |= {"mean_first": first.mean(), "mean_second": second.mean(), "difference": differences.mean()}
    if n > 1:
        sd = differences.std(ddof=1)
        margin = stats.t.ppf((1 + _CONFIDENCE) / 2, n - 1) * sd / np.sqrt(n)
        test |= {"ci_low": differences.mean() - margin, "ci_high": differences.mean() + margin, "df": n - 1}
        if sd > _NEGLIGIBLE_SD_SHARE * np.abs(differences).max():
            dz = differences.mean() / sd
            t = dz * np.sqrt(n)
            test |= {"dz": dz, "t": t, "p": 2 * stats.t.sf(abs(t), n - 1)}
    return {"n": n, **test}
