"""Real recordings: clear rises, false positives, and known responses added to quiet stretches."""

import numpy as np
import pandas as pd
from peers import METHODS, above, attempt, settings_of
from report import each, table
from rises import score_rises
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import resample_poly

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.simulation import response_shape

RATE = 4
SIZES = [0.05, 0.2, 1.0]  # µS


def laboratory(recordings):
    for path in sorted((recordings / "lab").glob("*.npz")):
        with np.load(path) as file:
            eda = file["eda"].astype(float)
            yield resample_poly(eda - eda[0], RATE, int(file["fs"]), padtype="line") + eda[0]


def wrist(recordings):
    """Ten-minute pieces that are on the skin throughout."""
    for path in sorted(recordings.glob("devices/e4*/EDA.csv")):
        eda = osp.read_recording(path).eda
        yield from (
            input_segment
            for input_segment in np.split(eda, range(2400, eda.size, 2400))[:-1]
            if input_segment.min() > 0.03
        )


def rises(name, eda):
    output = attempt(name, eda, RATE)
    return [
        {"method": name, "setting": at, "failed": output is None}
        | score_rises(eda, RATE, above(output.scrs, *setting)[0] if output else [])
        for at, setting in enumerate(settings_of(name))
    ]


def recover(name, eda, seed, setting):
    """Add responses, at least 30 s apart, where the slope stays within ±0.02 µS/s for 8 s on either side."""
    rng = np.random.default_rng(seed)
    unrest = maximum_filter1d(np.abs(np.gradient(gaussian_filter1d(eda, 0.5 * RATE))) * RATE, 16 * RATE)
    added, starts = np.zeros(eda.size), [-15 * RATE]
    for start in np.flatnonzero(unrest[: -20 * RATE] < 0.02):
        if start - starts[-1] >= 30 * RATE:
            starts.append(start)
    sizes = [SIZES[(seed + index) % 3] for index in range(len(starts) - 1)]
    for start, size in zip(starts[1:], sizes, strict=True):
        shape = response_shape(RATE, rng.uniform(0.5, 1.1), rng.uniform(2, 5), width=rng.uniform(0.5, 2), tail=0.1)
        added[start : start + shape.size] += size * shape[: eda.size - start]
    output = attempt(name, eda + added, RATE)
    onsets, amplitudes = above(output.scrs, *setting) if output else (np.empty(0), np.empty(0))
    rows = []
    for start, size in zip(starts[1:], sizes, strict=True):
        near = amplitudes[np.abs(onsets - start / RATE) <= 1.5]
        rows.append(
            {"size": size, "found": near.size > 0, "error": abs(near.max() / size - 1) if near.size else np.nan}
        )
    return rows


def run(recordings, jobs):
    lab, input_segments = list(laboratory(recordings)), list(wrist(recordings))[::2]
    counts = each(rises, [(name, eda) for name in METHODS for eda in lab], "clear rises", jobs)
    totals = pd.DataFrame([row for rows in counts for row in rows]).groupby(["method", "setting"]).sum()
    totals = totals.eval("share = found / rises").eval("false_share = false_positives / scrs")
    rows, best = [], {}
    for name in METHODS:
        at = totals.loc[name].eval("share - false_share").idxmax()
        best[name], mine = settings_of(name)[at], totals.loc[name, at]
        title = name + (f" (failed on {mine.failed:.0f})" if mine.failed else "")
        rows.append(
            [title, best[name][0] or "default", f"{mine.scrs:.0f}", f"{mine.share:.1%}", f"{mine.false_share:.1%}"]
        )
    texts = {
        "rises": table(["Method", "Threshold (µS)", "SCRs", f"Found, of {mine.rises:.0f}", "False positives"], rows)
    }

    header, rows = ["Method"], [[name] for name in METHODS]
    for title, signals in (("Laboratory", lab), ("Wrist", input_segments)):
        cases = [(name, eda, seed, best[name]) for name in METHODS for seed, eda in enumerate(signals)]
        results = each(recover, cases, f"added responses ({title.lower()})", jobs)
        for index, row in enumerate(rows):
            mine = results[index * len(signals) : (index + 1) * len(signals)]
            by_size = pd.DataFrame([entry for entries in mine for entry in entries]).groupby("size")
            row += [
                " / ".join("–" if np.isnan(x) else f"{x:.0%}" for x in part)
                for part in (by_size["found"].mean(), by_size["error"].median())
            ]
        header += [f"{title}: found, of {by_size.size().sum()}", "Amplitude error"]
    texts["added"] = table(header, rows)
    return texts
