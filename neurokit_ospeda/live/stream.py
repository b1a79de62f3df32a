"""`Live`: samples in, in chunks of any size; components, alerts and SCRs out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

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
from .window import Window, fit_window, learn, usual_person

_WINDOW = 80.0  # s that are fitted at a time: several tails, and enough responses to judge the noise by
_HOPS = (0.25, 2.0)  # s between two fits: half the delay, within these
_HISTORY = 400.0  # s from which the shape is learnt
_LESSONS = (12.0, 60.0)  # s between two estimates of the shape: until that history is full, and afterwards
_EASING = 3.0  # s over which the output moves from one fit to the next, instead of jumping
_WATCH_RATE = 4.0  # Hz at which the signal is watched for onsets
_SETTLED = 3.0  # s after its peak, before which an SCR may still change
_OVER = 20.0  # s after its peak, when an SCR is reported though it has not recovered
_LATE = (2.0, 10.0)  # s after its onset, within which a response that only the fit finds is alerted
_LATE_AMPLITUDE = 0.03  # µS that it must have
_SAME_ONSET = 1.5  # s
_LARGEST = 1e30  # µS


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
        self.unit, self.delay = parse_unit(unit), check_number("delay (s)", delay, high=30)
        self.options = AdaptiveOptions.from_keywords(options)
        if self.unit == ARBITRARY:
            raise ValueError("A stream's scale cannot be known beforehand. Convert it to µS, and pass that unit.")
        if self.options.scoring == "model" or self.options.exclude or self.options.fill_gaps:
            raise ValueError("scoring, exclude and fill_gaps are for decompose. To leave samples out, push NaN.")
        self._lag = int(self.delay * rate + 1e-9)
        self._hop = max(1, int(np.clip(self.delay / 2, *_HOPS) * rate))
        self._block = max(1, round(rate / _WATCH_RATE))
        self._watch = Watch(rate / self._block, self.options.scr_threshold)
        self._person = usual_person(min(rate, self.options.working_rate))
        self._recent = _Recent(samples(_HISTORY, rate))
        self._next_lesson = samples(_LESSONS[0], rate)
        self._ready = np.empty((3, 0))  # components that are fitted, but not yet released
        self._released = 0
        self._last_fitted = np.full(3, np.nan)
        self._last_alert = self._last_peak = -np.inf
        self._closed = self._level_checked = False
        self._version = __version__

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Go on from a pickle. An earlier version's keeps its response shape, and learns its noise anew."""
        vars(self).update(state)
        if state.get("_version") != __version__:
            model = state["_person"].model if "_person" in state else state["_model"]
            self._person = usual_person(model.rate)._replace(model=model)
            vars(self._watch).setdefault("noise", np.nan)
            self._version, self._next_lesson = __version__, self._recent.count

    @property
    def estimates(self) -> dict[str, float]:
        """The person's ``noise`` (µS), ``tau_rise``, ``tau_decay`` (s) and ``tail_share``, as learnt so far."""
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
        """
        values, recent = self._check(samples), self._recent
        alerts: list[float] = []
        rows: list[Floats] = []
        while values.size:
            room = min(self._hop - recent.count % self._hop, self._block - recent.count % self._block)
            recent.extend(values[:room])
            values = values[room:]
            if recent.count % self._block == 0:
                alerts += self._look()
            if recent.count % self._hop == 0:
                self._refit(min(recent.count, recent.count + self._hop - self._lag), alerts, rows)
        return self._release(recent.count - self._lag, alerts, rows)

    def close(self) -> Update:
        """End the stream, and return whatever is left.

        Returns
        -------
        Update
        """
        rows: list[Floats] = []
        alerts: list[float] = []
        was_open, self._closed = not self._closed, True
        if was_open and self._recent.count:
            self._refit(self._recent.count, alerts, rows)
        return self._release(self._recent.count, alerts, rows)

    def _check(self, given: ArrayLike) -> Floats:
        if self._closed:
            raise ValueError("The stream is closed. Start another with Live(...).")
        array = np.asanyarray(given)
        if array.dtype.kind not in "fiu" and not (array.dtype.kind == "O" and array.ndim):
            raise TypeError(f"The samples must be numbers, with NaN for missing ones; got {given!r:.60}.")
        if array.ndim > 1 and array.size not in (0, max(array.shape)):
            raise ValueError(f"The samples must be of one channel, got shape {array.shape}. Select one.")
        values = np.ma.filled(array.astype(np.float64), np.nan).reshape(-1)
        values[np.isinf(values)] = np.nan
        values = to_microsiemens(values, self.unit, whole=False)
        if (np.abs(values) > _LARGEST).any():
            raise ValueError(
                f"A sample is beyond {_LARGEST:g} µS. Check {option('unit')}, and mark missing values with NaN."
            )
        if not self._level_checked and self._recent.count + values.size >= _LESSONS[0] * self.sampling_rate:
            self._level_checked, seen = True, np.append(self._recent.last(self._recent.count), values)
            check_magnitude(seen, seen, "uS", self.sampling_rate)
        return values

    def _look(self) -> list[float]:
        block = self._recent.last(self._block)
        known = block[np.isfinite(block)]
        level = float(known.mean()) if known.size else np.nan
        in_range = not self.options.artefacts or level <= self.options.max_level
        ago = self._watch.see(level if in_range else np.nan)
        middle = (self._recent.count - (self._block + 1) / 2) / self.sampling_rate
        return [] if ago is None else self._alert(middle - ago)

    def _alert(self, onset: float) -> list[float]:
        if onset <= self._last_alert + _SAME_ONSET:
            return []
        self._last_alert = onset
        return [onset]

    def _refit(self, until: int, alerts: list[float], rows: list[Floats]) -> None:
        """Fit the latest window: make the components ready `until` a sample, and add to the alerts and SCRs."""
        rate, count = self.sampling_rate, self._recent.count
        if count >= self._next_lesson:
            history = self._recent.last(samples(_HISTORY, rate))
            self._person = learn(history, rate, self.options, self._person, count / rate)
            self._next_lesson = count + samples(_LESSONS[count > _HISTORY * rate], rate)
        values = self._recent.last(samples(_WINDOW, rate))
        origin, first = count - values.size, self._released + self._ready.shape[1]
        until = max(until, first)  # before the first sample is due, the fit serves the alerts and the SCRs
        overlap = min(first, 1)  # the last sample that is ready, to see how far the new fit lies from the old
        wanted = slice(first - overlap - origin, until - origin)
        window = fit_window(values, rate, self.options, self._person, wanted)
        if np.isfinite(window.noise):
            self._watch.noise = window.noise
        if until > first:
            self._ready = np.hstack([self._ready, self._eased(window, overlap)])
        self._report(window, origin / rate, alerts, rows)

    def _eased(self, window: Window, overlap: int) -> Floats:
        """Return the new components. Where the fit now shares the signal differently, ease over to that."""
        components = np.where(window.valid, window.components, np.nan)
        moved = np.nan_to_num(self._last_fitted[1] - components[1, 0]) if overlap else 0.0
        fading = moved * np.exp(-np.arange(components.shape[1]) / (_EASING * self.sampling_rate))
        fading = np.maximum(fading, -components[1])
        components[1] += fading
        components[0] -= fading
        self._last_fitted = components[:, -1]
        return components[:, overlap:]

    def _report(self, window: Window, origin: float, alerts: list[float], rows: list[Floats]) -> None:
        now, scrs = self._recent.count / self.sampling_rate, window.scrs.copy()
        scrs[:, :3] += origin
        for index, row in enumerate(scrs):
            onset, peak, recovery, amplitude = row[:4].tolist()
            was_reported = onset < self._last_peak - _SAME_ONSET / 2 or peak <= self._last_peak
            if was_reported or now - peak > 2 * _OVER:
                continue
            if _LATE[0] <= now - onset < _LATE[1] and amplitude >= _LATE_AMPLITUDE:
                alerts += self._alert(onset)
            ended = np.isfinite(recovery) or index < len(scrs) - 1 or now - peak > _OVER
            if not (self._closed or window.closed[index] or (ended and now - peak > _SETTLED)):
                break
            rows.append(row)
            self._last_peak = peak

    def _release(self, until: int, alerts: list[float], rows: list[Floats]) -> Update:
        count = min(max(until - self._released, 0), self._ready.shape[1])
        (tonic, phasic, driver), self._ready = self._ready[:, :count].copy(), self._ready[:, count:]
        start, self._released = self._released, self._released + count
        return Update(start, tonic, phasic, driver, np.isfinite(phasic), np.array(alerts), rows)


class _Recent:
    """The latest samples, in memory that does not grow."""

    def __init__(self, length: int) -> None:
        self.count = 0  # of all samples so far
        self._length, self._values, self._end = length, np.empty(2 * length), 0

    def extend(self, values: Floats) -> None:
        if self._end + values.size > self._values.size:
            self._values[: self._length] = self.last(self._length)
            self._end = self._length
        self._values[self._end : self._end + values.size] = values
        self._end += values.size
        self.count += values.size

    def last(self, length: int) -> Floats:
        return self._values[max(0, self._end - length) : self._end]
