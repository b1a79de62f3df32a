"""Types and small array helpers that the stages share."""

import contextlib
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

if TYPE_CHECKING:
    from .evidence import Evidence
    from .scrs.rises import Search

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

RESPONSE_SPAN = 40.0  # s for which a single response is followed

_SPARSE = 100  # samples per span, from which a loop over the spans beats a pass over the samples
_PACKAGE = str(Path(__file__).parent.parent)
_collected: ContextVar["list[Note] | None"] = ContextVar("collected", default=None)
_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)


class Note(str):
    """The message of a warning, with what it is about, so that no caller need go by its wording."""

    topic: str
    facts: dict[str, Any]


class OspedaWarning(UserWarning):
    """The result was computed, but something about the input deserves a look."""


@dataclass(frozen=True)
class Trace:
    """One unbroken stretch of a recording, at the working rate."""

    values: Floats  # µS, with brief gaps bridged
    rate: float  # Hz
    observed: Bools  # False where a value was bridged
    after_gap: float = math.inf  # s of missing samples since the last stretch; infinite after a join
    step: Floats | float = 0.0  # µS; of a converter so coarse that the input mostly stands still
    offset: Floats | float = 0.0  # µS; the sum of the level's shifts so far, which was taken out of the values


@dataclass(frozen=True)
class Fit:
    """What a method makes of one `Trace`, on the same samples."""

    tonic: Floats
    phasic: Floats
    driver: Floats
    impulses: Ints
    amplitudes: Floats
    taps: Floats  # undo the response's shape, without any long tail
    kernel: Floats  # the response to a unit of driver, for `RESPONSE_SPAN`
    details: dict[str, float] = field(default_factory=dict)
    # Only from a method that tests its impulses against the noise:
    evidence: "Evidence | None" = None
    noise: Floats | None = None  # SD per sample of all that it leaves unexplained, as white noise; µS
    rises: "dict[float, Search]" = field(default_factory=dict)  # those that it sought, by their threshold in µS


def warn(message: str, topic: str = "", **facts: Any) -> None:
    """Raise an `OspedaWarning` that points at the caller's own line; or, within `collect_warnings`, a `Note`."""
    if (collected := _collected.get()) is not None:
        note = Note(message)
        note.topic, note.facts = topic, facts
        collected.append(note)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, OspedaWarning, stacklevel=level)


def option(name: str, value: object = None) -> str:
    """Spell an option in a message as its reader would type it: ``unit='nS'``, or within `as_flags` ``--unit nS``."""
    if not _as_flags.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"


@contextmanager
def as_flags() -> Iterator[None]:
    """Let messages name the command line's flags instead of keywords."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def printable(text: str) -> str:
    """Spell out what the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """Print on any console."""
    print(printable(text), flush=True)


@contextmanager
def collect_warnings() -> Iterator[list[Note]]:
    """Gather the messages of `warn` instead of raising them. Unlike the standard way, it is safe in threads."""
    messages: list[Note] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def one_warning() -> Iterator[None]:
    """Join the messages of `warn` into one warning at the end. Within `collect_warnings`, they stay apart."""
    if _collected.get() is not None:
        yield
        return
    with collect_warnings() as messages:
        yield
    if messages:
        warn(" ".join(dict.fromkeys(messages)))


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """Return the start and the exclusive stop of each run of True."""
    edges = (mask[1:] != mask[:-1]).nonzero()[0] + 1
    at_start, at_end = mask[:1].nonzero()[0], mask[-1:].nonzero()[0]
    edges = np.concatenate([at_start, edges, at_end + mask.size])
    return edges[::2], edges[1::2]


def joined_runs(mask: Bools, distance: float) -> tuple[Ints, Ints]:
    """Return the `runs` of a mask, joining those at most `distance` samples apart."""
    starts, stops = runs(mask)
    apart = starts[1:] - stops[:-1] > distance
    joined_starts = np.concatenate([starts[:1], starts[1:][apart]])
    joined_stops = np.concatenate([stops[:-1][apart], stops[-1:]])
    return joined_starts, joined_stops


def cover(starts: Ints, stops: Ints, length: int) -> Bools:
    """Return the mask that is True within any of the spans; the inverse of `runs`."""
    if len(starts) * _SPARSE <= length:
        mask = np.zeros(length, dtype=bool)
        for start, stop in zip(np.maximum(starts, 0).tolist(), np.maximum(stops, 0).tolist(), strict=True):
            mask[start:stop] = True
        return mask
    steps = np.zeros(length + 1, dtype=np.int32)
    np.add.at(steps, np.minimum(np.maximum(starts, 0), length), np.int32(1))
    np.add.at(steps, np.minimum(np.maximum(stops, 0), length), np.int32(-1))
    return np.cumsum(steps[:-1], dtype=np.int32) > 0


def maxima(values: Floats, reach: int, prominence: float = 0, **limits: float) -> tuple[Ints, Floats]:
    """Return the local maxima and their prominences, judged within `reach` samples on either side."""
    # SciPy warns about a plateau that fills the window; such a plateau is no maximum here.
    points, shape = find_peaks(values, prominence=prominence, wlen=2 * reach + 1, plateau_size=(1, reach), **limits)
    return points, shape["prominences"]


def distance_to_nearest(points: np.ndarray, others: np.ndarray) -> Floats:
    """Return the distance from each point to the nearest of the others."""
    fenced = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = fenced.searchsorted(points)
    return np.minimum(fenced[after] - points, points - fenced[after - 1])


def percentile(values: Floats, percent: float) -> float:
    """Return ``numpy.percentile``, with less overhead."""
    position = percent / 100 * (values.size - 1)
    rank = int(position)
    ordered = np.partition(values, rank)
    following = ordered[rank + 1 :].min() if rank + 1 < values.size else ordered[rank]
    return float(ordered[rank] + (position - rank) * (following - ordered[rank]))


def read(values: Floats, positions: Floats) -> Floats:
    """Interpolate at positions in samples, holding the last value beyond the end."""
    left = positions.astype(int)
    low = values.take(left, mode="clip")
    return low + (positions - left) * (values.take(left + 1, mode="clip") - low)


def samples(seconds: float, rate: float) -> int:
    """Return a duration as a whole number of samples, at least one."""
    return max(1, round(seconds * rate))


def scatter(places: np.ndarray, values: Floats, length: int) -> Floats:
    """Return zeros with each value added at its place."""
    return np.bincount(places.astype(np.intp), values, length).astype(float)
