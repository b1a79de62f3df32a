"""``report.html``: the study at a glance, and each recording to inspect and correct."""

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
from .figures import COLOURS, MOST_CONDITIONS
from .outputs import REPORT_FILES, digest, publish, read_json, write_text
from .quality import response_times
from .review import Correction, Exclusion
from .settings import Settings

_PLACE = "place.json"  # among the report's data: where the folder lay at the last run
_SCRIPTS = ("marks.js", "traces.js", "trials.js", "timeline.js", "study.js")


class Contents(NamedTuple):
    """What the page shows."""

    summary: pd.DataFrame
    records: list[dict[str, Any]]
    design: pd.DataFrame
    described: list[str]
    methods: list[str]
    figures: list[Path]
    exclusions: list[Exclusion]
    corrections: list[Correction]
    passed_over: dict[str, str]


def write_report(out: Path, contents: Contents, settings: Settings) -> Path:
    """Write the page and its plotting library; return the page's path."""
    from plotly.offline import get_plotlyjs

    summary = contents.summary
    key, *earlier_keys = _storage_keys(out)
    run = {
        "number": max(time.time_ns() // 10**6, read_json(out / REPORT_FILES / _PLACE).get("run", 0) + 1),
        "spans": {"rows": contents.exclusions, "stamp": _stamp(settings.exclude)},
        "corrections": {"rows": list(map(_with_nulls, contents.corrections)), "stamp": _stamp(settings.corrections)},
    }
    study = {
        "key": key,
        "earlierKeys": earlier_keys,
        "run": run,
        "title": out.resolve().name,
        "version": __version__,
        "files": REPORT_FILES,
        "colours": COLOURS,
        "windows": settings.windows,
        "recordings": [dict(zip(summary, _with_nulls(row), strict=True)) for row in summary.to_numpy(dtype=object)],
        "timeline": _timeline(contents),
        "responses": _mean_responses(contents.records, summary["subject"], settings),
        "figures": [path.name for path in contents.figures],
        "methods": contents.methods,
        "passedOver": list(contents.passed_over.items()),
    }
    write_text(out / REPORT_FILES / "plotly.min.js", get_plotlyjs())
    source = files(__package__) / "page"
    before, after = (source / "report.html").read_text("utf-8").split("<!-- data and scripts -->")
    data = json.dumps(study, allow_nan=False).replace("<", "\\u003c")  # no text can close its element
    scripts = "\n".join((source / name).read_text("utf-8") for name in _SCRIPTS)
    data_element = f'<script id="data" type="application/json">{data}</script>\n'
    page = publish(out, "report.html", [before, data_element, f'<script type="module">\n{scripts}</script>', after])
    write_text(out / REPORT_FILES / "applied.js", f"ospedaRun({json.dumps(key)}, {json.dumps(run)});\n")
    place = {"home": _hash_of(out.resolve()), "keys": [key, *earlier_keys], "run": run["number"]}
    write_text(out / REPORT_FILES / _PLACE, json.dumps(place))
    return page


def _storage_keys(out: Path) -> list[str]:
    """Return the key under which the browser keeps the marks, and then those of the folder's earlier places."""
    home, place = _hash_of(out.resolve()), read_json(out / REPORT_FILES / _PLACE)
    if not place:  # releases up to 0.4 noted the key only in the page
        page = (out / "report.html").read_bytes() if (out / "report.html").is_file() else b""
        return list(dict.fromkeys([home, *map(bytes.decode, re.findall(rb'\{"key": "(\w{16})"', page))]))
    return place["keys"] if place["home"] == home else [_hash_of(home + place["keys"][0]), *place["keys"]]


def _hash_of(text: str | Path) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _timeline(contents: Contents) -> dict[str, Any]:
    """Return the conditions, and for each recording its rows of the design and its invalid time."""
    design = contents.design.assign(placed=contents.design["reason"] == "")
    design["kind"], conditions = pd.factorize(design["condition"])
    cells = design[["onset", "duration", "kind", "placed"]].round(2)
    rows = {name: list(map(_with_nulls, own.to_numpy(dtype=object))) for name, own in cells.groupby(design["file"])}
    return {
        "described": contents.described,
        "conditions": conditions.tolist(),
        "rows": [rows.get(name, []) for name in contents.summary["file"]],
        "invalid": [record.get("invalid", []) for record in contents.records],
    }


def _with_nulls(row: Iterable[Any]) -> list[Any]:
    return [None if pd.isna(cell) else cell for cell in row]


def _stamp(tables: tuple[Path, ...]) -> str:
    """Name this version of a reviewer's tables, so that the page knows when its saved marks were applied."""
    return " ".join(f"{digest(path)[:12]}@{path.stat().st_mtime_ns}" for path in tables)


def _mean_responses(records: list[dict[str, Any]], subjects: pd.Series, settings: Settings) -> dict[str, Any]:
    """Average each condition over the people, each of whom counts once."""
    by_condition: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    counts: Counter[str] = Counter()
    for record, subject in zip(records, subjects, strict=True):
        for label, response in record.get("mean_responses", {}).items():
            by_condition[label][subject].append(response)
            counts[label] += response["trials"]
    curves = []
    for label in sorted(label for label, _ in counts.most_common(MOST_CONDITIONS)):
        means = np.array([_over_sessions(sessions) for sessions in by_condition[label].values()])
        people = len(means)
        error = means.std(axis=0, ddof=1) / np.sqrt(people) if people > 1 else np.zeros(means.shape[1])
        curve = {"mean": means.mean(axis=0).tolist(), "error": error.tolist()}
        curves.append({"condition": label, "people": len(means), "trials": counts[label], **curve})
    return {"times": response_times(settings.windows).tolist(), "curves": curves, "omitted": len(counts) - len(curves)}


def _over_sessions(sessions: list[dict[str, Any]]) -> np.ndarray:
    return np.average([each["mean"] for each in sessions], axis=0, weights=[each["trials"] for each in sessions])
