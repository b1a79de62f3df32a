"""Read and decompose the channels of a Raw, and convert the results back to MNE's unit and sampling rate."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from mne.io import BaseRaw
from mne.utils import logger

from neurokit_ospeda import Decomposition, decompose
from neurokit_ospeda.for_mne import (
    SKIPPED,
    Channel,
    Prefixes,
    channel_scale,
    check_scale,
    derived_names,
    interpolate_linearly,
    read_channel,
)

from .channels import pick_eda

# One unit for all channels, or a unit per channel name.
Unit = str | Mapping[str, str]

# A stored phasic channel comes from another fit if it differs from the new one by more than this share of its area.
# The value was chosen to exceed what the rounding in a saved file changes.
_MAX_PHASIC_DIFFERENCE = 0.02
_SIEMENS_PER_MICROSIEMENS = 1e-6


class Decomposed(NamedTuple):
    """One channel, as it was read and as it was decomposed."""

    name: str
    channel: Channel
    result: Decomposition
    factor: float  # converts the values in the Raw to the result's unit


def decompose_channels(
    raw: BaseRaw,
    picks: Any,
    method: str,
    unit: Unit,
    *,
    gain: float | None = None,
    skip_by_annotation: Prefixes = SKIPPED,
    **options: Any,
) -> Iterator[Decomposed]:
    """Decompose the picked channels. They are read one at a time, so the Raw need not fit in memory.

    Parameters
    ----------
    raw, picks, method, unit, gain, skip_by_annotation, **options
        As in `decompose_eda`.

    Yields
    ------
    Decomposed
        One for each picked channel.
    """
    names = pick_eda(raw, picks)
    if isinstance(unit, Mapping):
        unknown = set(unit) - set(names)
        if unknown:
            raise ValueError(f"unit= names {sorted(unknown)}, but the picked channels are {names}.")

    for name in names:
        requested_unit = unit.get(name, "auto") if isinstance(unit, Mapping) else unit
        try:
            given_unit, gain = check_scale(None if requested_unit == "auto" else requested_unit, gain)
            channel = read_channel(raw, name, given_unit, gain, skip_by_annotation)
            scale = channel_scale(raw, name, channel, given_unit, gain)
            values = scale.applied(channel.values)
            result = decompose(values, channel.rate, method, scale.unit, boundaries=channel.joins, **options)
        except ValueError as error:
            raise ValueError(f"Channel {name!r}: {error}") from error
        logger.info(f"Found {len(result.scrs)} SCRs in {name} ({result.valid.mean():.0%} valid)")
        yield Decomposed(name, channel, result, channel.factor * scale.factor)


def warn_if_fit_differs(raw: BaseRaw, name: str, result: Decomposition) -> None:
    """Warn if an earlier `decompose_eda` left a fit of the channel `name` in the Raw that differs from `result`.

    The functions that return tables and plots decompose the channel again, whereas a user may expect them to use the
    stored components. The annotations record the earlier method. Without them, the phasic components are compared.
    """
    stored_methods = {extras.get("method") for extras in raw.annotations.extras if extras.get("channel") == name}
    stored_methods.discard(None)
    if stored_methods:
        other_methods = stored_methods - {result.method}
        if not other_methods:
            return
        cause = f"The SCR annotations were made with method={other_methods.pop()!r}"
    else:
        _, phasic_name, _ = derived_names(name)
        if phasic_name not in raw.ch_names:
            return
        stored_phasic = raw.get_data([phasic_name])[0]
        _, new_phasic, _ = component_data(result, raw)
        differs = np.abs(stored_phasic - new_phasic).sum() > _MAX_PHASIC_DIFFERENCE * stored_phasic.sum()
        if not differs:
            return
        cause = f"{phasic_name} was made with another method or other options, or before the signal was changed"
    message = f"{cause}. This call decomposes anew, with method={result.method!r}. Give both the same arguments."
    # MNE's own `warn` would be silenced by a quiet logging level.
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def component_data(result: Decomposition, raw: BaseRaw) -> np.ndarray:
    """Return tonic, phasic and driver as channel data for `raw`: in siemens, with the shape (3, n_times).

    NaN would break filters and exports. In gaps, the tonic is therefore interpolated and the others are 0.
    """
    tonic = interpolate_linearly(result.tonic, result.valid)
    data = np.nan_to_num([tonic, result.phasic, result.driver]) * _SIEMENS_PER_MICROSIEMENS
    if result.sampling_rate == raw.info["sfreq"]:
        return data
    # The channel was decomposed at a rate of its own, as in a file whose channels have different rates.
    fitted_times = np.arange(data.shape[1]) / result.sampling_rate
    return np.array([np.interp(raw.times, fitted_times, component) for component in data])
