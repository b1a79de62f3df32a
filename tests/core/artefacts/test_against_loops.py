"""The array code that finds movements equals a slow, obvious version of it."""

import numpy as np
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.core.artefacts.movements import _noise, _steps, find_movements
from neurokit_ospeda.core.smoothing import shifted
from neurokit_ospeda.core.trace import Trace

from . import slow


def restless(seed, rate, duration):
    """A wrist with a movement every few seconds: presses, dips and steps of any size, speed and length."""
    rng, times = np.random.default_rng(seed), np.arange(duration * rate) / rate
    eda = 0.3 * osp.simulate(duration, None, seed, sampling_rate=rate).eda
    eda += rng.normal(0, 0.002, times.size) * (1 + 9 * (times > 0.8 * duration))
    for start in np.cumsum(rng.uniform(3, 16, duration // 10)):
        size, rise, length = (
            rng.choice([-1, 1]) * rng.lognormal(-1.2, 0.9),
            rng.choice([0.1, 0.4, 2.5]),
            rng.uniform(0.5, 7),
        )
        undone = rng.choice([1, 1, 0.7, 0]) * np.clip((times - start - length) / rng.choice([0.1, 0.6]), 0, 1)
        eda += size * (np.clip((times - start) / rise, 0, 1) - undone)
    eda = np.abs(eda) * np.clip(times + 0.02, 0, 1) ** (seed % 2)
    observed, known = ((times + phase) % 47 > 1.5 for phase in (20, 35))
    return Trace(eda, rate, observed), ~known


@pytest.mark.parametrize(
    ("seed", "rate", "duration"), [(0, 4, 400), (1, 8, 150), (2, 8, 150), (3, 5, 200), (4, 4, 200)]
)
def test_movements(seed, rate, duration):
    trace, known = restless(seed, rate, duration)
    found = find_movements(trace, True, known)
    assert 0.05 < found.moved.mean() < 0.7
    for fast, expected in zip(found, slow.movements(trace, known), strict=True):
        np.testing.assert_allclose(fast, expected, atol=1e-12)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("what", ["nothing", "a gap", "a start", "a step", "a lesser fall"])
def test_a_calm_signal_takes_a_short_cut_to_the_same_result(noise, what):
    times = np.arange(480) / 4
    eda = 4 + 0.001 * times + np.random.default_rng(0).normal(0, noise, times.size)
    eda += {
        "a start": -3 * np.clip(1 - times, 0, 1),
        "a step": 2 * (times > 60),
        "a lesser fall": -0.12 * (times > 60),
    }.get(what, 0)
    trace, known = Trace(eda, 4, times >= 0), (np.abs(times - 30) < 2) & (what == "a gap")
    found, (moved, _, least) = find_movements(trace, True, known), slow.movements(trace, known)
    assert found.moved.tolist() == moved.tolist() and moved.any() == (what in ("a gap", "a start", "a step"))
    np.testing.assert_allclose(found.least_scr, least, atol=1e-12)


def test_the_noise_is_already_high_where_it_begins():
    rng, observed = np.random.default_rng(0), np.arange(4000) % 500 > 20
    bends = rng.normal(0, np.repeat([0.01, 0.1, 0.01, 0.01], 1000))
    fast = _noise(bends, Trace(bends, 4, observed))
    np.testing.assert_allclose(fast, slow.noise(bends, observed, 4))
    assert fast[1000] > 5 * fast[-1]


@pytest.mark.parametrize(("rate", "climb", "at", "gap", "is_step"), [
    (4, 0, 10, 0, True), (4, 0.5, 10, 0, False), (4, -0.2, 10, 0, False), (4, 0, 18, 0, False), (4, 0, 10, 11, False),
    (1, 0, 10, 0, False),
])  # fmt: skip
def test_a_step_must_exceed_the_climb_and_be_seen_to_stay(rate, climb, at, gap, is_step):
    times = np.arange(20 * rate) / rate
    eda = 9 + climb * times + (0.25 if climb else 0.35) * (times >= at)
    change = shifted(eda, max(rate // 2, 1)) - eda
    assert _steps(Trace(eda, rate, np.abs(times - gap) > 0.3), change, np.full(eda.size, 0.3)).any() == is_step
