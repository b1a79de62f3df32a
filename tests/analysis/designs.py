"""Random sessions: a log, the pulses that a recording would hold, and the truth."""

from typing import NamedTuple

import numpy as np

SPACINGS = ("jittered", "narrow", "listed", "even")


class Session(NamedTuple):
    log: np.ndarray
    conditions: np.ndarray
    pulses: np.ndarray
    codes: np.ndarray
    truth: np.ndarray  # NaN for a stimulus that came during a pause
    has_pulse: np.ndarray
    is_stimulus: np.ndarray  # of each pulse
    spacing: str
    kinds: int  # of pulse in a trial
    coded: bool  # whether a stimulus's code is its condition's
    steps: int


def schedule(rng, count, spacing):
    intervals = {
        "jittered": rng.uniform(12, 18, count),
        "narrow": rng.uniform(14, 16, count),
        "listed": rng.choice([12.0, 14, 16, 18], count),
        "even": np.full(count, 15.0),
    }
    return rng.uniform(0, 500) + intervals[spacing].cumsum() + rng.normal(0, 0.004, count)


def session(seed):
    rng = np.random.default_rng(seed)
    count, spacing, kinds = rng.integers(12, 61), SPACINGS[seed % 4], rng.integers(1, 4)
    log, conditions = schedule(rng, count, spacing), rng.permutation(np.resize(["A", "B"], count))
    coded = rng.random() < 0.5
    stimulus_codes = np.where(coded & (conditions == "B"), "11", "10")
    lags = [0, -2, 6][:kinds]
    strays = rng.uniform(log[0] - 20, log[-1] + 20, rng.choice([0, 0, 1, 4]))
    times = np.concatenate([*(log + lag for lag in lags), strays])
    codes = np.concatenate(
        [stimulus_codes, np.repeat(["1", "2"][: kinds - 1], count), rng.choice(["10", "99"], strays.size)]
    )

    recorded = 25 + (times - log[0]) * (1 + rng.choice([0, 1e-4, -3e-3, 0.015]))
    steps = rng.choice([0, 0, 1, 2])
    for after in rng.choice(count - 1, steps, replace=False):
        at, size = log[after] + 8, rng.choice([-2, -0.8, 4, 31, -40])  # the last loses the stimuli in its time
        recorded += size * (times > at)
        recorded[(times > at) & (times < at - size)] = np.nan
    kept = np.isfinite(recorded) & (rng.random(times.size) > rng.choice([0, 0.03, 0.12]))
    rate = rng.choice([1000, 32, 4])
    pulses = np.ceil((recorded + rng.normal(0, 0.005, times.size)) * rate) / rate
    is_stimulus = np.isin(codes, stimulus_codes)
    return Session(
        log, conditions, pulses[kept], codes[kept], recorded[:count], kept[:count], is_stimulus[kept], spacing, kinds,
        coded, steps,
    )  # fmt: skip


def is_misplaced(onsets, truth):
    """Whether any onset that was given a time is over half a second from its own."""
    return bool(np.any(np.isfinite(onsets) & ~(np.abs(onsets - truth) < 0.5)))
