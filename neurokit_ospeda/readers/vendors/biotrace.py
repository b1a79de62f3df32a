"""Mind Media BioTrace+ text, from NeXus amplifiers, in English or German."""

import re
from dataclasses import replace

import numpy as np

from ...core.messages import warn
from ..columns import choose_column, is_eda
from ..recording import Hints, Recording
from ..text.delimited import read_column
from ..text.table import parse_under

_TITLE = re.compile(r"RAW Data export file|Unbearbeiteter Daten-Export", re.IGNORECASE)
_RATE = re.compile(r"(\d+)\W+Samples/se[ck]")
_NAMES = re.compile(r"(?mi)^.*Sensor-\w+:.*$|^[^\w\n]*(?:TIME|ZEIT)[\t;,].*$")
_EVENTS = ("events", "ereignisse")
# While no sensor is connected, the amplifier reports 232.558 µS. Exports round that, so this range in µS stands for it.
_OPEN_CIRCUIT = (232.5, 232.6)


def is_biotrace(head: str) -> bool:
    """Tell whether a text has BioTrace's title."""
    return bool(_TITLE.search(head[:500]))


def read_biotrace(text: str, hints: Hints) -> Recording:
    """Read the skin conductance. The first column counts samples, or is a clock too coarse to use."""
    header = _NAMES.search(text)
    rate = _RATE.search(text, 0, header.start()) if header else None
    if header is None or rate is None:
        raise ValueError(
            "This BioTrace export lacks its line of sensors or its output rate. Export it with the header."
        )
    without_remarks = re.sub(r'(?m)^"?<.*>\W*$', "", text)  # such as <end of exported RAW data>
    table, names = parse_under(without_remarks, header.start(), hints.decimal)
    # Columns that are no sensor's are derived from one, and are read only if the user names them.
    sensors = [name if name.startswith("Sensor-") or hints.column else "" for name in names]
    column = choose_column(sensors if any(sensors) else names, [None] * len(names), hints.column)
    values = table.numbers(column)
    unplugged = (values > _OPEN_CIRCUIT[0]) & (values < _OPEN_CIRCUIT[1])
    if unplugged.any():
        warn(f"{unplugged.mean():.0%} of the samples are the amplifier's value for no sensor, and were made gaps.")
        table = replace(table, body=table.body.copy())
        table.body[column] = np.where(unplugged, np.nan, values)
    counter = table.any_numbers(0)
    counts_samples = column > 0 and np.isfinite(counter).all() and np.median(np.diff(counter)) == 1
    return read_column(
        table,
        names,
        column,
        hints,
        unit="uS" if is_eda(names[column]) else None,
        times=counter / int(rate[1]) if counts_samples else None,
        rate=int(rate[1]),
        marks=next((index for index, name in enumerate(names) if name.lower() in _EVENTS), None),
        format="BioTrace",
    )
