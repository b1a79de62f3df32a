"""Say how much memory a decomposition needs when the machine does not have it."""

from collections.abc import Iterator
from contextlib import contextmanager

# The peak memory of a decomposition, in bytes, as the benchmark measures it. One part grows with the input's samples,
# and the other with its duration in s, since the fit works at a fixed rate.
_BYTES_PER_SAMPLE = 55
_BYTES_PER_SECOND = 1600


@contextmanager
def explaining_memory(n_samples: int, rate: float) -> Iterator[None]:
    """Replace a MemoryError by one that gives the need of a signal with so many samples at `rate` Hz, and a remedy."""
    try:
        yield
    except MemoryError as error:
        needed = (_BYTES_PER_SAMPLE * n_samples + _BYTES_PER_SECOND * n_samples / rate) / 2**30
        raise MemoryError(
            f"Decomposing {n_samples / rate / 3600:.3g} hours at {rate:g} Hz needs about {needed:.1f} GiB of memory, "
            "which is not available. Split the recording, for instance into days, or use a machine with more memory."
        ) from error
