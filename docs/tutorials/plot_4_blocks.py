"""
A stress protocol on wristbands, from folder to table
=====================================================

Six people rested, gave a speech, and recovered. Each wore an Empatica E4, and pressed its button at the start of each
phase, and at the end.
"""

# %%
# The folder
# ----------
# We write a stand-in for the exports: a folder per person, with ``EDA.csv`` and ``tags.csv``.
# The last person forgot a press.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import neurokit_ospeda as osp

scratch = tempfile.TemporaryDirectory()
data, results = Path(scratch.name) / "data", Path(scratch.name) / "results"
rng, times = np.random.default_rng(0), np.arange(0, 960, 0.25)
start, presses = 1_750_000_000, np.array([30, 330, 630, 930])
shape = np.exp(-times[:160] / 4) - np.exp(-times[:160])
for person in range(1, 7):
    speaking = (times > presses[1]) & (times < presses[2])
    bursts = (rng.random(times.size) < np.where(speaking, 8, 2) / 240) * rng.uniform(0.1, 0.6, times.size)
    level = rng.uniform(1, 3) + 0.6 * np.exp(-(((times - 560) / 200) ** 2))
    eda = level + np.convolve(bursts, shape)[: times.size] + rng.normal(0, 0.003, times.size)
    (folder := data / f"p{person}").mkdir(parents=True)
    np.savetxt(folder / "EDA.csv", np.r_[start, 4, eda], "%.4f")
    np.savetxt(folder / "tags.csv", start + presses[: 3 if person == 6 else 4], "%.2f")

# %%
# One run
# -------
# Give each press a name. A block lasts until the next press, and ``-`` skips what follows the last. For wristbands,
# choose the adaptive method, which leaves out movements. In a terminal, the same call is::
#
#   ospeda run data --out results --method ospeda_adaptive \
#       --subject "(p\d+)/" --every 60 --blocks rest speech recovery -
summary = osp.run(
    data,
    results,
    method="ospeda_adaptive",
    subject=r"(p\d+)/",
    blocks=["rest", "speech", "recovery", "-"],
    every=60,
    progress=False,
)
summary[["subject", "flags"]]

# %%
# The last person's three presses do not fit the four names. We cannot know which one is missing, so that person
# has no blocks.
#
# The table for the paper
# -----------------------
people = pd.read_csv(results / "subjects.csv", index_col="subject")
people.filter(like="scrs_per_minute").round(1)

# %%
# Check that small responses could be seen equally well in all blocks. If not, set ``max_limit``.
people.filter(like="detection_limit").round(3)

# %%
# Minute by minute
# ----------------
windows = pd.read_csv(results / "windows.csv")
figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for condition, rows in windows.groupby("condition", sort=False):
    rates = rows.groupby("start")["scrs_per_minute"]
    axes.errorbar(rates.mean().index / 60, rates.mean(), rates.sem(), marker="o", capsize=3, label=condition)
axes.set(xlabel="Minute", ylabel="SCRs per minute")
axes.legend()
scratch.cleanup()
