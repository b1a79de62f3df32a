"""Read the parts of EDF and BDF files that MNE skips: each signal's own rate and unit, and the pauses of EDF+D.

A file has a header of 256 bytes, another 256 bytes for each signal, and then *records* of equal duration, each with a
fixed number of samples of every signal. In a discontinuous file (EDF+D), there may be pauses between the records.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

SUFFIXES = (".edf", ".bdf")
# The widths in bytes of the fields of a signal's header, in the order of the EDF specification.
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples_per_record": 8,
}
# A time-stamped annotation list (TAL) of EDF+: the onset, perhaps a duration, and texts that each end in 0x14.
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)")


class EdfSignal(NamedTuple):
    """One signal's header."""

    label: str
    unit: str
    physical_max: float  # the larger physical limit; an inverting amplifier has them the other way round
    samples_per_record: int


class Layout(NamedTuple):
    """A file's header."""

    signals: list[EdfSignal]
    record_duration: float  # s
    is_discontinuous: bool  # whether there may be pauses between the records
    n_records: int  # as announced; -1 if the recorder never closed the file


class Annotation(NamedTuple):
    """An annotation of an EDF+D file. MNE uses `clock_time` as its onset, and so is late by the pauses before it."""

    onset: float  # in s of recorded signal
    duration: float  # in s of recorded signal
    text: str
    clock_time: float  # in s from the start, including the pauses
    in_pause: bool


class Pauses(NamedTuple):
    """The pauses of an EDF+D file, and the annotations whose times depend on them."""

    resume_times: Floats  # in s of recorded signal
    annotations: list[Annotation]


class _AnnotationList(NamedTuple):
    """The fields of a time-stamped annotation list, as they are stored."""

    onset: bytes
    duration: bytes  # empty if there is none
    texts: bytes


def read_layout(path: Path) -> Layout:
    """Read the header of an EDF or BDF file."""
    with path.open("rb") as stream:
        header = stream.read(256)
        n_signals = int(_parse_number(header[252:256]))
        # Each field is stored for all signals before the next field begins.
        fields = {name: [stream.read(width) for _ in range(n_signals)] for name, width in _FIELD_WIDTHS.items()}
    signals = []
    for index in range(n_signals):
        signal = {name: values[index] for name, values in fields.items()}
        label = signal["label"].strip().decode("latin-1")
        physical_max = max(_parse_number(signal["physical_min"]), _parse_number(signal["physical_max"]))
        samples_per_record = int(_parse_number(signal["samples_per_record"]))
        signals.append(EdfSignal(label, _decode(signal["unit"].strip(b"\0 ")), physical_max, samples_per_record))
    record_duration = _parse_number(header[244:252]) or 1.0
    return Layout(signals, record_duration, header[195:197] == b"+D", int(_parse_number(header[236:244])))


def read_pauses(path: Path) -> Pauses:
    """Find the pauses of an EDF+D file, and convert its annotations from clock time to time in the recorded signal.

    Parameters
    ----------
    path : Path
        Any EDF or BDF file.

    Returns
    -------
    Pauses
        Both fields are empty if the file has no pause, or if some record does not state its time.
    """
    layout = read_layout(path)
    records = _read_annotation_lists(path, layout) if layout.is_discontinuous else []
    if not records or not all(records):
        return Pauses(np.empty(0), [])

    # A record's first list holds the time of its start. A pause delays that by more than a sample.
    clock_times = np.array([float(record[0].onset) for record in records])
    origin = float(clock_times[0])
    record_starts = clock_times - origin
    sample_interval = layout.record_duration / max(signal.samples_per_record for signal in layout.signals)
    resumed = np.flatnonzero(np.diff(record_starts) > layout.record_duration + sample_interval) + 1
    if not resumed.size:
        return Pauses(np.empty(0), [])
    pause_starts = record_starts[resumed - 1] + layout.record_duration
    pause_stops = record_starts[resumed] - sample_interval

    def recorded_time(clock_time: float) -> float:
        """Subtract the pauses. A time within a pause maps to the end of the record before it."""
        index = max(int(record_starts.searchsorted(clock_time, side="right")) - 1, 0)
        return index * layout.record_duration + min(clock_time - record_starts[index], layout.record_duration)

    annotations = []
    for record in records:
        for entry in record:
            clock_time = float(entry.onset) - origin
            onset = recorded_time(clock_time)
            duration = recorded_time(clock_time + float(entry.duration or 0)) - onset
            in_pause = bool(np.any((clock_time >= pause_starts) & (clock_time < pause_stops)))
            texts = [_decode(text) for text in entry.texts.split(b"\x14") if text]
            annotations += [Annotation(onset, duration, text, clock_time, in_pause) for text in texts]
    return Pauses(resumed.astype(np.float64) * layout.record_duration, annotations)


def _read_annotation_lists(path: Path, layout: Layout) -> list[list[_AnnotationList]]:
    """Return the annotation lists of each complete record."""
    bytes_per_sample = 3 if path.suffix.lower() == ".bdf" else 2
    offsets = bytes_per_sample * np.cumsum([0, *(signal.samples_per_record for signal in layout.signals)])
    annotation_spans = [
        slice(offsets[index], offsets[index + 1])
        for index, signal in enumerate(layout.signals)
        if signal.label.endswith("DF Annotations")  # EDF or BDF
    ]
    data = np.memmap(path, mode="r", offset=256 * (len(layout.signals) + 1))
    record_size = offsets[-1]
    n_records = data.size // record_size

    lists = []
    for record in data[: n_records * record_size].reshape(-1, record_size):
        content = b"\0".join(record[span].tobytes() for span in annotation_spans)
        lists.append([_AnnotationList(*match) for match in _ANNOTATION_LIST.findall(content)])
    return lists


def _parse_number(field: bytes) -> float:
    """Parse a numeric field, allowing for padding with zero bytes and for a decimal comma."""
    return float(field.split(b"\0")[0].replace(b",", b"."))


def _decode(text: bytes) -> str:
    """Decode a unit or an annotation. Whatever the format prescribes, files have them in UTF-8 or in Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
