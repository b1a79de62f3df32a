"""The array code that finds and measures responses equals a slow, obvious version of it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import neurokit_ospeda as osp
from neurokit_ospeda.core.adaptive.fit import fit_adaptive
from neurokit_ospeda.core.evidence import examine
from neurokit_ospeda.core.pipeline import fit_recording
from neurokit_ospeda.core.scrs import modelled
from neurokit_ospeda.core.scrs.bursts import driver_shares
from neurokit_ospeda.core.scrs.limit import detection_limit
from neurokit_ospeda.core.scrs.rises import _is_brief, find_rises
from neurokit_ospeda.core.scrs.steepest import Criteria, _steep_part, find_candidates
from neurokit_ospeda.core.trace import Trace

from . import slow

KINDS = ["crowded", "sustained", "noisy", "climbing", "touched", "breathing", "cut", "faint"]


def trace_of(kind):
    rate, rng = 6 if kind == "touched" else 4, np.random.default_rng(1)
    times = np.arange(200 * rate) / rate
    model = {"crowded": "paper", "faint": "paper", "cut": "paper", "touched": "hard", "noisy": "hard"}.get(
        kind, "sustained"
    )
    made = osp.simulate(200, 15 if kind == "noisy" else 45, 3, sampling_rate=rate, model=model)
    eda = made.eda
    if kind == "climbing":
        eda = 0.3 * eda + 0.05 * times * (1 + np.sin(times / 25) / 4)
    if kind == "touched":
        starts = np.arange(10, 190, 6.0)
        eda = 0.2 * eda + sum(
            rng.uniform(0.015, 0.08) * np.exp(-(((times - start) / rng.uniform(0.3, 1.2)) ** 2)) for start in starts
        )
    if kind == "breathing":
        eda = eda + 0.12 * np.sin(2 * np.pi * 0.25 * times) + lfilter([1], [1, -0.92], rng.normal(0, 0.02, times.size))
    if kind == "cut":
        first, last = np.rint(made.impulses["onset"].iloc[[2, -3]] * rate).astype(int)
        eda = eda[first + 1 : last + 4]
    if kind == "faint":
        eda = 0.03 * eda - 0.002 * times
    return Trace(eda, rate, np.ones(eda.size, dtype=bool))


@pytest.mark.parametrize(
    ("kind", "threshold"), [*((kind, 0.01) for kind in KINDS), ("faint", 0.002), ("breathing", 0.3)]
)
def test_rises(kind, threshold):
    [evidence] = examine([trace_of(kind)])
    for scale in range(4):
        found = find_candidates(evidence, scale, Criteria(threshold))
        assert dict(zip(*found, strict=True)) == pytest.approx(slow.candidates(evidence, scale, threshold))
    search = find_rises(evidence, Criteria(threshold))
    assert search.rises.onset.size + search.unsure.onset.size > 2
    for fast, expected in zip(search, slow.rises(evidence, threshold), strict=True):
        np.testing.assert_allclose(np.column_stack(fast), expected, atol=1e-9)


@pytest.mark.parametrize(("kind", "threshold", "of_rises"), [
    ("crowded", 0.01, True), ("climbing", 0.01, False), ("touched", 0.01, True), ("faint", 0.002, True),
    ("noisy", 0.01, True), ("breathing", 0.5, True),
])  # fmt: skip
def test_the_detection_limit(kind, threshold, of_rises):
    [evidence] = examine([trace_of(kind)])
    times, values, noisy, _ = (column[::5] for column in detection_limit(evidence, threshold, of_rises))
    expected = [
        slow.detection_limit(evidence, threshold, of_rises, round(time * evidence.trace.rate)) for time in times
    ]
    np.testing.assert_allclose(np.column_stack([values, noisy]), expected)


@pytest.mark.parametrize("kind", ["crowded", "sustained", "noisy", "cut", "faint"])
def test_modelled_responses(kind):
    trace = trace_of(kind)
    [fit] = fit_adaptive([trace], osp.AdaptiveOptions())
    peaks = np.union1d(fit.impulses, np.arange(1, trace.values.size, 37))  # with some that are no bursts
    arguments = trace, fit, fit.evidence.white_per_sample(), peaks, *driver_shares(fit.driver, peaks, trace.rate), 0.004
    found = modelled._measure(*arguments)
    assert found.margin.size > 5
    np.testing.assert_allclose(np.column_stack([*found.rises, found.margin]), slow.modelled(*arguments), atol=1e-9)
    np.testing.assert_allclose(found.curves.max(axis=1), found.rises.amplitude)


def assert_rises_equal(trace):
    [evidence] = examine([trace])
    for fast, expected in zip(find_rises(evidence, Criteria(0.01)), slow.rises(evidence, 0.01), strict=True):
        np.testing.assert_allclose(np.column_stack(fast), expected, atol=1e-9)


@pytest.mark.parametrize("first", range(0, 24, 2))
def test_rises_that_the_ends_cut(first):
    eda = trace_of("sustained").values
    assert_rises_equal(Trace(eda[first : 150 + 5 * first], 4, np.ones(150 + 4 * first, dtype=bool)))


@pytest.mark.parametrize("seed", range(3))
def test_long_rises_with_ripples_on_them(seed):
    rng = np.random.default_rng(seed)
    eda = osp.simulate(300, None, seed, model="sustained").eda
    eda += lfilter([1], [1, -0.9], rng.normal(0, 0.025 * (seed + 1), eda.size))
    assert_rises_equal(Trace(eda, 4, np.ones(eda.size, dtype=bool)))


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("name", ["beam", "interview"])
def test_rises_of_real_recordings(recordings, name):
    for path in sorted((recordings / "field" / name).glob("*.npz"))[:4]:
        with np.load(path) as file:
            for segment in fit_recording(file["eda"], float(file["fs"]), "ospeda_adaptive").segments[:3]:
                assert_rises_equal(segment.trace)


def test_which_small_rises_are_touches():
    [evidence] = examine([trace_of("touched")])
    rng, points = np.random.default_rng(0), np.arange(10, 1190)
    onset, peak = points - rng.uniform(1, 5, points.size), points + rng.uniform(1, 5, points.size)
    foot, amplitude = slow.at(evidence.levels[0], onset), rng.uniform(0.01, 0.05, points.size)
    expected = [slow.is_a_touch(evidence, *each) for each in zip(points, onset, peak, foot, amplitude, strict=True)]
    assert (
        _is_brief(evidence, points, onset, peak, foot, amplitude).tolist() == expected and 0.2 < np.mean(expected) < 0.9
    )


def test_the_steep_part_of_a_rise():
    slope = np.interp(np.arange(300), [0, 40, 44, 100, 200, 299], [0, 1, 0, 0, 1, 0])
    first, last = _steep_part(slope, np.array([40, 200]), 5, 4)
    assert first.tolist() == [20, 153] and last.tolist() == [
        45,
        247,
    ]  # half the slope; 5 samples at least, 12 s at most
