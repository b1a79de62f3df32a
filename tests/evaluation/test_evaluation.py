import numpy as np
import pytest
from rises import score_rises

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.scores import score_events


def test_the_papers_simulation():
    clean, noisy = osp.simulate(snr=None, seed=3), osp.simulate(snr=20, seed=3)
    assert clean.eda.shape == (1200,) and len(clean.impulses) == 30
    assert np.diff([0, *clean.impulses["time"], 300]).min() >= 2
    assert clean.impulses["amplitude"].between(0.01, 1).all()
    np.testing.assert_array_equal(clean.eda, noisy.tonic + noisy.phasic)
    assert 10 * np.log10(clean.eda.var() / (noisy.eda - clean.eda).var()) == pytest.approx(20, abs=0.5)


def test_the_hard_simulation_has_coloured_noise_and_wide_bursts():
    truth = osp.simulate(model="hard")
    noise = truth.eda - truth.tonic - truth.phasic
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] > 0.15
    assert (truth.impulses["time"] > truth.impulses["onset"]).all()


def test_each_true_event_claims_the_largest_impulse_once():
    # The first event takes the larger impulse, which was the only one within reach of the second.
    assert score_events([9.5, 11], [1, 2], [10, 12]) == {"f1": 0.5, "precision": 0.5, "recall": 0.5}
    assert score_events([9.5, 11], [2, 1], [10, 12])["f1"] == 1


def test_rises_and_false_positives(textbook):
    assert score_rises(textbook(4, noise=1e-4), 4, [20, 49.8, 110]) == {
        "rises": 3,
        "found": 2,
        "scrs": 3,
        "false_positives": 1,
    }


def test_search_keeps_the_winners_of_earlier_stages():
    simulations = [osp.simulate(seed=seed) for seed in range(3)]
    stages = [({"baseline_percentile": [50, 5]}, "tonic_rmse"), ({"impulse_distance": [0, 5]}, "f1")]
    best, table = osp.search_parameters(simulations, stages)
    assert best == {"baseline_percentile": 5, "impulse_distance": 5}
    assert table["baseline_percentile"].tolist() == [50, 5, 5, 5]
    assert len(osp.search_parameters(simulations[:1])[1]) == 64 + 28
