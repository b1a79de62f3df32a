"""What the header of a Raw's file says of its channels, and MNE does not pass on."""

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
_EEGLAB_FACTOR = 1e-6


class Header(NamedTuple):
    """One channel, as its file describes it."""

    unit: str = ""
    factor: float = 1.0  # the values that MNE delivers over those stored
    top: float = np.inf  # the largest value that the file can store
    rate: float = np.inf  # Hz; only where each channel has its own


def source_files(raw: "BaseRaw") -> list[Path]:
    """Return the files behind a Raw that are still there."""
    return [Path(name) for name in raw.filenames if name is not None and Path(name).is_file()]


def channel_headers(raw: "BaseRaw") -> dict[str, Header]:
    """Return each channel's header. Of concatenated files, only what they agree on counts."""
    files = [_read_headers(path, raw.ch_names) for path in dict.fromkeys(source_files(raw))] or [{}]
    # MNE keeps a short list of units through renaming, which the file cannot follow. It has no public name.
    remembered = getattr(raw, "_orig_units", None) or {}
    headers = {}
    for name in raw.ch_names:
        versions = [file[name] for file in files if name in file]
        if len(versions) == len(files) and len({(header.unit, header.rate) for header in versions}) == 1:
            headers[name] = versions[0]
        else:
            headers[name] = Header("" if versions else remembered.get(name, "").replace("n/a", ""))
    return headers


def brainvision_parts(header: Path) -> list[Path]:
    """Return the data and marker files that a BrainVision header names."""
    names = re.findall(r"(?m)^(?:Data|Marker)File=(.+)$", decode(header.read_bytes()))
    return [header.parent / name.strip().replace("$b", header.stem) for name in names]


def _read_headers(data: Path, names: list[str]) -> dict[str, Header]:
    if data.suffix.lower() in EDF_SUFFIXES:
        layout = read_layout(data)
        labels, headers = [signal.label for signal in layout.signals], {}
        for index, signal in enumerate(layout.signals):
            # MNE numbers the signals that share a label.
            number = f"-{labels[:index].count(signal.label)}" if labels.count(signal.label) > 1 else ""
            factor, rate = _EDF_FACTORS.get(signal.unit, 1), signal.size / layout.duration
            headers[signal.label + number] = Header(signal.unit, factor, signal.top, rate)
        return headers
    if data.suffix.lower() in (".set", ".fdt"):
        return dict.fromkeys(names, Header(factor=_EEGLAB_FACTOR))
    if data.suffix.lower() in (".eeg", ".dat", ".seg") and (header := _brainvision_header(data)):
        lines = re.findall(r"(?m)^Ch\d+=(.*)$", decode(header.read_bytes()).partition("[Coordinates]")[0])
        entries = [line.split(",") for line in lines]  # name, reference, resolution, and perhaps the unit
        units = {cells[0].replace(r"\1", ","): "".join(cells[3:4]).strip() for cells in entries}
        return {name: Header(unit, _BRAINVISION_FACTORS.get(unit, 1)) for name, unit in units.items()}
    return {}


def _brainvision_header(data: Path) -> Path | None:
    """Return the header of a data file, which is all that a Raw remembers."""
    for suffix in BRAINVISION:
        if data.with_suffix(suffix).is_file():
            return data.with_suffix(suffix)
    renamed = (path for path in sorted(data.parent.iterdir()) if path.suffix.lower() in BRAINVISION)
    return next((path for path in renamed if data in brainvision_parts(path)), None)
