"""Detect the onset of a response in real time, from the first second of its rise."""

import math
from collections import deque
from itertools import islice, pairwise

from ..core.arrays import samples
from ..core.movements import smallest_at
from ..core.response import ONSET_SLOPE, TIME_TO_MAX_SLOPE

# Unless a derivation is given, the following values were tuned.

# The signal must rise for this many seconds. A step or a stimulator's artefact is over sooner.
_RISE_DURATION = 1.0
# The rise must be even: the gentlest of its slopes must reach this share of the steepest, both above the earlier trend.
_MIN_EVENNESS = 0.1
# The signal must have risen by this many µS. Touching an electrode causes smaller rises, which only the model fit can
# distinguish from responses.
_MIN_RISE = 0.05
# The slope must exceed the earlier trend by this many µS/s.
_MIN_SLOPE_INCREASE = 0.02
# The rise must reach this many SDs of the noise. That is 5 SDs of the difference between two samples (5 × √2 ≈ 7).
_MIN_RISE_IN_SDS = 7.0
# After an alert, the slope must drop to this share of its maximum before there can be another.
_REARM_SHARE = 0.55
# A rise within this many seconds of a sudden fall is the signal returning from an artefact.
_AFTER_FALL = 2.0


class Watch:
    """A causal onset detector, which takes the signal one sample at a time.

    It works on first differences, called steps here, and reports an onset when all of these hold:

    1. The mean slope of the last second exceeds the trend before it, and the rise is spread evenly over that second.
    2. The slope was near that trend a short while ago. That moment is the onset.
    3. The rise since the onset exceeds both the threshold and the noise.
    4. No sudden fall came just before the onset.

    It uses Python floats, which are faster than NumPy for so few values. It is pickled as a part of `Live`, so the
    names of its attributes must not change.

    Parameters
    ----------
    rate : float
        The sampling rate in Hz, which should be about 4.
    threshold : float
        The smallest amplitude of an SCR, in µS.

    Attributes
    ----------
    noise : float
        The SD of the noise in µS, which the caller updates after each fit. While it is NaN, there are no alerts.
    """

    def __init__(self, rate: float, threshold: float) -> None:
        self._rate = rate
        self._least = max(threshold, _MIN_RISE)  # the detection threshold, in µS
        self._sustained = samples(_RISE_DURATION, rate)  # the number of steps that must rise
        self._approach = samples(
            TIME_TO_MAX_SLOPE, rate
        )  # the number of steps within which a response's slope builds up
        self._steps: deque[float] = deque(maxlen=self._sustained + 2 * self._approach)  # in µS, the newest first
        self.noise = math.nan
        self._last = math.nan  # the previous sample, in µS
        self._steepest = 0.0  # the largest slope of the reported rise, in µS per sample; 0 once that rise is over

    def add_sample(self, value: float) -> float | None:
        """Take the next sample, and check whether a response has begun.

        Parameters
        ----------
        value : float
            In µS, or NaN in a gap.

        Returns
        -------
        float or None
            How many seconds ago the response began, or None if there is no new one.
        """
        step = value - self._last
        self._last = value
        if math.isnan(step):
            # Start afresh after a gap.
            self._steps.clear()
            self._steepest = 0.0
            return None
        self._steps.appendleft(step)
        if len(self._steps) <= self._sustained + 1:
            return None
        latest_steps = list(islice(self._steps, self._sustained))
        slope = sum(latest_steps) / len(latest_steps)

        # While the rise that was reported last goes on, only wait for it to flatten.
        if self._steepest != 0:
            if slope > _REARM_SHARE * self._steepest:
                self._steepest = max(self._steepest, slope)
            else:
                self._steepest = 0.0
            return None

        is_still_rising = min(latest_steps[:2]) > 0
        if not is_still_rising:
            return None
        n_since_onset = self._samples_since_onset(latest_steps, slope)
        if n_since_onset is None:
            return None
        self._steepest = slope
        return n_since_onset / self._rate

    def _samples_since_onset(self, latest_steps: list[float], slope: float) -> int | None:
        """Apply the four conditions. Return the number of samples since the onset, or None if one of them fails.

        `latest_steps` are those of the last second, and `slope` is their mean. Both are in µS per sample.
        """
        steps = list(self._steps)
        oldest_of_rise = self._sustained - 1

        # 1. The trend is the lowest slope before the rise, averaged over two steps against noise.
        approach_end = min(self._sustained + self._approach, len(steps) - 1)
        trend = min(sum(steps[age : age + 2]) / 2 for age in range(oldest_of_rise, approach_end))
        if (slope - trend) * self._rate < _MIN_SLOPE_INCREASE:
            return None
        steepest_step = max(latest_steps)
        if min(latest_steps) - trend < _MIN_EVENNESS * (steepest_step - trend):
            return None

        # 2. Go back to where the slope had only begun to increase. If there is no such point, this is a drift.
        upward_trend = max(trend, 0)
        slope_at_onset = upward_trend + ONSET_SLOPE * (steepest_step - upward_trend)
        for onset_age in range(oldest_of_rise, len(steps)):
            if steps[onset_age] <= slope_at_onset:
                break
        else:
            return None

        # 3. Measure the rise above the trend. The comparison is false while the noise is still NaN.
        rise = sum(steps[:onset_age]) - upward_trend * onset_age
        noise_threshold = _MIN_RISE_IN_SDS * self.noise
        if not (rise >= self._least and rise >= noise_threshold):
            return None

        # 4. A fall is sudden if a downward step is much lower than the step before it.
        steps_before = steps[onset_age : onset_age + samples(_AFTER_FALL, self._rate)]
        sudden_fall = max((older - newer for newer, older in pairwise(steps_before) if newer < 0), default=0)
        if sudden_fall > max(smallest_at(self._last), noise_threshold):
            return None
        return onset_age
