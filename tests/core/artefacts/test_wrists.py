"""What wristbands record: presses, loose contacts, a sensor that starts, and skin that is quick."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import neurokit_ospeda as osp

ADAPTIVE = "ospeda_adaptive"
PRESS = [0.4, 0.8, 1.3, 1.75, 0.6, 0.15, -0.2, -0.15]  # µS above the level at 4 Hz, as an E4's button makes it


def level(value, seconds=240, rate=4, noise=0.002):
    return value + np.random.default_rng(0).normal(0, noise, seconds * rate)


@pytest.mark.parametrize("press", [PRESS, [0.15, 0.4, 0.55, 0.6, 0.55, 0.4, 0.2, 0.15], [0.3] + [0.5] * 20 + [0.1]])
def test_a_press_is_one_artefact_from_its_rise_on(press):
    eda = level(0.5)
    eda[400 : 400 + len(press)] += press
    result = osp.decompose(eda, 4, ADAPTIVE)
    [(start, stop, _)] = result.artefacts.to_numpy()
    assert 99.5 <= start <= 100.25 and stop >= 100 + len(press) / 4 - 0.75 and result.scrs.empty
    np.testing.assert_allclose(result.tonic[result.valid], 0.5, atol=0.08)


def test_a_loose_contact_is_one_artefact_and_hides_nothing_far_away(textbook):
    onsets = [8, 20, 36, 52, 95, 110]
    eda = textbook(32, onsets, [0.05, 0.04, 0.2, 0.3, 0.1, 0.08], noise=0.002, taus=(1, 4))
    tremble = gaussian_filter1d(np.random.default_rng(1).normal(size=7 * 32), 6)
    eda[70 * 32 : 77 * 32] *= 0.9 + 0.02 * tremble / tremble.std()
    result = osp.decompose(eda, 32, ADAPTIVE)
    np.testing.assert_allclose(result.artefacts[["start", "stop"]], [[70, 77]], atol=0.4)
    np.testing.assert_allclose(result.scrs["onset"], onsets, atol=0.5)
    np.testing.assert_allclose(result.tonic[result.valid], 5, atol=0.05)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("skin", [3, 9])
def test_a_sensor_that_starts_is_left_out_and_the_search_stays_on(first, skin):
    eda = np.minimum(level(skin), 0.45 * np.arange(960))
    eda[600:608] *= 0.5
    result = osp.decompose(eda[first:], 4, ADAPTIVE)
    assert len(result.artefacts) == 2 and result.artefacts["stop"][0] == pytest.approx(skin / 1.8, abs=0.6)
    np.testing.assert_allclose(result.tonic[result.valid], skin, atol=0.1)


@given(seed=st.integers(0, 999), rate=st.sampled_from([4, 8]), first=st.sampled_from([0.0, 0.02, 1.0, 70.0]))
@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_the_first_sample_changes_no_artefact_far_away(seed, rate, first):
    rng = np.random.default_rng(seed)
    eda = osp.simulate(600, 35, seed, sampling_rate=rate, model="hard").eda * rng.uniform(0.05, 1)
    for start in rng.integers(0, eda.size, 20):
        eda[start : start + rng.integers(1, 6 * rate)] *= rng.uniform(0.6, 1.3)
    eda[0] = first
    whole, cut = (osp.decompose(signal, rate).scored for signal in (eda, eda[1:]))
    assert not whole[250 * rate :].all()
    np.testing.assert_array_equal(whole[250 * rate :], cut[250 * rate - 1 :])


def test_a_sensor_that_never_touched_the_skin(method):
    with pytest.warns(osp.OspedaWarning, match="off skin"):
        result = osp.decompose(np.round(np.linspace(0, 0.016, 2400) / 0.002) * 0.002, 8, method)
    assert not osp.score_trials(result, [50, 150])["valid"].any()


@pytest.mark.parametrize("seed", range(3))
def test_adc_steps_that_grow_with_the_level_are_no_scrs(method, seed):
    ramp = np.linspace(0.7, 7, 7200) * np.random.default_rng(seed).normal(1, 0.001, 7200)
    assert osp.decompose(1000 / (np.round(1000 / ramp / 1.6) * 1.6), 8, method).scrs.empty


@pytest.mark.parametrize("drift", [0, 0.02, -0.02])
def test_a_range_switch_is_a_level_shift_on_any_drift(drift):
    time = np.arange(90 * 64) / 64
    result = osp.decompose(level(3, 90, 64, 0.003) + drift * time + 0.3 * (time >= 50), 64, ADAPTIVE)
    assert result.scrs.empty and result.artefacts["reason"].tolist() == ["level shift"]


def test_upside_down_at_one_hertz(textbook):
    with pytest.warns(osp.OspedaWarning, match="upside down"):
        osp.decompose(8 - textbook(1, np.arange(20.3, 880, 35), [0.3] * 25, 900, noise=0.005, taus=(0.8, 4)), 1)


@pytest.mark.parametrize("rate", [4, 32])
@pytest.mark.parametrize("taus", [(0.3, 0.8), (0.5, 1)])
def test_a_wet_wrist_that_recovers_by_half_within_a_second(textbook, rate, taus):
    eda = 10 + textbook(rate, 15.1 + 30.07 * np.arange(5), [0.5, 1, 2, 4, 10], 170, noise=0.01, taus=taus)
    result = osp.decompose(gaussian_filter1d(eda, 0.15 * rate), rate, ADAPTIVE)
    assert result.artefacts.empty and len(result.scrs) == 5


@pytest.mark.parametrize("drop", [0, 0.2, 2])
@pytest.mark.parametrize("seconds", [3, 8, 40])
def test_the_tonic_goes_through_a_gap_and_steps_with_the_skin(textbook, seconds, drop):
    eda = textbook(4, np.arange(10, 290, 17), [0.5] * 17, 300, noise=0.003, taus=(0.7, 4))
    tonic = 5 - drop * (np.arange(eda.size) > 4 * 145)
    result = osp.decompose(eda - 5 + tonic, 4, ADAPTIVE, exclude=[(143.5, 143.5 + seconds)])
    assert np.nanmax(np.abs(result.tonic - tonic)) < (0.17 if seconds < 40 else 0.35)


def test_a_call_warns_once_and_only_of_what_matters(textbook):
    eda = textbook(4, np.arange(750, 1150, 9), [1.5] * 45, 1200, noise=0.002, taus=(0.7, 5)) - 4.8
    eda[2000:2006] += PRESS[:6]
    with warnings.catch_warnings(action="error"):
        assert len(osp.decompose(eda[:2900], 4).artefacts) == 1
    eda[3000:] += np.linspace(0, 6, 1800)
    for start in range(3200, 4700, 150):
        eda[start : start + 10] *= 0.1
    with pytest.warns(osp.OspedaWarning, match="negative.*ospeda_adaptive") as caught:
        result = osp.decompose(eda, 4)
    assert len(caught) == 1 and "artefacts=True" in str(caught[0].message) and result.tonic.min() < 0


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_the_tonic_of_real_wrists_stays_with_the_skin(recordings):
    field = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/field_cases.py"))
    results = [osp.decompose(eda, rate, ADAPTIVE) for eda, rate, _ in field["field_set"](recordings, "interview")]
    assert not any(field["is_sunken"](each.eda, 4, each.tonic, each.valid) for each in results)
    for result in results:
        later = osp.decompose(result.eda[1:], 4).scored
        np.testing.assert_array_equal(later[1000:], osp.decompose(result.eda, 4).scored[1001:])


@pytest.mark.parametrize(("rate", "size", "taus"), [(32, 0.15, (2, 6)), (4, 0.6, (0.8, 4)), (100, 0.3, (0.8, 4))])
def test_the_flat_peaks_and_the_flicker_of_a_coarse_adc_are_no_artefact(textbook, rate, size, taus):
    eda = textbook(rate, np.arange(20, 200, 40), [size] * 5, 220, noise=0.002, taus=taus) - 4.7
    result = osp.decompose(np.round(eda / 0.03) * 0.03, rate, ADAPTIVE)
    assert result.artefacts.empty and len(result.scrs) == 5


@pytest.mark.parametrize(("level", "left", "fall_before"), [(0.5, 0, 0), (2, 0, 0), (0.3, 0.15, 0), (2, 0, 0.15)])
def test_a_press_that_takes_a_second_to_build_up_is_no_response(level, left, fall_before):
    time = np.arange(0, 120, 0.25)
    press = np.interp(time, [54, 60, 61, 61.25, 62, 80], [3 * fall_before, 0, 2, 1.3, left, 0])
    result = osp.decompose(level + press + np.random.default_rng(0).normal(0, 0.003, time.size), 4, ADAPTIVE)
    assert result.scrs.empty and list(result.artefacts.reason) == ["spike"]


@pytest.mark.parametrize("rate", [2, 4, 32, 250])
def test_a_frozen_sensor_is_no_time_without_responses(rate, textbook, method):
    eda = textbook(rate, [30, 100, 160], [0.5] * 3, 200) + np.random.default_rng(0).normal(0, 0.003, 200 * rate)
    eda[90 * rate : 130 * rate] = eda[90 * rate]
    result = osp.decompose(eda, rate, method, artefacts=True)
    assert osp.score_trials(result, [28, 98, 158]).reason.tolist() == ["", "artefact", ""]


@pytest.mark.parametrize(("rate", "step", "noise"), [(4, 0.003, 0.002), (250, 0.01, 0.0005), (250, 0.05, 0.002)])
def test_a_coarse_adc_that_rests_between_its_steps_is_not_frozen(rate, step, noise):
    time = np.arange(900 * rate) / rate
    eda = 5 + 0.1 * np.sin(time / 200) + np.random.default_rng(1).normal(0, noise, time.size)
    assert osp.decompose(np.round(eda / step) * step, rate).artefacts.empty


def test_a_rise_that_lost_samples_hide_is_measured(method):
    time = np.arange(0, 160, 0.25)
    since = np.maximum(time - 102, 0)
    eda = 5 + 0.8 * (np.exp(-since / 3) - np.exp(-since / 0.4)) + np.random.default_rng(0).normal(0, 0.002, time.size)
    eda[409:411] = np.nan
    assert osp.score_trials(osp.decompose(eda, 4, method), [100])["magnitude"].item() == pytest.approx(0.51, abs=0.03)


def test_loose_leads_that_are_handled_are_still_off_the_skin(textbook):
    time = np.arange(0, 600, 0.25)
    handled = sum(0.2 * np.exp(-(((time - at) / 1.3) ** 2)) for at in (560, 580))
    eda = np.where(time < 540, 75 + textbook(4, np.arange(10, 530, 20), [5] * 26, 600), 0.3 + handled)
    with pytest.warns(osp.OspedaWarning, match="range of skin"):
        result = osp.decompose(eda + np.random.default_rng(0).normal(0, 0.01, time.size), 4, ADAPTIVE)
    assert result.valid[time < 535].all() and not result.valid[time > 545].any()


def test_a_few_responses_in_a_long_recording_are_not_upside_down(textbook):
    eda = textbook(4, np.arange(250, 430, 30), [0.5] * 6, duration=1500, noise=0.002, taus=(0.7, 3))
    assert len(osp.decompose(eda, 4).scrs) == 6
