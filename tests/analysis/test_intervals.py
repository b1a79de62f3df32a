import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurokit_ospeda as osp

SIGNAL = osp.simulate(200, 30, sampling_rate=10).eda
SIGNAL[700:900] = np.nan
RESULT = osp.decompose(SIGNAL, 10)


@given(window=st.floats(1, 120), step=st.floats(3, 60))
def test_sliding_windows_equal_a_loop(window, step):
    table = osp.score_intervals(RESULT, window=window, step=step)
    np.testing.assert_allclose(table["start"], np.arange(len(table)) * step)
    assert table["stop"].max() <= 200.001 < table["stop"].max() + step + 0.001
    for row in table.itertuples():
        at = np.arange(round(row.start * 10), round(row.stop * 10))
        at = at[RESULT.valid[at]]
        assert row.valid_duration == pytest.approx(at.size / 10)
        if at.size < 2:
            assert np.isnan(row[4:-1]).all()
            continue
        sizes = RESULT.scrs["amplitude"][RESULT.scrs["onset"].between(row.start - 1e-6, row.stop - 1e-6)]
        tonic, phasic = RESULT.tonic[at], RESULT.phasic[at]
        expected = [
            len(sizes),
            len(sizes) * 600 / at.size,
            sizes.mean(),
            tonic.mean(),
            np.polyfit(at / 600, tonic, 1)[0],
        ]
        expected += [phasic.mean(), phasic.std(), phasic.sum() / 10, RESULT.driver[at].mean(), sizes.sum(), sizes.max()]
        np.testing.assert_allclose(row[4:-1], expected, atol=1e-6)


def test_windows_stay_within_their_intervals():
    table = osp.score_intervals(RESULT, [(0, 65), (100, 120), (130, 190)], window=30)
    assert table["start"].tolist() == [0, 30, 130, 160]
    assert osp.score_intervals(RESULT, window=500).shape == (0, 15)


@pytest.mark.parametrize("options", [{"step": 5}, {"window": 0}, {"window": 10, "step": -1}])
def test_bad_windows(options):
    with pytest.raises(ValueError, match=r"window|step"):
        osp.score_intervals(RESULT, **options)


def test_a_table_of_intervals_keeps_its_labels(textbook):
    result = osp.decompose(textbook(4), 4)
    table = pd.DataFrame({"onset": [10, 40], "duration": [30, 60], "name": ["a", "b"], "n_scrs": 9}, ["x", "y"])
    scores = osp.score_intervals(result, table)
    assert scores.loc["y", ["start", "stop", "n_scrs", "name", "log_n_scrs"]].tolist() == [40, 100, 2, "b", 9]
    assert osp.score_intervals(result, table, window=25)["name"].tolist() == ["a", "b", "b"]
    plain = osp.score_intervals(result, pd.DataFrame([[10, 40], [40, 100]]))
    pd.testing.assert_frame_equal(plain, osp.score_intervals(result, plain[["stop", "start"]]))
    with pytest.raises(ValueError, match="start and stop"):
        osp.score_intervals(result, table.drop(columns="onset"))


def test_times_that_are_not_in_seconds_are_questioned():
    result = osp.decompose(osp.simulate(120, snr=40, seed=0).eda, 4)
    with pytest.warns(osp.OspedaWarning, match="seconds, not samples"):
        osp.score_intervals(result, [(0, 240), (240, 480)])
    with pytest.raises(ValueError, match="marker channel"):
        osp.score_trials(result, np.arange(480) % 80 == 0)
