"""Combine the results of all recordings into the study's tables, figures and report."""

from pathlib import Path

import pandas as pd

from ..core.messages import counted, named, option, warn
from . import figures
from .comparison import compare_participants, conflicting_factors
from .design import COLUMNS, CONTINUES, FAILED, drop_duplicate_rows, lost_recordings, outside_notes
from .methods import methods_paragraphs
from .outputs import SUMMARY, SUMMARY_COLUMNS, all_or_none, csv_chunks, publish, withdraw
from .plan import Study
from .quality import quality_flags, trial_shares
from .record import Record
from .report import Contents, write_report
from .results import between_factors, condition_order, describe_contrasts, participant_results
from .review import apply_corrections, notes_on_large_corrections, remember_corrections
from .settings import Settings
from .stimuli import unplaced_design
from .tables import joined_intervals, joined_scrs, joined_trials, load_table, order_trial_columns, with_path_factors
from .timing import MISTIMED, timing_notes

# The columns of summary.csv that hold text. All others hold numbers.
_TEXT_COLUMNS = ("file", "status", "format", "column", "unit", "method", "folder", "message", "subject", "flags")
# A temporary column of the design: the number of a row within its recording, from 1. The leading space keeps the
# name apart from the columns of a log, which never begin with one.
_ROW_NUMBER = " number"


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
    between = between_factors(study, design)
    factors = pd.concat([study.labels, between], axis=1)
    trials = with_path_factors(_rows_in_design(joined_trials(folders, subjects), "trial", design), factors)
    trials, corrections = apply_corrections(trials, study.corrections)
    blocks = with_path_factors(_rows_in_design(joined_intervals(folders, subjects, "blocks"), "block", design), factors)
    windows = with_path_factors(joined_intervals(folders, subjects, "windows"), factors)
    scores = blocks if settings.has_blocks else trials

    # Make the checks that need the whole study, and enter their outcome in the summary.
    topics = {name: record["topics"] for name, record in records_by_name.items()}
    lost = lost_recordings(design, subjects, topics, settings.events is not None)
    comparison = compare_participants(study, design[~design[CONTINUES]], records_by_name, study.demographics)
    description = [*comparison.description, *_describe_logs(study, records_by_name)]
    for message in conflicting_factors(study, design):
        warn(message)
        description.append(f"  {message}")
    description += [f"  {line}" for line in _notes_if_nothing_scored(scores, settings)]
    timing = timing_notes(design, folders, settings)
    if timing.study:
        warn(timing.study, MISTIMED)
        description.append(f"  {timing.study}")
    durations = {name: records_by_name[name]["summary"]["duration"] for name in folders}
    signal_ranges = {name: records_by_name[name]["trial_ranges"] for name in folders}
    notes_by_flag = {
        "onsets outside the recording": outside_notes(design, durations, settings),
        "a correction is too large": notes_on_large_corrections(trials, signal_ranges),
        "shares its rows with the participant's other recording": comparison.shared_rows,
        MISTIMED: (dict.fromkeys(design["file"], "") if timing.study else {}) | timing.recordings,
    }
    summary = _summary_table(records, trials, subjects, comparison.flags, notes_by_flag)

    # Name the tables. A table that is None does not apply to this run, and an old copy of it is removed.
    skipped = study.found.passed_over
    design_is_input = any(log.resolve() == (out / "design.csv").resolve() for log in study.logs.values())
    design_name = "ospeda_design.csv" if design_is_input else "design.csv"
    order = condition_order(study, design, records_by_name)
    by_participant = participant_results(study, design, scores, between, order, summary, lost)
    tables = {
        design_name: with_path_factors(design.drop(columns=[_ROW_NUMBER, CONTINUES]), study.labels),
        "trials.csv": order_trial_columns(trials),
        "blocks.csv": blocks if settings.has_blocks else None,
        "windows.csv": None if settings.every is None else windows,
        "passed_over.csv": pd.DataFrame(skipped.items(), columns=["file", "reason"]) if skipped else None,
        "subjects.csv": by_participant.table,
        "subjects_key.csv": by_participant.key,
        "contrasts.csv": by_participant.contrasts,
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
            design_description=description,
            conditions=order,
            contrasts=by_participant.contrasts,
            windows=tables["windows.csv"],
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
        "design": "\n".join(description),
        "contrasts": "\n".join(describe_contrasts(by_participant.contrasts)),
    }
    if by_participant.faults:
        raise ValueError(
            f"{by_participant.faults[0]} All other outputs were written. Correct {named('contrast')} and repeat the "
            "command, which does not decompose the recordings again."
        )
    return summary


def _notes_if_nothing_scored(scores: pd.DataFrame, settings: Settings) -> list[str]:
    """Return a message if the study has trials or blocks, but not a single one has a score."""
    if scores.empty:
        return []
    if settings.has_blocks:
        return [] if (scores["valid_duration"] > 0).any() else ["No block has a score. See 'reason' in blocks.csv."]
    return [] if scores["valid"].any() else ["No trial has a score. See 'reason' in trials.csv."]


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
        messages.append(" ".join(filter(None, [message, *own_notes.values()])))
    return summary.assign(flags=flags, message=messages)


def _describe_logs(study: Study, records: dict[str, Record]) -> list[str]:
    """Return the lines that say what the pulses were taken to mark, and which rows of the logs were skipped."""
    log = study.settings.events
    if log is None:
        return []
    lines = []
    if study.settings.aligns:
        line = f"  The pulses were taken to mark {log.pulse or log.onset!r}"
        line += f" (if not, give {option('event_pulse')})." if log.pulse is None else "."
        shift = f", moved by {log.offset:+g} s" if log.offset else ""
        lines.append(f"{line} The onsets that were scored are {log.onset!r}{shift}.")

    skipped = {(path, line) for name, path in study.logs.items() for line in records[name].get("skipped_lines", ())}
    if skipped:
        path, number = min(skipped)
        lines.append(
            f"  Skipped: {counted(len(skipped), 'row')} without an onset, such as line {number} of {path.name}."
        )
    return lines


def _warn_of_edits(records: list[Record]) -> None:
    """Warn if a user has edited the outputs of single recordings, perhaps expecting the study's tables to follow."""
    edited = [f"{record['summary']['folder']}/{name}" for record in records for name in record.get("edited", ())]
    if edited:
        warn(
            f"{counted(len(edited), 'output')} of single recordings, such as {edited[0]}, had been edited. Edits are "
            "left alone, but do not enter the study's tables. To correct a trial, use the report and "
            f"{option('corrections')}."
        )
