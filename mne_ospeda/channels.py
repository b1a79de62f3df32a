"""Which channels hold EDA, and what their derived channels are called."""

import re
from typing import Any

import mne
import numpy as np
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


def pick_eda(raw: BaseRaw, picks: Any) -> list[str]:
    """Return the names of the channels to decompose."""
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"raw must be an MNE Raw, got {type(raw).__name__}. Decompose before cutting epochs.")
    if picks is not None:
        # MNE resolves picks only on an instance; one sample of zeros spares a copy of the data.
        stub = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose=False)
        picked = stub.pick(picks, verbose=False).ch_names
        if names := [name for name in picked if not is_derived(name)]:
            return names
        raise ValueError(f"{picked} are outputs of decompose_eda. Pick the channel that they were made from.")
    types = {n: kind for n, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if not is_derived(n)}
    for names in (
        [name for name, kind in types.items() if kind == "gsr"],
        [name for name in types if _EDA_NAME.search(name)],
        [name for name in types if derived_names(name)[0] in raw.ch_names],
    ):
        if names:
            return names
    raise ValueError(
        f"No channel is of type 'gsr' or named EDA or GSR. Choose one with picks=, from: {', '.join(raw.ch_names)}."
    )
