"""Workbooks and Parquet, through pandas."""

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .columns import is_eda, unit_in
from .libraries import library
from .recording import Hints, Recording, check_size
from .text.delimited import read_named
from .text.table import Table

WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd", ".ods": "odf"}
_HEADER_ROWS = 60  # within which a sheet names its columns


def sheets_as_text(path: Path) -> Iterator[tuple[str, str]]:
    """Yield the name of each sheet that is not empty, and its cells as tab-separated text."""
    engine = WORKBOOKS[path.suffix.lower()]
    library(engine, f"{path.suffix} workbooks")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path)
    with pd.ExcelFile(path, engine=engine) as book:
        for name in book.sheet_names:
            cells = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
            if cells.size:
                yield str(name), cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n")


def choose_sheet(path: Path, hints: Hints) -> tuple[str, Hints]:
    """Return the text of the sheet with the EDA, and the hints for it. ``--column Sheet!EDA`` names a sheet."""
    sheets = dict(sheets_as_text(path))
    sheet, _, column = (hints.column or "").rpartition("!")
    if sheet in sheets:
        return sheets[sheet], replace(hints, column=column or None)
    heads = {name: "\n".join(text.split("\n", _HEADER_ROWS)[:_HEADER_ROWS]) for name, text in sheets.items()}
    named = [name for name, head in heads.items() if (hints.column in head if hints.column else is_eda(head))]
    long = [name for name in named if sheets[name].count("\n") > _HEADER_ROWS]
    found = long or named or [name for name, text in sheets.items() if text.count("\n") > _HEADER_ROWS] or list(sheets)
    if len(found) != 1:
        raise ValueError(
            f"Sheets that may hold the EDA: {', '.join(found)}. Name one and its column: --column '{found[0]}!2'."
            if found
            else "The workbook is empty."
        )
    return sheets[found[0]], hints


def read_parquet(path: Path, hints: Hints) -> Recording:
    """Read a Parquet file as a table. An index of times counts as a column."""
    about = library("pyarrow.parquet", "Parquet files").read_metadata(path)
    groups = (about.row_group(index) for index in range(about.num_row_groups))
    cells = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_size(8 * cells, path)
    frame = pd.read_parquet(path)
    if frame.index.name or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(allow_duplicates=True)
    return read_frame(frame, hints, None, "Parquet")


def read_frame(frame: pd.DataFrame, hints: Hints, rate: float | None, format: str) -> Recording:
    """Read named columns that are already in memory."""
    names, columns, start = [str(name) for name in frame.columns], {}, None
    for index, (_, cells) in enumerate(frame.items()):
        if cells.dtype.kind in "mM":
            start = start or (cells.min() if cells.dtype.kind == "M" else None)
            names[index], cells = f"{names[index]} time (s)", (cells - cells.min()).dt.total_seconds()
        elif cells.dtype.kind in "biuf":
            cells = pd.Series(cells.to_numpy(dtype=float, na_value=np.nan))
        else:
            cells = cells.astype(object).map(str, na_action="ignore")
        columns[index] = cells.to_numpy()
    table = Table([], pd.DataFrame(columns, index=pd.RangeIndex(len(frame)) + 1), ".", 0)
    recording = read_named(table, names, [unit_in(name) for name in names], hints, rate, format)
    return recording if start is None else replace(recording, start_time=start)
