"""Long bursts, back to back."""

import numpy as np
from closely_spaced import scrs
from peers import above
from report import each, table

import neurokit_ospeda as osp

SEEDS = range(2000, 2020)
SNRS = [None, 40, 30]
WAYS = ["ospeda", 'ospeda_adaptive, `scoring="model"`', "cvxEDA", "Ledalab CDA", "high-pass"]


def score(way, snr, seed):
    """Return for each response that makes a clear rise whether it was found, and whether whole."""
    truth = osp.simulate(snr=snr, seed=seed, model="sustained")
    onsets, amplitudes = above(scrs(way, truth.eda), 0 if way.startswith("ospeda") else 0.05)
    clean, rows = truth.tonic + truth.phasic, []
    for middle, onset, amplitude in truth.impulses.to_numpy():
        end = 2 * middle - onset
        part = clean[round(onset * 4) : round((end + 1.5) * 4)]
        if (rise := np.max(part - np.minimum.accumulate(part))) >= 0.1:
            largest = amplitudes[(onsets > onset - 1) & (onsets < end)].max(initial=0)
            true = amplitude if "model" in way or "Ledalab" in way else rise
            rows.append([largest > 0, abs(largest / true - 1) <= 0.25])
    return rows


def run(jobs):
    rows = []
    for way in WAYS:
        shares = [np.vstack(each(score, [(way, snr, seed) for seed in SEEDS], way, jobs)).mean(axis=0) for snr in SNRS]
        rows.append([way, *(" / ".join(f"{share:.0%}" for share in column) for column in np.transpose(shares))])
    return {"sustained": table(["Method", "Found", "Measured in full"], rows)}
