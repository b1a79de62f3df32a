"""Read the formats that MNE supports: EDF, BDF, BrainVision, FIF, EEGLAB and others."""

import re
import warnings
from contextlib import suppress
from datetime import timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.messages import option, warn
from ..core.prepare.units import ARBITRARY
from .raw import edf
from .raw.channels import one_eda_channel
from .raw.filtering import high_pass_message
from .raw.headers import BRAINVISION, brainvision_parts, channel_headers, source_files
from .raw.marks import read_stimuli
from .raw.signal import Channel, check_earlier_run, read_channel, too_fast_for_mne
from .recording import (
    INCOMPLETE,
    MAX_LAZY_BYTES,
    Hints,
    Recording,
    check_samples,
    check_size,
    compare_lengths,
    make_recording,
)
from .text.timing import unix_time

if TYPE_CHECKING:
    from mne.io import BaseRaw

SUFFIXES = (
    ".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".fif", ".fif.gz", ".set", ".cnt", ".mff", ".ds", ".sqd", ".con",
    ".cdt", ".nedf", ".snirf", ".nxe", ".lay", ".ns3", ".mefd",
)  # fmt: skip
# The formats that store their start in UTC. The others store the local time, without a time zone.
_IN_UTC = (".fif", ".fif.gz", ".mff", ".snirf", ".ns3", ".mefd", ".nedf")
# The suffixes of the files that may accompany each kind of header.
_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt",), ".lay": (".dat",)}
# How MNE and BIDS name the parts of a split FIF file.
_LATER_PART = re.compile(r"(-\d+|_split-\d+_\w+)\.fif(\.gz)?$")
# If more than this fraction of the samples is at the top of the header's range, the file is refused (chosen).
_MAX_CLIPPED_FRACTION = 0.1


def mne_companions(path: Path) -> list[Path]:
    """Return the other files that make up a recording."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    parts = [path.with_suffix(suffix) for suffix in _PARTS.get(path.suffix.lower(), ())]
    with suppress(Exception):  # a damaged file is reported when it is read
        if path.suffix.lower() in BRAINVISION:
            parts += brainvision_parts(path)
        elif path.name.endswith((".fif", ".fif.gz")):
            parts += _later_fif_parts(path)
    return [file for file in dict.fromkeys(parts) if file.is_file()]


def _later_fif_parts(path: Path) -> list[Path]:
    """Return the files in which a split FIF file continues."""
    # Opening the file is slow, so do it only if the folder holds something that is named like a part.
    if not any(_LATER_PART.search(file.name) for file in path.parent.iterdir()):
        return []
    import mne

    raw = mne.io.read_raw(path, verbose="error")
    return [path.with_name(file.name) for file in source_files(raw)[1:]]


def read_with_mne(path: Path, hints: Hints) -> Recording:
    """Read the EDA channel, with its gaps, joins and events."""
    check_size(sum(file.stat().st_size for file in [path, *mne_companions(path)]), path, MAX_LAZY_BYTES)
    with warnings.catch_warnings(record=True) as from_mne:
        warnings.simplefilter("always")
        raw = _open_raw(path, hints.encoding)
    # MNE drops the markers that lie beyond the data, and tells of it only in a warning.
    if omitted := re.search(r"Omitted (\d+) annotation", " ".join(str(each.message) for each in from_mne)):
        warn(
            f"{omitted[1]} of the file's markers lie outside its {raw.n_times / raw.info['sfreq']:.1f} s of data, and "
            "were dropped. The file may be incomplete, or its rate wrong. Copy or export it again.",
            INCOMPLETE,
        )
    for part in brainvision_parts(path) if path.suffix.lower() in BRAINVISION else []:
        if part.suffix.lower().endswith("mrk") and not (part.is_file() or path.with_suffix(part.suffix).is_file()):
            warn(f"The marker file {part.name} is missing, so its events were not read. Copy it too.", INCOMPLETE)
    name = one_eda_channel(raw, hints.column)
    # The size limit applies at the channel's own rate, which may be lower than the Raw's.
    rate_ratio = min(1, channel_headers(raw)[name].rate / raw.info["sfreq"])
    check_samples(raw.n_times * rate_ratio)

    channel = read_channel(raw, name, hints.unit, hints.gain)
    _check_clipping(channel, name)
    if (announced := _announced_duration(raw, path)) is not None:
        compare_lengths(round(announced * raw.info["sfreq"]), raw.n_times, raw.info["sfreq"])
    if filtered := high_pass_message(raw, name, channel.values, channel.rate, hints.unit == ARBITRARY):
        warn(filtered)
    if hints.unit is None and hints.gain is None:
        check_earlier_run(raw, name, channel)
    if channel.unit is None and channel.header.unit not in ("", "n/a") and hints.unit is None:
        warn(
            f"The header gives {name!r} in {channel.header.unit}, which is no conductance. Check the result, or "
            f"give {option('unit')}."
        )
    return make_recording(
        channel.values,
        hints,
        rate=channel.rate,
        unit=channel.unit,
        format="MNE",
        column=name,
        events=read_stimuli(raw, hints.event_indices(raw.ch_names)),
        boundaries=tuple(channel.joins),
        others=channel.others,
        start_time=_start_time(raw, path),
    )


def _open_raw(path: Path, encoding: str | None) -> "BaseRaw":
    """Open a file without loading its samples. `encoding` is for EDF annotations that are not in UTF-8."""
    import mne

    options = {"verbose": "warning"}
    try:
        raw = mne.io.read_raw(path, **options)
    except Exception as error:
        # EDF+ prescribes UTF-8 for its annotations, but many recorders write their system's code page.
        if not isinstance(error.__cause__, UnicodeDecodeError) or path.suffix.lower() not in edf.SUFFIXES:
            raise
        options["encoding"] = encoding or "latin-1"
        raw = mne.io.read_raw(path, **options)
    if fast_triggers := too_fast_for_mne(raw):
        # Reopen with the triggers as ordinary channels, so that MNE uses their rate, and then restore their type.
        raw = mne.io.read_raw(path, stim_channel=None, **options)
        raw.set_channel_types(dict.fromkeys(fast_triggers, "stim"), on_unit_change="ignore", verbose="error")
    return raw


def _announced_duration(raw: "BaseRaw", path: Path) -> float | None:
    """Return the duration in s that a header states, for the formats in which MNE goes by the file's size instead."""
    if path.suffix.lower() in edf.SUFFIXES:
        layout = edf.read_layout(path)
        return layout.n_records * layout.record_duration if layout.n_records > 0 else None
    if path.suffix.lower() in BRAINVISION and (stated := re.search(rb"(?m)^DataPoints=(\d+)", path.read_bytes())):
        return int(stated[1]) / raw.info["sfreq"] or None
    return None


def _start_time(raw: "BaseRaw", path: Path) -> pd.Timestamp | None:
    """Return the date and time of the first sample, if the file states them."""
    if not raw.info["meas_date"]:
        return None
    start = unix_time(raw.info["meas_date"].timestamp() + raw.first_time)
    # A file may state the time zone of its recording, in which a log's times of day are then given.
    if start is not None and (zone := re.fullmatch(r"([-+])(\d\d):?(\d\d)", raw.info["utc_offset"] or "")):
        offset = timedelta(hours=int(zone[2]), minutes=int(zone[3]))
        return start.tz_convert(timezone(offset if zone[1] == "+" else -offset))
    if start is None or path.name.lower().endswith(_IN_UTC):
        return start
    return start.tz_localize(None)  # MNE labels even a local time as UTC


def _check_clipping(channel: Channel, name: str) -> None:
    """Raise a ValueError if much of a channel, though not all, is at the largest value that its file can store."""
    values = channel.values
    header = channel.header
    clipped_fraction = np.mean(np.isclose(values, header.physical_max, rtol=1e-6, atol=0))
    if clipped_fraction > _MAX_CLIPPED_FRACTION and np.nanmax(values) > np.nanmin(values):
        raise ValueError(
            f"{clipped_fraction:.0%} of {name!r} sits at the top of the header's range "
            f"({header.physical_max:g} {header.unit}): the scale is wrong or the signal is clipped. "
            "Export it again, or as text."
        )
