"""The statistical analysis of the paper (Section III-D), on a tidy table with a row per window.

`stack_windows` builds the table from trial scores. `auroc` measures how well a score separates stimulus from baseline
within each subject, and `level_effect` tests the effect of stimulus level with a linear mixed model.
"""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arrays import Floats, Ints
from ..core.messages import warn
from ..core.options import check_number

# The model counts as singular if, in some direction, the variance of the random effects is below this share of the
# sampling variance of a cell mean. A cell holds the trials of one subject at one level. The value was tuned.
_SINGULAR_VARIANCE_SHARE = 0.03

# The optimiser starts with at least this variance of the random effects in every direction, as a share of the same
# sampling variance, so that it starts inside the boundary. The value was chosen.
_MIN_STARTING_VARIANCE_SHARE = 0.02

# An SD within cells below this share of the largest score is taken for rounding error. The value was chosen.
_NEGLIGIBLE_SD_SHARE = 1e-12

# We warn if more than this share of the bootstrap samples cannot be fitted. The value was chosen.
_MAX_FAILED_SHARE = 0.05


class _SubjectData(NamedTuple):
    """The windows of one subject."""

    values: Floats  # shape (n_windows,)
    design: Floats  # shape (n_windows, n_levels); 1 in the column of each window's level


class _MixedFit(NamedTuple):
    """The estimates of the mixed model. Both matrices have shape (n_levels, n_levels)."""

    means: Floats  # of the levels
    covariance: Floats  # of those means
    random_covariance: Floats  # of the random effects, divided by the residual variance


@dataclass(frozen=True, eq=False)
class Auroc:
    """How well a score separates stimulus from baseline.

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
    _require_columns(trials, level, "impulse", "impulse_before")
    if (trials[level] == baseline).any():
        raise ValueError(f"{baseline!r} is already a stimulus level. Pass another baseline=.")
    before = trials.assign(level=baseline, value=trials["impulse_before"])
    after = trials.assign(level=trials[level], value=trials["impulse"])
    return pd.concat([before, after], ignore_index=True)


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

    The area under the ROC curve is the probability that a stimulus window scores higher than a baseline window. It is
    computed as the Mann-Whitney U statistic, divided by the number of such pairs of windows.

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
    for name, rows in _tidy_table(table, value, level, subject).groupby("subject", observed=True):
        is_stimulus = (rows["level"] != baseline).to_numpy()
        n_stimulus = is_stimulus.sum()
        n_baseline = (~is_stimulus).sum()
        rank_sum = stats.rankdata(rows["value"])[is_stimulus].sum()
        mann_whitney_u = rank_sum - n_stimulus * (n_stimulus + 1) / 2
        areas[name] = mann_whitney_u / (n_stimulus * n_baseline) if n_stimulus and n_baseline else np.nan
    subjects = pd.Series(areas, name="auroc", dtype=float).rename_axis(subject)
    known = subjects.dropna()
    if known.empty:
        raise ValueError(f"No subject has rows both at level {baseline!r} and at another. Check baseline=.")
    if len(known) < len(subjects):
        warn(
            "These subjects were left out, because they lack baseline or stimulus rows: "
            f"{subjects.index[subjects.isna()].tolist()}."
        )
    bootstrap_means = known.to_numpy()[_bootstrap_indices(len(known), n_boot, seed)].mean(axis=1)
    return Auroc(subjects, float(known.mean()), float(known.std()), _percentile_interval(bootstrap_means))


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

    The omnibus test is a Wald F test that all level means are equal. Pairs of levels are compared by Tukey's method.
    The interval of the effect size is a percentile bootstrap that resamples whole subjects.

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
    if test not in ("hotelling", "paper"):
        raise ValueError(f"test must be 'hotelling' or 'paper', got {test!r}.")
    tidy = _tidy_table(table, value, level, subject)
    level_numbers, levels = pd.factorize(tidy["level"], sort=True)
    rows_by_subject = list(tidy.groupby("subject", observed=True).indices.values())
    n_levels = len(levels)
    n_subjects = len(rows_by_subject)
    if n_levels < 2 or n_subjects < 3:
        raise ValueError(f"The model needs 2 levels and 3 subjects; the table has {n_levels} and {n_subjects}.")

    # Divide the scores by their SD within cells, so that the optimiser behaves the same in any unit.
    cells = tidy.groupby(["subject", "level"], observed=True)
    within_sd = float((tidy["value"] - cells["value"].transform("mean")).std())
    if not within_sd > _NEGLIGIBLE_SD_SHARE * tidy["value"].abs().max():
        raise ValueError(
            "The scores do not vary within any subject and level, so random slopes cannot be told from "
            "error (a singular fit). Pass single trials, not their means."
        )
    values = tidy["value"].to_numpy() / within_sd

    # Fit the model. With a column per level (cell-means coding), its fixed effects are the level means.
    design = np.eye(n_levels)[level_numbers]
    subjects = [_SubjectData(values[rows], design[rows]) for rows in rows_by_subject]
    fit = _fit_mixed_model(subjects)
    smallest_variance = np.linalg.eigvalsh(fit.random_covariance)[0]
    singular = bool(smallest_variance < _SINGULAR_VARIANCE_SHARE * cells.ngroups / len(tidy))
    if singular:
        warn(
            "The mixed model is singular: the data do not support all of its random effects, as is common with few "
            "subjects or trials. The means are still valid, but the tests are approximate. Add subjects or merge "
            "levels."
        )

    # The omnibus test. The effect size always uses the uncorrected F.
    f = _wald_f(fit)
    df = (n_levels - 1, n_subjects - 1)
    bootstrap_f = _bootstrap_f(subjects, n_boot, seed, jobs)
    if test == "paper":
        tested_f = f
        tested_df = df
    else:
        subjects_per_level = round(tidy.groupby("level", observed=True)["subject"].nunique().mean())
        tested_f, tested_df = _hotelling_correction(f, n_levels - 1, subjects_per_level)

    # Return to the unit of the scores.
    means = fit.means * within_sd
    covariance = fit.covariance * within_sd**2
    return LevelEffect(
        f=tested_f,
        df=tested_df,
        p=float(stats.f.sf(tested_f, *tested_df)),
        omega_squared=float(_omega_squared(f, df)),
        interval=_percentile_interval(_omega_squared(bootstrap_f, df)),
        means=pd.DataFrame({"mean": means, "se": np.sqrt(np.diag(covariance))}, index=levels.rename(level)),
        contrasts=_tukey_contrasts(means, covariance, levels, n_subjects - 1),
        singular=singular,
    )


def _fit_mixed_model(subjects: list[_SubjectData]) -> _MixedFit:
    """Fit a fixed and a random effect for each level, with an unstructured covariance, by REML."""
    try:
        from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams
    except ImportError as error:
        raise ImportError("level_effect needs statsmodels: pip install statsmodels") from error

    values = np.concatenate([subject.values for subject in subjects])
    design = np.concatenate([subject.design for subject in subjects])
    groups = np.repeat(np.arange(len(subjects)), [subject.values.size for subject in subjects])
    n_levels = design.shape[1]
    start = MixedLMParams.from_components(np.zeros(n_levels), _starting_covariance(subjects))
    with warnings.catch_warnings():
        # statsmodels warns repeatedly near the boundary. `level_effect` gives one clear warning instead.
        warnings.simplefilter("ignore")
        model = MixedLM(values, design, groups, exog_re=design)
        try:
            fit = model.fit(start_params=start, method=["lbfgs", "cg"], maxiter=500)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "The mixed model is singular and cannot be fitted. Add subjects or merge levels."
            ) from error

    # Compute the covariance of the means as lme4 does, by generalised least squares with the variance components taken
    # as known. Each subject adds the inverse covariance of its cell means to the information matrix.
    information = np.zeros((n_levels, n_levels))
    for subject in subjects:
        counts = subject.design.sum(axis=0)
        observed = np.ix_(counts > 0, counts > 0)
        sampling_variance = np.diag(fit.scale / counts[counts > 0])
        information[observed] += np.linalg.inv(fit.cov_re[observed] + sampling_variance)
    return _MixedFit(fit.fe_params, np.linalg.inv(information).astype(np.float64), fit.cov_re / fit.scale)


def _starting_covariance(subjects: list[_SubjectData]) -> Floats:
    """Estimate the covariance of the random effects, relative to the residual variance, by the method of moments.

    This is the optimiser's starting point. From its default one, statsmodels can stop far from the optimum.
    """
    # The size and the mean of each cell, with shape (n_subjects, n_levels). Empty cells are NaN.
    counts = np.array([subject.design.sum(axis=0) for subject in subjects])
    counts[counts == 0] = np.nan
    cell_means = np.array([subject.values @ subject.design for subject in subjects]) / counts

    total_squares = np.nansum([subject.values @ subject.values for subject in subjects])
    within_squares = total_squares - np.nansum(counts * cell_means**2)
    residual_variance = within_squares / max(np.nansum(counts - 1), 1)
    if not residual_variance > 0 or np.isnan(counts).all(axis=0).any():
        raise ValueError("The mixed model is singular: a level or all variation is missing.")

    # The cell means vary by the random effects and by sampling error. Subtract the latter, and raise the eigenvalues
    # of the difference to make it positive definite.
    between_subjects = pd.DataFrame(cell_means).cov().fillna(0) / residual_variance
    from_sampling = np.diag(np.nanmean(1 / counts, axis=0))
    eigenvalues, eigenvectors = np.linalg.eigh(between_subjects - from_sampling)
    eigenvalues = np.maximum(eigenvalues, _MIN_STARTING_VARIANCE_SHARE / np.nanmean(counts))
    return (eigenvectors * eigenvalues) @ eigenvectors.T


def _wald_f(fit: _MixedFit) -> float:
    """Return the Wald F statistic for the hypothesis that the differences between successive levels are all 0."""
    contrasts = np.diff(np.eye(fit.means.size), axis=0)
    differences = contrasts @ fit.means
    wald = differences @ np.linalg.solve(contrasts @ fit.covariance @ contrasts.T, differences)
    return float(wald / len(contrasts))


def _bootstrap_f(subjects: list[_SubjectData], n_boot: int, seed: int | None, jobs: int) -> Floats:
    """Resample the subjects `n_boot` times, and return the F statistic of each sample that can be fitted."""
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    samples = _bootstrap_indices(len(subjects), n_boot, seed)
    tasks = (delayed(_f_of_sample)([subjects[index] for index in sample]) for sample in samples)
    results = Parallel(jobs, return_as="generator")(tasks)
    f = np.array(list(tqdm(results, total=len(samples), desc="Bootstrap", delay=3, disable=None)))
    n_failed = int(np.isnan(f).sum())
    if n_failed > _MAX_FAILED_SHARE * f.size:
        warn(f"{n_failed} of {f.size} bootstrap samples could not be fitted; the interval rests on the rest.")
    return f[~np.isnan(f)]


def _f_of_sample(subjects: list[_SubjectData]) -> float:
    """Return the F statistic of one bootstrap sample; NaN if it lacks a level, or has no variation."""
    try:
        return _wald_f(_fit_mixed_model(subjects))
    except ValueError:
        return np.nan


def _hotelling_correction(f: float, n_contrasts: int, n_subjects: int) -> tuple[float, tuple[int, int]]:
    """Return F and its degrees of freedom, corrected for the covariance of the contrasts being estimated.

    The model's F is Hotelling's T² divided by the number of contrasts, so we use the exact distribution of T².
    """
    if n_subjects <= n_contrasts:
        warn(
            f"{n_subjects} subjects at a level are too few to test {n_contrasts + 1} levels, so p is NaN. Merge "
            "levels, or add subjects."
        )
        return np.nan, (n_contrasts, 0)
    error_df = n_subjects - n_contrasts
    return f * error_df / (n_subjects - 1), (n_contrasts, error_df)


def _omega_squared(f: Any, df: tuple[int, int]) -> Any:
    """Convert one F statistic, or an array of them, to partial ω². Negative estimates become 0."""
    effect_df, error_df = df
    return np.maximum(0, (f - 1) * effect_df / (f * effect_df + error_df + 1))


def _tukey_contrasts(means: Floats, covariance: Floats, levels: pd.Index, df: int) -> pd.DataFrame:
    """Compare every pair of levels, with p from the studentised range distribution (Tukey's method)."""
    first, second = np.array(list(combinations(range(len(levels)), 2))).T
    estimate = means[second] - means[first]
    se = np.sqrt(covariance[first, first] + covariance[second, second] - 2 * covariance[first, second])
    t = estimate / se
    p = stats.studentized_range.sf(np.abs(t) * np.sqrt(2), len(levels), df)
    return pd.DataFrame(
        {"first": levels[first], "second": levels[second], "estimate": estimate, "se": se, "t": t, "df": df, "p": p}
    )


def _bootstrap_indices(n_subjects: int, n_boot: int, seed: int | None) -> Ints:
    """Draw subjects with replacement; shape (n_boot, n_subjects)."""
    n_boot = int(check_number("n_boot", n_boot, whole=True))
    return np.random.default_rng(seed).integers(n_subjects, size=(n_boot, n_subjects))


def _percentile_interval(samples: Floats) -> tuple[float, float]:
    """Return the central 95% of the bootstrap samples; NaN if there are none."""
    if not samples.size:
        return np.nan, np.nan
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def _require_columns(table: pd.DataFrame, *columns: str) -> None:
    """Raise a ValueError if the table lacks one of the columns."""
    for name in columns:
        if name not in table.columns:
            raise ValueError(f"The table has no column {name!r}. Name one of: {', '.join(map(str, table.columns))}.")


def _tidy_table(table: pd.DataFrame, value: str, level: str, subject: str) -> pd.DataFrame:
    """Return the complete rows of three columns, renamed to ``value``, ``level`` and ``subject``."""
    _require_columns(table, value, level, subject)
    tidy = table[[value, level, subject]].set_axis(["value", "level", "subject"], axis=1).dropna()
    are_numbers = pd.api.types.is_numeric_dtype(tidy["value"])
    if not are_numbers or np.isinf(tidy["value"].astype(float)).any():
        raise ValueError(f"The column {value!r} must hold finite numbers, with NaN for missing trials.")
    return tidy.astype({"value": float}).reset_index(drop=True)
