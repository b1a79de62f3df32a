"""Warnings, and how their messages spell an option or a count."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

# A warning points at the first caller outside these files: the two packages, and the decorators that they use.
_PACKAGE = Path(__file__).parent.parent
_INTERNAL = (
    f"{_PACKAGE}{os.sep}",
    f"{_PACKAGE.with_name('mne_ospeda')}{os.sep}",
    contextlib.__file__,
    "<decorator-gen",
)
_collected: ContextVar["list[Note] | None"] = ContextVar("collected", default=None)
_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)


class Note(str):
    """The message of a warning, with its topic and its facts, so that no caller has to parse the wording."""

    topic: str
    facts: dict[str, Any]


class OspedaWarning(UserWarning):
    """The result was computed, but something about the input deserves a look."""


def warn(message: str, topic: str = "", **facts: Any) -> None:
    """Raise an `OspedaWarning` that points at the caller's own line; or, within `collect_warnings`, a `Note`."""
    if (collected := _collected.get()) is not None:
        note = Note(message)
        note.topic = topic
        note.facts = facts
        collected.append(note)
        return
    warnings.warn(message, OspedaWarning, stacklevel=caller_level())


def caller_level() -> int:
    """Return the ``stacklevel`` with which a warning from the calling function points at the user's own line."""
    level = 1
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_INTERNAL):
        level += 1
        frame = frame.f_back
    return level


def counted(number: int, noun: str) -> str:
    """Return a number with its noun: "1 span", "2 spans"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def encodable(text: str) -> str:
    """Return a text with escapes for the bytes of a file name that are not Unicode, which no table can store."""
    return text.encode("utf-8", "backslashreplace").decode()


def option(name: str, value: object = None) -> str:
    """Spell an option in a message as its reader would type it.

    That is ``unit='nS'`` for a caller in Python, and ``--unit nS`` within `as_flags`. Every message names its options
    through this function. Call it when the message is raised, and not when the module is imported.
    """
    if isinstance(value, float):
        value = int(value) if value.is_integer() else float(f"{value:g}")
    if not _as_flags.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    is_punctuation = value in (",", ".")  # which would be lost in a sentence without its quotes
    return f"{flag} {value!r}" if is_punctuation else f"{flag} {value}"


def named(name: str) -> str:
    """Spell an option's name, and any unit after it: ``max_limit (µS)``, or within `as_flags` ``--max-limit (µS)``."""
    return option(name) if _as_flags.get() and not name.startswith("-") else name


def in_scripts(advice: str) -> str:
    """Return advice that only a script can follow; within `as_flags`, nothing."""
    return "" if _as_flags.get() else advice


def uses_flags() -> bool:
    """Return whether messages name flags, so that a caller can pass that on to other processes."""
    return _as_flags.get()


@contextmanager
def as_flags(enabled: bool = True) -> Iterator[None]:
    """Let messages name the command line's flags instead of keywords. Only the command line turns this on."""
    token = _as_flags.set(enabled)
    try:
        yield
    finally:
        _as_flags.reset(token)


@contextmanager
def collect_warnings() -> Iterator[list[Note]]:
    """Gather the messages of `warn` instead of raising them. Unlike the standard way, it is safe in threads."""
    messages: list[Note] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def one_warning() -> Iterator[None]:
    """Join the messages of `warn` into one warning at the end. Within `collect_warnings`, they stay apart."""
    if _collected.get() is not None:
        yield
        return
    with collect_warnings() as messages:
        yield
    if messages:
        warn(" ".join(dict.fromkeys(messages)))


def refuse_raw(given: Any) -> None:
    """Raise a TypeError that points to `mne_ospeda` if a function of this package was given an MNE Raw."""
    if any(base.__name__ == "BaseRaw" for base in type(given).__mro__):  # by name, so that MNE need not be imported
        raise TypeError(
            "This function does not take an MNE Raw. Call mne_ospeda.get_decomposition(raw), and pass its result to "
            "the functions that describe or score a decomposition."
        )
