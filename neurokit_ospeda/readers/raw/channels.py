"""Which channels hold EDA, and what their derived channels are called."""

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


def is_derived(name: str) -> bool:
    """Tell whether a name is that of a derived channel."""
    return name.endswith(tuple(derived_names("")))


def eda_channels(raw: "BaseRaw") -> list[str]:
    """Return the channels marked as EDA by the first that marks any: type, name, an earlier run, a table's rules."""
    sources = [name for name in raw.ch_names if not is_derived(name)]
    named = [name for name in sources if _EDA_NAME.search(name)]
    decomposed = [name for name in sources if derived_names(name)[0] in raw.ch_names]
    found = _typed(raw) or named or decomposed
    return found or [raw.ch_names[index] for index in eda_columns(raw.ch_names, _units(raw))]


def one_eda_channel(raw: "BaseRaw", wanted: str | None) -> str:
    """Return the channel asked for, or the only one that holds the measurement itself."""
    names, units = raw.ch_names, _units(raw)
    if wanted is None:
        for found in (_typed(raw), [names[index] for index in eda_columns(names, units)] or eda_channels(raw)):
            if len(found) == 1:
                return found[0]
    return names[choose_column(names, units, wanted)]


def _typed(raw: "BaseRaw") -> list[str]:
    types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return [name for name, kind in types if kind == "gsr" and not is_derived(name)]


def _units(raw: "BaseRaw") -> list[str]:
    return [header.unit for header in channel_headers(raw).values()]
