"""The events of a table."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..columns import is_marker, may_mark_events
from ..events import Timebase, event_table, held_events, next_changes
from ..lines import Lines, read_lines
from ..recording import Hints
from ..triggers import line_events
from .decoding import MISSING, distinct_cells, to_numbers
from .table import Table
from .timing import is_time

# These words may be the label of an event, or a way to write that there is none.
_LABEL_OR_NOTHING = ("na", "none", "null")
# Rows are lost if the time to the next one exceeds both this many seconds and this many usual steps (chosen).
_SHORTEST_GAP = 1.0
_GAP_STEPS = 5


def table_events(
    table: Table, names: list[str], timebase: Timebase, hints: Hints, usual: int | None = None, by_name: bool = True
) -> pd.DataFrame:
    """Return the events of a table, and warn of other columns that seem to hold events too.

    Parameters
    ----------
    table : Table
    names : list of str
        The name of each column.
    timebase : float or ndarray, shape (n_rows,)
        The rate of the rows in Hz, or the time of each in s from the first sample; NaN for a row without one.
    hints : Hints
        Its `event_column` chooses the columns to read.
    usual : int, optional
        The column that holds the events in this format.
    by_name : bool
        Whether, without either, to read the first column that is named like a marker and has any events.

    Returns
    -------
    DataFrame
        As from `event_table`.
    """
    if usual is not None and hints.event_column is None:
        return column_events(table, usual, timebase)

    def samples(index: int) -> Floats | None:
        name = names[index]
        if index not in table.body or is_time(name):
            return None
        is_searched = is_marker(name) or may_mark_events(name) or pd.api.types.is_numeric_dtype(table.body[index])
        return table.any_numbers(index) if is_searched else None

    lines = Lines(names, samples, lambda index: column_events(table, index, timebase))
    events = read_lines(lines, hints.event_indices(names), by_name=by_name)
    if events is None:
        return event_table()
    _warn_of_onsets_in_gaps(events, timebase)
    return events


def _warn_of_onsets_in_gaps(events: pd.DataFrame, timebase: Timebase) -> None:
    """Warn of events that first show in the row after a gap, since they may have begun at any time within it."""
    if not isinstance(timebase, np.ndarray) or events.empty:
        return
    times = timebase[np.isfinite(timebase)]
    steps = np.diff(times)
    after_gaps = times[1:][steps > max(_SHORTEST_GAP, _GAP_STEPS * np.median(steps))]
    onsets = events["onset"][events["onset"].isin(after_gaps)]
    if len(onsets):
        warn(
            f"The event at {onsets.iloc[0]:.2f} s{' and later ones' if len(onsets) > 1 else ''} stands in the first "
            "row after a gap. If it began within the gap, its onset is too late: leave that trial out.",
            "onset in a gap",
        )


def column_events(table: Table, index: int, timebase: Timebase) -> pd.DataFrame:
    """Return an event wherever a column changes to a code or a text other than its idle one."""
    cells = table.body[index]
    if isinstance(timebase, np.ndarray) and not (has_time := np.isfinite(timebase)).all():
        cells = cells[has_time]
        timebase = timebase[has_time]
    if pd.api.types.is_numeric_dtype(cells):
        return line_events(cells.to_numpy(dtype=float), timebase)

    # Judge each distinct cell once. `kinds` says which of them each row holds.
    kinds, distinct = distinct_cells(cells)
    codes, is_word = to_numbers(distinct, table.decimal)
    text = distinct.astype(str).str.strip()
    # Where the cells are mostly empty, "none" is a label and no way to say that there is none.
    is_mostly_empty = np.mean((text == "").to_numpy()[kinds]) > 0.5
    is_label = text.str.lower().isin(_LABEL_OR_NOTHING).to_numpy() & is_mostly_empty
    has_leading_zeros = text.str.match(r"0\d").any()  # "007" is a label, and not the code 7
    if not (is_word.any() or is_label.any() or has_leading_zeros):
        return line_events(codes[kinds], timebase)

    is_empty = text.str.lower().isin(MISSING | {"false"}).to_numpy()
    is_active = (is_label | ~is_empty) & (codes != 0)
    labels = pd.factorize(text)[0].astype(kinds.dtype)[kinds]  # cells that differ only in their spaces are equal
    starts = np.flatnonzero(is_active[kinds] & np.append(True, labels[1:] != labels[:-1]))
    return held_events(text.to_numpy()[kinds[starts]], starts, next_changes(labels, starts), timebase)
