"""Whatever MNE reads: EDF, BDF, BrainVision, FIF, EEGLAB and others."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.common import warn
from .columns import choose_column
from .recording import (
    MAX_LAZY_BYTES,
    MAX_SAMPLES,
    Hints,
    Recording,
    check_size,
    event_table,
    known_unit,
    make_recording,
)
from .text import decode

SUFFIXES = (
    ".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".fif", ".fif.gz", ".set", ".cnt", ".mff", ".ds", ".sqd", ".con",
    ".cdt", ".nedf", ".snirf", ".nxe", ".lay", ".ns3", ".mefd",
)  # fmt: skip
_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt",), ".lay": (".dat",)}
_NOT_STIMULI = re.compile(r"(?i)(comment/)?(bad|edge|boundary|new segment|scr$|eda_(gap|artefact))")


class _Scale(NamedTuple):
    """What a header says of a channel, which MNE does not pass on."""

    unit: str
    top: float = np.inf  # the largest value that the file can hold


def mne_companions(path: Path) -> list[Path]:
    """Return the other files that make up a recording."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    parts = [path.with_suffix(suffix) for suffix in _PARTS.get(path.suffix.lower(), ())]
    return [file for file in parts if file.is_file()]


def read_with_mne(path: Path, hints: Hints) -> Recording:
    """Read one channel, with the gaps and boundaries of its annotations."""
    import mne

    from mne_ospeda.adapter import read_channel
    from mne_ospeda.annotations import SKIPPED, boundary_times
    from mne_ospeda.channels import is_derived

    check_size(sum(file.stat().st_size for file in [path, *mne_companions(path)]), path, MAX_LAZY_BYTES)
    raw = mne.io.read_raw(path, verbose="error")
    scales = _header_scales(path)
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    typed = [name for name in raw.ch_names if types[name] == "gsr" and not is_derived(name)]
    wanted = hints.column or (typed[0] if len(typed) == 1 else None)
    name = raw.ch_names[choose_column(raw.ch_names, [scales.get(n, _Scale("")).unit for n in raw.ch_names], wanted)]
    events = _events(raw)
    if path.suffix.lower() in (".edf", ".bdf"):  # alone, a slow channel is not upsampled, which would bend its ends
        raw = mne.io.read_raw(path, include=[name], verbose="error")
    if raw.n_times > MAX_SAMPLES:
        raise ValueError(f"The channel has more than the size limit of {MAX_SAMPLES:,} samples. Split or resample it.")
    values = read_channel(raw, name, SKIPPED)

    scale = scales.get(name, _Scale(""))
    if (share := np.mean(values >= scale.top * (1 - 1e-6))) > 0.1 and np.nanmax(values) > np.nanmin(values):
        raise ValueError(
            f"{share:.0%} of {name!r} sits at the top of the header's range ({scale.top:g} {scale.unit}): the "
            "scale is wrong or the signal is clipped. Export it again, or as text."
        )
    unit = known_unit(scale.unit)
    if path.suffix.lower() in (".vhdr", ".ahdr") and scale.unit in ("µS", "uS"):
        unit = "S"  # MNE has converted these two spellings
    elif unit is None and scale.unit not in ("", "n/a") and hints.unit is None:
        warn(f"The header gives {name!r} in {scale.unit}, which is no conductance. Check the result, or give --unit.")
    elif types[name] == "gsr" and unit is None and np.nanmax(np.abs(values)) < 1e-3:
        unit = "S"
    joins = tuple(boundary_times(raw, name))
    return make_recording(
        values, hints, rate=raw.info["sfreq"], unit=unit, format="MNE", column=name, events=events, boundaries=joins
    )


def _events(raw: Any) -> Any:
    import mne

    marks = zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True)
    events = [(onset, text) for onset, text in marks if not _NOT_STIMULI.match(text)]
    stims = [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True)]
    if stims and not events:
        channel = next((name for name in ("STI101", "STI 014") if name in stims), stims[0])
        # BioSemi keeps status flags above the 16 bits of the trigger.
        found = mne.find_events(raw, channel, shortest_event=1, mask=2**16 - 1, verbose="error")
        events = [((sample - raw.first_samp) / raw.info["sfreq"], code) for sample, _, code in found]
    return event_table(*zip(*events, strict=True))


def _header_scales(path: Path) -> dict[str, _Scale]:
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        channels = re.findall(r"(?m)^Ch\d+=([^,]*),[^,]*,[^,]*,([^,\n]+)$", decode(path.read_bytes()))
        return {name: _Scale(unit.strip()) for name, unit in channels}
    if path.suffix.lower() not in (".edf", ".bdf"):
        return {}
    with path.open("rb") as stream:
        count = int(stream.read(256)[252:])
        # Label, transducer, unit, physical minimum and maximum: each for all channels in turn.
        fields = [[decode(stream.read(width).strip(b"\0 ")) for _ in range(count)] for width in (16, 80, 8, 8, 8)]
    return {name: _Scale(unit, float(top.replace(",", "."))) for name, _, unit, _, top in zip(*fields, strict=True)}
