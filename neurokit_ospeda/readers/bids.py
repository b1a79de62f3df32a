"""Read BIDS physiological recordings: ``_physio.tsv.gz`` with its JSON sidecar and its events."""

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
    sidecar = _read_sidecar(path, "physio.json")
    if "Columns" not in sidecar:
        raise ValueError(f"No sidecar names the columns. Put {path.name.split('.tsv')[0]}.json beside the file.")
    names = sidecar["Columns"]
    units = [sidecar.get(name, {}).get("Units") or unit_in(name) for name in names]
    column = choose_column(names, units, hints.column)
    table = parse_table(read_text(path, hints.encoding), hints.decimal)
    has_extra_columns = table.body.iloc[:, len(names) :].notna().any(axis=None)
    if table.body.shape[1] < len(names) or has_extra_columns:
        raise ValueError(f"The sidecar names {len(names)} columns, but the file has {table.body.shape[1]}. Correct it.")
    warn_of_lost_rows(table, names, column)

    # The events come from the user's column, or else the run's events.tsv, or else the device's own events.
    events = None
    design = None
    if hints.event_column is not None:
        times = np.arange(len(table.body)) / sidecar.get("SamplingFrequency", 1)
        events = table_events(table, names, times, hints)
    elif files := _inherited_files(path, "events.tsv"):
        events, design = _read_events(files[-1], sidecar.get("StartTime"), hints.encoding)
    elif physioevents := _find_physioevents(path):
        events = _read_physioevents(physioevents, sidecar, table)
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
    """Read a table of events with every cell as text. Without a header row, its columns get the given `names`."""
    rows = pd.read_csv(
        io.StringIO(read_text(path, encoding)), sep="\t", dtype=object, keep_default_na=False, header=None
    )
    rows = rows.fillna("").map(str.strip)
    first_row = rows.iloc[0].tolist()
    if "onset" in first_row:
        return rows.set_axis(first_row, axis=1).iloc[1:].reset_index(drop=True)
    if "onset" not in (names or ()):
        raise ValueError(f"{path.name} has no column 'onset'. It needs tabs, and names in its header or its sidecar.")
    return rows.set_axis(names, axis=1)


def _read_events(path: Path, start: float | None, encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read an ``events.tsv``. Return its events, timed from the first sample, and a table of its other columns.

    `start` is the sidecar's ``StartTime``: the time of the first sample in s, on the clock of the events.
    """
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
    design = rows.drop(columns="onset").replace("n/a", "")
    return event_table(onsets - float(start), labels, durations), design


def bids_companions(path: Path) -> list[Path]:
    """Return the sidecars and events files that apply to a recording."""
    files = [*_inherited_files(path, "physio.json"), *_inherited_files(path, "events.tsv")]
    if physioevents := _find_physioevents(path):
        files += [physioevents, *_inherited_files(physioevents, "physioevents.json")]
    return files


def lacks_eda(path: Path) -> bool:
    """Return whether a BIDS recording's sidecar names only other signals."""
    try:
        sidecar = _read_sidecar(path, "physio.json")
        names = sidecar["Columns"]
        return not eda_columns(names, [sidecar.get(name, {}).get("Units") for name in names])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False  # a faulty sidecar is reported when the recording is read


def _read_sidecar(path: Path, suffix: str) -> dict[str, Any]:
    """Merge the sidecars that apply to a file. A more specific one overrides a more general one."""
    sidecar: dict[str, Any] = {}
    for file in _inherited_files(path, suffix):
        sidecar |= json.loads(read_text(file))
    return sidecar


def _find_physioevents(path: Path) -> Path | None:
    """Return the ``_physioevents.tsv`` file beside a recording, compressed or not; None if there is none."""
    stem = path.name.split("_physio.tsv")[0]
    for suffix in ("_physioevents.tsv.gz", "_physioevents.tsv"):
        file = path.with_name(stem + suffix)
        if file.is_file():
            return file
    return None


def _read_physioevents(path: Path, physio: dict[str, Any], samples: Table) -> pd.DataFrame:
    """Read the device's own events, and time them in s from the first of the `samples`, whose sidecar is `physio`."""
    events_sidecar = _read_sidecar(path, "physioevents.json")
    rows = _read_table(path, None, events_sidecar.get("Columns"))
    onsets = pd.to_numeric(rows["onset"], errors="coerce").to_numpy()
    source = events_sidecar.get("OnsetSource", "timestamp")
    rate = physio["SamplingFrequency"]
    if source in physio["Columns"]:
        # The onsets are on the clock of a column of timestamps. A linear spline also extrapolates beyond its ends.
        stamps, first_rows = np.unique(samples.numbers(physio["Columns"].index(source)), return_index=True)
        finite = np.isfinite(stamps)
        onsets = make_interp_spline(stamps[finite], first_rows[finite] / rate, k=1)(onsets)
    elif source == "n/a":
        # The onsets are row numbers.
        onsets = onsets / rate
    else:
        # The onsets are in s, on the same clock as StartTime.
        onsets = onsets - float(physio.get("StartTime", 0))
    labels = rows.get("trial_type", rows.get("message", ["event"] * len(rows)))
    return event_table(onsets, labels)[np.isfinite(onsets)]


def _inherited_files(path: Path, suffix: str) -> list[Path]:
    """Return the files with a suffix that apply to `path` by BIDS's inheritance principle, the most specific last.

    A file applies if it lies between the dataset's root and `path`, and all its entities (such as ``task-rest``) are
    also in the name of `path`.
    """
    entities = set(path.name.split("_")[:-1])
    # The root is at most four levels up: data type, session, subject, root. Without one, search only beside the file.
    parents = list(path.absolute().parents[:4])
    folders = parents[:1]
    for depth, folder in enumerate(parents):
        if (folder / "dataset_description.json").exists():
            folders = parents[: depth + 1]
            break

    applicable = []
    for folder in reversed(folders):
        for file in sorted(folder.glob(f"*{suffix}"), key=lambda file: len(file.name)):
            *file_entities, file_suffix = file.name.split("_")
            if file_suffix == suffix and entities.issuperset(file_entities):
                applicable.append(file)
    return applicable
