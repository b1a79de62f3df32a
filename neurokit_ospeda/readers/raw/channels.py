"""Find the EDA channels of a Raw, and name the channels that are derived from them."""

import re
from typing import TYPE_CHECKING

from ..columns import choose_column, eda_columns
from .headers import channel_headers

if TYPE_CHECKING:
    from mne.io import BaseRaw

COMPONENTS = ("tonic", "phasic", "driver")
# EDA as a word of its own ("EDA1", "leftEDA"; not "pedal"), or GSR anywhere.
_EDA_NAME = re.compile(r"(?i:(?<![a-z])eda(?![a-z])|gsr)|(?<![A-Z])EDA(?![A-Z])")


def derived_names(channel: str) -> list[str]:
    """Return the names of the channels that `decompose_eda` makes from one."""
    return [f"{channel}_{component}" for component in COMPONENTS]


def tonic_name(channel: str) -> str:
    """Return the name of the tonic channel that `decompose_eda` makes from one."""
    return f"{channel}_tonic"


def is_derived(name: str) -> bool:
    """Return whether a name is that of a derived channel."""
    return name.endswith(tuple(derived_names("")))


def eda_channels(raw: "BaseRaw") -> list[str]:
    """Return the names of all EDA channels, by the first of these rules that finds any.

    1. The channel has the type ``gsr``.
    2. Its name contains "EDA" or "GSR".
    3. It was decomposed before, and so has a tonic channel.
    4. Its name or its unit would mark it as EDA in a table (see `eda_columns`).
    """
    originals = [name for name in raw.ch_names if not is_derived(name)]
    named = [name for name in originals if _EDA_NAME.search(name)]
    decomposed = [name for name in originals if tonic_name(name) in raw.ch_names]
    if found := _gsr_channels(raw) or named or decomposed:
        return found
    return [raw.ch_names[index] for index in eda_columns(raw.ch_names, _units(raw))]


def one_eda_channel(raw: "BaseRaw", wanted: str | None) -> str:
    """Return the `wanted` channel, or else the only one that holds an EDA measurement. Raise a ValueError otherwise."""
    names = raw.ch_names
    units = _units(raw)
    if wanted is None:
        by_type = _gsr_channels(raw)
        if len(by_type) == 1:
            return by_type[0]
        # The rules for tables come first here, since they can tell a measurement from its processed copies.
        by_name = [names[index] for index in eda_columns(names, units)] or eda_channels(raw)
        if len(by_name) == 1:
            return by_name[0]
    return names[choose_column(names, units, wanted)]


def _gsr_channels(raw: "BaseRaw") -> list[str]:
    """Return the channels of type ``gsr``, except for derived ones."""
    types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return [name for name, channel_type in types if channel_type == "gsr" and not is_derived(name)]


def _units(raw: "BaseRaw") -> list[str]:
    """Return each channel's unit, as its file states it."""
    return [header.unit for header in channel_headers(raw).values()]
