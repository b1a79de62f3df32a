"""Build ``subjects.csv``: a row per participant, in the wide form that SPSS and JASP open.

A cell of the design is one combination of a condition, a response window and the levels of any further factors. The
table has a column for each measure in each cell, whose name is a valid SPSS variable, such as ``mean_CSplus_1to5``.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.subjects import pool_blocks, summarise_trials
from ..analysis.trials import without_clashes
from .settings import Settings, Window

# The longest name of a column, in ASCII characters. SPSS allows 64, which leaves room for a number after a duplicate.
_MAX_NAME_LENGTH = 60
# Within a name, the level of a further factor takes at most this many characters. The number was chosen.
_MAX_LEVEL_LENGTH = 12
# The words that SPSS does not allow as the name of a variable.
_RESERVED_WORDS = {"all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"}
# The highest criterion for a response in common use, in µS. If the detection limit is higher, a participant without
# detected responses cannot be called a non-responder.
_HIGHEST_COMMON_CRITERION = 0.05

_TRIAL_MEASURES = ("mean", "n_valid", "n_responses")
# The measures of blocks that are pooled as a mean, weighted by valid time.
_TIME_AVERAGES = ("scrs_per_minute", "tonic_mean", "tonic_slope", "phasic_mean", "driver_mean", "detection_limit")
_BLOCK_MEASURES = (*_TIME_AVERAGES, "amplitude_mean", "n_scrs", "valid_duration")
# The measures that are 0, and not empty, for a participant who lacks a cell.
_ZERO_IF_ABSENT = ("n_valid", "n_responses", "valid_duration")
# The first columns of subjects_key.csv. The further factors follow.
_KEY_COLUMNS = ["column", "measure", "condition", "window_start", "window_stop"]


class Cells(NamedTuple):
    """The scores of the participants in the cells of a design, in long form."""

    table: pd.DataFrame  # a row per participant and cell, with ``subject``, the cell's factors, and the measures
    measures: tuple[str, ...]  # the names of the measures
    overall: dict[str, pd.Series]  # further measures across all cells, each indexed by participant


def cells_of_trials(trials: pd.DataFrame, factors: list[str], settings: Settings) -> Cells:
    """Average each participant's trials by condition, response window and the further `factors`."""
    table = summarise_trials(trials, ["condition", "window_start", *factors], transform=settings.transform)
    valid_trials = trials[trials["valid"]].groupby("subject")
    overall = {
        "largest_response": valid_trials["magnitude"].max(),
        "non_responder": non_responders(trials, settings),
        "detection_limit": valid_trials["detection_limit"].median(),
    }
    return Cells(table.sort_values(["window_start", "condition", *factors]), _TRIAL_MEASURES, overall)


def cells_of_blocks(blocks: pd.DataFrame, factors: list[str]) -> Cells:
    """Pool each participant's blocks by condition and the further `factors`, weighted by their valid time."""
    keys = [blocks[name] for name in ("condition", *factors, "subject")]

    def sum_by_cell(values: pd.Series) -> pd.Series:
        return values.groupby(keys, sort=False, dropna=False).sum(min_count=1)

    valid_time = blocks["valid_duration"].where(blocks["n_scrs"].notna(), 0)
    table = pool_blocks(blocks, keys, _TIME_AVERAGES)
    table["n_scrs"] = sum_by_cell(blocks["n_scrs"])
    table["valid_duration"] = sum_by_cell(valid_time)
    table["amplitude_mean"] = sum_by_cell(blocks["amplitude_sum"]) / table["n_scrs"]
    return Cells(table.reset_index(), _BLOCK_MEASURES, {})


def non_responders(trials: pd.DataFrame, settings: Settings) -> pd.Series:
    """Classify each participant who has valid trials.

    The value is 0 with any response, and 1 without. It is NaN if none was found but noise may have hidden them,
    because the median detection limit exceeds both the highest common criterion and twice the study's own.
    """
    valid_trials = trials[trials["valid"]].groupby("subject")
    has_no_response = valid_trials["magnitude"].max() == 0
    highest_acceptable_limit = max(_HIGHEST_COMMON_CRITERION, 2 * settings.options.scr_threshold)
    has_high_limit = valid_trials["detection_limit"].median() > highest_acceptable_limit
    return has_no_response.astype(float).mask(has_no_response & has_high_limit)


def subject_table(
    cells: Cells, factors: list[str], demographics: pd.DataFrame, recording_counts: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn the participants' scores from long into wide form.

    Parameters
    ----------
    cells : Cells
        The scores in long form.
    factors : list of str
        The columns of ``cells.table`` that are factors besides the condition and the window.
    demographics : DataFrame
        The user's own columns, indexed by participant.
    recording_counts : DataFrame
        The numbers of recordings, and of lost ones. Its index lists all participants, in the order of the result.
    settings : Settings
        The settings of the study.

    Returns
    -------
    table : DataFrame
        A row per participant: the label, the user's columns, each measure in each cell, and the overall measures.
    key : DataFrame
        A row for each column of a cell, which gives its measure, condition, window and levels in their full spelling.
    """
    participants = recording_counts.index
    overall = cells.overall | dict(recording_counts.items())
    overall = {name: values.reindex(participants) for name, values in overall.items()}
    windows_by_start = {start: (start, stop) for start, stop in settings.windows}

    # Blocks have no response window. They get an empty column for it, so that both designs are grouped alike.
    long_table = cells.table.reindex(columns=cells.table.columns.union(["window_start"], sort=False))
    groups = long_table.groupby(["window_start", "condition", *factors], sort=False, dropna=False)

    used_names = {"subject", *overall}
    columns = {}
    key_rows = []
    for measure in cells.measures:
        for (start, condition, *levels), cell in groups:
            # The name is measure_condition_levels_window. If it would be too long, the condition is shortened.
            window = windows_by_start.get(start, (np.nan, np.nan))
            suffix = "".join(f"_{_level_name(factor, level)}" for factor, level in zip(factors, levels, strict=True))
            if len(windows_by_start) > 1 and start in windows_by_start:
                suffix += f"_{_window_name(window)}"
            condition_name = _ascii_name(condition, _MAX_NAME_LENGTH - len(f"{measure}_{suffix}"))
            name = _claim_name(f"{measure}_{condition_name}{suffix}", used_names)

            values = cell.set_index("subject")[measure].reindex(participants)
            columns[name] = values.fillna(0) if measure in _ZERO_IF_ABSENT else values
            key_rows.append([name, measure, condition, *window, *levels])

    demographics = demographics.reindex(participants)
    demographics.columns = [_claim_name(_variable_name(name), used_names) for name in demographics.columns]
    table = pd.concat([demographics, pd.DataFrame(columns | overall, participants)], axis=1).reset_index()
    key = pd.DataFrame(key_rows, columns=[*_KEY_COLUMNS, *without_clashes(long_table[factors], _KEY_COLUMNS)])
    return table, key


def _ascii_name(text: str, max_length: int) -> str:
    """Reduce a text to ASCII letters, digits and underscores. If nothing is left, the name is "x"."""
    # Spell out signs, so that "CS+" and "CS-" stay apart. A hyphen within a word is no sign.
    text = text.replace("+", "plus")
    text = re.sub(r"[-−–](?!\w)|^[-−–](?=\d)", "minus", text)
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[\W_]+", "_", unaccented)
    return name[: max(max_length, 1)].strip("_") or "x"


def _level_name(factor: str, level: str) -> str:
    """Name the level of a factor. A number gets the factor's name before it, as in ``session2``."""
    name = _ascii_name(str(level), _MAX_LEVEL_LENGTH)
    if name[0].isalpha():
        return name
    return _ascii_name(factor.removeprefix("log_"), _MAX_LEVEL_LENGTH) + name


def _window_name(window: Window) -> str:
    """Name a window, with "m" for a minus and "p" for a decimal point: (-1, 4.5) becomes ``m1to4p5``."""
    start, stop = window
    return f"{start:g}to{stop:g}".replace("-", "m").replace(".", "p")


def _variable_name(text: str) -> str:
    """Name one of the user's columns. It gets a prefix if it begins with a digit or is a reserved word."""
    prefix = "v_"
    name = _ascii_name(text, _MAX_NAME_LENGTH - len(prefix))
    if name[0].isalpha() and name.lower() not in _RESERVED_WORDS:
        return name
    return prefix + name


def _claim_name(name: str, used_names: set[str]) -> str:
    """Return the name, with a number if it is taken, and add it to `used_names`. As in SPSS, case is ignored."""
    candidate = name
    number = 1
    while candidate.lower() in used_names:
        number += 1
        candidate = f"{name}_{number}"
    used_names.add(candidate.lower())
    return candidate
