"""The rule for missing trials.

Whether a trial is missing must not depend on whether the participant responded. A rule that drops a trial only if it
holds a questionable rise drops the responses and keeps the zeros, which biases every mean. So the rule looks only at
where the lasting disturbances lie. Brief ones have been repaired (see `core.prepare.repair`), and cost no trial.
"""

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact

from ..core.arrays import Bools, cover, runs, samples
from ..core.artefacts.removal import EXCLUDED
from ..core.messages import warn
from ..core.scrs.cut import TIME_TO_PEAK
from .responses import EDGE_TOLERANCE
from .source import Scorable

UNSETTLED = "doubtful"
PEAK_HIDDEN = "peak hidden"
UNEQUAL_MISSING = "unequal missing"  # the topic of a warning

# A response is found only if this many seconds of signal show the level from which it rises. The value was chosen.
_TIME_BEFORE_ONSET = 1.0

# After a join, which leaves no edge of an artefact behind, this many seconds are enough. The value was chosen.
_TIME_AFTER_JOIN = 0.25

# We warn of unequal missing trials only if the shares of two conditions are at least this far apart. The value was
# chosen.
_CLEAR_DIFFERENCE = 0.15

# The difference must also pass Fisher's exact test at this conventional level, with a Bonferroni correction.
_SIGNIFICANCE = 0.05


def unscorable_samples(recording: Scorable) -> Bools:
    """Mark the samples at which a response could not be measured if it began there.

    A trial is missing if its response window holds any of them. They are:

    - the gaps and artefacts that were not repaired, and the second after each; and a moment after a join;
    - the time after a sudden fall, in which the returning level would look like a response;
    - the `TIME_TO_PEAK` before such a gap or artefact, before a join and before the end, which could hide a peak.
    """
    rate = recording.rate
    length = recording.usable.size
    before = round(TIME_TO_PEAK * rate)
    gap_starts, gap_stops = runs(~recording.usable)
    mask = cover(gap_starts - before, gap_stops + round(_TIME_BEFORE_ONSET * rate), length)
    joins = np.rint(recording.joins * rate).astype(np.intp)
    joins = joins[joins > 0]
    mask |= cover(joins - before, joins + samples(_TIME_AFTER_JOIN, rate), length)
    if not recording.is_epoch:
        mask[max(length - before, 0) :] = True
    for listed in (recording.unsettled, recording.unscorable):
        if listed is not None:
            mask |= listed
    return mask


def why_missing(recording: Scorable, unscorable: Bools, start: float, stop: float) -> str:
    """Return the reason why a response window, in s, cannot be scored; an empty text if it can.

    `unscorable` is the result of `unscorable_samples`, which alone decides. The rest only names the cause.
    """
    if np.isnan(start):
        return "no onset"
    if start < -EDGE_TOLERANCE or stop > recording.duration + EDGE_TOLERANCE:
        return "outside the recording"
    window = recording.samples_of(start, stop)
    if not unscorable[window].any():
        return ""

    earliest = max(start - _TIME_BEFORE_ONSET, 0)
    meets_gap = not recording.usable[recording.samples_of(earliest, stop)].all()
    meets_join = np.any((recording.joins > start - 2 * _TIME_AFTER_JOIN) & (recording.joins < stop))
    if meets_gap or meets_join:
        reasons = {span.reason for span in recording.artefacts if span.start <= stop and span.stop >= earliest}
        if reasons:
            return EXCLUDED if EXCLUDED in reasons else "artefact"
        return "gap" if meets_gap else "join"
    if recording.unsettled is not None and recording.unsettled[window].any():
        return UNSETTLED
    return PEAK_HIDDEN


def warn_if_unequal(valid: pd.Series, conditions: pd.Series, scope: str = "") -> None:
    """Warn if one condition has lost clearly more of its trials than another. `scope` says which trials these are."""
    counts = (~valid).groupby(conditions.to_numpy(), sort=False).agg(["sum", "size"])
    if len(counts) < 2 or not counts["sum"].any():
        return
    shares = counts["sum"] / counts["size"]
    comparisons = 1 if len(counts) == 2 else len(counts)
    for worst in shares.sort_values(ascending=False, kind="stable").index:
        others = counts.drop(index=[worst])
        lost, total = counts.loc[worst]
        lost_elsewhere, total_elsewhere = others.sum()
        if lost / total - shares.min() < _CLEAR_DIFFERENCE:
            return
        table = [[lost, total - lost], [lost_elsewhere, total_elsewhere - lost_elsewhere]]
        is_more = lost / total > lost_elsewhere / total_elsewhere
        if is_more and fisher_exact(table).pvalue < _SIGNIFICANCE / comparisons:
            best = shares.idxmin()
            warn(
                f"{lost} of {total} trials{scope} are missing in {str(worst)!r}, but {counts.loc[best, 'sum']} of "
                f"{counts.loc[best, 'size']} in {str(best)!r}, so the means of these conditions may not be comparable. "
                "Look at the column 'reason', and report the missing trials by condition.",
                UNEQUAL_MISSING,
            )
            return
