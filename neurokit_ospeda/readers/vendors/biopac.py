"""BIOPAC AcqKnowledge: its own ``.acq``, and its text export."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...core.messages import warn
from ..columns import choose_column, is_marker, may_mark_events
from ..events import event_table, is_annotated_join
from ..libraries import library
from ..lines import read_lines, sampled_lines
from ..recording import Hints, Recording, check_size, compare_lengths, make_recording
from ..text.decoding import to_numbers
from ..text.delimited import read_column
from ..text.large import LargeFile, needed_columns
from ..text.table import Table, parse_rows, separator_of, split_cells
from ..text.timing import interval_in, seconds_per, time_tolerance, times_of_rows

# Two lines such as "0.5 msec/sample" and "3 channels".
_HEADER = re.compile(r'(?m)^"?([\d.,]+(?:[eE][-+]?\d+)?) (\w+)/sample\W*\n"?(\d+) channels?\W*?\n')
# The line under the labels, which gives each channel's number of samples.
_COUNTS = re.compile(r'\W*(\d{2,}( samples)?[\t;, "]*)+\n')
_INCOMPLETE = "The file is incomplete or damaged. Copy it again, or open it in AcqKnowledge and export it as text."


class _Markers(NamedTuple):
    """What the markers of an AcqKnowledge file say."""

    events: pd.DataFrame
    joins: tuple[float, ...]  # s; where a segment was appended


def is_acq_text(head: str) -> bool:
    """Tell whether a text begins as AcqKnowledge's export does."""
    return bool(_HEADER.search(head))


def read_acq_text(text: str, hints: Hints, large: LargeFile | None = None) -> Recording:
    """Read the export: a name and a unit per channel on lines of their own, then labels, counts and rows.

    Of a `large` file, `text` is only the head.
    """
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
    stated_counts = []
    if re.search(r"CH\d", first_line):
        labels = split_cells(first_line, separator)
        body = below_first_line
        if counts := _COUNTS.match(body):
            stated_counts = [int(count) for count in re.findall(r"\d+", counts[0])]
            body = body[counts.end() :]
    lines_above = text.count("\n", 0, len(text) - len(body))
    table = parse_rows(body, separator, hints.decimal, lines_above)

    # So is a first column of time. It is rounded, and serves only to check the header's interval and to find lost rows.
    time_columns = 1 if table.width > channel_count else 0
    eda = choose_column(names, units, hints.column)
    column = time_columns + eda
    all_names = [""] * time_columns + names
    interval = interval_in(header[1], header[2])
    tick = seconds_per(labels[0].lower()) if time_columns and labels else None
    positions = None
    if large is not None:
        table = _whole_table(large, table, all_names, [column, *hints.event_indices(all_names)], interval, tick)
    if tick and 0 in table.body:
        interval, positions = times_of_rows(interval, table.any_numbers(0) * tick)

    # The rows are those of the fastest channel.
    rate = round(1 / interval, 6)
    if stated_counts:
        compare_lengths(max(stated_counts), min(len(table.body), max(stated_counts)), rate)
    times = None if positions is None else positions / rate
    return read_column(table, all_names, column, hints, unit=units[eda], times=times, rate=rate, format="BIOPAC")


def _whole_table(
    file: LargeFile, head: Table, names: list[str], wanted: list[int], interval: float, tick: float | None
) -> Table:
    """Read the columns of a large file that are needed. Its times are needed only if they contradict the `interval`.

    `tick` is the unit of the first column in s, or None if that column holds no times.
    """
    needed = needed_columns(head, names, wanted)
    table = file.whole_table(head, needed)
    if tick is None:
        return table
    times = head.any_numbers(0) * tick
    last_cell = pd.Series(split_cells(file.last_line(), head.separator)[:1])
    last_time = to_numbers(last_cell, head.decimal).values[0] * tick
    error = last_time - times[0] - (len(table.body) - 1) * interval
    if abs(error) <= time_tolerance(interval, times, abs(last_time)):
        return table
    return file.whole_table(head, sorted({0, *needed}))


def read_acq(path: Path, hints: Hints) -> Recording:
    """Read an AcqKnowledge file at the EDA channel's own rate."""
    bioread = library("bioread", ".acq files")
    with path.open("rb") as stream:
        headers = bioread.read_headers(stream)
        if headers is None or not headers.channels:
            raise ValueError(_INCOMPLETE)
        names, units = zip(*[(channel.name, channel.units) for channel in headers.channels], strict=True)
        # Load only the EDA, the trigger lines that the user chose, and any others that may hold events.
        column = choose_column(names, units, hints.column)
        taken = hints.event_indices(names)
        others = [line for line, name in enumerate(names) if is_marker(name) or may_mark_events(name)]
        wanted = sorted({column, *taken, *others})
        check_size(sum(8 * headers.channels[index].point_count for index in {column, *taken}), path)
        stream.seek(0)
        file = bioread.read(stream, channel_indexes=wanted)
    if file is None or any(file.channels[index].data is None for index in wanted):
        raise ValueError(_INCOMPLETE)

    channel = file.channels[column]
    events, joins = _markers(file, channel.point_count / channel.samples_per_second)
    rates = [each.samples_per_second for each in file.channels]
    lines = sampled_lines(names, lambda index: file.channels[index].data if index in wanted else None, rates)
    line_events = read_lines(lines, taken)
    return make_recording(
        channel.data,
        hints,
        rate=channel.samples_per_second,
        unit=channel.units,
        format="BIOPAC",
        column=channel.name,
        events=events if line_events is None else line_events,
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
