"""A known recording in random layouts is read rightly or refused; there is no third outcome."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.core.messages import collect_warnings

CLOCKS = {
    "time": lambda t: t.round(6),
    "Time (s)": lambda t: (t + 17.5).round(6),
    "t [ms]": lambda t: (t * 1e3).round(3),
    "time (min)": lambda t: (t / 60).round(9),
    "Timestamp": lambda t: (t * 1e3 + 81234).round().astype(int),
    "unix": lambda t: (t + 1.7e9).round(4),
    "timestamp": lambda t: (t * 1e3 + 1.7e12).round().astype(int),
    "TimeStamp": lambda t: (t * 1e9).astype(int) + 1_700_000_000 * 10**9,
    "UniversalTimestamp": lambda t: (t * 1e7).astype(int) + 637134696000000000,
    "when": lambda t: (pd.Timestamp("2024-03-01 23:59:50") + pd.to_timedelta(t, "s")).strftime("%Y-%m-%d %H:%M:%S.%f"),
    "Clock": lambda t: (pd.Timestamp("2024-03-01 23:59:50") + pd.to_timedelta(t, "s")).strftime("%H:%M:%S"),
    "sample time": lambda t: np.arange(t.size),
}
UNITS = {"EDA": 1, "GSR (µS)": 1, "eda_nS": 1e3, "Skin conductance [S]": 1e-6}
EXTRAS = {
    "ECG": lambda t: np.sin(t * 7).round(3),
    "subject": lambda t: ["P 01"] * t.size,
    "empty": lambda t: [""] * t.size,
    "row": lambda t: np.arange(t.size),
    "HR": lambda t: np.where(np.arange(t.size) % 7, "70", "err"),
    "trial time": lambda t: (t % 4).round(3),
    "EDA_Phasic": lambda t: (t % 3 / 10).round(3),
}
NOTES = ["", "Study 7\n\n", "# Subject: 12\n# Date: 2024-03-01 10:00\n", "Sampling rate: {} Hz\n"]


@settings(max_examples=300)
@given(
    rate=st.sampled_from([2, 4, 10, 32, 100]),
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    clocks=st.lists(st.sampled_from(list(CLOCKS)), max_size=2, unique=True),
    name=st.sampled_from(list(UNITS)),
    extras=st.lists(st.sampled_from(list(EXTRAS)), max_size=3, unique=True),
    note=st.sampled_from(NOTES),
    missing=st.sampled_from([None, "NaN", "NA", "#N/A", "\\N", "null"]),
    told=st.booleans(),
    order=st.randoms(use_true_random=False),
)
def test_right_or_refused(tmp_path_factory, rate, marks, clocks, name, extras, note, missing, told, order):
    time = np.arange(20 * rate) / rate
    eda = (5 + np.sin(time) / 2).round(4)
    columns = {key: (CLOCKS | EXTRAS)[key](time) for key in clocks + extras} | {name: eda * UNITS[name]}
    cells = {
        key: [str(x).replace(".", marks[1]) if ":" not in str(x) else x for x in column]
        for key, column in columns.items()
    }
    if missing:
        lost = order.randrange(1, time.size - 1)
        cells[name][lost], eda[lost] = missing, np.nan
    names = order.sample(list(cells), len(cells))
    lines = [names, *zip(*(cells[key] for key in names), strict=True)]
    path = tmp_path_factory.getbasetemp() / "layout.csv"
    path.write_text(note.format(rate) + "".join(marks[0].join(line) + "\n" for line in lines), encoding="utf-8")
    try:
        with collect_warnings():
            read = osp.read_recording(path, rate if told else None)
    except ValueError as error:
        event("refused")
        assert not told and "sampling_rate=" in str(error) and set(clocks) <= {"sample time"}
        return
    assert np.isclose(read.sampling_rate, rate, rtol=1e-3) and read.events.empty
    np.testing.assert_allclose(read.eda, eda, atol=1e-6)


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("index", [False, True])
def test_the_header_that_pandas_gives_an_array_is_no_sample(tmp_path, textbook, width, index):
    eda = textbook(4, noise=0.002)
    pd.DataFrame(np.tile(eda[:, None], width)).to_csv(tmp_path / "a.csv", index=index)
    np.testing.assert_allclose(osp.read_recording(tmp_path / "a.csv", 4, column=width + index).eda, eda)


@pytest.mark.parametrize("stamped", [np.floor, lambda times: np.ceil(times / 0.8) * 0.8])
def test_samples_that_share_a_stamp_at_an_uneven_rate_are_all_used(tmp_path, stamped):
    counts = np.round(50 + 25 * np.sin(np.arange(200) / 15)).astype(int)
    times = np.concatenate([second + np.arange(count) / count for second, count in enumerate(counts)])
    pd.DataFrame({"time (s)": stamped(times), "EDA": 5 + np.sin(3 * times)}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(osp.OspedaWarning, match="even rate"):
        recording = osp.read_recording(tmp_path / "a.csv")
    true = 5 + np.sin(3 * np.arange(recording.eda.size) / recording.sampling_rate)
    assert recording.sampling_rate > 40 and np.quantile(np.abs(recording.eda - true), 0.95) < 0.1


@pytest.mark.parametrize("start", [0, 600_000])
def test_a_first_row_without_a_sample_starts_no_clock(tmp_path, textbook, start):
    rows = "".join(f"{start + 250 * index},{value:.4f},31\n" for index, value in enumerate(textbook(4)))
    (tmp_path / "a.csv").write_text(f"Time (ms),EDA,Temp\n120,,\n{rows}")
    np.testing.assert_allclose(osp.read_recording(tmp_path / "a.csv").eda, textbook(4), atol=1e-4)


def test_only_a_decimal_mark_is_blamed_on_the_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text("EDA\n" + "5.1\n" * 30 + "5.2'\n")
    with pytest.raises(ValueError, match="Correct it"):
        osp.read_recording(tmp_path / "a.csv", 4)


def test_bids_events_are_read_to_the_letter(tmp_path, textbook):
    np.savetxt(path := tmp_path / "sub-1_physio.tsv.gz", textbook(4))
    (tmp_path / "sub-1_physio.json").write_text('{"Columns": ["eda"], "SamplingFrequency": 4, "StartTime": 0}')
    rows = ["onset duration trial_type", "10 30 None", "50 n/a 1,2", "n/a 1 x", "90 2 007"]
    (tmp_path / "sub-1_events.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    with pytest.warns(osp.OspedaWarning, match="1 row without an onset"):
        recording = osp.read_recording(path)
    assert recording.events.to_numpy().tolist() == [[10, "None"], [50, "1,2"], [90, "007"]]
    np.testing.assert_array_equal(recording.durations, [30, np.nan, 2])


def test_the_start_of_an_edf_is_local_time(tmp_path, textbook):
    edfio = pytest.importorskip("edfio")
    channel, day = (
        edfio.EdfSignal(textbook(4), 4, label="EDA", physical_dimension="uS"),
        pd.Timestamp("2024-07-01 09:30"),
    )
    edfio.Edf([channel], starttime=day.time(), recording=edfio.Recording(startdate=day.date())).write(
        tmp_path / "a.edf"
    )
    assert osp.read_recording(tmp_path / "a.edf").start_time == day


@pytest.mark.parametrize("name", ["Trigger", "Status"])
def test_an_edf_whose_fastest_channel_is_its_trigger(tmp_path, textbook, name):
    edfio = pytest.importorskip("edfio")
    codes = 3.0 * np.isin(np.arange(120 * 40) // 4, [180, 480])
    signals = [
        edfio.EdfSignal(textbook(10), 10, label="EDA", physical_dimension="uS"),
        edfio.EdfSignal(codes, 40, label=name),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = osp.read_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.eda, textbook(10), atol=1e-3)
    assert recording.sampling_rate == 10 and recording.events.to_numpy().tolist() == [[18, "3"], [48, "3"]]


def test_a_counter_shows_lost_rows(tmp_path, textbook):
    pd.DataFrame({"sample": range(480), "EDA": textbook(4)}).drop(range(100, 140)).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.warns(osp.OspedaWarning, match="'sample' jumps by 41 steps at line 102"):
        osp.read_recording(tmp_path / "a.csv", 4)


def test_markers_in_rows_of_their_own_and_labels_that_look_like_none(tmp_path, textbook):
    rows = [f"{index / 4},{value:.4f}," for index, value in enumerate(textbook(4))]
    for place, label in ((313, "NA"), (193, "PA"), (73, "none")):
        rows.insert(place, f",,{label}")
    (tmp_path / "a.csv").write_text("\n".join(["time,EDA,marker", *rows]))
    recording = osp.read_recording(tmp_path / "a.csv")
    assert recording.eda.size == 480 and recording.events.to_numpy().tolist() == [[18, "none"], [48, "PA"], [78, "NA"]]
    (tmp_path / "a.csv").write_text("\n".join(["EDA,marker", *(row.partition(",")[2] for row in rows)]))
    with pytest.warns(osp.OspedaWarning, match="row without a sample"):
        osp.read_recording(tmp_path / "a.csv", 4)


def test_odd_clocks(tmp_path, textbook):
    def read(stamps, *rate):
        pd.DataFrame({"time": stamps, "EDA": textbook(4, duration=240)}).to_csv(tmp_path / "a.csv", index=False)
        return osp.read_recording(tmp_path / "a.csv", *rate)

    since = pd.to_timedelta(np.arange(960) / 4, unit="s")
    stamps = pd.Timestamp("2024-03-01 12:58:40") + since
    assert read(stamps.strftime("%I:%M:%S.%f")).eda.size == read(since).eda.size == 960
    with pytest.raises(ValueError, match="oldest first"):
        read(stamps[::-1], 4)
    with pytest.raises(ValueError, match="whole minutes"):
        read(stamps.floor("min"))
    with pytest.warns(osp.OspedaWarning, match="evenly spaced"):
        assert read(stamps.floor("min"), 4).eda.size == 960
