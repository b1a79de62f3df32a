"""Recognize the files in a study's folder that hold no EDA, but other sensors' signals or a log of events.

The rules are conservative: a signal with an uninformative name may be EDA, so its file is not skipped.
"""

import gzip
import re
from pathlib import Path

from ..core.messages import collect_warnings
from . import bids
from .columns import NoEdaError, is_eda, is_marker, may_mark_events, plain_name, unit_in, words
from .read import TEXT, read
from .recording import Hints
from .text.decoding import decode
from .text.table import is_value
from .text.timing import is_time

# The descriptions that `other_content` returns.
LOG = "a log of events, for --events"
_OTHER_SIGNALS = "a recording of other signals"
# A log of events has one of these columns beside its onsets.
_LOG_COLUMNS = ("condition", "trial_type", "duration", "end")
# A table's column names are sought within this many bytes from its start (chosen).
_HEADER_BYTES = 4000
# Words that denote sensors other than EDA.
_SENSORS = {
    "acc", "accel", "acceleration", "accelerometer", "bvp", "ppg", "pleth", "pulse", "hr", "hrv", "heart", "heartrate",
    "bpm", "ibi", "rr", "rri", "ecg", "ekg", "emg", "eog", "eeg", "resp", "rsp", "respiration", "breathing", "temp",
    "temperature", "skt", "gyro", "gyroscope", "magnetometer", "steps", "spo", "pupil", "gaze", "battery",
}  # fmt: skip
# Words in the names of axes, counters and identifiers.
_INDEX_WORDS = {"x", "y", "z", "index", "sample", "row", "n", "id", "subject", "participant", "unnamed"}
# Words that could denote any signal.
_GENERIC_WORDS = {"value", "values", "data", "signal", "raw"}


def other_content(path: Path, hints: Hints) -> str | None:
    """Describe what a file holds instead of EDA.

    Parameters
    ----------
    path : Path
        The file.
    hints : Hints
        The user's options. A file that has the requested column is taken to hold EDA.

    Returns
    -------
    str or None
        A phrase for a message, or None if the file may hold EDA.
    """
    if path.name.lower().endswith(bids.SUFFIXES):
        return _OTHER_SIGNALS if hints.column is None and bids.lacks_eda(path) else None

    # A file's name, such as HR.csv, is evidence only if another file in the folder is named as EDA.
    named_as_sensor = _is_sensor(path.name) and any(is_eda(other.name) for other in path.parent.iterdir())
    if is_eda(path.name):
        return None
    names = _column_names(path, hints, named_as_sensor)
    if not names:
        return None
    for name in names:
        is_in_siemens = (unit_in(name) or "").endswith("S")
        if is_eda(name) or is_in_siemens or name == hints.column:
            return None

    has_onsets = any(plain_name(name) == "onset" for name in names)
    if has_onsets and any(name.lower() in _LOG_COLUMNS for name in names):
        return LOG
    return _OTHER_SIGNALS if _are_other_signals(names, named_as_sensor) else None


def _is_sensor(name: str) -> bool:
    """Return whether a name denotes a sensor other than EDA."""
    return not _SENSORS.isdisjoint(words(name))


def _column_names(path: Path, hints: Hints, named_as_sensor: bool) -> list[str]:
    """Return a file's column names, or an empty list if they are unknown.

    A binary file must be read in full, so we try that only if it is named as another sensor's.
    """
    try:
        with collect_warnings():
            if path.name.lower().endswith(TEXT):
                return _header_cells(path, hints)
            if named_as_sensor:
                read(path, hints)
    except NoEdaError as error:
        return error.names
    except (ValueError, OSError, EOFError):
        pass  # a faulty file is reported when it is read for the analysis
    return []


def _header_cells(path: Path, hints: Hints) -> list[str]:
    """Return the cells of text above a table's numbers. A table without a header gets one generic name."""
    open_file = gzip.open if path.suffix.lower() == ".gz" else open
    with open_file(path, "rb") as stream:
        head = stream.read(_HEADER_BYTES)
    # Drop the last line, which may end within a character. Zero bytes indicate UTF-16, which cannot be cut this way.
    if b"\0" not in head:
        head = head.rpartition(b"\n")[0]

    names = []
    for line in decode(head, hints.encoding).split("\n"):
        cells = [cell.strip(' "#') for cell in re.split(r"[\t;,|]", line)]
        is_data_row = is_value(cells[0]) or sum(is_value(cell) for cell in cells) > 1
        if is_data_row:
            break
        names += [cell for cell in cells if cell and not is_value(cell)]
    return names or ["value"]


def _are_other_signals(names: list[str], named_as_sensor: bool) -> bool:
    """Return whether every signal among some columns comes from another sensor."""
    unidentified = [name for name in names if not _is_sensor(name) and not _is_auxiliary(name)]
    if named_as_sensor:
        # The file's name says what a column such as "value" holds.
        return all(_GENERIC_WORDS.issuperset(words(name)) for name in unidentified)
    if unidentified:
        return False
    has_three_axes = {"x", "y", "z"} <= {name.lower() for name in names}
    return has_three_axes or any(_is_sensor(name) for name in names)


def _is_auxiliary(name: str) -> bool:
    """Return whether a column holds times, events, an axis or an index, and so cannot be the EDA."""
    return is_time(name) or is_marker(name) or may_mark_events(name) or _INDEX_WORDS.issuperset(words(name))
