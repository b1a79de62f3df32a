"""WFDB records, as PhysioNet publishes them: a ``.hea`` header that names its files of samples."""

import re
from pathlib import Path

import numpy as np

from ..core.common import warn
from .columns import choose_column, find_column, is_marker
from .events import channel_events, event_table, is_analogue
from .libraries import library
from .recording import MAX_LAZY_BYTES, Hints, Recording, check_samples, check_size, make_recording


def wfdb_companions(header: Path) -> list[Path]:
    """Return the files of samples that a header names, and its annotations."""
    check_size(header.stat().st_size, header)
    lines = [line.split() for line in header.read_text("latin-1").splitlines() if line.strip() and line[0] != "#"]
    files = [header.parent / Path(cells[0]).name for cells in lines[1:]] + [header.with_suffix(".atr")]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def read_wfdb(path: Path, hints: Hints) -> Recording:
    """Read the EDA at its own rate; the events are the annotations in ``.atr``, or else a marker signal's."""
    wfdb, header = library("wfdb", "WFDB records"), path.with_suffix(".hea")
    check_size(sum(file.stat().st_size for file in wfdb_companions(header)), path, MAX_LAZY_BYTES)
    name = str(header.absolute().with_suffix(""))
    about = wfdb.rdheader(name)
    if not isinstance(about, wfdb.Record):
        raise ValueError("This WFDB record has several segments. Pass the header of one of them.")
    names = [text or "" for text in about.sig_name]
    # Where the header gives no unit, the library assumes mV.
    stated = set(re.findall(r"[\d)]/(\S+)", header.read_text("latin-1")))
    units = [unit if unit in stated and unit != "NU" else None for unit in about.units]

    def signal(index: int) -> tuple[np.ndarray, float]:
        check_samples((about.sig_len or 0) * sum(about.samps_per_frame))
        values = wfdb.rdrecord(name, channels=[index], smooth_frames=False).e_p_signal[0]
        return values, about.fs * about.samps_per_frame[index]

    column, events = choose_column(names, units, hints.column), None
    ports = [index for index, text in enumerate(names) if is_marker(text)]
    if hints.event_column is None and header.with_suffix(".atr").is_file():
        marks = wfdb.rdann(name, "atr")
        labels = [note.strip("\0 ") or symbol for note, symbol in zip(marks.aux_note, marks.symbol, strict=True)]
        events = event_table(marks.sample / (marks.fs or about.fs), labels)
    elif hints.event_column is not None or ports:
        codes, rate = signal(
            ports[0] if hints.event_column is None else find_column(names, hints.event_column, "--event-column")
        )
        if hints.event_column is None and is_analogue(codes):
            warn(
                f"{names[ports[0]]!r} may mark events, but is analogue, so none were read. Choose with --event-column."
            )
        else:
            events = channel_events(codes, np.arange(codes.size) / rate)
    values, rate = signal(column)
    return make_recording(
        values, hints, rate=rate, unit=units[column], format="WFDB", column=names[column], events=events
    )
