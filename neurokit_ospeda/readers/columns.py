"""Find the EDA column and its unit by name."""

import re
from collections.abc import Sequence

from ..core.messages import option
from ..core.prepare.units import known_unit

# Abbreviations of EDA, which count only as whole words.
_EDA_WORDS = {"eda", "gsr", "gsc", "sc", "scl", "scr", "edr"}
# Fragments, in English and German, that count anywhere in a name.
_EDA_PARTS = re.compile(r"conduct|electrodermal|galvanic|skin.?resist|leitwert|leitf|gsr")
# Words that mark a column as computed from the EDA, or as information about it.
_DERIVED = {
    "tonic", "phasic", "driver", "residual", "range", "quality", "filtered", "differentiated", "derivative", "clean",
    "peak", "peaks", "onsets", "amplitude", "height", "recovery", "rise", "time", "timestamp", "status", "uncal",
    "amp", "ris", "freq", "valid", "validity",
}  # fmt: skip
# Words that identify a column of events.
_MARKER_WORDS = {"event", "events", "marker", "markers", "trigger", "triggers", "stim", "stimulus", "ttl", "condition"}
# Words that only suggest one.
_MARKER_HINTS = {
    "label", "labels", "phase", "trial", "tag", "tags", "flag", "annotation", "annotations", "comment", "comments",
    "digital", "note", "notes", "task", "block", "code", "stimuli", "mark", "trig", "cue", "sync", "button", "shock",
    "onset", "ereignis", "ereignisse", "port", "state", "stage", "activity", "dio", "cs", "tone", "picture",
}  # fmt: skip
# A message lists at most this many columns.
_MAX_LISTED = 12
# It cuts each name to this many characters.
_MAX_NAME_LENGTH = 40
# Units that are neither conductance nor resistance, in lower case and without dots.
_OTHER_UNITS = {"v", "mv", "uv", "volts", "adc", "counts", "au"}
# A unit that a wrong code page has garbled: "?" or non-ASCII characters for the µ of µS, or a symbol for the Ω of kΩ.
_GARBLED_UNIT = re.compile(r"[^\x00-\x3e\x40-\x7f]{1,2}S|k[^\w\s]")


class NoEdaError(ValueError):
    """No column of a file was recognized as EDA. `names` holds the names of all its columns."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


def words(name: str) -> list[str]:
    """Split a name into lower-case words, at digits, punctuation and the capitals of camel case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", name).strip().lower()


def is_eda(name: str) -> bool:
    """Return whether a name denotes EDA."""
    return bool(_EDA_WORDS.intersection(words(name)) or _EDA_PARTS.search(name.lower()))


def is_marker(name: str) -> bool:
    """Return whether a name denotes a column of events."""
    return not _MARKER_WORDS.isdisjoint(words(name))


def may_mark_events(name: str) -> bool:
    """Return whether a name suggests events, though too weakly to read them without being asked."""
    return not _MARKER_HINTS.isdisjoint(words(name))


def unit_in(name: str) -> str | None:
    """Return the unit that a name such as ``EDA (µS)`` or ``gsr_kohm`` states, valid for EDA or not."""
    brackets = [text.strip() for text in re.findall(r"[(\[]([^)\]]*)[)\]]", name)]
    joined = re.sub(r"(?i)(kilo|micro|milli|nano)[ -]", r"\1", name)  # "micro siemens" is one token
    tokens = re.split(r"[\s_/,;:.()\[\]-]+", joined)
    for text in [*brackets, *reversed(tokens)]:
        # A lone S is siemens only in brackets or at the end: it also abbreviates "subject".
        ends_the_name = text == "S" and tokens[-1] == "S"
        if known_unit(text) and (text in brackets or len(text) > 1 or ends_the_name):
            return text
    # Report an unusable unit too, so that the values are refused instead of being taken for µS.
    for text in [*brackets, *tokens[1:]]:
        if text.lower().replace(".", "") in _OTHER_UNITS or _GARBLED_UNIT.fullmatch(text):
            return text
    return None


def eda_columns(names: Sequence[str], units: Sequence[str | None]) -> list[int]:
    """Find the columns that hold a measurement of EDA.

    Parameters
    ----------
    names : sequence of str
        The name of each column.
    units : sequence of str or None
        The unit of each column, in the file's own spelling.

    Returns
    -------
    list of int
        The indices of the best candidates. There are several if the file has several sensors, or is ambiguous.
    """
    standard_units = [known_unit(unit) or "" for unit in units]
    name_words = [set(words(name)) for name in names]

    # 1. Go by the names, or else by the units.
    found = [index for index, name in enumerate(names) if is_eda(name)]
    if not found:
        found = [index for index, unit in enumerate(standard_units) if unit in ("uS", "nS", "kohm")]

    # 2. Drop derived columns. A cleaned signal, or one called SCL or SCR, will do if there is nothing better.
    measured = [index for index in found if not name_words[index] & _DERIVED]
    cleaned = [index for index in found if (name_words[index] & _DERIVED) <= {"clean", "filtered"}]
    found = measured or cleaned
    found = [index for index in found if not name_words[index] & {"scr", "scl"}] or found

    # 3. Devices often write one measurement as counts, resistance and conductance. Prefer the conductance.
    sensors = {tuple(re.findall(r"\d+|left|right", names[index].lower())) for index in found}
    in_siemens = [index for index in found if standard_units[index].endswith("S")]
    if len(sensors) == 1:
        if all(units[index] or "raw" in name_words[index] for index in found):
            return in_siemens or found
        if all(name_words[index] & {"raw", "resistance", "conductance"} for index in found):
            return [index for index in found if "conductance" in name_words[index]] or found
    if len(in_siemens) == 1:
        # Beside GSR_US, the columns GSR and GSRV (for "valid") belong to the same sensor.
        full_name = names[in_siemens[0]].lower()
        stems = [names[index].lower().removesuffix("v") for index in found]
        if all(full_name.startswith(stem) for stem in stems):
            return in_siemens
    return found


def other_columns(names: Sequence[str], units: Sequence[str | None], chosen: int) -> list[str]:
    """Return the columns other than `chosen` that are named as EDA and state a unit of conductance or resistance."""
    measured = (index for index, name in enumerate(names) if is_eda(name) and _DERIVED.isdisjoint(words(name)))
    return [names[index] for index in measured if index != chosen and known_unit(units[index])]


def find_column(names: Sequence[str], wanted: str, flag: str | None = None) -> int:
    """Return the index of the column that the user asks for, by its name or by its number counted from 1.

    `flag` is the option to mention if there is no such column, as `option` spells it. The default is ``column``.
    """
    # Try the exact name first, then ignore the case and any unit in brackets.
    for normalize in (str.strip, plain_name):
        matches = [index for index, name in enumerate(names) if normalize(name) == normalize(wanted)]
        if len(matches) == 1:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    flag = flag or option("column")
    raise ValueError(f"No single column is called {wanted!r}. Give {flag} a name or a number from {_listing(names)}.")


def choose_column(names: Sequence[str], units: Sequence[str | None], wanted: str | None) -> int:
    """Return the index of the EDA column: the `wanted` one, or else the only one that `eda_columns` finds."""
    if wanted is not None:
        return find_column(names, wanted)
    found = eda_columns(names, units)
    if len(found) == 1:
        return found[0]
    if found:
        listing = _listing([name if index in found else "" for index, name in enumerate(names)])
        raise ValueError(f"Several columns may be the EDA ({listing}). Choose with {option('column')}.")
    raise NoEdaError(
        f"No column is named as EDA. Give {option('column')} a name or a number from {_listing(names)}.", names
    )


def _listing(names: Sequence[str]) -> str:
    """List columns with their numbers for a message, skipping those whose name is empty."""
    entries = [f"{index + 1}: {name[:_MAX_NAME_LENGTH]}" for index, name in enumerate(names) if name]
    listing = ", ".join(entries[:_MAX_LISTED])
    if len(entries) > _MAX_LISTED:
        listing += f" and {len(entries) - _MAX_LISTED} more"
    return listing
