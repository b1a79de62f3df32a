"""
EEG and EDA in MNE
==================

Decompose the EDA channel of an MNE ``Raw``, score each trial, and split the EEG by whether the skin responded.
"""

# %%
# A recording
# -----------
# You would start with ``mne.io.read_raw("subject.vhdr")``. Here we make up 20 trials. In about half of them the skin
# responds, and in those the brain's response is larger too. MNE keeps conductance in siemens.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_ospeda

mne.set_log_level("warning")
rate, rng = 100, np.random.default_rng(0)
time = np.arange(320 * rate) / rate
onsets = 10 + 15 * np.arange(20)
responds = rng.random(onsets.size) < 0.5

eda = 5 + rng.normal(0, 0.003, time.size)  # µS
eeg = rng.normal(0, 4, time.size)  # µV
for onset, response in zip(onsets, responds, strict=True):
    since = np.maximum(time - onset - 1.8, 0)
    eda += response * rng.uniform(0.3, 1.2) * (np.exp(-since / 3) - np.exp(-since / 0.8))
    eeg += (9 if response else 4) * np.exp(-(((time - onset - 0.35) / 0.12) ** 2))

raw = mne.io.RawArray([eeg * 1e-6, eda * 1e-6], mne.create_info(["Pz", "EDA"], rate, ["eeg", "gsr"]))
raw = raw.set_annotations(mne.Annotations(onsets, 0, "picture"))

# %%
# Decompose
# ---------
# Do this on the continuous recording, before you cut epochs. You get a copy with three more channels, and with each
# skin conductance response (SCR) as an annotation.
out = mne_ospeda.decompose_eda(raw)
print(out.ch_names)
figure = mne_ospeda.plot_eda(out)

# %%
# Score the trials
# ----------------
# Always pass ``event_id``. Otherwise MNE counts the new ``SCR`` annotations as events, and renumbers yours.
# A trial's ``magnitude`` is the amplitude in µS of the first response that begins 1 to 5 s after it, or else 0.
event_id = {"picture": 1}
events, _ = mne.events_from_annotations(out, event_id)
trials = mne_ospeda.score_trials(out, events, event_id=event_id)
trials[["onset", "condition", "latency", "magnitude"]].head().round(2)

# %%
# Split the EEG by the skin's response
# ------------------------------------
# The table has a row per event, so it serves as the epochs' ``metadata``.
epochs = mne.Epochs(out, events, event_id, tmin=-0.2, tmax=0.8, metadata=trials, preload=True)

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, query in {"With an SCR": "magnitude > 0", "Without": "magnitude == 0"}.items():
    erp = epochs[query].average()
    axes.plot(erp.times, erp.get_data("Pz", units="uV")[0], label=f"{label} ({erp.nave} trials)")
axes.set(xlabel="Time from the picture (s)", ylabel="Pz (µV)")
_ = axes.legend()

# %%
# If your amplifier stores the EDA as a voltage, you will be asked for its ``gain``. :doc:`../mne` has that, and
# MNE's own surprises with this channel type.
