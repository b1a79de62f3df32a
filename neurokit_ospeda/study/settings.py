"""Everything but the files that decides a study's outputs."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.source import check_max_limit, check_window
from ..analysis.subjects import check_transform
from ..analysis.trials import check_response
from ..core.options import Options
from ..readers.logs import LogFormat
from ..readers.recording import Hints

Window = tuple[float, float]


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
    # These concern only the study's tables, so a change in them needs no new fit:
    subject: str | None
    transform: str | None
    corrections: Path | None
    exclude: Path | None  # the table; each recording's spans are among its options
    ignore: tuple[str, ...]

    def __post_init__(self) -> None:
        check_response(self.response)
        check_max_limit(self.max_limit)
        check_transform(self.transform)
        try:
            groups = re.compile(self.subject or "()").groups
        except re.error as error:
            raise ValueError(f"--subject {self.subject!r} is no regular expression: {error}.") from None
        if not groups:
            raise ValueError(f"--subject needs brackets around the person's label, as in '({self.subject})'.")

    @property
    def aligns(self) -> bool:
        """Whether a log takes its times from the recording's pulses."""
        return self.events is not None and (self.hints.event_column is not None or bool(self.event_codes))

    def of_recording(self) -> dict[str, Any]:
        """Return the settings that decide a recording's own outputs, as its record stores them."""
        own = ("method", "options", "hints", "windows", "response", "max_limit", "signals", "events", "event_codes")
        return {name: value for name, value in asdict(self).items() if name in own} | {"window": self.windows[0]}


def check_windows(window: ArrayLike) -> tuple[Window, ...]:
    """Return one (start, stop) in s, or several, as a tuple of them."""
    edges = np.asarray(window, dtype=float)
    windows = tuple(map(check_window, edges.tolist())) if edges.ndim == 2 and edges.size else (check_window(window),)
    if len({start for start, _ in windows}) < len(windows):
        raise ValueError("Two windows have the same start, by which the tables tell them apart. Run them separately.")
    return windows
