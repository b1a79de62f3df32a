"""Read one channel's samples from a Raw, at the rate at which they were recorded."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats
from .headers import name_in_file, source_files

if TYPE_CHECKING:
    from mne.io import BaseRaw

# The number of samples to read at a time. It was chosen to bound the memory, because some of MNE's readers load every
# channel of the requested span.
_CHUNK_SAMPLES = 20_000
# These formats must be read in one go, because MNE upsamples a slow channel separately in each span that is read.
_RESAMPLED_BY_SPAN = (".edf", ".bdf", ".gdf")


def read_samples(raw: "BaseRaw", channel: str) -> Floats:
    """Return a copy of one channel as MNE delivers it: at the Raw's rate, and with MNE's scaling."""
    read_at_once = raw.preload or any(path.suffix.lower() in _RESAMPLED_BY_SPAN for path in source_files(raw))
    chunk_size = raw.n_times if read_at_once else _CHUNK_SAMPLES
    index = raw.ch_names.index(channel)
    chunks = []
    for start in range(0, raw.n_times, chunk_size):
        stop = min(start + chunk_size, raw.n_times)
        chunks.append(raw.get_data([index], start, stop, verbose=False)[0])
    return np.concatenate(chunks)


def read_alone(raw: "BaseRaw", channel: str) -> Floats:
    """Reopen the Raw's first file with only one channel, and return all of that channel at its own rate."""
    import mne

    channel = name_in_file(raw, raw.ch_names.index(channel), [])
    # The annotations are not used here, so any code page that accepts all bytes will do.
    options = {"encoding": "latin-1"} if source_files(raw)[0].suffix.lower() in (".edf", ".bdf") else {}
    alone = mne.io.read_raw(
        source_files(raw)[0], include=[channel], exclude_after_unique=True, verbose="error", **options
    )
    return read_samples(alone, channel)


def read_slow_channel(raw: "BaseRaw", channel: str, rate: float, from_file: bool) -> Floats:
    """Recover a channel that was recorded at a lower rate than the Raw's.

    MNE upsamples such a channel, which causes ringing and distorts its ends. The upsampled signal passes through the
    recorded samples, so these can be read off it.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The recording, which may have been cropped.
    channel : str
        The channel's name.
    rate : float
        The channel's own rate, in Hz.
    from_file : bool
        Whether to read the samples from the file instead. This is needed if the Raw is not loaded, because MNE then
        misreads a slow channel after cropping.

    Returns
    -------
    ndarray, shape (n_samples,)
        The channel at `rate`, beginning at the Raw's first sample.
    """
    duration = raw.n_times / raw.info["sfreq"]
    if from_file:
        values = read_alone(raw, channel)
        times = np.arange(values.size) / rate - raw.first_time
    else:
        # Cropping may have put the Raw's start between two recorded samples.
        first_sample_time = -raw.first_time % (1 / rate)
        times = np.arange(first_sample_time, duration - 1e-9, 1 / rate)
        values = np.interp(times, raw.times, read_samples(raw, channel))
    n_samples = np.ceil(duration * rate - 1e-6)  # the margin keeps a rounding error from adding a sample
    return np.interp(np.arange(n_samples) / rate, times, values)
