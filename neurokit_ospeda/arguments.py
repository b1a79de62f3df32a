"""The flags of the ``ospeda`` command. The manual's reference is made from these."""

import argparse
import sys
from typing import Any

from .analysis.subjects import TRANSFORMS
from .analysis.trials import RESPONSES
from .core.options import SCORINGS
from .core.pipeline import METHODS
from .core.version import __version__


class _Once(argparse.Action):
    """Refuses a second value, where a user may expect both to count."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest, value) != value:
            parser.error(f"{flag} takes one column. The log's other columns are kept in trials.csv.")
        setattr(namespace, self.dest, value)


class _Last(argparse.Action):
    """Keeps the last of a flag's values, and says so if it had another."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: str | None = None) -> None:
        if flag and (earlier := getattr(namespace, self.dest, value)) != value:
            print(f"Note: {flag} takes one value, and was given twice. {value} counts, not {earlier}.", file=sys.stderr)
        setattr(namespace, self.dest, value)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. A flag that is not given is left out, so that the functions' own defaults hold."""
    parser = argparse.ArgumentParser(prog="ospeda", description="Decompose electrodermal activity.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_flags, text in (
        ("demo", _demo, "Decompose a simulated recording, or a whole simulated study."),
        ("run", _run, "Turn device files into a study's tables, and a report to inspect."),
        ("live", _live, "Follow an LSL stream or replay a file: print SCRs as they come, and publish the components."),
    ):
        command = commands.add_parser(name, help=text, description=text, argument_default=argparse.SUPPRESS)
        command.register("action", None, _Last)
        add_flags(command)
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument("--study", metavar="DIR", help="write a conditioning study into this new folder, and run it")
    _add_method(command.add_argument_group("decomposition"))


def _run(command: argparse.ArgumentParser) -> None:
    command.usage = "%(prog)s PATH [PATH ...] --out DIR [options]"
    add = command.add_argument
    add("paths", nargs="+", metavar="PATH", help="files, and folders to search")
    add("--out", required=True, metavar="DIR", help="the folder for the outputs")
    add("--ignore", action="append", metavar="GLOB", help="files or folders that are no recordings; may be repeated")
    add("--signals", action="store_true", help="also write the components of every sample")
    add("--jobs", type=int, metavar="N", help="recordings at a time; -1 for all cores (default: 1)")

    group = command.add_argument_group("reading the recordings")
    add = group.add_argument
    add("--column", metavar="NAME", help="the EDA column's name, or its number counted from 1")
    add("--sampling-rate", type=float, metavar="HZ", help="for files that state no rate")
    _add_scale(group)
    add("--decimal", metavar="MARK", help="'.' or ',', if the numbers do not show it")
    add("--encoding", help="the code page of text that is neither Unicode nor Western European")

    group = command.add_argument_group("decomposition")
    _add_method(group)
    _add_threshold(group)
    help = "leave artefacts out of the fit (default: only with the adaptive method)"
    group.add_argument("--artefacts", action=argparse.BooleanOptionalAction, help=help)

    add = command.add_argument_group("stimuli").add_argument
    help = "the recording's pulses, with which a log is aligned; repeat it for several lines"
    add("--event-column", action="append", metavar="NAME", help=help)
    add("--event-code", action="extend", nargs="+", metavar="CODE", help="of the pulses that mark the stimuli")
    add("--events", metavar="PATTERN", help="each recording's log, such as '{stem}_events.csv', or one sheet for all")
    add("--event-onset", action=_Once, metavar="NAME", help="the log's column of onsets (default: onset)")
    add("--event-condition", action=_Once, metavar="NAME", help="the log's column of conditions (default: condition)")
    add("--event-unit", metavar="UNIT", help="s, ms or min, of the log's times (default: s)")
    add("--event-zero", metavar="NAME", help="a column of the log whose first time is the recording's start")
    add("--event-offset", type=float, metavar="S", help="seconds to add to the log's onsets")

    add = command.add_argument_group("design").add_argument
    help = "the events are blocks: each lasts its duration, until its end, or the next. Names label them; - skips one"
    add("--blocks", nargs="*", metavar="NAME", help=help)
    add("--condition", metavar="REGEX", help="each file is one block, named by the first group in its path")
    add("--every", type=float, metavar="SECONDS", help="also score windows of this length, within any blocks")
    add("--where", action="append", metavar="COLUMN=VALUE", help="use only these rows of the log; may be repeated")
    help = "a further factor of subjects.csv: a column of the log, or a named group of --subject; may be repeated"
    add("--by", action="append", metavar="COLUMN", help=help)

    add = command.add_argument_group("scores").add_argument
    help = "where a response must begin, in s after the stimulus; may be repeated (default: 1 5)"
    add("--window", action="append", type=float, nargs=2, metavar=("START", "STOP"), help=help)
    add("--response", choices=RESPONSES, help="which of a window's responses is scored (default: first)")
    add("--max-limit", type=float, metavar="US", help="leave out trials and time where noise raises the limit above US")
    add("--transform", choices=list(TRANSFORMS), help="of each trial's magnitude, before a person's are averaged")
    add("--subject", metavar="REGEX", help="its first group in a path names the person (default: BIDS's, or the file)")

    add = command.add_argument_group("review").add_argument
    add("--exclude", action="append", metavar="FILE", help="spans to leave out, as the report saves them; repeatable")
    add("--corrections", action="append", metavar="FILE", help="corrected trials, likewise")


def _live(command: argparse.ArgumentParser) -> None:
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument("stream", nargs="?", default=None, help="the LSL stream's name")
    source.add_argument("--replay", metavar="FILE", help="a recording to play instead; needs no LSL")

    group = command.add_argument_group("reading the source")
    add = group.add_argument
    add("--channel", "--column", dest="channel", metavar="NAME", help="the EDA's, if the names do not show it")
    _add_scale(group)
    add("--timeout", type=float, metavar="S", help="how long to wait for the stream, or for samples (default: 5)")
    add("--sampling-rate", type=float, metavar="HZ", help="of a replayed file that states none")
    add("--speed", type=float, metavar="N", help="of a replay; 0 for as fast as possible (default: 1)")

    group = command.add_argument_group("results")
    group.add_argument("--delay", type=float, metavar="S", help="after which the components are final (default: 3)")
    _add_threshold(group)
    group.add_argument("--plot", action="store_true", help="show the last minute in a window")


def _add_method(group: Any) -> None:
    group.add_argument("--method", choices=list(METHODS), help="default: ospeda, the published algorithm")
    group.add_argument("--scoring", choices=SCORINGS, help="model corrects for overlap (default: trough_to_peak)")


def _add_threshold(group: Any) -> None:
    group.add_argument("--scr-threshold", type=float, metavar="US", help="the smallest SCR in uS (default: 0.01)")


def _add_scale(group: Any) -> None:
    group.add_argument(
        "--unit", help="of the stored numbers: S, mS, uS, nS, ohm, kohm, Mohm or a.u.; with a gain, V or mV"
    )
    group.add_argument("--gain", type=float, metavar="US_PER_V", help="the amplifier's uS per volt, for a voltage")
