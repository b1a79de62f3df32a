"""Bytes to text, and text to numbers, as people and spreadsheets write them."""

import codecs
import gzip
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.messages import option, warn
from ..recording import MAX_BYTES, check_size

# The ways in which programs and people write a missing value, in lower case.
MISSING = {"", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "-", "--", ".", "?", "missing", "\\n"}
# A number in any locale: with either decimal mark, and perhaps with marks that group its digits.
NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?|[-+]?(?i:inf)")
# Three accented letters in a row, or the double bytes of Japanese and Chinese, which read as stray punctuation.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81-\x9f][\x80-\xfc]|(?:[\x81-\x9f][\x40-\x7e]){2}|[\x81\x8d\x8f\x90\x9d]"
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A comma or a point before exactly three digits may group them or be the decimal mark. Such a number gets this vote,
# which is small enough to decide only when no number is unambiguous.
_AMBIGUOUS_VOTE = 1e-9


class Numbers(NamedTuple):
    """A column of cells, read as numbers."""

    values: Floats  # NaN where a cell is no number
    is_word: Bools  # where a cell holds text that is neither a number nor a mark for a missing value


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the text of a file, unpacked if it is gzipped."""
    check_size(path.stat().st_size, path)
    if path.suffix.lower() != ".gz":
        return decode(path.read_bytes(), encoding)
    with gzip.open(path) as stream:
        size = 0
        # Measure the content before holding it in memory, since the size in a gzip header can be wrong.
        while block := stream.read(2**22):
            size += len(block)
            check_size(size, path, MAX_BYTES)
        stream.seek(0)
        return decode(stream.read(), encoding)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode the bytes of a text file, and give all its lines the same ending.

    Parameters
    ----------
    data : bytes
        The whole file.
    encoding : str, optional
        The user's choice. A file that shows itself to be UTF-16 or UTF-32, or has a byte-order mark, overrules it.

    Returns
    -------
    str
        The text, without byte-order marks and without padding at its end.
    """
    if data.startswith(b"\x89HDF"):
        raise ValueError("This is a general HDF5 file, which is not read. Export it as CSV.")
    for name in _possible_encodings(data, encoding):
        try:
            text = data.decode(name).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        # A legacy code page decodes nearly any bytes, so check whether the guess was sensible.
        if name in ("cp1252", "latin-1") and not encoding:
            if re.search("[ÂÃ][\xa0-\xbf]", text):  # it is UTF-8 with a damaged byte
                text = data.decode("utf-8", errors="replace")
            elif _NOT_WESTERN.search(data) and "\x00" not in text:
                warn(
                    "The text is not Unicode, and was read as Western European. If labels look wrong, give "
                    f"{option('encoding')}."
                )
        if "\x00" not in text:
            return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"The file is not text in a known encoding. Export it as CSV, or name its {option('encoding')}.")


def _possible_encodings(data: bytes, chosen: str | None) -> list[str]:
    """Return the encodings to try, the likeliest first."""
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [name]
    # In UTF-16 without a mark, every other byte of a digit or a Latin letter is zero.
    head = data[:2000]
    for first_zero, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first_zero::2].count(0) > len(head) / 4:
            return [name]
    return [chosen] if chosen else ["utf-8", "cp1252", "latin-1"]


def bare(cell: str) -> str:
    """Strip the spaces, and the marks with which a spreadsheet keeps a cell as text."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') else cell.lstrip("'")


def as_texts(cells: pd.Series) -> pd.Series:
    """Return a column as strings, with an empty string for each empty cell."""
    return cells.astype(object).fillna("").astype(str)


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that most of the numbers show. A comma that could be either counts as one."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        marks = re.findall(r"[.,]", cell)
        if not marks:
            continue
        if len(set(marks)) == 2:  # as in 1,234.5, where the last mark is the decimal one
            votes[marks[-1]] += 1
        elif len(marks) > 1:  # as in 1.234.567, where the mark groups digits
            other_mark = "," if marks[0] == "." else "."
            votes[other_mark] += 1
        elif re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):  # as in 1,234
            votes[marks[0]] += _AMBIGUOUS_VOTE
        else:
            votes[marks[0]] += 1
    return "," if votes[","] > votes["."] else "."


def distinct_cells(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Return the distinct cells of a column, with "" for an empty one, after the index of each row's among them."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        # An empty cell has the code -1, which selects the last entry.
        return cells.array.codes, pd.Series([*cells.cat.categories, ""], dtype=object)
    codes, distinct = pd.factorize(cells.astype(object).fillna(""))
    return codes, pd.Series(distinct, dtype=object)


def to_numbers(cells: pd.Series, decimal: str) -> Numbers:
    """Read a column of cells as numbers, given the file's decimal mark."""
    if pd.api.types.is_numeric_dtype(cells):
        return Numbers(cells.to_numpy(dtype=float), np.zeros(len(cells), dtype=bool))
    # Convert each distinct cell once, since a column of markers has few of them.
    codes, distinct = distinct_cells(cells)
    spelled = [bare(cell) if isinstance(cell, str) else str(cell).replace(".", decimal) for cell in distinct]
    text = pd.Series(spelled, dtype=object)
    # A mark that groups digits has exactly three after it; "5,12" among decimal points stays an error.
    grouping_mark = "," if decimal == "." else r"\."
    plain = text.str.replace(rf"(?<=\d)(?:{grouping_mark}|['’ \u00a0\u202f])(?=\d{{3}}(?!\d))", "", regex=True)
    plain = plain.str.replace("−", "-", regex=False).str.replace(decimal, ".", regex=False)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
    is_missing = text.str.lower().isin(MISSING).to_numpy()
    is_word = np.isnan(numbers) & ~is_missing
    return Numbers(numbers[codes], is_word[codes])
