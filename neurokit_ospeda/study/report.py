"""Write ``report.html``, which gives an overview of the study and lets a reviewer inspect and correct each recording.

The page is the template and the scripts in ``page/``, with the study's data embedded as JSON. The signals of each
recording are loaded on demand from the files that `traces` writes.
"""

import hashlib
import json
import os
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.version import __version__
from .figures import condition_colours
from .outputs import REPORT_FILES, digest, publish, read_json, write_text
from .quality import response_times
from .record import MeanResponse, Record
from .review import Correction, Exclusion
from .settings import Settings

# The file among the report's data that describes the last run: a hash of the output folder's path (``home``), the
# browser's storage keys (``keys``), and the run's number (``run``).
_LOCATION_FILE = "place.json"
# The scripts in ``page/``, in the order in which they are joined.
_SCRIPTS = (
    "common.js", "storage.js", "labels.js", "history.js", "marks.js", "spans.js", "signal.js", "panels.js", "trials.js",
    "timeline.js", "table.js", "results.js", "study.js", "commands.js",
)  # fmt: skip


class Contents(NamedTuple):
    """What the page shows."""

    summary: pd.DataFrame  # a row per recording
    records: list[Record]  # in the order of the summary
    design: pd.DataFrame  # a row per trial or block
    design_description: list[str]  # lines of text
    conditions: list[str]  # in the order of the design
    contrasts: pd.DataFrame | None
    windows: pd.DataFrame | None  # the scores of consecutive windows, if they were asked for
    methods: list[str]  # paragraphs
    figures: list[Path]  # the SVG files
    exclusions: list[Exclusion]
    corrections: list[Correction]
    skipped: dict[str, str]  # the reason for each file that was not taken for a recording


def write_report(out: Path, contents: Contents, settings: Settings) -> Path:
    """Write the page and its plotting library, so that it works without a network.

    Parameters
    ----------
    out : Path
        The study's output folder.
    contents : Contents
        What the page shows.
    settings : Settings
        The settings of the study.

    Returns
    -------
    Path
        The page.
    """
    from plotly.offline import get_plotlyjs

    data_folder = out / REPORT_FILES
    last_location = read_json(data_folder / _LOCATION_FILE)
    key, *earlier_keys = _storage_keys(out, last_location)

    # Describe the reviewer's marks that this run applied. The run's number is the time in ms, but it rises even if
    # the clock was set back.
    run_number = max(time.time_ns() // 10**6, last_location.get("run", 0) + 1)
    correction_rows = [_with_nulls(correction) for correction in contents.corrections]
    run = {
        "number": run_number,
        "spans": {"rows": contents.exclusions, "stamp": _version_stamp(settings.exclude)},
        "corrections": {"rows": correction_rows, "stamp": _version_stamp(settings.corrections)},
    }

    summary = contents.summary
    colours = condition_colours(contents.conditions, contents.design)
    study = {
        "key": key,
        "earlierKeys": earlier_keys,
        "run": run,
        "title": out.resolve().name,
        "version": __version__,
        "files": REPORT_FILES,
        "colours": list(colours.items()),
        "windows": settings.windows,
        "recordings": _as_rows(summary),
        "timeline": _timeline(contents),
        "responses": _grand_averages(contents, list(colours), settings),
        "overTime": _scores_over_time(contents),
        "contrasts": None if contents.contrasts is None else _as_rows(contents.contrasts),
        "figures": [path.name for path in contents.figures],
        "methods": contents.methods,
        "passedOver": list(contents.skipped.items()),
    }

    # Fill in the template. "<" is escaped, so that no text of a user can close the element that holds the data.
    write_text(data_folder / "plotly.min.js", get_plotlyjs())
    page_source = files(__package__) / "page"
    head, tail = (page_source / "report.html").read_text("utf-8").split("<!-- data and scripts -->")
    data = json.dumps(study, allow_nan=False).replace("<", "\\u003c")
    scripts = "\n".join((page_source / name).read_text("utf-8") for name in _SCRIPTS)
    data_element = f'<script id="data" type="application/json">{data}</script>\n'
    script_element = f'<script type="module">\n{scripts}</script>'
    page = publish(out, "report.html", [head, data_element, script_element, tail])

    # From this script, a page that is still open from an earlier run learns which marks have been applied since.
    write_text(data_folder / "applied.js", f"ospedaRun({json.dumps(key)}, {json.dumps(run)});\n")
    location = {"home": _short_hash(out.resolve()), "keys": [key, *earlier_keys], "run": run_number}
    write_text(data_folder / _LOCATION_FILE, json.dumps(location))
    return page


def _storage_keys(out: Path, last_location: dict[str, Any]) -> list[str]:
    """Return the key under which the browser stores the reviewer's marks, followed by the folder's earlier keys.

    A folder that was moved or copied gets a new key, so that two copies do not share their marks. The earlier keys
    let the page find the marks that were made before.
    """
    home = _short_hash(out.resolve())
    if not last_location:
        # Releases up to 0.4 stored the key only in the page.
        page = out / "report.html"
        html = page.read_bytes() if page.is_file() else b""
        keys_in_page = [key.decode() for key in re.findall(rb'\{"key": "(\w{16})"', html)]
        return list(dict.fromkeys([home, *keys_in_page]))
    keys = last_location["keys"]
    if last_location["home"] == home:
        return keys
    return [_short_hash(home + keys[0]), *keys]


def _short_hash(text: str | Path) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 of a text or a path."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _version_stamp(tables: tuple[Path, ...]) -> str:
    """Identify this version of a reviewer's tables, so that the page knows when its saved marks were applied."""
    return " ".join(f"{digest(path)[:12]}@{path.stat().st_mtime_ns}" for path in tables)


def _timeline(contents: Contents) -> dict[str, Any]:
    """Return the data of the timeline: for each recording, its rows of the design and its spans without scores.

    A row holds the onset and the duration in s, the index of its condition, and whether it was placed.
    """
    design = contents.design
    condition_indices, conditions = pd.factorize(design["condition"])
    cells = design[["onset", "duration"]].round(2).assign(kind=condition_indices, placed=design["reason"] == "")
    rows_by_file = {}
    for name, own_cells in cells.groupby(design["file"]):
        rows_by_file[name] = [_with_nulls(row) for row in own_cells.to_numpy(dtype=object)]
    return {
        "described": contents.design_description,
        "conditions": conditions.tolist(),
        "rows": [rows_by_file.get(name, []) for name in contents.summary["file"]],
        "invalid": [record.get("invalid", []) for record in contents.records],
    }


def _scores_over_time(contents: Contents) -> list[list[list[float | None]]] | None:
    """Return for each recording its consecutive windows, each as its middle in s, its SCRs per minute and its tonic."""
    windows = contents.windows
    if windows is None:
        return None
    scores = windows.assign(middle=(windows["start"] + windows["stop"]) / 2)[
        ["middle", "scrs_per_minute", "tonic_mean"]
    ]
    rows_by_file = {
        name: [_with_nulls(row) for row in own_scores.sort_values("middle").round(3).to_numpy(dtype=object)]
        for name, own_scores in scores.groupby(windows["file"])
    }
    return [rows_by_file.get(name, []) for name in contents.summary["file"]]


def _grand_averages(contents: Contents, conditions: list[str], settings: Settings) -> dict[str, Any]:
    """Return the mean response and its standard error over participants, for each of the `conditions`.

    A participant's recordings are first averaged, weighted by their trials, so that each participant counts once.
    """
    # The mean responses of the recordings, by condition and then by participant.
    responses: dict[str, dict[str, list[MeanResponse]]] = defaultdict(lambda: defaultdict(list))
    trial_counts: Counter[str] = Counter()
    for record, participant in zip(contents.records, contents.summary["subject"], strict=True):
        for condition, response in record.get("mean_responses", {}).items():
            responses[condition][participant].append(response)
            trial_counts[condition] += response["trials"]

    curves = []
    for condition in (condition for condition in conditions if condition in responses):
        participant_means = []
        for sessions in responses[condition].values():
            weights = [session["trials"] for session in sessions]
            participant_means.append(np.average([session["mean"] for session in sessions], axis=0, weights=weights))
        means = np.array(participant_means)
        n_participants, n_times = means.shape
        error = means.std(axis=0, ddof=1) / np.sqrt(n_participants) if n_participants > 1 else np.zeros(n_times)
        curves.append(
            {
                "condition": condition,
                "people": n_participants,
                "trials": trial_counts[condition],
                "mean": means.mean(axis=0).tolist(),
                "error": error.tolist(),
            }
        )
    times = response_times(settings.windows).tolist()
    return {"times": times, "curves": curves, "omitted": len(trial_counts) - len(curves), "pooled": settings.by}


def _as_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table as a dict per row, with None for NaN."""
    return [dict(zip(table.columns, _with_nulls(row), strict=True)) for row in table.to_numpy(dtype=object)]


def _with_nulls(row: Iterable[Any]) -> list[Any]:
    """Return a row with None for NaN, which JSON does not have."""
    return [None if pd.isna(cell) else cell for cell in row]
