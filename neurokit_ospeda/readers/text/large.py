"""Read the rows of a large text file in blocks, and only the columns that are needed.

The layout of a table is always decided from its first lines. So the *head* of a large file is parsed by the general
code, like a whole file, and this module appends the rest. It accepts only rows that are as regular as a program writes
them. At anything else, such as a remark or an empty line, it raises an `IrregularError`, and the caller reads the file
in the general way, which takes about seven times its size in memory.
"""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ...core.arrays import Floats
from ..columns import is_marker, may_mark_events
from .decoding import decode
from .table import CLOCK, NO_VALUE, Table
from .timing import is_time

# A file is read in this way from this size on, in bytes. Below it, the general code is fast enough (chosen).
MIN_BYTES = 2**21
# The head has this many lines, which covers all the first rows that the general code inspects.
_HEAD_LINES = 4000
# A line of a head is at most this long, in bytes. A longer one shows that the file has other line endings.
_MAX_LINE_BYTES = 2**16
# The rest is parsed in blocks of this many bytes. It was chosen to be large enough to hide the cost of each call.
_BLOCK_BYTES = 2**20
# A column with more distinct values than this in the head is no line of pulses.
_MAX_PULSE_LEVELS = 2


class IrregularError(Exception):
    """The rows of a file cannot be read in blocks, or do not continue as its head does."""


class EvenColumn(NamedTuple):
    """A column of time that is expected to rise evenly. All three numbers are in the column's own unit."""

    first: float
    step: float
    tolerance: float

    def errors(self, values: Floats, first_row: int) -> Floats:
        """Return how far some consecutive values lie from the even ones."""
        return np.abs(values - self.first - self.step * np.arange(first_row, first_row + values.size))


@dataclass(frozen=True)
class LargeFile:
    """A text file whose head has been read."""

    path: Path
    head: str
    offset: int  # bytes before the first line that is not in the head
    is_utf8: bool  # if not, the rest must be ASCII, since only the head's encoding is known

    def whole_table(self, head: Table, needed: Sequence[int], even: Mapping[int, EvenColumn] | None = None) -> Table:
        """Return the table of the whole file.

        Parameters
        ----------
        head : Table
            The table of the head.
        needed : sequence of int
            The indices of the columns to keep. The result has no others.
        even : dict, optional
            Columns that are not kept, but are checked to rise evenly throughout.

        Returns
        -------
        Table

        Raises
        ------
        IrregularError
            If any row is irregular, or an `even` column is not even.
        """
        even = even or {}
        is_whole = not head.skipped and head.body.index[-1] == self.head.count("\n")
        if not is_whole or head.separator == " ":
            raise IrregularError
        is_numeric = {index: pd.api.types.is_numeric_dtype(head.body[index]) for index in {*needed, *even}}
        # A column of markers has few distinct cells, so it is kept as categories.
        parts = {
            index: [head.body[index].to_numpy(dtype=float) if is_numeric[index] else _as_categories(head.body[index])]
            for index in needed
        }
        n_rows = len(head.body)
        for rows in self._blocks(head, is_numeric):
            if not all(
                np.all(each.errors(rows[index].to_numpy(), n_rows) <= each.tolerance) for index, each in even.items()
            ):
                raise IrregularError
            for index in needed:
                parts[index].append(
                    rows[index].to_numpy(copy=True) if is_numeric[index] else _as_categories(rows[index])
                )
            n_rows += len(rows)

        join = {True: np.concatenate, False: union_categoricals}
        columns = {index: join[is_numeric[index]](parts.pop(index)) for index in needed}
        lines = pd.RangeIndex(head.body.index[0], head.body.index[0] + n_rows)
        return replace(head, body=pd.DataFrame(columns, index=lines, copy=False))

    def last_line(self) -> str:
        """Return the file's last line that is not empty."""
        with self.path.open("rb") as stream:
            stream.seek(max(self.path.stat().st_size - _MAX_LINE_BYTES, 0))
            return stream.read().rstrip().rpartition(b"\n")[2].decode("latin-1")

    def _blocks(self, head: Table, is_numeric: dict[int, bool]) -> Iterator[pd.DataFrame]:
        """Yield the rows after the head, with the columns in `is_numeric`."""
        separator = head.separator.encode()
        separators_per_row = self.head[:-1].rpartition("\n")[2].count(head.separator)
        for block in self._whole_lines():
            # pandas does not notice a row with too many cells if it reads only some columns, so count the separators.
            characters = np.frombuffer(block, dtype=np.uint8)
            n_lines = np.count_nonzero(characters == ord("\n"))
            is_regular = np.count_nonzero(characters == separator[0]) == n_lines * separators_per_row
            if not is_regular or b'"' in block or not (self.is_utf8 or block.isascii()):
                raise IrregularError
            try:
                rows = pd.read_csv(
                    io.BytesIO(block),
                    sep=head.separator,
                    header=None,
                    usecols=list(is_numeric),
                    dtype={index: np.float64 if numeric else "category" for index, numeric in is_numeric.items()},
                    decimal=head.decimal,
                    skipinitialspace=head.separator != "\t",
                    keep_default_na=False,
                    na_values={index: NO_VALUE if numeric else [""] for index, numeric in is_numeric.items()},
                    low_memory=False,
                )
            except ValueError as error:
                raise IrregularError from error
            if len(rows) != n_lines or _has_empty_row(rows, block):
                raise IrregularError
            yield rows

    def _whole_lines(self) -> Iterator[bytes]:
        """Yield the bytes after the head in blocks of whole lines, without any empty lines at the end of the file."""
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            block = stream.read(_BLOCK_BYTES) + stream.readline()
            while block:
                following = stream.read(_BLOCK_BYTES) + stream.readline()
                if not following.strip():
                    if block.strip():
                        yield block.rstrip(b"\r\n") + b"\n"
                    return
                yield block
                block = following


def open_large(path: Path, encoding: str | None) -> LargeFile:
    """Read the head of a text file. Raise an `IrregularError` if the rest cannot be found by counting bytes."""
    with path.open("rb") as stream:
        data = b"".join(islice(iter(lambda: stream.readline(_MAX_LINE_BYTES), b""), _HEAD_LINES))
    if data.count(b"\n") != _HEAD_LINES or b"\0" in data:  # zero bytes indicate UTF-16
        raise IrregularError
    head = decode(data, encoding)
    is_utf8 = encoding is None and head == data.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    return LargeFile(path, head, len(data), is_utf8)


def needed_columns(head: Table, names: Sequence[str], chosen: Sequence[int]) -> list[int]:
    """Return the `chosen` columns, and all others that may hold times, a counter or events, judging by the head."""
    needed = []
    for index, name in enumerate(names[: head.body.shape[1]]):
        cells = head.body[index]
        if pd.api.types.is_numeric_dtype(cells):
            may_matter = bool(name) and (cells.nunique() <= _MAX_PULSE_LEVELS or cells.dropna().is_monotonic_increasing)
        else:
            may_matter = bool(cells.dropna().astype(str).str.strip().str.fullmatch(CLOCK).any())
        if index in chosen or may_matter or is_time(name) or is_marker(name) or may_mark_events(name):
            needed.append(index)
    return needed


def _has_empty_row(rows: pd.DataFrame, block: bytes) -> bool:
    """Return whether a `block` of lines, which was parsed as `rows`, has a line of nothing but separators."""
    # Such a line gives a row without any value, so most blocks need not be searched.
    if not rows.isna().all(axis=1).any():
        return False
    lines = block.split(b"\n")[:-1]
    return any(not line.strip(b" \t;,|\r") for line in lines)


def _as_categories(cells: pd.Series) -> pd.Categorical:
    """Return cells of text as categories of one type, even if they are all empty, so that blocks can be joined."""
    categories = pd.Categorical(cells)
    return pd.Categorical.from_codes(categories.codes, pd.Index(categories.categories.astype(str), dtype=object))
