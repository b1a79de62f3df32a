"""From the records of the recordings to the study's tables, figures and report."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..core.common import warn
from ..core.description import counted
from ..core.prepare.units import ARBITRARY
from . import figures
from .discovery import Found
from .methods import methods_paragraphs
from .outputs import REPORT_FILES, SUMMARY, SUMMARY_COLUMNS, atomic, csv_pieces, publish, read_json, withdraw
from .people import subject_table
from .quality import flags, trial_shares
from .report import Contents, write_report
from .review import Correction, Exclusion, apply_corrections
from .settings import Settings
from .tables import in_order, joined_scrs, joined_trials, once_each

_TEXTS = ("file", "status", "format", "column", "unit", "method", "folder", "message", "subject", "flags")
_OF_PEOPLE = ("subjects.csv", "subjects_key.csv")
_REVIEW = "review.json"  # among the report's data: how many corrections the last run was given


class Study(NamedTuple):
    """What is known of a study before any recording is read."""

    out: Path
    settings: Settings
    found: Found
    subjects: dict[str, str]  # by each recording's name
    exclusions: list[Exclusion]
    corrections: list[Correction]


def gather(study: Study, records: list[dict[str, Any]]) -> pd.DataFrame:
    """Write the study's files, given a record for each recording. Return the summary."""
    out, settings = study.out, study.settings
    names = list(study.found.recordings.values())
    done = {
        name: out / record["summary"]["folder"]
        for name, record in zip(names, records, strict=True)
        if "files" in record
    }
    _mention_edits(records)
    logs = {name: record["log"] for name, record in zip(names, records, strict=True) if record.get("log")}
    trials = once_each(joined_trials(done, study.subjects), logs if settings.aligns else {})
    _mention_spellings(trials["condition"])
    trials, corrections = apply_corrections(trials, study.corrections)
    summary = _summary(names, records, trials, study.subjects)

    summary_path = publish(out, SUMMARY, csv_pieces(summary))
    publish(out, "scrs.csv", joined_scrs(done))
    publish(out, "trials.csv", csv_pieces(in_order(trials)))
    if passed_over := study.found.passed_over:
        publish(out, "passed_over.csv", csv_pieces(pd.DataFrame(passed_over.items(), columns=["file", "reason"])))
    else:
        withdraw(out, "passed_over.csv")
    drawn = _write_of_people(study, trials, summary)
    methods = methods_paragraphs(records, trials, settings)
    publish(out, "methods.txt", (f"{paragraph}\n" for paragraph in methods))
    contents = Contents(summary, records, methods, drawn, study.exclusions, corrections, passed_over)
    report = write_report(out, contents, settings)
    with atomic(out / REPORT_FILES / _REVIEW) as partial:
        partial.write_text(json.dumps({"corrections": len(corrections)}))
    summary.attrs = {"report": str(report), "summary": str(summary_path), "passed_over": passed_over}
    return summary


def corrections_before(out: Path) -> int:
    """Return how many corrections the last run into a folder was given."""
    return read_json(out / REPORT_FILES / _REVIEW).get("corrections", 0)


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


def _write_of_people(study: Study, trials: pd.DataFrame, summary: pd.DataFrame) -> list[Path]:
    """Write the table of people and the figures, if there are trials. Return the figures' paths."""
    if trials.empty:
        for name in (*_OF_PEOPLE, *figures.NAMES):
            withdraw(study.out, name)
        return []
    tables = subject_table(trials, study.subjects, study.found.participants, study.settings)
    for name, table in zip(_OF_PEOPLE, tables, strict=True):
        publish(study.out, name, csv_pieces(table))
    unit = ARBITRARY if summary["unit"].eq(ARBITRARY).any() else "µS"
    drawn = figures.draw_figures(trials, study.settings, unit)
    return [publish(study.out, name, [text]) for name, text in drawn.items()]


def _mention_spellings(conditions: pd.Series) -> None:
    """Warn of conditions that may be one, and of trials without any."""
    labels = pd.Series(conditions.unique(), dtype=object)
    plain = labels.str.strip().str.casefold().str.replace(r"^(-?\d+)[.,]0*$", r"\1", regex=True)
    if len(alike := labels[plain.duplicated(keep=False)]):
        first, second = alike[plain == plain[alike.index[0]]].iloc[:2]
        warn(f"The conditions {first!r} and {second!r} were kept apart. If they are one, spell them alike in the logs.")
    if blank := int((conditions == "").sum()):
        warn(f"The condition is empty for {counted(blank, 'row')} of trials.csv. In subjects.csv it is called x.")


def _mention_edits(records: list[dict[str, Any]]) -> None:
    edited = [f"{record['summary']['folder']}/{name}" for record in records for name in record.get("edited", ())]
    if edited:
        warn(
            f"{counted(len(edited), 'output')} of single recordings, such as {edited[0]}, had been edited. Edits are "
            "left alone, but do not enter the study's tables. To correct a trial, use the report and --corrections."
        )
