"""Which marks of a recording are stimuli, which are joins, and which are housekeeping."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.common import Floats, Ints

# "boundary" is EEGLAB's word, "new segment" BrainVision's and "segment 2" AcqKnowledge's.
_JOIN = re.compile(r"(comment/)?((edge |bad )?boundary$|edge$|new segment|segment \d+$|eda_join)")
_HOUSEKEEPING = re.compile(
    r"(comment/)?(bad[_ ]|scr$|eda_(gap|artefact)|syncstatus|dc correction|buffer overflow|time 0|impedance"
    r"|recording (start|end|stop|pause|resume)|(start|end|stop)( of)? recording|acticap |no usb connection)"
)
_MOSTLY = 0.8  # share of the time; a code that is held this long is the resting state of its port
_BETWEEN = 0.8  # share of the other codes that a resting one must follow
_MOST_CODES = 10  # with a fraction; a channel with more is analogue


def event_table(onsets: ArrayLike = (), conditions: ArrayLike = ()) -> pd.DataFrame:
    """Return events as a table of ``onset`` (s) and ``condition`` (text)."""
    labels = [f"{c:.15g}" if isinstance(c, float) else str(c) for c in np.asarray(conditions, dtype=object)]
    return pd.DataFrame({"onset": np.asarray(onsets, dtype=float), "condition": pd.Series(labels, dtype=object)})


def is_join(label: str) -> bool:
    """Tell whether a mark says that the recording was paused or pieced together there."""
    return bool(_JOIN.match(label.lower()))


def is_stimulus(label: str) -> bool:
    """Tell whether a mark is neither a join nor a remark of the recorder's, of MNE's or of ours."""
    return not (is_join(label) or _HOUSEKEEPING.match(label.lower()))


def sort_marks(events: pd.DataFrame) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the stimuli among the marks, and the times of the joins."""
    stimuli, joins = (events["condition"].map(test).astype(bool) for test in (is_stimulus, is_join))
    return events[stimuli].reset_index(drop=True), tuple(time for time in events["onset"][joins] if time > 0)


def is_analogue(values: Floats) -> bool:
    """Tell a measured voltage from a channel of codes."""
    return np.unique(values[values % 1 > 0]).size > _MOST_CODES


def channel_events(values: Floats, times: Floats) -> pd.DataFrame:
    """Return an event wherever a channel takes a new code, or an analogue one leaves its resting level."""
    if is_analogue(values):
        away = np.abs(np.nan_to_num(values - np.nanmedian(values)))
        codes = (away > away.max() / 2).astype(float)
    else:
        codes = np.nan_to_num(values)
    starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]])
    resting = _resting_code(codes[starts], np.diff(starts, append=codes.size))
    # Low codes that take turns are conditions; a port rests at all ones, which some write as -1.
    resting = resting if resting < 0 or resting + 1 in (2**8, 2**16) else 0
    starts = starts[(codes[starts] != 0) & (codes[starts] != resting) & np.isfinite(times[starts])]
    return event_table(times[starts], codes[starts])


def trigger_starts(codes: np.ndarray) -> Ints:
    """Return the samples at which a port of whole numbers takes a new code other than its resting one."""
    starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]])
    values, lengths = codes[starts], np.diff(starts, append=codes.size)
    resting = (values == 0) | (values == _resting_code(values, lengths))
    # The lines of a port do not switch together, so a held code may have another for one sample beside it.
    held = ~resting & (lengths > 2)
    passing = (lengths == 1) & (np.r_[held[1:], False] | np.r_[False, held[:-1]])
    new = ~resting & ~passing & (starts > 0)
    if resting.sum() > 2:  # pulses: one may come and go on top of another, which does not start anew
        new[2:] &= (values[2:] != values[:-2]) | (values[1:-1] & values[2:] != values[2:]) | resting[1:-1]
    return starts[new]


def _resting_code(values: np.ndarray, lengths: Ints) -> int:
    """Return the code to which a port returns between all others, having begun there or staying there mostly."""
    distinct, inverse = np.unique(values, return_inverse=True)
    shares = np.bincount(inverse, lengths) / lengths.sum()
    code = distinct[shares.argmax()]
    between_all = np.count_nonzero(values == code) >= _BETWEEN * np.count_nonzero((values != code) & (values != 0))
    return int(code) if between_all and (values[0] == code or shares.max() > _MOSTLY) else 0
