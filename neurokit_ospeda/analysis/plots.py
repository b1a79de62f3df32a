"""Figures of a decomposition."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.common import Floats, runs
from ..core.result import Decomposition

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_POINTS = 20_000


def plot_decomposition(result: Decomposition, figure: "Figure | None" = None) -> "Figure":
    """Draw the signal with its tonic level and SCRs, the phasic component, and the driver."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(11, 6.5)
    figure.set_layout_engine("constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    rate = result.sampling_rate
    top.plot(*_envelope(result.eda, rate), color="0.2", lw=0.8, label="Signal")
    top.plot(*_envelope(result.tonic, rate), color="C0", lw=1.5, label="Tonic")
    for column, marker, colour in (("onset", "^", "C2"), ("peak", "v", "C3")):
        times = result.scrs[column].to_numpy()
        top.plot(
            times, result.eda[np.rint(times * rate).astype(int)], marker, color=colour, ms=4, label=f"SCR {column}"
        )
    middle.plot(*_envelope(result.phasic, rate), color="C3", lw=0.9)
    bottom.plot(*_envelope(result.driver, rate), color="C4", lw=0.8)
    bottom.plot(result.impulses["time"], np.zeros(len(result.impulses)), "k|", ms=7, label="Impulses")

    shades = [("Gap", "0.85", np.column_stack(runs(np.isnan(result.eda))) / rate)]
    for index, (reason, spans) in enumerate(result.artefacts.groupby("reason")):
        shades.append((str(reason).capitalize(), f"C{(1, 8, 9, 6, 5)[index]}", spans[["start", "stop"]].to_numpy()))
    for label, colour, edges in shades:
        for axes in (top, middle, bottom) if edges.size else ():
            bars = [(start, stop - start) for start, stop in edges]
            axes.broken_barh(
                bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.35, lw=0.5,
                label=label if axes is top else None,
            )  # fmt: skip

    top.set_ylabel("Conductance (µS)")
    middle.set_ylabel("Phasic (µS)")
    bottom.set(ylabel="Driver (µS)", xlabel="Time (s)", xlim=(0, result.eda.size / rate))
    figure.legend(loc="outside lower center", ncols=10, frameon=False, fontsize="small", columnspacing=1)
    figure.suptitle(f"{result.method}: {len(result.scrs)} SCRs")
    return figure


def _envelope(values: Floats, rate: float) -> tuple[Floats, Floats]:
    """Thin a long signal for drawing, keeping each extreme."""
    step = values.size // _MAX_POINTS
    if step < 3:
        return np.arange(values.size) / rate, values
    starts = np.arange(0, values.size, step)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(starts, 2) / rate, extremes.reshape(-1)
