"""XDF, as Lab Streaming Layer records it: a stream with the EDA, and streams of markers."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.common import warn
from .columns import choose_column, find_column, is_eda, unit_in
from .events import channel_events, event_table
from .libraries import library
from .recording import Hints, Recording, are_counts, make_recording
from .text.timing import regularise

Stream = dict[str, Any]


def read_xdf(path: Path, hints: Hints) -> Recording:
    """Read one channel by its own stamps, which keep dropped samples as gaps, and the markers."""
    streams = library("pyxdf", "XDF files").load_xdf(str(path), dejitter_timestamps=False)[0]
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    channels = [(s, *channel) for s in streams if _text(s, "channel_format") != "string" for channel in _channels(s)]
    if not channels:
        raise ValueError("No stream of this XDF file holds numbers. Check that the EDA's stream was being recorded.")
    labels = [label for _, _, label, _ in channels]
    names = [label if labels.count(label) == 1 else f"{_text(s, 'name')}/{label}" for s, _, label, _ in channels]
    chosen = choose_column(names, [unit for *_, unit in channels], hints.column)
    stream, index, _, unit = channels[chosen]
    stamps, stored = stream["time_stamps"], stream["time_series"][:, index].astype(float)
    values, rate = regularise(stamps, stored, np.arange(stamps.size) + 1)
    nominal = float(_text(stream, "nominal_srate") or 0)
    if nominal and not np.isclose(rate, nominal, rtol=0.02):
        warn(f"The stream announces {nominal:g} Hz, but its stamps give {rate:g} Hz, which was used.")

    sources = [s for s in streams if s is not stream and _is_markers(s)]
    if hints.event_column is None:
        tables = [_markers(source) for source in sources]
    elif (at := find_column([_text(s, "name") for s in sources] + names, hints.event_column, "--event-column")) < len(
        sources
    ):
        tables = [_markers(sources[at])]
    else:
        port, index, *_ = channels[at - len(sources)]
        tables = [channel_events(port["time_series"][:, index].astype(float), port["time_stamps"])]
    events = pd.concat(tables).sort_values("onset", kind="stable", ignore_index=True) if tables else event_table()
    return make_recording(
        values,
        hints,
        rate=rate,
        unit=unit,
        format="XDF",
        column=names[chosen],
        events=events.assign(onset=events["onset"] - stamps[0]),
        counts=are_counts(stored),
    )


def _text(stream: Stream, key: str) -> str:
    return (stream["info"].get(key) or [""])[0] or ""


def _is_markers(stream: Stream) -> bool:
    named = _text(stream, "type").lower() in ("markers", "marker", "events", "tags", "tag")
    return named or (_text(stream, "channel_format") == "string" and not float(_text(stream, "nominal_srate") or 0))


def _markers(stream: Stream) -> pd.DataFrame:
    labels = [sample[0] if isinstance(sample[0], str) else float(sample[0]) for sample in stream["time_series"]]
    table = event_table(stream["time_stamps"], labels)
    return table[~table["condition"].isin(["", "0"])]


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
