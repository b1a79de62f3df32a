"""Plots of the decomposition, for MNE's browser and reports."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

import neurokit_ospeda as osp
from neurokit_ospeda.for_mne import DEFAULT_METHOD, is_annotated_stimulus

from .adapter import Unit
from .events import trial_table
from .fits import fit_of_one_channel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The browser is scaled to this percentile of the phasic channels, so that a few large values do not flatten the rest.
_SCALE_PERCENTILE = 99.5
# The scale is at least this, in siemens (0.05 µS), so that noise is not magnified. Both values were chosen.
_MIN_SCALE = 5e-8


def plot_scalings(raw: BaseRaw) -> dict[str, float]:
    """Return the ``scalings`` with which ``raw.plot`` shows the responses; its default draws them flat.

    Parameters
    ----------
    raw : Raw
        The output of `decompose_eda`.

    Returns
    -------
    dict
        The scale of the ``gsr`` type, in siemens.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> out = mne_ospeda.decompose_eda(raw)
    >>> figure = out.plot(scalings=mne_ospeda.plot_scalings(out), show=False)
    """
    phasic = [index for index, name in enumerate(raw.ch_names) if name.endswith("_phasic")]
    if not phasic:
        raise ValueError("There is no phasic channel. Pass the output of decompose_eda.")
    scale = float(np.percentile(raw.get_data(phasic), _SCALE_PERCENTILE))
    return {"gsr": max(scale, _MIN_SCALE)}


@mne.verbose
def plot_eda(
    raw: BaseRaw,
    picks: Any = None,
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> "Figure":
    """Plot the decomposition of one channel, in µS, for instance for ``mne.Report.add_figure``.

    Parameters
    ----------
    raw, picks, method, unit, verbose, **options
        As in `get_decomposition`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> len(mne_ospeda.plot_eda(raw).axes)
    3
    """
    return fit_of_one_channel(raw, picks, method, unit, options).plot()


@mne.verbose
def plot_trials(
    raw: BaseRaw,
    events: ArrayLike | pd.DataFrame,
    window: tuple[float, float] = (-2, 10),
    *,
    event_id: dict[str, int] | None = None,
    component: str = "phasic",
    response_window: tuple[float, float] = (1, 5),
    max_limit: float | None = None,
    picks: Any = None,
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> "Figure":
    """Plot the mean response and its standard error by condition, in µS, without the trials that are not valid.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel. If it is the output of `decompose_eda`, that fit is shown.
    events : array, shape (n_events, 3), or DataFrame
        As in `score_trials`. A table's conditions are in its column ``condition``, or else ``description``.
    window : (float, float)
        The time to show, in s from the event.
    event_id : dict, optional
        The names of the conditions to show, with their event codes. As in ``mne.Epochs``, other events are left out.
    component : {"phasic", "driver", "tonic"}
        What to average. No baseline is subtracted.
    response_window, max_limit
        The ``window`` and the ``max_limit`` of `score_trials`. The trials that it would report as missing are left
        out, and so are those with a lasting gap in the time that is shown.
    picks, method, unit, verbose, **options
        As in `get_decomposition`.

    Returns
    -------
    matplotlib.figure.Figure
        Its legend gives the number of trials in each mean.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> events = [[80, 0, 1], [160, 0, 2], [240, 0, 1], [320, 0, 2]]
    >>> figure = mne_ospeda.plot_trials(raw, events, event_id={"shock": 1, "tone": 2})
    >>> figure.axes[0].get_ylabel()
    'Phasic (µS)'
    """
    result = fit_of_one_channel(raw, picks, method, unit, options)
    trials = trial_table(raw, events, event_id)
    if "condition" not in trials and "description" in trials:
        # A table of all annotations also holds our own, which are no stimuli.
        is_stimulus = [is_annotated_stimulus(text) and not text.startswith("BAD") for text in trials["description"]]
        trials = trials.loc[is_stimulus].rename(columns={"description": "condition"})
    if event_id and "condition" in trials:
        # Draw the conditions in the order of `event_id`, so that each has the same colour for every participant.
        chosen = [trials[trials["condition"] == name] for name in event_id]
        if all(part.empty for part in chosen):
            raise ValueError(f"No event has one of the conditions in event_id, {event_id}.")
        trials = pd.concat(chosen)
    return osp.plot_trials(
        result, trials, window, component=component, response_window=response_window, max_limit=max_limit
    )
