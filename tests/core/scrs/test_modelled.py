"""scoring="model", on seeds that were not used to develop it."""

import runpy
from pathlib import Path

import mne
import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rises import score_rises

import mne_ospeda
import neurokit_ospeda as osp

CASES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/overlap_cases.py"))
COLUMNS = ["onset", "amplitude", "amplitude_low", "amplitude_high"]
SEEDS = range(7000, 7020)

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")


def table(eda, rate=4):
    return osp.decompose(eda, rate, "ospeda_adaptive", scoring="model").scrs


def scores(cases):
    return np.vstack([CASES["score"](table(eda)[COLUMNS].to_numpy(), truth) for eda, truth in cases]).T


def test_pairs_three_to_five_seconds_apart():
    _, error, held = scores(CASES["pairs"](seed, (3, 5)) for seed in SEEDS)
    assert np.median(np.abs(error)) <= 0.08 and 0.9 <= np.nanmean(held) <= 0.98


def test_close_pairs_are_separated_and_wide_responses_are_not():
    assert scores(CASES["pairs"](seed, (2, 2)) for seed in SEEDS)[0].mean() >= 0.75
    singles = [CASES["pairs"](seed, None, (1.5, 3)) for seed in SEEDS]
    assert np.mean([CASES["split"](table(eda).to_numpy(), truth) for eda, truth in singles]) < 0.03


def test_responses_added_to_real_ones(lab):
    _, error, held = scores(CASES["on_real"](eda[::5], 7000 + seed) for seed, (eda, _) in enumerate(lab))
    assert np.median(np.abs(error)) <= 0.15 and np.nanmean(held) >= 0.8


def test_laboratory_recordings(lab):
    total = pd.DataFrame([score_rises(eda, rate, table(eda, rate)["onset"]) for eda, rate in lab]).sum()
    assert total.found / total.rises >= 0.96 and total.false_positives / total.scrs <= 0.03


def test_the_tutorials_shoulders_are_found_and_its_long_decay_is_empty(recordings):
    onsets = table(pd.read_csv(recordings / "devices/neurokit_eventrelated_100hz.csv")["EDA"], 100)["onset"]
    assert [onsets.between(*span).any() for span in ((16.5, 19), (71, 73), (76, 116))] == [True, True, False]


@pytest.mark.parametrize("rate", [4, 100])
def test_a_response_on_another_is_described_as_it_would_be_alone(textbook, method, rate):
    signal = textbook(rate, (20, 23, 60), (1, 0.4, 0.4), noise=0.002)
    result = osp.decompose(signal, rate, method, scoring="model")
    scrs, tolerance = result.scrs, 0.05 if method == "ospeda_adaptive" else 0.2
    np.testing.assert_allclose(scrs["amplitude"], [1, 0.4, 0.4], rtol=tolerance)
    np.testing.assert_allclose(
        scrs[["onset", "rise_time", "recovery_time"]], [[t, 1.13, 2.18] for t in (20, 23, 60)], atol=0.55
    )
    np.testing.assert_allclose(result.responses.max(axis=1), scrs["amplitude"], rtol=1e-6)
    assert scrs["amplitude_low"].notna().all() == (method == "ospeda_adaptive")
    assert osp.decompose(signal, rate, method).scrs["amplitude"][1] < 0.25


def test_it_reaches_every_output(textbook):
    signal, options = textbook(20, (20, 21.8, 60), (1, 0.5, 0.4), noise=0.002), {"scoring": "model"}
    signals, info = nk.eda_process(signal, 20, "ospeda_adaptive", **options)
    expected = info.result.scrs[COLUMNS[1:]].to_numpy()
    at_peaks = signals.loc[info["SCR_Peaks"], ["SCR_Amplitude", "SCR_AmplitudeLow", "SCR_AmplitudeHigh"]]
    np.testing.assert_array_equal(at_peaks, expected)
    np.testing.assert_array_equal(osp.score_trials((signals, info), [20.3, 58])[COLUMNS[1:]], expected[1:])
    raw = mne.io.RawArray([signal * 1e-6], mne.create_info(["EDA"], 20, "gsr"), verbose=False)
    extras = mne_ospeda.decompose_eda(raw, method="ospeda_adaptive", **options).annotations.extras
    np.testing.assert_allclose(pd.DataFrame(map(dict, extras))[COLUMNS[1:]], expected, rtol=1e-4)
    assert "corrected by the model for overlap" in osp.describe(info.result)
    assert len(info.result.plot().axes[1].collections[0].get_paths()) == 3
    nk.eda_plot(signals, info)
    with pytest.raises(ValueError, match="'trough_to_peak' or 'model'"):
        osp.decompose(signal, 20, scoring="modle")


@given(
    seed=st.integers(0, 10_000),
    rate=st.sampled_from([1, 2, 4, 7.3, 32]),
    duration=st.floats(6, 90),
    method=st.sampled_from(["ospeda", "ospeda_adaptive"]),
    gap=st.tuples(st.floats(6, 90), st.floats(0, 9)),
)
@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_invariants(seed, rate, duration, method, gap):
    signal = osp.simulate(duration, [None, 30, 10][seed % 3], seed, sampling_rate=rate, model="hard").eda
    signal[int(gap[0] * rate) : int(sum(gap) * rate)] = np.nan
    signals, info = osp.eda_process(signal, rate, method, scoring="model")
    scrs = info.result.scrs
    assert signals["SCR_Peaks"].sum() == signals["SCR_Onsets"].sum() == len(scrs) == len(info.result.responses)
    assert (scrs["rise_time"] > 0).all() and scrs["height"].notna().all()
    assert not (scrs["amplitude_low"] > scrs["amplitude"]).any() and not (scrs["recovery_time"] <= 0).any()
