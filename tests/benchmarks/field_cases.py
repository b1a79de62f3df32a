"""Recordings from the field, and what can be judged in them without labels."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.signal import find_peaks

from neurokit_ospeda.evaluation.simulation import response_shape

SETS = {"pain": "field/pain", "beam": "field/beam", "interview": "field/interview", "laboratory": "lab"}


def field_set(recordings, name):
    """Yield each recording's signal, its rate, and its blocks if it has any."""
    for path in sorted((recordings / SETS[name]).glob("*.npz")):
        with np.load(path) as file:
            yield file["eda"].astype(float), float(file["fs"]), file.get("blocks")


def large_rises(eda, rate):
    """Return rows of the trough and the peak (s) of rises of 0.25 µS or more that take 2 to 12 s.

    They are taken under a Gaussian of 0.75 s, and must be five times the signal's largest departure from that nearby.
    """
    level = gaussian_filter1d(eda, 0.75 * rate, mode="nearest")
    movement = np.abs(gaussian_filter1d(eda, 0.1 * rate, mode="nearest") - level)
    troughs, peaks, margin = find_peaks(-level)[0], find_peaks(level)[0], round(3 * rate)
    rows = []
    for trough, following in zip(troughs, peaks.searchsorted(troughs), strict=True):
        if following < peaks.size and margin < trough and (peak := peaks[following]) < eda.size - margin:
            least = max(0.25, 5 * movement[trough - margin : peak + margin].max())
            if level[peak] - level[trough] >= least and 2 <= (peak - trough) / rate <= 12:
                rows.append([trough / rate, peak / rate])
    return np.reshape(rows, (-1, 2))


def holds_one(spans, onsets):
    """Tell in which spans, or in the second before which, there is an onset."""
    onsets = np.sort(onsets)
    return onsets.searchsorted(spans[:, 1]) > onsets.searchsorted(spans[:, 0] - 1)


def overlaps_one(spans, onsets, peaks):
    """Tell which spans share over half a second with the rise of an SCR."""
    return ((onsets < spans[:, 1:] - 0.5) & (peaks > spans[:, :1] + 0.5)).any(axis=1)


def fates_of_large_rises(result):
    """Return "counted", "doubtful" or "lost" for each. One that meets an artefact is doubtful."""
    spans = large_rises(result.eda, result.sampling_rate)
    starts, stops = result.artefacts[["start", "stop"]].to_numpy().T
    in_artefact = overlaps_one(spans, starts - 0.5, stops + 0.5)
    doubtful = holds_one(spans, result.doubtful) | in_artefact
    return np.select(
        [overlaps_one(spans, *result.scrs[["onset", "peak"]].to_numpy().T), doubtful], ["counted", "doubtful"], "lost"
    )


def with_added_responses(eda, rate, own_onsets, rng):
    """Add responses of 0.01 to 2 µS, about every 35 s but 4 s clear of the recording's own. Return their table too."""
    onsets = np.arange(rng.uniform(10, 45), eda.size / rate - 15, 35)
    onsets = onsets[np.abs(onsets[:, None] - own_onsets).min(axis=1, initial=np.inf) > 4]
    sizes, added = np.exp(rng.uniform(np.log(0.01), np.log(2), onsets.size)), eda.copy()
    for onset, size in zip(onsets, sizes, strict=True):
        shape = response_shape(rate, *rng.uniform([0.5, 2.5], [1.2, 6]), width=rng.uniform(0.5, 1.5), tail=0.1)
        start = round(onset * rate)
        added[start : start + shape.size] += size * shape[: eda.size - start]
    return added, onsets, sizes


def with_movement(eda, rate, rng):
    """Loosen the contact by a twelfth for 6 s, with a tremble. Return when that begins too."""
    start, moved = rng.uniform(0.25, 0.75) * eda.size / rate, eda.copy()
    part = moved[round(start * rate) : round((start + 6) * rate)]
    tremble = gaussian_filter1d(rng.normal(size=part.size), 0.25 * rate)
    part *= 11 / 12 + tremble / tremble.std() / 30
    return moved, start


def is_sunken(eda, rate, tonic, valid):
    """Tell whether the tonic anywhere lies 30%, and 0.05 µS, below all valid samples within 90 s."""
    lowest = minimum_filter1d(np.where(valid, eda, np.inf), round(180 * rate))
    return bool(np.any(valid & (tonic < 0.7 * lowest) & (tonic < lowest - 0.05)))
