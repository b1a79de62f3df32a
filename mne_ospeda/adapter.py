"""From the channels of a Raw to the core's results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from mne.io import BaseRaw
from mne.utils import logger, warn

from neurokit_ospeda import Decomposition, decompose, infer_unit

from .annotations import SKIPPED, boundary_times, skipped_samples
from .channels import pick_eda

Unit = str | Mapping[str, str]


def decompose_channels(
    raw: BaseRaw,
    picks: Any,
    method: str,
    unit: Unit,
    *,
    skip_by_annotation: str | Sequence[str] | None = SKIPPED,
    **options: Any,
) -> Iterator[tuple[str, Decomposition]]:
    """Yield each picked channel's name and decomposition, reading one channel at a time."""
    channels = pick_eda(raw, picks)
    if isinstance(unit, Mapping) and (unknown := set(unit) - set(channels)):
        raise ValueError(f"unit= names {sorted(unknown)}, but the picked channels are {channels}.")
    for channel in channels:
        data = read_channel(raw, channel, skip_by_annotation)
        chosen = unit.get(channel, "auto") if isinstance(unit, Mapping) else unit
        try:
            if chosen == "auto":
                chosen = infer_unit(data)
                logger.info(f"Reading {channel} with unit={chosen!r}, judged by its magnitude")
            joins = boundary_times(raw, channel)
            result = decompose(data, raw.info["sfreq"], method, chosen, boundaries=joins, **options)
        except ValueError as error:
            raise ValueError(f"Channel {channel!r}: {error}") from error
        logger.info(f"Found {len(result.scrs)} SCRs in {channel} ({result.valid.mean():.0%} valid)")
        yield channel, result


def read_channel(raw: BaseRaw, channel: str, skip_by_annotation: str | Sequence[str] | None) -> np.ndarray:
    """Return one channel as MNE delivers it, with NaN in the skipped spans."""
    # In pieces: some readers hold every channel of the span that they are asked for.
    index, step = raw.ch_names.index(channel), 20_000
    data = np.concatenate(
        [
            raw.get_data([index], start, min(start + step, raw.n_times), verbose=False)[0]
            for start in range(0, raw.n_times, step)
        ]
    )
    data[skipped_samples(raw, channel, skip_by_annotation)] = np.nan
    return data


def check_method(raw: BaseRaw, method: str) -> None:
    """Warn if the Raw's SCR annotations come from another method than the one about to run."""
    earlier = {extras.get("method") for extras in raw.annotations.extras if "rise_time" in extras}
    if others := earlier - {None, str(method).lower()}:
        warn(f"The SCR annotations were made with method={others.pop()!r}, but this call uses method={method!r}.")
