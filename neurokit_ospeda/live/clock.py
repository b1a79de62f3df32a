"""The model of `readers.clock`, applied as the samples arrive.

Samples pass at once, unless they come later than this link has ever been. Those wait until the delay is
caught up, or is seen to stay: then samples were lost.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.messages import warn
from ..readers.clock import HORIZON, LEAST_LOSS, MARGIN, RARE, floor_ahead, is_exact, period_error, set_backs

_HISTORY = 60.0  # s of timestamps to which the period is fitted
_REFIT = 1.0  # s between two such fits
_PATIENCE = 0.5  # s for which late samples wait after the delay last shrank
_WARM_UP = 5.0  # s before the link's delays are known
_SURE_LOSS = 0.8  # s; a delay this long that stays is a loss on any link, and from the start
_JITTERY_LOSS = 0.3  # s; the least loss on a link with jitter. A smaller one is made up by interpolation
_SETTLING = 2.0  # s within which the output returns to the source's time after straying from it
_SLACK = 1.5  # samples by which the output may always stray, so that they pass unchanged
_FAR_OFF = 0.02  # share by which the rate differs from the announced one before the user is told
_LONGEST_GAP = 600.0  # s; a larger jump of the clock is filled no further
_REMEMBERED = 120.0  # s of output whose timestamps are kept, which outlast any SCR


class StreamClock:
    """Turns timestamped chunks into a signal at the announced `rate` in Hz, with NaN for lost samples."""

    def __init__(self, rate: float) -> None:
        self._rate, self._period = rate, 1 / rate
        self._held = np.empty((2, 0))  # values and timestamps of the samples that wait
        self._slots, self._stamps = np.empty(0), np.empty(0)  # of recent samples; a slot counts lost ones too
        self._start = self._fitted_at = np.nan  # s on the source's clock
        self._skipped = 0.0  # s of gaps that were not filled
        self._usual_delay, self._least_loss = 0.0, _SURE_LOSS + 1 / rate  # s
        self._exact = False  # whether the device stamps each sample
        self._as_announced = True  # whether the rate may be the announced one
        self._position, self._last_value = -1.0, np.nan  # of the last sample, in samples of the output
        self._output_stamps, self._count = np.empty(0), 0
        self._noted = False
        self._set_back = 0.0  # s by which the source's clock was set back so far

    def push(self, values: Floats, stamps: Floats) -> Floats:
        """Add samples with their timestamps in s, and return the output that is due."""
        waited = self._held.shape[1]
        self._held = np.hstack([self._held, [values, self._running_on(stamps)]])
        output = [np.empty(0)]
        if not self._slots.size:
            output.append(self._release(1))
        while self._held.size:
            lateness = self._lateness()
            staying = np.minimum.accumulate(lateness[::-1])[::-1]
            if prompt := int(np.count_nonzero(staying <= self._least_loss)):
                output.append(self._release(prompt))
            elif (waited or self._exact) and self._has_stayed(lateness):
                # A packet that a loss cut short is late too, and is followed at once by a larger step.
                alike = int(np.count_nonzero(staying <= staying[0] + self._least_loss))
                brief = self._held[1, alike - 1] - self._held[1, 0] < _PATIENCE
                cut_short = brief and alike < staying.size and staying[0] < _SURE_LOSS and not self._exact
                lost = round(staying[0] / self._period)
                output.append(self._release(alike) if cut_short else self._release(1, lost))
            else:
                break
        return np.concatenate(output)

    def flush(self) -> Floats:
        """Return the samples that still wait, at the end of the stream."""
        if not self._held.size:
            return np.empty(0)
        lateness = self._lateness().min()
        return self._release(self._held.shape[1], round(lateness / self._period) if lateness > _SURE_LOSS else 0)

    def reader(self) -> Callable[[ArrayLike], Floats]:
        """Return the function from times in s to the source's timestamps, as far as they are known now."""
        stamps, count, rate = self._output_stamps, self._count, self._rate

        def timestamps(times: ArrayLike) -> Floats:
            numbers = np.arange(count - stamps.size, count)
            wanted = np.asarray(times, dtype=float) * rate
            beyond = wanted - np.clip(wanted, numbers[0], numbers[-1])
            return np.interp(wanted, numbers, stamps) + beyond / rate

        return timestamps

    def _running_on(self, stamps: Floats) -> Floats:
        """Return new timestamps as they would be if the source's clock had never been set back."""
        earlier = np.append(self._stamps[-round(HORIZON / 2 / self._period) :], self._held[1])
        stamps = np.append(earlier, stamps + self._set_back)
        for index in np.flatnonzero(set_backs(stamps, self._period)[earlier.size :]) + earlier.size:
            step = stamps[index - 1] + self._period - stamps[index]
            warn(f"The stream's time runs backwards by {step:.3g} s. Its samples were taken to go on without a break.")
            stamps[index:] += step
            self._set_back += step
        return stamps[earlier.size :]

    def _floor(self) -> float:
        """Return the time of slot 0 that the most prompt of the recent samples implies."""
        first = self._slots.searchsorted(self._slots[-1] - HORIZON / self._period)
        return float(np.min(self._stamps[first:] - self._slots[first:] * self._period))

    def _lateness(self) -> Floats:
        """Return the delay of each waiting sample in s, if none was lost."""
        slots = self._slots[-1] + 1 + np.arange(self._held.shape[1])
        return self._held[1] - slots * self._period - self._floor()

    def _has_stayed(self, lateness: Floats) -> bool:
        """Tell whether the waiting samples have stopped catching up."""
        stamps = self._held[1]
        lowest = np.argmax(lateness <= lateness.min() + self._least_loss / 2)
        return bool(stamps[-1] - stamps[lowest] >= _PATIENCE)

    def _release(self, count: int, lost: int = 0) -> Floats:
        """Accept so many waiting samples, after so many lost ones, and return their output."""
        (values, stamps), self._held = self._held[:, :count], self._held[:, count:]
        last = self._slots[-1] if self._slots.size else -1
        self._slots = np.append(self._slots, last + lost + 1 + np.arange(count))
        self._stamps = np.append(self._stamps, stamps)
        filled = min(lost, round(_LONGEST_GAP / self._period))
        self._skipped += (lost - filled) * self._period
        if not stamps[-1] - self._fitted_at < _REFIT:
            self._refit()
        return self._resample(np.append(np.full(filled, np.nan), values))

    def _refit(self) -> None:
        """Learn the period and the link's delays from the recent timestamps."""
        self._fitted_at = self._stamps[-1]
        kept = round(_HISTORY / self._period)
        slots, stamps = self._slots, self._stamps = self._slots[-kept:], self._stamps[-kept:]
        if (span := slots.size * self._period) < _REFIT:
            return
        period, horizon = self._period, round(HORIZON / self._period)
        stretch = np.cumsum(np.diff(slots, prepend=slots[0]) > 1, dtype=np.intp)
        for _ in range(2):  # the delays are only right once the period is
            offsets = stamps - stamps[0] - (slots - slots[0]) * period
            floor = floor_ahead(offsets, horizon)
            period = max(period + period_error(slots, offsets, floor, stretch), period / 10)
        delays = offsets - floor
        self._usual_delay, rare_delay = np.quantile(delays, [0.5, RARE]).tolist()
        error = abs(period * self._rate - 1)
        drift = error * span - 1 / self._rate  # s that the announced rate cannot account for
        self._as_announced = drift < 2 * rare_delay
        tolerated = self._usual_delay / 2 if span > _WARM_UP else 2 * rare_delay
        self._period = period if drift > tolerated else 1 / self._rate
        if slots[0] == 0:
            self._start = float(np.min(stamps[:horizon] - slots[:horizon] * self._period))
        if span < _WARM_UP:
            return
        self._exact = is_exact(rare_delay, period)
        if self._exact:
            self._least_loss = LEAST_LOSS * period + rare_delay
        else:
            ends_of_packets = np.diff(stamps) > period / 2
            longest = float(delays[:-1][ends_of_packets].max(initial=0))
            self._least_loss = float(np.clip(MARGIN * longest, _JITTERY_LOSS, _SURE_LOSS)) + period
        if not self._as_announced and error > _FAR_OFF and span > HORIZON / 2 and not self._noted:
            self._noted = True
            warn(f"The stream announces {self._rate:g} Hz, but sends {1 / period:.3g} Hz. Times follow its timestamps.")

    def _resample(self, values: Floats) -> Floats:
        """Place the newest samples on the output's grid. They stay as they are while the announced rate holds."""
        floor, rate = self._floor(), self._rate
        if self._slots[-1] * self._period < _WARM_UP or np.isnan(self._start):
            self._start = floor
        newest = floor + self._slots[-1] * self._period  # s on the source's clock
        announced = self._as_announced
        advance = values.size * (1.0 if announced else self._period * rate)
        stray = (newest - self._start - self._skipped) * rate - self._position - advance
        allowed = max(_SLACK, self._usual_delay * rate) if announced else 0.0
        excess = stray - np.clip(stray, -allowed, allowed)
        advance += max(excess * min(1, advance / (_SETTLING * rate)), -advance / 2)

        positions = self._position + np.arange(values.size + 1) * advance / values.size
        grid = np.arange(self._count, np.floor(positions[-1] + 1e-9) + 1)
        output = np.interp(grid, positions, np.append(self._last_value, values))
        self._position, self._last_value, self._count = positions[-1], values[-1], self._count + grid.size
        earlier = self._output_stamps[-round(_REMEMBERED * rate) :]
        self._output_stamps = np.append(earlier, newest - self._set_back - (positions[-1] - grid) / rate)
        return output
