"""WFDB records, as PhysioNet publishes them: a ``.hea`` header that names its files of samples."""

from pathlib import Path

import numpy as np
import pandas as pd

from .columns import choose_column, is_marker, other_columns
from .events import event_table
from .libraries import library
from .lines import joined_events, warn_of_unread
from .recording import MAX_LAZY_BYTES, Hints, Recording, check_samples, check_size, make_recording
from .triggers import is_analogue, line_events

_CARDIAC = set("NLRBAaJSVrFejnE/fQ?![]x()ptu`'^|~+sT*D=")  # WFDB's symbols for beats, waves and the ECG's quality


def wfdb_companions(header: Path) -> list[Path]:
    """Return the files of samples that a header names, and its annotations."""
    check_size(header.stat().st_size, header)
    named = [Path(cells[0]).name for cells in _header_lines(header)[1:]]
    files = [header.parent / name for name in named] + [header.with_suffix(".atr")]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def _header_lines(header: Path) -> list[list[str]]:
    """Return the fields of the record's line, and of each signal's."""
    lines = header.read_text("latin-1").splitlines()
    return [line.split() for line in lines if line.strip() and line[0] != "#"]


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
    formats = [cells[2] if len(cells) > 2 else "" for cells in _header_lines(header)[1:]]
    units = [unit if "/" in spec else None for unit, spec in zip(about.units, formats, strict=False)]

    def signal(index: int) -> tuple[np.ndarray, float]:
        check_samples((about.sig_len or 0) * sum(about.samps_per_frame))
        values = wfdb.rdrecord(name, channels=[index], smooth_frames=False).e_p_signal[0]
        return values, about.fs * about.samps_per_frame[index]

    def read_line(index: int) -> pd.DataFrame:
        codes, rate = signal(index)
        return line_events(codes, np.arange(codes.size) / rate)

    column, events = choose_column(names, units, hints.column), event_table()
    ports = [index for index, text in enumerate(names) if is_marker(text)]
    if hints.event_column is None and header.with_suffix(".atr").is_file():
        marks = wfdb.rdann(name, "atr")
        notes = [note.strip("\0 ") for note in marks.aux_note]
        labels = np.array([note or symbol for note, symbol in zip(notes, marks.symbol, strict=True)], dtype=object)
        cardiac = [label in _CARDIAC or label.startswith("(") for label in labels]  # a rhythm is noted as "(N"
        kept = ~np.array(cardiac, dtype=bool)
        events = event_table(marks.sample[kept] / (marks.fs or about.fs), labels[kept])
    if events.empty:
        coded = [port for port in ports if not is_analogue(signal(port)[0])]
        taken = hints.event_indices(names) or coded[:1]
        events = joined_events(names, taken, read_line) if taken else events
        unread = {port: read_line(port) for port in ports if port not in taken}
        warn_of_unread(names, unread, taken, hints.event_column is not None)
    values, rate = signal(column)
    return make_recording(
        values,
        hints,
        rate=rate,
        unit=units[column],
        format="WFDB",
        column=names[column],
        events=events,
        others=other_columns(names, units, column),
    )
