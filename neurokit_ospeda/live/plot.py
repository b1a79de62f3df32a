"""A window that plots the last minute of a stream."""

import time

import matplotlib.pyplot as plt
import numpy as np

from ..analysis.plots import envelope
from ..core.arrays import samples
from ..core.messages import warn
from .stream import Update

# The plot shows this many seconds.
_SHOWN_DURATION = 60.0
# It is redrawn at this interval at the most, in s, because drawing costs far more than the decomposition.
_REDRAW_INTERVAL = 0.25
# Each line is reduced to an envelope with this many columns, chosen to be about the width of the axes in pixels.
_ENVELOPE_COLUMNS = 800


class LivePlot:
    """A plot of the tonic and phasic components as they become final, with a vertical line at each alert.

    Parameters
    ----------
    rate : float
        The sampling rate, in Hz.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._tonic = np.empty(0)
        self._phasic = np.empty(0)
        self._alerts = np.empty(0)
        self._last_drawn = 0.0

        self.figure, self._axes = plt.subplots(2, sharex=True, figsize=(9, 5), num="ospeda live", clear=True)
        top, bottom = self._axes
        [self._sum_line] = top.plot([], color="0.2", label="Tonic + phasic")
        [self._tonic_line] = top.plot([], label="Tonic")
        [self._phasic_line] = bottom.plot([], "C3")
        self._alert_lines = bottom.vlines([], 0, 1, transform=bottom.get_xaxis_transform(), color="C2", label="Alert")
        top.set(ylabel="Conductance (µS)")
        bottom.set(ylabel="Phasic (µS)", xlabel="Time (s)")
        self.figure.legend(loc="upper center", ncols=3, frameon=False)
        if self.figure.canvas.required_interactive_framework:
            plt.show(block=False)
        else:
            warn("Matplotlib has no way to open a window here, so --plot shows nothing.")

    def show(self, update: Update) -> None:
        """Add an update, and redraw if that is due. If the window was closed, raise KeyboardInterrupt."""
        if not plt.fignum_exists(self.figure.number):
            raise KeyboardInterrupt
        n_shown = samples(_SHOWN_DURATION, self._rate)
        self._tonic = np.append(self._tonic, update.tonic)[-n_shown:]
        self._phasic = np.append(self._phasic, update.phasic)[-n_shown:]
        end_time = (update.start + update.tonic.size) / self._rate
        still_shown = self._alerts > end_time - _SHOWN_DURATION
        self._alerts = np.append(self._alerts[still_shown], update.alerts)
        if time.monotonic() - self._last_drawn < _REDRAW_INTERVAL:
            return

        for line, values in (
            (self._sum_line, self._tonic + self._phasic),
            (self._tonic_line, self._tonic),
            (self._phasic_line, self._phasic),
        ):
            times, levels = envelope(values, self._rate, _ENVELOPE_COLUMNS)
            line.set_data(times + end_time - values.size / self._rate, levels)
        self._alert_lines.set_segments([[(onset, 0), (onset, 1)] for onset in self._alerts])
        for axes in self._axes:
            axes.relim()
            axes.autoscale_view(scalex=False)
        # Alerts come sooner than the components, so they may lie beyond the end of the lines.
        left = max(end_time - _SHOWN_DURATION, 0)
        right = max(end_time, _SHOWN_DURATION, *self._alerts) + 1
        self._axes[0].set_xlim(left, right)
        self.figure.canvas.draw_idle()
        self.figure.canvas.flush_events()
        self._last_drawn = time.monotonic()
