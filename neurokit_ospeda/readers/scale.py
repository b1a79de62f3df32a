"""Decide the unit of a channel's stored numbers, for files, MNE Raws and live streams.

The user's unit comes first, then the one that the source states. Only without either is the unit inferred from the
magnitude, and only among units of conductance: a voltage, a resistance or ADC counts are never taken for µS.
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

# The volts in each unit of voltage.
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
# This many values at the start are inspected first, for speed.
_FIRST_VALUES = 10_000
# What files write, in lower case, when they state no unit.
_NO_UNIT = {"", "n/a", "na", "none", "unknown", "nu"}


class Scale(NamedTuple):
    """How to read the stored numbers: multiplied by `factor`, they are in `unit`."""

    unit: str  # a unit that `decompose` accepts
    stored_unit: str  # the unit before the multiplication
    factor: float = 1.0
    guessed: bool = False  # whether the unit was inferred from the magnitude

    def applied(self, values: Floats) -> Floats:
        """Return stored numbers in `unit`; the same array if they are in it already."""
        return values if self.factor == 1 else values * self.factor


class UnitClues(NamedTuple):
    """A channel's stored values and metadata, from which its unit is decided."""

    name: str
    values: Floats  # as stored
    unit: str | None  # in the source's source_unit spelling
    counts: bool  # whether the values look like ADC counts; see `are_counts`
    others: Sequence[str] = ()  # channels that may hold the EDA too


def voltage_unit(text: str | None) -> str | None:
    """Return the standard spelling of a unit of voltage; None for any other text."""
    match = re.fullmatch(r"(.*?)(?:v|volts?)", compact(text or "").lower())
    if match and match[1] in PREFIXES:
        return PREFIXES[match[1]] + "V"
    return None


def check_scale(unit: str | None, gain: float | None) -> tuple[str | None, float | None]:
    """Validate the user's unit and gain. Return the unit in its standard spelling, and the gain in µS per volt."""
    if gain is not None:
        gain = check_number("gain (µS per volt)", gain, strict=True)
    if voltage := voltage_unit(unit):
        if gain is None:
            raise ValueError(f"{unit!r} is a voltage. Give the amplifier's µS per volt with {option('gain')}.")
        return voltage, gain
    if unit is None:
        return None, gain
    if gain is not None:
        raise ValueError(f"{option('gain')} converts a voltage, but {option('unit')} gives {unit}. Give only one.")
    return parse_unit(unit), None


def are_counts(values: Floats) -> bool:
    """Return whether stored values look like raw ADC counts: all whole numbers, and not all the same."""
    if np.any(np.nan_to_num(values[:_FIRST_VALUES], posinf=0, neginf=0) % 1):  # which settles it for most signals
        return False
    finite = values[np.isfinite(values)]
    varies = finite.size > 0 and finite.max() > finite.min()
    return bool(varies and not np.any(finite % 1))


def choose_scale(channel: UnitClues, given: str | None, gain: float | None) -> Scale:
    """Decide how to convert a channel, and check that the result is plausible for skin.

    Parameters
    ----------
    channel : Evidence
        The stored values, and what the source says about them.
    given : str or None
        The user's unit, as `check_scale` returns it.
    gain : float or None
        The user's amplifier gain, in µS per volt.

    Returns
    -------
    Scale
        The unit of the values, and any factor to apply first.

    Raises
    ------
    ValueError
        If the unit is unclear, or the source's unit or the gain gives values that are impossible for skin.
    """
    scale = stated_scale(channel, given, gain)
    if scale is None:
        return guess_scale(channel)
    plausible = is_plausible(scale.applied(channel.values), scale.unit)

    # The user's unit is never refused. It gives way only if it is implausible and the source's is plausible: in a
    # folder of mixed formats, the option was then meant for other files.
    if given is not None and gain is None:
        source_unit = known_unit(channel.unit)
        if source_unit and not plausible and is_plausible(channel.values, source_unit):
            scale = Scale(source_unit, source_unit)
        if source_unit not in (None, given):
            warn(f"The source gives the unit as {channel.unit} and {option('unit')} as {given}; {scale.unit} was used.")
        return scale
    if plausible:
        return scale

    if scale.stored_unit in VOLTS:
        raise ValueError(
            f"{_describe_level(channel)} {scale.stored_unit}, which at {gain:g} µS per volt is impossible for skin. "
            f"Check {option('gain')}, and say with {option('unit')} which voltage the numbers are."
        )
    cause = ""
    if channel.counts:
        cause = " They are whole numbers, like raw ADC counts."
    elif fitting_units := plausible_readings(typical_level(channel.values)):
        cause = f" They would fit {' or '.join(fitting_units)}."
    raise ValueError(
        f"{_describe_level(channel)}, which is impossible for skin in the stated unit, {channel.unit}.{cause} "
        + _advice(channel, f"give the true unit with {option('unit')}")
    )


def stated_scale(channel: UnitClues, given: str | None, gain: float | None) -> Scale | None:
    """Return the scale that the user or the source states, without looking at the values; None if neither does.

    The parameters are those of `choose_scale`. A unit that cannot be converted to µS raises a ValueError.
    """
    source_unit = known_unit(channel.unit)
    voltage = voltage_unit(channel.unit)
    if gain is not None:
        if given or not source_unit:
            stored_unit = given or voltage or "V"
            return Scale("uS", stored_unit, VOLTS[stored_unit] * gain)
        warn(f"{channel.name!r} is in {channel.unit} already, so {option('gain')} was not applied.")
    if unit := given or source_unit:
        return Scale(unit, unit)
    if voltage:
        gain_or_unit = f"give the amplifier's µS per volt with {option('gain')}, or the true unit with {option('unit')}"
        raise ValueError(
            f"{channel.name!r} is in {channel.unit!r}, a voltage, which is no unit of conductance. "
            + _advice(channel, gain_or_unit)
        )
    text = (channel.unit or "").strip()
    if text.lower() in _NO_UNIT:
        if "resist" in channel.name.lower() or "res" in words(channel.name):
            raise ValueError(
                f"{channel.name!r} is a resistance in no stated unit. Give it with {option('unit')} (ohm or kohm)."
            )
        return None
    # Of the remaining texts, `parse_unit` accepts only the spellings of arbitrary units.
    try:
        return Scale(parse_unit(text), ARBITRARY)
    except ValueError:
        raise ValueError(
            f"{channel.name!r} is in {text!r}, which is no unit of conductance or resistance. "
            + _advice(channel, f"convert it with the vendor's formula, or give the true unit with {option('unit')}")
        ) from None


def guess_scale(channel: UnitClues) -> Scale:
    """Infer a unit of conductance from the magnitude of the values. Raise a ValueError if that is ambiguous."""
    if channel.counts:
        raise ValueError(
            f"{_describe_level(channel)}, all whole numbers with no unit: they look like raw ADC counts. "
            + _advice(channel, f"convert them with the vendor's formula, or give their unit with {option('unit')}")
            + f" With {option('unit', 'a.u.')} they are taken as they are."
        )
    try:
        unit = infer_unit(channel.values)
    except ValueError as error:
        raise ValueError(f"{channel.name!r}: {error}") from error
    return Scale(unit, unit, guessed=True)


def _describe_level(channel: UnitClues) -> str:
    """Return the opening of an error message about a channel's magnitude."""
    return f"The values of {channel.name!r} are near {typical_level(channel.values):.4g}"


def _advice(channel: UnitClues, remedy: str) -> str:
    """Return the remedy as a sentence, after the offer of another channel if there is one."""
    if channel.others:
        return f"Read another column with {option('column', channel.others[0])}, or else {remedy}."
    return f"{remedy[0].upper()}{remedy[1:]}."
