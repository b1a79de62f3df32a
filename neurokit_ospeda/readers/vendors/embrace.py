"""Empatica EmbracePlus: Avro files of up to half an hour, which follow each other within a session."""

import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..libraries import library
from ..recording import Hints, Recording, check_samples, check_size
from .e4 import with_tags

_NAME = re.compile(r"(.*)_(\d+)\.avro", re.IGNORECASE)  # the participant, and the Unix time of the start
# A longer break between two files than this many seconds ends the session. It was chosen to allow for a restart.
_SESSION_GAP = 60.0


class _Part(NamedTuple):
    """The EDA of one record in a file."""

    start: float  # Unix time, s
    rate: float  # Hz
    values: Floats  # µS
    tags: Floats  # Unix times, s

    @property
    def stop(self) -> float:
        return self.start + self.values.size / self.rate


def read_embrace(path: Path, hints: Hints) -> Recording:
    """Read the whole session of which a file is a part, with its tags as events."""
    parts = [part for file in session_files(path) for part in _parts(file)]
    if not parts:
        raise ValueError("This EmbracePlus file holds no EDA. Check that the sensor was switched on in the study.")
    start = parts[0].start
    count = sum(part.values.size for part in parts)
    rate = round(count / sum(part.stop - part.start for part in parts), 4)
    expected_samples = (parts[-1].stop - start) * rate
    check_samples(expected_samples)

    # Put each part where its start time says, with NaN in the breaks between them.
    values = np.full(round(expected_samples) + len(parts), np.nan)
    filled = 0
    for part in parts:
        first = round((part.start - start) * rate)
        if abs(first - filled) <= 1:  # the clocks differ by rounding, so no sample was lost
            first = filled
        filled = first + part.values.size
        values[first:filled] = part.values[: values.size - first]
    tags = np.unique(np.concatenate([part.tags for part in parts]))
    return with_tags(values[:filled], rate, start, tags, hints, "EmbracePlus", "eda")


def session_files(path: Path) -> list[Path]:
    """Return, in time order, the files of one participant in a folder that run on from one another, around this one."""
    if not (name := _NAME.fullmatch(path.name)):
        return [path]
    named = ((_NAME.fullmatch(file.name), file) for file in path.parent.iterdir())
    by_start = sorted((int(match[2]), file) for match, file in named if match and match[1] == name[1])
    files = [file for _, file in by_start]
    first = last = files.index(path)
    while first > 0 and _runs_on(files[first - 1], files[first]):
        first -= 1
    while last + 1 < len(files) and _runs_on(files[last], files[last + 1]):
        last += 1
    return files[first : last + 1]


def _runs_on(earlier: Path, later: Path) -> bool:
    """Return whether the later file begins about when the earlier one ends."""
    (_, earlier_stop), (later_start, _) = (
        _span(file, file.stat().st_mtime_ns, file.stat().st_size) for file in (earlier, later)
    )
    return abs(later_start - earlier_stop) <= _SESSION_GAP


@lru_cache(maxsize=4096)
def _span(path: Path, *_version: int) -> tuple[float, float]:
    """Return the Unix times at which a file's EDA starts and stops; NaN if it cannot be read.

    That error is reported when the file itself is read. `_version` serves only to renew the cache if the file changes.
    """
    try:
        parts = _parts(path)
        return parts[0].start, parts[-1].stop
    except Exception:
        return np.nan, np.nan


def _parts(path: Path) -> list[_Part]:
    """Return the EDA of each record in an Avro file that has any."""
    fastavro = library("fastavro", "EmbracePlus files")
    check_size(path.stat().st_size, path)
    parts = []
    unpacked_bytes = 0
    with path.open("rb") as stream:
        for block in fastavro.block_reader(stream):
            unpacked_bytes += block.bytes_.getbuffer().nbytes
            check_size(unpacked_bytes, path)
            for record in block:
                raw = record.get("rawData", {})
                if "eda" not in raw:
                    raise ValueError(
                        "This Avro file has no rawData.eda, so it is not EmbracePlus's. Export the EDA as CSV."
                    )
                eda = raw["eda"]
                tags_in_microseconds = (raw.get("tags") or {}).get("tagsTimeMicros", [])
                tags = np.array(tags_in_microseconds) / 1e6
                if eda["values"]:
                    start = eda["timestampStart"] / 1e6
                    parts.append(_Part(start, eda["samplingFrequency"], np.array(eda["values"]), tags))
    return parts
