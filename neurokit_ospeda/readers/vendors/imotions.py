"""iMotions sensor exports: a row per sample of any sensor, or per event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import collect_warnings
from ...core.prepare.units import known_unit
from ..columns import choose_column, unit_in
from ..events import event_table
from ..recording import Hints, Recording
from ..text.delimited import read_column
from ..text.table import Table, parse_under, separator_of, split_cells
from ..text.timing import fix_timestamps

_NAMES = re.compile(r"(?m)^(?=.*\bTimestamp\b)(?=.*\bEventSource\b)(?=.*(?:Row\W|StimulusName|SourceStimuliName)).*$")
_UNITS = re.compile(r'(?m)^"?#Unit\b.*$')
_STIMULUS = ("SourceStimuliName", "StimulusName")  # from version 8, and before
_CALIBRATED = {"GSR Conductance CAL": "uS", "GSR Resistance CAL": "kohm"}  # Shimmer's, if no line states the units


def is_imotions(head: str) -> bool:
    """Tell whether a text has the column names of an iMotions export."""
    return ("#DATA" in head or "StimulusName" in head) and bool(_NAMES.search(head))


def read_imotions(text: str, hints: Hints) -> Recording:
    """Read the conductance, with an event where each stimulus appears."""
    header = _NAMES.search(text)
    assert header is not None
    table, names = parse_under(text, header.start(), hints.decimal)
    listed = _UNITS.search(text, 0, header.start())
    stated = split_cells(listed[0], separator_of(header[0])) if listed else []
    units = [_unit(name, "".join(stated[index : index + 1])) for index, name in enumerate(names)]
    conductances = [index for index, unit in enumerate(units) if known_unit(unit) == "uS" and "CAL" in names[index]]
    if len(conductances) == 1 and not hints.column:
        [column] = conductances
    else:
        column = choose_column(names, units, hints.column)

    times = _seconds(table, names.index("Timestamp"))
    stimulus = next((names.index(name) for name in _STIMULUS if name in names), None)
    recording = read_column(
        table,
        names,
        column,
        hints,
        unit=units[column],
        times=times,
        marks=stimulus,
        format="iMotions",
        shares_rows=True,
    )
    if hints.event_column is not None or stimulus is None or "SlideEvent" not in names:
        return recording

    # A stimulus's name appears when its slide starts, but the row "StartMedia" says when it was really shown.
    is_shown = (table.body[names.index("SlideEvent")] == "StartMedia").to_numpy()
    if not is_shown.any():
        return recording
    has_value = np.isfinite(table.numbers(column))
    with collect_warnings():  # `read_column` has given them already
        times, is_kept = fix_timestamps(times, has_value)
    start = times[is_kept & has_value][0]
    labels = table.body[stimulus][is_shown].fillna("stimulus").str.strip()
    return replace(recording, events=event_table(times[is_shown] - start, labels), durations=(np.nan,) * len(labels))


def _unit(name: str, stated: str) -> str | None:
    """Return a column's unit: as the line of units states it, or else as its name implies."""
    return stated if known_unit(stated) else unit_in(name) or _CALIBRATED.get(name)


def _seconds(table: Table, index: int) -> Floats:
    """Return the stamps, which are milliseconds, or in old versions a date and a time of day in one word."""
    cells = table.body[index]
    if "_" not in str(cells.dropna().iloc[0]):
        return table.numbers(index) / 1000
    stamps = pd.to_datetime(cells, format="%Y%m%d_%H%M%S%f", errors="coerce")
    return (stamps - stamps.min()).dt.total_seconds().to_numpy()
