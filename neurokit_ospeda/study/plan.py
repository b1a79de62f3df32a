"""What is known of a study before any recording is read. A bad call ends here."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .discovery import Found, find_recordings, logs_of
from .participants import name_conditions, name_subjects
from .review import Correction, Exclusion, read_corrections, read_exclusions
from .settings import Settings
from .sheets import check_logs, own_lines, with_sheet_found, without_sources


class Study(NamedTuple):
    """The recordings, whose they are, and the tables that go with them."""

    out: Path
    settings: Settings
    found: Found
    subjects: dict[str, str]  # by each recording's name
    own: dict[str, Settings]  # likewise
    logs: dict[str, Path]  # likewise, if it has one
    labels: pd.DataFrame  # a row for each recording's name, with the factors that its path gives
    exclusions: list[Exclusion]
    corrections: list[Correction]


def plan_study(paths: list[Path], out: Path, settings: Settings) -> Study:
    """Find the recordings, and read the tables that go with them."""
    found = find_recordings(paths, settings)
    settings = with_sheet_found(settings, paths, found.recordings)
    found = without_sources(found, settings)
    subjects, labels = name_subjects(found.recordings, settings.subject, settings.by)
    candidates = {name: logs_of(path, settings) for path, name in found.recordings.items()}
    logs = {name: files[0].resolve() for name, files in candidates.items() if len(files) == 1}
    check_logs(dict.fromkeys(logs.values()), settings, [name for name in settings.by if name not in labels])
    lines = own_lines(logs, subjects, labels, settings)
    conditions = name_conditions(found.recordings, settings.condition)
    exclusions = read_exclusions(settings.exclude, found.recordings)
    exclusions += [Exclusion(name, *span, "") for name in subjects for span in settings.options.exclude]
    corrections = read_corrections(settings.corrections, found.recordings)
    spans, own = defaultdict(list), {}
    for exclusion in exclusions:
        spans[exclusion.file].append((exclusion.start, exclusion.stop))
    for name in subjects:
        options = replace(settings.options, exclude=tuple(spans[name]))
        own[name] = replace(settings, options=options, own_condition=conditions.get(name), own_lines=lines.get(name))
    return Study(out, settings, found, subjects, own, logs, labels, exclusions, corrections)
