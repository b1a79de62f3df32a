"""Ordinary mistakes in setting up a study, each of which must be pointed out."""

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

ONSETS = np.array([12, 31, 55, 72, 98, 121, 139, 166])
SESSIONS = {"subject": r"(p\d)_s(?P<session>\d)", "by": "session"}


@pytest.fixture
def study(tmp_path, textbook):
    """Return a function that writes recordings with a pulse at each of `ONSETS`, and runs the study."""
    folder = tmp_path / "data"
    folder.mkdir()

    def run(logs, duration=190, **options):
        for number, (name, log) in enumerate(logs.items()):
            eda = textbook(10, ONSETS + 2, [0.3 + number / 10] * ONSETS.size, duration, noise=0.002)
            pulses = np.isin(np.arange(eda.size) // 5, 2 * ONSETS).astype(int)
            pd.DataFrame({"EDA": eda, "line": pulses}).to_csv(folder / f"{name}.csv", index=False)
            pd.DataFrame({"onset": ONSETS} | log).to_csv(folder / f"{name}_log.csv", index=False)
        options = {"events": "{stem}_log.csv", "sampling_rate": 10, "method": "ospeda_adaptive"} | options
        return osp.run(folder, tmp_path / "out", **options)

    return run


def test_a_log_that_pools_the_sessions_of_the_paths(study, tmp_path):
    logs = {name: {"session": "001"} for name in ("p1_s1", "p1_s2", "p2_s1", "p2_s2")}
    with pytest.warns(osp.OspedaWarning, match="disagree on 'session': p1_s2.csv has '001' in its log, but '2'"):
        assert "disagree" in study(logs, **SESSIONS).attrs["design"]
    study(logs, subject=r"(p\d)_s(?P<visit>\d)", by="visit")
    assert set(pd.read_csv(tmp_path / "out/trials.csv")["visit"]) == {1, 2}


def test_other_names_for_the_same_sessions_are_no_conflict(study):
    logs = {f"p{n}_s{session}": {"session": name} for n in (1, 2) for session, name in ((1, "pre"), (2, "post"))}
    logs["p3_s1"] = {}  # a log without the column
    assert "disagree" not in study(logs, **SESSIONS).attrs["design"]


@pytest.mark.parametrize(
    ("names", "warns"),
    [("p1_s1 p1_s2 p2_s1 p2_s2", True), ("AK-pre AK-post BM-pre", True), ("exp1_s1 exp1_s2 exp1_s3", False)],
)
def test_sessions_that_count_as_participants(study, recwarn, names, warns):
    study({name: {} for name in names.split()})
    assert ["two sessions of the same one" in str(each.message) for each in recwarn] == [True] * warns


@pytest.mark.parametrize("rows", ["\np1.csv,12,0,4", ",reason\np1.csv,12,0,4,late", "\np1.csv,31,0.2\np1.csv,12,5,0,4"])
def test_a_decimal_comma_in_a_correction_is_refused(study, tmp_path, rows):
    (tmp_path / "fix.csv").write_text(f"file,onset,magnitude{rows}\n")
    with pytest.raises(ValueError, match=r"more cells than the header.*decimal point"):
        study({"p1": {}}, corrections=tmp_path / "fix.csv")


def test_a_decimal_comma_that_fills_the_reason_warns(study, tmp_path):
    (tmp_path / "fix.csv").write_text("file,onset,magnitude,reason\np1.csv,31,0.2,late, and small\np1.csv,12,0,4\n")
    with pytest.warns(osp.OspedaWarning, match="line 3 was read as the number 0 with the reason '4'"):
        study({"p1": {}}, corrections=tmp_path / "fix.csv")


def test_the_methods_count_only_spans_within_the_recording(study, tmp_path):
    (tmp_path / "spans.csv").write_text("file,start,stop\np1.csv,30000,45000\np1.csv,80,85\n")
    study({"p1": {}}, exclude=tmp_path / "spans.csv")
    assert "we excluded 1 span in" in (tmp_path / "out/methods.txt").read_text(encoding="utf-8")


def test_durations_in_rounded_minutes(study, tmp_path):
    summary = study({"p1": {"onset": [10, 290, 640], "duration": [5, 6, 5]}}, duration=930, blocks=True)
    assert "implausible times" in summary["flags"][0] and "duration (min)" in summary["message"][0]
    assert "trial" not in (tmp_path / "out/methods.txt").read_text(encoding="utf-8")


def test_every_column_that_fits_the_pulses_is_named(study):
    log = {"fixation": ONSETS - 2, "cue": ONSETS, "onset": np.where(np.arange(8) % 4 < 3, ONSETS + 6, np.nan)}
    summary = study({"p1": log}, event_column="line")
    assert "columns 'fixation', 'cue' each match 8 pulses" in summary["message"][0]


def test_a_contrast_without_its_conditions_names_the_remedy(study, tmp_path):
    logs = {name: {"kind": ["a", "b"] * 4} for name in ("p1", "p2")}
    with pytest.raises(ValueError, match="name it with event_condition"):
        study(logs, contrast=("a", "b"))
    (tmp_path / "data/participants.csv").write_text("subject,group\np1,anxious\np2,control\n")
    with pytest.raises(ValueError, match="cannot compare groups"):
        study(logs, contrast=("anxious", "control"), event_condition="kind")


def test_a_study_without_any_score_says_so(study):
    assert "No trial has a score" in study({"p1": {}}, window=(1000, 5000)).attrs["design"]
