"""From the records of the recordings to the study's tables, figures and report."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..core.messages import counted, warn
from ..core.prepare.units import shown_unit
from . import figures
from .comparison import check_people, warn_of_spellings
from .design import COLUMNS, FAILED, lost_recordings, once_each, outside_notes
from .methods import methods_paragraphs
from .outputs import SUMMARY, SUMMARY_COLUMNS, all_or_none, csv_pieces, publish, withdraw
from .participants import read_participants
from .plan import Study
from .quality import flags, trial_shares
from .report import Contents, write_report
from .review import apply_corrections, remember_corrections, too_large
from .stimuli import column_named, unplaced_design
from .subject_table import cells_of_blocks, cells_of_trials, subject_table
from .tables import design_of, in_order, joined_intervals, joined_scrs, joined_trials, with_labels

_TEXTS = ("file", "status", "format", "column", "unit", "method", "folder", "message", "subject", "flags")
_NUMBER = " number"  # of a row within its recording; no log's column begins with a space
_OF_PEOPLE = ("subjects.csv", "subjects_key.csv")


def gather(study: Study, records: list[dict[str, Any]]) -> pd.DataFrame:
    """Write the study's files, given a record for each recording. Return the summary."""
    out, settings, subjects = study.out, study.settings, study.subjects
    by_name = dict(zip(subjects, records, strict=True))
    done = {name: out / record["summary"]["folder"] for name, record in by_name.items() if "files" in record}
    _warn_of_edits(records)
    design = _design(study, done)
    trials = _as_designed(joined_trials(done, subjects), "trial", design, study.labels)
    trials, corrections = apply_corrections(trials, study.corrections)
    blocks = _as_designed(joined_intervals(done, subjects, "blocks"), "block", design, study.labels)
    windows = with_labels(joined_intervals(done, subjects, "windows"), study.labels)
    scores = blocks if settings.has_blocks else trials

    topics = {name: record["topics"] for name, record in by_name.items()}
    lost = lost_recordings(design, subjects, topics, settings.events is not None)
    about = read_participants(study.found.participants, subjects)
    described, doubts = check_people(study, design, by_name, about)
    lengths = {name: by_name[name]["summary"]["duration"] for name in done}
    remarks = {  # by their flags, the notes on single recordings that only the study's tables give
        "onsets outside the recording": outside_notes(design, lengths, settings),
        "a correction is too large": too_large(trials, {name: by_name[name]["trial_ranges"] for name in done}),
    }
    summary = _summary(records, trials, subjects, doubts, remarks)
    passed_over = study.found.passed_over
    is_input = any(log.resolve() == (out / "design.csv").resolve() for log in study.logs.values())
    tables = {
        "ospeda_design.csv" if is_input else "design.csv": with_labels(design.drop(columns=_NUMBER), study.labels),
        "trials.csv": in_order(trials),
        "blocks.csv": blocks if settings.has_blocks else None,
        "windows.csv": None if settings.every is None else windows,
        "passed_over.csv": pd.DataFrame(passed_over.items(), columns=["file", "reason"]) if passed_over else None,
    }
    of_people, drawn = _of_people(study, scores, about, summary["file"].isin(lost), summary)
    methods = methods_paragraphs(by_name, design, scores, lost, settings)

    with all_or_none(out):
        summary_path = publish(out, SUMMARY, csv_pieces(summary))
        publish(out, "scrs.csv", joined_scrs(done))
        for name, table in (tables | of_people).items():
            if table is None:
                withdraw(out, name)
            else:
                publish(out, name, csv_pieces(table))
        for name in set(figures.NAMES) - set(drawn):
            withdraw(out, name)
        pictures = [publish(out, name, [text]) for name, text in drawn.items()]
        publish(out, "methods.txt", (f"{paragraph}\n" for paragraph in methods))
        contents = Contents(
            summary, records, design, described, methods, pictures, study.exclusions, corrections, passed_over
        )
        report = write_report(out, contents, settings)
    remember_corrections(out, corrections, settings)
    summary.attrs = {"report": str(report), "summary": str(summary_path), "passed_over": passed_over}
    summary.attrs["design"] = "\n".join(described)
    return summary


def _design(study: Study, done: dict[str, Path]) -> pd.DataFrame:
    """Return the rows of all recordings, those that failed too."""
    parts = []
    for path, name in study.found.recordings.items():
        rows = design_of(done[name]) if name in done else unplaced_design(path, study.own[name], FAILED)
        if len(rows):
            parts.append(rows.assign(file=name, subject=study.subjects[name], **{_NUMBER: rows.index + 1}))
    design = pd.concat(parts or [pd.DataFrame(columns=[*COLUMNS, _NUMBER])], ignore_index=True)
    design = design[[*COLUMNS, *design.columns.drop(COLUMNS)]].astype({"onset": float, "duration": float})
    return once_each(design, study.logs, study.settings.aligns, study.log_lines)


def _as_designed(scores: pd.DataFrame, number: str, design: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of the rows that the study's design holds, with the factors of their paths."""
    if len(scores):
        designed = pd.MultiIndex.from_frame(design[["file", _NUMBER]])
        scores = scores[pd.MultiIndex.from_frame(scores[["file", number]]).isin(designed)].reset_index(drop=True)
    return with_labels(scores, labels)


def _summary(
    records: list[dict[str, Any]],
    trials: pd.DataFrame,
    subjects: dict[str, str],
    doubts: dict[str, list[str]],
    remarks: dict[str, dict[str, str]],
) -> pd.DataFrame:
    names, shares = list(subjects), trial_shares(trials)
    summary = pd.DataFrame([record["summary"] for record in records], columns=SUMMARY_COLUMNS)
    summary = summary.assign(file=names, subject=[subjects[name] for name in names])
    summary["response_share"] = shares["response_share"].reindex(names).to_numpy()
    counts = trials.groupby("file")["trial"].nunique().reindex(names, fill_value=0).to_numpy()
    summary["n_trials"] = summary["n_trials"].where(summary["n_trials"].isna(), counts)
    summary = summary.astype({name: float for name in SUMMARY_COLUMNS if name not in _TEXTS})
    listed = flags(summary, shares["valid_trial_share"], [record["topics"] for record in records])
    messages = []
    for name, own, message in zip(names, listed, summary["message"], strict=True):
        notes = {flag: texts[name] for flag, texts in remarks.items() if name in texts}
        own += [*notes, *doubts[name]]
        messages.append(" ".join([message, *notes.values()]).strip())
    return summary.assign(flags=["; ".join(own) for own in listed], message=messages)


def _of_people(
    study: Study, scores: pd.DataFrame, about: pd.DataFrame, is_lost: pd.Series, summary: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame | None], dict[str, str]]:
    """Return the table of people with its key, and the figures' texts; by their files' names. Both need scores."""
    settings = study.settings
    if scores.empty:
        return dict.fromkeys(_OF_PEOPLE), {}
    columns = {wanted: column_named(scores, wanted) for wanted in settings.by}
    if unknown := [wanted for wanted, column in columns.items() if column is None]:
        warn(f"--by {unknown[0]} was left out, since it is no column of the events, nor a named group of --subject.")
    factors = [name for name in columns.values() if name and name not in ("condition", "subject", "window_start")]
    unit = shown_unit(*summary["unit"])
    scores = scores.fillna(dict.fromkeys(factors, ""))
    for factor in ("condition", *factors):
        warn_of_spellings(scores[factor].astype(str))
    if settings.has_blocks:
        cells = cells_of_blocks(scores, factors)
        drawn = figures.draw_blocks(cells.table, factors, unit)
    else:
        cells, drawn = cells_of_trials(scores, factors, settings), figures.draw_figures(scores, settings, unit)
    counts = is_lost.groupby(summary["subject"], sort=False).agg(n_recordings="size", n_recordings_lost="sum")
    return dict(zip(_OF_PEOPLE, subject_table(cells, factors, about, counts, settings), strict=True)), drawn


def _warn_of_edits(records: list[dict[str, Any]]) -> None:
    edited = [f"{record['summary']['folder']}/{name}" for record in records for name in record.get("edited", ())]
    if edited:
        warn(
            f"{counted(len(edited), 'output')} of single recordings, such as {edited[0]}, had been edited. Edits are "
            "left alone, but do not enter the study's tables. To correct a trial, use the report and --corrections."
        )
