"""Plots of the decomposition, for MNE's browser and reports."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.io import BaseRaw

from .adapter import Unit, decompose_channels, warn_if_fit_differs
from .channels import pick_eda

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
    method: str = "ospeda",
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> "Figure":
    """Decompose one channel and plot it, in µS, for instance for ``mne.Report.add_figure``.

    Parameters
    ----------
    raw, picks, method, unit, verbose, **options
        As in `decompose_eda`; `picks` must select one channel.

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
    channels = pick_eda(raw, picks)
    if len(channels) > 1:
        raise ValueError(f"plot_eda shows one channel at a time. Choose with picks=, from: {', '.join(channels)}.")
    [source] = decompose_channels(raw, picks, method, unit, **options)
    warn_if_fit_differs(raw, source.name, source.result)
    return source.result.plot()
