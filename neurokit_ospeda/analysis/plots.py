"""Figures of a decomposition, and of its trials."""

import threading
import zlib
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, runs
from ..core.prepare.units import shown_unit
from ..core.result import Decomposition
from .source import COMPONENTS, Source, check_window
from .trials import Events, cut_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ZOOMABLE = 20_000  # columns to which a trace is thinned in a figure that may be zoomed
_SIZE = (11, 6.5)  # inches
_DPI = 100
_PLOT_RATE = 20.0  # Hz, of the means around stimuli
_HEADROOM = 1.5  # times the usual detection limit, which the phasic panel always shows
# Shares of the figure. A layout engine would find much the same, and draw everything twice to do so.
_MARGINS = {"left": 0.075, "right": 0.985, "top": 0.94, "bottom": 0.125, "hspace": 0.08}
_LEGEND: Any = dict(loc="lower center", ncols=10, frameon=False, fontsize="small", columnspacing=1, borderpad=0)
_SHADES = {"off skin": "C1", "saturation": "C8", "spike": "C9", "dropout": "C6", "level shift": "C5"}


def save_figure(result: Decomposition, path: Path) -> None:
    """Write the plot as a PNG file, with no more detail than its pixels show."""
    from PIL import Image

    canvas, panels, legends = _sheet(threading.get_ident())
    figure = canvas.figure
    try:
        _draw(result, figure, panels, columns=int(_SIZE[0] * _DPI))
        figure.draw_artist(figure.patch)
        labels = tuple(label for axes in panels for label in axes.get_legend_handles_labels()[1])
        if labels not in legends:
            figure.draw_artist(legend := figure.legend(**_LEGEND))
            legends[labels] = canvas.copy_from_bbox(legend.get_window_extent().padded(2))
        canvas.restore_region(legends[labels])
        for artist in (*panels, *figure.texts):
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(path, "png", compress_level=1, compress_type=zlib.Z_RLE)  # the fastest, on a plain background
    finally:
        _wipe(figure, panels)


def plot_decomposition(result: Decomposition, figure: "Figure | None" = None, columns: int = _ZOOMABLE) -> "Figure":
    """Draw the signal with its tonic level and SCRs, the phasic component, and the driver."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    _draw(result, figure, _panels(figure), columns)
    figure.legend(**_LEGEND)
    return figure


def plot_trials(
    result: Source,
    onsets: Events,
    window: tuple[float, float] = (-2, 10),
    *,
    conditions: ArrayLike | None = None,
    component: str = "phasic",
) -> "Figure":
    """Plot the mean and its standard error around the stimuli, by condition.

    Parameters
    ----------
    result, onsets, conditions
        As in `score_trials`. Trials that meet a gap or an end are left out.
    window : (float, float)
        The time to show, in s from the stimulus.
    component : {"phasic", "driver", "tonic"}
        What to average, in µS. No baseline is subtracted.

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
    times = np.arange(start, stop, 1 / _PLOT_RATE)
    groups = cut_trials(result, onsets, times, conditions, component)
    if not groups:
        raise ValueError("No trial lies wholly within valid signal. Check that the onsets are in seconds.")
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    lines, labels = [], []
    for label, epochs in groups.items():
        mean, error = epochs.mean(), epochs.sem()
        lines += axes.plot(times, mean)
        axes.fill_between(times, mean - error, mean + error, color=lines[-1].get_color(), alpha=0.2, lw=0)
        labels.append(f" {label} (n = {len(epochs)})".replace("$", r"\$"))
    axes.axvline(0, color="0.5", lw=0.8)
    decomposition = getattr(result[1], "result", None) if isinstance(result, tuple | list) else result
    unit = shown_unit(getattr(decomposition, "unit", "uS"))
    axes.set(xlabel="Time from stimulus (s)", ylabel=f"{component.capitalize()} ({unit})", xlim=(start, stop))
    axes.legend(lines, labels, frameon=False)
    return figure


@lru_cache(maxsize=8)
def _sheet(thread: int) -> tuple[Any, list["Axes"], dict[tuple[str, ...], Any]]:
    """Return what a thread uses again and again, since it is slow to make: a canvas, its axes, and legends' pixels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # not pyplot, which keeps every figure
    from matplotlib.colors import to_rgba
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(dpi=_DPI))
    # A transparent background would let the last figure show through.
    if to_rgba(canvas.figure.get_facecolor())[3] < 1:
        canvas.figure.set_facecolor("white")
    return canvas, _panels(canvas.figure), {}


def _wipe(figure: "Figure", panels: list["Axes"]) -> None:
    figure.legends.clear()
    for axes in panels:
        for artist in [*axes.lines, *axes.collections]:
            artist.remove()
        axes.relim()
        axes.set_autoscale_on(True)


def _draw(result: Decomposition, figure: "Figure", panels: list["Axes"], columns: int) -> None:
    top, middle, bottom = panels
    rate = result.sampling_rate
    for axes, label in zip(panels, ("Conductance", "Phasic", "Driver"), strict=True):
        axes.set_ylabel(f"{label} ({shown_unit(result.unit)})")
    top.plot(*envelope(result.eda, rate, columns), color="0.2", lw=0.8, label="Signal")
    top.plot(*envelope(result.tonic, rate, columns), color="C0", lw=1.5, label="Tonic")
    for column, marker, colour in (("onset", "^", "C2"), ("peak", "v", "C3")):
        times = result.scrs[column].to_numpy()
        top.plot(times, signal_at(result, times), marker, color=colour, ms=4, label=f"SCR {column}")
    middle.plot(*envelope(result.phasic, rate, columns), color="C3", lw=0.9)
    _draw_responses(middle, result)
    _draw_limit(middle, result, columns)
    bottom.plot(*envelope(result.driver, rate, columns), color="C4", lw=0.8)
    bottom.plot(result.impulses["time"], np.zeros(len(result.impulses)), "k|", ms=7, label="Impulses")
    _shade(panels, np.column_stack(runs(np.isnan(result.eda))) / rate, "Gap", "0.85")
    spans, reasons = result.artefacts[["start", "stop"]].to_numpy(), result.artefacts["reason"].to_numpy()
    for reason in sorted(set(reasons)):
        _shade(panels, spans[reasons == reason], reason.capitalize(), _SHADES.get(reason, "C7"))
    bottom.set_xlim(0, result.eda.size / rate)
    figure.suptitle(f"{result.method}: {len(result.scrs)} SCRs")


def envelope(values: Floats, rate: float, columns: int) -> tuple[Floats, Floats]:
    """Thin a long signal to about so many columns, keeping the extremes of each; return times and values."""
    step = values.size // columns
    if step < 3:
        return np.arange(values.size) / rate, values
    starts = np.arange(0, values.size, step)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    falling = values[starts] > values[np.minimum(starts + step, values.size) - 1]
    extremes[falling] = extremes[falling, ::-1]  # in their order of time, so that a slope stays a thin line
    places = starts[:, None] + [0, step / 2]
    return places.reshape(-1) / rate, extremes.reshape(-1)


def thinned_limit(result: Decomposition, step: int) -> Floats:
    """Return the detection limit in µS once in every `step` samples."""
    return result.limit.per_sample(result.scored[step // 2 :: step], result.sampling_rate / step)


def signal_at(result: Decomposition, times: ArrayLike) -> Floats:
    """Return the signal in µS at times in s."""
    return result.eda[np.rint(np.asarray(times) * result.sampling_rate).astype(int)]


def _draw_limit(axes: "Axes", result: Decomposition, columns: int) -> None:
    """Draw the detection limit beside the phasic component, whose scale it does not change."""
    step = max(1, result.eda.size // columns)
    limit = thinned_limit(result, step)
    if np.isfinite(limit).any():
        times = np.arange(limit.size) * step / result.sampling_rate
        axes.set_ylim(top=max(axes.get_ylim()[1], _HEADROOM * np.nanmedian(limit)))
        axes.plot(times, limit, color="0.5", lw=0.6, label="Detection limit")


def _draw_responses(axes: "Axes", result: Decomposition) -> None:
    """Fill each response of a model's scoring as it would be alone, with the interval of its amplitude."""
    from matplotlib.collections import PolyCollection

    if result.responses is None or result.responses.empty:
        return
    scrs, since = result.scrs, result.responses.columns.to_numpy(dtype=float)
    times = scrs["onset"].to_numpy()[:, None] + np.r_[0, since, since[-1]]
    outlines = np.stack([times, np.pad(result.responses.to_numpy(), ((0, 0), (1, 1)))], axis=2)
    axes.add_collection(PolyCollection(list(outlines), color=["C0", "C1", "C2"], alpha=0.3, lw=0.6, label="Responses"))
    axes.vlines(scrs["peak"], scrs["amplitude_low"], scrs["amplitude_high"], color="0.2", lw=1)


def _panels(figure: "Figure") -> list["Axes"]:
    """Lay out the three panels. Ticks, and placing labels around them, are most of a figure's cost."""
    figure.set_size_inches(*_SIZE)
    figure.set_layout_engine("none")
    panels = list(figure.subplots(3, sharex=True, height_ratios=[2, 1, 1], gridspec_kw=_MARGINS))
    for axes, ticks in zip(panels, (5, 3, 3), strict=True):
        axes.yaxis.set_label_coords(-0.055, 0.5)
        axes.yaxis.get_major_locator().set_params(nbins=ticks)
        axes.xaxis.set_visible(axes is panels[-1])
        axes.set_title("", y=1)
    panels[-1].set_xlabel("Time (s)")
    panels[-1].xaxis.set_label_coords(0.5, -0.22)
    return panels


def _shade(panels: list["Axes"], spans: Floats, label: str, colour: str) -> None:
    from matplotlib.collections import PolyCollection

    corners = np.stack([spans[:, [0, 0, 1, 1]], np.broadcast_to([0, 1, 1, 0], (len(spans), 4))], axis=2)
    for axes in panels if len(spans) else ():
        name = label if axes is panels[0] else None
        bars = PolyCollection(corners, color=colour, alpha=0.35, lw=0.5, label=name)  # type: ignore[arg-type]
        bars.set_transform(axes.get_xaxis_transform())
        axes.add_collection(bars, autolim=False)
