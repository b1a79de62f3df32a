"""One recording, from its file to its folder of outputs."""

import gc
import json
import platform
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.intervals import score_intervals
from ..analysis.plots import save_figure
from ..analysis.trials import score_trials
from ..core.assembly import assemble
from ..core.common import as_flags, collect_warnings, warn
from ..core.description import describe
from ..core.options import Options
from ..core.pipeline import fit_recording
from ..core.prepare.units import ARBITRARY
from ..core.result import Decomposition
from ..core.version import __version__
from ..readers.logs import LogFormat, read_log
from ..readers.read import check_limit, companions, read
from ..readers.recording import Hints, Recording
from .discovery import log_name, logs_of
from .outputs import FORMAT_VERSION, PRODUCTS, atomic, digest, read_record, trace_path, write_record, write_table
from .quality import mean_responses, quality_figures
from .traces import write_trace


@dataclass(frozen=True)
class Settings:
    """Everything but the file that decides a recording's outputs."""

    method: str
    options: Options
    hints: Hints
    window: tuple[float, float]
    signals: bool
    events: LogFormat | None = None


@as_flags()
def process(path: Path, folder: Path, settings: Settings) -> dict[str, Any]:
    """Return a recording's record, doing only what is not done yet. Failure is a record too, of a summary alone."""
    try:
        old = read_record(folder)
        if old.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError("Its outputs were written by a later release. Update, or choose another --out.")
        try:
            check_limit(path)
            record = {
                "source": str(path),
                "inputs": _digests(path, settings),
                **asdict(settings),
                "versions": _versions(),
            }
            record = json.loads(json.dumps(record))  # as it would be read back
            outputs = [trace_path(folder), *(folder / name for name in old.get("files", ()))]
            done = "summary" in old and all(file.is_file() for file in outputs)
            if done and all(old.get(key) == value for key, value in record.items()):
                return old
        except Exception:
            _clear(folder, path, old)
            raise
        _clear(folder, path, old)
        return _redo(path, folder, settings, record)
    except Exception as error:  # one bad file must not stop the cohort
        message = str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"
        return {"summary": {"status": "failed", "message": message}}
    finally:
        gc.collect(1)


def _redo(path: Path, folder: Path, settings: Settings, record: dict[str, Any]) -> dict[str, Any]:
    with collect_warnings() as remarks:
        recording = _read(path, settings)
        unit = ARBITRARY if recording.source_unit == ARBITRARY else "uS"
        options = asdict(settings.options)
        fitted = fit_recording(
            recording.eda, recording.sampling_rate, settings.method, unit, recording.boundaries, **options
        )
        result = assemble(fitted)
    tables = _tables(recording, result, settings)
    folder.mkdir(parents=True, exist_ok=True)
    write_record({"source": str(path)}, folder)  # marks the folder as ours, and as unfinished
    for name, table in tables.items():
        write_table(table, folder / name)
    with atomic(folder / "figure.png") as partial:
        save_figure(result, partial)
    write_trace(result, tables.get("trials.csv"), folder)

    scores = score_intervals(result).iloc[0].drop("start").rename({"stop": "duration"}).to_dict()
    scores |= quality_figures(fitted, result, tables.get("trials.csv"))
    row = {
        "status": "ok" if result.valid.any() else "failed",
        **{name: None if np.isnan(value) else float(value) for name, value in scores.items()},
        "n_trials": len(recording.events),
        "sampling_rate": recording.sampling_rate,
        "format": recording.format,
        "column": recording.column,
        "unit": recording.source_unit,
        "method": result.method,
        "folder": folder.name,
        "message": " ".join(dict.fromkeys(remarks)),
    }
    record |= {
        "methods_text": describe(result),
        "study_methods_text": describe(replace(result, options=replace(result.options, exclude=()))),
        "estimates": result.estimates,
        "mean_responses": mean_responses(result, tables.get("trials.csv"), settings.window),
        "files": [*tables, "figure.png"],
        "summary": row,
    }
    write_record(record, folder)
    return record


def _read(path: Path, settings: Settings) -> Recording:
    """Read a recording, with the events of its log if the study has logs."""
    with collect_warnings() as remarks:
        recording = read(path, settings.hints)
    for remark in remarks:
        if settings.events is None or "--event-column" not in remark:
            warn(remark)
    if settings.events is not None:
        recording = replace(
            recording, events=_logged_events(path, settings.events, settings.hints, recording.events[:0])
        )
    onsets, duration = recording.events["onset"], recording.eda.size / recording.sampling_rate
    if outside := int((~onsets.dropna().between(-1 / recording.sampling_rate, duration)).sum()):
        advice = " Check --event-unit and --event-offset." if settings.events else ""
        warn(f"{outside} of {onsets.size} onsets lie outside the recording of {duration:.0f} s.{advice}")
    return recording


def _logged_events(path: Path, log: LogFormat, hints: Hints, none: pd.DataFrame) -> pd.DataFrame:
    files, name = logs_of(path, log.pattern), log_name(path, log.pattern)
    if len(files) != 1:
        fault = f"may be any of {len(files)} files" if files else "is missing"
        warn(f"The event log {name} {fault}, so no trials were scored.")
        return none
    try:
        if (events := read_log(files[0], log, hints.decimal, hints.encoding)).empty:
            raise ValueError("It lists no event.")
    except Exception as error:  # the recording's other results hold
        warn(f"No trials were scored from the event log {files[0].name}. {error}")
        return none
    return events


def _tables(recording: Recording, result: Decomposition, settings: Settings) -> dict[str, pd.DataFrame]:
    tables = {"scrs.csv": result.scrs}
    if len(events := recording.events):
        with collect_warnings():  # of onsets after the end, which `_read` has mentioned
            tables["trials.csv"] = score_trials(
                result, events["onset"], settings.window, conditions=events["condition"]
            )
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
        for file in (trace_path(folder), *(folder / name for name in PRODUCTS)):
            file.unlink(missing_ok=True)


def _digests(path: Path, settings: Settings) -> dict[str, str]:
    logs = logs_of(path, settings.events.pattern) if settings.events else []
    return {str(file): digest(file) for file in [path, *companions(path), *logs] if not file.is_dir()}


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "mne")}
    return {"neurokit-ospeda": __version__, "python": platform.python_version(), **libraries}
