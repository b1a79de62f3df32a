"""Detect motion artefacts ("movements") as changes of level that skin conductance cannot make.

A skin conductance response rises over a second or more, and then recovers gradually. That gives two rules:

1. A fall is an artefact if it is larger than any recovery could be. `sudden_falls` measures the excess, and
   `movements_from_falls` finds where each such artefact begins and ends.
2. A sudden rise is an artefact if no recovery follows it: two seconds later, either all of the rise is left, or none
   of it. `movements_from_rises` applies this rule.

A movement lasts until the signal is back at its baseline, the level that it would have had without the movement. If it
does not come back, the movement is a *step*. We distinguish two kinds of rise that do come back: a *knock* is sharp and
leaves no tail, and a *press* on the electrode is tall and falls as quickly as it rose.

Changes are measured over a *window*, whose length in samples sets the time scale of the search. Unless a comment gives
another origin, the constants in this module were chosen or tuned, and do not come from the literature.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, runs, samples
from .noise import QUIET_SHARE, difference, noise_sd, unevenness
from .response import DECAY, ONSET_SLOPE
from .segment import Segment
from .smoothing import rolling_max, rolling_min, shifted

# --- The threshold for a movement ---

# The smallest movement at a level of 1 µS, in µS. The threshold grows with the square root of the level, which is a
# compromise between an absolute and a relative limit.
_THRESHOLD_AT_ONE_MICROSIEMENS = 0.075
# Below this level, in µS, the threshold shrinks no further.
_LOWEST_LEVEL = 0.1
# A dip or a pulse smaller than this, in µS, spoils no trial. It is the highest amplitude criterion in common use. The
# artefact search and the trial scores use it. A smaller rise beside a disturbance (see `Decomposition.doubtful`) does
# not count in a trial either, since the disturbance may have caused it.
SMALLEST_DISTURBANCE = 0.05

# --- The threshold that noise sets ---

# A change must exceed this many SDs of the changes that noise makes. Normal noise does so about once in a day.
_NOISE_Z = 5.5
# Noise is estimated from the calmest part of this many seconds. The time is long so that it holds some calm signal even
# where movements are frequent, and would otherwise be mistaken for noise.
_CALM_NOISE_DURATION = 600.0
# Louder noise counts too if it is white and stationary for this many seconds.
_STATIONARY_NOISE_DURATION = 120.0
# Noise counts as white if its SD over a window is less than this many times its SD at the highest frequencies.
_WHITE_NOISE_RATIO = 1.2
# Movements are assumed to fill at least this share of the time, so that they show in the tail of the distribution.
_MOVEMENT_TIME_SHARE = 0.03
# Noise counts as stationary if that tail exceeds the tail of a normal distribution by fewer standard errors than this.
_STATIONARY_Z = 3.0
# A change of up to this many times the ADC resolution may be quantisation error.
_QUANTISATION_STEPS = 2.5

# --- What a recovery can look like ---

# A recovery can only lose what the signal gained within this many seconds before.
_RECOVERY_MEMORY = 10.0
# The shortest time constant of a recovery, in s. It allows a loss of 70% in half a second.
_FASTEST_RECOVERY_TAU = 0.42
# A recovery is gradual: in one window it loses at most this many times as much as in the previous or the next window.
_MAX_LOSS_RATIO = 3.0
# The tail of a rise is judged over this many seconds after its peak.
_TAIL_DURATION = 2.0
# Within that time, a response changes by at least this share of its height. A step changes less.
_MIN_TAIL_CHANGE = 0.22
# At the end of that time, a response still has at least this share of its height. A knock has less.
_MIN_TAIL_HEIGHT = 0.05

# --- The extent and the kind of a movement ---

# The search looks this many windows before a fall for the rise that it undoes, and as many after it for the return.
_MAX_RETURN_WINDOWS = 16
# A step down may still be undone by a step up within this many windows.
_MAX_LATE_RETURN_WINDOWS = 60
# A rise that belongs to a movement lasts at most this many windows. A fall undoes any rise that came within that time,
# but an earlier rise only if it was sudden.
_MAX_RISE_WINDOWS = 5
# A knock reaches its peak within this many windows.
_KNOCK_RISE_WINDOWS = 2.5
# The signal counts as being at its baseline if it is no further from it than this share of the fall.
_BASELINE_TOLERANCE = 0.4
# The baseline before a slow dip is taken from this many seconds.
_DIP_BASELINE_DURATION = 12.0
# This share of the height of a press may remain afterwards, because pressing improves the contact.
_PRESS_RESIDUE = 0.1
# In an AC-coupled recording, the high-pass filter removes the tail of a response, which then resembles a knock. Unlike
# a knock, it keeps falling after `_TAIL_DURATION`, by more than this share of its height.
_MIN_CONTINUED_FALL = 0.12
# The usual high-pass filter of 0.05 Hz takes a response no further below its onset than this share of its height.
_MAX_UNDERSHOOT = 0.5
# When a sensor starts, is put back or is pressed, the level rises to more than this many times its previous value.
_CONTACT_RATIO = 1.5


class Movement(NamedTuple):
    """One motion artefact, in samples of the signal that was searched."""

    start: int  # the first sample away from the baseline
    stop: int  # exclusive; sample ``stop - 1`` is the first that is back at the baseline, or at the new level
    is_step: bool  # whether the signal stays at a new level


class SuddenFalls(NamedTuple):
    """The result of `sudden_falls`. Both arrays are in µS, with the shape (n_samples,)."""

    size: Floats  # the part of the fall in the window after each sample that no recovery explains
    noise: Floats  # the largest change that noise makes within a window


def smallest_at(level: Any) -> Any:
    """Return the movement threshold in µS for a level in µS (a number or an array), without regard to noise."""
    return _THRESHOLD_AT_ONE_MICROSIEMENS * np.sqrt(np.maximum(level, _LOWEST_LEVEL))


def change_by_noise(segment: Segment, window: int) -> Floats:
    """Return, for each sample, the largest change in µS that noise or quantisation makes within `window` samples."""
    second_differences = difference(segment.values, 2, window)
    calm_sd = noise_sd(second_differences, QUIET_SHARE, samples(_CALM_NOISE_DURATION, segment.rate), segment.observed)
    # The difference between two independent samples has √2 times the SD of one.
    return np.maximum(_NOISE_Z * np.sqrt(2) * calm_sd, _QUANTISATION_STEPS * segment.step)


def sudden_falls(
    segment: Segment, window: int, threshold: Floats, noise: Floats, memory: float = _RECOVERY_MEMORY
) -> SuddenFalls:
    """Measure by how much the signal falls faster than a recovery could.

    The largest plausible recovery within a window is bounded in two ways: by the fastest exponential decay of what the
    signal has recently gained, and by the losses in the neighbouring windows. The rest of the fall is unexplained.

    Parameters
    ----------
    segment : Segment
        The signal, in µS.
    window : int
        The number of samples over which a fall is measured.
    threshold : ndarray, shape (n_samples,)
        The smallest fall of interest, in µS. If no fall exceeds it, the noise is not estimated again.
    noise : ndarray, shape (n_samples,)
        The result of `change_by_noise`, in µS.
    memory : float
        A recovery can only lose what was gained within this many seconds.

    Returns
    -------
    SuddenFalls
        The unexplained fall after each sample, and `noise`, raised wherever louder stationary noise sets in.
    """
    level = segment.values
    fall = level - rolling_min(level, 0, window)
    loss = level - shifted(level, window)
    loss_before = shifted(loss, -window)
    loss_after = shifted(loss, window)

    # First bound: the fastest exponential decay of the recent gain.
    recent_gain = level - rolling_min(level, samples(memory, segment.rate), 0)
    fastest_decay = recent_gain * -np.expm1(-window / segment.rate / _FASTEST_RECOVERY_TAU)

    # Second bound: a recovery is gradual. Just after a peak it slows down the most, and noise may hide the loss in the
    # next window, so there we allow for the noise too. The signal has just peaked if it gained more in the last two
    # windows than it loses now.
    has_just_peaked = level - rolling_min(level, 2 * window, 0) > fall
    gradual_loss = _MAX_LOSS_RATIO * np.maximum(loss_before, loss_after) + np.where(has_just_peaked, noise, 0)
    recovery = np.maximum(np.minimum(fastest_decay, gradual_loss), 0)

    # A fall that merely continues is a recovery, however steep it is. It counts only as far as it has become steeper.
    steepening = rolling_max(loss - loss_before, window, window)
    unexplained = np.minimum(fall - recovery, steepening)

    # The second estimate of the noise is slow to compute, and only matters if there is a fall to judge.
    if np.any(unexplained > np.maximum(threshold, noise)):
        noise = np.maximum(noise, _NOISE_Z * np.sqrt(2) * _stationary_noise_sd(segment, window))
    return SuddenFalls(unexplained, noise)


def _stationary_noise_sd(segment: Segment, window: int) -> Floats:
    """Return the local SD of the noise in µS where it is white and stationary, and 0 elsewhere.

    `change_by_noise` uses the calmest time, so it misses noise that is loud in only a part of the recording. A series
    of movements is loud too, but it is neither white nor stationary.
    """
    width = samples(_STATIONARY_NOISE_DURATION, segment.rate)
    second_differences = difference(segment.values, 2, window)
    sd_over_window = noise_sd(second_differences, 0.5, width, segment.observed)
    high_frequency_sd = noise_sd(difference(segment.values, 4), 0.5, width, segment.observed)
    is_white = sd_over_window < _WHITE_NOISE_RATIO * high_frequency_sd
    is_stationary = unevenness(second_differences, width, segment.observed, _MOVEMENT_TIME_SHARE) < _STATIONARY_Z
    return rolling_max(np.where(is_white & is_stationary, sd_over_window, 0), width // 2, width // 2)


def movements_from_falls(level: Floats, falling: Bools, window: int) -> list[Movement]:
    """Find the extent of the movement around each sudden fall.

    A movement includes the rise that the fall undoes, if there is one, and the time until the signal is back at its
    baseline. A step down that is undone much later gives a second movement, the step back up.

    Parameters
    ----------
    level : ndarray, shape (n_samples,)
        The signal, in µS.
    falling : ndarray of bool, shape (n_samples,)
        True where the window after the sample holds a sudden fall.
    window : int
        The window, in samples.

    Returns
    -------
    list of Movement
        They may overlap.
    """
    starts, stops = runs(falling[:-1])
    movements = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        movement = _extent_of_fall(level, start, stop, window)
        movements.append(movement)
        if movement.is_step:
            step_back = _late_return(level, movement, window)
            if step_back is not None:
                movements.append(step_back)
    return movements


def _extent_of_fall(level: Floats, start: int, stop: int, window: int) -> Movement:
    """Return the movement around one run of falling windows, which begin at the samples from `start` to `stop`."""
    # Find the levels before and after the fall. If the window before the run already lost much, the fall began there,
    # and its first part was mistaken for a recovery.
    last_window = level[stop : stop + window]
    low = last_window.min()
    if start >= window and level[start - window] - level[start] > (level[start] - low) / 2:
        start -= window
    first_window = level[start : start + window]
    high = first_window.max()
    tolerance = _BASELINE_TOLERANCE * abs(high - low)

    # Find the last high sample and the first low one. A window detects a sharp fall before the fall begins.
    _, high_run_stops = runs(first_window >= high - tolerance)
    top = start + int(high_run_stops[0]) - 1
    bottom = stop + int(np.argmax(last_window <= low + tolerance / 4))

    # If the fall undoes a rise, the movement began with that rise, and the baseline is the level before it.
    onset = _onset_of_undone_rise(level, top, high, low, window)
    if onset is None:
        last_at_baseline = top
        baseline = high
    else:
        last_at_baseline = onset
        # If the rise began far below the end of the fall, as a response does, the signal need not go back that far.
        baseline = max(level[onset], low - tolerance)

    # The movement ends when the signal stays at the baseline, or above it, for a whole window.
    horizon = _MAX_RETURN_WINDOWS * window
    lowest_ahead = rolling_min(level[bottom : bottom + horizon + window], 0, window)[:horizon]
    is_back = lowest_ahead >= baseline - tolerance
    if not is_back.any():
        return Movement(last_at_baseline + 1, bottom + 1, is_step=True)
    return Movement(last_at_baseline + 1, bottom + int(is_back.argmax()) + 1, is_step=False)


def _onset_of_undone_rise(level: Floats, top: int, high: float, low: float, window: int) -> int | None:
    """Return the last sample before the rise that a fall undoes, or None if there is no such rise.

    The fall begins at the sample `top`, and goes from `high` to `low` µS.
    """
    tolerance = _BASELINE_TOLERANCE * abs(high - low)

    # Go back in time to where the signal last rose through the level halfway between `low` and `high`.
    backward = level[max(top - _MAX_RETURN_WINDOWS * window + 1, 0) : top + 1][::-1]
    samples_ago = int(np.argmax(backward <= (high + low) / 2))
    if samples_ago == 0:
        return None
    if backward[:samples_ago].max() >= high + tolerance:  # the rise was far larger than the fall
        return None
    halfway = top - samples_ago

    # A rise that came long before the fall belongs to it only if it was sudden.
    jump = level[min(halfway + window, level.size - 1)] - level[max(halfway - window + 1, 0)]
    if samples_ago >= _MAX_RISE_WINDOWS * window and jump <= high - low - tolerance:
        return None

    # Go further back, until the slope has flattened or the level is well below the end of the fall.
    rise_backward = backward[samples_ago - 1 : samples_ago + _MAX_RISE_WINDOWS * window]
    gains = -np.diff(rise_backward, append=np.inf)  # so that the earliest sample is an onset if no other is
    is_flat = gains <= ONSET_SLOPE * gains[:window].max()
    is_onset = is_flat | (rise_backward <= low - tolerance)
    return halfway + 1 - int(is_onset.argmax())


def _late_return(level: Floats, step_down: Movement, window: int) -> Movement | None:
    """Return the step up that later undoes a step down, or None. It must be quick, and end at the old level."""
    high = level[step_down.start - 1]
    low = level[step_down.stop - 1]
    tolerance = _BASELINE_TOLERANCE * (high - low)
    longest_rise = _MAX_RISE_WINDOWS * window
    hold = 2 * longest_rise
    later = level[step_down.stop : step_down.stop + _MAX_LATE_RETURN_WINDOWS * window + hold]
    if tolerance <= 0 or later.size <= hold:
        return None

    # The signal must stay near the old level. A response would overshoot that level, or recover from it.
    is_back = rolling_max(np.abs(later - high), 0, hold)[:-hold] <= tolerance
    if not is_back.any():
        return None
    first_back = int(is_back.argmax())

    # It must have left the low level only shortly before.
    still_low = np.flatnonzero(later[:first_back] <= low + tolerance / 4)
    if not still_low.size or first_back - still_low[-1] > longest_rise:
        return None

    arrival = later[first_back : first_back + longest_rise]
    end_of_rise = first_back + int(np.argmax(arrival >= arrival.max() - tolerance / 4))
    return Movement(step_down.stop + int(still_low[-1]), step_down.stop + end_of_rise + 1, is_step=True)


def movements_from_rises(segment: Segment, window: int, threshold: Floats, not_skin: Bools) -> list[Movement]:
    """Find the sudden rises that are not followed by a recovery.

    Each rise is tested, in this order, for being a knock, a press, a step up, and a sensor that makes contact.

    Parameters
    ----------
    segment : Segment
        The signal, in µS.
    window : int
        The window, in samples.
    threshold : ndarray, shape (n_samples,)
        Only rises of more than this many µS within a window are tested.
    not_skin : ndarray of bool, shape (n_samples,)
        The samples known to be out of range or in a step. Contact can only be made after those, or at the start.

    Returns
    -------
    list of Movement
        They may overlap.
    """
    level = segment.values
    tail = samples(_TAIL_DURATION, segment.rate)
    gains = shifted(level, window) - level
    onsets, stops = runs(gains > threshold)
    peaks = _position_of_largest(level, onsets, stops + window)

    # Without its tail, a rise cannot be judged.
    has_tail = peaks + tail < level.size
    onsets, stops, peaks = onsets[has_tail], stops[has_tail], peaks[has_tail]
    steepest = _position_of_largest(gains, onsets, stops)

    # Nearly all rises are ordinary responses, so these tests are made for all of them at once.
    lowest_in_tail = rolling_min(level, 0, tail)[peaks]
    largest_residue = max(_MIN_TAIL_HEIGHT, _PRESS_RESIDUE) * (level[peaks] - level[onsets])
    comes_back = lowest_in_tail < level[onsets] + largest_residue
    is_step = _is_step_up(level, steepest, window, tail, threshold)
    had_no_contact = (onsets == 0) | not_skin[onsets - 1] | not_skin[onsets]

    movements = []
    for index in np.flatnonzero(comes_back | is_step | had_no_contact):
        onset, stop, peak = int(onsets[index]), int(stops[index]), int(peaks[index])
        if not segment.observed[onset : peak + tail].all():
            continue

        fall_length = _knock_fall_length(segment, onset, peak, window) or _press_fall_length(level, onset, peak, tail)
        if fall_length:
            movements.append(Movement(onset + 1, peak + fall_length + 1, is_step=False))
            continue

        if is_step[index]:
            step_start = int(steepest[index]) + 1
            movements.append(Movement(step_start, step_start + window, is_step=True))
            continue

        # A sensor that makes contact climbs far, and then stays level.
        if had_no_contact[index] and level[peak] > _CONTACT_RATIO * abs(level[onset]):
            change_in_tail = np.ptp(level[peak : peak + tail + 1])
            if change_in_tail < _MIN_TAIL_CHANGE * (level[peak] - level[onset]):
                movements.append(Movement(onset, stop + window, is_step=True))
    return movements


def _position_of_largest(values: Floats, starts: Ints, stops: Ints) -> Ints:
    """Return the index of the largest value in each span."""
    spans = zip(starts.tolist(), stops.tolist(), strict=True)
    return np.array([start + values[start:stop].argmax() for start, stop in spans], dtype=np.intp)


def _knock_fall_length(segment: Segment, onset: int, peak: int, window: int) -> int | None:
    """Return the number of samples from the peak to the end of a knock, or None if the rise is not a knock."""
    if peak - onset > _KNOCK_RISE_WINDOWS * window:
        return None
    level = segment.values
    tail = samples(_TAIL_DURATION, segment.rate)
    height = level[peak] - level[onset]

    # Extrapolate the baseline to the end of the tail. It declines either as it did just before the rise, or as the
    # recovery from an earlier response would, whichever is faster. Both rates are in µS/s.
    observed_decline = (level[max(onset - tail, 0)] - level[onset]) / _TAIL_DURATION
    memory = samples(_RECOVERY_MEMORY, segment.rate)
    recent_gain = level[onset] - level[max(onset - memory, 0) : onset + 1].min()
    decline = max(observed_decline, recent_gain / DECAY)
    baseline = level[onset] - decline * (peak + tail - onset) / segment.rate
    fall_length = _samples_to_baseline(level[peak : peak + tail + 1], baseline, _MIN_TAIL_HEIGHT * height)
    if not fall_length:
        return None

    # Rule out a quick response in an AC-coupled recording, which falls smoothly and goes on to a shallow undershoot.
    continued_fall = level[peak + tail] - level[peak + tail : peak + 2 * tail + 1].min()
    falls_smoothly = np.all(np.diff(level[peak : peak + tail + window + 1 : window]) < 0)
    undershoot = level[onset] - level[peak : peak + 2 * tail + 1].min()
    if continued_fall > _MIN_CONTINUED_FALL * height and falls_smoothly and undershoot < _MAX_UNDERSHOOT * height:
        return None
    return fall_length


def _press_fall_length(level: Floats, onset: int, peak: int, tail: int) -> int | None:
    """Return the number of samples from the peak to the end of a press, or None if the rise is not a press."""
    rise_length = peak - onset
    if rise_length > tail or level[peak] <= _CONTACT_RATIO * abs(level[onset]):
        return None
    residue = _PRESS_RESIDUE * (level[peak] - level[onset])
    fall_length = _samples_to_baseline(level[peak : peak + tail + 1], level[onset], residue)
    if fall_length and fall_length <= rise_length:
        return fall_length
    return None


def _samples_to_baseline(from_peak: Floats, baseline: float, tolerance: float) -> int | None:
    """Return the length of a fall in samples, or None if it ends `tolerance` µS or more above the `baseline`."""
    bottom = from_peak.min()
    if bottom < baseline + tolerance:
        return int(np.argmax(from_peak <= bottom + tolerance))
    return None


def _is_step_up(level: Floats, steepest: Ints, window: int, tail: int, threshold: Floats) -> Bools:
    """Return whether each rise is complete within its `steepest` window, and the earlier trend then resumes."""
    # Take the change in that window and in each window of the tail, relative to the trend before the rise.
    trend = level[steepest] - level[np.maximum(steepest - window, 0)]
    edges = steepest[:, None] + np.arange(0, window + tail + 1, window)
    changes = np.diff(level.take(edges, mode="clip")) - trend[:, None]
    changes[edges[:, 1:] >= level.size] = 0
    jump = changes[:, 0]
    # Subtracting a falling trend makes the jump look larger, which must not lift it over the threshold.
    is_large = jump + np.minimum(trend, 0) > threshold[steepest]
    return is_large & (np.abs(changes[:, 1:]).sum(axis=1) < _MIN_TAIL_CHANGE * jump)


def slow_dip(level: Floats, rate: float) -> Floats:
    """Measure how far the level has just sunk below its baseline, in a dip too slow to count as a sudden fall.

    Parameters
    ----------
    level : ndarray, shape (n_samples,)
        The smoothed signal, in µS.
    rate : float
        Its sampling rate, in Hz.

    Returns
    -------
    ndarray, shape (n_samples,)
        The depth reached within the last `_TAIL_DURATION` seconds, in µS. It is 0 or less where there is no dip.
    """
    window = samples(_TAIL_DURATION, rate)
    history = samples(_DIP_BASELINE_DURATION, rate)

    # A loss is no dip as far as it continues an earlier fall, or gives back a recent rise.
    loss = shifted(level, -window) - level
    earlier_loss = np.maximum(shifted(rolling_max(loss, history - 2 * window, 0), -window), 0)
    recent_gain = np.maximum(rolling_max(-loss, history // 2, 0), 0)
    unexplained_loss = loss - earlier_loss - recent_gain

    # It must also take the level below its recent minimum.
    below_recent_minimum = shifted(rolling_min(level, history, 0), -window) - level
    depth = np.minimum(unexplained_loss, below_recent_minimum)

    # At the start, a fall may be the recovery from a response that came before the recording.
    depth[: samples(_RECOVERY_MEMORY, rate)] = 0
    return depth
