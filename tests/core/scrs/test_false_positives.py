"""What looks like a response and is none, beside the responses that look most like it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import neurokit_ospeda as osp

ONSETS = np.arange(12.3, 280, 30)
TABLES = [{}, {"method": "ospeda_adaptive", "scoring": "model"}]

pytestmark = pytest.mark.filterwarnings("ignore:.*is artefact")


def calm(rate, level=5.0, noise=0.002):
    time = np.arange(300 * rate) / rate
    return time, level + np.random.default_rng(8000).normal(0, noise, time.size)


@pytest.mark.parametrize("options", TABLES)
@pytest.mark.parametrize("rate", [4, 50])
@pytest.mark.parametrize(("depth", "seconds"), [(0.15, 1.5), (0.15, 6), (1, 1.5), (1, 6)])
def test_the_way_back_from_a_dip_is_no_response(textbook, options, rate, depth, seconds):
    time, eda = calm(rate)
    eda += textbook(rate, ONSETS, [0.3] * ONSETS.size, 300) - 5
    for middle in ONSETS[:-1] + 20:
        eda -= depth * (1 + np.cos(2 * np.pi * np.clip((time - middle) / seconds, -0.5, 0.5))) / 2
    np.testing.assert_allclose(osp.decompose(eda, rate, **options).scrs["onset"], ONSETS, atol=0.4)


@pytest.mark.parametrize("rate", [4, 64])
@pytest.mark.parametrize(("size", "seconds"), [(0.2, 0.8), (0.2, 1.8), (2, 0.8), (2, 1.8)])
def test_a_knock_is_an_artefact_and_as_quick_a_rise_with_a_tail_is_a_response(rate, size, seconds):
    time, eda = calm(rate, 1.5)
    since = time - ONSETS[:, None]
    knocks = sum(np.interp(each, [0, 0.25, seconds], [0, size, 0]) for each in since)
    result = osp.decompose(eda + knocks, rate, "ospeda_adaptive")
    assert result.scrs.empty and result.artefacts["reason"].tolist() == ["spike"] * ONSETS.size
    responses = size * np.clip(since / 0.4, 0, 1) * np.exp(-np.maximum(since - 0.4, 0) / 1.5)
    result = osp.decompose(eda + responses.sum(axis=0), rate, "ospeda_adaptive")
    assert len(result.scrs) == ONSETS.size and result.artefacts.empty


def test_the_knock_of_a_real_wristband(recordings):
    eda = np.loadtxt(recordings / "devices/e4_long_4h6/EDA.csv")[2:]
    peaks = osp.decompose(eda, 4, "ospeda_adaptive").scrs["peak"]
    assert peaks[peaks.between(2628, 2655)].tolist() == [pytest.approx(2649, abs=0.5)]


@pytest.mark.parametrize("options", TABLES)
@pytest.mark.parametrize("period", [45, 70, 120])
@pytest.mark.parametrize("swing", [0.15, 0.8])
def test_a_level_that_swings_has_no_responses(options, period, swing):
    time, eda = calm(8)
    assert osp.decompose(eda + swing * np.cos(2 * np.pi * time / period), 8, **options).scrs.empty


def test_the_adaptive_tonic_follows_such_a_level():
    time, eda = calm(8)
    result = osp.decompose(eda + 0.5 * np.sin(2 * np.pi * time / 90), 8, "ospeda_adaptive")
    assert result.phasic.mean() < 0.05


@pytest.mark.parametrize("rise", [2, 4, 6])
@pytest.mark.parametrize("size", [0.02, 0.05])
def test_slow_small_responses_on_a_calm_wrist(rise, size):
    time, eda = calm(4, 0.6, 0.0005)
    since = time - ONSETS[::2, None]
    eda += size * (np.sin(np.pi / 2 * np.clip(since / rise, 0, 1)) ** 2 / (1 + np.maximum(since - rise, 0) / 10)).sum(0)
    scrs = osp.decompose(eda, 4).scrs
    np.testing.assert_allclose(scrs["peak"], ONSETS[::2] + rise, atol=1.2)
    np.testing.assert_allclose(scrs["amplitude"], size, rtol=0.25)


@pytest.mark.parametrize("rate", [4, 32])
@pytest.mark.parametrize("seconds", [0.25, 0.5, 1])
@pytest.mark.parametrize("size", [0.3, -0.3])
def test_a_response_far_larger_than_an_artefact_on_its_way_up_counts(textbook, rate, seconds, size):
    time, eda = calm(rate)
    eda += gaussian_filter1d(textbook(rate, ONSETS, [3] * ONSETS.size, 300, taus=(2, 6)) - 5, 0.7 * rate)
    for start in ONSETS + np.linspace(-1, 1.5, ONSETS.size):
        eda += size * ((time >= start) & (time < start + seconds))
    scrs = osp.decompose(eda, rate).scrs
    amplitudes, _ = np.histogram(scrs["onset"], np.append(ONSETS, 300) - 5, weights=scrs["amplitude"])
    np.testing.assert_allclose(amplitudes, 2.9, rtol=0.2)


@pytest.mark.parametrize("rate", [4, 32])
def test_closely_spaced_movements_do_not_hide_each_other(rate):
    rng, eda = np.random.default_rng(8001), np.tile(calm(rate)[1], 4)
    starts = 400 + np.cumsum(rng.uniform(1.5, 3, 100))
    for start in starts:
        eda[round(start * rate) : round((start + rng.uniform(0.6, 1.2)) * rate)] -= rng.uniform(0.3, 0.8)
    result = osp.decompose(gaussian_filter1d(eda, 0.1 * rate), rate, "ospeda_adaptive")
    assert result.valid[np.rint((starts + 0.3) * rate).astype(int)].mean() < 0.05 and result.scrs.empty


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("seed", range(5))
def test_the_table_agrees_with_the_limit(textbook, seed):
    noise = gaussian_filter1d(np.random.default_rng(seed).normal(size=6000), 3)
    eda = textbook(20, ONSETS, np.geomspace(0.1, 3, ONSETS.size), 300, taus=(1, 4)) + 0.08 * noise / noise.std()
    result = osp.decompose(eda, 20)
    limits = np.interp(result.scrs["onset"], *result.noise_limit[:2])
    assert len(result.scrs) >= 3 and np.all(result.scrs["amplitude"] > limits / 3)


@pytest.mark.parametrize("rate", [4, 50])
@pytest.mark.parametrize(("seconds", "edge"), [(10, 1), (25, 0.5), (10, 2)])
def test_the_late_return_of_a_contact_is_no_response_but_a_response_after_a_step_is(textbook, rate, seconds, edge):
    time, eda = calm(rate)
    eda -= 1.5 * np.clip((time - 100) / edge, 0, 1)
    back = osp.decompose(eda + 1.5 * np.clip((time - 100 - seconds) / edge, 0, 1), rate)
    assert back.scrs.empty and back.artefacts["reason"].tolist() == ["level shift"] * 2
    responded = osp.decompose(eda + textbook(rate, [102 + seconds], [1.5], 300, taus=(0.8, 4)) - 5, rate)
    assert responded.scrs["amplitude"].tolist() == [pytest.approx(1.5, rel=0.05)]


def test_a_climbing_level_adds_to_an_amplitude_only_what_it_gains_during_the_rise(textbook):
    time, eda = calm(50, 6)
    eda += 2 * np.sin(2 * np.pi * time / 240) + textbook(50, ONSETS, [0.1] * ONSETS.size, 300, taus=(0.7, 3)) - 5
    scrs = osp.decompose(eda, 50).scrs
    risen = np.interp(scrs["peak"], time, eda) - np.interp(scrs["onset"], time, eda)
    assert len(scrs) >= 5 and np.all(scrs["amplitude"] < risen + 0.07)
