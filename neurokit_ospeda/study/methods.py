"""The study's methods paragraph."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..analysis.trials import LIMIT_TOO_HIGH
from ..core.messages import counted
from ..core.prepare.units import shown_unit
from ..core.scrs.limit import MATERIAL_SHARE
from .design import AFTER_PAUSE, LOST, NO_END, NO_ONSET, NO_PULSE, OUTSIDE, WRONG_CODE
from .review import REVIEWED
from .settings import Settings
from .subject_table import non_responders

_TRANSFORMS = {
    None: "Magnitudes were not transformed.",
    "sqrt": "Each magnitude was square-root transformed before averaging.",
    "log": "Each magnitude was log transformed, as ln(1 + magnitude), before averaging.",
    "z": "Magnitudes were z-transformed over all of a person's valid trials before averaging.",
    "range": "Magnitudes were range corrected before averaging: divided by the person's largest.",
}
_MOST_CONDITIONS = 12  # with more, as when each picture has its name, only the range of their losses is given
_NO_TIME = "no valid time"
# How each reason for a missing trial or block ends the phrase "because ...".
_BECAUSE = {
    _NO_TIME: "no time in the block was valid",
    "artefact": "of an artefact",
    "excluded": "of an excluded span",
    "gap": "of a gap in the signal",
    "join": "the recording was paused in the window",
    NO_ONSET: "the stimulus had no known time",
    NO_END: "the block had no known end",
    AFTER_PAUSE: "a pause of the recording left the time unknown",
    NO_PULSE: "no marker pulse vouched for the stimulus's time",
    WRONG_CODE: "the marker's code contradicted the log",
    OUTSIDE: "the window lay outside the recording",
    "peak hidden": "a gap, an artefact or the recording's end followed the window too closely",
    "doubtful": "the level had just fallen suddenly, as after a movement",
    LIMIT_TOO_HIGH: "the detection limit was too high",
    REVIEWED: "of the reviewer's decision",
    **LOST,
}


def methods_paragraphs(
    records: dict[str, dict[str, Any]],
    design: pd.DataFrame,
    scores: pd.DataFrame,
    lost: dict[str, str],
    settings: Settings,
) -> list[str]:
    """Return the paragraph; several, if the recordings were not all treated alike. `lost` has each one's reason."""
    done = [record for record in records.values() if "study_methods_text" in record]
    lengths = {name: record["summary"].get("duration") for name, record in records.items()}
    rates = sorted(record["summary"]["sampling_rate"] for record in done) or [0]
    extremes = dict.fromkeys(f"{rate:.4g}" for rate in (rates[0], rates[-1]))
    sampled = f"sampled at {' to '.join(extremes)} Hz"
    texts = Counter(re.sub(r"sampled at \S+ Hz", sampled, record["study_methods_text"]) for record in done)
    sentences = [*_of_exclusions(done), *_of_limits(done, scores, settings)]
    unscored = design["reason"][design["reason"].isin(LOST)].tolist()  # the rows that are in no table of scores
    if settings.has_blocks:
        sentences += [*_of_blocks(settings), *_of_losses(lost, design, len(records), "blocks")]
        sentences.append(_of_missing_blocks(scores, unscored, lengths))
    elif len(design):
        sentences += [*_of_scoring(settings), *_of_corrections(scores, settings)]
        sentences += _of_losses(lost, design, len(records), "trials")
        unscored *= len(settings.windows)
        reasons = [*scores["reason"][~scores["valid"]], *unscored]
        sentences.append(_of_missing(len(scores) + len(unscored), reasons, _noun(settings)))
        sentences += [*_of_missing_by_condition(scores, design, settings), *_of_people(scores, settings)]
    else:
        sentences += _of_losses(lost, design, len(records), "scores")
    if settings.every is not None:
        within = "each block" if settings.has_blocks else "each recording"
        sentences.append(f"Scores were also taken in consecutive windows of {settings.every:g} s within {within}.")
    paragraphs = []
    for text, count in texts.most_common():
        scope = [f"[{count} of {len(done)} recordings]"] if len(texts) > 1 else []
        paragraphs.append(" ".join([*scope, text, *sentences]))
    return paragraphs


def _of_exclusions(records: list[dict[str, Any]]) -> list[str]:
    spans = [len(record["options"]["exclude"]) for record in records if record["options"]["exclude"]]
    if not spans:
        return []
    return [f"On inspection, we excluded {counted(sum(spans), 'span')} in {counted(len(spans), 'recording')}."]


def _of_limits(records: list[dict[str, Any]], scores: pd.DataFrame, settings: Settings) -> list[str]:
    summaries = pd.DataFrame([record["summary"] for record in records], columns=["detection_limit", "unit"])
    unit = shown_unit(*summaries["unit"])
    sentences = []
    scored = scores[scores["valid"]] if "valid" in scores else scores
    limits = scored.groupby("file")["detection_limit"].median() if len(scores) else summaries["detection_limit"]
    if len(limits := limits.dropna()):
        spread = f" (from {limits.min():.2g} to {limits.max():.2g} between recordings)" if len(limits) > 1 else ""
        sentences.append(
            "The detection limit, the smallest typical response that would have been found, had a median of "
            f"{limits.median():.2g} {unit}{spread}."
        )
    if noisy := sum("high limit" in record["topics"] for record in records):
        sentences.append(
            f"In {noisy} of {counted(len(records), 'recording')}, noise made it high for at least "
            f"{MATERIAL_SHARE:.0%} of the time, so that small responses may have been missed."
        )
    if settings.max_limit is not None:
        sentences.append(
            f"Trials and time in which noise or movement raised the limit above {settings.max_limit:g} {unit} were "
            "treated as missing."
        )
    return sentences


def _of_scoring(settings: Settings) -> list[str]:
    windows = [f"{start:g} to {stop:g} s" for start, stop in settings.windows]
    separately = ", scored separately for each window" if len(windows) > 1 else ""
    sentences = [
        f"A trial's score was the amplitude of the {settings.response} response that began {_listed(windows, 'or')} "
        f"after the stimulus{separately}.",
        "A trial without a response counted as zero, so that the means are magnitudes.",
        _TRANSFORMS[settings.transform],
    ]
    return [*_of_design(settings), *sentences]


def _of_design(settings: Settings) -> list[str]:
    sentences = ["The logged stimuli were aligned with the recording's own marker pulses."] * settings.aligns
    values = {column: [value for name, value in settings.where if name == column] for column, _ in settings.where}
    if clauses := [f"{column} was {_listed(allowed, 'or')}" for column, allowed in values.items()]:
        sentences.append(f"Only the events whose {_listed(clauses, 'and')} were analysed.")
    return sentences


def _of_blocks(settings: Settings) -> list[str]:
    source = "Each block lasted for its stated duration, or else from its marker to the next."
    return [
        *_of_design(settings),
        "Each recording was one block." if settings.condition is not None else source,
        "In each block, we took the rate of responses and the mean tonic level over its valid time.",
        "A participant's blocks of one condition were pooled, weighted by their valid time.",
    ]


def _of_losses(lost: dict[str, str], design: pd.DataFrame, recordings: int, what: str) -> list[str]:
    if not lost:
        return []
    sentences = [f"Of {counted(recordings, 'recording')}, {len(lost)} gave no {what}: {_causes(lost.values())}."]
    if what != "scores" and (unknown := len(set(lost) - set(design["file"]))):
        sentences.append(
            f"For {unknown} of those, the number of {what} is not known, and is not in the following count."
        )
    return sentences


def _of_corrections(trials: pd.DataFrame, settings: Settings) -> list[str]:
    count = int(trials["corrected"].sum())
    if not count:
        return []
    return [f"On review, {count} of {counted(len(trials), _noun(settings))} {_were(count)} corrected by hand."]


def _of_missing_blocks(blocks: pd.DataFrame, unscored: list[str], lengths: dict[str, float]) -> str:
    reasons = [reason or _NO_TIME for reason in blocks["reason"][blocks["n_scrs"].isna()]] if len(blocks) else []
    sentence = _of_missing(len(blocks) + len(unscored), reasons + unscored, "block")
    scored = blocks.dropna(subset="n_scrs")
    if scored.empty:
        return sentence
    recorded = scored["stop"].clip(upper=scored["file"].map(lengths)) - scored["start"].clip(lower=0)
    share = scored["valid_duration"].sum() / recorded.sum()
    return f"{sentence} Of the recorded time in the scored blocks, {min(share, 1):.1%} was valid."


def _of_missing(total: int, reasons: list[str], noun: str) -> str:
    if not (count := len(reasons)):
        return f"None of the {counted(total, noun)} was missing."
    return f"Of {counted(total, noun)}, {count} ({count / total:.1%}) {_were(count)} missing: {_causes(reasons)}."


def _of_missing_by_condition(trials: pd.DataFrame, design: pd.DataFrame, settings: Settings) -> list[str]:
    """Count the missing trials of each condition, those of recordings that gave no scores included."""
    unscored = design.loc[design["reason"].isin(LOST), "condition"].tolist()
    sentences = []
    for start, stop in settings.windows:
        of_window = trials[(trials["window_start"] == start) & (trials["window_stop"] == stop)]
        totals = Counter([*of_window["condition"], *unscored])
        missing = Counter([*of_window["condition"][~of_window["valid"].astype(bool)], *unscored])
        if len(totals) < 2 or not missing:
            continue
        scope = f" for {start:g} to {stop:g} s" if len(settings.windows) > 1 else ""
        shares = {name: missing[name] / total for name, total in totals.items()}
        if len(totals) > _MOST_CONDITIONS:
            counts = f"{min(shares.values()):.1%} to {max(shares.values()):.1%}"
        else:
            each = [f"{missing[name]} of {total} ({shares[name]:.1%}) in “{name}”" for name, total in totals.items()]
            counts = _listed(each, "and")
        sentences.append(f"By condition, the missing trials{scope} were {counts}.")
    return sentences


def _causes(reasons: Iterable[str]) -> str:
    """Count the reasons. One that is not ours was typed into the design."""
    causes = Counter(_BECAUSE.get(reason, f"of the reason “{reason}”") for reason in reasons)
    return _listed([f"{number} because {because}" for because, number in causes.most_common()], "and")


def _of_people(trials: pd.DataFrame, settings: Settings) -> list[str]:
    verdicts, sentences = non_responders(trials, settings), []
    people = counted(trials["subject"].nunique(), "participant")
    if count := int(verdicts.sum()):
        sentences.append(f"Of {people}, {count} had no response in any trial, and {_were(count)} not excluded.")
    if count := int(verdicts.isna().sum()):
        sentences.append(
            f"In {count} of {people}, no response was found, but the detection limit was too high to tell."
        )
    return sentences


def _noun(settings: Settings) -> str:
    return "score" if len(settings.windows) > 1 else "trial"


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def _listed(items: list[str], conjunction: str) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {conjunction} {items[-1]}"
