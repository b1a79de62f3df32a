"""Read the sheets of a workbook as text, with the values that its cells store and not the text that they display."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .libraries import library
from .recording import check_size

# The library that reads each kind of workbook.
WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd", ".ods": "odf"}
# The text for a cell whose formula has failed. pandas does not say which error it was.
_ERROR_CELL = "#N/A"


def sheets_as_text(path: Path, max_rows: int | None = None) -> Iterator[tuple[str, str]]:
    """Yield the name of each sheet that is not empty, and its cells as tab-separated text, up to `max_rows` rows."""
    engine = WORKBOOKS[path.suffix.lower()]
    library(engine, f"{path.suffix} workbooks")
    # Most workbooks are archives, and the size limit applies to their unpacked content.
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path)
    with pd.ExcelFile(path, engine=engine) as book:
        if engine == "odf":
            _show_stored_times(book.book)
        for name in book.sheet_names:
            # An empty cell is read as "", so only a failed formula becomes NaN.
            cells = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False, nrows=max_rows)
            if cells.size:
                cells = cells.map(_on_one_line)
                text = cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n", na_rep=_ERROR_CELL)
                yield str(name), text


def _on_one_line(cell: Any) -> Any:
    """Replace the line breaks in a cell, as in a wrapped heading, by spaces."""
    return " ".join(cell.splitlines()) if isinstance(cell, str) else cell


def _show_stored_times(document: Any) -> None:
    """Turn each time in an OpenDocument workbook, in memory, into a text that spells its stored value.

    pandas reads the text that such a cell displays, whose format may hide the seconds or the hours.
    """
    from odf.table import TableCell
    from odf.text import P

    for cell in document.getElementsByType(TableCell):
        if cell.getAttribute("valuetype") != "time":
            continue
        # The value is an ISO 8601 duration, such as PT10H01M30S.
        minutes, seconds = divmod(pd.Timedelta(cell.getAttribute("timevalue")).total_seconds(), 60)
        hours, minutes = divmod(int(minutes), 60)
        spelled_seconds = f"{seconds:02.0f}" if seconds.is_integer() else f"{seconds:09.6f}"
        cell.setAttribute("valuetype", "string")
        for paragraph in list(cell.childNodes):
            cell.removeChild(paragraph)
        cell.addElement(P(text=f"{hours:02}:{minutes:02}:{spelled_seconds}"))
