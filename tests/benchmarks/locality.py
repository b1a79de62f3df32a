"""How much a trial's score changes when a distant part of the recording is cut or excluded."""

import warnings

import numpy as np

import neurokit_ospeda as osp

CUT, EXCLUDED, FAR = 7, 6, 60  # s
SCORES = ["magnitude", "driver_integral"]
LEAST = [0, 0.05]  # µS and µS·s; a trial counts if either version of its score is larger
WAYS = {
    "ospeda": {"method": "ospeda"},
    "ospeda_adaptive": {"method": "ospeda_adaptive"},
    'ospeda_adaptive, `scoring="model"`': {"method": "ospeda_adaptive", "scoring": "model"},
}


def pairs(eda, rate, place, **options):
    """Return the scores of distant trials before and after the cut, and the same for an exclusion at a `place`."""

    def scores(signal, onsets, **more):
        with warnings.catch_warnings(action="ignore"):
            return osp.score_trials(osp.decompose(signal, rate, **options, **more), onsets)[SCORES].to_numpy()

    onsets, start = np.arange(5, eda.size / rate - 10, 4), round(place * eda.size / rate)
    whole, late, away = scores(eda, onsets), onsets > CUT + FAR, np.abs(onsets - start) > EXCLUDED + FAR
    cut = scores(eda[round(CUT * rate) :], onsets[late] - CUT)
    excluded = scores(eda, onsets[away], exclude=[(start, start + EXCLUDED)])
    return np.array([whole[late], cut]), np.array([whole[away], excluded])


def changed(versions):
    """Return, for each score, the share of the trials in which it changes by over a tenth."""
    larger = versions.max(axis=0)
    counted = larger > LEAST
    return (counted & (np.ptp(versions, axis=0) > 0.1 * larger)).sum(axis=0) / counted.sum(axis=0)


def measure(recordings, rate, **options):
    """Return the shares that change by the cut, by the exclusion, and by both together."""
    results = [pairs(eda, rate, 0.3 + 0.1 * (index % 5), **options) for index, eda in enumerate(recordings)]
    cut, excluded = (np.hstack(part) for part in zip(*results, strict=True))
    return changed(cut), changed(excluded), changed(np.hstack([cut, excluded]))


def tonic_moves(eda, rate, place, method):
    """Return the most by which the tonic moves within 20 s of an exclusion of 8 s at a `place`, in µS."""
    start, time = place * eda.size / rate, np.arange(eda.size) / rate
    with warnings.catch_warnings(action="ignore"):
        whole, holed = (osp.decompose(eda, rate, method, exclude=spans).tonic for spans in ((), [(start, start + 8)]))
    return np.nanmax(np.abs(holed - whole)[np.abs(time - start - 4) < 24])


def run(recordings):
    from report import table

    lab = [np.load(path)["eda"].astype(float) for path in sorted((recordings / "lab").glob("*.npz"))]
    rows = []
    for name, options in WAYS.items():
        columns = np.transpose(measure(lab, 20, **options))
        moves = [tonic_moves(eda, 20, place, options["method"]) for eda in lab for place in (0.25, 0.5, 0.75)]
        shares = (" / ".join(f"{share:.0%}" for share in column) for column in columns)
        rows.append([name, *shares, f"{np.percentile(moves, 90):.2f}"])
    header = ["Method", "Magnitudes that change", "Driver integrals that change", "Shift of the tonic (µS)"]
    return {"locality": table(header, rows)}
