"""Recordings from the field, beside NeuroKit's default and cvxEDA."""

import field_cases as cases
import neurokit2 as nk
import numpy as np
import pandas as pd
from peers import attempt, quietly
from report import each, table
from scipy.signal import resample_poly

import neurokit_ospeda as osp

RATE = 4
MODEL = {"method": "ospeda_adaptive", "scoring": "model"}
OURS = {"ospeda": {}, "ospeda_adaptive": {"method": "ospeda_adaptive"}, 'ospeda_adaptive, `scoring="model"`': MODEL}
PEERS = {"cvxEDA": "cvxEDA", "NeuroKit's default": "high-pass"}
ROUNDS = {"pain": 40, "beam": 4, "interview": 1, "laboratory": 3}  # so that each set has some hundred trials


def at_4_hz(eda, rate):
    return eda if rate == RATE else resample_poly(eda - eda[0], RATE, round(rate), padtype="line") + eda[0]


def judge(way, eda, blocks):
    """Return the fates of the large rises, the faults of the tonic, and two contrasts of stress with rest."""
    if way in OURS:
        with quietly():
            result = osp.decompose(eda, RATE, **OURS[way])
        fates, onsets = cases.fates_of_large_rises(result), result.scrs["onset"].to_numpy()
        tonic, phasic, valid = result.tonic, result.phasic, result.scored
    else:
        (tonic, phasic, *_), valid = attempt(PEERS[way], eda, RATE), np.ones(eda.size, dtype=bool)
        with quietly():
            found = nk.eda_findpeaks(phasic, sampling_rate=RATE, amplitude_min=0)
        marks = np.array([found["SCR_Onsets"], found["SCR_Peaks"]], dtype=float)
        marks = marks[:, marks[0] < marks[1]].astype(int)
        onsets, peaks = marks[:, phasic[marks[1]] - phasic[marks[0]] >= 0.05] / RATE
        fates = np.where(cases.overlaps_one(cases.large_rises(eda, RATE), onsets, peaks), "counted", "lost")
    row = {
        "fates": fates,
        "sunken": cases.is_sunken(eda, RATE, tonic, valid),
        "negative": bool(np.any(valid & (tonic < 0))),
    }
    if blocks is not None:
        per_minute = np.bincount(np.rint(onsets * RATE).astype(int), minlength=eda.size) * 60 * RATE
        for name, values in (("rate", per_minute), ("phasic", phasic)):
            masked = pd.Series(values).where(valid)
            means = pd.Series([masked[round(start * RATE) : round(stop * RATE)].mean() for start, stop, _ in blocks])
            row[name] = means[blocks[:, 2] == 1].mean() - means[blocks[:, 2] == 0].mean()
    return row


def probe(eda, rate, seed, options):
    """Return the trials of added responses, and for each SCR far from an added movement whether it stays."""
    rng = np.random.default_rng(seed)
    with quietly():
        own = osp.decompose(eda, rate, **options).scrs
        added, onsets, sizes = cases.with_added_responses(eda, rate, own["onset"].to_numpy(), rng)
        trials = osp.score_trials(osp.decompose(added, rate, **options), onsets - 2.5, (1, 4)).assign(size=sizes)
        moved, start = cases.with_movement(eda, rate, rng)
        after = osp.decompose(moved, rate, **options).scrs["peak"].to_numpy()
    far = own["peak"][(own["amplitude"] >= 0.05) & (own["peak"] - start - 3).abs().between(23, 153)].to_numpy()
    return trials[trials["valid"]], np.abs(far[:, None] - after).min(axis=1, initial=np.inf) < 1.5


def of_limit(signals, options, jobs):
    results = each(probe, [(*signal, 2000 + seed, options) for seed, signal in enumerate(signals)], "limit", jobs)
    trials = pd.concat([trials for trials, _ in results if len(trials)])
    found, share = trials["magnitude"] > 0, trials["size"] / trials["detection_limit"]
    kept = np.concatenate([kept for _, kept in results]).mean()
    shares = [found[share >= 1].mean(), found[share < 1 / 3].mean(), kept]
    return [f"{trials['detection_limit'].median():.3f}", *(f"{value:.0%}" for value in shares)]


def run(recordings, jobs):
    sets = {name: list(cases.field_set(recordings, name)) for name in cases.SETS}
    rows = []
    for way in [*OURS, *PEERS]:
        row = [way]
        for name in ("pain", "beam", "interview"):
            signals = [(way, at_4_hz(eda, rate), blocks) for eda, rate, blocks in sets[name]]
            judged = pd.DataFrame(each(judge, signals, f"{way}, {name}", jobs))
            fates = np.concatenate(judged["fates"])
            row.append(f"{np.mean(fates == 'counted'):.0%} ({np.mean(fates == 'lost'):.0%}) of {fates.size}")
        contrasts = (f"{judged[name].mean() / judged[name].std():.2f}" for name in ("rate", "phasic"))
        tonics = (f"{judged[name].sum()} of {len(judged)}" for name in ("sunken", "negative"))
        rows.append([*row, *contrasts, *tonics])
    header = ["Method", "Large rises: pain", "Large rises: beam", "Large rises: interview"]
    header += ["Contrast of the SCR rate", "Contrast of the phasic mean", "Sunken tonics", "Negative tonics"]
    texts, rows = {"field": table(header, rows)}, []
    for name, rounds in ROUNDS.items():
        signals = [(eda, rate) for eda, rate, _ in sets[name]] * rounds
        both = zip(*(of_limit(signals, options, jobs) for options in ({}, MODEL)), strict=True)
        rows.append([name, *map(" / ".join, both)])
    header = ["Set", "Median limit (µS)", "Found, if at least the limit", "Found, if under a third of the limit"]
    header += ["SCRs kept after a movement"]
    return texts | {"limit": table(header, rows)}
