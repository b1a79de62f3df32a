"""Each stage of the published method against a direct computation with dense matrices or with SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz
from scipy.optimize import nnls

import neurokit_ospeda as osp
from neurokit_ospeda.core.arrays import percentile
from neurokit_ospeda.core.published import driver, projection, tonic
from neurokit_ospeda.core.published.tonic import spline_through
from neurokit_ospeda.core.response import inverse_kernel

seeds = st.integers(0, 2**32 - 1)


def dense_nnls(signal, tau_rise, tau_decay, ridge):
    time = np.arange(5000) / 4
    kernel = np.exp(-time / tau_decay) - np.exp(-time / tau_rise)
    matrix = toeplitz(kernel[: signal.size] / kernel.sum(), np.zeros(signal.size))
    stacked = np.vstack([matrix, np.sqrt(ridge) * np.eye(signal.size)])
    solution = nnls(stacked, np.r_[signal, np.zeros(signal.size)], maxiter=100 * signal.size)[0]
    return solution, matrix @ solution


@pytest.mark.parametrize("undamped_steps", [25, 0], ids=["undamped", "line search"])
@given(
    seed=seeds,
    length=st.integers(5, 150),
    log_ridge=st.floats(-4, 0),
    tau_decay=st.floats(1, 5),
    kind=st.sampled_from(["noise", "walk", "steps", "zero"]),
)
def test_solver_equals_dense_nnls(undamped_steps, seed, length, log_ridge, tau_decay, kind):
    noise = np.random.default_rng(seed).normal(size=length)
    walk = noise.cumsum() / 5
    signal = {"noise": noise, "walk": walk, "steps": np.round(walk), "zero": np.zeros(length)}[kind]
    taps = inverse_kernel(0.7, tau_decay, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "_UNDAMPED_STEPS", undamped_steps)
        fast = driver.deconvolve(signal, taps, 10**log_ridge)
    slow, phasic = dense_nnls(signal, 0.7, tau_decay, 10**log_ridge)
    np.testing.assert_allclose(fast, slow, atol=1e-8, rtol=0)
    np.testing.assert_allclose(driver.convolve(fast, taps), phasic, atol=1e-8, rtol=0)


def test_blocks_do_not_change_the_driver(monkeypatch):
    simulation = osp.simulate(duration=3000)
    signal, taps = simulation.eda - simulation.tonic, inverse_kernel(0.7, 2, 4)
    whole = driver.deconvolve(signal, taps, 0.01)
    monkeypatch.setattr(driver, "_BLOCK_SIZE", 100)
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


@given(seed=st.integers(0, 999), count=st.integers(2, 12), lead=st.integers(0, 5))
def test_the_spline_is_natural_and_continues_as_a_straight_line(seed, count, lead):
    rng = np.random.default_rng(seed)
    signal, points = rng.normal(size=60), np.sort(rng.choice(60, count, replace=False))
    spline, at = CubicSpline(points, signal[points], bc_type="natural"), np.arange(-lead, 60)
    inside = at.clip(points[0], points[-1])
    expected = spline(inside) + spline(inside, 1) * (at - inside)
    np.testing.assert_allclose(spline_through(signal, points, lead), expected, atol=1e-9)


@given(seed=st.integers(0, 999), size=st.integers(1, 30), percent=st.floats(0, 100))
def test_the_percentile_equals_numpys(seed, size, percent):
    values = np.random.default_rng(seed).normal(size=size)
    assert percentile(values, percent) == pytest.approx(np.percentile(values, percent))
