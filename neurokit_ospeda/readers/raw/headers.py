"""Read what a Raw's file says about its channels and MNE does not pass on: their units, ranges and rates."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..text.decoding import decode
from .edf import SUFFIXES as EDF_SUFFIXES
from .edf import read_layout

if TYPE_CHECKING:
    from mne.io import BaseRaw

BRAINVISION = (".vhdr", ".ahdr")
# What MNE multiplies the stored values by, for each unit that it knows.
_EDF_FACTORS = {"uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "mV": 1e-3}
_BRAINVISION_FACTORS = {"uV": 1e-6, "µV": 1e-6, "mV": 1e-3, "nV": 1e-9, "uS": 1e-6, "µS": 1e-6, "": 1e-6}
# MNE assumes that every channel of an EEGLAB file is in µV.
_EEGLAB_FACTOR = 1e-6


class Header(NamedTuple):
    """One channel, as its file describes it."""

    unit: str = ""
    factor: float = 1.0  # what MNE multiplies the stored values by
    physical_max: float = np.inf  # the largest value that the file can store
    rate: float = np.inf  # Hz; finite only in formats where each channel has its own rate
    is_assumed_voltage: bool = False  # whether the format states no unit, but usually holds µV


def source_files(raw: "BaseRaw") -> list[Path]:
    """Return the files from which a Raw was read, as far as they still exist."""
    return [Path(name) for name in raw.filenames if name is not None and Path(name).is_file()]


def channel_headers(raw: "BaseRaw") -> dict[str, Header]:
    """Return the header of each channel, by its name and in the Raw's order.

    Of concatenated files, a header counts only if they all agree on the unit and the rate.
    """
    files = [_read_headers(path, raw.ch_names) for path in dict.fromkeys(source_files(raw))]
    # If the file is gone, MNE still remembers some units. They have no public accessor.
    remembered_units = getattr(raw, "_orig_units", None) or {}
    headers = {}
    for index, name in enumerate(raw.ch_names):
        stored_name = name_in_file(raw, index, list(files[0])) if files else name
        versions = [file[stored_name] for file in files if stored_name in file]
        files_agree = len({(header.unit, header.rate) for header in versions}) == 1
        if not versions:
            headers[name] = Header(remembered_units.get(name, "").replace("n/a", ""))
        elif files_agree and len(versions) == len(files):
            headers[name] = versions[0]
        else:
            headers[name] = Header()
    return headers


def name_in_file(raw: "BaseRaw", index: int, names_in_header: list[str]) -> str:
    """Return the name that a Raw's channel has in its file, since a script may have renamed it.

    MNE has no public record of this. It keeps each channel's position among those that it read, and for EDF their
    names. If these are absent, or if the channel was added later, its present name is returned.
    """
    name = raw.ch_names[index]
    if name in names_in_header:
        return name
    try:
        names_as_read = raw._raw_extras[0].get("ch_names", names_in_header)
        original = names_as_read[raw._read_picks[0][index]]
    except (AttributeError, IndexError, TypeError):
        return name
    return name if original in raw.ch_names else original


def brainvision_parts(header: Path) -> list[Path]:
    """Return the data and marker files that a BrainVision header names."""
    names = re.findall(r"(?m)^(?:Data|Marker)File=(.+)$", decode(header.read_bytes()))
    # "$b" is the format's placeholder for the header's base name.
    return [header.parent / name.strip().replace("$b", header.stem) for name in names]


def _read_headers(data: Path, names: list[str]) -> dict[str, Header]:
    """Return the channels' headers for one data file; none for a format in which MNE keeps all that we need."""
    suffix = data.suffix.lower()
    if suffix in EDF_SUFFIXES:
        return _edf_headers(data)
    if suffix in (".set", ".fdt"):
        return dict.fromkeys(names, Header(factor=_EEGLAB_FACTOR, is_assumed_voltage=True))
    if suffix in (".eeg", ".dat", ".seg") and (header_file := _find_brainvision_header(data)):
        return _brainvision_headers(header_file)
    return {}


def _edf_headers(path: Path) -> dict[str, Header]:
    """Return the headers of an EDF or BDF file, under the names that MNE gives the channels."""
    layout = read_layout(path)
    labels = [signal.label for signal in layout.signals]
    headers = {}
    for index, signal in enumerate(layout.signals):
        name = signal.label
        if labels.count(signal.label) > 1:
            # MNE numbers the signals that share a label, from 0.
            name += f"-{labels[:index].count(signal.label)}"
        rate = signal.samples_per_record / layout.record_duration
        headers[name] = Header(signal.unit, _EDF_FACTORS.get(signal.unit, 1), signal.physical_max, rate)
    return headers


def _brainvision_headers(header_file: Path) -> dict[str, Header]:
    """Parse the channels' lines in a BrainVision header: ``Ch1=name,reference,resolution`` and perhaps ``,unit``."""
    # The section of coordinates has lines of the same form.
    text = decode(header_file.read_bytes()).partition("[Coordinates]")[0]
    headers = {}
    for line in re.findall(r"(?m)^Ch\d+=(.*)$", text):
        fields = line.split(",")
        name = fields[0].replace(r"\1", ",")  # the format's escape for a comma
        unit = fields[3].strip() if len(fields) > 3 else ""
        headers[name] = Header(unit, _BRAINVISION_FACTORS.get(unit, 1))
    return headers


def _find_brainvision_header(data: Path) -> Path | None:
    """Find the header that belongs to a BrainVision data file. A Raw remembers only the data file."""
    for suffix in BRAINVISION:
        if data.with_suffix(suffix).is_file():
            return data.with_suffix(suffix)
    # The header may have been renamed, so look for one that refers to this file.
    for path in sorted(data.parent.iterdir()):
        if path.suffix.lower() in BRAINVISION and data in brainvision_parts(path):
            return path
    return None
