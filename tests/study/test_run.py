import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.analysis import plots
from neurokit_ospeda.analysis.plots import save_figure
from neurokit_ospeda.cli import main
from neurokit_ospeda.study import stimuli


@pytest.fixture
def study(tmp_path, textbook):
    for name, label in (("a/p1.csv", "=1+1"), ("b/p1.csv", "007"), ("=cmd.csv", "")):
        (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        events = np.where(np.arange(480) == 72, label, "")
        table = pd.DataFrame({"time": np.arange(480) / 4, "EDA": textbook(4) + len(label), "event": events})
        table.to_csv(tmp_path / "study" / name, index=False)
    return tmp_path / "study"


@pytest.fixture
def redone(monkeypatch):
    """List the files that are read."""
    paths, read = [], stimuli.read
    monkeypatch.setattr(stimuli, "read", lambda path, hints: paths.append(path.parent.name) or read(path, hints))
    return paths


def test_a_cohort_with_a_bad_file(study, tmp_path, capsys):
    (study / "bad.csv").write_text("EDA\n" + "5.1\n" * 99)
    out = tmp_path / "out"
    assert main(["run", str(study), "--out", str(out), "--signals", "--method", "ospeda_adaptive"]) == 1
    errors = capsys.readouterr().err
    assert "FAILED bad.csv" in errors and "--sampling-rate" in errors and "Traceback" not in errors
    summary = pd.read_csv(out / "summary.csv").set_index("file")
    assert summary["status"].to_dict() == {"'=cmd.csv": "ok", "a/p1.csv": "ok", "b/p1.csv": "ok", "bad.csv": "failed"}
    np.testing.assert_allclose(summary[["n_scrs", "tonic_mean"]][:3], [[3, 5], [3, 9], [3, 8]], atol=0.02)
    for name, condition in (("a/p1.csv", "'=1+1"), ("b/p1.csv", "'007")):
        folder = out / summary["folder"][name]
        assert sorted(path.stem for path in folder.iterdir()) == [
            "artefacts",
            "figure",
            "record",
            "scrs",
            "signals",
            "trials",
        ]
        assert pd.read_csv(folder / "trials.csv")["condition"].tolist() == [condition]
    record = json.loads((folder / "record.json").read_text())
    assert record["format_version"] == 1 and record["options"]["artefacts"]
    assert record["versions"]["neurokit-ospeda"] == osp.__version__


def test_a_second_run_redoes_only_what_changed(study, redone):
    out = study / "out"  # its own outputs are not inputs
    first = osp.run(study, out)
    redone.clear()
    pd.testing.assert_frame_equal(osp.run(study, out), first)
    assert redone == []
    (study / "a/p1.csv").write_text((study / "a/p1.csv").read_text().replace("=1+1", ""))
    (out / first["folder"][2] / "figure.png").unlink()
    osp.run(study, out)
    assert redone == ["a", "b"] and not (out / first["folder"][1] / "trials.csv").exists()
    assert osp.run(study, out, scr_threshold=0.4)["n_scrs"].tolist() == [2, 2, 2]
    (study / "a/p1.csv").write_text("broken")
    osp.run(study, out)
    assert [path.name for path in (out / first["folder"][1]).iterdir()] == ["record.json"]


def test_an_interrupted_run_resumes(study, tmp_path, redone, monkeypatch):
    replace = Path.replace

    def interrupt(self, target):
        if target.name == "figure.png" and len(redone) == 2:
            raise KeyboardInterrupt
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupt)
        assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 130
    assert not list(tmp_path.rglob("*.partial"))
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    assert redone == ["study", "a", "a", "b"]


def test_nothing_of_the_users_is_overwritten(study, capsys):
    (study / "summary.csv").write_text("mine")
    for path in (study, study / "a"):
        assert main(["run", str(path), "--out", str(study)]) == 2
    assert (study / "summary.csv").read_text() == "mine"
    assert capsys.readouterr().err.count("--out") == 2


def test_a_later_releases_outputs_are_left_alone(study, tmp_path):
    folder = tmp_path / "out" / osp.run(study / "a", tmp_path / "out")["folder"][0]
    (folder / "record.json").write_text('{"format_version": 99, "source": ""}')
    assert "later release" in osp.run(study / "a", tmp_path / "out")["message"][0]
    assert (folder / "scrs.csv").exists()


@pytest.mark.parametrize(
    "flags", [["--unit", "volt"], ["--jobs", "0"], ["--sampling-rate", "0"], ["--window", "5", "1"]]
)
def test_a_bad_call_stops_before_any_work(study, tmp_path, flags):
    assert main(["run", str(study), "--out", str(tmp_path / "out"), *flags]) == 2
    assert not (tmp_path / "out").exists()


def test_processes_and_a_dask_cluster_give_the_same_summary(study, python):
    pytest.importorskip("distributed")
    script = """
import joblib, neurokit_ospeda as osp
from dask.distributed import Client

if __name__ == "__main__":
    serial = osp.run("study", "serial")
    print(serial.equals(osp.run("study", "local", jobs=2)))
    client = Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with client, joblib.parallel_config("dask"):
        print(serial.equals(osp.run("study", "cluster", jobs=-1)))
"""
    assert python(script).split() == ["True", "True"]


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == main(["demo"]) == 0
    assert "amplitude" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ospeda-demo-2.png", "ospeda-demo.png"]


def test_a_figure_does_not_depend_on_the_one_before(tmp_path, textbook):
    small = osp.decompose(textbook(4), 4)
    large = osp.decompose(3 * textbook(4, duration=300), 4, "ospeda_adaptive", scoring="model", exclude=[(100, 120)])
    for name, result in (("first", small), ("between", large), ("again", small)):
        save_figure(result, tmp_path / name)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "again").read_bytes() != (tmp_path / "between").read_bytes()


def test_a_transparent_figure_shows_only_its_own_recording(tmp_path, textbook):
    results = [osp.decompose(textbook(4, onsets), 4) for onsets in ((20, 50, 80), (30, 60, 90))]
    with matplotlib.rc_context({"figure.facecolor": "none", "axes.facecolor": "none"}):
        plots._reusable_canvas.cache_clear()
        for name, result in zip("abc", [*results, results[0]], strict=True):
            save_figure(result, tmp_path / name)
    plots._reusable_canvas.cache_clear()
    assert (tmp_path / "a").read_bytes() == (tmp_path / "c").read_bytes()


def test_figures_name_an_arbitrary_unit(textbook):
    result = osp.decompose(400 * textbook(4), 4, unit="a.u.")
    assert all("a.u." in axes.get_ylabel() for axes in [*result.plot().axes, *osp.plot_trials(result, [18]).axes])
