"""The record of a recording: what its outputs were made from, and what the study's tables need to know of them.

`job.process` builds the record and stores it as ``record.json`` in the recording's output folder. Later runs read it
to decide whether the outputs are still current. The keys are therefore a file format, and must not be renamed.
"""

from typing import Any, TypedDict

from ..readers.logs.placing import Vote


class MeanResponse(TypedDict):
    """The average signal around the stimuli of one condition in one recording."""

    # The number of trials that were averaged.
    trials: int
    # The change of the signal since the stimulus, in µS, at each of `quality.response_times`.
    mean: list[float]


class Record(TypedDict, total=False):
    """All that is known of one recording after it was processed.

    Every key is optional, because a record has one of these forms:

    - Complete: every key, although ``format_version`` is only in the stored record and ``edited`` is never in it.
    - Failed with an error: only ``summary`` and ``topics``. This form is not stored.
    - Unfinished: only ``format_version``, ``source`` and ``digests``. It is stored while outputs are written or
      removed, so that the run after an interruption knows which files it may replace.
    - Empty, if the folder has no record.

    A record that an earlier release stored may also lack the keys that were added since.
    """

    # The version of this file format; see `outputs.FORMAT_VERSION`.
    format_version: int

    # ---- Provenance. If any of it changes, apart from the folders of the files, the recording is processed again.

    # The path of the recording.
    source: str
    # The SHA-256 of each input, by its path: the recording, its companion files, and its logs.
    inputs: dict[str, str]
    # The versions of this package, of Python, and of the numerical libraries, by their names.
    versions: dict[str, str]

    # ---- Also provenance: the recording's `Settings`, as JSON returns them (lists for tuples, dicts for classes).

    # The name of the decomposition method.
    method: str
    # The fields of the method's `Options`. Among them, ``exclude`` lists the excluded (start, stop) spans in s.
    options: dict[str, Any]
    # The fields of the `Hints` for reading the file.
    hints: dict[str, Any]
    # The response windows, each as (start, stop) in s after the stimulus.
    windows: list[list[float]]
    # The first of those windows.
    window: list[float]
    # Which response in a window is scored: "first" or "largest".
    response: str
    # The highest acceptable detection limit in µS, if there is one.
    max_limit: float | None
    # Whether ``signals.csv`` is written.
    signals: bool
    # The fields of the `LogFormat`, if the events come from a log.
    events: dict[str, Any] | None
    # The codes of the markers that are stimuli; empty for all.
    event_codes: list[str]
    # The (column, value) pairs that select the rows of the log.
    where: list[list[str]]
    # The names of the blocks; empty if the events name them, and None if the events are not blocks.
    blocks: list[str] | None
    # The condition that was found in the recording's path, if each file is one block.
    own_condition: str | None
    # The recording's lines in a log that it shares with others.
    own_lines: list[int] | None
    # The length of consecutive scoring windows in s, if they are wanted.
    every: float | None

    # ---- Results.

    # The lines of the log that were neither scored nor filtered out, because they have no onset.
    skipped_lines: list[int]
    # What the recording shows about how its log's ambiguous times are read, if they are ambiguous.
    time_vote: Vote | None
    # The reading that was used instead of its own choice, if the other recordings of its sheet outvoted it.
    time_reading: str | None
    # The date and time of the first sample in ISO 8601, if the file states them.
    start_time: str | None
    # The methods text for this recording alone.
    methods_text: str
    # The description of the method without this recording's exclusions, for the study's ``methods.txt``.
    study_methods_text: str
    # The parameters that the method estimated; see `Decomposition.estimates`.
    estimates: dict[str, float]
    # The average signal around the stimuli, by condition.
    mean_responses: dict[str, MeanResponse]
    # The SHA-256 of the EDA samples, which reveals two files that hold the same recording.
    samples: str
    # The range of the signal around each trial in µS, in the order of the trials; None where nothing was recorded.
    trial_ranges: list[float | None]
    # The (start, stop) spans in s that were not scored, for the report's timeline.
    invalid: list[list[float]]
    # The names of the outputs in the recording's folder. The key is present only if the recording was decomposed.
    files: list[str]
    # The SHA-256 of each of those outputs as it was written, in a list of one. An edited file no longer matches.
    digests: dict[str, list[str]]
    # The distinct topics of the warnings, with "failed" first if the recording failed.
    topics: list[str]
    # The recording's row of ``summary.csv``, without the columns that depend on the rest of the study.
    summary: dict[str, Any]
    # The names of the outputs in the folder that a user has edited, and that were left alone.
    edited: list[str]
