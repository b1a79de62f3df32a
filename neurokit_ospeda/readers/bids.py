"""BIDS physiological recordings: ``_physio.tsv.gz`` with its sidecar and events."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from .columns import choose_column, eda_columns, other_columns, unit_in
from .events import event_table
from .recording import Hints, Recording, make_recording
from .text.decoding import MISSING, read_text
from .text.delimited import warn_of_lost_rows
from .text.markers import table_events
from .text.table import Table, parse_table

SUFFIXES = ("_physio.tsv.gz", "_physio.tsv")


def read_bids(path: Path, hints: Hints) -> Recording:
    """Read the EDA column that the sidecar names, and the run's events."""
    sidecar = _sidecar(path, "physio.json")
    if "Columns" not in sidecar:
        raise ValueError(f"No sidecar names the columns. Put {path.name.split('.tsv')[0]}.json beside the file.")
    names = sidecar["Columns"]
    units = [sidecar.get(name, {}).get("Units") or unit_in(name) for name in names]
    column = choose_column(names, units, hints.column)
    table = parse_table(read_text(path, hints.encoding), hints.decimal)
    has_more = table.body.iloc[:, len(names) :].notna().any(axis=None)
    if table.body.shape[1] < len(names) or has_more:
        raise ValueError(f"The sidecar names {len(names)} columns, but the file has {table.body.shape[1]}. Correct it.")
    warn_of_lost_rows(table, names, column)
    events = design = None
    if hints.event_column is not None:
        events = table_events(table, names, np.arange(len(table.body)) / sidecar.get("SamplingFrequency", 1), hints)
    elif files := _inherited(path, "events.tsv"):
        events, design = _read_events(files[-1], sidecar.get("StartTime"), hints.encoding)
    elif own := _physioevents(path):
        events = _read_physioevents(own, sidecar, table)
    return make_recording(
        table.numbers(column),
        hints,
        rate=sidecar.get("SamplingFrequency"),
        unit=units[column],
        format="BIDS",
        column=names[column],
        events=events,
        design=design,
        others=other_columns(names, units, column),
    )


def _read_table(path: Path, encoding: str | None, names: list[str] | None = None) -> pd.DataFrame:
    """Return a table of events as text, under its own header or else the `names`. Nothing is guessed."""
    rows = pd.read_csv(
        io.StringIO(read_text(path, encoding)), sep="\t", dtype=object, keep_default_na=False, header=None
    )
    rows = rows.fillna("").map(str.strip)
    if "onset" in rows.iloc[0].tolist():
        return rows.set_axis(rows.iloc[0].tolist(), axis=1).iloc[1:].reset_index(drop=True)
    if "onset" not in (names or ()):
        raise ValueError(f"{path.name} has no column 'onset'. It needs tabs, and names in its header or its sidecar.")
    return rows.set_axis(names, axis=1)


def _read_events(path: Path, start: float | None, encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events of an ``events.tsv`` in s from the recording's `start`, and its other columns."""
    if start is None:
        raise ValueError(f"The events of {path.name} cannot be timed. Give the sidecar a 'StartTime'.")
    rows = _read_table(path, encoding)
    rows = rows[~rows["onset"].str.lower().isin(MISSING)].reset_index(drop=True)
    onsets = pd.to_numeric(rows["onset"], errors="coerce")
    if onsets.isna().any():
        cell = rows["onset"][onsets.isna()].iloc[0][:40]
        raise ValueError(f"In {path.name}, the onset {cell!r} is not a time. Write seconds, with a decimal point.")
    labels = rows.get("trial_type", rows.get("value", ["event"] * len(rows)))
    durations = pd.to_numeric(rows["duration"], errors="coerce") if "duration" in rows else None
    return event_table(onsets - float(start), labels, durations), rows.drop(columns="onset").replace("n/a", "")


def bids_companions(path: Path) -> list[Path]:
    """Return the sidecars and events files that apply to a recording."""
    own = _physioevents(path)
    own_files = [own, *_inherited(own, "physioevents.json")] if own else []
    return [*_inherited(path, "physio.json"), *_inherited(path, "events.tsv"), *own_files]


def lacks_eda(path: Path) -> bool:
    """Tell whether a BIDS recording's sidecar names only other signals."""
    try:
        sidecar = _sidecar(path, "physio.json")
        names = sidecar["Columns"]
        return not eda_columns(names, [sidecar.get(name, {}).get("Units") for name in names])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # which is reported when it is read
        return False


def _sidecar(path: Path, suffix: str) -> dict[str, Any]:
    sidecar: dict[str, Any] = {}
    for file in _inherited(path, suffix):
        sidecar |= json.loads(read_text(file))
    return sidecar


def _physioevents(path: Path) -> Path | None:
    named = (path.with_name(path.name.split("_physio.tsv")[0] + f"_physioevents.tsv{end}") for end in (".gz", ""))
    return next((file for file in named if file.is_file()), None)


def _read_physioevents(path: Path, physio: dict[str, Any], samples: Table) -> pd.DataFrame:
    """Read the device's own events. They are timed by its column of timestamps, or else as `StartTime` is."""
    about = _sidecar(path, "physioevents.json")
    rows = _read_table(path, None, about.get("Columns"))
    onsets = pd.to_numeric(rows["onset"], errors="coerce").to_numpy()
    source, rate = about.get("OnsetSource", "timestamp"), physio["SamplingFrequency"]
    if source in physio["Columns"]:
        stamps, first_rows = np.unique(samples.numbers(physio["Columns"].index(source)), return_index=True)
        known = np.isfinite(stamps)
        onsets = make_interp_spline(stamps[known], first_rows[known] / rate, k=1)(onsets)
    elif source == "n/a":  # the numbers of the rows
        onsets = onsets / rate
    else:
        onsets = onsets - float(physio.get("StartTime", 0))
    labels = rows.get("trial_type", rows.get("message", ["event"] * len(rows)))
    return event_table(onsets, labels)[np.isfinite(onsets)]


def _inherited(path: Path, suffix: str) -> list[Path]:
    """Return the files that apply by the inheritance principle, the most specific last."""
    entities = set(path.name.split("_")[:-1])
    folders = list(path.absolute().parents[:4])
    depth = next((i for i, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0)
    applying = []
    for folder in reversed(folders[: depth + 1]):
        for file in sorted(folder.glob(f"*{suffix}"), key=lambda file: len(file.name)):
            *its_entities, its_suffix = file.name.split("_")
            if its_suffix == suffix and entities.issuperset(its_entities):
                applying.append(file)
    return applying
