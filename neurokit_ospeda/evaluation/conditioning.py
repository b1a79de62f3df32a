"""A small simulated study of differential fear conditioning, written as the files that a laboratory would have.

One cue, the CS+, is usually followed by a shock, and the other, the CS-, never is. The study serves as a demonstration.
All of its numbers were chosen to look plausible, and none was fitted to data.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Floats

# A shock follows its cue after this many seconds.
SHOCK_DELAY = 6.0
# The number of participants. The last one is a non-responder.
_N_PARTICIPANTS = 8
# The number of trials with each of the two cues.
_N_TRIALS_PER_CUE = 8
# The share of the CS+ trials that have a shock, on average.
_REINFORCEMENT_RATE = 0.75
# The shortest and the longest time between two cues, in s.
_MIN_CUE_INTERVAL = 17.0
_MAX_CUE_INTERVAL = 24.0
# The range of the time from a stimulus to the onset of its response, in s.
_LATENCY_RANGE = (1.4, 2.6)
# Learning approaches its limit exponentially, with a time constant of this many trials.
_LEARNING_TRIALS = 5
# The time constants of a response's rise and of its decay, in s.
_TAU_RISE = 0.8
_TAU_DECAY = 3.0
# The sampling rate, in Hz.
_SAMPLING_RATE = 20
# The SD of the white noise, in µS.
_NOISE_SD = 0.002
# The tonic level falls by this many µS per second.
_TONIC_DECLINE = 0.001
# Each cue is marked by a trigger pulse of this many seconds.
_PULSE_DURATION = 0.2
# To show how the alignment copes, the recording of this participant lacks the pulse of this trial. Both count from 0.
_PARTICIPANT_WITH_LOST_PULSE = 1
_TRIAL_WITH_LOST_PULSE = 3


def write_study(folder: Path, seed: int = 0) -> None:
    """Write a recording and a log for each participant, and a table of the participants.

    As in a real study, each log has a clock of its own, and must be aligned to the trigger pulses in its recording.

    Parameters
    ----------
    folder : Path
        An existing folder. No file in it is overwritten.
    seed : int
        The seed of the random numbers.
    """
    rng = np.random.default_rng(seed)
    labels = [f"p{number:02}" for number in range(1, _N_PARTICIPANTS + 1)]
    for index, label in enumerate(labels):
        log = _draw_trials(rng)
        is_non_responder = label == labels[-1]
        reactivity = 0.0 if is_non_responder else rng.lognormal(0, 0.4)
        lost_pulse = _TRIAL_WITH_LOST_PULSE if index == _PARTICIPANT_WITH_LOST_PULSE else None
        recording = _simulate_recording(log, reactivity, lost_pulse, rng)
        recording.round(4).to_csv(folder / f"{label}.csv", index=False, mode="x")

        clock_offset = rng.uniform(5, 40)
        log["onset"] = (log["onset"] + clock_offset).round(3)
        log.to_csv(folder / f"{label}_log.csv", index=False, mode="x")

    groups = np.resize(["control", "anxious"], _N_PARTICIPANTS)
    ages = rng.integers(19, 40, _N_PARTICIPANTS)
    participants = pd.DataFrame({"participant": labels, "group": groups, "age": ages})
    participants.to_csv(folder / "participants.csv", index=False, mode="x")


def _draw_trials(rng: np.random.Generator) -> pd.DataFrame:
    """Return one participant's log, with onsets in s. Each pair of trials has both cues, in random order."""
    cues = np.concatenate([rng.permutation(["CS+", "CS-"]) for _ in range(_N_TRIALS_PER_CUE)])
    has_shock = (cues == "CS+") & (rng.random(cues.size) < _REINFORCEMENT_RATE)
    onsets = rng.uniform(_MIN_CUE_INTERVAL, _MAX_CUE_INTERVAL, cues.size).cumsum()
    half = np.repeat(["early", "late"], _N_TRIALS_PER_CUE)
    return pd.DataFrame({"onset": onsets, "condition": cues, "shock": has_shock.astype(int), "half": half})


def _simulate_recording(
    log: pd.DataFrame, reactivity: float, lost_pulse: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Return one participant's recording, with columns for time, EDA and trigger pulses.

    All amplitudes are multiplied by `reactivity`. The trial with the index `lost_pulse` gets no trigger pulse.
    """
    duration = log["onset"].max() + _MAX_CUE_INTERVAL
    times = np.arange(round(duration * _SAMPLING_RATE)) / _SAMPLING_RATE
    tonic = rng.uniform(3, 9) - _TONIC_DECLINE * times
    eda = tonic + rng.normal(0, _NOISE_SD, times.size)
    pulses = np.zeros(times.size, dtype=int)

    for index, trial in enumerate(log.itertuples()):
        # Both cues start at 0.2 µS. With learning, the CS+ approaches 0.5 µS and the CS- 0.05 µS.
        learning = 1 - np.exp(-index / _LEARNING_TRIALS)
        final_change = 0.3 if trial.condition == "CS+" else -0.15
        median_amplitude = 0.2 + final_change * learning

        # A cue that evokes larger responses also evokes them more often. A shock always evokes one, of about 1 µS.
        response_probability = min(0.95, 0.4 + 2 * median_amplitude)
        if rng.random() < response_probability:
            amplitude = reactivity * median_amplitude * rng.lognormal(0, 0.35)
            latency = rng.uniform(*_LATENCY_RANGE)
            eda += amplitude * _response(times - trial.onset - latency)
        if trial.shock:
            amplitude = reactivity * rng.lognormal(0, 0.2)
            latency = rng.uniform(*_LATENCY_RANGE)
            eda += amplitude * _response(times - trial.onset - SHOCK_DELAY - latency)

        if index != lost_pulse:
            pulses[(times >= trial.onset) & (times < trial.onset + _PULSE_DURATION)] = 1
    return pd.DataFrame({"time (s)": times, "EDA (uS)": eda, "TTL": pulses})


def _response(since_onset: Floats) -> Floats:
    """Return a biexponential (Bateman) response with a peak of 1, at the given times in s since its onset."""
    since_onset = np.maximum(since_onset, 0)
    shape = np.exp(-since_onset / _TAU_DECAY) - np.exp(-since_onset / _TAU_RISE)
    return shape / shape.max()
