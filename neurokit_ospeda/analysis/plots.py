"""Figures of a decomposition, and of its trials."""

import threading
import zlib
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, runs
from ..core.messages import collect_warnings, warn
from ..core.prepare.units import shown_unit
from ..core.result import Decomposition
from .missing import UNEQUAL_MISSING
from .source import COMPONENTS, Source, check_window
from .trials import Events, cut_trials, score_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

_SIZE_INCHES = (11, 6.5)
_DPI = 100

# In an interactive figure, a long signal is thinned to about this many columns. The value was chosen to leave enough
# detail for zooming.
_INTERACTIVE_COLUMNS = 20_000

# The means around stimuli are drawn at this sampling rate, in Hz. The value was chosen.
_TRIAL_PLOT_RATE = 20.0

# The phasic panel reaches at least this multiple of the median detection limit. The value was chosen.
_LIMIT_HEADROOM = 1.5

# The margins, as shares of the figure. They leave room for the title above and for the legend below.
_MARGINS = {"left": 0.075, "right": 0.985, "top": 0.94, "bottom": 0.125, "hspace": 0.08}
_LEGEND_STYLE: dict[str, Any] = {
    "loc": "lower center",
    "ncols": 10,
    "frameon": False,
    "fontsize": "small",
    "columnspacing": 1,
    "borderpad": 0,
}
_ARTEFACT_COLOURS = {"off skin": "C1", "saturation": "C8", "spike": "C9", "dropout": "C6", "level shift": "C5"}


class _Panels(NamedTuple):
    """The three axes of the figure of a decomposition, from top to bottom."""

    signal: "Axes"
    phasic: "Axes"
    driver: "Axes"


def save_figure(result: Decomposition, path: Path) -> None:
    """Write the figure of a decomposition as a PNG file, with no more detail than its pixels show."""
    from PIL import Image

    canvas, panels = _reusable_canvas(threading.get_ident())
    try:
        _draw_decomposition(result, canvas.figure, panels, columns=int(_SIZE_INCHES[0] * _DPI))
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # Run-length encoding suits a plain background. With the default compression, `run` takes about 15% more CPU
        # time (six recordings of an hour at 4 Hz).
        image.save(path, "png", compress_level=1, compress_type=zlib.Z_RLE)
    finally:
        _clear_data(canvas.figure, panels)


def plot_decomposition(
    result: Decomposition, figure: "Figure | None" = None, columns: int = _INTERACTIVE_COLUMNS
) -> "Figure":
    """Draw the signal with its tonic level and SCRs, the phasic component, and the driver.

    Parameters
    ----------
    result : Decomposition
        The result to draw.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. By default, pyplot makes a new one.
    columns : int
        Long signals are thinned to about this many columns (see `envelope`).

    Returns
    -------
    matplotlib.figure.Figure
    """
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    _draw_decomposition(result, figure, _create_panels(figure), columns)
    return figure


def plot_trials(
    result: Source,
    onsets: Events,
    window: tuple[float, float] = (-2, 10),
    *,
    conditions: ArrayLike | None = None,
    component: str = "phasic",
    response_window: tuple[float, float] = (1, 5),
    max_limit: float | None = None,
) -> "Figure":
    """Plot the mean and its standard error around the stimuli, by condition.

    Parameters
    ----------
    result, onsets, conditions
        As in `score_trials`.
    window : (float, float)
        The time to show, in s from the stimulus.
    component : {"phasic", "driver", "tonic"}
        What to average, in µS. No baseline is subtracted.
    response_window, max_limit
        The ``window`` and the ``max_limit`` of `score_trials`. The trials that it would report as missing are left
        out, and so are those with a lasting gap or an end of the recording in the time that is shown.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> result = osp.decompose(osp.simulate(duration=120, snr=40, seed=1).eda, 4)
    >>> figure = osp.plot_trials(result, [20, 40, 60, 80], conditions=["shock", "tone"] * 2)
    >>> figure.axes[0].get_ylabel()
    'Phasic (µS)'
    """
    import matplotlib.pyplot as plt

    start, stop = check_window(window)
    if component not in COMPONENTS:
        raise ValueError(f"component must be one of {', '.join(COMPONENTS)}, got {component!r}.")
    times = np.arange(start, stop, 1 / _TRIAL_PLOT_RATE)
    with collect_warnings() as notes:
        trials = score_trials(result, onsets, response_window, conditions=conditions, max_limit=max_limit)
    for note in notes:
        if note.topic in ("late onsets", UNEQUAL_MISSING):  # the others concern only the scores
            warn(note, note.topic)
    groups = cut_trials(result, trials[trials["valid"]], times, component=component)
    if not groups:
        raise ValueError("No trial lies wholly within valid signal. Check that the onsets are in seconds.")

    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    lines = []
    labels = []
    for condition, epochs in groups.items():
        mean = epochs.mean()
        error = epochs.sem()
        (line,) = axes.plot(times, mean)
        axes.fill_between(times, mean - error, mean + error, color=line.get_color(), alpha=0.2, lw=0)
        lines.append(line)
        # Matplotlib hides a label that begins with "_", hence the space, and reads "$" as the start of a formula.
        labels.append(f" {condition} (n = {len(epochs)})".replace("$", r"\$"))
    axes.axvline(0, color="0.5", lw=0.8)

    # Only a `Decomposition` knows its unit. A frame without one is taken to be in µS.
    decomposition = getattr(result[1], "result", None) if isinstance(result, tuple | list) else result
    unit = shown_unit(getattr(decomposition, "unit", "uS"))
    axes.set(xlabel="Time from stimulus (s)", ylabel=f"{component.capitalize()} ({unit})", xlim=(start, stop))
    axes.legend(lines, labels, frameon=False)
    return figure


@lru_cache(maxsize=8)
def _reusable_canvas(thread_id: int) -> tuple["FigureCanvasAgg", _Panels]:
    """Return a canvas with empty panels. Each thread gets its own, and the same one on every call."""
    # Axes and their ticks are slow to create. With a new figure for each recording, `run` takes about 40% more CPU time
    # (six recordings of an hour at 4 Hz). pyplot is avoided because it keeps every figure open.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.colors import to_rgba
    from matplotlib.figure import Figure

    figure = Figure(dpi=_DPI)
    # The file has no alpha channel, so a style's transparent background is replaced.
    _, _, _, alpha = to_rgba(figure.get_facecolor())
    if alpha < 1:
        figure.set_facecolor("white")
    return FigureCanvasAgg(figure), _create_panels(figure)


def _create_panels(figure: "Figure") -> _Panels:
    """Lay out the three panels, which share the time axis of the lowest."""
    figure.set_size_inches(*_SIZE_INCHES)
    figure.set_layout_engine("none")
    panels = _Panels(*figure.subplots(3, sharex=True, height_ratios=[2, 1, 1], gridspec_kw=_MARGINS))
    for axes, n_ticks in zip(panels, (5, 3, 3), strict=True):
        # With fixed positions, the labels line up and Matplotlib need not measure the ticks to place them.
        axes.yaxis.set_label_coords(-0.055, 0.5)
        axes.set_title("", y=1)
        axes.yaxis.get_major_locator().set_params(nbins=n_ticks)  # type: ignore[call-arg]
        axes.xaxis.set_visible(axes is panels.driver)
    panels.driver.set_xlabel("Time (s)")
    panels.driver.xaxis.set_label_coords(0.5, -0.22)
    return panels


def _clear_data(figure: "Figure", panels: _Panels) -> None:
    """Remove one recording from the reusable figure, and reset the axis limits for the next."""
    figure.legends.clear()
    for axes in panels:
        for artist in [*axes.lines, *axes.collections]:
            artist.remove()
        axes.relim()
        axes.set_autoscale_on(True)


def _draw_decomposition(result: Decomposition, figure: "Figure", panels: _Panels, columns: int) -> None:
    """Draw a result into empty panels, with a title and a legend."""
    rate = result.sampling_rate
    for axes, label in zip(panels, ("Conductance", "Phasic", "Driver"), strict=True):
        axes.set_ylabel(f"{label} ({shown_unit(result.unit)})")

    panels.signal.plot(*envelope(result.eda, rate, columns), color="0.2", lw=0.8, label="Signal")
    panels.signal.plot(*envelope(result.tonic, rate, columns), color="C0", lw=1.5, label="Tonic")
    for column, marker, colour in (("onset", "^", "C2"), ("peak", "v", "C3")):
        times = result.scrs[column].to_numpy()
        panels.signal.plot(times, signal_at(result, times), marker, color=colour, ms=4, label=f"SCR {column}")

    panels.phasic.plot(*envelope(result.phasic, rate, columns), color="C3", lw=0.9)
    _draw_responses(panels.phasic, result)
    _draw_limit(panels.phasic, result, columns)

    panels.driver.plot(*envelope(result.driver, rate, columns), color="C4", lw=0.8)
    panels.driver.plot(result.impulses["time"], np.zeros(len(result.impulses)), "k|", ms=7, label="Impulses")

    # Shade the gaps, and the artefacts in a colour for each reason.
    gaps = np.column_stack(runs(np.isnan(result.eda))) / rate
    _shade_spans(panels, gaps, "Gap", "0.85")
    spans = result.artefacts[["start", "stop"]].to_numpy()
    reasons = result.artefacts["reason"].to_numpy()
    for reason in sorted(set(reasons)):
        _shade_spans(panels, spans[reasons == reason], reason.capitalize(), _ARTEFACT_COLOURS.get(reason, "C7"))

    panels.driver.set_xlim(0, result.eda.size / rate)
    figure.suptitle(f"{result.method}: {len(result.scrs)} SCRs")
    figure.legend(**_LEGEND_STYLE)


def _draw_limit(axes: "Axes", result: Decomposition, columns: int) -> None:
    """Draw the detection limit in the phasic panel."""
    step = max(1, result.eda.size // columns)
    limit = thinned_limit(result, step)
    if not np.isfinite(limit).any():
        return
    # Fix the scale first, so that the usual limit is visible but its peaks do not squash the phasic component.
    _, top = axes.get_ylim()
    axes.set_ylim(top=max(top, _LIMIT_HEADROOM * np.nanmedian(limit)))
    times = np.arange(limit.size) * step / result.sampling_rate
    axes.plot(times, limit, color="0.5", lw=0.6, label="Detection limit")


def _draw_responses(axes: "Axes", result: Decomposition) -> None:
    """With ``scoring="model"``, draw each response as it would be alone, with the interval of its amplitude."""
    from matplotlib.collections import PolyCollection

    if result.responses is None or result.responses.empty:
        return
    # Each response becomes a polygon, which a point at 0 µS closes at either end.
    scrs = result.scrs
    since_onset = result.responses.columns.to_numpy(dtype=float)
    times = scrs["onset"].to_numpy()[:, None] + np.r_[0, since_onset, since_onset[-1]]
    heights = np.pad(result.responses.to_numpy(), ((0, 0), (1, 1)))
    polygons = np.stack([times, heights], axis=2)
    axes.add_collection(PolyCollection(list(polygons), color=["C0", "C1", "C2"], alpha=0.3, lw=0.6, label="Responses"))
    axes.vlines(scrs["peak"], scrs["amplitude_low"], scrs["amplitude_high"], color="0.2", lw=1)


def _shade_spans(panels: _Panels, spans: Floats, label: str, colour: str) -> None:
    """Shade spans of time, given as rows of start and stop in s, over the full height of every panel."""
    from matplotlib.collections import PolyCollection

    if not len(spans):
        return
    # The corners of each rectangle have x in s, and y as a share of the panel's height.
    rectangles = [[(start, 0), (start, 1), (stop, 1), (stop, 0)] for start, stop in spans]
    for axes in panels:
        legend_label = label if axes is panels.signal else None  # one entry is enough
        shading = PolyCollection(rectangles, color=colour, alpha=0.35, lw=0.5, label=legend_label)
        shading.set_transform(axes.get_xaxis_transform())
        axes.add_collection(shading, autolim=False)


def envelope(values: Floats, rate: float, columns: int) -> tuple[Floats, Floats]:
    """Thin a long signal for drawing by min-max decimation, which keeps every peak visible.

    Parameters
    ----------
    values : ndarray, shape (n_samples,)
        The signal. It may hold NaN.
    rate : float
        Its sampling rate in Hz.
    columns : int
        The approximate number of bins. Each is reduced to its minimum and its maximum.

    Returns
    -------
    times, values : ndarray
        The points to draw, with times in s. A signal with under three samples per bin is returned whole.
    """
    step = values.size // columns
    if step < 3:
        return np.arange(values.size) / rate, values
    starts = np.arange(0, values.size, step)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])

    # Where the signal falls, the maximum comes first. Otherwise a slope would be drawn as a zigzag.
    lasts = np.minimum(starts + step, values.size) - 1
    is_falling = values[starts] > values[lasts]
    extremes[is_falling] = extremes[is_falling, ::-1]
    positions = starts[:, None] + [0, step / 2]
    return positions.reshape(-1) / rate, extremes.reshape(-1)


def thinned_limit(result: Decomposition, step: int) -> Floats:
    """Return the detection limit in µS once in every `step` samples."""
    return result.limit.per_sample(result.scored[step // 2 :: step], result.sampling_rate / step)


def signal_at(result: Decomposition, times: ArrayLike) -> Floats:
    """Return the signal in µS at the samples nearest to `times`, which are in s."""
    return result.eda[np.rint(np.asarray(times) * result.sampling_rate).astype(int)]
