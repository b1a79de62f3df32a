"""`run`: a folder of device files in, a study's tables out."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..analysis.source import check_window
from ..core.common import warn
from ..core.options import Spans, check_number
from ..core.pipeline import resolve_method
from ..readers.logs import LogFormat, read_exclusions
from ..readers.recording import Hints
from .discovery import find_recordings, folder_name
from .job import Settings, process
from .outputs import SUMMARY, SUMMARY_COLUMNS, as_csv, is_summary, own_files, publish, read_record, write_table
from .report import write_report
from .tables import write_study_tables

AnyPath = str | os.PathLike[str]

_PASSED_OVER = "passed_over.csv"
_FIGURES = [
    name
    for name in SUMMARY_COLUMNS
    if name not in ("file", "status", "format", "column", "unit", "method", "folder", "message")
]


def run(
    paths: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    *,
    sampling_rate: float | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    gain: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    method: str = "ospeda",
    window: tuple[float, float] = (1, 5),
    signals: bool = False,
    jobs: int = 1,
    progress: bool = True,
    event_column: str | int | None = None,
    events: AnyPath | None = None,
    event_onset: str = "onset",
    event_condition: str | None = None,
    event_unit: str | None = None,
    event_zero: str | None = None,
    event_offset: float = 0.0,
    exclude: AnyPath | ArrayLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Decompose every recording, and write the study's tables, its report, and a folder of outputs for each.

    A second run redoes only the recordings whose files, options or software have changed.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, and folders to search at any depth.
    out : path
        The folder for the outputs.
    sampling_rate, column, unit, gain, decimal, encoding, event_column
        As in `read_recording`; the rate is in Hz, and the gain in µS per volt.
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
    events : str, optional
        Each recording's log of stimuli, relative to its folder, such as ``"{stem}_events.csv"``.
        ``{stem}`` is its name without the ending, ``{folder}`` its folder's name, and ``*`` any text.
    event_onset, event_condition : str
        The log's columns. By default, the condition is taken from ``condition`` if there is one.
    event_unit : {"s", "ms"}, optional
        The unit of the log's times, if the column's name does not give it; by default s.
    event_zero : str, optional
        A column of the log whose first time is the start of the recording.
    event_offset : float
        Added to every onset of the log, in s.
    exclude : path or list of (start, stop), optional
        A table of ``file``, ``start`` and ``stop`` (s), as the report saves it; or spans for every recording.
    **options
        Passed to `decompose`.

    Returns
    -------
    DataFrame
        The summary: a row per recording, in µS and s. A bad file has the ``status`` "failed" and its
        reason under ``message``; it raises no error. Its ``attrs`` hold the path of the ``report``,
        and the reason for each file that was ``passed_over``.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    log = LogFormat(os.fspath(events or ""), event_onset, event_condition, event_unit, event_zero, event_offset)
    if (events is None and log != LogFormat("")) or (events is not None and event_column is not None):
        raise ValueError("--event-column is for a recording's own events; the other --event flags need --events.")
    exclusions = [Path(exclude)] if isinstance(exclude, str | os.PathLike) else []
    method, chosen = resolve_method(method, options if exclusions else {**options, "exclude": exclude})
    hints = Hints.of(sampling_rate, column, unit, decimal, encoding, event_column, gain)
    settings = Settings(method, chosen, hints, check_window(window), bool(signals), log if events else None)
    if check_number("jobs", jobs, -1, whole=True) == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")
    given = map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths)
    recordings, passed_over = find_recordings(given, log.pattern or None, exclusions)
    spans = dict.fromkeys(recordings.values(), chosen.exclude)
    spans |= _match_spans(read_exclusions(exclusions[0]), recordings) if exclusions else {}
    out = Path(out).absolute()
    folders = {path: out / folder_name(path) for path in recordings}
    _prepare(out, folders, warn_of_spans=exclude is None)

    each = {path: replace(settings, options=replace(chosen, exclude=spans[name])) for path, name in recordings.items()}
    tasks = (delayed(process)(path, folder, each[path]) for path, folder in folders.items())
    done = tqdm(Parallel(jobs, return_as="generator")(tasks), total=len(folders), unit="file", disable=not progress)
    records, names = list(done), list(recordings.values())
    summary = pd.DataFrame([record["summary"] for record in records], columns=SUMMARY_COLUMNS).assign(file=names)
    summary = summary.astype(dict.fromkeys(_FIGURES, float))
    write_table(summary, out / SUMMARY)
    write_study_tables(out, names, records)
    if passed_over or _PASSED_OVER in own_files(out):
        publish(out, _PASSED_OVER, [as_csv(pd.DataFrame(list(passed_over.items()), columns=["file", "reason"]))])
    report = write_report(out, summary, records, settings.window, spans, passed_over)
    summary.attrs = {"report": str(report), "passed_over": passed_over}
    return summary


def _match_spans(listed: dict[str, Spans], recordings: dict[Path, str]) -> dict[str, Spans]:
    """Return the spans under the recordings' names. The list may name a file by more, or less, of its path."""
    names, matched, unknown = set(recordings.values()), dict[str, Spans](), []
    for file, spans in listed.items():
        ending = "/" + file.replace("\\", "/").removeprefix("./").lstrip("/")
        fitting = [file] if file in names else [n for path, n in recordings.items() if path.as_posix().endswith(ending)]
        if len(fitting) > 1:
            raise ValueError(
                f"{file!r} in the exclusions may be {fitting[0]} or {fitting[1]}. Write it as in {SUMMARY}."
            )
        unknown += [] if fitting else [file]
        name = fitting[0] if fitting else file  # kept, so that the report saves it again
        matched[name] = matched.get(name, ()) + spans
    if unknown:
        warn(f"The exclusions name {len(unknown)} file(s) that this run does not have, such as {unknown[0]!r}.")
    return matched


def _prepare(out: Path, folders: dict[Path, Path], warn_of_spans: bool) -> None:
    """Create the output folder, unless writing there would replace a file that is not an output."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file. Give --out a folder.")
    targets = {folder.resolve() for folder in folders.values()}
    for path in folders:
        if path.resolve() == (out / SUMMARY).resolve() or path.resolve().parent in targets:
            raise ValueError(f"The input {path} would be overwritten. Choose another --out.")
    if (out / SUMMARY).exists() and not is_summary(out / SUMMARY):
        raise ValueError(f"{out / SUMMARY} exists and was not written by ospeda. Move it, or choose another --out.")
    if warn_of_spans and (
        count := sum(bool(read_record(f).get("options", {}).get("exclude")) for f in folders.values())
    ):
        warn(
            f"The last run excluded spans of {count} recording(s), and this one does not. To keep them, give --exclude."
        )
    out.mkdir(parents=True, exist_ok=True)
