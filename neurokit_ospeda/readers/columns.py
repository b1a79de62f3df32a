"""Find the EDA column and its unit by name."""

import re
from collections.abc import Sequence

from ..core.prepare.units import known_unit

_EDA_WORDS = {"eda", "gsr", "gsc", "sc", "scl", "scr", "edr"}
_EDA_PARTS = re.compile(r"conduct|electrodermal|galvanic|skin.?resist|leitwert|leitf|gsr")
_DERIVED = {
    "tonic", "phasic", "driver", "residual", "range", "quality", "filtered", "differentiated", "derivative", "clean",
    "peak", "peaks", "onsets", "amplitude", "height", "recovery", "rise", "time", "timestamp", "status", "uncal",
    "amp", "ris", "freq", "valid", "validity",
}  # fmt: skip
_MARKER_WORDS = {"event", "events", "marker", "markers", "trigger", "triggers", "stim", "stimulus", "ttl", "condition"}
_MARKER_HINTS = {
    "label", "labels", "phase", "trial", "tag", "tags", "flag", "annotation", "annotations", "comment", "comments",
    "digital", "note", "notes", "task", "block", "code", "stimuli", "mark", "trig", "cue", "sync", "button", "shock",
    "onset", "ereignis", "ereignisse", "port", "state", "stage", "activity", "dio", "cs", "tone", "picture",
}  # fmt: skip
_MOST_LISTED = 12  # columns in a message
_LONGEST_NAME = 40  # characters of each
_OTHER_UNITS = {"v", "mv", "uv", "volts", "adc", "counts", "au"}


class NoEdaError(ValueError):
    """None of a file's columns, which have these `names`, is the EDA."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


def words(name: str) -> list[str]:
    """Split a name into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name).lower())


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", name).strip().lower()


def is_eda(name: str) -> bool:
    """Tell whether a name says EDA."""
    return bool(_EDA_WORDS.intersection(words(name)) or _EDA_PARTS.search(name.lower()))


def is_marker(name: str) -> bool:
    """Tell whether a name says that the column marks events."""
    return not _MARKER_WORDS.isdisjoint(words(name))


def may_mark_events(name: str) -> bool:
    """Tell whether a name suggests events, though too weakly to take them unasked."""
    return not _MARKER_HINTS.isdisjoint(words(name))


def unit_in(name: str) -> str | None:
    """Return the unit that a name such as ``EDA (µS)`` or ``gsr_kohm`` states, valid for EDA or not."""
    brackets = [text.strip() for text in re.findall(r"[(\[]([^)\]]*)[)\]]", name)]
    tokens = re.split(r"[\s_/,;:.()\[\]-]+", re.sub(r"(?i)(kilo|micro|milli|nano)[ -]", r"\1", name))
    for text in [*brackets, *reversed(tokens)]:
        # A lone S is siemens only in brackets or at the end: it also abbreviates "subject".
        ends_the_name = text == "S" and tokens[-1] == "S"
        if known_unit(text) and (text in brackets or len(text) > 1 or ends_the_name):
            return text
    for text in [*brackets, *tokens[1:]]:
        # A two-character unit that ends in S but is unknown has lost its prefix to a code page.
        if text.lower().replace(".", "") in _OTHER_UNITS or re.fullmatch(r"[^\x00-\x3e\x40-\x7f]{1,2}S|k[^\w\s]", text):
            return text
    return None


def eda_columns(names: Sequence[str], units: Sequence[str | None]) -> list[int]:
    """Return the columns that their names or units mark as measurements of EDA."""
    kinds = [known_unit(unit) or "" for unit in units]
    found = [index for index, name in enumerate(names) if is_eda(name)]
    found = found or [index for index, kind in enumerate(kinds) if kind in ("uS", "nS", "kohm")]
    derivations = {index: _DERIVED.intersection(words(names[index])) for index in found}
    measured = [index for index in found if not derivations[index]]
    found = measured or [index for index in found if derivations[index] <= {"clean", "filtered"}]
    found = [index for index in found if {"scr", "scl"}.isdisjoint(words(names[index]))] or found
    # Devices often write one measurement several ways: counts, resistance and conductance.
    same_sensor = len({tuple(re.findall(r"\d+|left|right", names[index].lower())) for index in found}) == 1
    all_described = all(units[index] or "raw" in words(names[index]) for index in found)
    if same_sensor and all_described:
        found = [index for index in found if kinds[index].endswith("S")] or found
    elif same_sensor and all({"raw", "resistance", "conductance"} & set(words(names[index])) for index in found):
        found = [index for index in found if "conductance" in words(names[index])] or found
    elif len(stated := [index for index in found if kinds[index].endswith("S")]) == 1:
        # Beside GSR_US, the names GSR and GSRV (for "valid") are the same sensor's.
        stems = (names[index].lower().removesuffix("v") for index in found)
        found = stated if all(map(names[stated[0]].lower().startswith, stems)) else found
    return found


def other_columns(names: Sequence[str], units: Sequence[str | None], chosen: int) -> list[str]:
    """Return the other columns that are named as EDA and state a unit of conductance or resistance."""
    measured = (index for index, name in enumerate(names) if is_eda(name) and _DERIVED.isdisjoint(words(name)))
    return [names[index] for index in measured if index != chosen and known_unit(units[index])]


def find_column(names: Sequence[str], wanted: str, flag: str = "--column") -> int:
    """Return the index of the column that the user asks for, by its name or by its number counted from 1."""
    for same in (str.strip, plain_name):
        matches = [index for index, name in enumerate(names) if same(name) == same(wanted)]
        if len(matches) == 1:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"No single column is called {wanted!r}. Give {flag} a name or a number from {_listing(names)}.")


def choose_column(names: Sequence[str], units: Sequence[str | None], wanted: str | None) -> int:
    """Return the index of the EDA column: the one asked for, or else the one that its name or unit marks."""
    if wanted is not None:
        return find_column(names, wanted)
    found = eda_columns(names, units)
    if len(found) == 1:
        return found[0]
    if found:
        listing = _listing([name if index in found else "" for index, name in enumerate(names)])
        raise ValueError(f"Several columns may be the EDA ({listing}). Choose with --column.")
    raise NoEdaError(f"No column is named as EDA. Give --column a name or a number from {_listing(names)}.", names)


def _listing(names: Sequence[str]) -> str:
    entries = [f"{index + 1}: {name[:_LONGEST_NAME]}" for index, name in enumerate(names) if name]
    more = f" and {len(entries) - _MOST_LISTED} more" if entries[_MOST_LISTED:] else ""
    return ", ".join(entries[:_MOST_LISTED]) + more
