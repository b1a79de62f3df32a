"""The warning that overlapping responses shrink trough-to-peak magnitudes."""

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.simulation import response_shape

RATE = 10
CUES = np.arange(20, 320, 25.0)
WARNING = "recovery of an earlier response"


def signal(*responses):
    """Add responses to a level of 5 µS. Each argument is the times of some stimuli, and the size of their responses."""
    eda = 5 + np.random.default_rng(0).normal(0, 0.002, 360 * RATE)
    shape = response_shape(RATE, 0.7, 3.5, width=1)
    for stimuli, size in responses:
        for start in np.rint((stimuli + 1.5) * RATE).astype(int):
            eda[start : start + shape.size] += size * shape[: eda.size - start]
    return eda


@pytest.mark.parametrize(("delay", "size"), [(3, 0.4), (4, 0.1), (6, 0.3)])
def test_a_large_loss_warns_and_the_advice_corrects_it(delay, size):
    eda = signal((CUES, 1.0), (CUES + delay, size))
    with pytest.warns(osp.OspedaWarning, match=WARNING):
        measured = osp.score_trials(osp.decompose(eda, RATE, "ospeda_adaptive"), CUES + delay)
    modelled = osp.score_trials(osp.decompose(eda, RATE, "ospeda_adaptive", scoring="model"), CUES + delay)
    assert measured["magnitude"].mean() < 0.7 * size
    assert modelled["magnitude"].mean() == pytest.approx(size, rel=0.25)


@pytest.mark.parametrize(("cue_size", "delay", "size"), [(1.0, 0, 0), (1.0, 15, 0.5), (0.15, 6, 1.0)])
def test_a_small_loss_does_not_warn(cue_size, delay, size):
    result = osp.decompose(signal((CUES, cue_size), (CUES + delay, size)), RATE, "ospeda_adaptive")
    trials = osp.score_trials(result, CUES + delay)
    assert trials["magnitude"].mean() == pytest.approx(size or cue_size, rel=0.15)


def test_a_single_affected_condition_is_named():
    probes = np.sort(np.r_[CUES[::2] + 4, CUES + 16])
    conditions = np.where(np.isin(probes, CUES + 4), "early", "late")
    result = osp.decompose(signal((CUES, 1.0), (probes, 0.3)), RATE, "ospeda_adaptive")
    with pytest.warns(osp.OspedaWarning, match=f"'early' fall in the {WARNING}"):
        osp.score_trials(result, pd.DataFrame({"onset": probes, "condition": conditions}, index=[7] * probes.size))


@pytest.mark.parametrize(("factor", "unit"), [(1, "uS"), (1e-3, "a.u."), (1e3, "a.u.")])
def test_the_warning_reaches_neurokits_output_in_any_unit(factor, unit):
    eda = factor * signal((CUES, 1.0), (CUES + 4, 0.3))
    output = nk.eda_process(eda, RATE, method="ospeda_adaptive", unit=unit)
    osp.score_trials(output, CUES)
    with pytest.warns(osp.OspedaWarning, match=WARNING):
        osp.score_trials(output, CUES + 4)


def test_a_study_flags_the_recording_until_it_is_scored_by_the_model(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    pd.DataFrame({"EDA": signal((CUES, 1.0), (CUES + 4, 0.3))}).to_csv(data / "p1.csv", index=False)
    pd.DataFrame({"onset": CUES}).to_csv(data / "p1_events.csv", index=False)
    options = {"events": "{stem}_events.csv", "sampling_rate": RATE, "method": "ospeda_adaptive"}
    for scoring, is_flagged in (("trough_to_peak", True), ("model", False)):
        summary = osp.run(data, tmp_path / scoring, window=[(1, 4), (5, 8)], scoring=scoring, **options)
        assert ("responses overlap" in str(summary["flags"][0])) == is_flagged
