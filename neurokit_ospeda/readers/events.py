"""Build tables of events, and classify markers as stimuli, joins or the recorder's status messages.

A *join* is a point at which the recording was paused, or at which two recordings were concatenated.

A label is the user's text, so only whole phrases that recorders write are set aside in every format. Single words,
which could as well name a condition, are set aside only among MNE's annotations, where they have a defined meaning.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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


def event_durations(labels: np.ndarray, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Measure how long a trigger line holds the label of each event.

    Parameters
    ----------
    labels : ndarray, shape (n_samples,)
        The line's code or text at each sample.
    starts : ndarray of int, shape (n_events,)
        The sample at which each event begins.
    times : ndarray, shape (n_samples,)
        In s.

    Returns
    -------
    ndarray, shape (n_events,)
        The time in s until the label next changes, or until the recording ends.
    """
    changes = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, labels.size)
    stops = changes[changes.searchsorted(starts, side="right")]
    # The recording ends one interval after its last sample. Slices keep this valid with fewer than two samples.
    last_two = times[-2:]
    end = 2 * last_two[-1:] - last_two[:1]
    return np.append(times, end)[stops] - times[starts]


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
