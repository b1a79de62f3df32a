"""Process one recording of a study: read it, decompose it, score it, and write its folder of outputs."""

import gc
import hashlib
import json
import platform
import shutil
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from typing import Any, cast

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.plots import save_figure
from ..core.assembly import assemble
from ..core.description import describe, describe_method
from ..core.messages import collect_warnings, encodable, option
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
    RECORD,
    RECORDING_OUTPUTS,
    Digests,
    atomic,
    csv_chunks,
    data_path,
    digest,
    free_path,
    read_record,
    write_chunks,
    write_record,
)
from .quality import mean_responses, quality_metrics, trial_ranges
from .record import Record
from .scores import Scores, score_design
from .settings import Settings
from .stimuli import read_with_design
from .tables import store_tables
from .traces import invalid_spans, write_trace, write_trial_traces


def process(path: Path, folder: Path, settings: Settings, redo: bool = False) -> Record:
    """Bring the outputs of one recording up to date, and return its record.

    The stored record acts as a cache. If the input files, the settings and the software are the same as it states,
    and no output is missing, the recording is not read again. Otherwise the old outputs are removed and made anew.

    Parameters
    ----------
    path : Path
        The recording.
    folder : Path
        The folder for its outputs, which need not exist.
    settings : Settings
        The settings for this recording, with its own exclusions.
    redo : bool
        Whether to process the recording even if its stored record is current.

    Returns
    -------
    Record
        No error is raised for a bad recording. Its record holds only a ``summary`` with the reason, and ``topics``.
    """
    try:
        stored = cast(Record, read_record(folder))
        if stored.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError(f"Its outputs were written by a later release. Update, or choose another {option('out')}.")

        try:
            provenance = _provenance(path, settings)
            if not redo and _is_current(folder, stored, provenance):
                record = stored | provenance
                has_moved = not provenance.items() <= stored.items()
                if has_moved:
                    write_record(record, folder)
                record["edited"] = _edited_outputs(folder, stored)
                return record
        except Exception:
            # If the inputs cannot be checked, the old outputs must not be taken for current ones.
            _remove_outputs(folder, path, stored)
            raise

        _remove_outputs(folder, path, stored)
        record = _analyse(path, folder, settings, provenance)
        # A file that has the name of an output, but that was not just written, is the user's.
        record["edited"] = [
            name for name in RECORDING_OUTPUTS if name not in record["digests"] and (folder / name).is_file()
        ]
        return record
    except Exception as error:  # One bad file must not stop the rest of the study.
        is_written_for_users = isinstance(error, ValueError | OSError | MemoryError) and bool(str(error))
        message = str(error) if is_written_for_users else f"{type(error).__name__}: {error}"
        return {"summary": {"status": FAILED, "message": encodable(message)}, "topics": [FAILED]}
    finally:
        # Free any arrays that reference cycles keep alive, before the next recording is read.
        gc.collect(1)


def _provenance(path: Path, settings: Settings) -> Record:
    """Return the part of a record that determines the outputs: the input files, the settings, and the software."""
    check_limit(path)
    files = [path, *companions(path), *logs_of(path, settings)]
    inputs = {str(file): digest(file) for file in files if not file.is_dir()}
    provenance = {"source": str(path), "inputs": inputs, **settings.of_recording(), "versions": _versions()}
    # The round trip turns tuples into lists, so that the result can be compared with a stored record.
    return json.loads(json.dumps(provenance))


@cache
def _versions() -> dict[str, str]:
    """Return the versions of the software on which the results depend."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "mne")}
    return {"neurokit-ospeda": __version__, "python": platform.python_version(), **libraries}


def _is_current(folder: Path, stored: Record, provenance: Record) -> bool:
    """Return whether the stored outputs are complete, and were made from the same inputs, wherever those lay."""
    outputs = [data_path(folder, kind) for kind in DATA_KINDS]
    outputs += [folder / name for name in stored.get("files", ())]
    if "summary" not in stored or not all(file.is_file() for file in outputs):
        return False
    return _without_folders(provenance).items() <= _without_folders(stored).items()


def _without_folders(record: Record) -> dict[str, Any]:
    """Return a record with file names in place of paths, so that it compares equal after the study was moved."""
    # PureWindowsPath splits at both kinds of slash, so the record may come from another operating system.
    inputs = [(PureWindowsPath(file).name, checksum) for file, checksum in record["inputs"].items()]
    log = record.get("events")
    if log:
        log = log | {"pattern": PureWindowsPath(log["pattern"]).name}
    return {**record, "source": None, "inputs": inputs, "events": log}


def _analyse(path: Path, folder: Path, settings: Settings, provenance: Record) -> Record:
    """Read, decompose and score a recording, and write its outputs. Return the complete record, which is stored."""
    with collect_warnings() as notes:
        recording, design, alignment, facts = read_with_design(path, settings)
        unit = ARBITRARY if recording.source_unit == ARBITRARY else "uS"
        options = asdict(settings.options)
        fitted = fit_recording(
            recording.eda, recording.sampling_rate, settings.method, unit, recording.boundaries, **options
        )
        result = assemble(fitted)
        scores = score_design(result, design, recording, settings)
    # Onsets after the end of the recording are counted later, from the design of the whole study.
    notes = [note for note in notes if note.topic != "late onsets"]
    digests = _write_outputs(folder, path, result, design, scores, settings)

    # The row of summary.csv scores the whole recording as one interval.
    [metrics] = score_intervals(result, max_limit=settings.max_limit).to_dict("records")
    metrics["duration"] = metrics.pop("stop") - metrics.pop("start")
    metrics |= quality_metrics(fitted, result) | alignment
    summary = {
        "status": "ok" if result.valid.any() else FAILED,
        **{name: None if np.isnan(value) else float(value) for name, value in metrics.items()},
        "n_trials": 0,  # Trials are counted later too, since recordings may share the rows of a log.
        "sampling_rate": recording.sampling_rate,
        "format": recording.format,
        "column": recording.column,
        "unit": recording.source_unit,
        "method": result.method,
        "folder": folder.name,
        "message": encodable(" ".join(dict.fromkeys(notes))),
    }
    topics = [note.topic for note in notes]
    if summary["status"] == FAILED:
        topics.insert(0, FAILED)

    trials = design[:0] if settings.has_blocks else design
    without_exclusions = replace(result, options=replace(result.options, exclude=()))
    results: Record = {
        "time_reading": settings.own_reading,
        "start_time": None if recording.start_time is None else recording.start_time.isoformat(),
        "methods_text": describe(result),
        "study_methods_text": describe_method(without_exclusions, with_trials=not settings.has_blocks),
        "estimates": result.estimates,
        "mean_responses": mean_responses(result, trials, settings.windows),
        "samples": hashlib.sha256(np.ascontiguousarray(recording.eda).data).hexdigest(),
        "trial_ranges": trial_ranges(result, trials, settings.windows),
        "invalid": invalid_spans(result),
        "files": list(digests),
        "digests": digests,
        "topics": list(dict.fromkeys(topics)),
        "summary": summary,
    }
    # The record is written last: its summary marks the outputs as complete.
    record = provenance | facts | results
    write_record(record, folder)
    return record


def _write_outputs(
    folder: Path, path: Path, result: Decomposition, design: pd.DataFrame, scores: Scores, settings: Settings
) -> Digests:
    """Write a recording's tables and figure, and its data for the report. Return the digests of the former."""
    tables = {"scrs.csv": result.scrs}
    if scores.trials is not None:
        tables["trials.csv"] = scores.trials
    if result.options.artefacts or len(result.artefacts):
        tables["artefacts.csv"] = result.artefacts
    if settings.signals:
        time = np.arange(result.eda.size) / result.sampling_rate
        components = {name: getattr(result, name) for name in ("eda", "tonic", "phasic", "driver", "residual")}
        tables["signals.csv"] = pd.DataFrame({"time": time, **components})

    folder.mkdir(parents=True, exist_ok=True)
    digests: Digests = {}
    for name in [*tables, "figure.png"]:
        # The old outputs have been removed, so any file that still has this name is the user's.
        target = free_path(folder / name, {})
        with atomic(target) as partial:
            if name in tables:
                write_chunks(csv_chunks(tables[name]), partial)
            else:
                save_figure(result, partial)
            # Store the digest before the file appears. After an interruption, it then cannot look like the user's.
            digests[target.name] = [digest(partial)]
            write_record({"source": str(path), "digests": digests}, folder)

    store_tables(folder, {"design": design, "scrs": result.scrs, **scores._asdict()})
    write_trace(result, scores.trials, scores.blocks, folder)
    write_trial_traces(result, scores.trials, settings.windows, folder)
    return digests


def _edited_outputs(folder: Path, record: Record) -> list[str]:
    """Return the names of the outputs in a folder that differ from what was written."""
    digests = record.get("digests", {})
    names = dict.fromkeys([*RECORDING_OUTPUTS, *digests])
    present = [name for name in names if (folder / name).is_file()]
    return [name for name in present if digest(folder / name) not in digests.get(name, ())]


def _remove_outputs(folder: Path, path: Path, stored: Record) -> None:
    """Remove outputs that no longer match their input, so that none is taken for current. Edited ones stay."""
    if not stored:
        return
    if "digests" in stored:
        edited = _edited_outputs(folder, stored)
        outdated = [folder / name for name in stored["digests"] if name not in edited]
    else:
        # Earlier releases stored no digests. A table that is newer than the record may have been edited: back it up.
        outdated = [folder / name for name in RECORDING_OUTPUTS if (folder / name).is_file()]
        finished_at = (folder / RECORD).stat().st_mtime if "summary" in stored else np.inf
        for file in outdated:
            if file.suffix == ".csv" and file.stat().st_mtime > finished_at:
                shutil.copy2(file, file.with_suffix(".csv.bak"))

    # Mark the record as unfinished before anything is removed, in case the run is interrupted.
    write_record({"source": str(path), "digests": stored.get("digests", {})}, folder)
    report_data = [data_path(folder, kind) for kind in DATA_KINDS]
    for file in outdated + report_data:
        file.unlink(missing_ok=True)
