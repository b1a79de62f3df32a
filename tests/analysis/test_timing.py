"""The check of the stimuli's timing finds a wrong offset, and is quiet otherwise."""

import numpy as np
import pytest

from neurokit_ospeda.analysis.timing import Trials, check_timing

WINDOWS = [(1, 5)]


def participant(seed, events=((2, 0.8, 0.4),), interval=(15, 25), count=24):
    """Make spontaneous SCRs, and responses to events that are given by latency, probability and size."""
    rng = np.random.default_rng(seed)
    stimuli = 30 + rng.uniform(*interval, count).cumsum()
    onsets = [rng.uniform(0, stimuli[-1] + 30, round(stimuli[-1] / 20))]
    sizes = [rng.lognormal(np.log(0.1), 0.8, onsets[0].size)]
    for latency, probability, size in events:
        responded = stimuli[rng.random(count) < probability]
        onsets.append(responded + rng.normal(latency, 0.4, responded.size))
        sizes.append(rng.lognormal(np.log(size), 0.5, responded.size))
    order = np.concatenate(onsets).argsort()
    return Trials(stimuli, np.concatenate(onsets)[order], np.concatenate(sizes)[order])


@pytest.mark.parametrize("lag", [-20, -6, 5, 11, 27])
def test_a_study_with_a_wrong_offset(lag):
    check = check_timing({str(seed): participant(seed, [(2 + lag, 0.8, 0.4)]) for seed in range(10)}, WINDOWS)
    assert check.study.lag == pytest.approx(lag, abs=0.7) and len(check.recordings) >= 7


def test_one_wrong_recording_among_right_ones():
    study = {str(seed): participant(seed) for seed in range(10)} | {"late": participant(10, [(13, 0.8, 0.4)])}
    check = check_timing(study, WINDOWS)
    assert check.study is None and list(check.recordings) == ["late"]
    assert check.recordings["late"].lag == pytest.approx(11, abs=1)


def test_with_even_spacing_the_nearest_lag_is_given():
    check = check_timing({"p": participant(0, [(9, 0.9, 0.4)], interval=(20, 20))}, WINDOWS)
    assert check.recordings["p"].lag == pytest.approx(7, abs=1)


@pytest.mark.parametrize("interval", [(15, 25), (20, 20), (2, 3)])
@pytest.mark.parametrize(
    "events", [[], [(2, 0.3, 0.2)], [(2, 0.4, 0.05), (9.5, 0.9, 1.5)]], ids=["none", "weak", "shock"]
)
def test_no_false_alarm(events, interval):
    for first in range(0, 40, 10):
        study = {str(seed): participant(seed, events, interval) for seed in range(first, first + 10)}
        assert check_timing(study, WINDOWS) == (None, {})


def test_a_window_for_the_later_event_and_recordings_without_responses():
    nothing = Trials(np.arange(10.0) * 20, np.empty(0), np.empty(0))
    assert check_timing({"p": participant(0, [(9.5, 0.9, 1)]), "q": nothing}, [(1, 5), (8.5, 12)]) == (None, {})


def test_responses_at_the_end_of_the_window():
    check = check_timing({str(seed): participant(seed, [(4.8, 0.8, 0.4)]) for seed in range(6)}, WINDOWS)
    assert check.study.lag == pytest.approx(2.8, abs=0.5)
