"""The `Recording` that every reader returns, and how a file's metadata are reconciled with the user's options."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.messages import named, option, warn
from ..core.prepare.inputs import check_rate
from ..core.prepare.units import ARBITRARY, to_microsiemens, typical_level
from .columns import find_column
from .events import event_table, split_markers
from .scale import UnitClues, are_counts, check_scale, choose_scale

# The size limit of a file that is read whole, after unpacking. The limits were chosen to keep the memory in bounds.
MAX_BYTES = 2**30
# The size limit of a file from which only one channel is loaded.
MAX_LAZY_BYTES = 16 * 2**30
# The limit on the length of one channel.
MAX_SAMPLES = 200_000_000
# The topic of the warning that a file ends before its header says.
INCOMPLETE = "incomplete file"
# The header's rate and that of the time column agree if they differ by no more than this share.
_RATE_TOLERANCE = 0.02
# A higher rate than this, in Hz, is taken for a mistake in the file (chosen).
MAX_RATE = 500_000
# A rate between this and 1 Hz is taken for a 1 Hz logger with a slow loop, and is resampled to 1 Hz (chosen).
SLOW_LOGGER_RATE = 0.9
# A negative signal that varies by less than this, in µS, comes from a sensor that is not worn (chosen).
_UNWORN_RANGE = 0.1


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
        Times in s at which separate segments were joined.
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
    """The user's options for reading files. `read_recording` documents them."""

    sampling_rate: float | None = None
    column: Any = None  # a name or a number; kept as text
    unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    event_column: Any = None  # a name or a number as text, or a tuple of several
    gain: float | None = None  # µS per volt

    def event_indices(self, names: Sequence[str]) -> list[int]:
        """Return the indices in `names` that `event_column` selects. A name selects every column that has it."""
        requested = [self.event_column] if isinstance(self.event_column, str) else self.event_column or ()
        indices: set[int] = set()
        for wanted in requested:
            matches = [index for index, name in enumerate(names) if name.strip() == wanted.strip()]
            indices.update(matches or [find_column(names, wanted, option("event_column"))])
        return sorted(indices)

    def __post_init__(self) -> None:
        # The class is frozen, so the normalized values are set through `object`.
        if self.sampling_rate is not None:
            object.__setattr__(self, "sampling_rate", check_rate(self.sampling_rate))
        if self.column is not None:
            object.__setattr__(self, "column", str(self.column))
        if self.event_column is not None:
            object.__setattr__(self, "event_column", _normalize_event_column(self.event_column))
        unit, gain = check_scale(self.unit, self.gain)
        object.__setattr__(self, "unit", unit)
        object.__setattr__(self, "gain", gain)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{named('decimal')} must be '.' or ',', got {self.decimal!r}.")
        try:
            "".encode(self.encoding or "ascii")
        except LookupError:
            raise ValueError(f"Unknown {named('encoding')} {self.encoding!r}. Try utf-8, cp1252 or cp1251.") from None


def _normalize_event_column(columns: Any) -> str | tuple[str, ...] | None:
    """Return one column as text, several as a tuple of texts, and an empty list as None."""
    if not isinstance(columns, list | tuple):
        return str(columns)
    names = tuple(str(column) for column in columns)
    if len(names) == 1:
        return names[0]
    return names or None


def check_size(size: int, path: Path, limit: int = MAX_BYTES) -> None:
    """Raise a ValueError if a file's `size` exceeds the `limit`, both in bytes."""
    if size > limit:
        raise ValueError(
            f"{path.name} holds more than the size limit of {limit / 2**30:g} GiB. Split it, or export only the EDA."
        )


def compare_rates(stated: float | None, measured: float) -> None:
    """Warn if the rate in a header differs from that of the time column, which is the one to be used."""
    if stated and not np.isclose(stated, measured, rtol=_RATE_TOLERANCE):
        warn_of_other_rate(stated, measured)


def warn_of_other_rate(stated: float, measured: float) -> None:
    """Warn that the rate of the time column was used instead of the one in the header. Both are in Hz."""
    warn(f"The header gives {stated:g} Hz, but the time column {measured:g} Hz, which was used.")


def compare_lengths(stated: float, found: float, rate: float) -> None:
    """Warn if a file holds another number of samples than its header `stated`. `rate` is in Hz."""
    lengths = f"header announces {stated / rate:.1f} s, but it holds {found / rate:.1f} s"
    if abs(stated - found) < rate:  # the two durations may look the same
        lengths = f"header announces {stated:.0f} samples, but it holds {found:.0f}"
    if found < stated:
        warn(f"The file is incomplete: its {lengths}. Copy or export it again.", INCOMPLETE)
    elif found > stated:
        warn(f"The file's {lengths}, which were all read.")


def check_samples(count: float) -> None:
    """Raise a ValueError if a channel has too many samples."""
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
    """Build a `Recording` from what a reader found: decide the rate and the unit, and convert to µS.

    Parameters
    ----------
    values : array-like, shape (n_samples,)
        The evenly sampled channel, as stored.
    hints : Hints
        The user's options.
    rate : float or None
        The rate in Hz that the file states, if any.
    unit : str or None
        The unit that the file states, in its own spelling.
    format, column : str
        The kind of file, and the channel's name.
    events : DataFrame, optional
        All markers, as an `event_table`. Joins and the recorder's status messages are separated from the stimuli here.
    boundaries : tuple of float
        Times in s at which segments were joined.
    counts : bool, optional
        Whether the stored values look like ADC counts. Needed only if they have been interpolated since.
    others : sequence of str
        Other columns that may hold the EDA, to suggest in error messages.
    start_time : pandas.Timestamp, optional
        The date and time of the first sample.
    time_of_day : float, optional
        The time of the first sample in s from midnight, if the file gives no date.
    design : DataFrame, optional
        Further columns about the events, with the same index as `events`.

    Returns
    -------
    Recording
        The signal in µS, with its rate, stimuli and boundaries.
    """
    signal = np.array(values, dtype=np.float64)
    signal[~np.isfinite(signal)] = np.nan
    if np.isnan(signal).all():
        raise ValueError(f"The column {column!r} holds no numbers. Choose another with {option('column')}.")
    if counts is None:
        counts = are_counts(signal)
    if events is None:
        events = event_table()

    # 1. Decide the rate.
    stated_rate = rate
    if stated_rate is not None and SLOW_LOGGER_RATE <= stated_rate < 1:
        times = np.arange(signal.size) / stated_rate
        signal = np.interp(np.arange(int(times[-1]) + 1), times, signal)
        stated_rate = 1.0
    rate = choose_rate(stated_rate, hints.sampling_rate)
    if stated_rate is not None and stated_rate != rate:
        # The file's time axis was wrong, and so are the times and the durations of its markers.
        events = events.assign(
            **{name: events[name] * stated_rate / rate for name in ("onset", "duration") if name in events}
        )
        boundaries = tuple(time * stated_rate / rate for time in boundaries)

    # 2. Decide the unit, and convert.
    scale = choose_scale(UnitClues(column, signal, unit, counts, others), hints.unit, hints.gain)
    if scale.guessed and scale.unit != "uS":
        warn(
            f"The values of {column!r} are near {typical_level(signal):.4g}, and the file states no unit; they were "
            f"read as {scale.unit}. Confirm it with {option('unit')}."
        )
    eda = to_microsiemens(scale.applied(signal), scale.unit)
    stride = 1 + eda.size // 100_000  # a subsample is enough for percentiles
    low, level, high = np.nanpercentile(eda[::stride], [5, 50, 95])
    if high < 0 and high - low < _UNWORN_RANGE and scale.unit != ARBITRARY:
        warn(
            f"{column!r} stays near {level:.2g} µS, which is impossible for skin: the sensor was not worn or "
            "not calibrated."
        )

    # 3. Separate the stimuli from the markers of joins.
    stimuli, joins = split_markers(events)
    inner_boundaries = {float(time) for time in (*boundaries, *joins) if 0 < time < eda.size / rate}
    if design is not None:
        design = design.loc[stimuli.index].reset_index(drop=True)
    return Recording(
        eda=eda,
        sampling_rate=rate,
        format=format,
        column=column,
        source_unit=scale.stored_unit,
        events=stimuli[["onset", "condition"]].reset_index(drop=True),
        boundaries=tuple(sorted(inner_boundaries)),
        durations=tuple(stimuli.get("duration", [np.nan] * len(stimuli))),
        start_time=start_time,
        _design=design,
        _time_of_day=time_of_day,
    )


def choose_rate(stated: float | None, given: float | None) -> float:
    """Return the rate in Hz that the file has `stated` if it is usable, or else the one that the user has `given`.

    The file comes first because, in a folder of mixed formats, the option is meant for the files that state no rate.
    """
    if stated is None:
        if given is None:
            raise ValueError(
                f"The file states no sampling rate and has no time column. Give it with {option('sampling_rate')}."
            )
        return given

    if not 1 <= stated <= MAX_RATE:
        if given is None:
            fault = "but responses need 1 Hz or more" if stated < 1 else "which no amplifier has"
            raise ValueError(
                f"The file gives a rate of {stated:.3g} Hz, {fault}. "
                f"Check its times' unit, or give {option('sampling_rate')}."
            )
        warn(f"The file gives a rate of {stated:.3g} Hz, which cannot be used. {_rate_option(given)} was used instead.")
        return given

    if given is not None and not np.isclose(stated, given, rtol=0.005):
        warn(f"The file's own rate, {stated:g} Hz, was used instead of {_rate_option(given)}.")
    return check_rate(stated)


def _rate_option(rate: float) -> str:
    """Spell the user's rate in a message, to six digits and without a trailing ".0"."""
    rounded = float(f"{rate:g}")
    return option("sampling_rate", int(rounded) if rounded.is_integer() else rounded)
