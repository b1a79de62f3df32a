"""MNE's ``picks``, with the EDA channels as its default."""

from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw

from neurokit_ospeda.for_mne import eda_channels, is_derived


def pick_eda(raw: BaseRaw, picks: Any) -> list[str]:
    """Return the names of the channels to decompose.

    Parameters
    ----------
    raw : Raw
        The recording.
    picks : str, array-like, slice or None
        As in MNE. None takes the channels of type ``gsr``, or else those named EDA or GSR.

    Returns
    -------
    list of str
        At least one name. The channels that `decompose_eda` has added are never among them.
    """
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"raw must be an MNE Raw, got {type(raw).__name__}. Decompose before cutting epochs.")
    if picks is None:
        names = eda_channels(raw)
        if not names:
            raise ValueError(
                "No channel is of type 'gsr' or named EDA or GSR. "
                f"Choose one with picks=, from: {', '.join(raw.ch_names)}."
            )
        return names

    # MNE only resolves picks on an instance. A Raw with one sample of zeros avoids copying the data.
    stub = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose=False)
    picked = stub.pick(picks, verbose=False).ch_names
    names = [name for name in picked if not is_derived(name)]
    if not names:
        raise ValueError(f"{picked} are outputs of decompose_eda. Pick the channel that they were made from.")
    return names
