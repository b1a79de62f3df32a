"""One recording, from its file to its folder of outputs."""

import gc
import hashlib
import json
import platform
import re
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.plots import save_figure
from ..analysis.trials import score_trials
from ..core.common import collect_warnings
from ..core.description import describe
from ..core.options import Options
from ..core.pipeline import decompose
from ..core.result import Decomposition
from ..core.version import __version__
from ..readers.read import check_limit, companions, read
from ..readers.recording import Hints, Recording
from .outputs import FORMAT_VERSION, PRODUCTS, atomic, read_record, write_record, write_table


@dataclass(frozen=True)
class Settings:
    """Everything but the file that decides a recording's outputs."""

    method: str
    options: Options
    hints: Hints
    window: list[float]
    signals: bool


def process(path: Path, folder: Path, settings: Settings) -> dict[str, Any]:
    """Return a recording's row of the summary, doing only what is not done yet. Failure is a row too."""
    try:
        old = read_record(folder)
        if old.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError("Its outputs were written by a later release. Update, or choose another --out.")
        try:
            check_limit(path)
            record = {"source": str(path), "inputs": _digests(path), **asdict(settings), "versions": _versions()}
            record = json.loads(json.dumps(record))  # as it would be read back
            done = "summary" in old and all((folder / name).is_file() for name in old["files"])
            if done and all(old.get(key) == value for key, value in record.items()):
                return old["summary"]
        except Exception:
            _clear(folder, path, old)
            raise
        _clear(folder, path, old)
        return _redo(path, folder, settings, record)
    except Exception as error:  # one bad file must not stop the cohort
        expected = isinstance(error, ValueError | OSError)
        return {
            "status": "failed",
            "message": _in_flags(str(error) if expected else f"{type(error).__name__}: {error}"),
        }
    finally:
        gc.collect(1)


def _redo(path: Path, folder: Path, settings: Settings, record: dict[str, Any]) -> dict[str, Any]:
    with collect_warnings() as remarks:
        recording = read(path, settings.hints)
        options = asdict(settings.options)
        result = decompose(
            recording.eda, recording.sampling_rate, settings.method, boundaries=recording.boundaries, **options
        )
        tables = _tables(recording, result, settings)
    folder.mkdir(parents=True, exist_ok=True)
    write_record({"source": str(path)}, folder)  # marks the folder as ours, and as unfinished
    for name, table in tables.items():
        write_table(table, folder / name)
    with atomic(folder / "figure.png") as partial:
        save_figure(result, partial)

    scores = score_intervals(result).iloc[0].drop("start").rename({"stop": "duration"})
    row = {
        "status": "ok" if result.valid.any() else "failed",
        **{name: None if np.isnan(value) else value for name, value in scores.items()},
        "n_trials": len(recording.events),
        "sampling_rate": recording.sampling_rate,
        "format": recording.format,
        "column": recording.column,
        "unit": recording.source_unit,
        "method": result.method,
        "folder": folder.name,
        "message": _in_flags(" ".join(remarks)),
    }
    details = {"methods_text": describe(result), "estimates": result.estimates, "files": [*tables, "figure.png"]}
    write_record({**record, **details, "summary": row}, folder)
    return row


def _tables(recording: Recording, result: Decomposition, settings: Settings) -> dict[str, pd.DataFrame]:
    tables = {"scrs.csv": result.scrs}
    if len(events := recording.events):
        window = (settings.window[0], settings.window[1])
        tables["trials.csv"] = score_trials(result, events["onset"], window, conditions=events["condition"])
    if result.options.artefacts or len(result.artefacts):
        tables["artefacts.csv"] = result.artefacts
    if settings.signals:
        columns = {name: getattr(result, name) for name in ("eda", "tonic", "phasic", "driver", "residual")}
        tables["signals.csv"] = pd.DataFrame({"time": np.arange(result.eda.size) / result.sampling_rate, **columns})
    return tables


def _clear(folder: Path, path: Path, old: dict[str, Any]) -> None:
    """Remove outputs that no longer match their input, so that none is taken for current."""
    if old:
        write_record({"source": str(path)}, folder)
        for name in PRODUCTS:
            (folder / name).unlink(missing_ok=True)


def _digests(path: Path) -> dict[str, str]:
    digests = {}
    for file in (file for file in [path, *companions(path)] if not file.is_dir()):
        with file.open("rb") as stream:
            digests[str(file)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return digests


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "mne")}
    return {"neurokit-ospeda": __version__, "python": platform.python_version(), **libraries}


def _in_flags(message: str) -> str:
    """Put the library's keywords in the words of the command line."""
    message = re.sub(r"\b(unit|method|sampling_rate)=(?:'?(\w+)'?)?", r"--\1 \2", message)
    message = message.replace("--sampling_rate", "--sampling-rate").replace("artefacts=True", "--artefacts")
    return re.sub(r" (?=[.,](\s|$))", "", " ".join(message.split()))
