"""The gaps, joins and events of a Raw. Times are in s from its first sample."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, cover
from ...core.messages import warn
from ..columns import is_eda, is_marker
from ..events import PAUSED, event_table, is_annotated_join, is_annotated_stimulus
from ..lines import has_pulses, joined_events, warn_of_unread
from ..triggers import is_analogue, line_events
from . import edf
from .headers import source_files
from .samples import read_samples

if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw

SKIPPED = ("bad",)
JOIN = "EDA_join"
_COMPOSITE = ("STI101", "STI 014")  # the channels that sum all others
_TRIGGER_BITS = 2**16 - 1  # BioSemi keeps its status above these
_NEW_EPOCH = 2**16  # the bit of that status which rises when saving starts or resumes
_INSTANT = 1.5  # samples; BrainVision gives each marker a length of one
_FEW_CHANNELS = 16
_ROUNDED = 0.01  # by which the scaling of an EDF may miss a whole code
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
            added.append((mark.onset, mark.duration, PAUSED * mark.paused + mark.text))
    if misplaced:
        marks.delete(sorted(set(misplaced)))
    if added:
        marks.append(*zip(*added, strict=True))
    return marks


def true_onsets(raw: "BaseRaw", onsets: Floats) -> Floats:
    """Return the times of events; those taken from an EDF+D file's annotations lose the pauses before them.

    One that came during a pause has no time in the recording, and becomes NaN.
    """
    corrected, half_sample = onsets.copy(), 0.51 / raw.info["sfreq"]
    for mark in _pauses(raw)[1]:
        same = np.abs(onsets + raw.first_time - mark.clock) <= half_sample
        corrected[same] -= np.nan if mark.paused else mark.clock - mark.onset
    for text, start, _ in _spans(raw, None):
        if text.startswith(PAUSED):  # in the output of decompose_eda
            corrected[np.abs(onsets - start) <= half_sample] = np.nan
    return corrected


def skipped_samples(raw: "BaseRaw", channel: str, prefixes: Prefixes, rate: float, length: int) -> Bools:
    """Mark the samples under annotations that start with a prefix and concern the channel."""
    wanted = tuple(prefix.lower() for prefix in ([prefixes] if isinstance(prefixes, str) else prefixes or ()))
    spans = [
        (start, stop)
        for text, start, stop in _spans(raw, channel)
        if text.lower().removeprefix("comment/").startswith(wanted)
    ]
    starts, stops = np.rint(np.reshape(spans, (-1, 2)) * rate).astype(np.intp).T
    return cover(starts, stops, length)


def join_times(raw: "BaseRaw", channel: str) -> list[float]:
    """Return the times at which the recording was paused, or joined to another."""
    times = [start for text, start, _ in _spans(raw, channel) if is_annotated_join(text)]
    if "Status" in raw.ch_names and raw.get_channel_types(["Status"]) == ["stim"]:
        saving = (_whole(read_samples(raw, "Status")) & _NEW_EPOCH) > 0
        resumed = np.flatnonzero(saving[1:] & ~saving[:-1]) + 1
        times += (resumed / raw.info["sfreq"]).tolist()
    return sorted({float(time) for time in times if 0 < time < raw.n_times / raw.info["sfreq"]})


def stimuli(raw: "BaseRaw", chosen: Sequence[int] = ()) -> pd.DataFrame:
    """Return the annotations that mark stimuli, and the triggers that are not annotated too; or `chosen` channels'."""
    names = raw.ch_names
    ports = [index for index, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    composite = [names.index(name) for name in _COMPOSITE if name in names and names.index(name) in ports][:1]
    taken = list(chosen) or composite or ports[:1]
    triggers = joined_events(names, taken, lambda index: _triggers(raw, names[index])) if taken else event_table()
    if not composite:
        others = [index for index, name in enumerate(names) if index in ports or _may_be_a_line(raw, name)]
        unread = {index: _triggers(raw, names[index]) for index in others if index not in taken}
        warn_of_unread(names, unread, taken, bool(chosen))
    return triggers if chosen else _with_annotations(raw, triggers)


def _may_be_a_line(raw: "BaseRaw", name: str) -> bool:
    """Tell whether a channel's name or its pulses suggest events. The many channels of an EEG are not read for that."""
    is_worth_reading = len(raw.ch_names) <= _FEW_CHANNELS and not is_eda(name)
    return is_marker(name) or (is_worth_reading and has_pulses(read_samples(raw, name)))


def _with_annotations(raw: "BaseRaw", triggers: pd.DataFrame) -> pd.DataFrame:
    marks, rate = true_annotations(raw), raw.info["sfreq"]
    rows = list(zip(marks.onset - raw.first_time, marks.duration * rate, map(str, marks.description), strict=True))
    events = [row for row in rows if is_annotated_stimulus(row[2]) and not _is_bad(row[2], row[1])]
    lengths = {length for _, length, _ in events}
    if alike := [text for _, length, text in rows if _is_bad(text, length) and length in lengths and "BAD" not in text]:
        warn(f"As in MNE, {alike[0]!r} marks bad data and no stimulus. If it is a condition, rename it.")
    taken = {round(onset * rate) + step for onset, _, _ in events for step in (-1, 0, 1)}
    pulses = triggers.reindex(columns=["onset", "duration", "condition"]).to_numpy().tolist()
    events += [(onset, held * rate, code) for onset, held, code in pulses if round(onset * rate) not in taken]
    events.sort(key=lambda event: event[0])
    onsets = [np.nan if text.startswith(PAUSED) else onset for onset, _, text in events]
    labels = [text.removeprefix(PAUSED) for *_, text in events]
    return event_table(onsets, labels, [length / rate for _, length, _ in events])


def _is_bad(text: str, length: float) -> bool:
    """Tell MNE's bad spans from a condition such as "bad_news", which marks an instant. `length` is in samples."""
    label = text.removeprefix("Comment/")
    return label.lower().startswith(SKIPPED) and (length > _INSTANT or label.startswith("BAD"))


def _triggers(raw: "BaseRaw", port: str) -> pd.DataFrame:
    values = read_samples(raw, port)
    if np.nanmax(np.abs(values - np.rint(values)), initial=0) < _ROUNDED and np.nanmax(np.abs(values)) > _ROUNDED:
        values = np.rint(values)
    is_voltage = np.any(values % 1 > 0) and is_analogue(values)
    if raw.get_channel_types([port]) != ["stim"] or is_voltage:
        return line_events(values, raw.times)
    is_biosemi = port == "Status" or any(path.suffix.lower() == ".bdf" for path in source_files(raw))
    return line_events((_whole(values) & (_TRIGGER_BITS if is_biosemi else -1)).astype(float), raw.times, port=True)


def _whole(values: Floats) -> np.ndarray:
    return np.abs(np.rint(np.nan_to_num(values))).astype(np.int64)


def _pauses(raw: "BaseRaw") -> tuple[Floats, list[edf.Mark]]:
    found = [edf.read_pauses(path) for path in source_files(raw) if path.suffix.lower() in edf.SUFFIXES]
    if len(found) == len(raw.filenames) == 1:
        return found[0]
    if any(resumed.size for resumed, _ in found):
        warn("The pauses of EDF+D files cannot be placed once they are concatenated. Decompose each file first.")
    return np.empty(0), []


def _spans(raw: "BaseRaw", channel: str | None) -> list[tuple[str, float, float]]:
    marks = true_annotations(raw)
    rows = zip(marks.description, marks.onset - raw.first_time, marks.duration, marks.ch_names, strict=True)
    return [(str(text), start, start + length) for text, start, length, names in rows if not names or channel in names]
