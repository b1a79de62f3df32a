"""The internal names that `mne_ospeda` imports from this package.

This module is not public: the two packages are released together. The code that reads a Raw's channels, units and
annotations lives in this package, because `read_recording` uses it too and must give the same numbers.
"""

from .core.arrays import distance_to_nearest
from .core.messages import one_warning
from .core.prepare.gaps import interpolate_linearly
from .core.prepare.units import ARBITRARY, to_microsiemens, typical_level
from .live.lsl import as_raw, follow_channel
from .readers.raw.channels import derived_names, eda_channels, is_derived
from .readers.raw.marks import SKIPPED, Prefixes, corrected_annotations, corrected_onsets
from .readers.raw.signal import FIFF_RESISTANCES, Channel, channel_scale, note_scale, read_channel
from .readers.scale import check_scale

__all__ = [  # noqa: RUF022 (they are grouped by job)
    # Which channels hold EDA, and their samples.
    "eda_channels", "derived_names", "is_derived", "Channel", "read_channel",
    # Their unit.
    "ARBITRARY", "FIFF_RESISTANCES", "check_scale", "channel_scale", "note_scale", "to_microsiemens", "typical_level",
    # Annotations.
    "SKIPPED", "Prefixes", "corrected_annotations", "corrected_onsets",
    # Streams.
    "as_raw", "follow_channel",
    # Arrays and warnings.
    "interpolate_linearly", "distance_to_nearest", "one_warning",
]  # fmt: skip
