"""Event logs, the study's tables, and exclusions."""

import json

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main
from neurokit_ospeda.study import stimuli

LOGS = {
    "plain": ("onset,condition\n18,a\n48,007\n", {}),
    "German, with notes": ("Studie 7\n\nonset (s);condition\n18,0;a\n48,0;007\n".encode("utf-16"), {}),
    "a row of units": ("onset\tcondition\nms\t\n48000\t007\n18000\ta\n", {}),
    "clock": ("onset condition\n0:18.0 a\n0:48.0 007\n", {}),
    "PsychoPy": (
        'sync.started,image,pic.started,keys,\n102.0,,,,\n,a,120.0,"[1, 2]",\n,007,150.0,None,\n,,None,,\n',
        {"event_onset": "pic.started", "event_condition": "image", "event_zero": "sync.started"},
    ),
    "E-Prime": (
        "study.edat2\nSubject\tStim.OnsetTime\tType\n1\t20000\ta\n1\t50000\t007\n".encode("utf-16"),
        {"event_onset": "Stim.OnsetTime", "event_condition": "Type", "event_unit": "ms", "event_offset": -2},
    ),
}


@pytest.fixture
def study(tmp_path, textbook):
    (tmp_path / "study").mkdir()
    for name in ("p1", "p2"):
        table = pd.DataFrame({"time": np.arange(480) / 4, "EDA": textbook(4, noise=0.002)})
        table.to_csv(tmp_path / f"study/{name}.csv", index=False)
    return tmp_path / "study"


@pytest.mark.parametrize("form", LOGS)
def test_logs(study, tmp_path, form):
    content, flags = LOGS[form]
    for name in ("p1", "orphan"):
        (study / f"{name}_log_2024.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    summary = osp.run(study, tmp_path / "out", events="{stem}_log_*.txt", **flags)
    assert summary["file"].tolist() == ["p1.csv", "p2.csv"] and summary["response_share"][0] == 1
    assert summary["message"].tolist() == ["", "The event log p2_log_*.txt is missing, so no trials were scored."]
    trials = pd.read_csv(tmp_path / "out/trials.csv")
    assert trials[["file", "onset", "condition"]].to_numpy().tolist() == [["p1.csv", 18, "a"], ["p1.csv", 48, "'007"]]
    np.testing.assert_allclose(trials["magnitude"], [0.5, 1], atol=0.02)


def test_faulty_logs_are_reported_and_fixed_ones_redone(study, tmp_path):
    (study / "p1_events.csv").write_text("onset\n18000\n48000\n")
    (study / "p2_events.csv").write_text("start,kind\n18,a\n")
    messages = osp.run(study, tmp_path / "out", events="{stem}_events.csv")["message"]
    assert "2 of 2 onsets lie outside" in messages[0] and "event_onset=" in messages[1]
    (study / "p1_events.csv").write_text("onset\n18\n35\n")
    assert osp.run(study, tmp_path / "out", events="{stem}_events.csv")["response_share"][0] == 0.5


def test_the_studys_tables_and_what_was_skipped(study, capsys):
    (study / "notes.docx").write_text("")
    (study / "p1_events.csv").write_text("onset\n18\n")
    for _ in range(2):  # its own tables are no recordings
        assert main(["run", str(study), "--out", str(study), "--scoring", "model", "--method", "ospeda_adaptive"]) == 0
    assert "Skipped (a log of events, for --events): p1_events.csv" in capsys.readouterr().err
    assert pd.read_csv(study / "passed_over.csv")["file"].tolist() == ["notes.docx", "p1_events.csv"]
    scrs, summary = pd.read_csv(study / "scrs.csv"), pd.read_csv(study / "summary.csv")
    assert (
        scrs["file"].tolist() == ["p1.csv"] * 3 + ["p2.csv"] * 3 and (scrs["amplitude_high"] > scrs["amplitude"]).all()
    )
    np.testing.assert_allclose(summary[["artefact_share", "noise"]], [[0, 0.002]] * 2, atol=6e-4)
    assert pd.read_csv(study / "trials.csv").empty


def test_a_table_of_the_users_is_left_alone(study, tmp_path):
    osp.run(study, out := tmp_path / "out")
    (out / "scrs.csv").write_text("mine")
    with pytest.warns(osp.OspedaWarning, match="ospeda_scrs.csv"):
        osp.run(study, out)
    assert (out / "scrs.csv").read_text() == "mine" and len(pd.read_csv(out / "ospeda_scrs.csv")) == 6


def test_exclusions_redo_only_their_recordings(study, tmp_path, monkeypatch):
    osp.run(study, out := tmp_path / "out")
    redone, read = [], stimuli.read
    monkeypatch.setattr(stimuli, "read", lambda path, hints: redone.append(path.name) or read(path, hints))
    (spans := study / "spans.csv").write_text("file;start;stop\nstudy/p2.csv;45,5;60\ngone.csv;1;2\n")
    with pytest.warns(osp.OspedaWarning, match="gone.csv"):
        summary = osp.run(study, out, exclude=spans)
    assert redone == ["p2.csv"] and summary["n_scrs"].tolist() == [3, 2] and summary["artefact_share"][1] == 0
    assert json.loads((out / summary["folder"][1] / "record.json").read_text())["options"]["exclude"] == [[45.5, 60]]
    spans.unlink()
    with pytest.warns(osp.OspedaWarning, match="give exclude="):
        assert osp.run(study, out)["n_scrs"].tolist() == [3, 3]
    assert osp.run(study, out, exclude=[(15, 30)])["n_scrs"].tolist() == [2, 2]


@pytest.mark.parametrize(
    "content", ["file,start\np1.csv,3\n", "file,start,stop\np1.csv,9,3\n", "file,start,stop\np1.csv,x,3\n"]
)
def test_bad_exclusions_stop_before_any_work(study, tmp_path, content):
    (tmp_path / "spans.csv").write_text(content)
    assert main(["run", str(study), "--out", str(tmp_path / "out"), "--exclude", str(tmp_path / "spans.csv")]) == 2
    assert not (tmp_path / "out").exists()


def test_counts_in_an_arbitrary_unit(study, tmp_path, textbook):
    np.savetxt(study / "p1.csv", np.round(textbook(4) * 400), "%d", header="GSR", comments="")
    summary = osp.run(study / "p1.csv", tmp_path / "out", sampling_rate=4, unit="a.u.")
    assert summary[["n_scrs", "unit", "message"]].to_numpy().tolist() == [[3, "a.u.", ""]]
    assert summary["amplitude_mean"][0] == pytest.approx(240, rel=0.03)


def test_a_console_that_lacks_a_letter(study, python, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252:strict")
    script = "from neurokit_ospeda.cli import main\nmain(['run', 'study/p1.csv', '--out', 'wyniki_łd'])"
    assert "1 of 1 recordings done" in python(script)
