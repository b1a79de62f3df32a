"""Closely spaced responses are no noise, and noise is no response, on seeds that were not used in development."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rises import score_rises
from scipy.stats import halfnorm

import neurokit_ospeda as osp
from neurokit_ospeda.core.multiscale import analyse_scales
from neurokit_ospeda.core.noise import noise_sd
from neurokit_ospeda.core.segment import Segment
from neurokit_ospeda.core.smoothing import running_mean
from neurokit_ospeda.evaluation.scores import score_events

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
CASES = runpy.run_path(str(BENCHMARKS / "closely_spaced_cases.py"))
SEEDS = range(7000, 7004)


def segment_of(values):
    return Segment(values, 4, np.ones(values.size, dtype=bool))


def share_of_rises(signals, method):
    counts = pd.DataFrame([score_rises(eda, 20, osp.decompose(eda, 20, method).scrs["onset"]) for eda in signals]).sum()
    return counts.found / counts.rises


@pytest.mark.parametrize("per_minute", [16, 22])
def test_the_clear_rises_of_closely_spaced_responses_are_in_the_table(method, per_minute):
    assert share_of_rises([CASES["closely_spaced"](per_minute, seed)[0] for seed in SEEDS], method) >= 0.97


def test_more_responses_give_more_scrs():
    counts = [
        sum(len(osp.decompose(CASES["closely_spaced"](n, seed)[0], 20).scrs) for seed in SEEDS) for n in (4, 10, 16, 22)
    ]
    assert np.all(np.diff(np.log(counts)) > 0.1)


@pytest.mark.parametrize("per_minute", [16, 22])
def test_the_model_measures_closely_spaced_responses(per_minute):
    f1, measured, true = [], 0, 0
    for seed in SEEDS:
        eda, truth = CASES["closely_spaced"](per_minute, seed)
        scrs = osp.decompose(eda, 20, "ospeda_adaptive", scoring="model").scrs
        f1.append(score_events(scrs["onset"], scrs["amplitude"], truth[:, 0])["f1"])
        measured, true = measured + scrs["amplitude"].sum(), true + truth[:, 1].sum()
    assert np.mean(f1) >= 0.97 and 0.92 <= measured / true <= 1.08


@pytest.mark.parametrize("kind", CASES["NOISES"])
@pytest.mark.parametrize("options", [{}, {"method": "ospeda_adaptive", "scoring": "model"}], ids=["default", "model"])
def test_noise_of_any_colour_gives_hardly_an_scr(kind, options):
    results = [osp.decompose(CASES["only_noise"](kind, seed), 20, **options) for seed in range(7000, 7008)]
    assert np.mean([len(result.scrs) for result in results]) / 5 <= 0.1


def test_one_minute_is_enough_to_know_the_noise():
    minutes = [part for kind in CASES["NOISES"] for part in np.split(CASES["only_noise"](kind, 7000), 5)]
    assert np.mean([len(osp.decompose(minute, 20).scrs) for minute in minutes]) <= 0.2


def test_breathing_raises_hardly_an_alert():
    update = osp.Live(20, delay=4).push(CASES["only_noise"]("breathing", 7000, sd=0.05))
    assert np.sum(update.alerts > 30) <= 1


@pytest.mark.filterwarnings("ignore:.*is artefact")  # their contact transients add up too
def test_sums_of_real_recordings(lab, method):
    assert share_of_rises([CASES["sum_of_six"]([eda for eda, _ in lab], seed) for seed in SEEDS], method) >= 0.95


def test_a_participant_who_responds_without_pause(recordings, method):
    with np.load(recordings / "crowded/vr_a.npz") as file:
        result = osp.decompose(file["eda"], float(file["fs"]), method, unit="a.u.")
    assert (osp.score_trials(result, [25.5, 85], (1, 4))["magnitude"] > 0.5).all()


def test_scores_hang_little_on_what_is_far_away(lab):
    measure = runpy.run_path(str(BENCHMARKS / "locality.py"))["measure"]
    *_, (magnitudes, integrals) = measure([eda for eda, _ in lab], 20, method="ospeda_adaptive", scoring="model")
    assert magnitudes <= 0.07 and integrals <= 0.11


@given(length=st.integers(1, 80), width=st.integers(1, 90), calm=st.sampled_from([0.15, 0.5]), gap=st.integers(0, 9))
def test_the_noise_is_a_quantile_of_the_nearest_observed_sizes(length, width, calm, gap):
    values, half = np.random.default_rng(length).normal(size=length + gap), (width - 1) // 2
    observed = (np.arange(values.size) < length // 2) | (np.arange(values.size) >= length // 2 + gap)
    sizes = np.abs(values[observed])
    if length <= 2 * half + 2:
        expected = np.full(length, np.quantile(sizes, calm))
    else:
        starts = np.clip(np.arange(length) - half, 0, length - 2 * half - 1)
        expected = [np.sort(sizes[at : at + 2 * half + 1])[round(calm * 2 * half)] for at in starts]
    np.testing.assert_allclose(noise_sd(values, calm, width, observed)[observed] * halfnorm.ppf(calm), expected)


def test_white_noise_reads_the_same_at_every_scale():
    [multiscale] = analyse_scales([segment_of(np.random.default_rng(0).normal(5, 0.02, 14_400))])
    np.testing.assert_allclose(multiscale.coloured[:3].mean(axis=1), 0.02, rtol=0.15)
    assert multiscale.white.mean() == pytest.approx(0.02, rel=0.15)


def test_segments_share_their_noise_across_a_gap_but_not_across_a_join():
    rng = np.random.default_rng(0)
    loud, quiet = segment_of(rng.normal(5, 0.1, 800)), segment_of(rng.normal(5, 0.001, 80))
    after_gap, after_join = (analyse_scales([loud, second])[1] for second in (replace(quiet, after_gap=6), quiet))
    assert after_gap.coloured[0].min() > 0.03 and after_join.coloured[:3].max() < 0.003


@given(length=st.integers(1, 60), width=st.integers(1, 70))
def test_the_running_mean_equals_a_loop(length, width):
    values = np.random.default_rng(length).normal(size=length)
    starts = np.clip(np.arange(length) - width // 2, 0, max(length - width, 0))
    np.testing.assert_allclose(
        running_mean(values, width), [values[at : at + width].mean() for at in starts], atol=1e-12
    )


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_decide_the_detection_limit(seed):
    eda = osp.simulate(snr=None, seed=seed, model="hard").eda
    limit, of_raised = (osp.decompose(eda + nudge, 4).detection_limit for nudge in (0, 1e-12))
    np.testing.assert_allclose(of_raised, limit, rtol=1e-6)
