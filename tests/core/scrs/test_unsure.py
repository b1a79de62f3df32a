"""Rises that are not measured, and yet must not pass for nothing."""

import numpy as np
import pytest
from scipy.signal import lfilter

import neurokit_ospeda as osp
from neurokit_ospeda.core.scrs.cut import rising_for

ONSETS = np.arange(30, 590, 20)


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("rate", [2, 8])
def test_a_large_rise_that_nearly_stands_out_is_doubtful(textbook, rate):
    times = np.arange(600 * rate) / rate
    breathing = 0.12 * np.sin(2 * np.pi * 0.25 * times)
    contact = lfilter(
        [1], [1, -np.exp(-1 / (3 * rate))], np.random.default_rng(0).normal(0, 0.04 / rate**0.5, times.size)
    )
    sizes = np.geomspace(0.15, 1.5, ONSETS.size)
    eda = textbook(rate, ONSETS, sizes, 600, taus=(1.5, 5)) + breathing + contact
    result = osp.decompose(eda, rate, check_artefacts=False)
    doubtful = np.array(result.doubtful)
    assert doubtful.size >= 2 and np.median(np.abs(doubtful[:, None] - ONSETS).min(axis=1)) < 2.5  # half a breath
    trials = osp.score_trials(result, ONSETS - 3, (0, 6))
    assert trials["valid"].all() and not trials["magnitude"][sizes > 0.6].eq(0).any()

    later = osp.decompose(np.r_[np.full(30 * rate, np.nan), eda], rate, check_artefacts=False)
    assert later.doubtful == pytest.approx(doubtful + 30)

    small = osp.decompose(5 + (eda - 5) / 10, rate, check_artefacts=False)
    assert not small.doubtful  # the same rises, but too small to matter


@pytest.mark.parametrize("rate", [8, 100])
@pytest.mark.parametrize("risen", [0.5, 1.0])
def test_for_how_long_a_signal_has_been_rising_at_its_end(textbook, rate, risen):
    eda = textbook(rate, [20], [0.15], 20 + risen, noise=0.004, taus=(1, 4))
    assert rising_for(eda, rate) == pytest.approx(risen, abs=0.3)
    assert rising_for(eda[: 19 * rate], rate) == 0


@pytest.mark.parametrize("rate", [4, 32])
@pytest.mark.parametrize("join", np.arange(104.5, 108, 0.4))
def test_a_join_near_a_peak_gives_no_zero(textbook, rate, join):
    eda = textbook(rate, [102], [1], 200, noise=0.003, taus=(2.5, 8)) + (np.arange(200 * rate) >= round(join * rate))
    [magnitude] = osp.score_trials(osp.decompose(eda, rate, boundaries=[join]), [100], (1, 4))["magnitude"]
    assert np.isnan(magnitude) or magnitude == pytest.approx(1, rel=0.1)


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_nothing_is_scored_where_artefacts_leave_too_little_to_search():
    result = osp.decompose(np.r_[0, np.full(19, 5.0)], 4)
    assert osp.score_intervals(result, max_limit=0.1)["n_scrs"].isna().all()
