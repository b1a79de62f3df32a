"""
Choose a method and a score
===========================

The package has two decomposition methods, and several ways to score a response. Each has its weaknesses. This tutorial
shows four of them on simulated signals, for which the true values are known. The table at the end sums up what to use.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import neurokit_ospeda as osp

RATE = 10  # Hz
TIME = np.arange(120 * RATE) / RATE


def recording(onsets, sizes, drift=0.0, noise=0.002):
    """Return two minutes at 5 µS, with responses of known sizes in µS, and a drift in µS per second."""
    eda = 5 + drift * TIME + np.random.default_rng(0).normal(0, noise, TIME.size)
    for onset, size in zip(onsets, sizes, strict=True):
        since = np.maximum(TIME - onset, 0)
        shape = np.exp(-since / 3) - np.exp(-since / 0.8)
        eda += size * shape / shape.max()
    return eda


# %%
# 1. The published tonic level swings
# -----------------------------------
# The published method, ``"ospeda"``, fits a curve through the valleys of the signal before it estimates the responses.
# That curve swings above and below the true tonic level. ``"ospeda_adaptive"`` fits the tonic level and the responses
# together. Choose it if you analyse the tonic level, the phasic component or the driver. The adaptive method is our own
# extension, and has not been peer reviewed.
truth = osp.simulate(duration=300, snr=30, model="hard", seed=3)
seconds = np.arange(truth.eda.size) / truth.sampling_rate

figure, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
axes.plot(seconds, truth.eda, color="0.6", linewidth=0.7, label="Signal")
axes.plot(seconds, truth.tonic, "k--", label="True tonic")
for method in ("ospeda", "ospeda_adaptive"):
    axes.plot(seconds, osp.decompose(truth.eda, truth.sampling_rate, method).tonic, label=method)
axes.set(xlabel="Time (s)", ylabel="Conductance (µS)")
_ = axes.legend(ncols=4)

# %%
# 2. Trough to peak fails when responses overlap
# ----------------------------------------------
# The default score is the rise of the signal from trough to peak. If a response begins while an earlier one is still
# recovering, the signal rises less, so the score is too small. ``scoring="model"`` estimates the amplitude that each
# response would have had on its own. Use it if your stimuli are less than 10 s apart.
gaps = [2.5, 3, 4, 5, 7, 10, 15]  # s between a response of 1 µS and one of 0.3 µS

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for scoring in ("trough_to_peak", "model"):
    scores = []
    for gap in gaps:
        eda = recording([20, 60, 60 + gap], [0.6, 1, 0.3])
        result = osp.decompose(eda, RATE, "ospeda_adaptive", scoring=scoring)
        scores.append(osp.score_trials(result, [58 + gap], window=(1, 3))["magnitude"].item())
    axes.plot(gaps, scores, "o-", label=scoring)
axes.axhline(0.3, color="k", linestyle="--", label="Truth")
axes.set(xlabel="Time since the larger response (s)", ylabel="Score (µS)")
_ = axes.legend()

# %%
# 3. Scores without a threshold count drift
# -----------------------------------------
# The scores ``rise`` and ``peak_minus_baseline`` do not require a response to be detected, so they also pick up very
# small responses. The drawback is that they mistake a drifting tonic level for a response. In this example, the level
# drifts upward, and only the first stimulus is followed by a response.
result = osp.decompose(recording([22], [0.3], drift=0.008), RATE)
log = pd.DataFrame({"onset": [20, 70], "true_response": [0.3, 0]})
osp.score_trials(result, log)[["true_response", "magnitude", "rise", "peak_minus_baseline"]].round(3)

# %%
# 4. Noise hides the smallest responses, and inflates the others
# --------------------------------------------------------------
# A response counts only if it stands out from the noise. In a noisy recording, the smallest responses therefore score
# 0, and trough-to-peak scoring tends to overestimate the others. Compare the trials' ``detection_limit`` between your
# conditions, to check that noise affects them equally.
sizes = [0.02, 0.05, 0.1, 0.2, 0.5]
onsets = np.array([15, 35, 55, 75, 95])

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
for noise in (0.002, 0.02, 0.06):
    result = osp.decompose(recording(onsets, sizes, noise=noise), RATE)
    axes.plot(sizes, osp.score_trials(result, onsets - 2)["magnitude"], "o-", label=f"Noise of {noise} µS")
axes.plot(sizes, sizes, "k--", label="Truth")
axes.set(xlabel="True amplitude (µS)", ylabel="Score (µS)")
_ = axes.legend()

# %%
# In short
# --------
#
# ================================================== ================================================
# You measure                                        Use
# ================================================== ================================================
# Responses to stimuli 10 s or more apart            Either method, and ``magnitude``
# Overlapping responses (fast design, cue and shock) ``"ospeda_adaptive"`` with ``scoring="model"``
# Blocks such as rest and stress, or a wristband     ``"ospeda_adaptive"``, and ``scrs_per_minute``
# The tonic level, or the driver                     ``"ospeda_adaptive"``
# A replication of a study that used ospEDA          ``"ospeda"``
# ================================================== ================================================
#
# The :doc:`../benchmark` page has the results behind this advice.
