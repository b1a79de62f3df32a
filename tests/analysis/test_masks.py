"""What the signal on either side of a masked second, from 20 to 21 s, tells of a response there."""

import numpy as np
import pytest

from neurokit_ospeda.analysis.masks import across_masks, masked_responses

from .made import recording

MASK = [(20, 21)]
ACROSS = [(19, 0), (22, 0.6), (30, 0)]  # begins before the mask, and peaks after it
HIDDEN = np.nan


@pytest.mark.parametrize(("course", "expected"), [
    ([(0, 0)], None),
    ([(0, 0), (60, 1.8)], None),  # a drift
    ([(0, 3), (60, 0)], None),
    (ACROSS, (19, 0.6)),
    ([(20.4, 0), (22.4, 0.6), (30, 0)], (20.4, 0.6)),  # its slope leads back to its onset
    ([(19, 0), (26, 1.4), (34, 0)], (19, 1.4)),
    ([(19, 0), (20.5, 0.6), (30, 0)], (19, HIDDEN)),
    ([(20.2, 0), (20.6, 0.6), (30, 0)], (20, HIDDEN)),
    ([(20.2, 0), (20.6, 0.6)], (20, HIDDEN)),  # or a step of the contact
    ([(20.2, 0), (20.6, 0.005)], None),  # under the threshold
    ([(0, 1), (20, 0), (21, 0), (60, -2)], None),  # a fall that only pauses
    ([(20, 0), (21, 0.6), (21.8, 0.61), (30, 0)], (20, 0.61)),  # it crests gently, and falls
    ([(20, 0), (21, 0.6), (21.8, 0.61), (30, 0.5)], (20, HIDDEN)),  # it hardly falls
])  # fmt: skip
def test_a_response_is_measured_hidden_or_absent(course, expected):
    found = masked_responses(recording(course, MASK))
    assert len(found) == bool(expected)
    for onset, amplitude in found:
        assert onset == pytest.approx(expected[0], abs=0.15)
        assert amplitude == pytest.approx(expected[1], abs=0.02, nan_ok=True)


@pytest.mark.parametrize(("noise", "step", "count"), [(0.02, 0.1, 1), (0.02, 0.035, 0), (0.002, 0.035, 1)])
def test_a_jump_must_stand_out_from_the_noise(noise, step, count):
    assert len(masked_responses(recording([(20.2, 0), (20.6, step)], MASK, noise=noise))) == count


@pytest.mark.parametrize(("course", "fields", "expected"), [
    (ACROSS, {"scrs": [(19, 0.6, 22)]}, None),
    (ACROSS, {"scrs": [(5, 1, 7), (19, 0.6, 22), (40, 1, 42)]}, None),
    (ACROSS, {"scrs": [(5, 1, 7), (40, 1, 42)]}, (19, 0.6)),  # others do not matter
    (ACROSS, {"doubtful": [19.8]}, None),
    (ACROSS, {"scrs": [(19, 0.2, 19.95)]}, (20, 0.4)),  # the table has the part before the mask
    (ACROSS, {"scrs": [(21.2, 0.2, 22), (40, 1, 42)]}, (19, HIDDEN)),  # or only the part after it
    (ACROSS, {"scrs": [(22.2, 0.2, 24)]}, (19, 0.6)),
    ([(19, 0), (20, 0.3), (30, 0)], {"scrs": [(19, 0.3, 19.95)]}, None),
    ([(20.9, 0), (22.4, 0.6), (30, 0)], {"scrs": [(21, 0.6, 22.4)]}, None),
])  # fmt: skip
def test_no_response_is_counted_twice(course, fields, expected):
    np.testing.assert_allclose(masked_responses(recording(course, MASK, **fields)).ravel(), expected or [], atol=0.15)


@pytest.mark.parametrize(("gap", "joins", "is_closed"), [
    ((20, 21.5), [], True), ((20, 21.55), [], True), ((20, 21.6), [], False), ((0, 1), [], False),
    ((59, 60), [], False),
    ((20, 21), [10, 30], True), ((20, 21), [20.5], False), ((20, 21), [19.95], False), ((20, 21), [21.05], False),
])  # fmt: skip
def test_only_a_brief_span_within_one_take_is_closed(gap, joins, is_closed):
    assert across_masks(recording(gaps=[gap], joins=joins)).seen.all() == is_closed


def test_an_epoch_brings_the_responses_that_it_cannot_find():
    closed = across_masks(recording(scrs=[(30, 1, 32)]), np.array([[10, 0.4], [20, HIDDEN]]))
    assert closed.scrs[:, :2].tolist() == [[10, 0.4], [30, 1]] and closed.hidden.tolist() == [20]
