"""The annotations that `decompose_eda` adds: SCRs, artefacts and gaps."""

from typing import Any

import numpy as np
from mne.io import BaseRaw

from neurokit_ospeda import Decomposition

_OURS = ("SCR", "EDA_gap", "EDA_artefact")


def remove_marks(raw: BaseRaw, channel: str, orphans: bool) -> None:
    """Delete a channel's marks from an earlier run; with `orphans`, also those that lost their channel in a file."""
    stale = []
    for index, (text, names) in enumerate(zip(raw.annotations.description, raw.annotations.ch_names, strict=True)):
        kind = text.removeprefix("Comment/").split("/")[0]
        is_orphan = orphans and not names
        if kind in _OURS and (channel in names or is_orphan):
            stale.append(index)
    if stale:
        raw.annotations.delete(stale)


def add_marks(raw: BaseRaw, channel: str, result: Decomposition, skipped: np.ndarray) -> None:
    """Annotate the SCRs, the artefacts, and the gaps that no annotation explains yet."""
    rate = result.sampling_rate
    marks: list[tuple[float, float, str, dict[str, Any]]] = []
    features = [name for name in result.scrs if name not in ("onset", "peak", "recovery")]
    for onset, *values in result.scrs[["onset", *features]].to_numpy().tolist():
        extras = dict(zip(features, values, strict=True))
        marks.append((onset, extras["rise_time"], "SCR", extras))
    unexplained = ~result.valid & ~skipped
    for start, stop, reason in result.artefacts.itertuples(index=False):
        marks.append((start, stop - start, f"EDA_artefact/{reason}", {"reason": reason}))
        unexplained[round(start * rate) : round(stop * rate)] = False
    for start, stop in np.flatnonzero(np.diff(unexplained, prepend=False, append=False)).reshape(-1, 2) / rate:
        marks.append((start, stop - start, "EDA_gap", {}))
    shared: dict[str, Any] = {"channel": channel, "method": result.method}
    if rate != raw.info["sfreq"]:
        shared["sampling_rate"] = float(rate)
    if marks:
        onsets, durations, descriptions, details = zip(*marks, strict=True)
        raw.annotations.append(  # in place: set_annotations would shift the existing ones of a cropped Raw
            raw.first_time + np.array(onsets),
            durations,
            descriptions,
            ch_names=[[channel]] * len(marks),
            extras=[shared | extras for extras in details],
        )
