"""Read one EDA channel of a Raw: its values, rate, unit, gaps and joins.

The unit is the hard part. MNE multiplies some units by a factor to get volts or siemens, and leaves others alone. A
script may have converted the loaded data since. The Raw may also be the output of an earlier run of `decompose_eda`,
saved in a format that lost the unit. In that case the tonic channel of that run shows the true level.
"""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.messages import option, warn
from ...core.prepare.units import infer_unit, is_plausible, known_unit, to_microsiemens, typical_level
from ..columns import other_columns
from ..scale import Scale, UnitClues, are_counts, choose_scale, voltage_unit
from . import edf
from .channels import derived_names, tonic_name
from .headers import Header, channel_headers, source_files
from .marks import SKIPPED, Prefixes, join_times, skipped_samples
from .notes import RATE, SCALE, read_notes, write_note
from .samples import read_alone, read_samples, read_slow_channel

if TYPE_CHECKING:
    from mne.io import BaseRaw

# FIF's codes for the units of resistance: the unit (109 is the ohm) and a power of ten. A decomposed Raw uses them to
# keep what its file's header said.
FIFF_RESISTANCES = {"ohm": (109, 0), "kohm": (109, 3), "Mohm": (109, 6)}
# The levels of a signal and of its tonic component agree to within this factor (chosen).
_LEVEL_TOLERANCE = 3.0
# Sample by sample, a signal and the sum of its tonic and phasic components agree to within this factor (chosen). A
# scale that nothing records is accepted only on this stricter test.
_SAMPLE_TOLERANCE = 1.1
# The µS per unit of S, µS and nS, which are the scales that can be inferred from the magnitude.
_INFERRED_SCALES = (1e6, 1.0, 1e-3)
# The extra in which our annotations repeat the note of a channel's scale.
SCALE_EXTRA = "uS_per_unit"
# The extra in which they repeat its unit if that is a resistance.
RESISTANCE_EXTRA = "resistance_unit"
# Skin conductance in siemens is below this, which is 1000 µS (chosen). Larger values are in another unit.
_MAX_SIEMENS = 1e-3


class Channel(NamedTuple):
    """One channel of a Raw, with what the Raw and its file say about it."""

    values: Floats  # with NaN in skipped spans
    rate: float  # Hz
    unit: str | None  # the unit of `values`, if any is stated
    skipped: Bools  # the samples under annotations that are to be skipped
    joins: list[float]  # s from the first sample
    header: Header
    others: list[str]  # other channels that may hold the EDA
    factor: float  # what the Raw's data were multiplied by to give `values`


def read_channel(
    raw: "BaseRaw", name: str, unit: str | None = None, gain: float | None = None, skip: Prefixes = SKIPPED
) -> Channel:
    """Read a channel as it was stored, undoing MNE's upsampling and scaling.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The recording. It is not modified.
    name : str
        The channel's name.
    unit : str, optional
        The unit that the user gives for the stored numbers.
    gain : float, optional
        The amplifier gain that the user gives, in µS per volt.
    skip : str, sequence of str or None
        The prefixes of the annotations whose samples become NaN. See `sort_bad_spans`.

    Returns
    -------
    Channel
        The values at their own rate. They are not yet in µS; see `channel_scale`.
    """
    if fast_triggers := too_fast_for_mne(raw):
        raise ValueError(
            f"MNE gets this file's times wrong, because the trigger channel {fast_triggers[0]!r} has the "
            "highest sampling rate. Read the file with stim_channel=None."
        )
    headers = channel_headers(raw)
    header = headers[name]

    # 1. Read the samples at the rate at which they were recorded.
    rate = min(raw.info["sfreq"], header.rate, _earlier_rate(raw, name))
    if np.isclose(rate, raw.info["sfreq"]):
        rate = raw.info["sfreq"]
        values = read_samples(raw, name)
    else:
        is_unmodified = not raw.preload and len(raw.filenames) == 1 and rate == header.rate
        values = read_slow_channel(raw, name, rate, from_file=is_unmodified)
    skipped = skipped_samples(raw, name, skip, rate, values.size)
    values[skipped] = np.nan

    # 2. Bring the values and their stated unit into agreement.
    stated = _stated_unit(raw, name, header, values)
    factor = 1.0
    if gain is None and (earlier_scale := _earlier_scale(raw, name, header, values, unit, stated)):
        stated = "uS"
        factor = earlier_scale
    elif gain is not None and unit is None and stated is None:
        stated = "V"  # which is how MNE delivers any voltage
    elif _should_undo_scaling(raw, header, values, unit, stated):
        factor = 1 / header.factor
    elif header.factor == 1e-6 and stated == "uS" and is_plausible(values, "S"):
        stated = "S"  # MNE's conversion from µS stays in place
    if factor != 1:
        values *= factor
    # MNE defines the type gsr to be in siemens, but only small values can be.
    if stated is None and raw.get_channel_types([name]) == ["gsr"] and 0 < typical_level(values) < _MAX_SIEMENS:
        stated = "S"

    joins = [min(time, values.size / rate) for time in join_times(raw, name)]
    units = [other.unit for other in headers.values()]
    others = other_columns(raw.ch_names, units, raw.ch_names.index(name))
    return Channel(values, rate, stated, skipped, joins, header, others, factor)


def channel_scale(raw: "BaseRaw", name: str, channel: Channel, unit: str | None, gain: float | None) -> Scale:
    """Decide how to convert a channel of a Raw that a script has passed in.

    This differs from `choose_scale` in that the script may have converted the data since they were read. So the user's
    unit is taken without a check, and an implausible unit in the header gives way to the magnitude of the values.

    Parameters
    ----------
    raw, name, unit, gain
        As for `read_channel`.
    channel : Channel
        What `read_channel` returned.

    Returns
    -------
    Scale
        How to convert ``channel.values``.
    """
    if unit is not None and gain is None:
        return Scale(unit, unit)
    if gain is None:
        check_earlier_run(raw, name, channel)

    evidence = UnitClues(name, channel.values, channel.unit, are_counts(channel.values))
    stated = known_unit(channel.unit)
    if stated and not is_plausible(channel.values, stated) and _is_plausible_for_skin(channel.values, None):
        scale = choose_scale(evidence._replace(unit=None), None, gain)
        if not raw.preload:  # no script can have converted the data, so the header is wrong
            warn(
                f"{name!r} is impossible for skin in the stated {stated}, "
                f"and was read as {scale.unit}. Check {option('unit')}."
            )
    else:
        scale = choose_scale(evidence, unit, gain)
    if scale.guessed and scale.unit == "nS" and channel.header.is_assumed_voltage:
        warn(f"{name!r} was read as nS, but may be in µV. Confirm it with {option('unit')}, or give {option('gain')}.")
    basis = "judged by its magnitude" if scale.guessed else "as stated"
    logging.getLogger("mne").info(f"Reading {name} with unit={scale.stored_unit!r}, {basis}")
    return scale


def too_fast_for_mne(raw: "BaseRaw") -> list[str]:
    """Return the trigger channels of an EDF file that have a higher rate than all its other channels.

    MNE then combines the triggers' number of samples with the other channels' rate, which stretches the time axis.
    """
    if raw.preload:
        return []
    highest_rate = raw.info["sfreq"] * (1 + 1e-6)
    headers = channel_headers(raw)
    return [name for name, header in headers.items() if np.isfinite(header.rate) and header.rate > highest_rate]


def _stated_unit(raw: "BaseRaw", name: str, header: Header, values: Floats) -> str | None:
    """Return the unit that the Raw or its file states for a channel, unless there is reason to think it outdated."""
    channel_info = raw.info["chs"][raw.ch_names.index(name)]
    for unit, code in FIFF_RESISTANCES.items():
        if code == (channel_info["unit"], channel_info["unit_mul"]):
            return unit
    for extras in _extras_of_earlier_run(raw, name)[:1]:
        if extras.get(RESISTANCE_EXTRA) in FIFF_RESISTANCES:
            return extras[RESISTANCE_EXTRA]

    # EEGLAB's numbers are µV unless their magnitude shows that they were stored as a conductance.
    if header.is_assumed_voltage and not _is_plausible_for_skin(values / header.factor, None):
        return "uV"

    if voltage_unit(header.unit):
        # MNE exports any channel as a voltage, so that label says nothing about one that was decomposed before.
        was_decomposed = tonic_name(name) in raw.ch_names
        if not (was_decomposed and _matches_earlier_run(raw, name, values / header.factor)):
            return header.unit

    # A script may have converted a loaded resistance, and the magnitude cannot show it: 50 kΩ is 20 µS, and both
    # numbers are plausible in either unit. So compare the values with those in the file.
    stated = known_unit(header.unit)
    is_edf = np.isfinite(header.rate) and source_files(raw)[0].suffix.lower() in edf.SUFFIXES
    if stated in FIFF_RESISTANCES and raw.preload and is_edf and len(raw.filenames) == 1:
        stored = read_alone(raw, name)
        if not 0.99 * stored.min() <= typical_level(values) <= 1.01 * stored.max():
            return None
    return stated


def _should_undo_scaling(raw: "BaseRaw", header: Header, values: Floats, unit: str | None, stated: str | None) -> bool:
    """Return whether to divide the values by MNE's factor, to get the numbers that the header and the user describe."""
    if header.factor == 1:
        return False
    if voltage_unit(unit or stated) or _is_plausible_for_skin(values / header.factor, unit or stated):
        return True
    # A script may have converted loaded data, and a user who says "S" may mean the values that MNE delivers.
    is_as_described = (raw.preload or unit == "S") and _is_plausible_for_skin(values, unit)
    return not is_as_described


def _is_plausible_for_skin(values: Floats, unit: str | None) -> bool:
    """Return whether values are plausible in a unit, or, without one, in the unit that their magnitude suggests."""
    try:
        return is_plausible(values, unit or infer_unit(values))
    except ValueError:
        return False


# What an earlier run of `decompose_eda` left in the Raw.


def note_scale(raw: "BaseRaw", name: str, microsiemens: float) -> None:
    """Record how many µS one unit of a channel is, for later runs, unless that can be inferred from its magnitude.

    The note is a line of the Raw's description, which a FIF file keeps. An existing note is always replaced.
    """
    can_be_inferred = np.isclose(_inferred_scale(read_samples(raw, name)), microsiemens)
    if name in read_notes(raw, SCALE) or not can_be_inferred:
        write_note(raw, SCALE, name, f"{microsiemens:.12g}")


def _inferred_scale(values: Floats) -> float:
    """Return the µS per unit that the values' magnitude suggests; NaN if that is ambiguous."""
    if are_counts(values):
        return np.nan
    try:
        return to_microsiemens(np.ones(1), infer_unit(values)).item()
    except ValueError:
        return np.nan


def check_earlier_run(raw: "BaseRaw", name: str, channel: Channel) -> None:
    """Raise a ValueError if a channel has no unit, and any inferred one would contradict an earlier run's level."""
    earlier_level = _earlier_level(raw, name)
    # If that run's annotations are there, they have given any scale. The channel has then been edited on purpose.
    if channel.unit is not None or not earlier_level or _extras_of_earlier_run(raw, name):
        return
    # Find the µS per unit at which the channel has the level of that run's components.
    components = [each for each in derived_names(name)[:2] if each in raw.ch_names]
    stored = [read_samples(raw, each) for each in components]
    fitted = np.sum(stored, axis=0) * earlier_level / typical_level(stored[0])
    values = read_samples(raw, name) * channel.factor
    is_usable = np.isfinite(values) & (values != 0)
    if not is_usable.any():
        return
    scale = float(np.median(fitted[is_usable] / values[is_usable]))
    if not any(1 / _SAMPLE_TOLERANCE < scale / each < _SAMPLE_TOLERANCE for each in _INFERRED_SCALES):
        raise ValueError(
            f"An earlier run read it on another scale, at about {scale:.3g} µS per unit. Give the same "
            f"{option('gain')} or unit again."
        )


def _earlier_scale(
    raw: "BaseRaw", name: str, header: Header, values: Floats, unit: str | None, stated: str | None
) -> float | None:
    """Return the µS per unit at which an earlier run read a channel; None if there was none, or it no longer fits."""
    candidates = []
    if unit is None:
        # A script may have converted the channel to µS since, which leaves the recorded scale implausible.
        candidates += [scale for scale in _recorded_scales(raw, name) if is_plausible(values * scale, "uS")]
    # Releases before 0.4 left no note, and undid only MNE's factors for mV and µV.
    if _earlier_level(raw, name) and header.factor == 1 and stated is None and unit in (None, "uS"):
        candidates += [1e3, 1e6]

    # A script may have converted the channel since, so check each candidate against the tonic channel.
    for scale in candidates:
        if _matches_earlier_run(raw, name, values, [scale]):
            return scale
    return None


def _extras_of_earlier_run(raw: "BaseRaw", name: str) -> list[dict[str, Any]]:
    """Return the extras of the annotations that a run made for a channel, from version 0.6 on.

    After a round trip through MNE-BIDS, their values are text, with "n/a" for those that an annotation did not have.
    """
    rows = zip(raw.annotations.ch_names, raw.annotations.extras, strict=True)
    own = [extras for channels, extras in rows if name in (channels or [extras.get("channel")])]
    return [extras for extras in own if extras.get("options", "n/a") != "n/a"]


def _recorded_scales(raw: "BaseRaw", name: str) -> list[float]:
    """Return the µS per unit that an earlier run recorded for a channel, as a list of one or none.

    The annotations repeat the note, because they follow a renamed channel and survive BIDS and anonymisation.
    """
    texts = {extras.get(SCALE_EXTRA, "n/a") for extras in _extras_of_earlier_run(raw, name)}
    annotated = {None if text == "n/a" else float(text) for text in texts}
    if len(annotated) > 1:
        raise ValueError(
            "Its parts were decomposed with different gains or units before they were concatenated. Score each part "
            "on its own, or convert all to one unit first."
        )
    note = read_notes(raw, SCALE).get(name)
    return [float(note)] if note else [scale for scale in annotated if scale is not None]


def _earlier_rate(raw: "BaseRaw", name: str) -> float:
    """Return the rate in Hz that an earlier run noted for a slow channel; infinity without one."""
    if note := read_notes(raw, RATE).get(name):
        return float(note)
    for extras in raw.annotations.extras:
        if extras.get("channel") == name and extras.get("sampling_rate", "n/a") != "n/a":
            return float(extras["sampling_rate"])  # MNE-BIDS returns the extras as text
    return np.inf


def _earlier_level(raw: "BaseRaw", name: str) -> float:
    """Return the level in µS of the tonic channel that an earlier run added; 0 without one."""
    tonic = tonic_name(name)
    if tonic not in raw.ch_names:
        return 0.0
    # An export may store it in S or in µS, and may label either as µV.
    stored = typical_level(read_samples(raw, tonic)) / channel_headers(raw)[tonic].factor
    return stored * 1e6 if stored < _MAX_SIEMENS else stored


def _matches_earlier_run(raw: "BaseRaw", name: str, values: Floats, scales: Sequence[float] = _INFERRED_SCALES) -> bool:
    """Return whether values are at the level of an earlier run's tonic channel; True if there is no such channel.

    `scales` are the µS per unit to try. The defaults stand for S, µS and nS.
    """
    level = typical_level(values)
    earlier_level = _earlier_level(raw, name)
    if not earlier_level:
        return True
    return any(1 / _LEVEL_TOLERANCE < level * scale / earlier_level < _LEVEL_TOLERANCE for scale in scales)
