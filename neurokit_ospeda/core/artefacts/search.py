"""The search for artefacts in one continuous recording.

Brief artefacts are sought first, because the signal can be repaired across them: lost samples, spikes of under half a
second such as a stimulator's burst, and `pulses` of up to 2 s. Then `movements` finds the motion artefacts in the
repaired signal, and `limits` adds what lies outside the range of skin. `find_artefacts` lists the steps.

For speed, the search works on means of blocks of input samples. Unless a comment gives another origin, the constants in
this module were chosen or tuned, and do not come from the literature.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, cover, covered, joined_runs, runs, samples
from ..movements import (
    SMALLEST_DISTURBANCE,
    Movement,
    SuddenFalls,
    change_by_noise,
    movements_from_falls,
    movements_from_rises,
    smallest_at,
    sudden_falls,
)
from ..noise import QUIET_SHARE, resolution
from ..options import Options
from ..prepare.gaps import BRIEF_GAP, interpolate_linearly
from ..prepare.resampling import in_blocks
from ..prepare.units import response_scale
from ..segment import Segment
from ..smoothing import shifted
from .limits import clipped, contradicts_unit, frozen, off_skin_by_shape, out_of_range
from .pulses import end_of_ringing, find_pulses
from .settling import Disturbances, Settling, settling_rises, unsettled_time

# Movements are sought in changes over this many seconds. Experts judge a movement by about this much signal.
_MOVEMENT_WINDOW = 0.5
# Spikes are sought in changes over this many seconds.
_SPIKE_WINDOW = 0.1
# Fast input is averaged in blocks, so that a window holds about this many of them.
_BLOCKS_PER_WINDOW = 4

# The longest spike, in s. It allows for a stimulator's burst of 0.3 s, widened by the amplifier's filter.
_LONGEST_SPIKE = 0.45
# The threshold for a spike, as a share of that for a movement. Skin falls far less in the shorter window.
_SPIKE_THRESHOLD_SHARE = 0.5
# The ringing of a spike ends at most this many seconds after the spike began. A filter that lets a spike stay so brief
# has settled by then.
_LONGEST_RINGING = 1.0
# A run of zeros counts as lost samples if both of its neighbours exceed this many times `Options.min_level`. Noise does
# not reach zero from there.
_LOST_SAMPLE_LEVEL_RATIO = 4.0

# If the signal's level is not in µS, the movement threshold is this share of its large responses, or of twice its SD.
_RELATIVE_THRESHOLD = 0.3
# A pulse or a sudden fall that is smaller than a movement can still pass for a response, or hide one. It matters from
# this share of the movement threshold on, but not below `SMALLEST_DISTURBANCE`.
_SMALL_THRESHOLD_SHARE = 0.35

# Artefacts that are at most this many seconds apart are merged.
_MERGE_DISTANCE = 1.0
# If the signal is out of range for long, this many seconds on either side are left out too, because the sensor is then
# losing or making contact.
_CONTACT_MARGIN = 2.0
# Two means of the same samples that differ by less than this, in µS, differ only by rounding error.
_ROUNDING_ERROR = 1e-9


class Span(NamedTuple):
    """One artefact, in input samples."""

    start: int
    stop: int  # exclusive
    reason: str
    shift: float = 0.0  # µS; the lasting change of level across it
    is_brief: bool = False  # whether it is a pulse, a spike or a few lost samples, across which the signal is repaired


class ArtefactSearch(NamedTuple):
    """The result of `find_artefacts`. Positions are in input samples, and each stop is exclusive."""

    spans: list[Span]  # the artefacts, in time order
    absolute: bool  # whether the level was treated as a skin conductance in µS
    # Pulses below the movement threshold. They are repaired, but not listed as artefacts.
    small_pulses: tuple[Span, ...] = ()
    # Where a settling contact may cause a rise. The columns are start, stop, and the two fields of `Settling`.
    settling: Floats = np.empty((0, 4))
    # The result of `unsettled_time`. The columns are start and stop.
    unsettled: Ints = np.empty((0, 2), dtype=np.intp)


class _Blocks(NamedTuple):
    """A signal averaged in blocks."""

    segment: Segment  # one value per block
    size: int  # input samples per block


class _Thresholds(NamedTuple):
    """The sizes that a change must exceed, in µS, with the shape (n_blocks,)."""

    movement: Floats  # to be a movement
    small: Floats  # to matter at all
    noise: Floats  # to stand out from the noise


class _Pulses(NamedTuple):
    """The pulses of a recording."""

    large: list[Span]  # above the movement threshold
    small: list[Span]
    heights: Floats  # µS, shape (n_blocks,); the absolute height within each pulse, and 0 elsewhere


class _Masks(NamedTuple):
    """The blocks that belong to each kind of lasting artefact, with the shape (n_blocks,)."""

    in_movement: Bools
    in_step: Bools  # in a movement after which the signal stays at a new level
    off_skin: Bools
    saturated: Bools


class _Description(NamedTuple):
    """The fields of a `Span` that say what happened in it."""

    reason: str
    shift: float


def find_artefacts(signal: Floats, present: Bools, rate: float, options: Options, absolute: bool) -> ArtefactSearch:
    """Find the artefacts in one continuous recording, from the briefest kind to the longest.

    Each brief artefact is replaced by a straight line before the next step, so that it is not found again as part of
    a longer one.

    Parameters
    ----------
    signal : ndarray, shape (n_samples,)
        In µS, with NaN in gaps. It must not contain a join between recordings.
    present : ndarray of bool, shape (n_samples,)
        False in gaps and excluded spans.
    rate : float
        The sampling rate, in Hz.
    options : Options
        The search uses `min_level`, `max_level` and `max_gap`.
    absolute : bool
        Whether the level is believed to be a skin conductance in µS. If the signal contradicts that, the search warns
        and starts again without this assumption.

    Returns
    -------
    ArtefactSearch
        The artefacts, and the time around them in which a rise may be caused by the electrode's contact.
    """
    if np.count_nonzero(present) <= 2 * max(rate, 2):  # two seconds, or four samples, are too few to judge
        return ArtefactSearch([], absolute)

    # 1. Find lost samples, and average the signal in blocks.
    brief = _find_lost_samples(signal, rate, options) if absolute else []
    filled = _interpolate_across(brief, signal, present)
    unrepaired = _average_for_window(filled, present, rate, _MOVEMENT_WINDOW)
    segment, block_size = unrepaired
    window = samples(_MOVEMENT_WINDOW, segment.rate)

    # 2. Set the thresholds from the level and the noise.
    thresholds = _set_thresholds(segment, window, absolute)

    # 3. Find spikes, and take them out.
    spikes = _find_spikes(filled, present, rate, thresholds.movement, thresholds.noise, block_size)
    if spikes:
        brief += spikes
        segment = _average_without(brief, signal, present, rate)

    # 4. Find pulses, and take them out. In a slow signal, a spike of one or two samples is often only the top of a
    # pulse, which should be judged as a whole.
    is_slow = rate * _LONGEST_SPIKE < 3
    searched = replace(segment, values=unrepaired.segment.values) if is_slow else segment
    pulses = _find_pulse_spans(_Blocks(searched, block_size), window, thresholds, signal.size)
    brief += pulses.large
    if pulses.heights.any():
        segment = _average_without(brief + pulses.small, signal, present, rate)

    # 5. Find where the signal is out of range, clipped or frozen.
    outside = out_of_range(segment, options) & absolute
    too_high = outside & (segment.values > options.max_level)
    saturated = too_high | clipped(segment) | (frozen(segment) & ~outside)

    # 6. Find movements.
    falls = sudden_falls(segment, window, thresholds.small, thresholds.noise)
    movements = _find_movements(segment, window, falls, thresholds.movement, outside | saturated)
    in_movement = covered(movements, segment.values.size)

    # 7. Decide where the sensor was off the skin. The range of skin tells that only if the unit is right.
    if absolute and contradicts_unit(segment, in_movement, options):
        return find_artefacts(signal, present, rate, options, absolute=False)
    off_skin = outside if absolute else off_skin_by_shape(segment, in_movement)

    # 8. Merge the findings of steps 5 to 7 into spans, each with a reason and a level shift.
    masks = _Masks(in_movement, _in_steps(movements, in_movement.size), off_skin & ~saturated, saturated)
    lasting = _lasting_spans(_Blocks(segment, block_size), masks, thresholds.movement, options.max_gap, signal.size)

    # 9. Work out when the contact may be settling after a disturbance, and how large a rise that may cause.
    repair_sizes = np.abs(unrepaired.segment.values - segment.values)
    disturbances = Disturbances(
        in_artefact=in_movement | outside | saturated,
        falls=falls.size,
        pulse_heights=pulses.heights,
        repair_sizes=np.where(repair_sizes > _ROUNDING_ERROR, repair_sizes, 0),
    )
    settling = settling_rises(segment, window, disturbances, thresholds.movement, falls.noise)
    unsettled = unsettled_time(
        segment,
        window,
        disturbances,
        small_threshold=np.maximum(thresholds.small, falls.noise),
        movement_threshold=np.maximum(thresholds.movement, falls.noise),
    )

    return ArtefactSearch(
        spans=_combine(lasting + brief),
        absolute=absolute,
        small_pulses=tuple(pulses.small),
        settling=_settling_table(settling, block_size),
        unsettled=np.minimum(np.column_stack(runs(unsettled)) * block_size, signal.size),
    )


def _in_steps(movements: list[Movement], length: int) -> Bools:
    """Return a mask that is True within the movements after which the signal stays at a new level."""
    return covered([movement for movement in movements if movement.is_step], length)


def _interpolate_across(spans: list[Span], signal: Floats, present: Bools) -> Floats:
    """Return the signal with a straight line across each gap and each of the spans."""
    if spans:
        present = present & ~covered(spans, signal.size)
    return interpolate_linearly(signal, present)


def _average_for_window(filled: Floats, present: Bools, rate: float, window_duration: float) -> _Blocks:
    """Average a signal without NaN in blocks whose size suits a window of `window_duration` seconds."""
    block_size = max(1, round(rate * window_duration / _BLOCKS_PER_WINDOW))
    # Averaging hides the ADC resolution, so that is measured on the input samples.
    adc_resolution = resolution(filled, np.arange(0, filled.size, block_size), still=QUIET_SHARE)
    segment = in_blocks(filled, present, rate, block_size)
    return _Blocks(replace(segment, step=adc_resolution), block_size)


def _average_without(brief: list[Span], signal: Floats, present: Bools, rate: float) -> Segment:
    """Return the block means in which movements are sought, with a straight line across each brief artefact."""
    filled = _interpolate_across(brief, signal, present)
    return _average_for_window(filled, present, rate, _MOVEMENT_WINDOW).segment


def _find_lost_samples(signal: Floats, rate: float, options: Options) -> list[Span]:
    """Return the brief runs of exact zeros between normal values, which is how many recorders write a lost sample."""
    if np.fmin.reduce(signal) > 0:  # the minimum, ignoring NaN
        return []
    starts, stops = runs(signal == 0)
    lower_neighbour = np.minimum(signal.take(starts - 1, mode="clip"), signal.take(stops, mode="clip"))
    is_on_skin = (lower_neighbour > _LOST_SAMPLE_LEVEL_RATIO * options.min_level) & (options.min_level > 0)
    is_lost = (stops - starts <= BRIEF_GAP * rate) & is_on_skin
    edges = zip(starts[is_lost].tolist(), stops[is_lost].tolist(), strict=True)
    return [Span(start, stop, "dropout", is_brief=True) for start, stop in edges]


def _set_thresholds(segment: Segment, window: int, absolute: bool) -> _Thresholds:
    """Return the thresholds. They follow the level if that is `absolute`, and otherwise the size of the responses."""
    if absolute:
        movement = smallest_at(segment.values)
    else:
        scale = max(response_scale(segment.values, segment.rate), 2 * segment.values.std())
        movement = np.full(segment.values.size, _RELATIVE_THRESHOLD * scale)
    small = np.maximum(_SMALL_THRESHOLD_SHARE * movement, np.minimum(movement, SMALLEST_DISTURBANCE))
    return _Thresholds(movement, small, change_by_noise(segment, window))


def _find_spikes(
    filled: Floats, present: Bools, rate: float, threshold: Floats, noise: Floats, threshold_block_size: int
) -> list[Span]:
    """Find the excursions of either sign that last at most `_LONGEST_SPIKE`.

    This is the search for sudden falls at a finer time scale. `filled` is the input with its gaps interpolated.
    `threshold` and `noise` are those for movements, in µS, with one value per `threshold_block_size` input samples.
    """
    segment, block_size = _average_for_window(filled, present, rate, _SPIKE_WINDOW)
    level = segment.values
    if segment.rate * _LONGEST_SPIKE < 1.5:  # too slow to show a spike
        return []
    window = samples(_SPIKE_WINDOW, segment.rate)
    is_fast = window > 1

    # A fast signal resolves the short window. It gets a lower threshold, and its own estimate of the noise below.
    threshold_index = np.arange(0, filled.size, block_size) // threshold_block_size
    if is_fast:
        threshold = threshold[threshold_index] * _SPIKE_THRESHOLD_SHARE
        noise = np.zeros(level.size)
    else:
        threshold = threshold[threshold_index]
        noise = noise[threshold_index]

    # Most recordings have no fall of that size at all, which is quick to check.
    if not np.any(level - shifted(level, window) > np.maximum(threshold, noise)):
        return []

    if is_fast:
        falls = sudden_falls(segment, window, threshold, change_by_noise(segment, window), memory=_MOVEMENT_WINDOW)
        smallest_height = np.maximum(threshold / 2, 2 * falls.noise)
        padding = 1  # the amplifier's filter widens a spike by a block on each side
        merge_distance = window
    else:
        falls = sudden_falls(segment, window, threshold, noise)
        smallest_height = threshold / 2
        padding = 0
        merge_distance = 0
    movements = movements_from_falls(level, falls.size > np.maximum(threshold, falls.noise), window)

    # Keep the movements that are brief, and after which the signal is back at about the same level.
    spikes = []
    starts, stops = joined_runs(covered(movements, level.size), merge_distance)
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        height = _spike_height(level, start, stop, margin=2 * merge_distance)
        is_brief = stop - 1 - start <= _LONGEST_SPIKE * segment.rate
        if is_brief and abs(height) > smallest_height[start]:
            first = start - padding
            latest_end = start + samples(_LONGEST_RINGING, segment.rate)
            end = end_of_ringing(level, first, stop - 1 + padding, latest_end)
            reason = "spike" if height > 0 else "dropout"
            spikes.append(Span(first * block_size, min(end * block_size, filled.size), reason, is_brief=True))
    return spikes


def _spike_height(level: Floats, start: int, stop: int, margin: int) -> float:
    """Return the signed height in µS of a movement above or below both of its ends.

    It is 0 if the movement is rather a step or a bend: if the level changes by as much across it, or by twice as much
    across it and `margin` samples on each side.
    """
    before = level[start - 1]
    after = level[stop - 1]
    inside = level[start:stop]
    upward = inside.max() - max(before, after)
    downward = min(before, after) - inside.min()
    earlier, later = level.take([start - 1 - margin, stop - 1 + margin], mode="clip")
    if max(upward, downward) <= max(abs(after - before), abs(later - earlier) / 2):
        return 0.0
    return float(upward if upward > downward else -downward)


def _find_pulse_spans(blocks: _Blocks, window: int, thresholds: _Thresholds, n_samples: int) -> _Pulses:
    """Find the pulses, convert them to input samples, and sort them by whether they are as large as a movement."""
    large = []
    small = []
    heights = np.zeros(blocks.segment.values.size)
    padding = blocks.size // 2  # the mean of a block beside the pulse may hide a few of the pulse's samples
    for pulse in find_pulses(blocks.segment, window, thresholds.small, thresholds.movement, thresholds.noise):
        heights[pulse.start : pulse.stop] = abs(pulse.height)
        span = Span(
            start=pulse.start * blocks.size - padding,
            stop=min(pulse.stop * blocks.size + padding, n_samples),
            reason="spike" if pulse.height > 0 else "dropout",
            is_brief=True,
        )
        if abs(pulse.height) > thresholds.movement[pulse.start]:
            large.append(span)
        else:
            small.append(span)
    return _Pulses(large, small, heights)


def _find_movements(
    segment: Segment, window: int, falls: SuddenFalls, threshold: Floats, not_skin: Bools
) -> list[Movement]:
    """Return the movements around the sudden falls, followed by those among the sudden rises."""
    level = segment.values
    movements = movements_from_falls(level, falls.size > np.maximum(threshold, falls.noise), window)
    if segment.rate >= 1 / _MOVEMENT_WINDOW:  # at a lower rate, even a response rises within one sample
        # A rise must be twice the noise, or else the noise could hide its recovery.
        rise_threshold = np.maximum(threshold, 2 * falls.noise)
        movements += movements_from_rises(segment, window, rise_threshold, not_skin | _in_steps(movements, level.size))
    return movements


def _lasting_spans(blocks: _Blocks, masks: _Masks, threshold: Floats, max_gap: float, n_samples: int) -> list[Span]:
    """Merge the artefacts that cannot be repaired into spans of input samples, and describe each of them."""
    segment = blocks.segment

    # Widen the long periods out of range by the time that the sensor needs to lose or make contact.
    not_skin = masks.off_skin | masks.saturated
    starts, stops = runs(not_skin)
    is_long = stops - starts > max_gap * segment.rate
    margins = np.where(is_long, samples(_CONTACT_MARGIN, segment.rate), 0)
    widened = cover(starts - margins, stops + margins, not_skin.size)
    in_artefact = (masks.in_movement | widened) & segment.observed

    spans = []
    starts, stops = joined_runs(in_artefact, samples(_MERGE_DISTANCE, segment.rate))
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        if start > 0 and blocks.size > 1:
            start -= 1  # the mean of the previous block may hide the first samples of the artefact
        part = slice(start, stop)
        if not_skin[part].any():
            reason, shift = _describe_out_of_range(segment, part, masks, threshold, max_gap)
        else:
            reason, shift = _describe_movement(segment, part, bool(masks.in_step[part].any()), threshold)
        spans.append(Span(start * blocks.size, min(stop * blocks.size, n_samples), reason, shift))
    return spans


def _describe_out_of_range(
    segment: Segment, part: slice, masks: _Masks, threshold: Floats, max_gap: float
) -> _Description:
    """Describe an artefact in which the signal is off the skin or saturated."""
    level = segment.values
    is_long = part.stop - part.start > max_gap * segment.rate
    is_saturated = masks.saturated[part].sum() > masks.off_skin[part].sum()
    if not (is_saturated or is_long):  # a brief loss of contact is described by its shape, like any movement
        return _describe_movement(segment, part, has_step=True, threshold=threshold)
    shift = 0.0
    if is_long and part.start > 0 and part.stop < level.size:
        shift = float(level[part.stop] - level[part.start - 1])
    return _Description("saturation" if is_saturated else "off skin", shift)


def _describe_movement(segment: Segment, part: slice, has_step: bool, threshold: Floats) -> _Description:
    """Describe a movement as a level shift, a spike or a dropout, and measure the change of level that it leaves."""
    level = segment.values
    window = samples(_MOVEMENT_WINDOW, segment.rate)
    last_index = level.size - 1
    index_before = max(part.start - 1, 0)
    index_after = min(part.stop, last_index)
    with_neighbours = slice(index_before, index_after + 1)
    before = level[index_before]
    after = level[index_after]
    inside = level[part]

    # The shift is the change across the movement, less what the trend explains. The trend is the gentler of the slopes
    # on the two sides, or 0 if they differ in sign, and it is extrapolated for at most two windows.
    shift = 0.0
    if part.start > 0 and part.stop <= last_index:
        change_before = before - level[max(index_before - window, 0)]
        change_after = level[min(index_after + window, last_index)] - after
        slope = sorted([0, change_before, change_after])[1] / window
        shift = float(after - before - slope * min(inside.size + 1, 2 * window))
    if shift > 0 and not has_step:  # without a step, a higher level afterwards may be a response; a lower one cannot
        shift = 0.0

    if abs(shift) > np.ptp(level[with_neighbours]) / 2:
        return _Description("level shift", shift)

    upward = inside.max() - max(before, after)
    downward = min(before, after) - inside.min()
    leaves_a_fall = shift < -threshold[with_neighbours].min()
    return _Description("spike" if upward > downward else "dropout", shift if leaves_a_fall else 0.0)


def _settling_table(settling: Settling, block_size: int) -> Floats:
    """Return the rows of `ArtefactSearch.settling`: one for each block in which the contact may cause a rise."""
    blocks = np.flatnonzero(settling.rise > 0)
    starts = blocks * block_size
    return np.column_stack([starts, starts + block_size, settling.rise[blocks], settling.by_movement[blocks]])


def _combine(spans: list[Span]) -> list[Span]:
    """Return the spans in time order. Spans that touch are merged, and get the reason of the longer one."""
    combined: list[Span] = []
    for span in sorted(spans):
        if not combined or span.start > combined[-1].stop:
            combined.append(span)
            continue
        earlier = combined[-1]
        longer = max(earlier, span, key=lambda each: each.stop - each.start)
        combined[-1] = Span(
            start=earlier.start,
            stop=max(earlier.stop, span.stop),
            reason=longer.reason,
            shift=earlier.shift + span.shift,
            is_brief=earlier.is_brief and span.is_brief,
        )
    return combined
