"""The tables of small devices: Mindfield eSense, EmotiBit and the Nuanic ring."""

import re

import numpy as np

from ..columns import find_column
from ..recording import Hints, Recording
from ..text.decoding import as_texts
from ..text.delimited import read_column
from ..text.table import Table, parse_under
from ..text.timing import clock_seconds, warn_if_clocks_differ

# eSense translates the names of its columns, except for these two.
_ESENSE = re.compile(r"(?m)^[^\w\n]*\w+[^\w\n]+MI[CK]ROSIEMENS\W.*SCR/MIN.*$")
# eSense's count of seconds stops during a pause, but its clock goes on. A jump of this many seconds between the two is
# a pause; the clock shows whole seconds, so a smaller one may be rounding.
_PAUSE = 2.0
_EMOTIBIT = re.compile(r"(?m)^.*EmotiBitTimestamp\W+PacketNumber\W.*DataReliability\W+(\w+).*$")
_EMOTIBIT_PACKET = re.compile(r"(?m)^\d+,\d+,\d+,[A-Z][A-Z\d%],\d+,\d+\b")
_NUANIC = re.compile(r"(?m)^.*\btime_unix\b.*\bdne\W+srl\W+srrn\W+eda\b.*$")


def is_esense(head: str) -> bool:
    """Tell whether a text has eSense's column names."""
    return bool(_ESENSE.search(head))


def read_esense(text: str, hints: Hints) -> Recording:
    """Read the columns: seconds, µS, clock, two counts of SCRs, and markers."""
    table, names = _under(_ESENSE, text, hints)
    seconds = table.numbers(0)
    clock = as_texts(table.body[2]).str.extract(r"^(\d+:\d\d:\d\d)")[0]
    lag = clock_seconds(clock) - seconds if clock.notna().any() else np.zeros(seconds.size)
    known = np.flatnonzero(np.isfinite(lag))
    resumed = known[1:][np.diff(lag[known]) > _PAUSE]
    pauses = tuple(seconds[resumed].tolist())
    column = _column(names, hints, 1)
    marks = 5 if len(names) > 5 else None
    return read_column(
        table, names, column, hints, unit="uS", times=seconds, marks=marks, joins=pauses, format="eSense"
    )


def is_emotibit(head: str) -> bool:
    """Tell whether a text is EmotiBit's, parsed or raw."""
    return bool(_EMOTIBIT.search(head)) or len(_EMOTIBIT_PACKET.findall(head[:2000])) > 5


def emotibit_signal(head: str) -> str | None:
    """Return the two letters that name a parsed file's signal; None for raw packets."""
    return match[1] if (match := _EMOTIBIT.search(head)) else None


def read_emotibit(text: str, hints: Hints) -> Recording:
    """Read ``_EA.csv`` by the computer's clock; where that is missing, by the device's own, in ms."""
    if (signal := emotibit_signal(text[:5000])) != "EA":
        found = "raw EmotiBit packets" if signal is None else f"EmotiBit's signal {signal}, which is not its EDA"
        raise ValueError(f"This file holds {found}. Pass the _EA.csv that EmotiBit's DataParser makes.")
    table, names = _under(_EMOTIBIT, text, hints)
    times = table.numbers(names.index("EmotiBitTimestamp")) / 1000
    if "LocalTimestamp" in names:
        local = table.any_numbers(names.index("LocalTimestamp"))
        if warn_if_clocks_differ("EmotiBitTimestamp", times, "LocalTimestamp", local):
            times = local
    return read_column(
        table, names, _column(names, hints, names.index("EA")), hints, unit="uS", times=times, format="EmotiBit"
    )


def is_nuanic(head: str) -> bool:
    """Tell whether a text has the Nuanic ring's column names."""
    return bool(_NUANIC.search(head))


def read_nuanic(text: str, hints: Hints) -> Recording:
    """Read the ring's ``eda``, which is a resistance."""
    table, names = _under(_NUANIC, text, hints)
    times = table.any_numbers(names.index("time_unix"))
    column = _column(names, hints, names.index("eda"))
    return read_column(table, names, column, hints, unit="ohm", times=times, format="Nuanic", shares_rows=True)


def _under(pattern: re.Pattern[str], text: str, hints: Hints) -> tuple[Table, list[str]]:
    """Return the table under the line of names that the pattern matches, and those names."""
    header = pattern.search(text)
    assert header is not None
    return parse_under(text, header.start(), hints.decimal)


def _column(names: list[str], hints: Hints, usual: int) -> int:
    """Return the format's own column, unless the user names another of this file's."""
    return find_column(names, hints.column) if hints.column in names else usual
