"""Find the rises that a gap or the end of a segment cuts short. Their onset is known, but their full size is not."""

import numpy as np

from ..arrays import Floats, runs, samples
from ..noise import difference, noise_sd
from ..prepare.gaps import InputSegment
from ..response import ONSET_SLOPE
from .measures import Rises

# The signal is averaged in blocks of this many seconds, and slopes are taken between the blocks. Chosen.
_BLOCK = 0.25
# The drift and the noise are estimated from the last this many seconds of the signal. Chosen.
_HISTORY = 20.0
# With fewer blocks than this, neither can be estimated. Chosen.
_MIN_BLOCKS = 4
# The slope of a rise exceeds the drift by more than this, in µS/s. It was chosen to match an SCR of about 0.02 µS.
_MIN_SLOPE = 0.02
# It also exceeds the drift by more than this many SDs of the slope's noise. Chosen.
_Z_SLOPE = 3.0
# A trial is scored only if the signal goes on for this many seconds after its response window. By then, a typical
# response that began at the window's very end has reached its peak. So only a longer rise can be cut short in a trial.
TIME_TO_PEAK = 2.0
# The onset of a rise that is cut short may be wrong by this many seconds. Chosen.
_ONSET_ERROR = 0.5


def cut_short(input_segment: InputSegment, rate: float, measured: Rises, threshold: float) -> Rises:
    """Find the long rises that run into a gap or into the end of the segment.

    Parameters
    ----------
    input_segment : InputSegment
        The signal, at the input's rate.
    rate : float
        That rate in Hz.
    measured : Rises
        The rises that are already known, in samples of `input_segment`. They are not returned again.
    threshold : float
        The amplitude in µS that a rise must have reached when it is cut.

    Returns
    -------
    Rises
        In samples of `input_segment`. The peak and the recovery are NaN, and the amplitude is what had been reached.
    """
    values = input_segment.values
    block = samples(_BLOCK, rate)
    onsets = []
    amplitudes = []
    for start, stop in np.column_stack(runs(input_segment.usable)).tolist():
        duration = rising_for(values[start:stop], rate)
        if duration < TIME_TO_PEAK - _ONSET_ERROR:
            continue
        onset = max(stop - round(duration * rate), start)
        trough_level = values[max(onset - block, start) : onset + 1].mean()
        amplitude = values[stop - block : stop].mean() - trough_level
        # A known rise is the same one if it begins before the cut, and peaks clearly after this onset.
        is_known = np.any((measured.onset < stop) & (measured.peak > onset + 2 * _ONSET_ERROR * rate))
        if amplitude >= threshold and not is_known:
            onsets.append(onset)
            amplitudes.append(amplitude)
    return Rises(
        onset=np.array(onsets, dtype=float),
        peak=np.full(len(onsets), np.nan),
        recovery=np.full(len(onsets), np.nan),
        amplitude=np.array(amplitudes, dtype=float),
    )


def rising_for(values: Floats, rate: float) -> float:
    """Return for how many seconds a response has been rising at the end of a signal; 0 if none is.

    The signal is in µS, and has no gaps. It is averaged in blocks, since a centred filter would need later samples.
    """
    block = samples(_BLOCK, rate)
    n_blocks = min(values.size, samples(_HISTORY, rate)) // block
    if n_blocks < _MIN_BLOCKS:
        return 0.0
    levels = values[values.size - n_blocks * block :].reshape(n_blocks, block).mean(axis=1)

    # The slopes run backward in time from the end. An upward drift is subtracted.
    slopes = np.diff(levels)[::-1] * rate / block
    excess = slopes - max(float(np.median(slopes)), 0)
    # The difference of two levels has sqrt(2) times the noise of one.
    slope_noise = noise_sd(difference(levels, 2))[-1] * np.sqrt(2) * rate / block
    min_excess = max(_MIN_SLOPE, _Z_SLOPE * slope_noise)
    n_rising = np.argmax(excess <= min_excess)
    if n_rising == 0:
        return 0.0

    # The onset is where the slope was last below `ONSET_SLOPE` of its maximum. The last level stands for the middle of
    # its block, which adds half a block.
    n_since_onset = np.argmax(excess <= ONSET_SLOPE * excess[:n_rising].max())
    return (n_since_onset + 0.5) * block / rate
