"""Averages of trial scores per participant, after an optional transform."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..core.messages import refuse_raw, warn
from .missing import warn_if_unequal


def _square_root(values: pd.Series) -> pd.Series:
    """Return the square root; NaN for negative values."""
    return np.sqrt(values.where(values >= 0))


def _log_plus_one(values: pd.Series) -> pd.Series:
    """Return the natural logarithm of 1 + value; NaN where it is undefined."""
    return np.log1p(values.where(values > -1))


def _z_score(values: pd.Series) -> pd.Series:
    """Standardise the values; NaN if they are all equal."""
    sd = values.std() if values.nunique() > 1 else np.nan
    return (values - values.mean()) / sd


def _range_correction(values: pd.Series) -> pd.Series:
    """Divide by the largest value; NaN unless that is positive."""
    largest = values.max()
    return values / (largest if largest > 0 else np.nan)


# Each transform takes the values of one participant, with NaN for the trials that are not valid.
TRANSFORMS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "sqrt": _square_root,
    "log": _log_plus_one,
    "z": _z_score,
    "range": _range_correction,
}

# These scores describe a response, so they are NaN in a valid trial without one.
_RESPONSE_SCORES = ("amplitude", "latency", "amplitude_low", "amplitude_high")


def summarise_trials(
    trials: pd.DataFrame,
    by: str | Sequence[str] = "condition",
    subject: str = "subject",
    value: str = "magnitude",
    transform: str | None = None,
) -> pd.DataFrame:
    """Average each participant's trials within the cells of a design.

    Parameters
    ----------
    trials : DataFrame
        Rows of `score_trials` with a column that names the participant, or the ``trials.csv`` of a study.
    by : str or sequence of str
        The columns whose values make the cells, such as ``["condition", "window_start"]``.
    subject : str
        The column that names the participant.
    value : str
        The score to average, in its own unit. ``magnitude`` counts a trial without a response as 0, and
        ``amplitude`` leaves it out. Trials that are not valid are always left out.
    transform : {"sqrt", "log", "z", "range"}, optional
        Applied to each trial before averaging. ``"log"`` is the natural logarithm of 1 + value. ``"z"``
        standardises within each participant, and ``"range"`` divides by that participant's largest value; both use
        all of the participant's valid trials in `trials`.

    Returns
    -------
    DataFrame
        A row per participant and cell that has trials: ``mean``, ``n_valid`` and ``n_responses``. The mean is NaN
        without a valid trial, or if the transform is undefined: for ``"z"`` and ``"range"``, in a participant who
        never responded.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurokit_ospeda as osp
    >>> trials = pd.DataFrame({"subject": "p01", "condition": "shock", "magnitude": [0.25, 0, 1]})
    >>> osp.summarise_trials(trials, transform="sqrt")["mean"].tolist()
    [0.5]
    """
    refuse_raw(trials)
    factors = [by] if isinstance(by, str) else list(by)
    keys = list(dict.fromkeys([subject, *factors]))  # without repeats, since `by` may name the subject too
    for name in [*keys, value]:
        if name not in trials:
            raise ValueError(
                f"trials has no column {name!r}. Add it, or choose from: {', '.join(map(str, trials.columns))}."
            )
    if "window_start" not in keys:
        _warn_of_mixed_windows(trials)

    trials = trials.reset_index(drop=True)
    scores = transformed(trials, subject, value, transform)
    valid = is_valid(trials)
    for factor in factors:
        if factor not in (subject, "window_start"):
            _warn_of_unequal_missing(trials, valid, factor)

    # Find what each trial contributes, and aggregate that within the cells.
    measured = valid & trials[value].notna()
    responded = trials.get("magnitude", trials[value]) > 0
    per_trial = pd.DataFrame(
        {
            "mean": scores,
            "n_valid": valid if value in _RESPONSE_SCORES else measured,
            "n_responses": valid & responded,
            "undefined": measured & scores.isna(),
        }
    )
    cells = per_trial.groupby([trials[key] for key in keys], dropna=False, observed=True)
    table = cells.agg({"mean": "mean", "n_valid": "sum", "n_responses": "sum", "undefined": "any"})

    # If the transform is undefined for some of a cell's trials, the mean of the others would be biased.
    is_undefined = table.pop("undefined")
    table["mean"] = table["mean"].mask(is_undefined)
    return table.reset_index()


def pool_blocks(blocks: pd.DataFrame, keys: list[pd.Series], scores: Sequence[str]) -> pd.DataFrame:
    """Return the mean of each score over the blocks that share their `keys`, weighted by the blocks' valid time."""
    values = blocks[list(scores)].astype(float)
    # A block that lacks a score has no weight in it.
    weights = values.notna().mul(blocks["valid_duration"].astype(float).fillna(0), axis=0)

    def sum_by_cell(table: pd.DataFrame) -> pd.DataFrame:
        return table.groupby(keys, sort=False, dropna=False, observed=True).sum(min_count=1)

    return sum_by_cell(values * weights) / sum_by_cell(weights)


def transformed(trials: pd.DataFrame, subject: str, value: str, transform: str | None) -> pd.Series:
    """Return each trial's value after the transform within its participant; NaN for the trials that are not valid."""
    check_transform(transform)
    values = trials[value].astype(float).where(is_valid(trials))
    if transform is None or values.empty:
        return values
    return values.groupby(trials[subject], dropna=False, observed=True).transform(TRANSFORMS[transform])


def check_transform(transform: str | None) -> None:
    """Raise a ValueError unless `transform` is None or one of the `TRANSFORMS`."""
    if transform is not None and transform not in TRANSFORMS:
        raise ValueError(f"transform must be one of {', '.join(TRANSFORMS)}, got {transform!r}.")


def is_valid(trials: pd.DataFrame) -> pd.Series:
    """Return the column ``valid`` as booleans, even if it was read as text. Without it, every trial is valid."""
    if "valid" not in trials:
        return pd.Series(True, trials.index)
    return trials["valid"].isin([True, "True", "TRUE"])


def _warn_of_unequal_missing(trials: pd.DataFrame, valid: pd.Series, factor: str) -> None:
    """Compare the missing trials between the levels of a factor, separately for each response window."""
    windows = trials["window_start"] if "window_start" in trials else pd.Series(0, trials.index)
    for start, valid_in_window in valid.groupby(windows, dropna=False):
        scope = f" with window_start {start}" if windows.nunique() > 1 else ""
        warn_if_unequal(valid_in_window, trials.loc[valid_in_window.index, factor], scope)


def _warn_of_mixed_windows(trials: pd.DataFrame) -> None:
    """Warn if a trial has a row for each of several response windows, since these would be averaged together."""
    if not all(name in trials for name in ("window_start", "file", "trial")):
        return
    if trials["window_start"].nunique() > 1 and trials.duplicated(["file", "trial"]).any():
        warn("Each trial has several windows, which were averaged together. Add 'window_start' to by=, or select one.")
