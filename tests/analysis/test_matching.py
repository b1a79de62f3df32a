"""The pairing of onsets with pulses against a search of every pairing, and what the pulses' codes add."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, cauchy

from neurokit_ospeda.analysis import alignment
from neurokit_ospeda.analysis.alignment import AlignmentError, find_alignment
from neurokit_ospeda.analysis.codes import code_odds, contradiction, is_common_to_all_trials
from neurokit_ospeda.analysis.matching import Clocks, Pairing, best_pairing, fit_clocks, max_marginals

from .designs import schedule


def score_of(pairs, onsets, pulses, odds, clocks):
    """Log odds: each link gains, and each step and each run of lost pulses pays."""
    extra_spacing = max(np.ptp(pulses), np.ptp(onsets)) / (max(pulses.size - onsets.size, 0) + 2)
    score = sum(odds[pair] for pair in pairs) - 2 * (pairs[0][0] > 0) - 2 * (pairs[-1][0] < onsets.size - 1)
    for (row, column), (next_row, next_column) in pairwise(pairs):
        interval = onsets[next_row] - onsets[row]
        error = pulses[next_column] - pulses[column] - interval * (1 + clocks.drift)
        is_link = abs(error) <= 0.3 + clocks.drift_uncertainty * interval
        gain = (
            cauchy.logpdf(error, scale=clocks.jitter + clocks.drift_uncertainty * interval / 2) + np.log(extra_spacing)
            if is_link
            else -6
        )
        score += gain - 2 * (next_row > row + 1)
    return score


@pytest.mark.parametrize("clocks", [Clocks(), Clocks(0.01, 0.03, 0)], ids=["unknown", "known"])
@pytest.mark.parametrize("seed", range(4))
def test_the_best_pairing_is_the_best_of_all(seed, clocks):
    rng = np.random.default_rng(seed)
    onsets = rng.uniform(8, 16, 5).cumsum()
    true = 1.01 * onsets + rng.normal(0, 0.06, 5) + 3 * (np.arange(5) > seed + 1)
    pulses = np.sort(np.r_[np.delete(true, seed), rng.choice(true, 1 + seed % 2, replace=False) + 5])
    odds, marginals = rng.normal(0, 2, (5, pulses.size)), np.full((5, pulses.size), -np.inf)
    for count in range(1, 6):
        for rows in combinations(range(5), count):
            for columns in combinations(range(pulses.size), count):
                score = score_of(list(zip(rows, columns, strict=True)), onsets, pulses, odds, clocks)
                marginals[rows, columns] = np.maximum(marginals[rows, columns], score)
    best = best_pairing(onsets, pulses, odds, clocks)
    assert best.score == pytest.approx(marginals.max())
    assert score_of(
        list(zip(best.onset_indices, best.pulse_indices, strict=True)), onsets, pulses, odds, clocks
    ) == pytest.approx(best.score)
    np.testing.assert_allclose(max_marginals(onsets, pulses, odds, clocks), marginals)


@pytest.mark.parametrize(
    ("drift", "jitter", "expected"), [(0.01, 0.005, 0.01), (2e-4, 0.02, 2e-4), (2e-5, 0.02, 0), (0.021, 0.001, 0.02)]
)
def test_a_drift_is_applied_if_it_is_clear(drift, jitter, expected):
    onsets = schedule(np.random.default_rng(0), 20, "jittered")
    pulses = onsets * (1 + drift) + np.random.default_rng(1).normal(0, jitter, 20) + 5 * (np.arange(20) > 16)
    assert fit_clocks(onsets, pulses, np.zeros((20, 20))).drift == pytest.approx(expected, abs=1e-4 * bool(expected))


def test_the_offset_is_that_of_the_logs_first_onset_even_without_its_pulse():
    log = 1000 + np.random.default_rng(0).uniform(30, 50, 20).cumsum()
    found = find_alignment(log, (log[0] + 7 + 1.015 * (log - log[0]))[1:])
    assert (found.offset, found.drift) == pytest.approx((7, 0.015)) and not found.steps


@pytest.mark.parametrize(("steps", "is_accepted"), [([10], True), ([4, 8, 12, 16, 18], False)])
def test_even_spacing_needs_five_pairs_for_each_step(steps, is_accepted):
    log = np.arange(22) * 15.0 + np.random.default_rng(0).normal(0, 0.01, 22)
    pulses = log + sum((1.3 + 0.7 * number) * (np.arange(22) >= step) for number, step in enumerate(steps))
    if is_accepted:
        np.testing.assert_allclose(find_alignment(log, pulses).onsets, pulses)
    else:
        with pytest.raises(AlignmentError, match="at most 4 match in a row"):
            find_alignment(log, pulses)


@pytest.mark.parametrize(("intervals", "error", "drift", "step", "chance"), [
    ([12, 17, 13.5, 19, 15, 11, 16, 14], 0.1, 0, 0, 2 * 0.1 * 10 / 200),  # that of a pulse near any time
    ([12, 17, 13.5, 19, 15, 11, 16, 14], 0.001, 0.01, 4, 2 * 0.005 * 10 / 200),
    ([12, 17, 12, 19, 15, 12, 16, 14], 0.1, 0, 4, 3 / 28),  # that of two intervals being alike
    ([12, 12.3, 12.45, 19, 15, 15.4, 16, 14], 0.09, 0, 0, 1 / 28),
    ([12, 12.3, 12.45, 19, 15, 15.4, 16, 14], 0.05, 0, 0, 4 / 28 * 0.05 / 0.5),  # or nearly so
])  # fmt: skip
def test_the_number_of_such_pairings_that_chance_would_give(monkeypatch, intervals, error, drift, step, chance):
    onsets, rows = np.cumsum([0, *intervals]), np.arange(8)  # the last has no pulse
    shifts = drift * onsets[rows] + error * (rows % 2) + step * (rows > 3)
    pairing = Pairing(rows, rows, 0, onsets[rows], shifts, Clocks(drift, drift_uncertainty=0))
    free = bool(step) + bool(drift)
    expected = 19 ** (1 + bool(step)) * binom.pmf([7 - free, 8 - free], 8 - free, chance).sum()
    for factor in (0.99, 1.01):
        monkeypatch.setattr(alignment, "_MAX_E_VALUE", expected * factor)
        assert alignment._is_significant(pairing, onsets, np.linspace(0, 200, 10)) == (factor > 1)


def in_order(count, shift=0):
    rows = np.arange(count - shift)
    return Pairing(rows, rows + shift, 0, rows, rows, Clocks())


@pytest.mark.parametrize(
    ("count", "mismatches", "is_informative"), [(10, 0, True), (9, 0, False), (16, 2, True), (15, 2, False)]
)
def test_codes_name_the_conditions_only_on_enough_trials(count, mismatches, is_informative):
    conditions = np.resize(["A", "B"], count)
    codes = np.where((conditions == "A") ^ (np.arange(count) < mismatches), "1", "2")
    odds = code_odds([in_order(count)], conditions, codes)
    assert odds[-1, -2:].tolist() == (pytest.approx(np.log([0.2, 2])) if is_informative else [0, 0])


def test_codes_that_fit_two_pairings_in_two_ways_tell_nothing():
    conditions, codes = np.resize(["A", "B"], 20), np.resize(["1", "2"], 20)
    assert not code_odds([in_order(20), in_order(20, 1)], conditions, codes).any()


def test_a_code_that_only_ends_the_task_marks_no_stimulus_unless_each_trial_has_its_own():
    conditions = np.resize(["A"], 9)
    assert np.isinf(code_odds([in_order(9)], conditions, np.array([*"11112222", "9"]))[0]).tolist() == [0] * 8 + [1]
    assert np.isfinite(code_odds([in_order(9)], conditions, np.array([*"11223344", "9"]))).all()


def test_a_code_of_every_trial_names_no_condition():
    conditions, codes = np.repeat(["A", "B"], [12, 8]), np.repeat(["fixation", "cue", "A"], [17, 16, 12])
    assert set(codes[is_common_to_all_trials(conditions, codes)]) == {"fixation"}


@pytest.mark.parametrize(("codes", "wrong", "is_general", "is_certain"), [
    ("111111222222", 0, False, True), ("111333222444", 0, False, False), ("211111222222", 1, False, True),
    ("221111122222", 3, True, True), ("121212121212", 0, False, True),  # the last stand for the side
])  # fmt: skip
def test_codes_against_a_log(codes, wrong, is_general, is_certain):
    log = pd.DataFrame({"condition": np.repeat(["A", "B"], 6), "side": ["left", "right"] * 6})
    found = contradiction(log, np.array([*codes]))
    assert (found.trials.sum(), found.is_general, found.is_certain) == (wrong, is_general, is_certain)


def test_codes_of_the_conditions_are_found_among_fixations_and_resolve_even_spacing():
    conditions = np.random.default_rng(0).permutation(np.resize(["A", "B"], 24))
    log = np.arange(24) * 15.0
    pulses, codes = np.r_[log[1:] + 20, log + 18], np.r_[np.where(conditions == "A", "10", "11")[1:], ["1"] * 24]
    assert find_alignment(log, pulses, conditions, codes).pulses.tolist() == [-1, *range(23)]
    with pytest.raises(AlignmentError, match=r"event_code=: some have code (1, and some 10, 11|10, 11, and some 1)\."):
        find_alignment(log, pulses, None, codes)


def test_a_pair_is_unambiguous_if_neither_its_onset_nor_its_pulse_has_another_nearly_as_good():
    marginals = np.full((4, 5), 10.0)
    marginals[[0, 1, 2, 3], [0, 1, 2, 3]] = 20
    marginals[0, 2] = 16  # an alternative for the first onset, and for the third pulse
    marginals[3, 4] = 20  # a bounce of the last pulse
    unambiguous = alignment._unambiguous_pairs(
        in_order(4)._replace(score=20), marginals, np.array([0, 10, 20, 30, 30.1])
    )
    assert unambiguous.tolist() == [False, True, False, True]


@pytest.mark.parametrize(("paired", "is_enough"), [(11, False), (12, True)])
def test_most_of_the_onsets_must_be_paired(paired, is_enough):
    log, rows = schedule(np.random.default_rng(0), 20, "jittered"), np.arange(paired)
    pairing = Pairing(rows, rows, 0, log[rows], np.zeros(paired), Clocks(drift_uncertainty=0))
    assert alignment._is_significant(pairing, log, log) == is_enough
