"""NeuroKit's event-related analysis of our frames."""

import io

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")
EVENTS = np.array([20, 50, 80, 100])


@pytest.fixture
def signal(textbook):
    """Before and after the first event, too early after the second, nothing, and too late for its peak."""
    return textbook(50, (19.5, 23, 50.4, 105.3), (0.2, 3, 1, 1), noise=0.002)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("scoring", ["trough_to_peak", "model"])
def test_only_responses_after_a_second_count(signal, method, corrected, scoring):
    signals, info = nk.eda_process(signal, 50, method, scoring=scoring)
    epochs = nk.epochs_create(signals, EVENTS * 50, 50, -1, 6, baseline_correction=corrected)
    before = {label: epoch.copy() for label, epoch in epochs.items()}
    table = nk.eda_eventrelated(epochs)
    assert table["EDA_SCR"].tolist() == [1, 0, 0, 1]
    scored = osp.score_trials((signals, info), [20])["amplitude"][0]
    np.testing.assert_allclose(table["SCR_Peak_Amplitude"], [scored, np.nan, np.nan, np.nan])
    assert scored == pytest.approx(3, rel=0.15) and table["SCR_RiseTime"].iloc[0] == pytest.approx(1.1, abs=0.4)
    pd.testing.assert_frame_equal(nk.eda_analyze(epochs, 50), table)
    np.testing.assert_allclose(nk.bio_analyze(epochs, 50)["SCR_Peak_Amplitude"], table["SCR_Peak_Amplitude"])
    np.testing.assert_allclose(nk.eda_eventrelated(nk.epochs_to_df(epochs))["EDA_SCR"], table["EDA_SCR"])
    assert all(epoch.equals(before[label]) for label, epoch in epochs.items())


def test_other_frames_keep_neurokits_rule(signal):
    epochs = nk.epochs_create(nk.eda_process(signal, 50)[0], EVENTS * 50, 50, -1, 6)
    patched = nk.eda_eventrelated(epochs)
    osp.unregister()
    stock = nk.eda_eventrelated(epochs)
    osp.register()
    pd.testing.assert_frame_equal(patched, stock)
    assert patched["EDA_SCR"].iloc[1] == 1


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize("corrected", [False, True])
def test_an_epoch_with_a_gap_is_missing(signal, fill, corrected):
    signal[82 * 50 : 85 * 50] = np.nan
    signals, _ = nk.eda_process(signal, 50, "ospeda", fill_gaps=fill)
    table = nk.eda_eventrelated(nk.epochs_create(signals, EVENTS * 50, 50, -1, 6, baseline_correction=corrected))
    np.testing.assert_array_equal(table["EDA_SCR"], [1, 0, np.nan, 1])


def test_the_tutorial_recording(recordings, method):
    data = pd.read_csv(recordings / "devices/neurokit_eventrelated_100hz.csv")
    events = nk.events_find(data["Photosensor"], threshold_keep="below")
    epochs = nk.epochs_create(nk.eda_process(data["EDA"], 100, method)[0], events, 100, -1, 6)
    assert 3 < nk.eda_eventrelated(epochs)["SCR_Peak_Amplitude"].iloc[0] < 3.8


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("joined", [False, True], ids=["method_peaks", "concatenated"])
def test_neurokits_picker_on_our_component(textbook, method, corrected, joined):
    events = np.arange(20, 290, 25)
    latencies = np.resize([2, 2, 0.1, 12], events.size)  # too early and too late do not count
    signal = textbook(50, events + latencies, [0.5] * events.size, 300, noise=0.002) - np.linspace(0, 0.6, 15000)
    if joined:
        components = nk.eda_phasic(signal, 50, method)
        signals = pd.concat([components, nk.eda_peaks(components["EDA_Phasic"], 50, "neurokit")[0]], axis=1)
    else:
        signals, _ = nk.eda_process(signal, 50, method, method_peaks="neurokit")
    table = nk.eda_eventrelated(nk.epochs_create(signals, events * 50, 50, -1, 8, baseline_correction=corrected))
    np.testing.assert_array_equal(table["EDA_SCR"], latencies == 2)


def spoilt(seed, rate):
    """Return responses among gaps, dropouts, level shifts and a trembling contact."""
    rng = np.random.default_rng(seed)
    eda = osp.simulate(400, 45, seed, sampling_rate=rate, model="hard").eda
    for start in rng.integers(0, eda.size, 16):
        part = slice(start, start + round(rng.choice([0.3, 1, 3, 12]) * rate))
        if (kind := rng.integers(4)) == 3:
            eda[start:] -= 0.3
        else:
            eda[part] *= [np.nan, 0, rng.uniform(0.6, 0.9, eda[part].size)][kind]
    return eda


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    method=st.sampled_from(["ospeda", "ospeda_adaptive"]),
    corrected=st.booleans(),
    fill=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_epochs_and_a_saved_frame_agree_with_score_trials(seed, method, corrected, fill):
    signals, info = nk.eda_process(spoilt(seed, 20), 20, method, fill_gaps=fill)
    events = np.arange(25, 380, 7)
    expected = osp.score_trials(info.result, events, (1, 7.95))
    assert not expected["valid"].all() and expected["magnitude"].gt(0).any()

    saved = pd.read_csv(io.StringIO(signals.to_csv(index=False)))
    for source in ((signals, info.copy()), (signals.copy(), dict(info)), (saved, {"sampling_rate": 20})):
        np.testing.assert_allclose(osp.score_trials(source, events, (1, 7.95))["magnitude"], expected["magnitude"])

    epochs = nk.epochs_create(signals, events * 20, 20, -2, 8, baseline_correction=corrected)
    table = nk.eda_eventrelated(epochs).loc[list(epochs)]  # old NeuroKit may shuffle the rows after a correction
    responded, amplitudes = table[["EDA_SCR", "SCR_Peak_Amplitude"]].to_numpy(dtype=float).T
    # An epoch cannot know the length of a gap that its end cuts.
    after = np.array([info.result.scored[20 * (event + 7) : 20 * (event + 13)].all() for event in events])
    if corrected:  # NeuroKit wipes an epoch whose baseline is missing
        after &= [signals["EDA_Phasic"][20 * (event - 2) : 20 * event].notna().any() for event in events]
    np.testing.assert_array_equal(responded[after], np.sign(expected["magnitude"])[after])
    measured = after & np.isfinite(amplitudes)
    np.testing.assert_allclose(amplitudes[measured], expected["amplitude"][measured], rtol=1e-6)


def test_window_lengths_revive_no_early_response(textbook):
    signals, _ = nk.eda_process(textbook(50, (30.3, 62), (0.5, 0.5), 90, noise=0.002), 50, "ospeda")
    epochs = nk.epochs_create(signals, [1500, 3000], 50, -1, 7)
    assert nk.bio_analyze(epochs, 50, window_lengths={"EDA": [1, 6]})["EDA_SCR"].tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore:.*is artefact")
def test_an_epoch_wholly_off_the_skin_is_missing_after_a_baseline_correction(signal):
    signal[70 * 50 : 95 * 50] = 0
    components = nk.eda_phasic(signal, 50, "ospeda")
    chained = pd.concat([components, nk.eda_peaks(components, 50, "ospeda")[0]], axis=1)
    for signals in (nk.eda_process(signal, 50, "ospeda")[0], chained):
        epochs = nk.epochs_create(signals, EVENTS[:3] * 50, 50, -1, 6, baseline_correction=True)
        np.testing.assert_array_equal(nk.eda_eventrelated(epochs)["EDA_SCR"], [1, 0, np.nan])


def test_an_epoch_that_reaches_the_next_stimulus_warns(textbook):
    cues = np.arange(10, 110, 20)
    signals, _ = nk.eda_process(textbook(20, cues + 7.5, [0.5] * 5, noise=0.002), 20, method="ospeda_adaptive")
    with pytest.warns(osp.OspedaWarning, match="In 5 of 5 epochs, the scored response begins more than 5 s"):
        nk.eda_eventrelated(nk.epochs_create(signals, cues * 20, 20, epochs_start=-1, epochs_end=9))
    shorter = nk.eda_eventrelated(nk.epochs_create(signals, cues * 20, 20, epochs_start=-1, epochs_end=6))
    assert shorter["EDA_SCR"].tolist() == [0] * 5


def test_a_repaired_pulse_is_not_taken_for_an_edit_of_the_frame(textbook, method):
    eda = textbook(20, [20, 60], [0.5, 0.5], noise=0.002)
    eda[800:810] += 0.1
    signals, info = nk.eda_process(eda, 20, method=method)
    assert info.result.repaired and info.result.scored.all()
    assert osp.score_trials((signals, info), [18, 58])["magnitude"].gt(0.4).all()
