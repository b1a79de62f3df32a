"""The events of a table."""

from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ..columns import is_eda, is_marker, may_mark_events
from ..events import event_table, held_for
from ..lines import has_pulses, joined_events, warn_of_unread
from ..recording import Hints
from ..triggers import is_analogue, line_events
from .decoding import MISSING, as_texts, to_numbers
from .table import Table
from .timing import is_time

_SPARSE = 10  # rows per change, at the least, in a column that marks events
_LABEL_OR_NOTHING = ("na", "none", "null")
_GLANCE = 2000  # rows that tell a measurement from marks


def table_events(table: Table, names: list[str], times: Floats, hints: Hints, usual: int | None = None) -> pd.DataFrame:
    """Return the events of the columns that the user names, or else of the format's `usual` one, or else by name."""
    read_line = cache(lambda index: column_events(table, index, times))
    if usual is not None and hints.event_column is None:
        return read_line(usual)
    lines = _possible_lines(table, names)
    by_name = (index for index, coded in lines.items() if coded and is_marker(names[index]) and len(read_line(index)))
    taken = hints.event_indices(names) or list(islice(by_name, 1))
    events = joined_events(names, taken, read_line) if taken else event_table()

    def is_rival(index: int) -> bool:
        onsets = read_line(index)["onset"]
        looks_like_events = (onsets > 0).any() and len(onsets) * _SPARSE <= len(times)
        is_likely = not taken or is_marker(names[index]) or has_pulses(table.any_numbers(index))
        return looks_like_events and is_likely and not onsets.isin(events["onset"]).all()

    unread = {index: read_line(index) for index in lines if index not in taken and is_rival(index)}
    warn_of_unread(names, unread, taken, hints.event_column is not None)
    return events


def _possible_lines(table: Table, names: list[str]) -> dict[int, bool]:
    """Return the columns that may mark events by their names or their pulses, and whether each holds codes."""
    lines = {}
    for index, name in enumerate(names):
        if is_time(name) or is_eda(name):
            continue
        if is_marker(name) or may_mark_events(name):
            glance = to_numbers(table.body[index].iloc[:_GLANCE], table.decimal)[0]
            analogue = is_analogue(glance) or is_analogue(table.any_numbers(index))
            if is_marker(name) or not analogue:
                lines[index] = not analogue
        elif name and pd.api.types.is_numeric_dtype(table.body[index]) and has_pulses(table.any_numbers(index)):
            lines[index] = True
    return lines


def column_events(table: Table, index: int, times: Floats) -> pd.DataFrame:
    """Return an event wherever a column changes to a code or a text other than its idle one."""
    timed = np.isfinite(times)
    cells, times = table.body[index][timed], times[timed]
    codes, worded = to_numbers(cells, table.decimal)
    if pd.api.types.is_numeric_dtype(cells):
        return line_events(codes, times)
    text = as_texts(cells).str.strip()
    # Where the cells are mostly empty, "none" is a label and no way to say that there is none.
    is_word = text.str.lower().isin(_LABEL_OR_NOTHING).to_numpy() & (np.mean(text == "") > 0.5)
    if not (worded.any() or is_word.any() or pd.Series(text.unique()).str.match(r"0\d").any()):
        return line_events(codes, times)
    labels = text.to_numpy()
    is_empty = text.str.lower().isin(MISSING | {"false"}).to_numpy()
    active = (is_word | ~is_empty) & (codes != 0)
    starts = np.flatnonzero(active & np.r_[True, labels[1:] != labels[:-1]])
    return event_table(times[starts], labels[starts], held_for(labels, starts, times))
