"""Quality metrics of each recording, and the flags that tell a reviewer which recordings to look at first."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analysis.missing import UNEQUAL_MISSING
from ..analysis.overlap import OVERLAP
from ..analysis.trials import cut_trials
from ..core.arrays import Floats
from ..core.artefacts.removal import EXCLUDED
from ..core.assembly import Fitted
from ..core.messages import collect_warnings
from ..core.noise import white_noise
from ..core.prepare.units import WRONG_UNIT
from ..core.result import Decomposition
from ..readers.lines import OTHER_LINES
from ..readers.recording import INCOMPLETE
from .design import LOST, ROWS_SKIPPED
from .pulses import OTHER_COLUMN_FITS
from .record import MeanResponse
from .settings import Window

# All numbers below were chosen by judgement. They decide what is shown and flagged, and change no score.

# The report shows this many seconds before a stimulus, or before a window that starts earlier.
_SHOWN_BEFORE = 2.0
# It shows this many seconds after the last response window.
_SHOWN_AFTER = 5.0
# The points of a mean response lie this many seconds apart.
_RESPONSE_STEP = 0.25
# With more conditions than this, as when each picture has its own name, all trials are averaged together.
_MAX_CONDITIONS = 24

# A recording is flagged if artefacts take more than this share of its time.
_MAX_ARTEFACT_SHARE = 0.1
# A recording is flagged if more than this share of its time, or of its trials, is missing.
_MAX_MISSING_SHARE = 0.2
# A recording can be flagged as noisy only if its noise exceeds this many µS, the default size of the smallest SCR.
_NOISE_FLOOR = 0.01
# Its noise must also exceed the study's median by this factor.
_UNUSUAL_NOISE_FACTOR = 3.0
# A recording is flagged if it is shorter than the study's median by this factor.
_UNUSUAL_DURATION_FACTOR = 3.0
# A mean tonic level below this many µS suggests dry skin or a poor contact.
_LOW_TONIC_LEVEL = 0.3
# A unit is flagged if less than this share of the recordings have it, while more than twice this share have another.
_RARE_UNIT_SHARE = 0.25

# The topics of warnings that serve as their own flag.
_TOPICS_AS_FLAGS = (
    *LOST, "blocks scored as trials", "the clocks step", "log contradicts the pulses", "rows not placed",
    "implausible times", "blocks cut", "blocks overlap", "time zone unsure", "tabs not read", ROWS_SKIPPED,
    OTHER_COLUMN_FITS, INCOMPLETE, OVERLAP,
)  # fmt: skip
# The flag for a warning of each topic. None marks something that was dealt with, and that leaves the scores right.
_FLAG_BY_TOPIC = {
    "artefacts left in": None,
    "distorted components": "artefacts distort the tonic, phasic and driver scores",
    "high limit": "high detection limit",
    "high phasic": "phasic component is high at rest",
    "negative tonic": "negative tonic level",
    WRONG_UNIT: "may not be in µS",
    "two clocks": None,
    "placed": None,
    "far apart": None,
    OTHER_LINES: None,
    "outside": None,  # The rows themselves are flagged.
    "shared responses": "trials share responses",
    "responses cut short": "a response is cut short",
    UNEQUAL_MISSING: "conditions differ in missing trials",
    **{topic: topic for topic in _TOPICS_AS_FLAGS},
}


def quality_metrics(fitted: Fitted, result: Decomposition) -> dict[str, float]:
    """Return a recording's quality metrics for ``summary.csv``.

    Returns
    -------
    dict
        ``artefact_share`` is the share of the time in detected artefacts, without the reviewer's exclusions.
        ``noise`` is the median level of the white noise in µS. ``high_limit_share`` is the share of the time in which
        noise made the detection limit high.
    """
    detected = result.artefacts[result.artefacts["reason"] != EXCLUDED]
    artefact_time = (detected["stop"] - detected["start"]).sum()
    noise_levels = [white_noise(fitted_segment.segment) for fitted_segment in fitted.segments]
    noise = float(np.median(np.concatenate(noise_levels))) * fitted.signal.scale if noise_levels else np.nan
    return {
        "artefact_share": artefact_time * result.sampling_rate / result.eda.size,
        "noise": noise,
        "high_limit_share": result.limit.noisy_share,
    }


def response_times(windows: Sequence[Window]) -> Floats:
    """Return the times that the report shows around a stimulus, in s from it. They cover it and all windows."""
    first = np.floor(min(np.min(windows), 0) - _SHOWN_BEFORE)
    last = max(np.max(windows), 0) + _SHOWN_AFTER
    return np.arange(first, last + _RESPONSE_STEP / 2, _RESPONSE_STEP)


def mean_responses(result: Decomposition, trials: pd.DataFrame, windows: Sequence[Window]) -> dict[str, MeanResponse]:
    """Average the signal around the stimuli of each condition, relative to its level at the stimulus.

    `trials` are the recording's rows of the design. Only those with a complete signal at `response_times` count.
    """
    trials = trials[trials["reason"] == ""]
    if trials.empty:
        return {}
    times = response_times(windows)
    conditions = trials["condition"] if trials["condition"].nunique() <= _MAX_CONDITIONS else None
    with collect_warnings():  # Discard warnings of incomplete trials: the curves are only for display.
        epochs_by_condition = cut_trials(result, trials["onset"], times, conditions, "eda")

    stimulus_index = np.abs(times).argmin()
    responses = {}
    for condition, epochs in epochs_by_condition.items():
        mean = epochs.to_numpy().mean(axis=0)
        change = np.round(mean - mean[stimulus_index], 6)
        responses[str(condition)] = MeanResponse(trials=len(epochs), mean=change.tolist())
    return responses


def trial_ranges(result: Decomposition, trials: pd.DataFrame, windows: Sequence[Window]) -> list[float | None]:
    """Return the range (maximum minus minimum) of the signal around each trial in µS; None if none was recorded."""
    # The first and last time that is shown of each trial, with shape (n_trials, 2). Without an onset, both are 0.
    edge_times = np.nan_to_num(trials["onset"].to_numpy()[:, None] + response_times(windows)[[0, -1]])
    edges = (edge_times * result.sampling_rate).clip(0, result.eda.size).astype(int)
    ranges: list[float | None] = []
    for start, stop in edges:
        signal = result.eda[start:stop]
        if np.isfinite(signal).any():
            ranges.append(round(float(np.nanmax(signal) - np.nanmin(signal)), 6))
        else:
            ranges.append(None)
    return ranges


def trial_shares(trials: pd.DataFrame) -> pd.DataFrame:
    """Return for each file the share of its trials that are valid, and the share of those with a response."""
    has_response = (trials["magnitude"] > 0).astype(float).where(trials["valid"])
    shares = pd.DataFrame({"valid_trial_share": trials["valid"].astype(float), "response_share": has_response})
    return shares.groupby(trials["file"]).mean()


def quality_flags(summary: pd.DataFrame, valid_trial_shares: pd.Series, topics: list[list[str]]) -> list[list[str]]:
    """Name what may have affected the results of each recording.

    Parameters
    ----------
    summary : DataFrame
        The study's summary, with a row per recording.
    valid_trial_shares : Series
        The share of valid trials, indexed by the recordings that have trials.
    topics : list of list of str
        The topics of each recording's warnings, in the order of `summary`.

    Returns
    -------
    list of list of str
        Each recording's flags: first those of its warnings, then those of its metrics, the most serious first.
    """
    succeeded = summary[summary["status"] == "ok"]
    median_noise = succeeded["noise"].median() if len(succeeded) else np.nan
    median_duration = succeeded["duration"].median() if len(succeeded) else np.nan
    unit_shares = succeeded["unit"].value_counts(normalize=True)

    all_flags = []
    for row, own_topics in zip(summary.itertuples(), topics, strict=True):
        if row.status != "ok":
            all_flags.append(["failed"])
            continue
        warning_flags = dict.fromkeys(_FLAG_BY_TOPIC.get(topic, "see the note") for topic in own_topics)
        flags = [flag for flag in warning_flags if flag]

        missing_trials = 1 - valid_trial_shares.get(row.file, 1.0)
        # Artefacts have a flag of their own, so they do not count as missing time.
        missing_time = 1 - row.valid_duration / row.duration - row.artefact_share
        noise_limit = max(_NOISE_FLOOR, _UNUSUAL_NOISE_FACTOR * median_noise)
        has_rare_unit = unit_shares[row.unit] < _RARE_UNIT_SHARE < unit_shares.max() / 2
        checks = {
            f"{row.artefact_share:.0%} artefact": row.artefact_share > _MAX_ARTEFACT_SHARE,
            "no SCRs": not row.n_scrs > 0,
            f"{missing_trials:.0%} of trials missing": missing_trials > _MAX_MISSING_SHARE,
            f"{missing_time:.0%} missing or excluded": missing_time > _MAX_MISSING_SHARE,
            "noisy": row.noise > noise_limit,
            "no trial has a response": row.response_share == 0 and row.n_scrs > 0,
            "very low level": row.tonic_mean < _LOW_TONIC_LEVEL and row.unit != "a.u.",
            "much shorter than the others": row.duration * _UNUSUAL_DURATION_FACTOR < median_duration,
            "unit differs from the others": has_rare_unit,
        }
        flags += [flag for flag, applies in checks.items() if applies]
        all_flags.append(flags)
    return all_flags
