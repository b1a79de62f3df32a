"""Choose the trigger lines of a file, and combine their events: a line per condition, or inputs that form a code.

Every reader describes its channels as `Lines`, and leaves the choice to `read_lines`.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.messages import option, warn
from .columns import is_eda, is_marker, may_mark_events
from .events import event_table
from .triggers import is_analogue, line_events

# A function that returns the events of a line, given its index among the file's columns.
ReadLine = Callable[[int], pd.DataFrame]

# The topic of a warning about unread lines that puts no result in doubt. Only a study reports it.
OTHER_LINES = "other lines"
# Pulses within this time, in s, are one event. It was chosen because the lines of one port switch within a sample,
# and the responses to two stimuli this close cannot be told apart.
_SIMULTANEOUS = 0.051
# A line of pulses changes at less than this fraction of its samples (chosen).
_MAX_SWITCH_FRACTION = 0.05
# The low level of a scaled line may differ from 0 by this fraction of the high level (chosen).
_ZERO_TOLERANCE = 0.01
# This many samples are inspected first, to reject a measured signal quickly (chosen).
_PREVIEW_SAMPLES = 2000
# A message lists at most this many lines.
_MAX_LISTED = 8
# A line that marks events has at least this many samples per event. One that changes more often is a measurement.
_SAMPLES_PER_EVENT = 10


class Lines(NamedTuple):
    """The channels of a file, as possible trigger lines. Each is known by its index."""

    names: Sequence[str]
    samples: Callable[[int], Floats | None]  # returns a channel's values; None if it is not to be searched
    events: ReadLine


def sampled_lines(names: Sequence[str], samples: Callable[[int], Floats | None], rates: Sequence[float]) -> Lines:
    """Describe channels that are evenly sampled from time 0, each at its own rate in Hz."""

    def events(index: int) -> pd.DataFrame:
        values = samples(index)
        return event_table() if values is None else line_events(values, rates[index])

    return Lines(names, samples, events)


def read_lines(
    lines: Lines, chosen: Sequence[int], declared: Sequence[int] = (), by_name: bool = False
) -> pd.DataFrame | None:
    """Read the events of a file's trigger lines, and warn of other lines that seem to hold events too.

    Parameters
    ----------
    lines : Lines
        All the file's channels.
    chosen : sequence of int
        The lines that the user has chosen. If there are any, they are read.
    declared : sequence of int
        The lines that the format itself declares as triggers. Without a choice, the first of them is read.
    by_name : bool
        Whether, failing both, to read the first digital line that is named as a marker and has any events.

    Returns
    -------
    DataFrame or None
        An `event_table`, timed by the rate that the file states; `make_recording` corrects it if the user overrules
        that rate. None if no line was read.
    """
    names = lines.names
    events_of = cache(lines.events)
    possible = {index: kind for index in range(len(names)) if (kind := _judge_line(lines, index))}
    used = list(chosen or declared[:1])
    if by_name and not used:
        named = (index for index, line in possible.items() if line.holds_codes and is_marker(names[index]))
        used = next(([index] for index in named if len(events_of(index))), [])
    events = _joined_events(names, used, events_of) if used else None

    def holds_other_events(index: int) -> bool:
        if index in declared:
            return True
        onsets = events_of(index)["onset"]
        looks_like_events = (onsets > 0).any() and len(onsets) * _SAMPLES_PER_EVENT <= possible[index].n_samples
        is_likely = events is None or is_marker(names[index]) or possible[index].has_pulses
        return looks_like_events and is_likely and (events is None or not onsets.isin(events["onset"]).all())

    others = [index for index in sorted({*possible, *declared}) if index not in used and holds_other_events(index)]
    _warn_of_unread(names, {index: events_of(index) for index in others}, used, bool(chosen))
    return events


class _PossibleLine(NamedTuple):
    """What is known of a channel that may mark events."""

    holds_codes: bool  # whether it is digital
    has_pulses: bool
    n_samples: int


def _judge_line(lines: Lines, index: int) -> _PossibleLine | None:
    """Describe a channel if its name or its pulses suggest that it marks events; otherwise return None."""
    name = lines.names[index]
    values = None if not name or is_eda(name) else lines.samples(index)
    if values is None:
        return None
    pulses = _has_pulses(values)
    if not (is_marker(name) or may_mark_events(name)):
        return _PossibleLine(True, True, values.size) if pulses else None
    # The first samples are enough to recognise most analogue channels cheaply.
    analogue = is_analogue(values[:_PREVIEW_SAMPLES]) or is_analogue(values)
    return _PossibleLine(not analogue, pulses, values.size) if is_marker(name) or not analogue else None


def _joined_events(names: Sequence[str], places: Sequence[int], read_line: ReadLine) -> pd.DataFrame:
    """Merge the events of one or more trigger lines.

    A single line keeps its codes. With several, each line's name is the condition, and simultaneous pulses become one
    event such as "tone+shock". However, if lines whose names differ only by a number ever pulse together, they are
    the bits of one code, the first line being the lowest bit.

    Parameters
    ----------
    names : sequence of str
        The names of all the file's columns.
    places : sequence of int
        The indices of the lines to read. There must be at least one.
    read_line : callable
        Returns the event table of the line with a given index.

    Returns
    -------
    DataFrame
        An `event_table`.
    """
    lines = [read_line(index) for index in places]
    if len(lines) == 1:
        return lines[0]

    # 1. Label each pulse with its line's name, and with its code if that line has several.
    titles = _unique_titles(names, places)
    labelled = []
    for bit, (title, line) in enumerate(zip(titles, lines, strict=True)):
        has_codes = line["condition"].nunique() > 1
        condition = f"{title} " + line["condition"] if has_codes else title
        labelled.append(line.assign(condition=condition, bit=bit))
    non_empty = [line for line in labelled if len(line)]
    pulses = pd.concat(non_empty or labelled[:1]).sort_values("onset", ignore_index=True)

    # 2. Group simultaneous pulses. The first difference is NaN, and so starts an event too.
    continues_event = pulses["onset"].diff() <= _SIMULTANEOUS
    event_number = (~continues_event).cumsum()
    pulses = pulses.reindex(columns=["onset", "condition", "duration", "bit"])
    by_event = pulses.sort_values("bit").groupby(event_number)

    # 3. Name each event.
    stems = {re.sub(r"[\d\W_]+", "", title) for title in titles}
    are_bits = len(stems) == 1 and pulses["condition"].isin(titles).all()
    if are_bits and event_number.duplicated().any():
        labels = by_event["bit"].agg(lambda bits: sum(2**bit for bit in set(bits)))
    else:
        labels = by_event["condition"].agg("+".join)
    return event_table(by_event["onset"].min(), labels, by_event["duration"].max())


def _has_pulses(values: Floats) -> bool:
    """Return whether a channel switches occasionally between 0 and one other level, whatever its name."""
    if np.unique(values[:_PREVIEW_SAMPLES]).size > 2:
        return False
    is_switch = values[1:] != values[:-1]
    if not 2 < np.count_nonzero(is_switch) < _MAX_SWITCH_FRACTION * values.size:
        return False
    levels = np.abs(np.unique(np.append(values[0], values[1:][is_switch])))
    return bool(levels.size == 2 and levels.min() < _ZERO_TOLERANCE * levels.max())


def _warn_of_unread(names: Sequence[str], unread: dict[int, pd.DataFrame], read: Iterable[int], chosen: bool) -> None:
    """Warn about trigger lines that have events but were not used.

    Parameters
    ----------
    names : sequence of str
        The names of all the file's columns.
    unread : dict
        The event table of each unused line, by its index.
    read : iterable of int
        The indices of the lines that were used.
    chosen : bool
        Whether the user chose those lines. The warning then puts no result in doubt, and has the topic `OTHER_LINES`.
    """
    indices = [index for index, events in unread.items() if len(events)]
    if not indices:
        return
    titles = _unique_titles(names, indices)
    listing = ", ".join(repr(title) for title in titles[:_MAX_LISTED])
    if len(titles) > _MAX_LISTED:
        listing += " and others"
    used = ", ".join(repr(names[index]) for index in read)
    outcome = f"those of {used} were read" if used else "they were not read"
    named_as_events = any(is_marker(title) or may_mark_events(title) for title in titles)
    is_doubtful = not chosen and (used or named_as_events)
    warn(
        f"{listing} may mark events, but {outcome}. Choose with {option('event_column')}, which may be repeated.",
        "unread events" if is_doubtful else OTHER_LINES,
        onsets={names[index]: unread[index]["onset"].to_numpy() for index in indices},
    )


def _unique_titles(names: Sequence[str], indices: Sequence[int]) -> list[str]:
    """Return the names of some lines. A name that occurs more than once gets the line's number in the file."""
    titles = []
    for index in indices:
        name = names[index]
        is_shared = list(names).count(name) > 1
        titles.append(f"{name} {index + 1}" if is_shared else name)
    return titles
