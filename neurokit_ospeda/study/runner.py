"""`run`: a folder of device files in, a study's tables out."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis.source import check_window
from ..core.options import check_number
from ..core.pipeline import resolve_method
from ..readers.recording import Hints
from .discovery import find_recordings, folder_name
from .job import Settings, process
from .outputs import SUMMARY, SUMMARY_COLUMNS, is_summary, write_table

AnyPath = str | os.PathLike[str]


def run(
    paths: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    *,
    sampling_rate: float | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    method: str = "ospeda",
    window: tuple[float, float] = (1, 5),
    signals: bool = False,
    jobs: int = 1,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Decompose every recording, and write ``summary.csv`` and a folder of outputs for each.

    A second run redoes only the recordings whose files, options or software have changed.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, and folders to search at any depth.
    out : path
        The folder for the outputs.
    sampling_rate, column, unit, decimal, encoding
        As in `read_recording`; the rate is in Hz.
    method : {"ospeda", "ospeda_adaptive"}
        As in `decompose`.
    window : (float, float)
        The response window for recordings with events, in s after each.
    signals : bool
        Whether to write the components of every sample too.
    jobs : int
        Recordings at a time, through joblib and its active back end; -1 for all cores.
    progress : bool
        Whether to show a progress bar.
    **options
        Passed to `decompose`.

    Returns
    -------
    DataFrame
        The summary: a row per recording, in µS and s. A bad file has the ``status`` "failed" and its
        reason under ``message``; it raises no error.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    hints = Hints(sampling_rate, None if column is None else str(column), unit, decimal, encoding)
    settings = Settings(*resolve_method(method, options), hints, list(check_window(window)), bool(signals))
    if check_number("jobs", jobs, -1, whole=True) == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")
    recordings = find_recordings(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    out = Path(out).absolute()
    folders = {path: out / folder_name(path) for path in recordings}
    _prepare(out, folders)

    tasks = (delayed(process)(path, folder, settings) for path, folder in folders.items())
    rows = tqdm(Parallel(jobs, return_as="generator")(tasks), total=len(folders), unit="file", disable=not progress)
    summary = pd.DataFrame(list(rows), columns=SUMMARY_COLUMNS).assign(file=list(recordings.values()))
    summary = summary.astype({"n_scrs": float, "n_trials": float})
    write_table(summary, out / SUMMARY)
    return summary


def _prepare(out: Path, folders: dict[Path, Path]) -> None:
    """Create the output folder, unless writing there would replace a file that is not an output."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file. Give --out a folder.")
    targets = {folder.resolve() for folder in folders.values()}
    for path in folders:
        if path.resolve() == (out / SUMMARY).resolve() or path.resolve().parent in targets:
            raise ValueError(f"The input {path} would be overwritten. Choose another --out.")
    if (out / SUMMARY).exists() and not is_summary(out / SUMMARY):
        raise ValueError(f"{out / SUMMARY} exists and was not written by ospeda. Move it, or choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
