import gzip

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

EDA = osp.simulate(20, 30).eda.round(4)
TIME = np.arange(EDA.size) / 4


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, cells)) + "\n" for cells in zip(*columns, strict=True))


def stamps(style, start="2024-03-01 23:59:50"):
    return (pd.Timestamp(start) + pd.to_timedelta(TIME, "s")).strftime(style)


BODY, TABS = rows(TIME, EDA), rows(TIME, EDA, separator="\t")
CLEAN = "time (s),EDA (µS)\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "a setting under the names": CLEAN.replace("\n", "\n ,2048\n", 1),
    "padded notes": "Sampling Rate: 4,,\nX | Y | EDA(uS),,\n------,,\n" + rows(TIME % 1, -TIME, EDA),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    },
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", ", ")},
    "spaces": "time  EDA\n" + BODY.replace(",", "   "),
    "spaces and decimal commas": "time EDA\n" + BODY.replace(",", " ").replace(".", ","),
    "line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "sep line": '"sep=;"\n' + GERMAN,
    "notes": 'Study 7, "EDA\nSubject,12\nDate: 2024-03-01 10:00\n\n' + CLEAN,
    "units row": "time,GSR\nms,nS\n" + rows(TIME * 1000, EDA * 1000),
    "thousands": "time [ms];GSR [nS]\n"
    + rows([f"{t * 1000:,.0f}" for t in TIME], [f"{x * 1000:,.1f}" for x in EDA], separator=";"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n", 9) + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "Total,396\n",
    "index column": ",time,EDA\n" + rows(range(80), TIME, EDA),
    "resistance": "t,Skin resistance (kΩ)\n" + rows(TIME, 1000 / EDA),
    "derived columns": "time,EDA_Tonic,EDA,ECG\n" + rows(TIME, EDA / 2, EDA, TIME % 1),
    "Ledalab": TABS,
    "a dash for a unit": "Rate: 4 Hz\nEDA\n-\n" + rows(EDA),
    "R": "time\teda\n" + rows(range(1, 81), TIME, EDA, separator="\t"),
    "one measurement three ways": "time,GSR RAW,GSR Resistance,GSR Conductance\n" + rows(TIME, [7] * 80, 1 / EDA, EDA),
    "packets": "time (s),EDA\n" + rows(TIME // 1 + np.arange(80) % 4 / 1000, EDA),
    "Unix seconds": "timestamp,EDA\n" + rows(TIME + 1.7e9, EDA),
    "Unix milliseconds": "timestamp,EDA\n" + rows((TIME * 1000 + 1.7e12).astype(int), EDA),
    "ISO": "when,EDA\n" + rows(stamps("%Y-%m-%dT%H:%M:%S.%fZ"), EDA),
    "day first": "Zeit;EDA\n" + rows(stamps("%d.%m.%Y %H:%M:%S,%f"), EDA, separator=";"),
    "clock over midnight": "Date,Time,EDA\n" + rows(stamps("%d/%m/%Y"), stamps("%H:%M:%S.%f"), EDA),
    "whole seconds": "time,EDA\n" + rows(stamps("%H:%M:%S"), EDA),
    "jitter": "time,EDA\n" + rows(TIME + np.random.default_rng(0).uniform(-0.06, 0.06, 80), EDA),
    "rate in the notes": "# Sampling Rate (Hz):= 4.00\nEDA\n" + rows(EDA),
    "one column with decimal commas": "Sample rate: 4 Hz\nEDA\n" + rows(EDA).replace(".", ","),
    "AcqKnowledge": "a.acq\n250 msec/sample\n2 channels\nECG\nmV\nGSR100C\nmicrosiemens\nmin\tCH1\tCH2\t\n\t80\t80\t\n"
    + rows((TIME / 60).round(5), TIME % 1, EDA, separator="\t"),
    "LabChart": "Interval=\t0.25 s\nChannelTitle=\tGSR\nRange=\t40.00 µS\n" + TABS,
    "Shimmer": "sep=\\t\nS_Timestamp_Unix_CAL\tS_GSR_Range_CAL\t"
    + "S_GSR_Skin_Conductance_CAL\tS_GSR_Skin_Resistance_CAL\t\n"
    + "ms\tno_units\tuS\tkOhms\t\n"
    + rows(TIME * 1000 + 1.6e12, [2] * 80, EDA, 1000 / EDA, [""] * 80, separator="\t"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return osp.read_recording(tmp_path / "a.csv", **hints)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    recording = read(FORMS[form])
    assert recording.sampling_rate == 4
    np.testing.assert_allclose(recording.eda, EDA)


@pytest.mark.parametrize(
    ("content", "message", "hints"),
    [
        ("EDA\n" + rows(EDA), "sampling_rate=", {"sampling_rate": 4}),
        (rows(EDA).replace(".", ","), "sampling_rate=", {"sampling_rate": 4}),
        ("time,EDA\n" + rows(range(80), EDA), "sampling_rate=", {"sampling_rate": 4}),
        (rows(EDA, EDA + 1, EDA + 2, EDA), "column=", {"sampling_rate": 4, "column": 1}),
        ("time,EDA left,EDA right\n" + rows(TIME, EDA + 1, EDA), "column=", {"column": "eda right"}),
        ("HR\n" + rows(EDA), "No column is named as EDA", {"column": "HR", "sampling_rate": 4}),
        ("time,A1,A2\n" + rows(TIME, EDA + 1, EDA), "2: A1, 3: A2", {"column": "A2"}),
        ("time,GSR\n" + rows(TIME, 1000 / EDA), "ambiguous", {"unit": "kohm"}),
        ("time,Skin resistance\n" + rows(TIME, 1 / EDA), "resistance", {"unit": "Mohm"}),
        ("time,GSR\n" + rows(TIME, (EDA * 1000).round()), "ADC counts", {"unit": "nS"}),
        ("time,GSR (V)\n" + BODY, "no unit of conductance", {"unit": "uS"}),
        (CLEAN.encode("cp437"), "unit=", {"encoding": "cp437"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, hints):
    with pytest.raises(ValueError, match=message):
        read(content)
    recording = read(content, **hints)
    assert recording.sampling_rate == 4
    np.testing.assert_allclose(recording.eda, EDA, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,EDA\n", "no table of numbers"),
        (bytes(range(256)) * 9, "not text"),
        (CLEAN.replace(str(EDA[40]), "oops"), "Line 42, column 2: 'oops'"),
        (CLEAN.replace(str(EDA[0]), "oops"), "Line 2, column 2: 'oops'"),
        (CLEAN + BODY, "Line 82: time runs backwards"),
        (CLEAN + "1e9,5\n", "Line 82: time jumps"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("time,EDA (S)\n" + BODY, "impossible for skin"),
    ],
)
def test_a_bad_file_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A"])
@pytest.mark.parametrize("row", [0, 1, 40])
def test_a_missing_value_keeps_its_place(read, cell, row):
    cells = [*EDA[:row], cell, *EDA[row + 1 :]]
    for content in ("time,EDA\n" + rows(TIME, cells), "EDA\n" + rows([c if c != "" else '""' for c in cells])):
        np.testing.assert_allclose(read(content, sampling_rate=4).eda, np.where(np.arange(80) == row, np.nan, EDA))


def test_jumps_in_time_become_gaps(read):
    kept = ~np.isin(np.arange(80), [7, *range(30, 50)])
    recording = read("time,EDA\n" + rows(TIME[kept], EDA[kept]))
    assert recording.sampling_rate == 4
    np.testing.assert_allclose(recording.eda, np.where(kept, EDA, np.nan))


@pytest.mark.parametrize("rate", [15.625, 51.2, 128, 512])
def test_stamps_rounded_to_milliseconds(read, rate):
    time = np.arange(int(60 * rate)) / rate
    recording = read("time_ms,EDA\n" + rows(np.round(time * 1000), 5 + time / 100))
    assert recording.sampling_rate == rate
    np.testing.assert_allclose(recording.eda, 5 + time / 100)


def test_doubts_are_said(read):
    for content, hints, message in [
        (CLEAN, {"sampling_rate": 100}, "own rate, 4 Hz"),
        (CLEAN, {"unit": "nS"}, "gives the unit as"),
        ("time,EDA\n" + rows(TIME * 1000, EDA), {}, "read as milliseconds"),
        ("time,EDA\n" + rows(TIME, EDA * 1e-6), {}, "read as S"),
        ("EDA\n" + rows(EDA).replace("\n", "\n\n", 3), {"sampling_rate": 4}, "3 empty rows"),
    ]:
        with pytest.warns(osp.OspedaWarning, match=message):
            assert read(content, **hints).sampling_rate == 4


def test_markers(read):
    codes = np.zeros(80, dtype=int)
    codes[[8, 9, 10, 40]] = 3, 3, 3, 12
    assert read(rows(TIME + 100, EDA, codes)).events.to_numpy().tolist() == [[2, "3"], [10, "12"]]
    labels = np.where(codes == 12, "tone", "")
    assert read("time,EDA,event\n" + rows(TIME, EDA, labels)).events.to_numpy().tolist() == [[10, "tone"]]


def test_gzip(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    np.testing.assert_allclose(osp.read_recording(tmp_path / "a.csv.gz").eda, EDA)
