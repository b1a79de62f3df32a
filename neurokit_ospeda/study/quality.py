"""What a reviewer wants to know of each recording, and which ones to look at first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.missing import UNEQUAL_MISSING
from ..analysis.trials import cut_trials
from ..core.arrays import Floats
from ..core.artefacts.removal import EXCLUDED
from ..core.assembly import Fitted
from ..core.messages import collect_warnings
from ..core.noise import white_noise
from ..core.result import Decomposition
from ..readers.lines import OTHER_LINES
from .design import LOST
from .settings import Window

_BEFORE = 2.0  # s that are shown before a stimulus
_AFTER = 5.0  # s that are shown after its window
_STEP = 0.25  # s between two points of a mean response
_MOST_CONDITIONS = 24  # with more, as when each picture has its name, they are averaged together
_MUCH_ARTEFACT = 0.1  # share of a recording
_MUCH_MISSING = 0.2  # share of a recording, or of its trials
_NOISY = 0.01  # µS; noise as large as the smallest SCR, if it is also
_UNUSUAL = 3.0  # this many times the study's median; the same factor marks an odd duration
_LOW_LEVEL = 0.3  # µS; dry skin, or a poor contact
_ODD_SHARE = 0.25  # of the recordings; a rate or unit that fewer have is odd
# The flag for a note of each topic. None: it tells of something that was dealt with, and leaves the scores right.
_FLAGS = {
    "artefacts left in": None,
    "distorted components": "artefacts distort the tonic, phasic and driver scores",
    "high limit": "high detection limit",
    "high phasic": "phasic component is high at rest",
    "negative tonic": "negative tonic level",
    "not in microsiemens": "may not be in µS",
    "two clocks": None,
    "placed": None,
    "far apart": None,
    OTHER_LINES: None,
    "outside": None,  # the rows themselves are flagged
    "shared responses": "trials share responses",
    "responses cut short": "a response is cut short",
    UNEQUAL_MISSING: "conditions differ in missing trials",
}
_OWN_FLAGS = (
    *LOST, "blocks scored as trials", "the clocks step", "log contradicts the pulses", "rows not placed",
    "implausible times", "blocks cut", "blocks overlap", "time zone unsure", "tabs not read",
)  # fmt: skip
_FLAGS |= {topic: topic for topic in _OWN_FLAGS}


def quality_figures(fitted: Fitted, result: Decomposition) -> dict[str, float]:
    """Return the share of the time in artefacts and with a high detection limit, and the white noise in µS."""
    found = result.artefacts[result.artefacts["reason"] != EXCLUDED]
    noise = [white_noise(fitted_segment.segment) for fitted_segment in fitted.segments]
    seconds = (found["stop"] - found["start"]).sum()
    usual_noise = float(np.median(np.concatenate(noise))) * fitted.signal.scale if noise else np.nan
    return {
        "artefact_share": seconds * result.sampling_rate / result.eda.size,
        "noise": usual_noise,
        "high_limit_share": result.limit.noisy_share,
    }


def response_times(windows: Sequence[Window]) -> Floats:
    """Return the times that are shown around a stimulus, in s from it."""
    first, last = min(np.min(windows), 0), max(np.max(windows), 0)
    return np.arange(np.floor(first - _BEFORE), last + _AFTER + _STEP / 2, _STEP)


def mean_responses(result: Decomposition, trials: pd.DataFrame, windows: Sequence[Window]) -> dict[str, Any]:
    """Return each condition's number of whole trials, and their mean change of the signal since the stimulus."""
    trials = trials[trials["reason"] == ""]
    if trials.empty:
        return {}
    times, labels = response_times(windows), trials["condition"]
    conditions = labels if labels.nunique() <= _MOST_CONDITIONS else None
    with collect_warnings():
        groups = cut_trials(result, trials["onset"], times, conditions, "eda")
    means = {label: (len(epochs), epochs.to_numpy().mean(axis=0)) for label, epochs in groups.items()}
    at_stimulus = np.abs(times).argmin()
    return {
        str(label): {"trials": count, "mean": np.round(mean - mean[at_stimulus], 6).tolist()}
        for label, (count, mean) in means.items()
    }


def trial_ranges(result: Decomposition, trials: pd.DataFrame, windows: Sequence[Window]) -> list[float | None]:
    """Return the range of the signal in µS around each trial; None where none was recorded."""
    edges = np.nan_to_num(trials["onset"].to_numpy()[:, None] + response_times(windows)[[0, -1]]) * result.sampling_rate
    input_segments = (result.eda[start:stop] for start, stop in edges.clip(0, result.eda.size).astype(int))
    return [
        round(float(np.nanmax(each) - np.nanmin(each)), 6) if np.isfinite(each).any() else None
        for each in input_segments
    ]


def trial_shares(trials: pd.DataFrame) -> pd.DataFrame:
    """Return for each file the share of its trials that are valid, and the share of those with a response."""
    responded = (trials["magnitude"] > 0).astype(float).where(trials["valid"])
    shares = pd.DataFrame({"valid_trial_share": trials["valid"].astype(float), "response_share": responded})
    return shares.groupby(trials["file"]).mean()


def flags(summary: pd.DataFrame, valid_trial_shares: pd.Series, topics: list[list[str]]) -> list[list[str]]:
    """Return for each recording what may have changed its results, the gravest first."""
    done = summary[summary["status"] == "ok"]
    usual_noise, usual_duration = (done[name].median() if len(done) else np.nan for name in ("noise", "duration"))
    units = done["unit"].value_counts(normalize=True)
    listed = []
    for row, noted in zip(summary.itertuples(), topics, strict=True):
        if row.status != "ok":
            listed.append(["failed"])
            continue
        missing_trials = 1 - valid_trial_shares.get(row.file, 1.0)
        missing_time = 1 - row.valid_duration / row.duration - row.artefact_share
        checks = {
            f"{row.artefact_share:.0%} artefact": row.artefact_share > _MUCH_ARTEFACT,
            "no SCRs": not row.n_scrs > 0,
            f"{missing_trials:.0%} of trials missing": missing_trials > _MUCH_MISSING,
            f"{missing_time:.0%} missing or excluded": missing_time > _MUCH_MISSING,
            "noisy": row.noise > max(_NOISY, _UNUSUAL * usual_noise),
            "no trial has a response": row.response_share == 0 and row.n_scrs > 0,
            "very low level": row.tonic_mean < _LOW_LEVEL and row.unit != "a.u.",
            "much shorter than the others": row.duration * _UNUSUAL < usual_duration,
            "unit differs from the others": units[row.unit] < _ODD_SHARE < units.max() / 2,
        }
        of_notes = dict.fromkeys(_FLAGS.get(topic, "see the note") for topic in noted)
        listed.append([flag for flag in of_notes if flag] + [flag for flag, holds in checks.items() if holds])
    return listed
