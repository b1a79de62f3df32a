"""Responses beside gaps, and the bursts of a driver: each rule just within its limit and just beyond it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import neurokit_ospeda as osp
from neurokit_ospeda.core.adaptive.fit import fit_adaptive
from neurokit_ospeda.core.options import SCORINGS
from neurokit_ospeda.core.prepare.gaps import InputSegment, interpolate_linearly
from neurokit_ospeda.core.response import inverse_kernel
from neurokit_ospeda.core.scrs.bursts import divide_driver, divide_with_sustained, find_bursts, sustained_spans
from neurokit_ospeda.core.scrs.cut import rising_for
from neurokit_ospeda.core.scrs.limit import Limit, how_high
from neurokit_ospeda.core.scrs.measures import Rises
from neurokit_ospeda.core.scrs.modelled import model_responses
from neurokit_ospeda.core.scrs.table import place
from neurokit_ospeda.core.segment import Segment

TAPS = inverse_kernel(0.7, 2, 4)
TIMES = np.arange(240) / 4


def response_to(driver):
    return Segment(5 + lfilter([0, 1], TAPS, driver), 4, np.ones(driver.size, dtype=bool))


def one_rise(onset, peak, recovery=np.nan, amplitude=1.0):
    return Rises(*np.array([[onset], [peak], [recovery], [amplitude]], dtype=float))


@pytest.mark.parametrize(("gap", "extra_knots", "expected"), [
    ((0, 0), None, [100, 130, 160]),
    ((99, 104), None, [98, 130, 160]),  # a mark in a brief gap moves to the nearer side
    ((97, 102), None, [102, 130, 160]),
    ((128, 132), None, [100, 132, 160]),
    ((90, 103), None, [103, 130, 160]),  # in a long one, an onset moves to its end if little has happened
    ((90, 108), None, None),
    ((125, 135), None, None),
    ((155, 165), None, [100, 130, np.nan]),
    ((110, 124), None, [100, 130, 160]),  # under half of the rise is hidden
    ((105, 125), None, None),
    ((112, 116), [(111, 0.05), (116, 0.7)], [100, 130, 160]),
    ((112, 116), [(111, 0.05), (116, 0.95)], None),  # it may be a step
    ((135, 150), None, [100, 130, 160]),  # the signal has turned before the gap
    ((135, 150), [(134, 1.2)], None),
    ((140, 150), [(139, 1.3)], [100, 130, 160]),  # that is another rise
])  # fmt: skip
def test_a_response_beside_a_gap(gap, extra_knots, expected):
    knots = sorted([(100, 0), (130, 1), (190, 0), *(extra_knots or [])])
    values, present = 5 + 2 * np.interp(np.arange(300), *zip(*knots, strict=True)), np.ones(300, dtype=bool)
    present[slice(*gap)] = False
    input_segment = InputSegment(slice(0, 300), interpolate_linearly(values, present), present, np.inf, present)
    found, kept = place(one_rise(40, 52, 64, 2), input_segment, 10, 4)
    np.testing.assert_array_equal(np.ravel(found[:3]), expected or [])
    assert kept.size == bool(expected)


def test_marks_stay_within_the_piece_and_in_order():
    input_segment = InputSegment(
        slice(0, 100), np.full(100, 5.0), np.ones(100, dtype=bool), np.inf, np.ones(100, dtype=bool)
    )
    np.testing.assert_array_equal(np.ravel(place(one_rise(90, 101, 102), input_segment, 4, 4)[0]), [90, 99, np.nan, 1])
    np.testing.assert_array_equal(np.ravel(place(one_rise(50, 50.2, 51), input_segment, 4, 4)[0]), [50, 51, np.nan, 1])


@pytest.mark.parametrize(("slope", "drift", "noise", "expected"), [
    (0.03, 0, 0, 1.125), (0.015, 0, 0, 0), (0.03, 0.1, 0, 1.125), (0, 0.1, 0, 0), (0.025, -0.01, 0, 0),
    (0.3, 0, 0.03, 1.125), (0.06, 0, 0.03, 0),
])  # fmt: skip
def test_a_rise_at_the_end_must_exceed_the_drift_and_the_noise(slope, drift, noise, expected):
    times = np.arange(2400) / 40
    eda = (
        5
        + drift * times
        + slope * np.maximum(times - 59, 0)
        + np.random.default_rng(1).normal(0, noise / 2, times.size)
    )
    assert rising_for(eda, 40) == pytest.approx(expected, abs=0.3 if noise else 1e-9)


def bump(time, size=1.0, sd=0.3):
    return size * np.exp(-0.5 * ((TIMES - time) / sd) ** 2)


def test_bursts_are_maxima_of_the_driver_that_the_signal_shows():
    driver = bump(10) + bump(12, 0.5) + bump(30, sd=0.8) + bump(32, 0.9, sd=0.8)  # the last two have no valley
    found = find_bursts(driver + bump(50), response_to(driver + bump(50, 0.15)), TAPS)
    assert found.peak.tolist() == [40, 48, pytest.approx(121, abs=1)]
    np.testing.assert_allclose(found.area[:2], [bump(10).sum(), bump(12, 0.5).sum()], rtol=0.02)
    assert find_bursts(5 * bump(10), response_to(5 * bump(11.5)), TAPS).peak.size == 0


def test_a_driver_is_shared_at_its_valleys_and_only_near_each_burst():
    driver = bump(10) + bump(13, 2) + 0.2 * (np.abs(TIMES - 11.5) < 1.5) * np.abs(TIMES - 11)
    driver += 3 * bump(30) + 0.05 * ((TIMES > 20) & (TIMES < 40)) + bump(50) + 0.5 * (TIMES > 45)
    _, starts, shares = divide_driver(driver, np.array([40, 52, 120, 200]), 4)
    assert starts.tolist() == [32, 45, 112, 192]  # 2 s before the peak, or at the valley
    ends = starts + shares.shape[1] - (shares[:, ::-1] > 0).argmax(axis=1)
    assert ends.tolist() == [45, 57, 126, 217]  # at the valley, in silence, or after 4 s
    for start, end, share in zip(starts, ends, shares, strict=True):
        assert share[: end - start].tolist() == driver[start:end].tolist()


@pytest.mark.parametrize(("dip", "rise", "expected"), [(0.9, 6, [[78, 104]]), (0.5, 6, []), (0.9, 2.25, [])])
def test_a_long_rise_has_one_burst_unless_its_driver_pauses(dip, rise, expected):
    driver = np.interp(TIMES, [19.9, 20, 22, 22.5, 23.5, 24, 25.5, 25.6], [0, 1, 1, dip, dip, 1.6, 1.6, 0])
    spans = sustained_spans(response_to(driver), TAPS, one_rise(80, 80 + 4 * rise), np.array([84, 99]))
    assert spans.tolist() == expected


def test_sustained_bursts_get_all_the_driver_under_them():
    driver = bump(10) + ((TIMES >= 20) & (TIMES < 30)) + 2 * ((TIMES >= 40) & (TIMES < 44))
    peaks, starts, shares = divide_with_sustained(
        bump(10), driver, np.array([40, 90]), np.array([[80, 120], [160, 176]]), 4
    )
    assert peaks.tolist() == [40, 99, 167] and starts.tolist() == [32, 80, 160]
    np.testing.assert_allclose(shares.sum(axis=1), [bump(10).sum(), 40, 32], rtol=1e-3)


@pytest.mark.parametrize("rate", [4, 40])
def test_the_published_methods_model_takes_no_drift_or_noise_for_responses(textbook, rate):
    onsets, sizes = [20, 50, 52.5, 80], [0.5, 1, 0.12, 0.05]
    eda = textbook(rate, onsets, sizes, noise=0.001 * rate**0.5) + 0.01 * np.arange(120 * rate) / rate
    result = osp.decompose(eda, rate, scoring="model")
    np.testing.assert_allclose(result.scrs["onset"], onsets, atol=0.3)
    np.testing.assert_allclose(result.scrs["amplitude"], sizes, rtol=0.06, atol=0.012)
    assert result.responses.columns[-1] == 33.5


def test_a_later_segment_keeps_the_times_of_its_limit(textbook):
    eda = textbook(10, duration=300, noise=0.001)
    eda[1000:1500] = np.nan
    eda[1500:] += np.random.default_rng(1).normal(0, 0.02, 1500)
    limit = osp.decompose(eda, 10, boundaries=[120]).limit
    assert limit.times[-1] == pytest.approx(300, abs=0.5) and not np.any((limit.times > 100.5) & (limit.times < 150))
    assert limit.median(200, 250) > 2 * limit.median(0, 15)


def test_the_median_limit_is_that_of_a_line_between_its_moments():
    limit = Limit(np.arange(10.0), np.arange(10.0) ** 2, np.ones(10, dtype=bool))
    assert [limit.median(*span) for span in ((2.2, 2.8), (2.5, 6.5), (0, 0))] == pytest.approx([5, 20.5, 0])
    assert "about 20 µS for 100%" in how_high(limit, "nS") and "20 a.u." in how_high(limit, "a.u.")


def test_a_driver_that_stays_up_is_no_part_of_a_response(textbook):
    segment = Segment(textbook(4, [30], [0.5], 60), 4, np.ones(240, dtype=bool))
    [fit] = fit_adaptive([segment], osp.AdaptiveOptions())
    nothing_visible = Rises(*np.empty((4, 0)))
    for each in (fit, replace(fit, driver=fit.driver + 0.3), replace(fit, noise=None, tonic=fit.tonic - 0.3)):
        found = model_responses(segment, each, fit.multiscale, nothing_visible, 0.01)
        assert found.rises.amplitude == pytest.approx([0.5], abs=0.03)


def test_a_visible_rise_that_the_fit_lacks_is_kept_as_it_was_seen(textbook):
    segment = Segment(textbook(4, [30], [0.5], 60), 4, np.ones(240, dtype=bool))
    [fit] = fit_adaptive([segment], osp.AdaptiveOptions())
    for onset, amplitudes in ((122, [0.5]), (130, [0.5, 0.2])):  # a second after the fit's, it is another response
        found = model_responses(segment, fit, fit.multiscale, one_rise(onset, onset + 6, amplitude=0.2), 0.01)
        assert found.rises.amplitude == pytest.approx(amplitudes, abs=0.01)
    assert found.margin[1] == 0.2 and found.curves[1].max() == pytest.approx(0.2)


def test_a_fitted_response_is_hindered_less_by_a_fall(textbook):
    eda = textbook(4, noise=1e-4) - 0.02 * np.arange(480) / 4
    limits = [osp.decompose(eda, 4, "ospeda_adaptive", scoring=each).limit.median(100, 115) for each in SCORINGS]
    assert limits[1] < 0.85 * limits[0]
