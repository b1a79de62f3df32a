"""A large text is read in blocks, with the same result as the general code gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.core.messages import collect_warnings
from neurokit_ospeda.readers.text import large

N = 6000
FAULTS = {
    "none": lambda row: row,
    "empty line": lambda row: f"\n{row}",
    "lost row": lambda row: None,
    "remark": lambda row: f"# paused\n{row}",
    "extra cell": lambda row: f"{row}|7|7",
    "only separators": lambda row: "|" * row.count("|"),
    "word": lambda row: row.replace("|5.", "|x5.", 1),
    "lost value": lambda row: "|".join(
        "NaN" if cell.startswith("5.") and index else cell for index, cell in enumerate(row.split("|"))
    ),
}


def text_of(layout, rate, marker, fault):
    times = np.arange(N) / rate
    is_on = np.arange(N) % 1500 > 1450
    markers = {"codes": is_on * 3, "labels": np.where(is_on, "töne", ""), "late": is_on * (np.arange(N) > 4200)}[marker]
    table = pd.DataFrame({"time": times.round(4), "EDA": 5.5 + np.sin(times) / 9, "ECG": np.cos(np.arange(N) * 7.0)})
    table["Trigger" if marker != "late" else "A4"] = markers * 1 if marker != "labels" else markers
    head, *rows = table.to_csv(sep="|", index=False, float_format="%.6f", lineterminator="\n").splitlines()
    rows[5000] = FAULTS[fault](rows[5000])
    if layout == "acq":
        channels = f"EDA\nmicrosiemens\nECG\nmV\n{table.columns[-1]}\nV"
        head = f"p.acq\n{1000 / rate} msec/sample\n3 channels\n{channels}\nsec|CH1|CH2|CH3\n|{N}|{N}|{N}"
    return "\n".join([head, *(row for row in rows if row is not None)])


def outcome(path, min_bytes):
    with pytest.MonkeyPatch.context() as patch, collect_warnings() as notes:
        patch.setattr(large, "MIN_BYTES", min_bytes)
        patch.setattr(large, "_BLOCK_BYTES", 20_000)
        try:
            recording = osp.read_recording(path)
        except ValueError as error:
            return str(error)
    return vars(recording) | {"events": recording.events.to_numpy().tolist(), "notes": notes}


@settings(max_examples=60)
@given(
    st.sampled_from(["plain", "acq"]),
    st.sampled_from([50, 128, 2000]),
    st.sampled_from(["codes", "labels", "late"]),
    st.sampled_from(list(FAULTS)),
    st.sampled_from([("\t", "."), (",", "."), (";", ",")]),
    st.sampled_from(["", "\n", "\n\n"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_same_as_the_general_code(tmp_path_factory, layout, rate, marker, fault, marks, ending, newline):
    path = tmp_path_factory.mktemp("large") / "a.txt"
    text = text_of(layout, rate, marker, fault).replace(".", marks[1]).replace("|", marks[0]) + ending
    path.write_text(text, "utf-8", newline=newline)
    np.testing.assert_equal(outcome(path, 0), outcome(path, np.inf))


@pytest.mark.parametrize("layout", ["plain", "acq"])
@pytest.mark.parametrize("marker", ["codes", "labels"])
def test_a_regular_file_is_never_loaded_as_one_text(tmp_path, monkeypatch, layout, marker):
    (tmp_path / "a.txt").write_text(text_of(layout, 128, marker, "none").replace("|", "\t") + "\n\n", "utf-8")
    monkeypatch.setattr("neurokit_ospeda.readers.read.read_text", None)
    recording = outcome(tmp_path / "a.txt", 0)
    assert (recording["eda"].size, recording["sampling_rate"], len(recording["events"])) == (N, 128, 4)
