"""Responses that come without pause, and noise that resembles them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter, sosfilt

from neurokit_ospeda.evaluation.simulation import response_shape

RATE = 20  # Hz
DURATION = 300  # s
NOISES = ["white", "pink", "red", "smooth", "slow", "breathing"]


def closely_spaced(per_minute, seed, noise=0.003):
    """Return five minutes of responses at least 2.5 s apart, and rows of their onsets and sizes.

    Shapes vary between people and responses as in the harder simulation.
    """
    rng = np.random.default_rng(seed)
    onsets = 3 + np.cumsum(2.5 + rng.exponential(60 / per_minute - 2.5, 150))
    onsets = onsets[onsets < DURATION - 10]
    sizes = rng.lognormal(np.log(0.25), 0.6, onsets.size).clip(0.05)
    taus, tail = rng.uniform([0.5, 2], [1.1, 6]), rng.uniform(0, 0.25)
    times = np.arange(DURATION * RATE) / RATE
    signal = rng.uniform(4, 12) + rng.uniform(-1, 1) * times / DURATION + rng.normal(0, noise, times.size)
    for onset, size in zip(onsets, sizes, strict=True):
        rise, decay = taus * rng.lognormal(0, 0.15, 2)
        shape = response_shape(RATE, min(rise, 0.8 * decay), decay, width=rng.uniform(0.5, 2), tail=tail)
        start = round(onset * RATE)
        signal[start : start + shape.size] += size * shape[: signal.size - start]
    return signal, np.column_stack([onsets, sizes])


def only_noise(kind, seed, sd=0.03):
    """Return five minutes at a level of 5 µS, without a response."""
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(DURATION + 60) * RATE)  # the filters settle in the first minute
    if kind == "breathing":
        sway = gaussian_filter1d(white, 5 * RATE)
        sway /= sway.std()
        phase = np.cumsum(rng.uniform(0.2, 0.3) * (1 + 0.1 * sway)) / RATE
        noise = np.sin(2 * np.pi * phase) * (1 + 0.2 * sway[::-1])
    else:
        noise = {
            "white": white,
            "pink": np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(white.size // 2 + 1).clip(1))),
            "red": lfilter([1], [1, -np.exp(-1 / (3 * RATE))], white),
            "smooth": sosfilt(butter(2, 0.5, fs=RATE, output="sos"), white),
            "slow": sosfilt(butter(2, 0.15, fs=RATE, output="sos"), white),
        }[kind]
    noise = noise[-DURATION * RATE :]
    return 5 + sd * (noise - noise.mean()) / noise.std() + rng.normal(0, 0.001, noise.size)


def sum_of_six(recordings, seed):
    """Return the sum of six real recordings, which has their responses' shapes at six times their rate."""
    chosen = [recordings[index] for index in np.random.default_rng(seed).choice(len(recordings), 6, replace=False)]
    length = min(eda.size for eda in chosen)
    total = sum(eda[:length] for eda in chosen)
    return total - total.min() + 5
