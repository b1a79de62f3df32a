"""MATLAB files: Ledalab's, PsPM's, AcqKnowledge's, and plain variables."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from ..core.arrays import Floats
from .clock import sample_evenly
from .columns import choose_column, unit_in
from .events import event_table, is_annotated_join
from .frames import read_frame
from .libraries import library
from .lines import has_pulses, joined_events, warn_of_unread
from .recording import Hints, Recording, check_size, make_recording
from .triggers import line_events

Variables = dict[str, Any]

_RATE = re.compile(r"(.*\.)?(fs|sr|srate|sfreq|fsample|rate|sampl\w*?_?(rate|freq\w*))", re.IGNORECASE)
_SHORTEST = 5  # samples; fewer are settings
_MOST_CHANNELS = 64  # in a matrix whose columns are offered
_COMPRESSED = 15  # the type of a compressed variable in a version 5 file


def read_mat(path: Path, hints: Hints) -> Recording:
    """Read a file by the variables that it holds."""
    file = _load(path)
    data = file.get("data")
    if isinstance(data, np.ndarray) and {"labels", "units", "isi"} <= file.keys():
        return _acqknowledge(file, hints)
    if isinstance(data, dict) and "conductance" in data:
        return _ledalab(data, data.get("event") if _records(data.get("event")) else file.get("event"), hints)
    if (channels := _records(data, "header")) and "infos" in file:
        return _pspm(channels, hints)
    if {"datastart", "dataend", "titles"} <= file.keys():
        raise ValueError("This is LabChart's MATLAB export, which is not read. Export it as LabChart text.")
    return _plain(file, hints)


def _load(path: Path) -> Variables:
    with path.open("rb") as stream:
        hierarchical = b"7.3" in stream.read(12)
    if not hierarchical:
        raw = path.read_bytes()
        check_size(_unpacked_size(raw), path)
        return loadmat(io.BytesIO(raw), simplify_cells=True)
    reader, sizes = library("pymatreader", "MATLAB v7.3 files"), []
    with library("h5py", "MATLAB v7.3 files").File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_size(sum(sizes), path)
    return reader.read_mat(str(path))


def _unpacked_size(raw: bytes) -> int:
    """Sum the sizes that a version 5 file declares for its compressed variables."""
    order, at, total = {b"IM": "<", b"MI": ">"}.get(raw[126:128]), 128, 0
    while order and at + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, at)
        if kind == _COMPRESSED:
            total += struct.unpack(f"{order}II", zlib.decompressobj().decompress(raw[at + 8 : at + 4104], 8))[1]
        at += 8 + size
    return total


def _records(value: Any, field: str = "time") -> list[Variables]:
    """Return the structures that have a field. The libraries give one, a list of them, or one with lists."""
    if isinstance(value, dict) and isinstance(value.get(field), list):
        value = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    items = [value] if isinstance(value, dict) else value if isinstance(value, list | np.ndarray) else []
    return [item for item in items if isinstance(item, dict) and np.size(item.get(field, []))]


def _acqknowledge(file: Variables, hints: Hints) -> Recording:
    names, units = ([str(text).strip() for text in np.atleast_1d(file[key])] for key in ("labels", "units"))
    data, rate = file["data"].reshape(len(file["data"]), -1), 1000 / file["isi"]
    index, times = choose_column(names, units, hints.column), np.arange(len(data)) / rate
    taken = hints.event_indices(names)
    events = joined_events(names, taken, lambda line: line_events(data[:, line], times)) if taken else None
    unread = (line for line in range(len(names)) if line not in taken and has_pulses(data[:, line]))
    warn_of_unread(names, {line: line_events(data[:, line], times) for line in unread}, taken, bool(taken))
    return make_recording(
        data[:, index], hints, rate=rate, unit=units[index], format="BIOPAC", column=names[index], events=events
    )


def _ledalab(data: Variables, event: Any, hints: Hints) -> Recording:
    values, rate, start = np.ravel(data["conductance"]).astype(float), data.get("samplingrate"), 0.0
    if (times := np.ravel(data.get("time", [])).astype(float)).size:
        if times.size != values.size:
            raise ValueError(f"data.time has {times.size} values, but data.conductance has {values.size}.")
        values, rate, start, _ = sample_evenly(times, values)
    marks = _records(event)
    events = event_table([mark["time"] - start for mark in marks], [_ledalab_label(mark) for mark in marks])
    is_join = events["condition"].map(is_annotated_join).astype(bool)  # Ledalab imports other programs' marks too
    return make_recording(
        values,
        hints,
        rate=rate,
        unit="uS",
        format="Ledalab",
        column="conductance",
        events=events[~is_join],
        boundaries=tuple(events["onset"][is_join]),
    )


def _ledalab_label(mark: Variables) -> Any:
    """Return an event's name, or else its number. MATLAB's string objects cannot be decoded outside it."""
    name = mark.get("name")
    return name if isinstance(name, str | int | float) and name else mark.get("nid", "event")


def _pspm(channels: list[Variables], hints: Hints) -> Recording:
    """Read the channel of type ``scr``, and the first of type ``marker``, which holds times."""
    names = [str(c["header"].get("chantype", c["header"].get("channeltype"))) for c in channels]
    units = [c["header"]["units"] if isinstance(c["header"].get("units"), str) else "" for c in channels]
    index, markers = choose_column(names, units, hints.column), [i for i, name in enumerate(names) if name == "marker"]
    taken = markers[:1] if hints.event_column in (None, "marker") else hints.event_indices(names)
    events = joined_events(names, taken, lambda line: _pspm_marks(channels[line])) if taken else None
    unread = {line: _pspm_marks(channels[line]) for line in markers if line not in taken}
    warn_of_unread(names, unread, taken, hints.event_column is not None)
    channel, unit = channels[index], None if units[index] == "unknown" else units[index]
    rate = channel["header"]["sr"]
    return make_recording(
        np.ravel(channel["data"]), hints, rate=rate, unit=unit, format="PsPM", column=names[index], events=events
    )


def _pspm_marks(channel: Variables) -> pd.DataFrame:
    times, about = np.ravel(channel["data"]), channel.get("markerinfo") or {}
    listed = [np.ravel(about.get(key, [])).tolist() for key in ("name", "value")]
    complete = [labels for labels in listed if len(labels) == times.size]
    telling = [labels for labels in complete if len(set(map(str, labels))) > 1]
    return event_table(times, (telling or complete or [["marker"] * times.size])[0])


def _plain(file: Variables, hints: Hints) -> Recording:
    """Read one variable, with any others of its length as the columns of a table."""
    numbers = dict(_numbers({name: value for name, value in file.items() if not name.startswith("__")}))
    vectors = {name: values for name, values in numbers.items() if values.size >= _SHORTEST}
    if not vectors and "__function_workspace__" in file:
        raise ValueError("The file holds a MATLAB table or object, which only MATLAB reads. Export it with writetable.")
    if not vectors:
        raise ValueError("The file holds no vector of numbers. Save the EDA as one, or export it as text.")
    names, wanted = list(vectors), hints.column
    endings = [name for name in names if wanted and name.endswith(f".{wanted}")]
    if len(endings) == 1 or (wanted is None and len(names) == 1):
        wanted = (endings or names)[0]
    name = wanted if wanted in names else names[choose_column(names, [unit_in(name) for name in names], wanted)]
    frame = pd.DataFrame({other: values for other, values in vectors.items() if values.size == vectors[name].size})
    rates = {float(values[0]) for key, values in numbers.items() if values.size == 1 and _RATE.fullmatch(key)}
    return read_frame(frame, replace(hints, column=name), rates.pop() if len(rates) == 1 else None, "MATLAB")


def _numbers(variables: Variables, prefix: str = "") -> Iterator[tuple[str, Floats]]:
    """Yield each number, vector and matrix column, named as in ``s.x`` and ``data:2``."""
    for key, value in variables.items():
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            value = {str(index + 1): item for index, item in enumerate(value[:_MOST_CHANNELS])}
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{key}.")
        elif (array := np.squeeze(value)).dtype.kind in "biuf" and array.ndim < 2:
            yield prefix + key, np.ravel(array).astype(float)
        elif array.dtype.kind in "biuf" and array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS:
            for index, column in enumerate(array.T if array.shape[0] > array.shape[1] else array):
                yield f"{prefix}{key}:{index + 1}", column.astype(float)
