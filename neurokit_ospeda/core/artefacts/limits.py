"""The range of skin, whether it applies to a signal, and the two ends of a range that is not known."""

import numpy as np

from ..arrays import Bools, Floats, Ints, percentile, runs, samples
from ..messages import in_scripts, option, warn
from ..noise import WHITE_WINDOW, white_noise
from ..options import Options
from ..scrs.rises import rises_of
from ..segment import Segment
from ..smoothing import rolling_max, rolling_min

_MUCH = 0.05  # share of the time; less out of range does not contradict the unit
_LIVELY = 2  # signs of life, mostly responses, that show a signal to be alive,
_SMALLEST_SIGN = 0.02  # µS; if they are this large
_EDGE = 1.0  # s; a rise this close to a movement is no sign of life
_NEAR_BOTTOM = 0.1  # share of a drop, within which a sensor that is off the skin stays
_HANDLED = 0.2  # share of the usual response; loose leads make smaller rises when they are handled
_FLAT_Z = 4.0  # noise SDs below its top within which a clipped signal stays,
_FLAT = 1.0  # s; for at least this long
_STEEP = 12.0  # such margins below the top, half that time earlier; at a round peak it would be 4
_LEAST_STEEP = 0.02  # µS, and no less than this
_RECURRING = 3  # noisy plateaus at one level that show it to be a rail; two responses may be as high by chance
_FINEST_STEP = 2e-4  # µS; about the resolution of a 16-bit converter over the range of skin
_MOSTLY = 0.8  # share of the time; a top that is held longer is the resting level
_FROZEN = 3.0  # s for which noise does not leave a signal still; below 4 Hz, as many samples as at 4 Hz
_BESIDE = 10.0  # s on either side, in which noise shows:
_TURNS = 8  # it turns the signal so often,
_STANDS = 0.25  # repeats fewer than this share of the samples,
_FLICKER = 2.5  # and spans more than so many steps of the converter


def out_of_range(segment: Segment, options: Options) -> Bools:
    """Mark the samples that no skin gives."""
    return segment.observed & ((segment.values < options.min_level) | (segment.values > options.max_level))


def contradicts_unit(segment: Segment, moved: Bools, options: Options) -> bool:
    """Tell whether much of a signal lives where skin cannot, as a scaled, shifted or filtered one does; and say so.

    Off the skin, a signal has no responses, and is not both negative and moving.
    """
    outside = out_of_range(segment, options)
    share = float(outside[segment.observed].mean())
    if share < _MUCH:
        return False
    negative = segment.values[outside & (segment.values < -options.min_level)]
    wanders = negative.size > _MUCH * outside.size and np.ptp(np.percentile(negative, [25, 75])) > Options.scr_threshold
    within = outside[_responses(segment, moved)[0]]
    crossings = np.flatnonzero(outside[1:] != outside[:-1])
    drifts = crossings.size > 0 and not _near(moved, segment.rate)[crossings].any()  # a sensor comes off with a jerk
    is_alive = wanders or (within.sum() + drifts >= _LIVELY and within.any() and within.mean() >= share / 2)
    found = (
        f"Read with {option('unit', 'uS')}, {share:.0%} of the signal lies outside the range of skin "
        f"({options.min_level:g} to {options.max_level:g} µS)"
    )
    if is_alive:
        advice = f"If it was standardised or scaled, pass {option('unit', 'a.u.')}."
        warn(f"{found}, yet it varies as skin does. {advice}", "not in microsiemens")
    elif drifts:
        advice = f"For a scaled signal, pass {option('unit', 'a.u.')}.{in_scripts(' For dry skin, lower min_level=.')}"
        warn(f"{found}. That counts as artefact, though it drifts there without a movement. {advice}")
    return bool(is_alive)


def at_the_bottom(segment: Segment, moved: Bools) -> Bools:
    """Mark where a signal whose level means nothing is off the skin.

    Skin reaches its lowest level only by degrees. A sensor lies there between two movements, or between one and an end,
    and has no response.
    """
    off, (starts, stops) = np.zeros(moved.size, dtype=bool), runs(~moved)
    if starts.size < 2:
        return off
    height = segment.values - segment.values[~moved].min()
    tops, lows = (function.reduceat(np.where(moved, np.nan, height), starts) for function in (np.fmax, np.fmin))
    beside = np.minimum(np.append(np.inf, lows[:-1]), np.append(lows[1:], np.inf))
    onsets, amplitudes = _responses(segment, moved)
    onsets = onsets[amplitudes >= _HANDLED * np.median(amplitudes)] if onsets.size else onsets
    responses = np.diff(onsets.searchsorted([starts, stops]), axis=0)[0]
    for start, stop in np.column_stack([starts, stops])[(tops < _NEAR_BOTTOM * beside) & (responses < _LIVELY)]:
        off[start:stop] = True
    return off & segment.observed


def _responses(segment: Segment, moved: Bools) -> tuple[Ints, Floats]:
    """Return the onsets and amplitudes of the rises that no movement touches."""
    rises = rises_of(Segment(segment.values, segment.rate, segment.observed & ~moved), _SMALLEST_SIGN)
    onsets, peaks, near_movement = rises.onset.astype(int), rises.peak.astype(int), _near(moved, segment.rate)
    calm = ~near_movement[onsets] & ~near_movement[peaks]
    return onsets[calm], rises.amplitude[calm]


def _near(moved: Bools, rate: float) -> Bools:
    return rolling_max(moved, samples(_EDGE, rate), samples(_EDGE, rate))


def clipped(segment: Segment) -> Bools:
    """Mark plateaus at the top of the range, if the signal runs into one at speed."""
    level, nothing = segment.values, np.zeros(segment.values.size, dtype=bool)
    shortest = max(3, samples(_FLAT, segment.rate))
    if level.size <= shortest:
        return nothing
    held = int(rolling_min(level, 0, shortest - 1)[: level.size - shortest + 1].argmax())  # no lone sample is the top
    top = percentile(level[held : held + shortest], 50)
    near = slice(max(held - samples(WHITE_WINDOW / 2, segment.rate), 0), held + samples(WHITE_WINDOW / 2, segment.rate))
    noise = white_noise(Segment(level[near], segment.rate, segment.observed[near], step=segment.step[held])).min()
    margin = _FLAT_Z * noise + _FINEST_STEP
    at_top = (np.abs(level - top) <= margin) & segment.observed
    starts, stops = runs(at_top)
    lead = np.clip((stops - starts) // 2, 1, shortest)
    least = max(_STEEP * margin, _LEAST_STEEP)
    steep = top - level[np.maximum(starts - lead, 0)] > least
    steep &= stops - starts >= shortest
    if not steep.any():
        return nothing
    lowest_from = np.minimum.accumulate(level[::-1])[::-1]
    comes_down = top - lowest_from[starts] > least  # or else it is a step
    plateaus = np.column_stack([starts, stops])[steep & comes_down]
    parts = [level[start:stop] for start, stop in plateaus]
    flat = [part for part in parts if _is_flat(part, margin / _FLAT_Z, shortest)]
    # One noisy plateau may be the round top of the largest response. Only a rail is reached again and again, or is
    # flat to the converter's resolution.
    resolution = max(segment.step[held], _FINEST_STEP)
    is_rail = len(parts) >= _RECURRING or any(np.ptp(np.percentile(part, [25, 75])) < resolution for part in flat)
    return at_top if flat and is_rail and at_top.mean() < _MOSTLY else nothing


def frozen(segment: Segment) -> Bools:
    """Mark where a noisy signal stands exactly still, as when a recorder freezes or a converter is at an end."""
    level, rate = segment.values, max(segment.rate, Options.working_rate)
    starts, stops = runs((level[1:] == level[:-1]) & segment.observed[1:])
    still, reach = np.zeros(level.size, dtype=bool), samples(_BESIDE, rate)
    for start, stop in np.column_stack([starts, stops + 1])[stops - starts >= _FROZEN * rate].tolist():
        sides = [slice(max(start - reach, 0), start), slice(stop, stop + reach)]
        noisy = [_is_noisy(level[side], segment.step[start]) for side in sides if level[side].size == reach]
        still[start:stop] = bool(noisy) and all(noisy)
    return still


def _is_noisy(level: Floats, step: float) -> bool:
    """Tell whether a signal keeps turning, and does more than flicker between the values of a coarse converter."""
    changes = np.diff(level)
    turns = np.count_nonzero(changes[1:] * changes[:-1] < 0)
    return bool(turns >= _TURNS and np.mean(changes == 0) < _STANDS and np.ptp(level) > _FLICKER * step)


def _is_flat(plateau: Floats, noise: float, shortest: int) -> bool:
    """Tell a plateau from a round peak, whose middle half lies above its sides. In a brief one, noise may hide that."""
    side = max(1, plateau.size // 4)
    if plateau.size < 2 * shortest:
        return bool(np.ptp(plateau) <= noise)
    middle, sides = plateau[side:-side], np.append(plateau[:side], plateau[-side:])
    return bool(np.median(middle) - np.median(sides) <= noise)
