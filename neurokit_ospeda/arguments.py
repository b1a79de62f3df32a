"""The flags of the ``ospeda`` command. The manual's reference is generated from them.

Apart from a few that only the command line has, each flag is the keyword of the same name in the Python interface.
"""

import argparse
import sys
from typing import Any

from .analysis.subjects import TRANSFORMS
from .analysis.trials import RESPONSES
from .core.options import SCORINGS
from .core.pipeline import METHODS
from .core.version import __version__


class _StoreOnce(argparse.Action):
    """Store the name of a column, and refuse a second one, since the user probably expects both to count."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest, value) != value:
            parser.error(f"{flag} takes one column. The log's other columns are kept in trials.csv.")
        setattr(namespace, self.dest, value)


class _StoreLast(argparse.Action):
    """Store the last value of a repeated flag, as argparse does, but tell the user that the earlier one is ignored."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, value)
        if flag and earlier != value:
            print(f"Note: {flag} takes one value, and was given twice. {value} counts, not {earlier}.", file=sys.stderr)
        setattr(namespace, self.dest, value)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the command and its subcommands.

    A flag that is not given is absent from the parsed arguments, so that the defaults of the Python functions apply.
    """
    parser = argparse.ArgumentParser(prog="ospeda", description="Decompose electrodermal activity.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_demo_flags(_add_command(commands, "demo", "Decompose a simulated recording, or a whole simulated study."))
    _add_run_flags(_add_command(commands, "run", "Turn device files into a study's tables, and a report to inspect."))
    live_text = "Follow an LSL stream or replay a file: print SCRs as they come, and publish the components."
    _add_live_flags(_add_command(commands, "live", live_text))
    return parser


def _add_command(commands: Any, name: str, description: str) -> argparse.ArgumentParser:
    """Add a subcommand, and return its parser."""
    command = commands.add_parser(name, help=description, description=description, argument_default=argparse.SUPPRESS)
    # This is the action of every flag that does not name another.
    command.register("action", None, _StoreLast)
    return command


def _add_demo_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda demo``."""
    command.add_argument("--study", metavar="DIR", help="write a conditioning study into this new folder, and run it")
    _add_method(command.add_argument_group("decomposition"))


def _add_run_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda run``, in the groups that its help shows."""
    command.usage = "%(prog)s PATH [PATH ...] --out DIR [options]"
    command.add_argument("paths", nargs="+", metavar="PATH", help="files, and folders to search")
    command.add_argument("--out", required=True, metavar="DIR", help="the folder for the outputs")
    command.add_argument(
        "--ignore", action="append", metavar="GLOB", help="files or folders that are not recordings; may be repeated"
    )
    command.add_argument("--signals", action="store_true", help="also write the components of every sample")
    command.add_argument("--jobs", type=int, metavar="N", help="recordings at a time; -1 for all cores (default: 1)")

    group = command.add_argument_group("reading the recordings")
    group.add_argument("--column", metavar="NAME", help="the EDA column's name, or its number counted from 1")
    group.add_argument("--sampling-rate", type=float, metavar="HZ", help="for files that state no rate")
    _add_scale(group)
    group.add_argument("--decimal", metavar="MARK", help="'.' or ',', if the numbers do not show it")
    group.add_argument("--encoding", help="the code page of text that is neither Unicode nor Western European")

    group = command.add_argument_group("decomposition")
    _add_method(group)
    _add_threshold(group)
    group.add_argument(
        "--artefacts",
        action=argparse.BooleanOptionalAction,
        help="leave artefacts out of the fit (default: only with the adaptive method)",
    )

    group = command.add_argument_group("stimuli")
    group.add_argument(
        "--event-column",
        action="append",
        metavar="NAME",
        help="the recording's pulses, with which a log is aligned; repeat it for several lines",
    )
    group.add_argument(
        "--event-code", action="extend", nargs="+", metavar="CODE", help="of the pulses that mark the stimuli"
    )
    group.add_argument(
        "--events",
        metavar="PATTERN",
        help="each recording's log, such as '{stem}_events.csv' or '{subject}_*.csv', or one sheet for all",
    )
    group.add_argument(
        "--event-onset", action=_StoreOnce, metavar="NAME", help="the log's column of onsets (default: onset)"
    )
    group.add_argument(
        "--event-condition",
        action=_StoreOnce,
        metavar="NAME",
        help="the log's column of conditions (default: condition)",
    )
    group.add_argument("--event-unit", metavar="UNIT", help="s, ms or min, of the log's times (default: s)")
    group.add_argument(
        "--event-zero", metavar="NAME", help="a column of the log whose first time is the recording's start"
    )
    group.add_argument(
        "--event-offset",
        type=float,
        metavar="S",
        help="seconds to add to the log's onsets, after any alignment with pulses",
    )
    group.add_argument(
        "--event-pulse",
        action=_StoreOnce,
        metavar="NAME",
        help="the log's column whose times the pulses mark (default: the column of onsets)",
    )

    group = command.add_argument_group("design")
    group.add_argument(
        "--blocks",
        nargs="*",
        metavar="NAME",
        help="the events are blocks: each lasts its duration, until its end, or the next. Names label them; "
        "- skips one",
    )
    group.add_argument(
        "--condition", metavar="REGEX", help="each file is one block, named by the first group in its path"
    )
    group.add_argument(
        "--every", type=float, metavar="SECONDS", help="also score windows of this length, within any blocks"
    )
    group.add_argument(
        "--where", action="append", metavar="COLUMN=VALUE", help="use only these rows of the log; may be repeated"
    )
    group.add_argument(
        "--by",
        action="append",
        metavar="COLUMN",
        help="a further factor: a column of the log or of the participants' table, or a named group of --subject; "
        "may be repeated",
    )

    group = command.add_argument_group("scores")
    group.add_argument(
        "--window",
        action="append",
        type=float,
        nargs=2,
        metavar=("START", "STOP"),
        help="where a response must begin, in s after the stimulus; may be repeated (default: 1 5)",
    )
    group.add_argument("--response", choices=RESPONSES, help="which of a window's responses is scored (default: first)")
    group.add_argument(
        "--max-limit", type=float, metavar="US", help="leave out trials and time where noise raises the limit above US"
    )
    group.add_argument(
        "--transform", choices=list(TRANSFORMS), help="of each trial's magnitude, before a participant's are averaged"
    )
    group.add_argument(
        "--subject",
        metavar="REGEX",
        help="its first group in a path names the participant (default: BIDS's, or the file)",
    )

    group.add_argument(
        "--contrast",
        action="append",
        nargs=2,
        metavar=("FIRST", "SECOND"),
        help="compare two conditions by a paired t-test over participants, in contrasts.csv; may be repeated",
    )

    group = command.add_argument_group("review")
    group.add_argument(
        "--exclude", action="append", metavar="FILE", help="spans to leave out, as the report saves them; repeatable"
    )
    group.add_argument("--corrections", action="append", metavar="FILE", help="corrected trials, likewise")


def _add_live_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda live``, whose source is either a stream or a file."""
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument("stream", nargs="?", default=None, help="the LSL stream's name")
    source.add_argument("--replay", metavar="FILE", help="a recording to play instead; needs no LSL")

    group = command.add_argument_group("reading the source")
    group.add_argument(
        "--channel", "--column", dest="channel", metavar="NAME", help="the EDA's, if the names do not show it"
    )
    _add_scale(group)
    group.add_argument(
        "--timeout", type=float, metavar="S", help="how long to wait for the stream, or for samples (default: 5)"
    )
    group.add_argument("--sampling-rate", type=float, metavar="HZ", help="of a replayed file that states none")
    group.add_argument("--speed", type=float, metavar="N", help="of a replay; 0 for as fast as possible (default: 1)")

    group = command.add_argument_group("results")
    group.add_argument("--delay", type=float, metavar="S", help="after which the components are final (default: 3)")
    _add_threshold(group)
    group.add_argument("--plot", action="store_true", help="show the last minute in a window")


def _add_method(group: Any) -> None:
    """Add the choice of the method and the scoring, which ``demo`` and ``run`` share."""
    group.add_argument("--method", choices=list(METHODS), help="default: ospeda, the published algorithm")
    group.add_argument("--scoring", choices=SCORINGS, help="model corrects for overlap (default: trough_to_peak)")


def _add_threshold(group: Any) -> None:
    """Add the size of the smallest SCR, which ``run`` and ``live`` share."""
    group.add_argument("--scr-threshold", type=float, metavar="US", help="the smallest SCR in uS (default: 0.01)")


def _add_scale(group: Any) -> None:
    """Add the flags that convert the stored numbers to µS, which ``run`` and ``live`` share."""
    group.add_argument(
        "--unit", help="of the stored numbers: S, mS, uS, nS, ohm, kohm, Mohm or a.u.; with a gain, V or mV"
    )
    group.add_argument("--gain", type=float, metavar="US_PER_V", help="the amplifier's uS per volt, for a voltage")
