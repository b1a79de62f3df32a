"""The last minute of a stream, in a window."""

import time

import matplotlib.pyplot as plt
import numpy as np

from ..analysis.plots import envelope
from ..core.arrays import samples
from ..core.messages import warn
from .stream import Update

_SHOWN = 60.0  # s
_REDRAW = 0.25  # s between two drawings, each of which costs far more than the decomposition
_COLUMNS = 800


class LivePlot:
    """Tonic and phasic components as they become final, with a line at each alert."""

    def __init__(self, rate: float) -> None:
        self.figure, self._panels = plt.subplots(2, sharex=True, figsize=(9, 5), num="ospeda live", clear=True)
        top, bottom = self._panels
        self._lines = [
            top.plot([], color="0.2", label="Tonic + phasic")[0],
            top.plot([], label="Tonic")[0],
            bottom.plot([], "C3")[0],
        ]
        self._marks = bottom.vlines([], 0, 1, transform=bottom.get_xaxis_transform(), color="C2", label="Alert")
        top.set(ylabel="Conductance (µS)")
        bottom.set(ylabel="Phasic (µS)", xlabel="Time (s)")
        self.figure.legend(loc="upper center", ncols=3, frameon=False)
        self._rate, self._recent, self._alerts, self._drawn = rate, np.empty((2, 0)), np.empty(0), 0.0
        if self.figure.canvas.required_interactive_framework:
            plt.show(block=False)
        else:
            warn("Matplotlib has no way to open a window here, so --plot shows nothing.")

    def show(self, update: Update) -> None:
        """Take an update, and draw if it is time to. Closing the window is like Ctrl-C."""
        if not plt.fignum_exists(self.figure.number):
            raise KeyboardInterrupt
        self._recent = np.hstack([self._recent, [update.tonic, update.phasic]])[:, -samples(_SHOWN, self._rate) :]
        end = (update.start + update.tonic.size) / self._rate
        self._alerts = np.append(self._alerts[self._alerts > end - _SHOWN], update.alerts)
        if time.monotonic() - self._drawn < _REDRAW:
            return
        tonic, phasic = self._recent
        for line, values in zip(self._lines, (tonic + phasic, tonic, phasic), strict=True):
            times, levels = envelope(values, self._rate, _COLUMNS)
            line.set_data(times + end - values.size / self._rate, levels)
        self._marks.set_segments([[(onset, 0), (onset, 1)] for onset in self._alerts])
        for panel in self._panels:
            panel.relim()
            panel.autoscale_view(scalex=False)
        self._panels[0].set_xlim(max(end - _SHOWN, 0), max(end, _SHOWN, *self._alerts) + 1)
        self.figure.canvas.draw_idle()
        self.figure.canvas.flush_events()
        self._drawn = time.monotonic()
