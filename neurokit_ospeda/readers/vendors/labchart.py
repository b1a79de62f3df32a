"""ADInstruments LabChart text: blocks of rows, each under lines of ``Key=`` and a value per channel."""

import re
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..columns import choose_column
from ..events import event_table
from ..recording import Hints, Recording, make_recording
from ..text.markers import table_events
from ..text.table import parse_rows, separator_of, split_cells
from ..text.timing import check_interval, seconds_per

_BLOCK = re.compile(r'(?m)^"?Interval=')
_KEY = re.compile(r'"?(\w+)="?[\t;,]?(.*)\n*')
_COMMENT = re.compile(r'(?m)[\t;, ]"?#(?:\*|-?\d+) (.*)$')  # for all channels, or for one by its number


class _Block(NamedTuple):
    values: Floats
    rate: float
    name: str
    unit: str | None
    marks: list[tuple[float, str]]


def is_labchart(head: str) -> bool:
    """Tell whether a text begins as LabChart's does."""
    return bool(_BLOCK.search(head)) and "ChannelTitle=" in head


def read_labchart(text: str, hints: Hints) -> Recording:
    """Read the blocks as joined takes, and the comments as events."""
    starts = [match.start() for match in _BLOCK.finditer(text)]
    lines = np.cumsum([text.count("\n", a, b) for a, b in zip([0, *starts], starts, strict=False)])
    parts = zip(starts, [*starts[1:], len(text)], lines.tolist(), strict=True)
    blocks = [_read_block(text[start:stop], line, hints) for start, stop, line in parts]
    if len({(block.rate, block.unit) for block in blocks}) > 1:
        raise ValueError("The blocks of this LabChart file differ in rate or unit. Export each block on its own.")
    first = blocks[0]
    offsets = np.cumsum([0, *(block.values.size for block in blocks[:-1])]) / first.rate
    marks = [
        (offset + time, label) for offset, block in zip(offsets, blocks, strict=True) for time, label in block.marks
    ]
    return make_recording(
        np.concatenate([block.values for block in blocks]),
        hints,
        rate=first.rate,
        unit=first.unit,
        format="LabChart",
        column=first.name,
        events=event_table(*zip(*marks, strict=True)),
        boundaries=tuple(offsets[1:].tolist()),
    )


def _read_block(text: str, line: int, hints: Hints) -> _Block:
    separator, header, at = separator_of(text[text.index("ChannelTitle=") :].partition("\n")[0]), {}, 0
    while match := _KEY.match(text, at):
        header[match[1]], at = split_cells(match[2], separator), match.end()
    names = header["ChannelTitle"][: max(index + 1 for index, name in enumerate(header["ChannelTitle"]) if name)]
    units = [_unit(header, index) for index in range(len(names))]
    column = choose_column(names, units, hints.column)
    number, unit = header["Interval"][0].replace(",", ".").split()
    interval = float(number) * (seconds_per(unit) or 1)

    body, line = text[at:], line + text.count("\n", 0, at)
    comments, last, row = [], 0, line + 1
    for match in _COMMENT.finditer(body):
        row, last = row + body.count("\n", last, match.start()), match.start()
        comments += [(row, label.strip(' \t;,"')) for label in re.split(r"\s#\* |\t#-?\d+ ", match[1])]
    table = parse_rows(_COMMENT.sub("", body), separator, hints.decimal, line)
    leading = table.width - len(names)  # the time, and perhaps the date
    if leading < 0:
        raise ValueError(f"The header names {len(names)} channels, but the rows have {table.width}. Export it again.")
    if leading:
        interval = check_interval(interval, table.any_numbers(leading - 1))
    times = np.arange(len(table.body), dtype=np.float64) * interval
    marks = [(times[min(table.body.index.searchsorted(row), times.size - 1)], label) for row, label in comments]
    if hints.event_column is not None or not marks:
        marks = table_events(table, [""] * leading + names, times, hints).to_numpy().tolist()
    if not leading:
        table.warn_of_skipped()
    return _Block(table.numbers(leading + column), round(1 / interval, 6), names[column], units[column], marks)


def _unit(header: dict[str, list[str]], index: int) -> str | None:
    """Return the unit that a channel was converted to; after a star, that of its range."""
    converted, limit = ("".join(header.get(key, [])[index : index + 1]) for key in ("UnitName", "Range"))
    return converted if converted not in ("", "*") else limit.lstrip("0123456789.,+- ") or None
