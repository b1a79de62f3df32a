"""``ospeda live``: follow a stream, or replay a file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any, NamedTuple

from ..core.arrays import samples
from ..core.messages import Note, collect_warnings, counted, named
from ..core.options import check_number
from ..readers.raw.channels import one_eda_channel
from ..readers.read import read_recording
from .lsl import Outlets, as_raw, follow_channel
from .stream import Live, Update

# A file is replayed in chunks of this many seconds, chosen to resemble a device's packets.
_REPLAY_CHUNK = 0.1
# The stream's buffer holds this many seconds, chosen to be far longer than a fit or a redraw takes.
_BUFFER_DURATION = 10
# The default of ``--timeout``, in s.
_DEFAULT_TIMEOUT = 5.0


class _Source(NamedTuple):
    """A stream or a replayed file."""

    rate: float  # Hz
    updates: Iterator[Update]
    outlets: Outlets | None = None  # where the results are published; a replay has none


def follow(settings: dict[str, Any]) -> int:
    """Print alerts and SCRs until the source ends or Ctrl-C is pressed.

    Parameters
    ----------
    settings : dict
        The parsed arguments of the command. Those that were not given are absent.

    Returns
    -------
    int
        The exit status, which is 0. Failures are raised.
    """
    options: dict[str, Any] = {name: settings[name] for name in ("delay", "scr_threshold") if name in settings}
    # Validate the options before reading a file or waiting for a stream.
    Live(1, **options)

    n_scrs = 0
    with ExitStack() as cleanup, collect_warnings() as notes:
        try:
            source = _replay(settings, options) if "replay" in settings else _connect(settings, options, cleanup)
            listeners: list[Callable[[Update], None]] = [_print_events]
            if source.outlets is not None:
                listeners.append(source.outlets.publish)
            if settings.get("plot"):
                # Importing pyplot is slow, so it is only done on request.
                from .plot import LivePlot

                listeners.append(LivePlot(source.rate).show)

            for update in source.updates:
                _print_notes(notes)
                for listener in listeners:
                    listener(update)
                if update.has_scrs:
                    n_scrs += len(update.scrs)
        except KeyboardInterrupt:
            pass
        finally:
            # A note may come after the last update, or explain why there was none.
            _print_notes(notes)
    print(f"Stopped after {counted(n_scrs, 'SCR')}.", file=sys.stderr)
    return 0


def _print_notes(notes: list[Note]) -> None:
    """Print the notes that have been collected, and remove them from the list."""
    while notes:
        print(f"Note: {notes.pop(0)}", file=sys.stderr)


def _print_events(update: Update) -> None:
    """Print a line for each alert and each completed SCR."""
    for onset in update.alerts:
        print(f"{onset:9.2f} s  alert", flush=True)
    if update.has_scrs:
        for scr in update.scrs.itertuples():
            print(f"{scr.onset:9.2f} s  SCR of {scr.amplitude:.3f} uS, rise time {scr.rise_time:.2f} s", flush=True)


def _replay(settings: dict[str, Any], options: dict[str, Any]) -> _Source:
    """Read a file, and return it as a source that runs at ``--speed`` times real time. With 0, it never waits."""
    speed = check_number("--speed", settings.get("speed", 1))
    recording = read_recording(
        settings["replay"],
        settings.get("sampling_rate"),
        settings.get("channel"),
        settings.get("unit"),
        gain=settings.get("gain"),
    )
    rate = recording.sampling_rate
    # The reader has converted any known unit to µS. An arbitrary one is passed on, for `Live` to refuse.
    unit = "a.u." if recording.source_unit == "a.u." else "uS"
    live = Live(rate, unit, **options)
    print(
        f"Replaying {recording.eda.size / rate:.0f} s of {recording.column} at {rate:g} Hz. Ctrl-C stops.",
        file=sys.stderr,
    )

    def updates() -> Iterator[Update]:
        start_time = time.monotonic()
        chunk_size = samples(_REPLAY_CHUNK, rate)
        try:
            for start in range(0, recording.eda.size, chunk_size):
                stop = start + chunk_size
                if speed:
                    due_time = start_time + stop / rate / speed
                    time.sleep(max(0, due_time - time.monotonic()))
                yield live.push(recording.eda[start:stop])
        except KeyboardInterrupt:
            pass
        yield live.close()

    return _Source(rate, updates())


def _connect(settings: dict[str, Any], options: dict[str, Any], cleanup: ExitStack) -> _Source:
    """Connect to an LSL stream, and open the outlets for the results. `cleanup` will disconnect the stream."""
    for replay_option in ("sampling_rate", "speed"):
        if replay_option in settings:
            raise ValueError(f"{named(replay_option)} is for --replay. A stream has its own rate.")
    if find_spec("mne_lsl") is None:
        raise ValueError(
            "Following a stream needs the extra neurokit-ospeda[live]. Install it with: pip install mne-lsl. You can "
            "use --replay without it."
        )
    from mne_lsl.stream import StreamLSL

    name = settings["stream"]
    timeout = check_number("--timeout", settings.get("timeout", _DEFAULT_TIMEOUT), strict=True)
    stream = StreamLSL(_BUFFER_DURATION, name=name)
    try:
        stream.connect(processing_flags=["clocksync"], timeout=timeout)
    except (RuntimeError, TimeoutError) as error:
        raise ValueError(
            f"No LSL stream called {name!r} was found within {timeout:g} s, or the name belongs to several streams or "
            "to one without numbers. Start its source, check the name, or try --replay FILE."
        ) from error

    def disconnect() -> None:
        if stream.connected:
            stream.disconnect()

    cleanup.callback(disconnect)

    channel = one_eda_channel(as_raw(stream), settings.get("channel"))
    rate = stream.info["sfreq"]
    updates = follow_channel(stream, channel, settings.get("unit"), settings.get("gain"), timeout, **options)
    outlets = Outlets(name, rate)
    print(
        f"Following {channel} at {rate:g} Hz, and publishing {' and '.join(outlets.names)}. Ctrl-C stops.",
        file=sys.stderr,
    )

    def updates_until_lost() -> Iterator[Update]:
        yield from updates
        # The command never disconnects the stream while it runs, so any end is a loss.
        raise ConnectionResetError(f"The stream {name!r} was lost. Check its source.")

    return _Source(rate, updates_until_lost(), outlets)
