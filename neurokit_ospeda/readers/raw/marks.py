"""The gaps, joins and events of a Raw. Times are in s from its first sample."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.common import Bools, Floats, cover, warn
from ..events import channel_events, event_table, is_join, is_stimulus, trigger_starts
from . import edf
from .headers import source_files
from .samples import read_samples

if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw

SKIPPED = ("bad",)
JOIN = "EDA_join"
_TRIGGER_BITS = 2**16 - 1  # BioSemi keeps its status above these
_NEW_EPOCH = 2**16  # the bit of that status which rises when saving starts or resumes
_SAME_TIME = 1e-4  # s

Prefixes = str | Sequence[str] | None


def true_annotations(raw: "BaseRaw") -> "Annotations":
    """Return a copy of the annotations; for EDF+D, with the file's own on the right samples and its pauses marked."""
    marks = raw.annotations.copy()
    resumed, stored = _pauses(raw)
    first, last = raw.first_time, raw.first_time + raw.n_times / raw.info["sfreq"]
    misplaced, added = [], [(time, 0.0, JOIN) for time in resumed if first < time < last]
    for mark in stored:
        same = (np.abs(marks.onset - mark.clock) < _SAME_TIME) & (marks.description == mark.text)
        misplaced += np.flatnonzero(same).tolist()
        dropped_by_mne = not first <= mark.clock < last
        if (same.any() or dropped_by_mne) and first <= mark.onset < last:
            added.append(mark[:3])
    if misplaced:
        marks.delete(sorted(set(misplaced)))
    if added:
        marks.append(*zip(*added, strict=True))
    return marks


def true_onsets(raw: "BaseRaw", onsets: Floats) -> Floats:
    """Return the times of events; those taken from an EDF+D file's annotations lose the pauses before them."""
    corrected = onsets.copy()
    for mark in _pauses(raw)[1]:
        corrected[np.abs(onsets + raw.first_time - mark.clock) <= 0.51 / raw.info["sfreq"]] -= mark.clock - mark.onset
    return corrected


def skipped_samples(raw: "BaseRaw", channel: str, prefixes: Prefixes, rate: float, length: int) -> Bools:
    """Mark the samples under annotations that start with a prefix and concern the channel."""
    wanted = tuple(prefix.lower() for prefix in ([prefixes] if isinstance(prefixes, str) else prefixes or ()))
    spans = [span for text, *span in _spans(raw, channel) if text.lower().removeprefix("comment/").startswith(wanted)]
    starts, stops = np.rint(np.reshape(spans, (-1, 2)) * rate).astype(np.intp).T
    return cover(starts, stops, length)


def join_times(raw: "BaseRaw", channel: str) -> list[float]:
    """Return the times at which the recording was paused, or joined to another."""
    times = [start for text, start, _ in _spans(raw, channel) if is_join(text)]
    if "Status" in raw.ch_names and raw.get_channel_types(["Status"]) == ["stim"]:
        saving = (_codes(raw, "Status") & _NEW_EPOCH) > 0
        times += ((np.flatnonzero(saving[1:] & ~saving[:-1]) + 1) / raw.info["sfreq"]).tolist()
    return sorted({float(time) for time in times if 0 < time < raw.n_times / raw.info["sfreq"]})


def stimuli(raw: "BaseRaw", port: str | None = None) -> pd.DataFrame:
    """Return the annotations that mark stimuli, and the triggers that are not annotated too; or one `port`'s."""
    marks, rate = true_annotations(raw), raw.info["sfreq"]
    if port is not None and raw.get_channel_types([port]) != ["stim"]:
        return channel_events(read_samples(raw, port), raw.times)
    annotated = zip(marks.onset - raw.first_time, marks.description, strict=True)
    events = [
        (onset, str(text))
        for onset, text in annotated
        if is_stimulus(text) and not text.lower().startswith(SKIPPED) and port is None
    ]
    ports = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    if ports:
        codes = (
            _codes(raw, port or next((name for name in ("STI101", "STI 014") if name in ports), ports[0]))
            & _TRIGGER_BITS
        )
        taken = {round(onset * rate) + step for onset, _ in events for step in (-1, 0, 1)}
        events += [(start / rate, str(codes[start])) for start in trigger_starts(codes).tolist() if start not in taken]
    return event_table(*zip(*sorted(events, key=lambda event: event[0]), strict=True))


def _codes(raw: "BaseRaw", port: str) -> np.ndarray:
    return np.abs(np.rint(np.nan_to_num(read_samples(raw, port)))).astype(np.int64)


def _pauses(raw: "BaseRaw") -> tuple[Floats, list[edf.Mark]]:
    found = [edf.read_pauses(path) for path in source_files(raw) if path.suffix.lower() in edf.SUFFIXES]
    if len(found) == len(raw.filenames) == 1:
        return found[0]
    if any(resumed.size for resumed, _ in found):
        warn("The pauses of EDF+D files cannot be placed once they are concatenated. Decompose each file first.")
    return np.empty(0), []


def _spans(raw: "BaseRaw", channel: str) -> list[tuple[str, float, float]]:
    marks = true_annotations(raw)
    rows = zip(marks.description, marks.onset - raw.first_time, marks.duration, marks.ch_names, strict=True)
    return [(str(text), start, start + length) for text, start, length, names in rows if not names or channel in names]
