"""From the channels of a Raw to the core's results."""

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

Unit = str | Mapping[str, str]

_OTHER_FIT = 0.02  # share of the phasic component's area; the rounding of a saved file changes less


class Decomposed(NamedTuple):
    """One channel, as it was read and as it was decomposed."""

    name: str
    channel: Channel
    result: Decomposition
    factor: float  # the values that were decomposed, in the result's unit, over those in the Raw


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
    """Yield each picked channel's decomposition, reading one channel at a time."""
    names = pick_eda(raw, picks)
    if isinstance(unit, Mapping) and (unknown := set(unit) - set(names)):
        raise ValueError(f"unit= names {sorted(unknown)}, but the picked channels are {names}.")
    for name in names:
        wanted = unit.get(name, "auto") if isinstance(unit, Mapping) else unit
        try:
            given, gain = check_scale(None if wanted == "auto" else wanted, gain)
            channel = read_channel(raw, name, given, gain, skip_by_annotation)
            scale = channel_scale(raw, name, channel, given, gain)
            values = scale.applied(channel.values)
            result = decompose(values, channel.rate, method, scale.unit, boundaries=channel.joins, **options)
        except ValueError as error:
            raise ValueError(f"Channel {name!r}: {error}") from error
        logger.info(f"Found {len(result.scrs)} SCRs in {name} ({result.valid.mean():.0%} valid)")
        yield Decomposed(name, channel, result, channel.factor * scale.factor)


def check_same_fit(raw: BaseRaw, name: str, result: Decomposition) -> None:
    """Warn if the Raw holds components of this channel that came from another method than the `result`."""
    methods = {extras.get("method") for extras in raw.annotations.extras if extras.get("channel") == name} - {None}
    phasic = derived_names(name)[1]
    if others := methods - {result.method}:
        earlier = f"The SCR annotations were made with method={others.pop()!r}"
    elif not methods and phasic in raw.ch_names and _differs(raw.get_data([phasic])[0], components(result, raw)[1]):
        earlier = f"{phasic} was made with another method or other options, or before the signal was changed"
    else:
        return
    message = f"{earlier}. This call decomposes anew, with method={result.method!r}. Give both the same arguments."
    warnings.warn(message, RuntimeWarning, stacklevel=2)  # MNE's own `warn` would obey a quiet logging level


def _differs(stored: np.ndarray, fitted: np.ndarray) -> bool:
    return bool(np.abs(stored - fitted).sum() > _OTHER_FIT * stored.sum())


def components(result: Decomposition, raw: BaseRaw) -> np.ndarray:
    """Return tonic, phasic and driver in siemens, without the NaN that would stop a filter or an export."""
    data = np.nan_to_num([interpolate_linearly(result.tonic, result.valid), result.phasic, result.driver]) * 1e-6
    if result.sampling_rate == raw.info["sfreq"]:
        return data
    return np.array([np.interp(raw.times, np.arange(row.size) / result.sampling_rate, row) for row in data])
