"""Read XDF files, as Lab Streaming Layer records them: a stream with the EDA, and streams of markers."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.messages import warn
from .clock import sample_evenly
from .columns import choose_column, is_eda, is_marker, other_columns, unit_in
from .events import event_table
from .libraries import library
from .lines import Lines, read_lines
from .recording import Hints, Recording, compare_lengths, make_recording
from .scale import are_counts
from .triggers import line_events, stream_events

# A stream as pyxdf loads it, with the keys "info", "time_stamps" and "time_series".
Stream = dict[str, Any]

# A stream that sends less than this fraction of the samples that its rate implies is taken to send only when something
# happens (chosen).
_MIN_SENT_FRACTION = 0.25
# How the markers that `ospeda live` sends begin. They are results, not stimuli.
_LIVE_MARKERS = ('{"type": "alert"', '{"type": "SCR"')
_CLOCK_REMEDY = (
    "The sender's clock may have been reset. Load the file with pyxdf, and pass each part of the stream to decompose, "
    "or export it as CSV."
)


class _Channel(NamedTuple):
    """One channel of a numeric stream."""

    stream: Stream
    column: int  # its index in the stream's samples
    label: str
    unit: str | None


def read_xdf(path: Path, hints: Hints) -> Recording:
    """Read the EDA channel and the markers of an XDF file."""
    # pyxdf's own removal of jitter would hide dropped samples, which `sample_evenly` keeps as gaps.
    streams, _ = library("pyxdf", "XDF files").load_xdf(str(path), dejitter_timestamps=False)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    channels = [channel for stream in streams if not _is_text(stream) for channel in _list_channels(stream)]
    if not channels:
        raise ValueError("No stream of this XDF file holds numbers. Check that the EDA's stream was being recorded.")

    # A label that several channels share is prefixed with the name of its stream.
    labels = [channel.label for channel in channels]
    names = [
        channel.label if labels.count(channel.label) == 1 else f"{_info(channel.stream, 'name')}/{channel.label}"
        for channel in channels
    ]
    units = [channel.unit for channel in channels]
    chosen = choose_column(names, units, hints.column)
    eda = channels[chosen]

    stored = eda.stream["time_series"][:, eda.column].astype(float)
    values, rate, start, _ = sample_evenly(eda.stream["time_stamps"], stored, remedy=_CLOCK_REMEDY)
    nominal_rate = _nominal_rate(eda.stream)
    if nominal_rate and not np.isclose(rate, nominal_rate, rtol=0.02):
        warn(f"The stream announces {nominal_rate:g} Hz, but its stamps give {rate:g} Hz, which was used.")
    with suppress(LookupError, TypeError, ValueError):  # a recording that was interrupted has no footer
        # Recorders differ by one in how they count, so only a larger deficit counts.
        counted = int(_xml_text(eda.stream["footer"]["info"], "sample_count"))
        if counted > stored.size + 1:
            compare_lengths(counted, stored.size, rate)

    marker_streams = [stream for stream in streams if stream is not eda.stream and _is_marker_stream(stream)]
    if hints.event_column is None:
        tables = [_read_events(stream, 0) for stream in marker_streams if not _is_live_output(stream)]
        events = pd.concat(tables or [event_table()]).sort_values("onset", kind="stable", ignore_index=True)
    else:
        # The user may name a stream of text or of markers, which stands for its first channel, or a numeric channel.
        text_streams = [stream for stream in streams if _is_text(stream)]
        sources = {_info(stream, "name"): (stream, 0) for stream in [*text_streams, *marker_streams]}
        for name, channel in zip(names, channels, strict=True):
            sources[name] = (channel.stream, channel.column)
        titles = list(sources)
        lines = Lines(titles, lambda index: None, lambda index: _read_events(*sources[titles[index]]))
        events = read_lines(lines, hints.event_indices(titles))

    return make_recording(
        values,
        hints,
        rate=rate,
        unit=eda.unit,
        format="XDF",
        column=names[chosen],
        events=events.assign(onset=events["onset"] - start),
        counts=are_counts(stored),
        others=other_columns(names, units, chosen),
    )


def _xml_text(element: dict[str, Any], key: str) -> str:
    """Return the text of an XML element's child, which pyxdf wraps in a list; "" if there is none."""
    children = element.get(key) or [""]
    return children[0] or ""


def _info(stream: Stream, key: str) -> str:
    """Return a field of a stream's header; "" if there is none."""
    return _xml_text(stream["info"], key)


def _is_text(stream: Stream) -> bool:
    """Return whether a stream's samples are strings."""
    return _info(stream, "channel_format") == "string"


def _nominal_rate(stream: Stream) -> float:
    """Return the rate in Hz that a stream announces; 0 if it sends only when something happens."""
    return float(_info(stream, "nominal_srate") or 0)


def _is_marker_stream(stream: Stream) -> bool:
    """Return whether a stream holds markers: by its type, or, if it has no rate, by its format or its name."""
    stream_type = _info(stream, "type")
    if is_marker(stream_type) or stream_type.lower() in ("tags", "tag"):
        return True
    return not _nominal_rate(stream) and (_is_text(stream) or is_marker(_info(stream, "name")))


def _is_live_output(stream: Stream) -> bool:
    """Return whether a stream holds the responses and alerts that `ospeda live` sent."""
    first_marker = str(stream["time_series"][0][0])
    return _info(stream, "name").endswith("-scrs") and first_marker.startswith(_LIVE_MARKERS)


def _read_events(stream: Stream, column: int) -> pd.DataFrame:
    """Return the events in one channel of a stream, timed in s on the recording computer's clock.

    In a regularly sampled stream, an event is a change of the value. In any other, each sample is an event.
    """
    times = stream["time_stamps"]
    nominal_rate = _nominal_rate(stream)
    is_regular = nominal_rate > 0 and times.size > _MIN_SENT_FRACTION * nominal_rate * np.ptp(times)
    if not _is_text(stream):
        codes = stream["time_series"][:, column].astype(float)
        if is_regular and times.size > 2:
            sampled = sample_evenly(times, codes, remedy=_CLOCK_REMEDY)
            return line_events(codes, sampled.start + sampled.times)
        return stream_events(codes, times)

    labels = np.array([sample[column] for sample in stream["time_series"]], dtype=object)
    is_event = labels != ""
    if is_regular:
        has_changed = np.r_[True, labels[1:] != labels[:-1]]
        is_event &= (labels != "0") & has_changed
    elif all(label.isdecimal() and label == str(int(label)) for label in labels):
        # These are codes sent as text. A label such as "007" would not survive the conversion, and stays text.
        return stream_events(labels.astype(float), times)
    return event_table(times[is_event], labels[is_event])


def _list_channels(stream: Stream) -> list[_Channel]:
    """Describe each channel of a numeric stream. A stream's only channel can take its name and type from the stream."""
    try:
        descriptions = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (KeyError, IndexError, TypeError):
        descriptions = []
    n_channels = stream["time_series"].shape[1]
    stream_name = _info(stream, "name")

    channels = []
    for index in range(n_channels):
        description = {}
        if index < len(descriptions) and descriptions[index]:
            description = descriptions[index]
        label = _xml_text(description, "label") or _xml_text(description, "name")
        channel_type = _xml_text(description, "type")
        if n_channels == 1:
            label = label or stream_name
            channel_type = channel_type or f"{_info(stream, 'type')} {stream_name}"
        else:
            label = label or f"{stream_name} {index + 1}"
        # The EDA is chosen by its label, so the label must show what the type says.
        if is_eda(channel_type) and not is_eda(label):
            label = f"{label} (EDA)"
        channels.append(_Channel(stream, index, label, _xml_text(description, "unit") or unit_in(label)))
    return channels
