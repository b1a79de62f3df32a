"""What a reviewer wants to know of each recording, and which ones to look at first."""

from typing import Any

import numpy as np
import pandas as pd

from ..analysis.trials import cut_trials
from ..core.artefacts.removal import EXCLUDED
from ..core.assembly import Fitted
from ..core.common import Floats, collect_warnings
from ..core.result import Decomposition
from ..core.white import white_noise

_BEFORE, _AFTER, _STEP = 2.0, 5.0, 0.25  # s: shown before a stimulus, after its window, and between two points
_MOST_CONDITIONS = 24  # with more, as when each picture has its name, they are averaged together
_MUCH_ARTEFACT, _MUCH_MISSING = 0.1, 0.2  # shares of a recording, or of its trials
_NOISY = 0.01  # µS; noise as large as the smallest SCR, if it is also
_UNUSUAL = 3.0  # this many times the study's median; the same factor marks an odd duration
_LOW_LEVEL = 0.3  # µS; dry skin, or a poor contact
_ODD_SHARE = 0.25  # of the recordings; a rate or unit that fewer have is odd


def quality_figures(fitted: Fitted, result: Decomposition, trials: pd.DataFrame | None) -> dict[str, float]:
    """Return the share of the time in artefacts, the white noise in µS, and the shares of the trials."""
    found = result.artefacts[result.artefacts["reason"] != EXCLUDED]
    noise = [white_noise(segment.trace) for segment in fitted.segments]
    return {
        "artefact_share": (found["stop"] - found["start"]).sum() * result.sampling_rate / result.eda.size,
        "noise": float(np.median(np.concatenate(noise))) * fitted.signal.scale if noise else np.nan,
        "response_share": np.nan if trials is None else (trials["n_scrs"].dropna() > 0).mean(),
        "valid_trial_share": np.nan if trials is None else trials["valid"].mean(),
    }


def response_times(window: tuple[float, float]) -> Floats:
    """Return the times of a mean response, in s from the stimulus."""
    return np.arange(np.floor(min(window[0], 0) - _BEFORE), max(window[1], 0) + _AFTER + _STEP / 2, _STEP)


def mean_responses(result: Decomposition, trials: pd.DataFrame | None, window: tuple[float, float]) -> dict[str, Any]:
    """Return each condition's number of whole trials, and their mean change of the signal since the stimulus."""
    if trials is None:
        return {}
    times, labels = response_times(window), trials["condition"]
    with collect_warnings():
        groups = cut_trials(
            result, trials["onset"], times, labels if labels.nunique() <= _MOST_CONDITIONS else None, "eda"
        )
    means = {label: (len(epochs), epochs.to_numpy().mean(axis=0)) for label, epochs in groups.items()}
    return {
        str(label): {"trials": count, "mean": np.round(mean - mean[np.abs(times).argmin()], 6).tolist()}
        for label, (count, mean) in means.items()
    }


def doubts(summary: pd.DataFrame, valid_trial_shares: list[float | None]) -> list[list[str]]:
    """Return for each recording the reasons to look at it, the gravest first."""
    done = summary[summary["status"] == "ok"]
    noise, duration = (done[name].astype(float).median() if len(done) else np.nan for name in ("noise", "duration"))
    usual = {name: done[name].value_counts(normalize=True) for name in ("unit", "format")}
    listed = []
    for row, valid_trials in zip(summary.itertuples(), valid_trial_shares, strict=True):
        if row.status != "ok":
            listed.append(["failed"])
            continue
        unusable = 1 - row.valid_duration / row.duration - row.artefact_share
        checks = {
            f"{row.artefact_share:.0%} artefact": row.artefact_share > _MUCH_ARTEFACT,
            "no SCRs": not row.n_scrs > 0,
            f"{1 - (valid_trials or 0):.0%} of trials missing": valid_trials is not None
            and valid_trials < 1 - _MUCH_MISSING,
            f"{unusable:.0%} missing or excluded": unusable > _MUCH_MISSING,
            "noisy": row.noise > max(_NOISY, _UNUSUAL * noise),
            "no trial has a response": row.response_share == 0 and row.n_scrs > 0,
            "very low level": row.tonic_mean < _LOW_LEVEL and row.unit != "a.u.",
            "much shorter than the others": row.duration * _UNUSUAL < duration,
            "unit differs from the others": usual["unit"][row.unit] < _ODD_SHARE < usual["unit"].max() / 2,
            "see the note": bool(row.message),
        }
        listed.append([reason for reason, holds in checks.items() if holds])
    return listed
