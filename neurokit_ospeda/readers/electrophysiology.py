"""Whatever MNE reads: EDF, BDF, BrainVision, FIF, EEGLAB and others."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.messages import warn
from .raw.channels import one_eda_channel
from .raw.headers import BRAINVISION, brainvision_parts, channel_headers, source_files
from .raw.marks import stimuli
from .raw.signal import Channel, check_earlier_run, read_channel, too_fast_for_mne
from .recording import MAX_LAZY_BYTES, Hints, Recording, check_samples, check_size, make_recording
from .text.timing import unix_time

if TYPE_CHECKING:
    from mne.io import BaseRaw

SUFFIXES = (
    ".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".fif", ".fif.gz", ".set", ".cnt", ".mff", ".ds", ".sqd", ".con",
    ".cdt", ".nedf", ".snirf", ".nxe", ".lay", ".ns3", ".mefd",
)  # fmt: skip
_IN_UTC = (".fif", ".fif.gz", ".mff", ".snirf", ".ns3", ".mefd", ".nedf")
_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt",), ".lay": (".dat",)}
_LATER_PART = re.compile(r"(-\d+|_split-\d+_\w+)\.fif(\.gz)?$")  # how MNE and BIDS name the parts of a split file
_CLIPPED = 0.1  # share of the samples at the top of the range, beyond which the header's scale is not believed


def mne_companions(path: Path) -> list[Path]:
    """Return the other files that make up a recording."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    parts = [path.with_suffix(suffix) for suffix in _PARTS.get(path.suffix.lower(), ())]
    with suppress(Exception):  # a damaged file is reported when it is read
        if path.suffix.lower() in BRAINVISION:
            parts += brainvision_parts(path)
        elif path.name.endswith((".fif", ".fif.gz")) and any(_LATER_PART.search(f.name) for f in path.parent.iterdir()):
            import mne

            parts += [path.with_name(file.name) for file in source_files(mne.io.read_raw(path, verbose="error"))[1:]]
    return [file for file in dict.fromkeys(parts) if file.is_file()]


def read_with_mne(path: Path, hints: Hints) -> Recording:
    """Read one channel, with its gaps, joins and events."""
    import mne

    check_size(sum(file.stat().st_size for file in [path, *mne_companions(path)]), path, MAX_LAZY_BYTES)
    raw = mne.io.read_raw(path, verbose="error")
    if fast := too_fast_for_mne(raw):
        raw = mne.io.read_raw(path, stim_channel=None, verbose="error")
        raw.set_channel_types(dict.fromkeys(fast, "stim"), on_unit_change="ignore", verbose="error")
    name = one_eda_channel(raw, hints.column)
    check_samples(raw.n_times * min(1, channel_headers(raw)[name].rate / raw.info["sfreq"]))
    channel = read_channel(raw, name, hints.unit, hints.gain)
    _check_range(channel, name)
    if hints.unit is None and hints.gain is None:
        check_earlier_run(raw, name, channel)
    if channel.unit is None and channel.header.unit not in ("", "n/a") and hints.unit is None:
        warn(
            f"The header gives {name!r} in {channel.header.unit}, which is no conductance. Check the result, or "
            "give --unit."
        )
    return make_recording(
        channel.values,
        hints,
        rate=channel.rate,
        unit=channel.unit,
        format="MNE",
        column=name,
        events=stimuli(raw, hints.event_indices(raw.ch_names)),
        boundaries=tuple(channel.joins),
        others=channel.others,
        start_time=_start_of(raw, path),
    )


def _start_of(raw: "BaseRaw", path: Path) -> pd.Timestamp | None:
    """Return the time of the first sample. MNE calls it UTC, but most formats store the local time, without a zone."""
    start = unix_time(raw.info["meas_date"].timestamp() + raw.first_time) if raw.info["meas_date"] else None
    return start if start is None or path.name.lower().endswith(_IN_UTC) else start.tz_localize(None)


def _check_range(channel: Channel, name: str) -> None:
    values, header = channel.values, channel.header
    share = np.mean(np.isclose(values, header.top, rtol=1e-6, atol=0))
    if share > _CLIPPED and np.nanmax(values) > np.nanmin(values):
        raise ValueError(
            f"{share:.0%} of {name!r} sits at the top of the header's range ({header.top:g} {header.unit}): the "
            "scale is wrong or the signal is clipped. Export it again, or as text."
        )
