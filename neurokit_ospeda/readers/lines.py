"""The events of several lines: a line for each condition, or digital inputs that together make a code."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.messages import warn
from .columns import is_marker, may_mark_events
from .events import event_table

ReadLine = Callable[[int], pd.DataFrame]  # the events of the line at a place among a file's names

OTHER_LINES = "other lines"  # the topic of a note that only a study passes on
_TOGETHER = 0.051  # s; lines of one port switch within a sample, and no two stimuli this close can be told apart
_RARELY = 0.05  # share of the samples at which a line of pulses changes, at the most
_ZERO = 0.01  # share of a pulse by which a scaled line may miss 0
_GLANCE = 2000  # samples that tell a measurement from pulses
_MOST_LISTED = 8  # lines in a message


def joined_events(names: Sequence[str], places: Sequence[int], read_line: ReadLine) -> pd.DataFrame:
    """Return the events of some lines. One line keeps its codes, and each of several names its own condition.

    If inputs that are named alike ever pulse together, they are the bits of one code, the first being the lowest.
    """
    lines = [read_line(place) for place in places]
    if len(lines) == 1:
        return lines[0]
    titles = _titles(names, places)
    parts = []
    for bit, (title, line) in enumerate(zip(titles, lines, strict=True)):
        has_codes = line["condition"].nunique() > 1
        parts.append(line.assign(condition=f"{title} " + line["condition"] if has_codes else title, bit=bit))
    pulses = pd.concat([part for part in parts if len(part)] or [parts[0]]).sort_values("onset", ignore_index=True)
    event = (~(pulses["onset"].diff() <= _TOGETHER)).cumsum()
    by_event = pulses.reindex(columns=["onset", "condition", "duration", "bit"]).sort_values("bit").groupby(event)
    labels = by_event["condition"].agg("+".join)
    are_bits = len({re.sub(r"[\d\W_]+", "", title) for title in titles}) == 1 and pulses["condition"].isin(titles).all()
    if are_bits and event.duplicated().any():
        labels = by_event["bit"].agg(lambda bits: sum(2**bit for bit in set(bits)))
    return event_table(by_event["onset"].min(), labels, by_event["duration"].max())


def has_pulses(values: Floats) -> bool:
    """Tell whether a line switches now and then between 0 and one other level, whatever its name."""
    if np.unique(values[:_GLANCE]).size > 2:
        return False
    switches = np.count_nonzero(np.diff(values))
    if not 2 < switches < _RARELY * values.size or (levels := np.abs(np.unique(values))).size != 2:
        return False
    return bool(levels.min() < _ZERO * levels.max())


def warn_of_unread(names: Sequence[str], unread: dict[int, pd.DataFrame], read: Iterable[int], chosen: bool) -> None:
    """Name the `unread` lines that have events. That puts no result in doubt if the user has `chosen` others."""
    places = [place for place, events in unread.items() if len(events)]
    if not places:
        return
    titles, taken = _titles(names, places), ", ".join(repr(names[place]) for place in read)
    listing = ", ".join(map(repr, titles[:_MOST_LISTED])) + " and others" * bool(titles[_MOST_LISTED:])
    are_named_so = any(is_marker(title) or may_mark_events(title) for title in titles)
    source = f"those of {taken} were read" if taken else "they were not read"
    warn(
        f"{listing} may mark events, but {source}. Choose with --event-column, which may be repeated.",
        "unread events" if not chosen and (taken or are_named_so) else OTHER_LINES,
        onsets={names[place]: unread[place]["onset"].to_numpy() for place in places},
    )


def _titles(names: Sequence[str], places: Sequence[int]) -> list[str]:
    """Return the names of some lines; with its number in the file, where a line shares its name."""
    return [names[place] + f" {place + 1}" * (list(names).count(names[place]) > 1) for place in places]
