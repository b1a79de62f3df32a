"""Each person's design beside the others', and the design as it was understood, in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..core.messages import counted, warn
from .design import LOST
from .participants import spelling
from .plan import Study
from .stimuli import column_named, plain_code
from .tables import with_labels

_VARIED = 2.0  # times more or fewer than the median, from which a count is odd although most people's differ
_LONGER = 0.25  # share of the usual duration by which a person's may differ,
_SPREADS = 5.0  # and so many median deviations of all
_GROUP = 1 / 3  # share of the people; as many with the same other conditions are a group, and no mistake
_MOST_LISTED = 8  # conditions, or kinds of difference


def check_people(
    study: Study, design: pd.DataFrame, records: dict[str, dict[str, Any]], about: pd.DataFrame
) -> tuple[list[str], dict[str, list[str]]]:
    """Return the design in words, and for each recording the flags that only the whole study shows."""
    subjects, noun = study.subjects, "block" if study.settings.has_blocks else "trial"
    labelled, cells = with_labels(design, study.labels), design["condition"]
    for factor in filter(None, (column_named(labelled, name) for name in study.settings.by)):
        cells = cells + " " + labelled[factor].fillna("").astype(str)
    described, differences = _compare(design.assign(condition=cells), subjects.values(), noun)
    told = {name for name, record in records.items() if not LOST.keys().isdisjoint(record["topics"])}
    people_told = {subjects[name] for name in told}
    copies = _twins({name: record.get("samples") for name, record in records.items()})
    namesakes = _twins({person: spelling(person) for person in subjects.values()})
    same_lines = _twins({name: own.own_lines and (study.logs[name], own.own_lines) for name, own in study.own.items()})
    placed = design[design["file"].isin(same_lines) & (design["reason"] == "")]
    shared = set(placed["file"][placed.duplicated(["subject", "source"], keep=False)])
    doubts = {}
    for name, person in subjects.items():
        checks = {
            f"design differs: {differences.get(person)}": person in differences and person not in people_told,
            f"same samples as {copies.get(name)}": name in copies and name not in told,
            f"may be the same person as {namesakes.get(person)}": person in namesakes,
            "not among the participants": not about.index.empty and person not in about.index,
            "shares its rows with the person's other recording": name in shared,
        }
        doubts[name] = [flag for flag, holds in checks.items() if holds]
    return described, doubts


def _compare(design: pd.DataFrame, people: Iterable[str], noun: str) -> tuple[list[str], dict[str, str]]:
    """Return the lines that describe a design, and how each person differs who should be looked at."""
    if design.empty:
        return [f"Design: no {noun}s."], {}
    cells = design.groupby(["subject", "condition"], sort=False)["duration"]
    counts = cells.size().unstack(sort=False).reindex(list(dict.fromkeys(people))).fillna(0)
    durations = cells.median().unstack(sort=False).reindex(counts.index)
    usual, differences = [], defaultdict(list)
    for condition, count in counts.items():
        median, lasts = count.median(), durations[condition].dropna()
        is_settled = (count == median).mean() > 0.5
        is_odd = count != median if is_settled else ~count.between(median / _VARIED, median * _VARIED)
        for person, own in count[is_odd & (is_settled or median > 0)].items():
            differences[person].append(f"{own:g} × {condition!r}" if own else f"no {condition!r}")
        usual_length = lasts.median() if len(lasts) else 0
        off = (lasts - usual_length).abs()
        for person, own in lasts[off > max(_LONGER * usual_length, _SPREADS * off.median())].items():
            differences[person].append(f"{condition!r} of {own:.0f} s")
        if median:
            number = f"{median:g}" if is_settled else f"{count.min():g} to {count.max():g}"
            usual.append(f"{number} × {condition!r}" + f" of {usual_length:.0f} s" * bool(usual_length))

    described = {person: _listed(differences[person]) for person in counts.index if person in differences}
    alike = defaultdict(list)
    for person, text in described.items():
        alike[text].append(person)
    lines = [f"Design: {counted(len(counts), 'participant')}. The usual {noun}s: {_listed(usual) or 'none in common'}."]
    lines += [f"  {_listed(names)}: {text}" for text, names in list(alike.items())[:_MOST_LISTED]]
    lines += [f"  and {len(alike) - _MOST_LISTED} other kinds of difference"] * (len(alike) > _MOST_LISTED)
    if unplaced := Counter(design["reason"][design["reason"] != ""]):
        lines.append(f"  Not placed: {_listed([f'{number} ({reason})' for reason, number in unplaced.items()])}")
    return lines, {person: text for person, text in described.items() if not _is_of_a_group(person, counts > 0)}


def _is_of_a_group(person: str, has: pd.DataFrame) -> bool:
    """Tell whether many share a person's conditions, which replace some of the others', as between groups."""
    peers = (has == has.loc[person]).all(axis=1)
    common = has[~peers].mean() > 0.5
    replaces = (has.loc[person] & ~common).any() and (~has.loc[person] & common).any()
    return bool(replaces and peers.sum() >= max(2, _GROUP * len(has)))


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_LISTED]) + f" and {len(items) - _MOST_LISTED} more" * (len(items) > _MOST_LISTED)


def _twins(keys: dict[str, Any]) -> dict[str, str]:
    """Return for each name another that has the same key."""
    names = defaultdict(list)
    for name, key in keys.items():
        names[key].append(name)
    twins = {}
    for key, (first, *others) in names.items():
        if key and others:
            twins[first] = others[0]
            twins |= dict.fromkeys(others, first)
    return twins


def warn_of_spellings(labels: pd.Series) -> None:
    """Warn of conditions, or levels of another factor, that may be one; and of rows without any."""
    name = str(labels.name).removeprefix("log_")
    spellings = {label: f"_{plain_code(label).casefold()}" for label in labels}  # an empty key would have no twin
    if twins := _twins(spellings):
        first, second = next(iter(twins.items()))
        warn(f"In {name!r}, {first!r} and {second!r} were kept apart. If they are one, spell them alike in the logs.")
    if blank := int((labels == "").sum()):
        warn(f"{name!r} is empty for {counted(blank, 'row')} of the events. In subjects.csv it is called x.")
