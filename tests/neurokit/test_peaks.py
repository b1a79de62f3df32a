"""Scripts that call eda_phasic and then eda_peaks."""

import gc
import weakref

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2", "ignore:.*left out as artefacts")
ONSETS = np.arange(15, 290, 20)


@pytest.fixture
def signal(textbook):
    return textbook(20, ONSETS, [1, 0.1] * 7, 300, noise=0.002, taus=(0.75, 3))


def test_the_chain_agrees_with_eda_process(signal, method):
    frame, whole = nk.eda_phasic(signal, 20, method), nk.eda_process(signal, 20, method)[1]
    for phasic in (frame, frame["EDA_Phasic"], frame["EDA_Phasic"].to_numpy()):
        marks, info = nk.eda_peaks(phasic, 20, method)
        np.testing.assert_allclose(info["SCR_Onsets"] / 20, ONSETS, atol=0.8)
        assert np.median(info["SCR_RiseTime"]) < 2.5 and marks["SCR_Peaks"].sum() == 14
        assert np.array_equal(nk.eda_findpeaks(phasic, 20, method)["SCR_Peaks"], info["SCR_Peaks"])
    np.testing.assert_allclose(pd.DataFrame(osp.eda_peaks(frame, 20)[1]), pd.DataFrame(whole), atol=1e-9)


@pytest.mark.parametrize("copy", [list, np.array])
def test_a_copy_of_the_column_is_searched_alone_with_a_warning(signal, method, copy):
    phasic = copy(nk.eda_phasic(signal, 20, method)["EDA_Phasic"])
    with pytest.warns(osp.OspedaWarning, match="phasic component alone"):
        marks, info = nk.eda_peaks(phasic, 20, method)
    np.testing.assert_allclose(info["SCR_Onsets"] / 20, ONSETS, atol=0.8)
    assert np.median(info["SCR_RiseTime"]) < 2.5 and marks["SCR_Peaks"].sum() == 14
    with pytest.warns(osp.OspedaWarning, match="phasic component alone"):
        assert np.array_equal(nk.eda_findpeaks(phasic, 20, method)["SCR_Peaks"], info["SCR_Peaks"])


def test_keys_and_columns_are_neurokits(signal):
    phasic = nk.eda_phasic(signal, 20, "ospeda")["EDA_Phasic"]
    for ours, original in zip(nk.eda_peaks(phasic, 20, "ospeda"), nk.eda_peaks(phasic, 20, "neurokit"), strict=True):
        assert set(ours) == set(original)
    assert set(nk.eda_findpeaks(phasic, 20, "ospeda")) == set(nk.eda_findpeaks(phasic, 20, "neurokit"))
    assert len(nk.eda_peaks(phasic, 20, "ospeda", amplitude_min=0.5)[1]["SCR_Peaks"]) == 7
    np.testing.assert_equal(osp.eda_peaks(phasic, 20, "neurokit")[1], nk.eda_peaks(phasic.to_numpy(), 20)[1])


@pytest.mark.parametrize("rate", [1, 4, 100])
@pytest.mark.parametrize("seconds", [3, 10])
def test_a_quiet_window_gives_empty_arrays(rate, seconds):
    for phasic in (np.zeros(seconds * rate), np.exp(-np.arange(seconds * rate) / rate / 3)):
        marks, info = osp.eda_peaks(phasic, rate)
        assert len(marks) == phasic.size and all(len(info[key]) == 0 for key in marks)


def test_what_cannot_be_measured_warns(signal):
    for phasic in (np.full(100, np.nan), np.ones(3)):
        with pytest.warns(osp.OspedaWarning, match="no SCR could be measured"):
            osp.eda_peaks(phasic, 20)
    with pytest.warns(osp.OspedaWarning, match="unit='S'"):
        osp.eda_peaks((signal - 5) * 1e-6, 20)
    assert len(osp.eda_peaks((signal - 5) * 1e-6, 20, unit="S")[1]["SCR_Peaks"]) == 14


@pytest.mark.parametrize("whole", [True, False], ids=["frame", "column"])
def test_laboratory_recordings(lab, method, whole):
    kept, others = [], []
    for eda, rate in lab:
        frame, info = osp.eda_process(eda, rate, method)
        chain = osp.eda_peaks(frame if whole else frame["EDA_Phasic"], rate)[1]
        near = np.abs(chain["SCR_Onsets"][:, None] - info["SCR_Onsets"]) <= 1.5 * rate
        kept += near.any(axis=0)[info["SCR_Amplitude"] >= 0.1].tolist()
        others += (~near.any(axis=1)).tolist()
    assert np.mean(kept) >= (0.98 if whole else 0.9) and np.mean(others) <= 0.1


def test_a_column_of_ours_needs_no_rate(signal, method):
    for frame in (nk.eda_phasic(signal, 20, method), nk.eda_process(signal, 20, method)[0]):
        assert len(nk.eda_findpeaks(frame["EDA_Phasic"], method=method)["SCR_Peaks"]) == 14
        with pytest.warns(osp.OspedaWarning, match="No sampling_rate"):
            nk.eda_findpeaks(frame["EDA_Phasic"][::2], method=method)


@pytest.mark.parametrize(
    ("unit", "convert"), [("kohm", lambda x: 1e3 / x), ("S", lambda x: x * 1e-6), ("nS", lambda x: x * 1e3)]
)
def test_a_unit_given_to_both_steps_is_applied_once(signal, unit, convert):
    frame = nk.eda_phasic(convert(signal), 20, "ospeda", unit=unit)
    for phasic in (frame, frame["EDA_Phasic"], frame["EDA_Phasic"].to_numpy()):
        amplitudes = nk.eda_peaks(phasic, 20, "ospeda", unit=unit)[1]["SCR_Amplitude"]
        assert len(amplitudes) == 14 and amplitudes.max() == pytest.approx(1, rel=0.2)


@pytest.fixture
def restless():
    eda = osp.simulate(300, snr=40, seed=0, sampling_rate=8).eda.copy()
    for start in np.random.default_rng(0).integers(80, 2300, 12):
        eda[start : start + 8] -= 1
    return eda


def test_a_cropped_frame_is_decomposed_again_with_its_options(restless):
    options = {"method": "ospeda_adaptive", "scr_threshold": 0.2}
    frame = osp.eda_phasic(restless, 8, boundaries=[150], **options)
    expected = osp.decompose(restless[400:2000], 8, boundaries=[100], **options)
    for cropped in (frame[400:2000], frame[400:2000].reset_index(drop=True)):
        pd.testing.assert_frame_equal(osp.eda_peaks(cropped, 8)[1].result.scrs, expected.scrs)


def test_an_edited_frame_never_gives_the_responses_of_the_original(signal, method):
    masked, doubled, flattened = (nk.eda_phasic(signal, 20, method) for _ in range(3))
    masked["EDA_Quality"] = (masked.index >= 2560).astype(float)
    doubled *= 2
    flattened.loc[:2560, ["EDA_Tonic", "EDA_Phasic", "EDA_Residual"]] = [5.0, 0.0, 0.0]
    for frame in (masked, flattened):
        np.testing.assert_allclose(osp.eda_peaks(frame, 20)[1]["SCR_Onsets"] / 20, ONSETS[6:], atol=0.8)
    assert osp.eda_peaks(doubled, 20)[1]["SCR_Amplitude"].max() == pytest.approx(2, abs=0.1)
    with pytest.warns(osp.OspedaWarning, match="component alone"):
        assert len(osp.eda_peaks(flattened["EDA_Phasic"], 20)[1]["SCR_Peaks"]) == 8


def test_explicit_arguments_overrule_the_frames(signal):
    frame = osp.eda_phasic(signal, 20, "ospeda_adaptive", scr_threshold=0.5)
    for phasic in (frame, frame["EDA_Phasic"]):
        counts = [len(osp.eda_peaks(phasic, **options)[1]["SCR_Peaks"]) for options in ({}, {"scr_threshold": 0.05})]
        assert counts == [7, 14]
    with pytest.warns(osp.OspedaWarning, match="same method in both steps"):
        assert nk.eda_peaks(frame, 20, "ospeda")[1].result.options == osp.OspedaOptions(scr_threshold=0.5)
    osp.register(default=True)
    try:
        assert nk.eda_peaks(frame)[1].result.method == "ospeda_adaptive"
    finally:
        osp.register()


def test_a_frame_from_a_text_file_is_checked_against_the_new_fit(restless, tmp_path):
    osp.eda_phasic(restless, 8, "ospeda_adaptive").to_csv(tmp_path / "frame.csv", index=False)
    frame = pd.read_csv(tmp_path / "frame.csv")
    expected = osp.eda_process(restless, 8, "ospeda_adaptive")[1]["SCR_Peaks"]
    np.testing.assert_array_equal(osp.eda_peaks(frame, 8, "ospeda_adaptive")[1]["SCR_Peaks"], expected)
    with pytest.warns(osp.OspedaWarning, match="no longer records"):
        osp.eda_peaks(frame, 8)
    with pytest.warns(osp.OspedaWarning, match="EDA_Input was dropped"):
        osp.eda_peaks(frame.drop(columns="EDA_Input"), 8, "ospeda_adaptive")


def test_a_fit_is_freed_with_its_phasic_column(signal):
    signals, info = osp.eda_process(signal, 20)
    result, means = weakref.ref(info.result), signals.mean()
    del signals, info
    gc.collect()
    assert result() is None and means["EDA_Tonic"] > 4


def test_scores_of_a_frame_that_was_edited_after_processing_warn(signal):
    signals, info = osp.eda_process(signal, 20)
    signals["EDA_Phasic"] *= 2
    with pytest.warns(osp.OspedaWarning, match="changed after processing"):
        osp.score_trials((signals, info), ONSETS - 2)


def test_options_that_leave_no_trace_in_the_components_survive_without_attrs(signal):
    options = {"scr_threshold": 0.5, "scoring": "model"}
    frame = pd.DataFrame(osp.eda_phasic(signal, 20, **options).to_dict("list"))
    assert osp.eda_peaks(frame, 20)[1].result.options == osp.OspedaOptions(**options)
    with pytest.warns(osp.OspedaWarning, match="no longer records"):
        osp.eda_peaks(pd.DataFrame(osp.eda_process(signal, 20, scr_threshold=0.5)[0].to_dict("list")), 20)


def test_a_forgotten_method_in_the_second_step_warns(signal):
    phasic = nk.eda_phasic(signal, 20, "ospeda")["EDA_Phasic"]
    named = nk.eda_peaks(phasic, 20, "neurokit")[1]
    with pytest.warns(osp.OspedaWarning, match="No method was named") as caught:
        np.testing.assert_equal(nk.eda_peaks(phasic, 20)[1], named)
    assert len(caught) == 1
