"""Which files hold only other sensors' signals. A signal whose name says nothing may be EDA."""

import gzip
import re
from itertools import takewhile
from pathlib import Path

from ..core.messages import collect_warnings
from . import bids
from .columns import NoEdaError, is_eda, is_marker, may_mark_events, plain_name, unit_in, words
from .read import TEXT, read
from .recording import Hints
from .text.decoding import decode
from .text.table import is_value
from .text.timing import is_time

LOG = "a log of events, for --events"
_OTHER_SIGNALS = "a recording of other signals"
_OF_LOGS = ("condition", "trial_type", "duration", "end")  # beside the onset
_HEAD = 4000  # bytes that hold a table's names
_SENSORS = {
    "acc", "accel", "acceleration", "accelerometer", "bvp", "ppg", "pleth", "pulse", "hr", "hrv", "heart", "heartrate",
    "bpm", "ibi", "rr", "rri", "ecg", "ekg", "emg", "eog", "eeg", "resp", "rsp", "respiration", "breathing", "temp",
    "temperature", "skt", "gyro", "gyroscope", "magnetometer", "steps", "spo", "pupil", "gaze", "battery",
}  # fmt: skip
_NO_SIGNAL = {"x", "y", "z", "index", "sample", "row", "n", "id", "subject", "participant", "unnamed"}
_ANY_SIGNAL = {"value", "values", "data", "signal", "raw"}


def other_content(path: Path, hints: Hints) -> str | None:
    """Say what a file holds instead of EDA, if its columns show it, or its own name beside a file of EDA."""
    if path.name.lower().endswith(bids.SUFFIXES):
        return _OTHER_SIGNALS if hints.column is None and bids.lacks_eda(path) else None
    is_named_so = _is_sensor(path.name) and any(is_eda(other.name) for other in path.parent.iterdir())
    names = [] if is_eda(path.name) else _names_in(path, hints, is_named_so)
    if not names or any(is_eda(name) or (unit_in(name) or "").endswith("S") or name == hints.column for name in names):
        return None
    if "onset" in map(plain_name, names) and any(name.lower() in _OF_LOGS for name in names):
        return LOG
    return _OTHER_SIGNALS if _are_others(names, is_named_so) else None


def _names_in(path: Path, hints: Hints, is_named_so: bool) -> list[str]:
    """Return the names of a file's columns. One that is no text is read only if it `is_named_so` as another sensor."""
    try:
        with collect_warnings():
            if path.name.lower().endswith(TEXT):
                return _names_in_head(path, hints)
            if is_named_so:
                read(path, hints)
    except NoEdaError as error:
        return error.names
    except (ValueError, OSError, EOFError):  # which is reported when it is read
        pass
    return []


def _is_sensor(name: str) -> bool:
    return not _SENSORS.isdisjoint(words(name))


def _names_in_head(path: Path, hints: Hints) -> list[str]:
    """Return the cells of text above a table's numbers; without any, the name of a nameless signal."""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as stream:
        head = stream.read(_HEAD)
    lines = decode(head if head.count(0) else head.rpartition(b"\n")[0], hints.encoding).split("\n")
    rows = [[cell.strip(' "#') for cell in re.split(r"[\t;,|]", line)] for line in lines]
    above = takewhile(lambda row: not (is_value(row[0]) or sum(map(is_value, row)) > 1), rows)
    return [cell for row in above for cell in row if cell and not is_value(cell)] or ["value"]


def _are_others(names: list[str], is_named_so: bool) -> bool:
    marks = (is_time, is_marker, may_mark_events, lambda name: _NO_SIGNAL.issuperset(words(name)))
    signals = [name for name in names if _is_sensor(name) or not any(is_mark(name) for is_mark in marks)]
    unknown = [name for name in signals if not _is_sensor(name)]
    if is_named_so:
        return all(_ANY_SIGNAL.issuperset(words(name)) for name in unknown)
    return not unknown and (bool(signals) or {"x", "y", "z"} <= {name.lower() for name in names})
