"""Compare a log with the marker pulses in the recording, either to take its times from them or to verify its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.alignment import Alignment, AlignmentError, find_alignment
from ..analysis.codes import contradiction
from ..analysis.matching import TOLERANCE
from ..core.arrays import Floats, distance_to_nearest
from ..core.messages import counted, named, option, warn
from ..readers.columns import find_column
from ..readers.logs.log import Log, literal_times
from .design import NO_PULSE, NOT_ALIGNED, WRONG_CODE, WRONG_CODES, LogLine, LostDesignError

# The topic of the warning that the pulses may mark another column of the log.
OTHER_COLUMN_FITS = "pulses may mark another event"
# A column is named in that warning only if it has this many times, since fewer match by chance. The number was chosen.
_MIN_RIVAL_PULSES = 4

# If no alignment is found, the pulses still confirm a log when this share of its onsets coincide with one. The share
# was chosen.
_MIN_COINCIDING_SHARE = 0.5
# If the number of pulses is within this share of the number of onsets, both probably mark the same stimuli, and a
# failure to align them deserves a warning. The share was chosen.
_MAX_COUNT_DIFFERENCE = 0.25


class AlignedLog(NamedTuple):
    """A log's rows at the times of their pulses."""

    rows: pd.DataFrame
    metrics: dict[str, float]  # the summary's ``event_offset`` (s), ``event_drift`` (s per s) and ``events_matched``


def align_with_pulses(
    log: Log, rows: pd.DataFrame, marked: pd.DataFrame, pulses: pd.DataFrame, duration: float
) -> AlignedLog:
    """Give each row of a log its time on the recording, from the marker pulses.

    The pulses are matched with the log's column `LogFormat.pulse`, or else with its onsets. An onset keeps the delay
    that it has in the log from the event that its pulse marks. `LogFormat.offset` is added last.

    Parameters
    ----------
    log : Log
        The recording's lines of the log.
    rows, marked : DataFrame
        The log's rows of the design: those to score, and those that the pulses mark. They may be the same.
    pulses : DataFrame
        The recording's markers, with ``onset`` in s from its start, and their codes as ``condition``.
    duration : float
        The duration of the recording, in s.

    Returns
    -------
    AlignedLog
        The rows have onsets on the recording's clock, a column ``has_pulse``, and a ``reason`` if their time is unknown
        or their pulse has the wrong code.

    Raises
    ------
    LostDesignError
        If there is no unique alignment, or if the codes contradict the log as a whole.
    """
    offset = log.format.offset
    try:
        (placed, metrics), alignment = _match_rows(marked.assign(onset=marked["onset"] - offset), pulses, duration)
    except LostDesignError as error:
        if error.reason == NOT_ALIGNED:
            _warn_of_better_column(log, pulses, 0)
        raise
    _warn_of_better_column(log, pulses, int(metrics["events_matched"]))
    if log.format.pulse is not None:
        placed = _place_by_other_event(log, rows, placed, alignment)
    return AlignedLog(placed.assign(onset=placed["onset"] + offset), metrics)


def _place_by_other_event(log: Log, rows: pd.DataFrame, marked: pd.DataFrame, alignment: Alignment) -> pd.DataFrame:
    """Time the `rows` to score from the `marked` rows, which already have the times of their pulses."""
    assert log.format.pulse is not None
    sources = [LogLine(log.name, line).as_source() for line in log.lines]
    onsets = literal_times(log, find_column(log.names, log.format.onset)).set_axis(sources)[rows["source"]].to_numpy()
    events = literal_times(log, find_column(log.names, log.format.pulse)).set_axis(sources)
    own = marked.set_index("source").reindex(rows["source"])
    own_events = events[rows["source"]].to_numpy()
    times = own["onset"].to_numpy() + (onsets - own_events) * (1 + alignment.drift)
    reasons = own["reason"].fillna("").to_numpy(dtype=object, copy=True)

    # A row may have no marked event, as when only the shocks have pulses. The other rows then give the clocks' shift,
    # unless that steps somewhere.
    lacks_event = np.isnan(own_events) & np.isfinite(onsets)
    if alignment.steps:
        reasons[lacks_event] = NO_PULSE
    else:
        paired = marked[marked["has_pulse"]]
        paired_events = events[paired["source"]].to_numpy()
        shifts = np.interp(onsets, paired_events, paired["onset"].to_numpy() - paired_events)
        time_outside = onsets - np.clip(onsets, paired_events[0], paired_events[-1])
        times = np.where(lacks_event, onsets + shifts + alignment.drift * time_outside, times)
    return rows.assign(onset=times, reason=reasons, has_pulse=own["has_pulse"].eq(True).to_numpy())


def _warn_of_better_column(log: Log, pulses: pd.DataFrame, n_matched: int) -> None:
    """Warn if another column of times in the log matches more pulses than the `n_matched` of the chosen one."""
    chosen = find_column(log.names, log.format.pulse or log.format.onset)
    if n_matched == len(pulses):
        return
    counts = {}
    for index, name in enumerate(log.names):
        if index == chosen or not name:
            continue
        try:
            times = literal_times(log, index).dropna()
            # Only a column whose times rise can mark events, and only one with more of them can match more pulses.
            if times.nunique() <= max(n_matched, _MIN_RIVAL_PULSES - 1) or not times.is_monotonic_increasing:
                continue
            matched = find_alignment(times, pulses["onset"]).pulses
        except ValueError:
            continue
        counts[name] = np.unique(matched[matched >= 0]).size

    most = max(counts.values(), default=0)
    if most <= n_matched:
        return
    # Events that lie a fixed time apart in every trial match equally well, so only the user can choose among them.
    best = [name for name, count in counts.items() if count == most]
    if len(best) == 1:
        finding = f"The log's column {best[0]!r} matches {most} pulses"
        remedy = f"name it, as in {option('event_pulse', best[0])}."
    else:
        finding = f"The log's columns {', '.join(map(repr, best))} each match {most} pulses"
        remedy = f"name it with {option('event_pulse')}. The times cannot tell which it is, so check your experiment."
    warn(
        f"{finding}, but {log.names[chosen]!r} only {n_matched}. If the pulses mark another event than the one that is "
        f"scored, {remedy}",
        OTHER_COLUMN_FITS,
    )


def _match_rows(log: pd.DataFrame, pulses: pd.DataFrame, duration: float) -> tuple[AlignedLog, Alignment]:
    """Give each of a log's marked rows the time of its pulse, and warn of anything that the user should check."""
    try:
        alignment = find_alignment(log["onset"], pulses["onset"], log["condition"], pulses["condition"])
    except AlignmentError as error:
        message = f"Nothing was scored, since the log could not be aligned with the pulses. {error}"
        raise LostDesignError(message, NOT_ALIGNED, {"events_matched": 0}) from None
    has_pulse = alignment.pulses >= 0
    matched_pulses = alignment.pulses[has_pulse]
    metrics = {
        "event_offset": alignment.offset,
        "event_drift": alignment.drift,
        "events_matched": np.unique(matched_pulses).size,
    }

    codes = pulses["condition"].to_numpy()[matched_pulses]
    has_wrong_code = _check_codes(log[has_pulse], codes, metrics).reindex(log.index, fill_value=False)

    # A row outside the recording cannot have a pulse. Its extrapolated time is good enough to report it as outside.
    is_outside = (alignment.guesses < 0) | (alignment.guesses > duration)
    onsets = np.where(is_outside & ~has_pulse, alignment.guesses, alignment.onsets)
    # These rows have a time in the log, but too little support from the pulses to place them.
    is_uncertain = np.isnan(onsets) & np.isfinite(alignment.guesses)

    _warn_of_alignment(alignment, int(is_uncertain.sum()))
    _warn_of_surplus_pulses(pulses, matched_pulses)
    reasons = np.select([has_wrong_code, is_uncertain], [WRONG_CODE, NO_PULSE], "")
    return AlignedLog(log.assign(onset=onsets, reason=reasons, has_pulse=has_pulse), metrics), alignment


def _check_codes(log: pd.DataFrame, codes: np.ndarray, metrics: dict[str, float]) -> pd.Series:
    """Mark the rows to leave out because the code of their pulse contradicts their condition, and warn of them.

    A few contradictions cost only their own trials. Many suggest that this is the wrong log, which raises a
    `LostDesignError` that carries the `metrics`. But if the codes need not stand for conditions at all, we only warn.
    """
    result = contradiction(log.drop(columns=["duration", "source", "reason"]), codes)
    message = f"The codes of {result.trials.sum()} of {codes.size} pulses contradict the log's conditions."
    advice = "Check that the log is this participant's. If the codes mean something else, add them to it as a column."
    if result.is_general:
        if result.is_certain:
            raise LostDesignError(f"{message} No trials were scored. {advice}", WRONG_CODES, metrics)
        warn(f"{message} {advice}", WRONG_CODES)
        return pd.Series(False, log.index)
    if result.trials.any():
        warn(f"{message} Those trials are missing.", WRONG_CODES)
    return pd.Series(result.trials, log.index)


def _warn_of_alignment(alignment: Alignment, n_uncertain: int) -> None:
    """Warn of steps between the two clocks, and of rows that have no pulse of their own."""
    if alignment.steps:
        time, size = alignment.steps[0]
        warn(
            "The offset between the log's clock and the recording's jumps "
            f"{counted(len(alignment.steps), 'time')}, first by {size:+.2f} s before {time:.0f} s. The "
            "recording may have paused or lost samples. Each segment was aligned on its own.",
            "the clocks step",
        )
    n_interpolated = int(np.sum(np.isfinite(alignment.onsets) & (alignment.pulses < 0)))
    if n_interpolated:
        warn(
            f"No pulse marks {counted(n_interpolated, 'onset')}. The time of each was interpolated from the "
            "neighbouring pulses.",
            "placed",
        )
    if n_uncertain:
        warn(f"The time of {counted(n_uncertain, 'trial')} without a pulse is uncertain; see trials.csv.", "placed")


def _warn_of_surplus_pulses(pulses: pd.DataFrame, matched_pulses: np.ndarray) -> None:
    """Warn if pulses with the stimuli's codes continue after the log's last row, as when the log was cut short."""
    matched = pulses.iloc[matched_pulses]
    onsets = matched["onset"].to_numpy()
    # Pulses within about half an interval of the last onset may still belong to the last trial.
    end_of_last_trial = onsets.max() + np.ptp(onsets) / onsets.size / 2
    is_surplus = (pulses["onset"] > end_of_last_trial) & pulses["condition"].isin(matched["condition"])
    n_surplus = int(is_surplus.sum())
    # A single pulse may mark the end of the experiment.
    if n_surplus > 1:
        warn(f"{n_surplus} more pulses follow the log's last row. If they are trials, the log is incomplete.", "placed")


def check_against_pulses(onsets: Floats, pulses_by_column: dict[str, Floats], is_own: bool) -> None:
    """Warn if a log is used at its own times, although the recording's pulses put its stimuli elsewhere.

    We try to align the log with each column of pulses. There is no warning if any column confirms the log's times, or
    if no column seems to mark the same stimuli.

    Parameters
    ----------
    onsets : ndarray, shape (n_onsets,)
        The log's known onsets, in s from the start of the recording.
    pulses_by_column : dict
        The times of the pulses in s, by the name of their column. The name is empty if it is not known.
    is_own : bool
        Whether the rows name this recording or its participant. Pulses with other intervals then mark something else.
    """
    differences = []
    for column, pulses in pulses_by_column.items():
        pulses = pulses[np.isfinite(pulses)]
        if pulses.size < 2 or onsets.size == 0:
            continue

        try:
            alignment = find_alignment(onsets, pulses)
        except AlignmentError as error:
            # Evenly spaced stimuli have no unique alignment, but may coincide with the pulses as they are.
            coincides = distance_to_nearest(onsets, pulses) <= TOLERANCE
            if coincides.mean() >= _MIN_COINCIDING_SHARE:
                return
            if error.offsets:
                differences.append(f"by {error.offsets[0]:+.2f} s or more. Give the true {named('event_offset')}.")
            elif not is_own and abs(pulses.size - onsets.size) <= _MAX_COUNT_DIFFERENCE * onsets.size:
                differences.append("by no single offset. Check that the log belongs to this recording.")
            continue

        shifts = alignment.guesses - onsets
        if np.abs(shifts).max() <= TOLERANCE:
            return
        to_add = option("event_column", column) if column else f"{option('event_column')} with their column"
        remedy = f"To take the times from the pulses, add {to_add}"
        is_constant_shift = np.ptp(shifts) <= 2 * TOLERANCE
        if is_constant_shift:
            differences.append(
                f"by {alignment.offset:+.2f} s. {remedy}. Alternatively, add this difference to "
                f"{named('event_offset')}."
            )
        else:
            differences.append(f"by {shifts[0]:+.2f} s at first, and {shifts[-1]:+.2f} s at last. {remedy}.")

    if differences:
        warn(f"The recording's own pulses differ from the log's onsets {differences[0]}", "log contradicts the pulses")
