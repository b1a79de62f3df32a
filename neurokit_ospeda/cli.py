"""The ``ospeda`` command."""

import argparse
import io
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from .analysis.plots import save_figure
from .core.common import as_flags, collect_warnings
from .core.options import SCORINGS
from .core.pipeline import METHODS, decompose
from .core.version import __version__
from .evaluation.simulation import simulate
from .live.command import follow
from .study.outputs import SUMMARY
from .study.runner import run

_LISTED = 5  # files that are named for each reason to pass them over


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. It returns 0 for success, 1 for a failed recording or a lost source, and 2 for a bad call."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may hold letters that the console lacks
            stream.reconfigure(errors="backslashreplace")
    settings = vars(_parser().parse_args(arguments))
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
    simulation = simulate(duration=120, snr=30, seed=0)
    result = decompose(simulation.eda, simulation.sampling_rate, **settings)
    print(f"{len(result.scrs)} SCRs in a simulated recording (times in s, sizes in uS):")
    print(result.scrs.round(2).to_string(index=False))
    names = (Path(f"ospeda-demo{f'-{number}' if number > 1 else ''}.png") for number in count(1))
    path = next(name for name in names if not name.exists())
    save_figure(result, path)
    print(f"Saved {path}")
    return 0


def _run(settings: dict) -> int:
    with collect_warnings() as remarks:
        summary = run(**settings)
    by_reason = defaultdict(list)
    for file, reason in summary.attrs["passed_over"].items():
        by_reason["read with another file" if reason.startswith("read with") else reason].append(file)
    for reason, files in by_reason.items():
        more = f" and {len(files) - _LISTED} more (see passed_over.csv)" if files[_LISTED:] else ""
        print(f"Passed over ({reason}): {', '.join(files[:_LISTED])}{more}", file=sys.stderr)
    for row in summary[summary["message"].fillna("") != ""].itertuples():
        print(f"{'FAILED' if row.status == 'failed' else 'Note'} {row.file}: {row.message}", file=sys.stderr)
    for remark in remarks:
        print(f"Note: {remark}", file=sys.stderr)
    failed = int((summary["status"] == "failed").sum())
    print(f"{len(summary) - failed} of {len(summary)} recordings done. See {Path(settings['out']) / SUMMARY}")
    print(f"Inspect them in {summary.attrs['report']}")
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ospeda", description="Decompose electrodermal activity.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo, folder, live = (
        commands.add_parser(name, help=text, description=text, argument_default=argparse.SUPPRESS)
        for name, text in (
            ("demo", "Decompose a simulated recording, print its SCRs and save a figure."),
            ("run", "Turn device files into a study's tables and a report to inspect."),
            ("live", "Follow an LSL stream or replay a file: print SCRs as they come, and publish the components."),
        )
    )
    for command in (demo, folder):
        command.add_argument("--method", choices=list(METHODS), help="default: ospeda, the published algorithm")
        command.add_argument("--scoring", choices=SCORINGS, help="model corrects for overlap (default: trough_to_peak)")
    add = folder.add_argument
    add("paths", nargs="+", metavar="PATH", help="files, and folders to search")
    add("--out", required=True, metavar="DIR", help="the folder for the outputs")
    add("--sampling-rate", type=float, metavar="HZ", help="for files that state no rate")
    add("--column", metavar="NAME", help="the EDA column's name, or its number counted from 1")
    add("--unit", help="S, mS, uS, nS, ohm, kohm, Mohm or a.u., for files that state none or a wrong one")
    add("--gain", type=float, metavar="US_PER_V", help="the amplifier's uS per volt, for EDA stored as a voltage")
    add("--decimal", metavar="MARK", help="'.' or ',', if the numbers do not show it")
    add("--encoding", help="the code page of text that is neither Unicode nor Western European")
    add("--scr-threshold", type=float, metavar="US", help="the smallest SCR in uS (default: 0.01)")
    add("--artefacts", action=argparse.BooleanOptionalAction, help="leave out artefacts (default: adaptive only)")
    add("--window", type=float, nargs=2, metavar=("START", "STOP"), help="in s after each event (default: 1 5)")
    add("--event-column", metavar="NAME", help="the column, channel or stream of a recording that marks its events")
    add("--events", metavar="PATTERN", help="each recording's log of stimuli, such as '{stem}_events.csv'")
    add("--event-onset", metavar="NAME", help="the log's column of onsets (default: onset)")
    add("--event-condition", metavar="NAME", help="the log's column of conditions (default: condition)")
    add("--event-unit", metavar="UNIT", help="s or ms, of the log's times (default: s)")
    add("--event-zero", metavar="NAME", help="a column of the log whose first time is the recording's start")
    add("--event-offset", type=float, metavar="S", help="seconds to add to the log's onsets")
    add("--exclude", metavar="FILE", help="a table of file, start and stop, as the report saves it")
    add("--signals", action="store_true", help="also write the components of every sample")
    add("--jobs", type=int, metavar="N", help="recordings at a time; -1 for all cores (default: 1)")
    source = live.add_mutually_exclusive_group(required=True)
    source.add_argument("stream", nargs="?", default=None, help="the LSL stream's name")
    source.add_argument("--replay", metavar="FILE", help="a recording to play instead; needs no LSL")
    add = live.add_argument
    add("--channel", "--column", dest="channel", metavar="NAME", help="the EDA's, if the names do not show it")
    add("--unit", help="S, mS, uS, nS, ohm, kohm or Mohm, if the source states none or a wrong one")
    add("--gain", type=float, metavar="US_PER_V", help="the amplifier's uS per volt, for EDA sent as a voltage")
    add("--delay", type=float, metavar="S", help="after which the components are final (default: 3)")
    add("--scr-threshold", type=float, metavar="US", help="the smallest SCR in uS (default: 0.01)")
    add("--plot", action="store_true", help="show the last minute in a window")
    add("--timeout", type=float, metavar="S", help="how long to wait for the stream, or for samples (default: 5)")
    add("--sampling-rate", type=float, metavar="HZ", help="of a replayed file that states none")
    add("--speed", type=float, metavar="N", help="of a replay; 0 for as fast as possible (default: 1)")
    return parser
