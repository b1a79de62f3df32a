"""Read MATLAB files: those of Ledalab, PsPM and AcqKnowledge, and plain variables."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from ..core.arrays import Floats
from ..core.messages import option
from .clock import sample_evenly
from .columns import choose_column, unit_in
from .events import event_table, is_annotated_join
from .frames import read_frame
from .libraries import library
from .lines import Lines, read_lines, sampled_lines
from .recording import Hints, Recording, check_size, compare_rates, make_recording
from .text.timing import interval_in, is_time

Variables = dict[str, Any]

# The names of variables and fields that hold a sampling rate.
_RATE_NAME = re.compile(
    r"(.*\.)?(fs|sr|srate|sfreq|fsample|rate|samples_per_second|sampl\w*?_?(rate|freq\w*))", re.IGNORECASE
)
# A vector with fewer elements than this is a setting, not a signal (chosen).
_MIN_SAMPLES = 5
# A matrix or a cell array is searched for at most this many channels (chosen).
_MAX_CHANNELS = 64
# A message lists at most this many variables.
_MAX_LISTED = 12
# The data type that the version 5 format gives to a compressed variable (miCOMPRESSED).
_COMPRESSED = 15


def read_mat(path: Path, hints: Hints) -> Recording:
    """Read a MATLAB file, recognizing the program that wrote it by its variables."""
    file = _load(path)
    data = file.get("data")
    if isinstance(data, np.ndarray) and {"labels", "units", "isi"} <= file.keys():
        return _read_acqknowledge(file, hints)
    if isinstance(data, dict) and "conductance" in data:
        # The events are either a field of `data`, or a variable beside it.
        markers = _structs(data.get("event"), "time") or _structs(file.get("event"), "time")
        return _read_ledalab(data, markers, _stated_rate(_named_arrays(file), "data.conductance"), hints)
    channels = _structs(data, "header")
    if channels and "infos" in file:
        return _read_pspm(channels, hints)
    if {"datastart", "dataend", "titles"} <= file.keys():
        raise ValueError("This is LabChart's MATLAB export, which is not read. Export it as LabChart text.")
    return _read_plain_variables(file, hints)


def _load(path: Path) -> Variables:
    """Load all variables, after checking their unpacked size."""
    with path.open("rb") as stream:
        is_hdf5 = b"7.3" in stream.read(12)  # the file begins with "MATLAB 7.3"
    if not is_hdf5:
        content = path.read_bytes()
        check_size(_unpacked_size(content), path)
        return loadmat(io.BytesIO(content), simplify_cells=True)

    pymatreader = library("pymatreader", "MATLAB v7.3 files")
    h5py = library("h5py", "MATLAB v7.3 files")
    sizes = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_size(sum(sizes), path)
    return pymatreader.read_mat(str(path))


def _unpacked_size(content: bytes) -> int:
    """Sum the sizes in bytes that a version 5 file declares for its compressed variables.

    The file has a header of 128 bytes, whose last two give the byte order. Each variable then begins with a tag of
    8 bytes: its type and its size. A compressed variable holds another such tag, with the unpacked size.
    """
    byte_order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if byte_order is None:
        return 0
    tag_format = f"{byte_order}II"
    position = 128
    total = 0
    while position + 8 <= len(content):
        data_type, size = struct.unpack_from(tag_format, content, position)
        position += 8
        if data_type == _COMPRESSED:
            inner_tag = zlib.decompressobj().decompress(content[position : position + 4096], 8)
            _, unpacked_size = struct.unpack(tag_format, inner_tag)
            total += unpacked_size
        position += size
    return total


def _structs(value: Any, field: str) -> list[Variables]:
    """Return the elements of a struct array in which a `field` is not empty.

    Depending on its length and on the library, the array was loaded as a dict, a list of dicts, or a dict of lists.
    """
    if isinstance(value, dict) and isinstance(value.get(field), list):
        items: Iterable[Any] = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    elif isinstance(value, dict):
        items = [value]
    elif isinstance(value, list | np.ndarray):
        items = value
    else:
        items = []
    return [item for item in items if isinstance(item, dict) and np.size(item.get(field, []))]


def _read_acqknowledge(file: Variables, hints: Hints) -> Recording:
    """Read AcqKnowledge's export: a matrix with a column per channel, and the sampling interval ``isi``."""
    names = [str(label).strip() for label in np.atleast_1d(file["labels"])]
    units = [str(unit).strip() for unit in np.atleast_1d(file["units"])]
    data = file["data"].reshape(len(file["data"]), -1)
    rate = 1 / interval_in("1", str(file.get("isi_units", "ms"))) / file["isi"]
    column = choose_column(names, units, hints.column)
    events = read_lines(
        sampled_lines(names, lambda index: data[:, index], [rate] * len(names)), hints.event_indices(names)
    )
    return make_recording(
        data[:, column], hints, rate=rate, unit=units[column], format="BIOPAC", column=names[column], events=events
    )


def _read_ledalab(data: Variables, markers: list[Variables], rate: float | None, hints: Hints) -> Recording:
    """Read Ledalab's ``data`` struct. Its time vector, if it has one, takes precedence over its rate."""
    values = np.ravel(data["conductance"]).astype(float)
    times = np.ravel(data.get("time", [])).astype(float)
    start = 0.0
    if times.size:
        if times.size != values.size:
            raise ValueError(f"data.time has {times.size} values, but data.conductance has {values.size}.")
        stated = rate
        values, rate, start, _ = sample_evenly(times, values, remedy="Correct data.time, or split the recording there.")
        compare_rates(stated, rate)

    onsets = [marker["time"] - start for marker in markers]
    events = event_table(onsets, [_ledalab_label(marker) for marker in markers])
    is_join = events["condition"].map(is_annotated_join).astype(bool)  # Ledalab imports other programs' markers too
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


def _ledalab_label(marker: Variables) -> Any:
    """Return an event's name, or else its number. MATLAB's string objects cannot be decoded outside MATLAB."""
    name = marker.get("name")
    if isinstance(name, str | int | float) and name:
        return name
    return marker.get("nid", "event")


def _read_pspm(channels: list[Variables], hints: Hints) -> Recording:
    """Read PsPM's channel of type ``scr``, and by default the events of its first channel of type ``marker``."""
    headers = [channel["header"] for channel in channels]
    names = [str(header.get("chantype", header.get("channeltype"))) for header in headers]
    units = [header["units"] if isinstance(header.get("units"), str) else "" for header in headers]
    column = choose_column(names, units, hints.column)

    marker_channels = [index for index, name in enumerate(names) if name == "marker"]
    chosen = marker_channels[:1] if hints.event_column == "marker" else hints.event_indices(names)
    events = read_lines(
        Lines(names, lambda index: None, lambda index: _pspm_events(channels[index])), chosen, marker_channels
    )
    return make_recording(
        np.ravel(channels[column]["data"]),
        hints,
        rate=headers[column]["sr"],
        unit=None if units[column] == "unknown" else units[column],
        format="PsPM",
        column=names[column],
        events=events,
    )


def _pspm_events(channel: Variables) -> pd.DataFrame:
    """Return the events of a PsPM marker channel, whose data are their times in s."""
    times = np.ravel(channel["data"])
    info = channel.get("markerinfo") or {}
    # Label the events by their names, unless only their values distinguish them.
    candidates = [np.ravel(info.get(key, [])).tolist() for key in ("name", "value")]
    complete = [labels for labels in candidates if len(labels) == times.size]
    for labels in complete:
        if len({str(label) for label in labels}) > 1:
            return event_table(times, labels)
    return event_table(times, complete[0] if complete else ["marker"] * times.size)


def _read_plain_variables(file: Variables, hints: Hints) -> Recording:
    """Read one vector as the EDA, with any others of its length as further columns of a table."""
    arrays = _named_arrays(file)
    vectors = {name: values for name, values in arrays.items() if values.size >= _MIN_SAMPLES}
    if not vectors and "__function_workspace__" in file:
        raise ValueError("The file holds a MATLAB table or object, which only MATLAB reads. Export it with writetable.")
    if not vectors:
        raise ValueError("The file holds no vector of numbers. Save the EDA as one, or export it as text.")

    chosen = _choose_vector(list(vectors), hints.column)
    frame = pd.DataFrame({name: values for name, values in vectors.items() if values.size == vectors[chosen].size})
    if isinstance(hints.event_column, str) and hints.event_column in arrays and hints.event_column not in frame:
        raise ValueError(
            f"{hints.event_column!r} has {arrays[hints.event_column].size} values, but {option('event_column')} needs "
            f"one for each of the {len(frame)} samples. If they are times, save them as a log with a column 'onset'."
        )
    rate = _stated_rate(arrays, chosen)
    if rate is None and hints.sampling_rate is None and not any(is_time(name) for name in frame):
        scalars = [f"{name} = {values[0]:g}" for name, values in arrays.items() if values.size == 1]
        listing = f" Its scalar variables are: {', '.join(scalars[:_MAX_LISTED])}." if scalars else ""
        raise ValueError(
            f"No variable of the file is clearly the sampling rate of {chosen!r}.{listing} Give the rate with "
            f"{option('sampling_rate')}."
        )
    return read_frame(frame, replace(hints, column=chosen), rate, "MATLAB")


def _named_arrays(file: Variables) -> dict[str, Floats]:
    """Return all the `_numeric_arrays` of a file, by their names."""
    return dict(_numeric_arrays({name: value for name, value in file.items() if not name.startswith("__")}))


def _stated_rate(arrays: dict[str, Floats], vector: str) -> float | None:
    """Return the rate in Hz that a file states for a vector; None if it states none, or several that differ.

    A variable that is named like a rate counts if it has a single value. Those in the vector's own struct come first.
    """
    rates = {
        name: set(values.tolist()) for name, values in arrays.items() if _RATE_NAME.fullmatch(name) and values.size
    }
    struct = vector.rpartition(".")[0]
    own = [values for name, values in rates.items() if name.rpartition(".")[0] == struct]
    distinct = set().union(*(own or rates.values()))
    return distinct.pop() if len(distinct) == 1 else None


def _choose_vector(names: list[str], wanted: str | None) -> str:
    """Return the name of the vector with the EDA. The user may name a field without the struct that holds it."""
    if wanted is None and len(names) == 1:
        return names[0]
    fields = [name for name in names if wanted and name.endswith(f".{wanted}")]
    if len(fields) == 1:
        return fields[0]
    if wanted is not None and wanted in names:
        return wanted
    units = [unit_in(name) for name in names]
    return names[choose_column(names, units, wanted)]


def _numeric_arrays(variables: Variables, prefix: str = "") -> Iterator[tuple[str, Floats]]:
    """Yield each scalar, vector and channel of a matrix as a 1-D array, named as in ``s.x`` and ``data:2``."""
    for key, value in variables.items():
        name = prefix + key
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            # Treat a cell array as a struct whose fields are numbered from 1.
            value = {str(index + 1): item for index, item in enumerate(value[:_MAX_CHANNELS])}
        if isinstance(value, dict):
            yield from _numeric_arrays(value, f"{name}.")
            continue
        array = np.squeeze(value)
        if array.dtype.kind not in "biuf":  # neither booleans nor real numbers
            continue
        if array.ndim < 2:
            yield name, np.ravel(array).astype(float)
        elif array.ndim == 2 and min(array.shape) <= _MAX_CHANNELS:
            # Time runs along the longer axis.
            channels = array.T if array.shape[0] > array.shape[1] else array
            for index, channel in enumerate(channels):
                yield f"{name}:{index + 1}", channel.astype(float)
