"""
EEG and EDA in MNE
==================

A whole analysis of one participant: read a file with EEG and skin conductance, clean the EEG, score and plot the
trials, write the methods paragraph, and store the result as a BIDS data set.
"""

# %%
# A recording
# -----------
# So that this page runs anywhere, we first write a made-up BrainVision file. It has 24 trials of fear conditioning.
# The skin responds more to the CS+ than to the CS-, and an electrode loses contact during the third trial. With your
# own data, skip to the next step.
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
# MNE often reads the skin conductance as one more EEG channel. Give it the type ``gsr`` before anything else, so that
# the EEG's filter and reference leave it alone. Annotations that concern only the EEG, such as ``BAD_blink``, do not
# affect the EDA.
raw = mne.io.read_raw(folder / "participant.vhdr", preload=True)
raw.annotations.rename({"Comment/CS+": "CS+", "Comment/CS-": "CS-"})
raw.set_channel_types({"EDA": "gsr"}, on_unit_change="ignore")
raw.filter(0.1, 30)
raw.annotations.append([75, 200], 0.5, "BAD_blink")

# %%
# Decompose
# ---------
# Do this on the continuous recording, before you cut epochs. You get a copy with three more channels, and with each
# skin conductance response (SCR) as an annotation. Choose the method and its options here, once: every later step
# uses this fit.
#
# Our made-up file labels its channel as a voltage, so we say what the numbers really are. The warning is about the
# lost contact, which the figure shows as a shaded span.
out = mne_ospeda.decompose_eda(raw, method="ospeda_adaptive", unit="uS", scr_threshold=0.02)
print(out.ch_names)
figure = mne_ospeda.plot_eda(out)

# %%
# Score the trials
# ----------------
# Always pass ``event_id``. Otherwise MNE counts the new ``SCR`` annotations as events, and renumbers yours.
# A trial's ``magnitude`` is the amplitude in µS of the first response that begins 1 to 5 s after it, or else 0. The
# trial with the lost contact is missing, and does not count as a zero.
event_id = {"CS+": 1, "CS-": 2}
events, _ = mne.events_from_annotations(out, event_id)
trials = mne_ospeda.score_trials(out, events, event_id=event_id)
trials[["onset", "condition", "latency", "magnitude", "reason"]].head().round(2)

# %%
# Plot the mean response by condition
# -----------------------------------
# The legend gives the number of valid trials, and the band is the standard error.
figure = mne_ospeda.plot_trials(out, events, event_id=event_id)

# %%
# Split the EEG by the skin's response
# ------------------------------------
# The table has a row per event, so it serves as the epochs' ``metadata``.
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
# ``get_decomposition`` returns the fit in the form that the functions of ``neurokit_ospeda`` take.
print(osp.describe(mne_ospeda.get_decomposition(out)))

# %%
# Store the result in BIDS
# ------------------------
# MNE-BIDS needs a code for every annotation. Keep the codes of your stimuli, and give the others new ones.
added = sorted(set(out.annotations.description) - set(event_id))
all_ids = event_id | {name: 1000 + number for number, name in enumerate(added)}
path = mne_bids.BIDSPath(subject="01", task="fear", datatype="eeg", root=folder / "derivatives" / "ospeda")
path = mne_bids.write_raw_bids(out, path, event_id=all_ids, allow_preload=True, format="EDF")

# %%
# The data set records the method and the options with the annotations. Whoever reads it gets your scores, apart from
# the rounding of the file format.
shared = mne_bids.read_raw_bids(path)
events, _ = mne.events_from_annotations(shared, event_id)
again = mne_ospeda.score_trials(shared, events, event_id=event_id)
print(f"Largest difference in magnitude: {(again['magnitude'] - trials['magnitude']).abs().max():.4f} µS")
temporary.cleanup()

# %%
# :doc:`../mne` explains units and gains, blocks, and MNE's own surprises with this channel type.
