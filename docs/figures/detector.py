"""Draw detector.png, which shows the terms of the glossary on a simulated signal. The marks are the detector's own."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

import neurokit_ospeda as osp

RATE = 20
TIME = np.arange(80 * RATE) / RATE


def response(onset: float, amplitude: float) -> np.ndarray:
    """Return one SCR with time constants of 0.7 and 3 s."""
    since = np.maximum(TIME - onset, 0)
    shape = np.exp(-since / 3) - np.exp(-since / 0.7)
    return amplitude * shape / shape.max()


def label(axes: plt.Axes, text: str, point: tuple, text_at: tuple) -> None:
    """Write a text with an arrow to a point."""
    axes.annotate(text, point, text_at, ha="center", arrowprops={"arrowstyle": "->", "color": "0.3"})


def main() -> None:
    """Decompose two responses, a loss of contact and a small rise after it, and label the result."""
    eda = 5 + response(10, 0.6) + response(28, 0.25) + response(56.5, 0.12)
    eda += np.interp(TIME, [50, 50.3, 51.5, 52, 53.5, 54], [0, -0.5, -0.3, -0.55, -0.35, 0])
    eda += np.random.default_rng(0).normal(0, 0.004, TIME.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", osp.OspedaWarning)  # about the artefact, which is there on purpose
        result = osp.decompose(eda, RATE, "ospeda_adaptive")

    def at(time: ArrayLike) -> tuple:
        return time, np.interp(time, TIME, eda)

    figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[3, 1], figsize=(9, 5), layout="constrained")
    top.plot(TIME, eda, color="0.15", linewidth=1)
    top.plot(*at(result.scrs["onset"]), "^", color="#1b8a3c")
    top.plot(*at(result.scrs["peak"]), "v", color="#d1301f")
    first = result.scrs.iloc[0]
    trough, peak = at(first["onset"]), at(first["peak"])
    label(top, "onset", trough, (5, 4.8))
    label(top, "peak", peak, (6, 5.62))
    top.hlines([trough[1], peak[1]], [trough[0], peak[0]], 18, color="0.5", linestyle=":")
    top.annotate("", (18, trough[1]), (18, peak[1]), arrowprops={"arrowstyle": "<->"})
    top.text(18.6, 5.35, "amplitude")

    [(start, stop)] = result.artefacts[["start", "stop"]].to_numpy()
    top.axvspan(start, stop, color="#eb8214", alpha=0.3, linewidth=0)
    label(top, "artefact", (start, 4.7), (42, 4.6))
    top.plot(*at(np.array(result.doubtful)), "o", markerfacecolor="none", color="#d97706", markersize=9)
    label(top, "doubtful rise\n(it may be the contact settling)", at(result.doubtful[-1]), (68, 4.65))
    top.set(ylabel="Conductance (µS)", ylim=(4.35, 5.72))

    bottom.plot(TIME, result.detection_limit, color="#a4380b")
    bottom.set(xlabel="Time (s)", ylabel="Detection\nlimit (µS)", ylim=(0, None), xlim=(0, 80))
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main()
