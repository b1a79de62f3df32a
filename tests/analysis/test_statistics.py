import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import neurokit_ospeda as osp


def trials(subjects=14, drop=0.0, slopes=0.4):
    rng = np.random.default_rng(0)
    rows = []
    for subject in range(subjects):
        means = np.array([0.2, 0.5, 0.6, 1.1]) + rng.normal(0, 0.5) + rng.normal(0, slopes, 4)
        rows += [(subject, level, rng.normal(means[level], 0.4)) for level in range(4) for _ in range(8)]
    table = pd.DataFrame(rows, columns=["subject", "level", "value"])
    return table[rng.random(len(table)) >= drop]


# The expected values are R's, from lmerTest 3.1.3 and emmeans 1.8.4.1, with level as a factor:
#   m <- lmer(value ~ level + (level | subject), d, control = lmerControl(optimizer = "bobyqa"))
#   anova(m); pairs(emmeans(m, ~level, lmer.df = "satterthwaite"))
def test_a_balanced_design_equals_lmertest():
    effect = osp.level_effect(trials(), n_boot=0, test="paper")
    assert effect.df == (3, 13) and not effect.singular
    assert (effect.f, effect.p) == pytest.approx((19.45859, 4.34476e-05), rel=1e-3)
    assert effect.omega_squared == pytest.approx(18.45859 * 3 / (19.45859 * 3 + 14), rel=1e-3)
    contrasts = effect.contrasts
    np.testing.assert_allclose(contrasts["estimate"], [0.27931, 0.51497, 0.87636, 0.23566, 0.59705, 0.36139], atol=1e-5)
    np.testing.assert_allclose(contrasts["se"], [0.12190, 0.16244, 0.11627, 0.15747, 0.14355, 0.17307], atol=1e-4)
    np.testing.assert_allclose(contrasts["p"], [0.1507, 0.0328, 0, 0.4670, 0.0054, 0.2078], atol=2e-4)


def test_an_unbalanced_design_differs_only_in_its_degrees_of_freedom():
    effect = osp.level_effect(trials(drop=0.35), n_boot=0, test="paper")  # Satterthwaite gives 12.15 to 13.53
    assert effect.f == pytest.approx(17.04938, rel=1e-3)
    contrasts = effect.contrasts
    np.testing.assert_allclose(contrasts["estimate"], [0.25887, 0.51005, 0.83963, 0.25118, 0.58075, 0.32957], atol=1e-4)
    np.testing.assert_allclose(contrasts["se"], [0.12885, 0.18607, 0.12062, 0.18645, 0.15371, 0.20460], atol=1e-4)
    np.testing.assert_allclose(contrasts["p"], [0.2331, 0.0733, 0, 0.5511, 0.0105, 0.4063], atol=0.004)


def test_a_singular_fit_says_so_and_still_equals_lmertest():
    with pytest.warns(osp.OspedaWarning, match="singular"):
        effect = osp.level_effect(trials(slopes=0), n_boot=0, test="paper")
    assert effect.singular and effect.f == pytest.approx(91.54188, rel=0.02)


def test_the_default_is_hotellings_test_in_a_balanced_design():
    steps = np.diff(trials().pivot_table("value", "subject", "level"), axis=1)
    t_squared = 14 * steps.mean(axis=0) @ np.linalg.solve(np.cov(steps.T), steps.mean(axis=0))
    effect = osp.level_effect(trials(), n_boot=0)
    assert effect.df == (3, 11) and effect.f == pytest.approx(t_squared * 11 / (3 * 13), rel=1e-3)
    assert effect.p == pytest.approx(stats.f.sf(effect.f, 3, 11))


def test_too_few_subjects_for_the_levels_give_no_p():
    with pytest.warns(osp.OspedaWarning) as caught:
        assert np.isnan(osp.level_effect(trials(subjects=3), n_boot=0).p)
    assert any("too few to test 4 levels" in str(warning.message) for warning in caught)


def test_the_bootstrap_is_seeded_and_free_of_the_unit():
    table = trials().query("level in (0, 3)").replace({"level": {0: "rest", 3: "pain"}})
    first, second = (osp.level_effect(table.assign(value=table["value"] * k), n_boot=12) for k in (1, 1e-6))
    assert first.interval == pytest.approx(second.interval, abs=1e-3)
    assert first.interval[0] < first.omega_squared < first.interval[1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (trials().groupby(["subject", "level"], as_index=False).mean(), "single trials"),
        (trials(subjects=2), "3 subjects"),
        (trials().drop(columns="subject"), "no column 'subject'"),
        (trials().astype({"value": str}), "finite numbers"),
    ],
)
def test_errors(table, message):
    with pytest.raises(ValueError, match=message):
        osp.level_effect(table, n_boot=0)


def test_without_statsmodels(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.regression.mixed_linear_model", None)
    with pytest.raises(ImportError, match="pip install"):
        osp.level_effect(trials())


def test_auroc_equals_a_count_of_pairs():
    table = trials(drop=0.2).round(1)
    result = osp.auroc(table)
    for subject, rows in table.groupby("subject"):
        differences = np.subtract.outer(
            *(rows["value"][(rows["level"] > 0) == side].to_numpy() for side in (True, False))
        )
        assert result.subjects[subject] == pytest.approx(np.mean(differences > 0) + np.mean(differences == 0) / 2)
    assert np.ptp(result.interval) == pytest.approx(2 * 1.96 * result.sd / np.sqrt(14), rel=0.15)
    with pytest.warns(osp.OspedaWarning, match=r"\[3\]"):
        assert np.isnan(osp.auroc(table.query("subject != 3 or level > 0")).subjects[3])


def test_from_trial_scores_to_auroc(textbook):
    scores = osp.score_trials(osp.decompose(textbook(4), 4), [18, 48, 78], window=(0, 10), conditions=[1, 2, 1])
    table = osp.stack_windows(scores.assign(subject="a"))
    assert table["level"].tolist() == [0, 0, 0, 1, 2, 1]
    assert osp.auroc(table).mean == 1
