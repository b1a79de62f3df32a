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
MAX_CONDITIONS = len(COLOURS)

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

    scores: pd.DataFrame  # with ``subject``, ``condition``, and the plotted ``value``
    title: str
    axis_label: str


def draw_trials(trials: pd.DataFrame, settings: Settings, unit: str) -> dict[str, str]:
    """Draw the mean magnitude by condition, and over the repetitions of each, with a panel per response window.

    Parameters
    ----------
    trials : DataFrame
        The study's trials, with a row per trial and response window.
    settings : Settings
        The settings of the study, for its windows and its transform.
    unit : str
        The unit of the magnitudes, as it is shown.

    Returns
    -------
    dict of str to str
        The text of each SVG file, by its name.
    """
    scores = trials[["subject", "file", "condition", "window_start"]].copy()
    scores["value"] = transformed(trials, "subject", "magnitude", settings.transform)
    scores["repetition"] = scores.groupby(["file", "condition", "window_start"]).cumcount() + 1
    axis_label = _AXIS_LABELS[settings.transform].format(unit)
    panels = [
        _Panel(scores[scores["window_start"] == start], f"{start:g} to {stop:g} s", axis_label)
        for start, stop in settings.windows
    ]

    commonest_first = scores["condition"].value_counts().index
    conditions = sorted(commonest_first[:MAX_CONDITIONS])
    n_participants = scores.dropna(subset="value")["subject"].nunique()
    caption = f"Mean ± standard error over participants (N = {n_participants})"
    if len(commonest_first) > len(conditions):
        caption += f"; the {len(conditions)} commonest of {len(commonest_first)} conditions"
    return {
        _CONDITIONS_FILE: _as_svg(_draw_means, panels, conditions, caption),
        _OVER_TRIALS_FILE: _as_svg(_draw_over_trials, panels, conditions, caption),
    }


def draw_blocks(cells: pd.DataFrame, factors: list[str], unit: str) -> dict[str, str]:
    """Draw the rate of SCRs and the tonic level by block, in the order in which the blocks came.

    Parameters
    ----------
    cells : DataFrame
        The pooled blocks, with a row per participant and cell of the design.
    factors : list of str
        The further factors, whose levels are added to the label of each condition.
    unit : str
        The unit of the tonic level, as it is shown.

    Returns
    -------
    dict of str to str
        The text of the SVG file, by its name.
    """
    labels = cells[["condition", *factors]].astype(str).agg(" ".join, axis=1)
    panels = [
        _Panel(cells.assign(condition=labels, value=cells["scrs_per_minute"]), "", "SCRs per minute"),
        _Panel(cells.assign(condition=labels, value=cells["tonic_mean"]), "", f"Tonic level ({unit})"),
    ]

    conditions = labels.unique().tolist()[:MAX_CONDITIONS]
    n_participants = cells.dropna(subset="tonic_mean")["subject"].nunique()
    caption = f"Each participant, and the mean ± standard error (N = {n_participants})"
    if labels.nunique() > len(conditions):
        caption += f"; the first {len(conditions)} of {labels.nunique()} blocks"
    return {_BLOCKS_FILE: _as_svg(_draw_means, panels, conditions, caption)}


def _draw_means(axes: "Axes", scores: pd.DataFrame, conditions: list[str]) -> None:
    """Plot each participant's mean per condition in grey, and the mean and standard error of those in colour."""
    # A row per participant and a column per condition.
    means = scores.groupby(["subject", "condition"])["value"].mean().unstack().reindex(columns=conditions)
    positions = np.arange(len(conditions))
    style = ".-" if len(means) <= _MAX_PARTICIPANT_LINES else "."
    axes.plot(positions, means.to_numpy().T, style, color="0.75", linewidth=0.6, markersize=3)
    for position, mean, error, colour in zip(positions, means.mean(), means.sem(), COLOURS, strict=False):
        axes.errorbar(position, mean, np.nan_to_num(error), fmt="o", color=colour, capsize=4, linewidth=2, zorder=3)

    labels = [_printable_label(condition) for condition in conditions]
    if sum(len(label) for label in labels) > _MAX_LABEL_LENGTH:
        axes.set_xticks(positions, labels, rotation=30, horizontalalignment="right")
    else:
        axes.set_xticks(positions, labels, rotation=0, horizontalalignment="center")
    axes.set_xlim(-0.5, len(conditions) - 0.5)


def _draw_over_trials(axes: "Axes", scores: pd.DataFrame, conditions: list[str]) -> None:
    """Plot the mean and standard error over participants for each repetition of a condition, to show habituation."""
    lines = []
    for condition, colour in zip(conditions, COLOURS, strict=False):
        in_condition = scores[scores["condition"] == condition]
        participant_means = in_condition.groupby(["repetition", "subject"])["value"].mean()
        by_repetition = participant_means.groupby("repetition")
        mean = by_repetition.mean()
        error = by_repetition.sem().fillna(0)
        lines += axes.plot(mean.index, mean, ".-", color=colour)
        axes.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    # Matplotlib omits a label that begins with an underscore, so each begins with a space.
    labels = [f" {_printable_label(condition)}" for condition in conditions]
    axes.legend(lines, labels, frameon=False, fontsize="small")
    axes.set_xlabel("Trial of its condition, within a recording")
    axes.locator_params("x", integer=True)


def _printable_label(condition: str) -> str:
    """Return a user's text in a length that fits, and without the control characters that XML forbids."""
    return "".join(filter(str.isprintable, condition))[:_MAX_LABEL_LENGTH]


def _as_svg(
    draw: Callable[["Axes", pd.DataFrame, list[str]], None], panels: list[_Panel], conditions: list[str], caption: str
) -> str:
    """Draw the panels side by side, each with the function `draw`, and return the figure as SVG."""
    import matplotlib
    from matplotlib.figure import Figure

    svg = io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # Matplotlib warns of glyphs that its own font lacks. That does not matter, since the viewer draws the text.
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure((_PANEL_WIDTH * len(panels), _PANEL_HEIGHT), layout="constrained")
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(1, len(panels), number, ylabel=panel.axis_label)
            draw(axes, panel.scores, conditions)
            axes.set_title(panel.title, fontsize="medium")
            axes.spines[["top", "right"]].set_visible(False)
        figure.supxlabel(caption, fontsize="small")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()
