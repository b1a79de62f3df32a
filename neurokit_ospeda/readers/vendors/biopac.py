"""BIOPAC AcqKnowledge: its own ``.acq``, and its text export."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.messages import warn
from ..columns import choose_column, is_marker, may_mark_events
from ..events import event_table, is_annotated_join
from ..libraries import library
from ..lines import has_pulses, joined_events, warn_of_unread
from ..recording import Hints, Recording, check_size, make_recording
from ..text.delimited import read_column
from ..text.table import parse_rows, separator_of, split_cells
from ..text.timing import check_interval, seconds_per
from ..triggers import line_events

_HEADER = re.compile(r'(?m)^"?([\d.,]+(?:[eE][-+]?\d+)?) (\w+)/sample\W*\n"?(\d+) channels?\W*?\n')
_COUNTS = re.compile(r'\W*(\d{2,}( samples)?[\t;, "]*)+\n')


def is_acq_text(head: str) -> bool:
    """Tell whether a text begins as AcqKnowledge's export does."""
    return bool(_HEADER.search(head))


def read_acq_text(text: str, hints: Hints) -> Recording:
    """Read the export: a name and a unit per channel on lines of their own, then labels, counts and rows."""
    header = _HEADER.search(text)
    assert header is not None
    count = int(header[3])
    *listed, body = text[header.end() :].split("\n", 2 * count)
    names, units = ([cell.strip(' \t;,"') for cell in listed[start::2]] for start in (0, 1))
    first_line = body.partition("\n")[0]
    separator, labels = separator_of(first_line), []
    if re.search(r"CH\d", first_line):
        labels, body = split_cells(first_line, separator), body.partition("\n")[2]
        if counts := _COUNTS.match(body):
            body = body[counts.end() :]
    table = parse_rows(body, separator, hints.decimal, text.count("\n", 0, len(text) - len(body)))
    leading = int(table.width > count)
    interval = float(header[1].replace(",", ".")) * (seconds_per(header[2]) or 1)
    if leading and labels and (tick := seconds_per(labels[0].lower())):
        interval = check_interval(interval, table.any_numbers(0) * tick)
    column = choose_column(names, units, hints.column)
    return read_column(
        table,
        [""] * leading + names,
        leading + column,
        hints,
        unit=units[column],
        rate=round(1 / interval, 6),
        format="BIOPAC",
    )


def read_acq(path: Path, hints: Hints) -> Recording:
    """Read an AcqKnowledge file at the EDA channel's own rate."""
    bioread = library("bioread", ".acq files")
    with path.open("rb") as stream:
        headers = bioread.read_headers(stream)
        if headers is None or not headers.channels:
            raise ValueError("bioread cannot read this file. Save it again in AcqKnowledge, or export it as text.")
        names, units = zip(*[(channel.name, channel.units) for channel in headers.channels], strict=True)
        column, taken = choose_column(names, units, hints.column), hints.event_indices(names)
        others = [line for line, name in enumerate(names) if is_marker(name) or may_mark_events(name)]
        wanted = sorted({column, *taken, *others})
        check_size(sum(8 * headers.channels[index].point_count for index in {column, *taken}), path)
        stream.seek(0)
        file = bioread.read(stream, channel_indexes=wanted)

    def read_line(line: int) -> pd.DataFrame:
        port = file.channels[line]
        return line_events(port.data, np.arange(port.point_count) / port.samples_per_second)

    channel = file.channels[column]
    events, joins = _markers(file, channel.point_count / channel.samples_per_second)
    events = joined_events(names, taken, read_line) if taken else events
    unread = (line for line in others if line not in taken and has_pulses(file.channels[line].data))
    warn_of_unread(names, {line: read_line(line) for line in unread}, taken, bool(taken))
    return make_recording(
        channel.data,
        hints,
        rate=channel.samples_per_second,
        unit=channel.units,
        format="BIOPAC",
        column=channel.name,
        events=events,
        boundaries=joins,
    )


def _markers(file: Any, duration: float) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the global markers, and where segments were appended. Those on a channel are results of an analysis."""
    marks = [
        (m.sample_index / file.samples_per_second, m) for m in file.event_markers or () if m.channel_number is None
    ]
    if any(time > duration + 1 for time, _ in marks):
        warn("Some markers lie outside the recording, as after cutting it, so no marker was used.")
        marks = []
    events = [(time, mark.text or mark.type) for time, mark in marks if not _is_join(mark) and time > 0]
    return event_table(*zip(*events, strict=True)), tuple(time for time, mark in marks if _is_join(mark))


def _is_join(mark: Any) -> bool:
    """Tell whether a marker begins a segment. Those of old files have no type, so their text must tell."""
    return mark.type_code == "apnd" if mark.type_code else is_annotated_join(mark.text or "")
