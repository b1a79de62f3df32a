"""Everything but the files that decides a study's outputs."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.source import check_max_limit, check_window
from ..analysis.subjects import check_transform
from ..analysis.trials import check_response
from ..core.options import Options, check_number
from ..readers.logs.log import LogFormat
from ..readers.recording import Hints

Window = tuple[float, float]
SKIPPED = "-"  # among the names of blocks
_OF_THE_STUDY = ("condition", "subject", "transform", "by", "corrections", "exclude", "ignore")  # these need no new fit


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `run`, checked."""

    method: str
    options: Options
    hints: Hints
    windows: tuple[Window, ...]
    response: str
    max_limit: float | None
    signals: bool
    events: LogFormat | None
    event_codes: tuple[str, ...]
    where: tuple[tuple[str, str], ...]  # a column of the stimuli, and a value that it may have
    blocks: tuple[str, ...] | None  # their names, if the events are blocks; empty if they have their own
    own_condition: str | None = None  # of the recording at hand: what `condition` found in its path
    own_lines: tuple[int, ...] | None = None  # of that recording, in a log that names the person or the file
    every: float | None  # s
    condition: str | None  # the pattern, if each file is one block
    subject: str | None
    transform: str | None
    by: tuple[str, ...]
    corrections: tuple[Path, ...]
    exclude: tuple[Path, ...]  # the tables; each recording's spans are among its options
    ignore: tuple[str, ...]

    def __post_init__(self) -> None:
        check_response(self.response)
        check_max_limit(self.max_limit)
        check_transform(self.transform)
        check_pattern("--subject", self.subject, "the person's label")
        if self.every is not None:
            object.__setattr__(self, "every", check_number("--every (s)", self.every, 2))
        if self.condition is not None and (self.blocks is not None or self.events is not None or self.where):
            raise ValueError("With --condition, each file is one block. Leave out --blocks, --events and --where.")

    @property
    def has_blocks(self) -> bool:
        """Whether the design is one of blocks, and not of trials."""
        return self.blocks is not None or self.condition is not None

    @property
    def aligns(self) -> bool:
        """Whether a log takes its times from the recording's pulses."""
        return self.events is not None and (self.hints.event_column is not None or bool(self.event_codes))

    def of_recording(self) -> dict[str, Any]:
        """Return the settings that decide a recording's own outputs, as its record stores them."""
        own = {name: value for name, value in asdict(self).items() if name not in _OF_THE_STUDY}
        return own | {"window": self.windows[0]}


def check_pattern(flag: str, pattern: str | None, sought: str) -> None:
    """Refuse a regular expression that is none, or that has no group for what is `sought`."""
    try:
        groups = re.compile(pattern or "()").groups
    except re.error as error:
        raise ValueError(f"{flag} {pattern!r} is no regular expression: {error}.") from None
    if not groups:
        raise ValueError(f"{flag} needs brackets around {sought}, as in '({pattern})'.")


def check_where(where: str | Iterable[str] | Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """Return pairs of a column and a value, given texts such as ``"phase=test"``, or a mapping."""
    if isinstance(where, Mapping):
        return tuple((str(column), value) for column, values in where.items() for value in as_texts(values))
    parts = [text.partition("=") for text in as_texts(where)]
    if wrong := [column for column, sign, _ in parts if not (column and sign)]:
        raise ValueError(f"--where needs COLUMN=VALUE, as in phase=test; got {wrong[0]!r}.")
    return tuple((column.strip(), value) for column, _, value in parts)


def as_texts(given: Any) -> tuple[str, ...]:
    """Return one value, or several, as a tuple of texts."""
    return tuple(map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def check_windows(window: ArrayLike) -> tuple[Window, ...]:
    """Return one (start, stop) in s, or several, as a tuple of them."""
    edges = np.asarray(window, dtype=float)
    windows = tuple(map(check_window, edges.tolist())) if edges.ndim == 2 and edges.size else (check_window(window),)
    if len({start for start, _ in windows}) < len(windows):
        raise ValueError("Two windows have the same start, by which the tables tell them apart. Run them separately.")
    return windows
