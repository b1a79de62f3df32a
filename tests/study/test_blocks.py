"""Block designs, from a folder to the table of participants."""

import mne
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main

START = 1_700_000_000  # 22:13:20 UTC
RESPONSES = [50, *range(110, 210, 20), 260]


@pytest.fixture
def eda(textbook):
    """One response in the first 100 s, five in the next, and one in the last."""
    return textbook(4, RESPONSES, [0.4] * len(RESPONSES), duration=300)


@pytest.fixture
def wrists(tmp_path, eda):
    for name, tags in (("p1", [10, 100, 200, 220]), ("p2", [0, 100, 200, 250]), ("p3", [10, 100, 200])):
        (folder := tmp_path / "s" / name).mkdir(parents=True)
        np.savetxt(folder / "EDA.csv", np.r_[START, 4, eda], "%.5f")
        np.savetxt(folder / "tags.csv", START + np.array(tags), "%.2f")
    return tmp_path / "s"


def write(path, eda, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"time": np.arange(eda.size) / 4, "EDA": eda, **columns}).to_csv(path, index=False)


def test_named_tags(wrists, tmp_path):
    out, names = tmp_path / "o", ["rest", "stress", "-", "rest"]
    assert (
        main(["run", str(wrists), "--out", str(out), "--subject", r"(p\d)/", "--every", "40", "--blocks", *names]) == 0
    )
    blocks, windows, participants = (pd.read_csv(out / f"{name}.csv") for name in ("blocks", "windows", "subjects"))
    assert blocks.columns[:5].tolist() == ["file", "subject", "condition", "start", "stop"]
    assert blocks[:3][["start", "stop", "n_scrs"]].to_numpy().tolist() == [[10, 100, 1], [100, 200, 5], [220, 300, 1]]
    np.testing.assert_allclose(participants["scrs_per_minute_rest"], [120 / 170, 120 / 150, np.nan])
    np.testing.assert_allclose(participants["scrs_per_minute_stress"], [3, 3, np.nan])
    assert participants["n_recordings_lost"].tolist() == [0, 0, 1] and pd.read_csv(out / "trials.csv").empty
    assert windows.loc[2, ["condition", "start", "time_of_day"]].tolist() == [
        "stress",
        100,
        "2023-11-14T22:15:00+00:00",
    ]
    assert pd.read_csv(out / "summary.csv")["flags"][2] == "markers do not fit the blocks"
    assert "Of 9 blocks, 3 (33.3%) were missing" in (out / "methods.txt").read_text("utf-8")
    assert "N = 2" in (out / "blocks.svg").read_text("utf-8")

    osp.run(wrists, out, blocks=names, subject=r"(p\d)/", exclude=[(100, 140)])
    participants = pd.read_csv(out / "subjects.csv")
    assert participants.loc[0, ["n_scrs_stress", "valid_duration_stress"]].tolist() == [3, 60]
    with pytest.warns(osp.OspedaWarning, match="off by a lag"):  # the tags are now taken for stimuli
        osp.run(wrists, out, exclude=[(100, 140)])
    assert not any((out / name).exists() for name in ("blocks.csv", "windows.csv", "blocks.svg"))


@pytest.mark.parametrize(
    "header, factor", [("onset,duration", 1), ("onset (ms),duration", 1000), ("onset_s,duration_ms", 0)]
)
def test_a_log_with_durations(tmp_path, eda, header, factor):
    write(tmp_path / "s/p1.csv", eda)
    rows = [(0, 60, "rest"), (100, 90, "stress"), (200, 0, "rest")]
    lines = [f"{onset * (factor or 1)},{length * (factor or 1000)},{name}" for onset, length, name in rows]
    (tmp_path / "s/p1_events.csv").write_text("\n".join([f"{header},condition", *lines]))
    log = {"events": "{stem}_events.csv", "event_onset": header.split(",")[0].split()[0]}
    summary = osp.run(tmp_path / "s", tmp_path / "o", **log)
    assert "blocks=True" in summary["message"][0] and "blocks scored as trials" in summary["flags"][0]
    osp.run(tmp_path / "s", tmp_path / "o", blocks=True, **log)
    assert pd.read_csv(tmp_path / "o/blocks.csv")["stop"].tolist() == [60, 190, 300]


@pytest.mark.parametrize("kind", ["codes", "words", "annotations"])
def test_a_label_that_is_held_ends_its_block(tmp_path, eda, kind):
    codes = np.repeat([0, 1, 0, 2, 0], [40, 240, 120, 400, 400])
    if kind == "annotations":
        (tmp_path / "s").mkdir()
        raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
        raw.set_annotations(mne.Annotations([10, 100], [60, 100], ["a", "b"])).save(tmp_path / "s/p1_raw.fif")
    else:
        write(tmp_path / "s/p1.csv", eda, condition=codes if kind == "codes" else np.array(["", "a", "b"])[codes])
    osp.run(tmp_path / "s", tmp_path / "o", blocks=[])
    assert pd.read_csv(tmp_path / "o/blocks.csv")[["start", "stop"]].to_numpy().tolist() == [[10, 70], [100, 200]]


def test_each_file_is_a_block(tmp_path, eda):
    folder = tmp_path / "stress"
    for name, part in (
        ("p1_rest", eda[:400]),
        ("p1_stress", eda[400:800]),
        ("p2_rest", eda[800:]),
        ("p2_other", eda[:400]),
    ):
        write(folder / f"{name}.csv", part)
    summary = osp.run(folder, tmp_path / "o", condition="(rest|stress)", subject=r"(p\d)_")
    assert summary.set_index("file")["flags"]["p2_other.csv"] == "no condition"
    participants = pd.read_csv(tmp_path / "o/subjects.csv")
    np.testing.assert_allclose(
        participants[["scrs_per_minute_rest", "scrs_per_minute_stress"]], [[0.6, 3], [0.6, np.nan]]
    )
    for options in ({"condition": "(sleep)"}, {"condition": "rest"}, {"condition": "(rest)", "blocks": True}):
        with pytest.raises(ValueError, match=r"(?<!-)\bcondition\b"):
            osp.run(folder, tmp_path / "o", **options)


def test_windows_without_blocks_and_the_limit(tmp_path, eda):
    noisy = eda + np.random.default_rng(0).normal(0, 0.05, eda.size) * (np.arange(eda.size) > 800)
    times = pd.date_range("2024-03-01 09:00", periods=eda.size, freq="250ms")
    (tmp_path / "s").mkdir()
    pd.DataFrame({"time": times, "EDA": noisy}).to_csv(tmp_path / "s/p1.csv", index=False)
    osp.run(tmp_path / "s", tmp_path / "o", every=60, max_limit=0.1)
    windows = pd.read_csv(tmp_path / "o/windows.csv")
    assert windows["time_of_day"][1] == "2024-03-01T09:01:00" and len(windows) == 5
    assert windows["valid_duration"][0] > 50 and windows["valid_duration"][4] == 0
