"""One channel's samples, at the rate at which they were recorded."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats
from .headers import source_files

if TYPE_CHECKING:
    from mne.io import BaseRaw

_PIECE = 20_000  # samples; some readers hold every channel of the span that they are asked for
_RESAMPLED_BY_SPAN = (".edf", ".bdf", ".gdf")  # MNE upsamples a slow channel anew in each span that is read


def read_samples(raw: "BaseRaw", channel: str) -> Floats:
    """Return a copy of one channel as MNE delivers it."""
    whole = raw.preload or any(path.suffix.lower() in _RESAMPLED_BY_SPAN for path in source_files(raw))
    index, step = raw.ch_names.index(channel), raw.n_times if whole else _PIECE
    spans = [(start, min(start + step, raw.n_times)) for start in range(0, raw.n_times, step)]
    return np.concatenate([raw.get_data([index], *span, verbose=False)[0] for span in spans])


def read_alone(raw: "BaseRaw", channel: str) -> Floats:
    """Return all of a channel from the first file behind a Raw, untouched and at its own rate."""
    import mne

    alone = mne.io.read_raw(source_files(raw)[0], include=[channel], exclude_after_unique=True, verbose="error")
    return read_samples(alone, channel)


def read_slow_channel(raw: "BaseRaw", channel: str, rate: float, from_file: bool) -> Floats:
    """Undo MNE's upsampling of a slow channel, which rings and bends its ends.

    The upsampled signal passes through the recorded samples, so these can be read off it. Where nothing
    is loaded yet, they come `from_file`: MNE misreads a slow channel once the Raw is cropped.
    """
    duration = raw.n_times / raw.info["sfreq"]
    if from_file:
        values = read_alone(raw, channel)
        times = np.arange(values.size) / rate - raw.first_time
    else:
        times = np.arange(-raw.first_time % (1 / rate), duration - 1e-9, 1 / rate)
        values = np.interp(times, raw.times, read_samples(raw, channel))
    return np.interp(np.arange(np.ceil(duration * rate - 1e-6)) / rate, times, values)
