"""
A conditioning study, from folder to table
==========================================

In this simulated study, eight participants saw two cues. One cue (CS+) was often followed by a shock after 6 s, and the
other (CS-) never was. We go from the participants' files to the table for a paper, and correct one trial on the way.
"""

# %%
# The folder
# ----------
# The command ``ospeda demo --study DIR`` writes the study's files and analyses them once. Each participant has a
# recording with a column of TTL pulses, and a log from the software that presented the cues.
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
# The log holds the conditions, but its clock started at a different moment from the recording's clock. If you name both
# the log and the column of pulses, they are aligned by the pattern of intervals between the stimuli.
#
# We score two response windows, one for the cue and one for the shock. The response to the shock overlaps the response
# to the cue, so we choose the adaptive method with ``scoring="model"``, which corrects for overlap.
settings = {
    "events": "{stem}_log.csv",  # the log of p01.csv is p01_log.csv
    "event_column": "TTL",
    "window": [(1, 5), (7, 11)],  # s after the cue
    "subject": r"(p\d+)\.csv",  # the participant's label within the file's name
    "transform": "sqrt",
    "method": "ospeda_adaptive",
    "scoring": "model",
}
summary = osp.run(data, results, progress=False, **settings)
summary[["subject", "n_trials", "events_matched", "event_offset", "flags"]].round(2)

# %%
# Read the column ``flags`` first, because it points to recordings that need a closer look. Here, the last participant
# never responded. The second participant's recording lacks one pulse, so the onset of that trial is interpolated from
# the pulses before and after it.
#
# The table for the paper
# -----------------------
# ``subjects.csv`` has one row per participant, and opens in SPSS or JASP. The column ``group`` comes from
# ``participants.csv`` in the data folder.
participants = pd.read_csv(results / "subjects.csv")
participants[["subject", "group", "mean_CSplus_1to5", "mean_CSminus_1to5", "non_responder"]].round(3)

# %%
# Another split
# -------------
# ``trials.csv`` keeps the other columns of the log, so you can average by any of them. Here we split the trials by the
# column ``half``. From the first half to the second, the response to the CS+ grows, and the response to the CS- fades.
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
# Open ``report.html`` in the results folder, choose a recording, and press T to see its trials.
#
# .. image:: ../figures/trials.png
#    :alt: A recording's trials in the report, one of them marked as missing
#
# The report saves your corrections as a small table. Here we write that table in code instead. Suppose that the first
# participant coughed during the first trial, so we mark that trial as missing. The second run reuses the earlier fits,
# and keeps the automatic score beside the corrected one.
first = trials.iloc[[0]][["file", "onset", "window_start"]]
first.assign(magnitude=None, reason="coughed").to_csv(folder / "corrections.csv", index=False)
osp.run(data, results, progress=False, corrections=folder / "corrections.csv", **settings)
pd.read_csv(results / "trials.csv")[["onset", "magnitude", "magnitude_automatic", "corrected", "reason"]].head(3)

# %%
# The methods paragraph
# ---------------------
# ``methods.txt`` holds a paragraph for your methods section. It names the score, the response windows and the
# transform, and counts the trials that were corrected or missing.
print((results / "methods.txt").read_text("utf-8").replace(". ", ".\n"))
scratch.cleanup()
