"""
A stress protocol on wristbands, from folder to table
=====================================================

In this simulated study, six participants rested, gave a speech, and recovered. Each wore an Empatica E4 wristband, and
pressed its button at the start of each phase and at the end of the session. We score each phase as a block.
"""

# %%
# The folder
# ----------
# We first simulate the E4's exports. Each participant has a folder with the signal in ``EDA.csv`` and the button
# presses in ``tags.csv``. The last participant forgot one press.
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
for participant in range(1, 7):
    speaking = (times > presses[1]) & (times < presses[2])
    bursts = (rng.random(times.size) < np.where(speaking, 8, 2) / 240) * rng.uniform(0.1, 0.6, times.size)
    level = rng.uniform(1, 3) + 0.6 * np.exp(-(((times - 560) / 200) ** 2))
    eda = level + np.convolve(bursts, shape)[: times.size] + rng.normal(0, 0.003, times.size)
    (folder := data / f"p{participant}").mkdir(parents=True)
    np.savetxt(folder / "EDA.csv", np.r_[start, 4, eda], "%.4f")
    np.savetxt(folder / "tags.csv", start + presses[: 3 if participant == 6 else 4], "%.2f")

# %%
# One run
# -------
# Give one name in ``blocks`` for each button press. A block lasts until the next press. The fourth press only ends the
# session, so we name it ``-``, which skips the time after it. For wristbands, choose the adaptive method, because it
# leaves movement artefacts out of the fit. In a terminal, the same call is::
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
# The last participant has three presses for four names. There is no way to tell which press is missing, so no blocks
# are scored for that participant.
#
# The table for the paper
# -----------------------
# ``subjects.csv`` has one row per participant. These columns give the rate of skin conductance responses (SCRs) in
# each block.
participants = pd.read_csv(results / "subjects.csv", index_col="subject")
participants.filter(like="scrs_per_minute").round(1)

# %%
# Check that the detection limit is similar in all blocks, so that small responses could be detected equally well in
# each. If it differs, set ``max_limit`` to leave out the time in which noise or movement raises the limit.
participants.filter(like="detection_limit").round(3)

# %%
# Minute by minute
# ----------------
# Because we passed ``every=60``, ``windows.csv`` also has the scores for each minute within the blocks.
windows = pd.read_csv(results / "windows.csv")
figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for condition, rows in windows.groupby("condition", sort=False):
    rates = rows.groupby("start")["scrs_per_minute"]
    axes.errorbar(rates.mean().index / 60, rates.mean(), rates.sem(), marker="o", capsize=3, label=condition)
axes.set(xlabel="Minute", ylabel="SCRs per minute")
axes.legend()
scratch.cleanup()
