"""When each sample was taken, given its timestamp. Tables, XDF and live streams share this model.

A device samples evenly. A timestamp is the sample's time plus a delay that comes and goes:

    timestamp = start + (sample's number + samples lost before it) * period + delay

A sample's *offset* is its timestamp less its number times the period. The lowest offset nearby, the *floor*,
belongs to the sample with the least delay. Packets, jitter and stalls that are caught up leave the floor alone.
Only lost samples make it step up and stay there.

The result is checked: no sample may end far from a timestamp that can be trusted. If one does, the model does not hold,
and every sample is placed at its own timestamp.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ..core.arrays import Bools, Floats, Ints
from ..core.messages import warn
from .recording import MAX_SAMPLES

HORIZON = 20.0  # s within which a delay is caught up; real Bluetooth links were seen to lag for 11 s
LEAST_LOSS = 0.6  # periods; a smaller step of the floor is the rounding of a timestamp
RARE = 0.998  # quantile of the delays, beyond which a step is taken for a loss even if it is not seen to last
MARGIN = 1.5  # times the delays seen so far, which one more may reach by chance
_LONGEST_PACKET = 0.55  # s by which a packet may be late because a loss, or the end, cut it short
_NEARBY = 3.0  # s; holds several packets, yet is too brief for an error in the period to matter
_ROUNDS = 6  # of finding losses and fitting the period in turn, at most
_AGREEMENT = 0.1  # periods, within which the steps of a device's own timestamps agree
_MOST = 0.7  # share of the steps that must so agree; up to one sample in four may be lost
_SLIGHT_DRIFT = 3.0  # periods by which the floor may wander before the samples are interpolated
_PROMPT = 0.3  # s; a timestamp that is no later than this, against those before it, shows no sign of a stall
_STALLED = 0.1  # share of the time for which timestamps may be later; beyond it, the sampling is not even
_NEAR = 0.05  # s, or a period and a half, within which a sample must end from a timestamp that the device gave it
_SHORTEST_BREAK = 1.0  # s without a sample that count as a gap in uneven sampling, or as a fault if time runs back
_ROUNDING = 0.0011  # s; many files round their timestamps to milliseconds
_RESOLUTION = 1e-6  # s; no timestamp is trusted beyond this
_MOST_STRETCH = 1000  # times the number of samples that gaps may add


class Sampled(NamedTuple):
    """A signal on an even grid."""

    values: Floats  # with NaN where samples were lost
    rate: float  # Hz
    start: float  # s on the timestamps' clock, of the first value
    times: Floats  # s from that start, of each sample that was given


def sample_evenly(timestamps: Floats, values: Floats, lines: np.ndarray | None = None) -> Sampled:
    """Put timestamped samples on an even grid. `lines` are their places in a text, for messages."""
    if timestamps.size < 3 or timestamps[-1] <= timestamps[0]:
        raise ValueError("The time column does not increase. Sort the rows by time, or remove the column.")
    origin = float(timestamps[0])
    stamps = timestamps - origin
    if (faults := set_backs(stamps, stamps[-1] / stamps.size)).any():
        raise ValueError(f"{_place(faults.argmax(), lines)}: time runs backwards. Split the file there.")
    regular = _regular_steps(stamps)
    period, lost = _fit(stamps, regular)
    slots = np.arange(stamps.size) + np.cumsum(lost)
    if slots[-1] > min(MAX_SAMPLES, _MOST_STRETCH * stamps.size):
        raise ValueError(
            f"{_place(lost.argmax(), lines)}: time jumps by {lost.max() * period:.4g} s. Split the file there."
        )

    offsets, horizon = stamps - slots * period, _count(HORIZON, period)
    usual_delay = float(np.median(offsets - floor_ahead(offsets, horizon)))
    doubt = max(2 * usual_delay, _RESOLUTION) * np.sqrt(1 + np.count_nonzero(lost))
    rate = _simplest_rate(period, min(doubt, usual_delay + period) / (stamps.size * period))
    offsets = stamps - slots / rate
    floor = uniform_filter1d(minimum_filter1d(offsets, horizon), horizon)
    keeps_samples = np.ptp(floor) <= max(_SLIGHT_DRIFT * period, 2 * usual_delay)
    start = round(float(np.median(floor)), 6) if keeps_samples else floor[0]
    times = slots / rate if keeps_samples else np.maximum.accumulate(slots / rate + floor - start)
    if not _agrees(start + times, stamps, regular, offsets, period):
        return _at_own_stamps(stamps, regular, values, period, origin)
    if not keeps_samples:
        return Sampled(_interpolate(times, values, rate, lost[1:] > 0), rate, origin + start, times)
    even = np.full(slots[-1] + 1, np.nan)
    even[slots] = values
    return Sampled(even, rate, origin + start, times)


def _agrees(times: Floats, stamps: Floats, regular: Bools, offsets: Floats, period: float) -> bool:
    """Tell whether the samples' times are near each timestamp that can be trusted, and whether most can."""
    nearby, horizon = _count(_NEARBY, period), _count(HORIZON, period)
    floor = minimum_filter1d(offsets, nearby)
    if np.mean(floor - minimum_filter1d(offsets, horizon) > _PROMPT) > _STALLED:
        return False
    errors = stamps - times
    if regular.any():  # the device stamped each sample, so those amid regular steps are right
        trusted = np.append(False, minimum_filter1d(regular, nearby))
        return not np.any(np.abs(errors[trusted]) > max(_NEAR, _SLIGHT_DRIFT / 2 * period))
    trusted = floor - floor_ahead(offsets[::-1], horizon)[::-1] < _PROMPT
    trusted[:horizon] = False  # a backlog at the start looks prompt, for want of anything before it
    return not np.any(np.abs(minimum_filter1d(errors, nearby)[trusted]) > 2 * _PROMPT + _SLIGHT_DRIFT * period)


def _at_own_stamps(stamps: Floats, regular: Bools, values: Floats, period: float, origin: float) -> Sampled:
    warn("The timestamps do not fit an even rate, so each sample was placed at its own.")
    times = _spread(np.maximum.accumulate(stamps), period)
    steps = np.diff(times)
    breaks = steps > max(_SHORTEST_BREAK, _SLIGHT_DRIFT * period)
    rate = float(f"{1 / steps[regular if regular.any() else ~breaks].mean():.4g}")
    return Sampled(_interpolate(times, values, rate, breaks), rate, origin, times)


def _spread(stamps: Floats, period: float) -> Floats:
    """Give samples that share a timestamp times of their own: after a whole second, or before a packet's arrival."""
    distinct, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    places, steps = np.arange(stamps.size) - firsts.repeat(counts), np.diff(distinct)
    if np.allclose(steps, np.rint(steps)):
        return stamps + places / counts.repeat(counts) * steps.min()
    before = np.append(np.inf, steps)
    room = np.where(before > _SHORTEST_BREAK, np.minimum(before, counts * period), before)
    spread = stamps - (counts.repeat(counts) - 1 - places) * (room / counts).repeat(counts)
    return np.maximum(spread, 0)


def _regular_steps(stamps: Floats) -> Bools:
    """Mark the steps that are the usual one, if the device stamped each sample; else mark none."""
    steps = np.diff(stamps)
    usual = np.median(steps)
    agreeing = np.abs(steps - usual) < _AGREEMENT * usual
    are_within_packets = steps[agreeing].sum() < stamps[-1] / 2
    return agreeing & (agreeing.mean() >= _MOST and not are_within_packets)


def set_backs(stamps: Floats, period: float) -> Bools:
    """Mark the timestamps before which the clock was set back. One may run back only to undo a delay shortly before."""
    steps = np.diff(stamps, prepend=stamps[:1])
    if steps.min(initial=0) >= -_SHORTEST_BREAK:
        return np.zeros(stamps.size, dtype=bool)
    return -steps > _SHORTEST_BREAK + 2 * maximum_filter1d(steps, _count(HORIZON, period))


def is_exact(rare_delay: float, period: float) -> bool:
    """Tell whether the delays are so slight that each sample has a timestamp of its own, perhaps a rounded one."""
    return rare_delay < min(max(_AGREEMENT * period, _ROUNDING), LEAST_LOSS * period)


def floor_ahead(offsets: Floats, count: int) -> Floats:
    """Return the lowest offset among each sample and those that follow, `count` in all."""
    return minimum_filter1d(offsets, count, mode="nearest", origin=-(count // 2))


def period_error(numbers: np.ndarray, offsets: Floats, floor: Floats, stretch: Ints) -> float:
    """Return the slope of the offsets in s per sample, within each unbroken `stretch`. Long delays count for little."""
    delays = offsets - floor
    clipped = floor + np.minimum(delays, 2 * np.median(delays))
    middles = np.bincount(stretch, numbers) / np.bincount(stretch)
    centred = numbers - middles[stretch]
    return float(centred @ clipped / max(centred @ centred, 1))


def _fit(stamps: Floats, regular: Bools) -> tuple[float, Ints]:
    """Return the period in s, and the number of samples that were lost before each."""
    numbers, period = np.arange(stamps.size), _first_period(np.diff(stamps), regular)
    lost = np.zeros(stamps.size, dtype=np.intp)
    # A wrong period hides the losses from a long horizon, so a short one comes first.
    for horizon in (_NEARBY, HORIZON):
        for _ in range(_ROUNDS):
            offsets = stamps - numbers * period
            floor = floor_ahead(offsets, _count(horizon, period))
            lost = _losses(offsets, floor, period, horizon)
            error = period_error(numbers, offsets, floor, np.cumsum(lost > 0))
            period = max(period + error, period / 10)
            if abs(error) * stamps.size < _AGREEMENT * period:
                break
    return period, lost


def _first_period(steps: Floats, regular: Bools) -> float:
    """Return the usual step if the device stamped each sample. Else return the mean, which losses can only lengthen."""
    if not regular.any():
        return float(steps.mean())
    period = float(steps[regular].mean())
    never_caught_up = np.quantile(steps, 1 - RARE) > (1 - LEAST_LOSS) * period
    others = steps[~regular] / period
    off_whole = np.abs(others - np.rint(others))
    whole_periods = not others.size or np.median(off_whole) < 2 * _AGREEMENT
    return period if never_caught_up and whole_periods else float(steps.mean())


def _losses(offsets: Floats, floor: Floats, period: float, horizon: float) -> Ints:
    """Return the number of samples lost before each: where the floor steps up and stays."""
    steps = np.diff(floor, prepend=floor[0])
    steps[steps <= LEAST_LOSS * period] = 0
    lost = np.zeros(offsets.size, dtype=np.intp)
    if not steps.any():
        return lost
    usual_delay, rare_delay = np.quantile(offsets - floor, [0.5, RARE])
    # Without the device's own timestamps, a sample also waits up to a period for its packet.
    packed = 0 if is_exact(rare_delay, period) else period
    found = steps > (max(MARGIN * rare_delay + packed, _LONGEST_PACKET) if packed else rare_delay)

    # A smaller step counts if it stands out from the floor just before it, and is seen to last.
    nearby, reach = _count(_NEARBY, period), _count(horizon, period)
    floor_behind = floor_ahead(offsets[::-1], nearby)[::-1]
    peaks = find_peaks(steps, distance=nearby)[0]
    peaks = peaks[(peaks >= nearby) & (peaks < offsets.size - reach // 2)]
    rises = floor[peaks] - floor_behind[peaks - 1]
    found[peaks[rises > usual_delay + packed]] = True

    places = np.flatnonzero(found)
    firsts = np.maximum(np.r_[0, places[:-1]], places - reach) if places.size else places
    before = np.minimum.reduceat(offsets, np.column_stack([firsts, places]).ravel())[::2]
    lost[places] = np.maximum(np.rint((floor[places] - before) / period), 1)
    return lost


def _simplest_rate(period: float, doubt: float) -> float:
    """Return the rate with the fewest decimals that lies within a share `doubt` of the measured one."""
    measured = 1 / period
    candidates = (round(measured, decimals) for decimals in range(7))
    return next((rate for rate in candidates if abs(rate - measured) <= doubt * measured), measured)


def _interpolate(times: Floats, values: Floats, rate: float, breaks: np.ndarray) -> Floats:
    """Return the values on an even grid from time 0, with NaN across the steps that are `breaks`."""
    grid = np.arange(round(times[-1] * rate) + 1) / rate
    even = np.interp(grid, times, values)
    before = np.clip(np.searchsorted(times, grid, side="right") - 1, 0, breaks.size - 1)
    distance = np.minimum(grid - times[before], times[before + 1] - grid)
    even[breaks[before] & (distance > 0.5 / rate)] = np.nan
    return even


def _count(seconds: float, period: float) -> int:
    return int(np.clip(round(seconds / period), 2, 10**7))


def _place(index: np.intp, lines: np.ndarray | None) -> str:
    return f"Sample {index + 1}" if lines is None else f"Line {lines[index]}"
