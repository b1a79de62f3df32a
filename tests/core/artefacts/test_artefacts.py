import numpy as np
import pytest

import neurokit_ospeda as osp

FAULTS = {
    "step up": ("level shift", 0, lambda x, t: x + (t >= 0)),
    "step down": ("level shift", 0, lambda x, t: x - 0.5 * (t >= 0)),
    "smeared step": ("level shift", 0.4, lambda x, t: x + np.clip(t / 0.4, 0, 1)),
    "spike": ("spike", 0.25, lambda x, t: x + 2 * ((t >= 0) & (t < 0.25))),
    "dropout": ("dropout", 2, lambda x, t: np.where((t >= 0) & (t < 2), 0, x)),
    "partial dropout": ("dropout", 2, lambda x, t: np.where((t >= 0) & (t < 2), x / 2, x)),
    "off skin": ("off skin", 20, lambda x, t: np.where((t >= 0) & (t < 20), 0.002, x)),
    "rail": ("saturation", 15, lambda x, t: np.where((t >= 0) & (t < 15), 25, x)),
    "out of range": ("saturation", 15, lambda x, t: np.where((t >= 0) & (t < 15), x + 70, x)),
}


@pytest.mark.parametrize("rate", [4, 100])
@pytest.mark.parametrize("fault", FAULTS)
def test_an_artefact_is_named_and_does_no_harm(textbook, method, fault, rate):
    reason, length, spoil = FAULTS[fault]
    clean = textbook(rate, (20, 50, 150), duration=180, noise=0.003)
    time = np.arange(clean.size) / rate - 90.1
    signal = spoil(clean, time)
    result = osp.decompose(signal, rate, method, artefacts=True)
    [(start, stop, named)] = result.artefacts.to_numpy()
    assert named == reason
    assert 86 < start <= 90.25 and 90.1 + length <= stop < 94 + length
    np.testing.assert_allclose(result.scrs["onset"], [20, 50, 150], atol=0.3)
    away = (time < -4) | (time > length + 4)
    np.testing.assert_allclose(result.tonic[away], (5 + signal - clean)[away], atol=0.05)


def test_a_clipped_response_is_saturation(textbook):
    result = osp.decompose(np.minimum(textbook(20, amplitudes=(0.5, 3, 0.3)), 6.5), 20, "ospeda_adaptive")
    assert result.artefacts["reason"].tolist() == ["saturation"]
    np.testing.assert_allclose(result.scrs["onset"], [20, 80], atol=0.3)


@pytest.mark.parametrize("rate", [2, 4, 32, 1000])
@pytest.mark.parametrize("taus", [(0.7, 2), (0.3, 2), (0.5, 1.5)])
def test_large_fast_responses_survive(textbook, rate, taus):
    result = osp.decompose(textbook(rate, (20, 50.1, 80.4), (2, 8, 5), noise=0.003, taus=taus), rate, "ospeda_adaptive")
    assert result.artefacts.empty
    assert len(result.scrs) == 3


def test_a_recording_that_is_all_off_skin_warns_and_is_empty():
    with pytest.warns(osp.OspedaWarning, match="off skin"):
        result = osp.decompose(np.zeros(400), 4, "ospeda_adaptive")
    assert not result.valid.any() and result.scrs.empty and result.estimates == {}


@pytest.mark.filterwarnings("ignore:.*varies as skin does")
def test_clean_recordings_are_left_alone(lab):
    for change in (lambda x: x, lambda x: (x - x.mean()) / x.std()):
        assert np.mean([osp.decompose(change(x), rate, artefacts=True).valid.mean() for x, rate in lab]) > 0.995


def test_a_wrist_recording_half_off_the_skin(recordings):
    signal = np.loadtxt(recordings / "devices/e4_long_4h6/EDA.csv")[2:]
    with pytest.warns(osp.OspedaWarning, match="49% of the recording"):
        osp.decompose(signal, 4)
    result = osp.decompose(signal, 4, "ospeda_adaptive")
    assert np.nanmin(result.tonic) >= 0
    assert not result.valid[signal < 0.05].any()
    assert result.valid[signal > 0.05].mean() > 0.9
    assert len(result.scrs) > 50


def test_a_step_in_a_flat_signal_is_a_level_shift():
    signal = np.repeat([5.0, 4.0], [350, 50])
    result = osp.decompose(signal, 4, "ospeda_adaptive")
    assert result.artefacts["reason"].tolist() == ["level shift"]
    np.testing.assert_allclose(result.tonic[result.valid], signal[result.valid], atol=0.01)


def test_without_the_stage_a_fall_does_not_sink_the_adaptive_tonic(textbook):
    signal = textbook(4, noise=0.003) - 2 * (np.arange(480) > 260)
    assert osp.decompose(signal, 4, "ospeda_adaptive", artefacts=False).tonic.min() > 2.5
