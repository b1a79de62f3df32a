"""``subjects.csv``: a row per person, in the wide form that SPSS and JASP open."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.subjects import summarise_trials
from ..analysis.trials import without_clashes
from .settings import Settings, Window

_LONGEST_NAME = 60  # bytes; SPSS allows 64, and a number may be added
_RESERVED = {"all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"}  # in SPSS
_TELLING_LIMIT = 0.05  # µS; the highest criterion of a response in common use, so a higher limit clears no one
_LONGEST_LEVEL = 12  # letters of a further factor's level within a name
_OF_TRIALS = ("mean", "n_valid", "n_responses")
_BY_TIME = ("scrs_per_minute", "tonic_mean", "tonic_slope", "phasic_mean", "driver_mean", "detection_limit")
_COUNTS = ("n_valid", "n_responses", "valid_duration")  # which are 0 for someone who lacks a cell
_KEY = ["column", "measure", "condition", "window_start", "window_stop"]


class Cells(NamedTuple):
    """The scores of people in the cells of a design."""

    table: pd.DataFrame  # a row per person and cell: the person, the cell's factors, and the measures
    measures: tuple[str, ...]
    overall: dict[str, pd.Series]  # what holds of each person across the cells


def cells_of_trials(trials: pd.DataFrame, factors: list[str], settings: Settings) -> Cells:
    """Average each person's trials by condition, window and further factors."""
    table = summarise_trials(trials, ["condition", "window_start", *factors], transform=settings.transform)
    overall = {
        "largest_response": trials[trials["valid"]].groupby("subject")["magnitude"].max(),
        "non_responder": non_responders(trials, settings),
        "detection_limit": _usual_limits(trials),
    }
    return Cells(table.sort_values(["window_start", "condition", *factors]), _OF_TRIALS, overall)


def cells_of_blocks(blocks: pd.DataFrame, factors: list[str]) -> Cells:
    """Pool each person's blocks of one name by their valid time."""
    keys = [blocks[name] for name in ("condition", *factors, "subject")]
    time = blocks["valid_duration"].where(blocks["n_scrs"].notna(), 0)

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(keys, sort=False, dropna=False).sum(min_count=1)

    table = pd.DataFrame({name: total(blocks[name] * time) / total(time * blocks[name].notna()) for name in _BY_TIME})
    table = table.assign(n_scrs=total(blocks["n_scrs"]), valid_duration=total(time))
    table["amplitude_mean"] = total(blocks["amplitude_sum"]) / table["n_scrs"]
    return Cells(table.reset_index(), (*_BY_TIME, "amplitude_mean", "n_scrs", "valid_duration"), {})


def subject_table(
    cells: Cells, factors: list[str], about: pd.DataFrame, counts: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of people, and a key that gives the cell behind each of its columns.

    `about` are the participants' own columns, and `counts` those of each person's recordings.
    """
    people, windows = counts.index, {window[0]: window for window in settings.windows}
    overall = {name: values.reindex(people) for name, values in (cells.overall | dict(counts.items())).items()}
    table = cells.table.reindex(columns=cells.table.columns.union(["window_start"], sort=False))
    used, key, columns = {"subject", *overall}, [], {}
    groups = table.groupby(["window_start", "condition", *factors], sort=False, dropna=False)
    for measure in cells.measures:
        for (start, condition, *levels), cell in groups:
            window = windows.get(start, (np.nan, np.nan))
            ending = "".join(f"_{_level_name(*pair)}" for pair in zip(factors, levels, strict=True))
            ending += f"_{_window_name(window)}" if len(windows) > 1 and start in windows else ""
            name = _unique(f"{measure}_{_plain_name(condition, len(f'{measure}_{ending}'))}{ending}", used)
            values = cell.set_index("subject")[measure].reindex(people)
            columns[name] = values.fillna(0) if measure in _COUNTS else values
            key.append([name, measure, condition, *window, *levels])
    about = about.reindex(people)
    about.columns = [_unique(_variable_name(name), used) for name in about.columns]
    wide = pd.concat([about, pd.DataFrame(columns | overall, people)], axis=1).reset_index()
    key_table = pd.DataFrame(key, columns=[*_KEY, *without_clashes(table[factors], _KEY)])
    return wide, key_table


def _level_name(factor: str, level: str) -> str:
    """Name a level; a number takes its factor's name before it, as in ``session2``."""
    beside = _LONGEST_NAME - _LONGEST_LEVEL
    name = _plain_name(str(level), beside)
    return name if name[0].isalpha() else _plain_name(factor.removeprefix("log_"), beside) + name


def non_responders(trials: pd.DataFrame, settings: Settings) -> pd.Series:
    """Return 1 for each person with valid trials but no response, else 0; NaN if responses may have been hidden."""
    silent = trials[trials["valid"]].groupby("subject")["magnitude"].max() == 0
    hidden = _usual_limits(trials) > max(_TELLING_LIMIT, 2 * settings.options.scr_threshold)
    return silent.astype(float).mask(silent & hidden)


def _usual_limits(trials: pd.DataFrame) -> pd.Series:
    return trials[trials["valid"]].groupby("subject")["detection_limit"].median()


def _plain_name(text: str, beside: int = 0) -> str:
    """Return text as letters, digits and underscores, short enough to stand `beside` so many others."""
    text = re.sub(r"[-−–](?!\w)|^[-−–](?=\d)", "minus", text.replace("+", "plus"))
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[\W_]+", "_", unaccented)[: max(_LONGEST_NAME - beside, 1)].strip("_") or "x"


def _variable_name(text: str) -> str:
    name = _plain_name(text, 2)
    return name if name[0].isalpha() and name.lower() not in _RESERVED else f"v_{name}"


def _window_name(window: Window) -> str:
    return "to".join(f"{edge:g}".replace("-", "m").replace(".", "p") for edge in window)


def _unique(name: str, used: set[str]) -> str:
    """Return the name, with a number if it is `used` in any letter case; and add it to those."""
    candidates = (name if number == 1 else f"{name}_{number}" for number in range(1, len(used) + 2))
    chosen = next(candidate for candidate in candidates if candidate.lower() not in used)
    used.add(chosen.lower())
    return chosen
