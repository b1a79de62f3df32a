import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, sosfilt

import neurokit_ospeda as osp


@pytest.mark.parametrize("rate", [2, 4, 15.625, 51.2, 128, 1000, 2000])
def test_isolated_responses(textbook, method, rate):
    onsets, amplitudes = np.array([20, 50.1, 80.37, 110.6, 140.85, 170.2]), [0.05, 0.5, 5, 0.1, 1, 0.02]
    scrs = osp.decompose(textbook(rate, onsets, amplitudes, 200), rate, method).scrs
    np.testing.assert_allclose(scrs["onset"], onsets, atol=max(0.3, 1 / rate))
    np.testing.assert_allclose(scrs["amplitude"], amplitudes, rtol=0.1)
    np.testing.assert_allclose(scrs["peak"], onsets + 1.13, atol=max(0.2, 1 / rate))
    np.testing.assert_allclose(scrs["recovery_time"], 2.18, atol=max(0.2, 1 / rate))


def test_a_response_on_anothers_rise_or_fall_is_its_own(textbook, method):
    signal = textbook(20, (20, 21.5, 60, 63), (1, 1, 1, 0.6))
    np.testing.assert_allclose(osp.decompose(signal, 20, method).scrs["onset"], [20, 21.5, 60, 63], atol=0.4)


def test_threshold_is_absolute(textbook):
    signal = textbook(20, amplitudes=(0.03, 8, 0.2))
    assert [len(osp.decompose(signal, 20, scr_threshold=t).scrs) for t in (0.01, 0.1, 1, 10)] == [3, 2, 1, 0]


@pytest.mark.parametrize("rate", [1, 4, 100])
@pytest.mark.parametrize("kind", ["flat", "up", "down", "wave", "faint", "loud", "coloured", "filtered", "quantised"])
def test_no_response_gives_an_empty_table(method, kind, rate):
    time = np.arange(300 * rate) / rate
    noise = np.random.default_rng(1).normal(size=time.size)
    signal = {
        "flat": 0 * time,
        "up": time / 100,
        "down": 3 * np.exp(-time / 40),
        "wave": 0.5 * np.sin(time / 10),
        "faint": 0.003 * noise,
        "loud": 0.2 * noise,
        "coloured": 0.02 * lfilter([1], [1, -np.exp(-1 / rate)], noise) / np.sqrt(rate),
        "filtered": 0.05 * sosfilt(butter(2, 0.4, output="sos"), noise),
        "quantised": np.round(time / 100 / 0.025) * 0.025,
    }[kind]
    result = osp.decompose(5 + signal, rate, method)
    assert result.scrs.shape == (0, 7)
    assert result.valid.all()


@pytest.mark.parametrize("rate", [4, 100])
@pytest.mark.parametrize("start", [20.5, 21.5, 23])
def test_a_recording_cut_in_mid_response(textbook, method, rate, start):
    signal = textbook(rate)[int(start * rate) : int(80.6 * rate)]
    np.testing.assert_allclose(osp.decompose(signal, rate, method).scrs["onset"] + start, [50], atol=0.3)


@pytest.mark.parametrize("length", [0.5, 3, 15])
def test_a_step_across_a_gap_is_no_response(textbook, method, length):
    signal = textbook(20)
    signal[30 * 20 :] += 1
    signal[30 * 20 : int((30 + length) * 20)] = np.nan
    np.testing.assert_allclose(osp.decompose(signal, 20, method).scrs["onset"], [20, 50, 80], atol=0.3)


def test_scattered_missing_samples_cost_no_response(textbook, method):
    signal = textbook(100)
    signal[np.random.default_rng(0).random(signal.size) < 0.2] = np.nan
    np.testing.assert_allclose(osp.decompose(signal, 100, method).scrs["amplitude"], [0.5, 1, 0.3], rtol=0.05)


@given(
    seed=st.integers(0, 10_000),
    rate=st.sampled_from([1, 1.5, 2, 4, 4.1, 7.3, 32, 130.5]),
    duration=st.floats(6, 90),
    snr=st.sampled_from([None, 30, 10]),
    method=st.sampled_from(["ospeda", "ospeda_adaptive"]),
    gaps=st.lists(st.tuples(st.floats(0, 90), st.floats(0, 9)), max_size=3),
)
@pytest.mark.filterwarnings("ignore:Most of the recording", "ignore:.* of the recording is artefact")
def test_invariants(seed, rate, duration, snr, method, gaps):
    signal = osp.simulate(duration + 6, snr, seed, sampling_rate=rate, model="hard" if seed % 2 else "paper").eda
    for start, length in gaps:
        signal[int((7 + start) * rate) : int((7 + start + length) * rate) + 1] = np.nan
    given_signal = signal.copy()
    result = osp.decompose(signal, rate, method)
    np.testing.assert_array_equal(signal, given_signal)
    valid, scrs = result.valid, result.scrs
    for component in (result.tonic, result.phasic, result.residual, result.driver):
        np.testing.assert_array_equal(np.isfinite(component), valid)
    np.testing.assert_allclose((result.tonic + result.phasic + result.residual)[valid], signal[valid])
    assert (result.phasic[valid] >= 0).all() and (result.driver[valid] >= 0).all()
    marks = scrs[["onset", "peak", "recovery"]].to_numpy().ravel()
    marks = marks[np.isfinite(marks)]
    assert (np.diff(marks) >= 0).all() and np.isfinite(scrs["height"]).all()
    for mark in marks:
        assert valid[round(mark * rate)] or any(start <= mark < stop for start, stop in result.repaired)
    assert (scrs["rise_time"] > 0).all() and (scrs["amplitude"] >= 0.01).all()


@pytest.mark.parametrize("seed", range(3))
def test_one_hertz_finds_what_twenty_do(textbook, method, seed):
    rng = np.random.default_rng(seed + 50)
    onsets, amplitudes = 5 + np.cumsum(rng.uniform(5, 9, 80)), np.exp(rng.uniform(np.log(0.1), 0, 80))
    signal = textbook(20, onsets, amplitudes, 620, noise=0.002, taus=(0.75, 3))
    full, slow = (len(osp.decompose(signal[::step], 20 / step, method).scrs) for step in (1, 20))
    assert 0.9 * full <= slow <= 80 and full > 72
