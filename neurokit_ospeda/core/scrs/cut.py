"""Rises that a gap or an end cuts short: their onset is known, and their full size is not."""

import numpy as np

from ..arrays import Floats, runs, samples
from ..noise import difference, noise_sd
from ..prepare.gaps import InputSegment
from ..response import ONSET_SLOPE
from .measures import Rises

_BLOCK = 0.25  # s; the slope is taken between means of this length
_CONTEXT = 20.0  # s; this much signal tells its drift and its noise
_MIN_SLOPE = 0.02  # µS/s above the drift; the rise of an SCR of about 0.02 µS
_Z = 3.0  # noise SDs that the slope must reach too
# A trial is scored only if the signal goes on for this many seconds after its response window. By then, a typical
# response that began at the window's very end has reached its peak. So only a longer rise can be cut short in a trial.
TIME_TO_PEAK = 2.0
_ONSET_ERROR = 0.5  # s by which the onset of a rise that is cut short may be off


def cut_short(input_segment: InputSegment, rate: float, measured: Rises, threshold: float) -> Rises:
    """Return the long rises that run into a gap or into the segment's end, and are not among those `measured`.

    Positions are in the segment's samples. A rise has no peak, and its amplitude is what it had reached, in µS.
    """
    rows = []
    width = samples(_BLOCK, rate)
    for start, stop in np.column_stack(runs(input_segment.usable)).tolist():
        duration = rising_for(input_segment.values[start:stop], rate)
        if duration < TIME_TO_PEAK - _ONSET_ERROR:
            continue
        onset = max(stop - round(duration * rate), start)
        trough = input_segment.values[max(onset - width, start) : onset + 1].mean()
        amplitude = input_segment.values[stop - width : stop].mean() - trough
        is_measured = np.any((measured.onset < stop) & (measured.peak > onset + 2 * _ONSET_ERROR * rate))
        if amplitude >= threshold and not is_measured:
            rows.append([onset, np.nan, np.nan, amplitude])
    return Rises._make(np.reshape(rows, (-1, 4)).T)


def rising_for(values: Floats, rate: float) -> float:
    """Return for how many seconds a signal without gaps has been in a response's rise at its end; 0 if it is not."""
    width = samples(_BLOCK, rate)
    count = min(values.size, samples(_CONTEXT, rate)) // width
    if count < 4:
        return 0.0
    levels = values[values.size - count * width :].reshape(count, width).mean(axis=1)
    slopes = np.diff(levels)[::-1] * rate / width  # the latest first
    excess = slopes - max(float(np.median(slopes)), 0)
    noise = noise_sd(difference(levels, 2))[-1] * np.sqrt(2) * rate / width
    least = max(_MIN_SLOPE, _Z * noise)
    rise = excess[: np.argmax(excess <= least)]
    if not rise.size:
        return 0.0
    return (np.argmax(excess <= ONSET_SLOPE * rise.max()) + 0.5) * width / rate
