"""Regenerate the tables and figures of docs/benchmark.md."""

import argparse
import os
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

import artefacts
import closely_spaced
import disturbed
import false_positives
import field
import locality
import overlap
import overlap_warning
import quick
import reading
import real
import report
import routes
import simulated
import size
import speed
import streaming
import sustained
import timing

PARTS = [
    "simulated",
    "real",
    "field",
    "sustained",
    "closely_spaced",
    "false_positives",
    "disturbed",
    "locality",
    "overlap",
    "overlap_warning",
    "routes",
    "artefacts",
    "live",
    "timing",
    "size",
    "ratios",
    "reading",
    "scaling",
]
WITHOUT_RECORDINGS = ["simulated", "sustained", "false_positives", "size", "ratios", "reading", "scaling"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--signals", type=int, default=100, help="simulated signals per noise level")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the accuracy; speed is measured alone")
    parser.add_argument("--out", type=Path, default=report.DOCS, help="folder for the page and its figures")
    parser.add_argument("--quick", action="store_true", help="only print our own figures beside the recorded ones")
    parser.add_argument("--record", action="store_true", help="with --quick: make today's figures the recorded ones")
    arguments = parser.parse_args()
    if arguments.quick:
        raise SystemExit(quick.run(arguments.jobs, arguments.record))
    recordings = os.environ.get("OSPEDA_RECORDINGS")
    (arguments.out / "figures").mkdir(parents=True, exist_ok=True)
    parts = {
        "simulated": lambda: simulated.run(arguments.out, arguments.signals, arguments.jobs),
        "real": lambda: real.run(Path(recordings), arguments.jobs),
        "field": lambda: field.run(Path(recordings), arguments.jobs),
        "sustained": lambda: sustained.run(arguments.jobs),
        "closely_spaced": lambda: closely_spaced.run(Path(recordings), arguments.jobs),
        "false_positives": lambda: false_positives.run(arguments.jobs),
        "disturbed": lambda: disturbed.run(Path(recordings), arguments.jobs),
        "locality": lambda: locality.run(Path(recordings)),
        "overlap": lambda: overlap.run(Path(recordings), arguments.jobs),
        "overlap_warning": lambda: overlap_warning.run(Path(recordings), arguments.jobs),
        "routes": lambda: routes.run(Path(recordings), arguments.jobs),
        "artefacts": lambda: artefacts.run(Path(recordings)),
        "live": lambda: streaming.run(Path(recordings), arguments.jobs),
        "timing": lambda: timing.run(Path(recordings), arguments.jobs),
        "size": lambda: size.run(400, arguments.jobs),
        "ratios": speed.ratios,
        "reading": reading.run,
        "scaling": speed.scaling,
    }
    for part in arguments.only:
        if part not in WITHOUT_RECORDINGS and not recordings:
            print(f"OSPEDA_RECORDINGS is not set, so the part {part!r} is left as it is.")
            continue
        for name, text in parts[part]().items():
            report.publish(arguments.out, name, text)


if __name__ == "__main__":
    main()
