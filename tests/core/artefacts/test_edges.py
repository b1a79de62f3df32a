"""Each rule of the search, just within its limit and just beyond it."""

import numpy as np
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.core.artefacts.limits import _responses, clipped
from neurokit_ospeda.core.artefacts.removal import as_recorded, remove_artefacts
from neurokit_ospeda.core.artefacts.search import Span, _combine, _describe_movement, _find_spikes
from neurokit_ospeda.core.messages import collect_warnings
from neurokit_ospeda.core.pipeline import fit_recording
from neurokit_ospeda.core.prepare.inputs import check_input
from neurokit_ospeda.core.segment import Segment


def level(rate, duration=60, noise=0.001, height=4.0):
    return height + np.random.default_rng(0).normal(0, noise, round(duration * rate))


def whole(values, rate):
    return Segment(values, rate, np.ones(values.size, dtype=bool))


def search(eda, rate, unit="uS", boundaries=()):
    with collect_warnings() as notes:
        signal = check_input(eda, rate, unit, boundaries)
        cleaned = remove_artefacts(as_recorded(signal, osp.AdaptiveOptions()), signal, osp.AdaptiveOptions())
        return cleaned.spans, cleaned.settling, notes


def listed(eda, rate, **options):
    return [(span.start / rate, span.stop / rate, span.reason) for span in search(eda, rate, **options)[0]]


def notes_of(eda, rate, **options):
    with collect_warnings() as notes:
        osp.decompose(eda, rate, **options)
    return " ".join(notes)


@pytest.mark.parametrize(("rate", "first", "samples", "size", "left", "expected"), [
    (40, 800, 12, 0.5, 0, (799, 813, "spike")),  # with a sample to spare on either side
    (8, 160, 2, -0.5, 0, (160, 162, "dropout")),
    (40, 800, 4, 0.1, 0, (799, 805, "spike")),  # at a fast rate, half of the movement threshold
    (40, 800, 4, 0.05, 0, None),
    (8, 160, 1, 0.12, 0, None),
    (40, 800, 20, 0.5, 0, None),  # too long
    (40, 800, 4, 0.5, 0.45, None),  # a step
    (2, 40, 1, 0.5, 0, None),  # too slow to tell from a response
])  # fmt: skip
def test_spikes(rate, first, samples, size, left, expected):
    eda = level(rate, noise=1e-4)
    eda[first : first + samples] += size
    eda[first + samples :] += left
    assert spikes(eda, rate) == ([Span(*expected, is_brief=True)] if expected else [])


def spikes(eda, rate, threshold=0.15):
    return _find_spikes(
        eda, np.ones(eda.size, dtype=bool), rate, np.broadcast_to(threshold, eda.size), np.zeros(eda.size), 1
    )


def test_a_spike_must_stand_out_from_the_noise_and_from_a_bend():
    for noise, count in ((0.01, 1), (0.04, 0)):
        eda = level(40, noise=noise)
        eda[800:803] += 0.4
        assert len(spikes(eda, 40)) == count
    assert not spikes(level(40, noise=1e-4) + np.interp(np.arange(2400), [700, 800, 806, 906], [0, 10, 10, 0]), 40)


def test_two_spikes_half_a_second_apart_are_two_and_are_placed_finely():
    eda = level(200)
    eda[4000:4020] += 0.5
    eda[4120:4140] -= 0.5
    assert listed(eda, 200) == [(19.975, 20.125, "spike"), (20.575, 20.725, "dropout")]


@pytest.mark.parametrize(("rate", "start"), [(4, 40), (64, 39.875)])
def test_an_artefact_after_a_join_keeps_its_time_and_the_join_is_none(rate, start):
    eda = level(rate)
    eda[20 * rate :] += 3
    eda[40 * rate :] -= 1
    [found], unsettled, _ = search(eda, rate, boundaries=[20])
    assert found.start / rate == start and 40 < found.stop / rate <= 40.5
    assert found.shift == pytest.approx(-1, abs=0.01)
    assert (unsettled[0, 0], unsettled[-1, 1]) == (34 * rate, found.stop + 6 * rate)
    assert (unsettled[1:, 0] == unsettled[:-1, 1]).all()


@pytest.mark.parametrize(("apart", "count"), [(0.75, 1), (2.5, 2)])
def test_movements_within_a_second_are_one(apart, count):
    eda = level(4)
    eda[80:] -= 1
    eda[80 + round(4 * apart) :] -= 1
    spans, *_ = search(eda, 4)
    assert len(spans) == count and sum(span.shift for span in spans) == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize(
    ("value", "seconds", "reason", "margin"),
    [(0.01, 10, "off skin", 2), (70, 10, "saturation", 2), (0.01, 3, "dropout", 0)],
)
def test_out_of_range(value, seconds, reason, margin):
    eda = level(4, 300)
    eda[80 : 80 + 4 * seconds] = level(4, seconds, height=value)
    eda[80 + 4 * seconds :] += 0.5
    [span], *_ = search(eda, 4)
    assert (span.start / 4, span.stop / 4) == pytest.approx((20 - margin, 20 + seconds + margin), abs=0.5)
    assert span.reason == reason and span.shift == pytest.approx(0.5 * bool(margin), abs=0.01)


@pytest.mark.parametrize(
    ("before", "after", "is_lost"), [(4, 4, True), (0.3, 0.3, True), (0.3, 0.15, False), (0.15, 0.15, False)]
)
def test_zeros_are_lost_samples_only_amid_skin(before, after, is_lost):
    eda = np.r_[level(100, 30, height=before), 0, 0, level(100, 30, height=after)]
    spans, *_ = search(eda, 100)
    assert (spans == [Span(3000, 3002, "dropout", is_brief=True)]) == is_lost


@pytest.mark.parametrize(("inside", "after", "slopes", "reason", "shift"), [
    (-1, 0, (0, 0), "dropout", 0),
    (2, 0, (0, 0), "spike", 0),
    (-1, -0.3, (0, 0), "dropout", -0.3),
    (-1, -0.05, (0, 0), "dropout", 0),  # less than a movement
    (-1, 0.3, (0, 0), "dropout", 0),  # a response may have caused that
    (-1.2, -1, (0, 0), "level shift", -1),
    (1, 1, (0.02, 0.05), "level shift", 1 - 4 * 0.02),  # the gentler slope goes on for twice the half second
    (1, 1, (0.05, 0.02), "level shift", 1 - 4 * 0.02),
    (1, 1, (0.05, -0.05), "level shift", 1),
])  # fmt: skip
def test_what_a_movement_leaves_behind(inside, after, slopes, reason, shift):
    values = 4 + np.r_[slopes[0] * np.arange(-9, 1), np.full(6, inside), after + slopes[1] * np.arange(10)]
    threshold = np.r_[np.full(16, 0.2), 0.1, np.full(9, 0.01)]
    assert _describe_movement(whole(values, 4), slice(10, 16), True, threshold) == (reason, pytest.approx(shift))
    assert _describe_movement(whole(values, 4), slice(10, 16), False, threshold)[1] == pytest.approx(min(shift, 0))
    assert _describe_movement(whole(values[:16], 4), slice(10, 16), True, threshold)[1] == 0


def test_spans_that_touch_become_one():
    spans = [Span(100, 120, "dropout", -1), Span(110, 112, "spike", 0.25), Span(121, 125, "spike")]
    assert _combine(spans) == [Span(100, 120, "dropout", -0.75), spans[2]]


@pytest.mark.parametrize(
    ("size", "flat_for", "is_clipped"),
    [(1, 6, True), (0.03, 6, True), (0.015, 6, False), (1, 0.5, False), (1, 52, False)],
)
def test_a_plateau_is_clipping_if_the_signal_runs_into_it_and_comes_down(size, flat_for, is_clipped):
    times = np.arange(480) / 8
    eda = level(8, noise=1e-5) + np.interp(times, [3, 4, 4 + flat_for, 5 + flat_for], [0, size, size, 0])
    expected = (times >= 4) & (times <= 4 + flat_for) & is_clipped
    assert clipped(whole(eda, 8)).tolist() == expected.tolist()


def test_a_slow_approach_to_the_top_is_no_clipping():
    times = np.arange(2400) / 8
    assert not clipped(whole(level(8, 300, 1e-5) + np.interp(times, [0, 100, 120, 121], [0, 1, 1, 0]), 8)).any()


@pytest.mark.parametrize(
    ("depth", "swing", "share", "is_alive"),
    [(-1, 0.1, 0.5, True), (-1, 0.001, 0.5, False), (0, 0.03, 0.5, False), (-1, 0.1, 0.02, False)],
)
def test_a_signal_that_is_negative_and_moves_is_not_off_the_skin(depth, swing, share, is_alive):
    times, eda = np.arange(2400) / 4, level(4, 600, noise=1e-4)
    outside = times < 600 * share
    eda[outside] += depth - 4 + swing * np.sin(times[outside] / 20)
    eda[-200:] -= 4  # a sensor that is off
    assert any(note.topic == "not in microsiemens" for note in search(eda, 4)[2]) == is_alive


@pytest.mark.parametrize(("bottom", "is_off"), [(0.1, True), (1.5, False)])
def test_a_scaled_signal_is_off_the_skin_only_near_its_lowest_level(textbook, bottom, is_off):
    eda = textbook(4, [20, 50, 200, 250], [0.5] * 4, 300, noise=0.002)
    eda[400:500] -= 5
    eda[600:700] -= 5 - bottom
    off = [start for start, _, reason in listed(100 * eda - 2000, 4, unit="a.u.") if reason == "off skin"]
    assert off == pytest.approx([98, 148][: 1 + is_off], abs=1)


def test_little_left_is_mentioned_unless_little_was_given():
    eda = level(4, 100)
    assert "Most of the recording was left out (excluded)" in notes_of(eda, 4, exclude=[(15, 100)])
    assert not notes_of(eda, 4, exclude=[(25, 100)])
    assert not notes_of(np.where(np.arange(400) < 60, eda, np.nan), 4)
    in_scraps = np.where((np.arange(400) < 24) | (np.arange(400) % 50 < 16), eda, np.nan)
    assert "(segments too short to fit)" in notes_of(in_scraps, 4)


@pytest.mark.parametrize(("rate", "sizes", "drift", "warns"), [
    (4, [0.5] * 3, 0, True), (256, [0.06] * 4, 0, True), (4, [0.5] * 2, 0, False),
    (4, [0.02] * 4, 0, False), (4, [0.3] * 4, 0.02, True),
])  # fmt: skip
def test_upside_down_needs_three_clear_falls(textbook, rate, sizes, drift, warns):
    eda = 10 - textbook(rate, 10 + 20 * np.arange(len(sizes)), sizes, 100, noise=1e-4, taus=(1, 4))
    assert ("upside down" in notes_of(eda + drift * np.arange(eda.size) / rate, rate)) == warns


def test_an_excluded_span_on_a_sample_starts_there():
    valid = osp.decompose(level(10), 10, exclude=[(0.1 * 3, 0.1 * 7)]).valid
    assert np.flatnonzero(~valid).tolist() == [3, 4, 5, 6]


def test_a_spike_is_judged_by_the_smallest_movement_at_its_own_time():
    eda = level(40, noise=1e-4)
    eda[[800, 1600]] += 0.5
    threshold = np.where(np.abs(np.arange(2400) / 40 - 40) < 10, 9.0, 0.1)
    assert [span.start for span in spikes(eda, 40, threshold)] == [799]


def test_every_shift_is_taken_out_though_other_artefacts_leave_none():
    eda = level(4, 120)
    eda[100] += 1
    eda[300:] -= 1
    cleaned = fit_recording(eda, 4, "ospeda_adaptive").cleaned
    assert [span.reason for span in cleaned.spans] == ["spike", "level shift"]
    assert np.ptp(cleaned.values[cleaned.present]) < 0.02


def test_a_level_that_falls_in_stages_is_not_upside_down():
    times = np.arange(2400) / 4
    eda = level(4, 600, 1e-4, 9) - np.interp(times, [100, 140, 250, 290, 400, 440], [0, 1, 1, 2, 2, 3])
    assert "upside down" not in notes_of(eda + 0.01 * np.sin(times), 4, method="ospeda_adaptive")


def test_the_rises_of_an_unstable_contact_do_not_count_as_responses(textbook):
    segment = whole(textbook(4, [20, 50, 80], noise=0.001), 4)
    moved = np.isin(np.arange(480), [77, 78, 208, 209])  # just before one onset, and just after a peak
    onsets, _ = _responses(segment, moved)
    assert onsets.tolist() == [pytest.approx(320, abs=1)]
