"""Ordinary files whose times, names or units are a little off."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.live.clock import StreamClock
from neurokit_ospeda.readers.clock import sample_evenly
from neurokit_ospeda.readers.triggers import line_events


def table(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize("jitter", [0, 0.04])
@pytest.mark.parametrize("extra", [20, 50, 200])
def test_extra_samples_move_no_other(jitter, extra):
    times = np.arange(3000) / 10
    times = np.sort(np.r_[times, times[1400 : 1400 + extra]])
    stamps = times + np.random.default_rng(0).uniform(0, jitter, times.size)
    with pytest.warns(osp.OspedaWarning, match="placed at its own"):
        sampled = sample_evenly(stamps, times)
    assert np.abs(sampled.values - np.arange(sampled.values.size) / sampled.rate).max() < 0.1


def test_a_live_clock_that_is_set_back_loses_no_sample():
    times, clock = np.arange(3000) / 20, StreamClock(20)
    stamps = 1000 + times - 50 * (times >= 100)
    with pytest.warns(osp.OspedaWarning, match="time runs backwards"):
        output = np.concatenate([clock.push(times[i : i + 4], stamps[i : i + 4]) for i in range(0, times.size, 4)])
    np.testing.assert_allclose(output, times[: output.size], atol=1e-6)
    assert output.size > 2990 and clock.reader()(140) == pytest.approx(1090, abs=0.01)
    with pytest.raises(ValueError, match="time runs backwards"):
        sample_evenly(stamps, times)


@pytest.mark.parametrize("heights, spike", [([2, 5, 2, 5, 2], 0), ([1] * 5, 2.5)])
def test_analogue_pulses_of_several_heights(heights, spike):
    line, onsets = np.random.default_rng(0).normal(0, 0.005, 12000), [10, 30, 50, 70, 90]
    line[11000] += spike
    for onset, height in zip(onsets, heights, strict=True):
        line[onset * 100 :][:100] += height
    assert line_events(line, np.arange(12000) / 100)["onset"].tolist()[:5] == onsets


def test_wide_codes_and_conditions_that_begin_with_bad(tmp_path, textbook):
    port = np.zeros(1200)
    port[100:105], port[300:305] = 65536, 70001
    raw = mne.io.RawArray([textbook(10) * 1e-6, port], mne.create_info(["EDA", "STI"], 10, ["gsr", "stim"]))
    raw.set_annotations(mne.Annotations([60, 80], 2, ["bad_news", "good_news"])).save(tmp_path / "a_raw.fif")
    with pytest.warns(osp.OspedaWarning, match="'bad_news' marks bad data"):
        events = osp.read_recording(tmp_path / "a_raw.fif").events
    assert events["condition"].tolist() == ["65536", "70001", "good_news"]


def test_a_logger_of_one_hertz_that_runs_slow(tmp_path):
    times = np.arange(600) * 1.004
    recording = osp.read_recording(table(tmp_path, **{"time (s)": times, "EDA": 2 + times / 1000}))
    assert recording.sampling_rate == 1 and recording.eda[500] == pytest.approx(2.5, abs=1e-4)


def test_the_rate_overrules_an_impossible_unit_of_time(tmp_path, textbook):
    path = table(tmp_path, **{"time (us)": np.arange(120_000), "EDA": textbook(1000)})
    with pytest.raises(ValueError, match="sampling_rate="):
        osp.read_recording(path)
    recording = osp.read_recording(path, 1000)
    assert (recording.sampling_rate, recording.eda.size) == (1000, 120_000)


def test_advice_names_what_the_file_has(tmp_path, textbook):
    with pytest.raises(ValueError, match="If 'Timestrap' is the time"):
        osp.read_recording(table(tmp_path, GSR=textbook(10), Timestrap=np.arange(1200) * 100))
    with pytest.raises(ValueError, match=r"resistance.*unit="):
        osp.read_recording(table(tmp_path, GSR_RES=7000 / textbook(10)), 10)
    for name in ("a.h5", "a.dat"):
        (tmp_path / name).write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
        with pytest.raises(ValueError, match=r"HDF5.*CSV"):
            osp.read_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["EDA.csv", "EDA_P01.csv"])
def test_renamed_tags_of_an_e4(tmp_path, textbook, name):
    np.savetxt(tmp_path / name, np.r_[1.6e9, 4, textbook(4)], "%.4f")
    np.savetxt(tmp_path / "tags_P01.csv", 1.6e9 + np.array([13, 38]), "%.2f")
    assert osp.read_recording(tmp_path / name).events["onset"].tolist() == [13, 38]


def test_raw_counts_of_opensignals(tmp_path):
    device = {"sensor": ["RAW"], "column": ["nSeq", "A3"], "device": "bitalino", "sampling rate": 100}
    rows = "".join(f"{index % 16}\t{500 + index % 7}\n" for index in range(1000))
    (tmp_path / "a.txt").write_text(f"# OpenSignals Text File Format\n# {json.dumps({'a': device})}\n{rows}")
    with pytest.raises(ValueError, match=r"unit='a\.u\.'"):
        osp.read_recording(tmp_path / "a.txt", column=1)
    assert osp.read_recording(tmp_path / "a.txt", column=1, unit="a.u.").eda[3] == 503
