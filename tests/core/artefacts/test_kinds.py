"""Signals that are good although they look odd, and bad although they look good."""

import warnings

import neurokit2 as nk
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

import neurokit_ospeda as osp
from neurokit_ospeda.core.messages import collect_warnings

ONSETS = np.arange(15, 290, 20.0)
ADAPTIVE = "ospeda_adaptive"


@pytest.fixture
def make(textbook):
    return lambda rate, size=0.3, noise=0.002: textbook(rate, ONSETS, [size] * 14, 300, noise, (0.75, 3))


@pytest.mark.filterwarnings("ignore:.*is artefact")
@pytest.mark.parametrize("rate", [50, 200])
@pytest.mark.parametrize("size", [2, -2, 0.3])
@pytest.mark.parametrize("pulsed", [False, True])
def test_a_stimulators_bursts_are_interpolated(make, method, rate, size, pulsed):
    signal, time = make(rate, 0.5), np.arange(300 * rate) / rate
    for onset, delay, length in zip(ONSETS, np.linspace(-1.5, 1.5, 14), [0.1, 0.3] * 7, strict=True):
        signal += (
            size * ((time >= onset + delay) & (time < onset + delay + length)) * (1 - pulsed * (time * 12 % 1 > 0.5))
        )
    trials = osp.score_trials(osp.decompose(signal, rate, method), ONSETS - 2)
    np.testing.assert_allclose(trials["magnitude"], 0.5, rtol=0.15)


def test_excluded_spans_are_gaps(make, method):
    signal, spans = make(20), [(33, 41), (95.5, 95.8), (280, 400)]
    holed = signal.copy()
    for start, stop in spans:
        holed[round(start * 20) : round(stop * 20)] = np.nan
    result, expected = osp.decompose(signal, 20, method, exclude=spans), osp.decompose(holed, 20, method)
    np.testing.assert_array_equal(result.phasic, expected.phasic)
    assert result.scrs.equals(expected.scrs) and len(result.scrs) == 13 and np.array_equal(result.eda, signal)
    assert result.artefacts["reason"].tolist() == ["excluded"] * 3 and "3 spans" in osp.describe(result)
    assert osp.score_trials(result, [33, 93])["valid"].tolist() == [False, True]


def test_an_excluded_movement_does_not_set_an_arbitrary_scale(make):
    signal = make(20, 0.1)
    signal[4000:5200] += 20 * np.abs(np.sin(np.arange(1200) / 30))
    result = osp.decompose(signal, 20, ADAPTIVE, "a.u.", exclude=[(198, 262)])
    np.testing.assert_allclose(osp.score_trials(result, ONSETS[:9] - 2)["magnitude"], 0.1, atol=0.01)


def test_bad_spans(make):
    for spans in ([(5, 3)], [1, 2, 3], [(1, np.nan)], "early"):
        with pytest.raises(ValueError, match="exclude must be"):
            osp.decompose(make(4), 4, exclude=spans)
    with pytest.warns(osp.OspedaWarning, match="seconds, not samples"):
        osp.decompose(make(4), 4, exclude=[(400, 500)])


@given(seed=st.integers(0, 999), power=st.floats(-7, 5), offset=st.floats(-1000, 1000))
def test_an_arbitrary_unit_is_arbitrary(seed, power, offset):
    signal, scale = osp.simulate(120, 30, seed, model="hard").eda, 10**power
    plain, changed = (osp.decompose(x, 4, ADAPTIVE, "a.u.") for x in (signal, (signal + offset) * scale))
    np.testing.assert_array_equal(changed.scrs["onset"], plain.scrs["onset"])
    np.testing.assert_allclose(changed.scrs["amplitude"], plain.scrs["amplitude"] * scale, rtol=1e-4)
    np.testing.assert_allclose(changed.tonic / scale - offset, plain.tonic, atol=1e-4)


@pytest.mark.parametrize(
    "kind", ["min-max", "less its minimum", "less its baseline", "AC-coupled", "counts", "small counts"]
)
@pytest.mark.filterwarnings("ignore:Read with unit")
def test_plain_cases_need_no_unit(make, method, kind):
    signal = make(20) + 4 * np.linspace(0, 1, 6000) ** 2
    changed = {
        "min-max": (signal - signal.min()) / np.ptp(signal),
        "less its minimum": make(20) - make(20).min(),
        "less its baseline": signal - signal[:200].mean(),
        "AC-coupled": lfilter(*butter(1, 0.05, "high", fs=20), make(20, 0.06) - 5),
        "counts": np.round(signal * 400),
        "small counts": signal * 10,
    }[kind]
    result = osp.decompose(changed, 20, method)
    assert result.artefacts.empty and len(result.scrs) == 14


def test_a_quiet_signal_that_drifts_out_of_range_is_not_blanked_in_silence():
    with pytest.warns(osp.OspedaWarning, match="unit='a.u.'"):
        osp.decompose(np.linspace(0.4, 0, 1200), 4, ADAPTIVE)


@pytest.mark.parametrize(("slow", "fast"), [(1, 32), (2, 128), (4, 250), (5, 51.2)])
def test_a_held_sensor(make, method, slow, fast):
    result = osp.decompose(make(slow)[(np.arange(int(300 * fast)) * slow / fast).astype(int)], fast, method)
    assert result.artefacts.empty
    np.testing.assert_allclose(result.scrs["onset"], ONSETS, atol=0.5 + 0.6 / slow)


@pytest.mark.parametrize(("rate", "noise"), [(4, 0.003), (20, 0.01), (100, 0.003)])
def test_clipping_under_noise(make, rate, noise):
    signal = np.minimum(make(rate, 1), 5.55) + np.random.default_rng(1).normal(0, noise, 300 * rate)
    result = osp.decompose(signal, rate, ADAPTIVE)
    assert result.artefacts["reason"].tolist() == ["saturation"] * 14 and result.scrs.empty


def test_upside_down(make, method):
    with pytest.warns(osp.OspedaWarning) as caught:
        osp.decompose(10 - make(20), 20, method)
    assert any("upside down" in str(warning.message) and "unit=" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("rate", [20, 250])
def test_neurokits_simulation(rate):
    signal = nk.eda_simulate(duration=60, scr_number=8, drift=0.05, sampling_rate=rate, random_state=1)
    result = osp.decompose(signal, rate, ADAPTIVE)
    assert result.artefacts.empty and len(result.scrs) == 8


@pytest.mark.parametrize("fault", ["rail", "zeros"])
def test_the_default_method_says_so_and_reports_no_impossible_scr(make, fault):
    signal = make(20)
    if fault == "rail":
        signal[2500:2552] = 232.558
    else:
        signal[np.random.default_rng(0).random(signal.size) < 0.19] = 0
    with pytest.warns(osp.OspedaWarning, match="artefacts=True"):
        result = osp.decompose(signal, 20)
    np.testing.assert_allclose(result.scrs["amplitude"], [0.3] * 14, atol=0.02)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(result.tonic, osp.decompose(signal, 20, check_artefacts=False).tonic)
    assert osp.score_trials(result, [123])["valid"][0] == (fault == "zeros")


def test_clean_recordings_get_no_warning_of_artefacts(lab):
    with collect_warnings() as notes:
        assert all(osp.decompose(eda, rate).scored.all() for eda, rate in lab)
    assert {note.topic for note in notes} <= {"high phasic"}


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_agreement_with_experts(recordings, method):
    ours, theirs, inside = [], [], []
    for path in sorted((recordings / "artefacts").glob("*.npz")):
        with np.load(path) as file:
            result, labels = osp.decompose(file["eda"], 8, method, artefacts=True), file["votes"].sum(axis=1) > 1
        ours += (~result.valid)[: labels.size * 40].reshape(-1, 40).any(axis=1).tolist()
        theirs += labels.tolist()
        inside += labels[(result.scrs["onset"] // 5).astype(int)].tolist()
        counted = np.array(result.doubtful)[np.array(result.doubtful_amplitudes) >= 0.05]
        assert not osp.score_trials(result, counted - 1)["magnitude"].eq(0).any()
    chance = np.mean(ours) * np.mean(theirs) + (1 - np.mean(ours)) * (1 - np.mean(theirs))
    assert (np.mean(np.equal(ours, theirs)) - chance) / (1 - chance) >= 0.78 and np.mean(inside) <= 0.1


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("model", ["paper", "hard"])
def test_noise_is_no_artefact(model):
    signals = (osp.simulate(snr=(10, 20)[seed % 2], seed=7000 + seed, model=model).eda for seed in range(100))
    results = (osp.decompose(signal, 4) for signal in signals)
    assert sum(bool(len(result.artefacts) or result.doubtful) for result in results) <= 2


@pytest.mark.filterwarnings("ignore:.*is artefact")
@pytest.mark.parametrize("span", [(0, 30), (100, 125), (260, 300)], ids=["start", "middle", "end"])
def test_off_the_skin_in_a_rescaled_signal(make, method, span):
    signal = make(8)
    signal[span[0] * 8 : span[1] * 8] = np.random.default_rng(0).normal(0.003, 0.0005, (span[1] - span[0]) * 8)
    result = osp.decompose((signal - signal.mean()) / signal.std(), 8, method, unit="a.u.")
    assert result.artefacts["reason"].tolist() == ["off skin"]
    assert osp.score_trials(result, [span[0] + 8, 193])["valid"].tolist() == [False, True]


@pytest.mark.parametrize("seconds", [2, 40])
def test_skin_below_a_rail_is_not_off_the_skin(make, seconds):
    signal = make(8)
    signal[800 : 800 + seconds * 8] = 60
    result = osp.decompose(signal, 8, ADAPTIVE, unit="a.u.")
    assert "off skin" not in result.artefacts["reason"].tolist() and result.valid.mean() > 0.8


def test_the_round_peak_of_the_largest_response_is_no_saturation():
    for seed in range(40):
        assert "saturation" not in set(
            osp.decompose(osp.simulate(snr=30, seed=seed).eda, 4, artefacts=True).artefacts["reason"]
        )


def test_one_deep_dropout_that_sinks_the_published_tonic_is_mentioned(textbook):
    eda = textbook(4, duration=400, noise=0.002) + 7
    eda[1200:1204] = 5
    with pytest.warns(osp.OspedaWarning, match="distorts the published method's components"):
        osp.decompose(eda, 4)


def test_the_warning_gives_the_share_and_the_kind(textbook):
    eda = textbook(4, duration=400, noise=0.002)
    eda[800:944] = 0
    with pytest.warns(osp.OspedaWarning, match=r"^10% of the recording is artefact \(off skin\), "):
        osp.decompose(eda, 4)


@pytest.mark.parametrize("cutoff", [0.04, 0.05])
@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
def test_quick_responses_in_an_ac_coupled_signal_are_no_knocks(textbook, cutoff):
    eda = textbook(50, ONSETS, [2] * 14, 300, 0.002, (0.5, 1.5))
    result = osp.decompose(lfilter(*butter(1, cutoff, "high", fs=50), eda - 5), 50)
    assert result.artefacts.empty and osp.score_trials(result, ONSETS - 2)["magnitude"].gt(1).all()


@pytest.mark.parametrize(("noise", "is_saturated"), [(0, True), (0.003, False)])
def test_a_single_top_is_saturated_only_if_it_is_flat_to_the_resolution(textbook, noise, is_saturated):
    eda = np.minimum(textbook(20, [50], [1], noise=0.003, taus=(1, 6)), 5.7)
    eda += np.random.default_rng(1).normal(0, noise, eda.size)
    result = osp.decompose(eda, 20, ADAPTIVE)
    assert result.artefacts["reason"].tolist() == ["saturation"] * is_saturated
    assert len(result.scrs) == 1 - is_saturated


@pytest.mark.parametrize("rate", [4, 51.2])
def test_the_model_makes_no_response_of_a_flickering_last_digit(method, rate):
    flips = np.random.default_rng(0).uniform(0, 100, 20)
    eda = 0.4 + 0.01 * ((np.arange(round(100 * rate))[:, None] / rate > flips).sum(axis=1) % 2)
    assert osp.decompose(eda, rate, method, scoring="model").scrs["amplitude"].le(0.015).all()
