"""The layout of delimited text: separator, notes, header rows and body."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.messages import warn
from ..columns import is_marker
from .decoding import MISSING, NUMBER, as_texts, bare, decimal_mark, to_numbers

_SAMPLE = 600  # lines with content from which the layout is judged
_HEAD = 500_000  # characters that hold those lines
_SPARE = 3  # columns that show rows which are too long
_SEPARATORS = ("\t", ";", "|", ",")  # in their order of precedence
_THROUGHOUT = 0.8  # share of the lines; a separator that fits as many is not outdone by a later one
_TOTALS, _MEANS = ("total", "sum"), ("mean", "average")  # how a sheet's last row begins; a mean may be a condition
_NO_VALUE = ["", "NaN", "nan", "NA", "n/a"]
CLOCK = re.compile(r"(\d.*[ T])?\d+:\d\d.*")
# A quoted cell with line breaks.
_BROKEN_CELL = re.compile(r'(?<![^\t;,|\n])"(?![\t;,|\n])(?:[^"\n]|"")*(?:\n(?:[^"\n]|"")*){1,5}"(?=[\t;,|\n]|$)')


@dataclass(frozen=True)
class Table:
    """A delimited file. The body has numbered columns, and line numbers as its index."""

    notes: list[list[str]]  # the cells of each line above the body
    body: pd.DataFrame
    decimal: str
    skipped: int  # empty rows within the body

    @property
    def width(self) -> int:
        """The number of columns, without empty ones at the end."""
        filled = np.flatnonzero(self.body.notna().any().to_numpy())
        return int(filled.max(initial=-1)) + 1

    def warn_of_skipped(self) -> None:
        """Warn of empty rows, where no column of times tells whether they stand for samples."""
        if self.skipped:
            warn(f"{self.skipped} empty rows were skipped. If they are lost samples, write NaN in them.")

    def any_numbers(self, column: int) -> Floats:
        """Return a column as numbers, with NaN for any other text."""
        return to_numbers(self.body[column], self.decimal)[0]

    def numbers(self, column: int) -> Floats:
        """Return a column as numbers, or raise an error that names the first cell that is none."""
        values, bad = to_numbers(self.body[column], self.decimal)
        if bad.any():
            line = self.body.index[bad.argmax()]
            cell = self.body[column][line]
            other = "." if self.decimal == "," else ","
            would_help = not to_numbers(self.body[column], other)[1].any()
            remedy = (
                f"Give the decimal mark with --decimal '{other}'." if would_help else "Correct it, or leave it empty."
            )
            raise ValueError(f"Line {line}, column {column + 1}: {str(cell)[:40]!r} is not a number. {remedy}")
        return values


def parse_table(text: str, decimal: str | None = None) -> Table:
    """Split a text into its notes and its body."""
    text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text[:_HEAD]) + text[_HEAD:]
    head: list[tuple[int, str]] = []
    for number, match in enumerate(re.finditer(r"[^\n]*\n?", text)):
        if match.group().strip(' \t\n;,|"') or match.group() == '""\n':
            head.append((number, match.group().rstrip("\n")))
        if len(head) == _SAMPLE:
            break
    if not head:
        raise ValueError("The file is empty.")
    declared = re.fullmatch(r'"?sep=(.|\\t)"?[;,\t]*', head[0][1].strip(" "), flags=re.IGNORECASE)
    head = head[1:] if declared else head
    lines = [line for _, line in head]
    separator = declared[1].replace("\\t", "\t") if declared else _separator(lines, decimal)
    rows = [split_cells(line, separator) for line in lines]
    first, width = _body_start(rows)
    if first == 0 and _numbers_the_columns(*rows[:2]):
        head, rows = head[1:], rows[1:]
    decimal = decimal or _decimal_of(rows[first:])
    worded = {index for row in rows[max(first - 2, 0) : first] for index, name in enumerate(row) if is_marker(name)}
    above = head[first][0]
    body, skipped = _read_body(text.split("\n", above)[-1], separator, decimal, width, above, worded, rows[first])
    return Table(rows[:first], body, decimal, skipped)


def parse_under(
    text: str, at: int, decimal: str | None, as_text: bool = False, separator: str | None = None
) -> tuple[Table, list[str]]:
    """Return the table under a format's own line of names, which starts `at` a character, and those names."""
    line, _, rest = text[at:].partition("\n")
    separator = separator or separator_of(line)
    names = split_cells(line, separator)
    return parse_rows(rest, separator, decimal, text.count("\n", 0, at) + 1, names, as_text), names


def parse_rows(
    text: str, separator: str, decimal: str | None, above: int, names: Sequence[str] = (), as_text: bool = False
) -> Table:
    """Return a table of which every line is data, given the number of lines `above` it."""
    rows = [split_cells(line, separator) for line in text.split("\n", _SAMPLE)[:_SAMPLE] if line.strip(' \t;,"')]
    if not rows:
        raise ValueError("The file holds no table of numbers.")
    decimal, width = decimal or _decimal_of(rows), max(len(names), *map(len, rows))
    worded = {index for index, name in enumerate(names) if as_text or is_marker(name) or "Stimuli" in name}
    body, skipped = _read_body(text, separator, decimal, width, above, worded, rows[0], as_text)
    return Table([], body, decimal, skipped)


def separator_of(*lines: str, fits: Callable[[list[str]], bool] = lambda cells: len(cells) > 1, more: str = "") -> str:
    """Return the separator under which the cells of the most lines fit; a tab if none does. `more` are tried last."""

    def share(mark: str) -> float:
        return min(sum(fits(split_cells(line, mark)) for line in lines) / max(len(lines), 1), _THROUGHOUT)

    return max([*_SEPARATORS, *more], key=share)


def _numbers_the_columns(row: list[str], following: list[str] | None = None) -> bool:
    """Tell whether a first row is the header 0, 1, 2 that pandas gives to an array, perhaps beside its index."""
    numbers = row[1:] if row[:1] == [""] else row
    if numbers != [str(number) for number in range(len(numbers))] or not following:
        return False
    if len(numbers) > 2 or len(numbers) < len(row):
        return True
    value = pd.to_numeric(following[-1].replace(",", "."), errors="coerce")  # with so few, it may be a sample
    return bool(value % 1 and abs(value - len(numbers) + 1) > 0.1)


def _decimal_of(rows: list[list[str]]) -> str:
    return decimal_mark(cell for row in rows for cell in row if NUMBER.fullmatch(cell))


def _read_body(
    text: str,
    separator: str,
    decimal: str,
    width: int,
    above: int,
    worded: set[int],
    first_row: list[str],
    as_text: bool = False,
) -> tuple[pd.DataFrame, int]:
    """Return the rows, indexed by their line numbers, and how many empty ones lay among them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are converted cell by cell
            body = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if separator == " " else separator,
                names=range(width + _SPARE),
                dtype=dict.fromkeys(worded, str),
                decimal=decimal,
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                keep_default_na=False,
                na_values={index: [""] if index in worded or as_text else _NO_VALUE for index in range(width + _SPARE)},
            )
    except pd.errors.ParserError as error:
        raise ValueError(f"The rows after line {above} differ in their cells ({str(error).strip()}).") from error
    body.index = pd.RangeIndex(len(body)) + above + 1
    if (void := body.index[body.isna().all(axis=1)]).size:
        # A row that says NaN is a lost sample, and keeps its place in time. So is pandas' lone "".
        lines = [*text.split("\n"), ""]
        void_lines = {number: lines[number - above - 1] for number in void}
        body = body.drop([number for number, line in void_lines.items() if line != '""' and not line.strip(' \t;,|"')])
    body = _drop_remarks(body, first_row, as_text)
    # A remark at the end of a row may hold the separator. An extra number means that the cells have shifted.
    spare = body.iloc[:, width:].dropna(how="all")
    last_and_extra = body.loc[spare.index, [width - 1, width]].astype(str)
    shifted = [line for line, *cells in last_and_extra.itertuples() if all(map(is_value, map(str, cells)))]
    if shifted:
        raise ValueError(f"Line {shifted[0]} has more cells than the others. Check it for a stray separator.")
    line_count = body.index[-1] - body.index[0] + 1
    return body.iloc[:, :width], int(line_count - len(body))


def split_cells(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    if separator == " ":
        line = " ".join(line.split())
    return [bare(cell) for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a time."""
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _is_name(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _separator(lines: list[str], decimal: str | None) -> str:
    """Return the separator of the lower half of the sample, which is past any notes, minding decimal commas."""

    def has_values(cells: list[str]) -> bool:
        return len(cells) > 1 and any(map(is_value, cells))

    body = lines[len(lines) // 2 :]
    separator = separator_of(*body, fits=has_values, more=" ")
    if np.mean([has_values(split_cells(line, separator)) for line in body]) < _THROUGHOUT:
        return "\t"  # a single column
    if separator != ",":
        return separator
    if sum(bool(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", line.strip())) for line in body) > len(body) / 2:
        names = [line for line in lines[: len(lines) // 2] if not is_value(line.strip())]
        counts = np.diff([int(whole) for line in body if (whole := line.partition(",")[0].strip()).isdecimal()])
        if decimal is None and not names and (counts > 0).all():
            raise ValueError(
                f"A line such as {body[0]!r} may be one number with a decimal comma, or two. Say which with "
                "--decimal ',' or --decimal '.'."
            )
        if decimal == "," or (decimal is None and not (names and "," in names[-1])):
            return "\t"
    between_spaces = all(re.fullmatch(r"\s*(-?\d+(,\d+)?\s+)+-?\d+(,\d+)?\s*", line) for line in body)
    return " " if between_spaces else ","


def _body_start(rows: list[list[str]]) -> tuple[int, int]:
    """Return the index of the first row of data, and the number of its columns."""
    lower = rows[len(rows) // 2 :]
    counts = Counter(index for row in lower for index, cell in enumerate(row) if is_value(cell))
    numeric = [index for index, count in counts.items() if count >= len(lower) / 2]
    usual = Counter(map(len, lower)).most_common(1)[0][0] if lower else 0

    def is_data(row: list[str]) -> bool:
        cells = [row[index] if index < len(row) else "" for index in numeric]
        no_words = all(is_value(cell) or cell.lower() in MISSING for cell in cells)
        return any(map(is_value, cells)) and no_words

    flags = [is_data(row) and len(row) > max(numeric) for row in rows]
    first = next((index for index in range(len(rows)) if all(flags[index : index + 3])), None)
    if first is None:
        raise ValueError("The file holds no table of numbers.")
    # Rows with missing or mistyped cells just under the header still belong to the data.
    while first:
        row, above = rows[first - 1], rows[first - 2] if first > 1 else []
        as_wide = len(row) == len(above) == usual
        under_table = as_wide and (flags[first - 2] or all(map(_is_name, above)))
        all_missing = all(cell.lower() in MISSING - {"-"} for cell in row)
        is_mistyped = under_table and any(map(is_value, row))
        if not (is_data(row) or all_missing or is_mistyped):
            break
        first -= 1
    longer = [row for row in rows[first:] if len(row) > usual]
    remarks = [row for row in longer if _is_name(row[usual - 1])]  # that hold the separator
    return first, max(len(row) for row in rows[max(first - 1, 0) :] if row not in remarks)


def _drop_remarks(body: pd.DataFrame, first_row: list[str], is_sheet: bool) -> pd.DataFrame:
    """Drop comment lines, and a footer such as a row of totals."""
    if pd.api.types.is_numeric_dtype(body[0]):
        return body
    if numbered := is_value(first_row[0]):
        leading = body[0].astype(object).fillna("NaN").astype(str).str.strip()
        is_comment = leading.str.match(r"#(\s|$)|//|```")
        body = body[~(is_comment | (leading == "") & body.iloc[:, 1:].isna().all(axis=1))]
    end = len(body)
    while end > 1 and _is_footer(as_texts(body.iloc[end - 1]).str.strip().tolist(), numbered, is_sheet):
        end -= 1
    return body.iloc[:end]


def _is_footer(row: list[str], numbered: bool, is_sheet: bool) -> bool:
    """Tell whether a last row is a remark. Under `numbered` rows, any word begins one; but a sheet's may be a slip."""
    if not is_sheet:
        return numbered and bool(re.match(r"[^\W\d]|[<*=]\D", row[0])) and row[0].lower() not in MISSING
    first, *others = [cell for cell in row if cell] or [""]
    is_sentence = not others and " " in first and first[0].isalpha()
    word = first.lower().strip(": ")
    return is_sentence or word in _TOTALS or (numbered and word in _MEANS)
