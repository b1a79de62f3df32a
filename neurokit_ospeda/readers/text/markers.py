"""The events of a table."""

from functools import cache

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ..columns import is_eda, is_marker, may_mark_events
from ..events import event_durations, event_table
from ..lines import has_pulses, joined_events, warn_of_unread
from ..recording import Hints
from ..triggers import is_analogue, line_events
from .decoding import MISSING, as_texts, to_numbers
from .table import Table
from .timing import is_time

# A column that marks events has at least this many rows per event. One that changes more often is a measurement.
_ROWS_PER_EVENT = 10
# These words may be the label of an event, or a way to write that there is none.
_LABEL_OR_NOTHING = ("na", "none", "null")
# This many rows at the top are checked first, which is enough to rule out most analogue channels cheaply.
_FIRST_ROWS = 2000


def table_events(table: Table, names: list[str], times: Floats, hints: Hints, usual: int | None = None) -> pd.DataFrame:
    """Return the events of a table, and warn of other columns that seem to hold events too.

    Parameters
    ----------
    table : Table
    names : list of str
        The name of each column.
    times : ndarray, shape (n_rows,)
        The time of each row in s from the first sample; NaN for a row without one.
    hints : Hints
        Its `event_column` chooses the columns to read.
    usual : int, optional
        The column that holds the events in this format. Without it and the user's choice, the first column is read
        that is named like a marker and has any events.

    Returns
    -------
    DataFrame
        As from `event_table`.
    """
    read_line = cache(lambda index: column_events(table, index, times))
    if usual is not None and hints.event_column is None:
        return read_line(usual)
    lines = _possible_lines(table, names)
    taken = hints.event_indices(names)
    if not taken:
        for index, holds_codes in lines.items():
            if holds_codes and is_marker(names[index]) and len(read_line(index)):
                taken = [index]
                break
    events = joined_events(names, taken, read_line) if taken else event_table()

    def holds_other_events(index: int) -> bool:
        onsets = read_line(index)["onset"]
        looks_like_events = (onsets > 0).any() and len(onsets) * _ROWS_PER_EVENT <= len(times)
        is_likely = not taken or is_marker(names[index]) or has_pulses(table.any_numbers(index))
        return looks_like_events and is_likely and not onsets.isin(events["onset"]).all()

    unread = {index: read_line(index) for index in lines if index not in taken and holds_other_events(index)}
    warn_of_unread(names, unread, taken, hints.event_column is not None)
    return events


def _possible_lines(table: Table, names: list[str]) -> dict[int, bool]:
    """Return the columns that may mark events by their names or their pulses, and whether each holds codes."""
    lines = {}
    for index, name in enumerate(names):
        if is_time(name) or is_eda(name):
            continue
        if is_marker(name) or may_mark_events(name):
            first_values = to_numbers(table.body[index].iloc[:_FIRST_ROWS], table.decimal).values
            analogue = is_analogue(first_values) or is_analogue(table.any_numbers(index))
            if is_marker(name) or not analogue:
                lines[index] = not analogue
        elif name and pd.api.types.is_numeric_dtype(table.body[index]) and has_pulses(table.any_numbers(index)):
            lines[index] = True
    return lines


def column_events(table: Table, index: int, times: Floats) -> pd.DataFrame:
    """Return an event wherever a column changes to a code or a text other than its idle one."""
    has_time = np.isfinite(times)
    cells = table.body[index][has_time]
    times = times[has_time]
    codes, is_word = to_numbers(cells, table.decimal)
    if pd.api.types.is_numeric_dtype(cells):
        return line_events(codes, times)

    text = as_texts(cells).str.strip()
    # Where the cells are mostly empty, "none" is a label and no way to say that there is none.
    is_mostly_empty = np.mean(text == "") > 0.5
    is_label = text.str.lower().isin(_LABEL_OR_NOTHING).to_numpy() & is_mostly_empty
    has_leading_zeros = pd.Series(text.unique()).str.match(r"0\d").any()  # "007" is a label, and not the code 7
    if not (is_word.any() or is_label.any() or has_leading_zeros):
        return line_events(codes, times)

    labels = text.to_numpy()
    is_empty = text.str.lower().isin(MISSING | {"false"}).to_numpy()
    is_active = (is_label | ~is_empty) & (codes != 0)
    has_changed = np.append(True, labels[1:] != labels[:-1])
    starts = np.flatnonzero(is_active & has_changed)
    return event_table(times[starts], labels[starts], event_durations(labels, starts, times))
