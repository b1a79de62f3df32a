"""How much does a disturbance at every trial bias the trial scores?"""

import neurokit2 as nk
import numpy as np
from peers import cvxeda, quietly
from report import each, table
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter

import neurokit_ospeda as osp

WINDOW = (1, 4)  # s after the stimulus
SMALLEST = 0.01  # µS


def amplified(eda, rate):
    """Pass a signal through the second-order low-pass of 1 Hz that many amplifiers have."""
    return eda[0] + lfilter(*butter(2, 1, fs=rate), eda - eda[0])


def at_each(since, times, values):
    """Return a shape, linear between its corners, after each stimulus."""
    return np.interp(since, times, values, left=0, right=0).sum(axis=0)


def twitch(rng, since):
    return at_each(since, [-0.9, -0.7, -0.3, -0.1], np.array([0, -1, -1, 0]) * rng.uniform(0.15, 0.5)), []


def shock(rng, since, delay=0):
    return at_each(since, [delay, delay + rng.uniform(0.1, 0.5)], [rng.uniform(1, 4)] * 2), []


def blinks(rng, since):
    starts = np.arange(3, since[0, -1] - since[0, 0] - 5, 4.0)
    return 0, [(start, start + 1) for start in starts + rng.uniform(-1, 1, starts.size)]


def dip(rng, since):
    return at_each(since, [-0.5, -0.2, 1.5, 4], np.array([0, -1, -1, 0]) * rng.uniform(0.15, 0.5)), []


def long_gap(rng, since):
    return 0, [(onset + 4.5, onset + 10) for onset in -since[:, 0]]


# Each gives what is added to the signal before the amplifier, and the spans that are lost.
DISTURBANCES = {
    "Twitch": twitch,
    "Shock": shock,
    "Shock at 6 s": lambda rng, since: shock(rng, since, 6),
    "Gaps of 1 s": blinks,
    "Dip": dip,
    "Long gap": long_gap,
}


def first_in_window(scr_onsets, amplitudes, stimuli):
    scores = []
    for stimulus in stimuli:
        inside = (scr_onsets >= stimulus + WINDOW[0]) & (scr_onsets <= stimulus + WINDOW[1]) & (amplitudes >= SMALLEST)
        scores.append(amplitudes[inside][0] if inside.any() else 0.0)
    return np.array(scores)


def trough_to_peak(eda, rate):
    """Return every rise from a minimum to the next maximum, under a Gaussian of 0.25 s."""
    level = gaussian_filter1d(eda, 0.25 * rate)
    troughs, peaks = np.flatnonzero(np.diff(np.diff(level) > 0, prepend=False, append=False)).reshape(-1, 2).T
    return troughs / rate, level[peaks] - level[troughs]


def neurokit_default(eda, rate):
    info = nk.eda_process(eda, sampling_rate=round(rate))[1]
    return np.asarray(info["SCR_Onsets"]) / rate, np.asarray(info["SCR_Amplitude"])


def ours(**options):
    def score(eda, rate, stimuli, lost):
        return osp.score_trials(osp.decompose(eda, rate, exclude=lost, **options), stimuli, WINDOW)["magnitude"].values

    return score


def peer(find_scrs):
    def score(eda, rate, stimuli, lost):
        time = np.arange(eda.size) / rate
        kept = np.ones(eda.size, dtype=bool)
        for start, stop in lost:
            kept &= (time < start) | (time >= stop)
        return first_in_window(*find_scrs(np.interp(time, time[kept], eda[kept]), rate), stimuli)

    return score


SCORERS = {
    "ospeda": ours(),
    'ospeda_adaptive, `scoring="model"`': ours(method="ospeda_adaptive", scoring="model"),
    "plain trough to peak": peer(trough_to_peak),
    "NeuroKit's default": peer(neurokit_default),
    "cvxEDA": peer(lambda eda, rate: cvxeda(eda, rate).scrs),
}


def score_recording(scorer, path, seed):
    """Return a row each of whether a response was added, the calm scores, and the scores under each disturbance."""
    with np.load(path) as file:
        eda, rate = file["eda"].astype(float), float(file["fs"])
    rng = np.random.default_rng(seed)
    stimuli = np.arange(12, eda.size / rate - 15, 18.0)
    since = np.arange(eda.size) / rate - stimuli[:, None]
    responds = rng.permutation(stimuli.size) % 2 == 0
    after_onset = np.maximum(since - rng.uniform(1.5, 3, (stimuli.size, 1)), 0)
    shapes = np.exp(-after_onset / rng.uniform(2.5, 7)) - np.exp(-after_onset / rng.uniform(0.6, 1.3))
    shapes = gaussian_filter1d(shapes, 0.3 * rate)
    sizes = np.where(responds, 10 ** rng.uniform(-1, 0, stimuli.size), 0)
    eda = eda + (sizes / shapes.max(axis=1)) @ shapes
    cases = [(0, []), *(make(rng, since) for make in DISTURBANCES.values())]
    with quietly():
        scores = [SCORERS[scorer](amplified(eda + added, rate), rate, stimuli, lost) for added, lost in cases]
    return np.array([responds, *scores])


def run(recordings, jobs):
    paths = sorted((recordings / "lab").glob("*.npz"))
    rows = []
    for scorer in SCORERS:
        cases = [(scorer, path, 3000 + number) for number, path in enumerate(paths)]
        scores = np.hstack(each(score_recording, cases, scorer, jobs))
        responds, calm, *disturbed = scores[:, np.isfinite(scores[1])]
        cells = []
        for magnitudes in disturbed:
            is_kept = np.isfinite(magnitudes)
            kept = f"{is_kept[responds == 1].mean():.0%} / {is_kept[responds == 0].mean():.0%}"
            bias = f"{np.nanmean(magnitudes) / calm.mean() - 1:+.0%}" if is_kept.mean() >= 0.25 else "–"
            cells.append(bias if is_kept.all() else f"{bias} ({kept})")
        rows.append([scorer, *cells])
    return {"disturbed": table(["Method", *DISTURBANCES], rows)}
