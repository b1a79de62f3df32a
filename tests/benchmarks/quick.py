"""Our own figures on made signals, beside the recorded ones. It needs no peer and no recording."""

from pathlib import Path

import closely_spaced
import closely_spaced_cases
import false_positives
import numpy as np
import overlap
import overlap_cases
import pandas as pd
import simulated
import speed
import streaming
import sustained
from joblib import Parallel, delayed

RECORDED = Path(__file__).with_name("quick.csv")
SEEDS = range(2000, 2030)
TABLES = {"trough to peak": "ospeda", "model": 'ospeda_adaptive, `scoring="model"`'}
HIGHER, LOWER = "higher", "lower"  # is better
SLACK = 0.02  # share of a figure, plus `LEAST`, by which it may be worse unremarked
LEAST = 0.005


def of_simulations():
    for model in ("paper", "hard"):
        for method in ("ospeda", "ospeda_adaptive"):
            for level, noise in ((1, "30 dB"), (3, "10 dB")):
                means = pd.DataFrame([simulated.score(model, method, level, seed) for seed in SEEDS]).mean(
                    numeric_only=True
                )
                yield f"{model}, {noise}, {method}: phasic RMSE (µS)", means["phasic_rmse"], LOWER
                yield f"{model}, {noise}, {method}: impulse F1", means["f1"], HIGHER
                if method == "ospeda":
                    yield f"{model}, {noise}: SCR onset F1", means.filter(like="onsets at").item(), HIGHER


def of_close_responses():
    cases = [
        (closely_spaced.at_4_hz(eda), truth)
        for eda, truth in (closely_spaced_cases.closely_spaced(16, seed) for seed in SEEDS)
    ]
    pairs = [overlap_cases.pairs(seed, (3, 5)) for seed in SEEDS]
    for name, way in TABLES.items():
        yield (
            f"16 a minute, {name}: onset F1",
            closely_spaced.score([closely_spaced.scrs(way, eda) for eda, _ in cases], cases)[1],
            HIGHER,
        )
        found = np.vstack([sustained.score(way, 40, seed) for seed in SEEDS]).mean(axis=0)
        yield f"long responses, 40 dB, {name}: whole", found[1], HIGHER
    scores = np.vstack([overlap_cases.score(overlap.scrs(TABLES["model"], eda), truth) for eda, truth in pairs])
    yield "pairs 3 to 5 s apart, model: error", np.median(np.abs(scores[:, 1])), LOWER
    yield "pairs 3 to 5 s apart, model: the interval holds", np.nanmean(scores[:, 2]), HIGHER


def of_false_positives():
    noises = [
        [closely_spaced.at_4_hz(closely_spaced_cases.only_noise(kind, seed)) for seed in SEEDS]
        for kind in closely_spaced_cases.NOISES
    ]
    for name, way in TABLES.items():
        worst = max(np.mean([closely_spaced.scrs(way, eda)[0].size / 5 for eda in signals]) for signals in noises)
        yield f"SCRs a minute in the worst noise, {name}", worst, LOWER
        for kind in false_positives.KINDS:
            yield f"{kind}, {name}", np.mean([false_positives.false_scrs(way, kind, seed) for seed in SEEDS]), LOWER


def of_streams():
    error, alerts, _ = np.mean([streaming.against_truth("hard", 30, seed) for seed in SEEDS[:8]], axis=0)
    yield "live, hard, 30 dB: phasic RMSE (µS)", error, LOWER
    yield "live, hard, 30 dB: alerts' F1", alerts, HIGHER


def measure(jobs):
    parts = Parallel(jobs)(
        delayed(lambda part=part: list(part()))()
        for part in (of_false_positives, of_simulations, of_close_responses, of_streams)
    )
    rows = [row for part in parts for row in part]
    for method in ("ospeda", "ospeda_adaptive"):  # a ratio of times depends on the machine, so it gets no verdict
        ratio = speed.time_ratio((method, 1500, 4), ("process default", 1500, 4))
        rows.append((f"time of {method} ÷ NeuroKit's eda_process", ratio, ""))
    return pd.DataFrame(rows, columns=["figure", "now", "better"]).set_index("figure").round(3)


def judged(figures, recorded):
    """Return the figures beside the recorded ones, with a verdict on each that has moved."""
    table = figures.assign(recorded=recorded)
    gain = (table["now"] - table["recorded"]) * table["better"].map({HIGHER: 1, LOWER: -1})
    slack = SLACK * table["recorded"] + LEAST
    return table.assign(verdict=np.select([gain < -slack, gain > slack], ["WORSE", "better"], ""))


def run(jobs, record):
    """Print the table, and return whether any figure is worse."""
    figures = measure(jobs)
    if record:
        figures["now"].rename("recorded").to_csv(RECORDED)
    table = judged(figures, pd.read_csv(RECORDED, index_col="figure")["recorded"])
    print(table[["now", "recorded", "better", "verdict"]].to_string())
    return bool((table["verdict"] == "WORSE").any())
