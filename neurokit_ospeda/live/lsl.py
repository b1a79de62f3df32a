"""Lab Streaming Layer, through MNE-LSL: follow a stream's channel, and publish the results."""

import json
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, samples
from ..core.messages import option, warn
from ..core.options import check_number
from ..readers.columns import is_eda, unit_in
from ..readers.scale import Scale, UnitClues, are_counts, check_scale, guess_scale, stated_scale
from .clock import StreamClock
from .stream import Live, Update

if TYPE_CHECKING:
    from mne.io import BaseRaw

# The stream is polled at this interval, in s. It was chosen to be negligible beside the delay of an alert.
_POLL_INTERVAL = 0.02
# If no unit is stated, it is inferred from the last this many seconds of the signal. The value was chosen.
_UNIT_WINDOW = 1.0
# That window has at least this many samples, even at a low rate.
_MIN_UNIT_SAMPLES = 4


class _Chunk(NamedTuple):
    """New samples of one channel."""

    values: Floats  # as the source sent them
    timestamps: Floats  # s


def as_raw(stream: Any) -> "BaseRaw":
    """Return a Raw with a stream's channels and one sample of zeros, so that a channel can be picked as for a Raw."""
    import mne

    if not getattr(stream, "connected", False):
        raise ValueError("The stream must be a connected mne_lsl.stream.StreamLSL. Call its connect() first.")
    if not stream.info["sfreq"]:
        raise ValueError(
            "The stream has no regular sampling rate, so it may be a marker stream. Choose the stream with the EDA."
        )
    raw = mne.io.RawArray(np.zeros((len(stream.ch_names), 1)), stream.info.copy(), verbose=False)
    # If the stream's name or type says EDA, so is its only channel, whatever that is called.
    if len(raw.ch_names) == 1 and is_eda(f"{stream.name} {getattr(stream, 'stype', '')}"):
        raw.set_channel_types({raw.ch_names[0]: "gsr"}, on_unit_change="ignore", verbose=False)
    return raw


def follow_channel(
    stream: Any, name: str, unit: str | None, gain: float | None, timeout: float, **options: Any
) -> Iterator[Update]:
    """Decompose one channel of a stream as it arrives.

    This is not itself a generator, so that wrong arguments raise at the call and not at the first update.

    Parameters
    ----------
    stream : mne_lsl.stream.StreamLSL
        A connected stream.
    name : str
        The channel.
    unit : str or None
        The unit of its values. None takes the one that the stream states, or else infers it from the values.
    gain : float or None
        In µS per volt, for a channel that is sent as a voltage.
    timeout : float
        How long the source may be silent, in s.
    **options
        Passed to `Live`.

    Returns
    -------
    iterator of Update
        It ends when the stream is disconnected, and raises ConnectionResetError if the source is lost.
    """
    rate = stream.info["sfreq"]
    channel = UnitClues(name, np.empty(0), _stated_unit(stream, name), counts=False)
    unit, gain = check_scale(unit, gain)
    scale = stated_scale(channel, unit, gain)
    # Only validate the options here. The `Live` that is used is made once the unit is known.
    Live(rate, scale.unit if scale else "uS", **options)
    timeout = check_number("timeout (s)", timeout, strict=True)
    return _updates(_read_chunks(stream, name, timeout), _ChunkProcessor(channel, scale, rate, options))


def _updates(chunks: Iterator[_Chunk], processor: "_ChunkProcessor") -> Iterator[Update]:
    """Yield the updates for all chunks, and a last one with the remainder, even after a loss or Ctrl-C."""
    try:
        for chunk in chunks:
            yield from processor.push(chunk)
    except (ConnectionResetError, KeyboardInterrupt):
        yield from processor.close()
        raise
    yield from processor.close()


class _ChunkProcessor:
    """Put chunks on an even grid, scale them and decompose them.

    If `scale` is None, the samples are buffered until their level is plausible for skin in some unit.
    """

    def __init__(self, channel: UnitClues, scale: Scale | None, rate: float, options: dict[str, Any]) -> None:
        self._channel = channel
        self._scale = scale
        self._rate = rate
        self._options = options
        self._clock = StreamClock(rate)
        self._live: Live | None = None
        self._buffered: list[Floats] = []  # evenly sampled, but not yet decomposed
        self._unit_window = np.empty(0)  # the latest finite values, as they were sent
        self._unit_error: ValueError | None = None  # why the unit is still unknown

    def push(self, chunk: _Chunk) -> Iterator[Update]:
        """Add a chunk, and yield an update if any samples could be decomposed."""
        self._buffered.append(self._clock.push(chunk.values, chunk.timestamps))
        if self._scale is None:
            self._scale = self._infer_scale(chunk.values)
        yield from self._decompose_buffered()

    def close(self) -> Iterator[Update]:
        """Yield the remaining updates. If the unit never became clear, raise the reason."""
        self._buffered.append(self._clock.flush())
        if self._scale is None and self._unit_error is not None:
            raise self._unit_error
        yield from self._decompose_buffered()
        if self._live is not None:
            yield replace(self._live.close(), clock=self._clock.reader())

    def _decompose_buffered(self) -> Iterator[Update]:
        """Yield an update for the buffered samples, if there are any and their unit is known."""
        if self._scale is None:
            return
        values = np.concatenate(self._buffered)
        if values.size == 0:
            return
        if self._live is None:
            self._live = Live(self._rate, self._scale.unit, **self._options)
        self._buffered = []
        update = self._live.push(self._scale.applied(values))
        yield replace(update, clock=self._clock.reader())

    def _infer_scale(self, values: Floats) -> Scale | None:
        """Infer the unit from the magnitude of the latest values. Return None if that is not possible yet."""
        n_needed = max(samples(_UNIT_WINDOW, self._rate), _MIN_UNIT_SAMPLES)
        window = np.append(self._unit_window, values[np.isfinite(values)])[-n_needed:]
        self._unit_window = window
        # A constant signal comes from an open or a shorted circuit, and says nothing about the unit.
        if window.size < n_needed or np.ptp(window) == 0:
            return None

        channel = self._channel._replace(values=window, counts=are_counts(window))
        try:
            scale = guess_scale(channel)
        except ValueError as error:
            # Waiting does not help with ADC counts. Other values may become plausible once the electrodes are on.
            if channel.counts:
                raise
            if self._unit_error is None:
                warn(f"{error} Until then, the stream waits for values at the level of skin.")
            self._unit_error = error
            return None
        if scale.unit == "nS":
            warn(f"The stream states no unit, and {channel.name!r} was read as nS. Confirm it with {option('unit')}.")
        return scale


def _stated_unit(stream: Any, name: str) -> str | None:
    """Return a channel's unit from the stream's description, or else from the channel's name."""
    units = stream.sinfo.get_channel_units() or []
    names = stream.sinfo.get_channel_names()
    if not names:
        # Without names, units can only be matched by position, which requires that no channel was dropped.
        names = stream.ch_names if len(units) == len(stream.ch_names) else []
    unit = dict(zip(names, units, strict=False)).get(name)
    # MNE-LSL's player writes a power of ten here, which names no unit.
    if unit and not re.fullmatch(r"-?\d+", unit):
        return unit
    return unit_in(name)


def _read_chunks(stream: Any, name: str, timeout: float) -> Iterator[_Chunk]:
    """Poll a stream and yield the new samples of one channel, until the stream is disconnected.

    ConnectionResetError is raised if the source is lost, or is silent for `timeout` seconds.
    """
    stream_name = stream.name  # a disconnected stream may no longer have it
    last_timestamp = np.nan
    last_arrival = time.monotonic()
    with _logged_errors() as errors:
        while True:
            try:
                if not stream.connected:
                    break
                chunk = _samples_after(stream, name, last_timestamp)
            except (AssertionError, AttributeError, RuntimeError, TypeError):
                # Any of these can occur while MNE-LSL's thread is disconnecting the stream. Let it finish.
                time.sleep(_POLL_INTERVAL)
                if stream.connected:
                    raise
                break
            if chunk.timestamps.size > 0:
                last_timestamp = chunk.timestamps[-1]
                yield chunk
                # Set after the yield, so that the time which the caller takes does not count as silence.
                last_arrival = time.monotonic()
            elif time.monotonic() - last_arrival > timeout:
                raise ConnectionResetError(
                    f"The stream {stream_name!r} has sent nothing for {timeout:g} s. Check its source."
                )
            else:
                time.sleep(_POLL_INTERVAL)
        if errors:
            raise ConnectionResetError(f"The stream {stream_name!r} was lost. Check its source.")


def _samples_after(stream: Any, name: str, last_timestamp: float) -> _Chunk:
    """Return the samples in the stream's buffer that follow the one with `last_timestamp`."""
    if not stream.n_new_samples:
        return _Chunk(np.empty(0), np.empty(0))
    # More samples may arrive between reading that count and reading the data. So copy the whole buffer, and search it
    # for the last sample that was seen. The part of the buffer that is still empty has timestamps of 0.
    data, timestamps = stream.get_data(picks=[name])
    data = np.array(data, dtype=float)
    timestamps = np.array(timestamps, dtype=float)
    not_new = np.flatnonzero((timestamps == last_timestamp) | (timestamps == 0))
    first_new = not_new[-1] + 1 if not_new.size else 0
    return _Chunk(data[0, first_new:], timestamps[first_new:])


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """Collect the errors that MNE-LSL logs. They are all that distinguishes a lost source from a disconnected one."""
    # The handler empties its buffer when it is full, so the capacity must never be reached.
    handler = BufferingHandler(capacity=10**6)
    handler.setLevel(logging.ERROR)
    logger = logging.getLogger("mne_lsl")
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


class Outlets:
    """The two LSL streams that publish the results: the components in µS, and JSON markers for alerts and SCRs.

    Parameters
    ----------
    source : str
        The name of the stream that is decomposed. The outlets are called ``<source>-ospeda`` and ``<source>-scrs``.
    rate : float
        Its sampling rate, in Hz.
    """

    def __init__(self, source: str, rate: float) -> None:
        from mne_lsl.lsl import StreamInfo, StreamOutlet

        components_name = f"{source}-ospeda"
        markers_name = f"{source}-scrs"
        self.names = (components_name, markers_name)
        self._rate = rate

        components = StreamInfo(
            components_name, stype="EDA", n_channels=3, sfreq=rate, dtype="float32", source_id=components_name
        )
        components.set_channel_names(["EDA_tonic", "EDA_phasic", "EDA_driver"])
        components.set_channel_types("gsr")
        components.set_channel_units("microsiemens")
        markers = StreamInfo(
            markers_name, stype="Markers", n_channels=1, sfreq=0, dtype="string", source_id=markers_name
        )
        self._components = StreamOutlet(components)
        self._markers = StreamOutlet(markers)

    def publish(self, update: Update) -> None:
        """Send an update, with the timestamps that the source gave its samples."""
        n_samples = update.tonic.size
        if n_samples > 0:
            times = (update.start + np.arange(n_samples)) / self._rate
            timestamps = update.clock(times)
            rows = np.column_stack([update.tonic, update.phasic, update.driver]).astype(np.float32)
            if n_samples > 1:
                self._components.push_chunk(rows, timestamps)
            else:
                self._components.push_sample(rows[0], float(timestamps[0]))

        for onset in update.alerts:
            self._send_marker({"type": "alert"}, update.clock(onset))
        if update.has_scrs:
            for scr in update.scrs.to_dict("records"):
                marker: dict[str, Any] = {"type": "SCR"}
                for feature in ("amplitude", "height", "rise_time", "recovery_time"):
                    # JSON has no NaN, so an unknown value becomes null.
                    marker[feature] = round(scr[feature], 5) if np.isfinite(scr[feature]) else None
                self._send_marker(marker, update.clock(scr["onset"]))

    def _send_marker(self, marker: dict[str, Any], timestamp: Any) -> None:
        self._markers.push_sample([json.dumps(marker)], float(timestamp))
