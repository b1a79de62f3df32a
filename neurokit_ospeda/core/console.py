"""Printing on any console."""

import sys


def printable(text: str) -> str:
    """Spell out what the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """Print on any console."""
    print(printable(text), flush=True)
