"""The recordings that gave no trials or blocks: why, and how many of the design's they took with them."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from ..core.messages import collect_warnings
from .settings import SKIPPED, Settings
from .stimuli import chosen_rows, logged

# By the topic of a recording's note, what ends the phrase "because ...".
_BECAUSE = {
    "no log": "the log was missing or unreadable",
    "no code": "no marker had the chosen code",
    "not aligned": "the log could not be aligned with the marker pulses",
    "codes": "the marker codes contradicted the log",
    "markers do not fit": "the number of markers did not fit the design",
    "no condition": "the file's name gave no condition",
    "no column": "the log lacked a column of the design",
}


class Loss(NamedTuple):
    """A recording without scores."""

    file: str
    because: str
    designed: int | None  # of the trials or blocks that it should have had, if the design tells


def find_losses(
    recordings: dict[Path, str],
    records: list[dict[str, Any]],
    subjects: dict[str, str],
    logs: dict[str, Path],
    scored: set[str],
    settings: Settings,
) -> list[Loss]:
    """Return a loss for each recording that is not among the `scored`, and should be. `logs` are the aligned ones."""
    counted_logs = defaultdict(set)  # by person; the parts of a restarted session share one
    for name in scored:
        counted_logs[subjects[name]].add(logs.get(name))
    losses = []
    for (path, name), record in zip(recordings.items(), records, strict=True):
        if name in scored:
            continue
        is_counted = name in logs and logs[name] in counted_logs[subjects[name]]
        counted_logs[subjects[name]].add(logs.get(name))
        because = next((_BECAUSE[topic] for topic in record.get("topics", ()) if topic in _BECAUSE), None)
        if "files" not in record:
            because = "the recording could not be read or decomposed"
        count = 0 if is_counted else _designed(path, settings)
        if because or count != 0:  # else its log lists none that was asked for
            losses.append(Loss(name, because or "the recording had no markers", count))
    return losses


def _designed(path: Path, settings: Settings) -> int | None:
    """Return the number of trials or blocks that the design gives a recording; None if it does not tell."""
    if settings.condition is not None:
        return 1
    if settings.blocks:
        return sum(name != SKIPPED for name in settings.blocks)
    with collect_warnings():
        log = logged(path, settings) if settings.events else None
        return None if log is None else len(chosen_rows(log, settings.where))
