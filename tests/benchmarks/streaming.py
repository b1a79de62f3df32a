"""The live decomposition against the offline one, and against the truth."""

import pickle
import time

import numpy as np
import pandas as pd
from report import each, table

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.scores import score_events

WARM_UP = 30  # s


def stream(eda, rate, chunk=0.05, **options):
    """Return the phasic component, rows of each alert's onset and time, the SCRs, and each push's seconds."""
    live, size = osp.Live(rate, **options), max(1, round(chunk * rate))
    phasic, alerts, scrs, costs = [], [], [], []
    for start in range(0, eda.size, size):
        began = time.process_time()
        update = live.push(eda[start : start + size])
        costs.append(time.process_time() - began)
        phasic.append(update.phasic)
        alerts += [(onset, (start + size) / rate) for onset in update.alerts]
        scrs += [update.scrs] if update.has_scrs else []
    last = live.close()
    return (
        np.concatenate([*phasic, last.phasic]),
        np.reshape(alerts, (-1, 2)),
        pd.concat([*scrs, last.scrs]),
        np.array(costs),
    )


def against_offline(eda, rate, delay=3):
    offline = osp.decompose(eda, rate, "ospeda_adaptive")
    phasic, alerts, scrs, costs = stream(eda, rate, delay=delay)
    both = np.array([phasic, offline.phasic])[:, WARM_UP * rate :]
    alerts, late = alerts[alerts[:, 0] > WARM_UP], offline.scrs["onset"].to_numpy() > WARM_UP
    onsets, large = offline.scrs["onset"].to_numpy(), late & (offline.scrs["amplitude"].to_numpy() >= 0.05)
    near = np.abs(alerts[:, :1] - onsets) <= 1
    return {
        "both": both[:, np.isfinite(both).all(axis=0)],
        "alerted": near.any(axis=0)[large],
        "latency": (alerts[:, 1:] - onsets)[near & large],
        "false": ~near.any(axis=1),
        "reported": (np.abs(scrs["onset"].to_numpy()[:, None] - onsets) <= 1).any(axis=0)[large],
        "cost": costs.sum() / (eda.size / rate),
        "longest": costs.max(),
    }


def summarise(results):
    pooled = {key: np.hstack([result[key] for result in results]) for key in results[0]}
    each_one = [np.corrcoef(result["both"])[0, 1] for result in results]
    return [
        f"{np.corrcoef(pooled['both'])[0, 1]:.3f} / {np.median(each_one):.3f} / {np.mean(each_one):.3f}",
        f"{pooled['alerted'].mean():.0%}",
        f"{np.median(pooled['latency']):.2f} s",
        f"{pooled['false'].mean():.0%}",
        f"{pooled['reported'].mean():.0%}",
        f"{pooled['cost'].mean():.2%}",
        f"{1000 * pooled['longest'].max():.0f} ms",
    ]


def against_truth(model, snr, seed):
    truth = osp.simulate(snr=snr, seed=seed, model=model)
    phasic, alerts, scrs, _ = stream(truth.eda, 4, chunk=1)
    onsets = truth.impulses["onset"][truth.impulses["onset"] > WARM_UP]
    alerts, scrs = alerts[alerts[:, 0] > WARM_UP, 0], scrs[scrs["onset"] > WARM_UP]
    return [
        np.sqrt(np.nanmean((phasic - truth.phasic)[WARM_UP * 4 :] ** 2)),
        score_events(alerts, np.ones(alerts.size), onsets)["f1"],
        score_events(scrs["onset"], scrs["amplitude"], onsets)["f1"],
    ]


def a_day():
    live, costs, sizes = osp.Live(4, delay=4), [], []
    for hour in np.split(osp.simulate(86400, 30, 2000, model="hard").eda, 24):
        began = time.process_time()
        live.push(hour)
        costs.append(time.process_time() - began)
        sizes.append(len(pickle.dumps(live)))
    slower, larger = sum(costs[-6:]) / sum(costs[:6]), sizes[-1] / sizes[0]
    return (
        f"A stream does not slow down or grow. Over a simulated day at 4 Hz with a delay of 4 s, the last six hours "
        f"took {slower:.2f} times as long to process as the first six. At the end, the stream's state was {larger:.2f} "
        "times as large as after the first hour."
    )


def run(recordings, jobs):
    lab = [np.load(path)["eda"].astype(float) for path in sorted((recordings / "lab").glob("*.npz"))]
    rows = [
        [f"{delay} s", *summarise(each(against_offline, [(x, 20, delay) for x in lab], "live", jobs))]
        for delay in (1, 3)
    ]
    header = ["Delay", "Phasic correlation: pooled / median / mean", "Alerted", "Onset to alert", "False alerts"]
    return {"live": f"{table([*header, 'SCRs reported', 'Share of a core', 'Longest push'], rows)}\n\n{a_day()}"}
