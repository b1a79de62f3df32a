"""A conditioning study from its files to its contrast: whose rows they are, what the pulses mark, and the timing."""

import os
import re
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main

CUES = np.round(15 + np.random.default_rng(3).uniform(17, 26, 12).cumsum())
IS_PLUS = np.array([1, 0, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1], dtype=bool)
DELAYS = np.random.default_rng(4).integers(7, 10, 12)
LOG = {"events": "{stem}_log.csv", "event_condition": "cs", "event_onset": "cue.started"}


@pytest.fixture
def write(tmp_path, textbook):
    """Write a recording with a pulse at each cue, and a log whose clock is 30 s ahead."""

    def make(stem="p01", plus=0.5, shock=0.0, log=None):
        (tmp_path / "s").mkdir(exist_ok=True)
        shocks = (CUES + DELAYS)[IS_PLUS]
        eda = textbook(4, [*CUES + 2, *shocks + 2], [*np.where(IS_PLUS, plus, 0.1), *[shock] * 6], 320)
        pulses = np.isin(np.arange(eda.size), CUES * 4).astype(int)
        pd.DataFrame({"time": np.arange(eda.size) / 4, "EDA": eda, "TTL": pulses}).to_csv(
            tmp_path / f"s/{stem}.csv", index=False
        )
        table = pd.DataFrame({"cs": np.where(IS_PLUS, "CS+", "CS-"), "cue.started": CUES + 30})
        table["shock.started"] = np.where(IS_PLUS, CUES + DELAYS + 30, np.nan)
        (tmp_path / "s" / (log or "x")).parent.mkdir(exist_ok=True)
        table.to_csv(tmp_path / "s" / (log or f"{stem}_log.csv"), index=False)

    return make


def run(tmp_path, **options):
    return osp.run(tmp_path / "s", tmp_path / "o", **{"event_column": "TTL"} | LOG | options)


def table(tmp_path, name):
    return pd.read_csv(tmp_path / f"o/{name}.csv")


def test_pulses_that_mark_the_cue_time_the_shock(tmp_path, write):
    write(shock=1)
    summary = run(tmp_path, event_onset="shock.started", event_pulse="cue.started", where="cs=CS+")
    np.testing.assert_allclose(table(tmp_path, "trials")["onset"], (CUES + DELAYS)[IS_PLUS], atol=1e-6)
    assert summary["flags"][0] == "" and "taken to mark 'cue.started'" in summary.attrs["design"]
    summary = run(tmp_path, event_onset="shock.started")
    assert "event_pulse='cue.started'" in summary["message"][0] and "6 rows with a condition" in summary["message"][0]
    with pytest.raises(ValueError, match="event_column="):
        run(tmp_path, event_pulse="cue.started", event_column=None)


def test_pulses_on_some_trials_time_them_all(tmp_path, write):
    write()
    recording = pd.read_csv(tmp_path / "s/p01.csv")
    recording["TTL"] = np.isin(recording["time"], (CUES + DELAYS)[IS_PLUS]).astype(int)
    recording.to_csv(tmp_path / "s/p01.csv", index=False)
    run(tmp_path, event_pulse="shock.started")
    np.testing.assert_allclose(table(tmp_path, "trials")["onset"], CUES, atol=1e-6)


def test_the_offset_is_added_after_the_alignment_and_a_wrong_one_is_noticed(tmp_path, write):
    write()
    write("p02", 0.4)
    with pytest.warns(osp.OspedaWarning, match=r"Over all recordings.*lag of about \+9 s"):
        summary = run(tmp_path, event_offset=-9)
    np.testing.assert_allclose(table(tmp_path, "trials")["onset"][:12], CUES - 9, atol=1e-6)
    assert summary["flags"].str.contains("another lag").all() and summary["message"].str.contains(r"\+9 s").all()
    assert "moved by -9 s" in summary.attrs["design"]


def test_contrasts_and_figures_by_day_and_group(tmp_path, write, capsys):
    for number in range(1, 5):
        write(f"p{number}_day1", 0.4 + number / 10)
        write(f"p{number}_day2", 0.2 + number**2 / 100)
    people = pd.DataFrame({"id": ["p1", "p2", "p3", "p4"], "group": ["drug", "drug", "placebo", "placebo"]})
    people.to_excel(tmp_path / "s/participants.xlsx", index=False)
    flags = ["--events", "{stem}_log.csv", "--event-condition", "cs", "--event-onset", "cue.started"]
    flags += ["--event-column", "TTL", "--subject", r"(p\d)_(?P<day>day\d)", "--by", "day", "--by", "group"]
    command = ["run", str(tmp_path / "s"), "--out", str(tmp_path / "o"), *flags]
    assert main([*command, "--contrast", "CS+", "CS-"]) == 0
    assert "CS+ minus CS-, 1 to 5 s, day day1, group drug: magnitude 0.4" in capsys.readouterr().out

    contrasts = table(tmp_path, "contrasts")
    main_rows = contrasts[contrasts["score"] == "magnitude"]
    np.testing.assert_allclose(main_rows["difference"], [0.45, 0.125, 0.65, 0.225], atol=0.02)
    again = osp.compare_conditions(table(tmp_path, "trials"), "CS+", "CS-", by=["day", "group"])
    np.testing.assert_allclose(again["p"], contrasts["p"], rtol=1e-5)
    assert {"group", "mean_CSplus_day1"} <= set(table(tmp_path, "subjects"))
    assert "paired t-tests" in (tmp_path / "o/methods.txt").read_text("utf-8")
    for name in ("conditions", "course"):
        assert len(re.findall("day: day., group: ", (tmp_path / f"o/{name}.svg").read_text("utf-8"))) == 4

    assert main([*command, "--contrast", "CS+", "cs-"]) == 2
    assert "'CS+', 'CS-'" in capsys.readouterr().err and not (tmp_path / "o/contrasts.csv").exists()


def test_a_lost_recording_counts_as_missing_in_the_contrast(tmp_path, write):
    for number in range(1, 5):
        write(f"p{number}", 0.4 + number / 10)
    (tmp_path / "s/p4.csv").write_text("time,ch1,ch2\n0,1,2\n1,1,2\n2,1,3\n")
    (tmp_path / "s/p1_ratings.csv").write_text("trial,fear,valence\n1,5,2\n2,4,2\n3,1,3\n")
    summary = run(tmp_path, contrast=("CS+", "CS-"))
    assert summary["status"].tolist() == ["ok", "ok", "ok", "failed"]
    assert summary.attrs["passed_over"]["p1_ratings.csv"] == "a table without an EDA channel"
    assert table(tmp_path, "contrasts").loc[0, ["n", "missing_first", "missing_second"]].tolist() == [3, 0.25, 0.25]


def test_logs_are_found_by_the_participant(tmp_path, write):
    write("FC01_events", log="logs/01_fear_2024.csv")  # the recording's name is that of a log
    write("FC02_events", 0.3, log="logs/02_fear_2025.csv")
    summary = run(tmp_path, events="logs/{subject}_fear_*.csv", subject=r"FC(\d+)")
    assert summary["n_trials"].tolist() == [12, 12]
    (tmp_path / "s/logs/01_fear_2024.csv").unlink()
    (tmp_path / "s/logs/02_fear_2025.csv").rename(tmp_path / "s/logs/02_fear_2025-01.csv")
    with pytest.raises(ValueError, match="fits both '01' and '02'"):
        run(tmp_path, events="logs/*{subject}*.csv", subject=r"FC(\d+)")


def test_rows_without_an_onset_are_reported(tmp_path, write):
    write()
    with (tmp_path / "s/p01_log.csv").open("a") as log:
        log.write(",,400\n")
    summary = run(tmp_path)
    assert "1 row without an onset, such as line 14 of p01_log.csv" in summary.attrs["design"]
    assert summary["message"][0] == ""


@pytest.mark.skipif(sys.platform != "linux", reason="only there may a name hold any bytes")
def test_names_as_other_systems_store_them(tmp_path, write):
    for stem in (unicodedata.normalize("NFD", "Zürich"), "lab.one", os.fsdecode(b"M\xfcller"), "pilot"):
        write(stem, len(stem) / 10, log="old/log.csv")
    (tmp_path / "s/pilot.csv").rename(tmp_path / "s/old/pilot.csv")
    (tmp_path / "s/times.csv").write_text("subject,onset,=A1\nZürich,30,a\nlab.one,40,b\nlab.two,50,c\n", "utf-8")
    with pytest.warns(osp.OspedaWarning, match="lab.two"):
        summary = osp.run(tmp_path / "s", tmp_path / "o", events="times.csv", ignore="old\\*", max_limit=np.float32(1))
    assert summary["status"].tolist() == ["ok"] * 3
    assert table(tmp_path, "trials")[["onset", "'=A1"]].to_numpy().tolist() == [[30, "a"], [40, "b"]]


def test_a_log_for_each_day(tmp_path, write):
    for day in (1, 2):
        write(f"p1_day{day}", day / 2, log=f"logs/p1_{day}_x.csv")
    options = {"subject": r"(p\d)_day(?P<day>\d)", "by": "day"}
    assert run(tmp_path, events="logs/{subject}_{day}_*.csv", **options)["flags"].tolist() == ["", ""]
    (tmp_path / "s/logs/p1_2_x.csv").unlink()
    assert run(tmp_path, events="logs/{subject}_*.csv", **options)["message"].str.contains("also scored").all()
