"""`read_recording`: one entry point for every format."""

import os
from pathlib import Path

from . import bids, electrophysiology
from .binary import read_acq, read_mat
from .devices import e4_tags, is_e4, read_e4_folder, read_e4_zip, read_opensignals
from .recording import MAX_BYTES, MAX_LAZY_BYTES, Hints, Recording, check_size
from .text.decoding import read_text
from .text.delimited import read_delimited
from .text.table import parse_table

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz", ".txt.gz")


def read_recording(
    path: str | os.PathLike[str],
    sampling_rate: float | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read the EDA channel of a device file.

    Parameters
    ----------
    path : str or path
        Delimited text, an Empatica E4 export, BIOPAC ``.acq``, Ledalab ``.mat``, BIDS ``_physio.tsv.gz``,
        or a file that MNE reads.
    sampling_rate : float, optional
        In Hz, for a file that states no rate and has no time column.
    column : str or int, optional
        The EDA's name, or its position counted from 1, if the names do not show it.
    unit : str, optional
        The unit of the values, if the file states none or a wrong one.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        The code page of a text that is neither Unicode nor Western European.

    Returns
    -------
    Recording
        The signal in µS, its rate in Hz, and any events.
    """
    hints = Hints(sampling_rate, None if column is None else str(column), unit, decimal, encoding)
    return read(Path(path), hints)


def read(path: Path, hints: Hints) -> Recording:
    """Read a file by its ending. Whatever is wrong with its content becomes a ValueError."""
    check_limit(path)
    reader = next((reader for endings, reader in _READERS if path.name.lower().endswith(endings)), _read_any_text)
    try:
        return reader(path, hints)
    except Exception as error:  # the formats' libraries raise all sorts on a damaged file
        if type(error) is ValueError or isinstance(error, PermissionError | IsADirectoryError | MemoryError | Warning):
            raise
        raise ValueError(
            f"The file is damaged, or not what its name says ({type(error).__name__}: {error}). Export it again."
        ) from error


def check_limit(path: Path) -> None:
    """Refuse a file that is too large, before any of it is read."""
    lazy = path.name.lower().endswith(electrophysiology.SUFFIXES)
    check_size(path.stat().st_size, path, MAX_LAZY_BYTES if lazy else MAX_BYTES)


def is_readable(path: Path) -> bool:
    """Tell whether a name ends like a format that can be read."""
    return path.name.lower().endswith(tuple(ending for endings, _ in _READERS for ending in endings))


def companions(path: Path) -> list[Path]:
    """Return the other files on which the reading of a file depends."""
    if path.name.lower().endswith(bids.SUFFIXES):
        return bids.bids_companions(path)
    return [*e4_tags(path), *electrophysiology.mne_companions(path)]


def _read_any_text(path: Path, hints: Hints) -> Recording:
    text = read_text(path, hints.encoding)
    if "OpenSignals Text File" in text[:200]:
        return read_opensignals(text, hints)
    table = parse_table(text, hints.decimal)
    return read_e4_folder(table, path, hints) if is_e4(table) else read_delimited(table, hints)


def _refuse_workbook(path: Path, hints: Hints) -> Recording:
    raise ValueError("Workbooks are not read. Save the sheet as CSV.")


_READERS = (
    (bids.SUFFIXES, bids.read_bids),
    (electrophysiology.SUFFIXES, electrophysiology.read_with_mne),
    ((".zip",), read_e4_zip),
    ((".acq",), read_acq),
    ((".mat",), read_mat),
    ((".xlsx", ".xls", ".ods"), _refuse_workbook),
    (_TEXT, _read_any_text),
)
