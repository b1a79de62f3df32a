"""Lab Streaming Layer, through MNE-LSL: follow a stream's channel, and publish the results."""

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.common import Floats, read
from ..core.options import check_number
from ..core.prepare.units import known_unit, typical_level
from ..readers.raw.signal import read_channel, settle_unit
from .stream import Live, Update

if TYPE_CHECKING:
    from mne.io import BaseRaw

_POLL = 0.02  # s between two looks at the stream
_JITTER = 0.05  # s by which a stamp may be late without a sample having been dropped, or else
_DROPPED = 1.5  # so many intervals
_LONGEST_GAP = 600.0  # s; a larger jump of the clock is filled no further
_REMEMBERED = 120.0  # s of stamps, which outlast any SCR
_FIRST_LOOK = 1.0  # s of signal by which the unit is judged


def as_raw(stream: Any, data: Floats | None = None) -> "BaseRaw":
    """Return a stream's channels as a Raw, so that the rules for a Raw apply."""
    import mne

    if not getattr(stream, "connected", False):
        raise ValueError("The stream must be a connected mne_lsl.stream.StreamLSL. Call its connect() first.")
    if not stream.info["sfreq"]:
        raise ValueError("The stream has no regular rate, as one of markers has not. Choose the one with the EDA.")
    return mne.io.RawArray(
        np.zeros((len(stream.ch_names), 1)) if data is None else data, stream.info.copy(), verbose=False
    )


def follow_channel(stream: Any, name: str, unit: str | None, timeout: float, **options: Any) -> Iterator[Update]:
    """Check the arguments, and return the updates of one channel. Without a `unit`, the first second decides."""
    Live(stream.info["sfreq"], unit or "uS", **options)
    return _follow(stream, name, unit, check_number("timeout (s)", timeout, strict=True), options)


def _follow(stream: Any, name: str, unit: str | None, timeout: float, options: dict[str, Any]) -> Iterator[Update]:
    rate, waiting = stream.info["sfreq"], np.empty(0)
    live, clock = Live(rate, unit, **options) if unit else None, _Clock(rate)
    try:
        for values, stamps in _chunks(stream, name, timeout):
            waiting = np.append(waiting, clock.fill_gaps(values, stamps))
            if live is None and waiting.size >= _FIRST_LOOK * rate and typical_level(waiting):
                live = Live(rate, _unit_of(stream, name, waiting[np.isfinite(waiting)]), **options)
            if live is not None:
                update, waiting = live.push(waiting), waiting[:0]
                yield replace(update, clock=clock.reader())
    except (ConnectionResetError, KeyboardInterrupt):
        if live is not None:
            yield replace(live.close(), clock=clock.reader())
        raise
    if live is not None:
        yield replace(live.close(), clock=clock.reader())


def _unit_of(stream: Any, name: str, values: Floats) -> str:
    raw = as_raw(stream, np.tile(values[-round(stream.info["sfreq"]) :], (len(stream.ch_names), 1)))
    channel, source = read_channel(raw, name), stream.sinfo
    listed = dict(zip(source.get_channel_names() or (), source.get_channel_units() or (), strict=False))
    try:
        return settle_unit(name, channel._replace(unit=known_unit(listed.get(name)) or channel.unit))
    except ValueError as error:
        raise ValueError(f"Channel {name!r}: {error}") from error


def _chunks(stream: Any, name: str, timeout: float) -> Iterator[tuple[Floats, Floats]]:
    """Yield the samples that are new, with their stamps, until the stream is disconnected."""
    last, heard, title = np.nan, time.monotonic(), stream.name
    while stream.connected:
        if stream.n_new_samples:
            # Samples may arrive between the count and the reading, so take all, and find the last one that was seen.
            data, stamps = (np.array(part, dtype=float) for part in stream.get_data(picks=[name]))
            seen = np.flatnonzero((stamps == last) | (stamps == 0))  # 0 is where the buffer is still empty
            first = seen[-1] + 1 if seen.size else 0
            if first < stamps.size:
                last = stamps[-1]
                yield data[0, first:], stamps[first:]
                heard = time.monotonic()
                continue
        if time.monotonic() - heard > timeout:
            raise ConnectionResetError(f"The stream {title!r} has sent nothing for {timeout:g} s. Check its source.")
        time.sleep(_POLL)


class _Clock:
    """The source's stamps of the latest samples."""

    def __init__(self, rate: float) -> None:
        self._rate, self._stamps, self._count = rate, np.empty(0), 0

    def fill_gaps(self, values: Floats, stamps: Floats) -> Floats:
        """Return the values with NaN for each sample that their stamps show to be missing."""
        steps = np.diff(stamps, prepend=self._stamps[-1] if self._count else stamps[0])
        dropped = steps > max(_DROPPED / self._rate, _JITTER)
        slots = np.cumsum(np.where(dropped, np.rint(np.minimum(steps, _LONGEST_GAP) * self._rate), 1)).astype(int) - 1
        filled = np.full(slots[-1] + 1, np.nan)
        filled[slots] = values
        before = self._stamps[-1] if self._count else stamps[0]
        even = np.interp(np.arange(filled.size), np.r_[-1, slots], np.r_[before, stamps])
        self._stamps = np.append(self._stamps[-round(_REMEMBERED * self._rate) :], even)
        self._count += filled.size
        return filled

    def reader(self) -> Callable[[ArrayLike], Floats]:
        """Return the function from times in s to stamps, as far as they are known now."""
        stamps, first, rate = self._stamps, self._count - self._stamps.size, self._rate
        return lambda times: read(stamps, np.maximum(np.asarray(times, dtype=float) * rate - first, 0))


class Outlets:
    """Two streams for a source: its components in µS, and markers for its alerts and SCRs."""

    def __init__(self, source: str, rate: float) -> None:
        from mne_lsl.lsl import StreamInfo, StreamOutlet

        self.names, self._rate = (f"{source}-ospeda", f"{source}-scrs"), rate
        components = StreamInfo(self.names[0], "EDA", 3, rate, "float32", self.names[0])
        components.set_channel_names(["EDA_tonic", "EDA_phasic", "EDA_driver"])
        components.set_channel_types("gsr")
        components.set_channel_units("microsiemens")
        markers = StreamInfo(self.names[1], "Markers", 1, 0, "string", self.names[1])
        self._components, self._markers = StreamOutlet(components), StreamOutlet(markers)

    def publish(self, update: Update) -> None:
        """Send an update, under the stamps that the source gave its samples."""
        if count := update.tonic.size:
            stamps = update.clock((update.start + np.arange(count)) / self._rate)
            rows = np.column_stack([update.tonic, update.phasic, update.driver]).astype(np.float32)
            if count > 1:
                self._components.push_chunk(rows, stamps)
            else:
                self._components.push_sample(rows[0], float(stamps[0]))
        for onset in update.alerts:
            self._markers.push_sample([json.dumps({"type": "alert"})], float(update.clock(onset)))
        for scr in update.scrs.to_dict("records") if update.has_scrs else ():
            features = {name: scr[name] for name in ("amplitude", "height", "rise_time", "recovery_time")}
            known = {name: round(value, 5) if np.isfinite(value) else None for name, value in features.items()}
            self._markers.push_sample([json.dumps({"type": "SCR", **known})], float(update.clock(scr["onset"])))
