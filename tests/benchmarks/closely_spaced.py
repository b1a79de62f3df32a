"""Responses that come without pause, beside the peers; and false ones in noise."""

import numpy as np
import pandas as pd
from closely_spaced_cases import NOISES, RATE, closely_spaced, only_noise, sum_of_six
from peers import above, attempt, quietly, settings_of
from real import laboratory
from report import each, table
from rises import score_rises
from scipy.signal import resample_poly

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.scores import score_events

SEEDS = range(2000, 2010)
PER_MINUTE = [10, 16, 22]
WAYS = ["ospeda", 'ospeda_adaptive, `scoring="model"`', "cvxEDA", "Ledalab CDA", "high-pass"]


def at_4_hz(eda):
    return resample_poly(eda - eda[0], 4, RATE, padtype="line") + eda[0]


def scrs(way, eda):
    """Return the onsets and the amplitudes."""
    if "model" not in way:
        output = attempt(way, eda, 4)
        return output.scrs if output else (np.empty(0), np.empty(0))
    with quietly():
        return tuple(
            osp.decompose(eda, 4, "ospeda_adaptive", scoring="model").scrs[["onset", "amplitude"]].to_numpy().T
        )


def score(found, cases):
    """Return the share of the clear rises, the F1 of the onsets, and the sum of the amplitudes over the true sum."""
    rises = pd.DataFrame([score_rises(eda, 4, mine[0]) for mine, (eda, _) in zip(found, cases, strict=True)]).sum()
    if cases[0][1] is None:
        return rises.found / rises.rises
    f1 = np.mean([score_events(*mine, truth[:, 0])["f1"] for mine, (_, truth) in zip(found, cases, strict=True)])
    total = sum(mine[1].sum() for mine in found) / sum(truth[:, 1].sum() for _, truth in cases)
    return rises.found / rises.rises, f1, total


def run(recordings, jobs):
    lab = list(laboratory(recordings))
    sets = {rate: [closely_spaced(rate, seed) for seed in SEEDS] for rate in PER_MINUTE}
    sets |= {kind: [(only_noise(kind, seed), None) for seed in SEEDS] for kind in NOISES}
    sets = {name: [(at_4_hz(eda), truth) for eda, truth in cases] for name, cases in sets.items()}
    sets["sums"] = [(sum_of_six(lab, seed), None) for seed in SEEDS]
    rows = []
    for way in WAYS:
        raw = {
            name: each(scrs, [(way, eda) for eda, _ in cases], f"{way}, {name}", jobs) for name, cases in sets.items()
        }
        tried = [{name: [above(one, *setting) for one in raw[name]] for name in raw} for setting in settings_of(way)]
        found = max(tried, key=lambda one: sum(score(one[rate], sets[rate])[1] for rate in PER_MINUTE))
        rises, f1, total = np.transpose([score(found[rate], sets[rate]) for rate in PER_MINUTE])
        false = max(np.mean([onsets.size for onsets, _ in found[kind]]) / 5 for kind in NOISES)
        cells = [
            " / ".join(map(form.format, row)) for form, row in (("{:.0%}", rises), ("{:.2f}", f1), ("{:.2f}", total))
        ]
        rows.append([way, *cells, f"{score(found['sums'], sets['sums']):.0%}", f"{false:.2f}"])
    header = ["Method", "Clear rises found", "Onset F1", "Sum of amplitudes ÷ true sum"]
    header += ["Clear rises found in sums of six", "False SCRs a minute in the worst noise"]
    return {"closely_spaced": table(header, rows)}
