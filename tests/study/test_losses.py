"""A study's design, its counts, and the work that it must not lose."""

import errno
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main
from neurokit_ospeda.study.participants import name_subjects

ONSETS = np.array([8, 18, 33, 48.5, 62, 78, 99])
LOGS = {"events": "{stem}_events.csv", "subject": r"(p\d)_(?P<session>\d)"}


@pytest.fixture
def study(tmp_path, textbook):
    (folder := tmp_path / "s").mkdir()
    for name, factor in (("p1_1", 1), ("p1_2", 2), ("p2_1", 1), ("p2_2", 1)):
        eda, times = textbook(4, amplitudes=np.array([0.5, 1, 0.3]) * factor), np.arange(480) / 4
        table = pd.DataFrame({"time": times, "EDA": eda, "TTL": np.isin(times, ONSETS).astype(int)})
        table.to_csv(folder / f"{name}.csv", index=False)
        log = {"onset": ONSETS, "condition": list("BABABAB"), "phase": ["practice"] + ["early"] * 4 + ["late"] * 2}
        pd.DataFrame(log).to_csv(folder / f"{name}_events.csv", index=False)
    (folder / "participants.csv").write_text("id,age\np1,30\np2,40\n")
    return folder


def test_where_and_by(study, tmp_path):
    (study / "p2_2.csv").unlink()
    osp.run(study, out := tmp_path / "o", where=["phase=early", "phase=late"], by=["session", "phase"], **LOGS)
    participants = pd.read_csv(out / "subjects.csv")
    np.testing.assert_allclose(
        participants[["mean_A_session1_early", "mean_A_session2_late"]], [[0.75, 0.6], [0.75, np.nan]], atol=0.02
    )
    assert participants[["age", "n_recordings"]].to_numpy().tolist() == [[30, 2], [40, 1]]
    assert pd.read_csv(out / "subjects_key.csv").columns[-2:].tolist() == ["session", "phase"]
    assert len(pd.read_csv(out / "trials.csv")) == 18 and "phase was early or late" in (out / "methods.txt").read_text(
        "utf-8"
    )
    for wrong in ({"where": "stage=1"}, {"where": "phase=never"}, {"where": "phase"}, {"by": "stage"}):
        with pytest.raises(ValueError, match=r"(?<!-)\bwhere\b"):
            osp.run(study, out, **wrong, **LOGS)


def test_the_methods_count_what_never_reached_the_table(study, tmp_path):
    (study / "p1_2.csv").write_text("nothing\n")
    (study / "p2_1_events.csv").write_text("onset\n1\n3\n30\n37\n90\n")
    (study / "p2_2_events.csv").unlink()
    osp.run(study, out := tmp_path / "o", event_column="TTL", **LOGS)
    methods = (out / "methods.txt").read_text("utf-8")
    assert "Of 4 recordings, 3 gave no trials" in methods and "For 1 of those, the number of trials is not" in methods
    assert "Of 19 trials, 12 (63.2%) were missing: 7 because the recording could not be read" in methods
    assert pd.read_csv(out / "subjects.csv")["n_recordings_lost"].tolist() == [1, 2]


def test_labels_with_hyphens():
    names = ["sub-HC-01.csv", "sub-HC-02_task-a.csv", "sub-01-rest.csv", "sub-02-117/eda.csv", "sub-anna-rest.csv"]
    subjects, _ = name_subjects({Path(name): name for name in names}, None)
    assert list(subjects.values()) == ["HC-01", "HC-02", "01", "02-117", "anna"]


def test_derivatives_are_not_pooled(study, tmp_path):
    for folder in ("sub-1", "derivatives/filtered/sub-1"):
        (tmp_path / "bids" / folder).mkdir(parents=True)
        (tmp_path / "bids" / folder / "sub-1_ses-a_eda.csv").write_bytes((study / "p1_1.csv").read_bytes())
    summary = osp.run(tmp_path / "bids", tmp_path / "o", by="session")
    assert len(summary) == 1 and "derivatives" in summary.attrs["passed_over"]
    assert "mean_1_a" in pd.read_csv(tmp_path / "o/subjects.csv")
    assert len(osp.run(tmp_path / "bids/derivatives", tmp_path / "o")) == 1


def test_several_tables_of_a_reviewer(study, tmp_path, capsys):
    tables = {
        "a": "file,onset,magnitude\np1_1.csv,18,0.1\n",
        "b": "file,onset,window_start,magnitude\np1_1.csv,18,1,0.1\np2_1.csv,18,1,0\n",
        "c": "file,onset,magnitude\np1_1.csv,18.02,0.2\n",
        "x": "file,start,stop\np1_1.csv,33,40\n",
        "y": "file,start,stop\np2_1.csv,17,25\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)

    def run(*flags):
        given = [str(tmp_path / flag) if flag in tables else flag for flag in flags]
        return main(["run", str(study), "--out", str(tmp_path / "o"), "--events", LOGS["events"], *given])

    assert run("--corrections", "a", "--corrections", "b", "--exclude", "x", "--exclude", "y") == 0
    trials = pd.read_csv(tmp_path / "o/trials.csv")
    assert trials["corrected"].sum() == 2 and (trials["reason"] == "excluded").sum() == 1
    assert "An excluded span overlaps 1 corrected trial" in capsys.readouterr().err
    assert run("--corrections", "a", "--corrections", "c") == 2 and "different magnitudes" in capsys.readouterr().err
    for _ in range(2):
        run("--corrections", "a", "--window", "1", "4")
        assert "The response window or the scoring has changed" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*outside the response window")
def test_a_table_that_is_open_leaves_all_as_they_were(study, tmp_path):
    osp.run(study, out := tmp_path / "o", **LOGS)
    before, replace = {path: path.read_bytes() for path in out.glob("*.*")}, Path.replace

    def refuse(source, target):
        if Path(target) == out / "subjects.csv":
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with mock.patch.object(Path, "replace", refuse), pytest.raises(OSError, match="close it"):
        osp.run(study, out, window=(3, 5), every=30, **LOGS)
    assert {path: path.read_bytes() for path in out.glob("*.*")} == before
    osp.run(study, out, window=(3, 5), **LOGS)
    assert pd.read_csv(out / "trials.csv")["window_start"].eq(3).all()


def test_a_drive_without_locks(study, tmp_path):
    refusal = OSError(errno.ENOLCK, "No locks available")
    with mock.patch("filelock.FileLock.acquire", side_effect=refusal), pytest.warns(osp.OspedaWarning, match="locked"):
        assert (osp.run(study, tmp_path / "o", **LOGS)["status"] == "ok").all()


def test_two_tables_may_correct_two_windows_of_a_trial(study, tmp_path):
    for start in (-1, 1):
        (tmp_path / f"{start}.csv").write_text(f"file,onset,window_start,magnitude\np1_1.csv,18,{start},{2 + start}\n")
    tables = [tmp_path / "-1.csv", tmp_path / "1.csv"]
    osp.run(study, tmp_path / "o", window=[(-1, 1), (1, 5)], corrections=tables, **LOGS)
    assert pd.read_csv(tmp_path / "o/trials.csv").query("corrected")["magnitude"].tolist() == [1, 3]
