"""Whether a trial is missing does not depend on its response, and brief disturbances cost no trial."""

import pickle
from dataclasses import replace

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter

import neurokit_ospeda as osp
from neurokit_ospeda.analysis.missing import UNEQUAL_MISSING
from neurokit_ospeda.core.messages import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning", "ignore:::neurokit2")
STIMULI = np.arange(20.0, 130, 25)
FINE = 200  # Hz at which the signals are made
SINCE = np.arange(150 * FINE) / FINE - STIMULI[:, None]


def responses(size, latency=2.0, rise=0.8, decay=4.0):
    since = np.maximum(SINCE - latency, 0)
    shapes = gaussian_filter1d(np.exp(-since / decay) - np.exp(-since / rise), 0.2 * FINE)
    return size * (shapes / shapes.max(axis=1, keepdims=True)).sum(axis=0)


def shape(times, values):
    return np.interp(SINCE, times, values, left=0, right=0).sum(axis=0)


def recorded(change, rate, low_pass=None):
    if low_pass:
        change = lfilter(*butter(*low_pass, fs=FINE), change)
    eda = 8 + np.interp(np.arange(150 * rate) / rate, np.arange(change.size) / FINE, change)
    return eda + np.random.default_rng(0).normal(0, 0.002, eda.size)


def scores(eda, rate, *arguments, **options):
    return osp.score_trials(osp.decompose(eda, rate, *arguments, **options), STIMULI, (1, 4))


@pytest.mark.parametrize("rate", [4, 25, 1000])
@pytest.mark.parametrize(("delay", "length", "size", "low_pass"), [
    (0, 0.5, 2, None), (0, 1, -1, None), (-0.8, 0.5, -0.15, None), (0, 0.2, 2, (2, 1)), (0, 0.3, 6, (2, 1)),
    (0, 0.3, 3, (1, 1)), (0, 0.3, 3, (2, 3)), (6, 0.2, 2, (2, 1)), (3, 0.3, 1, (2, 1)),
])  # fmt: skip
def test_a_response_is_measured_through_a_pulse(method, rate, delay, length, size, low_pass):
    pulses = shape([delay, delay + length], [size, size])
    for amplitude in (0, 0.4):
        trials = scores(recorded(responses(amplitude) + pulses, rate, low_pass), rate, method)
        np.testing.assert_allclose(trials["magnitude"], amplitude, atol=0.05)


@pytest.mark.parametrize("latency", [1.5, 1.7, 2])
@pytest.mark.parametrize(("length", "size"), [(0.5, 0.3), (1, 0.3), (0.5, 2)])
def test_a_response_just_after_a_shock_keeps_its_own_onset(latency, length, size):
    eda = recorded(responses(0.8, latency) + shape([0, length], [size, size]), 100, (2, 1))
    trials = scores(eda, 100)
    np.testing.assert_allclose(trials["magnitude"], 0.8, atol=0.08)
    np.testing.assert_allclose(trials["latency"], latency, atol=0.35)


@pytest.mark.parametrize("level", [2, 5, 12])
def test_a_shock_with_a_deep_undershoot_is_repaired_whole(level):
    """A filter of 1 Hz that runs at 4 Hz undershoots by a fifth."""
    eda = recorded(responses(0.3), 4) - 8 + level
    for start in (4 * STIMULI).astype(int):
        eda[start : start + 40] += lfilter(*butter(2, 1, fs=4), 2 * np.eye(1, 40)[0])
    np.testing.assert_allclose(scores(eda, 4)["magnitude"], 0.3, atol=0.05)


def test_a_small_dip_is_seen_on_a_recovery_too():
    dips = shape([5, 5.15, 7.5, 7.7], [0, -0.15, -0.15, 0])
    for size in (0, 0.5):
        result = osp.decompose(recorded(responses(size, 1.5) + dips, 20), 20)
        assert not osp.score_trials(result, STIMULI, (1, 6))["valid"].any()


@given(
    start=st.floats(-12, 12),
    length=st.floats(0.2, 8),
    latency=st.floats(1.6, 3.5),
    size=st.floats(0.05, 2),
    rate=st.sampled_from([4, 20]),
)
def test_a_gap_costs_the_same_trials_with_and_without_a_response(start, length, latency, size, rate):
    gaps = [(stimulus + start, stimulus + start + length) for stimulus in STIMULI]
    quiet, responding = (scores(recorded(responses(each, latency), rate), rate, exclude=gaps) for each in (0, size))
    assert quiet["reason"].tolist() == responding["reason"].tolist()
    assert quiet["valid"].all() or length > 1.5
    assert not quiet["magnitude"].gt(0).any()


@pytest.mark.parametrize("depth", [0.12, 0.5])
@pytest.mark.parametrize("back_at", [3, 4.5, 20])
def test_a_sudden_fall_costs_the_trial_and_the_same_time_whatever_follows(method, depth, back_at):
    dips = shape([-0.6, -0.3, 1.5, back_at], [0, -depth, -depth, 0])
    quiet, responding = (osp.decompose(recorded(responses(size) + dips, 20), 20, method) for size in (0, 0.5))
    for result in (quiet, responding):
        assert not osp.score_trials(result, STIMULI, (1, 4))["valid"].any()
        assert osp.score_trials(result, STIMULI + 10, (1, 4))["valid"].all()
    durations = [osp.score_intervals(result)["valid_duration"].item() for result in (quiet, responding)]
    assert durations[0] == pytest.approx(durations[1], abs=0.5) and durations[0] < 135


def test_max_limit_leaves_out_the_same_time_with_and_without_responses():
    pulses = shape([5, 5.5], [1, 1])
    results = (osp.decompose(recorded(responses(size) + pulses, 20), 20) for size in (0, 1))
    quiet, responding = (osp.score_intervals(result, max_limit=0.08)["valid_duration"].item() for result in results)
    assert quiet == pytest.approx(responding, abs=3) and quiet < 145


def test_brief_gaps_change_no_rate(method):
    blinks = [(start, start + 1) for start in np.arange(3, 145, 3.7)]
    block = osp.score_intervals(osp.decompose(recorded(responses(0.3), 20), 20, method, exclude=blinks))
    assert block[["n_scrs", "valid_duration"]].to_numpy().tolist() == [[STIMULI.size, 150]]


def test_a_doubtful_rise_counts_in_its_trial_by_every_route():
    """A small response comes 3 s before the window's end, and a step of the contact 3 s after it."""
    eda = recorded(responses(0.1, 1.8) + shape([7, 7.1, 12, 24], [0, -0.5, -0.5, 0]), 20)
    signals, info = nk.eda_process(eda, 20, "ospeda")
    assert info.result.scrs.empty and signals["SCR_Doubtful"].sum() >= STIMULI.size
    for source in (info.result, (signals, info), (signals.copy(), {"sampling_rate": 20})):
        np.testing.assert_allclose(osp.score_trials(source, STIMULI, (1, 4))["magnitude"], 0.1, atol=0.01)
    for corrected in (False, True):
        epochs = nk.epochs_create(signals, (STIMULI * 20).astype(int), 20, -1, 4, baseline_correction=corrected)
        np.testing.assert_allclose(nk.eda_eventrelated(epochs)["SCR_Peak_Amplitude"], 0.1, atol=0.01)


def test_an_epoch_knows_of_a_gap_just_beyond_its_end():
    signals, _ = nk.eda_process(recorded(responses(0.3), 20), 20, "ospeda", exclude=[(25, 30)])
    epochs = nk.epochs_create(signals, [400, 900], 20, -1, 4, baseline_correction=True)
    np.testing.assert_array_equal(nk.eda_eventrelated(epochs)["EDA_SCR"], [np.nan, 1])


@pytest.mark.parametrize("length", [4.5, 8])
def test_a_slow_response_that_a_gap_cuts_short_is_scored_with_a_warning(length):
    eda = recorded(shape([3, 9, 22], [0, 1, 0]), 20)
    result = osp.decompose(eda, 20, exclude=[(26.5, 26.5 + length)])
    with pytest.warns(osp.OspedaWarning, match="too small in 1 trial"):
        trials = osp.score_trials(result, STIMULI[:2], (1, 4))
    np.testing.assert_allclose(trials["magnitude"], [3.5 / 6, 1], atol=0.06)


def test_an_older_result_has_no_amplitude_for_a_doubtful_rise():
    result = replace(osp.decompose(recorded(responses(0), 20), 20), doubtful=(22.0,), version="0.5.0")
    with pytest.warns(osp.OspedaWarning, match="Decompose the signal again"):
        trials = osp.score_trials(pickle.loads(pickle.dumps(result)), STIMULI[:2])
    assert trials["reason"].tolist() == ["doubtful", ""]
    assert "doubtful" in osp.describe(result) and "interpolated" not in osp.describe(result)


@pytest.mark.parametrize(("lost", "warns"), [
    ({"shock": (6, 6), "tone": (0, 6)}, True),
    ({"shock": (2, 6), "tone": (0, 6)}, False),  # it may be chance
    ({"shock": (50, 200), "tone": (10, 200)}, True),
    ({"shock": (100, 1000), "tone": (50, 1000)}, False),  # it hardly matters
    ({"shock": (8, 10), "tone": (8, 10)}, False),
    ({"tone": (0, 10), "light": (1, 10), "shock": (9, 10)}, True),
    ({f"picture {number}": (number < 3, 1) for number in range(40)}, False),
])  # fmt: skip
def test_unequal_losses_are_named(lost, warns):
    rows = [(name, trial >= missing) for name, (missing, count) in lost.items() for trial in range(count)]
    trials = pd.DataFrame(rows, columns=["condition", "valid"]).assign(subject="p01", magnitude=0.1)
    with collect_warnings() as notes:
        osp.summarise_trials(trials)
    assert [note.topic for note in notes] == [UNEQUAL_MISSING] * warns
    assert all("missing in 'shock'" in note and "in 'tone'" in note for note in notes)


def test_score_trials_names_the_condition_that_is_lost(textbook):
    onsets = np.arange(10, 110, 10)
    result = osp.decompose(textbook(4), 4, exclude=[(onset, onset + 3) for onset in onsets[::2]])
    with pytest.warns(osp.OspedaWarning, match="5 of 5 trials are missing in 'shock', but 0 of 5 in 'tone'"):
        osp.score_trials(result, onsets, conditions=["shock", "tone"] * 5)


def test_a_study_reports_the_missing_trials_by_condition(textbook, tmp_path):
    time = np.arange(480) / 4
    event = np.where((time % 10 == 0) & (time > 0), 1 + time // 10 % 2, 0).astype(int)
    eda = np.where((time % 20 >= 11) & (time % 20 < 14), np.nan, textbook(4, noise=0.002))
    pd.DataFrame({"time": time, "EDA": eda, "event": event}).to_csv(tmp_path / "p01.csv", index=False)
    with pytest.warns(osp.OspedaWarning, match="6 of 6 trials are missing in '2'"):
        summary = osp.run(tmp_path / "p01.csv", tmp_path / "out")
    assert "conditions differ in missing trials" in summary["flags"].item()
    assert "6 of 6 (100.0%) in “2” and 0 of 5 (0.0%) in “1”" in (tmp_path / "out/methods.txt").read_text("utf-8")
