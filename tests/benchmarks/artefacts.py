"""Artefacts against experts' labels."""

import numpy as np
from report import table

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.simulation import response_shape

RATE, EPOCH = 8, 40  # Hz, and samples per label
SIZES = [0.1, 0.2, 0.5]  # µS


def labelled(recordings):
    for path in sorted((recordings / "artefacts").glob("*.npz")):
        with np.load(path) as file:
            yield file["eda"].astype(float), file["votes"]


def kappa(first, second):
    chance = first.mean() * second.mean() + (1 - first.mean()) * (1 - second.mean())
    return (np.mean(first == second) - chance) / (1 - chance)


def published_limits(eda):
    """Kleckner and colleagues' range and slope."""
    return (eda < 0.05) | (eda > 60) | (np.abs(np.diff(eda, prepend=eda[0])) * RATE > 10)


def agreement(data, flag):
    """Return Cohen's κ with the majority. An epoch counts as flagged if any of its samples is."""
    ours = np.concatenate([flag(eda)[: len(votes) * EPOCH].reshape(-1, EPOCH).any(axis=1) for eda, votes in data])
    return kappa(ours, np.concatenate([votes.sum(axis=1) > 1 for _, votes in data]))


def scrs_in_artefacts(data, decompose):
    """Tell for each SCR whether its onset lies in an artefact of the majority."""
    onsets = [decompose(eda).scrs["onset"].to_numpy() for eda, _ in data]
    return np.concatenate(
        [
            votes.sum(axis=1).take((t // 5).astype(int), mode="clip") > 1
            for t, (_, votes) in zip(onsets, data, strict=True)
        ]
    )


def still_found(data, decompose, size):
    """Add a response every 30 s where no expert saw an artefact from 10 s before to 20 s after."""
    found = []
    for seed, (eda, votes) in enumerate(data):
        rng, added, epochs = np.random.default_rng(7000 + seed), eda.copy(), [-6]
        for epoch in range(2, len(votes) - 4):
            if epoch - epochs[-1] >= 6 and not votes[epoch - 2 : epoch + 4].any():
                shape = response_shape(RATE, *rng.uniform([0.5, 2], [1.1, 5]), width=rng.uniform(0.5, 2), tail=0.1)
                added[epoch * EPOCH :][: shape.size] += size * shape[: eda.size - epoch * EPOCH]
                epochs.append(epoch)
        onsets = decompose(added).scrs["onset"].to_numpy()
        found += [np.any(np.abs(onsets - 5 * epoch) <= 1.5) for epoch in epochs[1:]]
    return np.mean(found)


def run(recordings):
    data = list(labelled(recordings))
    lab = [np.load(path)["eda"].astype(float) for path in sorted((recordings / "lab").glob("*.npz"))]

    def limited(eda, rate=RATE):
        return osp.decompose(np.where(published_limits(eda), np.nan, eda), rate, "ospeda_adaptive", artefacts=False)

    ways = {
        "ospeda_adaptive": lambda eda, rate=RATE: osp.decompose(eda, rate, "ospeda_adaptive"),
        "ospeda, `artefacts=True`": lambda eda, rate=RATE: osp.decompose(eda, rate, artefacts=True),
        "ospeda_adaptive, the published range and slope limits alone": limited,
    }
    rows = []
    for name, way in ways.items():
        inside = scrs_in_artefacts(data, way)
        row = [
            name,
            f"{agreement(data, lambda eda, way=way: ~way(eda).valid):.2f}",
            f"{inside.mean():.0%} of {inside.size}",
        ]
        row.append(f"{np.mean([1 - way(eda, 20).valid.mean() for eda in lab]):.2%}")
        rows.append([*row, " / ".join(f"{still_found(data, way, size):.0%}" for size in SIZES)])
    votes = np.vstack([votes for _, votes in data]).T
    between = sorted(kappa(votes[a], votes[b]) for a, b in ((0, 1), (0, 2), (1, 2)))
    rows.append(["*One expert against another*", f"{between[0]:.2f} to {between[-1]:.2f}", "", "", ""])
    header = ["Method", "κ", "SCRs within the experts' artefacts", "Laboratory time marked as artefact"]
    header += ["Added responses found (0.1 / 0.2 / 0.5 µS)"]
    return {"artefacts": table(header, rows)}
