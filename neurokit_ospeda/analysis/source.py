"""The input of the scoring functions, in one form whatever its source.

Users pass a `Decomposition`, NeuroKit's pair ``(signals, info)``, or an epoch cut from NeuroKit's frame. Each is
converted to a `Scorable`, so that all of them are scored by the same code and give the same numbers.

A frame may have been copied, saved or cut into epochs, so everything that the scores need is stored in its columns
(see `neurokit.frames`). NeuroKit's baseline correction subtracts a constant from every column of an epoch. The
functions that read the columns therefore compare values within a column, and do not rely on exact zeros and ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d

from ..core.arrays import Bools, Floats, Ints, cover, runs
from ..core.messages import named, refuse_raw, warn
from ..core.movements import SMALLEST_DISTURBANCE
from ..core.options import check_number
from ..core.prepare.gaps import close_brief_gaps, interpolate_linearly
from ..core.prepare.repair import LONGEST_PULSE, interpolate_smoothly
from ..core.prepare.units import typical_level
from ..core.result import Decomposition
from ..core.scrs.limit import UNKNOWN, Limit
from .responses import EDGE_TOLERANCE, Responses

Source = Decomposition | tuple[pd.DataFrame, Mapping[str, Any]]

COMPONENTS = ("phasic", "driver", "tonic")

# The columns that we add to NeuroKit's frames. Frames that were stored by earlier versions may lack some.
QUALITY = "EDA_Quality"  # 1 where the samples may be scored
DOUBTFUL = "SCR_Doubtful"  # 1 at the onset of a doubtful rise
DOUBTFUL_AMPLITUDE = "SCR_Masked"  # the amplitude of a doubtful rise in µS, at its onset
JOIN = "EDA_Join"  # 1 where the level need not be continuous
# Two masks are stored as cumulative seconds, which increase wherever the mask is set. A flag that is constant within
# an epoch would be erased by a baseline correction, whereas an increase survives it.
LEFT_OUT = "EDA_LeftOut"  # increases during the time that no score uses
UNSCORABLE = "EDA_Unscorable"  # increases where a response window would make its trial missing

# No gap longer than this many seconds can have been repaired. It is the longest pulse that is repaired, plus an
# allowance for the margins around it.
_LONGEST_REPAIR = LONGEST_PULSE + 0.5

# After a response, the detection limit is assumed to return to its noise floor within this many of its values, which
# is one minute. The value was chosen, and applies only to results of version 0.4.
_LIMIT_RECOVERY_POINTS = 120

# A frame's components have been edited if their sum differs from the signal by more than this share of its level.
# The value was chosen to allow for a conversion to single precision.
_ROUNDING_SHARE = 1e-4


class Artefact(NamedTuple):
    """A span that was left out, in s."""

    start: float
    stop: float
    reason: str


class Spans(NamedTuple):
    """Ranges of samples: the first sample of each, and the sample after its last."""

    starts: Ints
    stops: Ints


@dataclass(frozen=True)
class Scorable:
    """One decomposed recording or epoch, with everything that the scores need.

    Times are in s from the first sample. Signals and masks have shape (n_samples,).

    Attributes
    ----------
    rate : float
        The sampling rate in Hz.
    signals : dict of ndarray
        The `COMPONENTS` and ``eda``, in µS, interpolated across gaps.
    usable : ndarray of bool
        The samples that are valid, or lie in a gap that was repaired.
    scrs : Responses
        The detected SCRs.
    has_amplitude_interval : bool
        Whether the SCRs come with an interval of their amplitude.
    limit, noise_limit, trial_limit : Limit
        The detection limit of the SCR table, the limit that noise and movement alone would give, and the limit that
        applies to trials.
    joins : ndarray
        The times across which the level need not be continuous.
    impulses : Responses or None
        The impulses of the driver. A frame alone does not have them.
    doubtful : Responses
        The doubtful rises. Their amplitudes are NaN in a result that was stored before version 0.6.
    cut_short : ndarray
        The onsets of the doubtful rises whose peak was not recorded.
    artefacts : list of Artefact
        The spans that were left out, with their reasons.
    unsettled : ndarray of bool or None
        Where the level may be returning from a sudden fall.
    unscorable : ndarray of bool or None
        The unscorable samples as a frame stores them. They cannot be recomputed from an epoch, because a disturbance
        beyond its ends also counts.
    is_epoch : bool
        Whether the recording continues after these samples.
    is_trough_to_peak : bool
        Whether the SCRs are known to be measured from trough to peak. A frame alone does not tell.
    smallest_disturbance : float
        The smallest change of level that counts as a disturbance, in the unit of the signals.
    """

    rate: float
    signals: dict[str, Floats]
    usable: Bools
    scrs: Responses
    has_amplitude_interval: bool = False
    limit: Limit = UNKNOWN
    noise_limit: Limit = UNKNOWN
    trial_limit: Limit = UNKNOWN
    joins: Floats = field(default_factory=lambda: np.empty(0))
    impulses: Responses | None = None
    doubtful: Responses = field(default_factory=Responses.create)
    cut_short: Floats = field(default_factory=lambda: np.empty(0))
    artefacts: list[Artefact] = field(default_factory=list)
    unsettled: Bools | None = None
    unscorable: Bools | None = None
    is_epoch: bool = False
    is_trough_to_peak: bool = False
    smallest_disturbance: float = SMALLEST_DISTURBANCE

    @property
    def duration(self) -> float:
        """The length of the recording in s."""
        return self.usable.size / self.rate

    @cached_property
    def continuous_spans(self) -> Spans:
        """The longest ranges of usable samples that contain no join."""
        starts, stops = runs(self.usable)
        joins = np.rint(self.joins * self.rate).astype(np.intp)
        # A join splits a range only if the samples on both sides are usable. Otherwise a range ends there anyway.
        joins = joins[(joins > 0) & (joins < self.usable.size)]
        joins = joins[self.usable[joins - 1] & self.usable[joins]]
        return Spans(np.sort(np.append(starts, joins)), np.sort(np.append(stops, joins)))

    def continuous_span_at(self, sample: int) -> slice:
        """Return the continuous span that contains a usable sample."""
        starts, stops = self.continuous_spans
        index = starts.searchsorted(sample, side="right") - 1
        return slice(starts[index], stops[index])

    def samples_of(self, start: float, stop: float) -> slice:
        """Return the samples of a window in s that lies within the recording. There is always at least one."""
        first = min(round(start * self.rate), self.usable.size - 1)
        last = max(first + 1, round(stop * self.rate))
        return slice(first, min(last, self.usable.size))

    def samples_if_continuous(self, start: float, stop: float) -> slice | None:
        """Return the samples of a window in s, or None if it crosses a gap, a join or an end of the recording."""
        is_inside = start >= -EDGE_TOLERANCE and stop <= self.duration + EDGE_TOLERANCE  # False for NaN too
        if not is_inside:
            return None
        window = self.samples_of(start, stop)
        if self.usable[window.start] and window.stop <= self.continuous_span_at(window.start).stop:
            return window
        return None


def scorable(source: Source) -> Scorable:
    """Convert a `Decomposition`, or NeuroKit's pair ``(signals, info)``, to a `Scorable`."""
    if isinstance(source, Decomposition):
        return _scorable_from_result(source)

    refuse_raw(source)
    is_pair = isinstance(source, tuple | list) and len(source) == 2
    if not (is_pair and "EDA_Phasic" in source[0]):
        raise TypeError(
            "result must be the output of decompose, or NeuroKit's pair (signals, info) with the column EDA_Phasic. "
            "After eda_peaks, join its signals to those of eda_phasic with pandas.concat(..., axis=1)."
        )
    frame, info = source
    rate = info["sampling_rate"]
    result = getattr(info, "result", None)  # lost if the info was converted to a plain dict
    is_shorter = result is not None and len(frame) < result.eda.size
    if len(frame) and (frame.index[0] != 0 or is_shorter):
        raise ValueError("signals was cut after processing and no longer matches info. Pass it whole.")

    # NeuroKit's info lists the SCRs. If the user passed only the sampling rate, the frame's markers give them.
    scrs = _scrs_from_info(info if "SCR_Amplitude" in info else _info_from_frame(frame, rate), rate)
    has_amplitude_interval = "SCR_AmplitudeLow" in frame or "SCR_AmplitudeLow" in info
    recording = scorable_from_frame(frame, rate, scrs, has_amplitude_interval, result)
    if result is None:
        return recording

    if _components_were_edited(frame, result):
        warn(
            "The components in signals were changed after processing, but the SCRs in info are still those of the "
            "original signal. Change the signal first, and process it afterwards."
        )
    detailed = _with_result_details(recording, result)
    if UNSCORABLE in frame:
        # The frame lists only the doubtful rises that remain with the user's peak finder and `amplitude_min`.
        return replace(detailed, doubtful=recording.doubtful)
    return detailed


def _components_were_edited(frame: pd.DataFrame, result: Decomposition) -> bool:
    """Return whether a frame's components no longer sum to the signal from which they were made."""
    if not {"EDA_Tonic", "EDA_Residual"} <= set(frame.columns):
        return False
    total = (frame["EDA_Tonic"] + frame["EDA_Phasic"] + frame["EDA_Residual"]).to_numpy()
    # A span that the user has left out, by NaN or by its quality, is no edit.
    differences = np.abs(total - result.eda)[result.scored & _has_good_quality(frame)]
    return bool(np.any(differences > _ROUNDING_SHARE * typical_level(result.eda)))


def _scorable_from_result(result: Decomposition) -> Scorable:
    """Convert a `Decomposition` to a `Scorable`."""
    rate = result.sampling_rate
    signals = {name: getattr(result, name) for name in (*COMPONENTS, "eda")}
    repaired = _mask_of_spans(result.repaired, rate, result.eda.size)
    table = result.scrs
    scrs = Responses.create(
        onset=table["onset"],
        amplitude=table["amplitude"],
        peak=table["peak"],
        amplitude_low=table.get("amplitude_low"),
        amplitude_high=table.get("amplitude_high"),
    )
    recording = Scorable(
        rate=rate,
        signals=_interpolate_gaps(signals, result.scored, repaired, rate),
        usable=usable_samples(result),
        scrs=scrs,
        has_amplitude_interval="amplitude_low" in table,
    )
    return _with_result_details(recording, result)


def scorable_without_signals(result: Decomposition) -> Scorable:
    """Return a `Scorable` that holds only the gaps and disturbances, which saves interpolating the signals."""
    rate = result.sampling_rate
    return _with_result_details(Scorable(rate, {}, usable_samples(result), Responses.create()), result)


def usable_samples(result: Decomposition) -> Bools:
    """Return the mask of the samples that are scored, or lie in a gap that is brief or was repaired."""
    repaired = _mask_of_spans(result.repaired, result.sampling_rate, result.eda.size)
    return close_brief_gaps(result.scored | repaired, result.sampling_rate)


def scorable_from_frame(
    frame: pd.DataFrame,
    rate: float,
    scrs: Responses,
    has_amplitude_interval: bool = False,
    result: Decomposition | None = None,
) -> Scorable:
    """Convert NeuroKit's frame, or an epoch of it, to a `Scorable`.

    Parameters
    ----------
    frame : DataFrame
        A row per sample, with at least the column ``EDA_Phasic``.
    rate : float
        The sampling rate in Hz.
    scrs : Responses
        The SCRs, in s from the frame's first row.
    has_amplitude_interval : bool
        Whether the SCRs come with an interval of their amplitude.
    result : Decomposition, optional
        The result from which the frame was made. Only its masks of scored and repaired samples are used here.

    Returns
    -------
    Scorable
        Without detection limits, impulses and artefacts, which a frame does not store.
    """
    absent = np.full(len(frame), np.nan)  # for example, NeuroKit's own methods have no driver
    signals = {name: np.asarray(frame.get(f"EDA_{name.title()}", absent), dtype=float) for name in COMPONENTS}
    if "EDA_Residual" in frame:
        # This sum is the signal as it was decomposed, in µS, whereas EDA_Raw may be in another unit.
        signals["eda"] = signals["tonic"] + signals["phasic"] + frame["EDA_Residual"].to_numpy()
    elif "EDA_Raw" in frame:
        signals["eda"] = np.asarray(frame["EDA_Raw"], dtype=float)
    else:
        signals["eda"] = signals["tonic"] + signals["phasic"]

    valid = np.isfinite(signals["phasic"]) & _has_good_quality(frame)
    if result is not None:
        valid &= result.scored

    # The repaired gaps are the brief ones that the frame does not count as left out.
    left_out = _where_increasing(frame, LEFT_OUT)
    if left_out is None or valid.all():
        repaired = np.zeros(valid.size, dtype=bool)
    else:
        repaired = close_brief_gaps(valid, rate, _LONGEST_REPAIR) & ~valid & ~left_out
    if result is not None:
        repaired |= _mask_of_spans(result.repaired, rate, valid.size)

    return Scorable(
        rate=rate,
        signals=_interpolate_gaps(signals, valid, repaired, rate),
        usable=close_brief_gaps(valid | repaired, rate),
        scrs=scrs,
        has_amplitude_interval=has_amplitude_interval,
        joins=marks_of(frame, JOIN) / rate,
        doubtful=_doubtful_from_frame(frame, rate),
        # Time that is left out although it has a signal can only be unsettled.
        unsettled=None if left_out is None else left_out & (valid | repaired),
        unscorable=_where_increasing(frame, UNSCORABLE),
    )


def _with_result_details(recording: Scorable, result: Decomposition) -> Scorable:
    """Add what only a `Decomposition` holds in full: limits, impulses, doubtful rises and disturbances."""
    # A result from before version 0.6 has no amplitudes and no peaks for its doubtful rises. All of them are kept.
    doubtful = Responses.create(result.doubtful, result.doubtful_amplitudes or None)
    is_too_small = doubtful.amplitude < result.smallest_doubtful
    without_peak = np.flatnonzero(np.isnan(np.array(result.doubtful_peaks)))

    unsettled = None
    if result.unsettled:
        unsettled = _mask_of_spans(result.unsettled, recording.rate, recording.usable.size)
    return replace(
        recording,
        joins=joins_of(result),
        limit=result.limit,
        noise_limit=result.noise_limit,
        trial_limit=result.trial_limit if result.trial_limit.times.size else result.limit,
        impulses=Responses.create(result.impulses["time"], result.impulses["amplitude"]),
        doubtful=doubtful.select(~is_too_small),
        cut_short=doubtful.onset[without_peak],
        unsettled=unsettled,
        artefacts=[Artefact(*row) for row in result.artefacts.itertuples(index=False)],
        is_trough_to_peak=result.options.scoring != "model",
        smallest_disturbance=result.smallest_doubtful or SMALLEST_DISTURBANCE,
    )


def joins_of(result: Decomposition) -> Floats:
    """Return the times in s across which the level need not be continuous.

    They are the level shifts, and the starts of segments that follow the previous one within ``max_gap``.
    """
    later_starts = result.segments["start"].to_numpy()[1:]
    earlier_stops = result.segments["stop"].to_numpy()[:-1]
    is_adjacent = later_starts - earlier_stops <= result.options.max_gap
    is_level_shift = result.artefacts["reason"].to_numpy() == "level shift"
    return np.union1d(later_starts[is_adjacent], result.artefacts["start"].to_numpy()[is_level_shift])


def _interpolate_gaps(signals: dict[str, Floats], valid: Bools, repaired: Bools, rate: float) -> dict[str, Floats]:
    """Fill the invalid samples: the components linearly, and the signal smoothly where it was repaired."""
    filled = {name: interpolate_linearly(signals[name], valid) for name in COMPONENTS}
    filled["eda"] = interpolate_smoothly(signals["eda"], valid & ~repaired, repaired, rate)
    return filled


def _mask_of_spans(spans: ArrayLike, rate: float, length: int) -> Bools:
    """Return the mask that is True within any of the spans, which are pairs of start and stop in s."""
    starts, stops = np.rint(np.reshape(spans, (-1, 2)).T * rate).astype(np.intp)
    return cover(starts, stops, length)


def marks_of(frame: pd.DataFrame, column: str) -> Ints:
    """Return the rows at which a column of zeros and ones is 1, even after a baseline correction has shifted it."""
    values = np.asarray(frame.get(column, ()), dtype=float)
    zero = np.fmin.reduce(values, initial=np.inf)
    return np.flatnonzero(values > zero + 0.5)


def _where_increasing(frame: pd.DataFrame, column: str) -> Bools | None:
    """Recover a mask from a column of cumulative seconds. Return None if the frame lacks the column."""
    if column not in frame or len(frame) < 2:
        return None
    increases = np.diff(frame[column].to_numpy(dtype=float)) > 0
    return np.append(increases[0], increases)  # the first row has no predecessor, so it follows the second


def _has_good_quality(frame: pd.DataFrame) -> Bools:
    """Return the mask of the rows that the quality column allows to be scored."""
    if QUALITY not in frame:
        return np.ones(len(frame), dtype=bool)
    quality = frame[QUALITY].to_numpy(dtype=float)
    # Only epochs have a label. After their baseline correction, the column's largest value stands for 1.
    is_baseline_corrected = "Label" in frame and not np.any(quality == 1)
    good = np.fmax.reduce(quality) if is_baseline_corrected else 1
    return ~(quality < good - 0.5)


def _doubtful_from_frame(frame: pd.DataFrame, rate: float) -> Responses:
    """Read the doubtful rises that count for trials from a frame's columns."""
    rows = marks_of(frame, DOUBTFUL)
    if UNSCORABLE not in frame or DOUBTFUL_AMPLITUDE not in frame:  # stored before version 0.6, without amplitudes
        return Responses.create(rows / rate)
    column = frame[DOUBTFUL_AMPLITUDE].to_numpy(dtype=float)
    amplitudes = column[rows] - np.fmin.reduce(column, initial=np.inf)  # undoes any baseline correction
    return Responses.create(rows / rate, amplitudes).select(amplitudes > 0)


def _info_from_frame(frame: pd.DataFrame, rate: float) -> dict[str, Floats]:
    """Rebuild the SCR arrays of NeuroKit's info from the values that a frame stores at each peak."""
    peaks = marks_of(frame, "SCR_Peaks")
    info = {name: frame[name].to_numpy()[peaks] for name in frame.columns if str(name).startswith("SCR_")}
    return info | {"SCR_Peaks": peaks, "SCR_Onsets": np.rint(peaks - info["SCR_RiseTime"] * rate)}


def _scrs_from_info(info: Mapping[str, Any], rate: float) -> Responses:
    """Read the SCRs from NeuroKit's info, which counts in samples. Those without onset or amplitude are skipped."""
    unknown = np.full(len(info["SCR_Amplitude"]), np.nan)
    scrs = Responses.create(
        onset=np.asarray(info.get("SCR_Onsets", unknown)) / rate,
        amplitude=info["SCR_Amplitude"],
        peak=np.asarray(info.get("SCR_Peaks", unknown)) / rate,
        amplitude_low=info.get("SCR_AmplitudeLow"),
        amplitude_high=info.get("SCR_AmplitudeHigh"),
    )
    return scrs.select(np.isfinite(scrs.onset) & np.isfinite(scrs.amplitude))


def limit_without_responses(recording: Scorable) -> Limit:
    """Return the detection limit that noise and movement alone would give.

    Only this limit may decide which time is left out. The full limit rises after each response, so using it would
    leave out the time with the most responses and bias the rates.
    """
    if recording.noise_limit.times.size == recording.limit.times.size:
        return recording.noise_limit
    warn(
        "This result was made by version 0.4, whose detection limit rises with each response. Decompose "
        "the signal again."
    )
    return recording.limit._replace(values=minimum_filter1d(recording.limit.values, _LIMIT_RECOVERY_POINTS))


def check_window(window: Any, name: str = "window") -> tuple[float, float]:
    """Return a window as (start, stop) in s, or raise a ValueError that calls it `name`."""
    edges = np.asarray(window, dtype=float)
    is_pair = edges.shape == (2,) and np.isfinite(edges).all()
    if not is_pair or edges[0] >= edges[1]:
        raise ValueError(f"{named(name)} must be (start, stop) in seconds with start < stop, got {window}.")
    return float(edges[0]), float(edges[1])


def check_max_limit(max_limit: float | None, recording: Scorable | None = None) -> float:
    """Return the highest detection limit in µS that scores may have; infinite if none is set."""
    if max_limit is None:
        return np.inf
    if recording is not None and recording.usable.any() and not recording.limit.times.size:
        raise ValueError(
            "max_limit needs a detection limit, which only this package's methods give, from version 0.4 on. "
            "Decompose the signal again, with method='ospeda' or 'ospeda_adaptive'."
        )
    return check_number("max_limit (µS)", max_limit, strict=True)
