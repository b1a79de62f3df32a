"""Store what a release produces, for `test_released.py` to hold later releases to.

Run it with that release installed: ``python make_fixtures.py format1-0.4.0``. A folder is never made again.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_ospeda
import neurokit_ospeda as osp
from neurokit_ospeda import cli

ROOT = "/study"  # stands for the folder in which the run was made
SEEDS = {"paper-4": (0, 4, "paper"), "hard-20": (1, 20, "hard"), "paper-51.2": (2, 51.2, "paper")}
SEEDS |= {"hard-250": (3, 250, "hard"), "paper-1000": (4, 1000, "paper")}


def published(name):
    """Return the published method's components, about four times a second, and its impulses."""
    seed, rate, model = SEEDS[name]
    result = osp.decompose(osp.simulate(90, 30, seed, sampling_rate=rate, model=model).eda, rate)
    thinned = np.array([result.tonic, result.phasic, result.driver])[:, :: int(rate // 4) | 1]
    return {f"{name} components": thinned, f"{name} impulses": result.impulses.to_numpy()}


def signatures():
    """Return the name, the kind and the default of each public argument."""
    return {
        f"{package.__name__}.{name}": [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(member).parameters.values()
        ]
        for package in (osp, mne_ospeda)
        for name in package.__all__
        if callable(member := getattr(package, name)) and name != "OspedaWarning"
    }


def flags():
    """Return the flags of each command."""
    found = {}
    for command in ("demo", "run", "live"):
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
        found[command] = sorted(set(re.findall(r"(?<=[\s\[])--[a-z-]*[a-z](?=[\s,\]])", printed.getvalue())))
    return found


def columns():
    """Return the columns, keys or fields of everything that a public function returns."""
    truth = osp.simulate(60, 40)
    raw = mne.io.RawArray([truth.eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    found = {
        "simulation": truth.impulses,
        "find_scrs": mne_ospeda.find_scrs(raw),
        "mne score_trials": mne_ospeda.score_trials(raw, np.array([[40, 0, 1]])),
        "channels": mne_ospeda.decompose_eda(raw).ch_names,
        "extras": mne_ospeda.decompose_eda(raw).annotations.extras[0],
        "live scrs": osp.Live(4).push(truth.eda).scrs,
        "live estimates": osp.Live(4).estimates,
    }
    for method in ("ospeda", "ospeda_adaptive"):
        result = osp.decompose(truth.eda, 4, method)
        signals, info = osp.eda_process(truth.eda, 4, method)
        tables = {name: getattr(result, name) for name in ("scrs", "impulses", "artefacts", "segments", "estimates")}
        tables |= {
            "result": [field.name for field in dataclasses.fields(result)],
            "signals": signals,
            "info": info,
            "eda_phasic": osp.eda_phasic(truth.eda, 4, method),
            "score_trials": osp.score_trials(result, [10], conditions=["a"]),
            "score_intervals": osp.score_intervals(result),
            "score_simulation": osp.score_simulation(result, truth),
            "modelled scrs": osp.decompose(truth.eda, 4, method, scoring="model").scrs,
            "eda_peaks": osp.eda_peaks(signals, 4, method)[1],
            "eda_findpeaks": osp.eda_findpeaks(signals, 4, method),
            "windows": osp.score_intervals(result, window=20),
            "trials of a log": osp.score_trials(result, pd.DataFrame({"onset": [10], "rating": [3]})),
        }
        found |= {f"{method} {name}": table for name, table in tables.items()}
    return {name: list(table) for name, table in found.items()}


def stream():
    """Return a `Live` that has seen the first minute of a signal."""
    live = osp.Live(4)
    live.push(osp.simulate(120, 40, seed=5).eda[:240])
    return live


def main(out):
    out.mkdir()
    truth = osp.simulate(60, 40, seed=5)
    spoilt = np.where(np.arange(240) // 4 == 30, 0, truth.eda)
    with tempfile.TemporaryDirectory() as folder:
        events = np.isin(np.arange(240), [40, 160]).astype(int)
        source = Path(folder, "p01.csv")
        pd.DataFrame({"time": np.arange(240) / 4, "EDA": truth.eda.round(4), "event": events}).to_csv(
            source, index=False
        )
        exclusions = Path(folder, "exclusions.csv")
        exclusions.write_text("file,start,stop\np01.csv,50,52\n", encoding="utf-8")
        corrections = Path(folder, "corrections.csv")
        corrections.write_text("file,onset,window_start,magnitude,reason\np01.csv,10,1,0.25,by eye\n", encoding="utf-8")
        osp.run(source, Path(folder, "out"), artefacts=True, signals=True, exclude=exclusions, corrections=corrections)
        for record in Path(folder).rglob("record.json"):
            record.write_text(record.read_text().replace(folder, ROOT))
        shutil.copytree(folder, out / "study", ignore=shutil.ignore_patterns("plotly.min.js", ".lock"))
        stored = {
            "processed": osp.eda_process(truth.eda, 4),
            "decomposition": osp.decompose(spoilt, 4, "ospeda_adaptive", scr_threshold=0.02),
            "modelled": osp.decompose(truth.eda, 4, "ospeda_adaptive", scoring="model", exclude=[(50, 52)]),
            "recording": osp.read_recording(source),
            "simulation": truth,
            "live": stream(),
        }
    for name, value in stored.items():
        (out / f"{name}.pickle").write_bytes(pickle.dumps(value))
    raw = mne.io.RawArray([truth.eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    mne_ospeda.decompose_eda(raw).save(out / "decomposed_raw.fif")
    np.savez_compressed(out / "published.npz", **{key: x for name in SEEDS for key, x in published(name).items()})
    for name, listing in (("signatures", signatures()), ("columns", columns()), ("flags", flags())):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
        (out / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
