import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(10, 120), st.floats(-500, 500), st.floats(-0.005, 0.005))
def test_pulses_may_be_missing_or_extra_anywhere(seed, count, offset, drift):
    rng = np.random.default_rng(seed)
    log = rng.uniform(8, 16, count).cumsum()
    true = offset + log * (1 + drift)
    kept = rng.permutation(count)[count // 5 :]
    pulses = np.r_[true[kept] + rng.normal(0, 0.01, kept.size), rng.uniform(true[0] - 60, true[-1] + 60, count // 5)]
    order = rng.permutation(count)
    errors = np.abs(osp.align_events(log[order], pulses) - true[order])
    assert errors.max() < 0.35 and np.median(errors) < 0.03  # a stray pulse may stand in for a lost one


@pytest.mark.parametrize("count", [8, 20, 60])
def test_another_persons_log_is_refused(count):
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
