"""How often `level_effect` rejects when there is no effect."""

import numpy as np
import pandas as pd
from peers import quietly
from report import each, table
from scipy import stats

import neurokit_ospeda as osp

SHAPES = [(10, 2), (10, 5), (20, 4), (30, 3)]  # subjects and levels
TRIALS = 6


def null_table(subjects, levels, slopes, balanced, seed):
    """Unbalanced, each subject keeps each trial with a probability of its own, from 0.25 to 1."""
    rng = np.random.default_rng([subjects, levels, slopes, balanced, seed])
    cells = rng.normal(size=(subjects, 1)) + slopes * rng.normal(size=(subjects, levels))
    subject, level, _ = np.indices((subjects, levels, TRIALS)).reshape(3, -1)
    rows = pd.DataFrame({"subject": subject, "level": level, "value": rng.normal(cells[subject, level])})
    return rows if balanced else rows[rng.random(len(rows)) < rng.uniform(0.25, 1, subjects)[subject]]


def rejects(subjects, levels, slopes, balanced, seed):
    """Return whether the default test rejects, and whether the paper's does; one fit gives both."""
    with quietly():
        effect = osp.level_effect(null_table(subjects, levels, slopes, balanced, seed), n_boot=0)
    q, rest = effect.df
    return effect.p < 0.05, stats.f.sf(effect.f * (rest + q - 1) / rest, q, subjects - 1) < 0.05


def run(count, jobs):
    designs = [(1, True), (1, False)]
    cases = [(*shape, *design, seed) for shape in SHAPES for design in designs for seed in range(count)]
    rates = np.reshape(each(rejects, cases, "null studies", jobs), (len(SHAPES), len(designs), count, 2)).mean(axis=2)
    titles = ["Balanced", "Unbalanced"]
    rows = [[f"{s} × {k}", *(f"{a:.1%} ({b:.1%})" for a, b in row)] for (s, k), row in zip(SHAPES, rates, strict=True)]
    return {"size": table([f"Subjects × levels, {count} studies each", *titles], rows)}
