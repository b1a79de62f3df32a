"""Read and decompose a channel of a Raw, and convert the result back to MNE's unit and sampling rate."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw
from mne.utils import logger

from neurokit_ospeda import Decomposition, decompose
from neurokit_ospeda.for_mne import (
    ARBITRARY,
    WRONG_UNIT,
    Prefixes,
    Scale,
    channel_scale,
    check_scale,
    collect_warnings,
    high_pass_message,
    interpolate_linearly,
    read_channel,
    sort_bad_spans,
    usable_samples,
    warn,
)

from .stored import Arguments

# One unit for all channels, or a unit per channel name.
Unit = str | Mapping[str, str]

_SIEMENS_PER_MICROSIEMENS = 1e-6


class Decomposed(NamedTuple):
    """The fit of one channel."""

    name: str
    result: Decomposition
    arguments: Arguments
    skipped: np.ndarray  # the samples that were left out because of an annotation
    factor: float  # converts the values in the Raw to the result's unit


def units_by_channel(unit: Unit, gain: float | None, names: list[str]) -> dict[str, str | None]:
    """Validate the user's unit and gain, and return the unit of each picked channel; None stands for ``"auto"``."""
    if isinstance(unit, Mapping) and (unknown := set(unit) - set(names)):
        raise ValueError(f"unit= names {sorted(unknown)}, but the picked channels are {names}.")
    units = {}
    for name in names:
        requested = unit.get(name, "auto") if isinstance(unit, Mapping) else unit
        try:
            units[name], _ = check_scale(None if requested == "auto" else requested, gain)
        except ValueError as error:
            raise ValueError(f"Channel {name!r}: {error}") from error
    return units


def decompose_channel(raw: BaseRaw, name: str, arguments: Arguments) -> Decomposed:
    """Read one channel and decompose it. No other channel is loaded, so the Raw need not fit in memory."""
    filtered = ""
    try:
        with collect_warnings() as notes:
            channel = read_channel(raw, name, arguments.unit, arguments.gain, arguments.skip)
            _log_bad_spans(raw, name, arguments.skip)
            is_arbitrary = arguments.unit == ARBITRARY
            filtered = high_pass_message(raw, name, channel.values, channel.rate, is_arbitrary)
            if is_arbitrary and arguments.arbitrary_factor:
                scale = Scale(ARBITRARY, ARBITRARY, arguments.arbitrary_factor / channel.factor)
            else:
                scale = channel_scale(raw, name, channel, arguments.unit, arguments.gain)
            values = scale.applied(channel.values)
            options = {"boundaries": channel.joins, **arguments.settings.changed_options()}
            result = decompose(values, channel.rate, arguments.settings.method, scale.unit, **options)
    except ValueError as error:
        raise ValueError(f"Channel {name!r}: {filtered or error}") from error

    # A filtered channel also has an impossible level, but the advice to change its unit would hide the real cause.
    if filtered:
        warn(filtered)
    for note in notes:
        if not (filtered and note.topic == WRONG_UNIT):
            warn(note, note.topic, **note.facts)

    logger.info(f"Found {len(result.scrs)} SCRs in {name} ({result.valid.mean():.0%} valid)")
    factor = channel.factor * scale.factor
    if is_arbitrary:
        arguments = arguments._replace(arbitrary_factor=factor)
    return Decomposed(name, result, arguments, channel.skipped, factor)


def _log_bad_spans(raw: BaseRaw, name: str, skip: Prefixes) -> None:
    """Log the annotations that are treated as gaps in a channel, and the BAD annotations that are not."""
    spans = sort_bad_spans(raw, name, skip)
    for verb, group in (("Skipping", spans.skipped), ("Ignoring", spans.ignored)):
        lasting = [span for span in group if span.stop > span.start]
        if lasting:
            counts = ", ".join(f"{n} {text}" for text, n in Counter(span.text for span in lasting).items())
            duration = sum(span.stop - span.start for span in lasting)
            logger.info(f"{verb} these annotations in {name} ({duration:.1f} s; see skip_by_annotation): {counts}")


def component_data(result: Decomposition, component: str, raw: BaseRaw) -> np.ndarray:
    """Return the tonic, the phasic component or the driver as channel data for `raw`, in siemens.

    NaN would break filters and exports. The tonic is therefore interpolated across all gaps. The other two are
    interpolated across the brief gaps, as they are for the scores, and are 0 in the `lasting_gaps`.
    """
    values = getattr(result, component)
    if not result.valid.all() and (component == "tonic" or not result.options.fill_gaps):
        values = np.nan_to_num(interpolate_linearly(values, result.valid))
        if component != "tonic":
            values[lasting_gaps(result)] = 0
    values = values * _SIEMENS_PER_MICROSIEMENS
    if result.sampling_rate == raw.info["sfreq"]:
        return values
    # The channel was decomposed at a rate of its own, as in a file whose channels have different rates.
    return np.interp(raw.times, np.arange(values.size) / result.sampling_rate, values)


def lasting_gaps(result: Decomposition) -> np.ndarray:
    """Return the mask of the samples that have no components, and lie in a gap that is too long to interpolate."""
    return ~result.valid & ~usable_samples(result)
