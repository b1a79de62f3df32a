"""A small simulated study of fear conditioning, as a lab's folder would hold it."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Floats

SHOCK_DELAY = 6.0  # s from a cue to its shock
_PEOPLE = 8  # of whom the last never responds
_TRIALS = 8  # of each cue
_RATE = 20  # Hz
_INTERVALS = (17.0, 24.0)  # s between two cues
_LATENCIES = (1.4, 2.6)  # s
_REINFORCED = 0.75  # share of the CS+ that a shock follows
_PULSE = 0.2  # s
_NOISE = 0.002  # µS
_RISE = 0.8  # s; time constant
_DECAY = 3.0  # s; time constant


def write_study(folder: Path, seed: int = 0) -> None:
    """Write a recording and a log for each person, and a table of participants, into an existing folder.

    Each log runs on a clock of its own, and one recording has lost a pulse.
    """
    rng = np.random.default_rng(seed)
    labels = [f"p{number:02}" for number in range(1, _PEOPLE + 1)]
    for index, label in enumerate(labels):
        log = _design(rng)
        reactivity = rng.lognormal(0, 0.4) if label != labels[-1] else 0.0
        recording = _record(log, reactivity, lost_pulse=3 if index == 1 else None, rng=rng)
        recording.round(4).to_csv(folder / f"{label}.csv", index=False, mode="x")
        log["onset"] = (log["onset"] + rng.uniform(5, 40)).round(3)
        log.to_csv(folder / f"{label}_log.csv", index=False, mode="x")
    groups = np.resize(["control", "anxious"], _PEOPLE)
    people = pd.DataFrame({"participant": labels, "group": groups, "age": rng.integers(19, 40, _PEOPLE)})
    people.to_csv(folder / "participants.csv", index=False, mode="x")


def _design(rng: np.random.Generator) -> pd.DataFrame:
    cues = np.concatenate([rng.permutation(["CS+", "CS-"]) for _ in range(_TRIALS)])
    shocks = (cues == "CS+") & (rng.random(cues.size) < _REINFORCED)
    onsets = rng.uniform(*_INTERVALS, cues.size).cumsum()
    half = np.repeat(["early", "late"], _TRIALS)
    return pd.DataFrame({"onset": onsets, "condition": cues, "shock": shocks.astype(int), "half": half})


def _record(log: pd.DataFrame, reactivity: float, lost_pulse: int | None, rng: np.random.Generator) -> pd.DataFrame:
    """Return a person's recording. Responses to the CS+ grow with learning, and those to the CS- fade."""
    duration = log["onset"].max() + _INTERVALS[1]
    times = np.arange(round(duration * _RATE)) / _RATE
    eda = rng.uniform(3, 9) - 0.001 * times + rng.normal(0, _NOISE, times.size)
    pulses = np.zeros(times.size, dtype=int)
    for index, onset, condition, shock, _ in log.itertuples():
        learnt = 1 - np.exp(-index / 5)
        usual = 0.2 + 0.3 * learnt if condition == "CS+" else 0.2 - 0.15 * learnt
        if rng.random() < min(0.95, 0.4 + 2 * usual):
            amplitude = reactivity * usual * rng.lognormal(0, 0.35)
            eda += amplitude * _response(times - onset - rng.uniform(*_LATENCIES))
        if shock:
            amplitude = reactivity * rng.lognormal(0, 0.2)
            eda += amplitude * _response(times - onset - SHOCK_DELAY - rng.uniform(*_LATENCIES))
        pulses[(times >= onset) & (times < onset + _PULSE)] = index != lost_pulse
    return pd.DataFrame({"time (s)": times, "EDA (uS)": eda, "TTL": pulses})


def _response(since: Floats) -> Floats:
    """Return a response of height 1, at times in s since its onset."""
    since = np.maximum(since, 0)
    shape = np.exp(-since / _DECAY) - np.exp(-since / _RISE)
    return shape / shape.max()
