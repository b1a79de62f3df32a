"""Read the gaps, joins and events of a Raw. Times are in s from its first sample."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, cover
from ...core.messages import warn
from ..columns import is_marker
from ..events import PAUSED, event_table, is_annotated_join, is_annotated_stimulus
from ..lines import Lines, read_lines
from ..triggers import is_analogue, line_events
from . import edf
from .headers import source_files
from .samples import read_samples

if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw


class DefaultPrefixes(tuple[str, ...]):
    """Prefixes that the user did not choose. They do not select the annotations that concern only the EEG."""


# By default, annotations that begin with this prefix mark samples to skip, as elsewhere in MNE.
SKIPPED = DefaultPrefixes(["bad"])
# The annotations that concern only the EEG or the MEG, in lower case. They are those that MNE's preprocessing makes
# (blink, muscle, break, peak, flat and the head movements mov_), and the usual names for eye and heart artefacts.
_ABOUT_EEG = re.compile(
    r"bad[^a-z]*(blinks?|muscle|break|peak|flat|mov|eyes?|eyeblinks?|saccades?|[hv]?eog|ecg|heartbeat|emg|eeg|meg)"
    r"(?![a-z])(?!.*(eda|gsr))"
)
# The annotation that we put where an EDF+D recording was resumed.
JOIN = "EDA_join"
# The stim channels that sum all the others, in order of preference.
_COMPOSITE_CHANNELS = ("STI101", "STI 014")
# BioSemi keeps the triggers in the lowest 16 bits of its Status channel, and the device's state above them.
_TRIGGER_BITS = 2**16 - 1
# The bit of that channel which rises when saving starts or resumes.
_NEW_EPOCH_BIT = 2**16
# An annotation of at most this many samples marks an instant. BrainVision gives each marker a length of one sample.
_MAX_INSTANT_SAMPLES = 1.5
# Channels are searched for pulses only if the Raw has at most this many, since reading a whole EEG is slow (chosen).
_MAX_SEARCHED_CHANNELS = 16
# The scaling of an EDF file may make a code differ from a whole number by this much (chosen).
_CODE_TOLERANCE = 0.01
# Two annotations within this time, in s, have the same onset (chosen).
_SAME_TIME = 1e-4

Prefixes = str | Sequence[str] | None


class _Span(NamedTuple):
    """An annotation, in s from the Raw's first sample."""

    text: str
    start: float
    stop: float
    has_channels: bool  # whether it is tied to particular channels


class BadSpans(NamedTuple):
    """The annotations that may mark bad data in a channel."""

    skipped: list[_Span]  # those whose samples are left out
    ignored: list[_Span]  # those that begin with "bad", but whose samples are used


class _Event(NamedTuple):
    """An annotation or a trigger that may be a stimulus."""

    onset: float  # s from the Raw's first sample
    n_samples: float  # its duration
    text: str


def corrected_annotations(raw: "BaseRaw") -> "Annotations":
    """Return a copy of a Raw's annotations, corrected for the pauses of an EDF+D file.

    MNE concatenates the records of such a file, but leaves its annotations at their clock times. We move them to the
    right samples, restore those that MNE dropped for lying beyond the end, and mark each pause as a join.
    """
    annotations = raw.annotations.copy()
    pauses = _read_pauses(raw)
    start = raw.first_time
    stop = start + raw.n_times / raw.info["sfreq"]
    misplaced = []
    added = [(time, 0.0, JOIN) for time in pauses.resume_times if start < time < stop]
    for stored in pauses.annotations:
        same_time = np.abs(annotations.onset - stored.clock_time) < _SAME_TIME
        matches = same_time & (annotations.description == stored.text)
        misplaced += np.flatnonzero(matches).tolist()
        # An annotation that is absent for any other reason was deleted by the user, and stays so.
        dropped_by_mne = not start <= stored.clock_time < stop
        if (matches.any() or dropped_by_mne) and start <= stored.onset < stop:
            text = PAUSED + stored.text if stored.in_pause else stored.text
            added.append((stored.onset, stored.duration, text))
    if misplaced:
        annotations.delete(sorted(set(misplaced)))
    if added:
        onsets, durations, descriptions = zip(*added, strict=True)
        annotations.append(onsets, durations, descriptions)
    return annotations


def corrected_onsets(raw: "BaseRaw", onsets: Floats) -> Floats:
    """Correct the onsets of events that were taken from the annotations of an EDF+D file.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The recording.
    onsets : ndarray, shape (n_events,)
        In s from its first sample.

    Returns
    -------
    ndarray, shape (n_events,)
        The onsets without the pauses before them. An event that came during a pause has no time in the recording, and
        becomes NaN. Onsets that match no annotation are unchanged.
    """
    corrected = onsets.copy()
    half_sample = 0.51 / raw.info["sfreq"]
    for stored in _read_pauses(raw).annotations:
        matches = np.abs(onsets + raw.first_time - stored.clock_time) <= half_sample
        if stored.in_pause:
            corrected[matches] = np.nan
        else:
            corrected[matches] -= stored.clock_time - stored.onset
    # The output of `decompose_eda` has no EDF file, but its annotations say which events came during a pause.
    for span in _annotated_spans(raw, None):
        if span.text.startswith(PAUSED):
            corrected[np.abs(onsets - span.start) <= half_sample] = np.nan
    return corrected


def sort_bad_spans(raw: "BaseRaw", channel: str, prefixes: Prefixes) -> BadSpans:
    """Decide which annotations are gaps in a channel.

    Those that begin with one of the `prefixes`, in any case of letters, are gaps unless they are tied to other
    channels. With the default prefixes, an annotation such as ``BAD_blink`` is a gap only if it is tied to `channel`.
    """
    chosen = [prefixes] if isinstance(prefixes, str) else prefixes or ()
    lower_prefixes = tuple(prefix.lower() for prefix in chosen)
    spans = BadSpans([], [])
    for span in _annotated_spans(raw, channel):
        text = span.text.lower().removeprefix("comment/")
        concerns_only_eeg = isinstance(prefixes, DefaultPrefixes) and not span.has_channels and _ABOUT_EEG.match(text)
        if text.startswith(lower_prefixes) and not concerns_only_eeg:
            spans.skipped.append(span)
        elif text.startswith(SKIPPED):
            spans.ignored.append(span)
    return spans


def skipped_samples(raw: "BaseRaw", channel: str, prefixes: Prefixes, rate: float, length: int) -> Bools:
    """Mark the samples under the annotations that are gaps in a channel (see `sort_bad_spans`).

    The mask has `length` samples at `rate` Hz, which is the channel's own rate and may be below the Raw's.
    """
    times = [(span.start, span.stop) for span in sort_bad_spans(raw, channel, prefixes).skipped]
    indices = np.rint(np.reshape(times, (-1, 2)) * rate).astype(np.intp)
    return cover(indices[:, 0], indices[:, 1], length)


def join_times(raw: "BaseRaw", channel: str) -> list[float]:
    """Return the times at which the recording was paused, or joined to another."""
    rate = raw.info["sfreq"]
    times = [span.start for span in _annotated_spans(raw, channel) if is_annotated_join(span.text)]
    # BioSemi shows its pauses only in the Status channel.
    if "Status" in raw.ch_names and raw.get_channel_types(["Status"]) == ["stim"]:
        is_new_epoch = (_as_codes(read_samples(raw, "Status")) & _NEW_EPOCH_BIT) > 0
        resumed = np.flatnonzero(is_new_epoch[1:] & ~is_new_epoch[:-1]) + 1
        times += (resumed / rate).tolist()
    return sorted({float(time) for time in times if 0 < time < raw.n_times / rate})


def read_stimuli(raw: "BaseRaw", chosen: Sequence[int] = ()) -> pd.DataFrame:
    """Collect the stimuli of a Raw, and warn about other channels that may mark events.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The recording.
    chosen : sequence of int
        The indices of the trigger channels that the user chose. If there are any, only they are read. By default, the
        annotations are combined with the triggers of the composite stim channel, or else of the first stim channel.

    Returns
    -------
    DataFrame
        An `event_table`. The onset is NaN for a stimulus that came during a pause.
    """
    names = raw.ch_names
    stim_channels = [index for index, channel_type in enumerate(raw.get_channel_types()) if channel_type == "stim"]
    composite = [
        names.index(name) for name in _COMPOSITE_CHANNELS if name in names and names.index(name) in stim_channels
    ]

    def samples(index: int) -> Floats | None:
        is_searched = is_marker(names[index]) or len(names) <= _MAX_SEARCHED_CHANNELS
        return read_samples(raw, names[index]) if is_searched and not composite else None

    # A composite channel already holds the events of all the others.
    lines = Lines(names, samples, lambda index: _read_triggers(raw, names[index]))
    triggers = read_lines(lines, chosen, composite[:1] or stim_channels)
    if triggers is None:
        triggers = event_table()
    if chosen:
        return triggers
    return _merge_with_annotations(raw, triggers)


def _merge_with_annotations(raw: "BaseRaw", triggers: pd.DataFrame) -> pd.DataFrame:
    """Return the annotations that mark stimuli, together with the triggers that do not duplicate one of them."""
    annotations = corrected_annotations(raw)
    rate = raw.info["sfreq"]
    rows = zip(annotations.onset - raw.first_time, annotations.duration * rate, annotations.description, strict=True)
    annotated = [_Event(onset, n_samples, str(text)) for onset, n_samples, text in rows]
    events = [event for event in annotated if is_annotated_stimulus(event.text) and not _is_bad_span(event)]

    # A span such as "bad_news" that lasts exactly as long as a stimulus may be meant as a condition.
    stimulus_lengths = {event.n_samples for event in events}
    for event in annotated:
        if _is_bad_span(event) and event.n_samples in stimulus_lengths and "BAD" not in event.text:
            warn(
                f"As in MNE, {event.text!r} marks bad data, so it was not read as a stimulus. If it is a condition, "
                "rename it."
            )
            break

    # A trigger within one sample of an annotation is the same event.
    annotated_samples = {round(event.onset * rate) + shift for event in events for shift in (-1, 0, 1)}
    trigger_rows = triggers.reindex(columns=["onset", "duration", "condition"]).to_numpy().tolist()
    for onset, duration, code in trigger_rows:
        if round(onset * rate) not in annotated_samples:
            events.append(_Event(onset, duration * rate, code))

    events.sort(key=lambda event: event.onset)
    onsets = [np.nan if event.text.startswith(PAUSED) else event.onset for event in events]
    labels = [event.text.removeprefix(PAUSED) for event in events]
    durations = [event.n_samples / rate for event in events]
    return event_table(onsets, labels, durations)


def _is_bad_span(event: _Event) -> bool:
    """Return whether an annotation marks bad data. One such as "bad_news" is a condition if it marks an instant."""
    label = event.text.removeprefix("Comment/")
    if not label.lower().startswith(SKIPPED):
        return False
    return event.n_samples > _MAX_INSTANT_SAMPLES or label.startswith("BAD")


def _read_triggers(raw: "BaseRaw", channel: str) -> pd.DataFrame:
    """Return the events of one trigger channel."""
    values = read_samples(raw, channel)
    # Round codes that the file's scaling has distorted, but not a small voltage, which would become all zeros.
    is_nearly_whole = np.nanmax(np.abs(values - np.rint(values)), initial=0) < _CODE_TOLERANCE
    if is_nearly_whole and np.nanmax(np.abs(values)) > _CODE_TOLERANCE:
        values = np.rint(values)
    is_voltage = np.any(values % 1 > 0) and is_analogue(values)
    if raw.get_channel_types([channel]) != ["stim"] or is_voltage:
        return line_events(values, raw.info["sfreq"])

    is_biosemi = channel == "Status" or any(path.suffix.lower() == ".bdf" for path in source_files(raw))
    codes = _as_codes(values)
    if is_biosemi:
        codes &= _TRIGGER_BITS
    codes = codes.astype(float)
    return line_events(codes, raw.info["sfreq"], port=True)


def _as_codes(values: Floats) -> np.ndarray:
    """Convert a stim channel to non-negative integers, with 0 for NaN."""
    return np.abs(np.rint(np.nan_to_num(values))).astype(np.int64)


def _read_pauses(raw: "BaseRaw") -> edf.Pauses:
    """Return the pauses of the Raw's EDF+D file; none if it has another format, or consists of several files."""
    per_file = [edf.read_pauses(path) for path in source_files(raw) if path.suffix.lower() in edf.SUFFIXES]
    if len(per_file) == len(raw.filenames) == 1:
        return per_file[0]
    if any(pauses.resume_times.size for pauses in per_file):
        warn("The pauses of EDF+D files cannot be placed once they are concatenated. Decompose each file first.")
    return edf.Pauses(np.empty(0), [])


def _annotated_spans(raw: "BaseRaw", channel: str | None) -> list[_Span]:
    """Return the corrected annotations that apply to all channels, or specifically to `channel`."""
    annotations = corrected_annotations(raw)
    starts = annotations.onset - raw.first_time
    rows = zip(annotations.description, starts, annotations.duration, annotations.ch_names, strict=True)
    return [
        _Span(str(text), start, start + duration, bool(channels))
        for text, start, duration, channels in rows
        if not channels or channel in channels
    ]
