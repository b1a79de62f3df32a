"""What was released keeps working, and what was stored with it opens whole."""

import hashlib
import json
import os
import pickle
import runpy
import shutil
from importlib.metadata import entry_points
from pathlib import Path

import mne
import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import mne_ospeda
import neurokit_ospeda as osp
from neurokit_ospeda import cli

LATER_RELEASES = ["0.2.0", "0.3.0", "0.4.0", "0.5.0"]
FOLDERS = {"0.1.0": "format1"} | {version: f"format1-{version}" for version in LATER_RELEASES}
RECIPE = runpy.run_path(str(Path(__file__).with_name("make_fixtures.py")))

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")


@pytest.fixture(params=FOLDERS)
def version(request):
    return request.param


@pytest.fixture
def stored(version):
    return Path(__file__).with_name(FOLDERS[version])


@pytest.fixture
def load(stored):
    return lambda name: pickle.loads((stored / f"{name}.pickle").read_bytes())


def test_every_argument_keeps_its_name_place_and_default(stored):
    current = RECIPE["signatures"]()
    for name, released in json.loads((stored / "signatures.json").read_text()).items():
        positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(positional)] == positional, name
        for parameter in (p for p in released if p[0] != "version"):
            assert parameter in current[name], name
        assert all(p in released or p[2] is not None or p[1] == "VAR_KEYWORD" for p in current[name]), name
    assert issubclass(osp.OspedaWarning, UserWarning)


def test_every_table_keeps_its_columns_in_their_order(stored):
    current = RECIPE["columns"]()
    for name, released in json.loads((stored / "columns.json").read_text()).items():
        assert current[name][: len(released)] == released, name


def test_every_flag_is_still_offered():
    [command] = entry_points(group="console_scripts", name="ospeda")
    assert command.load() is cli.main
    current = RECIPE["flags"]()
    latest = Path(__file__).with_name(FOLDERS[LATER_RELEASES[-1]])
    for name, released in json.loads((latest / "flags.json").read_text()).items():
        assert set(released) <= set(current[name]), name


@pytest.mark.parametrize("name", RECIPE["SEEDS"])
def test_the_published_method_keeps_its_numbers(stored, name):
    with np.load(stored / "published.npz") as released:
        for key, values in RECIPE["published"](name).items():
            np.testing.assert_allclose(values, released[key], atol=1e-6, rtol=0)


def test_a_pickled_pair_of_signals_and_info(load, version):
    signals, info = load("processed")
    assert info.result.version == version and version in osp.describe(info.result)
    np.testing.assert_array_equal(signals["EDA_Tonic"], info.result.tonic)
    trials = osp.score_trials((signals, info), info.result.scrs["onset"][:2] - 1.5)
    np.testing.assert_array_equal(trials["amplitude"], info["SCR_Amplitude"][:2])
    assert nk.eda_analyze(signals, 4)["SCR_Peaks_N"].item() == len(info["SCR_Peaks"]) == len(info.result.scrs) >= 3
    nk.eda_plot(signals, info)


def test_a_pickled_decomposition(load, version):
    result = load("decomposition")
    assert isinstance(result, osp.Decomposition) and result.options == osp.AdaptiveOptions(scr_threshold=0.02)
    assert result.artefacts["reason"].tolist() == ["dropout"]
    assert result.estimates["tau_rise"] == pytest.approx(0.7, abs=0 if version == "0.1.0" else 0.1)
    assert "scr_threshold=0.02" in osp.describe(result) and "SCRs" in repr(result)
    assert osp.score_intervals(result)["n_scrs"].item() == len(result.scrs)
    assert osp.score_trials(result, [5, 28])["valid"].tolist() == [True, False]
    assert len(result.plot().axes) == 3
    assert pickle.loads(pickle.dumps(result)).scrs.equals(result.scrs)


@pytest.mark.parametrize("version", LATER_RELEASES)
def test_a_pickled_decomposition_scored_by_the_model(load):
    result = load("modelled")
    assert result.options == osp.AdaptiveOptions(scoring="model", exclude=[(50, 52)])
    np.testing.assert_allclose(result.responses.max(axis=1), result.scrs["amplitude"])
    trials = osp.score_trials(result, result.scrs["onset"][:1] - 1.5)
    assert trials["amplitude_low"].item() == result.scrs["amplitude_low"][0]
    assert "95% interval" in osp.describe(result) and len(result.plot().axes) == 3


def test_a_pickled_recording_and_simulation(load, stored):
    recording, truth = load("recording"), load("simulation")
    assert isinstance(recording, osp.Recording) and isinstance(truth, osp.Simulation)
    assert vars(recording).keys() <= vars(osp.read_recording(stored / "study/p01.csv")).keys()
    assert recording.events.to_numpy().tolist() == [[10, "1"], [40, "1"]]
    np.testing.assert_array_equal(truth.eda, osp.simulate(60, 40, seed=5).eda)
    result = osp.decompose(recording.eda, recording.sampling_rate, boundaries=recording.boundaries)
    assert osp.score_simulation(result, truth)["r2"] > 0.95


@pytest.mark.parametrize("version", LATER_RELEASES)
def test_a_pickled_stream_goes_on(load):
    rest = osp.simulate(120, 40, seed=5).eda[240:]
    resumed, unbroken = (live.push(rest) for live in (load("live"), RECIPE["stream"]()))
    assert resumed.start == unbroken.start and len(resumed.scrs) >= 4
    np.testing.assert_allclose(resumed.scrs["onset"], unbroken.scrs["onset"], atol=0.3)
    np.testing.assert_allclose(resumed.phasic, unbroken.phasic, atol=0.1)


def test_a_decomposed_fif(stored):
    raw = mne.io.read_raw_fif(stored / "decomposed_raw.fif")
    again = mne_ospeda.decompose_eda(raw)
    assert again.ch_names == raw.ch_names
    np.testing.assert_allclose(again.get_data(), raw.get_data(), atol=1e-10)
    assert all(np.abs(again.annotations.onset - onset).min() < 0.26 for onset in raw.annotations.onset)
    recording = osp.read_recording(stored / "decomposed_raw.fif")
    assert recording.column == "EDA" and recording.events.empty


def test_a_folder_of_format_1_is_resumed_in_place(stored, tmp_path):
    study = Path(shutil.copytree(stored / "study", tmp_path / "study")).resolve()
    [made] = (study / "out").glob("p01-*")  # its name and its record hold the source's path, which has changed
    folder = made.rename(made.with_name(f"p01-{hashlib.sha256(os.fsencode(study / 'p01.csv')).hexdigest()[:10]}"))
    record = folder / "record.json"
    text = record.read_text().replace(made.name, folder.name)
    record.write_text(text.replace(RECIPE["ROOT"], json.dumps(str(study))[1:-1]))
    released = {path: pd.read_csv(path) for path in (study / "out").rglob("*.csv")}
    keys = json.loads(record.read_text()).keys()

    exclusions, corrections = (next(study.glob(f"{name}.csv"), None) for name in ("exclusions", "corrections"))
    summary = osp.run(study, study / "out", artefacts=True, signals=True, exclude=exclusions, corrections=corrections)
    assert not list((study / "out").glob("ospeda_*.*"))  # the release's own tables were recognised, and replaced
    assert summary[["file", "status", "folder"]].to_numpy().tolist() == [["p01.csv", "ok", folder.name]]
    assert keys <= json.loads(record.read_text()).keys()
    for path, table in released.items():
        current = pd.read_csv(path)
        assert list(current)[: table.shape[1]] == list(table), path.name
        if path.name == "scrs.csv":  # faint responses may have been found since
            assert set(table["peak"]) <= set(current["peak"])
        else:
            assert len(current) == len(table), path.name
    np.testing.assert_allclose(pd.read_csv(folder / "signals.csv"), released[folder / "signals.csv"], atol=1e-6)
