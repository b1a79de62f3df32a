"""Each vendor's format, in a small file that the test writes."""

import struct
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import neurokit_ospeda as osp
from neurokit_ospeda.readers import recording

EDA = osp.simulate(20, 30).eda.round(4)
TIME, ROWS = np.arange(80) / 4, np.arange(80)
TONE = np.where(ROWS == 12, "tone", "")
CODES = np.where(ROWS == 12, 4, 0)


def rows(*columns, separator="\t"):
    columns = [[column] * 80 if isinstance(column, str) else column for column in columns]
    return "".join(separator.join(map(str, cells)) + "\n" for cells in zip(*columns, strict=True))


def check(path, events=(), boundaries=(), eda=EDA, **hints):
    read = osp.read_recording(path, **hints)
    assert read.sampling_rate == 4 and read.boundaries == boundaries
    assert read.events.round(2).to_numpy().tolist() == list(events)
    np.testing.assert_allclose(read.eda, eda, atol=1e-3)


LABCHART = "Interval=\t0.25 s\nTimeFormat=\tStartOfBlock\nChannelTitle=\tGSR\tECG\nRange=\t40.00 µS\t10.000 V\n"
COMMENTED = rows(TIME, EDA, TIME % 1).replace("\n3.25", "\t#* tone #* loud #2 ear \n3.25")
CLOCK = (pd.Timestamp("2020-01-01 10:00") + pd.to_timedelta(TIME, "s")).strftime
TEXTS = {
    "LabChart": (LABCHART + COMMENTED, [[3, "tone"], [3, "loud #2 ear"]]),
    "LabChart without times": (LABCHART + rows(EDA, TIME % 1), []),
    "LabChart in German": ((LABCHART + COMMENTED).replace(".", ","), [[3, "tone"], [3, "loud #2 ear"]]),
    "LabChart, converted": (
        LABCHART.replace("40.00 µS", "10.000 V") + "UnitName=\tµS\t*\n" + rows(TIME, EDA, TIME % 1),
        [],
    ),
    "AcqKnowledge": (
        "a.acq\nGraph Created on: 2020-01-01 09:09:56.385\nRecording on: 2020-01-01 09:48:58.268\n250 msec/sample\n"
        "2 channels\nEDA100C\nmicrosiemens\nTrigger\nVolts\nmilliSec,CH1,CH2,\n,80 samples,80 samples,\n"
        + rows(TIME * 1000, EDA, CODES, "", separator=","),
        [[3, "4"]],
    ),
    "BioTrace": (
        "RAW Data export file (tab separated)\n\nClient:\tX\nOutput rate:\t4\tSamples/sec.\n\nSamples\t4 SPS\t4 SPS\t\n"
        "TIME\tSensor-E:SC/GSR\t[E] SC mean\tEvents\t\n\n\n"
        + rows(ROWS, EDA, EDA + 1, TONE, "")
        + "\n<end of export>\n",
        [[3, "tone"]],
    ),
    "iMotions": (
        "#INFO,,,,,\n#Unit,Millisecond,,,,NanoSiemens\n#DATA,,,,,\n"
        "Row,Timestamp,EventSource,SlideEvent,SourceStimuliName,GSR Conductance CAL\n"
        + rows(ROWS, TIME * 1000 + 500, "", "", "x", EDA * 1000, separator=",").replace(
            "\n12,", "\n0,3500,1,StartMedia,cat,\n12,"
        ),
        [[3, "cat"]],
    ),
    "iMotions before 8": (
        "#Study : Demo\n\n"
        "StimulusName\tEventSource\tTimestamp\tGSR CAL (kOhms) (Shimmer)\tGSR CAL (µSiemens) (Shimmer)\n"
        + rows(np.where(ROWS < 12, "rest", "cat"), "Shimmer", CLOCK("%Y%m%d_%H%M%S%f").str[:-3], 1000 / EDA, EDA),
        [[0, "rest"], [3, "cat"]],
    ),
    "eSense in Polish": (
        "OPIS;WARTOŚĆ\nSEKUNDA;MICROSIEMENS;ZNACZNIKI CZASU;SCR;SCR/MIN;ZNACZNIK\n"
        + rows(TIME, EDA, CLOCK("%H:%M:%S:%f").str[:-3], ROWS // 9, "2", TONE, separator=";").replace(".", ","),
        [[3, "tone"]],
    ),
    "EmotiBit": (
        "EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,EA\n"
        + rows(TIME * 1000 + 9e4, ROWS // 3, "3", "EA", "1", "100", EDA, separator=","),
        [],
    ),
    "Nuanic": (
        "address,time_unix,dne,srl,srrn,eda\n"
        + rows("R", TIME + 1.6e9, *["\\N"] * 3, (1e6 / EDA).round(), separator=","),
        [],
    ),
    "E4 log": (
        "R device_connect OK\nE4_Bvp 1600000000.0 3.1\n"
        + rows("E4_Gsr", TIME + 1.6e9, EDA, separator=" ")
        + "E4_Tag 1600000003\n",
        [[3, "tag"]],
    ),
    "Ledalab with negative markers": (rows(TIME, EDA, -CODES), [[3, "-4"]]),
    ".NET ticks": ("Timestamp;EDA\n" + rows(637134696000000000 + ROWS * 2_500_000, EDA, separator=";"), []),
    "a line break in a cell": ("time,EDA,who\n" + rows(TIME, EDA, ['"a\nb"', *"c" * 79], separator=","), []),
    "a stray separator in a remark": ("time,EDA,who\n" + rows(TIME, EDA, [*"c" * 79, "a, b"], separator=","), []),
    "a faulty second clock": (
        "time (s),EDA,timestamp\n" + rows(TIME, EDA, [*ROWS[:40], *["error"] * 40], separator=","),
        [],
    ),
    "housekeeping": (
        "time,EDA,event\n" + rows(TIME, EDA, ["Recording start", *TONE[1:]], separator=","),
        [[3, "tone"]],
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_texts(tmp_path, name):
    (tmp_path / "a.txt").write_text(TEXTS[name][0], encoding="utf-8")
    check(tmp_path / "a.txt", TEXTS[name][1])


def test_labcharts_blocks_are_joined(tmp_path):
    (tmp_path / "a.txt").write_text(LABCHART + rows(TIME, EDA, TIME) + LABCHART + COMMENTED, encoding="utf-8")
    check(tmp_path / "a.txt", [[23, "tone"], [23, "loud #2 ear"]], (20,), np.tile(EDA, 2))


UNEVEN = TIME + np.random.default_rng(0).uniform(0, 0.1, 80).cumsum()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LABCHART.replace("40.00 µS", "10.000 V") + "UnitName=\t*\t*\n" + rows(TIME, EDA, EDA), "'V'"),
        (rows(ROWS, ROWS, "1", "EA", "1", "100", EDA, separator=","), "raw EmotiBit packets.*_EA.csv"),
        ("start,values\n" + f'1,"{EDA.tolist()}"\n' * 3, "lists of samples.{0,150}$"),
        ("time (s),GSR\n" + rows(UNEVEN, (EDA * 4).round(), separator=","), "ADC counts"),
        ("t,clock,EDA\n" + rows(TIME / 7, CLOCK("%H:%M:%S"), EDA, separator=","), "28 Hz, but 'clock' gives 4 Hz"),
    ],
    ids=["volts", "packets", "lists", "counts", "two rates"],
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        osp.read_recording(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("content", "hints", "note"),
    [
        ("t,EDA\n" + rows(TIME / 7, EDA, separator=","), {"sampling_rate": 4}, "28 Hz; sampling_rate=4 was used"),
        ("time,EDA,phase\n" + rows(TIME, EDA, TONE, separator=","), {}, "'phase' may mark events"),
        ("time,EDA\n" + rows(np.where(ROWS == 30, 9e5, TIME), EDA, separator=","), {}, "1 time stamps lie far"),
        ("time,EDA\n" + rows(TIME, EDA / 1000 - 0.08, separator=","), {}, "not worn"),
        (TEXTS["BioTrace"][0].replace(str(EDA[0]), "232.558"), {}, "no sensor"),
    ],
    ids=["the user's rate", "events", "a wild stamp", "negative", "rail"],
)
def test_notes(tmp_path, content, hints, note):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    with pytest.warns(osp.OspedaWarning, match=note):
        assert osp.read_recording(tmp_path / "a.csv", **hints).sampling_rate == 4


def test_waits_that_are_never_caught_up_keep_each_value_at_its_time(tmp_path):
    rng = np.random.default_rng(0)
    times = np.where(rng.random(3000) < 0.02, rng.uniform(0.1, 0.4, 3000), rng.uniform(0.008, 0.02, 3000)).cumsum()
    pd.DataFrame({"time (s)": times, "GSR": 1 + times - times[0]}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(osp.OspedaWarning, match="do not fit an even rate"):
        recording = osp.read_recording(tmp_path / "a.csv")
    assert np.nanmax(np.abs(recording.eda - 1 - np.arange(recording.eda.size) / recording.sampling_rate)) < 0.5


def test_an_event_column_may_be_analogue(tmp_path):
    light = 5 - 4 * ((ROWS >= 12) & (ROWS < 20)) + np.sin(ROWS) / 50
    pd.DataFrame({"time": TIME, "EDA": EDA, "marker": np.roll(CODES, 9), "light": light}).to_csv(tmp_path / "a.csv")
    check(tmp_path / "a.csv", [[3, "1"]], event_column="light")


def write_avro(path, start, values):
    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}

    eda = record("Eda", timestampStart="long", samplingFrequency="float", values={"type": "array", "items": "float"})
    tags = record("Tags", tagsTimeMicros={"type": "array", "items": "long"})
    content = {"eda": {"timestampStart": start * 10**6, "samplingFrequency": 4, "values": values.tolist()}}
    with path.open("wb") as stream:
        schema = record("Session", rawData=record("Raw", eda=eda, tags=tags))
        pytest.importorskip("fastavro").writer(
            stream, schema, [{"rawData": content | {"tags": {"tagsTimeMicros": [(start + 3) * 10**6]}}}]
        )


def test_embrace_files_of_one_session_join(tmp_path):
    for start, values in ((1000, EDA[:40]), (1010, EDA[40:]), (9000, EDA)):
        write_avro(tmp_path / f"1-1-P0_{start}.avro", start, values)
    check(tmp_path / "1-1-P0_1000.avro", [[3, "tag"], [13, "tag"]])
    summary = osp.run(tmp_path, tmp_path / "out")
    assert summary["duration"].tolist() == [20, 20] and list(summary.attrs["passed_over"]) == ["1-1-P0_1010.avro"]


def test_xdf_with_markers_and_dropped_samples(tmp_path):
    pytest.importorskip("pyxdf")

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, name, kind, rate, form, samples):
        header = f"<info><name>{name}</name><type>{kind}</type><channel_count>1</channel_count>"
        header += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format></info>"
        data = b"".join(struct.pack("<Bd", 8, time) + value for time, value in samples)
        which = struct.pack("<I", number)
        return chunk(2, which + header.encode()) + chunk(3, which + struct.pack("<BI", 4, len(samples)) + data)

    kept = (ROWS < 30) | (ROWS > 37)
    samples = [(100 + time, struct.pack("<f", value)) for time, value in zip(TIME[kept], EDA[kept], strict=True)]
    content = stream(1, "wrist", "GSR", 4, "float32", samples) + stream(
        2, "task", "Markers", 0, "string", [(103, b"\x01\x04tone")]
    )
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + content)
    check(tmp_path / "a.xdf", [[3, "tone"]], eda=np.where(kept, EDA, np.nan))


@pytest.mark.filterwarnings("ignore:::wfdb")
def test_wfdb(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    wfdb.wrsamp("a", 4, ["mV", "uS"], ["ECG", "EDA"], np.c_[TIME, EDA], fmt=["16"] * 2, write_dir=str(tmp_path))
    wfdb.wrann("a", "atr", np.array([12]), ['"'], aux_note=["tone"], write_dir=str(tmp_path))
    for name in ("a.hea", "a.dat"):
        check(tmp_path / name, [[3, "tone"]])
    assert osp.run(tmp_path, tmp_path / "out")["file"].tolist() == ["a.hea"]


def test_pspm(tmp_path):
    channels = np.empty(2, dtype=object)
    channels[0] = {"header": {"chantype": "scr", "sr": 4, "units": "unknown"}, "data": EDA[:, None]}
    channels[1] = {
        "header": {"chantype": "marker", "sr": 1, "units": "events"},
        "data": [3.0, 9],
        "markerinfo": {"value": [4, 2]},
    }
    savemat(tmp_path / "a.mat", {"data": channels, "infos": {"duration": 20}})
    check(tmp_path / "a.mat", [[3, "4"], [9, "2"]])


def test_ledalabs_events_beside_its_data(tmp_path):
    events = np.array([(3.0, 1, "tone"), (7.0, 2, "boundary")], dtype=[("time", "O"), ("nid", "O"), ("name", "O")])
    savemat(tmp_path / "a.mat", {"data": {"conductance": EDA, "time": TIME}, "event": events})
    check(tmp_path / "a.mat", [[3, "tone"]], (7,))


def test_plain_variables(tmp_path):
    savemat(tmp_path / "a.mat", {"s": {"x": EDA, "y": EDA + 1, "Fs": 4}, "m": np.c_[EDA + 1, EDA]})
    with pytest.raises(ValueError, match=r"column=.*1: s\.x, 2: s\.y, 3: m:1"):
        osp.read_recording(tmp_path / "a.mat")
    for column in ("x", "s.x", "m:2"):
        check(tmp_path / "a.mat", column=column)


def test_version_7_3_and_its_size_limit(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    pytest.importorskip("pymatreader")

    def write(extra):
        with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
            for name, values in {"gsr": EDA, "time": TIME, "trigger": CODES * 1.0}.items():
                file.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
            if extra:
                file.create_dataset("empty", (recording.MAX_BYTES,), "f8", chunks=True)
        with (tmp_path / "a.mat").open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    write(False)
    check(tmp_path / "a.mat", [[3, "4"]])
    write(True)
    with pytest.raises(ValueError, match="size limit"):
        osp.read_recording(tmp_path / "a.mat")
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(ValueError, match=r"pip install pymatreader.*\[formats\]"):
        osp.read_recording(tmp_path / "a.mat")


@pytest.mark.parametrize(("suffix", "engine"), [(".xlsx", "openpyxl"), (".ods", "odf"), (".parquet", "pyarrow")])
def test_workbooks_and_parquet(tmp_path, suffix, engine):
    pytest.importorskip(engine)
    table = pd.DataFrame(
        {"EDA (nS)": EDA * 1000, "event": TONE}, pd.Timestamp("2020-01-01 10:00") + pd.to_timedelta(TIME, "s")
    )
    if suffix == ".parquet":
        table.to_parquet(tmp_path / f"a{suffix}")
    else:
        with pd.ExcelWriter(tmp_path / f"a{suffix}", engine=engine) as book:
            pd.DataFrame({"age": [30]}).to_excel(book, sheet_name="about")
            table.assign(time=TIME).to_excel(book, sheet_name="data", index=False)
    check(tmp_path / f"a{suffix}", [[3, "tone"]])
