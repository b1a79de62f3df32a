"""Figures for a paper: means by condition, over trials, and by block. Each participant counts once in every mean."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.subjects import transformed
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONDITIONS_FILE = "conditions.svg"
_OVER_TRIALS_FILE = "course.svg"
_BLOCKS_FILE = "blocks.svg"
FILE_NAMES = (_CONDITIONS_FILE, _OVER_TRIALS_FILE, _BLOCKS_FILE)

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c6d31", "#7b52ab", "#999999"]
# A figure shows at most one condition per colour, since more could not be told apart.
_MAX_CONDITIONS = len(COLOURS)
# It has a row of panels for at most this many levels of the further factors. The number was chosen.
_MAX_LEVELS = 12

# The label of the vertical axis for each transform. The braces take the unit.
_AXIS_LABELS = {
    None: "Magnitude ({})",
    "sqrt": "√ Magnitude (√{})",
    "log": "ln(1 + magnitude in {})",
    "z": "Magnitude (z)",
    "range": "Magnitude / the participant's largest",
}
# The width and height of one panel in inches. These and the next two numbers were chosen by eye.
_PANEL_WIDTH = 4.2
_PANEL_HEIGHT = 3.4
# A condition's label is cut to this many characters. Labels that are longer than this together are slanted.
_MAX_LABEL_LENGTH = 24
# The points of each participant are joined by a line for up to this many participants. More would hide the means.
_MAX_PARTICIPANT_LINES = 60
# Text stays editable and is never parsed as mathematics, and the same figure always gives the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "ospeda", "text.parse_math": False, "text.usetex": False}


class _Panel(NamedTuple):
    """One plot of a figure."""

    scores: (
        pd.DataFrame
    )  # with ``subject``, ``condition``, the ``level`` of any further factors, and the plotted ``value``
    title: str
    axis_label: str


def draw_trials(
    trials: pd.DataFrame, factors: list[str], colours: dict[str, str], settings: Settings, unit: str
) -> dict[str, str]:
    """Draw the mean magnitude by condition, and over the repetitions of each.

    Each figure has a column of panels per response window, and a row per level of the further factors.

    Parameters
    ----------
    trials : DataFrame
        The study's trials, with a row per trial and response window.
    factors : list of str
        The columns that are further factors.
    colours : dict of str to str
        The conditions to draw, from `condition_colours`.
    settings : Settings
        The settings of the study, for its windows and its transform.
    unit : str
        The unit of the magnitudes, as it is shown.

    Returns
    -------
    dict of str to str
        The text of each SVG file, by its name.
    """
    scores = trials[["subject", "file", "condition", "window_start"]].assign(level=_levels(trials, factors))
    scores["value"] = transformed(trials, "subject", "magnitude", settings.transform)
    scores["repetition"] = scores.groupby(["file", "level", "condition", "window_start"]).cumcount() + 1
    axis_label = _AXIS_LABELS[settings.transform].format(unit)
    panels = [
        _Panel(scores[scores["window_start"] == start], f"{start:g} to {stop:g} s", axis_label)
        for start, stop in settings.windows
    ]

    colours = _only_scored(colours, scores)
    n_participants = scores.dropna(subset="value")["subject"].nunique()
    caption = f"Mean ± standard error over participants (N = {n_participants})"
    if scores["condition"].nunique() > len(colours):
        caption += f"; the {len(colours)} commonest of {scores['condition'].nunique()} conditions"
    return {
        _CONDITIONS_FILE: _as_svg(_draw_means, panels, colours, caption),
        _OVER_TRIALS_FILE: _as_svg(_draw_over_trials, panels, colours, caption),
    }


def draw_blocks(cells: pd.DataFrame, factors: list[str], colours: dict[str, str], unit: str) -> dict[str, str]:
    """Draw the rate of SCRs and the tonic level by block, with a row of panels per level of the further factors.

    Parameters
    ----------
    cells : DataFrame
        The pooled blocks, with a row per participant and cell of the design.
    factors, colours
        As in `draw_trials`.
    unit : str
        The unit of the tonic level, as it is shown.

    Returns
    -------
    dict of str to str
        The text of the SVG file, by its name.
    """
    scores = cells[["subject", "condition"]].assign(level=_levels(cells, factors))
    panels = [
        _Panel(scores.assign(value=cells["scrs_per_minute"]), "", "SCRs per minute"),
        _Panel(scores.assign(value=cells["tonic_mean"]), "", f"Tonic level ({unit})"),
    ]

    colours = _only_scored(colours, cells)
    n_participants = cells.dropna(subset="tonic_mean")["subject"].nunique()
    caption = f"Each participant, and the mean ± standard error (N = {n_participants})"
    if cells["condition"].nunique() > len(colours):
        caption += f"; {len(colours)} of {cells['condition'].nunique()} blocks"
    return {_BLOCKS_FILE: _as_svg(_draw_means, panels, colours, caption)}


def condition_colours(order: list[str], design: pd.DataFrame) -> dict[str, str]:
    """Return the conditions to draw, in their `order`, each with its colour. Of too many, the commonest are drawn.

    The colours depend only on the study's `design`, so that the figures and every view of the report agree.
    """
    counts = design["condition"].value_counts()
    present = [condition for condition in order if condition in counts]
    commonest = sorted(present, key=lambda condition: -counts[condition])[:_MAX_CONDITIONS]
    return dict(zip([condition for condition in present if condition in commonest], COLOURS, strict=False))


def _only_scored(colours: dict[str, str], scores: pd.DataFrame) -> dict[str, str]:
    """Return the colours of the conditions that occur in a table."""
    scored = set(scores["condition"])
    return {condition: colour for condition, colour in colours.items() if condition in scored}


def _levels(table: pd.DataFrame, factors: list[str]) -> pd.Series:
    """Return each row's levels of the further factors as one text, such as "day: 2, group: drug"."""
    labels = pd.Series("", table.index, dtype=object)
    for factor in factors:
        names = table[factor].astype(str).map(_printable_label).replace("", "not given")
        labels += f", {_printable_label(factor.removeprefix('log_'))}: " + names
    return labels.str.removeprefix(", ")


def _draw_means(axes: "Axes", scores: pd.DataFrame, colours: dict[str, str]) -> None:
    """Plot each participant's mean per condition in grey, and the mean and standard error of those in colour."""
    conditions = list(colours)
    # A row per participant and a column per condition.
    means = scores.groupby(["subject", "condition"])["value"].mean().unstack().reindex(columns=conditions)
    positions = np.arange(len(conditions))
    style = ".-" if len(means) <= _MAX_PARTICIPANT_LINES else "."
    axes.plot(positions, means.to_numpy().T, style, color="0.75", linewidth=0.6, markersize=3)
    for position, mean, error, colour in zip(positions, means.mean(), means.sem(), colours.values(), strict=True):
        axes.errorbar(position, mean, np.nan_to_num(error), fmt="o", color=colour, capsize=4, linewidth=2, zorder=3)

    labels = [_printable_label(condition) for condition in conditions]
    if sum(len(label) for label in labels) > _MAX_LABEL_LENGTH:
        axes.set_xticks(positions, labels, rotation=30, horizontalalignment="right")
    else:
        axes.set_xticks(positions, labels, rotation=0, horizontalalignment="center")
    axes.set_xlim(-0.5, len(conditions) - 0.5)


def _draw_over_trials(axes: "Axes", scores: pd.DataFrame, colours: dict[str, str]) -> None:
    """Plot the mean and standard error over participants for each repetition of a condition, to show habituation."""
    lines = []
    for condition, colour in colours.items():
        in_condition = scores[scores["condition"] == condition]
        participant_means = in_condition.groupby(["repetition", "subject"])["value"].mean()
        by_repetition = participant_means.groupby("repetition")
        mean = by_repetition.mean()
        error = by_repetition.sem().fillna(0)
        lines += axes.plot(mean.index, mean, ".-", color=colour)
        axes.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    # Matplotlib omits a label that begins with an underscore, so each begins with a space.
    labels = [f" {_printable_label(condition)}" for condition in colours]
    axes.legend(lines, labels, frameon=False, fontsize="small")
    axes.set_xlabel("Trial of its condition, within a recording")
    axes.locator_params("x", integer=True)


def _printable_label(condition: str) -> str:
    """Return a user's text in a length that fits, and without the control characters that XML forbids."""
    return "".join(filter(str.isprintable, condition))[:_MAX_LABEL_LENGTH]


def _as_svg(
    draw: Callable[["Axes", pd.DataFrame, dict[str, str]], None],
    panels: list[_Panel],
    colours: dict[str, str],
    caption: str,
) -> str:
    """Draw the panels side by side with the function `draw`, once for each ``level``. Return the figure as SVG."""
    import matplotlib
    from matplotlib.figure import Figure

    levels = panels[0].scores["level"].unique()
    if len(levels) > _MAX_LEVELS:
        caption += f"; the first {_MAX_LEVELS} of {len(levels)} levels"
        levels = levels[:_MAX_LEVELS]
    svg = io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # Matplotlib warns of glyphs that its own font lacks. That does not matter, since the viewer draws the text.
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure((_PANEL_WIDTH * len(panels), _PANEL_HEIGHT * len(levels)), layout="constrained")
        grid = figure.subplots(len(levels), len(panels), sharey="col", squeeze=False)
        for level, row in zip(levels, grid, strict=True):
            for panel, axes in zip(panels, row, strict=True):
                draw(axes, panel.scores[panel.scores["level"] == level], colours)
                axes.set_ylabel(panel.axis_label)
                axes.set_title("\n".join(filter(None, [level, panel.title])), fontsize="medium")
                axes.spines[["top", "right"]].set_visible(False)
        figure.supxlabel(caption, fontsize="small")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()
