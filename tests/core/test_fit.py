"""Each fast stage against a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.optimize import nnls

import neurokit_ospeda as osp
from neurokit_ospeda.core import adaptive, driver, joint, projection, resampling, tonic

seeds = st.integers(0, 2**32 - 1)


def dense_nnls(signal, tau_rise, tau_decay, ridge):
    time = np.arange(5000) / 4
    kernel = np.exp(-time / tau_decay) - np.exp(-time / tau_rise)
    matrix = toeplitz(kernel[: signal.size] / kernel.sum(), np.zeros(signal.size))
    stacked = np.vstack([matrix, np.sqrt(ridge) * np.eye(signal.size)])
    solution = nnls(stacked, np.r_[signal, np.zeros(signal.size)], maxiter=100 * signal.size)[0]
    return solution, matrix @ solution


@pytest.mark.parametrize("free_steps", [25, 0], ids=["undamped", "line search"])
@given(
    seed=seeds,
    length=st.integers(5, 150),
    log_ridge=st.floats(-4, 0),
    tau_decay=st.floats(1, 5),
    kind=st.sampled_from(["noise", "walk", "steps", "zero"]),
)
def test_solver_equals_dense_nnls(free_steps, seed, length, log_ridge, tau_decay, kind):
    noise = np.random.default_rng(seed).normal(size=length)
    signal = {"noise": noise, "walk": noise.cumsum() / 5, "steps": np.round(noise.cumsum() / 5), "zero": 0 * noise}[
        kind
    ]
    taps = driver.inverse_kernel(0.7, tau_decay, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "_FREE_STEPS", free_steps)
        fast = driver.deconvolve(signal, taps, 10**log_ridge)
    slow, phasic = dense_nnls(signal, 0.7, tau_decay, 10**log_ridge)
    np.testing.assert_allclose(fast, slow, atol=1e-8, rtol=0)
    np.testing.assert_allclose(driver.convolve(fast, taps), phasic, atol=1e-8, rtol=0)


def test_blocks_do_not_change_the_driver(monkeypatch):
    simulation = osp.simulate(duration=3000)
    signal, taps = simulation.eda - simulation.tonic, driver.inverse_kernel(0.7, 2, 4)
    whole = driver.deconvolve(signal, taps, 0.01)
    monkeypatch.setattr(driver, "_BLOCK", 100)
    np.testing.assert_allclose(driver.deconvolve(signal, taps, 0.01), whole, atol=1e-11, rtol=0)


@given(seed=seeds)
def test_projection_equals_the_papers_matrices(seed):
    signal, options = osp.simulate(duration=60, seed=seed).eda, osp.OspedaOptions()
    initial = tonic.spline_through(signal, tonic.control_points(tonic.detrend(signal, 2), 4, options), lead=4)
    size, candidates = signal.size, []
    for order in range(5):
        lags = np.column_stack([initial[4 + lag : 4 + size - order + lag] for lag in range(order + 1)])
        gram = lags.T @ lags
        ridge = 0.01 if 1 / np.linalg.cond(gram, 1) < 1e-8 else 0
        fitted = lags @ np.linalg.inv(gram + ridge * np.eye(order + 1)) @ lags.T @ signal[order:]
        mdl = size * np.log(np.sum((signal[order:] - fitted) ** 2) / size) + (order + 1) * np.log(size - order)
        candidates.append((mdl, order, fitted))
    _, order, fitted = min(candidates)
    fast, fast_order = projection.project(signal, initial, options)
    assert fast_order == order
    np.testing.assert_allclose(fast[order:], fitted, atol=1e-5)
    assert np.abs(np.diff(fast[:6])).max() < 0.1  # the first samples continue the fit


@given(seed=seeds)
def test_control_points_keep_their_distance_and_cover_the_signal(seed):
    signal = osp.simulate(seed=seed).eda
    points = tonic.control_points(tonic.detrend(signal, 2), 4, osp.OspedaOptions())
    assert np.diff(points).min() >= 20
    assert points[0] < 20 and points[-1] >= signal.size - 20


@pytest.mark.parametrize("rate", [4.5, 15.625, 20, 51.2, 128, 1000, 2048])
def test_resampling_keeps_level_and_timing_and_removes_mains(rate):
    time = np.arange(int(60 * rate)) / rate
    signal = 10 + np.sin(2 * np.pi * 0.1 * time) + (rate > 100) * 0.5 * np.sin(2 * np.pi * 50 * time)
    trace = resampling.to_working_rate(signal, np.ones(time.size, bool), rate, osp.OspedaOptions())
    expected = 10 + np.sin(2 * np.pi * 0.1 * np.arange(trace.values.size) / 4)
    np.testing.assert_allclose(trace.values[20:-20], expected[20:-20], atol=0.006)
    assert trace.values[:-1].mean() == pytest.approx(10, abs=0.003)


@given(seed=seeds, tail=st.floats(0, 1.5))
def test_joint_solver_equals_dense_nnls(seed, tail):
    rng, size = np.random.default_rng(seed), 80
    signal = osp.simulate(duration=20, seed=seed).eda - 5
    model = joint.Model(4, 3, tail, 26)
    weights, price, ridge = rng.uniform(100, 400, size), rng.uniform(1, 5, size), np.full(size, 0.02)
    _, fast = joint.solve_sparse(joint.Problem(signal, weights, np.full(size, 200.0), model), price, ridge, 1e-9)

    response = np.linalg.inv(toeplitz(np.r_[model.taps, np.zeros(size - 3)], np.zeros(size)))
    response = response + np.column_stack([model.tail_of(column) for column in response.T])
    rough = np.diff(np.eye(size)[1:] - model.memory * np.eye(size)[:-1], 2, axis=0) * np.sqrt(200 * model.stiffness)
    # What a free tonic cannot absorb, as a metric on the misfit.
    metric = np.diag(weights) - np.outer(weights, weights) * np.linalg.inv(np.diag(weights) + rough.T @ rough)
    root = np.linalg.cholesky(response.T @ metric @ response + np.diag(ridge))
    slow = nnls(root.T, np.linalg.solve(root, response.T @ metric @ signal - price), maxiter=10_000)[0]
    np.testing.assert_allclose(response @ fast, response @ slow, atol=2e-3)


def test_adaptive_blocks_join_without_a_seam(monkeypatch):
    simulation = osp.simulate(duration=1500, snr=30)
    whole = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    monkeypatch.setattr(adaptive, "_BLOCK", 400.0)
    split = osp.decompose(simulation.eda, 4, "ospeda_adaptive")
    assert np.abs(np.diff(split.tonic)).max() < 2 * np.abs(np.diff(whole.tonic)).max()
    assert osp.score_simulation(split, simulation)["phasic_rmse"] < 0.04
