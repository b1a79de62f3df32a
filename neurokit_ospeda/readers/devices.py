"""The text formats of single devices: Empatica E4 and OpenSignals."""

import json
import re
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from .columns import choose_column
from .events import event_table
from .recording import Hints, Recording, check_size, make_recording
from .text.decoding import decimal_mark, decode, read_text, to_numbers
from .text.table import Table, parse_table

E4_OTHERS = {"acc.csv", "bvp.csv", "hr.csv", "ibi.csv", "temp.csv", "tags.csv", "info.txt"}
# µS at full scale: the supply voltage over the sensor's gain.
_PLUX_RANGES = {
    ("EDABITREV", "bitalino_rev"): 3.3 / 0.132,
    ("EDA", "biosignalsplux"): 3 / 0.12,
    ("EDA", "channeller"): 3 / 0.12,
}


def is_e4(table: Table) -> bool:
    """Tell whether a table is one column that starts with a time stamp and a rate."""
    if table.body.iloc[:, 1:].notna().any(axis=None) or len(table.body) < 3:
        return False
    start, rate = to_numbers(table.body[0].iloc[:2], table.decimal)[0]
    return bool(
        (6e8 < start < 4e9 or ":" in str(table.body[0].iloc[0]))
        and not rate > 1e6
        and ":" not in str(table.body[0].iloc[1])
    )


def read_e4(table: Table, tags: str, hints: Hints) -> Recording:
    """Read an E4's ``EDA.csv``, given the text of its ``tags.csv``."""
    samples = Table([], table.body.iloc[1:], table.decimal, 0).numbers(0)
    if samples[0] != 4:
        raise ValueError(
            f"Line 2 of this E4 file gives a rate of {samples[0]:g} Hz, but the EDA's is 4 Hz. Pass EDA.csv."
        )
    start = _e4_time(str(table.body[0].iloc[0]))
    onsets = [_e4_time(line) - start for line in tags.splitlines() if line.strip(" ,;\t")]
    events = event_table(onsets, ["tag"] * len(onsets))
    return make_recording(samples[1:], hints, rate=4, unit="uS", format="Empatica E4", column="EDA", events=events)


def e4_tags(path: Path) -> list[Path]:
    """Return the ``tags.csv`` beside an E4's ``EDA.csv``, if there is one."""
    tags = path.with_name("tags.csv")
    return [tags] if path.name.lower() == "eda.csv" and tags.is_file() else []


def read_e4_folder(table: Table, path: Path, hints: Hints) -> Recording:
    """Read an E4 file that lies unpacked, with its tags."""
    if path.name.lower() in E4_OTHERS:
        raise ValueError(f"{path.name} is another of the E4's signals. Pass EDA.csv.")
    return read_e4(table, "".join(map(read_text, e4_tags(path))), hints)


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


def read_opensignals(text: str, hints: Hints) -> Recording:
    """Read OpenSignals text, converting its ADC counts by the maker's transfer function."""
    header = re.search(r"(?m)^# (\{.*\})\s*$", text[:100_000])
    devices = list(json.loads(header[1]).values()) if header else []
    if len(devices) != 1:
        raise ValueError(f"This OpenSignals header describes {len(devices)} devices. Export one device per file.")
    [device] = devices
    first = len(device["column"]) - len(device["sensor"])
    index = choose_column(
        [
            f"{label} ({sensor.replace('EDABIT', 'EDA BIT')})"
            for label, sensor in zip(device["column"][first:], device["sensor"], strict=True)
        ],
        [None] * len(device["sensor"]),
        hints.column,
    )
    table = parse_table(text, hints.decimal)
    values, sensor = table.numbers(first + index), device["sensor"][index]
    if not np.nansum(values % 1):
        if (full_scale := _PLUX_RANGES.get((sensor, device["device"]))) is None:
            raise ValueError(
                f"The file holds raw ADC counts of the OpenSignals sensor {sensor!r} on {device['device']!r}, whose "
                "formula is not known here. Export converted values from OpenSignals."
            )
        values = values / 2 ** device["resolution"][index - len(device["sensor"])] * full_scale
    # The sequence number shows lost packets; BITalino's starts again after 15.
    steps = np.diff(table.numbers(0)) - 1
    slots = np.r_[0, np.cumsum(1 + steps % (16 if "bitalino" in device["device"] else 2**16))].astype(int)
    if slots[-1] > 2 * slots.size:
        raise ValueError("The sequence numbers show that most samples were lost. Check the file's first column.")
    even = np.full(slots[-1] + 1, np.nan)
    even[slots] = values
    label = device["column"][first + index]
    return make_recording(even, hints, rate=device["sampling rate"], unit="uS", format="OpenSignals", column=label)


def _e4_time(cell: str) -> float:
    cell = cell.strip(' ,;\t"')
    if ":" in cell:
        return pd.Timestamp(cell).timestamp()
    [seconds], _ = to_numbers(pd.Series([cell]), decimal_mark([cell]))
    if np.isnan(seconds):
        raise ValueError(f"{cell!r} is not one of the E4's time stamps. Check EDA.csv and tags.csv.")
    return float(seconds)
