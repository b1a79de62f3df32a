"""Notice an EDA channel that went through the EEG's high-pass filter.

MNE reads the EDA of many files with the type ``eeg``, and ``raw.filter`` then treats it like the other channels. The
Raw's ``info["highpass"]`` cannot show this on its own, since it is also set when the EDA channel was skipped.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats

if TYPE_CHECKING:
    from mne.io import BaseRaw

# A drift is averaged over this many periods of the cutoff frequency, so that only what the filter removes is left.
_PERIODS = 6.0
# The level has been removed if its average is below this share of the signal's mean magnitude. The share is 1 for
# an unfiltered signal, and under 0.1 after a filter; the value was chosen between them.
_MAX_LEVEL_SHARE = 0.25


def high_pass_message(raw: "BaseRaw", name: str, values: Floats, rate: float, is_arbitrary: bool) -> str:
    """Return the warning for a channel that has lost its level, or an empty text if it has one.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The recording.
    name : str
        The channel's name.
    values : ndarray, shape (n_samples,)
        Its samples, in any unit, with NaN in gaps.
    rate : float
        Their sampling rate, in Hz.
    is_arbitrary : bool
        Whether the user gave the unit as arbitrary. A mean of zero is then expected, unless the Raw was filtered.

    Returns
    -------
    str
    """
    cutoff = raw.info["highpass"] or 0.0
    values = values[np.isfinite(values)]
    if not values.any() or (is_arbitrary and not cutoff):
        return ""
    levels = values.mean()
    if is_arbitrary:
        # A standardised signal has a mean of 0 too, but unlike a filtered one it still drifts.
        width = min(max(round(_PERIODS / cutoff * rate), 1), values.size)
        taper = np.hanning(width + 2)[1:-1]  # without it, a response on the edge of a block would count as a drift
        levels = values[: values.size - values.size % width].reshape(-1, width) @ (taper / taper.sum())
    if np.abs(levels).mean() >= _MAX_LEVEL_SHARE * np.abs(values).mean():
        return ""

    if cutoff:
        cause = f"{name!r} is centred on 0, so it seems to have passed the EEG's high-pass filter ({cutoff:g} Hz)."
    else:
        cause = f"{name!r} is centred on 0, as it is after a high-pass filter or an average reference."
    return (
        f"{cause} That removes the tonic level and distorts the responses, which no choice of unit can undo. Decompose "
        "the unfiltered channel; in MNE, give it the type 'gsr' before you filter."
    )
