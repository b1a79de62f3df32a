import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

from neurokit_ospeda.core.smoothing import mean_around, rolling_max, rolling_min, shifted


@given(length=st.integers(1, 60), back=st.integers(0, 70), ahead=st.integers(0, 70))
def test_running_extremes_equal_a_loop(length, back, ahead):
    values = np.random.default_rng(length).normal(size=length)
    windows = [values[max(at - back, 0) : at + ahead + 1] for at in range(length)]
    assert rolling_max(values, back, ahead).tolist() == [window.max() for window in windows]
    assert rolling_min(values, back, ahead).tolist() == [window.min() for window in windows]
    assert rolling_max(values > 1, back, ahead).tolist() == [window.max() > 1 for window in windows]


@given(length=st.integers(1, 20), by=st.integers(-30, 30))
def test_a_shift_holds_the_ends(length, by):
    assert shifted(np.arange(length), by).tolist() == np.clip(np.arange(length) + by, 0, length - 1).tolist()


@given(length=st.integers(1, 60), half=st.integers(0, 70))
def test_the_mean_around_each_sample_equals_scipys(length, half):
    rows = np.random.default_rng(length).normal(size=(2, length))
    np.testing.assert_allclose(
        mean_around(rows, half), uniform_filter1d(rows, 2 * half + 1, mode="nearest"), atol=1e-12
    )
