"""
Switch a NeuroKit script
========================

In this tutorial, you change one line of a NeuroKit2 script to use ospEDA, and see which results change and why. The
recording is simulated, so we know where its skin conductance responses (SCRs) really are.
"""

# %%
# Before
# ------
# We start with the usual NeuroKit call, on three minutes of skin conductance in µS.
import matplotlib.pyplot as plt
import neurokit2 as nk
import numpy as np
import pandas as pd

import neurokit_ospeda as osp

rate = 100  # Hz
truth = osp.simulate(duration=180, snr=45, sampling_rate=rate, seed=1)
before, before_info = nk.eda_process(truth.eda, sampling_rate=rate)

# %%
# After
# -----
# Importing ``neurokit_ospeda`` adds the method ``"ospeda"`` to NeuroKit. Pass it as ``method``, and leave the rest of
# your script as it is.
after, after_info = nk.eda_process(truth.eda, sampling_rate=rate, method="ospeda")

# %%
# Compare
# -------
# NeuroKit's default method splits the signal with a filter. Its tonic level therefore runs through the middle of the
# responses, and its phasic component is negative between them. With ospEDA, the responses sit on top of the tonic
# level.
#
# On real recordings, the tonic and phasic components of ``"ospeda"`` are often implausible. If you report these
# components, use ``method="ospeda_adaptive"`` (see :doc:`plot_5_choosing`).
time = np.arange(truth.eda.size) / rate
figure, axes = plt.subplots(2, 2, figsize=(10, 5), sharex=True, sharey="row", layout="constrained")
runs = {"NeuroKit's default": (before, before_info), "ospeda": (after, after_info)}
for (top, bottom), (name, (signals, info)) in zip(axes.T, runs.items(), strict=True):
    peaks = info["SCR_Peaks"]
    top.plot(time, truth.eda, "k", linewidth=0.8, label="Signal")
    top.plot(time, signals["EDA_Tonic"], label="Tonic")
    top.plot(time[peaks], truth.eda[peaks], "rv", label="SCR")
    top.set_title(f"{name}: {len(peaks)} SCRs of {len(truth.impulses)}")
    bottom.plot(time, signals["EDA_Phasic"], "C1")
    bottom.axhline(0, color="0.7", linewidth=0.8)
    bottom.set_xlabel("Time (s)")
axes[0, 0].set_ylabel("Conductance (µS)")
axes[1, 0].set_ylabel("Phasic (µS)")
_ = axes[0, 1].legend()

# %%
# The number of SCRs can change too. NeuroKit drops every response that is smaller than a tenth of the largest, so one
# large response hides the small ones. This package keeps every response that reaches 0.01 µS and stands out from the
# noise. These SCRs come from our own detector, which is not part of the ospEDA paper.
pd.DataFrame({name: pd.Series(info["SCR_Amplitude"]).describe() for name, (_, info) in runs.items()}).round(3)

# %%
# The rest of the script
# ----------------------
# NeuroKit's functions for epochs and analyses accept the new data frame just as they did the old one. To show this, we
# place four stimuli, each 2 s before a response.
stimuli = ((truth.impulses["onset"].iloc[[2, 6, 10, 14]] - 2) * rate).astype(int).tolist()
epochs = nk.epochs_create(after, stimuli, sampling_rate=rate, epochs_start=-1, epochs_end=6)
nk.eda_analyze(epochs, sampling_rate=rate)[["EDA_SCR", "SCR_Peak_Amplitude", "SCR_Peak_Amplitude_Time"]]

# %%
# For your paper
# --------------
# ``osp.describe`` writes a paragraph for your methods section. :doc:`../neurokit` lists the other differences from
# NeuroKit's default method.
print(osp.describe(after_info.result))
