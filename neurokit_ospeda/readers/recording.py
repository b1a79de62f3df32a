"""What every reader returns, and how a file's own word is weighed against the user's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.messages import warn
from ..core.prepare.inputs import check_rate
from ..core.prepare.units import ARBITRARY, to_microsiemens, typical_level
from .columns import find_column
from .events import event_table, sort_marks
from .scale import Evidence, are_counts, check_scale, settle_scale

MAX_BYTES = 2**30  # of a file that is read whole, after unpacking
MAX_LAZY_BYTES = 16 * 2**30  # of a file from which MNE reads one channel
MAX_SAMPLES = 200_000_000
_FASTEST = 500_000  # Hz
_SLOW_LOGGER = 0.9  # Hz; a logger of 1 Hz whose loop is slow is brought back to that
_NOT_WORN = 0.1  # µS; a signal that stays within this of a level at or below zero measures nothing


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The EDA channel of a file.

    Attributes
    ----------
    eda : ndarray, shape (n_samples,)
        In µS (as stored, if the unit is ``a.u.``), evenly sampled, with NaN in gaps.
    sampling_rate : float
        In Hz.
    events : DataFrame
        ``onset`` (s from the first sample) and ``condition`` of each marker. The onset is NaN for one
        that was set while the recording was paused.
    boundaries : tuple of float
        Times in s at which separate takes were joined.
    format, column, source_unit : str
        The kind of file, the channel that was read, and the unit that it was converted from.
    durations : tuple of float
        For how many seconds each event lasts; NaN where the file does not tell.
    start_time : pandas.Timestamp or None
        The date and time of the first sample, if the file tells it.
    """

    eda: Floats = field(repr=False)
    sampling_rate: float
    format: str
    column: str
    source_unit: str
    events: pd.DataFrame = field(default_factory=event_table, repr=False)
    boundaries: tuple[float, ...] = ()
    durations: tuple[float, ...] = field(default=(), repr=False)
    start_time: pd.Timestamp | None = None
    _design: pd.DataFrame | None = field(default=None, repr=False)  # the file's other columns about each event
    _time_of_day: float | None = field(default=None, repr=False)  # s from midnight, if the file tells no date


@dataclass(frozen=True)
class Hints:
    """What the user says about the files."""

    sampling_rate: float | None = None
    column: Any = None  # a name or a number; kept as text
    unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    event_column: Any = None  # likewise; a tuple, if there are several
    gain: float | None = None  # µS per volt

    def event_indices(self, names: Sequence[str]) -> list[int]:
        """Return the places among a file's names of each `event_column`. A name stands for all lines that have it."""
        places: list[int] = []
        for wanted in [self.event_column] if isinstance(self.event_column, str) else self.event_column or ():
            same = [index for index, name in enumerate(names) if name.strip() == wanted.strip()]
            places += same or [find_column(names, wanted, "--event-column")]
        return sorted(set(places))

    def __post_init__(self) -> None:
        for name, check in (("sampling_rate", check_rate), ("column", str), ("event_column", _one_or_several)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value))
        unit, gain = check_scale(self.unit, self.gain)
        object.__setattr__(self, "unit", unit)
        object.__setattr__(self, "gain", gain)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', got {self.decimal!r}.")
        try:
            "".encode(self.encoding or "ascii")
        except LookupError:
            raise ValueError(f"Unknown --encoding {self.encoding!r}. Try utf-8, cp1252 or cp1251.") from None


def _one_or_several(columns: Any) -> str | tuple[str, ...] | None:
    names = tuple(map(str, columns)) if isinstance(columns, list | tuple) else (str(columns),)
    return names[0] if len(names) == 1 else names or None


def check_size(size: int, path: Path, limit: int = MAX_BYTES) -> None:
    """Refuse a file beyond the size limit."""
    if size > limit:
        raise ValueError(
            f"{path.name} holds more than the size limit of {limit / 2**30:g} GiB. Split it, or export only the EDA."
        )


def check_samples(count: float) -> None:
    """Refuse a channel beyond the size limit."""
    if count > MAX_SAMPLES:
        raise ValueError(
            f"The recording has more than the size limit of {MAX_SAMPLES:,} samples. Split or resample it."
        )


def make_recording(
    values: ArrayLike,
    hints: Hints,
    *,
    rate: float | None,
    unit: str | None,
    format: str,
    column: str,
    events: pd.DataFrame | None = None,
    boundaries: tuple[float, ...] = (),
    counts: bool | None = None,
    others: Sequence[str] = (),
    start_time: pd.Timestamp | None = None,
    time_of_day: float | None = None,
    design: pd.DataFrame | None = None,
) -> Recording:
    """Settle the rate and the unit, given those that the file states, and convert to µS.

    If the values were interpolated, `counts` says whether they `are_counts` before that. `others` are
    columns that may hold the EDA too. `design` has a row for each of the `events`.
    """
    signal = np.array(values, dtype=np.float64)
    signal[~np.isfinite(signal)] = np.nan
    if np.isnan(signal).all():
        raise ValueError(f"The column {column!r} holds no numbers. Choose another with --column.")
    counts = are_counts(signal) if counts is None else counts
    events = event_table() if events is None else events
    if rate is not None and _SLOW_LOGGER <= rate < 1:
        times = np.arange(signal.size) / rate
        signal, rate = np.interp(np.arange(int(times[-1]) + 1), times, signal), 1.0
    stated, rate = rate, _settle_rate(rate, hints)
    if stated is not None and stated != rate:  # the file's times were wrong, and so are those of its marks
        events = events.assign(onset=events["onset"] * stated / rate)
        boundaries = tuple(time * stated / rate for time in boundaries)
    evidence = Evidence(column, signal, unit, counts, others)
    scale = settle_scale(evidence, hints.unit, hints.gain)
    if scale.guessed and scale.unit != "uS":
        warn(
            f"The values of {column!r} are near {typical_level(signal):.4g}, and the file states no unit; they were "
            f"read as {scale.unit}. Confirm it with --unit."
        )
    eda = to_microsiemens(scale.applied(signal), scale.unit)
    low, level, high = np.nanpercentile(eda[:: 1 + eda.size // 100_000], [5, 50, 95])
    if level < 0 and high < 0 and high - low < _NOT_WORN and scale.unit != ARBITRARY:
        warn(f"{column!r} stays near {level:.2g} µS, which no skin gives: the sensor was not worn or not calibrated.")
    stimuli, joins = sort_marks(events)
    return Recording(
        eda=eda,
        sampling_rate=rate,
        format=format,
        column=column,
        source_unit=scale.stored_unit,
        events=stimuli[["onset", "condition"]].reset_index(drop=True),
        _design=None if design is None else design.loc[stimuli.index].reset_index(drop=True),
        durations=tuple(stimuli.get("duration", [np.nan] * len(stimuli))),
        start_time=start_time,
        _time_of_day=time_of_day,
        boundaries=tuple(sorted({float(time) for time in (*boundaries, *joins) if 0 < time < eda.size / rate})),
    )


def _settle_rate(stated: float | None, hints: Hints) -> float:
    """Return the file's own rate, or else the user's; in a mixed folder, the flag cannot be meant for all."""
    if stated is None:
        if hints.sampling_rate is None:
            raise ValueError("The file states no sampling rate and has no time column. Give it with --sampling-rate.")
        return hints.sampling_rate
    given, is_possible = hints.sampling_rate, 1 <= stated <= _FASTEST
    if given is not None and not is_possible:
        warn(f"The file gives a rate of {stated:.3g} Hz, which cannot be used. --sampling-rate {given:g} was instead.")
        return given
    if not is_possible:
        fault = "but responses need 1 Hz or more" if stated < 1 else "which no amplifier has"
        raise ValueError(
            f"The file gives a rate of {stated:.3g} Hz, {fault}. Check its times' unit, or give --sampling-rate."
        )
    if given is not None and not np.isclose(stated, given, rtol=0.005):
        warn(f"The file's own rate, {stated:g} Hz, was used instead of --sampling-rate {given:g}.")
    return check_rate(stated)
