"""Corrections; and outputs, which are never inputs."""

import errno
import os
import shutil
import subprocess
import sys
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.study import review, stimuli


@pytest.fixture
def rerun(tmp_path, textbook):
    (study := tmp_path / "study").mkdir()
    for name in ("p1.csv", "'q.csv"):
        marks = np.isin(np.arange(480) / 4, [18, 33, 48, 78]).astype(int)
        pd.DataFrame({"time": np.arange(480) / 4, "EDA": textbook(4), "marker": marks}).to_csv(
            study / name, index=False
        )
    return lambda **options: osp.run(study, tmp_path / "out", **options).set_index("file")


def table(folder, name="trials.csv"):
    return pd.read_csv(folder / "out" / name)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_corrections_apply_without_a_new_fit(rerun, tmp_path, monkeypatch, separator, mark):
    rerun()
    monkeypatch.setattr(stimuli, "read", None)
    rows = [["p1.csv", 18, 0, "a cough"], ["p1.csv", 33, 0.125, ""], ["p1.csv", 48, None, "=1"], ["p1.csv", 60, 1, ""]]
    saved = pd.DataFrame([*rows, ["'q.csv", 18, 2, ""]], columns=["file", "onset", "magnitude", "reason"])
    saved.to_csv(path := tmp_path / "corrections.csv", sep=separator, decimal=mark, index=False)
    with pytest.warns(osp.OspedaWarning, match=r"No trial was found for 1 correction.*p1\.csv at 60 s"):
        assert rerun(corrections=path)["response_share"]["p1.csv"] == pytest.approx(2 / 3)
    assert table(tmp_path)["magnitude"][0] == 2
    trials = table(tmp_path)[4:]
    np.testing.assert_allclose(trials["magnitude"], [0, 0.125, np.nan, 0.3], atol=0.01)
    np.testing.assert_allclose(trials["magnitude_automatic"], [0.5, 0, 1, 0.3], atol=0.01)
    np.testing.assert_allclose(trials["amplitude"], [np.nan, 0.125, np.nan, 0.3], atol=0.01)
    np.testing.assert_array_equal(trials["n_scrs"], [0, 1, np.nan, 1])
    assert trials["corrected"].tolist() == trials["latency"].isna().tolist() == [True, True, True, False]
    assert trials["reason"].notna().tolist() == (~trials["valid"]).tolist() == [False, False, True, False]
    assert trials["correction_reason"].dropna().tolist() == ["a cough", "'=1"]
    assert table(tmp_path, "subjects.csv")["mean_1"][1] == pytest.approx(0.425 / 3, abs=0.005)
    assert "4 of 8 trials were corrected" in (tmp_path / "out/methods.txt").read_text("utf-8")
    assert '["p1.csv", 60.0, null, 1.0, ""]' in (tmp_path / "out/report.html").read_text("utf-8")
    with pytest.warns(osp.OspedaWarning, match="give corrections="):
        rerun()
    assert not table(tmp_path)["corrected"].any()


@pytest.mark.parametrize("rows", ["p1.csv,18,-1", "p1.csv,,1", "p1.csv,18,big", "p1.csv,18,1\np1.csv,18,2"])
def test_bad_corrections_stop_before_any_work(rerun, tmp_path, rows):
    (tmp_path / "c.csv").write_text(f"file,onset,magnitude\n{rows}\n")
    with pytest.raises(ValueError, match=r"c\.csv: Line"):
        rerun(corrections=tmp_path / "c.csv")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("written", ["'q.csv", "''q.csv", "q.csv"])
def test_a_name_that_starts_with_an_apostrophe(rerun, tmp_path, written):
    (tmp_path / "spans.csv").write_text(f"file,start,stop,reason\n{written},45,60,loose\n")
    assert rerun(exclude=tmp_path / "spans.csv")["n_scrs"].tolist() == [2, 3]
    assert '"loose"' in (tmp_path / "out/report.html").read_text("utf-8")


def test_an_edited_output_is_neither_read_nor_overwritten(rerun, tmp_path):
    own = tmp_path / "out" / rerun()["folder"]["p1.csv"] / "trials.csv"
    before = table(tmp_path)
    own.write_text(edited := own.read_text().replace(",", ";").replace(".", ","))
    (tmp_path / "out/summary.csv").write_text("file;status\n")
    for options in ({}, {"scr_threshold": 0.02}, {"scr_threshold": 0.03}):
        with pytest.warns(osp.OspedaWarning) as caught:
            rerun(**options)
        assert "do not enter the study's tables" in str(caught[0].message) and "ospeda_summary" in str(
            caught[1].message
        )
        assert own.read_text() == edited and (tmp_path / "out/summary.csv").read_text() == "file;status\n"
        pd.testing.assert_frame_equal(*(each.drop(columns="detection_limit") for each in (table(tmp_path), before)))
    assert sorted(path.name for path in own.parent.glob("*trials.csv")) == ["ospeda_trials.csv", "trials.csv"]


def test_a_folder_in_use_is_refused_until_its_run_is_killed(rerun, tmp_path):
    script = "import sys, pathlib, time\nfrom neurokit_ospeda.study.outputs import exclusive_use\n"
    script += "with exclusive_use(pathlib.Path(sys.argv[1])):\n print(flush=True)\n time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "out"], stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match="Another run"):
            rerun()
        other.kill()
    assert len(rerun()) == 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_removed_recording_leaves_no_data_in_the_report(rerun, tmp_path):
    with joblib.parallel_config("multiprocessing"):
        folder = rerun(jobs=2)["folder"]["p1.csv"]
    assert list((tmp_path / "out/ospeda_report").glob(f"{folder}*"))
    (tmp_path / "study/p1.csv").unlink()
    assert len(rerun()) == 1 and not list((tmp_path / "out/ospeda_report").glob(f"{folder}*"))


def corrections(folder, *tables):
    paths = [folder / f"{number}.csv" for number in range(len(tables))]
    for path, rows in zip(paths, tables, strict=True):
        path.write_text(f"file,onset,window_start,magnitude\n{rows}\n")
    return review.read_corrections(paths, {folder / "a.csv": "a.csv"})


@pytest.mark.parametrize(
    ("onset", "fitting"), [(18.05, [1]), (17.96, [1]), (18.06, []), (18.15, []), (33.04, [2]), (33.06, [3])]
)
def test_a_correction_fits_the_nearest_trial_within_a_twentieth_of_a_second(onset, fitting):
    onsets, rows = np.array([5, 18, 33, 33.09]), np.arange(4)
    assert review._matching_rows(review.Correction("a", onset, 1, 0, ""), rows, onsets, np.ones(4)).tolist() == fitting


def test_two_reviewers_conflict_only_on_one_window_of_one_trial(tmp_path):
    assert len(corrections(tmp_path, "a.csv,18,1,0.5", "a.csv,18.04,1,0.5\na.csv,18.1,1,0\na.csv,18,7,0")) == 3
    with pytest.raises(ValueError, match="different magnitudes"):
        corrections(tmp_path, "a.csv,18,1,0.5", "a.csv,18.04,1.04,0.4")


@pytest.mark.parametrize("row", ["a.csv,20,1,inf", "a.csv,20,1,-1", "a.csv,,1,1", "a.csv,20,1,large"])
def test_one_bad_correction_among_good_ones_is_named(tmp_path, row):
    with pytest.raises(ValueError, match="Line 3"):
        corrections(tmp_path, f"a.csv,18,1,0.5\n{row}")


def test_one_bad_exclusion_among_good_ones_is_named(tmp_path):
    (path := tmp_path / "spans.csv").write_text("file,start,stop\na.csv,1,2\na.csv,5,4\n")
    with pytest.raises(ValueError, match="Line 3"):
        review.read_exclusions([path], {})


def test_a_run_with_fewer_corrections_says_so_and_an_impossible_one_is_questioned(rerun, tmp_path):
    (path := tmp_path / "c.csv").write_text("file,onset,magnitude\np1.csv,18,0.45\np1.csv,48,9.5\n")
    row = rerun(corrections=path).loc["p1.csv"]
    assert "a correction is too large" in row["flags"] and "at 48 s is 9.5" in row["message"]
    path.write_text("file,onset,magnitude\np1.csv,18,0.45\n")
    with pytest.warns(osp.OspedaWarning, match="lacks 1 of the last run's 2 corrections, such as that of p1.csv at 48"):
        assert not rerun(corrections=path)["message"].any()


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_study_in_another_place_is_not_done_again(rerun, tmp_path, monkeypatch, carry):
    before = rerun()
    monkeypatch.setattr(stimuli, "read", None)
    for name in ("study", "out"):
        carry(tmp_path / name, tmp_path / "elsewhere" / name)
    after = osp.run(tmp_path / "elsewhere/study", out := tmp_path / "elsewhere/out").set_index("file")
    pd.testing.assert_frame_equal(after, before)
    assert len(list(out.glob("*/record.json"))) == 2 and "elsewhere" in next(out.glob("*/record.json")).read_text()


def test_a_drive_without_flock_gets_no_marker_that_would_outlive_the_run(rerun, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(errno.ENOSYS, "Not implemented")))
    with pytest.warns(osp.OspedaWarning, match="cannot be locked"):
        assert len(rerun()) == 2


@pytest.mark.parametrize(
    ("option", "text"), [("exclude", "start,stop\np1.csv,1,2"), ("corrections", "onset,magnitude\np1.csv,18,0")]
)
def test_an_older_file_than_the_last_runs_is_questioned(rerun, tmp_path, option, text):
    (path := tmp_path / "marks.csv").write_text(f"file,{text}\n")
    rerun(**{option: path})
    os.utime(path, (1e9, 1e9))
    with pytest.warns(osp.OspedaWarning, match=f"of {option} is older"):
        rerun(**{option: path})
