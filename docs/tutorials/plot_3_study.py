"""
A conditioning study, from folder to table
==========================================

Eight people saw two cues. A shock often followed the CS+ after 6 s, and never the CS-. We go from their files to the
table that a paper reports, and correct one trial on the way.
"""

# %%
# The folder
# ----------
# ``ospeda demo --study DIR`` writes this simulated study, and runs it once. Each person has a recording, with a column
# of TTL pulses, and a log from the software that showed the cues.
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import neurokit_ospeda as osp

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
subprocess.run([sys.executable, "-m", "neurokit_ospeda", "demo", "--study", folder], check=True, capture_output=True)
data, results = folder / "data", folder / "mine"
print(sorted(path.name for path in data.iterdir())[:5])
pd.read_csv(data / "p01_log.csv").head()

# %%
# One run
# -------
# The log has the labels, but its clock started at another moment than the recording's. Name both the log and the
# pulses, and they are matched by the pattern of their intervals. We score two response windows: for the cue, and for
# the shock. The shock's response rides on the cue's, so we choose the adaptive method, and score by its model.
settings = {
    "events": "{stem}_log.csv",  # the log of p01.csv is p01_log.csv
    "event_column": "TTL",
    "window": [(1, 5), (7, 11)],  # s after the cue
    "subject": r"(p\d+)\.csv",  # the person's label within the file's name
    "transform": "sqrt",
    "method": "ospeda_adaptive",
    "scoring": "model",
}
summary = osp.run(data, results, progress=False, **settings)
summary[["subject", "n_trials", "events_matched", "event_offset", "flags"]].round(2)

# %%
# Read the ``flags`` first. The last person never responded. The second has lost a pulse, so that trial is timed by
# the pulses before and after it.
#
# The table for the paper
# -----------------------
# ``subjects.csv`` has a row per person, and opens in SPSS or JASP. The groups come from ``participants.csv``.
people = pd.read_csv(results / "subjects.csv")
people[["subject", "group", "mean_CSplus_1to5", "mean_CSminus_1to5", "non_responder"]].round(3)

# %%
# Another split
# -------------
# ``trials.csv`` keeps the log's other columns, so you can average by any of them. The response to the CS+ grows from
# the first half to the second, and that to the CS- fades.
trials = pd.read_csv(results / "trials.csv")
cues = trials[trials["window_start"] == 1]
cells = osp.summarise_trials(cues, by=["condition", "half"], transform="sqrt")

figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
for condition, rows in cells.groupby("condition"):
    halves = rows.groupby("half")["mean"]
    axes.errorbar(halves.mean().index, halves.mean(), halves.sem(), marker="o", capsize=4, label=condition)
axes.set(ylabel="√ Magnitude (√µS)", xlim=(-0.5, 1.5))
_ = axes.legend()

# %%
# Review
# ------
# Open ``report.html`` in the results, choose a recording, and press T to see its trials.
#
# .. image:: ../figures/trials.png
#    :alt: A recording's trials in the report, one of them marked as missing
#
# The report saves your corrections as a small table. Here we write one ourselves: the first person coughed in the
# first trial, so it is missing. The second run fits nothing anew, and keeps the automatic score beside ours.
first = trials.iloc[[0]][["file", "onset", "window_start"]]
first.assign(magnitude=None, reason="coughed").to_csv(folder / "corrections.csv", index=False)
osp.run(data, results, progress=False, corrections=folder / "corrections.csv", **settings)
pd.read_csv(results / "trials.csv")[["onset", "magnitude", "magnitude_automatic", "corrected", "reason"]].head(3)

# %%
# The methods paragraph
# ---------------------
# It names the score, the windows and the transform, and counts the trials that were corrected or missing.
print((results / "methods.txt").read_text("utf-8").replace(". ", ".\n"))
scratch.cleanup()
