"""The bursts of a driver, and the response that each causes."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ..arrays import Floats, Ints, cover, maxima, samples, scatter
from ..response import BURST, plain_deconvolution
from ..segment import Segment
from ..smoothing import smooth
from .measures import Rises

_APART = 1.25  # s; closer maxima are one burst, as nerve bursts last about a second
_VALLEY = 0.2  # between two bursts, the pooled driver falls by at least this share of the lower
_CONTEXT = 4.0  # s on either side, within which a prominence is judged
_BEFORE = 2.0  # s that a burst may last before its maximum
_AFTER = 4.0  # s that it may last after it
_SILENCE = 0.1  # share of its maximum below which a burst is over
_PLAIN_NEAR = 0.75  # s; how far the plain deconvolution's maximum may lie from the burst's
_SHOWN = 0.3  # its least prominence, as a share of the burst's height

# A sustained burst has no single maximum, so it is known by the rise that it causes.
LONG_RISE = 2.5  # s; a brief burst's rise is over sooner
_LEAD = 0.5  # s by which the burst may precede that rise
_PAUSE = 0.33  # share of its height by which the plain deconvolution falls between brief bursts in one rise


class Bursts(NamedTuple):
    """Bursts in time order."""

    peak: Ints
    start: Ints
    area: Floats  # the sum of the driver's samples
    contrast: Floats  # µS; the white noise of which the signal's own sign of the burst would be one SD


def find_bursts(driver: Floats, segment: Segment, taps: Floats, pooling: float = BURST) -> Bursts:
    """Return the bursts of a driver that the signal shows too, given the `taps` that undo the response's shape.

    Where a response decays more slowly than the shape, a sparse driver props it up with a train of
    bursts. The plain deconvolution is smooth there, whereas a true burst is a maximum of it.
    """
    rate, context = segment.rate, samples(_CONTEXT, segment.rate)
    pooled = smooth(driver, pooling * rate)
    peaks, prominences = maxima(pooled, context, distance=samples(_APART, rate))
    peaks = peaks[prominences > _VALLEY * pooled[peaks]]
    starts, shares = driver_shares(driver, peaks, rate)

    plain, gain = plain_deconvolution(segment.values, taps, rate)
    prominences = scatter(*maxima(plain, context), driver.size)
    near = np.arange(-samples(_PLAIN_NEAR, rate), samples(_PLAIN_NEAR, rate) + 1)
    prominence = prominences.take(peaks[:, None] + near, mode="clip").max(axis=1)
    shown = prominence >= _SHOWN * pooled[peaks]
    return Bursts(peaks[shown], starts[shown], shares.sum(axis=1)[shown], prominence[shown] / gain)


def sustained_spans(segment: Segment, taps: Floats, rises: Rises, peaks: Ints) -> Ints:
    """Return rows of the first and the exclusive last sample of each burst that drives a long rise without a pause.

    `peaks` are the brief bursts that are known; a rise with a pause between two of them is theirs.
    """
    rate, long = segment.rate, rises.peak - rises.onset > LONG_RISE * segment.rate
    if not long.any():
        return np.empty((0, 2), dtype=np.intp)
    earliest = np.maximum(rises.onset - _LEAD * rate, np.append(0, rises.peak[:-1]))
    spans = np.ceil([earliest[long], rises.peak[long]]).astype(np.intp).T
    plain, _ = plain_deconvolution(segment.values, taps, rate)
    unbroken = np.ones(len(spans), dtype=bool)
    for index, (first, last) in enumerate(peaks.searchsorted(spans).tolist()):
        if last - first > 1:
            above_rest = plain[peaks[first] : peaks[last - 1] + 1] - plain[max(spans[index, 0] - 1, 0)]
            lower_side = np.minimum(np.maximum.accumulate(above_rest), np.maximum.accumulate(above_rest[::-1])[::-1])
            unbroken[index] = np.all(above_rest >= (1 - _PAUSE) * lower_side)
    return spans[unbroken]


def share_with_sustained(
    brief: Floats, whole: Floats, peaks: Ints, spans: Ints, rate: float
) -> tuple[Ints, Ints, Floats]:
    """Give each of the `spans` the `whole` driver within it, and share the rest of the `brief` one among the `peaks`.

    Return each burst's peak, where its share starts, and a row for each.
    """
    inside = cover(spans[:, 0], spans[:, 1], whole.size)
    peaks = peaks[~inside[peaks]]
    starts, shares = driver_shares(np.where(inside, 0, brief), peaks, rate)
    if not spans.size:
        return peaks, starts, shares
    at = spans[:, :1] + np.arange(max(np.diff(spans).max(), shares.shape[1]))
    sustained = np.where(at < spans[:, 1:], whole.take(at, mode="clip"), 0)
    reached = sustained.cumsum(axis=1)
    middles = spans[:, 0] + (reached >= reached[:, -1:] / 2).argmax(axis=1)
    shares = np.vstack([np.pad(shares, [(0, 0), (0, at.shape[1] - shares.shape[1])]), sustained])
    peaks, starts = np.append(peaks, middles), np.append(starts, spans[:, 0])
    order = peaks.argsort()
    return peaks[order], starts[order], shares[order]


def driver_shares(driver: Floats, peaks: Ints, rate: float) -> tuple[Ints, Floats]:
    """Share the driver among bursts, cutting at the valleys. Return where each share starts, and a row for each."""
    pooled, before = smooth(driver, BURST * rate), samples(_BEFORE, rate)
    steps = np.arange(before + samples(_AFTER, rate) + 1)
    before_next_peak = steps < np.diff(peaks)[:, None]
    between = np.where(before_next_peak, pooled.take(peaks[:-1, None] + steps, mode="clip"), np.inf)
    valleys = peaks[:-1] + between.argmin(axis=1)
    starts = np.maximum(np.append(0, valleys)[: peaks.size], peaks - before)
    at = starts[:, None] + steps
    silent = (at > peaks[:, None]) & (pooled.take(at, mode="clip") < _SILENCE * pooled[peaks, None])
    mine = (at < np.append(valleys, driver.size)[: peaks.size, None]) & (silent.cumsum(axis=1) <= 1)
    return starts, np.where(mine, driver.take(at, mode="clip"), 0)


def responses_to(shares: Floats, kernel: Floats) -> Floats:
    """Return the response to each row of `driver_shares`, from its start, for as long as the kernel lasts."""
    return shares @ toeplitz(np.zeros(shares.shape[1]), kernel)
