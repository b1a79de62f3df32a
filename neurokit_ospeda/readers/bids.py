"""BIDS physiological recordings: ``_physio.tsv.gz`` with its sidecar and events."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .columns import choose_column, other_columns, unit_in
from .events import event_table
from .recording import Hints, Recording, make_recording
from .text.decoding import read_text
from .text.markers import table_events
from .text.table import parse_table

SUFFIXES = ("_physio.tsv.gz", "_physio.tsv")


def read_bids(path: Path, hints: Hints) -> Recording:
    """Read the EDA column that the sidecar names, and the run's events."""
    sidecar: dict[str, Any] = {}
    for file in _inherited(path, "physio.json"):
        sidecar |= json.loads(read_text(file))
    if "Columns" not in sidecar:
        raise ValueError(f"No sidecar names the columns. Put {path.name.split('.tsv')[0]}.json beside the file.")
    names = sidecar["Columns"]
    units = [sidecar.get(name, {}).get("Units") or unit_in(name) for name in names]
    column = choose_column(names, units, hints.column)
    table = parse_table(read_text(path, hints.encoding), hints.decimal)
    if table.body.shape[1] < len(names) or table.body.iloc[:, len(names) :].notna().any(axis=None):
        raise ValueError(f"The sidecar names {len(names)} columns, but the file has {table.body.shape[1]}. Correct it.")
    events = None
    if hints.event_column is not None:
        events = table_events(table, names, np.arange(len(table.body)) / sidecar.get("SamplingFrequency", 1), hints)
    for file in _inherited(path, "events.tsv")[-1:] if events is None else ():
        rows = pd.read_csv(io.StringIO(read_text(file, hints.encoding)), sep="\t", dtype=str, keep_default_na=False)
        if "onset" not in rows or "StartTime" not in sidecar:
            raise ValueError(f"The events cannot be timed: {file.name} needs 'onset', and the sidecar 'StartTime'.")
        onsets = pd.to_numeric(rows["onset"], errors="coerce") - float(sidecar["StartTime"])
        events = event_table(onsets, rows.get("trial_type", rows.get("value", ["event"] * len(rows))))[onsets.notna()]
    return make_recording(
        table.numbers(column),
        hints,
        rate=sidecar.get("SamplingFrequency"),
        unit=units[column],
        format="BIDS",
        column=names[column],
        events=events,
        others=other_columns(names, units, column),
    )


def bids_companions(path: Path) -> list[Path]:
    """Return the sidecars and events files that apply to a recording."""
    return [*_inherited(path, "physio.json"), *_inherited(path, "events.tsv")]


def _inherited(path: Path, suffix: str) -> list[Path]:
    """Return the files that apply by the inheritance principle, the most specific last."""
    entities = set(path.name.split("_")[:-1])
    folders = list(path.absolute().parents[:4])
    depth = next((i for i, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0)
    return [
        file
        for folder in reversed(folders[: depth + 1])
        for file in sorted(folder.glob(f"*{suffix}"), key=lambda file: len(file.name))
        if file.name.split("_")[-1] == suffix and entities.issuperset(file.name.split("_")[:-1])
    ]
