"""Work out all that can be known about a study before any recording is read, so that a wrong call fails at once."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .design import LogLine
from .discovery import StudyFiles, find_recordings, for_recording, logs_of
from .participants import name_conditions, name_subjects, read_participants
from .review import Correction, Exclusion, read_corrections, read_exclusions
from .settings import Settings
from .sheets import assign_lines, check_logs, check_owners_of_logs, locate_logs, shared_log_lines, skip_original_logs
from .stimuli import column_named


class Study(NamedTuple):
    """A study's recordings, their participants, and the tables that go with them."""

    out: Path  # the folder for the outputs
    settings: Settings
    found: StudyFiles
    subjects: dict[str, str]  # each recording's participant, by the recording's name
    own: dict[str, Settings]  # each recording's settings, with its exclusions, its condition and its lines of the log
    logs: dict[str, Path]  # the log of each recording that has exactly one
    labels: pd.DataFrame  # a row per recording, with the factors that its path gives
    demographics: pd.DataFrame  # the user's table of participants, as text and indexed by their labels
    exclusions: list[Exclusion]
    corrections: list[Correction]
    log_lines: dict[str, LogLine]  # the lines of the logs that recordings share, by their ``source`` in the design


def plan_study(paths: list[Path], out: Path, settings: Settings) -> Study:
    """Find the recordings, read the tables that go with them, and derive the settings of each recording.

    Parameters
    ----------
    paths : list of Path
        The files and folders that the user has given.
    out : Path
        The folder for the outputs. Nothing is written yet.
    settings : Settings
        The options for the whole study.

    Returns
    -------
    Study
        Everything that is needed to process the recordings and to gather their results.
    """
    # Step 1: find the recordings, and see what their paths say about them.
    files = find_recordings(paths, settings)
    located = locate_logs(settings, paths, files.recordings)
    if located != settings:
        settings = located
        files = find_recordings(paths, settings)  # now the logs are known as such
    files = skip_original_logs(files, settings)
    subjects, labels = name_subjects(files.recordings, settings.subject, settings.by)
    demographics = read_participants(files.participants, subjects)
    own = {name: for_recording(settings, path, name) for path, name in files.recordings.items()}

    # Step 2: find each recording's log and its rows. A missing or ambiguous log is reported with its recording.
    logs = {}
    for path, name in files.recordings.items():
        candidates = logs_of(path, own[name])
        if len(candidates) == 1:
            logs[name] = candidates[0].resolve()
    factors_from_logs = [
        factor for factor in settings.by if factor not in labels and not column_named(demographics, factor)
    ]
    check_owners_of_logs(logs, subjects, settings)
    check_logs(dict.fromkeys(logs.values()), settings, factors_from_logs)
    lines = assign_lines(logs, subjects, labels, settings)
    conditions = name_conditions(files.recordings, settings.condition)

    # Step 3: read the user's exclusions and corrections. Spans that were given as numbers apply to every recording.
    exclusions = read_exclusions(settings.exclude, files.recordings)
    exclusions += [Exclusion(name, start, stop, "") for name in subjects for start, stop in settings.options.exclude]
    corrections = read_corrections(settings.corrections, files.recordings)

    # Step 4: give each recording only what concerns it, so that a change to another does not cause it to be redone.
    spans = defaultdict(list)
    for exclusion in exclusions:
        spans[exclusion.file].append((exclusion.start, exclusion.stop))
    for name in subjects:
        options = replace(settings.options, exclude=tuple(spans[name]))
        own[name] = replace(own[name], options=options, own_condition=conditions.get(name), own_lines=lines.get(name))

    log_lines = shared_log_lines(logs, settings)
    return Study(out, settings, files, subjects, own, logs, labels, demographics, exclusions, corrections, log_lines)
