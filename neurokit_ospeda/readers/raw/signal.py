"""One EDA channel of a Raw: its values, rate, unit, gaps and joins."""

import logging
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.messages import option, warn
from ...core.prepare.units import infer_unit, is_plausible, known_unit, to_microsiemens, typical_level
from ..columns import other_columns
from ..scale import Evidence, Scale, are_counts, settle_scale, voltage_unit
from . import edf
from .channels import derived_names
from .headers import Header, channel_headers, source_files
from .marks import SKIPPED, Prefixes, join_times, skipped_samples
from .samples import read_alone, read_samples, read_slow_channel

if TYPE_CHECKING:
    from mne.io import BaseRaw

# The resistances as FIF's unit and power of ten, in which a decomposed Raw keeps what its file's header said.
FIFF_RESISTANCES = {"ohm": (109, 0), "kohm": (109, 3), "Mohm": (109, 6)}
_NOTE = "neurokit-ospeda: uS per unit of {} = "
_SAME_LEVEL = 3.0  # factor within which a signal and its tonic component lie
_MAX_SIEMENS = 1e-3  # a channel of type gsr with larger values is not in the unit of its type


class Channel(NamedTuple):
    """What a Raw and its file say of one channel."""

    values: Floats  # with NaN in skipped spans
    rate: float  # Hz
    unit: str | None  # of the values, as it is stated
    skipped: Bools
    joins: list[float]  # s
    header: Header
    others: list[str]  # channels that may hold the EDA too
    factor: float  # the values over those in the Raw


def read_channel(
    raw: "BaseRaw", name: str, unit: str | None = None, gain: float | None = None, skip: Prefixes = SKIPPED
) -> Channel:
    """Read a channel's numbers as they were stored, given the user's `unit` or `gain` (µS per volt), if any."""
    if fast := too_fast_for_mne(raw):
        raise ValueError(
            f"MNE stretches this file's times, as {fast[0]!r} is its fastest. Read it with stim_channel=None."
        )
    headers = channel_headers(raw)
    header = headers[name]
    rate = min(raw.info["sfreq"], header.rate, _earlier_rate(raw, name))
    if np.isclose(rate, raw.info["sfreq"]):
        values, rate = read_samples(raw, name), raw.info["sfreq"]
    else:
        untouched = not raw.preload and len(raw.filenames) == 1 and rate == header.rate
        values = read_slow_channel(raw, name, rate, from_file=untouched)
    skipped = skipped_samples(raw, name, skip, rate, values.size)
    values[skipped] = np.nan

    stated, factor = _stated_unit(raw, name, header, values), 1.0
    if gain is None and (earlier := _earlier_scale(raw, name, header, values, unit, stated)):
        stated, factor = "uS", earlier
    elif gain is not None and unit is None and stated is None:
        stated = "V"  # which is how MNE delivers any voltage
    elif (undone := _factor_to_undo(raw, header, values, unit, stated)) != 1:
        factor = 1 / undone
    elif header.factor == 1e-6 and stated == "uS" and is_plausible(values, "S"):
        stated = "S"
    if factor != 1:
        values *= factor
    if stated is None and raw.get_channel_types([name]) == ["gsr"] and 0 < typical_level(values) < _MAX_SIEMENS:
        stated = "S"
    joins = [min(time, values.size / rate) for time in join_times(raw, name)]
    others = other_columns(raw.ch_names, [about.unit for about in headers.values()], raw.ch_names.index(name))
    return Channel(values, rate, stated, skipped, joins, header, others, factor)


def too_fast_for_mne(raw: "BaseRaw") -> list[str]:
    """Return the trigger channels of an EDF that outrun all others. MNE takes their samples, and the others' rate."""
    rates = {} if raw.preload else {name: header.rate for name, header in channel_headers(raw).items()}
    return [name for name, rate in rates.items() if np.isfinite(rate) and rate > raw.info["sfreq"] * (1 + 1e-6)]


def note_scale(raw: "BaseRaw", name: str, microsiemens: float) -> None:
    """Store how many µS one unit of a channel is, unless its magnitude tells that.

    The note is a line of the Raw's description, which a FIF file keeps.
    """
    start, description = _NOTE.format(name), raw.info["description"] or ""
    is_evident = np.isclose(_evident_scale(read_samples(raw, name)), microsiemens)
    if start in description or not is_evident:
        lines = [line for line in description.splitlines() if not line.startswith(start)]
        raw.info["description"] = "\n".join([*lines, f"{start}{microsiemens:.12g}"])


def _evident_scale(values: Floats) -> float:
    """Return the µS per unit that the values' magnitude shows; NaN if that is ambiguous."""
    try:
        return np.nan if are_counts(values) else to_microsiemens(np.ones(1), infer_unit(values)).item()
    except ValueError:
        return np.nan


def check_earlier_run(raw: "BaseRaw", name: str, channel: Channel) -> None:
    """Refuse to guess a unit by which the channel contradicts the components that an earlier run made of it."""
    if channel.unit is None and not _is_like_earlier_run(raw, name, channel.values):
        raise ValueError(f"An earlier run read it on another scale. Give the same {option('gain')} or unit again.")


def _earlier_scale(
    raw: "BaseRaw", name: str, header: Header, values: Floats, unit: str | None, stated: str | None
) -> float | None:
    """Return the µS per unit at which an earlier run read a channel; None if a script has converted it since.

    Releases before 0.4 left no note, and undid only MNE's factors for volts. Their tonic channel tells which.
    """
    noted = re.search(f"(?m)^{re.escape(_NOTE.format(name))}([-+.e0-9]+)$", raw.info["description"] or "")
    scales = [float(noted[1])] if noted and unit is None else []
    if _earlier_level(raw, name) and header.factor == 1 and stated is None and unit in (None, "uS"):
        scales += [1e3, 1e6]
    return next((scale for scale in scales if _is_like_earlier_run(raw, name, values, [scale])), None)


def channel_scale(raw: "BaseRaw", name: str, channel: Channel, unit: str | None, gain: float | None) -> Scale:
    """Return the scale of a channel that a script has handed over, and so may have converted since it was read."""
    if unit is not None and gain is None:
        return Scale(unit, unit)
    evidence = Evidence(name, channel.values, channel.unit, are_counts(channel.values))
    stated = known_unit(channel.unit)
    if gain is None:
        check_earlier_run(raw, name, channel)
    if stated and not is_plausible(channel.values, stated) and _is_skin(channel.values, None):
        scale = settle_scale(evidence._replace(unit=None), None, gain)
        if not raw.preload:
            warn(
                f"{name!r} is impossible for skin in the stated {stated}, "
                f"and was read as {scale.unit}. Check {option('unit')}."
            )
    else:
        scale = settle_scale(evidence, unit, gain)
    logging.getLogger("mne").info(
        f"Reading {name} with unit={scale.stored_unit!r}, {'judged by its magnitude' if scale.guessed else 'as stated'}"
    )
    return scale


def _factor_to_undo(raw: "BaseRaw", header: Header, values: Floats, unit: str | None, stated: str | None) -> float:
    """Return MNE's factor, or 1 if the values are already those that the header and the user describe."""
    factor = header.factor
    if factor == 1 or voltage_unit(unit or stated) or _is_skin(values / factor, unit or stated):
        return factor
    # A script may have converted loaded data, and one who says "S" may mean what MNE delivers.
    is_as_described = (raw.preload or unit == "S") and _is_skin(values, unit)
    return 1.0 if is_as_described else factor


def _stated_unit(raw: "BaseRaw", name: str, header: Header, values: Floats) -> str | None:
    about = raw.info["chs"][raw.ch_names.index(name)]
    for unit, code in FIFF_RESISTANCES.items():
        if code == (about["unit"], about["unit_mul"]):
            return unit
    stated = known_unit(header.unit)
    # MNE exports any channel as volts, so the label of one that was decomposed before says nothing.
    decomposed = derived_names(name)[0] in raw.ch_names
    if voltage_unit(header.unit) and not (decomposed and _is_like_earlier_run(raw, name, values / header.factor)):
        return header.unit
    # A script may have converted a resistance by now, and 50 kΩ and 20 µS are both plausible in either unit.
    reopens = np.isfinite(header.rate) and source_files(raw)[0].suffix.lower() in edf.SUFFIXES
    if stated in FIFF_RESISTANCES and raw.preload and reopens and len(raw.filenames) == 1:
        stored = read_alone(raw, name)
        return stated if 0.99 * stored.min() <= typical_level(values) <= 1.01 * stored.max() else None
    return stated


def _is_skin(values: Floats, unit: str | None) -> bool:
    try:
        return is_plausible(values, unit or infer_unit(values))
    except ValueError:
        return False


def _earlier_rate(raw: "BaseRaw", name: str) -> float:
    """Return the rate that `decompose_eda` noted for a slow channel: its output has no file to ask."""
    noted = (extras for extras in raw.annotations.extras if extras.get("channel") == name)
    return next((extras["sampling_rate"] for extras in noted if "sampling_rate" in extras), np.inf)


def _earlier_level(raw: "BaseRaw", name: str) -> float:
    """Return the level in µS of the tonic channel that an earlier run added; 0 without one."""
    tonic = derived_names(name)[0]
    if tonic not in raw.ch_names:
        return 0.0
    # An export may store it in S or in µS, and may label either as µV.
    stored = typical_level(read_samples(raw, tonic)) / channel_headers(raw)[tonic].factor
    return stored * 1e6 if stored < _MAX_SIEMENS else stored


def _is_like_earlier_run(raw: "BaseRaw", name: str, values: Floats, scales: Sequence[float] = (1e6, 1, 1e-3)) -> bool:
    """Tell whether values, at one of some µS per unit, are at the level of an earlier run; True if there was none."""
    level, earlier = typical_level(values), _earlier_level(raw, name)
    if not earlier:
        return True
    return any(1 / _SAME_LEVEL < level * scale / earlier < _SAME_LEVEL for scale in scales)
