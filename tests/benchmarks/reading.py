"""The cost of reading large files and sheets, and of aligning long logs, as ratios within one run (Linux)."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers import quietly
from report import table
from speed import status

import neurokit_ospeda as osp

RATE = 2000
DURATION = 1800  # s
TURNS = 3


def cpu_time(call):
    start = time.process_time()
    with quietly():
        call()
    return time.process_time() - start


def time_ratio(above, below):
    return np.median([cpu_time(above) / cpu_time(below) for _ in range(TURNS)])


def write_files(folder):
    """Write the two large files, and return each with the arguments for pandas to read the columns that are needed."""
    times = np.arange(DURATION * RATE) / RATE
    eda = np.interp(times, np.arange(DURATION * 4) / 4, osp.simulate(DURATION, snr=30, seed=1).eda)
    noise = np.random.default_rng(0).normal(size=(2, times.size))
    pulses = 5 * (times % 20 > 19.9)
    channels = pd.DataFrame({"t": times / 60, "ecg": noise[0], "rsp": noise[1], "eda": eda, "ttl": pulses, "end": ""})
    names = "ECG100C\nmV\nRSP100C\nVolts\nEDA100C\nmicrosiemens\nTrigger\nVolts\n"
    with (folder / "acq.txt").open("w", newline="") as stream:
        stream.write(f"p.acq\n0.5 msec/sample\n4 channels\n{names}min\tCH1\tCH2\tCH3\tCH4\t\n")
        channels.to_csv(stream, sep="\t", header=False, index=False, float_format="%.6g")
        stream.write("\n")
    pd.DataFrame({"time": times, "EDA": eda.round(6)}).to_csv(folder / "plain.csv", index=False)
    return {
        "An AcqKnowledge text of four channels": (
            folder / "acq.txt",
            {"sep": "\t", "skiprows": 12, "header": None, "usecols": [3, 4]},
        ),
        "A CSV with a time column": (folder / "plain.csv", {}),
    }


def memory_ratio(path):
    """Return the growth of the peak resident size while a file is read, over the file's size."""
    done = subprocess.run([sys.executable, __file__, path], capture_output=True, text=True, check=True)
    return float(done.stdout) * 2**20 / path.stat().st_size


def sheet_growth(folder):
    """Return the time of a study of two recordings with a sheet of 40,000 rows, over that with 4,000."""
    for name in ("p000", "p001"):
        np.savetxt(folder / f"{name}.csv", osp.simulate(60, snr=40).eda, header="EDA", comments="")
    runs = iter(range(2 * TURNS))

    def study(participants):
        number = next(runs)  # so that no result and no sheet is reused
        rows = [(f"p{i:03}", 5 + k / 2.5, "AB"[k % 2], number) for i in range(participants) for k in range(100)]
        pd.DataFrame(rows, columns=["subject", "onset", "condition", "run"]).to_csv(folder / "times.csv", index=False)
        osp.run(
            sorted(folder.glob("p00?.csv")), folder / str(number), sampling_rate=4, events="times.csv", progress=False
        )

    return time_ratio(lambda: study(400), lambda: study(40))


def alignment_growth():
    """Return the time to align 2,000 trials, over that for 200, with jitter, drift and lost pulses."""

    def align(count):
        rng = np.random.default_rng(1)
        onsets = np.cumsum(rng.uniform(4, 9, count))
        osp.align_events(onsets, np.delete(onsets * 1.0001 + rng.normal(7, 0.01, count), [5, count // 2]))

    return time_ratio(lambda: align(2000), lambda: align(200))


def run():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for title, (path, options) in write_files(Path(name)).items():
            ratio = time_ratio(
                lambda path=path: osp.read_recording(path),
                lambda path=path, options=options: pd.read_csv(path, **options),
            )
            rows.append([f"{title}, {path.stat().st_size / 1e6:.0f} MB", f"{ratio:.1f}", f"{memory_ratio(path):.1f}"])
        rows.append(["A study whose sheet has 40,000 rows ÷ 4,000 rows", f"{sheet_growth(Path(name)):.1f}", ""])
    rows.append(["`align_events`: 2,000 trials ÷ 200 trials", f"{alignment_growth():.1f}", ""])
    return {"reading": table(["Job", "Time", "Memory"], rows)}


if __name__ == "__main__":
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # forget the peak so far
    before = status("VmRSS")
    osp.read_recording(sys.argv[1])
    print(status("VmHWM") - before)
