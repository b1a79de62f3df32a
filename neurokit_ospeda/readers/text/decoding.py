"""Bytes to text, and text to numbers, as people and spreadsheets write them."""

import codecs
import gzip
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..recording import MAX_BYTES, check_size

MISSING = {"", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "-", "--", ".", "?", "missing", "\\n"}
NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?|[-+]?(?i:inf)")
# Three accented letters in a row, or the double bytes of Japanese and Chinese, which read as stray punctuation.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81-\x9f][\x80-\xfc]|(?:[\x81-\x9f][\x40-\x7e]){2}|[\x81\x8d\x8f\x90\x9d]"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the text of a file, unpacked if it is gzipped."""
    check_size(path.stat().st_size, path)
    if path.suffix.lower() != ".gz":
        return decode(path.read_bytes(), encoding)
    with gzip.open(path) as stream:
        size = 0
        while block := stream.read(2**22):  # measured before it is held; a gzip header can lie
            check_size(size := size + len(block), path, MAX_BYTES)
        stream.seek(0)
        return decode(stream.read(), encoding)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, or else as UTF-16, UTF-8 or a legacy code page."""
    head = data[:2000]
    if head.startswith(b"\x89HDF"):
        raise ValueError("This is a general HDF5 file, which is not read. Export it as CSV.")
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    wide = [name for at, name in ((1, "utf-16-le"), (0, "utf-16-be")) if head[at::2].count(0) > len(head) / 4]
    for name in (marked or wide)[:1] or ([encoding] if encoding else ["utf-8", "cp1252", "latin-1"]):
        try:
            text = data.decode(name).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if name in ("cp1252", "latin-1") and not encoding:
            if re.search("[ÂÃ][\xa0-\xbf]", text):  # UTF-8 with a damaged byte
                text = data.decode("utf-8", errors="replace")
            elif _NOT_WESTERN.search(data) and "\x00" not in text:
                warn(
                    "The text is not Unicode, and was read as Western European. If labels look wrong, give --encoding."
                )
        if "\x00" not in text:
            return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError("The file is not text in a known encoding. Export it as CSV, or name its --encoding.")


def bare(cell: str) -> str:
    """Strip the spaces, and the marks with which a spreadsheet keeps a cell as text."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') else cell.lstrip("'")


def as_texts(cells: pd.Series) -> pd.Series:
    """Return a column as text, which is empty where a cell is."""
    return cells.astype(object).fillna("").astype(str)


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that the numbers show; a comma that could be either is taken as one."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        if marks := re.findall(r"[.,]", cell):
            if len(set(marks)) == 2:
                votes[marks[-1]] += 1
            elif len(marks) > 1:
                votes["," if marks[0] == "." else "."] += 1
            else:
                votes[marks[0]] += 1e-9 if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) else 1
    return "," if votes[","] > votes["."] else "."


def to_numbers(cells: pd.Series, decimal: str) -> tuple[Floats, np.ndarray]:
    """Return a column's numbers, and where it holds text that is neither a number nor a mark for missing."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float), np.zeros(len(cells), dtype=bool)
    codes, distinct = pd.factorize(cells.astype(object).fillna(""))
    text = pd.Series([bare(c) if isinstance(c, str) else str(c).replace(".", decimal) for c in distinct], dtype=object)
    other = "," if decimal == "." else r"\."
    # A mark that groups digits has exactly three after it; "5,12" among decimal points stays an error.
    plain = text.str.replace(rf"(?<=\d)(?:{other}|['’ \u00a0\u202f])(?=\d{{3}}(?!\d))", "", regex=True)
    plain = plain.str.replace("−", "-", regex=False).str.replace(decimal, ".", regex=False)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
    is_missing = text.str.lower().isin(MISSING).to_numpy()
    is_word = np.isnan(numbers) & ~is_missing
    return numbers[codes], is_word[codes]
