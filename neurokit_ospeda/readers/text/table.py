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
from ...core.messages import option, warn
from ..columns import is_marker
from .decoding import MISSING, NUMBER, as_texts, bare, decimal_mark, to_numbers

# The layout is judged from this many lines with content, which are sought in the first `_HEAD_CHARACTERS`.
_SAMPLE_LINES = 600
_HEAD_CHARACTERS = 500_000
# This many more columns than expected are read, so that a row which is too long can be noticed.
_SPARE_COLUMNS = 3
# The separators, in their order of precedence. The comma is last, because it may be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
# A separator that fits this share of the lines is accepted, even if a later one fits more. The rest may be remarks.
_ENOUGH_LINES = 0.8
# The words with which a spreadsheet's last row of totals or of means begins. "Mean" may also be a condition.
_TOTALS = ("total", "sum")
_MEANS = ("mean", "average")
# The cells that pandas is to read as missing, in a column of numbers.
NO_VALUE = ["", "NaN", "nan", "NA", "n/a"]
# A clock time, perhaps after a date.
CLOCK = re.compile(r"(\d.*[ T])?\d+:\d\d.*")
# A quoted cell with line breaks.
_BROKEN_CELL = re.compile(r'(?<![^\t;,|\n])"(?![\t;,|\n])(?:[^"\n]|"")*(?:\n(?:[^"\n]|"")*){1,5}"(?=[\t;,|\n]|$)')


@dataclass(frozen=True)
class Table:
    """A delimited file. The body has numbered columns, and line numbers as its index.

    The body of a large file has only the columns that are needed (see `large`).
    """

    notes: list[list[str]]  # the cells of each line above the body
    body: pd.DataFrame
    decimal: str
    skipped: int  # empty rows within the body
    separator: str = "\t"

    @property
    def width(self) -> int:
        """The number of columns, without empty ones at the end."""
        filled = np.flatnonzero(self.body.notna().any().to_numpy())
        return int(filled.max(initial=-1)) + 1

    def named_columns(self, names: Sequence[str]) -> list[tuple[int, str]]:
        """Return the index and the name of each column that the body holds."""
        return [(index, name) for index, name in enumerate(names) if index in self.body]

    def warn_of_skipped(self) -> None:
        """Warn of empty rows, where no column of times tells whether they stand for samples."""
        if self.skipped:
            warn(f"{self.skipped} empty rows were skipped. If they are lost samples, write NaN in them.")

    def any_numbers(self, column: int) -> Floats:
        """Return a column as numbers, with NaN for any other text."""
        return to_numbers(self.body[column], self.decimal).values

    def numbers(self, column: int) -> Floats:
        """Return a column as numbers, or raise an error that names the first cell that is none."""
        values, is_word = to_numbers(self.body[column], self.decimal)
        if not is_word.any():
            return values
        line = self.body.index[is_word.argmax()]
        cell = self.body[column][line]
        other_mark = "." if self.decimal == "," else ","
        if to_numbers(self.body[column], other_mark).is_word.any():
            remedy = "Correct it, or leave it empty."
        else:
            remedy = f"Give the decimal mark with {option('decimal', other_mark)}."
        raise ValueError(f"Line {line}, column {column + 1}: {str(cell)[:40]!r} is not a number. {remedy}")


def parse_table(text: str, decimal: str | None = None) -> Table:
    """Work out the layout of a delimited text, and split it into the notes above its table and the table's body.

    Parameters
    ----------
    text : str
        The whole file.
    decimal : {".", ","}, optional
        The decimal mark. By default, the numbers show it.

    Returns
    -------
    Table
    """
    # Take a sample of lines with content, each with its number. A quoted cell may have broken a header's line.
    text = join_broken_cells(text)
    line_numbers: list[int] = []
    lines: list[str] = []
    for number, match in enumerate(re.finditer(r"[^\n]*\n?", text)):
        line = match.group()
        if line.strip(' \t\n;,|"') or line == '""\n':
            line_numbers.append(number)
            lines.append(line.rstrip("\n"))
        if len(lines) == _SAMPLE_LINES:
            break
    if not lines:
        raise ValueError("The file is empty.")

    # Excel's first line "sep=;" states the separator. Otherwise the lines show it.
    if declared := re.fullmatch(r'"?sep=(.|\\t)"?[;,\t]*', lines[0].strip(" "), flags=re.IGNORECASE):
        separator = declared[1].replace("\\t", "\t")
        del line_numbers[0], lines[0]
    else:
        separator = _separator(lines, decimal)

    # Find the first row of data.
    rows = [split_cells(line, separator) for line in lines]
    first, width = _body_start(rows)
    if first == 0 and _numbers_the_columns(*rows[:2]):
        del line_numbers[0], rows[0]
    decimal = decimal or _decimal_of(rows[first:])

    # Read the body. Columns of markers stay text, so that a label such as "007" is kept as it is.
    header_rows = rows[max(first - 2, 0) : first]
    text_columns = {index for row in header_rows for index, name in enumerate(row) if is_marker(name)}
    lines_above = line_numbers[first]
    body_text = text.split("\n", lines_above)[-1]
    body, skipped = _read_body(body_text, separator, decimal, width, lines_above, text_columns, rows[first])
    return Table(rows[:first], body, decimal, skipped, separator)


def join_broken_cells(text: str) -> str:
    """Replace the line breaks within the quoted cells at the start of a text, such as a wrapped heading, by spaces."""
    start = text[:_HEAD_CHARACTERS]
    joined = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), start)
    return text if joined == start else joined + text[_HEAD_CHARACTERS:]


def parse_under(
    text: str, at: int, decimal: str | None, as_text: bool = False, separator: str | None = None
) -> tuple[Table, list[str]]:
    """Return the table under a format's own line of names, and those names.

    That line starts at the character with the index `at`. With `as_text`, no cell is converted to a number.
    """
    line, _, rest = text[at:].partition("\n")
    separator = separator or separator_of(line)
    names = split_cells(line, separator)
    return parse_rows(rest, separator, decimal, text.count("\n", 0, at) + 1, names, as_text), names


def parse_rows(
    text: str, separator: str, decimal: str | None, above: int, names: Sequence[str] = (), as_text: bool = False
) -> Table:
    """Return a table of which every line is data, given the number of lines `above` it."""
    first_lines = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    rows = [split_cells(line, separator) for line in first_lines if line.strip(' \t;,"')]
    if not rows:
        raise ValueError("The file holds no table of numbers.")
    decimal = decimal or _decimal_of(rows)
    width = max(len(names), *map(len, rows))
    text_columns = {index for index, name in enumerate(names) if as_text or is_marker(name) or "Stimuli" in name}
    body, skipped = _read_body(text, separator, decimal, width, above, text_columns, rows[0], as_text)
    return Table([], body, decimal, skipped, separator)


def separator_of(*lines: str, fits: Callable[[list[str]], bool] = lambda cells: len(cells) > 1, more: str = "") -> str:
    """Return the separator under which the cells of the most lines fit; a tab if none does. `more` are tried last."""

    def share(mark: str) -> float:
        fitting = sum(fits(split_cells(line, mark)) for line in lines)
        return min(fitting / max(len(lines), 1), _ENOUGH_LINES)  # on a tie, the earlier separator wins

    return max([*_SEPARATORS, *more], key=share)


def _numbers_the_columns(row: list[str], following: list[str] | None = None) -> bool:
    """Tell whether a first row is the header 0, 1, 2 that pandas gives to an array, perhaps beside its index."""
    numbers = row[1:] if row[:1] == [""] else row
    if numbers != [str(number) for number in range(len(numbers))] or not following:
        return False
    if len(numbers) > 2 or len(numbers) < len(row):
        return True
    # "0" or "0,1" may also be a first sample. It is a header only if the next sample is a fraction, and far from it.
    next_value = pd.to_numeric(following[-1].replace(",", "."), errors="coerce")
    return bool(next_value % 1 and abs(next_value - len(numbers) + 1) > 0.1)


def _decimal_of(rows: list[list[str]]) -> str:
    return decimal_mark(cell for row in rows for cell in row if NUMBER.fullmatch(cell))


def _read_body(
    text: str,
    separator: str,
    decimal: str,
    width: int,
    above: int,
    text_columns: set[int],
    first_row: list[str],
    as_text: bool = False,
) -> tuple[pd.DataFrame, int]:
    """Return the rows, indexed by their line numbers, and how many empty ones lay among them.

    `text` begins with the `first_row`, and has so many lines `above` it in the file. The table has `width` columns,
    of which the `text_columns` are not converted to numbers.
    """
    columns = range(width + _SPARE_COLUMNS)
    data = text.encode().rstrip(b"\n")  # empty lines at the end need not be searched for below
    missing_marks = {index: [""] if index in text_columns or as_text else NO_VALUE for index in columns}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are converted cell by cell
            body = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if separator == " " else separator,
                names=columns,
                dtype=dict.fromkeys(text_columns, str),
                decimal=decimal,
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                keep_default_na=False,
                na_values=missing_marks,
            )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"The rows after line {above} do not all have the same number of cells ({str(error).strip()})."
        ) from error
    body.index = pd.RangeIndex(len(body)) + above + 1
    all_missing = body.index[body.isna().all(axis=1)]
    if all_missing.size:
        # Drop the blank lines. A row that says NaN is a lost sample, and keeps its place. So does pandas' lone "".
        edges = np.r_[-1, np.flatnonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n")), len(data)]
        rows = all_missing - above - 1
        texts = {
            line: data[edges[row] + 1 : edges[row + 1]].decode() for line, row in zip(all_missing, rows, strict=True)
        }
        body = body.drop([number for number, line in texts.items() if line != '""' and not line.strip(' \t;,|"')])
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

    middle = len(lines) // 2
    body = lines[middle:]
    separator = separator_of(*body, fits=has_values, more=" ")
    if np.mean([has_values(split_cells(line, separator)) for line in body]) < _ENOUGH_LINES:
        return "\t"  # a single column
    if separator != ",":
        return separator

    # A line such as "4,25" may be two cells, or one number with a decimal comma.
    ambiguous = [line for line in body if re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", line.strip())]
    if len(ambiguous) > len(body) / 2:
        headings = [line for line in lines[:middle] if not is_value(line.strip())]
        before_comma = (line.partition(",")[0].strip() for line in body)
        counts_up = (np.diff([int(whole) for whole in before_comma if whole.isdecimal()]) > 0).all()
        if decimal is None and not headings and counts_up:
            raise ValueError(
                f"A line such as {body[0]!r} may be one number with a decimal comma, or two. Say which with "
                f"{option('decimal', ',')} or {option('decimal', '.')}."
            )
        has_two_names = bool(headings) and "," in headings[-1]
        if decimal == "," or (decimal is None and not has_two_names):
            return "\t"
    # The commas may also be decimal marks in numbers that spaces separate.
    between_spaces = all(re.fullmatch(r"\s*(-?\d+(,\d+)?\s+)+-?\d+(,\d+)?\s*", line) for line in body)
    return " " if between_spaces else ","


def _body_start(rows: list[list[str]]) -> tuple[int, int]:
    """Return the index of the first row of data, and the number of its columns.

    The lower half of the rows is past any notes, and shows which columns are numeric. The data begin with the first
    three rows in a row that have numbers there, or earlier if the rows above those only lack or mistype a value.
    """
    lower = rows[len(rows) // 2 :]
    counts = Counter(index for row in lower for index, cell in enumerate(row) if is_value(cell))
    numeric = [index for index, count in counts.items() if count >= len(lower) / 2]
    usual_width = Counter(map(len, lower)).most_common(1)[0][0] if lower else 0

    def is_data(row: list[str]) -> bool:
        cells = [row[index] if index < len(row) else "" for index in numeric]
        no_words = all(is_value(cell) or cell.lower() in MISSING for cell in cells)
        return any(map(is_value, cells)) and no_words

    is_whole_row = [is_data(row) and len(row) > max(numeric) for row in rows]
    first = next((index for index in range(len(rows)) if all(is_whole_row[index : index + 3])), None)
    if first is None:
        raise ValueError("The file holds no table of numbers.")

    # Rows with missing or mistyped cells just under the header still belong to the data.
    while first:
        row = rows[first - 1]
        above = rows[first - 2] if first > 1 else []
        is_as_wide = len(row) == len(above) == usual_width
        is_within_table = is_as_wide and (is_whole_row[first - 2] or all(map(_is_name, above)))
        is_all_missing = all(cell.lower() in MISSING - {"-"} for cell in row)
        is_mistyped = is_within_table and any(map(is_value, row))
        if not (is_data(row) or is_all_missing or is_mistyped):
            break
        first -= 1

    # A remark in the last cell may hold the separator. Such a row does not make the table wider.
    longer = [row for row in rows[first:] if len(row) > usual_width]
    with_remarks = [row for row in longer if _is_name(row[usual_width - 1])]
    from_header_on = rows[max(first - 1, 0) :]
    return first, max(len(row) for row in from_header_on if row not in with_remarks)


def _drop_remarks(body: pd.DataFrame, first_row: list[str], is_sheet: bool) -> pd.DataFrame:
    """Drop comment lines, and a footer such as a row of totals."""
    if pd.api.types.is_numeric_dtype(body[0]):
        return body
    numbered = is_value(first_row[0])
    if numbered:
        leading = body[0].astype(object).fillna("NaN").astype(str).str.strip()
        is_comment = leading.str.match(r"#(\s|$)|//|```")
        is_blank = (leading == "") & body.iloc[:, 1:].isna().all(axis=1)
        body = body[~(is_comment | is_blank)]
    end = len(body)
    while end > 1 and _is_footer(as_texts(body.iloc[end - 1]).str.strip().tolist(), numbered, is_sheet):
        end -= 1
    return body.iloc[:end]


def _is_footer(row: list[str], numbered: bool, is_sheet: bool) -> bool:
    """Return whether the last row of a table is a remark, and no data.

    `numbered` says that the other rows begin with a number. In a recording, a row that begins with a word is then a
    remark. In a sheet of events it may be a typing error, so only a sentence, a total or a mean counts.
    """
    if not is_sheet:
        return numbered and bool(re.match(r"[^\W\d]|[<*=]\D", row[0])) and row[0].lower() not in MISSING
    first, *others = [cell for cell in row if cell] or [""]
    is_sentence = not others and " " in first and first[0].isalpha()
    word = first.lower().strip(": ")
    return is_sentence or word in _TOTALS or (numbered and word in _MEANS)
