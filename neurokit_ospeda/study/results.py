"""The outputs in which each participant counts once: the wide table, the contrasts and the figures."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..analysis.contrasts import compare_conditions
from ..analysis.missing import UNEQUAL_MISSING
from ..core.messages import collect_warnings, counted, named, option, warn
from ..core.prepare.units import shown_unit
from . import figures
from .comparison import warn_of_spellings
from .design import LOST
from .plan import Study
from .record import Record
from .stimuli import column_named, plain_code
from .subject_table import cells_of_blocks, cells_of_trials, subject_table
from .tables import with_path_factors

# With more conditions than this, as when each picture has its own name, they are ordered by their mean position alone.
_MAX_COMPARED_CONDITIONS = 50


class Results(NamedTuple):
    """A study's results by participant. A table is None if the study has no scores, or if it was not asked for."""

    table: pd.DataFrame | None  # subjects.csv
    key: pd.DataFrame | None  # subjects_key.csv
    contrasts: pd.DataFrame | None  # contrasts.csv
    figures: dict[str, str]  # the text of each SVG file, by its name
    faults: list[str]  # why a contrast could not be made


def between_factors(study: Study, design: pd.DataFrame) -> pd.DataFrame:
    """Return the factors of `by` that only the participants' table has, with a row per recording."""
    columns = {}
    for wanted in study.settings.by:
        name = column_named(study.demographics, wanted)
        if name is None or wanted in study.labels or column_named(design, wanted):
            continue
        levels = pd.Series(study.subjects).map(study.demographics[name]).fillna("")
        lacking = list(dict.fromkeys(study.subjects[file] for file in levels.index[levels == ""]))
        if lacking:
            warn(
                f"The participants' table gives no {name} for {counted(len(lacking), 'participant')}, such as "
                f"{lacking[0]!r}. They form a level of their own, without a name."
            )
        columns[name] = levels
    return pd.DataFrame(columns, index=list(study.subjects), dtype=object)


def condition_order(study: Study, design: pd.DataFrame, records: dict[str, Record]) -> list[str]:
    """Return the conditions in the order of the design: by where each typically first occurs for a participant.

    If each file is one block, the files' start times give the order. Without those, it is the order in which the
    pattern `condition` lists them.
    """
    pattern = study.settings.condition
    if pattern is not None:
        starts = design["file"].map(lambda name: records[name].get("start_time"))
        positions = design["condition"].map(lambda name: pattern.find(name) if name in pattern else len(pattern))
        keys = pd.DataFrame({"start": starts if starts.notna().all() else "", "position": positions})
        design = design.loc[keys.sort_values(["start", "position"], kind="stable").index]
    firsts = design.drop_duplicates(["subject", "condition"])

    # Compare every two conditions in the participants who have both, so that a missing block moves no other.
    ranks = firsts.assign(rank=firsts.groupby("subject").cumcount())
    ranks = ranks.pivot(index="subject", columns="condition", values="rank")[firsts["condition"].unique()]
    if ranks.shape[1] > _MAX_COMPARED_CONDITIONS:
        return ranks.mean().sort_values(kind="stable").index.tolist()
    n_earlier = {name: (ranks.rsub(ranks[name], axis=0).median() > 0).sum() for name in ranks}
    return sorted(n_earlier, key=lambda name: n_earlier[name])


def participant_results(
    study: Study,
    design: pd.DataFrame,
    scores: pd.DataFrame,
    between: pd.DataFrame,
    order: list[str],
    summary: pd.DataFrame,
    lost: dict[str, str],
) -> Results:
    """Average the trials or blocks by participant, compare the conditions, and draw the figures.

    Parameters
    ----------
    study : Study
        The plan of the study.
    design, scores : DataFrame
        The study's design, and its trials or blocks with all their factors.
    between : DataFrame
        The output of `between_factors`.
    order : list of str
        The output of `condition_order`.
    summary : DataFrame
        The study's summary, with a row per recording.
    lost : dict
        The reason for each recording that gave no scores.

    Returns
    -------
    Results
    """
    settings = study.settings
    if scores.empty:
        if settings.contrasts:
            warn("No conditions were compared, since no trial or block was scored. The recordings' notes say why.")
        return Results(None, None, None, {}, [])

    # Find the columns of the further factors. The participant, the condition and the window are always factors.
    columns = {wanted: column_named(scores, wanted) for wanted in settings.by}
    unknown = [wanted for wanted, column in columns.items() if column is None]
    if unknown:
        warn(
            f"{option('by', unknown[0])} was left out, since it is no column of the events or of the participants' "
            f"table, nor a named group of {named('subject')}."
        )
    factors = [name for name in columns.values() if name and name not in ("condition", "subject", "window_start")]
    scores = scores.fillna(dict.fromkeys(factors, ""))
    # In the wide table, a between-subjects factor stays a column and does not split the scores.
    within = [name for name in factors if name not in between]
    for factor in ("condition", *factors):
        labels = scores[factor].astype(str)
        warn_of_spellings(labels[labels != ""] if factor in between else labels)

    unit = shown_unit(*summary["unit"])
    colours = figures.condition_colours(order, design)
    if settings.has_blocks:
        cells = cells_of_blocks(scores, within)
        drawings = figures.draw_blocks(cells_of_blocks(scores, factors).table, factors, colours, unit)
    else:
        cells = cells_of_trials(scores, within, settings)
        drawings = figures.draw_trials(scores, factors, colours, settings, unit)

    is_lost = summary["file"].isin(lost)
    recording_counts = is_lost.groupby(summary["subject"], sort=False).agg(n_recordings="size", n_recordings_lost="sum")
    table, key = subject_table(cells, within, study.demographics, recording_counts, settings)
    unscored = with_path_factors(with_path_factors(design[design["reason"].isin(LOST)], study.labels), between)
    contrasts, faults = _contrasts(study, scores, unscored, factors)
    return Results(table, key, contrasts, drawings, faults)


def _contrasts(
    study: Study, scores: pd.DataFrame, unscored: pd.DataFrame, factors: list[str]
) -> tuple[pd.DataFrame | None, list[str]]:
    """Return ``contrasts.csv``, and why any contrast is absent. The `unscored` rows of the design count as missing."""
    settings = study.settings
    if not settings.contrasts:
        return None, []
    if len(unscored):
        unscored = unscored.reindex(columns=["subject", "condition", *factors]).fillna("")
        parts = [unscored]
        if not settings.has_blocks:
            parts = [
                unscored.assign(window_start=start, window_stop=stop, valid=False) for start, stop in settings.windows
            ]
        scores = pd.concat([scores, *parts], ignore_index=True)

    # The user may type 1 for the code "S  1", as for the other options.
    conditions = scores["condition"].unique().tolist()
    spellings = {plain_code(label): label for label in conditions} | {label: label for label in conditions}
    transform = None if settings.has_blocks else settings.transform
    tables = []
    faults = []
    with collect_warnings() as notes:
        for pair in settings.contrasts:
            first, second = (spellings.get(name, name) for name in pair)
            try:
                tables.append(compare_conditions(scores, first, second, by=factors, transform=transform))
            except ValueError as error:
                faults.append(f"{error}{_advice_on_conditions(study, pair, conditions)}")
    for note in notes:
        if note.topic != UNEQUAL_MISSING:  # the table of participants has given that warning
            warn(note, note.topic)
    return pd.concat(tables, ignore_index=True) if tables else None, faults


def _advice_on_conditions(study: Study, pair: Sequence[str], conditions: list[str]) -> str:
    """Return a sentence on why the conditions of a contrast may be absent, or nothing if no cause is likely."""
    if study.demographics.isin(pair).any(axis=None):
        return " Contrasts are paired, so they cannot compare groups of participants. Use subjects.csv for that."
    if study.settings.events is not None and len(conditions) == 1:
        return f" If the log has the conditions in another column, name it with {option('event_condition')}."
    return ""


def describe_contrasts(contrasts: pd.DataFrame | None) -> list[str]:
    """Return a line for the main score of each contrast, window and level."""
    if contrasts is None:
        return []
    factors = contrasts.loc[:, "second":"score"].columns[1:-1].drop(["window_start", "window_stop"], errors="ignore")
    lines = []
    for _, row in contrasts[contrasts["score"] == contrasts["score"].iloc[0]].iterrows():
        scope = [f"{row['window_start']:g} to {row['window_stop']:g} s"] if "window_start" in row else []
        scope += [f"{name} {row[name]}" for name in factors]
        label = ", ".join([f"{row['first']} minus {row['second']}", *scope])
        score = f"{row['transform']} {row['score']}".strip()
        test = f"95% CI {row['ci_low']:.3g} to {row['ci_high']:.3g}, dz = {row['dz']:.2f}, p = {row['p']:.2g}"
        outcome = f"{score} {row['difference']:.3g} ({test})" if row["n"] > 1 else "too few participants"
        lines.append(f"{label}: {outcome}, n = {row['n']}")
    return lines
