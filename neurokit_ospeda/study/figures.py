"""Figures for the paper, in which each person counts once: means by condition, over trials, and by block."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..analysis.subjects import transformed
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES = ("conditions.svg", "course.svg", "blocks.svg")
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c6d31", "#7b52ab", "#999999"]
MOST_CONDITIONS = len(COLOURS)  # more cannot be told apart
_AXIS_LABELS = {
    None: "Magnitude ({})",
    "sqrt": "√ Magnitude (√{})",
    "log": "ln(1 + magnitude in {})",
    "z": "Magnitude (z)",
    "range": "Magnitude / the person's largest",
}
_PANEL = (4.2, 3.4)  # inches
_LONGEST_LABEL = 24  # characters
_MOST_LINES = 60  # people; the lines of more would hide the means
# Text stays text, and the same figure gives the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "ospeda", "text.parse_math": False, "text.usetex": False}


def draw_figures(trials: pd.DataFrame, settings: Settings, unit: str) -> dict[str, str]:
    """Return the text of each SVG file, with a panel per window."""
    scores = trials[["subject", "file", "condition", "window_start"]].copy()
    scores["value"] = transformed(trials, "subject", "magnitude", settings.transform)
    scores["repetition"] = scores.groupby(["file", "condition", "window_start"]).cumcount() + 1
    counts, label = scores["condition"].value_counts(), _AXIS_LABELS[settings.transform].format(unit)
    conditions = sorted(counts.index[:MOST_CONDITIONS])
    panels = [
        (scores[scores["window_start"] == start], f"{start:g} to {stop:g} s", label) for start, stop in settings.windows
    ]
    people = scores.dropna(subset="value")["subject"].nunique()
    omitted = f"; the {len(conditions)} commonest of {len(counts)} conditions" * (len(counts) > len(conditions))
    caption = f"Mean ± standard error over people (N = {people}){omitted}"
    drawings = zip(NAMES[:2], (_draw_means, _draw_course), strict=True)
    return {name: _as_svg(draw, panels, conditions, caption) for name, draw in drawings}


def draw_blocks(cells: pd.DataFrame, factors: list[str], unit: str) -> dict[str, str]:
    """Return the text of the SVG file that shows each person's blocks, in the order in which they came."""
    labels = cells[["condition", *factors]].astype(str).agg(" ".join, axis=1)
    conditions = labels.unique().tolist()[:MOST_CONDITIONS]
    measures = {"scrs_per_minute": "SCRs per minute", "tonic_mean": f"Tonic level ({unit})"}
    panels = [(cells.assign(condition=labels, value=cells[name]), "", label) for name, label in measures.items()]
    people = cells.dropna(subset="tonic_mean")["subject"].nunique()
    omitted = f"; the first {len(conditions)} of {labels.nunique()} blocks" * (labels.nunique() > len(conditions))
    caption = f"Each person, and the mean ± standard error (N = {people}){omitted}"
    return {NAMES[2]: _as_svg(_draw_means, panels, conditions, caption)}


def _draw_means(axes: "Axes", scores: pd.DataFrame, conditions: list[str]) -> None:
    people = scores.groupby(["subject", "condition"])["value"].mean().unstack().reindex(columns=conditions)
    places = np.arange(len(conditions))
    style = "-" if len(people) <= _MOST_LINES else ""
    axes.plot(places, people.to_numpy().T, f".{style}", color="0.75", linewidth=0.6, markersize=3)
    for place, mean, error, colour in zip(places, people.mean(), people.sem(), COLOURS, strict=False):
        axes.errorbar(place, mean, np.nan_to_num(error), fmt="o", color=colour, capsize=4, linewidth=2, zorder=3)
    labels = [_label(condition) for condition in conditions]
    crowded = sum(map(len, labels)) > _LONGEST_LABEL
    axes.set_xticks(places, labels, rotation=30 * crowded, horizontalalignment="right" if crowded else "center")
    axes.set_xlim(-0.5, len(conditions) - 0.5)


def _draw_course(axes: "Axes", scores: pd.DataFrame, conditions: list[str]) -> None:
    lines = []
    for condition, colour in zip(conditions, COLOURS, strict=False):
        own = scores[scores["condition"] == condition]
        people = own.groupby(["repetition", "subject"])["value"].mean().groupby("repetition")
        mean, error = people.mean(), people.sem().fillna(0)
        lines += axes.plot(mean.index, mean, ".-", color=colour)
        axes.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    labels = [f" {_label(condition)}" for condition in conditions]  # without the space, "_x" would be left out
    axes.legend(lines, labels, frameon=False, fontsize="small")
    axes.set_xlabel("Trial of its condition, within a recording")
    axes.locator_params("x", integer=True)


def _label(condition: str) -> str:
    """Return a user's text in a length that fits, and without the control characters that XML forbids."""
    return "".join(filter(str.isprintable, condition))[:_LONGEST_LABEL]


def _as_svg(
    draw: Callable[..., None], panels: list[tuple[pd.DataFrame, str, str]], conditions: list[str], caption: str
) -> str:
    """Draw panels side by side, given the scores, the title and the axis label of each."""
    import matplotlib
    from matplotlib.figure import Figure

    text = io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # of glyphs that its own font lacks; the viewer's font draws them
        figure = Figure((_PANEL[0] * len(panels), _PANEL[1]), layout="constrained")
        for number, (scores, title, label) in enumerate(panels, 1):
            axes = figure.add_subplot(1, len(panels), number, ylabel=label)
            draw(axes, scores, conditions)
            axes.set_title(title, fontsize="medium")
            axes.spines[["top", "right"]].set_visible(False)
        figure.supxlabel(caption, fontsize="small")
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
