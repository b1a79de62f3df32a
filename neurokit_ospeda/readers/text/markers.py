"""The events of a table."""

import numpy as np
import pandas as pd

from ...core.common import Floats, warn
from ..columns import find_column, is_eda, is_marker, may_mark_events
from ..events import event_table
from ..recording import Hints
from ..triggers import is_analogue, line_events
from .decoding import MISSING, to_numbers
from .table import Table
from .timing import is_time

_SPARSE = 10  # rows per change, at the least, in a column that marks events
_GLANCE = 2000  # rows that tell a measurement from marks


def table_events(table: Table, names: list[str], times: Floats, hints: Hints, usual: int | None = None) -> pd.DataFrame:
    """Return the events of the column that the user names, or else of the format's `usual` one, or else by name."""
    if hints.event_column is not None:
        return column_events(table, find_column(names, hints.event_column, "--event-column"), times)
    if usual is not None:
        return column_events(table, usual, times)
    found = {}
    for index, name in enumerate(names):
        if (is_marker(name) or may_mark_events(name)) and not (is_time(name) or is_eda(name)):
            glance = to_numbers(table.body[index].iloc[:_GLANCE], table.decimal)[0]
            analogue = is_analogue(glance) or is_analogue(to_numbers(table.body[index], table.decimal)[0])
            if is_marker(name) or not analogue:
                found[index] = (column_events(table, index, times), analogue)
    taken = next(
        (i for i, (events, analogue) in found.items() if is_marker(names[i]) and len(events) and not analogue), None
    )
    passed = {
        names[index]: events["onset"].to_numpy()
        for index, (events, _) in found.items()
        if index != taken
        and (events["onset"] > 0).any()
        and len(events) * _SPARSE <= len(times)
        and (taken is None or (is_marker(names[index]) and not events["onset"].equals(found[taken][0]["onset"])))
    }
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
    text = cells.astype(object).fillna("").astype(str).str.strip()
    if not (worded.any() or pd.Series(text.unique()).str.match(r"0\d").any()):
        return line_events(codes, times)
    labels, active = text.to_numpy(), ~text.str.lower().isin(MISSING | {"false"}).to_numpy() & (codes != 0)
    starts = active & np.r_[True, labels[1:] != labels[:-1]]
    return event_table(times[starts], labels[starts])
