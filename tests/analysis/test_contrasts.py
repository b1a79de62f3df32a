"""Paired comparisons, against SciPy and a plain calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import neurokit_ospeda as osp

SCORES = ["magnitude", "rise", "peak_minus_baseline", "driver_integral"]


def made_trials(seed, participants=6):
    rng = np.random.default_rng(seed)
    cells = [range(participants), ["CS+", "CS-", "other"], ["a", "b"], [1.0, 8.0], range(3)]
    table = pd.MultiIndex.from_product(cells, names=["subject", "condition", "day", "window_start", "trial"])
    table = table.to_frame(index=False)
    table[SCORES] = rng.gamma(2, 0.2, (len(table), 4))
    return table.assign(valid=rng.random(len(table)) > 0.3)


@pytest.mark.filterwarnings("ignore:.*are missing in")
@given(st.integers(0, 1000), st.sampled_from([None, "sqrt"]))
def test_trials_agree_with_scipy(seed, transform):
    table = made_trials(seed)
    before = table.copy()
    result = osp.compare_conditions(table, "CS+", "CS-", by="day", transform=transform)
    pd.testing.assert_frame_equal(table, before)
    assert result["score"].tolist() == SCORES * 4
    for row in result.sample(3, random_state=seed).itertuples():
        cell = table[(table["day"] == row.day) & (table["window_start"] == row.window_start)]
        values = cell[row.score] ** (0.5 if transform and row.score == "magnitude" else 1)
        means = values[cell["valid"]].groupby([cell["subject"], cell["condition"]]).mean().unstack()
        first, second = means[["CS+", "CS-"]].dropna().to_numpy().T
        test = stats.ttest_rel(first, second)
        expected = [first.size, np.mean(first - second), *test.confidence_interval(), test.statistic, test.pvalue]
        np.testing.assert_allclose([row.n, row.difference, row.ci_low, row.ci_high, row.t, row.p], expected)
        assert row.dz == pytest.approx(test.statistic / first.size**0.5)
        assert row.missing_second == pytest.approx(1 - cell["valid"][cell["condition"] == "CS-"].mean())


def test_blocks_are_pooled_by_their_valid_time():
    rows = [(p, "task", 10 * p, 2.0) for p in (1, 2, 3)] + [(p, "task", 10, 6.0) for p in (1, 2, 3)]
    rows += [(1, "rest", 60, 1.0), (2, "rest", 60, 2.0), (3, "rest", 0, np.nan)]
    blocks = pd.DataFrame(rows, columns=["subject", "condition", "valid_duration", "scrs_per_minute"])
    [row] = osp.compare_conditions(blocks, "task", "rest").itertuples()
    assert (row.n, row.missing_first) == (2, 0) and row.missing_second == pytest.approx(1 / 3)
    assert row.difference == pytest.approx(((4 - 1) + (10 / 3 - 2)) / 2)


def test_what_cannot_be_compared():
    table = made_trials(0).assign(valid=True)
    with pytest.raises(ValueError, match=r"'cs\+'.*'CS\+', 'CS-'"):
        osp.compare_conditions(table, "cs+", "CS-")
    with pytest.raises(ValueError, match="same condition"):
        osp.compare_conditions(table, "CS+", "CS+")
    with pytest.raises(ValueError, match="no column 'participant'"):
        osp.compare_conditions(table, "CS+", "CS-", subject="participant")
    between = table[(table["condition"] == "CS+") == (table["subject"] < 3)]
    with pytest.warns(osp.OspedaWarning, match="paired test needs"):
        assert osp.compare_conditions(between, "CS+", "CS-")["p"].isna().all()
    assert osp.compare_conditions(table.assign(magnitude=0.0), "CS+", "CS-").loc[0, ["dz", "p"]].isna().all()
