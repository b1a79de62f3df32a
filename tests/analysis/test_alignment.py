import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.analysis import matching
from neurokit_ospeda.analysis.alignment import AlignmentError, find_alignment

from .designs import is_misplaced, schedule, session


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(10, 120), st.floats(-500, 500), st.floats(-0.005, 0.005))
def test_pulses_may_be_missing_or_extra_anywhere(seed, count, offset, drift):
    rng = np.random.default_rng(seed)
    log = rng.uniform(8, 16, count).cumsum()
    true = offset + log * (1 + drift)
    kept = rng.permutation(count)[count // 5 :]
    pulses = np.r_[true[kept] + rng.normal(0, 0.01, kept.size), rng.uniform(true[0] - 60, true[-1] + 60, count // 5)]
    order = rng.permutation(count)
    errors = np.abs(find_alignment(log[order], pulses).onsets - true[order])
    is_inner = (order >= kept.min()) & (order <= kept.max())
    assert np.isfinite(errors[is_inner]).all()
    assert np.nanmax(errors) < 0.35 and np.nanmedian(errors) < 0.03  # a stray pulse may stand in for a lost one


@pytest.mark.parametrize("count", [8, 20, 60])
def test_another_participants_log_is_refused(count):
    for seed in range(30):
        log, pulses = np.random.default_rng(seed).uniform(10, 14, (2, count)).cumsum(axis=1)
        with pytest.raises(ValueError, match=f"{count} onsets and {count} pulses"):
            osp.align_events(log, pulses)


def test_evenly_spaced_stimuli():
    log = np.arange(20) * 10.0
    pulses = log + 11.5 + np.random.default_rng(0).normal(0, 0.005, 20)
    np.testing.assert_array_equal(osp.align_events(log, pulses), pulses)
    for lost in (0, 19):
        with pytest.raises(ValueError, match=r"20 onsets and 19 pulses, 19 match equally well at 2 offsets"):
            osp.align_events(log, np.delete(pulses, lost))


def test_repeated_and_empty_onsets_keep_their_places():
    aligned = osp.align_events([1.7e9, np.nan, 1.7e9 + 12, 1.7e9 + 12, 1.7e9 + 30], [5, 17, 35])
    np.testing.assert_allclose(aligned, [5, np.nan, 17, 17, 35])
    with pytest.raises(ValueError, match="0 pulses"):
        osp.align_events([1, 2], [])


def test_random_sessions_are_right_or_refused():
    decidable = right = 0
    for seed in range(1000, 1060):
        made = session(seed)
        for chosen in (made.is_stimulus, np.ones_like(made.is_stimulus)):
            has_one_kind = made.kinds == 1 or not chosen.all()
            can_be_decided = made.coded or (has_one_kind and made.spacing != "even")
            decidable += can_be_decided
            try:
                found = find_alignment(made.log, made.pulses[chosen], made.conditions, made.codes[chosen])
            except AlignmentError:
                continue
            assert not is_misplaced(found.onsets, made.truth), seed
            right += can_be_decided and np.isfinite(found.onsets[made.has_pulse]).mean() > 0.85
    assert right >= 0.9 * decidable > 50


@pytest.mark.parametrize("spacing", ["jittered", "narrow", "listed"])
def test_a_swapped_log_is_refused_whatever_the_schedule(spacing):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        log, pulses = (schedule(rng, 10 + 2 * seed, spacing) for _ in range(2))
        with pytest.raises(AlignmentError):
            find_alignment(log, np.ceil(pulses * 4) / 4)


@pytest.mark.parametrize("step", [-2, 0.6, 30])
def test_only_neighbours_without_a_step_between_them_confirm_a_time(step):
    log = schedule(np.random.default_rng(0), 20, "jittered")
    true = log + 7 + step * (np.arange(20) > 12)
    with pytest.warns(osp.OspedaWarning, match="3 of the onsets. 3 of those are NaN"):
        aligned = osp.align_events(log, np.delete(true, [0, 5, 13, 19]))
    true[[0, 13, 19]] = np.nan
    np.testing.assert_allclose(aligned, true, atol=1e-6)


def test_the_function_extrapolates_at_an_end_only_without_a_sign_of_a_step():
    log = schedule(np.random.default_rng(0), 20, "jittered")
    true = 7 + 1.01 * log
    with pytest.warns(osp.OspedaWarning, match="extrapolated"):
        aligned = osp.align_events(log, np.append(true[1:-1], true[-1] + 4))
    np.testing.assert_allclose(aligned, np.append(true[:-1], np.nan))


def test_two_pulses_a_trial_are_refused_even_if_one_kind_is_complete():
    log = schedule(np.random.default_rng(0), 20, "jittered")
    with pytest.raises(ValueError, match="several pulses"):
        osp.align_events(log, np.r_[log - 2, np.delete(log, [3, 8, 9, 15])])


def test_a_pulse_that_ends_the_task_does_not_stand_in_for_the_first():
    log = np.arange(20) * 15.0
    with pytest.raises(AlignmentError, match="equally well"):
        find_alignment(log, log + 20, ["A", "B"] * 10, ["1"] * 19 + ["99"])


@pytest.mark.parametrize("seed", range(6))
def test_searching_near_the_diagonal_gives_the_result_of_the_full_search(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    log = rng.uniform(8, 16, 80).cumsum()
    recorded = (log + 31.0)[20:]  # the recording began late, so the pairing lies far from the diagonal
    pulses = np.r_[rng.permutation(recorded)[10:], rng.uniform(log[0], log[-1] + 300, 25)]
    monkeypatch.setattr(matching, "_FIRST_SLACK", 1000)
    full = find_alignment(log, pulses).onsets
    monkeypatch.setattr(matching, "_FIRST_SLACK", 2)
    np.testing.assert_array_equal(find_alignment(log, pulses).onsets, full)
