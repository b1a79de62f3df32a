"""Every trial of a study is at its right time, or missing with a reason."""

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main

RATE = 10
ONSETS = np.round(10 + np.random.default_rng(0).uniform(12, 18, 20).cumsum(), 1)
CONDITIONS = np.random.default_rng(1).permutation(["A", "B"] * 10)
SIZES, CODES = np.where(CONDITIONS == "A", 0.9, 0.3), np.where(CONDITIONS == "A", 11, 12)


@pytest.fixture
def session(tmp_path, textbook):
    """Write a recording with pulses, and its log."""

    def write(pulses, onsets=ONSETS, name="p1", part=slice(None), conditions=CONDITIONS):
        eda = textbook(RATE, onsets + 2, SIZES, duration=380)
        port = np.zeros(eda.size, dtype=int)
        for time, code in pulses:
            port[round(time * RATE) :][:2] = code
        (tmp_path / "s").mkdir(exist_ok=True)
        table = pd.DataFrame({"time": np.arange(eda.size) / RATE, "EDA": eda, "TTL": port})
        table[part].to_csv(tmp_path / f"s/{name}.csv", index=False)
        pd.DataFrame({"onset": ONSETS + 100, "condition": conditions}).to_csv(tmp_path / "s/events.csv", index=False)

    return write


def run(tmp_path, **options):
    summary = osp.run(tmp_path / "s", tmp_path / "o", events="events.csv", event_column="TTL", **options)
    return summary.iloc[0], pd.read_csv(tmp_path / "o/trials.csv")


def test_a_pause_and_lost_pulses(session, tmp_path):
    true = ONSETS + 30 * (np.arange(20) > 12)
    session([pulse for index, pulse in enumerate(zip(true, CODES, strict=True)) if index not in (4, 13)], true)
    summary, trials = run(tmp_path)
    assert summary["flags"] == "the clocks step" and "+30.00 s" in summary["message"]
    assert trials.index[~trials["has_pulse"]].tolist() == [4, 13]
    assert trials["reason"].dropna().to_dict() == {13: "no pulse"}
    np.testing.assert_allclose(trials["magnitude"].drop(13), np.delete(SIZES, 13), atol=0.03)
    assert "1 because no marker pulse" in (tmp_path / "o/methods.txt").read_text("utf-8")


def test_codes_choose_among_several_pulses_a_trial(session, tmp_path):
    fixations = [(onset - 2, 1) for onset in ONSETS]
    session(fixations + list(zip(ONSETS, CODES, strict=True))[:7] + list(zip(ONSETS, CODES, strict=True))[8:])
    np.testing.assert_allclose(run(tmp_path)[1]["onset"], ONSETS, atol=0.01)

    session(fixations + [(onset, 2) for onset in np.delete(ONSETS, 7)])
    summary, trials = run(tmp_path)
    assert trials.empty and "event_code=" in summary["message"]
    np.testing.assert_allclose(run(tmp_path, event_code=2)[1]["onset"], ONSETS, atol=0.01)
    assert "codes are: 1, 2" in run(tmp_path, event_code=[7])[0]["message"]
    assert main(["run", str(tmp_path / "s"), "--out", str(tmp_path / "o"), "--event-code", "2", "5"]) == 0
    assert len(pd.read_csv(tmp_path / "o/trials.csv")) == 19


def test_codes_that_contradict_the_log(session, tmp_path):
    session(zip(ONSETS, CODES, strict=True), conditions=["A", "B"] * 10)
    summary, trials = run(tmp_path)
    assert trials.empty and summary["flags"] == "codes contradict the log"

    session(zip(ONSETS, np.where(np.arange(20) == 6, 23 - CODES, CODES), strict=True))
    summary, trials = run(tmp_path)
    assert trials["reason"].dropna().to_dict() == {6: "code contradicts the log"} and summary["flags"]


def test_codes_may_be_finer_than_the_conditions(session, tmp_path):
    session(zip(ONSETS, CODES + 10 * (np.arange(20) % 3), strict=True))
    summary, trials = run(tmp_path)
    assert trials["valid"].sum() == 20 and not summary["flags"]


@pytest.mark.parametrize("subject", [None, "(p1)"])
def test_a_restarted_session_has_each_trial_once(session, tmp_path, subject):
    lost = round(ONSETS[9] * RATE)
    for name, part in (("p1_a", slice(lost - 20)), ("p1_b", slice(lost + 80, None))):
        session(zip(ONSETS, CODES, strict=True), name=name, part=part)
    trials = run(tmp_path, subject=subject)[1]
    assert sorted(trials["trial"]) == list(range(1, 21)) and trials["trial"][~trials["valid"]].tolist() == [10]


def test_a_restarted_session_has_each_trial_once_when_resumed(session, tmp_path):
    lost = round(ONSETS[9] * RATE)
    for name, part in (("p1_a", slice(lost - 20)), ("p1_b", slice(lost + 80, None))):
        session(zip(ONSETS, CODES, strict=True), name=name, part=part)
    run(tmp_path)
    first = (tmp_path / "o/design.csv").read_bytes()
    assert len(run(tmp_path)[1]) == 20 and (tmp_path / "o/design.csv").read_bytes() == first


def test_participants_who_share_a_schedule_keep_their_trials(session, tmp_path):
    session(zip(ONSETS, CODES, strict=True))
    session(zip(ONSETS, CODES, strict=True), name="p2", part=slice(2000))
    assert len(run(tmp_path)[1]) == 40


def test_a_log_is_read_as_it_was_written(session, tmp_path):
    session([])
    rows = [
        "10.250\tA\t1,2\t1.1\t0.450",
        "\tA\t2\t1.10\tn/a",
        "#DIV/0!\ta\t3\tnone\t1.5",
        "50.500\t\t4\t2\t2",
        "\t\t5\t\t",
    ]
    (tmp_path / "s/events.csv").write_text("\n".join(["onset\tcondition\tkeys\tself\trt", *rows]))
    with pytest.warns(osp.OspedaWarning) as notes:
        osp.run(tmp_path / "s", tmp_path / "o", events="events.csv")
    assert "'A' and 'a' were kept apart" in str(notes[0].message) and "empty" in str(notes[1].message)
    trials = pd.read_csv(tmp_path / "o/trials.csv")
    np.testing.assert_array_equal(trials[["onset", "rt"]].T, [[10.25, np.nan, np.nan, 50.5], [0.45, np.nan, 1.5, 2]])
    assert trials["self"].tolist() == ["1.1", "'1.10", "none", "2"]


@pytest.mark.parametrize(
    "text", ["Participants of 2024\nid,age\np1,30\n", "sep=;\nid;age\np1;30\n", "Sheet 1,\nage,id\n30,p1\n", ""]
)
def test_tables_of_participants(session, tmp_path, text, recwarn):
    session(zip(ONSETS, CODES, strict=True))
    (tmp_path / "s/participants.csv").write_text(text)
    run(tmp_path)
    participants = pd.read_csv(tmp_path / "o/subjects.csv")
    assert participants["age"].tolist() == [30] if text else "no table" in str(recwarn[0].message)
