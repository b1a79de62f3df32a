"""What the scores need of a recording, from either a result or NeuroKit's frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d

from ..core.arrays import Bools, Floats, Ints, cover, runs
from ..core.messages import named, warn
from ..core.options import check_number
from ..core.prepare.gaps import close_brief_gaps, interpolate_linearly
from ..core.prepare.repair import LONGEST_PULSE, interpolate_smoothly
from ..core.result import Decomposition
from ..core.scrs.limit import UNKNOWN, Limit

Source = Decomposition | tuple[pd.DataFrame, Mapping[str, Any]]

TOLERANCE = 1e-6  # s; a mark on the edge of a window is inside it
_RECOVERED = 120  # moments of a limit, or a minute, within which it is back from a recovery
COMPONENTS = ("phasic", "driver", "tonic")
# Columns of our NeuroKit frames. Those stored by earlier versions may lack some.
QUALITY = "EDA_Quality"  # 1 where the samples may be scored
DOUBTFUL = "SCR_Doubtful"  # 1 at the onset of a doubtful rise
MASKED = "SCR_Masked"  # at the onset of a doubtful rise, its amplitude
# The next two count seconds from the start. Unlike a flag, their growth survives a baseline correction.
LEFT_OUT = "EDA_LeftOut"  # it grows in the time that no score uses
UNSCORABLE = "EDA_Unscorable"  # it grows where a response window makes its trial missing
JOIN = "EDA_Join"  # 1 where the level need not be continuous
SCR_COLUMNS = ["onset", "amplitude", "amplitude_low", "amplitude_high"]
_LONGEST_REPAIR = LONGEST_PULSE + 0.5  # s; no longer gap in a frame can have been repaired


class Artefact(NamedTuple):
    """A span that was left out, in s."""

    start: float
    stop: float
    reason: str


@dataclass(frozen=True)
class Scorable:
    """One decomposed recording."""

    rate: float
    signals: dict[str, Floats]  # the `COMPONENTS` and ``eda``, in µS, bridged across gaps
    seen: Bools  # valid, or in a gap that was repaired
    scrs: Floats  # a row of `SCR_COLUMNS` for each, in time order
    peaks: Floats  # s; of each SCR
    has_interval: bool
    limit: Limit = UNKNOWN
    noise_limit: Limit = UNKNOWN
    trial_limit: Limit = UNKNOWN
    joins: Floats = field(default_factory=lambda: np.empty(0))  # s; where the level need not be continuous
    impulses: Floats | None = None  # rows of time (s) and amplitude (µS)
    # Rows of onset (s) and amplitude (µS). The amplitude is NaN in a result that was stored before version 0.6.
    doubtful: Floats = field(default_factory=lambda: np.empty((0, 2)))
    cut_short: Floats = field(default_factory=lambda: np.empty(0))  # s; the onsets of those whose peak was not seen
    artefacts: list[Artefact] = field(default_factory=list)
    unsettled: Bools | None = None  # where the level may be returning from a sudden fall
    unscorable: Bools | None = None  # what a frame lists; an epoch cannot see the disturbances beyond its ends
    goes_on: bool = False  # whether the recording goes on after these samples, as after an epoch

    @property
    def duration(self) -> float:
        """In s."""
        return self.seen.size / self.rate

    @cached_property
    def stretches(self) -> tuple[Ints, Ints]:
        """The first sample and the exclusive last of each stretch without a gap or a join."""
        starts, stops = runs(self.seen)
        joins = np.rint(self.joins * self.rate).astype(np.intp)
        joins = joins[(joins > 0) & (joins < self.seen.size)]
        joins = joins[self.seen[joins - 1] & self.seen[joins]]
        return np.sort(np.r_[starts, joins]), np.sort(np.r_[stops, joins])

    def stretch_of(self, sample: int) -> slice:
        """Return the stretch that holds a sample which was seen."""
        starts, stops = self.stretches
        index = starts.searchsorted(sample, side="right") - 1
        return slice(starts[index], stops[index])

    def samples_of(self, start: float, stop: float) -> slice:
        """Return the samples of a window that lies within the recording; at least one."""
        first = min(round(start * self.rate), self.seen.size - 1)
        return slice(first, min(max(first + 1, round(stop * self.rate)), self.seen.size))

    def span(self, start: float, stop: float) -> slice | None:
        """Return the samples of a window; None if it meets a gap, a join or an end."""
        if not (start >= -TOLERANCE and stop <= self.duration + TOLERANCE):
            return None
        part = self.samples_of(start, stop)
        return part if self.seen[part.start] and part.stop <= self.stretch_of(part.start).stop else None


def scorable(source: Source) -> Scorable:
    """Gather what the scores need."""
    if isinstance(source, Decomposition):
        signals = {name: getattr(source, name) for name in (*COMPONENTS, "eda")}
        scrs = source.scrs.reindex(columns=[*SCR_COLUMNS, "peak"]).to_numpy()
        repaired = mask_of(source.repaired, source.sampling_rate, source.eda.size)
        has_interval = "amplitude_low" in source.scrs
        recording = _gathered(source.sampling_rate, signals, source.scored, repaired, scrs, has_interval)
        return _with_details(recording, source)
    if not (isinstance(source, tuple | list) and len(source) == 2 and "EDA_Phasic" in source[0]):
        raise TypeError("result must be the output of decompose, or NeuroKit's pair (signals, info).")
    frame, info = source
    result, rate = getattr(info, "result", None), info["sampling_rate"]
    is_shorter = result is not None and len(frame) < result.eda.size
    if len(frame) and (frame.index[0] != 0 or is_shorter):
        raise ValueError("signals was cut after processing and no longer matches info. Pass it whole.")
    scrs = _listed(info if "SCR_Amplitude" in info else _marked(frame, rate), rate)
    recording = of_frame(frame, rate, scrs, "SCR_AmplitudeLow" in frame or "SCR_AmplitudeLow" in info, result)
    if result is None:
        return recording
    detailed = _with_details(recording, result)
    # The frame knows which doubtful rises the user's choice of peak finder and `amplitude_min` have left.
    return replace(detailed, doubtful=recording.doubtful) if UNSCORABLE in frame else detailed


def timeline_of(result: Decomposition) -> Scorable:
    """Return only where a result's gaps and disturbances lie, without the cost of its signals."""
    rate = result.sampling_rate
    seen = close_brief_gaps(result.scored | mask_of(result.repaired, rate, result.eda.size), rate)
    return _with_details(Scorable(rate, {}, seen, np.empty((0, 4)), np.empty(0), False), result)


def of_frame(
    frame: pd.DataFrame, rate: float, scrs: Floats, has_interval: bool = False, result: Decomposition | None = None
) -> Scorable:
    """Gather what a frame's own columns tell, given rows of the `SCR_COLUMNS` and the peak. It may be an epoch."""
    missing = np.full(len(frame), np.nan)  # NeuroKit's own methods have no driver
    signals = {name: np.asarray(frame.get(f"EDA_{name.title()}", missing), dtype=float) for name in COMPONENTS}
    signals["eda"] = np.asarray(frame.get("EDA_Raw", signals["tonic"] + signals["phasic"]), dtype=float)
    if "EDA_Residual" in frame:  # in µS, and as it was decomposed
        signals["eda"] = signals["tonic"] + signals["phasic"] + frame["EDA_Residual"].to_numpy()
    valid = np.isfinite(signals["phasic"]) & _of_good_quality(frame) & (result.scored if result else True)
    left_out = _growing(frame, LEFT_OUT)
    repaired = _repaired_in(valid, left_out, rate)
    if result is not None:
        repaired |= mask_of(result.repaired, rate, valid.size)
    return replace(
        _gathered(rate, signals, valid, repaired, scrs, has_interval),
        joins=marks_of(frame, JOIN) / rate,
        doubtful=_doubtful_in(frame, rate),
        unsettled=None if left_out is None else left_out & (valid | repaired),
        unscorable=_growing(frame, UNSCORABLE),
    )


def _growing(frame: pd.DataFrame, column: str) -> Bools | None:
    """Mark the rows at which a column of seconds grows; None if the frame lacks it."""
    if column not in frame or len(frame) < 2:
        return None
    grows = np.diff(frame[column].to_numpy(dtype=float)) > 0
    return np.append(grows[0], grows)


def _repaired_in(valid: Bools, left_out: Bools | None, rate: float) -> Bools:
    """Mark a frame's repaired gaps, which are the brief ones that it does not count as left out."""
    if left_out is None or valid.all():
        return np.zeros(valid.size, dtype=bool)
    return close_brief_gaps(valid, rate, _LONGEST_REPAIR) & ~valid & ~left_out


def _doubtful_in(frame: pd.DataFrame, rate: float) -> Floats:
    """Return the onset (s) and the amplitude (µS) of a frame's doubtful rises."""
    rows = marks_of(frame, DOUBTFUL)
    if UNSCORABLE not in frame or MASKED not in frame:  # it was stored before version 0.6
        return np.column_stack([rows / rate, np.full(rows.size, np.nan)])
    column = frame[MASKED].to_numpy(dtype=float)
    amplitudes = column[rows] - np.fmin.reduce(column, initial=np.inf)  # a baseline correction shifts the zeros too
    return np.column_stack([rows / rate, amplitudes])[amplitudes > 0]


def marks_of(frame: pd.DataFrame, column: str) -> Ints:
    """Return the rows that a column of zeros and ones marks, whatever a baseline correction has taken off it."""
    values = np.asarray(frame.get(column, ()), dtype=float)
    return np.flatnonzero(values > np.fmin.reduce(values, initial=np.inf) + 0.5)


def joins_of(result: Decomposition) -> Floats:
    """Return the times in s across which the level need not be continuous: joins, and level shifts."""
    starts, stops = (result.segments[edge].to_numpy() for edge in ("start", "stop"))
    shifts = result.artefacts["start"].to_numpy()[result.artefacts["reason"].to_numpy() == "level shift"]
    return np.union1d(starts[1:][starts[1:] - stops[:-1] <= result.options.max_gap], shifts)


def _gathered(
    rate: float, signals: dict[str, Floats], valid: Bools, repaired: Bools, scrs: Floats, has_interval: bool
) -> Scorable:
    filled = {name: interpolate_linearly(signals[name], valid) for name in COMPONENTS}
    filled["eda"] = interpolate_smoothly(signals["eda"], valid & ~repaired, repaired, rate)
    return Scorable(rate, filled, close_brief_gaps(valid | repaired, rate), scrs[:, :-1], scrs[:, -1], has_interval)


def mask_of(spans: ArrayLike, rate: float, length: int) -> Bools:
    """Return the mask that is True within any of the spans, which are pairs of start and stop in s."""
    starts, stops = np.rint(np.reshape(spans, (-1, 2)).T * rate).astype(np.intp)
    return cover(starts, stops, length)


def _with_details(recording: Scorable, result: Decomposition) -> Scorable:
    onsets = np.array(result.doubtful)
    doubtful = np.column_stack([onsets, result.doubtful_amplitudes or np.full(onsets.size, np.nan)])
    peaks = np.array(result.doubtful_peaks)
    length = recording.seen.size
    return replace(
        recording,
        joins=joins_of(result),
        limit=result.limit,
        noise_limit=result.noise_limit,
        impulses=result.impulses.to_numpy(),
        trial_limit=result.trial_limit if result.trial_limit.times.size else result.limit,
        doubtful=doubtful[~(doubtful[:, 1] < result.smallest_doubtful)],
        cut_short=onsets[np.flatnonzero(np.isnan(peaks))],
        unsettled=mask_of(result.unsettled, recording.rate, length) if result.unsettled else None,
        artefacts=[Artefact(*row) for row in result.artefacts.itertuples(index=False)],
    )


def _of_good_quality(frame: pd.DataFrame) -> Bools:
    """Mark the rows that may be scored. A baseline correction leaves only the changes of a column their meaning."""
    if QUALITY not in frame:
        return np.ones(len(frame), dtype=bool)
    quality = frame[QUALITY].to_numpy(dtype=float)
    is_corrected = "Label" in frame and not np.any(quality == 1)
    return ~(quality < (np.fmax.reduce(quality) if is_corrected else 1) - 0.5)


def _marked(frame: pd.DataFrame, rate: float) -> dict[str, Floats]:
    """Return what an info would list, from a frame's columns."""
    peaks = marks_of(frame, "SCR_Peaks")
    listed = {name: frame[name].to_numpy()[peaks] for name in frame.columns if str(name).startswith("SCR_")}
    return listed | {"SCR_Peaks": peaks, "SCR_Onsets": np.rint(peaks - listed["SCR_RiseTime"] * rate)}


def _listed(info: Mapping[str, Any], rate: float) -> Floats:
    unknown = np.full(len(info["SCR_Amplitude"]), np.nan)
    interval = [info.get(name, unknown) for name in ("SCR_AmplitudeLow", "SCR_AmplitudeHigh")]
    onsets, peaks = (np.asarray(info.get(name, unknown)) / rate for name in ("SCR_Onsets", "SCR_Peaks"))
    scrs = np.column_stack([onsets, info["SCR_Amplitude"], *interval, peaks])
    return scrs[np.isfinite(scrs[:, :2]).all(axis=1)]


def within(rows: Floats, start: float, stop: float) -> Floats:
    """Return the rows whose first column, a time, lies in a closed window."""
    return rows[np.searchsorted(rows[:, 0], start - TOLERANCE) : np.searchsorted(rows[:, 0], stop + TOLERANCE)]


def check_window(window: Any, name: str = "window") -> tuple[float, float]:
    """Return a checked (start, stop) in seconds."""
    edges = np.asarray(window, dtype=float)
    is_pair = edges.shape == (2,) and np.isfinite(edges).all()
    if not is_pair or edges[0] >= edges[1]:
        raise ValueError(f"{named(name)} must be (start, stop) in seconds with start < stop, got {window}.")
    return float(edges[0]), float(edges[1])


def limit_without_responses(recording: Scorable) -> Limit:
    """Return what noise and movement alone make the limit. Only this may leave time out, or rates would be biased."""
    if recording.noise_limit.times.size == recording.limit.times.size:
        return recording.noise_limit
    warn("This result is of version 0.4, whose limit rises with each response. Decompose the signal again.")
    return recording.limit._replace(values=minimum_filter1d(recording.limit.values, _RECOVERED))


def check_max_limit(max_limit: float | None, recording: Scorable | None = None) -> float:
    """Return the highest detection limit in µS that scores may have; infinite if none is set."""
    if max_limit is None:
        return np.inf
    if recording is not None and recording.seen.any() and not recording.limit.times.size:
        raise ValueError(
            "max_limit needs a detection limit, which only this package's methods give, from version 0.4 on. "
            "Decompose the signal again, with method='ospeda' or 'ospeda_adaptive'."
        )
    return check_number("max_limit (µS)", max_limit, strict=True)
