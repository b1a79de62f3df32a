"""From a lab's folder to the paper's table: alignment, the design's columns, and participants."""

import json

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main

ONSETS = np.array([18, 33, 48.5, 62, 78, 99])
SIZES = [0.5, 0, 1, 0, 0.3, 0]
LOGS = {"events": "{stem}_log.csv", "subject": "(.)_"}


@pytest.fixture
def study(tmp_path, textbook):
    """Two sessions of one participant, and one of a non-responder. Each log is 11.5 s behind its pulses."""
    (folder := tmp_path / "study").mkdir()
    for name, factor in (("a_1", 1), ("a_2", 2), ("b_1", 0)):
        eda = textbook(4, amplitudes=np.array([0.5, 1, 0.3]) * factor)
        pulses = np.isin(np.arange(480) / 4, ONSETS[: 5 if name == "a_2" else 6]).astype(int)
        pd.DataFrame({"time": np.arange(480) / 4, "EDA": eda, "TTL": pulses}).to_csv(
            folder / f"{name}.csv", index=False
        )
        log = pd.DataFrame({"onset": ONSETS - 11.5, "condition": ["CS+", "CS-"] * 3, "rating": 0.5, "trial": "=x"})
        log.to_csv(folder / f"{name}_log.csv", index=False, sep=";", decimal=",")
    (folder / "participants.csv").write_text("id,Age (y),mean_CSplus\nA,31,1\nb,22,2\nc,50,3\n")
    return folder


def test_a_log_that_the_pulses_contradict_is_flagged(study, tmp_path):
    summary = osp.run(study, tmp_path / "out", **LOGS)
    assert summary["message"].str.contains(r"\+11\.50 s.*event_column=").all()
    assert summary["flags"].str.startswith("log contradicts the pulses").all()
    assert not osp.run(study, tmp_path / "out", event_offset=11.5, **LOGS)["message"].any()


def test_the_table_of_participants(study, tmp_path):
    summary = osp.run(study, out := tmp_path / "out", event_column="TTL", transform="sqrt", **LOGS)
    assert summary[["event_offset", "event_drift", "events_matched"]].to_numpy().tolist() == [
        [11.5, 0, count] for count in (6, 5, 6)
    ]
    assert summary["flags"].tolist() == ["", "", "no SCRs"]
    trials = pd.read_csv(out / "trials.csv")
    np.testing.assert_allclose(trials["magnitude"][:6], SIZES, atol=0.02)
    assert trials.loc[7, ["subject", "trial", "onset", "rating", "log_trial"]].tolist() == ["a", 2, 33, 0.5, "'=x"]
    participants = pd.read_csv(out / "subjects.csv").set_index("subject")
    assert participants["mean_CSplus"]["a"] == pytest.approx(np.sqrt([0.5, 1, 0.3, 1, 2, 0.6]).mean(), abs=0.01)
    counts = participants[["Age_y", "mean_CSplus_2", "n_valid_CSminus", "n_responses_CSplus", "non_responder"]]
    assert counts.to_numpy().tolist() == [[31, 1, 5, 6, 0], [22, 2, 3, 0, 1]]
    assert pd.read_csv(out / "subjects_key.csv").set_index("column")["condition"]["mean_CSminus"] == "CS-"
    methods = (out / "methods.txt").read_text("utf-8")
    for phrase in ("trough to peak", "1 to 5 s", "square-root", "counted as zero", "1 had no response", "aligned"):
        assert phrase in methods
    assert "N = 2" in (out / "conditions.svg").read_text("utf-8") and "(s)" not in methods


def test_several_windows(study, tmp_path):
    flags = ["--events", LOGS["events"], "--event-column", "TTL", "--window", "1", "5", "--window", "15.5", "22"]
    out = tmp_path / "out"
    assert main(["run", str(study), "--out", str(out), *flags, "--transform", "z"]) == 0
    trials = pd.read_csv(out / "trials.csv")[:12]
    assert trials["window_stop"].tolist() == [5, 22] * 6 and trials["reason"][11] == "outside the recording"
    np.testing.assert_allclose(trials["magnitude"][1::2], [0, 1, 0, 0.3, 0, np.nan], atol=0.02)
    participants = pd.read_csv(out / "subjects.csv")
    assert participants["mean_CSminus_15p5to22"].isna().tolist() == [False, False, True]
    assert "2 because the window lay outside the recording" in (out / "methods.txt").read_text("utf-8")


def test_a_log_that_cannot_be_aligned_scores_nothing(study, tmp_path):
    (study / "a_1_log.csv").write_text("onset\n1\n3\n30\n37\n90\n")
    summary = osp.run(study, tmp_path / "out", event_column="TTL", **LOGS)
    assert summary["n_trials"].tolist() == [0, 6, 6] and "5 onsets and 6 pulses" in summary["message"][0]


@pytest.mark.parametrize(
    "flags",
    [
        ["--event-onset", "start"],
        ["--event-condition", "kind"],
        ["--event-condition", "condition", "--event-condition", "rating"],
        ["--subject", "p(\\d+)x"],
        ["--subject", "a_"],
        ["--subject", "("],
        ["--events", "{stem}_nowhere.csv"],
    ],
)
def test_a_bad_call_ends_before_any_fit(study, tmp_path, flags):
    try:
        status = main(["run", str(study), "--out", str(tmp_path / "out"), "--events", LOGS["events"], *flags])
    except SystemExit as end:
        status = end.code
    assert status == 2 and not (tmp_path / "out").exists()


def test_a_bids_dataset(tmp_path, textbook):
    (top := tmp_path / "bids").mkdir()
    (top / "dataset_description.json").write_text("{}")
    (top / "participants.tsv").write_text("participant_id\tage\nsub-x1\t30\nsub-x2\tn/a\n")
    (top / "ratings.csv").write_text("a,b\n1,2\n")
    for name in ("sub-x1", "sub-x2"):
        (top / name).mkdir()
        for label, column in (("eda", "eda"), ("cardiac", "cardiac")):
            stem = top / name / f"{name}_task-a_recording-{label}_physio"
            np.savetxt(f"{stem}.tsv.gz", np.c_[1000 + np.arange(480) * 250, textbook(4)], delimiter="\t")
            about = {"Columns": ["timestamp", column], "SamplingFrequency": 4, "StartTime": 0}
            stem.with_suffix(".json").write_text(json.dumps(about))
        np.savetxt(top / name / f"{name}_task-a_stim.tsv.gz", np.zeros(9))
    (top / "sub-x1/sub-x1_task-a_events.tsv").write_text("onset\ttrial_type\tstim_file\n18\ttone\ta.wav\n")
    own = top / "sub-x2/sub-x2_task-a_recording-eda_physioevents"
    pd.DataFrame([[49000, "tone"]]).to_csv(f"{own}.tsv.gz", sep="\t", header=False, index=False)
    own.with_suffix(".json").write_text(json.dumps({"Columns": ["onset", "message"]}))
    summary = osp.run(top, out := tmp_path / "out", ignore="rating*")
    assert summary[["status", "subject"]].to_numpy().tolist() == [["ok", "x1"], ["ok", "x2"]]
    trials = pd.read_csv(out / "trials.csv")
    assert trials["onset"].tolist() == [18, 48] and trials["stim_file"][0] == "a.wav"
    np.testing.assert_allclose(pd.read_csv(out / "subjects.csv")[["age", "mean_tone"]], [[30, 0.5], [np.nan, 1]], 0.02)


def test_the_demo_study(tmp_path, capsys):
    assert main(["demo", "--study", str(tmp_path / "demo")]) == 0
    participants = pd.read_csv(tmp_path / "demo/results/subjects.csv")
    assert participants["mean_CSplus_1to5"].mean() > 2 * participants["mean_CSminus_1to5"].mean()
    assert participants["non_responder"].tolist() == [0] * 7 + [1] and "%|" not in capsys.readouterr().err
    assert main(["demo", "--study", str(tmp_path / "demo")]) == 2


def test_the_columns_of_bids_events_stay_with_their_trials(tmp_path, textbook):
    sidecar = '{"Columns": ["eda"], "SamplingFrequency": 4, "StartTime": -2}'
    (tmp_path / "sub-1_physio.json").write_text(sidecar)
    np.savetxt(tmp_path / "sub-1_physio.tsv.gz", textbook(4))
    rows = ["onset trial_type rating", "n/a a 9", "16 a 1.0", "30 EDA_join 9", "46 b 2", "76 a 1"]
    (tmp_path / "sub-1_events.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    osp.run(tmp_path, tmp_path / "out", where="rating=1")
    trials = pd.read_csv(tmp_path / "out/trials.csv")
    assert trials[["onset", "trial_type"]].to_numpy().tolist() == [[18, "a"], [78, "a"]]
