"""Time and peak memory, as ratios within one run. Each memory is measured in a process of its own (Linux)."""

import json
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from importlib.metadata import version
from pathlib import Path

import mne
import neurokit2 as nk
import numpy as np
from peers import METHODS, quietly
from report import each, table

import mne_ospeda
import neurokit_ospeda as osp

LIMIT = 20  # s for one call
TURNS = 9  # that each side of a ratio takes
TURN = 0.2  # s of calls in one turn
SIZES = [("1 h", 3600, 4), ("1 day", 86400, 4), ("1 week", 604800, 4), ("1 h", 3600, 1000), ("1 day", 86400, 1000)]
SCALED = ["ospeda", "ospeda_adaptive", "cvxEDA", "Ledalab CDA", "high-pass"]
CVXEDA = ("cvxEDA in NeuroKit", 1542, 4)
# The ratio to cvxEDA depends on the signal, so it is measured on these. Each is an SNR in dB and a seed.
SIGNALS = [(snr, seed) for snr in (30, 20) for seed in (1000, 1001, 1002)]
RATIOS = {
    "`nk.eda_phasic`, 25 min at 4 Hz: cvxEDA ÷ ospeda": (CVXEDA, ("phasic", 1542, 4)),
    "The same with `check_artefacts=False`": (CVXEDA, ("unchecked", 1542, 4)),
    "The same cvxEDA ÷ `decompose`, which also finds the SCRs": (CVXEDA, ("ospeda", 1542, 4)),
    "The same cvxEDA ÷ `decompose` with ospeda_adaptive": (CVXEDA, ("ospeda_adaptive", 1542, 4)),
    "`nk.eda_process`, 25 min at 1000 Hz: default ÷ ospeda": (("process default", 1500, 1000), ("process", 1500, 1000)),
    "ospeda at 4 Hz: a day ÷ a tenth of it": (("ospeda", 86400, 4), ("ospeda", 8640, 4)),
    "ospeda_adaptive: the same": (("ospeda_adaptive", 86400, 4), ("ospeda_adaptive", 8640, 4)),
}
CALLS = {
    **METHODS,
    "cvxEDA in NeuroKit": lambda eda, rate: nk.eda_phasic(eda, rate, method="cvxeda"),
    "phasic": lambda eda, rate: nk.eda_phasic(eda, rate, method="ospeda"),
    "unchecked": lambda eda, rate: nk.eda_phasic(eda, rate, method="ospeda", check_artefacts=False),
    "process": lambda eda, rate: nk.eda_process(eda, rate, method="ospeda"),
    "process default": nk.eda_process,
}


def status(key):
    return next(
        int(line.split()[1]) / 1024
        for line in Path("/proc/self/status").read_text(encoding="utf-8").splitlines()
        if key in line
    )


def prepared(name, duration, rate, snr=20, seed=1000):
    """Return a call on its signal, with the imports done and the caches filled."""
    eda = osp.simulate(duration, snr=snr, seed=seed).eda
    if rate != 4:
        eda = np.interp(np.arange(0, eda.size, 4 / rate), np.arange(eda.size), eda)
    CALLS[name](osp.simulate(90).eda, 4)
    return partial(CALLS[name], eda, rate)


def best_time(call, budget):
    """Return the shortest of the calls that fit in `budget` seconds."""
    times = []
    while len(times) < 25 and (sum(times) < budget or len(times) < 2):  # the first pays for fresh memory
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def time_ratio(top, bottom, turns=TURNS):
    """Return the time of one case over another's. They take turns, since a shared machine changes its speed."""
    with quietly():
        above, below = prepared(*top), prepared(*bottom)
        return np.median([best_time(above, TURN) / best_time(below, TURN) for _ in range(turns)])


def describe_time_ratio(top, bottom):
    """Return a ratio of times as text. For cvxEDA, it is the median and the range over `SIGNALS`."""
    if top != CVXEDA:
        return f"{time_ratio(top, bottom):.1f}"
    ratios = [time_ratio(top + signal, bottom + signal, turns=3) for signal in SIGNALS]
    return f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"


def child(name, duration, rate):
    import resource
    import signal

    def limited():
        signal.alarm(LIMIT)
        call()

    resource.setrlimit(resource.RLIMIT_AS, (16 * 2**30,) * 2)
    with quietly():
        call = prepared(name, duration, rate)
        Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # forget the peak so far
        before = status("VmRSS")
        seconds = best_time(limited, budget=1)
    print(json.dumps([seconds, max(status("VmHWM") - before, 1)]))


def measure(name, duration, rate):
    """Return seconds and MiB, or why there are none."""
    done = subprocess.run([sys.executable, __file__, name, str(duration), str(rate)], capture_output=True, text=True)
    if done.returncode == 0:
        return json.loads(done.stdout)
    return "too slow" if done.returncode == -14 else "no memory" if "Memory" in done.stderr else "fails"


def ladder(name, rate):
    """Measure ever longer signals, until one cannot be done."""
    results = []
    for _, duration, _ in (size for size in SIZES if size[2] == rate):
        results.append("–" if results and isinstance(results[-1], str) else measure(name, duration, rate))
    return results


def cohort(count):
    """Return the peak memory in MiB of `ospeda run` on a folder of five-minute files."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            np.savetxt(f"{folder}/p{seed}.csv", osp.simulate(seed=seed).eda, header="EDA", comments="")
        script = (
            "import sys, neurokit_ospeda as osp; osp.run(sys.argv[1], sys.argv[1] + '/out', sampling_rate=4);"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        return (
            int(subprocess.run([sys.executable, "-c", script, folder], capture_output=True, check=True).stdout) / 1024
        )


def folder_over_fits(count=12):
    """Return the time of `ospeda run` on wristbands' files of an hour, over that of reading and fitting them."""
    with tempfile.TemporaryDirectory() as folder, quietly():
        paths = [Path(folder, "data", f"p{seed}.csv") for seed in range(count)]
        paths[0].parent.mkdir()
        for seed, path in enumerate(paths):
            np.savetxt(path, np.r_[1.7e9, 4, osp.simulate(3600, snr=30, seed=seed, model="hard").eda], "%.6f")
        turns = []
        for index in range(TURNS):
            start = time.perf_counter()
            for path in paths:
                osp.decompose(osp.read_recording(path).eda, 4, "ospeda_adaptive")
            between = time.perf_counter()
            osp.run(paths, Path(folder, str(index)), method="ospeda_adaptive", progress=False)
            turns.append((time.perf_counter() - between) / (between - start))
    return np.median(turns)


def memory_of_decompose_eda(n_channels=32, duration=1800, rate=500):
    """Return the peak of the memory that `decompose_eda` allocates, over the size of the preloaded Raw."""
    data = np.zeros((n_channels, duration * rate))
    data[-1] = osp.simulate(duration, snr=30, seed=1000, sampling_rate=rate).eda * 1e-6
    info = mne.create_info(n_channels, rate, ["eeg"] * (n_channels - 1) + ["gsr"])
    raw = mne.io.RawArray(data, info, verbose=False)
    with quietly():
        tracemalloc.start()
        mne_ospeda.decompose_eda(raw, verbose=False)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return peak / data.nbytes


def scaling():
    def cell(result):
        return result if isinstance(result, str) else f"{result[0]:.2g} s, {result[1]:.0f} MiB"

    ladders = each(ladder, [(name, rate) for name in SCALED for rate in (4, 1000)], "time and memory", 1)
    rows = [[name, *map(cell, ladders[2 * index] + ladders[2 * index + 1])] for index, name in enumerate(SCALED)]
    return {"scaling": table(["Method", *(f"{label}, {rate} Hz" for label, _, rate in SIZES)], rows)}


def ratios():
    cases = list(dict.fromkeys(case for pair in RATIOS.values() for case in pair))
    memory = {case: mib for case, (_, mib) in zip(cases, each(measure, cases, "memory", 1), strict=True)}
    times = each(describe_time_ratio, list(RATIOS.values()), "times", 1)
    rows = [
        [title, ratio, f"{memory[top] / memory[bottom]:.1f}"]
        for (title, (top, bottom)), ratio in zip(RATIOS.items(), times, strict=True)
    ]
    rows.append(["`ospeda run` on E4 files of an hour ÷ reading and fitting them", f"{folder_over_fits():.1f}", ""])
    few, many = each(cohort, [(40,), (400,)], "cohorts", 2)
    rows.append(["`ospeda run`: 400 files ÷ 40 files", "", f"{many / few:.2f}"])
    rows.append(["`decompose_eda` ÷ the preloaded Raw of 32 channels", "", f"{memory_of_decompose_eda():.2f}"])
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "neurokit2", "cvxeda", "ledapy"))
    machine = f"Measured on one {platform.machine()} core with Python {platform.python_version()}, {packages}."
    return {"ratios": f"{table(['Ratio', 'Time', 'Memory'], rows)}\n\n{machine}"}


if __name__ == "__main__":
    child(sys.argv[1], *map(int, sys.argv[2:]))
