"""Read workbooks, Parquet files and data frames as tables, through pandas."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.messages import option
from .columns import is_eda, unit_in
from .libraries import library
from .recording import Hints, Recording, check_size
from .text.delimited import read_named
from .text.table import Table
from .workbooks import sheets_as_text

# A sheet is assumed to name its columns within this many rows, and a sheet of samples to be longer (chosen).
_HEADER_ROWS = 60


def choose_sheet(path: Path, hints: Hints) -> tuple[str, Hints]:
    """Return the text of the sheet with the EDA, and the hints with which to read it.

    The user can name the sheet as part of the column, as in ``"Sheet!EDA"``. The returned hints name only the column.
    """
    sheets = dict(sheets_as_text(path))
    if not sheets:
        raise ValueError("The workbook is empty.")
    sheet, _, column = (hints.column or "").rpartition("!")
    if sheet in sheets:
        return sheets[sheet], replace(hints, column=column or None)

    # Prefer a sheet that mentions the column and is long enough to hold samples. Notes may mention it too.
    mentioning = []
    for name, text in sheets.items():
        head = "\n".join(text.split("\n", _HEADER_ROWS)[:_HEADER_ROWS])
        mentions_column = hints.column in head if hints.column else is_eda(head)
        if mentions_column:
            mentioning.append(name)
    long = [name for name, text in sheets.items() if text.count("\n") > _HEADER_ROWS]
    both = [name for name in mentioning if name in long]
    found = both or mentioning or long or list(sheets)
    if len(found) > 1:
        raise ValueError(
            f"Sheets that may hold the EDA: {', '.join(found)}. Name one and its column: {_sheet_example(found[0])}."
        )
    return sheets[found[0]], hints


def _sheet_example(sheet: str) -> str:
    """Spell the option that selects a sheet's second column. It is always quoted, since shells interpret "!"."""
    keyword_or_flag = option("column")
    separator = "" if keyword_or_flag.endswith("=") else " "
    return f"{keyword_or_flag}{separator}'{sheet}!2'"


def read_parquet(path: Path, hints: Hints) -> Recording:
    """Read a Parquet file as a table. An index that has a name or holds times counts as a column."""
    # The file is compressed, so estimate its size in memory first, at 8 bytes per cell.
    metadata = library("pyarrow.parquet", "Parquet files").read_metadata(path)
    groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
    n_cells = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_size(8 * n_cells, path)

    frame = pd.read_parquet(path)
    if frame.index.name or frame.index.dtype.kind in "mM":  # time differences or dates
        frame = frame.reset_index(allow_duplicates=True)
    return read_frame(frame, hints, None, "Parquet")


def read_frame(frame: pd.DataFrame, hints: Hints, rate: float | None, format: str) -> Recording:
    """Read a data frame by the same rules as a text table. `rate` is the one in Hz that the file states, if any."""
    names = [str(name) for name in frame.columns]
    columns = {}
    start_time = None
    for index, (_, cells) in enumerate(frame.items()):
        if cells.dtype.kind in "mM":  # time differences or dates
            if start_time is None and cells.dtype.kind == "M":
                start_time = cells.min()
            # Convert to seconds, under a name that is recognized as a time column.
            names[index] = f"{names[index]} time (s)"
            cells = (cells - cells.min()).dt.total_seconds()
        elif cells.dtype.kind in "biuf":  # booleans or numbers
            cells = pd.Series(cells.to_numpy(dtype=float, na_value=np.nan))
        else:
            cells = cells.astype(object).map(str, na_action="ignore")
        columns[index] = cells.to_numpy()

    body = pd.DataFrame(columns, index=pd.RangeIndex(len(frame)) + 1)  # messages count rows from 1
    units = [unit_in(name) for name in names]
    recording = read_named(Table([], body, ".", 0), names, units, hints, rate, format)
    if start_time is None:
        return recording
    return replace(recording, start_time=start_time)
