import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp


@pytest.fixture
def signal(textbook):
    signal = textbook(20, (20, 50, 53, 100), (0.5, 0.3, 1, 0.4))
    signal[1500:1700] = np.nan
    return signal


def test_scores(signal, method):
    result = osp.decompose(signal, 20, method)
    trials = osp.score_trials(result, [18, 35, 48.5, 72, 117, 0.5], conditions=list("abcdef"))
    nan = np.nan
    np.testing.assert_allclose(trials["latency"], [2, nan, 1.5, nan, nan, nan], atol=0.2)
    np.testing.assert_allclose(trials["amplitude"], [0.5, nan, 0.3, nan, nan, nan], atol=0.02)
    np.testing.assert_allclose(trials["magnitude"], [0.5, 0, 0.3, nan, nan, 0], atol=0.02)
    np.testing.assert_array_equal(trials["n_scrs"], [1, 0, 2, nan, nan, 0])
    np.testing.assert_allclose(trials["tonic"], [5, 5, 5, 5, 5, nan], atol=0.02)
    np.testing.assert_allclose(trials["impulse_before"], [0, 0, 0, 0, 0, nan], atol=0.02)
    assert trials["valid"].tolist() == [True, True, True, False, False, True]
    assert trials["impulse"][0] == result.impulses["amplitude"][result.impulses["time"].between(19, 23)].max()
    assert trials["driver_integral"][0] == pytest.approx(0.5 * 1.3 / 0.3693, rel=0.1)  # the area under the response
    assert osp.score_trials(result, [48.5], response="largest")["latency"][0] == pytest.approx(4.5, abs=0.2)
    assert osp.score_trials(result, []).shape == (0, 14)


def test_a_window_across_a_join_is_missing(textbook):
    assert osp.score_trials(osp.decompose(textbook(20), 20, boundaries=[65]), [62, 66])["valid"].tolist() == [
        False,
        True,
    ]


def test_neurokits_output_and_events(signal):
    events = {"onset": np.array([360, 970]), "condition": ["a", "b"]}
    expected = osp.score_trials(osp.decompose(signal, 20), [18, 48.5], conditions=["a", "b"])
    for output in (nk.eda_process(signal, 20, method="ospeda"), osp.bio_process(eda=signal, sampling_rate=20)):
        pd.testing.assert_frame_equal(osp.score_trials(output, events), expected)
    host = osp.score_trials(nk.eda_process(np.nan_to_num(signal, nan=5), 20), events)
    assert host["driver_integral"].isna().all() and host["tonic"].notna().all()
    with pytest.raises(ValueError, match="cut"):
        osp.score_trials((output[0][100:], output[1]), events)


def test_mistakes(signal):
    result = osp.decompose(signal, 20)
    with pytest.warns(osp.OspedaWarning, match="not samples"):
        osp.score_trials(result, [360, 970])
    for arguments, message in [
        ({"window": (5, 1)}, "start < stop"),
        ({"response": "max"}, "largest"),
        ({"conditions": [1]}, "one for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            osp.score_trials(result, [18, 30], **arguments)


def test_intervals(signal):
    result = osp.decompose(signal + np.arange(signal.size) / 20 / 600, 20)
    table = osp.score_intervals(result, [(0, 60), (60, 120), (76, 84)])
    np.testing.assert_allclose(table["valid_duration"], [60, 50, 0])
    np.testing.assert_allclose(table["scrs_per_minute"], [3, 1.2, np.nan])
    np.testing.assert_allclose(table["tonic_mean"], [5.05, 5.15, np.nan], atol=0.03)
    assert table["amplitude_mean"][1] == pytest.approx(0.4, abs=0.02)
    assert osp.score_intervals(result)["tonic_slope"][0] == pytest.approx(0.1, abs=0.02)


def test_event_locked_plot(signal):
    result = osp.decompose(signal, 20)
    axes = osp.plot_trials(result, [18, 98, 35, 72], conditions=["$\\shock$", "$\\shock$", "_tone", "_tone"]).axes[0]
    axes.figure.canvas.draw()
    assert [text.get_text()[-7:] for text in axes.get_legend().get_texts()] == ["(n = 2)", "(n = 1)"]
    assert axes.lines[0].get_ydata().max() == pytest.approx(0.45, abs=0.05)


def test_result_plot_marks_scrs_and_shades_what_is_left_out(signal):
    signal[600:620] = 0
    figure = osp.decompose(signal, 20, "ospeda_adaptive").plot()
    assert len(figure.axes[0].lines[2].get_xdata()) == 4
    assert {"Gap", "Dropout"} <= {text.get_text() for text in figure.legends[0].get_texts()}


@pytest.mark.parametrize("rate", [4, 100])
@pytest.mark.parametrize("length", [3, 20, None])
@pytest.mark.parametrize("seen", [0.5, 0.8])
def test_a_response_whose_peak_is_hidden_is_missing(textbook, method, rate, length, seen):
    signal = textbook(rate, (20, 49.75), (0.5, 1), noise=0.003)
    first = round((49.75 + seen) * rate)
    signal[first : first + (length or 0) * rate] = np.nan
    result = osp.decompose(signal if length else signal[:first], rate, method)
    trials = osp.score_trials(result, [18, 30, 45])
    assert trials["valid"].tolist() == [True, True, False]
    np.testing.assert_allclose(trials["magnitude"], [0.5, 0, np.nan], atol=0.03)


def test_a_gap_just_after_a_window_costs_even_a_quiet_trial(textbook):
    signal = textbook(20, noise=0.01) + np.arange(2400) / 20 * 0.03
    signal[35 * 20 : 45 * 20] = np.nan
    trials = osp.score_trials(osp.decompose(signal, 20), [28, 29.9])
    assert trials["reason"].tolist() == ["", "peak hidden"] and trials["magnitude"][0] == 0


@pytest.mark.parametrize("lost", [0.01, 0.2])
def test_scattered_lost_samples_change_no_score(textbook, method, lost):
    signal = textbook(100, noise=0.002)
    holed = np.where(np.random.default_rng(0).random(signal.size) < lost, np.nan, signal)
    for score in (lambda r: osp.score_trials(r, [18, 30, 48, 78]).drop(columns="reason"), osp.score_intervals):
        whole, partial = (score(osp.decompose(x, 100, method)).astype(float) for x in (signal, holed))
        np.testing.assert_allclose(partial, whole, rtol=0.02, atol=0.03)


def test_rise_needs_no_threshold(textbook):
    result = osp.decompose(textbook(20, amplitudes=(0.5, 0.004, 0.3)), 20)
    trials = osp.score_trials(result, [18, 48, 82, 117])
    np.testing.assert_allclose(trials["rise"], [0.5, 0.004, 0, np.nan], rtol=0.07)
    assert trials["magnitude"][1] == 0


def test_each_missing_trial_has_its_reason(signal):
    signal[600:660] = 0
    result = osp.decompose(signal, 20, artefacts=True, boundaries=[65], exclude=[(8, 11)])
    trials = osp.score_trials(result, [18, 6, 28, 62, 74, 118, np.nan])
    assert trials["reason"].tolist() == ["", "excluded", "artefact", "join", "gap", "outside the recording", "no onset"]
    assert (trials["valid"] == (trials["reason"] == "")).all()


def test_a_log_comes_along_and_each_trial_may_have_its_window(textbook):
    log = pd.DataFrame({"block": [1, 2], "onset": [18, 40], "magnitude": ["low", "high"]}, index=[4, 9])
    before = log.copy()
    for result in (osp.decompose(textbook(20), 20), nk.eda_process(textbook(20), 20, method="ospeda")):
        trials = osp.score_trials(result, log, [(1, 5), (8, 12)])
        np.testing.assert_allclose(trials[["magnitude", "peak_minus_baseline"]], [[0.5, 0.5], [1, 1]], atol=0.02)
        assert trials["log_magnitude"].to_dict() == {4: "low", 9: "high"} and trials["block"].tolist() == [1, 2]
    assert log.equals(before)
    with pytest.raises(ValueError, match="each of 2 trials"):
        osp.score_trials(result, log, [(1, 5)] * 3)


def test_one_scr_for_several_stimuli_warns(textbook):
    with pytest.warns(osp.OspedaWarning, match="2 of the SCRs .* 5 responses"):
        osp.score_trials(osp.decompose(textbook(20), 20), [18, 18, 18, 46, 48.5, 78])


@pytest.mark.parametrize("rate", [8, 100])
@pytest.mark.parametrize(
    "mask",
    [(18.2, 19.6), (19.3, 20.4), (20.05, 20.75), (22, 23.4), (20.7, 22.1)],
    ids=["before", "the onset", "the rise", "the fall", "the peak"],
)
def test_a_brief_mask_costs_no_trial(textbook, method, rate, mask):
    result = osp.decompose(textbook(rate, noise=0.002), rate, method, exclude=[mask, (32, 33.5)])
    np.testing.assert_allclose(osp.score_trials(result, [18, 30])["magnitude"], [0.5, 0], atol=0.04)


def test_an_impulse_at_a_windows_end_belongs_to_the_next(textbook):
    result = osp.decompose(textbook(4), 4, "ospeda_adaptive")
    time = result.impulses["time"].iloc[0]
    before, after = (osp.score_trials(result, [onset], (0, 2))["impulse"][0] for onset in (time - 2, time))
    assert before == 0 < after
