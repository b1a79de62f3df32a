"""Build tables of events, and classify markers as stimuli, joins or the recorder's status messages.

A *join* is a point at which the recording was paused, or at which two recordings were concatenated.

A label is the user's text, so only whole phrases that recorders write are set aside in every format. Single words,
which could as well name a condition, are set aside only among MNE's annotations, where they have a defined meaning.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints

# When the samples of a line were taken: their rate in Hz if they are even from time 0, or else their times in s.
Timebase = float | Floats

# The prefix for the label of a stimulus that came while the recording was paused.
PAUSED = "EDA_paused/"

# All patterns apply to lower-case labels. MNE puts "Comment/" before the comments in a BrainVision file.
# The labels of joins in any format.
_JOIN = re.compile(r"(comment/)?((edge|bad) boundary|new segment/?|eda_join)")
# Further labels of joins among annotations. "boundary" is EEGLAB's, "new segment" BrainVision's and "segment 2"
# AcqKnowledge's.
_ANNOTATED_JOIN = re.compile(r"(comment/)?(boundary$|edge$|new segment|segment \d+$)")
# Status messages in any format.
_STATUS = re.compile(
    r"(comment/)?(bad_acq_skip|syncstatus/.*|dc correction/?|buffer overflow|acticap .*|no usb connection.*"
    r"|controlbox is not connected.*"
    r"|recording (start|end|stop|pause|resume)(s|d|ed|ped)?|(start|end|stop)( of)? recording)"
)
# Further status messages among annotations, and the annotations that this package adds.
_ANNOTATED_STATUS = re.compile(r"(comment/)?(scr$|eda_(gap|artefact)|syncstatus|dc correction|time 0|impedance)")


def event_table(onsets: ArrayLike = (), conditions: ArrayLike = (), durations: ArrayLike | None = None) -> pd.DataFrame:
    """Return events as a table of ``onset`` (s), ``condition`` (text) and, if given, ``duration`` (s)."""
    # A code that was stored as the float 3.0 becomes the label "3".
    labels = [
        f"{condition:.15g}" if isinstance(condition, float) else str(condition)
        for condition in np.asarray(conditions, dtype=object)
    ]
    table = pd.DataFrame({"onset": np.asarray(onsets, dtype=float), "condition": pd.Series(labels, dtype=object)})
    if durations is None:
        return table
    return table.assign(duration=np.asarray(durations, dtype=float))


def times_at(timebase: Timebase, samples: Ints) -> Floats:
    """Return the times in s of some samples. The sample after the last is one interval after it."""
    if not isinstance(timebase, np.ndarray):
        return samples / timebase
    # Slices keep this valid with fewer than two samples.
    last_two = timebase[-2:]
    end = 2 * last_two[-1:] - last_two[:1]
    return np.where(samples < timebase.size, timebase.take(samples, mode="clip"), end) if samples.size else np.empty(0)


def held_events(labels: ArrayLike, starts: Ints, stops: Ints, timebase: Timebase) -> pd.DataFrame:
    """Return the `event_table` of labels that a line holds from the samples `starts` until the samples `stops`.

    An event whose start has no time is dropped.
    """
    onsets = times_at(timebase, starts)
    has_time = np.isfinite(onsets)
    durations = np.round(times_at(timebase, stops) - onsets, 9)  # without the rounding error of the subtraction
    return event_table(onsets[has_time], np.asarray(labels, dtype=object)[has_time], durations[has_time])


def next_changes(values: np.ndarray, starts: Ints) -> Ints:
    """Return for each of the `starts` the next sample at which a line changes, or else its length."""
    changes = np.append(np.flatnonzero(values[1:] != values[:-1]) + 1, values.size)
    return changes[changes.searchsorted(starts, side="right")]


def is_annotated_join(label: str) -> bool:
    """Return whether an MNE annotation says that the recording was paused or concatenated there."""
    label = label.lower()
    return bool(_JOIN.fullmatch(label) or _ANNOTATED_JOIN.match(label))


def is_annotated_stimulus(label: str) -> bool:
    """Return whether an MNE annotation is neither a join, nor a status message, nor one that this package added."""
    is_status = _STATUS.fullmatch(label.lower()) or _ANNOTATED_STATUS.match(label.lower())
    return not (is_status or is_annotated_join(label))


def split_markers(events: pd.DataFrame) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the rows of an event table that are stimuli, and the times of the joins in s. Drop status messages."""
    labels = [label.lower() for label in events["condition"]]
    is_join = np.array([bool(_JOIN.fullmatch(label)) for label in labels], dtype=bool)
    is_status = np.array([bool(_STATUS.fullmatch(label)) for label in labels], dtype=bool)
    join_times = tuple(time for time in events["onset"][is_join] if time > 0)
    return events[~is_join & ~is_status], join_times
