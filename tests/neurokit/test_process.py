import io

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

RATE = 50
SIGNAL = osp.simulate(120, 40, sampling_rate=RATE).eda
RESULT = osp.decompose(SIGNAL, RATE)
GAPPED = np.where((np.arange(SIGNAL.size) // RATE // 10 == 5) | (np.arange(SIGNAL.size) < 9), np.nan, SIGNAL)
OURS = ["EDA_Driver", "EDA_Residual", "EDA_Quality", "EDA_LeftOut", "SCR_Doubtful", "SCR_Masked", "EDA_Join"]
OURS += ["EDA_Unscorable"]

# NeuroKit warns about its own use of pandas, NumPy and matplotlib.
pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")


def test_eda_phasic(method):
    frame = nk.eda_phasic(pd.Series(SIGNAL, index=np.arange(SIGNAL.size) + 7), RATE, method=method)
    assert list(frame)[:4] == ["EDA_Tonic", "EDA_Phasic", "EDA_Driver", "EDA_Residual"]
    assert ("EDA_Quality" in frame) == (method == "ospeda_adaptive")
    assert frame.index.equals(pd.RangeIndex(SIGNAL.size))
    np.testing.assert_array_equal(frame["EDA_Driver"], osp.decompose(SIGNAL, RATE, method).driver)


@pytest.mark.parametrize("choice", [{"method": "ospeda"}, {"method_phasic": "ospeda"}, {"method": "ospEDA"}])
def test_columns_and_keys_are_neurokits(choice):
    signals, info = nk.eda_process(SIGNAL, sampling_rate=float(RATE), **choice)
    neurokit_signals, neurokit_info = nk.eda_process(SIGNAL, sampling_rate=RATE)
    pd.testing.assert_series_equal(signals.drop(columns=OURS).dtypes, neurokit_signals.dtypes)
    assert list(signals)[4:6] == ["EDA_Driver", "EDA_Residual"]
    assert info.keys() == neurokit_info.keys() and type(info["sampling_rate"]) is int
    np.testing.assert_allclose(signals["EDA_Clean"], neurokit_signals["EDA_Clean"])
    np.testing.assert_array_equal(signals["EDA_Phasic"], RESULT.phasic)
    np.testing.assert_array_equal(pd.DataFrame(info)["SCR_Amplitude"], RESULT.scrs["amplitude"])
    recovered = RESULT.scrs.dropna()
    assert len(recovered) < len(RESULT.scrs)
    rows = np.rint(recovered["recovery"] * RATE).astype(int)
    np.testing.assert_array_equal(signals["SCR_RecoveryTime"][rows], recovered["recovery_time"])


def test_options_reach_the_core_and_typos_raise():
    _, info = nk.eda_process(SIGNAL * 1e-6, RATE, method="ospeda", unit="S", scr_threshold=0.5)
    np.testing.assert_allclose(info["SCR_Amplitude"], RESULT.scrs.query("amplitude >= 0.5")["amplitude"])
    for function in (nk.eda_process, nk.eda_phasic):
        with pytest.raises(TypeError, match="tau_decay"):
            function(SIGNAL, RATE, method="ospeda", tau_deacy=3)


def test_explicit_neurokit_stages_are_honoured():
    signals, _ = nk.eda_process(SIGNAL, RATE, method="ospeda", method_cleaning="biosppy")
    cleaned = nk.eda_clean(SIGNAL, RATE, method="biosppy")
    np.testing.assert_array_equal(signals["EDA_Phasic"], osp.decompose(cleaned, RATE).phasic)

    _, info = nk.eda_process(SIGNAL, RATE, method="ospeda", method_peaks="neurokit", amplitude_min=0.4)
    np.testing.assert_array_equal(
        info["SCR_Peaks"], nk.eda_peaks(RESULT.phasic, RATE, amplitude_min=0.4)[1]["SCR_Peaks"]
    )

    _, info = nk.eda_process(SIGNAL, RATE, method="ospeda", amplitude_min=0.6)
    assert 0 < len(info["SCR_Peaks"]) == (RESULT.scrs["amplitude"] >= 0.6 * RESULT.scrs["amplitude"].max()).sum()

    with pytest.warns(osp.OspedaWarning, match="ospEDA is not used"):
        signals, _ = nk.eda_process(SIGNAL, RATE, method="ospeda", method_phasic="highpass")
    assert "EDA_Driver" not in signals


def test_a_neurokit_detector_on_a_flat_signal_finds_nothing():
    assert nk.eda_process(np.full(3000, 5.0), RATE, method="ospeda", method_peaks="neurokit")[1]["SCR_Peaks"].size == 0
    with pytest.raises(ValueError, match="method"):
        nk.eda_process(SIGNAL, RATE, method="ospeda", method_peaks="nonsense")


def test_a_missing_rate_warns():
    with pytest.warns(osp.OspedaWarning, match="1000 Hz"):
        assert nk.eda_process(SIGNAL, method="ospeda")[1]["sampling_rate"] == 1000


@pytest.mark.parametrize("signal", [SIGNAL, GAPPED, np.full(SIGNAL.size, 5.0)], ids=["plain", "gapped", "flat"])
def test_the_rest_of_a_script(signal, method):
    signals, info = nk.eda_process(signal, RATE, method=method)
    nk.eda_plot(signals, info)
    assert len(nk.eda_plot(signals, info, static=False).data) > 4
    epochs = nk.epochs_create(signals, [20 * RATE, 78 * RATE], RATE, epochs_start=-1, epochs_end=6)
    responded = [bool(np.any(abs(info["SCR_Onsets"] / RATE - time - 3.5) < 2.5)) for time in (20, 78)]
    assert nk.eda_analyze(epochs, RATE)["EDA_SCR"].astype(bool)[1:].tolist() == responded[1:]
    assert len(nk.bio_analyze(epochs, sampling_rate=RATE)) == 2
    if signal.std() != 0:  # NeuroKit's autocorrelation divides by the variance
        assert nk.eda_analyze(signals, RATE)["SCR_Peaks_N"].item() == len(info["SCR_Peaks"])


def test_quality_marks_artefacts():
    signal = SIGNAL.copy()
    signal[3000:3100] = 0
    with pytest.warns(osp.OspedaWarning, match="fill_gaps") as caught:
        signals, info = nk.eda_process(signal, RATE, method="ospeda_adaptive")
    assert caught[0].filename == __file__
    assert signals["EDA_Quality"][3000:3100].eq(0).all() and signals["EDA_Quality"].mean() > 0.95
    assert info.result.artefacts["reason"].tolist() == ["dropout"]


def test_report(tmp_path, capsys):
    nk.eda_process(SIGNAL, RATE, method="ospeda", report=tmp_path / "report.html")
    for text in ((tmp_path / "report.html").read_text(encoding="utf-8"), capsys.readouterr().out):
        assert "orthogonal subspace projection" in text and "Lee, Y., Kong, Y." in text


def test_bio_process_keeps_neurokits_layout():
    data = pd.DataFrame({"RSP": nk.rsp_simulate(120, sampling_rate=RATE, random_state=0), "EDA": SIGNAL, "Light": 1})
    signals, info = osp.bio_process(data, sampling_rate=RATE)
    neurokit_signals, neurokit_info = nk.bio_process(data, sampling_rate=RATE)
    assert list(signals.drop(columns=OURS)) == list(neurokit_signals)
    assert info.keys() == neurokit_info.keys()
    np.testing.assert_array_equal(signals["EDA_Tonic"], RESULT.tonic)
    assert list(osp.bio_process(eda=SIGNAL, sampling_rate=RATE)[0]) == list(osp.eda_process(SIGNAL, RATE)[0])


def test_the_tutorial(recordings):
    data = pd.read_csv(recordings / "devices/neurokit_eventrelated_100hz.csv")
    events = nk.events_find(data["Photosensor"], threshold_keep="below", event_conditions=["a", "b", "b", "a"])
    signals, info = nk.eda_process(data["EDA"], sampling_rate=100, method="ospeda")
    trials = osp.score_trials((signals, info), events)
    assert trials["condition"].tolist() == ["a", "b", "b", "a"]
    assert trials["magnitude"][0] > 3


@pytest.mark.parametrize("length", [2, 20])
def test_artefacts_warn_unless_they_are_filled(textbook, length):
    signal = textbook(20, noise=0.002)
    signal[1800 : 1800 + length * 20] = 0
    for function in (nk.eda_phasic, lambda *args, **options: nk.eda_process(*args, **options)[0]):
        with pytest.warns(osp.OspedaWarning, match="fill_gaps=True"):
            holed = function(signal, 20, "ospeda_adaptive")
        filled = function(signal, 20, "ospeda_adaptive", fill_gaps=True)
        valid = holed["EDA_Quality"] == 1
        assert filled.filter(like="EDA").notna().all(axis=None) and not valid.all()
        pd.testing.assert_frame_equal(filled[valid], holed[valid])
        assert filled["EDA_Quality"].equals(holed["EDA_Quality"])
        np.testing.assert_allclose(filled["EDA_Tonic"], 5, atol=0.05)
    output = nk.eda_process(signal, 20, "ospeda_adaptive", fill_gaps=True)
    assert osp.score_trials(output, [18, 88])["valid"].tolist() == [True, False]


def test_a_cleaner_keeps_the_unit_on_record():
    assert nk.eda_process(SIGNAL * 1e3, RATE, "ospeda", method_cleaning="neurokit", unit="nS")[1].result.unit == "nS"


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "ascii"])
def test_a_report_on_any_console(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", console)
    nk.eda_process(SIGNAL, RATE, "ospeda", report="text")
    assert b"0.01 uS" in console.buffer.getvalue()


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("options", [{}, {"scoring": "model"}, {"fill_gaps": True}])
def test_the_columns_depend_on_the_options_and_never_on_the_data(method, options):
    moved, holed = SIGNAL.copy(), SIGNAL.copy()
    moved[50 * RATE :] -= 2
    holed[30 * RATE : 31 * RATE] = np.nan
    participants = [SIGNAL, moved, holed, np.zeros(SIGNAL.size), np.full(SIGNAL.size, 5.0)]
    processed = [nk.eda_process(eda, RATE, method, **options)[0] for eda in participants]
    parts = [nk.eda_phasic(eda, RATE, method, **options) for eda in participants]
    peaks = [nk.eda_peaks(frame, RATE, method)[0] for frame in [*parts, parts[0][: 4 * RATE]]]
    for frames in (processed, parts, peaks):
        assert all(frame.dtypes.equals(frames[0].dtypes) for frame in frames)
    assert pd.concat(processed, keys=range(5)).dropna().loc[0].equals(processed[0].dropna())


def test_an_excluded_span_does_not_reach_the_cleaned_signal():
    spoilt = SIGNAL.copy()
    spoilt[50 * RATE : 53 * RATE] = 0.5
    signals, _ = nk.eda_process(spoilt, RATE, method="ospeda", exclude=[(49, 54)], fill_gaps=True)
    assert signals["EDA_Clean"].min() > SIGNAL.min() - 0.05 and signals["EDA_Raw"].min() == 0.5
