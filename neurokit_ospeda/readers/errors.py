"""Turn an unexpected exception from reading a file into an error that tells the user what to do."""

import dis
import re
from pathlib import Path
from types import TracebackType

_PACKAGE = Path(__file__).parent.parent
# The general reader of text needs about this many times a file's size in memory, as measured in the benchmark.
_MEMORY_PER_BYTE = 7
# The libraries whose own deliberate errors are written for users, with the names by which users know them.
_LIBRARIES = {"mne": "MNE", "wfdb": "wfdb"}
# Their messages are cut to this many characters.
_MAX_DETAIL_LENGTH = 160


def is_own_error(error: BaseException) -> bool:
    """Return whether an error is one of this package's messages to the user, as opposed to an accident.

    Its type cannot tell, since a failed conversion or unpacking is a ValueError too.
    """
    origin = _origin(error)
    is_ours = Path(origin.tb_frame.f_code.co_filename).is_relative_to(_PACKAGE)
    return isinstance(error, ValueError) and is_ours and _is_raise_statement(origin)


def explained(error: Exception, path: Path) -> Exception:
    """Return the error to raise in place of one that a library raised, or that a damaged file caused by accident."""
    if isinstance(error, MemoryError):
        needed = _MEMORY_PER_BYTE * path.stat().st_size / 2**30
        return MemoryError(
            f"Reading {path.name} may need about {needed:.1f} GiB of memory, which is not available. Export only the "
            "EDA and its markers, or at a lower rate."
        )
    if isinstance(error, FileNotFoundError):
        missing = f" ({Path(error.filename).name})" if error.filename else ""
        return ValueError(f"A file that belongs to this recording is missing{missing}. Copy all its files together.")

    message = (
        f"It could not be read as a {path.suffix} file. It may be incomplete or damaged, or of a variant that is not "
        "supported. Copy it again, or export the EDA as CSV."
    )
    origin = _origin(error)
    library = _LIBRARIES.get(origin.tb_frame.f_globals.get("__name__", "").partition(".")[0])
    if library and str(error) and _is_raise_statement(origin):
        # Only the first clause says what is wrong. The rest is advice for those who call the library themselves.
        cause = re.split(r"\. |, please", str(error))[0]
        message += f" {library} reports: {cause[:_MAX_DETAIL_LENGTH]}"
    return ValueError(message)


def _origin(error: BaseException) -> TracebackType:
    """Return the innermost entry of an error's traceback."""
    entry = error.__traceback__
    assert entry is not None
    while entry.tb_next is not None:
        entry = entry.tb_next
    return entry


def _is_raise_statement(origin: TracebackType) -> bool:
    """Return whether the instruction at which an error began is a ``raise``."""
    return dis.opname[origin.tb_frame.f_code.co_code[origin.tb_lasti]] == "RAISE_VARARGS"
