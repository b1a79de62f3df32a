"""Warnings, and how their messages spell an option or a count."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)
_collected: ContextVar["list[Note] | None"] = ContextVar("collected", default=None)
_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)


class Note(str):
    """The message of a warning, with what it is about, so that no caller need go by its wording."""

    topic: str
    facts: dict[str, Any]


class OspedaWarning(UserWarning):
    """The result was computed, but something about the input deserves a look."""


def warn(message: str, topic: str = "", **facts: Any) -> None:
    """Raise an `OspedaWarning` that points at the caller's own line; or, within `collect_warnings`, a `Note`."""
    if (collected := _collected.get()) is not None:
        note = Note(message)
        note.topic, note.facts = topic, facts
        collected.append(note)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, OspedaWarning, stacklevel=level)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun: "1 span", "2 spans"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def option(name: str, value: object = None) -> str:
    """Spell an option in a message as its reader would type it: ``unit='nS'``, or within `as_flags` ``--unit nS``."""
    if not _as_flags.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"


def named(name: str) -> str:
    """Spell an option's name, and any unit after it: ``max_limit (µS)``, or within `as_flags` ``--max-limit (µS)``."""
    return option(name) if _as_flags.get() and not name.startswith("-") else name


def in_scripts(advice: str) -> str:
    """Return advice that only a script can follow; within `as_flags`, nothing."""
    return "" if _as_flags.get() else advice


@contextmanager
def as_flags() -> Iterator[None]:
    """Let messages name the command line's flags instead of keywords."""
    token = _as_flags.set(True)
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
