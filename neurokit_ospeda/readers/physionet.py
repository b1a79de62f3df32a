"""Read WFDB records, as PhysioNet publishes them: a ``.hea`` header that names the files with the samples."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .columns import choose_column, is_marker, other_columns
from .events import event_table
from .libraries import library
from .lines import read_lines, sampled_lines
from .recording import MAX_LAZY_BYTES, Hints, Recording, check_samples, check_size, make_recording

# WFDB's annotation symbols for heartbeats, ECG waves and the ECG's quality. These are no stimuli.
_CARDIAC_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?![]x()ptu`'^|~+sT*D=")


def wfdb_companions(header: Path) -> list[Path]:
    """Return the files of samples that a header names, and the record's annotations, as far as they exist."""
    check_size(header.stat().st_size, header)
    file_names = [Path(fields[0]).name for fields in _signal_lines(header)]
    files = [header.parent / name for name in file_names] + [header.with_suffix(".atr")]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def _signal_lines(header: Path) -> list[list[str]]:
    """Return the fields of each signal's line in a header: the file name, the format, the gain with its unit, etc."""
    lines = header.read_text("latin-1").splitlines()
    fields = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return fields[1:]  # the first line describes the whole record


def _annotated_events(annotations: Any, frame_rate: float) -> pd.DataFrame:
    """Return the events in a ``wfdb.Annotation``, except for those that describe the ECG."""
    notes = [note.strip("\0 ") for note in annotations.aux_note]
    labels = np.array([note or symbol for note, symbol in zip(notes, annotations.symbol, strict=True)], dtype=object)
    # The note of a cardiac rhythm begins with a bracket, as in "(N".
    is_cardiac = np.array([label in _CARDIAC_SYMBOLS or label.startswith("(") for label in labels], dtype=bool)
    onsets = annotations.sample[~is_cardiac] / (annotations.fs or frame_rate)
    return event_table(onsets, labels[~is_cardiac])


def read_wfdb(path: Path, hints: Hints) -> Recording:
    """Read the EDA at its own rate. The events are the annotations in ``.atr``, or else those of a marker signal."""
    wfdb = library("wfdb", "WFDB records")
    header = path.with_suffix(".hea")
    check_size(sum(file.stat().st_size for file in wfdb_companions(header)), path, MAX_LAZY_BYTES)
    record_name = str(header.absolute().with_suffix(""))
    record = wfdb.rdheader(record_name)
    if not isinstance(record, wfdb.Record):
        raise ValueError("This WFDB record has several segments. Pass the header of one of them.")
    names = [name or "" for name in record.sig_name]
    # Where the header gives no unit, the library assumes mV. So check that the gain has one, as in "200/uS".
    gains = [fields[2] if len(fields) > 2 else "" for fields in _signal_lines(header)]
    units = [unit if "/" in gain else None for unit, gain in zip(record.units, gains, strict=False)]
    column = choose_column(names, units, hints.column)
    rates = [record.fs * count for count in record.samps_per_frame]

    def read_signal(index: int) -> np.ndarray:
        check_samples((record.sig_len or 0) * sum(record.samps_per_frame))
        if hasattr(wfdb, "read_record"):  # newer releases deprecate `rdrecord`
            signals = wfdb.read_record(record_name, channels=[index], layout="expanded").to_legacy_record()
        else:
            signals = wfdb.rdrecord(record_name, channels=[index], smooth_frames=False)
        return signals.e_p_signal[0]

    events = event_table()
    if hints.event_column is None and header.with_suffix(".atr").is_file():
        if hasattr(wfdb, "read_annotations"):  # newer releases deprecate `rdann`
            annotations = wfdb.read_annotations(record_name, annotator="atr")
        else:
            annotations = wfdb.rdann(record_name, "atr")
        events = _annotated_events(annotations, record.fs)
    if events.empty:
        # Only the signals whose name or choice suggests it are loaded, since a record may be very large.
        chosen = hints.event_indices(names)
        lines = sampled_lines(
            names, lambda index: read_signal(index) if index in chosen or is_marker(names[index]) else None, rates
        )
        events = read_lines(lines, chosen, by_name=True)
    return make_recording(
        read_signal(column),
        hints,
        rate=rates[column],
        unit=units[column],
        format="WFDB",
        column=names[column],
        events=events,
        others=other_columns(names, units, column),
    )
