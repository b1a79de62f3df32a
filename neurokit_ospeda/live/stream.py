"""`Live`, which decomposes a signal while it is being recorded.

The offline method needs the whole recording, so `Live` applies it to a sliding window. Four things happen as samples
arrive, each at fixed sample counts, which makes the output independent of how the input is cut into chunks:

1. After every block of about 0.25 s, its mean goes to a fast onset detector (`alerts.Watch`), which raises alerts.
2. After every hop, the last 80 s are fitted again (`window.fit_window`). The fit supplies the components that will be
   due before the next one, the SCRs that have ended, and late alerts for small responses.
3. Less often, the participant's response shape and noise are estimated from a longer history (`window.learn`).
4. Components are released when they are `delay` seconds old, and never change afterwards.

`Live` and `_Recent` can be pickled, so the names of their attributes must not change.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, samples
from ..core.assembly import SCR_COLUMNS
from ..core.messages import option
from ..core.options import AdaptiveOptions, check_number
from ..core.prepare.inputs import check_rate
from ..core.prepare.units import ARBITRARY, check_magnitude, parse_unit, to_microsiemens
from ..core.version import __version__
from .alerts import Watch
from .window import Window, fit_window, learn, typical_participant

# The following values were chosen, or tuned on simulated and laboratory recordings.

# This many seconds are fitted at a time. They hold several recoveries, and enough signal to estimate the noise.
_WINDOW = 80.0
# The hop between two fits is half the delay, but at least this many seconds.
_MIN_HOP = 0.25
# The hop is at most this many seconds.
_MAX_HOP = 2.0
# The response shape and the noise are estimated from this many seconds.
_HISTORY = 400.0
# Until that history is full, they are estimated at this interval, in s.
_EARLY_LEARNING_INTERVAL = 12.0
# From then on, they are estimated at this interval, in s.
_LATE_LEARNING_INTERVAL = 60.0
# The output moves from one fit to the next with this time constant, in s, instead of jumping.
_BLEND_TIME = 3.0
# The onset detector gets the signal at about this rate, in Hz.
_DETECTOR_RATE = 4.0
# An SCR may still change for this many seconds after its peak, so it is not reported sooner.
_MIN_REPORT_DELAY = 3.0
# This many seconds after its peak, an SCR is reported even if it has not recovered.
_MAX_REPORT_DELAY = 20.0
# A response that only the fit finds gets a late alert, once its onset is this many seconds old.
_MIN_LATE_ALERT_AGE = 2.0
# From this age on, in s, it gets none.
_MAX_LATE_ALERT_AGE = 10.0
# A late alert requires this amplitude, in µS.
_MIN_LATE_ALERT_AMPLITUDE = 0.03
# Onsets within this many seconds of each other belong to the same response.
_SAME_ONSET = 1.5
# A sample beyond this many µS is no measurement, and is refused before it can cause an overflow.
_MAX_VALUE = 1e30

# The rows of an array of components. The third is the driver.
_TONIC = 0
_PHASIC = 1


class _Events(NamedTuple):
    """The alerts and SCRs that are collected for one `Update`."""

    alerts: list[float]  # onsets, in s
    scrs: list[Floats]  # rows with the `SCR_COLUMNS`


@dataclass(frozen=True, eq=False)
class Update:
    """What has become known with one `Live.push`. Times are in s from the stream's first sample.

    Attributes
    ----------
    start : int
        The index of the first sample that has just become final.
    tonic, phasic, driver : ndarray, shape (n_samples,)
        Those samples, in µS at the input's rate, with NaN in gaps and artefacts. They may be empty.
    valid : ndarray of bool, shape (n_samples,)
        False in gaps and artefacts.
    alerts : ndarray
        The onsets of responses that have just been noticed.
    scrs : DataFrame
        The SCRs that have just been completed, as in ``Decomposition.scrs``.
    has_scrs : bool
        Whether there are any; asking is cheaper than making the table.

    Notes
    -----
    ``update.clock(times)`` turns such times into the source's timestamps if an LSL stream is followed. Otherwise it
    leaves them as they are.
    """

    start: int
    tonic: Floats = field(repr=False)
    phasic: Floats = field(repr=False)
    driver: Floats = field(repr=False)
    valid: Bools = field(repr=False)
    alerts: Floats
    _rows: list[Floats] = field(repr=False)
    clock: Callable[[ArrayLike], Floats] = field(default=np.asarray, repr=False)

    @property
    def has_scrs(self) -> bool:
        """Whether `scrs` has a row."""
        return bool(self._rows)

    @cached_property
    def scrs(self) -> pd.DataFrame:
        """The SCRs that have just been completed. The table is made on demand, since it costs more than most pushes."""
        return pd.DataFrame(np.reshape(self._rows, (-1, SCR_COLUMNS.size)), columns=SCR_COLUMNS.copy())


class Live:
    """Decompose a stream as it arrives, with the adaptive method's model.

    The output does not depend on how the input is cut into chunks.

    Parameters
    ----------
    sampling_rate : float
        In Hz; 1 or more.
    unit : str
        The unit of the samples, as in `decompose`, but not ``"a.u."``.
    delay : float
        How long after its arrival a sample's components are final, in s, from 0 to 30. Below 0.25 s they
        still come four times a second. A shorter delay costs accuracy and time.
    **options
        The fields of `AdaptiveOptions`, such as ``scr_threshold`` (µS) and ``artefacts``; but not
        ``scoring``, ``exclude`` or ``fill_gaps``.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> live = osp.Live(sampling_rate=4, delay=3)
    >>> update = live.push(osp.simulate(duration=60, snr=40, seed=1).eda)
    >>> update.phasic.size + live.close().phasic.size
    240
    """

    def __init__(self, sampling_rate: float, unit: str = "uS", delay: float = 3.0, **options: Any) -> None:
        self.sampling_rate = rate = check_rate(sampling_rate)
        self.unit = parse_unit(unit)
        self.delay = check_number("delay (s)", delay, high=30)
        self.options = AdaptiveOptions.from_keywords(options)
        if self.unit == ARBITRARY:
            raise ValueError(
                "Live cannot take arbitrary units, because their scale is estimated from a whole recording. Convert "
                "the samples to µS, and pass that unit."
            )
        if self.options.scoring == "model" or self.options.exclude or self.options.fill_gaps:
            raise ValueError(
                "Live does not take the options scoring, exclude and fill_gaps. To leave samples out, push NaN in "
                "their place."
            )

        # The schedule, in samples. The small addend keeps rounding from shortening the delay by one.
        self._lag = int(self.delay * rate + 1e-9)
        hop_duration = np.clip(self.delay / 2, _MIN_HOP, _MAX_HOP)
        self._hop = max(1, int(hop_duration * rate))
        self._block = max(1, round(rate / _DETECTOR_RATE))
        self._next_lesson = samples(_EARLY_LEARNING_INTERVAL, rate)  # when the shape and the noise are next estimated

        self._watch = Watch(rate / self._block, self.options.scr_threshold)
        self._person = typical_participant(min(rate, self.options.working_rate))  # the participant's shape and noise
        self._recent = _Recent(samples(_HISTORY, rate))

        # The output so far.
        self._ready = np.empty((3, 0))  # components that are fitted, but not yet released
        self._released = 0  # the number of samples that have been released
        self._last_fitted = np.full(3, np.nan)  # the components at the last sample that was fitted
        self._last_alert = -np.inf  # the onset of the last alert, in s
        self._last_peak = -np.inf  # the peak of the last reported SCR, in s

        self._closed = False
        self._level_checked = False
        self._version = __version__

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. One from another version keeps its response shape, and estimates its noise again."""
        vars(self).update(state)
        if state.get("_version") != __version__:
            # Early versions stored the model directly, and their detector had no `noise`.
            model = state["_person"].model if "_person" in state else state["_model"]
            self._person = typical_participant(model.rate)._replace(model=model)
            vars(self._watch).setdefault("noise", np.nan)
            self._version = __version__
            self._next_lesson = self._recent.count

    @property
    def estimates(self) -> dict[str, float]:
        """The participant's ``noise`` (µS), ``tau_rise``, ``tau_decay`` (s) and ``tail_share``, as learnt so far."""
        return {"noise": self._watch.noise, **self._person.model.described}

    def push(self, samples: ArrayLike) -> Update:
        """Add samples, and return what has become known. If they are refused, the stream is as it was.

        Parameters
        ----------
        samples : float or array-like, shape (n_samples,)
            The next samples of one channel, in `unit`. Push NaN for each one that was lost.

        Returns
        -------
        Update
            The components that have become final, and any new alerts and SCRs.
        """
        values = self._validate(samples)
        recent = self._recent
        events = _Events(alerts=[], scrs=[])
        while values.size > 0:
            # Take samples up to the end of the current hop or block, whichever comes first.
            left_in_hop = self._hop - recent.count % self._hop
            left_in_block = self._block - recent.count % self._block
            n_taken = min(left_in_hop, left_in_block)
            recent.extend(values[:n_taken])
            values = values[n_taken:]

            if recent.count % self._block == 0:
                self._detect_onset(events)
            if recent.count % self._hop == 0:
                # This fit must supply every sample that will be due before the next fit.
                due_by_next_fit = recent.count + self._hop - self._lag
                self._refit(min(recent.count, due_by_next_fit), events)
        return self._release(recent.count - self._lag, events)

    def close(self) -> Update:
        """End the stream, and return whatever is left.

        Returns
        -------
        Update
            The components that were not yet final, and the SCRs that were still under way.
        """
        events = _Events(alerts=[], scrs=[])
        if not self._closed:
            # Set first, so that the last fit reports every SCR.
            self._closed = True
            if self._recent.count > 0:
                self._refit(self._recent.count, events)
        return self._release(self._recent.count, events)

    def _validate(self, given: ArrayLike) -> Floats:
        """Check new samples, and return them as a 1-D array in µS. Masked and infinite values become NaN."""
        if self._closed:
            raise ValueError("The stream is closed. Start another with Live(...).")
        array = np.asanyarray(given)
        is_numeric = array.dtype.kind in "fiu"
        is_object_sequence = array.dtype.kind == "O" and array.ndim > 0  # such as a list with None in it
        if not (is_numeric or is_object_sequence):
            raise TypeError(f"The samples must be numbers, with NaN for missing ones; got {given!r:.60}.")
        if array.ndim > 1 and array.size not in (0, max(array.shape)):
            raise ValueError(f"The samples must be of one channel, got shape {array.shape}. Select one.")

        values = np.ma.filled(array.astype(np.float64), np.nan).reshape(-1)
        values[np.isinf(values)] = np.nan
        values = to_microsiemens(values, self.unit, whole=False)
        if (np.abs(values) > _MAX_VALUE).any():
            raise ValueError(
                f"A sample is beyond {_MAX_VALUE:g} µS. Check {option('unit')}, and mark missing values with NaN."
            )

        # Check once, as soon as there is enough signal, that its level is plausible for the unit.
        n_total = self._recent.count + values.size
        if not self._level_checked and n_total >= _EARLY_LEARNING_INTERVAL * self.sampling_rate:
            self._level_checked = True
            signal = np.append(self._recent.last(self._recent.count), values)
            check_magnitude(signal, signal, "uS", self.sampling_rate)
        return values

    def _detect_onset(self, events: _Events) -> None:
        """Pass the mean of the last block to the onset detector, and add an alert if a response has begun."""
        block = self._recent.last(self._block)
        finite = block[np.isfinite(block)]
        level = float(finite.mean()) if finite.size else np.nan
        if self.options.artefacts and level > self.options.max_level:
            level = np.nan
        seconds_ago = self._watch.add_sample(level)
        if seconds_ago is not None:
            block_centre = (self._recent.count - (self._block + 1) / 2) / self.sampling_rate
            self._add_alert(block_centre - seconds_ago, events)

    def _add_alert(self, onset: float, events: _Events) -> None:
        """Add an alert, unless this response or a later one has already had one."""
        if onset <= self._last_alert + _SAME_ONSET:
            return
        self._last_alert = onset
        events.alerts.append(onset)

    def _refit(self, stop: int, events: _Events) -> None:
        """Fit the latest window. Make the components ready up to the sample `stop`, and add to the `events`."""
        rate = self.sampling_rate
        n_received = self._recent.count

        # Update the response shape and the noise, if that is due.
        if n_received >= self._next_lesson:
            history = self._recent.last(samples(_HISTORY, rate))
            self._person = learn(history, rate, self.options, self._person, n_received / rate)
            history_is_full = n_received > _HISTORY * rate
            interval = _LATE_LEARNING_INTERVAL if history_is_full else _EARLY_LEARNING_INTERVAL
            self._next_lesson = n_received + samples(interval, rate)

        # Choose the samples to take from this fit. Until the first one is due there are none, and the fit only serves
        # the alerts and the SCRs. One sample of the previous fit is taken again, to measure how much the two differ.
        values = self._recent.last(samples(_WINDOW, rate))
        window_start = n_received - values.size
        start = self._released + self._ready.shape[1]
        stop = max(stop, start)
        n_overlap = 1 if start > 0 else 0
        wanted = slice(start - n_overlap - window_start, stop - window_start)

        window = fit_window(values, rate, self.options, self._person, wanted)
        if np.isfinite(window.noise):
            self._watch.noise = window.noise
        if stop > start:
            self._ready = np.hstack([self._ready, self._blend(window, n_overlap)])
        self._report_scrs(window, window_start / rate, events)

    def _blend(self, window: Window, n_overlap: int) -> Floats:
        """Return a fit's new components, shape (3, n_samples), made continuous with those of the previous fit.

        Two fits may split the same signal differently between tonic and phasic. Their difference at the overlapping
        sample is moved from the one component to the other, and decays exponentially. The sum does not change.
        """
        components = np.where(window.valid, window.components, np.nan)
        jump = 0.0
        if n_overlap > 0:
            jump = np.nan_to_num(self._last_fitted[_PHASIC] - components[_PHASIC, 0])
        decay = np.exp(-np.arange(components.shape[1]) / (_BLEND_TIME * self.sampling_rate))
        # The phasic component must not become negative.
        correction = np.maximum(jump * decay, -components[_PHASIC])
        components[_PHASIC] += correction
        components[_TONIC] -= correction
        self._last_fitted = components[:, -1]
        return components[:, n_overlap:]

    def _report_scrs(self, window: Window, window_start: float, events: _Events) -> None:
        """Add a fit's newly completed SCRs, and any late alerts, to the `events`. `window_start` is in s."""
        now = self._recent.count / self.sampling_rate
        scrs = window.scrs.copy()
        # The first three columns are the times of onset, peak and recovery.
        scrs[:, :3] += window_start
        for index, scr in enumerate(scrs):
            onset, peak, recovery, amplitude, *_ = scr.tolist()
            since_peak = now - peak

            # Each fit finds the earlier SCRs again, at slightly different times. An old one that is new to this fit is
            # skipped too, since it is long overdue.
            was_reported = onset < self._last_peak - _SAME_ONSET / 2 or peak <= self._last_peak
            if was_reported or since_peak > 2 * _MAX_REPORT_DELAY:
                continue

            is_recent = _MIN_LATE_ALERT_AGE <= now - onset < _MAX_LATE_ALERT_AGE
            if is_recent and amplitude >= _MIN_LATE_ALERT_AMPLITUDE:
                self._add_alert(onset, events)

            # SCRs are reported in order, so stop at the first that may still change.
            has_successor = index < len(scrs) - 1
            has_ended = np.isfinite(recovery) or has_successor or since_peak > _MAX_REPORT_DELAY
            is_settled = has_ended and since_peak > _MIN_REPORT_DELAY
            no_more_signal = self._closed or window.closed[index]
            if not (is_settled or no_more_signal):
                break
            events.scrs.append(scr)
            self._last_peak = peak

    def _release(self, stop: int, events: _Events) -> Update:
        """Return an update with the `events`, and with the components that are ready before the sample `stop`."""
        start = self._released
        n_due = max(stop - start, 0)
        n_released = min(n_due, self._ready.shape[1])
        tonic, phasic, driver = self._ready[:, :n_released].copy()
        self._ready = self._ready[:, n_released:]
        self._released += n_released
        return Update(start, tonic, phasic, driver, np.isfinite(phasic), np.array(events.alerts), events.scrs)


class _Recent:
    """A buffer of fixed size that holds at least the latest `length` samples.

    It has room for twice as many. When it is full, the latest `length` are moved to its front. Unlike in a ring buffer,
    the latest samples are therefore always contiguous, and can be returned without a copy.
    """

    def __init__(self, length: int) -> None:
        self.count = 0  # the number of samples that were ever added
        self._length = length
        self._values = np.empty(2 * length)
        self._end = 0  # the index after the latest sample

    def extend(self, values: Floats) -> None:
        """Append at most `length` samples."""
        if self._end + values.size > self._values.size:
            self._values[: self._length] = self.last(self._length)
            self._end = self._length
        self._values[self._end : self._end + values.size] = values
        self._end += values.size
        self.count += values.size

    def last(self, length: int) -> Floats:
        """Return a view of the latest `length` samples, or of all if there are fewer."""
        return self._values[max(0, self._end - length) : self._end]
