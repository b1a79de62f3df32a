"""
EEG and EDA in MNE
==================

This tutorial analyses one participant from start to finish. You read a file with EEG and skin conductance, clean the
EEG, score and plot the trials, write the methods paragraph, and store the result as a BIDS data set.
"""

# %%
# A recording
# -----------
# We first write a simulated BrainVision file, so that the tutorial runs anywhere. It has 24 trials of fear
# conditioning. The participant responds more to the CS+ than to the CS-, and an electrode loses contact during the
# third trial. If you have your own data, skip to the next step.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np

import mne_ospeda
import neurokit_ospeda as osp

mne.set_log_level("error")
temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)

rate = 100
rng = np.random.default_rng(0)
time = np.arange(400 * rate) / rate
onsets = 10 + 16 * np.arange(24)
conditions = ["CS+", "CS-"] * 12

eda = 5 + rng.normal(0, 0.003, time.size)  # µS
eeg = rng.normal(0, 4, time.size)  # µV
for onset, condition in zip(onsets, conditions, strict=True):
    responds = rng.random() < (0.9 if condition == "CS+" else 0.4)
    since = np.maximum(time - onset - 1.8, 0)
    eda += responds * rng.uniform(0.5, 1.5) * (np.exp(-since / 3) - np.exp(-since / 0.8))
    eeg += (9 if responds else 4) * np.exp(-(((time - onset - 0.35) / 0.12) ** 2))
eda[(time > 44) & (time < 48)] = 0

made = mne.io.RawArray([eeg * 1e-6, eda * 1e-6], mne.create_info(["Pz", "EDA"], rate, "eeg"))
made.set_annotations(mne.Annotations(onsets, 0, conditions))
made.export(folder / "participant.vhdr")

# %%
# Read the file and clean the EEG
# -------------------------------
# MNE often reads the skin conductance as one more EEG channel. Set its type to ``gsr`` before you do anything else, so
# that filtering and re-referencing the EEG do not change it. Annotations that concern only the EEG, such as
# ``BAD_blink``, do not affect the EDA.
raw = mne.io.read_raw(folder / "participant.vhdr", preload=True)
raw.annotations.rename({"Comment/CS+": "CS+", "Comment/CS-": "CS-"})
raw.set_channel_types({"EDA": "gsr"}, on_unit_change="ignore")
raw.filter(0.1, 30)
raw.annotations.append([75, 200], 0.5, "BAD_blink")

# %%
# Decompose
# ---------
# Decompose the continuous recording, before you cut epochs. ``decompose_eda`` returns a copy of the recording with
# three more channels, and with an annotation for each skin conductance response (SCR). Choose the method and its
# options in this call, because every later step uses the same fit.
#
# The simulated file labels the EDA channel as a voltage, so we pass ``unit="uS"`` to state the true unit. The call
# warns about the lost contact, which the plot shows as a shaded span.
out = mne_ospeda.decompose_eda(raw, method="ospeda_adaptive", unit="uS", scr_threshold=0.02)
print(out.ch_names)
figure = mne_ospeda.plot_eda(out)

# %%
# Score the trials
# ----------------
# Always pass ``event_id`` to ``events_from_annotations``. Otherwise, MNE counts the new ``SCR`` annotations as events,
# and renumbers your own events.
#
# A trial's ``magnitude`` is the amplitude in µS of the first response that begins 1 to 5 s after the stimulus. It is 0
# if no response begins in that window. The trial with the lost contact is marked as missing, and does not count as a
# zero.
event_id = {"CS+": 1, "CS-": 2}
events, _ = mne.events_from_annotations(out, event_id)
trials = mne_ospeda.score_trials(out, events, event_id=event_id)
trials[["onset", "condition", "latency", "magnitude", "reason"]].head().round(2)

# %%
# Plot the mean response by condition
# -----------------------------------
# The legend gives the number of valid trials in each condition. The band around each mean shows its standard error.
figure = mne_ospeda.plot_trials(out, events, event_id=event_id)

# %%
# Split the EEG by the skin's response
# ------------------------------------
# The table of trials has one row per event, so you can pass it as the ``metadata`` of the epochs. You can then select
# EEG epochs by whether the trial had an SCR.
epochs = mne.Epochs(out, events, event_id, tmin=-0.2, tmax=0.8, metadata=trials, preload=True)

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, query in {"With an SCR": "magnitude > 0", "Without": "magnitude == 0"}.items():
    erp = epochs[query].average()
    axes.plot(erp.times, erp.get_data("Pz", units="uV")[0], label=f"{label} ({erp.nave} trials)")
axes.set(xlabel="Time from the stimulus (s)", ylabel="Pz (µV)")
_ = axes.legend()

# %%
# Write the methods paragraph
# ---------------------------
# ``get_decomposition`` returns the fit in the form that the functions of ``neurokit_ospeda`` accept. Pass it to
# ``osp.describe`` to get a paragraph for your methods section.
print(osp.describe(mne_ospeda.get_decomposition(out)))

# %%
# Store the result in BIDS
# ------------------------
# MNE-BIDS needs an event code for every annotation. Keep the codes of your stimuli, and give new codes to the other
# annotations.
added = sorted(set(out.annotations.description) - set(event_id))
all_ids = event_id | {name: 1000 + number for number, name in enumerate(added)}
path = mne_bids.BIDSPath(subject="01", task="fear", datatype="eeg", root=folder / "derivatives" / "ospeda")
path = mne_bids.write_raw_bids(out, path, event_id=all_ids, allow_preload=True, format="EDF")

# %%
# The method and its options are stored with the annotations. Anyone who reads the data set therefore gets the same
# scores as you, apart from rounding by the file format.
shared = mne_bids.read_raw_bids(path)
events, _ = mne.events_from_annotations(shared, event_id)
again = mne_ospeda.score_trials(shared, events, event_id=event_id)
print(f"Largest difference in magnitude: {(again['magnitude'] - trials['magnitude']).abs().max():.4f} µS")
temporary.cleanup()

# %%
# :doc:`../mne` explains units, gains and blocks, and the pitfalls of the ``gsr`` channel type in MNE.
