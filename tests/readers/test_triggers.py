"""One rule for the events of columns, stim channels and streams; and labels that are the user's text."""

import struct

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import neurokit_ospeda as osp
from neurokit_ospeda.readers.logs.log import LogFormat, open_log, rows_of
from neurokit_ospeda.readers.recording import Hints

TIME = np.arange(6000) / 100
EDA = 5 + TIME / 100
NOISE = np.random.default_rng(0).normal(size=TIME.size)
PULSES = (TIME % 20 >= 10) & (TIME % 20 < 12)
EDGES = np.convolve(PULSES, [0.7, 0.3])[: TIME.size]


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def write_xdf(path, *streams):
    """Write the EDA, and streams of one channel: (name, type, rate, times, values)."""
    pytest.importorskip("pyxdf")
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, times, values) in enumerate([("EDA", "EDA", 100, TIME, EDA), *streams]):
        text, which = isinstance(values[0], str), struct.pack("<I", number + 1)
        header = f"<info><name>{name}</name><type>{kind}</type><channel_count>1</channel_count><nominal_srate>{rate}"
        header += f"</nominal_srate><channel_format>{'string' if text else 'double64'}</channel_format></info>"
        cells = [bytes([1, len(value)]) + value.encode() if text else struct.pack("<d", value) for value in values]
        data = b"".join(struct.pack("<Bd", 8, 100 + time) + cell for time, cell in zip(times, cells, strict=True))
        content += chunk(2, which + header.encode()) + chunk(3, which + struct.pack("<BI", 4, len(cells)) + data)
    path.write_bytes(content)
    return path


def write_line(folder, kind, line):
    if kind == "xdf":
        return write_xdf(folder / "a.xdf", ("line", "Markers", 100, TIME, line))
    if kind == "csv":
        pd.DataFrame({"time": TIME, "EDA": EDA, "line": line}).to_csv(folder / "a.csv", index=False)
        return folder / "a.csv"
    info = mne.create_info(["EDA", "line"], 100, ["gsr", "stim"])
    mne.io.RawArray([EDA * 1e-6, line], info, verbose=False).save(folder / "a_raw.fif", verbose=False)
    return folder / "a_raw.fif"


LINES = {
    "codes": (PULSES * 7.0, 3),
    "resting at all ones": (np.where(PULSES, 3.0, 255), 3),
    "inverted": (1.0 - PULSES, 3),
    "whole numbers in the edges": (np.rint(EDGES * 100), 3),
    "a rounded photodiode": (5 - 5 * EDGES, 3),
    "a noisy voltage": (0.2 + 3 * EDGES + NOISE / 50, 3),
    "noisy counts": (np.rint(300 + 600 * EDGES + 3 * NOISE), 3),
    "idle and high": (np.ones(TIME.size), 0),
    "idle and noisy": (2 + NOISE / 50, 0),
    "idle, with hum": (2 + np.sin(TIME * 61) / 50, 0),
}


@pytest.mark.parametrize("kind", ["csv", "fif", "xdf"])
@pytest.mark.parametrize("name", LINES)
def test_a_line_gives_the_same_events_in_any_format(tmp_path, kind, name):
    line, count = LINES[name]
    events = osp.read_recording(write_line(tmp_path, kind, line), event_column="line").events
    np.testing.assert_allclose(events["onset"], [10, 30, 50][:count], atol=0.011)
    assert events["condition"].nunique() == min(count, 1)


@pytest.mark.parametrize(
    ("times", "codes", "expected"),
    [
        ([10, 30], [7, 7], ["7", "7"]),
        ([10, 30], [0, 1], ["0", "1"]),
        ([10, 20, 30, 40], [1, 0, 1, 0], ["1", "0", "1", "0"]),
        ([10, 10.1, 30, 30.1], [5, 0, 6, 0], ["5", "6"]),
        ([10, 30], ["bad_news", "edge"], ["bad_news", "edge"]),
    ],
)
def test_each_sample_of_an_irregular_stream_is_an_event(tmp_path, times, codes, expected):
    ours = ("EDA-scrs", "Markers", 0, [12], ['{"type": "alert"}'])
    path = write_xdf(tmp_path / "a.xdf", ("task", "Trigger", 0, times, codes), ours)
    for options in ({}, {"event_column": "task"}):
        assert osp.read_recording(path, **options).events["condition"].tolist() == expected


def test_no_trial_vanishes_for_its_name(tmp_path):
    labels = ["bad_news", "Bad picture", "SCR", "boundary", "impedance cue"]
    column = np.full(TIME.size, "", dtype=object)
    column[1000::1000] = labels
    assert (
        osp.read_recording(write_line(tmp_path, "csv", column), event_column=3).events["condition"].tolist() == labels
    )
    raw = mne.io.RawArray([EDA * 1e-6], mne.create_info(["EDA"], 100, "gsr"), verbose=False)
    raw.set_annotations(mne.Annotations([10, 20, 30], [0, 0, 2], [*labels[:2], "bad_motion"]))
    raw.save(tmp_path / "b_raw.fif", verbose=False)
    recording = osp.read_recording(tmp_path / "b_raw.fif")
    assert recording.events["condition"].tolist() == labels[:2] and np.isnan(recording.eda).sum() == 200


def test_pspms_values_name_the_conditions_if_its_names_do_not(tmp_path):
    about = {"name": np.array(["Stimulus"] * 4, dtype=object), "value": [1, 2, 1, 2]}
    channels = np.empty(2, dtype=object)
    channels[0] = {"header": {"chantype": "scr", "sr": 100, "units": "uS"}, "data": EDA[:, None]}
    channels[1] = {"header": {"chantype": "marker", "sr": 1}, "data": [3.0, 9, 20, 30], "markerinfo": about}
    savemat(tmp_path / "a.mat", {"data": channels, "infos": {"duration": 60}})
    assert "".join(osp.read_recording(tmp_path / "a.mat").events["condition"]) == "1212"


@pytest.mark.filterwarnings("ignore:::wfdb")
def test_heartbeats_are_no_trials_and_an_ecgs_unit_is_its_own(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    wfdb.wrsamp("a", 100, ["mV", "xx"], ["ECG", "GSR"], np.c_[NOISE, EDA], fmt=["16"] * 2, write_dir=str(tmp_path))
    (tmp_path / "a.hea").write_text((tmp_path / "a.hea").read_text().replace("/xx", ""))
    wfdb.wrann("a", "atr", np.arange(1, 75) * 80, ["N"] * 74, write_dir=str(tmp_path))
    recording = osp.read_recording(tmp_path / "a.hea")
    assert recording.events.empty and recording.source_unit == "uS"


@pytest.mark.parametrize(
    ("text", "onset", "conditions"),
    [
        ("condition,onset\n0,10\n0,20\nCSm,30\n", "onset", ["0", "0", "CSm"]),
        ("onset,condition\n10,a\n20,NA\n30,None\nMean of all,\n", "onset", ["a", "NA", "None"]),
        ("onset_US,condition\n10,a\n20,b\n30,c\n", "onset_US", ["a", "b", "c"]),
        ("onset_us,condition\n10,a\n20,b\n30,c\n", "onset_us", ["a", "b", "c"]),
        ("onset_us,condition\n10000000,a\n20000000,b\n30000000,c\n", "onset_us", ["a", "b", "c"]),
        ("onset,condition,left|right,a;b\n10,a,1|2,\n20,b,2|1,\n30,c,1|2,\n", "onset", ["a", "b", "c"]),
    ],
)
def test_logs(tmp_path, text, onset, conditions):
    (tmp_path / "log.csv").write_text(text)
    events, _ = rows_of(open_log(tmp_path / "log.csv", LogFormat("", onset), Hints()))
    assert events["onset"].tolist() == [10, 20, 30] and events["condition"].tolist() == conditions


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (b"onset\n10\n10\n10\n40\n", "repeat the onset of another row"),
        ("onset,condition\n10,恐怖\n".encode("cp932"), "encoding"),
    ],
)
def test_a_doubtful_log_gets_a_note(tmp_path, content, note):
    (tmp_path / "log.csv").write_bytes(content)
    with pytest.warns(osp.OspedaWarning, match=note):
        rows_of(open_log(tmp_path / "log.csv", LogFormat(""), Hints()))


@pytest.mark.parametrize("labels", [["CS+", "CS+", "CS-", "CS-"], [1.0, 1.0, 2.0, 1.0]])
def test_a_stream_that_announces_a_rate_but_sends_only_events(tmp_path, labels):
    times = [3.0, 7.5, 16.0, 19.25]
    events = osp.read_recording(write_xdf(tmp_path / "a.xdf", ("M", "Markers", 100, times, labels))).events
    np.testing.assert_allclose(events["onset"], times, atol=1e-3)
