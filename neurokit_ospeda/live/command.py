"""``ospeda live``: follow a stream, or replay a file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

from ..core.arrays import samples
from ..core.messages import collect_warnings
from ..core.options import check_number
from ..readers.raw.channels import one_eda_channel
from ..readers.read import read_recording
from .lsl import Outlets, as_raw, follow_channel
from .stream import Live, Update

_CHUNK = 0.1  # s of a file that are replayed at a time
_BUFFER = 10.0  # s that the stream holds while we are busy
_TIMEOUT = 5.0  # s

Listener = Callable[[Update], None]


def follow(settings: dict[str, Any]) -> int:
    """Print alerts and SCRs until the source ends or Ctrl-C is pressed."""
    options: dict[str, Any] = {name: settings[name] for name in ("delay", "scr_threshold") if name in settings}
    Live(1, **options)  # a bad call stops here
    listeners: list[Listener] = [_print]
    with ExitStack() as stack, collect_warnings() as remarks:
        count = 0
        try:
            if "replay" in settings:
                rate, updates = _replay(settings, options)
            else:
                rate, updates = _connect(settings, options, stack, listeners)
            if settings.get("plot"):
                from .plot import LivePlot

                listeners.append(LivePlot(rate).show)
            for update in updates:
                while remarks:
                    print(f"Note: {remarks.pop(0)}", file=sys.stderr)
                for listener in listeners:
                    listener(update)
                count += len(update.scrs) if update.has_scrs else 0
        except KeyboardInterrupt:
            pass
    print(f"Stopped after {count} SCRs.", file=sys.stderr)
    return 0


def _print(update: Update) -> None:
    for onset in update.alerts:
        print(f"{onset:9.2f} s  alert", flush=True)
    for scr in update.scrs.itertuples() if update.has_scrs else ():
        print(f"{scr.onset:9.2f} s  SCR of {scr.amplitude:.3f} uS, rise time {scr.rise_time:.2f} s", flush=True)


def _replay(settings: dict[str, Any], options: dict[str, Any]) -> tuple[float, Iterator[Update]]:
    speed = check_number("--speed", settings.get("speed", 1))
    recording = read_recording(
        settings["replay"], *map(settings.get, ("sampling_rate", "channel", "unit")), gain=settings.get("gain")
    )
    rate = recording.sampling_rate
    live = Live(rate, "a.u." if recording.source_unit == "a.u." else "uS", **options)
    print(
        f"Replaying {recording.eda.size / rate:.0f} s of {recording.column} at {rate:g} Hz. Ctrl-C stops.",
        file=sys.stderr,
    )

    def updates() -> Iterator[Update]:
        began, size = time.monotonic(), samples(_CHUNK, rate)
        try:
            for start in range(0, recording.eda.size, size):
                due = began + (start + size) / rate / speed if speed else began
                time.sleep(max(0, due - time.monotonic()))
                yield live.push(recording.eda[start : start + size])
        except KeyboardInterrupt:
            pass
        yield live.close()

    return rate, updates()


def _connect(
    settings: dict[str, Any], options: dict[str, Any], stack: ExitStack, listeners: list[Listener]
) -> tuple[float, Iterator[Update]]:
    if given := [f"--{name.replace('_', '-')}" for name in ("sampling_rate", "speed") if name in settings]:
        raise ValueError(f"{given[0]} is for --replay. A stream has its own rate.")
    if find_spec("mne_lsl") is None:
        raise ValueError(
            "Following a stream needs the extra neurokit-ospeda[live]: pip install mne-lsl. --replay does not."
        )
    from mne_lsl.stream import StreamLSL

    name, timeout = settings["stream"], check_number("--timeout", settings.get("timeout", _TIMEOUT), strict=True)
    stream = StreamLSL(int(_BUFFER), name=name)
    try:
        stream.connect(processing_flags=["clocksync"], timeout=timeout)
    except (RuntimeError, TimeoutError) as error:
        raise ValueError(
            f"No single LSL stream of numbers called {name!r} was found within {timeout:g} s. Start its source, "
            "check the name, or try --replay FILE."
        ) from error
    stack.callback(lambda: stream.connected and stream.disconnect())
    channel, rate = one_eda_channel(as_raw(stream), settings.get("channel")), stream.info["sfreq"]
    updates = follow_channel(stream, channel, settings.get("unit"), settings.get("gain"), timeout, **options)
    outlets = Outlets(name, rate)
    listeners.append(outlets.publish)
    print(
        f"Following {channel} at {rate:g} Hz, and publishing {' and '.join(outlets.names)}. Ctrl-C stops.",
        file=sys.stderr,
    )

    def until_lost() -> Iterator[Update]:
        yield from updates
        raise ConnectionResetError(f"The stream {name!r} was lost. Check its source.")

    return rate, until_lost()
