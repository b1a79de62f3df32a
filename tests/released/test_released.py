"""What was released keeps working, and what was stored with it opens whole."""

import hashlib
import json
import os
import pickle
import runpy
import shutil
from pathlib import Path

import mne
import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import mne_ospeda
import neurokit_ospeda as osp

STORED = Path(__file__).with_name("format1")
RECIPE = runpy.run_path(str(Path(__file__).with_name("make_fixtures.py")))

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")


def load(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def test_every_argument_keeps_its_name_place_and_default():
    current = RECIPE["signatures"]()
    for name, released in json.loads((STORED / "signatures.json").read_text()).items():
        positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(positional)] == positional, name
        for parameter in (p for p in released if p[0] != "version"):
            assert parameter in current[name], name
        assert all(p in released or p[2] is not None or p[1] == "VAR_KEYWORD" for p in current[name]), name
    assert issubclass(osp.OspedaWarning, UserWarning)


def test_every_table_keeps_its_columns_in_their_order():
    current = RECIPE["columns"]()
    for name, released in json.loads((STORED / "columns.json").read_text()).items():
        assert current[name][: len(released)] == released, name


def test_every_flag_is_still_offered(capsys):
    from importlib.metadata import entry_points

    [command] = entry_points(group="console_scripts", name="ospeda")
    with pytest.raises(SystemExit):
        command.load()(["run", "--help"])
    flags = "out method sampling-rate column unit decimal encoding scr-threshold artefacts no-artefacts window jobs"
    offered = capsys.readouterr().out.replace(",", " ").split()
    assert {f"--{flag}" for flag in [*flags.split(), "signals"]} <= set(offered)


@pytest.mark.parametrize("name", RECIPE["SEEDS"])
def test_the_published_method_keeps_its_numbers(name):
    with np.load(STORED / "published.npz") as released:
        for key, values in RECIPE["published"](name).items():
            np.testing.assert_allclose(values, released[key], atol=1e-6, rtol=0)


def test_a_pickled_pair_of_signals_and_info():
    signals, info = load("processed")
    assert info.result.version == "0.1.0" and "0.1.0" in osp.describe(info.result)
    np.testing.assert_array_equal(signals["EDA_Tonic"], info.result.tonic)
    trials = osp.score_trials((signals, info), info.result.scrs["onset"][:2] - 1.5)
    np.testing.assert_array_equal(trials["amplitude"], info["SCR_Amplitude"][:2])
    assert nk.eda_analyze(signals, 4)["SCR_Peaks_N"].item() == len(info["SCR_Peaks"]) == 3
    nk.eda_plot(signals, info)


def test_a_pickled_decomposition():
    result = load("decomposition")
    assert isinstance(result, osp.Decomposition) and result.options == osp.AdaptiveOptions(scr_threshold=0.02)
    assert result.artefacts["reason"].tolist() == ["dropout"] and result.estimates["tau_rise"] == 0.7
    assert "scr_threshold=0.02" in osp.describe(result) and "SCRs" in repr(result)
    assert osp.score_intervals(result)["n_scrs"].item() == len(result.scrs)
    assert osp.score_trials(result, [5, 28])["valid"].tolist() == [True, False]
    assert len(result.plot().axes) == 3
    assert pickle.loads(pickle.dumps(result)).scrs.equals(result.scrs)


def test_a_pickled_recording_and_simulation():
    recording, truth = load("recording"), load("simulation")
    assert isinstance(recording, osp.Recording) and isinstance(truth, osp.Simulation)
    assert vars(recording).keys() <= vars(osp.read_recording(STORED / "study/p01.csv")).keys()
    assert recording.events.to_numpy().tolist() == [[10, "1"], [40, "1"]]
    np.testing.assert_array_equal(truth.eda, osp.simulate(60, 40, seed=5).eda)
    result = osp.decompose(recording.eda, recording.sampling_rate, boundaries=recording.boundaries)
    assert osp.score_simulation(result, truth)["r2"] > 0.95


def test_a_decomposed_fif():
    raw = mne.io.read_raw_fif(STORED / "decomposed_raw.fif")
    again = mne_ospeda.decompose_eda(raw)
    assert again.ch_names == raw.ch_names
    np.testing.assert_allclose(again.get_data(), raw.get_data(), atol=1e-10)
    np.testing.assert_allclose(again.annotations.onset, raw.annotations.onset, atol=0.26)
    recording = osp.read_recording(STORED / "decomposed_raw.fif")
    assert recording.column == "EDA" and recording.events.empty


def test_a_folder_of_format_1_is_resumed_in_place(tmp_path):
    study = Path(shutil.copytree(STORED / "study", tmp_path / "study")).resolve()
    [stored] = (study / "out").glob("p01-*")  # its name and its record hold the source's path, which has changed
    folder = stored.rename(stored.with_name(f"p01-{hashlib.sha256(os.fsencode(study / 'p01.csv')).hexdigest()[:10]}"))
    record = folder / "record.json"
    text = record.read_text().replace(stored.name, folder.name)
    record.write_text(text.replace(RECIPE["ROOT"], json.dumps(str(study))[1:-1]))
    released = {path: pd.read_csv(path) for path in (study / "out").rglob("*.csv")}
    keys = json.loads(record.read_text()).keys()

    summary = osp.run(study, study / "out", artefacts=True, signals=True)
    assert summary[["file", "status", "folder"]].to_numpy().tolist() == [["p01.csv", "ok", folder.name]]
    assert keys <= json.loads(record.read_text()).keys()
    for path, table in released.items():
        current = pd.read_csv(path)
        assert list(current)[: table.shape[1]] == list(table) and len(current) == len(table), path.name
    np.testing.assert_allclose(pd.read_csv(folder / "signals.csv"), released[folder / "signals.csv"], atol=1e-6)
