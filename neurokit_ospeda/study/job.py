"""One recording, from its file to its folder of outputs."""

import gc
import hashlib
import json
import platform
import shutil
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.plots import save_figure
from ..core.assembly import assemble
from ..core.description import describe, describe_method
from ..core.messages import as_flags, collect_warnings
from ..core.pipeline import fit_recording
from ..core.prepare.units import ARBITRARY
from ..core.result import Decomposition
from ..core.version import __version__
from ..readers.read import check_limit, companions
from .design import FAILED
from .discovery import logs_of
from .outputs import (
    DATA_KINDS,
    FORMAT_VERSION,
    PRODUCTS,
    RECORD,
    atomic,
    csv_pieces,
    data_path,
    digest,
    free_path,
    read_record,
    write_record,
    write_texts,
)
from .quality import mean_responses, quality_figures, trial_ranges
from .scores import score_design
from .settings import Settings
from .stimuli import read_with_design
from .tables import store_tables
from .traces import invalid_spans, write_trace, write_trial_traces

Digests = dict[str, list[str]]  # of each file in a recording's folder, as we wrote it


@as_flags()
def process(path: Path, folder: Path, settings: Settings) -> dict[str, Any]:
    """Return a recording's record, doing only what is not done yet. Failure is a record too, of a summary alone."""
    try:
        old = read_record(folder)
        if old.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError("Its outputs were written by a later release. Update, or choose another --out.")
        try:
            record = _provenance(path, settings)
            if _is_current(folder, old, record):
                if not record.items() <= old.items():  # it has moved
                    write_record(old | record, folder)
                return old | record | {"edited": _edited(folder, old)}
        except Exception:
            _clear(folder, path, old)
            raise
        _clear(folder, path, old)
        record = _redo(path, folder, settings, record)
        in_the_way = [name for name in PRODUCTS if name not in record["digests"] and (folder / name).is_file()]
        return record | {"edited": in_the_way}
    except Exception as error:  # one bad file must not stop the cohort
        message = str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"
        return {"summary": {"status": FAILED, "message": message}, "topics": [FAILED]}
    finally:
        gc.collect(1)


def _provenance(path: Path, settings: Settings) -> dict[str, Any]:
    """Return all that decides a recording's outputs, as it would be read back from its record."""
    check_limit(path)
    files = [path, *companions(path), *logs_of(path, settings)]
    inputs = {str(file): digest(file) for file in files if not file.is_dir()}
    record = {"source": str(path), "inputs": inputs, **settings.of_recording(), "versions": _versions()}
    return json.loads(json.dumps(record))


def _is_current(folder: Path, old: dict[str, Any], provenance: dict[str, Any]) -> bool:
    outputs = [*(data_path(folder, kind) for kind in DATA_KINDS), *(folder / name for name in old.get("files", ()))]
    is_whole = "summary" in old and all(file.is_file() for file in outputs)
    return is_whole and _wherever(provenance).items() <= _wherever(old).items()


def _wherever(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record without the folders of its files."""
    inputs = [(PureWindowsPath(file).name, content) for file, content in record["inputs"].items()]
    log = record.get("events") and record["events"] | {"pattern": PureWindowsPath(record["events"]["pattern"]).name}
    return record | {"source": None, "inputs": inputs, "events": log}


def _redo(path: Path, folder: Path, settings: Settings, record: dict[str, Any]) -> dict[str, Any]:
    with collect_warnings() as notes:
        recording, design, alignment = read_with_design(path, settings)
        unit = ARBITRARY if recording.source_unit == ARBITRARY else "uS"
        options = asdict(settings.options)
        fitted = fit_recording(
            recording.eda, recording.sampling_rate, settings.method, unit, recording.boundaries, **options
        )
        result = assemble(fitted)
        scores = {"design": design, "scrs": result.scrs, **score_design(result, design, recording, settings)}
    notes = [note for note in notes if note.topic != "late onsets"]  # which the design's check has counted
    trials = design[:0] if settings.has_blocks else design
    digests = _write_outputs(folder, path, result, scores, settings)

    [figures] = score_intervals(result, max_limit=settings.max_limit).to_dict("records")
    figures["duration"] = figures.pop("stop") - figures.pop("start")
    figures |= quality_figures(fitted, result) | alignment
    row = {
        "status": "ok" if result.valid.any() else FAILED,
        **{name: None if np.isnan(value) else float(value) for name, value in figures.items()},
        "n_trials": 0,
        "sampling_rate": recording.sampling_rate,
        "format": recording.format,
        "column": recording.column,
        "unit": recording.source_unit,
        "method": result.method,
        "folder": folder.name,
        "message": " ".join(dict.fromkeys(notes)),
    }
    record |= {
        "methods_text": describe(result),
        "study_methods_text": describe_method(replace(result, options=replace(result.options, exclude=()))),
        "estimates": result.estimates,
        "mean_responses": mean_responses(result, trials, settings.windows),
        "samples": hashlib.sha256(np.ascontiguousarray(recording.eda).data).hexdigest(),
        "trial_ranges": trial_ranges(result, trials, settings.windows),
        "invalid": invalid_spans(result),
        "files": list(digests),
        "digests": digests,
        "topics": list(dict.fromkeys([FAILED] * (row["status"] == FAILED) + [note.topic for note in notes])),
        "summary": row,
    }
    write_record(record, folder)
    return record


def _write_outputs(
    folder: Path, path: Path, result: Decomposition, scores: dict[str, pd.DataFrame | None], settings: Settings
) -> Digests:
    tables, trials = {"scrs.csv": result.scrs}, scores["trials"]
    if trials is not None:
        tables["trials.csv"] = trials
    if result.options.artefacts or len(result.artefacts):
        tables["artefacts.csv"] = result.artefacts
    if settings.signals:
        columns = {name: getattr(result, name) for name in ("eda", "tonic", "phasic", "driver", "residual")}
        tables["signals.csv"] = pd.DataFrame({"time": np.arange(result.eda.size) / result.sampling_rate, **columns})
    folder.mkdir(parents=True, exist_ok=True)
    digests: Digests = {}
    for name in [*tables, "figure.png"]:
        target = free_path(folder / name, {})  # what is in the way is the user's, and the study's note names it
        with atomic(target) as partial:
            if name in tables:
                write_texts(csv_pieces(tables[name]), partial)
            else:
                save_figure(result, partial)
            digests[target.name] = [digest(partial)]
            write_record({"source": str(path), "digests": digests}, folder)  # ours, and unfinished
    store_tables(folder, scores)
    write_trace(result, trials, scores["blocks"], folder)
    write_trial_traces(result, trials, settings.windows, folder)
    return digests


def _edited(folder: Path, record: dict[str, Any]) -> list[str]:
    """Return the names of the outputs in a folder that are not as we wrote them."""
    digests = record.get("digests", {})
    present = (name for name in dict.fromkeys([*PRODUCTS, *digests]) if (folder / name).is_file())
    return [name for name in present if digest(folder / name) not in digests.get(name, ())]


def _clear(folder: Path, path: Path, old: dict[str, Any]) -> None:
    """Remove outputs that no longer match their input, so that none is taken for current. Edited ones stay."""
    if not old:
        return
    if "digests" in old:
        edited = _edited(folder, old)
        ours = [folder / name for name in old["digests"] if name not in edited]
    else:  # Earlier releases noted no digests. A table that is younger than the record may have been edited.
        ours = [folder / name for name in PRODUCTS if (folder / name).is_file()]
        finished = (folder / RECORD).stat().st_mtime if "summary" in old else np.inf
        for file in (file for file in ours if file.suffix == ".csv" and file.stat().st_mtime > finished):
            shutil.copy2(file, file.with_suffix(".csv.bak"))
    write_record({"source": str(path), "digests": old.get("digests", {})}, folder)
    for file in (*ours, *(data_path(folder, kind) for kind in DATA_KINDS)):
        file.unlink(missing_ok=True)


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "mne")}
    return {"neurokit-ospeda": __version__, "python": platform.python_version(), **libraries}
