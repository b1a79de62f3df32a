"""The ``ospeda`` command."""

import io
import shlex
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from .analysis.plots import save_figure
from .arguments import make_parser
from .core.messages import as_flags, collect_warnings
from .core.pipeline import decompose
from .evaluation.conditioning import SHOCK_DELAY, write_study
from .evaluation.simulation import simulate
from .live.command import follow
from .study.discovery import PARTICIPANTS, USED_LOG
from .study.runner import run

_LISTED = 5  # files that are named for each reason to pass them over


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. It returns 0 for success, 1 for a failed recording or a lost source, and 2 for a bad call."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may hold letters that the console lacks
            stream.reconfigure(errors="backslashreplace")
    settings = vars(make_parser().parse_args(arguments))
    command = {"demo": _demo, "run": _run, "live": follow}[settings.pop("command")]
    try:
        with as_flags():
            return command(settings)
    except (ValueError, OSError) as error:
        print(f"ospeda: {error}", file=sys.stderr)
        return 1 if isinstance(error, ConnectionResetError) else 2
    except KeyboardInterrupt:
        print("ospeda: interrupted. The same command resumes.", file=sys.stderr)
        return 130


def _demo(settings: dict) -> int:
    if "study" in settings:
        return _demo_study(Path(settings.pop("study")), settings)
    simulation = simulate(duration=120, snr=30, seed=0)
    result = decompose(simulation.eda, simulation.sampling_rate, **settings)
    print(f"{len(result.scrs)} SCRs in a simulated recording (times in s, sizes in uS):")
    print(result.scrs.round(2).to_string(index=False))
    names = (Path(f"ospeda-demo{f'-{number}' if number > 1 else ''}.png") for number in count(1))
    path = next(name for name in names if not name.exists())
    save_figure(result, path)
    print(f"Saved {path}")
    return 0


def _demo_study(folder: Path, settings: dict) -> int:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} is not empty. Give --study a new folder.")
    data, out = folder / "data", folder / "results"
    data.mkdir(parents=True)
    write_study(data)
    flags = ["--events", "{stem}_log.csv", "--event-column", "TTL", "--subject", r"(p\d+)\.csv"]
    flags += ["--window", "1", "5", "--window", f"{SHOCK_DELAY + 1:g}", f"{SHOCK_DELAY + 5:g}"]
    settings = settings or {"method": "ospeda_adaptive", "scoring": "model"}  # the shock's response rides on the cue's
    flags += [text for name, value in settings.items() for text in (f"--{name}", value)]
    command = ["run", str(data), "--out", str(out), *flags]
    print(f"Wrote a simulated conditioning study to {data}. Running:\n\n  ospeda {shlex.join(command)}\n", flush=True)
    return main(command)


def _run(settings: dict) -> int:
    with collect_warnings() as remarks:
        summary = run(**settings)
    by_reason = defaultdict(list)
    for file, reason in summary.attrs["passed_over"].items():
        by_reason["read with another file" if reason.startswith("read with") else reason].append(file)
    for used in (USED_LOG, PARTICIPANTS):
        by_reason.pop(used, None)
    for reason, files in by_reason.items():
        more = f" and {len(files) - _LISTED} more (see passed_over.csv)" if files[_LISTED:] else ""
        print(f"Passed over ({reason}): {', '.join(files[:_LISTED])}{more}", file=sys.stderr)
    for row in summary[summary["message"].fillna("") != ""].itertuples():
        print(f"{'FAILED' if row.status == 'failed' else 'Note'} {row.file}: {row.message}", file=sys.stderr)
    for remark in remarks:
        print(f"Note: {remark}", file=sys.stderr)
    failed = int((summary["status"] == "failed").sum())
    print(f"{len(summary) - failed} of {len(summary)} recordings done. See {summary.attrs['summary']}")
    print(f"Inspect them in {summary.attrs['report']}")
    print(summary.attrs["design"])
    return 1 if failed else 0
