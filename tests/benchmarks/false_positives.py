"""What looks like a response and is none: the way back from a dip of contact, a knock, and a level that swings."""

import numpy as np
from closely_spaced import WAYS, scrs
from peers import above
from report import each, table

SEEDS = range(2000, 2030)
TIME = np.arange(0, 300, 0.25)
PLACES = np.arange(20, 290, 28)  # s


def dips(rng, since):
    """Round dips of 0.05 to 1 µS, which last 1 to 8 s."""
    depths, seconds = np.exp(rng.uniform(-3, 0, (PLACES.size, 1))), rng.uniform(1, 8, (PLACES.size, 1))
    return -(depths * np.sin(np.pi * np.clip(since / seconds, 0, 1)) ** 2).sum(axis=0)


def knocks(rng, since):
    """Rises of 0.05 to 1 µS within half a second, which are gone 0.5 to 2 s later."""
    sizes, rises, falls = (
        np.exp(rng.uniform(-3, 0, PLACES.size)),
        *rng.uniform([0.2, 0.5], [0.5, 2], (PLACES.size, 2)).T,
    )
    shapes = zip(since, sizes, rises, falls, strict=True)
    return sum(np.interp(each, [0, rise, rise + fall], [0, size, 0]) for each, size, rise, fall in shapes)


def swings(rng, since):
    """A sine of 0.05 to 0.8 µS, with a period of 30 to 120 s."""
    return rng.uniform(0.05, 0.8) * np.sin(2 * np.pi * TIME / rng.uniform(30, 120) + rng.uniform(0, 7))


KINDS = {
    "SCRs per dip": (dips, PLACES.size),
    "SCRs per knock": (knocks, PLACES.size),
    "SCRs a minute, on swings": (swings, 5),
}


def false_scrs(way, kind, seed):
    rng, (make, count) = np.random.default_rng(seed), KINDS[kind]
    since = TIME - (PLACES + rng.uniform(0, 3, PLACES.size))[:, None]
    eda = rng.uniform(2, 10) + make(rng, since) + rng.normal(0, 0.003, TIME.size)
    return above(scrs(way, eda), 0 if way.startswith("ospeda") else 0.05)[0].size / count


def run(jobs):
    rows = []
    for way in WAYS:
        means = (np.mean(each(false_scrs, [(way, kind, seed) for seed in SEEDS], way, jobs)) for kind in KINDS)
        rows.append([way, *(f"{mean:.2f}" for mean in means)])
    return {"false_positives": table(["Method", *KINDS], rows)}
