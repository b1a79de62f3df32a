"""Rewrite the frozen results, and show what moved: ``python tests/frozen/freeze.py``."""

import json
import warnings
from pathlib import Path

import neurokit2 as nk
import numpy as np

import neurokit_ospeda as osp

FROZEN = Path(__file__).with_name("results.json")
WAYS = {
    "ospeda": {"method": "ospeda"},
    "ospeda, model": {"method": "ospeda", "scoring": "model"},
    "adaptive": {"method": "ospeda_adaptive"},
    "adaptive, model": {"method": "ospeda_adaptive", "scoring": "model"},
}
BLOCKS = 40  # means that stand for a signal; every sample enters one
# Rounding differs between libraries and processors, and the adaptive solver stops at a tolerance.
TOLERANCE = {"ospeda": 2e-5, "ospeda_adaptive": 1e-3}  # µS or s
_DIGITS = 1e-5  # share of a value that its six stored digits leave open


def simulated(model, snr, seed, rate=4, duration=150):
    return osp.simulate(duration, snr=snr, seed=seed, model=model, sampling_rate=rate).eda, rate, {}


def of_neurokit(duration, rate, count):
    return nk.eda_simulate(duration, sampling_rate=rate, scr_number=count, drift=0.01, random_state=7), rate, {}


def changed(change, rate=4, **arguments):
    """Return a calm simulation after a change, which is a function of the signal and its times."""
    eda = simulated("hard", 40, 50, rate)[0]
    return change(eda, np.arange(eda.size) / rate), rate, arguments


SIGNALS = {
    "paper, clean": lambda: simulated("paper", None, 1),
    "paper, 20 dB": lambda: simulated("paper", 20, 2),
    "paper, 10 dB": lambda: simulated("paper", 10, 3),
    "hard, 30 dB": lambda: simulated("hard", 30, 4),
    "hard, 10 dB": lambda: simulated("hard", 10, 5),
    "sustained": lambda: simulated("sustained", 40, 6),
    "1 Hz": lambda: simulated("hard", 30, 7, rate=1),
    "51.2 Hz": lambda: simulated("hard", 30, 8, rate=51.2),
    "1000 Hz": lambda: simulated("paper", 30, 9, rate=1000, duration=60),
    "NeuroKit, 10 s": lambda: of_neurokit(10, 1000, 3),
    "NeuroKit, 60 s": lambda: of_neurokit(60, 100, 6),
    "no response": lambda: changed(lambda eda, time: 5 + np.random.default_rng(0).normal(0, 0.01, eda.size)),
    "gaps": lambda: changed(lambda eda, time: np.where((abs(time - 40) < 1) | (abs(time - 100) < 8), np.nan, eda)),
    "a step": lambda: changed(lambda eda, time: eda - 1.5 * (time > 75)),
    "a dip and a knock": lambda: changed(lambda eda, time: eda - (abs(time - 50) < 1) + (abs(time - 110) < 0.3), 32),
    "off the skin": lambda: changed(lambda eda, time: np.where(time > 120, 0.01, eda)),
    "a coarse converter": lambda: changed(lambda eda, time: np.round(eda / 0.0312) * 0.0312, 10),
    "a wrist's level": lambda: changed(lambda eda, time: eda / 12),
    "kohm": lambda: changed(lambda eda, time: 1000 / eda, unit="kohm"),
    "arbitrary unit": lambda: changed(lambda eda, time: (eda - eda.mean()) / eda.std(), unit="a.u."),
    "joined and excluded": lambda: changed(lambda eda, time: eda + (time >= 70), boundaries=[70], exclude=[(20, 26)]),
}


def in_blocks(values):
    return [np.nanmean(part) if np.isfinite(part).any() else np.nan for part in np.array_split(values, BLOCKS)]


def results(signal, way):
    """Return all that is frozen of one signal and one way, as lists of numbers or of texts."""
    eda, rate, arguments = SIGNALS[signal]()
    with warnings.catch_warnings(action="ignore"):
        result = osp.decompose(eda, rate, **WAYS[way], **arguments)
        duration = eda.size / rate
        tables = {"scrs": result.scrs, "trials": osp.score_trials(result, np.arange(2.1, duration - 5, 17))}
        tables["intervals"] = osp.score_intervals(result, [(0, duration / 3), (duration / 3, duration)])
    columns = {"doubtful": result.doubtful}
    if "model" not in way:  # the scoring changes none of these
        tables |= {"impulses": result.impulses, "artefacts": result.artefacts}
        columns |= {name: in_blocks(getattr(result, name)) for name in ("eda", "tonic", "phasic", "driver")}
    columns |= {f"{name}.{column}": values for name, table in tables.items() for column, values in table.items()}
    return {name: list(map(plain, values)) for name, values in columns.items()}


def plain(value):
    return value if isinstance(value, str) else None if np.isnan(value) else float(f"{value:.6g}")


def moved(old, new, way):
    """Say what differs between two sets of results."""
    found, tolerance = [], TOLERANCE[WAYS[way]["method"]]
    for name in dict.fromkeys([*old, *new]):
        before, now = old.get(name, []), new.get(name, [])
        if len(before) != len(now):
            found.append(f"{name}: {len(before)} rows, now {len(now)}")
            continue
        pairs = [pair for pair in zip(before, now, strict=True) if not same(*pair, tolerance)]
        if pairs:
            found.append(f"{name}: {len(pairs)} of {len(now)} values, such as {pairs[0][0]}, now {pairs[0][1]}")
    return found


def same(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, float):
        return abs(new - old) <= tolerance + _DIGITS * abs(old)
    return old == new


def frozen():
    return json.loads(FROZEN.read_text("utf-8")) if FROZEN.exists() else {}


def main():
    old, lines, count = frozen(), [], 0
    for signal in SIGNALS:
        for way in WAYS:
            key, new = f"{signal} | {way}", results(signal, way)
            changes = moved(old.get(key, {}), new, way)
            if changes:
                print(key, *(changes if key in old else ["new"]), sep="\n    ")
            count += bool(changes)
            lines.append(f"{json.dumps(key)}: {json.dumps(new if changes else old[key], separators=(',', ':'))}")
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    print(f"{count} of {len(lines)} results moved." + " Say why in docs/upgrading.md." * bool(count))


if __name__ == "__main__":
    main()
