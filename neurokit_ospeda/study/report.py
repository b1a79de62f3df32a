"""``report.html``: the study at a glance, and each recording to inspect and correct."""

import hashlib
import json
import os
import re
from collections import Counter, defaultdict
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.options import Spans
from ..core.version import __version__
from .outputs import REPORT_FILES, atomic, publish
from .quality import doubts, response_times

_PARTS = ("marks.js", "traces.js", "study.js")
_MOST_CURVES = 10  # conditions; more cannot be told apart by colour


def write_report(
    out: Path,
    summary: pd.DataFrame,
    records: list[dict[str, Any]],
    window: tuple[float, float],
    spans: dict[str, Spans],
    passed_over: dict[str, str],
) -> Path:
    """Write the page and its plotting library; return the page's path."""
    from plotly.offline import get_plotlyjs

    reasons = doubts(summary, [record["summary"].get("valid_trial_share") for record in records])
    rows = summary.astype(object).where(summary.notna(), None).assign(doubts=reasons).to_dict("records")
    study = {
        "key": hashlib.sha256(os.fsencode(out.resolve())).hexdigest()[
            :16
        ],  # under which the browser keeps unsaved marks
        "title": out.resolve().name,
        "version": __version__,
        "files": REPORT_FILES,
        "window": window,
        "recordings": rows,
        "responses": _mean_responses(records, window),
        "methods": _methods(records, window),
        "spans": [[file, *span] for file, listed in spans.items() for span in listed],
        "passedOver": list(passed_over.items()),
    }
    (out / REPORT_FILES).mkdir(exist_ok=True)
    with atomic(out / REPORT_FILES / "plotly.min.js") as partial:
        partial.write_text(get_plotlyjs(), encoding="utf-8")
    source = files(__package__) / "page"
    before, after = (source / "report.html").read_text("utf-8").split("<!-- data and scripts -->")
    data = json.dumps(study, allow_nan=False).replace("<", "\\u003c")  # no text can close its element
    scripts = "\n".join((source / name).read_text("utf-8") for name in _PARTS)
    page = f'{before}<script id="data" type="application/json">{data}</script>\n<script>\n{scripts}</script>{after}'
    return publish(out, "report.html", [page])


def _mean_responses(records: list[dict[str, Any]], window: tuple[float, float]) -> dict[str, Any]:
    """Average each condition over the recordings, each of which counts once."""
    by_condition = defaultdict(list)
    for record in records:
        for label, response in record.get("mean_responses", {}).items():
            by_condition[label].append(response)
    counts = Counter({label: sum(part["trials"] for part in parts) for label, parts in by_condition.items()})
    curves = []
    for label in sorted(label for label, _ in counts.most_common(_MOST_CURVES)):
        means = np.array([part["mean"] for part in by_condition[label]])
        error = means.std(axis=0, ddof=1) / np.sqrt(len(means)) if len(means) > 1 else np.zeros(means.shape[1])
        curve = {"mean": means.mean(axis=0).tolist(), "error": error.tolist()}
        curves.append({"condition": label, "recordings": len(means), "trials": counts[label], **curve})
    return {"times": response_times(window).tolist(), "curves": curves, "omitted": len(counts) - len(curves)}


def _methods(records: list[dict[str, Any]], window: tuple[float, float]) -> list[str]:
    """Return the paragraph; several, with their numbers of recordings, if these were not all treated alike."""
    done = [record for record in records if "study_methods_text" in record]
    rates = sorted(record["summary"]["sampling_rate"] for record in done) or [0]
    sampled = f"sampled at {' to '.join(dict.fromkeys(f'{rate:.4g}' for rate in (rates[0], rates[-1])))} Hz"
    texts = Counter(re.sub(r"sampled at \S+ Hz", sampled, record["study_methods_text"]) for record in done)
    ending = ""
    if any(record["summary"]["n_trials"] for record in done):
        ending += f" A trial's response was the first that began {window[0]:g} to {window[1]:g} s after the stimulus."
    if applied := [len(record["options"]["exclude"]) for record in done if record["options"]["exclude"]]:
        ending += f" On inspection, {sum(applied)} span(s) in {len(applied)} recording(s) were excluded."
    return [
        f"[{count} of {len(done)} recordings] " * (len(texts) > 1) + text + ending
        for text, count in texts.most_common()
    ]
