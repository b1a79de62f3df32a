"""The events of a table."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..columns import is_eda, is_marker, may_mark_events
from ..events import event_table, held_for
from ..recording import Hints
from ..triggers import is_analogue, line_events
from .decoding import MISSING, as_texts, to_numbers
from .table import Table
from .timing import is_time

_SPARSE = 10  # rows per change, at the least, in a column that marks events
_GLANCE = 2000  # rows that tell a measurement from marks


def table_events(table: Table, names: list[str], times: Floats, hints: Hints, usual: int | None = None) -> pd.DataFrame:
    """Return the events of the column that the user names, or else of the format's `usual` one, or else by name."""
    if hints.event_column is not None:
        return column_events(table, hints.event_index(names), times)
    if usual is not None:
        return column_events(table, usual, times)
    found = {}
    for index, name in enumerate(names):
        is_candidate = is_marker(name) or may_mark_events(name)
        if is_candidate and not (is_time(name) or is_eda(name)):
            glance = to_numbers(table.body[index].iloc[:_GLANCE], table.decimal)[0]
            analogue = is_analogue(glance) or is_analogue(table.any_numbers(index))
            if is_marker(name) or not analogue:
                found[index] = (column_events(table, index, times), analogue)
    coded = [index for index, (events, analogue) in found.items() if len(events) and not analogue]
    taken = next((index for index in coded if is_marker(names[index])), None)
    passed = {}
    for index, (events, _) in found.items():
        onsets = events["onset"]
        looks_like_events = (onsets > 0).any() and len(events) * _SPARSE <= len(times)
        is_rival = taken is None or (is_marker(names[index]) and not onsets.equals(found[taken][0]["onset"]))
        if looks_like_events and is_rival:
            passed[names[index]] = onsets.to_numpy()
    if passed:
        source = "none were read" if taken is None else f"those of {names[taken]!r} were read"
        listing = ", ".join(map(repr, list(passed)[:4]))
        warn(f"{listing} may mark events, but {source}. Choose with --event-column.", "unread events", onsets=passed)
    return event_table() if taken is None else found[taken][0]


def column_events(table: Table, index: int, times: Floats) -> pd.DataFrame:
    """Return an event wherever a column changes to a code or a text other than its idle one."""
    timed = np.isfinite(times)
    cells, times = table.body[index][timed], times[timed]
    codes, worded = to_numbers(cells, table.decimal)
    if pd.api.types.is_numeric_dtype(cells):
        return line_events(codes, times)
    text = as_texts(cells).str.strip()
    if not (worded.any() or pd.Series(text.unique()).str.match(r"0\d").any()):
        return line_events(codes, times)
    labels = text.to_numpy()
    is_empty = text.str.lower().isin(MISSING | {"false"}).to_numpy()
    active = ~is_empty & (codes != 0)
    starts = np.flatnonzero(active & np.r_[True, labels[1:] != labels[:-1]])
    return event_table(times[starts], labels[starts], held_for(labels, starts, times))
