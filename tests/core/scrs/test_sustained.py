"""Long and large responses, which a model of noise must not swallow."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import neurokit_ospeda as osp

RATE = 20
WAYS = [{}, {"scoring": "model"}, {"method": "ospeda_adaptive", "scoring": "model"}]


def train(seed, widths, noise=0.002, size=0.5):
    """Return level bursts with pauses of 3 to 5 s, without the noise too, and rows of their onsets, peaks and sizes."""
    rng, time = np.random.default_rng(seed), np.arange(200 * RATE) / RATE
    kernel = np.exp(-time / rng.uniform(2.5, 4)) - np.exp(-time / 0.75)
    clean, onset, rows = np.full(time.size, 5.0), 6.0, []
    while onset < 180:
        width, amplitude, start = rng.uniform(*widths), size * rng.uniform(0.75, 1.25), round(onset * RATE)
        response = np.convolve(np.ones(round(width * RATE)), kernel)[: time.size - start]
        clean[start:] += amplitude * response / response.max()
        rows.append([onset, onset + response.argmax() / RATE, amplitude])
        onset += width + rng.uniform(3, 5)
    return clean + rng.normal(0, noise, time.size), clean, np.array(rows)


@pytest.mark.parametrize("widths", [(1, 2), (2, 5), (5, 9), (1, 9)])
@pytest.mark.parametrize("size", [0.3, 2])
def test_bursts_back_to_back_are_found_whole(widths, size):
    eda, clean, truth = train(7000, widths, size=size)
    scrs = osp.decompose(eda, RATE).scrs
    rises = [clean[round(onset * RATE) : round(peak * RATE) + 1] for onset, peak, _ in truth]
    np.testing.assert_allclose(scrs["amplitude"], [rise.max() - rise.min() for rise in rises], rtol=0.1, atol=0.01)
    np.testing.assert_allclose(scrs["onset"], truth[:, 0], atol=1)


@pytest.mark.parametrize("widths", [(2, 5), (5, 9)])
def test_the_model_gives_a_long_burst_one_response_and_one_impulse(widths):
    eda, _, truth = train(7001, widths)
    result = osp.decompose(eda, RATE, "ospeda_adaptive", scoring="model")
    np.testing.assert_allclose(result.scrs["amplitude"], truth[:, 2], rtol=0.2)
    np.testing.assert_allclose(result.impulses["amplitude"], truth[:, 2], rtol=0.3)
    assert np.abs(result.tonic - 5).max() < 0.2


@pytest.mark.parametrize("options", WAYS)
def test_one_slow_large_response_in_slow_noise(options):
    time = np.arange(1200) / 4
    noise = gaussian_filter1d(np.random.default_rng(7002).normal(size=time.size), 4)
    response = np.convolve((time > 150) & (time < 159), np.exp(-time / 4) - np.exp(-time / 0.75))[: time.size]
    scrs = osp.decompose(20 + 0.03 * noise / noise.std() + 2 * response / response.max(), 4, **options).scrs
    [(onset, amplitude)] = scrs.query("amplitude > 0.2")[["onset", "amplitude"]].to_numpy()
    assert onset == pytest.approx(150, abs=1.5) and amplitude == pytest.approx(2, rel=0.2) and len(scrs) <= 2


@pytest.mark.parametrize("options", WAYS)
def test_a_climb_in_steps_under_the_ripple_of_walking(options):
    time, onsets = np.arange(150 * RATE) / RATE, np.arange(30, 110, 11)
    steps = np.clip((time[:, None] - onsets) / 5, 0, 1).sum(axis=1)
    ripple = 0.04 * np.sin(2 * np.pi * 0.9 * time) + np.random.default_rng(7003).normal(0, 0.02, time.size)
    scrs = osp.decompose(8 + gaussian_filter1d(steps, RATE / 2) + ripple, RATE, **options).scrs
    gains, _ = np.histogram(scrs["onset"], np.append(onsets, 120) - 2, weights=scrs["amplitude"])
    assert gains.min() > 0.7 and (options or len(scrs) == onsets.size)


def test_the_simulator_of_sustained_bursts():
    truth = osp.simulate(snr=None, seed=7000, model="sustained")
    widths = 2 * (truth.impulses["time"] - truth.impulses["onset"])
    assert widths.between(1, 9).all() and np.ptp(widths) > 5 and len(widths) > 25
    result = osp.decompose(truth.eda, 4, "ospeda_adaptive", scoring="model")
    assert osp.score_simulation(result, truth)["f1"] > 0.9


def test_a_stream_finds_them_too():
    eda, _, truth = train(7004, (2, 7))
    live = osp.Live(RATE, delay=4)
    onsets = np.concatenate([live.push(eda).scrs["onset"], live.close().scrs["onset"]])
    np.testing.assert_allclose(onsets, truth[:, 0], atol=1)


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("name", ["pain", "beam", "interview"])
def test_no_large_rise_of_a_real_recording_is_lost_in_silence(recordings, name):
    field = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/field_cases.py"))
    results = [osp.decompose(eda, rate) for eda, rate, _ in field["field_set"](recordings, name)]
    verdicts = np.concatenate([field["fates_of_large_rises"](result) for result in results])
    assert np.mean(verdicts == "counted") >= 0.9 and np.mean(verdicts == "lost") <= 0.03
