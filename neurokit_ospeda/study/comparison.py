"""Describe a study's design in words, and flag the participants whose design differs from the others'.

No design is declared in advance. The usual one is inferred from the majority of the participants.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from ..core.messages import counted, named, warn
from .design import LOST
from .participants import spelling
from .plan import Study
from .record import Record
from .sheets import plain_level
from .stimuli import column_named, plain_code
from .tables import with_path_factors

# The thresholds below were chosen by judgement. They decide only what is flagged, and change no score.

# If the number of trials in a condition varies between participants, one is flagged only if it is this many times
# larger or smaller than the median.
_UNUSUAL_COUNT_FACTOR = 2.0
# To be flagged, the duration of a block must differ from the median by more than this share of the median.
_UNUSUAL_DURATION_SHARE = 0.25
# It must also differ by more than this many median absolute deviations, so that self-paced blocks are not flagged.
_UNUSUAL_DURATION_MADS = 5.0
# If at least this share of the participants have the same different set of conditions, we assume a between-subjects
# group and do not flag them.
_MIN_GROUP_SHARE = 1 / 3
# The description lists at most this many conditions, participants, or kinds of difference.
_MAX_LISTED = 8


class Comparison(NamedTuple):
    """The outcome of comparing the participants."""

    description: list[str]  # the lines that describe the design
    flags: dict[str, list[str]]  # by the name of each recording
    shared_rows: dict[str, str]  # a note for each recording whose rows were also scored in another


def compare_participants(
    study: Study, design: pd.DataFrame, records: dict[str, Record], demographics: pd.DataFrame
) -> Comparison:
    """Find the mistakes that show only when the recordings of a study are compared.

    These are a design that differs from the usual one, a copied recording, one participant under two spellings, a
    participant who is not in the table of participants, and rows of a log that were scored in two recordings.

    Parameters
    ----------
    study : Study
        The plan of the study.
    design : DataFrame
        The study's design, with a row per trial or block.
    records : dict of str to Record
        The record of each recording, by its name.
    demographics : DataFrame
        The user's table of participants, indexed by their labels. It is empty if there is none.

    Returns
    -------
    Comparison
        The design in words, and the flags of each recording.
    """
    subjects = study.subjects

    # Each combination of a condition with the levels of the further factors counts as a condition of its own.
    with_factors = with_path_factors(design, study.labels)
    conditions = design["condition"]
    for name in study.settings.by:
        factor = column_named(with_factors, name)
        if factor:
            levels = with_factors[factor].fillna("").astype(str)
            conditions = conditions + " " + levels.mask(levels.str.fullmatch(r"[\d.]+"), f"{name} " + levels)
    noun = "block" if study.settings.has_blocks else "trial"
    description, differences = _describe_design(design.assign(condition=conditions), subjects.values(), noun)
    if design.empty and study.settings.every is not None and study.settings.events is None:
        description = [f"Design: consecutive windows of {study.settings.every:g} s, without events."]

    # A recording that gave no scores already has a flag, which explains why its participant differs.
    lost = {name for name, record in records.items() if any(topic in LOST for topic in record["topics"])}
    participants_with_loss = {subjects[name] for name in lost}
    copies = _find_duplicates({name: record.get("samples") for name, record in records.items()})
    similar_labels = _find_duplicates({participant: spelling(participant) for participant in subjects.values()})
    sharing_rows = _recordings_that_share_rows(study, design)

    flags: dict[str, list[str]] = {}
    for name, participant in subjects.items():
        flags[name] = []
        if participant in differences and participant not in participants_with_loss:
            flags[name].append(f"design differs: {differences[participant]}")
        if name in copies and name not in lost:
            flags[name].append(f"same samples as {copies[name]}")
        if participant in similar_labels:
            flags[name].append(f"may be the same participant as {similar_labels[participant]}")
        if not demographics.index.empty and participant not in demographics.index:
            flags[name].append("not among the participants")
    note = (
        "The same rows of its log were also scored in the participant's other recording. Unless the two were made at "
        "the same time, give each its own log, or its own rows by a column 'file'."
    )
    return Comparison(description, flags, dict.fromkeys(sharing_rows, note))


def conflicting_factors(study: Study, design: pd.DataFrame) -> list[str]:
    """Return a message for each factor that the logs and the recordings' paths divide into different groups.

    The logs take precedence. PsychoPy, for example, writes the session 001 unless the experimenter changes it, which
    would pool the sessions that the paths keep apart. Other names for the same groups do no harm.
    """
    messages = []
    for factor in study.labels.columns.intersection(design.columns):
        in_path = design["file"].map(study.labels[factor])
        pairs = pd.DataFrame({"path": in_path, "log": design[factor].fillna("").astype(str), "file": design["file"]})
        pairs = pairs[(pairs["path"] != "") & (pairs["log"] != "")]
        plain = pairs[["path", "log"]].map(plain_level).drop_duplicates()
        if plain["path"].is_unique and plain["log"].is_unique:
            continue
        example = pairs.loc[(plain["path"] != plain["log"]).idxmax()]
        messages.append(
            f"The logs and the paths disagree on {factor!r}: {example['file']} has {example['log']!r} in its log, but "
            f"{example['path']!r} in its path. The logs were used. To use the paths, give the factor a name that no "
            f"column of the logs has, in both {named('subject')} and {named('by')}."
        )
    return messages


def _recordings_that_share_rows(study: Study, design: pd.DataFrame) -> set[str]:
    """Return the recordings in which a row of a common log was scored that another of the participant's has too."""
    # A log that names no participant, by its rows or by its path, is a schedule for all recordings.
    is_personal = study.settings.events is not None and "{subject}" in study.settings.events.pattern
    own_lines = {name: study.own[name].own_lines for name in study.logs}
    lines = {name: (study.logs[name], own) for name, own in own_lines.items() if own or is_personal}
    with_same_lines = _find_duplicates(lines)
    placed = design[design["file"].isin(with_same_lines) & (design["reason"] == "")]
    is_shared = placed.duplicated(["subject", "source"], keep=False)
    return set(placed["file"][is_shared])


def _describe_design(design: pd.DataFrame, participants: Iterable[str], noun: str) -> tuple[list[str], dict[str, str]]:
    """Infer the usual design, and find how each participant differs from it.

    Returns
    -------
    lines : list of str
        The description of the design, in which a row is called `noun`.
    differences : dict of str to str
        The differences in words, for each participant who should be flagged.
    """
    if design.empty:
        return [f"Design: no {noun}s."], {}

    # Both tables have a row per participant and a column per condition.
    cells = design.groupby(["subject", "condition"], sort=False)["duration"]
    counts = cells.size().unstack(sort=False).reindex(list(dict.fromkeys(participants))).fillna(0)
    durations = cells.median().unstack(sort=False).reindex(counts.index)

    usual = []
    differences = defaultdict(list)
    for condition, count in counts.items():
        # If most participants have exactly the median number of rows, any other number is unusual. Otherwise the
        # number varies by design, and only one that is far from the median is.
        usual_count = count.median()
        is_fixed = (count == usual_count).mean() > 0.5
        if is_fixed:
            unusual_counts = count[count != usual_count]
        elif usual_count > 0:
            low = usual_count / _UNUSUAL_COUNT_FACTOR
            high = usual_count * _UNUSUAL_COUNT_FACTOR
            unusual_counts = count[~count.between(low, high)]
        else:
            unusual_counts = count.iloc[:0]
        for participant, own_count in unusual_counts.items():
            differences[participant].append(f"{own_count:g} × {condition!r}" if own_count else f"no {condition!r}")

        # Only blocks have durations.
        duration = durations[condition].dropna()
        usual_duration = duration.median() if len(duration) else 0
        deviation = (duration - usual_duration).abs()
        tolerance = max(_UNUSUAL_DURATION_SHARE * usual_duration, _UNUSUAL_DURATION_MADS * deviation.median())
        for participant, own_duration in duration[deviation > tolerance].items():
            differences[participant].append(f"{condition!r} of {own_duration:.0f} s")

        if usual_count:
            number = f"{usual_count:g}" if is_fixed else f"{count.min():g} to {count.max():g}"
            length = f" of {usual_duration:.0f} s" if usual_duration else ""
            usual.append(f"{number} × {condition!r}{length}")

    # Participants who differ in the same way share a line.
    texts = {label: _short_list(differences[label]) for label in counts.index if label in differences}
    participants_by_text = defaultdict(list)
    for participant, text in texts.items():
        participants_by_text[text].append(participant)
    usual_text = _short_list(usual) or "none in common"
    lines = [f"Design: {counted(len(counts), 'participant')}. The usual {noun}s: {usual_text}."]
    for text, labels in list(participants_by_text.items())[:_MAX_LISTED]:
        lines.append(f"  {_short_list(labels)}: {text}")
    if len(participants_by_text) > _MAX_LISTED:
        lines.append(f"  and {len(participants_by_text) - _MAX_LISTED} other kinds of difference")
    unplaced = Counter(design["reason"][design["reason"] != ""])
    if unplaced:
        reasons = [f"{number} ({reason})" for reason, number in unplaced.items()]
        lines.append(f"  Not placed: {_short_list(reasons)}")

    has_condition = counts > 0
    return lines, {label: text for label, text in texts.items() if not _is_in_a_group(label, has_condition)}


def _is_in_a_group(participant: str, has_condition: pd.DataFrame) -> bool:
    """Return whether a participant seems to belong to a group of a between-subjects design.

    Enough participants must have the same set of conditions, and that set must replace some conditions of the
    others. To merely lack a condition, or to have one more, is more likely a mistake. `has_condition` is boolean,
    with a row per participant and a column per condition.
    """
    own = has_condition.loc[participant]
    is_peer = (has_condition == own).all(axis=1)
    usual_for_others = has_condition[~is_peer].mean() > 0.5
    adds_one = (own & ~usual_for_others).any()
    lacks_one = (~own & usual_for_others).any()
    has_enough_peers = is_peer.sum() >= max(2, _MIN_GROUP_SHARE * len(has_condition))
    return bool(adds_one and lacks_one and has_enough_peers)


def warn_of_spellings(labels: pd.Series) -> None:
    """Warn of levels of a factor that differ only in their spelling, and of rows that have no level."""
    factor = str(labels.name).removeprefix("log_")
    # The prefix lets two blank labels match, since `_find_duplicates` ignores empty keys.
    duplicates = _find_duplicates({label: f"_{plain_code(label).casefold()}" for label in labels})
    if duplicates:
        first, second = next(iter(duplicates.items()))
        warn(
            f"In {factor!r}, {first!r} and {second!r} were kept apart as two levels. If they mean the same, "
            "spell them the same way."
        )
    n_blank = int((labels == "").sum())
    if n_blank:
        warn(
            f"{factor!r} is empty for {counted(n_blank, 'row')} of the events. In subjects.csv, the empty level "
            "is called x."
        )


def _find_duplicates(keys: dict[str, Any]) -> dict[str, str]:
    """Map each name whose key is not unique to another name with that key. Empty keys are ignored."""
    names_by_key = defaultdict(list)
    for name, key in keys.items():
        if key:
            names_by_key[key].append(name)
    duplicates = {}
    for first, *others in names_by_key.values():
        if others:
            duplicates[first] = others[0]
            duplicates |= dict.fromkeys(others, first)
    return duplicates


def _short_list(items: list[str]) -> str:
    """Join the first items with commas, and count the rest."""
    text = ", ".join(items[:_MAX_LISTED])
    if len(items) > _MAX_LISTED:
        text += f" and {len(items) - _MAX_LISTED} more"
    return text
