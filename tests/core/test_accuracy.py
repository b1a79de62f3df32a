"""The accuracy that the methods must reach, on seeds that were not used to develop them."""

import numpy as np
import pandas as pd
import pytest
from rises import score_rises

import neurokit_ospeda as osp

SNRS = [None, 30, 20, 10]


def mean_scores(method, level, model="paper", count=100):
    rows = []
    for seed in range(5000, 5000 + count):
        truth = osp.simulate(snr=SNRS[level], seed=seed, model=model)
        result = osp.decompose(truth.eda, 4, method)
        error = (result.tonic - truth.tonic) ** 2
        ends = {"ends": np.nanmean([error[:80], error[-80:]]) ** 0.5, "interior": np.nanmean(error[80:-80]) ** 0.5}
        rows.append(osp.score_simulation(result, truth) | ends)
    return pd.DataFrame(rows).mean()


@pytest.mark.filterwarnings("ignore:The tonic level is negative")
@pytest.mark.parametrize("level", range(4))
def test_ospeda_reproduces_tables_iii_and_iv(level):
    scores = mean_scores("ospeda", level)
    assert scores.tonic_rmse <= [0.102, 0.100, 0.131, 0.292][level] + 0.025
    assert scores.phasic_rmse <= [0.105, 0.103, 0.132, 0.293][level] + 0.025
    assert scores.phasic_corr >= [0.935, 0.934, 0.912, 0.782][level] - 0.025
    assert scores.f1 >= [0.717, 0.638, 0.617, 0.573][level] - 0.025
    assert scores.onset_f1 >= [0.88, 0.85, 0.78, 0.55][level]


@pytest.mark.parametrize("level", range(4))
def test_adaptive_on_the_papers_simulation(level):
    scores = mean_scores("ospeda_adaptive", level)
    assert scores.phasic_rmse <= [0.025, 0.03, 0.04, 0.08][level]
    assert scores.f1 >= [0.95, 0.95, 0.92, 0.82][level]
    assert scores.ends <= 2 * scores.interior


@pytest.mark.parametrize("level", range(4))
def test_adaptive_on_the_hard_simulation(level):
    scores = mean_scores("ospeda_adaptive", level, "hard")
    assert scores.phasic_rmse <= 0.6 * mean_scores("ospeda", level, "hard").phasic_rmse
    assert scores.f1 >= [0.93, 0.90, 0.82, 0.65][level]
    assert scores.ends <= 2 * scores.interior


def test_adaptive_follows_noise_that_changes_over_hours():
    truth = osp.simulate(duration=7200, snr=None, seed=1)
    noise = np.random.default_rng(0).normal(size=truth.eda.size) * np.repeat([0.005, 0.1], truth.eda.size // 2)
    result = osp.decompose(truth.eda + noise, 4, "ospeda_adaptive")
    found, true = (np.histogram(table["time"], [0, 3600, 7200])[0] for table in (result.impulses, truth.impulses))
    assert 0.95 < found[0] / true[0] < 1.03
    assert 0.8 < found[1] / true[1] < 1.03


@pytest.mark.parametrize("tau", [2, 5])
def test_adaptive_reports_shape_and_noise(textbook, tau):
    signal = textbook(4, np.arange(10, 290, 20), np.full(14, 0.8), 300, noise=0.02, taus=(0.7, tau))
    estimates = osp.decompose(signal, 4, "ospeda_adaptive").estimates
    assert estimates["tau_decay"] == pytest.approx(tau, rel=0.15)
    assert estimates["noise"] == pytest.approx(0.02, rel=0.3)


def test_laboratory_recordings(lab, method):
    total = pd.DataFrame([score_rises(x, rate, osp.decompose(x, rate, method).scrs["onset"]) for x, rate in lab]).sum()
    found, false_positives = {"ospeda": (0.90, 0.04), "ospeda_adaptive": (0.96, 0.03)}[method]
    assert total.found / total.rises >= found
    assert total.false_positives / total.scrs <= false_positives


def test_tutorial_recording(recordings, method):
    signal = pd.read_csv(recordings / "devices/neurokit_eventrelated_100hz.csv")["EDA"]
    result = osp.decompose(signal, 100, method)
    assert 9 <= len(result.scrs) <= 16
    assert not result.scrs["onset"].between(76, 116).any()  # one long decay
    if method == "ospeda_adaptive":
        assert not result.impulses["time"].between(76, 116).any()


def test_adaptive_keeps_a_lone_large_response_in_its_place():
    truth = osp.simulate(snr=None, seed=1070, model="hard")  # one response ten times the others, with a long tail
    assert np.abs(osp.decompose(truth.eda, 4, "ospeda_adaptive").residual).max() < 0.15 * truth.phasic.max()
