"""XDF, as Lab Streaming Layer records it: a stream with the EDA, and streams of markers."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import warn
from .clock import sample_evenly
from .columns import choose_column, is_eda, is_marker, other_columns, unit_in
from .events import event_table
from .libraries import library
from .lines import joined_events
from .recording import Hints, Recording, make_recording
from .scale import are_counts
from .triggers import line_events, stream_events

Stream = dict[str, Any]

_SENT_SHARE = 0.25  # of the samples that a stream announces; with fewer, it sends only when something happens
_OUR_MARKERS = ('{"type": "alert"', '{"type": "SCR"')  # how the markers of `ospeda live` begin


def read_xdf(path: Path, hints: Hints) -> Recording:
    """Read one channel by its own stamps, which keep dropped samples as gaps, and the markers."""
    streams = library("pyxdf", "XDF files").load_xdf(str(path), dejitter_timestamps=False)[0]
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    channels = [(s, *channel) for s in streams if _text(s, "channel_format") != "string" for channel in _channels(s)]
    if not channels:
        raise ValueError("No stream of this XDF file holds numbers. Check that the EDA's stream was being recorded.")
    labels = [label for _, _, label, _ in channels]
    names = [label if labels.count(label) == 1 else f"{_text(s, 'name')}/{label}" for s, _, label, _ in channels]
    units = [unit for *_, unit in channels]
    chosen = choose_column(names, units, hints.column)
    stream, index, _, unit = channels[chosen]
    stamps, stored = stream["time_stamps"], stream["time_series"][:, index].astype(float)
    values, rate, start, _ = sample_evenly(stamps, stored)
    nominal = _nominal_rate(stream)
    if nominal and not np.isclose(rate, nominal, rtol=0.02):
        warn(f"The stream announces {nominal:g} Hz, but its stamps give {rate:g} Hz, which was used.")

    sources = [(s, 0) for s in streams if s is not stream and _is_markers(s)]
    if hints.event_column is None:
        tables = [_markers(*source) for source in sources if not _is_ours(source[0])] or [event_table()]
        events = pd.concat(tables).sort_values("onset", kind="stable", ignore_index=True)
    else:
        choices = {_text(s, "name"): (s, 0) for s in streams if _text(s, "channel_format") == "string"}
        choices |= {_text(s, "name"): (s, 0) for s, _ in sources}
        choices |= {name: channel[:2] for name, channel in zip(names, channels, strict=True)}
        titles = list(choices)
        events = joined_events(titles, hints.event_indices(titles), lambda line: _markers(*choices[titles[line]]))
    return make_recording(
        values,
        hints,
        rate=rate,
        unit=unit,
        format="XDF",
        column=names[chosen],
        events=events.assign(onset=events["onset"] - start),
        counts=are_counts(stored),
        others=other_columns(names, units, chosen),
    )


def _text(stream: Stream, key: str) -> str:
    return (stream["info"].get(key) or [""])[0] or ""


def _nominal_rate(stream: Stream) -> float:
    """Return the rate in Hz that a stream announces; 0 if it sends only when something happens."""
    return float(_text(stream, "nominal_srate") or 0)


def _is_markers(stream: Stream) -> bool:
    kind = _text(stream, "type")
    if is_marker(kind) or kind.lower() in ("tags", "tag"):
        return True
    is_text = _text(stream, "channel_format") == "string"
    return not _nominal_rate(stream) and (is_text or is_marker(_text(stream, "name")))


def _is_ours(stream: Stream) -> bool:
    first_marker = str(stream["time_series"][0][0])
    return _text(stream, "name").endswith("-scrs") and first_marker.startswith(_OUR_MARKERS)


def _markers(stream: Stream, channel: int) -> pd.DataFrame:
    """Return the events in one channel of a stream, on the recording computer's clock."""
    times, nominal = stream["time_stamps"], _nominal_rate(stream)
    regular = nominal > 0 and times.size > _SENT_SHARE * nominal * np.ptp(times)
    if _text(stream, "channel_format") != "string":
        codes = stream["time_series"][:, channel].astype(float)
        if regular and times.size > 2:
            sampled = sample_evenly(times, codes)
            return line_events(codes, sampled.start + sampled.times)
        return stream_events(codes, times)
    labels = np.array([sample[channel] for sample in stream["time_series"]], dtype=object)
    kept = labels != ""
    if regular:
        kept &= (labels != "0") & np.r_[True, labels[1:] != labels[:-1]]
    elif all(label.isdecimal() and label == str(int(label)) for label in labels):
        return stream_events(labels.astype(float), times)
    return event_table(times[kept], labels[kept])


def _channels(stream: Stream) -> list[tuple[int, str, str | None]]:
    """Return each channel's index, name and unit. A stream's only channel also goes by the stream's name."""
    try:
        listed = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (KeyError, IndexError, TypeError):
        listed = []
    count, name, channels = stream["time_series"].shape[1], _text(stream, "name"), []
    for index in range(count):
        about = {"info": (listed[index] if index < len(listed) else None) or {}}
        label = _text(about, "label") or _text(about, "name") or (name if count == 1 else f"{name} {index + 1}")
        kind = _text(about, "type") or (f"{_text(stream, 'type')} {name}" if count == 1 else "")
        label = f"{label} (EDA)" if is_eda(kind) and not is_eda(label) else label
        channels.append((index, label, _text(about, "unit") or unit_in(label)))
    return channels
