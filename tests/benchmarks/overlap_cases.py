"""Signals with overlapping responses of known size, and how a table of SCRs is scored on them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, resample_poly

from neurokit_ospeda.evaluation.simulation import response_shape

RATE, FINE = 4, 20  # Hz: of the signals, and at which they are made
NEAR = 1.0  # s; an onset this close to the true one is that response's


def _add(signal, onset, size, shape):
    start = round(onset * FINE)
    signal[start : start + shape.size] += size * shape[: signal.size - start]


def _thin(signal):
    return resample_poly(signal - signal[0], 1, FINE // RATE, padtype="line") + signal[0]


def pairs(seed, lag, widths=(0.5, 2)):
    """Return five minutes with a pair every 30 s, and rows of the second's onset and size; with no lag, singles.

    Shapes vary between people and responses as in the harder simulation.
    """
    rng = np.random.default_rng(seed)
    taus, tail, tau_tail = rng.uniform([0.5, 2], [1.1, 5]), rng.uniform(0, 0.25), rng.uniform(8, 20)
    times = np.arange(300 * FINE) / FINE
    signal = rng.uniform(4, 12) + rng.uniform(-1, 1) * times / 300 + 0.1 * np.sin(times / rng.uniform(10, 20))
    truth = []
    for onset in np.arange(12, 280, 30) + rng.uniform(0, 5, 9):
        size = rng.uniform(0.3, 1.5)
        responses = [(onset, size)] + ([(onset + rng.uniform(*lag), size * rng.uniform(0.2, 0.8))] if lag else [])
        for response in responses:
            rise, decay = taus * rng.lognormal(0, 0.15, 2)
            details = {"width": rng.uniform(*widths), "tail": tail, "tau_tail": tau_tail}
            _add(signal, *response, response_shape(FINE, min(rise, 0.8 * decay), decay, **details))
        truth.append(responses[-1])
    return _thin(signal) + rng.normal(0, rng.choice([0.002, 0.005, 0.01]), 300 * RATE), np.array(truth)


def on_real(eda, seed):
    """Add a response 2 to 4 s after the peaks of real ones of 0.1 µS or more, at least 25 s apart.

    It is 0.3 to 1 times their size, and has a shape of its own, which need not be that person's.
    """
    rng = np.random.default_rng(seed)
    level, added, truth = gaussian_filter1d(eda, 0.25 * RATE), np.zeros(eda.size * FINE // RATE), [(-15, 0)]
    for peak in find_peaks(level, prominence=0.05)[0]:
        size, time = level[peak] - level[max(0, peak - 5 * RATE) : peak].min(), peak / RATE
        falls = np.diff(level[peak : peak + 7 * RATE]).max() < 0.002  # no real response follows
        if size >= 0.1 and falls and time > truth[-1][0] + 25 and time < eda.size / RATE - 20:
            truth.append((time + rng.uniform(2, 4), max(0.1, size * rng.uniform(0.3, 1))))
            shape = response_shape(FINE, rng.uniform(0.5, 1.1), rng.uniform(2, 5), width=rng.uniform(0.5, 2), tail=0.1)
            _add(added, *truth[-1], shape)
    return eda + _thin(added), np.reshape(truth[1:], (-1, 2))


def score(scrs, truth):
    """Given rows of onset, amplitude, low and high: per true response, whether it is found, its error and its cover."""
    rows = []
    for onset, size in truth:
        near = scrs[np.abs(scrs[:, 0] - onset) <= NEAR]
        if len(near):
            _, amplitude, low, high = near[np.abs(near[:, 0] - onset).argmin()]
            rows.append((1, amplitude / size - 1, low <= size <= high if np.isfinite(low) else np.nan))
        else:
            rows.append((0, -1, np.nan))
    return np.reshape(rows, (-1, 3))


def split(scrs, truth):
    """Tell for each single response whether it got more than one row."""
    return np.array([np.sum((scrs[:, 0] > onset - NEAR) & (scrs[:, 0] < onset + 5)) > 1 for onset, _ in truth])
