"""The ``ospeda`` command: run a subcommand, print its outcome, and turn errors into exit codes."""

import io
import shlex
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .analysis.plots import save_figure
from .arguments import make_parser
from .core.messages import as_flags, collect_warnings
from .core.pipeline import decompose
from .evaluation.conditioning import SHOCK_DELAY, write_study
from .evaluation.simulation import simulate
from .live.command import follow
from .study.discovery import PARTICIPANTS, USED_LOG
from .study.runner import run

# For each reason to skip files, at most this many are named on the terminal. The number was chosen to fit a line.
_MAX_LISTED_FILES = 5


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``ospeda``; by default those of the process.

    Returns
    -------
    int
        The exit code: 0 for success, 1 for a failed recording or a lost live source, 2 for a bad call, and 130 after
        Ctrl+C.
    """
    # The name of a file may hold characters that the console cannot encode.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    options = vars(make_parser().parse_args(arguments))
    subcommands = {"demo": _demo, "run": _run, "live": follow}
    subcommand = subcommands[options.pop("command")]
    try:
        with as_flags():
            return subcommand(options)
    except (ValueError, OSError) as error:
        print(f"ospeda: {error}", file=sys.stderr)
        is_lost_source = isinstance(error, ConnectionResetError)
        return 1 if is_lost_source else 2
    except KeyboardInterrupt:
        print("ospeda: interrupted. Run the same command again to resume.", file=sys.stderr)
        return 130


def _demo(options: dict[str, Any]) -> int:
    """Run ``ospeda demo``: decompose a simulated recording, print its SCRs, and save its figure."""
    if "study" in options:
        folder = Path(options.pop("study"))
        return _demo_study(folder, options)

    simulation = simulate(duration=120, snr=30, seed=0)
    result = decompose(simulation.eda, simulation.sampling_rate, **options)
    print(f"{len(result.scrs)} SCRs in a simulated recording (times in s, sizes in uS):")
    print(result.scrs.round(2).to_string(index=False))

    # Number the figure if its name is taken, so that no file is replaced.
    path = Path("ospeda-demo.png")
    number = 1
    while path.exists():
        number += 1
        path = Path(f"ospeda-demo-{number}.png")
    save_figure(result, path)
    print(f"Saved {path}")
    return 0


def _demo_study(folder: Path, options: dict[str, Any]) -> int:
    """Run ``ospeda demo --study``: write a simulated study, and show and run the command that analyses it."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} is not empty. Give --study a new folder.")
    data = folder / "data"
    data.mkdir(parents=True)
    write_study(data)

    command = ["run", str(data), "--out", str(folder / "results")]
    command += ["--events", "{stem}_log.csv", "--event-column", "TTL", "--subject", r"(p\d+)\.csv"]
    # One window scores the response to the cue, and the other the response to the shock.
    command += ["--window", "1", "5", "--window", f"{SHOCK_DELAY + 1:g}", f"{SHOCK_DELAY + 5:g}"]
    command += ["--contrast", "CS+", "CS-"]
    if not options:
        # The two responses overlap, which the model-based scoring corrects for.
        options = {"method": "ospeda_adaptive", "scoring": "model"}
    for name, value in options.items():
        command += [f"--{name}", value]
    print(f"Wrote a simulated conditioning study to {data}. Running:\n\n  ospeda {shlex.join(command)}\n", flush=True)
    return main(command)


def _run(options: dict[str, Any]) -> int:
    """Run ``ospeda run``. Problems go to standard error, and the outcome to standard output."""
    with collect_warnings() as study_notes:
        summary = run(**options)

    _print_skipped_files(summary.attrs["passed_over"])
    has_message = summary["message"].fillna("") != ""
    for row in summary[has_message].itertuples():
        label = "FAILED" if row.status == "failed" else "Note"
        print(f"{label} {row.file}: {row.message}", file=sys.stderr)
    for note in study_notes:
        if note not in summary.attrs["design"]:  # which is printed last
            print(f"Note: {note}", file=sys.stderr)

    n_failed = int((summary["status"] == "failed").sum())
    print(f"{len(summary) - n_failed} of {len(summary)} recordings done. See {summary.attrs['summary']}")
    print(f"Inspect them in {summary.attrs['report']}")
    print(summary.attrs["design"])
    if summary.attrs["contrasts"]:
        print(summary.attrs["contrasts"])
    return 1 if n_failed else 0


def _print_skipped_files(reasons: dict[str, str]) -> None:
    """Print a line for each reason why files were not taken for recordings, given the reason for each file."""
    files_by_reason = defaultdict(list)
    for file, reason in reasons.items():
        if reason in (USED_LOG, PARTICIPANTS):  # These files were used, as the user intended.
            continue
        # Each companion file names its own recording in its reason, but they share one line.
        shown_reason = "read with another file" if reason.startswith("read with") else reason
        files_by_reason[shown_reason].append(file)

    for reason, files in files_by_reason.items():
        listed = ", ".join(files[:_MAX_LISTED_FILES])
        if len(files) > _MAX_LISTED_FILES:
            listed += f" and {len(files) - _MAX_LISTED_FILES} more (see passed_over.csv)"
        print(f"Skipped ({reason}): {listed}", file=sys.stderr)
