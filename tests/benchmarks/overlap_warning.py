"""How much trough-to-peak scoring loses in several designs, and how often `score_trials` warns of it."""

import warnings

import numpy as np
from field_cases import field_set
from peers import quietly
from report import each, table

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.simulation import response_shape

LATENCY = 1.5  # s
MERGE_DISTANCE = 2.5  # s; a spontaneous response this close to an added one may merge with it
VERSIONS = 4  # of each recording, with other stimuli
# For each design: the range of the intervals in s, and the size in µS of the responses that are scored. The last two
# numbers describe a response to a cue before each stimulus: how many seconds earlier it comes, and its size in µS.
DESIGNS = {
    "Stimuli 18 to 26 s apart": ((18, 26), 0.3, 0, 0),
    "Stimuli 8 to 12 s apart": ((8, 12), 0.3, 0, 0),
    "Stimuli 5 to 7 s apart": ((5, 7), 0.3, 0, 0),
    "Stimuli 3.5 to 4.5 s apart": ((3.5, 4.5), 0.3, 0, 0),
    "A response of 1 µS, 6 s after one of 0.15 µS": ((18, 26), 1.0, 6, 0.15),
    "A response of 0.3 µS, 6 s after one of 1 µS": ((18, 26), 0.3, 6, 1.0),
    "A response of 0.3 µS, 3 s after one of 1 µS": ((18, 26), 0.3, 3, 1.0),
}


def score(eda, rate, design, seed):
    """Add a design's responses. Return each scoring's loss, whether we warn, and which intervals hold the truth."""
    intervals, size, lead, cue_size = design
    rng = np.random.default_rng(seed)
    stimuli = np.cumsum(rng.uniform(*intervals, 200))
    stimuli = stimuli[stimuli < eda.size / rate - 15]
    sizes = size * rng.lognormal(0, 0.5, stimuli.size)
    cue_sizes = cue_size * rng.lognormal(0, 0.3, stimuli.size)
    shape = response_shape(rate, rng.uniform(0.5, 1.2), rng.uniform(2, 6), width=rng.uniform(0.5, 1.5), tail=0.1)
    with quietly():
        spontaneous = osp.decompose(eda, rate, "ospeda_adaptive", scoring="model").scrs["onset"].to_numpy()
    eda = eda.copy()
    for onset, amplitude in zip([*stimuli, *(stimuli - lead)], [*sizes, *cue_sizes], strict=True):
        start = round((onset + LATENCY) * rate)
        eda[start : start + shape.size] += amplitude * shape[: eda.size - start]

    with quietly():
        result = osp.decompose(eda, rate)
        modelled = osp.score_trials(osp.decompose(eda, rate, "ospeda_adaptive", scoring="model"), stimuli, (1, 4))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        measured = osp.score_trials(result, stimuli, (1, 4))
    losses = [1 - trials["magnitude"].mean() / sizes[trials["valid"]].mean() for trials in (measured, modelled)]
    has_warned = any("recovery of an earlier response" in str(warning.message) for warning in caught)

    is_found = modelled["magnitude"].to_numpy() > 0
    is_covered = ((modelled["amplitude_low"] <= sizes) & (sizes <= modelled["amplitude_high"])).to_numpy()
    is_alone = np.abs(stimuli[:, None] + LATENCY - spontaneous).min(axis=1, initial=np.inf) > MERGE_DISTANCE
    return *losses, has_warned, is_covered[is_found], is_covered[is_found & is_alone]


def run(recordings, jobs):
    signals = [(eda, rate) for eda, rate, _ in field_set(recordings, "laboratory")] * VERSIONS
    rows = []
    for name, design in DESIGNS.items():
        cases = [(*signal, design, 3000 + seed) for seed, signal in enumerate(signals)]
        measured, modelled, warned, *covered = zip(*each(score, cases, name, jobs), strict=True)
        biases = [f"{-np.median(losses):+.0%}" for losses in (measured, modelled)]
        coverage = " / ".join(f"{np.concatenate(part).mean():.0%}" for part in covered)
        rows.append([name, biases[0], f"{np.mean(warned):.0%}", biases[1], coverage])
    header = ["Design", "Bias from trough to peak", "Recordings with a warning"]
    header += ["Bias of the adaptive model", "Its intervals that contain the added size"]
    return {"overlap_warning": table(header, rows)}
