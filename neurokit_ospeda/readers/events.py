"""Which marks of a recording are stimuli, which are joins, and which are housekeeping.

A label is the user's text. So only whole phrases that recorders write are set aside in every format. Single
words, which could as well name a condition, are set aside only among MNE's annotations, where they have a meaning.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

PAUSED = "EDA_paused/"  # before the label of a stimulus that came while the recording was paused

# "boundary" is EEGLAB's word, "new segment" BrainVision's and "segment 2" AcqKnowledge's.
_JOIN = re.compile(r"(comment/)?((edge|bad) boundary|new segment/?|eda_join)")
_ANNOTATED_JOIN = re.compile(r"(comment/)?(boundary$|edge$|new segment|segment \d+$)")
_HOUSEKEEPING = re.compile(
    r"(comment/)?(bad_acq_skip|syncstatus/.*|dc correction/?|buffer overflow|acticap .*|no usb connection.*"
    r"|recording (start|end|stop|pause|resume)(s|d|ed|ped)?|(start|end|stop)( of)? recording)"
)
_ANNOTATED_HOUSEKEEPING = re.compile(r"(comment/)?(scr$|eda_(gap|artefact)|syncstatus|dc correction|time 0|impedance)")


def event_table(onsets: ArrayLike = (), conditions: ArrayLike = (), durations: ArrayLike | None = None) -> pd.DataFrame:
    """Return events as a table of ``onset`` (s), ``condition`` (text) and perhaps ``duration`` (s)."""
    labels = [f"{c:.15g}" if isinstance(c, float) else str(c) for c in np.asarray(conditions, dtype=object)]
    table = pd.DataFrame({"onset": np.asarray(onsets, dtype=float), "condition": pd.Series(labels, dtype=object)})
    return table if durations is None else table.assign(duration=np.asarray(durations, dtype=float))


def held_for(labels: np.ndarray, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return for how many seconds a line keeps the label that it takes at each of some samples."""
    changes = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, labels.size)
    end = 2 * times[-1:] - times[-2:][:1]  # of the last sample
    return np.append(times, end)[changes[changes.searchsorted(starts, side="right")]] - times[starts]


def is_annotated_join(label: str) -> bool:
    """Tell whether an annotation of MNE's says that the recording was paused or pieced together there."""
    return bool(_JOIN.fullmatch(label.lower()) or _ANNOTATED_JOIN.match(label.lower()))


def is_annotated_stimulus(label: str) -> bool:
    """Tell whether an annotation is neither a join nor a remark of the recorder's or of ours."""
    remark = _HOUSEKEEPING.fullmatch(label.lower()) or _ANNOTATED_HOUSEKEEPING.match(label.lower())
    return not (remark or is_annotated_join(label))


def sort_marks(events: pd.DataFrame) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the stimuli among the marks, and the times of the joins."""
    labels = [label.lower() for label in events["condition"]]
    joins = np.array([bool(_JOIN.fullmatch(label)) for label in labels], dtype=bool)
    remarks = np.array([bool(_HOUSEKEEPING.fullmatch(label)) for label in labels], dtype=bool)
    return events[~joins & ~remarks], tuple(time for time in events["onset"][joins] if time > 0)
