"""Responses that overlap."""

import numpy as np
from overlap_cases import RATE, on_real, pairs, score, split
from peers import above, attempt, quietly
from real import laboratory
from report import each, table
from rises import score_rises

import neurokit_ospeda as osp

SEEDS = range(2000, 2020)
LEDALAB = (0.1, 1)  # µS, which drops most of its false responses; and s from an onset to its burst's peak
WAYS = {
    'ospeda_adaptive, `scoring="model"`': ("ospeda_adaptive", "model"),
    'ospeda, `scoring="model"`': ("ospeda", "model"),
    "ospeda_adaptive, trough to peak": ("ospeda_adaptive", "trough_to_peak"),
    "Ledalab CDA": None,
}


def scrs(way, eda):
    """Return rows of onset, amplitude, low and high."""
    if WAYS[way] is None:
        onsets, amplitudes = above(attempt("Ledalab CDA", eda, RATE).scrs, *LEDALAB)
        return np.column_stack([onsets, amplitudes, onsets * np.nan, onsets * np.nan])
    with quietly():
        found = osp.decompose(eda, RATE, WAYS[way][0], scoring=WAYS[way][1]).scrs
    return found.reindex(columns=["onset", "amplitude", "amplitude_low", "amplitude_high"]).to_numpy()


def held(scores):
    return "" if np.isnan(scores[:, 2]).all() else f" ({np.nanmean(scores[:, 2]):.0%})"


def run(recordings, jobs):
    lab = list(laboratory(recordings))
    sets = [[pairs(seed, lag) for seed in SEEDS] for lag in ((3, 5), (2, 2))]
    sets += [[pairs(seed, None, (1.5, 3)) for seed in SEEDS], [on_real(eda, 2000 + at) for at, eda in enumerate(lab)]]
    rows = []
    for way in WAYS:
        found = [
            list(zip(each(scrs, [(way, eda) for eda, _ in cases], way, jobs), (t for _, t in cases), strict=True))
            for cases in sets
        ]
        apart, close, _, real = (np.vstack([score(*pair) for pair in part]) for part in found)
        errors = [f"{np.median(np.abs(part[:, 1])):.0%}{held(part)}" for part in (apart, real)]
        rows.append(
            [
                way,
                errors[0],
                f"{close[:, 0].mean():.0%}",
                f"{np.mean([split(*pair) for pair in found[2]]):.1%}",
                errors[1],
            ]
        )
    header = [
        "Method",
        "Error in pairs 3 to 5 s apart",
        "Found in pairs 2 s apart",
        "Wide single responses that are split",
        f"Error after {len(real)} real responses",
    ]

    model = next(iter(WAYS))
    counts = [score_rises(eda, RATE, scrs(model, eda)[:, 0]) for eda in lab]
    total = {key: sum(count[key] for count in counts) for key in counts[0]}
    covers = []
    for kind, snr in [(kind, snr) for kind in ("paper", "hard") for snr in (None, 30, 20, 10)]:
        truths = [osp.simulate(snr=snr, seed=seed, model=kind) for seed in SEEDS]
        scores = np.vstack([score(scrs(model, t.eda), t.impulses[["onset", "amplitude"]].to_numpy()) for t in truths])
        covers.append(f"{np.nanmean(scores[:, 2]):.0%}")
    text = (
        f"With the adaptive method, the 95% interval contains {' / '.join(covers[:4])} of the true amplitudes in the "
        f"paper's simulation (clean / at 30 / 20 / 10 dB), and {' / '.join(covers[4:])} in the harder one. In the "
        f"laboratory recordings, its model scoring gives {total['scrs']} responses. They include "
        f"{total['found'] / total['rises']:.1%} of the clear rises, and "
        f"{total['false_positives'] / total['scrs']:.1%} of them are false positives."
    )
    return {"overlap": f"{table(header, rows)}\n\n{text}"}
