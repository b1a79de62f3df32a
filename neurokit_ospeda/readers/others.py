"""Tell from its first rows whether a file in a study's folder holds an EDA channel, and if not, what it holds."""

import gzip
import re
from pathlib import Path

from ..core.messages import collect_warnings
from ..core.prepare.inputs import MIN_DURATION
from ..core.prepare.units import plausible_readings, typical_level
from . import bids
from .columns import (
    NoEdaError,
    eda_columns,
    find_column,
    is_eda,
    is_marker,
    may_mark_events,
    plain_name,
    unit_in,
    words,
)
from .libraries import library
from .read import TEXT, is_vendor_text, is_wfdb, read
from .recording import Hints
from .text.decoding import decode
from .text.delimited import only_signal
from .text.header import read_header
from .text.table import Table, parse_table
from .text.timing import is_time
from .vendors.e4 import is_e4
from .workbooks import WORKBOOKS, sheets_as_text

# The descriptions that `other_content` returns.
LOG = "a log of events, for --events"
OTHER_SIGNALS = "a recording of other signals"
NO_EDA = "a table without an EDA channel"
NO_TABLE = "a text without a table"

# A log of events has one of these columns beside its onsets.
_LOG_COLUMNS = ("condition", "trial_type", "duration", "end")
# A text is judged from this many bytes at its start, and a workbook from this many rows of each sheet (both chosen).
_HEAD_BYTES = 200_000
_HEAD_ROWS = 700
# A table that is named like a log is a recording only if it has more rows than this. The number was chosen above the
# trials of a usual experiment, since a log may have a column of scores that is called SCR.
_MAX_TRIALS = 300
# A line is prose, and no header, if one of its cells has more words than this (chosen).
_MAX_NAME_WORDS = 3
# Words that denote sensors other than EDA.
_SENSORS = {
    "acc", "accel", "acceleration", "accelerometer", "bvp", "ppg", "pleth", "pulse", "hr", "hrv", "heart", "heartrate",
    "bpm", "ibi", "rr", "rri", "ecg", "ekg", "emg", "eog", "eeg", "resp", "rsp", "respiration", "breathing", "temp",
    "temperature", "skt", "gyro", "gyroscope", "magnetometer", "steps", "spo", "pupil", "gaze", "battery",
}  # fmt: skip
# Words in the names of axes, counters and identifiers.
_INDEX_WORDS = {"x", "y", "z", "index", "sample", "row", "n", "id", "subject", "participant", "unnamed"}


def other_content(path: Path, hints: Hints) -> str | None:
    """Describe what a file holds instead of EDA.

    Parameters
    ----------
    path : Path
        The file.
    hints : Hints
        The user's options. A table that has the requested column is taken to hold EDA.

    Returns
    -------
    str or None
        One of `LOG`, `OTHER_SIGNALS`, `NO_EDA` and `NO_TABLE`. None if the file holds an EDA channel, or if it is too
        damaged to tell, so that its fault is reported when it is read.
    """
    if path.name.lower().endswith(bids.SUFFIXES):
        return OTHER_SIGNALS if hints.column is None and bids.lacks_eda(path) else None

    # A file's name, such as HR.csv, says what an unnamed column holds, but only if another file is named as EDA.
    named_as_sensor = _is_sensor(path.name) and not is_eda(path.name)
    named_as_sensor = named_as_sensor and any(is_eda(other.name) for other in path.parent.iterdir())
    try:
        with collect_warnings():
            if path.suffix.lower() == ".parquet":
                names = library("pyarrow.parquet", "Parquet files").read_schema(path).names
                return _content_of_columns(names, [unit_in(name) for name in names], hints, named_as_sensor)
            heads = _heads(path, hints)
            if heads:
                contents = [_content_of_text(head, hints, named_as_sensor) for head in heads]
                return None if None in contents else contents[0]
            if named_as_sensor:  # a binary file must be read in full, so we try that only with this hint
                read(path, hints)
    except NoEdaError:
        return OTHER_SIGNALS
    except Exception:  # the formats' libraries raise many kinds
        return None
    return None


def is_long_eda_table(path: Path, hints: Hints) -> bool:
    """Return whether a file is a table with a column named as EDA, and with too many rows to be a log of trials."""
    try:
        with collect_warnings():
            for head in _heads(path, hints):
                table = parse_table(head, hints.decimal)
                names, units = read_header(table)
                has_onsets = any(plain_name(name) == "onset" for name in names)
                is_named = any(is_eda(cell) for row in table.notes for cell in row)
                if len(table.body) > _MAX_TRIALS and is_named and eda_columns(names, units) and not has_onsets:
                    return True
    except Exception:  # the formats' libraries raise many kinds
        return False
    return False


def _heads(path: Path, hints: Hints) -> list[str]:
    """Return the start of a text file, or of each sheet of a workbook. For another format, the list is empty."""
    if path.suffix.lower() in WORKBOOKS:
        return [text for _, text in sheets_as_text(path, _HEAD_ROWS)]
    if not path.name.lower().endswith(TEXT) or is_wfdb(path):
        return []
    open_file = gzip.open if path.suffix.lower() == ".gz" else open
    with open_file(path, "rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if len(head) < _HEAD_BYTES:
        return [decode(head, hints.encoding)]
    # Drop the last line, which is incomplete and may end within a character. Zero bytes indicate UTF-16.
    if b"\0" in head:
        return [decode(head, hints.encoding).rpartition("\n")[0]]
    return [decode(head.rpartition(b"\n")[0] or head, hints.encoding)]


def _content_of_text(head: str, hints: Hints, named_as_sensor: bool) -> str | None:
    """Describe what a text holds instead of EDA, as `other_content` does."""
    if is_vendor_text(head) or not head.strip():
        return None
    try:
        table = parse_table(head, hints.decimal)
        if is_e4(table):
            return OTHER_SIGNALS if named_as_sensor else None
        names, units = read_header(table)
    except ValueError:
        # Without rows of numbers, a first line that names an EDA column is that of a damaged recording.
        names = re.split(r"[\t;,|]", head.strip().partition("\n")[0])
        if not all(len(words(name)) <= _MAX_NAME_WORDS for name in names):
            return NO_TABLE
        content = _content_of_columns(names, [None] * len(names), hints, named_as_sensor)
        return NO_TABLE if len(names) == 1 and content is not None else content

    content = _content_of_columns(names, units, hints, named_as_sensor)
    if content is not None or hints.column is not None:
        return content
    # The only column of values counts as EDA even without such a name, provided that it could be one.
    is_named = any(is_eda(cell) for row in table.notes for cell in row) or any(units)
    if is_named:
        return None
    if named_as_sensor:
        return OTHER_SIGNALS
    [column] = eda_columns(names, units) or [only_signal(names) or 0]
    return None if _could_be_eda(table, column, hints) else NO_EDA


def _content_of_columns(names: list[str], units: list[str | None], hints: Hints, named_as_sensor: bool) -> str | None:
    """Describe what a table with these columns holds instead of EDA, as `other_content` does."""
    if eda_columns(names, units) or hints.column in names:
        return None
    has_onsets = any(plain_name(name) == "onset" for name in names)
    if has_onsets and any(name.lower() in _LOG_COLUMNS for name in names):
        return LOG

    unidentified = [name for name in names if not _is_sensor(name) and not _is_auxiliary(name)]
    has_three_axes = {"x", "y", "z"} <= {name.lower() for name in names}
    if not unidentified and (has_three_axes or any(_is_sensor(name) for name in names)):
        return OTHER_SIGNALS
    if only_signal(names) is not None and not named_as_sensor:
        return None
    if hints.column is not None and not named_as_sensor:
        try:
            find_column(names, hints.column.rpartition("!")[2])
        except ValueError:
            return NO_EDA
        return None
    return OTHER_SIGNALS if named_as_sensor else NO_EDA


def _could_be_eda(table: Table, column: int, hints: Hints) -> bool:
    """Return whether a column has enough samples to decompose at 1 Hz, and a level that fits skin in some unit."""
    values = table.any_numbers(column)
    level = typical_level(values)
    has_scale = hints.unit is not None or hints.gain is not None
    return values.size >= MIN_DURATION and bool(has_scale or not level or plausible_readings(level))


def _is_sensor(name: str) -> bool:
    """Return whether a name denotes a sensor other than EDA."""
    return not _SENSORS.isdisjoint(words(name))


def _is_auxiliary(name: str) -> bool:
    """Return whether a column holds times, events, an axis or an index, and so cannot be the EDA."""
    return is_time(name) or is_marker(name) or may_mark_events(name) or _INDEX_WORDS.issuperset(words(name))
