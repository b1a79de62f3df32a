"""Scripts that call eda_phasic and then eda_peaks."""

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
    for phasic in (frame, frame["EDA_Phasic"], frame["EDA_Phasic"].to_numpy(), frame["EDA_Phasic"].tolist()):
        marks, info = nk.eda_peaks(phasic, 20, method)
        np.testing.assert_allclose(info["SCR_Onsets"] / 20, ONSETS, atol=0.8)
        assert np.median(info["SCR_RiseTime"]) < 2.5 and marks["SCR_Peaks"].sum() == 14
        assert np.array_equal(nk.eda_findpeaks(phasic, 20, method)["SCR_Peaks"], info["SCR_Peaks"])
    np.testing.assert_allclose(pd.DataFrame(osp.eda_peaks(frame, 20)[1]), pd.DataFrame(whole), atol=1e-9)


def test_keys_and_columns_are_neurokits(signal):
    phasic = nk.eda_phasic(signal, 20, "ospeda")["EDA_Phasic"]
    for ours, original in zip(nk.eda_peaks(phasic, 20, "ospeda"), nk.eda_peaks(phasic, 20), strict=True):
        assert set(ours) == set(original)
    assert set(nk.eda_findpeaks(phasic, 20, "ospeda")) == set(nk.eda_findpeaks(phasic, 20))
    assert len(nk.eda_peaks(phasic, 20, "ospeda", amplitude_min=0.5)[1]["SCR_Peaks"]) == 7
    np.testing.assert_equal(osp.eda_peaks(phasic, 20, "neurokit")[1], nk.eda_peaks(phasic, 20)[1])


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
