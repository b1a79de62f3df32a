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

# The manual renders these texts as reStructuredText, in which "::" introduces a block of code.
_OVERVIEW = """\
Decompose electrodermal activity (EDA) into its tonic and phasic components,
and score skin conductance responses (SCRs).

To analyse all recordings in the folder "data"::

  ospeda run data --out results

To see the flags of a command::

  ospeda run --help
"""

_DEMO_DETAILS = """\
To write an example study into the new folder "example", and analyse it::

  ospeda demo --study example
"""

_RUN_DETAILS = """\
To analyse all recordings in the folder "data"::

  ospeda run data --out results

To score trials too, if p01.csv has a column of marker pulses called TTL and a
stimulus log called p01_log.csv::

  ospeda run data --out results --events "{stem}_log.csv" --event-column TTL

Afterwards, open results/report.html to check the recordings.
"""

_LIVE_DETAILS = """\
The command prints each SCR as it is detected. When it follows a stream, it also
publishes the components over LSL.

To follow the stream called MyEDA, and plot it::

  ospeda live MyEDA --plot

To replay a recording at ten times its real speed::

  ospeda live --replay p01.csv --speed 10
"""


class _ExampleFormatter(argparse.RawDescriptionHelpFormatter):
    """Keep the line breaks of a description, and print the "::" before each of its examples as a plain colon."""

    def format_help(self) -> str:
        return super().format_help().replace("::\n", ":\n")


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
    parser = argparse.ArgumentParser(prog="ospeda", description=_OVERVIEW, formatter_class=_ExampleFormatter)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo_summary = "Try the package on a simulated recording, or on a whole simulated study."
    _add_demo_flags(_add_command(commands, "demo", demo_summary, _DEMO_DETAILS))
    run_summary = "Analyse recordings, and write the study's tables and a report to inspect."
    _add_run_flags(_add_command(commands, "run", run_summary, _RUN_DETAILS))
    live_summary = "Follow a Lab Streaming Layer (LSL) stream, or replay a file."
    _add_live_flags(_add_command(commands, "live", live_summary, _LIVE_DETAILS))
    return parser


def _add_command(commands: Any, name: str, summary: str, details: str) -> argparse.ArgumentParser:
    """Add a subcommand, and return its parser. The list of commands shows only the summary."""
    command = commands.add_parser(
        name,
        help=summary,
        description=f"{summary}\n\n{details}",
        formatter_class=_ExampleFormatter,
        argument_default=argparse.SUPPRESS,
    )
    # This is the action of every flag that does not name another.
    command.register("action", None, _StoreLast)
    return command


def _add_demo_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda demo``."""
    command.add_argument(
        "--study", metavar="DIR", help="Write a simulated conditioning study into this new folder, and analyse it."
    )
    _add_method(command.add_argument_group("decomposition"))


def _add_run_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda run``, in the groups that its help shows."""
    command.usage = "%(prog)s PATH [PATH ...] --out DIR [options]"
    command.add_argument(
        "paths", nargs="+", metavar="PATH", help="The recordings, or folders to search for recordings at any depth."
    )
    command.add_argument(
        "--out", required=True, metavar="DIR", help="The folder in which to write the tables and the report."
    )
    command.add_argument(
        "--ignore",
        action="append",
        metavar="GLOB",
        help="Skip the files or folders that match this pattern, such as 'pilot*'. May be repeated.",
    )
    command.add_argument(
        "--signals", action="store_true", help="Also write the components (tonic, phasic and driver) for every sample."
    )
    command.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="Process this many recordings in parallel. Give -1 to use all cores (default: 1).",
    )

    group = command.add_argument_group("reading the recordings")
    group.add_argument(
        "--column", metavar="NAME", help="The column that holds the EDA. Give its name, or its number counted from 1."
    )
    group.add_argument(
        "--sampling-rate",
        type=float,
        metavar="HZ",
        help="The sampling rate in Hz, for files that do not state their own.",
    )
    _add_scale(group)
    group.add_argument(
        "--decimal",
        metavar="MARK",
        help="The decimal mark, '.' or ','. It is needed only if the numbers in the file are ambiguous.",
    )
    group.add_argument(
        "--encoding", help="The encoding of text files that are neither Unicode nor Western European, such as cp1251."
    )

    group = command.add_argument_group("decomposition")
    _add_method(group)
    _add_threshold(group)
    group.add_argument(
        "--artefacts",
        action=argparse.BooleanOptionalAction,
        help=(
            "With --artefacts, detected artefacts are left out of the fit of the components; with --no-artefacts, "
            "they stay in it. By default, the adaptive method leaves them out, and the published method does not."
        ),
    )

    group = command.add_argument_group("stimuli")
    group.add_argument(
        "--event-column",
        action="append",
        metavar="NAME",
        help="The column of the recording that holds the marker pulses. If you also give a log, it is aligned with "
        "these pulses. Repeat the flag for several trigger lines.",
    )
    group.add_argument(
        "--event-code",
        action="extend",
        nargs="+",
        metavar="CODE",
        help="Use only the markers with these codes as stimuli (default: all markers).",
    )
    group.add_argument(
        "--events",
        metavar="PATTERN",
        help=(
            "The name of each recording's stimulus log, such as '{stem}_events.csv' or '{subject}_log.csv'. Here "
            "{stem} is the recording's file name without its extension, and {subject} is the participant's "
            "label. You can also name one sheet that covers all recordings."
        ),
    )
    group.add_argument(
        "--event-onset",
        action=_StoreOnce,
        metavar="NAME",
        help="The column of the log that holds the onsets (default: onset).",
    )
    group.add_argument(
        "--event-condition",
        action=_StoreOnce,
        metavar="NAME",
        help="The column of the log that holds the conditions (default: condition).",
    )
    group.add_argument(
        "--event-unit", metavar="UNIT", help="The unit of the times in the log: s, ms or min (default: s)."
    )
    group.add_argument(
        "--event-zero",
        metavar="NAME",
        help=(
            "A column of the log that holds the time at which the recording started. Its first value is used, and "
            "the onsets are counted from it."
        ),
    )
    group.add_argument(
        "--event-offset",
        type=float,
        metavar="S",
        help="Add this many seconds to every onset in the log. If the log is aligned with pulses, the offset is added "
        "afterwards.",
    )
    group.add_argument(
        "--event-pulse",
        action=_StoreOnce,
        metavar="NAME",
        help="The column of the log that holds the times at which the pulses were sent. Give it if the pulses mark "
        "another event than the one you score, such as a cue before the stimulus (default: the column of onsets).",
    )

    group = command.add_argument_group("design")
    group.add_argument(
        "--blocks",
        nargs="*",
        metavar="NAME",
        help="Score the events as blocks instead of trials. A block lasts for the duration or until the end that the "
        "log gives, or else until the next event. Optional names label the blocks in order, and the name '-' "
        "skips a block.",
    )
    group.add_argument(
        "--condition",
        metavar="REGEX",
        help="Score each file as one block. The first group in parentheses of this regular expression picks the name "
        "of the condition from the file's path, as in '(rest|stress)'.",
    )
    group.add_argument(
        "--every",
        type=float,
        metavar="SECONDS",
        help="Also score consecutive windows of this length. If there are blocks, the windows lie within them.",
    )
    group.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="Use only the rows of the log that have this value in this column, as in phase=test. May be repeated.",
    )
    group.add_argument(
        "--by",
        action="append",
        metavar="COLUMN",
        help="Split the results by a further factor. Name a column of the log, a column of the participants' table, or "
        "a named group of --subject. May be repeated.",
    )

    group = command.add_argument_group("scores")
    group.add_argument(
        "--window",
        action="append",
        type=float,
        nargs=2,
        metavar=("START", "STOP"),
        help="The response window, in seconds after the stimulus. A response must begin within it to count. Repeat the "
        "flag to score several windows (default: 1 5).",
    )
    group.add_argument(
        "--response",
        choices=RESPONSES,
        help="Which response to score if several begin in the response window (default: first).",
    )
    group.add_argument(
        "--max-limit",
        type=float,
        metavar="US",
        help="Leave out the trials and the time in which noise or movement raises the detection limit above this "
        "value, in uS.",
    )
    group.add_argument(
        "--transform",
        choices=list(TRANSFORMS),
        help="Transform each trial's magnitude before the trials of a participant are averaged.",
    )
    group.add_argument(
        "--subject",
        metavar="REGEX",
        help=(
            "Where to find the participant's label in a recording's path. Give this if a participant has several "
            "recordings. It is a regular expression with the label in parentheses: '(p[0-9]+)' finds p07 in "
            "p07_day2.csv. By default, the BIDS label is used, or else each file counts as one participant."
        ),
    )

    group.add_argument(
        "--contrast",
        action="append",
        nargs=2,
        metavar=("FIRST", "SECOND"),
        help="Compare two conditions with a paired t-test over participants, and write the result to contrasts.csv. "
        "May be repeated.",
    )

    group = command.add_argument_group("review")
    group.add_argument(
        "--exclude",
        action="append",
        metavar="FILE",
        help="A table of time spans to leave out, as saved from the report. May be repeated.",
    )
    group.add_argument(
        "--corrections",
        action="append",
        metavar="FILE",
        help="A table of corrected trials, as saved from the report. May be repeated.",
    )


def _add_live_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags of ``ospeda live``, whose source is either a stream or a file."""
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument("stream", nargs="?", default=None, help="The name of the LSL stream to follow.")
    source.add_argument(
        "--replay", metavar="FILE", help="Replay this recording instead of following a stream. This does not need LSL."
    )

    group = command.add_argument_group("reading the source")
    group.add_argument(
        "--channel",
        "--column",
        dest="channel",
        metavar="NAME",
        help="The channel that holds the EDA. It is needed only if the channel names do not identify it.",
    )
    _add_scale(group)
    group.add_argument(
        "--timeout",
        type=float,
        metavar="S",
        help="How many seconds to wait for the stream to appear, or for new samples (default: 5).",
    )
    group.add_argument(
        "--sampling-rate",
        type=float,
        metavar="HZ",
        help="The sampling rate in Hz, for a replayed file that does not state its own.",
    )
    group.add_argument(
        "--speed",
        type=float,
        metavar="N",
        help="The speed of a replay, as a multiple of real time. Give 0 to replay as fast as possible (default: 1).",
    )

    group = command.add_argument_group("results")
    group.add_argument(
        "--delay",
        type=float,
        metavar="S",
        help="The delay in seconds after which the components of a sample are final (default: 3).",
    )
    _add_threshold(group)
    group.add_argument("--plot", action="store_true", help="Show the last minute of the signal in a window.")


def _add_method(group: Any) -> None:
    """Add the choice of the method and the scoring, which ``demo`` and ``run`` share."""
    group.add_argument(
        "--method",
        choices=list(METHODS),
        help="The decomposition method. The default, ospeda, is the published algorithm. Choose ospeda_adaptive if you "
        "report the tonic or phasic component.",
    )
    group.add_argument(
        "--scoring",
        choices=SCORINGS,
        help="How to measure the amplitude of an SCR. The default, trough_to_peak, takes the rise of the signal. "
        "Choose model to correct for overlapping responses.",
    )


def _add_threshold(group: Any) -> None:
    """Add the size of the smallest SCR, which ``run`` and ``live`` share."""
    group.add_argument(
        "--scr-threshold",
        type=float,
        metavar="US",
        help="The smallest amplitude in uS that counts as an SCR. Noise and movement can raise it (default: 0.01).",
    )


def _add_scale(group: Any) -> None:
    """Add the flags that convert the stored numbers to µS, which ``run`` and ``live`` share."""
    group.add_argument(
        "--unit",
        help="The unit of the stored values: S, mS, uS, nS, ohm, kohm, Mohm, or a.u. for arbitrary units. Together "
        "with --gain, it can also be V or mV.",
    )
    group.add_argument(
        "--gain",
        type=float,
        metavar="US_PER_V",
        help="The gain of the amplifier in uS per volt, for a signal that was stored as a voltage.",
    )
