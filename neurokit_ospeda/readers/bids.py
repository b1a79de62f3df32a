"""Read BIDS physiological recordings: ``_physio.tsv.gz`` with its JSON sidecar and its events."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from ..core.messages import counted, warn
from ..core.prepare.units import known_unit
from .columns import choose_column, eda_columns, other_columns, unit_in
from .events import event_table
from .recording import MAX_RATE, SLOW_LOGGER_RATE, Hints, Recording, choose_rate, compare_rates, make_recording
from .text.cut import without_cut_row
from .text.decoding import MISSING, read_text
from .text.delimited import warn_of_lost_rows
from .text.markers import table_events
from .text.table import Table, parse_table
from .text.timing import is_time, seconds_per

SUFFIXES = ("_physio.tsv.gz", "_physio.tsv")
# The sidecar's rate and that of a column of time agree if they differ by no more than this share.
_RATE_TOLERANCE = 0.002
# A column of time without a unit is not in seconds if its step is longer than this.
_LONGEST_STEP = 0.9
# Two statements of the start agree within this many seconds, or within a sample and a half (chosen).
_START_TOLERANCE = 0.05
# A column of time that begins later than this, in s, holds dates or the time since a computer was started (chosen).
_LATEST_START = 3600.0


def read_bids(path: Path, hints: Hints) -> Recording:
    """Read the EDA column that the sidecar names, and the run's events."""
    sidecar = _read_sidecar(path, "physio.json")
    if "Columns" not in sidecar:
        raise ValueError(f"No sidecar names the columns. Put {path.name.split('.tsv')[0]}.json beside the file.")
    names = sidecar["Columns"]
    units = [sidecar.get(name, {}).get("Units") or unit_in(name) for name in names]
    column = choose_column(names, units, hints.column)
    in_name = known_unit(unit_in(names[column]))
    if in_name not in (None, known_unit(units[column])):
        warn(f"The column's name gives the unit as {in_name}, but the sidecar as {units[column]}, which was used.")
    table = parse_table(read_text(path, hints.encoding), hints.decimal)
    has_extra_columns = table.body.iloc[:, len(names) :].notna().any(axis=None)
    if table.body.shape[1] < len(names) or has_extra_columns:
        raise ValueError(f"The sidecar names {len(names)} columns, but the file has {table.body.shape[1]}. Correct it.")
    warn_of_lost_rows(table, names, column)

    rate, start = _timing(table, names, sidecar)
    if rate is None or not SLOW_LOGGER_RATE <= rate <= MAX_RATE:
        rate = choose_rate(rate, hints.sampling_rate)  # now, since events in seconds must not follow a correction

    # The events come from the user's column, or else the run's events.tsv, the device's own events, or a marker column.
    design = None
    files = _inherited_files(path, "events.tsv")
    physioevents = _find_physioevents(path)
    if hints.event_column is not None or not (files or physioevents):
        events = table_events(table, names, rate, hints)
    elif files:
        events, design = _read_events(files[-1], start, hints.encoding)
    else:
        assert physioevents is not None
        events, design = _read_physioevents(physioevents, names, table, rate, start or 0.0)
    return make_recording(
        table.numbers(column),
        hints,
        rate=rate,
        unit=units[column],
        format="BIDS",
        column=names[column],
        events=events,
        design=design,
        others=other_columns(names, units, column),
    )


def _timing(table: Table, names: list[str], sidecar: dict[str, Any]) -> tuple[float | None, float | None]:
    """Return the rate in Hz, and the time of the first sample in s on the clock of the events; None if not stated.

    The sidecar states both, and a column of time in seconds may state them again. That column is the more reliable,
    since it was not computed by a converter: phys2bids gives ``StartTime`` the wrong sign.
    """
    rate = _stated_number(sidecar, "SamplingFrequency")
    start = _stated_number(sidecar, "StartTime")
    index = next((index for index, name in enumerate(names) if is_time(name)), None)
    if index is None:
        return rate, start
    times = table.any_numbers(index)
    steps = np.diff(times)
    is_rising = times.size >= 3 and np.all(steps >= 0) and times[-1] != times[0]
    if not is_rising:
        return rate, start

    tick = seconds_per(str(sidecar.get(names[index], {}).get("Units") or names[index]))
    # Lost rows lengthen the mean step, and rounding distorts the median, so the rate may agree with either.
    measured = [1 / (step * (tick or 1)) for step in (steps.mean(), np.median(steps)) if step > 0]
    agrees = rate is not None and np.isclose(measured, rate, rtol=_RATE_TOLERANCE).any()
    if not agrees:
        # A column without a unit may count samples or milliseconds, in which case it says nothing.
        if tick is None and (rate is None or steps.mean() > _LONGEST_STEP):
            return rate, start
        stated = rate
        rate = float(f"{measured[0]:.6g}")
        compare_rates(stated, rate)

    # A column that begins at 0 counts from the first sample, and one with dates from 1970. Neither contradicts it.
    first = float(times[0] * (tick or 1))
    tolerance = max(_START_TOLERANCE, 1.5 / rate) if rate else _START_TOLERANCE
    if start is None or abs(first - start) <= tolerance or not tolerance < abs(first) < _LATEST_START:
        return rate, start
    # A column can only be negative if it counts from an event. A positive one may be the device's own clock.
    trusts_column = first < 0 or abs(first + start) <= tolerance
    warn(
        f"The sidecar's StartTime is {start:g} s, but the column {names[index]!r} begins at {first:g} s. The events "
        f"were timed by the {'column' if trusts_column else 'sidecar'}. If that is the wrong one, edit it so that the "
        "two agree."
    )
    return rate, first if trusts_column else start


def _stated_number(sidecar: dict[str, Any], key: str) -> float | None:
    """Return a number of the sidecar, or None if it is not given."""
    value = sidecar.get(key)
    if value is None or value == "n/a":
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"The sidecar's {key} is {value!r}, which is not a number. Correct it.") from None


def _read_table(path: Path, encoding: str | None, names: list[str] | None = None) -> pd.DataFrame:
    """Read a table of events with every cell as text. Without a header row, its columns get the given `names`."""
    text = without_cut_row(read_text(path, encoding), path.name)
    rows = pd.read_csv(io.StringIO(text), sep="\t", dtype=object, keep_default_na=False, header=None)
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
    lacks_onset = rows["onset"].str.lower().isin(MISSING)
    n_lost = int((lacks_onset & rows.ne("").any(axis=1)).sum())  # a blank row is no event
    if n_lost:
        warn(
            f"{path.name} has {counted(n_lost, 'row')} without an onset. Such rows were left out, and do not count as "
            "missing trials. If they are trials, fill in their onsets."
        )
    rows = rows[~lacks_onset].reset_index(drop=True)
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


def _read_physioevents(
    path: Path, names: list[str], samples: Table, rate: float, start: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the device's own events, as `_read_events` does, given the `samples` and the `names` of their columns."""
    events_sidecar = _read_sidecar(path, "physioevents.json")
    rows = _read_table(path, None, events_sidecar.get("Columns"))
    onsets = pd.to_numeric(rows["onset"], errors="coerce").to_numpy()
    source = events_sidecar.get("OnsetSource", "timestamp")
    if source in names:
        # The onsets are on the clock of a column of timestamps. A linear spline also extrapolates beyond its ends.
        stamps, first_rows = np.unique(samples.numbers(names.index(source)), return_index=True)
        finite = np.isfinite(stamps)
        onsets = make_interp_spline(stamps[finite], first_rows[finite] / rate, k=1)(onsets)
    elif source == "n/a":
        # The onsets are row numbers.
        onsets = onsets / rate
    else:
        # The onsets are in s, on the same clock as StartTime.
        onsets = onsets - start
    labels = rows.get("trial_type", rows.get("message", ["event"] * len(rows)))
    durations = pd.to_numeric(rows["duration"], errors="coerce") if "duration" in rows else None
    has_onset = np.isfinite(onsets)
    return event_table(onsets, labels, durations)[has_onset], rows.drop(columns="onset").replace("n/a", "")[has_onset]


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
