"""Real recordings: clear rises, phantoms, and known responses added to quiet stretches."""

import numpy as np
import pandas as pd
from peers import METHODS, attempt
from report import each, table
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import resample_poly

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.scores import score_rises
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
        yield from (piece for piece in np.split(eda, range(2400, eda.size, 2400))[:-1] if piece.min() > 0.03)


def rises(name, eda):
    output = attempt(name, eda, RATE)
    return {"failed": output is None, **score_rises(eda, RATE, output.scrs[0] if output else [])}


def recover(name, eda, seed):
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
    onsets, amplitudes = output.scrs if output else (np.empty(0), np.empty(0))
    rows = []
    for start, size in zip(starts[1:], sizes, strict=True):
        near = amplitudes[np.abs(onsets - start / RATE) <= 1.5]
        rows.append(
            {"size": size, "found": near.size > 0, "error": abs(near.max() / size - 1) if near.size else np.nan}
        )
    return rows


def run(recordings, jobs):
    lab, pieces = list(laboratory(recordings)), list(wrist(recordings))
    counts = pd.DataFrame(each(rises, [(name, eda) for name in METHODS for eda in lab], "clear rises", jobs))
    rows = []
    for index, name in enumerate(METHODS):
        mine = counts[index * len(lab) : (index + 1) * len(lab)]
        row = [name + (f" (failed on {mine.failed.sum()})" if mine.failed.any() else ""), mine.scrs.sum()]
        for total in (mine.sum(), mine[1::2].sum()):  # every second recording was held out
            row += [f"{total.found / total.rises:.1%}", f"{total.phantoms / max(total.scrs, 1):.1%}"]
        rows.append(row)
    header = [
        "Method",
        "SCRs",
        f"Found, of {mine.rises.sum()}",
        "Phantoms",
        f"Held out: found, of {total.rises}",
        "Held out: phantoms",
    ]
    texts = {"rises": table(header, rows)}

    header, rows = ["Method"], [[name] for name in METHODS]
    for title, signals in (("Laboratory", lab), ("Wrist", pieces)):
        cases = [(name, eda, seed) for name in METHODS for seed, eda in enumerate(signals)]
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

    flagged = [
        1 - np.mean([osp.decompose(change(eda), RATE, artefacts=True).valid.mean() for eda in lab])
        for change in (np.copy, lambda x: (x - x.mean()) / x.std())
    ]
    texts["flagged"] = (
        "The artefact stage flags {:.2%} of the laboratory recordings, and {:.2%} once they are z-scored.".format(
            *flagged
        )
    )
    return texts
