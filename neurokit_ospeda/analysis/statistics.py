"""The paper's analysis (Section III-D), on a tidy table with a row per window."""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arrays import Floats, Ints
from ..core.messages import warn
from ..core.options import check_number

_SINGULAR = 0.03  # least variance of the random effects in any direction, relative to a cell mean's error


@dataclass(frozen=True, eq=False)
class Auroc:
    """How well a score tells stimulus from baseline.

    Attributes
    ----------
    subjects : Series
        The area under the ROC curve of each subject.
    mean, sd : float
        Over subjects.
    interval : (float, float)
        95% subject-level bootstrap interval of the mean.
    """

    subjects: pd.Series
    mean: float
    sd: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class LevelEffect:
    """The effect of stimulus level in a mixed model.

    Attributes
    ----------
    f, df, p : float, (int, int), float
        The omnibus test that was asked for.
    omega_squared, interval : float, (float, float)
        Partial ω² of the uncorrected F, and its 95% subject-level bootstrap interval.
    means : DataFrame
        Estimated marginal ``mean`` and ``se`` of each level, in the score's unit.
    contrasts : DataFrame
        Each pair of levels: ``first``, ``second``, ``estimate`` (second − first), ``se``, ``t``, ``df``
        and the Tukey-adjusted ``p``.
    singular : bool
        Whether the random effects' covariance is on the boundary.
    """

    f: float
    df: tuple[int, int]
    p: float
    omega_squared: float
    interval: tuple[float, float]
    means: pd.DataFrame
    contrasts: pd.DataFrame
    singular: bool


def stack_windows(trials: pd.DataFrame, *, level: str = "condition", baseline: Any = 0) -> pd.DataFrame:
    """Turn trial scores into the paper's table: a baseline and a stimulus window per trial.

    Parameters
    ----------
    trials : DataFrame
        Rows of `score_trials`, with any columns of your own, such as ``subject``.
    level : str
        The column of stimulus levels.
    baseline : object
        The level to give the windows before the stimuli.

    Returns
    -------
    DataFrame
        Twice the rows, with ``level`` and ``value`` (the largest impulse, µS).

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> result = osp.decompose(osp.simulate(duration=120, snr=40, seed=1).eda, 4)
    >>> trials = osp.score_trials(result, [20, 60], conditions=[1, 2]).assign(subject="p01")
    >>> sorted(osp.stack_windows(trials)["level"])
    [0, 0, 1, 2]
    """
    _require(trials, level, "impulse", "impulse_before")
    if (trials[level] == baseline).any():
        raise ValueError(f"{baseline!r} is already a stimulus level. Pass another baseline=.")
    before = trials.assign(level=baseline, value=trials["impulse_before"])
    return pd.concat([before, trials.assign(level=trials[level], value=trials["impulse"])], ignore_index=True)


def auroc(
    table: pd.DataFrame,
    *,
    value: str = "value",
    level: str = "level",
    subject: str = "subject",
    baseline: Any = 0,
    n_boot: int = 1000,
    seed: int | None = 0,
) -> Auroc:
    """Compute each subject's AUROC for stimulus against baseline.

    Parameters
    ----------
    table : DataFrame
        A row per window. Rows with a missing value are left out.
    value, level, subject : str
        The columns of the score (any unit), the stimulus level and the subject.
    baseline : object
        The level of the negative class; all others are positive. Ties count half.
    n_boot : int
        Bootstrap samples; 0 for no interval.
    seed : int or None
        Seed of the bootstrap.

    Returns
    -------
    Auroc

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> import neurokit_ospeda as osp
    >>> table = pd.DataFrame({"subject": np.repeat(range(8), 20), "level": [0, 1] * 80})
    >>> rng = np.random.default_rng(0)
    >>> slopes, levels = rng.normal([2, 0], 0.5, (8, 2))[table["subject"]].T
    >>> table["value"] = rng.normal(levels + slopes * table["level"], 0.3)
    >>> bool(osp.auroc(table, n_boot=0).mean > 0.9)
    True
    """
    areas = {}
    for name, rows in _tidy(table, value, level, subject).groupby("subject", observed=True):
        positive = (rows["level"] != baseline).to_numpy()
        hits, misses = positive.sum(), (~positive).sum()
        ranks = stats.rankdata(rows["value"])[positive].sum()
        mann_whitney_u = ranks - hits * (hits + 1) / 2
        areas[name] = mann_whitney_u / (hits * misses) if hits and misses else np.nan
    subjects = pd.Series(areas, name="auroc", dtype=float).rename_axis(subject)
    known = subjects.dropna()
    if known.empty:
        raise ValueError(f"No subject has rows both at level {baseline!r} and at another. Check baseline=.")
    if len(known) < len(subjects):
        warn(f"Left out for lack of baseline or stimulus rows: {subjects.index[subjects.isna()].tolist()}.")
    means = known.to_numpy()[_resample(len(known), n_boot, seed)].mean(axis=1)
    return Auroc(subjects, float(known.mean()), float(known.std()), _interval(means))


def level_effect(
    table: pd.DataFrame,
    *,
    value: str = "value",
    level: str = "level",
    subject: str = "subject",
    n_boot: int = 1000,
    seed: int | None = 0,
    jobs: int = 1,
    test: str = "hotelling",
) -> LevelEffect:
    """Test the effect of stimulus level: ``value ~ level + (level | subject)``, by REML.

    Level is a factor, and each subject has a random intercept and random slopes. Needs statsmodels.

    Parameters
    ----------
    table : DataFrame
        A row per window, with several per subject and level. Rows with a missing value are left out.
    value, level, subject : str
        The columns of the score (any unit), the stimulus level and the subject.
    n_boot : int
        Bootstrap samples, each a refit; 0 for no interval.
    seed : int or None
        Seed of the bootstrap.
    jobs : int
        Processes for the bootstrap.
    test : {"hotelling", "paper"}
        With S subjects and q + 1 levels, ``"paper"`` refers the model's F to (q, S − 1) degrees of freedom,
        which rejects too often with few subjects and many levels. ``"hotelling"`` refers F·(S − q)/(S − 1)
        to (q, S − q), which is exact in a balanced design. With two levels they are the same.

    Returns
    -------
    LevelEffect

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> import neurokit_ospeda as osp
    >>> table = pd.DataFrame({"subject": np.repeat(range(8), 20), "level": [0, 1] * 80})
    >>> rng = np.random.default_rng(0)
    >>> slopes, levels = rng.normal([2, 0], 0.5, (8, 2))[table["subject"]].T
    >>> table["value"] = rng.normal(levels + slopes * table["level"], 0.3)
    >>> bool(osp.level_effect(table, n_boot=0).p < 0.001)
    True
    """
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    if test not in ("hotelling", "paper"):
        raise ValueError(f"test must be 'hotelling' or 'paper', got {test!r}.")
    tidy = _tidy(table, value, level, subject)
    codes, levels = pd.factorize(tidy["level"], sort=True)
    groups = list(tidy.groupby("subject", observed=True).indices.values())
    if len(levels) < 2 or len(groups) < 3:
        raise ValueError(f"The model needs 2 levels and 3 subjects; the table has {len(levels)} and {len(groups)}.")
    spread = float((tidy["value"] - tidy.groupby(["subject", "level"], observed=True)["value"].transform("mean")).std())
    if not spread > 1e-12 * tidy["value"].abs().max():
        raise ValueError(
            "The scores do not vary within any subject and level, so random slopes cannot be told from "
            "error (a singular fit). Pass single trials, not their means."
        )
    values, design = tidy["value"].to_numpy() / spread, np.eye(len(levels))[codes]
    subjects = [(values[rows], design[rows]) for rows in groups]
    means, covariance, random = _fit(subjects)
    variances = np.linalg.eigvalsh(random)
    singular = bool(variances[0] < _SINGULAR * tidy.groupby(["subject", "level"], observed=True).ngroups / len(tidy))
    if singular:
        warn(
            "The mixed model is singular: subjects vary in fewer ways than it allows, as is common with few "
            "subjects or trials. The means hold, and the tests are approximate. Add subjects or merge levels."
        )
    df = (len(levels) - 1, len(groups) - 1)
    f = _f_statistic(means, covariance)
    samples = _resample(len(groups), n_boot, seed)
    refits = Parallel(jobs, return_as="generator")(delayed(_refit)([subjects[i] for i in s]) for s in samples)
    resampled = np.array(list(tqdm(refits, total=len(samples), desc="Bootstrap", delay=3, disable=None)))
    if (failed := int(np.isnan(resampled).sum())) > 0.05 * resampled.size:
        warn(f"{failed} of {resampled.size} bootstrap samples could not be fitted; the interval rests on the rest.")
    means, covariance = means * spread, covariance * spread**2
    per_level = round(tidy.groupby("level", observed=True)["subject"].nunique().mean())
    tested, tested_df = (f, df) if test == "paper" else _hotelling(f, df[0], per_level)
    return LevelEffect(
        f=tested,
        df=tested_df,
        p=float(stats.f.sf(tested, *tested_df)),
        omega_squared=float(_omega_squared(f, df)),
        interval=_interval(_omega_squared(resampled[~np.isnan(resampled)], df)),
        means=pd.DataFrame({"mean": means, "se": np.sqrt(np.diag(covariance))}, index=levels.rename(level)),
        contrasts=_contrasts(means, covariance, levels, df[1]),
        singular=singular,
    )


def _fit(subjects: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
    """Return the level means, their covariance, and the random effects' covariance over the error's."""
    try:
        from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams
    except ImportError as error:
        raise ImportError("level_effect needs statsmodels: pip install statsmodels") from error

    values, design = (np.concatenate(parts) for parts in zip(*subjects, strict=True))
    groups = np.repeat(np.arange(len(subjects)), [len(part) for part, _ in subjects])
    unit = np.eye(design.shape[1])
    first = MixedLMParams.from_components(np.zeros(len(unit)), _starting_covariance(subjects))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its many remarks on the boundary; `level_effect` makes one that is clear
        model = MixedLM(values, design, groups, exog_re=design)
        try:
            fit = model.fit(start_params=first, method=["lbfgs", "cg"], maxiter=500)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "The mixed model is singular and cannot be fitted. Add subjects or merge levels."
            ) from error
    # The covariance of the means as lme4 reports it: given the variance components.
    information = np.zeros_like(unit)
    for _, rows in subjects:
        counts = rows.sum(axis=0)
        seen = np.ix_(counts > 0, counts > 0)
        sampling_variance = np.diag(fit.scale / counts[counts > 0])
        information[seen] += np.linalg.inv(fit.cov_re[seen] + sampling_variance)
    return fit.fe_params, np.linalg.inv(information).astype(np.float64), fit.cov_re / fit.scale


def _starting_covariance(subjects: list[tuple[Floats, Floats]]) -> Floats:
    """Estimate the random effects from the cell means. From its own start, statsmodels can stop far off."""
    counts = np.array([rows.sum(axis=0) for _, rows in subjects])
    counts[counts == 0] = np.nan
    means = np.array([values @ rows for values, rows in subjects]) / counts
    error = np.nansum([values @ values for values, _ in subjects]) - np.nansum(counts * means**2)
    error /= max(np.nansum(counts - 1), 1)
    if not error > 0 or np.isnan(counts).all(axis=0).any():
        raise ValueError("The mixed model is singular: a level or all variation is missing.")
    between_subjects = pd.DataFrame(means).cov().fillna(0) / error
    from_sampling = np.diag(np.nanmean(1 / counts, axis=0))
    variances, axes = np.linalg.eigh(between_subjects - from_sampling)
    return axes * np.maximum(variances, 0.02 / np.nanmean(counts)) @ axes.T


def _refit(subjects: list[tuple[Floats, Floats]]) -> float:
    try:
        return _f_statistic(*_fit(subjects)[:2])
    except ValueError:  # the sample lacks a level, or any variation
        return np.nan


def _f_statistic(means: Floats, covariance: Floats) -> float:
    steps = np.diff(np.eye(means.size), axis=0)
    differences = steps @ means
    wald = differences @ np.linalg.solve(steps @ covariance @ steps.T, differences)
    return float(wald / len(steps))


def _hotelling(f: float, contrasts: int, subjects: int) -> tuple[float, tuple[int, int]]:
    """Allow for the covariance of the contrasts being estimated: the model's F is Hotelling's T² over their number."""
    if subjects <= contrasts:
        warn(f"{subjects} subjects at a level cannot test {contrasts + 1} levels, so p is NaN. Merge levels.")
        return np.nan, (contrasts, 0)
    return f * (subjects - contrasts) / (subjects - 1), (contrasts, subjects - contrasts)


def _omega_squared(f: Any, df: tuple[int, int]) -> Any:
    effect_df, error_df = df
    return np.maximum(0, (f - 1) * effect_df / (f * effect_df + error_df + 1))


def _contrasts(means: Floats, covariance: Floats, levels: pd.Index, df: int) -> pd.DataFrame:
    first, second = np.array(list(combinations(range(len(levels)), 2))).T
    estimate = means[second] - means[first]
    se = np.sqrt(covariance[first, first] + covariance[second, second] - 2 * covariance[first, second])
    p = stats.studentized_range.sf(np.abs(estimate / se) * np.sqrt(2), len(levels), df)
    return pd.DataFrame(
        {"first": levels[first], "second": levels[second], "estimate": estimate, "se": se, "t": estimate / se}
    ).assign(df=df, p=p)


def _resample(count: int, n_boot: int, seed: int | None) -> Ints:
    return np.random.default_rng(seed).integers(count, size=(int(check_number("n_boot", n_boot, whole=True)), count))


def _interval(samples: Floats) -> tuple[float, float]:
    low, high = np.percentile(samples, [2.5, 97.5]) if samples.size else (np.nan, np.nan)
    return float(low), float(high)


def _require(table: pd.DataFrame, *columns: str) -> None:
    if missing := [name for name in columns if name not in table.columns]:
        raise ValueError(f"The table has no column {missing[0]!r}. Name one of: {', '.join(map(str, table.columns))}.")


def _tidy(table: pd.DataFrame, value: str, level: str, subject: str) -> pd.DataFrame:
    _require(table, value, level, subject)
    tidy = table[[value, level, subject]].set_axis(["value", "level", "subject"], axis=1).dropna()
    are_numbers = pd.api.types.is_numeric_dtype(tidy["value"])
    if not are_numbers or np.isinf(tidy["value"].astype(float)).any():
        raise ValueError(f"The column {value!r} must hold finite numbers, with NaN for missing trials.")
    return tidy.astype({"value": float}).reset_index(drop=True)
