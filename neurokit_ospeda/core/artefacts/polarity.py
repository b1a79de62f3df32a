"""Detect a signal that is upside down, as a resistance is when it is read as a conductance.

Responses rise 2 to 5 times as fast as they recover, so the distribution of the slope is skewed toward rises. In an
inverted signal, it is skewed toward falls. The constants in this module were chosen or tuned.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from ..arrays import Floats, runs, samples
from ..messages import option, warn
from ..prepare.gaps import interpolate_linearly
from ..prepare.inputs import Signal
from ..prepare.resampling import in_blocks
from ..scrs.rises import rises_of
from ..segment import Segment
from ..smoothing import derivative, smooth
from .removal import Cleaned

# The signal is judged at about this rate, in Hz.
_CHECK_RATE = 4.0
# Each value at that rate is the mean of about this many input samples. For speed, faster input is thinned first.
_SAMPLES_PER_MEAN = 8
# The SD of the Gaussian that smooths the signal before its slope is taken, in s.
_SMOOTHING_SD = 0.5
# The drift is the running median of the slope over this many seconds. A shorter signal is not judged.
_DRIFT_DURATION = 30.0
# The steep falls are this percentile of the slope, and the steep rises are as far from the other end.
_STEEP_PERCENTILE = 1.0
# In an inverted signal, the steep falls are more than this many times as steep as the steep rises.
_MIN_SLOPE_RATIO = 1.5
# If that test fails, it is repeated without the movements, provided that the falls at this percentile are this many
# times as steep as the rises.
_MODERATE_PERCENTILE = 5.0
_MIN_MODERATE_RATIO = 2.0
# A running median over this many seconds removes the pulses, and one over this many samples finds the steps.
_PULSE_FILTER_DURATION = 3.0
_STEP_FILTER_SAMPLES = 5
# A step is this many times as steep as any lasting change. The steepest sample of a quick response stays below that.
_MIN_STEP_RATIO = 3.0
# The roughness is the SD of the change in slope per sample, over the SD of the smoothed slope. A signal that is rougher
# than this has an intermittent contact, which also makes steep falls.
_MAX_ROUGHNESS = 2.5
# The smallest fall that counts as an inverted response, in µS.
_MIN_FALL = 0.03
# A signal is called upside down only if it has at least this many such falls.
_MIN_FALL_COUNT = 3
# It needs this many more for each step up that was removed from it.
_FALLS_PER_STEP = 3


def check_polarity(recorded: Cleaned, signal: Signal) -> None:
    """Warn if the signal looks upside down.

    Parameters
    ----------
    recorded : Cleaned
        The signal with its artefacts left in, since inverted responses would be removed as sudden falls.
    signal : Signal
        The checked input, which gives the sampling rate.
    """
    stride = max(1, int(signal.rate // (_CHECK_RATE * _SAMPLES_PER_MEAN)))
    thinned = np.ascontiguousarray(recorded.values[::stride])
    rate = signal.rate / stride
    present = np.isfinite(thinned)
    block_size = max(1, int(rate // _CHECK_RATE))
    segment = in_blocks(interpolate_linearly(thinned, present), present, rate, block_size)
    if segment.observed.sum() <= _DRIFT_DURATION * segment.rate:
        return
    slope = _slope_of(segment)
    is_inverted = _is_upside_down(segment, slope)
    # A few movements are steeper than any response, and so hide the skew. It then shows at a less extreme percentile.
    if not is_inverted and _is_skewed_toward_falls(slope, _MODERATE_PERCENTILE, _MIN_MODERATE_RATIO):
        calm, n_steps_up = _without_movements(segment)
        # The quick rise of an upright response may have passed for a step, which leaves its recovery as a fall.
        is_inverted = _is_upside_down(calm, _slope_of(calm), _MIN_FALL_COUNT + _FALLS_PER_STEP * n_steps_up)
    if is_inverted:
        warn(
            "The signal looks upside down: it falls quickly and recovers slowly. If it is a resistance, say so, as "
            f"with {option('unit', 'kohm')}; if the amplifier inverts it, pass {option('unit', 'a.u.')} and negate it."
        )


def _slope_of(segment: Segment) -> Floats:
    """Return the smoothed slope, in µS/s."""
    return derivative(smooth(segment.values, _SMOOTHING_SD * segment.rate), segment.rate)


def _without_movements(segment: Segment) -> tuple[Segment, int]:
    """Remove brief pulses and sharp steps, in both directions alike, since the polarity is not known.

    Returns the signal without them, and the number of steps up that were removed.
    """
    level = median_filter(segment.values, samples(_PULSE_FILTER_DURATION, segment.rate) | 1, mode="nearest")
    changes = np.diff(level, prepend=level[0])
    # A step takes one sample or two, whereas a response's rise lasts longer than this median.
    lasting = median_filter(changes, _STEP_FILTER_SAMPLES, mode="nearest")
    is_step = np.abs(changes) > _MIN_STEP_RATIO * np.abs(lasting).max()
    calm = Segment(level - np.cumsum(np.where(is_step, changes, 0)), segment.rate, segment.observed)
    return calm, runs(is_step & (changes > 0))[0].size


def _is_upside_down(segment: Segment, slope: Floats, min_falls: int = _MIN_FALL_COUNT) -> bool:
    """Return whether the signal has quick falls and slow rises, and nothing but inversion explains that."""
    if not _is_skewed_toward_falls(slope):
        return False

    # Rule out an intermittent contact.
    slope_change_sd = np.std(np.diff(segment.values, 2)) * segment.rate
    if slope_change_sd > _MAX_ROUGHNESS * slope.std():
        return False

    # Rule out a downward drift.
    odd_width = min(samples(_DRIFT_DURATION, segment.rate), slope.size) | 1
    if not _is_skewed_toward_falls(slope - median_filter(slope, odd_width)):
        return False

    # If responses are few, their recoveries last long enough to set a percentile, but their rises do not. So compare
    # the steepest single rises and falls too.
    if _slope_of_steepest_rises(slope) >= _slope_of_steepest_rises(-slope):
        return False

    inverted = Segment(-segment.values, segment.rate, segment.observed)
    return rises_of(inverted, _MIN_FALL).onset.size >= min_falls


def _slope_of_steepest_rises(slope: Floats) -> float:
    """Return the slope in µS/s that `_MIN_FALL_COUNT` separate rises reach, or 0 if there are fewer rises."""
    peaks, _ = find_peaks(slope)
    if peaks.size < _MIN_FALL_COUNT:
        return 0.0
    return float(np.sort(slope[peaks])[-_MIN_FALL_COUNT])


def _is_skewed_toward_falls(
    slope: Floats, percentile: float = _STEEP_PERCENTILE, ratio: float = _MIN_SLOPE_RATIO
) -> bool:
    """Return whether the steep falls lie much further from the median slope than the steep rises do."""
    quantiles = np.array([percentile, 50, 100 - percentile]) / 100
    ranks = np.rint(quantiles * (slope.size - 1)).astype(int)
    steep_fall, median, steep_rise = np.partition(slope, ranks)[ranks]
    return bool(median - steep_fall > ratio * (steep_rise - median))
