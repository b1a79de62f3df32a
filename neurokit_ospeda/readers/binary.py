"""BIOPAC's ``.acq`` and Ledalab's ``.mat``."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from ..core.common import warn
from .columns import choose_column
from .events import event_table
from .recording import Hints, Recording, check_size, make_recording
from .text.timing import regularise


def read_acq(path: Path, hints: Hints) -> Recording:
    """Read an AcqKnowledge file at the EDA channel's own rate."""
    try:
        import bioread
    except ImportError as error:
        raise ValueError("Reading .acq files needs bioread: pip install bioread") from error

    with path.open("rb") as stream:
        headers = bioread.read_headers(stream)
        if headers is None or not headers.channels:
            raise ValueError("This is not an AcqKnowledge file, or it is damaged. Save it again, or export it as text.")
        names, units = zip(*[(channel.name, channel.units) for channel in headers.channels], strict=True)
        index = choose_column(names, units, hints.column)
        check_size(8 * headers.channels[index].point_count, path)
        stream.seek(0)
        file = bioread.read(stream, channel_indexes=[index])
    channel = file.channels[index]
    # Markers on a channel are the results of an analysis, not stimuli.
    marks = [
        (m.sample_index / file.samples_per_second, m) for m in file.event_markers or () if m.channel_number is None
    ]
    if any(time > channel.point_count / channel.samples_per_second + 1 for time, _ in marks):
        warn("Some markers lie outside the recording, as after cutting it, so no marker was used.")
        marks = []
    events = [(time, mark.text or mark.type) for time, mark in marks if mark.type_code != "apnd" and time > 0]
    return make_recording(
        channel.data,
        hints,
        rate=channel.samples_per_second,
        unit=channel.units,
        format="BIOPAC",
        column=channel.name,
        events=event_table(*zip(*events, strict=True)),
        boundaries=tuple(
            min(t, channel.point_count / channel.samples_per_second) for t, m in marks if m.type_code == "apnd"
        ),
    )


def read_mat(path: Path, hints: Hints) -> Recording:
    """Read Ledalab's ``data`` structure, or AcqKnowledge's MATLAB export."""
    raw = path.read_bytes()
    _check_unpacked_size(raw, path)
    try:
        file = loadmat(io.BytesIO(raw), simplify_cells=True)
    except NotImplementedError as error:
        raise ValueError("This is a MATLAB v7.3 file. Save it again with the option -v7.") from error
    data = file.get("data")
    if isinstance(data, np.ndarray) and {"labels", "units", "isi"} <= file.keys():
        names, units = ([str(text).strip() for text in np.atleast_1d(file[key])] for key in ("labels", "units"))
        index = choose_column(names, units, hints.column)
        values = data.reshape(len(data), -1)[:, index]
        return make_recording(
            values, hints, rate=1000 / file["isi"], unit=units[index], format="BIOPAC", column=names[index]
        )
    if not isinstance(data, dict) or "conductance" not in data:
        raise ValueError("The file has no data.conductance, so it is not Ledalab's. Export the EDA as text.")
    values, rate, start = np.ravel(data["conductance"]).astype(float), data.get("samplingrate"), 0.0
    if (times := np.ravel(data.get("time", [])).astype(float)).size:
        if times.size != values.size:
            raise ValueError(f"data.time has {times.size} values, but data.conductance has {values.size}.")
        (values, rate), start = regularise(times, values, np.arange(times.size) + 1), times[0]
    marks = data.get("event", [])
    marks = [m for m in ([marks] if isinstance(marks, dict) else marks) if isinstance(m, dict) and np.size(m["time"])]
    labels = [m["name"] if np.size(m.get("name", [])) else m.get("nid", "event") for m in marks]
    events = event_table([m["time"] - start for m in marks], labels)
    return make_recording(values, hints, rate=rate, unit="uS", format="Ledalab", column="conductance", events=events)


def _check_unpacked_size(raw: bytes, path: Path) -> None:
    """Sum the sizes that a version 5 file declares for its compressed variables."""
    if (order := {b"IM": "<", b"MI": ">"}.get(raw[126:128])) is None or b"7.3" in raw[:12]:
        return
    at, total = 128, 0
    while at + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, at)
        if kind == 15:  # miCOMPRESSED
            total += struct.unpack(f"{order}II", zlib.decompressobj().decompress(raw[at + 8 : at + 4104], 8))[1]
        at += 8 + size
    check_size(total, path)
