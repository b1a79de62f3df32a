"""Write ``methods.txt``: the paragraph that describes the study's analysis for a paper."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import pandas as pd

from ..analysis.trials import LIMIT_TOO_HIGH
from ..core.messages import counted
from ..core.prepare.units import shown_unit
from ..core.scrs.limit import MATERIAL_SHARE
from .design import AFTER_PAUSE, CONTINUES, LOST, NO_END, NO_ONSET, NO_PULSE, OUTSIDE, WRONG_CODE
from .record import Record
from .review import REVIEWED
from .settings import Settings
from .subject_table import non_responders

# The missing trials are listed for up to this many conditions. With more, as when each picture has its own name,
# only the range of their shares is given. The number was chosen to keep the sentence readable.
_MAX_LISTED_CONDITIONS = 12

_TRANSFORM_SENTENCES = {
    None: "Magnitudes were not transformed.",
    "sqrt": "Each magnitude was square-root transformed before averaging.",
    "log": "Each magnitude was log transformed, as ln(1 + magnitude), before averaging.",
    "z": "Magnitudes were z-transformed over all of a participant's valid trials before averaging.",
    "range": "Magnitudes were range corrected before averaging: divided by the participant's largest.",
}
# The reason for a block that lies within its recording, but has no scores.
_NO_VALID_TIME = "no valid time"
# For each reason why a trial or block is missing, the words that follow "because".
_BECAUSE = {
    _NO_VALID_TIME: "no time in the block was valid",
    "artefact": "of an artefact",
    "excluded": "of an excluded span",
    "gap": "of a gap in the signal",
    "join": "the recording was paused in the window",
    NO_ONSET: "the stimulus had no known time",
    NO_END: "the block had no known end",
    AFTER_PAUSE: "a pause of the recording left the time unknown",
    NO_PULSE: "no marker pulse confirmed the stimulus's time",
    WRONG_CODE: "the marker's code contradicted the log",
    OUTSIDE: "the window lay outside the recording",
    "peak hidden": "a gap, an artefact or the recording's end followed the window too closely",
    "doubtful": "the level had just fallen suddenly, as after a movement",
    LIMIT_TOO_HIGH: "the detection limit was too high",
    REVIEWED: "of the reviewer's decision",
    **LOST,
}


def methods_paragraphs(
    records: dict[str, Record], design: pd.DataFrame, scores: pd.DataFrame, lost: dict[str, str], settings: Settings
) -> list[str]:
    """Describe the decomposition, the scoring, and everything that was excluded, corrected or missing.

    Parameters
    ----------
    records : dict of str to Record
        The record of each recording, by its name.
    design : DataFrame
        The study's design, with a row per trial or block.
    scores : DataFrame
        The study's table of blocks if it has blocks, and otherwise that of its trials after correction.
    lost : dict of str to str
        The reason for each recording that gave no scores.
    settings : Settings
        The settings of the study.

    Returns
    -------
    list of str
        Usually one paragraph. If the recordings were not all decomposed alike, there is one for each variant, the
        commonest first. These differ only in their opening, which describes the decomposition.
    """
    decomposed = [record for record in records.values() if "study_methods_text" in record]
    sentences = _describe_exclusions(decomposed) + _describe_limits(decomposed, scores, settings)

    # The rows of a recording that gave no scores are in the design alone, but they count as missing.
    unscored = design[design["reason"].isin(LOST)]
    if settings.has_blocks:
        durations = {name: record["summary"].get("duration", math.nan) for name, record in records.items()}
        sentences += _describe_events(settings)
        sentences += _describe_block_scoring(settings)
        sentences += _describe_lost_recordings(lost, design, len(records), "blocks")
        sentences += _describe_missing_blocks(scores, design, durations)
    elif len(design):
        sentences += _describe_events(settings)
        sentences += _describe_trial_scoring(scores, settings)
        sentences += _describe_lost_recordings(lost, design, len(records), "trials")
        sentences += _describe_missing_trials(scores, unscored, settings)
        sentences += _describe_non_responders(scores, settings)
    else:
        sentences += _describe_lost_recordings(lost, design, len(records), "scores")
    sentences += _describe_contrasts(settings)
    if settings.every is not None:
        within = "each block" if settings.has_blocks else "each recording"
        sentences.append(f"Scores were also taken in consecutive windows of {settings.every:g} s within {within}.")

    openings = _count_decomposition_texts(decomposed)
    paragraphs = []
    for opening, count in openings.most_common():
        paragraph = " ".join([opening, *sentences])
        if len(openings) > 1:
            paragraph = f"[{count} of {len(decomposed)} recordings] {paragraph}"
        paragraphs.append(paragraph)
    return paragraphs


def _count_decomposition_texts(records: list[Record]) -> Counter[str]:
    """Count the recordings that share each description of the decomposition.

    The sampling rate in each is replaced by the study's range of rates, so that it does not make a variant alone.
    """
    rates = [record["summary"]["sampling_rate"] for record in records]
    lowest = f"{min(rates, default=0):.4g}"
    highest = f"{max(rates, default=0):.4g}"
    sampled = f"sampled at {lowest} Hz" if lowest == highest else f"sampled at {lowest} to {highest} Hz"
    return Counter(re.sub(r"sampled at \S+ Hz", sampled, record["study_methods_text"]) for record in records)


def _describe_exclusions(records: list[Record]) -> list[str]:
    """Say how many spans the reviewer excluded, if any."""
    counts = []
    for record in records:
        # A span that lies outside the recording has excluded nothing.
        duration = record["summary"]["duration"]
        count = sum(start < duration and stop > 0 for start, stop in record["options"]["exclude"])
        if count:
            counts.append(count)
    if not counts:
        return []
    return [f"On inspection, we excluded {counted(sum(counts), 'span')} in {counted(len(counts), 'recording')}."]


def _describe_limits(records: list[Record], scores: pd.DataFrame, settings: Settings) -> list[str]:
    """Say how high the detection limit was, and what was left out because of it."""
    summaries = pd.DataFrame([record["summary"] for record in records], columns=["detection_limit", "unit"])
    unit = shown_unit(*summaries["unit"])

    # Each recording has one limit: the median over its scores, or in a study without any, over its whole length.
    if len(scores):
        valid_scores = scores[scores["valid"]] if "valid" in scores else scores
        limits = valid_scores.groupby("file")["detection_limit"].median().dropna()
    else:
        limits = summaries["detection_limit"].dropna()

    sentences = []
    if len(limits):
        spread = f" (from {limits.min():.2g} to {limits.max():.2g} between recordings)" if len(limits) > 1 else ""
        sentences.append(
            "The detection limit, the smallest typical response that would have been found, had a median of "
            f"{limits.median():.2g} {unit}{spread}."
        )
    n_noisy = sum("high limit" in record["topics"] for record in records)
    if n_noisy:
        sentences.append(
            f"In {n_noisy} of {counted(len(records), 'recording')}, noise made it high for at least "
            f"{MATERIAL_SHARE:.0%} of the time, so that small responses may have been missed."
        )
    if settings.max_limit is not None:
        sentences.append(
            f"Trials and time in which noise or movement raised the limit above {settings.max_limit:g} {unit} were "
            "treated as missing."
        )
    return sentences


def _describe_events(settings: Settings) -> list[str]:
    """Say how the events were aligned and selected, if they were."""
    sentences = []
    if settings.aligns:
        assert settings.events is not None
        marked = f", which marked “{settings.events.pulse}”" if settings.events.pulse else ""
        sentences.append(f"The logged stimuli were aligned with the recording's own marker pulses{marked}.")
        if settings.events.offset:
            sentences.append(f"Their onsets were then moved by {settings.events.offset:+g} s.")
    allowed_values = defaultdict(list)
    for column, value in settings.where:
        allowed_values[column].append(value)
    if allowed_values:
        clauses = [f"{column} was {_join_words(values, 'or')}" for column, values in allowed_values.items()]
        sentences.append(f"Only the events whose {_join_words(clauses, 'and')} were analysed.")
    return sentences


def _describe_trial_scoring(trials: pd.DataFrame, settings: Settings) -> list[str]:
    """Say how the trials were scored and transformed, and how many the reviewer corrected."""
    windows = _join_words([f"{start:g} to {stop:g} s" for start, stop in settings.windows], "or")
    separately = ", scored separately for each window" if len(settings.windows) > 1 else ""
    sentences = [
        f"A trial's score was the amplitude of the {settings.response} response that began {windows} "
        f"after the stimulus{separately}.",
        "A trial without a response counted as zero, so that the means are magnitudes.",
        _TRANSFORM_SENTENCES[settings.transform],
    ]
    n_corrected = int(trials["corrected"].sum())
    if n_corrected:
        total = counted(len(trials), _row_noun(settings))
        sentences.append(f"On review, {n_corrected} of {total} {_was_or_were(n_corrected)} corrected by hand.")
    return sentences


def _describe_block_scoring(settings: Settings) -> list[str]:
    """Say how the blocks were delimited, scored and pooled."""
    if settings.condition is not None:
        extent = "Each recording was one block."
    else:
        extent = "Each block lasted for its stated duration, or else until the next one began."
    return [
        extent,
        "In each block, we took the rate of responses and the mean tonic level over its valid time.",
        "A participant's blocks of one condition were pooled, weighted by their valid time.",
    ]


def _describe_contrasts(settings: Settings) -> list[str]:
    """Say how the conditions were compared, if they were."""
    if not settings.contrasts:
        return []
    pairs = _join_words([f"“{first}” with “{second}”" for first, second in settings.contrasts], "and")
    separately = f", separately for each {_join_words(list(settings.by), 'and')}" if settings.by else ""
    if settings.has_blocks:
        main = "rate of responses"
        others = "the mean tonic level, phasic component and driver"
    else:
        main = "magnitude"
        others = "the largest rise, the peak minus the baseline, and the integral of the driver, all untransformed"
    return [
        f"We compared {pairs} by two-sided paired t-tests of the participants' mean {main}{separately}, without "
        "correction for multiple comparisons.",
        f"As a sensitivity analysis, the tests were repeated with {others}.",
    ]


def _describe_lost_recordings(lost: dict[str, str], design: pd.DataFrame, n_recordings: int, what: str) -> list[str]:
    """Say how many recordings gave nothing, and why. `what` is "trials", "blocks", or without a design "scores"."""
    if not lost:
        return []
    sentences = [f"Of {counted(n_recordings, 'recording')}, {len(lost)} gave no {what}: {_causes(lost.values())}."]
    n_without_rows = len(set(lost) - set(design["file"]))
    if n_without_rows and what != "scores":
        sentences.append(
            f"For {n_without_rows} of those, the number of {what} is not known, and is not in the following count."
        )
    return sentences


def _describe_missing_blocks(blocks: pd.DataFrame, design: pd.DataFrame, durations: dict[str, float]) -> list[str]:
    """Say how many blocks are missing, and how much of the others was valid.

    A block that lies in two recordings of a session counts once, and is missing only if both parts are. `durations`
    holds each recording's length in s.
    """
    # The blocks are the rows of the design, in the same order, apart from those of lost recordings.
    is_lost = design["reason"].isin(LOST)
    parts = design[~is_lost].assign(is_missing=blocks["n_scrs"].isna().to_numpy())
    keys = [parts["subject"], parts["source"]]
    is_split = parts[CONTINUES].groupby(keys).transform("any")
    is_missing = parts["is_missing"] & (parts["is_missing"].groupby(keys).transform("all") | ~is_split)
    reasons = [reason or _NO_VALID_TIME for reason in parts["reason"][is_missing & ~parts[CONTINUES]]]
    reasons += design["reason"][is_lost].tolist()
    sentences = [_count_missing(int((~design[CONTINUES]).sum()), reasons, "block")]

    scored = blocks.dropna(subset="n_scrs")
    if not scored.empty:
        # A block may reach beyond its recording. Only the part within counts.
        starts = scored["start"].clip(lower=0)
        stops = scored["stop"].clip(upper=scored["file"].map(durations))
        valid_share = scored["valid_duration"].sum() / (stops - starts).sum()
        sentences.append(f"Of the recorded time in the scored blocks, {min(valid_share, 1):.1%} was valid.")
    return sentences


def _describe_missing_trials(trials: pd.DataFrame, unscored: pd.DataFrame, settings: Settings) -> list[str]:
    """Say how many trials are missing: in all, and then by condition for each response window.

    `unscored` holds the rows of the design that are not among `trials`. Each is missing once in every window.
    """
    unscored_reasons = unscored["reason"].tolist() * len(settings.windows)
    reasons = [*trials["reason"][~trials["valid"]], *unscored_reasons]
    sentences = [_count_missing(len(trials) + len(unscored_reasons), reasons, _row_noun(settings))]

    for start, stop in settings.windows:
        in_window = trials[(trials["window_start"] == start) & (trials["window_stop"] == stop)]
        is_missing = ~in_window["valid"].astype(bool)
        totals = Counter([*in_window["condition"], *unscored["condition"]])
        missing = Counter([*in_window["condition"][is_missing], *unscored["condition"]])
        if len(totals) < 2 or not missing:
            continue
        shares = {name: missing[name] / total for name, total in totals.items()}
        if len(totals) > _MAX_LISTED_CONDITIONS:
            counts = f"{min(shares.values()):.1%} to {max(shares.values()):.1%}"
        else:
            each = [f"{missing[name]} of {total} ({shares[name]:.1%}) in “{name}”" for name, total in totals.items()]
            counts = _join_words(each, "and")
        scope = f" for {start:g} to {stop:g} s" if len(settings.windows) > 1 else ""
        sentences.append(f"By condition, the missing trials{scope} were {counts}.")
    return sentences


def _describe_non_responders(trials: pd.DataFrame, settings: Settings) -> list[str]:
    """Say how many participants never responded, and for how many that cannot be decided."""
    is_non_responder = non_responders(trials, settings)
    participants = counted(trials["subject"].nunique(), "participant")
    sentences = []
    n_certain = int(is_non_responder.sum())
    if n_certain:
        sentences.append(
            f"Of {participants}, {n_certain} had no response in any trial, and {_was_or_were(n_certain)} not excluded."
        )
    n_undecided = int(is_non_responder.isna().sum())
    if n_undecided:
        sentences.append(
            f"In {n_undecided} of {participants}, no response was found, but the detection limit was too high to tell."
        )
    return sentences


def _count_missing(total: int, reasons: list[str], noun: str) -> str:
    """Return the sentence that counts the missing rows among `total`, given the reason for each."""
    count = len(reasons)
    if not count:
        return f"None of the {counted(total, noun)} was missing."
    return (
        f"Of {counted(total, noun)}, {count} ({count / total:.1%}) {_was_or_were(count)} missing: {_causes(reasons)}."
    )


def _causes(reasons: Iterable[str]) -> str:
    """Count reasons in words, as in "3 because of an artefact and 1 because of a gap in the signal"."""
    # An unknown reason is one that a user typed into the design.
    causes = Counter(_BECAUSE.get(reason, f"of the reason “{reason}”") for reason in reasons)
    return _join_words([f"{count} because {cause}" for cause, count in causes.most_common()], "and")


def _row_noun(settings: Settings) -> str:
    """Return the word for a row of the table of trials. With several windows, a trial has several scores."""
    return "score" if len(settings.windows) > 1 else "trial"


def _was_or_were(count: int) -> str:
    return "was" if count == 1 else "were"


def _join_words(items: list[str], conjunction: str) -> str:
    """Join items as in "a, b and c"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"
