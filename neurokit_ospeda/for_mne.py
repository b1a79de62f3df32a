"""The internal names that `mne_ospeda` imports from this package.

This module is not public: the two packages are released together. The code that reads a Raw's channels, units and
annotations lives in this package, because `read_recording` uses it too and must give the same numbers.
"""

from .analysis.source import usable_samples
from .core.arrays import distance_to_nearest
from .core.fit_settings import DEFAULT_METHOD, DefaultMethod, FitSettings
from .core.messages import caller_level, collect_warnings, counted, one_warning, warn
from .core.prepare.gaps import interpolate_linearly
from .core.prepare.units import ARBITRARY, WRONG_UNIT, to_microsiemens, typical_level
from .live.lsl import as_raw, follow_channel
from .readers.events import is_annotated_stimulus
from .readers.raw.channels import COMPONENTS, derived_names, eda_channels, is_derived
from .readers.raw.filtering import high_pass_message
from .readers.raw.marks import (
    SKIPPED,
    DefaultPrefixes,
    Prefixes,
    corrected_annotations,
    corrected_onsets,
    join_times,
    sort_bad_spans,
)
from .readers.raw.notes import FIT, RATE, SCALE, read_notes, write_note
from .readers.raw.samples import read_samples
from .readers.raw.signal import FIFF_RESISTANCES, RESISTANCE_EXTRA, SCALE_EXTRA, channel_scale, note_scale, read_channel
from .readers.scale import Scale, check_scale

__all__ = [  # noqa: RUF022 (they are grouped by job)
    # Which channels hold EDA, and their samples.
    "COMPONENTS", "eda_channels", "derived_names", "is_derived", "read_channel", "read_samples", "high_pass_message",
    # Their unit.
    "ARBITRARY", "FIFF_RESISTANCES", "WRONG_UNIT", "Scale", "check_scale", "channel_scale", "note_scale",
    "to_microsiemens", "typical_level",
    # The record of a fit.
    "DEFAULT_METHOD", "DefaultMethod", "FitSettings", "FIT", "RATE", "SCALE", "SCALE_EXTRA", "read_notes",
    "write_note", "RESISTANCE_EXTRA",
    # Annotations.
    "SKIPPED", "DefaultPrefixes", "Prefixes", "corrected_annotations", "corrected_onsets", "is_annotated_stimulus",
    "join_times", "sort_bad_spans",
    # Streams.
    "as_raw", "follow_channel",
    # Arrays.
    "interpolate_linearly", "distance_to_nearest", "usable_samples",
    # Warnings.
    "caller_level", "collect_warnings", "counted", "one_warning", "warn",
]  # fmt: skip
