"""Following our advice must help, and the command line speaks only of what it offers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.arguments import make_parser
from neurokit_ospeda.cli import main

TIME = np.arange(0, 300, 0.25)
ONSETS = np.array([18, 63, 121, 170, 248])
DATES = pd.Timestamp("2024-03-01 10:00") + pd.to_timedelta(TIME, unit="s")
PULSES = np.isin(TIME, ONSETS).astype(int)
LOG = "--events {stem}_log.csv"
PYTHON = re.compile(r"\bresult\.\w|\b[a-z]+_[a-z_]+( must|=)|\bosp\.|\bmax_gap|\bdecompose\b|Traceback")

# The recording's columns given its EDA, its log, the first call's flags, and what the user knows.
CASES = {
    "no rate": (lambda eda: {"EDA": eda}, None, "", {"--sampling-rate": "4"}),
    "samples or seconds": (lambda eda: {"time": 4 * TIME, "EDA": eda}, None, "", {"--sampling-rate": "4"}),
    "milliseconds": (lambda eda: {"time": 1000 * TIME, "EDA": eda}, None, "", {"--sampling-rate": "4"}),
    "unnamed": (lambda eda: {"time": TIME, "a": eda, "b": eda}, None, "", {"--column": "a"}),
    "two hands": (lambda eda: {"time": TIME, "EDA 1": eda, "EDA 2": eda}, None, "", {"--column": "2"}),
    "volts": (lambda eda: {"time": TIME, "EDA (V)": eda / 10}, None, "", {"--gain": "10"}),
    "counts": (lambda eda: {"time": TIME, "GSR": np.round(400 * eda)}, None, "", {"--unit": "a.u."}),
    "ambiguous": (lambda eda: {"time": TIME, "GSR": 1000 / eda}, None, "", {"--unit": "kohm"}),
    "mislabelled": (lambda eda: {"time": TIME, "EDA (uS)": eda * 1000}, None, "", {"--unit": "nS"}),
    "upside down": (lambda eda: {"time": TIME, "GSR": 100 / eda}, None, "", {"--unit": "kohm"}),
    "standardised": (lambda eda: {"time": TIME, "EDA": (eda - eda.mean()) / eda.std()}, None, "", {"--unit": "a.u."}),
    "a step": (lambda eda: {"time": TIME, "EDA": eda - 2 * (TIME > 150)}, None, "", {"--artefacts": None}),
    "never worn": (lambda eda: {"time": TIME, "EDA (uS)": 0.03 + 1e-6 * (TIME > 30)}, None, "", {}),
    "unread line": (lambda eda: {"time": TIME, "EDA": eda, "sync": PULSES}, None, "", {"--event-column": "sync"}),
    "other name": (None, "start\n18\n63", LOG, {"--event-onset": "start"}),
    "log in ms": (None, "onset\n18000\n63000", LOG, {"--event-unit": "ms"}),
    "blocks": (None, "onset,duration\n18,100\n150,100", LOG, {"--blocks": None}),
    "unclear": (None, "onset\n0:01\n0:02\n0:03", LOG, {"--event-unit": "min"}),
    "no start": (None, "onset,began\n10:00:18,10:00:00\n10:01:03,", LOG, {"--event-zero": "began"}),
    "zone": (lambda eda: {"time": DATES, "EDA": eda}, "onset\n11:00:18\n11:01:03", LOG, {"--event-offset": "-3600"}),
    "late log": (
        lambda eda: {"time": TIME, "EDA": eda, "TTL": PULSES},
        "\n".join(["onset", *map(str, ONSETS + 7)]),
        LOG,
        {"--event-column": "TTL"},
    ),
}


def told(folder, flags, capsys):
    main(["run", str(folder / "p1.csv"), "--out", str(folder / "o"), *flags])
    return capsys.readouterr().err


@pytest.mark.parametrize("case", CASES)
def test_doing_as_we_say_ends_the_complaint(tmp_path, textbook, capsys, case):
    columns, log, flags, known = CASES[case]
    eda = textbook(4, ONSETS + 2, [0.5] * 5, duration=300, noise=0.002)
    pd.DataFrame(columns(eda) if columns else {"time": TIME, "EDA": eda}).to_csv(tmp_path / "p1.csv", index=False)
    (tmp_path / "p1_log.csv").write_text(log or "")
    message = told(tmp_path, flags.split(), capsys)
    assert message and not PYTHON.search(message)
    assert set(known) <= set(re.findall(r"--[a-z-]+", message)) and bool(known) == ("--" in message)
    advised = [word for pair in known.items() for word in pair if word]
    then = told(tmp_path, [*flags.split(), *advised], capsys) if advised else ""
    assert then == "" or (case == "mislabelled" and then.endswith("nS was used.\n"))


@pytest.mark.parametrize(
    "flags",
    ["--jobs 0", "--max-limit -1", "--scr-threshold -1", "--gain 0", "--sampling-rate 0", "--window 5 1", "--every 0"],
)
def test_a_bad_value_is_named_by_its_flag(tmp_path, capsys, flags):
    assert flags.split()[0] in told(tmp_path, flags.split(), capsys)


def test_every_flag_that_a_message_may_name_exists():
    commands = next(action for action in make_parser()._actions if action.dest == "command").choices.values()
    offered = {flag for command in commands for action in command._actions for flag in action.option_strings}
    source = "".join(path.read_text("utf-8") for path in Path(osp.__file__).parent.rglob("*.py"))
    spelt = {"--" + name.replace("_", "-") for name in re.findall(r"\boption\(['\"](\w+)", source)}
    assert spelt | set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", source)) <= offered | {"--version", "--event"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_python_callers_see_keywords_and_the_command_line_sees_flags(tmp_path, capsys, jobs):
    (tmp_path / "study").mkdir()
    for name in ("p1", "p2"):
        pd.DataFrame({"EDA": osp.simulate(60).eda}).to_csv(tmp_path / f"study/{name}.csv", index=False)
    messages = osp.run(tmp_path / "study", tmp_path / "python", jobs=jobs)["message"]
    assert messages.str.contains("sampling_rate=").all() and not messages.str.contains("--").any()
    main(["run", str(tmp_path / "study"), "--out", str(tmp_path / "command"), "--jobs", str(jobs)])
    printed = capsys.readouterr().err
    assert "--sampling-rate" in printed and "sampling_rate=" not in printed
