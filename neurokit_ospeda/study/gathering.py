"""From the records of the recordings to the study's tables, figures and report."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..core.messages import counted, warn
from ..core.prepare.units import ARBITRARY
from . import figures
from .discovery import Found, logs_of
from .losses import Loss, find_losses
from .methods import methods_paragraphs
from .outputs import SUMMARY, SUMMARY_COLUMNS, all_or_none, csv_pieces, publish, withdraw
from .participants import read_participants
from .people import cells_of_blocks, cells_of_trials, subject_table
from .quality import flags, trial_shares
from .report import Contents, write_report
from .review import Correction, Exclusion, apply_corrections, remember_corrections
from .settings import Settings
from .stimuli import column_named, plain_code
from .tables import in_order, joined_intervals, joined_scrs, joined_trials, once_each

_TEXTS = ("file", "status", "format", "column", "unit", "method", "folder", "message", "subject", "flags")
_OF_PEOPLE = ("subjects.csv", "subjects_key.csv")


class Study(NamedTuple):
    """What is known of a study before any recording is read."""

    out: Path
    settings: Settings
    found: Found
    subjects: dict[str, str]  # by each recording's name
    conditions: dict[str, str]  # likewise, if each file is one block
    labels: pd.DataFrame  # a row for each recording's name, with the factors that its path gives
    exclusions: list[Exclusion]
    corrections: list[Correction]


def gather(study: Study, records: list[dict[str, Any]]) -> pd.DataFrame:
    """Write the study's files, given a record for each recording. Return the summary."""
    out, settings = study.out, study.settings
    names = list(study.found.recordings.values())
    summaries = {name: record["summary"] for name, record in zip(names, records, strict=True)}
    done = {name: out / row["folder"] for name, row in summaries.items() if "folder" in row}
    logs = _aligned_logs(study)
    _mention_edits(records)
    trials = once_each(joined_trials(done, study.subjects), logs)
    trials, corrections = apply_corrections(trials, study.corrections)
    blocks, windows = (joined_intervals(done, study.subjects, kind) for kind in ("blocks", "windows"))
    trials, blocks, windows = (_with_labels(table, study.labels) for table in (trials, blocks, windows))
    scores = blocks if settings.has_blocks else trials
    _mention_spellings(scores["condition"])
    has_design = len(scores) or settings.has_blocks or settings.events is not None
    losses = find_losses(study.found.recordings, records, study.subjects, logs, set(scores["file"]), settings)
    losses = [loss for loss in losses if has_design or loss.file not in done]
    summary = _summary(names, records, trials, study.subjects)
    passed_over = study.found.passed_over
    tables = {
        "trials.csv": in_order(trials),
        "blocks.csv": blocks if settings.has_blocks else None,
        "windows.csv": None if settings.every is None else windows,
        "passed_over.csv": pd.DataFrame(passed_over.items(), columns=["file", "reason"]) if passed_over else None,
    }
    of_people, drawn = _of_people(study, scores, losses, summary)
    methods = methods_paragraphs(records, scores, losses, settings)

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
        contents = Contents(summary, records, methods, pictures, study.exclusions, corrections, passed_over)
        report = write_report(out, contents, settings)
    remember_corrections(out, corrections, settings)
    summary.attrs = {"report": str(report), "summary": str(summary_path), "passed_over": passed_over}
    return summary


def _aligned_logs(study: Study) -> dict[str, Path]:
    """Return each recording's log, if the logs are aligned. The parts of a restarted session share one."""
    found = {name: logs_of(path, study.settings) for path, name in study.found.recordings.items()}
    return {name: logs[0].resolve() for name, logs in found.items() if len(logs) == 1 and study.settings.aligns}


def _with_labels(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Add the factors that each row's file has by its path, unless a log has a column of that name."""
    new = labels.drop(columns=table.columns, errors="ignore")
    return table.join(new, on="file") if new.columns.size else table


def _summary(
    names: list[str], records: list[dict[str, Any]], trials: pd.DataFrame, subjects: dict[str, str]
) -> pd.DataFrame:
    shares = trial_shares(trials)
    summary = pd.DataFrame([record["summary"] for record in records], columns=SUMMARY_COLUMNS)
    summary = summary.assign(file=names, subject=[subjects[name] for name in names])
    summary["response_share"] = shares["response_share"].reindex(names).to_numpy()
    counts = trials.groupby("file")["trial"].nunique().reindex(names, fill_value=0).to_numpy()
    summary["n_trials"] = summary["n_trials"].where(summary["n_trials"].isna(), counts)
    summary = summary.astype({name: float for name in SUMMARY_COLUMNS if name not in _TEXTS})
    listed = flags(summary, shares["valid_trial_share"], [record.get("topics", []) for record in records])
    return summary.assign(flags=["; ".join(each) for each in listed])


def _of_people(
    study: Study, scores: pd.DataFrame, losses: list[Loss], summary: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame | None], dict[str, str]]:
    """Return the table of people with its key, and the figures' texts; by their files' names. Both need scores."""
    settings = study.settings
    if scores.empty:
        return dict.fromkeys(_OF_PEOPLE), {}
    columns = {wanted: column_named(scores, wanted) for wanted in settings.by}
    if unknown := [wanted for wanted, column in columns.items() if column is None]:
        warn(f"--by {unknown[0]} was left out, since it is no column of the events, nor a named group of --subject.")
    factors = [name for name in columns.values() if name and name not in ("condition", "subject", "window_start")]
    unit = ARBITRARY if summary["unit"].eq(ARBITRARY).any() else "µS"
    scores = scores.fillna(dict.fromkeys(factors, ""))
    if settings.has_blocks:
        cells = cells_of_blocks(scores, factors)
        drawn = figures.draw_blocks(cells.table, factors, unit)
    else:
        cells, drawn = cells_of_trials(scores, factors, settings), figures.draw_figures(scores, settings, unit)
    is_lost = summary["file"].isin([loss.file for loss in losses]) | (summary["status"] != "ok")
    counts = is_lost.groupby(summary["subject"], sort=False).agg(n_recordings="size", n_recordings_lost="sum")
    about = read_participants(study.found.participants, study.subjects)
    return dict(zip(_OF_PEOPLE, subject_table(cells, factors, about, counts, settings), strict=True)), drawn


def _mention_spellings(conditions: pd.Series) -> None:
    """Warn of conditions that may be one, and of trials without any."""
    labels = pd.Series(conditions.unique(), dtype=object)
    plain = labels.map(plain_code).str.casefold()
    if len(alike := labels[plain.duplicated(keep=False)]):
        first, second = alike[plain == plain[alike.index[0]]].iloc[:2]
        warn(f"The conditions {first!r} and {second!r} were kept apart. If they are one, spell them alike in the logs.")
    if blank := int((conditions == "").sum()):
        warn(f"The condition is empty for {counted(blank, 'row')} of the events. In subjects.csv it is called x.")


def _mention_edits(records: list[dict[str, Any]]) -> None:
    edited = [f"{record['summary']['folder']}/{name}" for record in records for name in record.get("edited", ())]
    if edited:
        warn(
            f"{counted(len(edited), 'output')} of single recordings, such as {edited[0]}, had been edited. Edits are "
            "left alone, but do not enter the study's tables. To correct a trial, use the report and --corrections."
        )
