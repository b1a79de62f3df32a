"""Annotations in (gaps and boundaries) and out (SCRs, artefacts and gaps)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.io import BaseRaw

from neurokit_ospeda import Decomposition

SKIPPED = ("bad",)
_OURS = ("SCR", "EDA_gap", "EDA_artefact")


def skipped_samples(raw: BaseRaw, channel: str, prefixes: str | Sequence[str] | None) -> np.ndarray:
    """Mark the samples under annotations that start with a prefix and concern the channel."""
    wanted = tuple(prefix.lower() for prefix in ([prefixes] if isinstance(prefixes, str) else prefixes or ()))
    skipped = np.zeros(raw.n_times, dtype=bool)
    for description, start, stop in _spans(raw, channel):
        if description.startswith(wanted):
            skipped[start:stop] = True
    return skipped


def boundary_times(raw: BaseRaw, channel: str) -> list[float]:
    """Return the times, in s from the first sample, at which recordings were joined."""
    joins = ("edge", "bad boundary", "boundary")  # the last is EEGLAB's
    return [start / raw.info["sfreq"] for text, start, _ in _spans(raw, channel) if text.startswith(joins)]


def remove_marks(raw: BaseRaw, channel: str, orphans: bool) -> None:
    """Delete a channel's marks from an earlier run; with `orphans`, also those that lost their channel in a file."""
    stale = [
        index
        for index, (text, names) in enumerate(zip(raw.annotations.description, raw.annotations.ch_names, strict=True))
        if text.removeprefix("Comment/").split("/")[0] in _OURS and (channel in names or (orphans and not names))
    ]
    if stale:
        raw.annotations.delete(stale)


def add_marks(raw: BaseRaw, channel: str, result: Decomposition, skipped: np.ndarray) -> None:
    """Annotate the SCRs, the artefacts, and the gaps that no annotation explains yet."""
    rate = result.sampling_rate
    marks: list[tuple[float, float, str, dict[str, Any]]] = []
    features = ["amplitude", "height", "rise_time", "recovery_time"]
    for onset, *values in result.scrs[["onset", *features]].to_numpy().tolist():
        extras = dict(zip(features, values, strict=True))
        marks.append((onset, extras["rise_time"], "SCR", extras))
    unexplained = ~result.valid & ~skipped
    for start, stop, reason in result.artefacts.itertuples(index=False):
        marks.append((start, stop - start, f"EDA_artefact/{reason}", {"reason": reason}))
        unexplained[round(start * rate) : round(stop * rate)] = False
    for start, stop in np.flatnonzero(np.diff(unexplained, prepend=False, append=False)).reshape(-1, 2) / rate:
        marks.append((start, stop - start, "EDA_gap", {}))
    if marks:
        onsets, durations, descriptions, details = zip(*marks, strict=True)
        raw.annotations.append(  # in place: set_annotations would shift the existing ones of a cropped Raw
            raw.first_time + np.array(onsets),
            durations,
            descriptions,
            ch_names=[[channel]] * len(marks),
            extras=[{"channel": channel, "method": result.method, **extras} for extras in details],
        )


def _spans(raw: BaseRaw, channel: str) -> list[tuple[str, int, int]]:
    marks = raw.annotations
    edges = np.column_stack([marks.onset, marks.onset + marks.duration]) - raw.first_time
    samples = np.clip(np.rint(edges * raw.info["sfreq"]), 0, raw.n_times).astype(int).tolist()
    return [
        (str(text).lower().removeprefix("comment/"), start, stop)
        for text, names, (start, stop) in zip(marks.description, marks.ch_names, samples, strict=True)
        if not names or channel in names
    ]
