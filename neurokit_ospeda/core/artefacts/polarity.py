"""A signal that is upside down, as a resistance taken for a conductance is."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from ..arrays import Floats, samples
from ..messages import option, warn
from ..prepare.gaps import interpolate_linearly
from ..prepare.inputs import Signal
from ..prepare.resampling import in_blocks
from ..scrs.rises import rises_of
from ..segment import Segment
from ..smoothing import derivative, smooth
from .removal import Cleaned

_RATE = 4.0  # Hz at which the signal is judged
_AVERAGED = 8  # about how many samples make each of its values
_SCALE = 0.5  # s; SD of the Gaussian under which slopes are compared
_DRIFT = 30.0  # s; a running median of the slope this long is the drift
_EXTREME = 1.0  # percent of the time; the steepest slopes of either sign
_LOPSIDED = 1.5  # times as steep; responses rise 2 to 5 times as fast as they recover
_ROUGH = 2.5  # SD of the slope's change per sample over the slope's; a contact that comes and goes is rougher
_SMALLEST = 0.03  # µS; of a fall that counts
_ENOUGH = 3  # such falls, before the signal is called upside down


def check_polarity(recorded: Cleaned, signal: Signal) -> None:
    """Warn if the signal looks upside down."""
    stride = max(1, int(signal.rate // (_RATE * _AVERAGED)))
    values, rate = np.ascontiguousarray(recorded.values[::stride]), signal.rate / stride
    present = np.isfinite(values)
    segment = in_blocks(interpolate_linearly(values, present), present, rate, max(1, int(rate // _RATE)))
    if segment.observed.sum() > _DRIFT * segment.rate and _is_upside_down(segment):
        warn(
            "The signal looks upside down: it falls quickly and recovers slowly. If it is a resistance, say so, as "
            f"with {option('unit', 'kohm')}; if the amplifier inverts it, pass {option('unit', 'a.u.')} and negate it."
        )


def _is_upside_down(segment: Segment) -> bool:
    """Tell whether the signal falls as responses rise, and rises as they recover."""
    slope = derivative(smooth(segment.values, _SCALE * segment.rate), segment.rate)
    if not _is_lopsided(slope):
        return False
    roughness = np.std(np.diff(segment.values, 2)) * segment.rate
    if roughness > _ROUGH * slope.std():
        return False
    if not _is_lopsided(slope - median_filter(slope, min(samples(_DRIFT, segment.rate), slope.size) | 1)):
        return False
    # Where responses are few, their recoveries fill the extreme share of the time, and their rises do not.
    if _steepest(slope) >= _steepest(-slope):
        return False
    return rises_of(Segment(-segment.values, segment.rate, segment.observed), _SMALLEST).onset.size >= _ENOUGH


def _steepest(slope: Floats) -> float:
    """Return the slope in µS/s that `_ENOUGH` separate rises reach."""
    tops = np.sort(slope[find_peaks(slope)[0]])
    return float(tops[-_ENOUGH]) if tops.size >= _ENOUGH else 0.0


def _is_lopsided(slope: Floats) -> bool:
    ranks = np.rint(np.array([_EXTREME, 50, 100 - _EXTREME]) / 100 * (slope.size - 1)).astype(int)
    fall, usual, rise = np.partition(slope, ranks)[ranks]
    return bool(usual - fall > _LOPSIDED * (rise - usual))
