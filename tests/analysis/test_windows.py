"""Which responses a trial's window has, and when it cannot be scored."""

from dataclasses import replace

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.analysis import intervals
from neurokit_ospeda.analysis.missing import unscorable_samples
from neurokit_ospeda.analysis.plots import envelope
from neurokit_ospeda.analysis.responses import Responses
from neurokit_ospeda.analysis.source import check_window, marks_of, scorable_from_frame
from neurokit_ospeda.analysis.trials import _score_trial, cut_trials, score_window, with_doubtful_rises, without_clashes
from neurokit_ospeda.core.scrs.limit import Limit

from .made import RATE, recording

NO_SCRS = Responses.create()


def score(made, start=11, stop=15, response="first"):
    return score_window(with_doubtful_rises(made), unscorable_samples(made), 10, start, stop, response)


@pytest.mark.parametrize(("onset", "count"), [(10.99, 0), (11 - 1e-9, 1), (15, 1), (15 + 1e-9, 1), (15.01, 0)])
def test_both_edges_belong_to_the_window(onset, count):
    assert score(recording(scrs=[(onset, 1, onset + 2)])).n_scrs == count


@pytest.mark.parametrize(("time", "response", "magnitude"), [
    (10.5, "first", 0.5), (12, "first", 0.7), (14, "first", 0.5), (14, "largest", 0.7), (15.5, "largest", 0.5),
])  # fmt: skip
def test_a_doubtful_rise_counts_like_any_response(time, response, magnitude):
    made = recording(scrs=[(13, 0.5, 14)], doubtful=Responses.create([time], [0.7]))
    assert score(made, response=response).magnitude == magnitude


@pytest.mark.parametrize(("gap", "reason"), [
    ((5, 10), ""), ((5, 10.1), "gap"), ((14.95, 20), "gap"), ((15, 20), "peak hidden"), ((16.9, 20), "peak hidden"),
    ((17, 20), ""),
])  # fmt: skip
@pytest.mark.parametrize("scrs", [[], [(12, 1, 13)]])
def test_a_gap_near_the_window_costs_the_trial_whatever_it_holds(gap, reason, scrs):
    assert score(recording(gaps=[gap], scrs=scrs)).reason == reason


def test_the_end_of_an_epoch_hides_no_peak():
    made = recording()
    assert [score(replace(made, is_epoch=each), 55, 60).reason for each in (False, True)] == ["peak hidden", ""]


@pytest.mark.parametrize(("start", "stop", "fields", "reason"), [
    (0, 4, {}, ""), (54, 58, {}, ""), (56, 60 + 1e-9, {}, "peak hidden"), (56, 60.01, {}, "outside the recording"),
    (-0.01, 4, {}, "outside the recording"), (56, 60 + 1e-9, {"joins": [58]}, "join"),
    (11, 15, {"joins": [0, 10.7, 17, 60]}, ""), (11, 15, {"joins": [15]}, "peak hidden"),
    (11, 15, {"joins": [11]}, "join"),
    (21, 25, {"gaps": [(5, 11)], "joins": [8, 23]}, "join"),
])  # fmt: skip
def test_a_window_lies_within_one_continuous_span(start, stop, fields, reason):
    assert score(recording(**fields), start, stop).reason == reason


def test_joins_split_only_what_is_usable_on_both_sides():
    starts, stops = recording(gaps=[(10, 20)], joins=[0, 10, 15, 20, 20.05, 30, 60]).continuous_spans
    assert (starts / RATE).tolist() == [0, 20, 20.05, 30] and (stops / RATE).tolist() == [10, 20.05, 30, 60]


def test_scores_of_a_ramp():
    made = recording([(0, 0), (30, 3)], impulses=Responses.create([5.9, 6.1, 10.5, 12], [9, 0.2, 8, 0.3]))
    scores = _score_trial(made, unscorable_samples(made), 10, (1, 5), "first", too_noisy=False)
    expected = {"rise": 0.4, "peak_minus_baseline": 0.5525, "tonic": 9.475, "driver_integral": 4, "impulse": 0.3}
    assert {name: getattr(scores, name) for name in expected} == pytest.approx(expected)
    assert scores.impulse_before == 0.2


def test_rise_is_read_under_a_gaussian_of_a_quarter_of_a_second():
    spike = recording([(12.95, 0), (13, 1), (13.05, 0)])
    assert score(spike).rise == pytest.approx(0.05 / (0.25 * np.sqrt(2 * np.pi)), rel=1e-3)


def test_a_logs_column_gives_way_to_ours_and_to_its_own_others():
    table = pd.DataFrame(columns=["rise", "log_rise", "a", "a"])
    assert list(without_clashes(table, ["rise"])) == ["log_log_rise", "log_rise", "a", "log_a"]


@pytest.mark.parametrize("window", [(1, np.inf), (1, 2, 3), (np.nan, 2), (2, 2)])
def test_bad_windows(window):
    with pytest.raises(ValueError, match="start < stop"):
        check_window(window)


def test_a_trial_whose_baseline_is_broken_is_not_drawn(textbook):
    result = osp.decompose(textbook(4), 4, exclude=[(40, 47)])
    assert len(cut_trials(result, [1, 18, 48], np.arange(-2, 8.0))["All"]) == 1


@pytest.mark.parametrize(("quality", "label", "usable"), [
    ([1, 0, 1], False, [1, 0, 1]), ([0, 0, 0], False, [0, 0, 0]), ([1, 0, 1], True, [1, 0, 1]),
    ([0.3, -0.7, 0.3], True, [1, 0, 1]), ([1e-17, 0, 0], True, [1, 1, 1]),
])  # fmt: skip
def test_quality_is_read_through_a_baseline_correction(quality, label, usable):
    frame = pd.DataFrame({"EDA_Tonic": 5.0, "EDA_Phasic": [0, 0, 1.0], "EDA_Quality": quality})
    made = scorable_from_frame(frame.assign(Label="1") if label else frame, 1, NO_SCRS)
    assert made.usable.tolist() == usable and made.signals["eda"][-1] == 6


def test_a_frames_marks_are_times():
    frame = pd.DataFrame({"EDA_Phasic": 0.0, "EDA_Join": [0, 0, 1, 0], "SCR_Doubtful": [-0.2, 0.8, -0.2 + 1e-15, -0.2]})
    made = scorable_from_frame(frame, 2, NO_SCRS)
    assert made.joins.tolist() == [1] and made.doubtful.onset.tolist() == [0.5] and not marks_of(frame, "absent").size


def test_frames_and_infos(textbook):
    eda = textbook(10, noise=0.002)
    signals, info = nk.eda_process(eda, 10, method="ospeda_adaptive", scoring="model")
    expected = osp.score_trials(info.result, [18, 48])
    assert (expected["amplitude_low"] < expected["amplitude"]).all()
    columns = ["amplitude", "amplitude_low", "amplitude_high"]
    for pair in ((signals, {"sampling_rate": 10}), (signals.filter(like="EDA"), dict(info))):
        np.testing.assert_allclose(osp.score_trials(pair, [18, 48])[columns], expected[columns])
    without_onset = {**info, "SCR_Onsets": np.r_[np.nan, info["SCR_Onsets"][1:]]}
    assert osp.score_intervals((signals, without_onset))["n_scrs"][0] == 2
    for cut in ((signals[:600], info), (signals[600:], dict(info))):
        with pytest.raises(ValueError, match="cut"):
            osp.score_trials(cut, [18])
    for wrong in (signals, (signals[["EDA_Raw"]], info), (signals, info, info)):
        with pytest.raises(TypeError, match="pair"):
            osp.score_trials(wrong, [18])


def test_intervals_in_a_table_and_at_their_edges(textbook):
    result = osp.decompose(textbook(10), 10)
    onset = result.scrs["onset"][0]
    assert osp.score_intervals(result, [(0, onset + 1e-9), (onset + 1e-9, 40)])["n_scrs"].tolist() == [0, 1]
    assert len(osp.score_intervals(result, [(0, 0.3 * 3)], window=0.3)) == 3
    assert osp.score_intervals(result, pd.DataFrame({"start": [10], "duration": [30]}))["stop"].tolist() == [40]
    for wrong in ([(0, 9), (5, 2)], [(0, 9), (5, np.inf)]):
        with pytest.raises(ValueError, match="start < stop"):
            osp.score_intervals(result, wrong)
    with pytest.raises(ValueError, match="not dates"):
        osp.score_intervals(result, pd.DataFrame({"onset": pd.to_timedelta([1], "s"), "duration": [5]}))


def test_several_windows_of_a_trial_are_not_averaged_in_silence():
    trials = pd.DataFrame({"file": "a", "trial": [1, 1, 2], "window_start": [1, 7, 1], "magnitude": [1, np.nan, 3.0]})
    trials = trials.assign(subject="p", condition="c", valid=True)
    with pytest.warns(osp.OspedaWarning, match="several windows"):
        assert osp.summarise_trials(trials)[["mean", "n_valid"]].to_numpy().tolist() == [[2, 2]]
    assert len(osp.summarise_trials(trials, by="window_start")) == 2
    for apart in (trials.assign(trial=[1, 2, 3]), trials.drop(columns="trial"), trials.assign(window_start=1)):
        assert len(osp.summarise_trials(apart)) == 1


def test_a_limit_is_read_at_the_times_of_valid_samples():
    values = np.where(np.arange(60) < 30, 0.01, 1.0)
    limit = Limit(np.arange(60.0), values, values > 0.1)
    made = recording(gaps=[(25, 55)], scrs=[(10, 1, 12), (57, 1, 59)], limit=limit, noise_limit=limit)
    assert intervals._median_limits(made, np.array([[0, 60]])).tolist() == [0.01]
    assert intervals._restrict_to_limit(made, 0.1).scrs.onset.tolist() == [10]


def test_a_thinned_signal_keeps_each_columns_extremes_in_their_order():
    times, values = envelope(np.array([0, 1, 2, 3, 9, 5, 4, -1.0]), 2, columns=2)
    assert times.tolist() == [0, 1, 2, 3] and values.tolist() == [0, 3, 9, -1]
