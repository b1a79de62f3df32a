"""Brief masked spans, such as a shock's: what they hide of a response, and what they do not.

A response's rise and fall outlast such a span. So the signal on either side tells whether one began, and
whether its peak is still to come. Only a peak within the span is lost.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints, cover, runs, samples
from ..core.noise import difference, noise_sd
from ..core.scrs.cut import rising_for
from .source import Scorable

LONGEST_MASK = 1.5  # s
_EDGE = 0.2  # s over which the level beside a span, and at a trough or a peak, is averaged
_TREND = 1.0  # s before a span that show where the signal was heading
_FALL = 3.0  # s after its peak, by which a response has lost
_FALLEN = 0.1  # at least this share of its height
_NOISE_REACH = 10.0  # s before a span from which the noise is taken
_Z = 4.0  # noise SDs that a rise across a span must reach
_SAME_ONSET = 0.5  # s


def across_masks(recording: Scorable, known: Floats | None = None) -> Scorable:
    """Return the recording with its brief spans closed, and the responses at them either measured or `hidden`.

    An epoch is too short to find them, so it brings those that are `known`, as `masked_responses` gave them.
    """
    starts, stops = _brief_spans(recording)
    rows = masked_responses(recording) if known is None else known
    if not (starts.size or rows.size):
        return recording
    measured = np.isfinite(rows[:, 1])
    added = np.column_stack([rows[measured], np.full((measured.sum(), 2), np.nan)])
    scrs = np.vstack([recording.scrs, added])
    order = scrs[:, 0].argsort()
    peaks = np.append(recording.peaks, np.full(len(added), np.nan))
    seen = recording.seen | cover(starts, stops, recording.seen.size)
    return replace(recording, seen=seen, scrs=scrs[order], peaks=peaks[order], hidden=rows[~measured, 0])


def masked_responses(recording: Scorable) -> Floats:
    """Return rows of the onset (s) and the amplitude (µS; NaN if hidden) of the responses at brief spans."""
    found = (_response_at(recording, *span) for span in zip(*_brief_spans(recording), strict=True))
    return np.array([row for row in found if row is not None]).reshape(-1, 2)


def _brief_spans(recording: Scorable) -> tuple[Ints, Ints]:
    rate, (starts, stops) = recording.rate, runs(~recording.seen)
    brief = (starts > 0) & (stops < recording.seen.size) & (stops - starts <= LONGEST_MASK * rate + 1)
    for time in recording.joins:
        brief &= (starts > time * rate + 1) | (stops < time * rate - 1)  # the level may differ across these
    return starts[brief], stops[brief]


def _response_at(recording: Scorable, start: int, stop: int) -> tuple[float, float] | None:
    """Return the onset (s) and amplitude (µS; NaN if hidden) of a response at a span that the SCR table lacks."""
    rate, signal = recording.rate, recording.signals["eda"]
    before = signal[recording.stretch_of(start - 1).start : start]
    after = signal[stop : recording.stretch_of(stop).stop]
    risen_for, rising_on = rising_for(before, rate), rising_for(-after[::-1], rate)
    onset = start / rate - risen_for
    onsets = np.append(recording.scrs[:, 0], recording.doubtful)
    peaks = np.append(recording.peaks, recording.doubtful + LONGEST_MASK)
    # The table may have the response that ends at the span, or the one that goes on after it.
    if np.any((onsets <= start / rate) & (peaks >= onset)) and risen_for:
        listed_across = (onsets <= start / rate) & (peaks >= stop / rate)
        if listed_across.any() or not rising_on:
            return None
        risen_for, onset = 0.0, start / rate
    listed_after = (onsets <= stop / rate + _SAME_ONSET) & (peaks >= stop / rate)
    if rising_on and listed_after.any():
        return (onset, np.nan) if risen_for else None

    edge, length = samples(_EDGE, rate), (stop - start) / rate
    jump = after[:edge].mean() - before[-edge:].mean()
    noise = noise_sd(difference(before[-samples(_NOISE_REACH, rate) :], 2))[-1]
    least = max(recording.threshold, _Z * noise * np.sqrt(2 / edge))
    smooth = np.convolve(after[: samples(rising_on + _FALL, rate)], np.ones(edge) / edge, "valid")
    crest = int(smooth[: samples(rising_on + _TREND, rate)].argmax())
    drift = max(_slope(before[-samples(_TREND, rate) :], rate), 0) * length
    if not (risen_for or rising_on or jump - drift > least):
        return None
    # A level that neither rises on, nor crests and falls, had its peak within the span, or is a step of the contact.
    falls_again = smooth[crest] - smooth[-1] > _FALLEN * jump > 0
    if not (rising_on or (crest > 0 and falls_again)):
        return onset, np.nan

    until_onset = max(before.size - round(risen_for * rate) + 1, 1)
    trough = before[:until_onset][-edge:].mean()
    if not risen_for:  # it began within the span, about where its slope leads back to the trough
        slope = _slope(after[: 2 * edge], rate)
        time_to_climb = max(jump, 0) / max(slope, 1e-9)
        onset = stop / rate - min(time_to_climb, length)
    amplitude = smooth[crest] - trough
    return (onset, amplitude) if amplitude >= least else None


def _slope(values: Floats, rate: float) -> float:
    """Return the slope of a line through values, in µS/s."""
    return float(np.polyfit(np.arange(values.size) / rate, values, 1)[0]) if values.size > 1 else 0.0
