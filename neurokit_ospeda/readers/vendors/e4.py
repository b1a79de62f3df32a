"""Empatica E4: its export, as a folder or a zip, and the log of its streaming server."""

import re
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.messages import collect_warnings, warn
from ..clock import sample_evenly
from ..events import event_table
from ..recording import Hints, Recording, check_size, make_recording
from ..text.decoding import decimal_mark, decode, read_text, to_numbers
from ..text.table import Table, parse_table
from ..text.timing import unix_time

# The files of an E4 export that hold no EDA.
E4_OTHERS = {"acc.csv", "bvp.csv", "hr.csv", "ibi.csv", "temp.csv", "tags.csv", "info.txt"}
# A line of the streaming server: the stream's name, which is to be filled in, the Unix time and the value.
_STREAMED = r"(?m)^\W*E4_{}\W+(\d+[.,]?\d*)\W?[ \t;]*(-?[\d.,]*\d)?"
# This many bytes at the start of a file are enough to recognise the layout.
_HEAD_BYTES = 2000
_RATE = 4  # Hz; the E4 records EDA at no other rate


def is_e4(table: Table) -> bool:
    """Tell whether a table is one column that starts with a time stamp and a rate."""
    if table.body.iloc[:, 1:].notna().any(axis=None) or len(table.body) < 3:
        return False
    start, rate = to_numbers(table.body[0].iloc[:2], table.decimal).values
    first_cell, second_cell = map(str, table.body[0].iloc[:2])
    starts_with_time = 6e8 < start < 4e9 or ":" in first_cell
    goes_on_with_time = rate > 1e6 or ":" in second_cell
    return bool(starts_with_time and not goes_on_with_time)


def read_e4(table: Table, tags: str, hints: Hints) -> Recording:
    """Read an E4's ``EDA.csv``, given the text of its ``tags.csv``."""
    numbers = Table([], table.body.iloc[1:], table.decimal, 0).numbers(0)  # the rate, and then the samples
    if numbers[0] != _RATE:
        raise ValueError(
            f"Line 2 of this E4 file gives a rate of {numbers[0]:g} Hz, but the EDA's is 4 Hz. Pass EDA.csv."
        )
    start = _e4_time(str(table.body[0].iloc[0]))
    pressed = [_e4_time(line) for line in tags.splitlines() if line.strip(" ,;\t")]
    return with_tags(numbers[1:], _RATE, start, pressed, hints, "Empatica E4", "EDA")


def with_tags(
    values: Floats, rate: float, start: float, tags: ArrayLike, hints: Hints, format: str, column: str
) -> Recording:
    """Return the recording of one of Empatica's devices, given the Unix times of its start and of its tags."""
    events = event_table(np.subtract(tags, start), ["tag"] * np.size(tags))
    return make_recording(
        values, hints, rate=rate, unit="uS", format=format, column=column, events=events, start_time=unix_time(start)
    )


def e4_tags(path: Path) -> list[Path]:
    """Return the files of tags that are named like an E4's file; or else, beside a plain ``EDA.csv``, any."""
    if path.suffix.lower() != ".csv" or "eda" not in path.stem.lower():
        return []
    own = path.with_name(re.sub("(?i)eda", "tags", path.name, count=1))
    if own.is_file():
        return [own]
    return sorted(path.parent.glob("*[tT]ags*.csv")) if path.name.lower() == "eda.csv" else []


def e4_companions(path: Path) -> list[Path]:
    """Return the `e4_tags` of a file, provided that it has the E4's layout. Beside a plain table they are not read."""
    tags = e4_tags(path)
    if not tags:
        return []
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    try:
        with collect_warnings():
            return tags if is_e4(parse_table(decode(head))) else []
    except ValueError:
        return tags  # the fault is reported when the file is read


def read_e4_folder(table: Table, path: Path, hints: Hints) -> Recording:
    """Read an E4 file that lies unpacked, with its tags."""
    if path.name.lower() in E4_OTHERS:
        raise ValueError(f"{path.name} is another of the E4's signals. Pass EDA.csv.")
    tags = e4_tags(path)
    if len(tags) > 1:
        warn(f"{tags[0].name} and {tags[1].name} may both hold the tags, so none was read. Name one tags.csv.")
    return read_e4(table, read_text(tags[0]) if len(tags) == 1 else "", hints)


def read_e4_zip(path: Path, hints: Hints) -> Recording:
    """Read an E4 export without unpacking it to disk."""
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(member.filename.lower()): member for member in archive.infolist()}
        found = [name for name in members if name.name == "eda.csv"]
        if len(found) != 1:
            raise ValueError(
                f"An E4 export has one EDA.csv, but this zip has {len(found)}. Unpack it, and pass the folder."
            )
        wanted = [members[name] for name in (found[0], found[0].with_name("tags.csv")) if name in members]
        check_size(sum(member.file_size for member in wanted), path)
        texts = []
        for member in wanted:
            with archive.open(member) as stream:
                texts.append(decode(stream.read(member.file_size + 1), hints.encoding))
    table = parse_table(texts[0], hints.decimal)
    if not is_e4(table):
        raise ValueError("The zip's EDA.csv does not start with the E4's time and rate. Unpack it, and pass the file.")
    return read_e4(table, "".join(texts[1:]), hints)


def is_e4_log(head: str) -> bool:
    """Tell whether a text has the streaming server's lines."""
    return bool(re.search(_STREAMED.format("[A-Z][a-z]+"), head))


def read_e4_log(text: str, hints: Hints) -> Recording:
    """Read the lines of the EDA, and the tags."""
    samples, tags = (re.findall(_STREAMED.format(name), text) for name in ("Gsr", "Tag"))
    complete = [[cell.replace(",", ".") for cell in row] for row in samples if row[1]]
    rows = np.array(complete, dtype=float).reshape(-1, 2)
    if len(rows) < 3:
        raise ValueError("This log of the E4's streaming server has no E4_Gsr lines. Subscribe to gsr, or use EDA.csv.")
    values, rate, start, _ = sample_evenly(rows[:, 0], rows[:, 1])
    pressed = [float(time.replace(",", ".")) for time, _ in tags]
    return with_tags(values, rate, start, pressed, hints, "Empatica E4", "E4_Gsr")


def _e4_time(cell: str) -> float:
    """Return a timestamp as Unix time in s. Newer exports write a date and a time of day instead of a number."""
    cell = cell.strip(' ,;\t"')
    if ":" in cell:
        return pd.Timestamp(cell).timestamp()
    [seconds], _ = to_numbers(pd.Series([cell]), decimal_mark([cell]))
    if np.isnan(seconds):
        raise ValueError(f"{cell!r} is not one of the E4's time stamps. Check EDA.csv and tags.csv.")
    return float(seconds)
