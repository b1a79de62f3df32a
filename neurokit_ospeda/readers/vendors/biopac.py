"""BIOPAC AcqKnowledge: its own ``.acq``, and its text export."""

import re
from pathlib import Path
from typing import Any, NamedTuple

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

# Two lines such as "0.5 msec/sample" and "3 channels".
_HEADER = re.compile(r'(?m)^"?([\d.,]+(?:[eE][-+]?\d+)?) (\w+)/sample\W*\n"?(\d+) channels?\W*?\n')
# The line under the labels, which gives each channel's number of samples.
_COUNTS = re.compile(r'\W*(\d{2,}( samples)?[\t;, "]*)+\n')


class _Markers(NamedTuple):
    """What the markers of an AcqKnowledge file say."""

    events: pd.DataFrame
    joins: tuple[float, ...]  # s; where a segment was appended


def is_acq_text(head: str) -> bool:
    """Tell whether a text begins as AcqKnowledge's export does."""
    return bool(_HEADER.search(head))


def read_acq_text(text: str, hints: Hints) -> Recording:
    """Read the export: a name and a unit per channel on lines of their own, then labels, counts and rows."""
    header = _HEADER.search(text)
    assert header is not None
    channel_count = int(header[3])
    *channel_lines, body = text[header.end() :].split("\n", 2 * channel_count)
    channel_lines = [line.strip(' \t;,"') for line in channel_lines]
    names = channel_lines[0::2]
    units = channel_lines[1::2]

    # The lines of labels ("min", "CH1", ...) and of counts are optional.
    first_line, _, below_first_line = body.partition("\n")
    separator = separator_of(first_line)
    labels = []
    if re.search(r"CH\d", first_line):
        labels = split_cells(first_line, separator)
        body = below_first_line
        if counts := _COUNTS.match(body):
            body = body[counts.end() :]
    lines_above = text.count("\n", 0, len(text) - len(body))
    table = parse_rows(body, separator, hints.decimal, lines_above)

    # So is a first column of time. It is rounded, and serves only to check the header's interval.
    time_columns = 1 if table.width > channel_count else 0
    interval = float(header[1].replace(",", ".")) * (seconds_per(header[2]) or 1)
    if time_columns and labels and (tick := seconds_per(labels[0].lower())):
        interval = check_interval(interval, table.any_numbers(0) * tick)
    column = choose_column(names, units, hints.column)
    return read_column(
        table,
        [""] * time_columns + names,
        time_columns + column,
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
        # Load only the EDA, the trigger lines that the user chose, and any others that may hold events.
        column = choose_column(names, units, hints.column)
        taken = hints.event_indices(names)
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
    if taken:
        events = joined_events(names, taken, read_line)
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


def _markers(file: Any, duration: float) -> _Markers:
    """Return the global markers, and where segments were appended. Those on a channel are results of an analysis."""
    global_marks = [mark for mark in file.event_markers or () if mark.channel_number is None]
    marks = [(mark.sample_index / file.samples_per_second, mark) for mark in global_marks]
    if any(time > duration + 1 for time, _ in marks):
        warn("Some markers lie outside the recording, as after cutting it, so no marker was used.")
        marks = []
    events = [(time, mark.text or mark.type) for time, mark in marks if not _is_join(mark) and time > 0]
    joins = tuple(time for time, mark in marks if _is_join(mark))
    return _Markers(event_table(*zip(*events, strict=True)), joins)


def _is_join(mark: Any) -> bool:
    """Tell whether a marker begins a segment. Those of old files have no type, so their text must tell."""
    return mark.type_code == "apnd" if mark.type_code else is_annotated_join(mark.text or "")
