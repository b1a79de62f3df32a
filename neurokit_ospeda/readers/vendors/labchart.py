"""ADInstruments LabChart text: blocks of rows, each under lines of ``Key=`` and a value per channel."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ..columns import choose_column
from ..events import Timebase, event_table
from ..recording import Hints, Recording, make_recording
from ..text.markers import table_events
from ..text.table import parse_rows, separator_of, split_cells
from ..text.timing import interval_in, times_of_rows

_BLOCK = re.compile(r'(?m)^"?Interval=')
_KEY = re.compile(r'"?(\w+)="?[\t;,]?(.*)\n*')
_COMMENT = re.compile(r'(?m)[\t;, ]"?#(?:\*|-?\d+) (.*)$')  # for all channels, or for one by its number


class _Block(NamedTuple):
    """The EDA and the events of one block, which is a recording from one start to the next stop."""

    values: Floats
    rate: float  # Hz
    name: str
    unit: str | None
    events: pd.DataFrame  # timed from the block's start


def is_labchart(head: str) -> bool:
    """Tell whether a text begins as LabChart's does."""
    return bool(_BLOCK.search(head)) and "ChannelTitle=" in head


def read_labchart(text: str, hints: Hints) -> Recording:
    """Read the blocks as one recording with joins, and the comments as events."""
    starts = [match.start() for match in _BLOCK.finditer(text)]
    has_comments = "#" in text and _COMMENT.search(text) is not None
    blocks = []
    lines_above = text.count("\n", 0, starts[0])
    for start, stop in pairwise([*starts, len(text)]):
        blocks.append(_read_block(text[start:stop], lines_above, hints, has_comments))
        lines_above += text.count("\n", start, stop)
    if len({(block.rate, block.unit) for block in blocks}) > 1:
        raise ValueError("The blocks of this LabChart file differ in rate or unit. Export each block on its own.")
    first = blocks[0]
    offsets = np.cumsum([0, *(block.values.size for block in blocks[:-1])]) / first.rate
    shifted = [
        block.events.assign(onset=block.events["onset"] + offset) for offset, block in zip(offsets, blocks, strict=True)
    ]
    # Empty tables would change the columns' types, but one is needed if no block has an event.
    with_events = [events for events in shifted if len(events)] or shifted[:1]
    return make_recording(
        np.concatenate([block.values for block in blocks]),
        hints,
        rate=first.rate,
        unit=first.unit,
        format="LabChart",
        column=first.name,
        events=pd.concat(with_events, ignore_index=True),
        boundaries=tuple(offsets[1:].tolist()),
    )


def _read_block(text: str, lines_above: int, hints: Hints, has_comments: bool) -> _Block:
    """Read one block, whose `text` has so many lines above it in the file.

    If the file `has_comments` in any block, they are the events of all blocks, unless the user chose a channel.
    """
    # The header is a line for each key, with a value for each channel.
    line_of_titles = text[text.index("ChannelTitle=") :].partition("\n")[0]
    separator = separator_of(line_of_titles)
    header = {}
    at = 0
    while match := _KEY.match(text, at):
        header[match[1]] = split_cells(match[2], separator)
        at = match.end()
    titles = header["ChannelTitle"]
    names = titles[: max(index + 1 for index, name in enumerate(titles) if name)]
    units = [_unit(header, index) for index in range(len(names))]
    column = choose_column(names, units, hints.column)
    interval = interval_in(*header["Interval"][0].split())

    # Comments stand at the ends of rows. Note their line numbers, and take them out before the rows are parsed.
    body = text[at:]
    lines_above += text.count("\n", 0, at)
    comments = []
    line_number = lines_above + 1
    counted_to = 0
    for match in _COMMENT.finditer(body):
        line_number += body.count("\n", counted_to, match.start())
        counted_to = match.start()
        comments += [(line_number, label.strip(' \t;,"')) for label in re.split(r"\s#\* |\t#-?\d+ ", match[1])]
    table = parse_rows(_COMMENT.sub("", body), separator, hints.decimal, lines_above)
    leading = table.width - len(names)  # the columns before the channels: the time, and perhaps the date
    if leading < 0:
        raise ValueError(f"The header names {len(names)} channels, but the rows have {table.width}. Export it again.")
    positions = None
    if leading:
        interval, positions = times_of_rows(interval, table.any_numbers(leading - 1))
    values = table.numbers(leading + column)
    timebase: Timebase = 1 / interval
    rows = np.minimum(table.body.index.searchsorted([line for line, _ in comments]), len(table.body) - 1)
    if positions is not None:
        # Leave a gap where rows were lost.
        with_gaps = np.full(positions[-1] + 1, np.nan)
        with_gaps[positions] = values
        values = with_gaps
        timebase = positions.astype(np.float64) * interval
        rows = positions[rows]
    events = event_table(rows * interval, [label for _, label in comments])
    line_events = table_events(table, [""] * leading + names, timebase, hints, by_name=not has_comments)
    if hints.event_column is not None or not has_comments:
        events = line_events
    if not leading:
        table.warn_of_skipped()
    return _Block(values, round(1 / interval, 6), names[column], units[column], events)


def _unit(header: dict[str, list[str]], index: int) -> str | None:
    """Return the unit that a channel was converted to, or else that of its range. A star means no conversion."""
    converted, limit = ("".join(header.get(key, [])[index : index + 1]) for key in ("UnitName", "Range"))
    return converted if converted not in ("", "*") else limit.lstrip("0123456789.,+- ") or None
