"""Read device files into a `Recording`. The entry point is `read.read_recording`; each format has its own module."""
