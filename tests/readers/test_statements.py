"""What a file states twice is compared, every reader treats trigger lines alike, and errors name the real cause."""

import datetime as dt
import json

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import neurokit_ospeda as osp

TIME = np.arange(6000) / 100
EDA = 5 + np.sin(TIME / 7) / 3
PULSES = 5 * ((TIME % 20 >= 10) & (TIME % 20 < 16))


def tabbed(*columns):
    return pd.DataFrame(np.column_stack(columns)).to_csv(sep="\t", header=False, index=False, float_format="%.7g")


def bids(folder, sidecar, *columns, events=None):
    (folder / "sub-1_physio.json").write_text(json.dumps({"SamplingFrequency": 100, "StartTime": 0} | sidecar))
    (folder / "sub-1_physio.tsv").write_text(tabbed(*columns))
    if events:
        (folder / "sub-1_events.tsv").write_text(f"onset\tduration\n{events}\t1\n")
    return folder / "sub-1_physio.tsv"


@pytest.mark.parametrize(
    ("stated", "first", "onset", "source"),
    [(9, -9, 19, "column"), (0, -4, 14, "column"), (-2, 50, 12, "sidecar"), (-9, 0, 19, None), (-9, -9, 19, None)],
)
def test_the_start_of_a_bids_recording(tmp_path, recwarn, stated, first, onset, source):
    path = bids(tmp_path, {"StartTime": stated, "Columns": ["time", "EDA"]}, TIME + first, EDA, events=10)
    assert osp.read_recording(path).events["onset"].tolist() == [onset]
    assert [f"timed by the {source}" in str(each.message) for each in recwarn] == [True] * bool(source)


def test_the_rate_of_a_bids_recording(tmp_path):
    with pytest.warns(osp.OspedaWarning, match="50 Hz, but the time column 100 Hz"):
        path = bids(tmp_path, {"SamplingFrequency": 50, "Columns": ["time", "EDA"]}, TIME, EDA)
        assert osp.read_recording(path).sampling_rate == 100
    with pytest.warns(osp.OspedaWarning, match="cannot be used"):
        path = bids(tmp_path, {"SamplingFrequency": 0.01, "Columns": ["EDA"]}, EDA, events=10)
        assert osp.read_recording(path, 100).events["onset"].tolist() == [10]


def with_trigger(folder, kind):
    """Write the EDA beside a trigger line, in a file that states the impossible rate of 0.1 Hz."""
    if kind == "bids":
        return bids(folder, {"SamplingFrequency": 0.1, "Columns": ["EDA", "Trigger"]}, EDA, PULSES)
    if kind == "mat":
        variables = {"labels": ["EDA", "Trigger"], "units": ["uS", "V"], "isi": 10, "isi_units": "s"}
        scipy.io.savemat(folder / "a.mat", variables | {"data": np.c_[EDA, PULSES]})
        return folder / "a.mat"
    if kind == "fif":
        raw = mne.io.RawArray([EDA * 1e-6, PULSES], mne.create_info(["EDA", "Trigger"], 0.1, ["gsr", "misc"]))
        raw.save(folder / "a_raw.fif")
        return folder / "a_raw.fif"
    heads = {
        "labchart": "Interval=\t10 s\nChannelTitle=\tEDA\tTrigger\nRange=\t40 uS\t10 V\n",
        "acq": "a.acq\n10000000 µsec/sample\n2 channels\nEDA\nmicrosiemens\nTrigger\nV\n",
        "table": "Sampling rate: 0.1 Hz\nEDA\tTrigger\n",
    }
    (folder / "a.txt").write_text(heads[kind] + tabbed(EDA, PULSES), "utf-8")
    return folder / "a.txt"


@pytest.mark.parametrize("kind", ["bids", "mat", "fif", "labchart", "acq", "table"])
def test_events_and_their_durations_follow_a_corrected_rate(tmp_path, kind):
    with pytest.warns(osp.OspedaWarning, match="cannot be used"):
        recording = osp.read_recording(with_trigger(tmp_path, kind), 100, event_column="Trigger")
    np.testing.assert_allclose([recording.events["onset"], recording.durations], [[10, 30, 50], [6, 6, 6]], atol=0.02)


def test_an_analogue_pulse_has_a_duration(tmp_path):
    (tmp_path / "a.tsv").write_text("time\tEDA\tphotodiode\n" + tabbed(TIME, EDA, PULSES + np.sin(TIME * 999) / 50))
    np.testing.assert_allclose(osp.read_recording(tmp_path / "a.tsv", event_column="photodiode").durations, [6] * 3)


def test_files_that_were_cut_short(tmp_path):
    edfio.Edf([edfio.EdfSignal(EDA, 100, label="EDA", physical_dimension="uS")]).write(tmp_path / "a.edf")
    (tmp_path / "a.edf").write_bytes((tmp_path / "a.edf").read_bytes()[: 512 + 6000])
    (tmp_path / "a.txt").write_text("a.acq\n10 msec/sample\n1 channels\nEDA\nuS\nCH1\t\n6000\t\n" + tabbed(EDA[:3000]))
    for name in ("a.edf", "a.txt"):
        with pytest.warns(osp.OspedaWarning, match=r"incomplete.* 60.0 s, but it holds 30.0 s"):
            osp.read_recording(tmp_path / name)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_an_acq_file_that_was_cut_short(tmp_path, recordings, share):
    data = (recordings / "devices/biopac_5.0.1_compressed.acq").read_bytes()
    (tmp_path / "a.acq").write_bytes(data[: round(share * len(data))])
    with pytest.raises(ValueError, match="incomplete"):
        osp.read_recording(tmp_path / "a.acq")


@pytest.mark.parametrize("error", [ValueError, TypeError, KeyError])
def test_an_accident_in_a_reader_is_not_given_as_the_explanation(tmp_path, monkeypatch, error):
    def fail(*arguments):
        raise error("too many values")

    (tmp_path / "a.csv").write_text("EDA\n5.1\n")
    monkeypatch.setattr("neurokit_ospeda.readers.read.parse_table", fail)
    with pytest.raises(ValueError, match="incomplete or damaged") as caught:
        osp.read_recording(tmp_path / "a.csv")
    assert "too many" not in str(caught.value) and isinstance(caught.value.__cause__, error)


@pytest.mark.parametrize(
    "stage", ["readers.read.read_text", "core.pipeline.as_recorded", "core.assembly.analyse_scales"]
)
def test_a_lack_of_memory_says_how_much_is_needed(tmp_path, monkeypatch, stage):
    def fail(*arguments):
        raise MemoryError

    (tmp_path / "a.tsv").write_text("time\tEDA\n" + tabbed(TIME, EDA))
    monkeypatch.setattr(f"neurokit_ospeda.{stage}", fail)
    assert "GiB of memory" in osp.run(tmp_path / "a.tsv", tmp_path / "out")["message"][0]


@pytest.mark.parametrize("scale", [1, 25_000])
def test_eeglab_holds_microvolts_unless_the_numbers_fit_a_conductance(tmp_path, scale):
    shape = {"nbchan": 1.0, "pnts": 6000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0, "xmax": TIME[-1], "event": []}
    channels = {"data": np.array([EDA * scale], "f4"), "chanlocs": np.array([("GSR",)], [("labels", "O")])}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": shape | channels})
    if scale > 1:
        with pytest.raises(ValueError, match="gain="):
            osp.read_recording(tmp_path / "a.set")
    np.testing.assert_allclose(
        osp.read_recording(tmp_path / "a.set", gain=40 if scale > 1 else None).eda, EDA, rtol=1e-5
    )


def test_the_rate_of_plain_matlab_variables(tmp_path):
    channels = [{"data": EDA[::2], "samples_per_second": 50.0}, {"data": TIME, "samples_per_second": 100.0}]
    scipy.io.savemat(tmp_path / "a.mat", {"channels": channels, "samples_per_second": 100.0})
    assert osp.read_recording(tmp_path / "a.mat", column="channels.1.data").sampling_rate == 50
    for variables in ({"eda": EDA, "SR": 100}, {"data": {"conductance": EDA}, "SR": 100}):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        assert osp.read_recording(tmp_path / "a.mat").sampling_rate == 100
    scipy.io.savemat(tmp_path / "a.mat", {"eda": EDA, "hertz": 100})
    with pytest.raises(ValueError, match="hertz = 100"):
        osp.read_recording(tmp_path / "a.mat")


def test_one_value_a_minute(tmp_path):
    minutes = np.r_[0:50, 200_000:200_050]
    for chosen in (minutes[:50], minutes):
        (tmp_path / "a.tsv").write_text("time (s)\tEDA\n" + tabbed(chosen * 60, EDA[: chosen.size]))
        with pytest.raises(ValueError, match="need 1 Hz"):
            osp.read_recording(tmp_path / "a.tsv")


def test_rows_of_two_sensors(tmp_path):
    gaze = pd.DataFrame({"timestamp": np.arange(3600) * 16_667 + 3000, "Gaze X": 500})
    rows = pd.concat([pd.DataFrame({"timestamp": np.arange(6000) * 10_000, "GSR": EDA}), gaze])
    rows.sort_values("timestamp").to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(osp.read_recording(tmp_path / "a.csv", 100).eda, EDA)


def test_a_code_page_in_an_edf_and_a_time_zone_in_a_fif(tmp_path):
    signals = [edfio.EdfSignal(EDA, 100, label="EDA", physical_dimension="uS")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(30, None, "T?ne")]).write(tmp_path / "a.edf")
    (tmp_path / "a.edf").write_bytes((tmp_path / "a.edf").read_bytes().replace(b"T?ne", b"T\xf6ne"))
    assert osp.read_recording(tmp_path / "a.edf").events["condition"].tolist() == ["Töne"]

    raw = mne.io.RawArray([EDA * 1e-6], mne.create_info(["EDA"], 100, "gsr"))
    raw.set_meas_date(dt.datetime(2024, 3, 1, 9, tzinfo=dt.UTC))
    with raw.info._unlock():
        raw.info["utc_offset"] = "-0330"
    raw.save(tmp_path / "a_raw.fif")
    assert osp.read_recording(tmp_path / "a_raw.fif").start_time.isoformat() == "2024-03-01T05:30:00-03:30"


def test_an_inverted_signal_is_noticed_despite_movements(textbook):
    time = np.arange(2400) / 10
    eda = textbook(10, np.arange(8, 235, 14), [0.4] * 17, 240, taus=(0.7, 4))
    movements = 1.5 * (np.abs(time - 100) < 20) + sum(np.exp(-(((time - at) / 0.3) ** 2)) for at in (30, 45, 150, 200))
    for sign in (1, -1):
        with pytest.warns(osp.OspedaWarning) as caught:
            osp.decompose(10 + sign * eda + movements, 10)
        assert ("upside down" in str(caught[0].message)) == (sign < 0)


def export(folder, kind, interval, kept=slice(None)):
    """Write a vendor's text export, whose header states an `interval` in s and whose first column holds the times."""
    heads = {
        "labchart": f"Interval=\t{interval} s\nChannelTitle=\tEDA\tTrigger\nRange=\t40 uS\t10 V\n",
        "acq": f"a.acq\n{interval} sec/sample\n2 channels\nEDA\nmicrosiemens\nTrigger\nV\nsec\tCH1\tCH2\n",
    }
    (folder / "a.txt").write_text(heads[kind] + tabbed(TIME[kept], EDA[kept], PULSES[kept]), "utf-8")
    return folder / "a.txt"


@pytest.mark.parametrize("kind", ["labchart", "acq"])
def test_the_times_of_an_export_show_lost_rows_and_a_slightly_wrong_rate(tmp_path, kind):
    is_lost = (TIME >= 20) & (TIME < 25)
    recording = osp.read_recording(export(tmp_path, kind, 0.01, ~is_lost))
    np.testing.assert_array_equal(np.isnan(recording.eda), is_lost)
    assert recording.events["onset"].tolist() == pytest.approx([10, 30, 50])
    with pytest.warns(osp.OspedaWarning, match="but the time column 100 Hz"):
        assert osp.read_recording(export(tmp_path, kind, 0.0101)).sampling_rate == 100


def test_a_brainvision_file_that_lacks_data_or_markers(tmp_path):
    pytest.importorskip("pybv")
    raw = mne.io.RawArray([EDA * 1e-6], mne.create_info(["EDA"], 100, "eeg"))
    raw.set_annotations(mne.Annotations([10, 50], 0, "Stimulus/S  1")).export(tmp_path / "a.vhdr", verbose="error")
    data = tmp_path / "a.eeg"
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    with pytest.warns(osp.OspedaWarning, match="1 of the file's markers lie outside its 30.0 s"):
        osp.read_recording(tmp_path / "a.vhdr", unit="uS")
    (tmp_path / "a.vmrk").unlink()
    with pytest.warns(osp.OspedaWarning, match="a.vmrk is missing"):
        osp.read_recording(tmp_path / "a.vhdr", unit="uS")


@pytest.mark.parametrize("kind", ["labchart", "acq"])
def test_a_last_row_that_was_cut_short_is_left_out(tmp_path, kind):
    path = export(tmp_path, kind, 0.01)
    whole = path.read_text("utf-8")
    path.write_text(whole.rstrip("\n"), "utf-8")
    assert osp.read_recording(path).eda.size == 6000
    path.write_text(whole[: whole.index("\n57.5\t") + 2], "utf-8")
    with pytest.warns(osp.OspedaWarning, match="middle of a row"):
        recording = osp.read_recording(path)
    assert (recording.sampling_rate, recording.eda.size) == (100, 5750)


def test_a_pulse_that_begins_in_a_gap_is_questioned(tmp_path):
    with pytest.warns(osp.OspedaWarning, match="event at 33.00 s stands in the first row after a gap"):
        osp.read_recording(export(tmp_path, "acq", 0.01, (TIME < 28) | (TIME >= 33)))


@pytest.mark.parametrize(("ending", "onsets"), [("4", [10, 30]), ("45\t1", [10, 30]), ("45\t1\tB", [10, 30, 45])])
def test_a_cut_row_of_bids_events_is_left_out(tmp_path, recwarn, ending, onsets):
    path = bids(tmp_path, {"Columns": ["EDA"]}, EDA)
    (tmp_path / "sub-1_events.tsv").write_text(f"onset\tduration\ttrial_type\n10\t1\tA\n30\t1\tB\n{ending}")
    assert osp.read_recording(path).events["onset"].tolist() == onsets
    assert ["middle of a row" in str(each.message) for each in recwarn] == [True] * (3 - len(onsets))
