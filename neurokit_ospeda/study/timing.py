"""Run the check of the stimuli's timing on a study, and put its findings into words. Nothing is ever shifted."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.timing import Lag, Trials, check_timing
from ..core.messages import named, option
from .settings import Settings
from .tables import load_table

# The flag of a recording whose responses are locked to its stimuli outside the response window.
MISTIMED = "responses at another lag"
# Responses usually begin within this range of seconds after their stimulus.
_USUAL_LATENCIES = (1.0, 4.0)


class TimingNotes(NamedTuple):
    """What the check of the timing has to say."""

    study: str  # empty if the recordings together show no other lag
    recordings: dict[str, str]  # by the name of each recording that shows one


def timing_notes(design: pd.DataFrame, folders: dict[str, Path], settings: Settings) -> TimingNotes:
    """Compare the onsets of the SCRs with those of the placed trials. `folders` are the recordings' outputs."""
    if settings.has_blocks:
        return TimingNotes("", {})
    recordings = {}
    for name, onsets in design[design["reason"] == ""].groupby("file", sort=False)["onset"]:
        scrs = load_table(folders[str(name)], "scrs")[["onset", "amplitude"]].astype(float).sort_values("onset")
        recordings[str(name)] = Trials(np.unique(onsets), scrs["onset"].to_numpy(), scrs["amplitude"].to_numpy())

    check = check_timing(recordings, settings.windows)
    notes = {name: _describe("Responses", lag, settings, is_study=False) for name, lag in check.recordings.items()}
    if check.study is None:
        return TimingNotes("", notes)
    return TimingNotes(_describe("Over all recordings, responses", check.study, settings, is_study=True), notes)


def _describe(subject: str, found: Lag, settings: Settings, is_study: bool) -> str:
    """Return the message for a lag, which begins with the words `subject`."""
    when = f"{found.latency:.1f} s after" if found.latency >= 0 else f"{-found.latency:.1f} s before"
    if _USUAL_LATENCIES[0] <= found.latency <= _USUAL_LATENCIES[1]:
        return (
            f"{subject} typically begin {when} the stimuli, as is usual, but that is outside the response window. "
            f"Check {named('window')}. If the window is right, the onsets may be off by a lag of {found.lag:+.0f} s."
        )
    finding = (
        f"{subject} typically begin {when} the stimuli, and the response window misses many or all of them. The onsets "
        f"may be off by a lag of about {found.lag:+.0f} s. Nothing was shifted."
    )
    if not is_study:
        remedy = "Check this recording's log and markers, and correct its onsets in a copy of design.csv."
    elif settings.events is None:
        remedy = f"Check what the markers mark, and choose them with {option('event_code')}."
    elif settings.aligns:
        remedy = f"Check which event the pulses mark, and name it with {option('event_pulse')}."
    else:
        remedy = f"Check when the log's clock began, and give {option('event_zero')} or {option('event_offset')}."
    if settings.events is not None and settings.events.offset:
        remedy = f"First check your {option('event_offset', float(settings.events.offset))}. {remedy}"
    if found.latency > 0:
        remedy += " If these responses belong to another event, such as a shock, add a window for it."
    return f"{finding} {remedy}"
