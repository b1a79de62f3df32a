"""Lab Streaming Layer, through MNE-LSL: follow a stream's channel, and publish the results."""

import json
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Floats, samples
from ..core.messages import option, warn
from ..core.options import check_number
from ..readers.columns import is_eda, unit_in
from ..readers.scale import Evidence, Scale, are_counts, check_scale, guess_scale, stated_scale
from .clock import StreamClock
from .stream import Live, Update

if TYPE_CHECKING:
    from mne.io import BaseRaw

_POLL = 0.02  # s between two looks at the stream
_FIRST_LOOK = 1.0  # s of signal by which a unit that nobody states is judged


def as_raw(stream: Any) -> "BaseRaw":
    """Return a stream's channels as a Raw, so that the rules for choosing a Raw's channel apply."""
    import mne

    if not getattr(stream, "connected", False):
        raise ValueError("The stream must be a connected mne_lsl.stream.StreamLSL. Call its connect() first.")
    if not stream.info["sfreq"]:
        raise ValueError("The stream has no regular rate, as one of markers has not. Choose the one with the EDA.")
    raw = mne.io.RawArray(np.zeros((len(stream.ch_names), 1)), stream.info.copy(), verbose=False)
    if len(raw.ch_names) == 1 and is_eda(f"{stream.name} {getattr(stream, 'stype', '')}"):
        raw.set_channel_types({raw.ch_names[0]: "gsr"}, on_unit_change="ignore", verbose=False)
    return raw


def follow_channel(
    stream: Any, name: str, unit: str | None, gain: float | None, timeout: float, **options: Any
) -> Iterator[Update]:
    """Check the arguments, and return the updates of one channel. `gain` is in µS per volt, and `timeout` in s."""
    about = Evidence(name, np.empty(0), _stated_unit(stream, name), counts=False)
    scale = stated_scale(about, *check_scale(unit, gain))
    Live(stream.info["sfreq"], scale.unit if scale else "uS", **options)
    timeout = check_number("timeout (s)", timeout, strict=True)
    return _follow(_chunks(stream, name, timeout), _Follower(about, scale, stream.info["sfreq"], options))


def _follow(chunks: Iterator[tuple[Floats, Floats]], follower: "_Follower") -> Iterator[Update]:
    try:
        for values, stamps in chunks:
            yield from follower.push(values, stamps)
    except (ConnectionResetError, KeyboardInterrupt):
        yield from follower.close()
        raise
    yield from follower.close()


class _Follower:
    """From timestamped chunks to updates. Without a stated `scale`, the samples wait until they look like skin."""

    def __init__(self, about: Evidence, scale: Scale | None, rate: float, options: dict[str, Any]) -> None:
        self._about, self._scale, self._rate, self._options = about, scale, rate, options
        self._clock = StreamClock(rate)
        self._live: Live | None = None
        self._waiting: list[Floats] = []
        self._latest = np.empty(0)  # the last second, as it was sent
        self._doubt: ValueError | None = None  # why the unit is still unknown

    def push(self, values: Floats, stamps: Floats) -> Iterator[Update]:
        self._waiting.append(self._clock.push(values, stamps))
        self._scale = self._scale or self._guess(values)
        yield from self._decompose()

    def close(self) -> Iterator[Update]:
        self._waiting.append(self._clock.flush())
        if self._scale is None and self._doubt:
            raise self._doubt
        yield from self._decompose()
        if self._live is not None:
            yield replace(self._live.close(), clock=self._clock.reader())

    def _decompose(self) -> Iterator[Update]:
        if self._scale is not None and (values := np.concatenate(self._waiting)).size:
            self._live, self._waiting = self._live or Live(self._rate, self._scale.unit, **self._options), []
            yield replace(self._live.push(self._scale.applied(values)), clock=self._clock.reader())

    def _guess(self, values: Floats) -> Scale | None:
        count = max(samples(_FIRST_LOOK, self._rate), 4)
        latest = self._latest = np.append(self._latest, values[np.isfinite(values)])[-count:]
        if latest.size < count or np.ptp(latest) == 0:  # an open or a shorted circuit
            return None
        evidence = self._about._replace(values=latest, counts=are_counts(latest))
        try:
            scale = guess_scale(evidence)
        except ValueError as error:
            if evidence.counts:
                raise
            if self._doubt is None:
                warn(f"{error} Until then, the stream waits for values at the level of skin.")
            self._doubt = error
            return None
        if scale.unit == "nS":
            warn(f"The stream states no unit, and {evidence.name!r} was read as nS. Confirm it with {option('unit')}.")
        return scale


def _stated_unit(stream: Any, name: str) -> str | None:
    source = stream.sinfo
    units = source.get_channel_units() or []
    names = source.get_channel_names() or (stream.ch_names if len(units) == len(stream.ch_names) else [])
    listed = dict(zip(names, units, strict=False)).get(name)
    # MNE-LSL's player writes a power of ten here, which names no unit.
    return listed if listed and not re.fullmatch(r"-?\d+", listed) else unit_in(name)


def _chunks(stream: Any, name: str, timeout: float) -> Iterator[tuple[Floats, Floats]]:
    """Yield the samples that are new, with their stamps, until the stream is disconnected."""
    last, heard, title = np.nan, time.monotonic(), stream.name
    with _logged_errors() as errors:
        while True:
            try:
                if not stream.connected:
                    break
                values, stamps = _unseen(stream, name, last)
            except (AssertionError, AttributeError, RuntimeError, TypeError):  # its thread is just disconnecting it
                time.sleep(_POLL)
                if stream.connected:
                    raise
                break
            if stamps.size:
                last = stamps[-1]
                yield values, stamps
                heard = time.monotonic()
            elif time.monotonic() - heard > timeout:
                raise ConnectionResetError(
                    f"The stream {title!r} has sent nothing for {timeout:g} s. Check its source."
                )
            else:
                time.sleep(_POLL)
        if errors:
            raise ConnectionResetError(f"The stream {title!r} was lost. Check its source.")


def _unseen(stream: Any, name: str, last: float) -> tuple[Floats, Floats]:
    """Return the samples after the one that was stamped `last`."""
    if not stream.n_new_samples:
        return np.empty(0), np.empty(0)
    # Samples may arrive between the count and the reading, so take all, and find the last one that was seen.
    data, stamps = (np.array(part, dtype=float) for part in stream.get_data(picks=[name]))
    seen = np.flatnonzero((stamps == last) | (stamps == 0))  # 0 is where the buffer is still empty
    first = seen[-1] + 1 if seen.size else 0
    return data[0, first:], stamps[first:]


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """Collect MNE-LSL's errors. When a source is lost it logs one, and otherwise ends as if it were disconnected."""
    handler, logger = BufferingHandler(capacity=10**6), logging.getLogger("mne_lsl")
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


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
