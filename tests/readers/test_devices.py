import gzip
import json
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

import neurokit_ospeda as osp
from neurokit_ospeda.readers import matlab, recording
from neurokit_ospeda.readers.text import decoding
from neurokit_ospeda.readers.vendors import biopac

EDA = osp.simulate(20, 30).eda.round(4)
E4 = "1560279825.000000\n4.000000\n" + "".join(f"{value:.6f}\n" for value in EDA)


def check(path, events, rate=4):
    read = osp.read_recording(path)
    assert read.sampling_rate == rate and read.events.to_numpy().tolist() == events
    np.testing.assert_allclose(read.eda, EDA)


def test_e4_folder_and_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, content in {"EDA.csv": E4, "tags.csv": "1560279830.50\n", "TEMP.csv": E4}.items():
            archive.writestr(f"session/{name}", content)
            (tmp_path / name).write_text(content)
    check(tmp_path / "EDA.csv", [[5.5, "tag"]])
    check(tmp_path / "export.zip", [[5.5, "tag"]])
    with pytest.raises(ValueError, match=r"Pass EDA\.csv"):
        osp.read_recording(tmp_path / "TEMP.csv")


def test_bids_with_an_inherited_sidecar(tmp_path):
    folder = tmp_path / "sub-01/beh"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    sidecar = {"SamplingFrequency": 4, "StartTime": -2, "Columns": ["cardiac", "eda"], "eda": {"Units": "nS"}}
    (tmp_path / "task-a_physio.json").write_text(json.dumps(sidecar))
    (folder / "sub-01_task-a_events.tsv").write_text("onset\tduration\ttrial_type\n3\t1\tNA\n")
    (folder / "sub-01_task-b_events.tsv").write_text("onset\tduration\n9\t1\n")
    path = folder / "sub-01_task-a_recording-skin_physio.tsv.gz"
    path.write_bytes(gzip.compress("".join(f"0\t{value * 1000}\n" for value in EDA).encode()))
    check(path, [[5, "NA"]])
    (tmp_path / "task-a_physio.json").unlink()
    with pytest.raises(ValueError, match="sidecar"):
        osp.read_recording(path)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_ledalab(tmp_path, count):
    events = np.array([(103.0, 1, "tone"), (107.0, 2, "")][:count], dtype=[("time", "O"), ("nid", "O"), ("name", "O")])
    savemat(
        tmp_path / "a.mat",
        {"data": {"conductance": EDA, "time": 100 + np.arange(80) / 4, "event": events}},
        do_compression=True,
    )
    check(tmp_path / "a.mat", [[3, "tone"], [7, "2"]][:count])


def test_acqknowledge_mat(tmp_path):
    content = {"data": np.c_[EDA * 0, EDA], "labels": ["ECG", "EDA100C"], "units": ["mV", "microsiemens"], "isi": 250}
    savemat(tmp_path / "a.mat", content)
    check(tmp_path / "a.mat", [])


def test_opensignals_counts_are_converted_or_refused(tmp_path):
    def write(sensor):
        device = {
            "sensor": [sensor],
            "device": "bitalino_rev",
            "column": ["nSeq", "A1"],
            "resolution": [4, 10],
            "sampling rate": 10,
        }
        body = "".join(f"{index % 16}\t512\t\n" for index in range(100) if index != 16)
        (tmp_path / "a.txt").write_text(
            f"# OpenSignals Text File Format\n# {json.dumps({'x': device})}\n# EndOfHeader\n{body}"
        )
        return tmp_path / "a.txt"

    np.testing.assert_allclose(osp.read_recording(write("EDABITREV")).eda, np.where(np.arange(100) == 16, np.nan, 12.5))
    with pytest.raises(ValueError, match=r"ADC counts.*EDABIT"):
        osp.read_recording(write("EDABIT"))


@pytest.mark.parametrize("name", ["a.zip", "a.mat", "a.acq", "a.edf", "a.vhdr", "a.csv.gz", "a.xlsx"])
def test_damaged_files_raise_a_value_error(tmp_path, name):
    (tmp_path / name).write_bytes(b"not what it says" * 30)
    with pytest.raises(ValueError, match=r"\w+"):
        osp.read_recording(tmp_path / name)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "a.csv").open("wb") as stream:
        stream.truncate(recording.MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("EDA.csv", E4)
        archive.filelist[0].file_size = recording.MAX_BYTES + 1
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"5\n" * 10_000))
    monkeypatch.setattr(decoding, "MAX_BYTES", 1000)
    for name in ("a.csv", "a.zip", "a.csv.gz"):
        with pytest.raises(ValueError, match="size limit"):
            osp.read_recording(tmp_path / name)


@pytest.mark.filterwarnings("ignore:Some markers")
@pytest.mark.parametrize(
    ("name", "hints", "rate", "first"),
    [
        ("biopac_5.0.1_compressed.acq", {}, 2000, 3.4),
        ("biopac_export_noheader.txt", {"column": 1, "sampling_rate": 100}, 100, 4.91),
        ("e4_short/EDA.csv", {}, 4, 0),
        ("neurokit_eventrelated_100hz.csv", {"sampling_rate": 100}, 100, 13.2),
        ("opensignals_bitalino.txt", {}, 1000, 11.25),
        ("opensignals_slow.txt", {}, 100, 17.89),
        ("shimmer_semicolon.csv", {}, 51.2, 2.49),
    ],
)
def test_real_exports(recordings, name, hints, rate, first):
    read = osp.read_recording(recordings / "devices" / name, **hints)
    assert read.sampling_rate == pytest.approx(rate, rel=0.005)
    assert read.eda[0] == pytest.approx(first, rel=0.02) and np.isfinite(read.eda).all()


def test_an_edf_with_a_wrong_scale_is_refused(recordings):
    with pytest.raises(ValueError, match="scale is wrong"):
        osp.read_recording(recordings / "devices/opensignals_slow.edf")


@pytest.mark.parametrize(
    ("kind", "text", "is_join"),
    [("apnd", "Go", True), (None, "Segment 2", True), ("stim", "Segment 2", False), (None, "Go", False)],
)
def test_which_markers_of_an_acq_file_begin_a_segment(kind, text, is_join):
    mark = SimpleNamespace(sample_index=40, channel_number=None, type_code=kind, type=kind, text=text)
    events, joins = biopac._markers(SimpleNamespace(event_markers=[mark], samples_per_second=4), 20)
    assert (events.to_numpy().tolist(), joins) == (([], (10,)) if is_join else ([[10, text]], ()))


def test_a_matlab_table_is_named_with_its_export(tmp_path, monkeypatch):
    (tmp_path / "a.mat").write_bytes(b"")
    monkeypatch.setattr(
        matlab, "_load", lambda path: {"__function_workspace__": np.zeros(99, np.uint8)}
    )  # as SciPy does
    with pytest.raises(ValueError, match=r"MATLAB table.*writetable"):
        osp.read_recording(tmp_path / "a.mat")
