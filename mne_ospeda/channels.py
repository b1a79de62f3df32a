"""MNE's ``picks``, with the EDA channels as its default."""

from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw
from mne.utils import logger

from neurokit_ospeda.for_mne import derived_names, eda_channels, is_derived, warn


def pick_eda(raw: BaseRaw, picks: Any, prefer_decomposed: bool = False) -> list[str]:
    """Return the names of the channels to decompose.

    Parameters
    ----------
    raw : Raw
        The recording.
    picks : str, array-like, slice or None
        As in MNE. None takes the channels of type ``gsr``, or else those named EDA or GSR, and leaves out any
        that are in ``info["bads"]``.
    prefer_decomposed : bool
        Whether None takes the channels that `decompose_eda` has decomposed, if there are any.

    Returns
    -------
    list of str
        At least one name. The channels that `decompose_eda` has added are never among them.
    """
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"raw must be an MNE Raw, got {type(raw).__name__}. Decompose before cutting epochs.")
    if picks is None:
        decomposed = [name for name in raw.ch_names if set(derived_names(name)) & set(raw.ch_names)]
        names = decomposed if prefer_decomposed and decomposed else eda_channels(raw)
        if not names:
            raise ValueError(
                "No channel is of type 'gsr' or named EDA or GSR. "
                f"Choose one with picks=, from: {', '.join(raw.ch_names)}."
            )
        return _without_bads(raw, names)

    # MNE only resolves picks on an instance. A Raw with one sample of zeros avoids copying the data.
    stub = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose=False)
    picked = stub.pick(picks, verbose=False).ch_names
    names = [name for name in picked if not is_derived(name)]
    if not names:
        raise ValueError(f"{picked} are outputs of decompose_eda. Pick the channel that they were made from.")
    return names


def _without_bads(raw: BaseRaw, names: list[str]) -> list[str]:
    """Return the channels that are not marked as bad; or all of them, with a warning, if none would be left."""
    good = [name for name in names if name not in raw.info["bads"]]
    bad = ", ".join(name for name in names if name not in good)
    if not good:
        # Some pipelines mark the EDA as bad only to keep it out of the EEG's analysis.
        warn(f"{bad} is in info['bads'], but is used since there is no other EDA channel. If it is good, pass picks=.")
        return names
    if bad:
        logger.info(f"Skipping {bad}, which is in info['bads']")
    return good
