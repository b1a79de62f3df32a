"""Where a `Recording` pickled with release 0.1 looks for its class."""

from ..readers.recording import Recording

__all__ = ["Recording"]
