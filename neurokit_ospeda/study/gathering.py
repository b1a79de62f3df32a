"""Combine the results of all recordings into the study's tables, figures and report."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..core.messages import counted, named, option, warn
from ..core.prepare.units import shown_unit
from . import figures
from .comparison import compare_participants, warn_of_spellings
from .design import COLUMNS, FAILED, drop_duplicate_rows, lost_recordings, outside_notes
from .methods import methods_paragraphs
from .outputs import SUMMARY, SUMMARY_COLUMNS, all_or_none, csv_chunks, publish, withdraw
from .participants import read_participants
from .plan import Study
from .quality import quality_flags, trial_shares
from .record import Record
from .report import Contents, write_report
from .review import apply_corrections, notes_on_large_corrections, remember_corrections
from .stimuli import column_named, unplaced_design
from .subject_table import cells_of_blocks, cells_of_trials, subject_table
from .tables import joined_intervals, joined_scrs, joined_trials, load_table, order_trial_columns, with_path_factors

# The columns of summary.csv that hold text. All others hold numbers.
_TEXT_COLUMNS = ("file", "status", "format", "column", "unit", "method", "folder", "message", "subject", "flags")
# A temporary column of the design: the number of a row within its recording, from 1. The leading space keeps the
# name apart from the columns of a log, which never begin with one.
_ROW_NUMBER = " number"


class _ParticipantOutputs(NamedTuple):
    """The outputs in which each participant counts once. A study without scores has none of them."""

    table: pd.DataFrame | None  # subjects.csv
    key: pd.DataFrame | None  # subjects_key.csv
    figures: dict[str, str]  # the text of each SVG file, by its name


def gather(study: Study, records: list[Record]) -> pd.DataFrame:
    """Write the files that describe the whole study.

    All tables are first built in memory, except for ``scrs.csv``, and then replace the old ones together.

    Parameters
    ----------
    study : Study
        The plan of the study.
    records : list of Record
        The record of each recording, in the order of ``study.subjects``.

    Returns
    -------
    DataFrame
        The summary, with a row per recording, as `run` returns it.
    """
    out = study.out
    settings = study.settings
    subjects = study.subjects
    records_by_name = dict(zip(subjects, records, strict=True))
    # The output folders of the recordings that were decomposed.
    folders = {name: out / record["summary"]["folder"] for name, record in records_by_name.items() if "files" in record}
    _warn_of_edits(records)

    # Join the designs and the scores of the recordings, and apply the reviewer's corrections.
    design = _joined_design(study, folders)
    trials = _rows_in_design(joined_trials(folders, subjects), "trial", design)
    trials = with_path_factors(trials, study.labels)
    trials, corrections = apply_corrections(trials, study.corrections)
    blocks = _rows_in_design(joined_intervals(folders, subjects, "blocks"), "block", design)
    blocks = with_path_factors(blocks, study.labels)
    windows = with_path_factors(joined_intervals(folders, subjects, "windows"), study.labels)
    scores = blocks if settings.has_blocks else trials

    # Make the checks that need the whole study, and enter their outcome in the summary.
    topics = {name: record["topics"] for name, record in records_by_name.items()}
    lost = lost_recordings(design, subjects, topics, settings.events is not None)
    demographics = read_participants(study.found.participants, subjects)
    comparison = compare_participants(study, design, records_by_name, demographics)
    durations = {name: records_by_name[name]["summary"]["duration"] for name in folders}
    signal_ranges = {name: records_by_name[name]["trial_ranges"] for name in folders}
    notes_by_flag = {
        "onsets outside the recording": outside_notes(design, durations, settings),
        "a correction is too large": notes_on_large_corrections(trials, signal_ranges),
    }
    summary = _summary_table(records, trials, subjects, comparison.flags, notes_by_flag)

    # Name the tables. A table that is None does not apply to this run, and an old copy of it is removed.
    skipped = study.found.passed_over
    design_is_input = any(log.resolve() == (out / "design.csv").resolve() for log in study.logs.values())
    design_name = "ospeda_design.csv" if design_is_input else "design.csv"
    by_participant = _participant_outputs(study, scores, demographics, summary, lost)
    tables = {
        design_name: with_path_factors(design.drop(columns=_ROW_NUMBER), study.labels),
        "trials.csv": order_trial_columns(trials),
        "blocks.csv": blocks if settings.has_blocks else None,
        "windows.csv": None if settings.every is None else windows,
        "passed_over.csv": pd.DataFrame(skipped.items(), columns=["file", "reason"]) if skipped else None,
        "subjects.csv": by_participant.table,
        "subjects_key.csv": by_participant.key,
    }
    methods = methods_paragraphs(records_by_name, design, scores, lost, settings)

    with all_or_none(out):
        summary_path = publish(out, SUMMARY, csv_chunks(summary))
        publish(out, "scrs.csv", joined_scrs(folders))
        for name, table in tables.items():
            if table is None:
                withdraw(out, name)
            else:
                publish(out, name, csv_chunks(table))
        for name in figures.FILE_NAMES:
            if name not in by_participant.figures:
                withdraw(out, name)
        figure_paths = [publish(out, name, [svg]) for name, svg in by_participant.figures.items()]
        publish(out, "methods.txt", (f"{paragraph}\n" for paragraph in methods))
        contents = Contents(
            summary=summary,
            records=records,
            design=design,
            design_description=comparison.description,
            methods=methods,
            figures=figure_paths,
            exclusions=study.exclusions,
            corrections=corrections,
            skipped=skipped,
        )
        report_path = write_report(out, contents, settings)
    remember_corrections(out, corrections, settings)

    summary.attrs = {
        "report": str(report_path),
        "summary": str(summary_path),
        "passed_over": skipped,
        "design": "\n".join(comparison.description),
    }
    return summary


def _joined_design(study: Study, folders: dict[str, Path]) -> pd.DataFrame:
    """Return the design of the whole study. It includes the rows of failed recordings, which count as missing."""
    parts = []
    for path, name in study.found.recordings.items():
        if name in folders:
            rows = load_table(folders[name], "design")
        else:
            rows = unplaced_design(path, study.own[name], FAILED)
        if len(rows):
            parts.append(rows.assign(file=name, subject=study.subjects[name], **{_ROW_NUMBER: rows.index + 1}))
    if not parts:
        parts.append(pd.DataFrame(columns=[*COLUMNS, _ROW_NUMBER]))

    design = pd.concat(parts, ignore_index=True)
    design = design[[*COLUMNS, *design.columns.drop(COLUMNS)]]
    design = design.astype({"onset": float, "duration": float})
    return drop_duplicate_rows(design, study.logs, study.settings.aligns, study.log_lines)


def _rows_in_design(scores: pd.DataFrame, number_column: str, design: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of those rows that remain in the study's design.

    When a session was recorded in several files that share a log, each file was scored for all of the log's rows.
    The design keeps each row only once. `number_column` is the column of `scores` that numbers a recording's rows.
    """
    if not len(scores):
        return scores
    design_keys = pd.MultiIndex.from_frame(design[["file", _ROW_NUMBER]])
    score_keys = pd.MultiIndex.from_frame(scores[["file", number_column]])
    return scores[score_keys.isin(design_keys)].reset_index(drop=True)


def _summary_table(
    records: list[Record],
    trials: pd.DataFrame,
    subjects: dict[str, str],
    comparison_flags: dict[str, list[str]],
    notes_by_flag: dict[str, dict[str, str]],
) -> pd.DataFrame:
    """Return ``summary.csv``: the recordings' own rows, completed with what depends on the whole study.

    `comparison_flags` holds further flags for each recording. `notes_by_flag` maps a flag to the recordings that
    get it, each with a note for its ``message``.
    """
    names = list(subjects)
    summary = pd.DataFrame([record["summary"] for record in records], columns=SUMMARY_COLUMNS)
    summary = summary.assign(file=names, subject=[subjects[name] for name in names])

    shares = trial_shares(trials)
    summary["response_share"] = shares["response_share"].reindex(names).to_numpy()
    trial_counts = trials.groupby("file")["trial"].nunique().reindex(names, fill_value=0).to_numpy()
    # The count stays empty for a recording that could not be read.
    summary["n_trials"] = summary["n_trials"].where(summary["n_trials"].isna(), trial_counts)
    summary = summary.astype({name: float for name in SUMMARY_COLUMNS if name not in _TEXT_COLUMNS})

    topics = [record["topics"] for record in records]
    all_quality_flags = quality_flags(summary, shares["valid_trial_share"], topics)
    flags = []
    messages = []
    for name, own_flags, message in zip(names, all_quality_flags, summary["message"], strict=True):
        own_notes = {flag: notes[name] for flag, notes in notes_by_flag.items() if name in notes}
        flags.append("; ".join([*own_flags, *own_notes, *comparison_flags[name]]))
        messages.append(" ".join([message, *own_notes.values()]).strip())
    return summary.assign(flags=flags, message=messages)


def _participant_outputs(
    study: Study, scores: pd.DataFrame, demographics: pd.DataFrame, summary: pd.DataFrame, lost: dict[str, str]
) -> _ParticipantOutputs:
    """Average the trials or blocks in `scores` by participant. `lost` names the recordings that gave no scores."""
    settings = study.settings
    if scores.empty:
        return _ParticipantOutputs(table=None, key=None, figures={})

    # Find the columns of the further factors. The participant, the condition and the window are always factors.
    columns = {wanted: column_named(scores, wanted) for wanted in settings.by}
    unknown = [wanted for wanted, column in columns.items() if column is None]
    if unknown:
        warn(
            f"{option('by', unknown[0])} was left out, since it is no column of the events, nor a named group of "
            f"{named('subject')}."
        )
    factors = [name for name in columns.values() if name and name not in ("condition", "subject", "window_start")]
    scores = scores.fillna(dict.fromkeys(factors, ""))
    for factor in ("condition", *factors):
        warn_of_spellings(scores[factor].astype(str))

    unit = shown_unit(*summary["unit"])
    if settings.has_blocks:
        cells = cells_of_blocks(scores, factors)
        drawings = figures.draw_blocks(cells.table, factors, unit)
    else:
        cells = cells_of_trials(scores, factors, settings)
        drawings = figures.draw_trials(scores, settings, unit)

    is_lost = summary["file"].isin(lost)
    recording_counts = is_lost.groupby(summary["subject"], sort=False).agg(n_recordings="size", n_recordings_lost="sum")
    table, key = subject_table(cells, factors, demographics, recording_counts, settings)
    return _ParticipantOutputs(table, key, drawings)


def _warn_of_edits(records: list[Record]) -> None:
    """Warn if a user has edited the outputs of single recordings, perhaps expecting the study's tables to follow."""
    edited = [f"{record['summary']['folder']}/{name}" for record in records for name in record.get("edited", ())]
    if edited:
        warn(
            f"{counted(len(edited), 'output')} of single recordings, such as {edited[0]}, had been edited. Edits are "
            "left alone, but do not enter the study's tables. To correct a trial, use the report and "
            f"{option('corrections')}."
        )
