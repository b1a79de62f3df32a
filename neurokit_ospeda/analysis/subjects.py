"""From trials to a score per person."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..core.messages import warn
from .missing import warn_if_unequal

# Each takes one person's valid values.
TRANSFORMS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "sqrt": lambda values: np.sqrt(values.where(values >= 0)),
    "log": lambda values: np.log1p(values.where(values > -1)),
    "z": lambda values: (values - values.mean()) / (values.std() if values.nunique() > 1 else np.nan),
    "range": lambda values: values / (values.max() if values.max() > 0 else np.nan),
}
_OF_RESPONSES = ("amplitude", "latency", "amplitude_low", "amplitude_high")  # which a valid trial may lack


def summarise_trials(
    trials: pd.DataFrame,
    by: str | Sequence[str] = "condition",
    subject: str = "subject",
    value: str = "magnitude",
    transform: str | None = None,
) -> pd.DataFrame:
    """Average each person's trials within the cells of a design.

    Parameters
    ----------
    trials : DataFrame
        Rows of `score_trials` with a column that names the person, or the ``trials.csv`` of a study.
    by : str or sequence of str
        The columns whose values make the cells, such as ``["condition", "window_start"]``.
    subject : str
        The column that names the person.
    value : str
        The score to average, in its own unit. ``magnitude`` counts a trial without a response as 0, and
        ``amplitude`` leaves it out. Trials that are not valid are always left out.
    transform : {"sqrt", "log", "z", "range"}, optional
        Applied to each trial before averaging. ``"log"`` is the natural logarithm of 1 + value. ``"z"``
        standardises within each person, and ``"range"`` divides by that person's largest value; both go by all of
        the person's valid trials in `trials`.

    Returns
    -------
    DataFrame
        A row per person and cell that has trials: ``mean``, ``n_valid`` and ``n_responses``. The mean is NaN
        without a valid trial, or if the transform is undefined: for ``"z"`` and ``"range"``, in someone who
        never responded.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurokit_ospeda as osp
    >>> trials = pd.DataFrame({"subject": "p01", "condition": "shock", "magnitude": [0.25, 0, 1]})
    >>> osp.summarise_trials(trials, transform="sqrt")["mean"].tolist()
    [0.5]
    """
    cells = [by] if isinstance(by, str) else list(by)
    keys = list(dict.fromkeys([subject, *cells]))
    if missing := [name for name in [*keys, value] if name not in trials]:
        raise ValueError(
            f"trials has no column {missing[0]!r}. Add it, or choose from: {', '.join(map(str, trials.columns))}."
        )
    if "window_start" in trials and "window_start" not in keys and trials["window_start"].nunique() > 1:
        _check_one_window_each(trials)
    trials = trials.reset_index(drop=True)
    scores = transformed(trials, subject, value, transform)
    valid = _valid(trials)
    for name in cells:
        if name not in (subject, "window_start"):
            _check_missing(trials, valid, name)
    measured = valid & trials[value].notna()
    responded = trials.get("magnitude", trials[value]) > 0
    parts = pd.DataFrame({"mean": scores, "n_responses": valid & responded, "undefined": measured & scores.isna()})
    parts["n_valid"] = valid if value in _OF_RESPONSES else measured
    groups = parts.groupby([trials[key] for key in keys], dropna=False, observed=True)
    table = groups.agg({"mean": "mean", "n_valid": "sum", "n_responses": "sum", "undefined": "any"})
    table["mean"] = table["mean"].mask(table.pop("undefined"))
    return table.reset_index()


def transformed(trials: pd.DataFrame, subject: str, value: str, transform: str | None) -> pd.Series:
    """Return each valid trial's value after the transform; NaN for the others."""
    check_transform(transform)
    values = trials[value].astype(float).where(_valid(trials))
    if transform is None or values.empty:
        return values
    return values.groupby(trials[subject], dropna=False, observed=True).transform(TRANSFORMS[transform])


def check_transform(transform: str | None) -> None:
    """Refuse a transform that is not known."""
    if transform is not None and transform not in TRANSFORMS:
        raise ValueError(f"transform must be one of {', '.join(TRANSFORMS)}, got {transform!r}.")


def _valid(trials: pd.DataFrame) -> pd.Series:
    return trials["valid"].isin([True, "True", "TRUE"]) if "valid" in trials else pd.Series(True, trials.index)


def _check_missing(trials: pd.DataFrame, valid: pd.Series, factor: str) -> None:
    """Compare the missing trials between the levels of a factor, in each response window on its own."""
    windows = trials["window_start"] if "window_start" in trials else pd.Series(0, trials.index)
    for start, of_window in valid.groupby(windows, dropna=False):
        scope = f" with window_start {start}" if windows.nunique() > 1 else ""
        warn_if_unequal(of_window, trials.loc[of_window.index, factor], scope)


def _check_one_window_each(trials: pd.DataFrame) -> None:
    """Warn if the rows of a trial's several windows are about to be averaged together."""
    identity = [name for name in ("file", "trial") if name in trials]
    if len(identity) == 2 and trials.duplicated(identity).any():
        warn("Each trial has several windows, which were averaged together. Add 'window_start' to by=, or select one.")
