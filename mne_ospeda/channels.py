"""MNE's ``picks``, with the EDA channels as its default."""

from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw

from neurokit_ospeda.for_mne import eda_channels, is_derived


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
    if names := eda_channels(raw):
        return names
    raise ValueError(
        f"No channel is of type 'gsr' or named EDA or GSR. Choose one with picks=, from: {', '.join(raw.ch_names)}."
    )
