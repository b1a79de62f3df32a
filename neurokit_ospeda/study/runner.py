"""`run`, which turns a folder of device files into a study's tables and report.

It has three stages: `plan.plan_study` finds the files, `job.process` handles each recording on its own, and
`gathering.gather` combines their results.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..core.messages import as_flags, counted, named, option, uses_flags, warn
from ..core.options import check_number
from ..core.pipeline import resolve_method
from ..readers.logs.log import LogFormat
from ..readers.recording import Hints
from .folders import output_folders
from .gathering import gather
from .job import process
from .outputs import SUMMARY, exclusive_use, is_summary, own_files, read_record, remove_stale_data
from .plan import Study, plan_study
from .record import Record
from .review import warn_of_dropped_corrections
from .settings import Settings, as_texts, check_contrasts, check_where, check_windows
from .sheet_times import required_readings

AnyPath = str | os.PathLike[str]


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
    window: ArrayLike = (1, 5),
    response: str = "first",
    max_limit: float | None = None,
    transform: str | None = None,
    subject: str | None = None,
    ignore: str | Iterable[str] = (),
    signals: bool = False,
    jobs: int = 1,
    progress: bool = True,
    event_column: str | int | Sequence[str | int] | None = None,
    event_code: str | int | Iterable[str | int] = (),
    events: AnyPath | None = None,
    event_onset: str = "onset",
    event_condition: str | None = None,
    event_unit: str | None = None,
    event_zero: str | None = None,
    event_offset: float = 0.0,
    event_pulse: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] = (),
    by: str | Iterable[str] = (),
    contrast: Iterable[Any] = (),
    blocks: bool | Iterable[str] | None = None,
    condition: str | None = None,
    every: float | None = None,
    exclude: AnyPath | Sequence[AnyPath] | ArrayLike | None = None,
    corrections: AnyPath | Sequence[AnyPath] | None = None,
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
    window : (float, float) or list of them
        The response window, or several, in s after each event.
    response : {"first", "largest"}
        As in `score_trials`.
    max_limit : float, optional
        In µS. Trials and time are left out where noise or movement alone makes the detection limit higher.
    transform : {"sqrt", "log", "z", "range"}, optional
        As in `summarise_trials`, for ``subjects.csv`` and the figures.
    subject : str, optional
        A regular expression, whose first group in a recording's path names the participant. By default that is
        BIDS's ``sub-`` label, or else the file.
    ignore : str or iterable of str
        Patterns such as ``"*_ratings.csv"``, of files or folders that are not recordings.
    signals : bool
        Whether to write the components of every sample too.
    jobs : int
        How many recordings are processed at a time, through joblib and its active back end; -1 for all cores.
    progress : bool
        Whether to show a progress bar on a terminal.
    event_code : str, int or iterable of them
        The codes of the recording's events that mark the stimuli; by default all. A log is aligned with these.
    events : str, optional
        Each recording's log of stimuli, relative to its folder, such as ``"{stem}_events.csv"``.
        ``{stem}`` is its name without the ending, ``{folder}`` its folder's name, ``{subject}`` its participant's
        label, and ``*`` any text.
        It may also be one sheet for all recordings, such as ``design.csv``, with a column that names the participant
        or the file of each row.
        With `event_column`, the log is aligned with that column's pulses, as by `align_events`.
    event_onset, event_condition : str
        The log's columns. By default, the condition is taken from ``condition`` if there is one.
    event_unit : {"s", "ms", "min"}, optional
        The unit of the log's times, if the column's name does not give it; by default s.
        Of a time such as ``10:01``, it is that of the last part.
    event_zero : str, optional
        A column of the log whose first time is the start of the recording.
    event_offset : float
        Added to every onset of the log, in s. If the log is aligned with pulses, it is added afterwards.
    event_pulse : str, optional
        The log's column whose times the pulses mark, if that is not `event_onset`, such as a cue before the stimulus.
    where : str, iterable of str, or mapping
        Such as ``"phase=test"``: only those rows of the log are trials or blocks. A column may have several values.
    by : str or iterable of str
        Further factors: columns of the log or of the participants' table, or named groups of `subject`.
    contrast : (str, str) or list of them
        Pairs of conditions, which ``contrasts.csv`` compares as `compare_conditions` does.
    blocks : bool or iterable of str, optional
        If true, the events are blocks. Each lasts its ``duration``, until its ``end``, or else until the next.
        Names label them in order, and ``"-"`` skips one.
    condition : str, optional
        A regular expression. Each file is one block, named by the first group in its path.
    every : float, optional
        Also score windows of this length in s, within the blocks if there are any.
    exclude : path, list of paths, or list of (start, stop), optional
        A table of ``file``, ``start`` and ``stop`` (s), as the report saves it; or spans for every recording.
    corrections : path or list of paths, optional
        A table of ``file``, ``onset`` (s) and ``magnitude`` (µS; empty for a missing trial), as the report saves
        it. It may have ``window_start`` (s) and ``reason``.
    **options
        Passed to `decompose`.

    Returns
    -------
    DataFrame
        The summary: a row per recording, in µS and s. A bad file has the ``status`` "failed" and its
        reason under ``message``; it raises no error. Its ``attrs`` hold the paths of the ``report``
        and the ``summary``, the reason for each skipped file (``passed_over``), and the ``design`` and the
        ``contrasts`` in words.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> pd.DataFrame({"EDA (uS)": eda}).to_csv("p01.csv", index=False)
    >>> pd.DataFrame({"onset": [0, 60], "condition": ["rest", "task"]}).to_csv("times.csv", index=False)
    >>> summary = osp.run("p01.csv", "results", sampling_rate=4, events="times.csv", blocks=True)
    >>> print(summary.attrs["design"])
    Design: 1 participant. The usual blocks: 1 × 'rest' of 60 s, 1 × 'task' of 60 s.
    """
    # Check the arguments, and gather them as settings.
    pattern = os.fspath(events or "")
    log = LogFormat(pattern, event_onset, event_condition, event_unit, event_zero, event_offset, event_pulse)
    if events is None and log != LogFormat(""):
        raise ValueError(
            f"Apart from {named('event_column')} and {named('event_code')}, the event options describe a log. "
            f"Name the logs with {option('events')}."
        )
    if check_number("jobs", jobs, -1, whole=True) == 0:
        raise ValueError(f"{named('jobs')} must be 1 or more, or -1 for all cores.")
    # `exclude` holds either the paths of tables, or spans. Spans are an option of every recording's decomposition.
    exclusion_tables = _table_paths(exclude)
    if not exclusion_tables:
        options["exclude"] = exclude
    method, method_options = resolve_method(method, options)
    settings = Settings(
        method=method,
        options=method_options,
        hints=Hints(sampling_rate, column, unit, decimal, encoding, event_column, gain),
        windows=check_windows(window),
        response=response,
        max_limit=max_limit,
        signals=bool(signals),
        events=log if events else None,
        event_codes=as_texts(event_code),
        where=check_where(where),
        blocks=_block_names(blocks),
        condition=condition,
        every=every,
        by=tuple(name for name in dict.fromkeys(as_texts(by)) if name != "condition"),  # The condition always is one.
        contrasts=check_contrasts(contrast),
        subject=subject,
        transform=transform,
        corrections=_table_paths(corrections),
        exclude=exclusion_tables,
        ignore=as_texts(ignore),
    )

    # Find the recordings and their output folders. Nothing is written yet, so a bad call leaves no trace.
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    study = plan_study([Path(path) for path in paths], Path(out).absolute(), settings)
    folders = output_folders(study.found.recordings, study.out)
    _check_output_folder(study.out, folders)

    # Process each recording, and then combine their results.
    with exclusive_use(study.out):
        if exclude is None:
            _warn_of_dropped_exclusions(folders.values())
        warn_of_dropped_corrections(study.out, study.corrections, study.settings)
        records = _process_all(study, study.own, folders, jobs, progress)
        # A shared sheet's times are read in one way for all. Redo the recordings that read them in another.
        outvoted = {
            name: replace(study.own[name], own_reading=reading)
            for name, reading in required_readings(study.logs, records).items()
            if reading != records[name].get("time_reading")
        }
        if outvoted:
            records |= _process_all(study, outvoted, folders, jobs, progress, redo=True)
        remove_stale_data(study.out, folders.values())
        return gather(study, list(records.values()))


def _block_names(blocks: bool | Iterable[str] | None) -> tuple[str, ...] | None:
    """Return the names of the blocks; empty if the events name them, and None if the events are not blocks."""
    if blocks is None or blocks is False:
        return None
    if blocks is True:
        return ()
    return as_texts(blocks)


def _table_paths(given: Any) -> tuple[Path, ...]:
    """Return the distinct paths in the argument `exclude` or `corrections`, which may hold one, several, or none."""
    items = given if isinstance(given, list | tuple) else [given]
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    return tuple(dict.fromkeys(paths))


def _check_output_folder(out: Path, folders: dict[Path, Path]) -> None:
    """Raise a ValueError if writing to `out` would replace a file that is not an output.

    `folders` maps the path of each recording to its output folder.
    """
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file. Give {named('out')} a folder.")
    summary = out / SUMMARY
    resolved_folders = {folder.resolve() for folder in folders.values()}
    for path in folders:
        if path.resolve() == summary.resolve() or path.resolve().parent in resolved_folders:
            raise ValueError(f"The input {path} would be overwritten. Choose another {option('out')}.")
    is_our_summary = is_summary(summary) or SUMMARY in own_files(out)
    if summary.exists() and not is_our_summary:
        raise ValueError(f"{summary} exists and was not written by ospeda. Move it, or choose another {option('out')}.")


def _warn_of_dropped_exclusions(folders: Iterable[Path]) -> None:
    """Warn, in a run without exclusions, if the records in the output folders show that the last run had some."""
    n_recordings = 0
    for folder in folders:
        if read_record(folder).get("options", {}).get("exclude"):
            n_recordings += 1
    if n_recordings:
        warn(
            f"The last run excluded spans of {counted(n_recordings, 'recording')}, and this one does not. "
            f"To keep them, give {option('exclude')}."
        )


def _process_in_worker(path: Path, folder: Path, settings: Settings, redo: bool, flags: bool) -> Record:
    """Process one recording. A worker does not inherit whether messages name `flags` or keywords, so it is told."""
    with as_flags(flags):
        return process(path, folder, settings, redo)


def _process_all(
    study: Study, own: dict[str, Settings], folders: dict[Path, Path], jobs: int, progress: bool, redo: bool = False
) -> dict[str, Record]:
    """Process the recordings that have `own` settings, `jobs` at a time. Return their records by name, in order."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    paths = {name: path for path, name in study.found.recordings.items() if name in own}
    tasks = [
        delayed(_process_in_worker)(path, folders[path], own[name], redo, uses_flags()) for name, path in paths.items()
    ]
    try:
        # A generator lets the progress bar advance with each recording.
        parallel = Parallel(jobs, return_as="generator")
    except ValueError:  # Some back ends can return their results only all at once.
        parallel = Parallel(jobs)
    # With None, tqdm shows its bar only on a terminal.
    hide_progress = None if progress else True
    records = tqdm(parallel(tasks), total=len(tasks), unit="file", disable=hide_progress)
    return dict(zip(paths, records, strict=True))
