"""A log beside the recording's own pulses: its rows at their times, or a note where the two disagree."""

import numpy as np
import pandas as pd

from ..analysis.alignment import Alignment, AlignmentError, find_alignment
from ..analysis.codes import contradiction
from ..analysis.matching import TOLERANCE
from ..core.arrays import Floats, distance_to_nearest
from ..core.messages import counted, warn
from .design import NO_PULSE, NOT_ALIGNED, WRONG_CODE, WRONG_CODES, LostDesignError

_AGREEING = 0.5  # share of a log's onsets that must have a pulse as they stand, if no alignment is found
_SIMILAR_COUNT = 0.25  # share by which the numbers of pulses and onsets may differ and still be of the same stimuli


def aligned(log: pd.DataFrame, pulses: pd.DataFrame, duration: float) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a log at the times of the pulses, with a reason for each trial that cannot be scored; and its figures."""
    try:
        found = find_alignment(log["onset"], pulses["onset"], log["condition"], pulses["condition"])
    except AlignmentError as error:
        note = f"Nothing was scored, since the log could not be aligned with the pulses. {error}"
        raise LostDesignError(note, NOT_ALIGNED, {"events_matched": 0}) from None
    has_pulse = found.pulses >= 0
    figures = {"event_offset": found.offset, "event_drift": found.drift}
    figures["events_matched"] = np.unique(found.pulses[has_pulse]).size
    codes = pulses["condition"].to_numpy()[found.pulses[has_pulse]]
    contradicted = _contradicted(log[has_pulse], codes, figures).reindex(log.index, fill_value=False)

    is_outside = (found.guesses < 0) | (found.guesses > duration)
    onsets = np.where(is_outside & ~has_pulse, found.guesses, found.onsets)
    is_unplaced = np.isnan(onsets) & np.isfinite(found.guesses)
    _warn_of_placing(found, int(is_unplaced.sum()))
    _warn_of_surplus(pulses, found.pulses[has_pulse])
    reasons = np.select([contradicted, is_unplaced], [WRONG_CODE, NO_PULSE], "")
    return log.assign(onset=onsets, reason=reasons, has_pulse=has_pulse), figures


def _contradicted(log: pd.DataFrame, codes: np.ndarray, figures: dict[str, float]) -> pd.Series:
    """Mark the trials whose condition cannot be trusted, given their pulses' codes; and say so."""
    trials, is_general, is_certain = contradiction(log.drop(columns=["duration", "source", "reason"]), codes)
    note = f"The codes of {trials.sum()} of {codes.size} pulses contradict the log's conditions."
    advice = "Check that the log is this person's. If the codes mean something else, add them to it as a column."
    if is_general and is_certain:
        raise LostDesignError(f"{note} No trials were scored. {advice}", WRONG_CODES, figures)
    if trials.any():
        warn(f"{note} {advice if is_general else 'Those trials are missing.'}", WRONG_CODES)
    return pd.Series(trials & (not is_general), log.index)


def _warn_of_surplus(pulses: pd.DataFrame, matched: np.ndarray) -> None:
    """Note pulses like the stimuli's that go on after the log's last row."""
    onsets = pulses["onset"].to_numpy()[matched]
    after = pulses["onset"] > onsets.max() + np.ptp(onsets) / onsets.size / 2
    if (count := int((after & pulses["condition"].isin(pulses["condition"].to_numpy()[matched])).sum())) > 1:
        warn(f"{count} more pulses follow the log's last row. If they are trials, the log is incomplete.", "placed")


def _warn_of_placing(found: Alignment, unplaced: int) -> None:
    if found.steps:
        time, size = found.steps[0]
        warn(
            f"The clocks step {counted(len(found.steps), 'time')}, as by {size:+.2f} s before {time:.0f} s. The "
            "recording may have paused or lost samples. Each stretch was aligned on its own.",
            "the clocks step",
        )
    if between := int(np.sum(np.isfinite(found.onsets) & (found.pulses < 0))):
        warn(f"No pulse marks {counted(between, 'onset')}, which the neighbours' pulses have timed.", "placed")
    if unplaced:
        warn(f"Nothing vouches for the time of {counted(unplaced, 'trial')} without a pulse; see trials.csv.", "placed")


def check_against_pulses(onsets: Floats, sources: dict[str, Floats]) -> None:
    """Note if the recording's own pulses put a log's stimuli elsewhere. `sources` holds those of each column."""
    contradictions = []
    for column, pulses in sources.items():
        pulses = pulses[np.isfinite(pulses)]
        if pulses.size < 2 or not onsets.size:
            continue
        remedy = f"To take the times from the pulses, add --event-column {column or 'with their column'}"
        agrees = np.mean(distance_to_nearest(onsets, pulses) <= TOLERANCE) >= _AGREEING
        try:
            found = find_alignment(onsets, pulses)
        except AlignmentError as error:
            if agrees:
                return
            if error.offsets:
                contradictions.append(f"by {error.offsets[0]:+.2f} s or more. Give the true --event-offset.")
            elif abs(pulses.size - onsets.size) <= _SIMILAR_COUNT * onsets.size:
                contradictions.append("by no single offset. Check that the log belongs to this recording.")
            continue
        shifts = found.guesses - onsets
        if np.abs(shifts).max() <= TOLERANCE:
            return
        if np.ptp(shifts) <= 2 * TOLERANCE:
            contradictions.append(f"by {found.offset:+.2f} s. {remedy}; or add that to --event-offset.")
        else:
            contradictions.append(f"by {shifts[0]:+.2f} s at first, and {shifts[-1]:+.2f} s at last. {remedy}.")
    if contradictions:
        note = f"The recording's own pulses differ from the log's onsets {contradictions[0]}"
        warn(note, "log contradicts the pulses")
