"""`read_recording`: one entry point for every format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..core.messages import as_flags, collect_warnings, warn
from . import bids, electrophysiology
from .columns import NoEdaError
from .frames import WORKBOOKS, choose_sheet, read_parquet
from .lines import OTHER_LINES
from .matlab import read_mat
from .physionet import read_wfdb, wfdb_companions
from .recording import MAX_BYTES, MAX_LAZY_BYTES, Hints, Recording, check_size
from .text.decoding import read_text
from .text.delimited import read_delimited
from .text.table import parse_table
from .vendors import biopac, biotrace, e4, embrace, imotions, labchart, opensignals, wearables
from .xdf import read_xdf

TEXT = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz", ".txt.gz")
# Binary formats that labs often have: whose each is, and what its software exports that is read.
_UNREAD = {
    (".adicht", ".adidat"): ("LabChart", "LabChart text"),
    (".smr", ".smrx"): ("Spike2", "spreadsheet text or EDF"),
    (".wdq", ".wdh"): ("WinDaq", "CSV"),
    (".5fs", ".ams"): ("VU-AMS", "text or EDF"),
    (".poly5", ".s00"): ("TMSi", "EDF"),
    (".mwi", ".mwx"): ("MindWare", "text"),
    (".tdms",): ("LabVIEW", "CSV"),
    (".h5", ".hdf5", ".hdf"): ("general HDF5", "CSV, or from OpenSignals as text"),
}
_SPEAK_FOR_THEMSELVES = (PermissionError, IsADirectoryError, MemoryError, Warning)
_HEAD = 100_000  # characters within which a format shows its signature
_LIST_IN_CELL = re.compile(r"\[\s*(-?[\d.]+(e-?\d+)?[,\s]+){20}")


def read_recording(
    path: str | os.PathLike[str],
    sampling_rate: float | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    event_column: str | int | Sequence[str | int] | None = None,
    gain: float | None = None,
) -> Recording:
    """Read the EDA channel of a device file.

    Parameters
    ----------
    path : str or path
        A table, a maker's export, or a file that MNE reads; the manual lists the formats.
    sampling_rate : float, optional
        In Hz, for a file that states no rate and has no time column.
    column : str or int, optional
        The EDA's name, or its position counted from 1, if the names do not show it.
    unit : str, optional
        The unit of the stored numbers, if the file states none or a wrong one.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        The code page of a text that is neither Unicode nor Western European.
    event_column : str, int or list of them, optional
        The name or position of the column, channel or stream that marks the events. Of several, each names a
        condition; digital inputs that pulse together make one code.
    gain : float, optional
        The amplifier's µS per volt, for a channel that is stored as a voltage.

    Returns
    -------
    Recording
        The signal in µS, its rate in Hz, and any events.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> pd.DataFrame({"EDA (uS)": eda}).to_csv("p01.csv", index=False)
    >>> recording = osp.read_recording("p01.csv", sampling_rate=4)
    >>> recording.column, recording.eda.size
    ('EDA (uS)', 480)
    """
    with as_flags(), collect_warnings() as notes:  # the manual describes the options of files by their flags
        recording = read(Path(path), Hints(sampling_rate, column, unit, decimal, encoding, event_column, gain))
    for note in notes:
        if note.topic != OTHER_LINES:
            warn(note, note.topic)
    return recording


def read(path: Path, hints: Hints) -> Recording:
    """Read a file by its ending. Whatever is wrong with its content becomes a ValueError."""
    check_limit(path)
    if advice := export_advice(path):
        raise ValueError(f"This is {advice}.")
    reader = next((reader for endings, reader in _READERS if path.name.lower().endswith(endings)), _read_text_file)
    try:
        return reader(path, hints)
    except Exception as error:  # the formats' libraries raise all sorts
        if type(error) in (ValueError, NoEdaError) or isinstance(error, _SPEAK_FOR_THEMSELVES):
            raise
        reason = f"{type(error).__name__}: {error}"[:160]
        raise ValueError(f"It could not be read as a {path.suffix} file ({reason}). Export the EDA as CSV.") from error


def check_limit(path: Path) -> None:
    """Refuse a file that is too large, before any of it is read."""
    lazy = path.name.lower().endswith(electrophysiology.SUFFIXES)
    check_size(path.stat().st_size, path, MAX_LAZY_BYTES if lazy else MAX_BYTES)


def export_advice(path: Path) -> str | None:
    """Name a common format that is not read, and the export that is."""
    for endings, (maker, export) in _UNREAD.items():
        if path.suffix.lower() in endings:
            return f"a {maker} file, which is not read; export it as {export}"
    return None


def is_readable(path: Path) -> bool:
    """Tell whether a name ends like a format that can be read."""
    return path.name.lower().endswith(tuple(ending for endings, _ in _READERS for ending in endings))


def companions(path: Path) -> list[Path]:
    """Return the other files on which the reading of a file depends."""
    if path.name.lower().endswith(bids.SUFFIXES):
        return bids.bids_companions(path)
    if path.suffix.lower() == ".avro":
        return [file for file in embrace.session_files(path) if file != path]
    if _is_wfdb(path):
        return [file for file in [path.with_suffix(".hea"), *wfdb_companions(path.with_suffix(".hea"))] if file != path]
    return [*e4.e4_tags(path), *electrophysiology.mne_companions(path)]


def _is_wfdb(path: Path) -> bool:
    return path.suffix.lower() in (".hea", ".dat") and path.with_suffix(".hea").is_file()


def _read_text_file(path: Path, hints: Hints) -> Recording:
    return read_wfdb(path, hints) if _is_wfdb(path) else _read_any_text(read_text(path, hints.encoding), path, hints)


def _read_workbook(path: Path, hints: Hints) -> Recording:
    text, hints = choose_sheet(path, hints)
    return _read_any_text(text, path, hints, "workbook")


def _read_any_text(text: str, path: Path, hints: Hints, format: str = "text") -> Recording:
    head = text[:_HEAD]
    for is_mine, reader in _SIGNATURES:
        if is_mine(head):
            return reader(text, hints)
    try:
        table = parse_table(text, hints.decimal)
        return e4.read_e4_folder(table, path, hints) if e4.is_e4(table) else read_delimited(table, hints, format)
    except ValueError as error:
        if _LIST_IN_CELL.search(head):
            raise ValueError(
                "The cells hold whole lists of samples, as in EmbracePlus data turned into CSV. Pass the .avro "
                "files, or export a row per sample."
            ) from error
        raise


_SIGNATURES = (
    (opensignals.is_opensignals, opensignals.read_opensignals),
    (labchart.is_labchart, labchart.read_labchart),
    (biopac.is_acq_text, biopac.read_acq_text),
    (biotrace.is_biotrace, biotrace.read_biotrace),
    (imotions.is_imotions, imotions.read_imotions),
    (wearables.is_esense, wearables.read_esense),
    (wearables.is_emotibit, wearables.read_emotibit),
    (wearables.is_nuanic, wearables.read_nuanic),
    (e4.is_e4_log, e4.read_e4_log),
)
_READERS = (
    (bids.SUFFIXES, bids.read_bids),
    (electrophysiology.SUFFIXES, electrophysiology.read_with_mne),
    ((".zip",), e4.read_e4_zip),
    ((".acq",), biopac.read_acq),
    ((".avro",), embrace.read_embrace),
    ((".mat",), read_mat),
    ((".xdf",), read_xdf),
    ((".hea",), read_wfdb),
    ((".parquet",), read_parquet),
    (tuple(WORKBOOKS), _read_workbook),
    (TEXT, _read_text_file),
)
