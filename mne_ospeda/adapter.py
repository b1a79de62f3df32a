"""From the channels of a Raw to the core's results."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mne.io import BaseRaw
from mne.utils import logger, warn

from neurokit_ospeda import Decomposition, decompose
from neurokit_ospeda.readers.raw.marks import SKIPPED, Prefixes
from neurokit_ospeda.readers.raw.signal import Channel, channel_scale, read_channel
from neurokit_ospeda.readers.scale import check_scale

from .channels import pick_eda

Unit = str | Mapping[str, str]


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


def check_method(raw: BaseRaw, method: str) -> None:
    """Warn if the Raw's SCR annotations come from another method than the one about to run."""
    earlier = {extras.get("method") for extras in raw.annotations.extras if "rise_time" in extras}
    if others := earlier - {None, str(method).lower()}:
        warn(f"The SCR annotations were made with method={others.pop()!r}, but this call uses method={method!r}.")
