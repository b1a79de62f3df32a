"""The annotations that `decompose_eda` adds: SCRs, artefacts and gaps."""

from typing import Any, NamedTuple

import numpy as np
from mne.io import BaseRaw

from neurokit_ospeda import Decomposition

# The descriptions of our annotations, up to the first slash.
_OUR_KINDS = ("SCR", "EDA_gap", "EDA_artefact")


class _Annotation(NamedTuple):
    """One annotation that is to be added."""

    onset: float  # s from the first sample
    duration: float  # s
    description: str
    extras: dict[str, Any]


def remove_annotations(raw: BaseRaw, channel: str, include_unassigned: bool) -> None:
    """Delete the annotations that an earlier run made for a channel, in place.

    Some file formats do not store the channel of an annotation. With `include_unassigned`, those of our annotations
    that have no channel are deleted too.
    """
    annotations = raw.annotations
    outdated = []
    for index, (description, channels) in enumerate(zip(annotations.description, annotations.ch_names, strict=True)):
        # A round trip through a BrainVision file adds the prefix "Comment/".
        kind = description.removeprefix("Comment/").split("/")[0]
        belongs_to_channel = channel in channels or (include_unassigned and not channels)
        if kind in _OUR_KINDS and belongs_to_channel:
            outdated.append(index)
    if outdated:
        annotations.delete(outdated)


def add_annotations(raw: BaseRaw, channel: str, result: Decomposition, skipped: np.ndarray) -> None:
    """Annotate the SCRs, the artefacts and the gaps of one channel, in place.

    Parameters
    ----------
    raw : Raw
        The recording to annotate.
    channel : str
        The name of the channel that was decomposed.
    result : Decomposition
        Its decomposition.
    skipped : ndarray of bool, shape (n_samples,)
        The samples that were left out because of an existing annotation. They get no second one.
    """
    rate = result.sampling_rate
    new = []

    # An SCR is annotated from its onset to its peak. Absolute times are left out of the extras, since cropping
    # would not update them.
    features = [name for name in result.scrs if name not in ("onset", "peak", "recovery")]
    for onset, *values in result.scrs[["onset", *features]].to_numpy().tolist():
        extras = dict(zip(features, values, strict=True))
        new.append(_Annotation(onset, extras["rise_time"], "SCR", extras))

    # An invalid sample is a gap unless it was skipped or is an artefact.
    is_gap = ~result.valid & ~skipped
    for start, stop, reason in result.artefacts.itertuples(index=False):
        new.append(_Annotation(start, stop - start, f"EDA_artefact/{reason}", {"reason": reason}))
        is_gap[round(start * rate) : round(stop * rate)] = False
    gap_edges = np.flatnonzero(np.diff(is_gap, prepend=False, append=False))
    for start, stop in gap_edges.reshape(-1, 2) / rate:
        new.append(_Annotation(start, stop - start, "EDA_gap", {}))
    if not new:
        return

    common_extras: dict[str, Any] = {"channel": channel, "method": result.method}
    if rate != raw.info["sfreq"]:
        common_extras["sampling_rate"] = float(rate)
    # Append in place, because `set_annotations` would shift the existing annotations of a cropped Raw.
    raw.annotations.append(
        raw.first_time + np.array([annotation.onset for annotation in new]),
        [annotation.duration for annotation in new],
        [annotation.description for annotation in new],
        ch_names=[[channel]] * len(new),
        extras=[common_extras | annotation.extras for annotation in new],
    )
