"""What is lost when SCRs are searched in the phasic component alone, by our detector or by NeuroKit's."""

import neurokit2 as nk
import numpy as np
from field_cases import field_set
from peers import quietly
from report import each, table

import neurokit_ospeda as osp

SAME_PEAK = 1.5  # s; peaks that are this close are the same SCR
LARGE = 0.1  # µS
FINDERS = {"Ours": "ospeda", "NeuroKit's": "neurokit"}


def has_match(times, others):
    return np.abs(times[:, None] - others).min(axis=1, initial=np.inf) <= SAME_PEAK


def compare(eda, rate, method, finder):
    """Return whether each large SCR of the full table is found, and whether each SCR that is found is in that table."""
    with quietly():
        result = osp.decompose(eda, rate, method, fill_gaps=True)
        found = nk.eda_findpeaks(np.array(result.phasic), sampling_rate=rate, method=finder)
    peaks = np.asarray(found["SCR_Peaks"]) / rate
    large = result.scrs.loc[result.scrs["amplitude"] >= LARGE, "peak"].to_numpy()
    return has_match(large, peaks), has_match(peaks, result.scrs["peak"].to_numpy())


def run(recordings, jobs):
    rows = []
    for method in ("ospeda", "ospeda_adaptive"):
        for name, finder in FINDERS.items():
            row = [method, name]
            for source in ("laboratory", "interview"):
                cases = [(eda, rate, method, finder) for eda, rate, _ in field_set(recordings, source)]
                results = each(compare, cases, f"{method}, {name}, {source}", jobs)
                found, known = (np.concatenate(part) for part in zip(*results, strict=True))
                row += [f"{found.mean():.0%}", f"{1 - known.mean():.0%}"]
            rows.append(row)
    header = ["Phasic component of", "Peak finder", "Laboratory: found", "Laboratory: extra"]
    return {"routes": table([*header, "Wrist: found", "Wrist: extra"], rows)}
