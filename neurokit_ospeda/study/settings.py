"""The settings of a study, and the checks of the arguments from which they are made."""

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
from ..core.messages import named, option
from ..core.options import Options, check_number
from ..readers.logs.log import LogFormat
from ..readers.recording import Hints

# The start and the stop of a response window, in s after the stimulus.
Window = tuple[float, float]
# Among the names of blocks, this one marks a block that is not scored.
SKIPPED = "-"
# The settings that are not stored in a recording's record, so that a change of them needs no new fit. Where one does
# affect a recording, it does so through another field, such as `own_condition` or the spans in `options`.
_STUDY_LEVEL_FIELDS = (
    "condition",
    "subject",
    "transform",
    "by",
    "corrections",
    "exclude",
    "ignore",
    "contrasts",
    "own_labels",
    "own_reading",
)
# The shortest consecutive window that can be asked for, in s. The value was chosen.
_MIN_EVERY = 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `run`, which documents them in full.

    The study has one instance. Each recording gets a copy with its own excluded spans, condition and lines of the log.

    Attributes
    ----------
    method, options
        The decomposition method, and its options.
    hints
        What the user said about how to read the recordings.
    windows, response
        The response windows, and which response in a window is scored.
    max_limit
        The highest acceptable detection limit in µS, if there is one.
    signals
        Whether to write the components of every sample.
    events
        How to find and read the logs; None if the events come from the recordings.
    event_codes
        The codes of the markers that are stimuli; empty for all.
    where
        Pairs of a column of the events and a value that it may have.
    blocks
        The names of the blocks; empty if the events name them, and None if the events are not blocks.
    own_condition
        For one recording: what the pattern `condition` found in its path.
    own_lines
        For one recording: its lines in a log that has a column for the participant or the file.
    own_labels
        For one recording: ``subject`` and the factors of its path, each with its label, for the pattern of the logs.
    own_reading
        For one recording: the way to read its log's times, if the other recordings of its sheet have outvoted it.
    every
        The length of consecutive scoring windows in s, if they are wanted.
    condition, subject
        The regular expressions that find the condition and the participant in a path, if they are given.
    transform
        The transform of the magnitudes before they are averaged.
    by
        The further factors of ``subjects.csv``.
    contrasts
        The pairs of conditions to compare.
    corrections, exclude
        The paths of the reviewer's tables. A recording's excluded spans themselves are among its `options`.
    ignore
        The patterns of files and folders that are not recordings.
    """

    method: str
    options: Options
    hints: Hints
    windows: tuple[Window, ...]
    response: str
    max_limit: float | None
    signals: bool
    events: LogFormat | None
    event_codes: tuple[str, ...]
    where: tuple[tuple[str, str], ...]
    blocks: tuple[str, ...] | None
    own_condition: str | None = None
    own_lines: tuple[int, ...] | None = None
    own_labels: tuple[tuple[str, str], ...] = ()
    own_reading: str | None = None
    every: float | None
    condition: str | None
    subject: str | None
    transform: str | None
    by: tuple[str, ...]
    contrasts: tuple[tuple[str, str], ...] = ()
    corrections: tuple[Path, ...]
    exclude: tuple[Path, ...]
    ignore: tuple[str, ...]

    def __post_init__(self) -> None:
        check_response(self.response)
        if self.max_limit is not None:
            object.__setattr__(self, "max_limit", check_max_limit(self.max_limit))
        check_transform(self.transform)
        check_pattern(named("subject"), self.subject, "the participant's label")
        if self.every is not None:
            object.__setattr__(self, "every", check_number("every (s)", self.every, _MIN_EVERY))
        known = ["stem", "folder", "subject", *self.by]
        for name in re.findall(r"\{([^}]*)\}", self.events.pattern if self.events else ""):
            if name not in known:
                raise ValueError(
                    f"{named('events')} has the unknown placeholder {{{name}}}. You can use {{stem}}, {{folder}}, "
                    f"{{subject}} and the factors of {named('by')}."
                )
        uses_events = self.blocks is not None or self.events is not None or self.where
        if self.condition is not None and uses_events:
            raise ValueError(
                f"With {named('condition')}, each file is one block. "
                f"Leave out {named('blocks')}, {named('events')} and {named('where')}."
            )
        if self.events is not None and self.events.pulse is not None and not self.aligns:
            raise ValueError(
                f"{named('event_pulse')} says what the pulses mark. Choose the pulses with {option('event_column')} or "
                f"{option('event_code')}."
            )

    @property
    def has_blocks(self) -> bool:
        """Whether the design consists of blocks rather than trials."""
        return self.blocks is not None or self.condition is not None

    @property
    def aligns(self) -> bool:
        """Whether the logs are aligned with the marker pulses of the recordings."""
        return self.events is not None and (self.hints.event_column is not None or bool(self.event_codes))

    def of_recording(self) -> dict[str, Any]:
        """Return the settings that determine a recording's own outputs, under the keys of its `Record`."""
        stored = {name: value for name, value in asdict(self).items() if name not in _STUDY_LEVEL_FIELDS}
        stored["window"] = self.windows[0]
        return stored


def check_pattern(flag: str, pattern: str | None, sought: str) -> None:
    """Raise a ValueError if a pattern is not a regular expression with a group. No pattern is accepted too.

    For the message, `flag` is the option as its user spells it, and `sought` says what the group should capture.
    """
    if not pattern:
        return
    try:
        n_groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"{flag} {pattern!r} is not a valid regular expression: {error}.") from None
    if not n_groups:
        raise ValueError(f"{flag} needs parentheses around {sought}, as in '({pattern})'.")


def check_where(where: str | Iterable[str] | Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """Return pairs of a column and a value, given texts such as ``"phase=test"``, or a mapping."""
    pairs = []
    if isinstance(where, Mapping):
        for column, values in where.items():
            pairs += [(str(column), value) for value in as_texts(values)]
        return tuple(pairs)
    for text in as_texts(where):
        column, equals_sign, value = text.partition("=")
        if not (column and equals_sign):
            raise ValueError(f"{named('where')} needs COLUMN=VALUE, as in phase=test; got {column!r}.")
        pairs.append((column.strip(), value))
    return tuple(pairs)


def check_contrasts(contrast: Iterable[Any]) -> tuple[tuple[str, str], ...]:
    """Return the distinct pairs of conditions, given one pair or several."""
    items = [contrast] if isinstance(contrast, str) else list(contrast)
    is_one_pair = bool(items) and all(isinstance(item, str) or not isinstance(item, Iterable) for item in items)
    pairs = []
    for pair in [items] if is_one_pair else items:
        names = as_texts(pair)
        if len(names) != 2 or names[0] == names[1]:
            raise ValueError(f"{named('contrast')} needs two different conditions, such as CS+ and CS-; got {names}.")
        pairs.append((names[0], names[1]))
    return tuple(dict.fromkeys(pairs))


def check_windows(window: ArrayLike) -> tuple[Window, ...]:
    """Return the response windows as a tuple, given one (start, stop) in s, or several."""
    edges = np.asarray(window, dtype=float)
    if edges.ndim != 2 or not edges.size:
        return (check_window(window),)
    windows = tuple(check_window(pair) for pair in edges.tolist())
    distinct_starts = {start for start, _ in windows}
    if len(distinct_starts) < len(windows):
        raise ValueError(
            "Two response windows have the same start, so the tables could not tell them apart. Score them in "
            "separate runs."
        )
    return windows


def as_texts(given: Any) -> tuple[str, ...]:
    """Return one value, or several, as a tuple of texts."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (str(given),)
    return tuple(str(value) for value in given)
