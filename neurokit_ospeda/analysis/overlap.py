"""The warning that trough-to-peak magnitudes are too small because responses overlap.

While a response rises, the responses before it go on recovering. Trough-to-peak scoring measures only the net rise, so
that recovery is missing from the amplitude. A small response may be hidden altogether, and its trial then scores 0.

We estimate the loss in each trial from the earlier SCRs, by letting them decay as a typical response does. Spontaneous
responses spoil a few trials in any design, so we warn only if the median trial is affected.
"""

import numpy as np
import pandas as pd

from ..core.messages import option, warn
from ..core.response import DECAY, RESPONSE_SPAN
from .responses import EDGE_TOLERANCE, Responses

# The topic of the warning.
OVERLAP = "responses overlap"

# The recovery is summed over this many seconds, which is about the time that a response takes to rise.
_RISE_TIME = 2.0
# A loss is reported if it exceeds this share of the mean magnitude. The value was tuned on responses that were added to
# real recordings, so that designs with long intervals seldom warn. The benchmark has the resulting rates.
_MAX_LOSS_SHARE = 0.25
# A median is taken only of this many trials or more, since a few may follow spontaneous responses by chance.
_MIN_TRIALS = 6


def warn_of_overlap(scrs: Responses, trials: pd.DataFrame, smallest_loss: float) -> None:
    """Warn if the recovery of earlier responses shrinks the magnitudes of all trials, or of one condition.

    Parameters
    ----------
    scrs : Responses
        The recording's SCRs, measured from trough to peak.
    trials : DataFrame
        The valid trials, with their ``magnitude`` and any ``condition``. The column ``start`` has the onset of the
        trial's response, or the start of its response window if it has none, in s from the first sample.
    smallest_loss : float
        No loss below this amplitude is reported, in µS. Otherwise any recovery would be too much for a non-responder.
    """
    trials = trials.assign(loss=[_recovery_during_rise(scrs, start) for start in trials["start"]])
    groups = {"the trials": trials}
    if "condition" in trials:
        for condition, rows in trials.groupby("condition", sort=False, observed=True):
            groups[f"the trials of {str(condition)!r}"] = rows

    for name, rows in groups.items():
        if len(rows) < _MIN_TRIALS:
            continue
        if rows["loss"].median() > max(smallest_loss, _MAX_LOSS_SHARE * rows["magnitude"].mean()):
            warn(
                f"Half or more of {name} fall in the recovery of an earlier response, so trough-to-peak scoring "
                "underestimates or misses their responses. To correct for that, decompose with "
                f"{option('method', 'ospeda_adaptive')} and {option('scoring', 'model')}.",
                OVERLAP,
            )
            return


def _recovery_during_rise(scrs: Responses, start: float) -> float:
    """Return how far the SCRs that began before `start` (s) recover while a response that begins then would rise."""
    earlier = scrs.within(start - RESPONSE_SPAN, start - 2 * EDGE_TOLERANCE)
    remaining_at_start = np.exp(-np.maximum(start - earlier.peak, 0) / DECAY)
    remaining_at_peak = np.exp(-np.maximum(start + _RISE_TIME - earlier.peak, 0) / DECAY)
    return float(np.nansum(earlier.amplitude * (remaining_at_start - remaining_at_peak)))
