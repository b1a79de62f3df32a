"""Each fast stage against a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.optimize import nnls

import neurokit_ospeda as osp
from neurokit_ospeda.core.adaptive import fit, joint

seeds = st.integers(0, 2**32 - 1)


@given(seed=seeds, tail=st.floats(0, 1.5), stepped=st.booleans())
def test_joint_solver_equals_dense_nnls(seed, tail, stepped):
    rng, size = np.random.default_rng(seed), 80
    signal = osp.simulate(duration=20, seed=seed).eda - 5
    model = joint.Model(4, 3, 0 if stepped else tail, 26)
    weights, price, ridge = rng.uniform(100, 400, size), rng.uniform(1, 5, size), np.full(size, 0.02)
    fast_weights, steps = rng.uniform(0, 20, size), 0.3 * stepped * (np.arange(size) == 40)
    problem = joint.Problem(signal, weights, np.full(size, 200.0), fast_weights, steps, model)
    _, (fast, _) = joint.solve_sparse(problem, price, ridge, 1e-9)

    response = np.linalg.inv(toeplitz(np.r_[model.taps, np.zeros(size - 3)], np.zeros(size)))
    of_size = response.T @ np.diag(fast_weights) @ response
    response = response + np.column_stack([model.tail_of(column) for column in response.T])
    rough = np.diff(np.eye(size)[1:] - model.memory * np.eye(size)[:-1], 2, axis=0) * np.sqrt(200 * model.stiffness)
    if stepped:  # one term gives the step its SD, and one ties the slopes on either side together
        slopes = np.sqrt(200 * model.stiffness) * np.diff(np.eye(size), axis=0)
        rough[38] /= np.sqrt(200 * model.stiffness) * 2 * 0.3
        rough[37], rough[39] = slopes[40] - slopes[38], 0
    # What a free tonic cannot absorb, as a metric on the misfit.
    metric = np.diag(weights) - np.outer(weights, weights) * np.linalg.inv(np.diag(weights) + rough.T @ rough)
    root = np.linalg.cholesky(response.T @ metric @ response + of_size + np.diag(ridge))
    slow = nnls(root.T, np.linalg.solve(root, response.T @ metric @ signal - price), maxiter=10_000)[0]
    np.testing.assert_allclose(response @ fast, response @ slow, atol=2e-3)


def test_adaptive_blocks_join_without_a_seam(monkeypatch):
    simulation = osp.simulate(duration=1500, snr=30)
    whole = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    monkeypatch.setattr(fit, "_BLOCK", 400.0)
    split = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    assert np.abs(np.diff(split.tonic)).max() < 2 * np.abs(np.diff(whole.tonic)).max()
    assert osp.score_simulation(split, simulation)["phasic_rmse"] < 0.04


@pytest.mark.parametrize("taus", [(0.45, 2), (1.3, 4)])
def test_rise_and_decay_are_learnt(textbook, taus):
    signal = textbook(4, np.arange(10, 560, 40), np.full(14, 0.8), 600, noise=0.003, taus=taus)
    estimates = osp.decompose(signal, 4, "ospeda_adaptive").estimates
    assert (estimates["tau_rise"], estimates["tau_decay"]) == pytest.approx(taus, rel=0.3)


def test_a_slow_recovery_is_no_tonic(textbook):
    signal = textbook(4, np.arange(10, 560, 40), np.full(14, 0.8), 600, noise=0.003, taus=(0.8, 11))
    np.testing.assert_allclose(osp.decompose(signal, 4, "ospeda_adaptive").tonic, 5, atol=0.1)


def test_responses_before_a_long_gap_count_after_it(textbook):
    signal = textbook(4, np.r_[15:150:30, 146, 220, 260], [1] * 5 + [3, 1, 1], 300, noise=0.003, taus=(0.7, 7))
    signal[151 * 4 : 158 * 4] = np.nan
    result = osp.decompose(signal, 4, "ospeda_adaptive")
    assert len(result.segments) == 2 and signal[158 * 4] > 5.7
    np.testing.assert_allclose(result.tonic[158 * 4 :], 5, atol=0.15)
