"""Notice that a response has begun, from its first second."""

import math
from collections import deque
from itertools import islice, pairwise

from ..core.arrays import samples
from ..core.movements import smallest_at
from ..core.response import APPROACH, ONSET_SLOPE

_SUSTAINED = 1.0  # s for which the signal must rise; a step or a stimulator's burst is over sooner
_EVEN = 0.1  # share of the steepest of these slopes that the gentlest must reach
_MIN_RISE = 0.05  # µS so far; a touched electrode makes smaller rises, which only the fit tells from responses
_MIN_GAIN = 0.02  # µS/s by which the slope has grown
_Z = 7.0  # noise SDs that the rise must reach: 5 SDs of the difference between two values
_REARM = 0.55  # share of its largest value below which the slope must fall before another alert
_AFTER_FALL = 2.0  # s; a rise this soon after a sudden fall is the way back


class Watch:
    """Takes the signal a value at a time, at about 4 Hz. Plain floats keep that cheap."""

    def __init__(self, rate: float, threshold: float) -> None:
        self._rate, self._least = rate, max(threshold, _MIN_RISE)
        self._sustained, self._approach = samples(_SUSTAINED, rate), samples(APPROACH, rate)
        self._steps: deque[float] = deque(maxlen=self._sustained + 2 * self._approach)  # the latest first
        self.noise = math.nan  # µS, from the latest fit; there is no alert before the first
        self._last = math.nan
        self._steepest = 0.0  # of the rise that was last alerted, while it lasts

    def see(self, value: float) -> float | None:
        """Take the next value, NaN in a gap. If a response has begun, return how many seconds ago."""
        step, self._last = value - self._last, value
        if math.isnan(step):
            self._steps.clear()
            self._steepest = 0.0
            return None
        self._steps.appendleft(step)
        if len(self._steps) <= self._sustained + 1:
            return None
        latest = list(islice(self._steps, self._sustained))
        slope = sum(latest) / len(latest)
        if self._steepest:
            self._steepest = max(self._steepest, slope) if slope > _REARM * self._steepest else 0.0
            return None
        if min(latest[:2]) <= 0 or (lead := self._lead(latest, slope)) is None:
            return None
        self._steepest = slope
        return lead / self._rate

    def _lead(self, latest: list[float], slope: float) -> int | None:
        """Return for how many samples the signal has risen, if it rises as a response does."""
        steps, count = list(self._steps), self._sustained
        approach_end = min(count + self._approach, len(steps) - 1)
        earlier = [sum(steps[at : at + 2]) / 2 for at in range(count - 1, approach_end)]
        start = min(earlier)
        is_uneven = min(latest) - start < _EVEN * (max(latest) - start)
        if (slope - start) * self._rate < _MIN_GAIN or is_uneven:
            return None
        bar = max(start, 0) + ONSET_SLOPE * (max(latest) - max(start, 0))
        lead = next((at for at, step in enumerate(steps) if at >= count - 1 and step <= bar), None)
        if lead is None:  # a drift
            return None
        rise = sum(steps[:lead]) - max(start, 0) * lead
        if not (rise >= self._least and rise >= _Z * self.noise):
            return None
        before = steps[lead : lead + samples(_AFTER_FALL, self._rate)]
        sudden = max((older - newer for newer, older in pairwise(before) if newer < 0), default=0)
        return None if sudden > max(smallest_at(self._last), _Z * self.noise) else lead
