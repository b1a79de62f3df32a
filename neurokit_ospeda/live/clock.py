"""Put the timestamped samples of a stream on an even grid as they arrive.

This is the causal version of `readers.clock`, and it uses the same model:

    timestamp = start + slot * period + delay

A sample's *slot* is its number, counting lost samples too. Its *offset* is its timestamp minus ``slot * period``. The
*floor* is the lowest recent offset, which belongs to the sample with the least delay. A delay of transmission is
caught up sooner or later, whereas lost samples raise the floor for good.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.messages import warn
from ..readers.clock import (
    HORIZON,
    MARGIN,
    MIN_LOSS_PERIODS,
    RARE_DELAY_QUANTILE,
    find_clock_resets,
    floor_ahead,
    is_exact,
    period_error,
)

# The following values were chosen, or tuned on simulated links.

# The period is fitted to the timestamps of this many seconds.
_HISTORY = 60.0
# That fit is repeated after this many seconds.
_REFIT_INTERVAL = 1.0
# Late samples wait for this many seconds after their delay last shrank. Then the delay is taken to be a loss.
_MAX_WAIT = 0.5
# The distribution of the link's delays counts as known after this many seconds.
_WARM_UP = 5.0
# A lasting delay of this many seconds is a loss on any link, even during the warm-up.
_CERTAIN_LOSS = 0.8
# On a link with jitter, the shortest loss that can be detected lasts this many seconds. Shorter ones are interpolated.
_MIN_LOSS_WITH_JITTER = 0.3
# When the output has drifted from the source's clock, it returns with this time constant, in s.
_SETTLING_TIME = 2.0
# The output may always be this many samples off the source's clock, so that samples can pass without interpolation.
_ALLOWED_TIMING_ERROR = 1.5
# The user is warned if the true rate differs from the announced one by more than this share.
_RATE_ERROR_TO_WARN = 0.02
# A gap is filled with NaN for this many seconds at the most, so that a jump of the clock cannot exhaust the memory.
_LONGEST_GAP = 600.0
# The timestamps of this many seconds of output are kept. Any SCR is reported well within that time.
_TIMESTAMP_MEMORY = 120.0


class StreamClock:
    """Convert timestamped chunks to a signal at the announced rate, with NaN for lost samples.

    Each chunk goes through these steps:

    1. If the source's clock was set back, the jump is removed from the timestamps.
    2. Samples with an ordinary delay are accepted at once. Later ones wait, until either the delay is caught up or it
       is seen to last. In the second case samples were lost, and NaN is inserted for them.
    3. Once a second, the period and the link's delays are estimated again from the accepted timestamps.
    4. The accepted samples are placed on the output's grid. They are only interpolated if the stream does not keep to
       its announced rate.

    Parameters
    ----------
    rate : float
        The rate that the stream announces, in Hz. The output has this rate.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate

        # The samples that wait, and those that were accepted recently. All times are in s.
        self._waiting_values = np.empty(0)
        self._waiting_timestamps = np.empty(0)
        self._slots = np.empty(0)
        self._timestamps = np.empty(0)

        # What is known about the source and the link.
        self._period = 1 / rate
        self._start = np.nan  # the time of slot 0 on the source's clock
        self._last_fit_time = np.nan
        self._median_delay = 0.0
        self._loss_threshold = _CERTAIN_LOSS + 1 / rate  # a sample with a longer delay has to wait
        self._has_exact_timestamps = False  # whether the device itself timestamps each sample
        self._rate_is_as_announced = True  # as far as the timestamps can show
        self._warned_of_rate = False
        self._total_set_back = 0.0  # by how much the source's clock has been set back
        self._unfilled_time = 0.0  # the parts of gaps beyond `_LONGEST_GAP`

        # The output so far.
        self._last_position = -1.0  # of the last accepted sample on the output's grid, in samples
        self._last_value = np.nan
        self._n_output = 0
        self._output_timestamps = np.empty(0)

    def push(self, values: Floats, stamps: Floats) -> Floats:
        """Add a chunk, and return the output that is ready.

        Parameters
        ----------
        values : ndarray, shape (n_samples,)
            The new samples.
        stamps : ndarray, shape (n_samples,)
            Their timestamps, in s.

        Returns
        -------
        ndarray, shape (n_output,)
            The next samples at the announced rate, with NaN for lost ones. It may be empty.
        """
        was_waiting = self._waiting_values.size > 0
        timestamps = self._undo_set_backs(stamps)
        self._waiting_values = np.append(self._waiting_values, values)
        self._waiting_timestamps = np.append(self._waiting_timestamps, timestamps)

        output = [np.empty(0)]
        if self._slots.size == 0:
            # The very first sample defines the floor.
            output.append(self._accept(1))
        while self._waiting_values.size > 0:
            # A sample's lasting delay is the part that no later sample has caught up.
            delays = self._waiting_delays()
            lasting_delays = np.minimum.accumulate(delays[::-1])[::-1]
            n_on_time = int(np.count_nonzero(lasting_delays <= self._loss_threshold))
            if n_on_time > 0:
                output.append(self._accept(n_on_time))
                continue
            # A backlog may arrive in several chunks. Unless the timestamps are exact, wait for at least one more.
            may_decide = was_waiting or self._has_exact_timestamps
            if not (may_decide and self._delay_has_settled(delays)):
                break
            output.append(self._accept_late(lasting_delays))
        return np.concatenate(output)

    def flush(self) -> Floats:
        """Return the output for the samples that still wait, at the end of the stream."""
        if self._waiting_values.size == 0:
            return np.empty(0)
        delay = self._waiting_delays().min()
        n_lost = round(delay / self._period) if delay > _CERTAIN_LOSS else 0
        return self._accept(self._waiting_values.size, n_lost)

    def reader(self) -> Callable[[ArrayLike], Floats]:
        """Return a function that converts times in the output, in s, to the source's timestamps.

        It uses the timestamps that are known now, and extrapolates at the announced rate beyond them.
        """
        # Local names, so that later chunks do not change the function.
        known_timestamps = self._output_timestamps
        n_output = self._n_output
        rate = self._rate

        def to_timestamps(times: ArrayLike) -> Floats:
            known_positions = np.arange(n_output - known_timestamps.size, n_output)
            positions = np.asarray(times, dtype=float) * rate
            beyond_known = positions - np.clip(positions, known_positions[0], known_positions[-1])
            return np.interp(positions, known_positions, known_timestamps) + beyond_known / rate

        return to_timestamps

    def _undo_set_backs(self, new_timestamps: Floats) -> Floats:
        """Return new timestamps as they would be if the source's clock had never been set back."""
        n_context = round(HORIZON / 2 / self._period)
        earlier = np.append(self._timestamps[-n_context:], self._waiting_timestamps)
        timestamps = np.append(earlier, new_timestamps + self._total_set_back)
        is_set_back = find_clock_resets(timestamps, self._period)
        for index in np.flatnonzero(is_set_back[earlier.size :]) + earlier.size:
            jump = timestamps[index - 1] + self._period - timestamps[index]
            warn(
                f"The stream's time runs backwards by {jump:.3g} s. Its samples were assumed to continue without a "
                "break."
            )
            timestamps[index:] += jump
            self._total_set_back += jump
        return timestamps[earlier.size :]

    def _floor(self) -> float:
        """Return the lowest offset of the last `HORIZON` seconds. It estimates the time of slot 0, in s."""
        first = self._slots.searchsorted(self._slots[-1] - HORIZON / self._period)
        offsets = self._timestamps[first:] - self._slots[first:] * self._period
        return float(np.min(offsets))

    def _waiting_delays(self) -> Floats:
        """Return the delay of each waiting sample in s, assuming that none was lost."""
        slots = self._slots[-1] + 1 + np.arange(self._waiting_values.size)
        return self._waiting_timestamps - slots * self._period - self._floor()

    def _delay_has_settled(self, delays: Floats) -> bool:
        """Return whether the delay of the waiting samples came near its minimum at least `_MAX_WAIT` ago."""
        timestamps = self._waiting_timestamps
        first_near_minimum = np.argmax(delays <= delays.min() + self._loss_threshold / 2)
        return bool(timestamps[-1] - timestamps[first_near_minimum] >= _MAX_WAIT)

    def _accept_late(self, lasting_delays: Floats) -> Floats:
        """Accept the first of the waiting samples, whose delay has lasted, and return their output."""
        delay = lasting_delays[0]

        # A packet that a loss has cut short is late too, but the loss comes after it. Such a packet is brief, and a
        # larger delay follows at once.
        n_similar = int(np.count_nonzero(lasting_delays <= delay + self._loss_threshold))
        is_brief = self._waiting_timestamps[n_similar - 1] - self._waiting_timestamps[0] < _MAX_WAIT
        larger_delay_follows = n_similar < lasting_delays.size
        if is_brief and larger_delay_follows and delay < _CERTAIN_LOSS and not self._has_exact_timestamps:
            return self._accept(n_similar)

        # Otherwise the loss came before the first sample. Accepting that one corrects the delays of the others.
        return self._accept(1, n_lost=round(delay / self._period))

    def _accept(self, count: int, n_lost: int = 0) -> Floats:
        """Give slots to the first `count` waiting samples, which follow `n_lost` lost ones, and return their output."""
        values = self._waiting_values[:count]
        timestamps = self._waiting_timestamps[:count]
        self._waiting_values = self._waiting_values[count:]
        self._waiting_timestamps = self._waiting_timestamps[count:]

        last_slot = self._slots[-1] if self._slots.size else -1
        self._slots = np.append(self._slots, last_slot + n_lost + 1 + np.arange(count))
        self._timestamps = np.append(self._timestamps, timestamps)
        n_filled = min(n_lost, round(_LONGEST_GAP / self._period))
        self._unfilled_time += (n_lost - n_filled) * self._period

        # This is false before the first fit, whose time is NaN.
        fit_is_recent = timestamps[-1] - self._last_fit_time < _REFIT_INTERVAL
        if not fit_is_recent:
            self._refit()
        return self._resample(np.append(np.full(n_filled, np.nan), values))

    def _refit(self) -> None:
        """Estimate the period and the link's delays from the recent timestamps."""
        self._last_fit_time = self._timestamps[-1]
        n_kept = round(_HISTORY / self._period)
        slots = self._slots = self._slots[-n_kept:]
        timestamps = self._timestamps = self._timestamps[-n_kept:]
        duration = slots.size * self._period
        if duration < _REFIT_INTERVAL:
            return

        # Fit the period. The number of lost samples is itself an estimate, so each segment between losses is labelled.
        # The floor depends on the period and the period on the floor, hence two rounds.
        period = self._period
        n_horizon = round(HORIZON / self._period)
        follows_loss = np.diff(slots, prepend=slots[0]) > 1
        segment_labels = np.cumsum(follows_loss, dtype=np.intp)
        for _ in range(2):
            offsets = timestamps - timestamps[0] - (slots - slots[0]) * period
            floor = floor_ahead(offsets, n_horizon)
            corrected_period = period + period_error(slots, offsets, floor, segment_labels)
            period = max(corrected_period, period / 10)  # wild timestamps must not make it zero or negative
        delays = offsets - floor
        self._median_delay, rare_delay = np.quantile(delays, [0.5, RARE_DELAY_QUANTILE]).tolist()

        # Keep the announced period unless it implies more drift, in s, than the delays could explain.
        relative_error = abs(period * self._rate - 1)
        drift = relative_error * duration - 1 / self._rate
        self._rate_is_as_announced = drift < 2 * rare_delay
        tolerated_drift = self._median_delay / 2 if duration > _WARM_UP else 2 * rare_delay
        self._period = period if drift > tolerated_drift else 1 / self._rate

        # Refine the start for as long as the first samples are in the history.
        if slots[0] == 0:
            first_offsets = timestamps[:n_horizon] - slots[:n_horizon] * self._period
            self._start = float(np.min(first_offsets))
        if duration < _WARM_UP:
            return

        # Set the delay from which a loss is suspected.
        self._has_exact_timestamps = is_exact(rare_delay, period)
        if self._has_exact_timestamps:
            self._loss_threshold = MIN_LOSS_PERIODS * period + rare_delay
        else:
            # The last sample of a packet has not waited for the packet to fill, so it shows the link's own delay.
            ends_packet = np.diff(timestamps) > period / 2
            longest_delay = float(delays[:-1][ends_packet].max(initial=0))
            shortest_loss = float(np.clip(MARGIN * longest_delay, _MIN_LOSS_WITH_JITTER, _CERTAIN_LOSS))
            self._loss_threshold = shortest_loss + period

        rate_is_wrong = not self._rate_is_as_announced and relative_error > _RATE_ERROR_TO_WARN
        if rate_is_wrong and duration > HORIZON / 2 and not self._warned_of_rate:
            self._warned_of_rate = True
            warn(f"The stream announces {self._rate:g} Hz, but sends {1 / period:.3g} Hz. Times follow its timestamps.")

    def _resample(self, values: Floats) -> Floats:
        """Place the newly accepted samples on the output's grid, and return the grid's new samples.

        This is a proportional controller. The samples advance along the grid at their nominal spacing, plus a
        correction that pulls the newest one toward its time on the source's clock. Without a correction and at the
        announced rate, they fall on the grid and pass unchanged.
        """
        rate = self._rate
        floor = self._floor()
        if self._slots[-1] * self._period < _WARM_UP or np.isnan(self._start):
            self._start = floor
        newest_time = floor + self._slots[-1] * self._period

        # From here on, positions and errors are in samples of the output.
        if self._rate_is_as_announced:
            advance = float(values.size)
            allowed_error = max(_ALLOWED_TIMING_ERROR, self._median_delay * rate)
        else:
            advance = values.size * (self._period * rate)
            allowed_error = 0.0
        target_position = (newest_time - self._start - self._unfilled_time) * rate
        error = target_position - self._last_position - advance
        excess_error = error - np.clip(error, -allowed_error, allowed_error)
        gain = min(1, advance / (_SETTLING_TIME * rate))
        # The correction may halve the advance at the most, so that time always moves forward.
        advance += max(excess_error * gain, -advance / 2)

        # Interpolate, starting from the previous sample. The small addend keeps rounding from losing a grid point.
        positions = self._last_position + np.arange(values.size + 1) * advance / values.size
        grid = np.arange(self._n_output, np.floor(positions[-1] + 1e-9) + 1)
        output = np.interp(grid, positions, np.append(self._last_value, values))
        self._last_position = positions[-1]
        self._last_value = values[-1]
        self._n_output += grid.size

        # Keep the output's timestamps as the source's clock shows them, including any set-back.
        new_timestamps = newest_time - self._total_set_back - (positions[-1] - grid) / rate
        n_kept = round(_TIMESTAMP_MEMORY * rate)
        self._output_timestamps = np.append(self._output_timestamps[-n_kept:], new_timestamps)
        return output
