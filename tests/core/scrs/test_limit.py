"""The detection limit says what a zero is worth."""

import pickle
from pathlib import Path

import mne
import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import mne_ospeda
import neurokit_ospeda as osp

ONSETS = np.arange(30, 590, 40.0)


@pytest.fixture
def background():
    def make(noise, fall=0.0):
        time = np.arange(2400) / 4
        return 40 - fall * time + np.random.default_rng(7000).normal(0, noise, time.size)

    return make


@pytest.mark.parametrize(("noise", "fall"), [(0.001, 0), (0.02, 0), (0.1, 0), (0.002, 0.05)])
def test_a_response_at_the_limit_is_found_and_one_of_a_third_is_not(textbook, background, method, noise, fall):
    quiet = background(noise, fall)
    limits = osp.score_trials(osp.decompose(quiet, 4, method), ONSETS - 2)["detection_limit"]
    found = []
    for share in (1, 1 / 3.1):
        added = textbook(4, ONSETS, share * limits, 600, taus=(0.9, 4)) - 5
        found.append((osp.score_trials(osp.decompose(quiet + added, 4, method), ONSETS - 2)["magnitude"] > 0).mean())
    assert found[0] >= 0.9 and found[1] <= 0.25


def test_a_response_does_not_raise_the_limit_of_its_own_trial(textbook, background):
    quiet = background(0.01)
    before, after = (
        osp.score_trials(osp.decompose(eda, 4), ONSETS - 1.5)["detection_limit"]
        for eda in (quiet, quiet + textbook(4, ONSETS, [2] * ONSETS.size, 600) - 5)
    )
    assert np.median(after / before) == pytest.approx(1, abs=0.5)


@pytest.fixture
def half_noisy(textbook):
    eda = textbook(20, ONSETS, [0.1, 1] * 7, 600, noise=0.001)
    eda[6000:] += np.random.default_rng(1).normal(0, 0.15, 6000)
    eda[200:240] = np.nan
    return eda


def test_a_high_limit_is_told_and_can_be_left_out(half_noisy, method):
    with pytest.warns(osp.OspedaWarning, match="detection limit.*max_limit=") as caught:
        result = osp.decompose(half_noisy, 20, method)
    assert len(caught) == 1 and caught[0].filename == __file__ and "detection limit" in osp.describe(result)
    np.testing.assert_array_equal(np.isfinite(result.detection_limit), result.scored)
    assert np.nanmedian(result.detection_limit[:2000]) < 0.02 and np.median(result.detection_limit[9000:]) > 0.15

    plain, strict = (osp.score_trials(result, ONSETS - 2, max_limit=limit) for limit in (None, 0.05))
    high = plain["detection_limit"] > 0.05
    assert plain["valid"].all() and high[-6:].all() and not high[:3].any() and (plain["magnitude"][high] > 0.8).any()
    assert strict["valid"].equals(~high) and strict["magnitude"][high].isna().all()
    assert strict["detection_limit"].equals(plain["detection_limit"])
    assert set(strict["reason"][high]) == {"high detection limit"}

    halves = osp.score_intervals(result, [(20, 170), (400, 600)], max_limit=0.05)
    assert halves["n_scrs"][0] == 4 and halves["valid_duration"][1] == 0 and np.isnan(halves["n_scrs"][1])
    medians = osp.score_intervals(result, window=100)["detection_limit"]
    np.testing.assert_allclose(medians, np.nanmedian(result.detection_limit.reshape(6, -1), axis=1), rtol=0.1)


@pytest.mark.filterwarnings("error", "ignore:::neurokit2")
def test_large_clean_responses_raise_no_warning(textbook):
    result = osp.decompose(textbook(20, np.arange(10, 110, 8), [3] * 13, noise=0.002, taus=(0.7, 4)), 20)
    assert np.median(result.detection_limit) > 0.1 and "detection limit" not in osp.describe(result)


@pytest.mark.parametrize(("rate", "noise"), [(4, 0.001), (20, 0.003), (100, 0.01)])
@pytest.mark.parametrize(("apart", "size", "taus"), [(20, 1, (0.7, 3)), (8, 3, (0.7, 4)), (5, 0.5, (1, 5))])
def test_max_limit_leaves_out_no_time_and_no_trial_for_a_response(textbook, method, rate, noise, apart, size, taus):
    onsets = np.arange(15, 280, apart)
    result = osp.decompose(textbook(rate, onsets, [size] * onsets.size, 300, noise, taus), rate, method)
    assert np.mean(result.detection_limit > 0.05) > 0.2
    assert osp.score_intervals(result, window=60, max_limit=0.05).equals(osp.score_intervals(result, window=60))
    with pytest.warns(osp.OspedaWarning, match="recovery of an earlier response"):
        assert osp.score_trials(result, onsets + 1, (1, 3), max_limit=0.05)["valid"].all()


@pytest.mark.parametrize("smoothing", [0.01, 2, 6])
def test_the_same_noise_leaves_out_the_same_whether_or_not_the_participant_responds(textbook, smoothing):
    noise = gaussian_filter1d(np.random.default_rng(7001).normal(size=12_000), smoothing)
    noise += np.random.default_rng(7002).normal(0, 0.3 * noise.std(), noise.size)
    onsets, limits = np.arange(10, 590, 15), []
    for size in (0, 0.3, 2):
        eda = textbook(20, onsets, [size] * onsets.size, 600, taus=(0.7, 3)) + 0.03 * noise / noise.std()
        limits.append(np.median(osp.decompose(eda, 20).noise_limit.values))
    np.testing.assert_allclose(limits, limits[0], rtol=0.25)


def test_max_limit_on_a_result_of_0_4_advises_to_redo_it():
    pytest.importorskip("pyarrow")
    old = pickle.loads((Path(__file__).parents[2] / "released/format1-0.4.0/modelled.pickle").read_bytes())
    with pytest.warns(osp.OspedaWarning, match="Decompose the signal again"):
        assert osp.score_intervals(old, max_limit=0.1).equals(osp.score_intervals(old))


@pytest.mark.filterwarnings("ignore:::neurokit2")
def test_both_hosts_score_with_it(half_noisy):
    expected = osp.score_trials(osp.decompose(half_noisy, 20), ONSETS - 2, max_limit=0.05)
    raw = mne.io.RawArray([half_noisy * 1e-6], mne.create_info(["EDA"], 20, "gsr"), verbose=False)
    for trials in (
        osp.score_trials(nk.eda_process(half_noisy, 20, "ospeda"), ONSETS - 2, max_limit=0.05),
        mne_ospeda.score_trials(raw, expected[["onset"]], max_limit=0.05),
    ):
        np.testing.assert_allclose(trials[["detection_limit", "magnitude"]], expected[["detection_limit", "magnitude"]])


def test_the_limit_of_an_arbitrary_unit_is_in_that_unit(half_noisy):
    plain, scaled = (osp.decompose(half_noisy * scale, 20, unit="a.u.") for scale in (1, 300))
    np.testing.assert_allclose(scaled.detection_limit, 300 * plain.detection_limit, rtol=1e-4)


def test_a_result_of_an_earlier_release_has_none():
    pytest.importorskip("pyarrow")  # in which the stored pickle keeps its texts
    old = pickle.loads((Path(__file__).parents[2] / "released/format1-0.3.0/decomposition.pickle").read_bytes())
    assert np.isnan(old.detection_limit).all() and osp.score_trials(old, [5])["detection_limit"].isna().all()
    with pytest.raises(ValueError, match="Decompose the signal again"):
        osp.score_intervals(old, max_limit=0.05)


def test_a_study_flags_it_and_calls_no_noisy_participant_a_non_responder(tmp_path):
    time = np.arange(1200) / 4
    for name, noise in (("calm", 0.001), ("noisy", 0.08)):
        eda = 5 + np.random.default_rng(0).normal(0, noise, time.size)
        pd.DataFrame({"time": time, "EDA": eda, "event": (time % 50 == 25) * 1}).to_csv(tmp_path / f"{name}.csv")
    files, out = sorted(tmp_path.glob("*.csv")), tmp_path / "out"
    summary = osp.run(files, out)
    assert summary["flags"].str.contains("high detection limit").tolist() == [False, True]
    assert summary["detection_limit"][0] < 0.02 and summary["detection_limit"][1] > 0.1
    np.testing.assert_array_equal(pd.read_csv(out / "subjects.csv")["non_responder"], [1, np.nan])
    assert "In 1 of 2 recordings, noise made it high" in (out / "methods.txt").read_text("utf-8")
    osp.run(files, out, max_limit=0.05)
    assert pd.read_csv(out / "trials.csv").groupby("file")["valid"].mean().tolist() == [1, 0]
    assert "6 because the detection limit was too high" in (out / "methods.txt").read_text("utf-8")
