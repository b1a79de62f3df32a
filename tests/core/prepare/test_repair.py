"""Which gaps are repaired, and what the repaired signal looks like."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.core.prepare.repair import find_repairable, interpolate_smoothly

RATE = 20
TIMES = np.arange(60 * RATE) / RATE


def within(*spans):
    mask = np.zeros(TIMES.size, dtype=bool)
    for start, stop in spans:
        mask[round(start * RATE) : round(stop * RATE)] = True
    return mask


@pytest.mark.parametrize(("gaps", "pulses", "movements", "max_gap", "is_repaired"), [
    ([(20, 21.5)], [], [], 5, True),
    ([(20, 21.6)], [], [], 5, False),
    ([(20, 22)], [(20, 22)], [], 5, True),
    ([(20, 22.5)], [(20, 22)], [], 5, False),
    ([(20, 21)], [], [(20.5, 21)], 5, False),
    ([(20, 21)], [], [], 0.5, False),
    ([(0, 1)], [], [], 5, False),
    ([(59, 60)], [], [], 5, False),
    ([(20, 21), (21.1, 22)], [], [], 5, False),  # too little signal lies between them
    ([(20, 21), (21.5, 22.5)], [], [], 5, True),
])  # fmt: skip
def test_only_brief_gaps_between_two_valid_segments_are_repaired(gaps, pulses, movements, max_gap, is_repaired):
    repairable = find_repairable(~within(*gaps), RATE, within(*pulses), within(*movements), max_gap)
    np.testing.assert_array_equal(repairable, within(*gaps) & is_repaired)


@given(start=st.floats(18, 24), length=st.floats(0.3, 1.5))
def test_a_repaired_response_keeps_its_height_and_gains_no_trough(start, length):
    since = np.maximum(TIMES - 20, 0)
    response = np.exp(-since / 4) - np.exp(-since / 1)
    response /= response.max()
    gap = within((start, start + length))
    repaired = interpolate_smoothly(np.where(gap, np.nan, response), ~gap, gap, RATE)
    np.testing.assert_array_equal(repaired[~gap], response[~gap])
    assert repaired.max() == pytest.approx(1, abs=0.05) and repaired.min() > -0.005


def test_a_line_is_continued_exactly():
    gap = within((20, 21), (30, 30.1))
    np.testing.assert_allclose(interpolate_smoothly(np.where(gap, np.nan, TIMES), ~gap, gap, RATE), TIMES)


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize(("length", "every"), [(1, 4), (2.5, 10)])
@pytest.mark.parametrize("rate", [4, 50])
def test_frequent_gaps_do_not_turn_noise_into_responses(rate, length, every):
    rng = np.random.default_rng(0)
    slow_noise = np.convolve(rng.normal(0, 0.03 / rate**0.5, 301 * rate - 1), np.ones(rate), "valid")
    gaps = [(start, start + length) for start in np.arange(3, 295, every)]
    assert len(osp.decompose(5 + slow_noise, rate, exclude=gaps).scrs) <= 2


def test_the_published_components_do_not_use_the_repair(textbook):
    eda = textbook(RATE, [20], [1], 60)
    gap = within((20.5, 21.8))
    straight = np.interp(TIMES, TIMES[~gap], eda[~gap])
    with_gap, expected = osp.decompose(np.where(gap, np.nan, eda), RATE), osp.decompose(straight, RATE)
    np.testing.assert_allclose(with_gap.phasic[~gap], expected.phasic[~gap], atol=1e-9)
    assert with_gap.repaired == ((20.5, 21.8),)
    assert with_gap.scrs["amplitude"].item() > 1.03 * expected.scrs["amplitude"].item()
