"""One clock for tables, XDF and streams."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.core.arrays import runs
from neurokit_ospeda.live.clock import StreamClock
from neurokit_ospeda.readers.clock import floor_ahead, sample_evenly

LINKS = st.fixed_dictionaries(
    {
        "rate": st.sampled_from([15, 32, 51.2, 128, 500]),
        "packet": st.sampled_from([0.02, 0.05, 0.1, 0.25]),
        "jitter": st.sampled_from([0.005, 0.02, 0.05]),
        "back_dated": st.booleans(),
        "drift": st.sampled_from([0, 1e-4, -1e-3, 0.013]),
        "stall": st.sampled_from([0, 0.4]),
        "gaps": st.sampled_from([(), ((40, 2),), ((31.5, 1), (85, 20))]),
        "seed": st.integers(0, 99),
    }
)


def link(rate, duration=120, packet=0.1, jitter=0.02, back_dated=False, drift=0, gaps=(), stall=0, seed=0):
    """Return the true times of the samples that arrive, their timestamps, and the index at which each packet ends."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration * rate)) / (rate * (1 + drift))
    for start, length in gaps:
        times = times[(times < start) | (times >= start + length)]
    numbers = np.floor(times / packet + 1e-9)
    ends = np.flatnonzero(np.diff(numbers, append=np.inf))
    arrivals = (numbers[ends] + 1) * packet + np.abs(rng.normal(0, jitter, ends.size))
    arrivals += (rng.random(ends.size) < packet / 8) * rng.uniform(0, stall, ends.size)
    arrivals = np.maximum.accumulate(arrivals)
    own = np.searchsorted(ends, np.arange(times.size))
    ahead = ends[own] - np.arange(times.size)
    return times, 5000 + arrivals[own] - ahead * (1 / rate if back_dated else 1e-6), ends + 1


def follow(rate, values, stamps, ends):
    """Return a stream's output, and the number of packets after which any sample was held back."""
    clock, chunks = StreamClock(rate), zip(np.split(values, ends[:-1]), np.split(stamps, ends[:-1]), strict=True)
    parts = [clock.push(*chunk) for chunk in chunks]
    return np.concatenate([*parts, clock.flush()]), sum(not part.size for part in parts)


def check(true_times, rate, about):
    """Check a signal whose every value is the time at which it was taken."""
    starts, stops = runs(np.isnan(true_times))
    assert len(starts) == len(about["gaps"])
    np.testing.assert_allclose((stops - starts) / rate, [length for _, length in about["gaps"]], atol=0.5)
    errors = np.abs(true_times - np.arange(true_times.size) / rate)
    assert np.nanquantile(errors, 0.99) < about["packet"] + 2 * about["jitter"] + 2 / rate


@settings(max_examples=60, derandomize=True, deadline=None)
@given(LINKS)
def test_a_files_rate_gaps_and_onsets(about):
    times, stamps, _ = link(**about)
    sampled = sample_evenly(stamps, times)
    assert sampled.rate == pytest.approx(about["rate"] * (1 + about["drift"]), rel=0.005)
    check(sampled.values, sampled.rate, about)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(LINKS)
def test_a_streams_gaps_and_onsets(about):
    check(follow(about["rate"], *link(**about))[0], about["rate"], about)


@pytest.mark.parametrize(
    "about",
    [
        {"rate": 15},
        {"rate": 15, "packet": 0.5},
        {"rate": 128, "jitter": 0.08, "back_dated": True},
        {"rate": 1000, "packet": 0.05, "jitter": 0.005, "back_dated": True},
        {"rate": 500, "stall": 0.4},
    ],
)
def test_a_lossless_link_keeps_every_sample_and_holds_none_back(about):
    times, stamps, ends = link(duration=100, **about)
    sampled = sample_evenly(stamps, times)
    assert sampled.rate == about["rate"]
    np.testing.assert_array_equal(sampled.values, times)
    output, held = follow(about["rate"], times, stamps, ends)
    np.testing.assert_array_equal(output, times)
    assert held <= (10 if "stall" in about else 0)  # the backlog of a first stall, which arrives all at once


def test_a_stream_that_is_faster_than_it_announces():
    with pytest.warns(osp.OspedaWarning, match="announces 15 Hz, but sends 25 Hz"):
        output, _ = follow(15, *link(25))
    assert output[80 * 15] == pytest.approx(80, abs=0.1)


@pytest.mark.parametrize("share", [0.01, 0.2])
def test_a_devices_own_stamps_show_each_lost_sample(share):
    times = np.arange(3000) / 32
    kept = np.random.default_rng(0).random(times.size) > share
    kept[:5] = kept[-1] = True
    np.testing.assert_array_equal(sample_evenly(times[kept], times[kept]).values, np.where(kept, times, np.nan))


def test_a_rate_that_changes_gets_a_note_and_keeps_its_times():
    times = np.r_[np.arange(0, 100, 1 / 20), np.arange(100, 200, 1 / 31)]
    with pytest.warns(osp.OspedaWarning, match="do not fit an even rate"):
        sampled = sample_evenly(times, times)
    np.testing.assert_allclose(sampled.values, np.arange(sampled.values.size) / sampled.rate, atol=0.05)


def test_one_long_break_is_a_gap():
    times, stamps, _ = link(100, duration=400, gaps=[(60, 273)])
    sampled = sample_evenly(stamps, times)
    assert sampled.rate == 100 and np.isnan(sampled.values).sum() == pytest.approx(27_300, abs=10)


@pytest.mark.parametrize("count", [2, 3, 8, 50])
def test_the_floor_against_the_obvious_one(count):
    offsets = np.random.default_rng(0).random(30)
    assert floor_ahead(offsets, count).tolist() == [offsets[at : at + count].min() for at in range(30)]


@pytest.mark.parametrize("names", [("LocalTimestamp", "EmotiBitTimestamp"), ("system time", "time (ms)")])
def test_of_two_clocks_the_computers_is_used(tmp_path, names):
    times = np.arange(1500) / 15
    columns = {names[0]: 1.7e9 + times, names[1]: 5e4 + times * 969, "PacketNumber": 1, "DataLength": 1}
    columns |= {"DataReliability": 100, "EA" if "Local" in names[0] else "EDA": 4 + times / 100}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(osp.OspedaWarning, match="timed by the computer"):
        assert osp.read_recording(tmp_path / "a.csv").sampling_rate == 15
