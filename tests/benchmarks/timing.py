"""How often the check of the timing finds a wrong offset, and how often it raises a false alarm, on real recordings."""

import numpy as np
from peers import quietly
from report import each, table

import neurokit_ospeda as osp
from neurokit_ospeda.analysis.timing import Trials, check_timing

STUDY_SIZE = 12
N_STUDIES = 200
VERSIONS = 4  # of each recording, with other stimuli
# The responses that are added for each kind of participant: latency in s, probability and size in µS.
KINDS = {
    "none": [],
    "stimulus": [(2, 0.8, 0.3)],
    "cue and shock": [(2, 0.5, 0.15), (9.5, 0.5, 1.0)],
}


def with_responses(path, kind, version):
    """Add responses to stimuli that are 15 to 25 s apart, and return those with the SCRs that are found."""
    with np.load(path) as file:
        eda, rate = file["eda"].astype(float), float(file["fs"])
    rng = np.random.default_rng([version, eda.size, *map(ord, path.stem + kind)])
    time = np.arange(eda.size) / rate
    stimuli = np.cumsum(rng.uniform(15, 25, 40))
    stimuli = stimuli[stimuli < time[-1] - 15]
    for latency, probability, size in KINDS[kind]:
        for onset in stimuli[rng.random(stimuli.size) < probability]:
            since = np.maximum(time - onset - rng.normal(latency, 0.3), 0)
            eda += rng.lognormal(np.log(size), 0.5) * (np.exp(-since / 3) - np.exp(-since / 0.75)) / 0.47
    with quietly():
        scrs = osp.decompose(eda, rate).scrs
    return Trials(stimuli, scrs["onset"].to_numpy(), scrs["amplitude"].to_numpy())


def outcomes(pool, shifts, seed):
    """Draw a study, shift its logs, and return whether the study and each recording was reported with its lag."""
    rng = np.random.default_rng(seed)
    drawn = [pool[index][rng.integers(VERSIONS)] for index in rng.choice(len(pool), len(shifts), replace=False)]
    study = {
        str(n): each._replace(stimuli=each.stimuli - shift)
        for n, (each, shift) in enumerate(zip(drawn, shifts, strict=True))
    }
    check = check_timing(study, [(1, 5)])
    found = [check.study, *map(check.recordings.get, study)]
    return [
        lag is not None and (not shift or abs(lag.lag - shift) < 2)
        for lag, shift in zip(found, [shifts[-1], *shifts], strict=True)
    ]


def run(recordings, jobs):
    paths = sorted((recordings / "lab").glob("*.npz"))
    pools = {}
    for kind in KINDS:
        made = each(
            with_responses, [(path, kind, version) for path in paths for version in range(VERSIONS)], kind, jobs
        )
        pools[kind] = [made[first : first + VERSIONS] for first in range(0, len(made), VERSIONS)]

    def studies(kind, shifts):
        return np.array(each(outcomes, [(pools[kind], shifts, seed) for seed in range(N_STUDIES)], "studies", jobs))

    right = [0] * STUDY_SIZE
    rows = []
    for title, kind in (
        ("Right, with responses", "stimulus"),
        ("Right, without responses", "none"),
        ("Right, with a cue and a later shock", "cue and shock"),
    ):
        found = studies(kind, right)
        rows.append([title, f"{found.any(axis=1).mean():.1%}", f"{found[:, 1:].mean():.2%}"])
    for shift in (11, -6):
        found = studies("stimulus", [shift] * STUDY_SIZE)
        rows.append([f"All off by {shift:+} s", f"{found.any(axis=1).mean():.1%}", f"{found[:, 1:].mean():.0%}"])
    found = studies("stimulus", [11, *right[1:]])
    rows.append(["One off by +11 s", f"{found[:, 1].mean():.1%}", ""])
    found = studies("stimulus", [11] * (STUDY_SIZE // 2) + right[STUDY_SIZE // 2 :])
    rows.append(["Half of them off by +11 s", f"{found[:, 1:7].any(axis=1).mean():.1%}", f"{found[:, 1:7].mean():.0%}"])
    return {"timing": table(["The logs", "Studies with a warning", "Recordings with a warning"], rows)}
