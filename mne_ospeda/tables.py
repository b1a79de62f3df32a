"""SCRs and trial scores as tables."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

import neurokit_ospeda as osp
from neurokit_ospeda.readers.raw.marks import true_onsets

from .adapter import Unit, check_method, decompose_channels


@mne.verbose
def find_scrs(
    raw: BaseRaw,
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find the skin conductance responses, reading only the picked channels.

    Parameters
    ----------
    raw, picks, method, unit, verbose, **options
        As in `decompose_eda`, ``gain`` and ``skip_by_annotation`` included.

    Returns
    -------
    DataFrame
        A row per SCR: ``channel``; ``onset``, ``peak`` and ``recovery`` in s, as in ``raw.times``;
        ``amplitude`` and ``height`` in µS; ``rise_time`` and ``recovery_time`` in s; and with
        ``scoring="model"``, ``amplitude_low`` and ``amplitude_high`` in µS.
    """
    tables = {name: result.scrs for name, _, result in decompose_channels(raw, picks, method, unit, **options)}
    check_method(raw, method)
    return pd.concat(tables, names=["channel"]).reset_index("channel").reset_index(drop=True)


@mne.verbose
def score_trials(
    raw: BaseRaw,
    events: ArrayLike,
    window: tuple[float, float] = (1, 5),
    *,
    event_id: dict[str, int] | None = None,
    response: str = "first",
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score the response to each event, in a table that fits ``Epochs(metadata=...)``.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel.
    events : array, shape (n_events, 3)
        MNE events, whose samples include ``raw.first_samp``.
    window : (float, float)
        Where an SCR's onset must lie, in s after the event.
    event_id : dict, optional
        Names for the ``condition`` column, which otherwise holds the event codes.
    response : {"first", "largest"}
        Which SCR to score if the window holds several.
    picks, method, unit, verbose, **options
        As in `decompose_eda`.

    Returns
    -------
    DataFrame
        A row per event, with the columns of `neurokit_ospeda.score_trials` (µS and s). With several
        channels, each score is prefixed by its channel's name.
    """
    array = np.asarray(events)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(f"events must be an integer array of shape (n_events, 3), got {array.dtype} {array.shape}.")
    given = (array[:, 0] - raw.first_samp) / raw.info["sfreq"]
    onsets = true_onsets(raw, given)
    if not np.allclose(onsets, given, rtol=0, atol=0.5 / raw.info["sfreq"]):
        mne.utils.warn(
            "MNE places the annotations of this EDF+D file late by its pauses. They were moved back for the scores; "
            "for epochs, take the events from the output of decompose_eda."
        )
    names = {code: name for name, code in (event_id or {}).items()}
    conditions = [names.get(code, str(code)) for code in array[:, 2]] if names else array[:, 2]
    tables = {
        channel: osp.score_trials(result, onsets, window, response=response, conditions=conditions)
        for channel, _, result in decompose_channels(raw, picks, method, unit, **options)
    }
    check_method(raw, method)
    first, shared = next(iter(tables.values())), ["onset", "condition"]
    if len(tables) == 1:
        return first
    scores = [table.drop(columns=shared).add_prefix(f"{channel}_") for channel, table in tables.items()]
    return pd.concat([first[shared], *scores], axis=1)
