"""Recognise a last line that was cut short, as when a copy or a recording is interrupted."""

import re
from pathlib import Path

from ...core.messages import warn
from ..recording import INCOMPLETE

# The last line is compared with this many lines before it, which must all have the same form.
_COMPARED_LINES = 5
# Those lines are sought among this many characters at the end of a file.
_TAIL_LENGTH = 20_000
# Anything but a sign, a digit or a decimal point ends a number.
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")


def without_cut_line(text: str) -> str:
    """Return a text without its last line, with a warning, if that line was cut short. Its numbers would be wrong."""
    return _without_last_line(text, "The file") if _ends_in_cut_line(text[-_TAIL_LENGTH:]) else text


def without_cut_row(text: str, file_name: str) -> str:
    """Do the same for a tab-separated table of events, whose rows differ too much to be compared by their numbers.

    Its last row counts as cut if it has no line end, and fewer cells than every other row.
    """
    *earlier_rows, last_row = text.split("\n")
    if not last_row.strip() or len(earlier_rows) < 2:
        return text
    if any(row.count("\t") <= last_row.count("\t") for row in earlier_rows):
        return text
    return _without_last_line(text, file_name)


def _without_last_line(text: str, source: str) -> str:
    """Drop the last line of a text, and warn that its `source` is incomplete."""
    warn(f"{source} ends in the middle of a row, which was left out. It may be incomplete: copy it again.", INCOMPLETE)
    return text[: text.rindex("\n") + 1]


def file_ends_in_cut_line(path: Path) -> bool:
    """Return whether the last line of a file was cut short, without reading the rest."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL_LENGTH, 0))
        return _ends_in_cut_line(stream.read().decode("latin-1"))


def _ends_in_cut_line(tail: str) -> bool:
    """Return whether the last line has no line end, and has lost a number or the decimals of its last one."""
    *earlier_lines, last_line = tail.split("\n")[-_COMPARED_LINES - 1 :]
    earlier = [_NUMBER.findall(line) for line in earlier_lines]
    last = _NUMBER.findall(last_line)
    counts = {len(numbers) for numbers in earlier}
    if not last or len(earlier) < _COMPARED_LINES or len(counts) > 1 or len(last) > min(counts):
        return False
    if len(last) < min(counts):
        return True
    # Many writers omit trailing zeros, so a whole number is cut only if it has fewer digits than those before it.
    final = [numbers[-1] for numbers in earlier]
    if "." in last[-1].rstrip(".") or not all("." in number for number in final):
        return False
    whole_digits = min(number.index(".") for number in final)
    has_fixed_decimals = len({len(number) for number in final}) == 1 and any(number.endswith("0") for number in final)
    return len(last[-1]) < whole_digits or has_fixed_decimals or last[-1].endswith(".")
