"""Times and names as labs keep them, and the design as it was understood."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main

START = pd.Timestamp("2024-03-01 10:00:00")
BLOCKS = [[60, 60], [120, 180], [360, 60]]


@pytest.fixture
def record(tmp_path, textbook):
    """Write ten minutes that start at `START`, or at no known time, with other samples in each file."""

    def write(name, start=None, **columns):
        (path := tmp_path / "s" / name).parent.mkdir(parents=True, exist_ok=True)
        eda = textbook(4, np.arange(32, 580, 30), [0.4] * 19, duration=600) + len(list(tmp_path.rglob("*"))) / 100
        times = np.arange(eda.size) / 4
        times = times if start is None else start + pd.to_timedelta(times, unit="s")
        pd.DataFrame({"time": times, "EDA": eda, **columns}).to_csv(path, index=False)

    return write


def run(tmp_path, sheet=None, out="o", **options):
    if sheet is not None:
        (tmp_path / "s/times.csv").write_text(sheet.replace("|", "\n"))
    options = {"events": "times.csv", "subject": r"([pP]\d+)", "blocks": True} | options
    summary = osp.run(tmp_path / "s", tmp_path / out, **options)
    empty = {"onset": "", "duration": ""}
    return summary, pd.read_csv(tmp_path / out / "design.csv", keep_default_na=False, na_values=empty)


def spans(design):
    return design[["onset", "duration"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "sheet",
    [
        "onset,end|60,120|120,300|360,420",
        "onset (min),duration|1,1|2,3|6,1",
        "onset,stop_time|1:00,2:00|2:00,5:00|6:00,7:00",
        "onset,duration|00:01:00,00:01:00|00:02:00,00:03:00|00:06:00,00:01:00",
        "onset,end|60.0 sec,2 min|2.0 min,300000 ms|360 s,7 min",
        "onset,end|10:01,10:02|10:02,10:05|10:06,10:07",
        "onset,duration|10:01:00 AM,1:00|10:02:00 AM,3:00|10:06:00 AM,1:00",
        "onset,duration|10:01,0:01|10:02,0:03|10:06,0:01",
        "onset,duration|2024-03-01 10:01:00,60|2024-03-01 10:02:00,180|2024-03-01 10:06:00,60",
        "onset;duration|01.03.2024 10:01;60|01.03.2024 10:02;180|01.03.2024 10:06;60",
        "onset,duration|1 Mar 2024 10:01,60|1 Mar 2024 10:02,180|1 Mar 2024 10:06,60",
        "condition,onset,duration|a,45352.4173611111,60|a,45352.4180555556,180|a,45352.4208333333,60|Total,,300",
        "onset,duration|3/1/24 10:01,60|3/1/24 10:02,180|3/1/24 10:06,60",
        "onset,offset|1709287260000,1709287320000|1709287320000,1709287500000|1709287560000,1709287620000",
    ],
)
def test_any_way_to_write_the_same_blocks(tmp_path, record, sheet):
    record("p1.csv", START)
    summary, design = run(tmp_path, sheet)
    assert spans(design) == BLOCKS and summary["flags"][0] == ""


def test_a_workbook_with_the_types_of_a_spreadsheet(tmp_path, record):
    record("p1.csv", START)
    cells = {
        "onset": [dt.time(10, 1), dt.time(10, 2), dt.time(10, 6)],
        "duration": [dt.time(0, 1), dt.time(0, 3), dt.time(0, 1)],
    }
    pd.DataFrame(cells).to_excel(tmp_path / "s/times.xlsx", index=False)
    assert spans(run(tmp_path, events="times.xlsx")[1]) == BLOCKS


def test_times_of_day_across_midnight_and_by_a_noted_start(tmp_path, record):
    record("p1.csv", pd.Timestamp("2024-03-01 23:57:00"))
    sheet = "onset,end,began|23:58,23:59,23:57|23:59,0:02,|0:03,0:04,"
    assert spans(run(tmp_path, sheet)[1]) == BLOCKS
    assert spans(run(tmp_path, "date,onset,end|2024-03-01,23:58,23:59|,23:59,0:02|,0:03,0:04")[1]) == BLOCKS
    record("p1.csv")
    assert "event_zero=" in run(tmp_path, "onset|10:01|10:02|10:06")[0]["message"][0]
    assert spans(run(tmp_path, sheet, event_zero="began")[1]) == BLOCKS


@pytest.mark.parametrize(("hour", "offset"), [("11", -3600), ("8", 7200), ("22", -43200)])
def test_times_that_miss_by_whole_hours(tmp_path, record, hour, offset):
    record("p1.csv", START)
    sheet = f"onset,duration|{hour}:01,60|{hour}:02,180|{hour}:06,60"
    summary, design = run(tmp_path, sheet)
    assert f"event_offset={offset}" in summary["message"][0] and set(design["reason"]) == {"outside the recording"}
    assert pd.read_csv(tmp_path / "o/subjects.csv")["n_recordings_lost"].item() == 1
    assert spans(run(tmp_path, sheet, event_offset=offset)[1]) == BLOCKS


def test_we_ask_where_the_recording_does_not_decide(tmp_path, record):
    record("p1.csv")
    summary, design = run(tmp_path, "onset|0:01|0:03|0:06", blocks=None)
    assert "event_unit='min'" in summary["message"][0] and set(design["reason"]) == {"times are unclear"}
    assert run(tmp_path, blocks=None, event_unit="min")[1]["onset"].tolist() == [60, 180, 360]
    assert run(tmp_path, blocks=None, event_unit="s")[1]["onset"].tolist() == [1, 3, 6]


@pytest.mark.parametrize(
    "sheet",
    [
        "Participant,onset,duration|P1,60,60|p001,120,180|p2,360,60",
        "subject,onset,duration|1,60,60|1,120,180|2,360,60",
        "who,onset,duration|p01,60,60|,120,180|p02,360,60",
        "file,onset,duration|a/p01.csv,60,60|p01,120,180|b\\p02.csv,360,60",
    ],
)
def test_one_sheet_for_all(tmp_path, record, sheet):
    record("a/p01.csv"), record("b/p02.csv")
    design = run(tmp_path, sheet)[1]
    assert spans(design) == BLOCKS and design["subject"].tolist() == ["p01", "p01", "p02"]
    assert design["source"].tolist() == [f"times.csv, line {line}" for line in (2, 3, 4)]


def test_rows_of_nobody_and_participants_without_rows(tmp_path, record):
    record("p1.csv"), record("p2.csv")
    with pytest.warns(osp.OspedaWarning, match="1 row for participants without a recording in this run: 'p9'"):
        summary, design = run(tmp_path, "subject,onset|p1,60|p9,60")
    assert summary["flags"][1] == "no rows in the log" and len(design) == 1
    with pytest.raises(ValueError, match="Give subject="):
        run(tmp_path, "subject,onset|anna,60|ben,60")
    assert len(run(tmp_path, "id,onset|1,60|2,120|3,360")[1]) == 6  # those are the trials' numbers


def test_two_sessions_in_one_sheet(tmp_path, record):
    record("p1_1.csv"), record("p1_2.csv")
    sheet = "subject,session,onset|p1,1,60|p1,2,120"
    assert run(tmp_path, sheet)[0]["flags"].str.contains("shares its rows").all()
    design = run(tmp_path, sheet, subject=r"(p\d)_(?P<session>\d)", by="session")[1]
    assert design[["file", "onset"]].to_numpy().tolist() == [["p1_1.csv", 60], ["p1_2.csv", 120]]


@pytest.mark.parametrize("cell", ["", "NA", "forgot"])
def test_a_row_without_an_onset_stays_and_lengthens_no_other(tmp_path, record, cell):
    record("p1.csv")
    summary, design = run(tmp_path, f"onset,condition|60,rest|{cell},task|360,end")
    assert design["reason"].tolist() == ["no end", "no onset", ""] and "rows not placed" in summary["flags"][0]
    assert pd.read_csv(tmp_path / "o/blocks.csv")["valid_duration"].tolist() == [0, 0, 240]


@pytest.mark.parametrize(
    ("rows", "flag"),
    [("60,200|120,60", "blocks overlap"), ("60,60|500,300", "blocks cut"), ("60,2|300,3", "implausible times")],
)
def test_blocks_that_are_not_plausible(tmp_path, record, rows, flag):
    record("p1.csv")
    assert run(tmp_path, f"onset,duration|{rows}")[0]["flags"][0] == flag


def test_who_differs_is_flagged_and_printed(tmp_path, record, capsys):
    rows = ["subject,onset,duration,condition"]
    for participant in range(1, 6):
        record(f"p{participant}.csv")
        rows.append(f"p{participant},60,{30 if participant == 4 else 120},rest")
        if participant != 5:
            rows.append(f"p{participant},200,180,task")
    (tmp_path / "s/participants.csv").write_text(",Demographics,\nid,age,sex\np1,1,f\np2,2,f\np4,4,m\np5,5,m\n")
    (tmp_path / "s/times.csv").write_text("\n".join(rows))
    flags = ["--events", "times.csv", "--blocks", "--subject", r"(p\d)"]
    assert main(["run", str(tmp_path / "s"), "--out", str(tmp_path / "o"), *flags]) == 0
    printed = capsys.readouterr()
    assert "1 × 'rest' of 120 s, 1 × 'task' of 180 s" in printed.out and "p5: no 'task'" in printed.out
    assert "times.csv" not in printed.err
    assert pd.read_csv(tmp_path / "o/summary.csv")["flags"].fillna("").tolist()[1:] == [
        "",
        "not among the participants",
        "design differs: 'rest' of 30 s",
        "design differs: no 'task'",
    ]
    assert pd.read_csv(tmp_path / "o/subjects.csv")["age"].sum() == 12


def test_groups_with_their_own_conditions_are_no_mistake(tmp_path, record):
    for participant in range(4):
        record(f"p{participant}.csv")
    summary, _ = run(tmp_path, "subject,onset,condition|p0,60,cold|p1,60,cold|p2,60,warm|p3,60,warm")
    assert not summary["flags"].any()


def test_copies_and_namesakes(tmp_path, record):
    record("p1_a.csv"), record("P01_b.csv")
    (tmp_path / "s/p2.csv").write_bytes((tmp_path / "s/p1_a.csv").read_bytes())
    assert run(tmp_path, "onset|60")[0]["flags"].tolist() == [
        "may be the same participant as p1",
        "same samples as p2.csv; may be the same participant as P01",
        "same samples as p1_a.csv",
    ]


@pytest.mark.parametrize("blocks", [None, True])
def test_the_design_fed_back_gives_the_same_scores(tmp_path, record, blocks):
    record("p1.csv", START), record("p2.csv", START), record("p3.csv")
    times = ["10:00:30", "10:01:30", "", "10:04:00", "10:06:30", "10:30:00"]
    rows = [
        f"p{participant},{time},{'007' if at % 2 else '=A'},x,{at}"
        for participant in (1, 2, 3)
        for at, time in enumerate(times)
    ]
    run(tmp_path, "|".join(["subject,onset,condition,source,rating", *rows]), blocks=blocks)
    run(tmp_path, out="again", events=tmp_path / "o/design.csv", blocks=blocks)
    for name in ("design.csv", "subjects.csv", "blocks.csv" if blocks else "trials.csv", "methods.txt"):
        assert (tmp_path / "o" / name).read_bytes() == (tmp_path / "again" / name).read_bytes(), name


def test_an_edited_design_fixes_a_participant(tmp_path, record, monkeypatch):
    presses = [[240, 480, 1440], [240, 1440]]
    for participant, places in enumerate(presses):
        record(f"p{participant}.csv", marker=np.isin(np.arange(2400), places).astype(int))
    assert "add -" in run(tmp_path, events=None, blocks=["rest", "task"])[0]["message"][0]
    design = run(tmp_path, events=None, blocks=["rest", "task", "-"])[1]
    pd.testing.assert_frame_equal(run(tmp_path, out="again", events=tmp_path / "o/design.csv")[1], design)
    design.loc[design["subject"] == "p1", ["onset", "duration"]] = BLOCKS[:2]
    design.to_csv(tmp_path / "fixed.csv", index=False, sep=";", decimal=",")
    monkeypatch.chdir(tmp_path)
    design = run(tmp_path, events="fixed.csv", blocks=["rest", "task", "-"])[1]
    assert spans(design) == [[60, 60], [120, 240], *BLOCKS[:2]] and not design["reason"].any()


def test_other_sensors_are_skipped_like_any_table_without_eda(tmp_path, record):
    record("p1_eda.csv")
    for name, header in (("p1_temp", "value"), ("p1_a", "ACC x,ACC y"), ("p1_b", "ch1,ch2"), ("p1_c", "ECG,A2")):
        rows = "".join(f"{time},32{',1' * header.count(',')}\n" for time in range(9))
        (tmp_path / f"s/{name}.csv").write_text(f"time,{header}\n{rows}")
    summary = osp.run(tmp_path / "s", tmp_path / "o")
    assert list(summary.attrs["passed_over"]) == ["p1_a.csv", "p1_b.csv", "p1_c.csv", "p1_temp.csv"]
    assert osp.run(tmp_path / "s/p1_a.csv", tmp_path / "o")["status"][0] == "failed"


@pytest.mark.parametrize(
    ("names", "together", "labels"),
    [
        (["low", "high"], False, ["low", "high", "low", "high"]),
        (["D0", "D1"], True, ["1", "3", "1", "2"]),
        (["cue", "shock"], True, ["cue", "cue+shock", "cue", "shock"]),
    ],
)
def test_several_lines(tmp_path, record, names, together, labels, capsys):
    places = [[120, 360, *[240] * together], [240, 480]]
    record("p1.csv", **{name: 5 * np.isin(np.arange(2400), at) for name, at in zip(names, places, strict=True)})
    flags = [word for name in names for word in ("--event-column", name)]
    main(["run", str(tmp_path / "s"), "--out", str(tmp_path / "o"), *flags, "--jobs", "2", "--jobs", "1"])
    assert pd.read_csv(tmp_path / "o/design.csv", dtype=str)["condition"].tolist() == labels
    assert "--jobs takes one value" in capsys.readouterr().err
    assert repr(names[1]) in osp.run(tmp_path / "s", tmp_path / "o", event_column=names[0])["message"][0]


def test_a_column_of_dates_tells_sessions_apart(tmp_path, record):
    record("p1_a.csv", START), record("p1_b.csv", START + pd.Timedelta(days=7))
    summary, design = run(tmp_path, "date,onset,end|1.3.2024,10:01,10:02|,10:02,10:05|8.3.2024,10:06,10:07")
    assert not summary["flags"].any() and not summary["message"].any()
    assert spans(design) == BLOCKS and design["file"].tolist() == ["p1_a.csv", "p1_a.csv", "p1_b.csv"]


@pytest.mark.parametrize("zone", ["+01:00", " GMT+1", " UTC+01:00", "+0100"])
def test_a_stated_zone(tmp_path, record, zone):
    record("p1.csv", START.tz_localize("UTC"))
    summary, design = run(tmp_path, f"onset,duration|2024-03-01 11:01:00{zone},60")
    assert spans(design) == BLOCKS[:1] and summary["message"][0] == ""


@pytest.mark.parametrize(
    ("sheet", "note"),
    [
        ("onset,bis|60,100|120,300", "If the column 'bis' holds the ends"),
        ("onset|60|0|120", "has the onset 0"),
        ("onset,end,duration|60,360,5", "disagree"),
    ],
)
def test_a_likely_slip_gets_a_note(tmp_path, record, sheet, note):
    record("p1.csv")
    assert note in run(tmp_path, sheet)[0]["message"][0]


def test_what_may_be_another_participants_is_not_taken_in_silence(tmp_path, record):
    record("p1.csv"), record("p10.csv")
    with pytest.warns(osp.OspedaWarning, match="If the column 'Code' names the participants"):
        run(tmp_path, "Code,onset|AK,60|AK,300|BM,90|BM,400")
    (tmp_path / "s/times.csv").rename(tmp_path / "s/p10_log.csv")
    assert run(tmp_path, events="{stem}*log.csv")[0]["flags"][0] == "no log of events"
    with pd.ExcelWriter(tmp_path / "s/tabs.xlsx") as book:
        for name in ("p1", "p10"):
            pd.DataFrame({"onset": [60]}).to_excel(book, sheet_name=name, index=False)
    assert run(tmp_path, events="tabs.xlsx", ignore="*log*")[0]["flags"].str.contains("tabs not read").all()


def test_a_filled_in_onset_fixes_its_block_and_the_one_before(tmp_path, record):
    record("p1.csv")
    design = run(tmp_path, "onset,condition|60,rest|,task|360,end")[1]
    design.fillna({"onset": 120}).to_csv(tmp_path / "fixed.csv", index=False)
    assert spans(run(tmp_path, events=tmp_path / "fixed.csv")[1]) == [[60, 60], [120, 240], [360, 240]]


def test_sessions_in_merged_cells_or_mistyped_and_labels_that_cancel(tmp_path, record):
    for name in ("p1_s1", "p1_s2", "p2_s1", "p2_s2", "p3_s1", "p3_s2"):
        record(f"{name}.csv")
    options = {"subject": r"(p\d)_(?P<session>s\d)", "by": "session"}
    rows = "p{0},1,60,{1}|p{0},,200,{2}|p{0},2,60,{3}|p{0},,200,{4}"
    sheet = "|".join(["subject,session,onset,condition", *map(rows.format, "123", "aaa", "bba", "aab", "bbb")])
    summary, design = run(tmp_path, sheet, **options)
    assert len(design) == 12 and summary["flags"].str.contains("design differs").tolist() == [False] * 4 + [True] * 2
    with pytest.warns(osp.OspedaWarning, match="such as '3' in line 14"):
        run(tmp_path, f"{sheet}|p1,3,400,a", **options)
    design.assign(subject="p9").to_csv(tmp_path / "fixed.csv", index=False)
    with pytest.warns(osp.OspedaWarning, match="p1_s1.csv belongs to 'p9'"):
        run(tmp_path, events=tmp_path / "fixed.csv", **options)


def test_the_methods_count_each_lost_session_and_only_recorded_time(tmp_path, record):
    record("p1_a.csv", START), record("p1_b.csv", START), record("p2.csv", START)
    run(tmp_path, "subject,onset,end|p1,11:01,11:02|p2,10:05,10:30")
    assert pd.read_csv(tmp_path / "o/subjects.csv")["n_recordings_lost"].tolist() == [2, 0]
    assert "100.0% was valid" in (tmp_path / "o/methods.txt").read_text("utf-8")


def test_pulses_that_outlast_their_log_and_an_unread_line_of_an_edf(tmp_path, record):
    onsets = np.array([20, 51, 95, 120, 171, 200, 262, 301, 330, 390])
    record("p1.csv", TTL=np.isin(np.arange(2400) / 4, onsets).astype(int))
    sheet = "|".join(["onset", *map(str, onsets[:7] + 5)])
    assert "3 more pulses" in run(tmp_path, sheet, blocks=None, event_column="TTL")[0]["message"][0]
    edfio, table = pytest.importorskip("edfio"), pd.read_csv(tmp_path / "s/p1.csv")
    lines = [
        edfio.EdfSignal(table["EDA"].to_numpy(), 4, label="EDA", physical_dimension="uS"),
        edfio.EdfSignal(5.0 * table["TTL"].to_numpy(), 4, label="CSplus"),
    ]
    edfio.Edf(lines).write(tmp_path / "p2.edf")
    assert "'CSplus' may mark events" in osp.run(tmp_path / "p2.edf", tmp_path / "edf")["message"][0]


def test_a_sheet_is_read_in_one_way_for_everyone(tmp_path, record):
    record("p1.csv", START)
    record("p2.csv", START)
    record("p3.csv", pd.Timestamp("2024-03-01 01:00:00"))  # for which 1:02 and 1:08 would be times of day
    sheet = "subject,onset|p1,1:02|p1,7:00|p2,2:00|p2,9:10|p3,1:02|p3,1:08"
    for _ in range(2):
        assert run(tmp_path, sheet, blocks=None)[1]["onset"].tolist() == [62, 420, 120, 550, 62, 68]
    (tmp_path / "s/p1.csv").unlink()
    (tmp_path / "s/p2.csv").unlink()
    with pytest.warns(osp.OspedaWarning, match="without a recording"):
        assert run(tmp_path, blocks=None)[1]["onset"].tolist() == [120, 480]


def test_a_row_of_units_holds_for_everyone(tmp_path, record):
    record("p1.csv")
    record("p2.csv")
    with pytest.warns(osp.OspedaWarning, match="without a recording"):
        assert spans(run(tmp_path, "subject,onset,duration|,min,min|p1,1,1|p2,2,3")[1]) == BLOCKS[:2]


def test_three_parts_are_never_minutes_and_seconds(tmp_path, record):
    record("p1.csv", pd.Timestamp("2024-03-01 12:55:00"))
    summary, design = run(tmp_path, "condition,onset,end|a,12:54:55,12:58:00|b,01:00:00,01:03:00")
    assert spans(design[design["reason"] == ""]) == [[-5, 185]] and "outside" in summary["flags"][0]


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        ("onset|2024-03-01 10:01:00+01:00|2024-03-01 10:02:00+01:00|2024-03-01 10:06:00+01:00", {}),
        ('text,onset|"Say "no", then go",60|calm,120|"rain, sun",360', {}),
        ('"onset|(min)",x|1,a|2,a|6,a', {}),
        ("v.started,v.stopped,v_2.started|5,9,60|5,9,120|5,9,360", {"event_onset": "v_2.started"}),
    ],
)
def test_logs_as_programs_write_them(tmp_path, record, sheet, options):
    record("p1.csv", START)
    assert spans(run(tmp_path, sheet, **options)[1]) == [[60, 60], [120, 240], [360, 240]]


def test_the_values_that_a_workbook_stores(tmp_path, record):
    record("p1.csv", START)
    cells = {"onset\n(s)": [60, "#DIV/0!", 120], "condition": ["a", "b", "c"]}
    pd.DataFrame(cells).to_excel(tmp_path / "s/times.xlsx", index=False)
    assert run(tmp_path, events="times.xlsx", blocks=None)[1]["reason"].tolist() == ["", "no onset", ""]

    pytest.importorskip("odf")
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow
    from odf.text import P

    book, sheet = OpenDocumentSpreadsheet(), Table(name="a")
    for text, kind in (
        ("onset", {"valuetype": "string"}),
        ("10:01", {"valuetype": "time", "timevalue": "PT10H01M30.5S"}),
    ):
        sheet.addElement(row := TableRow())
        row.addElement(cell := TableCell(**kind))
        cell.addElement(P(text=text))
    book.spreadsheet.addElement(sheet)
    book.save(str(tmp_path / "s/times.ods"))
    assert run(tmp_path, events="times.ods", blocks=None)[1]["onset"].tolist() == [90.5]


def test_a_block_across_a_restart_counts_once_and_blocks_keep_their_order(tmp_path, record):
    record("p1_a.csv", START)
    record("p1_b.csv", START + pd.Timedelta(minutes=11))
    sheet = (
        "subject,condition,onset,end|p1,rest,10:01:00,10:05:00|p1,Stroop,10:08:00,10:13:00|p1,calm,10:14:00,10:16:00"
    )
    summary, design = run(tmp_path, sheet)
    assert len(design) == 4 and "1 × 'Stroop'" in summary.attrs["design"]
    assert "None of the 3 blocks was missing" in (tmp_path / "o/methods.txt").read_text("utf-8")
    assert pd.read_csv(tmp_path / "o/subjects.csv")["valid_duration_Stroop"].item() == 240


def test_files_that_are_blocks_are_drawn_in_the_order_of_the_design(tmp_path, record):
    for name in ("p1_relax", "p1_stroop", "p2_baseline", "p2_relax", "p2_stroop"):
        record(f"{name}.csv")
    osp.run(tmp_path / "s", tmp_path / "o", condition="_(baseline|stroop|relax)", subject=r"(p\d)")
    figure = (tmp_path / "o/blocks.svg").read_text("utf-8")
    assert figure.index(">baseline<") < figure.index(">stroop<") < figure.index(">relax<")


def test_rows_of_an_unknown_participant_go_to_nobody(tmp_path, record):
    record("p1.csv")
    record("site2/p2.csv")
    sheet = tmp_path / "s/times.csv"
    with pytest.raises(ValueError, match="names none of the participants"):
        run(tmp_path, "subject,onset|p7,60|p7,120", events=sheet)
    with pytest.warns(osp.OspedaWarning, match="site1/p2.csv"):
        assert run(tmp_path, "file,onset|p1.csv,60|site1/p2.csv,120", events=sheet)[1]["onset"].tolist() == [60]
