"""One EDA channel of a Raw: its values, rate, unit, gaps and joins."""

import logging
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.common import Bools, Floats
from ...core.prepare.units import infer_unit, is_plausible, known_unit, typical_level
from . import edf
from .channels import derived_names
from .headers import Header, channel_headers, source_files
from .marks import SKIPPED, Prefixes, join_times, skipped_samples
from .samples import read_alone, read_samples, read_slow_channel

if TYPE_CHECKING:
    from mne.io import BaseRaw

# The resistances as FIF's unit and power of ten, in which a decomposed Raw keeps what its file's header said.
FIFF_RESISTANCES = {"ohm": (109, 0), "kohm": (109, 3), "Mohm": (109, 6)}
_MAX_SIEMENS = 1e-3  # a channel of type gsr with larger values is not in the unit of its type


class Channel(NamedTuple):
    """What a Raw and its file say of one channel."""

    values: Floats  # with NaN in skipped spans
    rate: float  # Hz
    unit: str | None  # of the values, if it is stated
    skipped: Bools
    joins: list[float]  # s
    header: Header


def read_channel(raw: "BaseRaw", name: str, unit: str | None = None, skip: Prefixes = SKIPPED) -> Channel:
    """Read a channel, given the `unit` that the user says it is in, if any."""
    header = channel_headers(raw)[name]
    rate = min(raw.info["sfreq"], header.rate, _earlier_rate(raw, name))
    if np.isclose(rate, raw.info["sfreq"]):
        values, rate = read_samples(raw, name), raw.info["sfreq"]
    else:
        untouched = not raw.preload and len(raw.filenames) == 1 and rate == header.rate
        values = read_slow_channel(raw, name, rate, from_file=untouched)
    skipped = skipped_samples(raw, name, skip, rate, values.size)
    values[skipped] = np.nan

    stated = _stated_unit(raw, name, header, values)
    gain = header.gain if header.gain != 1 else _earlier_gain(raw, name, values)
    if gain != 1 and _is_skin(values / gain, unit or stated):
        values /= gain  # as stored, which is what the header's unit and the user's describe
    elif gain == 1e-6 and stated == "uS":
        stated = "S"
    if stated is None and raw.get_channel_types([name]) == ["gsr"] and 0 < typical_level(values) < _MAX_SIEMENS:
        stated = "S"
    return Channel(values, rate, stated, skipped, [min(t, values.size / rate) for t in join_times(raw, name)], header)


def settle_unit(name: str, channel: Channel) -> str:
    """Return the stated unit if skin can give the values in it, or else the one that their magnitude shows."""
    stated = channel.unit if channel.unit is not None and is_plausible(channel.values, channel.unit) else None
    unit = stated or infer_unit(channel.values)
    logging.getLogger("mne").info(
        f"Reading {name} with unit={unit!r}, {'as stated' if stated else 'judged by its magnitude'}"
    )
    return unit


def _stated_unit(raw: "BaseRaw", name: str, header: Header, values: Floats) -> str | None:
    about = raw.info["chs"][raw.ch_names.index(name)]
    for unit, code in FIFF_RESISTANCES.items():
        if code == (about["unit"], about["unit_mul"]):
            return unit
    stated = known_unit(header.unit)
    # A script may have converted a resistance by now, and 50 kΩ and 20 µS are both plausible in either unit.
    reopens = np.isfinite(header.rate) and source_files(raw)[0].suffix.lower() in edf.SUFFIXES
    if stated in FIFF_RESISTANCES and raw.preload and reopens and len(raw.filenames) == 1:
        stored = read_alone(raw, name)
        return stated if 0.99 * stored.min() <= typical_level(values) <= 1.01 * stored.max() else None
    return stated


def _is_skin(values: Floats, unit: str | None) -> bool:
    try:
        return is_plausible(values, unit or infer_unit(values))
    except ValueError:
        return False


def _earlier_rate(raw: "BaseRaw", name: str) -> float:
    """Return the rate that `decompose_eda` noted for a slow channel: its output has no file to ask."""
    noted = (extras for extras in raw.annotations.extras if extras.get("channel") == name)
    return next((extras["sampling_rate"] for extras in noted if "sampling_rate" in extras), np.inf)


def _earlier_gain(raw: "BaseRaw", name: str, values: Floats) -> float:
    """Return MNE's gain for volts, if an earlier run's tonic channel shows that it was undone."""
    tonic = derived_names(name)[0]
    level = typical_level(read_samples(raw, tonic)) * 1e6 if tonic in raw.ch_names else 0
    return next((gain for gain in (1e-3, 1e-6) if level / 3 < typical_level(values) / gain < level * 3), 1.0)
