"""`read_recording`: one entry point for every format."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from ..core.messages import collect_warnings, refuse_raw, warn
from . import bids, electrophysiology
from .errors import explained, is_own_error
from .frames import choose_sheet, read_parquet
from .lines import OTHER_LINES
from .matlab import read_mat
from .physionet import read_wfdb, wfdb_companions
from .recording import MAX_BYTES, MAX_LAZY_BYTES, Hints, Recording, check_size
from .text import large
from .text.cut import file_ends_in_cut_line, without_cut_line
from .text.decoding import read_text
from .text.delimited import read_delimited, read_large_delimited
from .text.table import parse_table
from .vendors import biopac, biotrace, e4, embrace, imotions, labchart, opensignals, wearables
from .workbooks import WORKBOOKS
from .xdf import read_xdf

TEXT = (".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz", ".txt.gz")
# Common binary formats that we cannot read: their suffixes, their vendor, and an export that we can read.
_UNSUPPORTED = {
    (".adicht", ".adidat"): ("LabChart", "LabChart text"),
    (".smr", ".smrx"): ("Spike2", "spreadsheet text or EDF"),
    (".wdq", ".wdh"): ("WinDaq", "CSV"),
    (".5fs", ".ams"): ("VU-AMS", "text or EDF"),
    (".poly5", ".s00"): ("TMSi", "EDF"),
    (".mwi", ".mwx"): ("MindWare", "text"),
    (".tdms",): ("LabVIEW", "CSV"),
    (".h5", ".hdf5", ".hdf"): ("general HDF5", "CSV, or from OpenSignals as text"),
}
# A text format is recognized within this many characters from the start (chosen).
_SIGNATURE_LENGTH = 100_000
# An opening bracket that is followed by at least 20 numbers.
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
        A table, a vendor's export, or a file that MNE reads; the manual lists the formats.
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
    refuse_raw(path)
    with collect_warnings() as notes:
        recording = read(Path(path), Hints(sampling_rate, column, unit, decimal, encoding, event_column, gain))
    for note in notes:
        if note.topic != OTHER_LINES:
            warn(note, note.topic)
    return recording


def read(path: Path, hints: Hints) -> Recording:
    """Read a file with the reader for its suffix, or as text. Any fault in its content raises a ValueError."""
    check_limit(path)
    if advice := export_advice(path):
        raise ValueError(f"This is {advice}.")
    reader = _reader_for(path) or _read_text_file
    try:
        return reader(path, hints)
    except (PermissionError, IsADirectoryError, Warning):  # these explain themselves
        raise
    except Exception as error:  # the formats' libraries raise many kinds
        if is_own_error(error):
            raise
        raise explained(error, path) from error


def _reader_for(path: Path) -> Callable[[Path, Hints], Recording] | None:
    """Return the reader for a file's suffix; None if the suffix is unknown."""
    for suffixes, reader in _READERS_BY_SUFFIX:
        if path.name.lower().endswith(suffixes):
            return reader
    return None


def check_limit(path: Path) -> None:
    """Refuse a file that is too large, before any of it is read."""
    lazy = path.name.lower().endswith(electrophysiology.SUFFIXES)
    check_size(path.stat().st_size, path, MAX_LAZY_BYTES if lazy else MAX_BYTES)


def export_advice(path: Path) -> str | None:
    """Return the name of an unsupported format and how to export it, as part of a sentence; None for other files."""
    for suffixes, (vendor, export) in _UNSUPPORTED.items():
        if path.suffix.lower() in suffixes:
            return f"a {vendor} file, which is not read; export it as {export}"
    return None


def is_readable(path: Path) -> bool:
    """Return whether a file has the suffix of a supported format."""
    return _reader_for(path) is not None


def companions(path: Path) -> list[Path]:
    """Return the other files on which the reading of a file depends."""
    if path.name.lower().endswith(bids.SUFFIXES):
        return bids.bids_companions(path)
    if path.suffix.lower() == ".avro":
        return [file for file in embrace.session_files(path) if file != path]
    if is_wfdb(path):
        header = path.with_suffix(".hea")
        return [file for file in [header, *wfdb_companions(header)] if file != path]
    return [*e4.e4_companions(path), *electrophysiology.mne_companions(path)]


def is_wfdb(path: Path) -> bool:
    """Return whether a file belongs to a WFDB record. Without a header beside it, a ``.dat`` file is text."""
    return path.suffix.lower() in (".hea", ".dat") and path.with_suffix(".hea").is_file()


def is_vendor_text(text: str) -> bool:
    """Return whether a text has the signature of one of the vendors' exports."""
    return any(has_signature(text[:_SIGNATURE_LENGTH]) for has_signature, _ in _TEXT_FORMATS)


def _read_text_file(path: Path, hints: Hints) -> Recording:
    """Read a file as text, unless it holds the samples of a WFDB record."""
    if is_wfdb(path):
        return read_wfdb(path, hints)
    if path.suffix.lower() != ".gz" and path.stat().st_size >= large.MIN_BYTES:
        # Whatever is wrong with a large file, the general code finds it again and says it better.
        with suppress(large.IrregularError, ValueError):
            with collect_warnings() as notes:
                recording = _read_large_text(path, hints)
            for note in notes:
                warn(note, note.topic, **note.facts)
            return recording
    return _parse_text(without_cut_line(read_text(path, hints.encoding)), path, hints)


def _read_large_text(path: Path, hints: Hints) -> Recording:
    """Read a large plain table or AcqKnowledge text in blocks. For another format, raise an `IrregularError`."""
    if file_ends_in_cut_line(path):
        raise large.IrregularError
    file = large.open_large(path, hints.encoding)
    reader = next(
        (reader for has_signature, reader in _TEXT_FORMATS if has_signature(file.head[:_SIGNATURE_LENGTH])), None
    )
    if reader is biopac.read_acq_text:
        return biopac.read_acq_text(file.head, hints, file)
    if reader is not None or e4.is_e4(head := parse_table(file.head, hints.decimal)):
        raise large.IrregularError
    return read_large_delimited(file, head, hints)


def _read_workbook(path: Path, hints: Hints) -> Recording:
    """Read the sheet with the EDA as if it were a text file."""
    text, hints = choose_sheet(path, hints)
    return _parse_text(text, path, hints, "workbook")


def _parse_text(text: str, path: Path, hints: Hints, format: str = "text") -> Recording:
    """Parse a text as a vendor's export if it has that vendor's signature, or else as a plain table."""
    head = text[:_SIGNATURE_LENGTH]
    for has_signature, reader in _TEXT_FORMATS:
        if has_signature(head):
            return reader(text, hints)
    try:
        table = parse_table(text, hints.decimal)
        if e4.is_e4(table):
            return e4.read_e4_folder(table, path, hints)
        return read_delimited(table, hints, format)
    except ValueError as error:
        if _LIST_IN_CELL.search(head):
            raise ValueError(
                "The cells hold whole lists of samples, as in EmbracePlus data turned into CSV. Pass the .avro "
                "files, or export a row per sample."
            ) from error
        raise


# The vendors' text formats: a test of the start of the text, and the reader. The first match is used.
_TEXT_FORMATS = (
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
# The first match is used, so BIDS files must come before plain text.
_READERS_BY_SUFFIX = (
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
