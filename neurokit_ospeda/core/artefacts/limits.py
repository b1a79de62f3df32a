"""Find where a signal is not a measurement of skin: out of range, off the skin, clipped or frozen.

The range of skin applies only to a signal in µS, so `contradicts_unit` checks that assumption. The other detectors go
by the shape of the signal, and work in any unit. Unless a comment gives another origin, the constants in this module
were chosen or tuned, and do not come from the literature.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, percentile, runs, samples
from ..messages import in_scripts, option, warn
from ..noise import WHITE_WINDOW, white_noise
from ..options import Options
from ..prepare.units import WRONG_UNIT
from ..scrs.rises import rises_of
from ..segment import Segment
from ..smoothing import rolling_max, rolling_min

# --- Whether the sensor is on the skin ---

# The unit is questioned only if the signal is out of range for at least this share of the time.
_MIN_SHARE_OUTSIDE = 0.05
# This many responses show that the sensor is on the skin.
_MIN_RESPONSES = 2
# The smallest rise that counts as such a response, in µS.
_MIN_RESPONSE_AMPLITUDE = 0.02
# A rise within this many seconds of a movement does not count.
_MOVEMENT_MARGIN = 1.0
# A sensor that is off the skin stays above the signal's minimum by less than this share of the drop that led there.
_OFF_SKIN_HEIGHT_SHARE = 0.1
# Loose leads make small rises when they are handled. Rises below this share of the median response are ignored.
_HANDLING_SHARE = 0.2

# --- Clipping ---

# A clipped signal stays within this many noise SDs of its highest level. We call that the tolerance.
_PLATEAU_Z = 4.0
# The shortest plateau, in s.
_SHORTEST_PLATEAU = 1.0
# Half a plateau's length before it, a clipped signal is more than this many tolerances lower. A parabolic peak would be
# only 4 tolerances lower.
_MIN_APPROACH_TOLERANCES = 12.0
# It must also be more than this many µS lower.
_MIN_APPROACH = 0.02
# This many noisy plateaus at one level show that it is the amplifier's limit. Two responses may be as high by chance.
_MIN_NOISY_PLATEAUS = 3
# The finest ADC resolution that we assume, in µS. It is about that of 16 bits over the range of skin.
_FINEST_RESOLUTION = 2e-4
# If the signal is at its highest level for this share of the time, that is its resting level, and it is not clipped.
_MAX_CLIPPED_SHARE = 0.8

# --- A frozen recorder ---

# A noisy signal is never constant for this many seconds. Below 4 Hz, as many samples are needed as at 4 Hz.
_SHORTEST_FREEZE = 3.0
# Whether the signal is noisy is judged from this many seconds on either side.
_NOISE_CHECK_DURATION = 10.0
# In that time, a noisy signal changes direction at least this many times.
_MIN_REVERSALS = 8
# Less than this share of its samples repeat the previous one.
_MAX_REPEATED_SHARE = 0.25
# Its range exceeds this many times the ADC resolution.
_MIN_RANGE_IN_ADC_STEPS = 2.5


class _Responses(NamedTuple):
    """Rises that show that the sensor is on the skin."""

    onsets: Ints  # samples
    amplitudes: Floats  # µS


def out_of_range(segment: Segment, options: Options) -> Bools:
    """Return a mask of the observed samples below `Options.min_level` or above `Options.max_level`."""
    return segment.observed & ((segment.values < options.min_level) | (segment.values > options.max_level))


def contradicts_unit(segment: Segment, in_movement: Bools, options: Options) -> bool:
    """Check whether a signal that is often out of range is in another unit than µS, and warn if so.

    A signal leaves the range of skin either because the sensor came off, or because it was scaled, shifted or filtered.
    A sensor that is off the skin records no responses, and no negative values that vary. If we see either, the unit
    must be wrong.

    Parameters
    ----------
    segment : Segment
        The signal, supposedly in µS.
    in_movement : ndarray of bool, shape (n_samples,)
        True within movements.
    options : Options
        They give the range of skin.

    Returns
    -------
    bool
        True if the range of skin should not be applied to this signal.
    """
    outside = out_of_range(segment, options)
    share_outside = float(outside[segment.observed].mean())
    if share_outside < _MIN_SHARE_OUTSIDE:
        return False

    # Is the signal often negative, with an interquartile range there as large as a response?
    negative = segment.values[outside & (segment.values < -options.min_level)]
    is_often_negative = negative.size > _MIN_SHARE_OUTSIDE * outside.size
    varies_below_zero = is_often_negative and _interquartile_range(negative) > Options.scr_threshold

    # Does it cross the limits without any movement? A sensor that comes off makes one.
    crossings = np.flatnonzero(outside[1:] != outside[:-1])
    drifts_out = crossings.size > 0 and not _near_movement(in_movement, segment.rate)[crossings].any()

    # Does it have responses while out of range, at least half as often as on average? A drift counts as one of them.
    response_is_outside = outside[_responses(segment, in_movement).onsets]
    needed = _MIN_RESPONSES - 1 if drifts_out else _MIN_RESPONSES
    responds_outside = response_is_outside.sum() >= needed and response_is_outside.mean() >= share_outside / 2

    finding = (
        f"Read with {option('unit', 'uS')}, {share_outside:.0%} of the signal lies outside the range of skin "
        f"({options.min_level:g} to {options.max_level:g} µS)"
    )
    if varies_below_zero or responds_outside:
        advice = f"If it was standardised or scaled, and not high-pass filtered, pass {option('unit', 'a.u.')}."
        warn(f"{finding}, yet it varies as skin does. {advice}", WRONG_UNIT)
        return True
    if drifts_out:
        advice = f"For a scaled signal, pass {option('unit', 'a.u.')}.{in_scripts(' For dry skin, lower min_level=.')}"
        warn(
            f"{finding}. That part counts as artefact, although the signal drifts out of range without a "
            f"movement. {advice}"
        )
    return False


def off_skin_by_shape(segment: Segment, in_movement: Bools) -> Bools:
    """Find where the sensor is off the skin, in a signal whose absolute level means nothing.

    Skin reaches its lowest level only gradually. A sensor that comes off drops there in one movement, and stays there
    without responses until the next movement or the end of the recording.

    Parameters
    ----------
    segment : Segment
        The signal, in any unit.
    in_movement : ndarray of bool, shape (n_samples,)
        True within movements.

    Returns
    -------
    ndarray of bool, shape (n_samples,)
        True where the sensor is off the skin.
    """
    starts, stops = runs(~in_movement)  # the intervals between movements
    if starts.size < 2:
        return np.zeros(in_movement.size, dtype=bool)

    # Compare the highest value of each interval with the lowest value of its two neighbours.
    height = np.where(in_movement, np.nan, segment.values - segment.values[~in_movement].min())
    maxima = np.fmax.reduceat(height, starts)
    minima = np.fmin.reduceat(height, starts)
    previous_minima = np.append(np.inf, minima[:-1])
    next_minima = np.append(minima[1:], np.inf)
    is_low = maxima < _OFF_SKIN_HEIGHT_SHARE * np.minimum(previous_minima, next_minima)

    # Count the responses in each interval.
    onsets, amplitudes = _responses(segment, in_movement)
    if onsets.size:
        onsets = onsets[amplitudes >= _HANDLING_SHARE * np.median(amplitudes)]
    response_counts = onsets.searchsorted(stops) - onsets.searchsorted(starts)

    is_off = is_low & (response_counts < _MIN_RESPONSES)
    return cover(starts[is_off], stops[is_off], in_movement.size) & segment.observed


def _responses(segment: Segment, in_movement: Bools) -> _Responses:
    """Return the rises whose onset and peak are both well away from any movement."""
    without_movements = Segment(segment.values, segment.rate, segment.observed & ~in_movement)
    rises = rises_of(without_movements, _MIN_RESPONSE_AMPLITUDE)
    onsets = rises.onset.astype(int)
    peaks = rises.peak.astype(int)
    near_movement = _near_movement(in_movement, segment.rate)
    is_clear = ~near_movement[onsets] & ~near_movement[peaks]
    return _Responses(onsets[is_clear], rises.amplitude[is_clear])


def _near_movement(in_movement: Bools, rate: float) -> Bools:
    """Return a mask of the samples within `_MOVEMENT_MARGIN` of a movement."""
    margin = samples(_MOVEMENT_MARGIN, rate)
    return rolling_max(in_movement, margin, margin)


def _interquartile_range(values: Floats) -> float:
    return float(np.ptp(np.percentile(values, [25, 75])))


def clipped(segment: Segment) -> Bools:
    """Find where the signal is clipped at the upper limit of the amplifier.

    The limit is not known. We take the highest level that the signal holds, and accept it as the limit if the signal
    runs into it steeply, stays flat there, and later comes down again.

    Parameters
    ----------
    segment : Segment
        The signal, in µS.

    Returns
    -------
    ndarray of bool, shape (n_samples,)
        True at all samples at the limit. All False if the signal is not clipped.
    """
    level = segment.values
    not_clipped = np.zeros(level.size, dtype=bool)
    shortest = max(3, samples(_SHORTEST_PLATEAU, segment.rate))
    if level.size <= shortest:
        return not_clipped

    # 1. Find the highest level that is held for the length of a plateau, so that a single outlier cannot set it.
    held_levels = rolling_min(level, 0, shortest - 1)[: level.size - shortest + 1]
    top_start = int(held_levels.argmax())
    top = percentile(level[top_start : top_start + shortest], 50)

    # 2. Mark the samples that are at this level, to within the noise around it.
    half_width = samples(WHITE_WINDOW / 2, segment.rate)
    around = slice(max(top_start - half_width, 0), top_start + half_width)
    surroundings = Segment(level[around], segment.rate, segment.observed[around], step=segment.step[top_start])
    tolerance = _PLATEAU_Z * white_noise(surroundings).min() + _FINEST_RESOLUTION
    at_top = (np.abs(level - top) <= tolerance) & segment.observed

    # 3. Keep the runs that are long enough, and are approached steeply.
    starts, stops = runs(at_top)
    lead = np.clip((stops - starts) // 2, 1, shortest)
    min_depth = max(_MIN_APPROACH_TOLERANCES * tolerance, _MIN_APPROACH)
    is_plateau = top - level[np.maximum(starts - lead, 0)] > min_depth
    is_plateau &= stops - starts >= shortest
    if not is_plateau.any():
        return not_clipped

    # 4. The signal must come down again afterwards. Otherwise it has made a step.
    later_minimum = np.minimum.accumulate(level[::-1])[::-1]
    is_plateau &= top - later_minimum[starts] > min_depth
    plateaus = [level[start:stop] for start, stop in zip(starts[is_plateau], stops[is_plateau], strict=True)]

    # 5. One noisy plateau may be the round peak of the largest response. The amplifier's limit is either reached
    # repeatedly, or flat to within the ADC resolution.
    flat_plateaus = [plateau for plateau in plateaus if _is_flat(plateau, tolerance / _PLATEAU_Z, shortest)]
    adc_resolution = max(segment.step[top_start], _FINEST_RESOLUTION)
    is_repeated = len(plateaus) >= _MIN_NOISY_PLATEAUS
    is_limit = is_repeated or any(_interquartile_range(plateau) < adc_resolution for plateau in flat_plateaus)
    if flat_plateaus and is_limit and at_top.mean() < _MAX_CLIPPED_SHARE:
        return at_top
    return not_clipped


def _is_flat(plateau: Floats, noise_sd: float, shortest: int) -> bool:
    """Return whether a plateau is flat, unlike a round peak, whose middle half lies above its outer quarters."""
    if plateau.size < 2 * shortest:  # noise may hide the curvature of a short one, so its whole range must be small
        return bool(np.ptp(plateau) <= noise_sd)
    quarter = max(1, plateau.size // 4)
    middle = plateau[quarter:-quarter]
    sides = np.append(plateau[:quarter], plateau[-quarter:])
    return bool(np.median(middle) - np.median(sides) <= noise_sd)


def frozen(segment: Segment) -> Bools:
    """Find where an otherwise noisy signal is exactly constant, as when a recorder freezes or its ADC is at a limit.

    Parameters
    ----------
    segment : Segment
        The signal, in µS.

    Returns
    -------
    ndarray of bool, shape (n_samples,)
        True in each long run of equal values that has noise on both sides, or on its only side.
    """
    level = segment.values
    rate = max(segment.rate, Options.working_rate)
    side_length = samples(_NOISE_CHECK_DURATION, rate)
    starts, stops = runs((level[1:] == level[:-1]) & segment.observed[1:])
    is_long = stops - starts >= _SHORTEST_FREEZE * rate
    stops = stops + 1  # n equal pairs are n + 1 equal samples

    is_frozen = np.zeros(level.size, dtype=bool)
    for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True):
        sides = [level[max(start - side_length, 0) : start], level[stop : stop + side_length]]
        complete_sides = [side for side in sides if side.size == side_length]
        if complete_sides and all(_is_noisy(side, segment.step[start]) for side in complete_sides):
            is_frozen[start:stop] = True
    return is_frozen


def _is_noisy(level: Floats, adc_resolution: float) -> bool:
    """Return whether a signal keeps changing direction, and does more than alternate between adjacent ADC values."""
    changes = np.diff(level)
    reversals = np.count_nonzero(changes[1:] * changes[:-1] < 0)
    return bool(
        reversals >= _MIN_REVERSALS
        and np.mean(changes == 0) < _MAX_REPEATED_SHARE
        and np.ptp(level) > _MIN_RANGE_IN_ADC_STEPS * adc_resolution
    )
