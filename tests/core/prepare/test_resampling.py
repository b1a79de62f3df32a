import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from scipy.signal import resample_poly, windows

import neurokit_ospeda as osp
from neurokit_ospeda.core.prepare import resampling
from neurokit_ospeda.core.prepare.gaps import InputSegment


@pytest.mark.parametrize("rate", [4.5, 15.625, 20, 51.2, 128, 1000, 2048])
def test_resampling_keeps_level_and_timing_and_removes_mains(rate):
    time = np.arange(int(60 * rate)) / rate
    signal = 10 + np.sin(2 * np.pi * 0.1 * time) + (rate > 100) * 0.5 * np.sin(2 * np.pi * 50 * time)
    segment = resampling.to_working_rate(
        InputSegment(slice(None), signal, np.ones(time.size, bool), np.inf, np.ones(time.size, bool)),
        rate,
        osp.OspedaOptions(),
    )
    expected = 10 + np.sin(2 * np.pi * 0.1 * np.arange(segment.values.size) / 4)
    np.testing.assert_allclose(segment.values[20:-20], expected[20:-20], atol=0.006)
    assert segment.values[:-1].mean() == pytest.approx(10, abs=0.003)


@given(
    seed=st.integers(0, 99),
    rate=st.sampled_from([4.1, 5, 20, 51.2, 250, 1000, 1000 / 3]),
    length=st.integers(30, 70_000),
)
def test_interpolation_equals_scipys(seed, rate, length):
    knots = np.arange(np.ceil((length - 1) / rate * 4 - 1e-9) + 1) * rate / 4
    values = np.maximum(np.random.default_rng(seed).normal(size=knots.size), 0)
    fast = np.full(length, np.nan)
    resampling.to_input_rate(values, 4, rate, out=fast)
    np.testing.assert_allclose(fast, PchipInterpolator(knots, values)(np.arange(length)), atol=1e-9, rtol=0)
    assert fast.min() >= 0


@pytest.mark.parametrize("factor", [2, 3, 15, 32])
def test_decimation_equals_scipys(factor):
    values, triangle = np.random.default_rng(0).normal(size=40 * factor), windows.triang(2 * factor - 1)
    slow = resample_poly(values, 1, factor, window=triangle / triangle.sum())
    np.testing.assert_allclose(resampling._decimate([values], factor, 0), slow, atol=1e-14, rtol=0)
