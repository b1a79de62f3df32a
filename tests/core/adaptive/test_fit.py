"""The adaptive solver against a dense reference, and the fit on signals whose components are known."""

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
    rng = np.random.default_rng(seed)
    size = 80
    signal = osp.simulate(duration=20, seed=seed).eda - 5
    model = joint.Model(rate=4, tau_decay=3, tail=0 if stepped else tail, tonic_period=26)
    weights = rng.uniform(100, 400, size)
    l1_penalty = rng.uniform(1, 5, size)
    ridge = np.full(size, 0.02)
    fast_weights = rng.uniform(0, 20, size)
    step_sd = np.zeros(size)
    if stepped:
        step_sd[40] = 0.3
    problem = joint.Problem(signal, weights, np.full(size, 200.0), fast_weights, step_sd, model)
    driver = joint.solve_sparse(problem, l1_penalty, ridge, 1e-9).driver

    # The same objective with dense matrices, in terms of the driver and the tonic.
    to_fast = np.linalg.inv(toeplitz(np.r_[model.taps, np.zeros(size - 3)], np.zeros(size)))
    prior = to_fast.T @ np.diag(fast_weights) @ to_fast
    response = to_fast + np.column_stack([model.tail_of(column) for column in to_fast.T])
    identity = np.eye(size)
    root_stiffness = np.sqrt(200 * model.stiffness)
    roughness = np.diff(identity[1:] - model.tail_retention * identity[:-1], 2, axis=0) * root_stiffness
    if stepped:  # one term gives the step its SD, and one ties the slopes on either side together
        slopes = root_stiffness * np.diff(identity, axis=0)
        roughness[37] = slopes[40] - slopes[38]
        roughness[38] /= root_stiffness * 2 * 0.3
        roughness[39] = 0

    # Eliminating the tonic leaves this metric on the misfit, and a non-negative least-squares problem in the driver.
    tonic_covariance = np.linalg.inv(np.diag(weights) + roughness.T @ roughness)
    metric = np.diag(weights) - np.outer(weights, weights) * tonic_covariance
    root = np.linalg.cholesky(response.T @ metric @ response + prior + np.diag(ridge))
    expected = nnls(root.T, np.linalg.solve(root, response.T @ metric @ signal - l1_penalty), maxiter=10_000)[0]
    np.testing.assert_allclose(response @ driver, response @ expected, atol=2e-3)


def test_adaptive_blocks_join_without_a_seam(monkeypatch):
    simulation = osp.simulate(duration=1500, snr=30)
    whole = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    monkeypatch.setattr(fit, "_BLOCK_DURATION", 400.0)
    split = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    assert np.abs(np.diff(split.tonic)).max() < 2 * np.abs(np.diff(whole.tonic)).max()
    assert osp.score_simulation(split, simulation)["phasic_rmse"] < 0.04


@pytest.mark.parametrize("taus", [(0.45, 2), (1.3, 4)])
def test_rise_and_decay_are_learnt(textbook, taus):
    signal = textbook(4, np.arange(10, 560, 40), np.full(14, 0.8), 600, noise=0.003, taus=taus)
    estimates = osp.decompose(signal, 4, "ospeda_adaptive").estimates
    assert (estimates["tau_rise"], estimates["tau_decay"]) == pytest.approx(taus, rel=0.3)


def test_a_slow_recovery_stays_out_of_the_tonic(textbook):
    signal = textbook(4, np.arange(10, 560, 40), np.full(14, 0.8), 600, noise=0.003, taus=(0.8, 11))
    np.testing.assert_allclose(osp.decompose(signal, 4, "ospeda_adaptive").tonic, 5, atol=0.1)


def test_responses_before_a_long_gap_count_after_it(textbook):
    signal = textbook(4, np.r_[15:150:30, 146, 220, 260], [1] * 5 + [3, 1, 1], 300, noise=0.003, taus=(0.7, 7))
    signal[151 * 4 : 158 * 4] = np.nan
    result = osp.decompose(signal, 4, "ospeda_adaptive")
    assert len(result.segments) == 2 and signal[158 * 4] > 5.7
    np.testing.assert_allclose(result.tonic[158 * 4 :], 5, atol=0.15)
