import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest

import mne_ospeda
import neurokit_ospeda as osp
from mne_ospeda import decompose_eda, find_scrs

DERIVED = ["EDA_tonic", "EDA_phasic", "EDA_driver"]


def scr_times(raw):
    return raw.annotations.onset[raw.annotations.description == "SCR"] - raw.first_time


def test_the_numbers_are_the_cores(raw, method):
    before = raw.get_data()
    out = decompose_eda(raw, method=method)
    core = osp.decompose(before[1], 100, method, unit="S")
    assert out.ch_names == ["Cz", "EDA", *DERIVED] and out.get_channel_types(DERIVED) == ["gsr"] * 3
    np.testing.assert_allclose(out.get_data(DERIVED) * 1e6, [core.tonic, core.phasic, core.driver])
    np.testing.assert_array_equal(out.get_data()[:2], before)
    out.apply_function(lambda x: 0 * x, picks="all")
    np.testing.assert_array_equal(raw.get_data(), before)
    assert raw.ch_names == ["Cz", "EDA"] and not len(raw.annotations)
    pd.testing.assert_frame_equal(find_scrs(raw, method=method).drop(columns="channel"), core.scrs)
    np.testing.assert_allclose(out.annotations.duration, core.scrs["rise_time"])
    assert [extras["amplitude"] for extras in out.annotations.extras] == core.scrs["amplitude"].tolist()
    assert list(out.annotations.ch_names) == [("EDA",)] * 3
    assert not len(decompose_eda(raw, annotate=False).annotations)


@pytest.mark.parametrize("name", ["GSR1", "eda_left", "leftEDA"])
def test_channels_are_found_by_name(make_raw, name):
    assert set(find_scrs(make_raw(name, "misc"))["channel"]) == {name}


def test_picks(make_raw):
    raw = make_raw("pedal", "misc")
    with pytest.raises(ValueError, match="Cz, pedal"):
        decompose_eda(raw)
    for picks in ("pedal", "misc", [1], slice(1, 2)):
        assert len(find_scrs(raw, picks)) == 3
    with pytest.raises(ValueError, match="outputs of decompose_eda"):
        decompose_eda(decompose_eda(raw, "pedal"), "pedal_phasic")


def test_several_channels_and_a_second_run(raw, make_raw):
    raw.add_channels([make_raw("Foot", factor=2).pick("Foot")])
    once = decompose_eda(raw, unit={"Foot": "uS"})
    np.testing.assert_allclose(once.get_data("Foot_tonic").mean(), 1e-5, rtol=0.01)
    for picks in (None, "gsr", "Foot"):
        twice = decompose_eda(once, picks)
        assert sorted(twice.ch_names) == sorted(once.ch_names) and len(twice.annotations) == 6


@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "S"), (1, "uS"), (1e3, "nS")])
def test_auto_unit_logs_its_choice(make_raw, tmp_path, factor, unit):
    mne.set_log_file(tmp_path / "log")
    try:
        out = decompose_eda(make_raw(factor=factor), verbose=True)
        quiet = (tmp_path / "log").read_text()
        decompose_eda(make_raw(factor=factor), verbose=False)
    finally:
        mne.set_log_file(None)
    assert f"unit={unit!r}" in quiet and (tmp_path / "log").read_text() == quiet
    np.testing.assert_allclose(out.get_data("EDA_tonic").mean(), 5e-6, rtol=0.01)


def test_an_ambiguous_unit_is_asked_for(make_raw):
    with pytest.raises(ValueError, match=r"'EDA'.*ambiguous.*unit="):
        decompose_eda(make_raw(factor=40))
    assert len(find_scrs(make_raw(factor=40), unit="nS")) == 3


@pytest.mark.parametrize("date", [None, 1.6e9])
def test_cropped_data(raw, date):
    raw.set_meas_date(date).set_annotations(mne.Annotations([30], [1], ["stim"])).crop(12.34)
    out = decompose_eda(raw)
    np.testing.assert_allclose(scr_times(out) + 12.34, [20, 50, 80], atol=0.2)
    events, codes = mne.events_from_annotations(out)
    assert events[events[:, 2] == codes["stim"], 0].tolist() == [3000]
    np.testing.assert_array_equal(
        events[events[:, 2] == codes["SCR"], 0] - 1234, np.rint(find_scrs(raw)["onset"] * 100)
    )


def test_concatenated_parts_are_fitted_separately(raw, make_raw, method):
    out = decompose_eda(mne.concatenate_raws([raw.copy(), make_raw(factor=2e-6)]), method=method)
    np.testing.assert_allclose(out.get_data("EDA_tonic")[0, [11_999, 12_000]], [5e-6, 1e-5], rtol=0.01)
    assert len(scr_times(out)) == 6 and len(out.annotations) == 8


def test_bad_spans_are_gaps_only_where_they_concern_the_channel(raw):
    raw.set_annotations(
        mne.Annotations([18, 48, 78], 8, ["BAD_ACQ_SKIP", "bad_eda", "BAD_eye"], ch_names=[[], ["EDA"], ["Cz"]])
    )
    np.testing.assert_allclose(find_scrs(raw)["onset"], [80], atol=0.2)
    assert len(find_scrs(raw, skip_by_annotation="BAD_ACQ_SKIP")) == 2
    assert len(find_scrs(raw, skip_by_annotation=())) == 3
    with pytest.warns(osp.OspedaWarning, match="no measurement in 16.0 s"):
        out = decompose_eda(raw)
    assert len(out.annotations) == 4
    assert np.isfinite(out.filter(None, 1, picks=DERIVED).get_data()).all()


@pytest.mark.filterwarnings("ignore:.*no measurement in 8.0 s")
def test_gaps_and_artefacts_are_annotated_but_reject_no_epoch(raw):
    raw[1, 3000:3800] = np.nan
    raw[1, 6500:6600] = 0
    out = decompose_eda(raw, method="ospeda_adaptive")
    assert list(out.annotations.description) == ["SCR", "EDA_gap", "SCR", "EDA_artefact/dropout", "SCR"]
    assert np.isfinite(out.get_data(DERIVED)).all()
    assert len(mne.Epochs(out, np.array([[3100, 0, 1], [6500, 0, 1]]), preload=True)) == 2
    assert len(decompose_eda(out, method="ospeda_adaptive").annotations) == 5


def test_a_filtered_raw_with_projectors_and_bad_channels(raw):
    raw.filter(1, 30).set_eeg_reference(projection=True).info["bads"] = ["EDA"]
    with pytest.warns(osp.OspedaWarning, match="no other EDA channel"):
        out = decompose_eda(raw)
    assert (out.info["highpass"], len(out.info["projs"]), out.info["bads"]) == (1, 1, ["EDA"])


def test_find_scrs_reads_one_channel(tmp_path):
    data = np.tile(osp.simulate(600, 40, sampling_rate=500).eda * 1e-6, (64, 1))
    mne.io.RawArray(data, mne.create_info(64, 500, ["eeg"] * 63 + ["gsr"])).save(tmp_path / "long_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "long_raw.fif")
    tracemalloc.start()
    count = len(find_scrs(raw))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count > 40 and not raw.preload and peak < data.nbytes / 3


def test_trial_scores_fit_epochs(raw, make_raw):
    raw.crop(5)
    events = np.array([[1800, 0, 1], [3500, 0, 2], [4800, 0, 1], [11_800, 0, 2]])
    trials = mne_ospeda.score_trials(raw, events, event_id={"shock": 1, "tone": 2})
    np.testing.assert_allclose(trials["magnitude"], [0.5, 0, 1, np.nan], atol=0.03)
    epochs = mne.Epochs(raw, events, metadata=trials, preload=True)
    assert len(epochs["magnitude > 0.1 and condition == 'shock'"]) == 2
    raw.add_channels([make_raw("Foot").crop(5).pick("Foot")])
    assert {"EDA_magnitude", "Foot_magnitude"} <= set(mne_ospeda.score_trials(raw, events))
    with pytest.warns(RuntimeWarning, match="ospeda_adaptive"):
        mne_ospeda.score_trials(decompose_eda(raw, method="ospeda_adaptive"), events, method="ospeda")


def test_browser_and_report(raw, tmp_path):
    out = decompose_eda(raw)
    scalings = mne_ospeda.plot_scalings(out)
    assert 0.3e-6 < scalings["gsr"] < 1.5e-6
    out.plot(scalings=scalings, duration=120, show=False)
    report = mne.Report()
    report.add_figure(mne_ospeda.plot_eda(out), "EDA")
    report.save(tmp_path / "report.html", open_browser=False)
    assert "data:image" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_log_with_a_window_for_each_trial(raw):
    log = pd.DataFrame({"onset": [18, 40], "picture": ["a", "b"]})
    trials = mne_ospeda.score_trials(raw, log, [(1, 5), (8, 12)])
    np.testing.assert_allclose(trials["magnitude"], [0.5, 1], atol=0.03)
    assert trials["picture"].tolist() == ["a", "b"]


@pytest.mark.parametrize("annotate", [True, False])
def test_scores_by_another_method_than_the_channels_are_never_silent(raw, annotate):
    out, events = decompose_eda(raw, method="ospeda_adaptive", annotate=annotate), np.array([[1800, 0, 1]])
    with pytest.warns(RuntimeWarning, match="again, with method='ospeda'"):
        mne_ospeda.score_trials(out, events, method="ospeda", verbose="error")
    assert mne_ospeda.score_trials(out, events, method="ospeda_adaptive")["valid"].all()


@pytest.mark.parametrize("factor", [1e-6, 1])
def test_the_description_stays_if_the_scale_is_evident(make_raw, factor):
    raw = make_raw(factor=factor)
    raw.info["description"] = '{"site": 1}'
    assert decompose_eda(decompose_eda(raw)).info["description"] == '{"site": 1}'
