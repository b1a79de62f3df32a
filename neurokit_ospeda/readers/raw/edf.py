"""The parts of EDF and BDF that MNE passes over: each signal's own rate and unit, and the pauses of EDF+D."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

SUFFIXES = (".edf", ".bdf")
# Bytes of each signal's label, transducer, unit, physical and digital limits, filters, and samples per record.
_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
# A time-stamped annotation list: the onset, perhaps a duration, and texts that each end in 0x14.
_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)")


class EdfSignal(NamedTuple):
    """One signal's header."""

    label: str
    unit: str
    top: float  # the larger physical limit; an inverting amplifier has them the other way round
    size: int  # samples per record


class Layout(NamedTuple):
    """A file's header."""

    signals: list[EdfSignal]
    duration: float  # s per record
    interrupted: bool  # whether there may be pauses between the records


class Mark(NamedTuple):
    """An annotation. MNE takes the `clock` time for the `onset`, and so is late by the pauses before it."""

    onset: float  # s of recorded signal
    duration: float
    text: str
    clock: float  # s, with the pauses
    paused: bool  # whether it lies within one


def read_layout(path: Path) -> Layout:
    """Read the header."""
    with path.open("rb") as stream:
        head = stream.read(256)
        count = int(_number(head[252:256]))
        fields = [[stream.read(width) for _ in range(count)] for width in _FIELDS]
    signals = []
    for label, _, unit, low, high, _, _, _, size in zip(*fields, strict=True):
        top = max(_number(low), _number(high))
        signals.append(EdfSignal(label.strip().decode("latin-1"), _unit(unit), top, int(_number(size))))
    return Layout(signals, _number(head[244:252]) or 1.0, head[195:197] == b"+D")


def read_pauses(path: Path) -> tuple[Floats, list[Mark]]:
    """Return where the recording was resumed, in s of signal, and its annotations. Without a pause, nothing."""
    layout = read_layout(path)
    records = _annotation_lists(path, layout) if layout.interrupted else []
    if not records or not all(records):
        return np.empty(0), []
    first = float(records[0][0][0])
    starts = np.array([float(lists[0][0]) for lists in records]) - first  # a record's first list is its time
    sample = layout.duration / max(signal.size for signal in layout.signals)
    resumed = np.flatnonzero(np.diff(starts) > layout.duration + sample) + 1

    def recorded(clock: float) -> float:
        record = max(int(starts.searchsorted(clock, side="right")) - 1, 0)
        return record * layout.duration + min(clock - starts[record], layout.duration)

    marks = []
    for onset, duration, texts in (entry for lists in records for entry in lists) if resumed.size else ():
        clock = float(onset) - first
        span = (recorded(clock), recorded(clock + float(duration or 0)) - recorded(clock))
        pause_starts, pause_stops = starts[resumed - 1] + layout.duration, starts[resumed] - sample
        paused = bool(np.any((clock >= pause_starts) & (clock < pause_stops)))
        marks += [Mark(*span, text.decode(errors="replace"), clock, paused) for text in texts.split(b"\x14") if text]
    return resumed.astype(np.float64) * layout.duration, marks


def _annotation_lists(path: Path, layout: Layout) -> list[list[tuple[bytes, bytes, bytes]]]:
    """Return the annotation lists of each record."""
    width = 3 if path.suffix.lower() == ".bdf" else 2
    edges = width * np.cumsum([0, *(signal.size for signal in layout.signals)])
    data = np.memmap(path, mode="r", offset=256 * (len(layout.signals) + 1))
    record_size = edges[-1]
    rows = data[: data.size - data.size % record_size].reshape(-1, record_size)
    parts = [slice(*edges[at : at + 2]) for at, s in enumerate(layout.signals) if s.label.endswith("DF Annotations")]
    return [_LIST.findall(b"\0".join(row[part].tobytes() for part in parts)) for row in rows]


def _number(field: bytes) -> float:
    return float(field.split(b"\0")[0].replace(b",", b"."))


def _unit(field: bytes) -> str:
    try:
        return field.strip(b"\0 ").decode()
    except UnicodeDecodeError:
        return field.strip(b"\0 ").decode("latin-1")
