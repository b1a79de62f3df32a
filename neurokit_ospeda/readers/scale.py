"""What a channel's stored numbers mean. Files, Raws and streams all ask here.

The user's word comes first, then the source's. Only without either does the magnitude decide, and only
between units of conductance: a voltage, a resistance or ADC counts are never guessed into µS.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.messages import option, warn
from ..core.options import check_number
from ..core.prepare.units import (
    ARBITRARY,
    PREFIXES,
    compact,
    infer_unit,
    is_plausible,
    known_unit,
    parse_unit,
    plausible_readings,
    typical_level,
)
from .columns import words

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_UNSTATED = {"", "n/a", "na", "none", "unknown", "nu"}


class Scale(NamedTuple):
    """How to read the stored numbers: multiplied by `factor`, they are in `unit`."""

    unit: str  # one that `decompose` knows
    stored_unit: str
    factor: float = 1.0
    guessed: bool = False  # from the magnitude

    def applied(self, values: Floats) -> Floats:
        """Return stored numbers in `unit`; the same array if they are in it already."""
        return values if self.factor == 1 else values * self.factor


class Evidence(NamedTuple):
    """What a source says of one channel."""

    name: str
    values: Floats  # as stored
    unit: str | None  # in the source's own spelling
    counts: bool  # whether the values `are_counts`
    others: Sequence[str] = ()  # channels that may hold the EDA too


def voltage_unit(text: str | None) -> str | None:
    """Return the standard spelling of a unit of voltage; None for any other text."""
    match = re.fullmatch(r"(.*?)(?:v|volts?)", compact(text or "").lower())
    return PREFIXES[match[1]] + "V" if match and match[1] in PREFIXES else None


def check_scale(unit: str | None, gain: float | None) -> tuple[str | None, float | None]:
    """Return the user's unit in its standard spelling, and the gain in µS per volt."""
    gain = None if gain is None else check_number("gain (µS per volt)", gain, strict=True)
    if voltage := voltage_unit(unit):
        if gain is None:
            raise ValueError(f"{unit!r} is a voltage. Give the amplifier's µS per volt with {option('gain')}.")
        return voltage, gain
    if unit is not None and gain is not None:
        raise ValueError(f"{option('gain')} converts a voltage, but {option('unit')} gives {unit}. Give only one.")
    return None if unit is None else parse_unit(unit), gain


def are_counts(values: Floats) -> bool:
    """Tell whether values, as they were stored, are all whole numbers and not all the same."""
    known = values[np.isfinite(values)]
    varies = known.size and known.max() > known.min()
    return bool(varies and not np.any(known % 1))


def settle_scale(channel: Evidence, given: str | None, gain: float | None) -> Scale:
    """Return the scale of a channel, for which the user has `given` a unit, or a `gain` in µS per volt."""
    scale = stated_scale(channel, given, gain)
    if scale is None:
        return guess_scale(channel)
    possible = is_plausible(scale.applied(channel.values), scale.unit)
    own = known_unit(channel.unit)
    if given is not None and gain is None:
        if own and not possible and is_plausible(channel.values, own):
            scale = Scale(own, own)  # in a mixed folder, the flag was meant for other files
        if own not in (None, given):
            warn(f"The source gives the unit as {channel.unit} and {option('unit')} as {given}; {scale.unit} was used.")
    elif not possible and scale.stored_unit in VOLTS:
        raise ValueError(
            f"{_level_of(channel)} {scale.stored_unit}, which at {gain:g} µS per volt is impossible for skin. "
            f"Check {option('gain')}, and say with {option('unit')} which voltage the numbers are."
        )
    elif not possible:
        cause = " They are whole numbers, like raw ADC counts." if channel.counts else ""
        if not cause and (fitting := plausible_readings(typical_level(channel.values))):
            cause = f" They would fit {' or '.join(fitting)}."
        raise ValueError(
            f"{_level_of(channel)}, which is impossible for skin in the stated unit, {channel.unit}.{cause} "
            + _advice(channel, f"give the true unit with {option('unit')}")
        )
    return scale


def stated_scale(channel: Evidence, given: str | None, gain: float | None) -> Scale | None:
    """Return the scale that the user or the source states, whatever the values; None if neither does."""
    own, voltage = known_unit(channel.unit), voltage_unit(channel.unit)
    if gain is not None and (given or not own):
        stored = given or voltage or "V"
        return Scale("uS", stored, VOLTS[stored] * gain)
    if gain is not None:
        warn(f"{channel.name!r} is in {channel.unit} already, so {option('gain')} was not applied.")
    if unit := given or own:
        return Scale(unit, unit)
    if voltage:
        gain_or_unit = f"give the amplifier's µS per volt with {option('gain')}, or the true unit with {option('unit')}"
        raise ValueError(
            f"{channel.name!r} is in {channel.unit!r}, a voltage, which is no unit of conductance. "
            + _advice(channel, gain_or_unit)
        )
    text = (channel.unit or "").strip()
    if text.lower() in _UNSTATED:
        if "resist" in channel.name.lower() or "res" in words(channel.name):
            raise ValueError(
                f"{channel.name!r} is a resistance in no stated unit. Give it with {option('unit')} (ohm or kohm)."
            )
        return None
    try:
        return Scale(parse_unit(text), ARBITRARY)
    except ValueError:
        raise ValueError(
            f"{channel.name!r} is in {text!r}, which is no unit of conductance or resistance. "
            + _advice(channel, f"convert it with the maker's formula, or give the true unit with {option('unit')}")
        ) from None


def guess_scale(channel: Evidence) -> Scale:
    """Return the unit of conductance that the magnitude shows, where that is clear."""
    if channel.counts:
        raise ValueError(
            f"{_level_of(channel)}, all whole numbers with no unit: they look like raw ADC counts. "
            + _advice(channel, f"convert them with the maker's formula, or give their unit with {option('unit')}")
            + f" With {option('unit', 'a.u.')} they are taken as they are."
        )
    try:
        unit = infer_unit(channel.values)
    except ValueError as error:
        raise ValueError(f"{channel.name!r}: {error}") from error
    return Scale(unit, unit, guessed=True)


def _level_of(channel: Evidence) -> str:
    return f"The values of {channel.name!r} are near {typical_level(channel.values):.4g}"


def _advice(channel: Evidence, remedy: str) -> str:
    """Return the remedy as a sentence, after the offer of another channel if there is one."""
    if channel.others:
        return f"Read another column with {option('column', channel.others[0])}, or else {remedy}."
    return f"{remedy[0].upper()}{remedy[1:]}."
